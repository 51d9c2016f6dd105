"""Which directions of the moment matrix are zero: the noise level, the rank, and the doubts about it."""

from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence
from semialg.carrier.orthogonalize import DegreeBlock, Directions, Orthogonalizer
from semialg.errors import SemialgError

# All sizes are those of the orthogonalizer, where a direction that does not vanish has a size near 1.
_LOST = 0.05  # under a noise floor this high, vanishing cannot be told from not vanishing
_SHARP = 1e-3  # an equation under a lower floor is beyond doubt
_GAP = 50.0
_INFLATED = 6.0
_MAX_AMPLIFICATION = 1e13  # of rounding errors, by the recurrence in double precision


@dataclass(frozen=True, eq=False)
class Reading:
    """The orthogonalizer under one belief about the noise.

    `blocks` are the degrees that could be read. `partial` is the degree at which the noise took over, with
    only its sharp equations as dropped directions.
    """

    moments: MomentSequence
    blocks: tuple[DegreeBlock, ...]
    partial: DegreeBlock | None
    guessed: float = 0.0  # the size of the largest positive direction that was put down to noise

    @property
    def all_blocks(self) -> tuple[DegreeBlock, ...]:
        return self.blocks if self.partial is None else (*self.blocks, self.partial)

    @property
    def tilt(self) -> float:
        """A solver's noise, or scatter, is a thin tube in which the true carrier may lie askew."""
        seen = max(np.abs(block.dropped.sizes).max(initial=0) for block in self.all_blocks)
        size = max(self.guessed, 0 if self.moments.noise_known else min(seen, 1e-7))
        return 0.3 * size**0.5 if size > 1e-13 else 0.0

    @property
    def is_inflated(self) -> bool:
        """Whether the top degree is far larger than the lower ones predict, and gives no equation."""
        if self.partial is not None or len(self.blocks) < 2 or len(self.blocks[-1].dropped):
            return False
        *lower, top = (block.kept.sizes.max(initial=0) for block in self.blocks)
        return bool(top > _INFLATED * max(lower) and self.moments.noise.max() > 1e-20)

    @property
    def rank(self) -> int:
        return 1 + sum(len(block.kept) for block in self.blocks)


def read(moments: MomentSequence, local: Frame, cutoff: float | None = None) -> Reading:
    orthogonalizer = Orthogonalizer(moments, local, cutoff)
    blocks: list[DegreeBlock] = []
    amplification = 1.0
    while len(blocks) < moments.degree // 2 and (not blocks or len(blocks[-1].kept)):
        block = orthogonalizer.next_degree()
        amplification /= np.sqrt(block.kept.sizes.min(initial=1))
        curved = any(len(earlier.dropped) for earlier in blocks[1:])
        # A false equation on top of true ones would cut a curve to points, so it needs more evidence.
        sharp = block.dropped.floors < _LOST * (min(0.2, blocks[-1].kept.sizes.min()) if curved else 1)
        readable = cutoff is not None or sharp.all()
        if blocks and not (readable and amplification < _MAX_AMPLIFICATION):
            trusted = np.flatnonzero(sharp & (readable or not curved))
            return Reading(moments, tuple(blocks), replace(block, dropped=block.dropped.select(trusted)))
        blocks.append(block)
    return Reading(moments, tuple(blocks), None)


def decide(moments: MomentSequence, local: Frame) -> Reading:
    """Read the rank, raising the noise as far as the spectrum shows that it must be raised.

    Unstated noise may be absolute or relative to the size of each moment; the better reading wins.
    """
    total = monomials.exponents(moments.n, moments.degree).sum(axis=1)
    relative, absolute = np.ones(len(total)), moments.frame.scale[0] ** -total.astype(float)
    _check_positive(moments, relative, absolute)
    plain = read(moments, local)
    readings = [_calibrated(plain, local, shape) for shape in (relative, absolute)]
    return min(readings, key=_weakness)


def with_rank(moments: MomentSequence, local: Frame, rank: float) -> Reading:
    """The user's rule: a cut-off on the spectrum if below 1, else the rank itself."""
    reading = read(moments, local, rank if rank < 1 else 1e-24)
    reached = [reading.rank]
    while rank >= 1 and reading.rank > rank:
        sizes = np.concatenate([block.kept.sizes for block in reading.blocks])
        reading = read(moments, local, 1.0001 * sizes.min())
        reached.append(reading.rank)
    if rank >= 1 and reading.rank != rank:
        raise SemialgError(
            f"No cut-off gives the moment matrix rank {rank}, as an equation takes its multiples with it. "
            f"The nearest ranks are {sorted(set(reached[-2:]))}; choose one, or leave rank unset."
        )
    excess = max((np.abs(r.dropped.sizes) / r.dropped.floors).max(initial=1) for r in reading.all_blocks)
    return replace(reading, moments=replace(moments, noise=moments.noise * excess))


def _negativity(moments: MomentSequence, shape: Floats) -> float:
    """The multiple of `shape` that the noise must exceed its stated size by, to explain the matrix."""
    degree = moments.degree // 2
    diagonal = monomials.product_table(moments.n, degree, degree).diagonal()
    matrix = moments.matrix(degree)
    matrix += np.diag(
        3 * np.sqrt(len(matrix)) * (moments.noise[diagonal] + 1e-15 * np.abs(matrix.diagonal()))
    )
    root = np.sqrt(shape[diagonal])
    eigenvalues = np.linalg.eigvalsh(matrix / root[:, None] / root)
    negative = eigenvalues[eigenvalues < -1e-14 * eigenvalues[-1]]
    return float(-negative[0] / np.sqrt(len(negative))) if len(negative) else 0.0


def _check_positive(moments: MomentSequence, relative: Floats, absolute: Floats) -> None:
    if _negativity(moments, relative) > 2e-2 and _negativity(moments, absolute) > 5e-3:
        least = np.linalg.eigvalsh(moments.in_frame(Frame.identity(moments.n)).matrix(moments.degree // 2))[0]
        raise SemialgError(
            f"The moment matrix is far from positive semidefinite (it has the eigenvalue {least:.3g}), so "
            "no measure has these moments. Check their order and signs, or state their error with noise=."
        )


def _calibrated(reading: Reading, local: Frame, shape: Floats) -> Reading:
    stated = reading.moments
    level, guessed = _negativity(stated, shape), 0.0
    for _ in range(6):
        if level:
            reading = read(replace(stated, noise=stated.noise + level * shape), local)
        negative = [
            r.dropped.select(np.flatnonzero(r.dropped.sizes < -r.dropped.floors)) for r in reading.all_blocks
        ]
        culprits = next((found for found in negative if len(found)), None)
        if culprits is None:
            culprits = _noise_in_disguise(reading, noise_seen=level > 0 and not stated.noise_known)
            if culprits is None:
                break
            guessed = guessed if level else float(culprits.sizes.max())
        rows = floats(culprits.rows)
        diagonal = monomials.position(2 * monomials.exponents(stated.n, stated.degree // 2)[: rows.shape[1]])
        level = max(2 * level, float((np.abs(culprits.sizes) / (rows**2 @ shape[diagonal])).max()))
    return replace(reading, guessed=guessed)


def _below_gap(directions: Directions) -> Directions:
    """The small directions under the widest gap between them and 1, if that gap is wide."""
    order = np.argsort(directions.sizes)
    sizes = np.minimum(np.append(directions.sizes[order], 1), 1)
    gaps = sizes[1:] / sizes[:-1]
    return directions.select(order[: gaps.argmax() + 1 if gaps.max(initial=0) >= _GAP else 0])


def _noise_in_disguise(reading: Reading, noise_seen: bool) -> Directions | None:
    """Tiny positive directions that unstated noise explains better than a thin support does."""
    blocks = reading.all_blocks
    for k, block in enumerate(blocks):
        small = _below_gap(block.kept)
        if not len(small):
            continue
        size = small.sizes.max()
        if noise_seen and size < 1e-2 and (small.sizes < 5 * small.floors).all():
            return small
        if _is_thin(reading, k):
            continue
        if reading.moments.noise_known:
            # Measured points scatter about their variety; an exact measure is taken at its word.
            measured = reading.moments.noise.max() > 1e-20 and not len(block.dropped)
            limit = 1e-6 if measured else 1e-13
        elif noise_seen or any(len(other.dropped) for other in blocks):
            # A solver is less accurate in some directions than in others; rounding is not.
            rounding = max(other.dropped.floors.max(initial=0) for other in blocks) < 1e-9
            limit = 1e-6 if rounding else 1e-4
        else:
            # Below the top degree, random noise would have turned some multiple negative.
            limit = 3e-4 if k == reading.moments.degree // 2 - 1 else 1e-5
        if size < limit:
            return small
    return None


def _is_thin(reading: Reading, k: int) -> bool:
    """Whether higher degrees confirm a small direction of degree k + 1: noise would blow them up."""
    later = reading.all_blocks[k + 1 :]
    confirmed = any(len(block.dropped) for block in later) or (k == 0 and len(reading.blocks) > 1)
    return confirmed and all(block.kept.sizes.max(initial=0) < 1e3 for block in later)


def _weakness(reading: Reading) -> tuple[int, float]:
    unread = 0 if reading.partial is None else reading.moments.degree // 2 - len(reading.blocks)
    return unread, max(block.dropped.floors.max(initial=0) for block in reading.all_blocks)


def _noise_is_measured(reading: Reading) -> bool:
    exact = any(len(block.dropped) and block.dropped.floors.max() < 1e-9 for block in reading.all_blocks)
    return reading.moments.noise_known or exact


def _may_be_noise(reading: Reading, k: int) -> bool:
    kept = reading.all_blocks[k].kept
    at_top = k == len(reading.all_blocks) - 1 and k > 0 and kept.sizes.min(initial=1) < _LOST
    return (at_top or len(_below_gap(kept)) > 0) and not _is_thin(reading, k)


def doubts(reading: Reading) -> list[str]:
    """Reasons to distrust the rank, each a clause."""
    found = []
    for k, block in enumerate(reading.all_blocks):
        floor = block.dropped.floors.max(initial=0)
        if floor > _SHARP * min(1, 10 * block.kept.sizes.min(initial=1)):
            found.append(f"the equations of degree {k + 1} hold only to a relative {np.sqrt(floor):.1g}")
        elif (block.kept.sizes < 3 * block.kept.floors).any():
            found.append(f"a polynomial of degree {k + 1} is barely above the noise")
        if not _noise_is_measured(reading) and _may_be_noise(reading, k):
            found.append(f"a polynomial of degree {k + 1} nearly vanishes, as unstated noise would explain")
    if reading.guessed > 1e-6:
        found.append(f"a direction of relative size {reading.guessed:.1g} was taken for noise")
    return found


def nearly_vanishing_degree(reading: Reading) -> int | None:
    """The lowest degree with a tiny direction that no later equation accounts for."""
    for k, block in enumerate(reading.blocks):
        later = reading.all_blocks[k + 1 :]
        if _below_gap(block.kept).sizes.min(initial=1) < 1e-3 and not any(len(r.dropped) for r in later):
            return k + 1
    return None
