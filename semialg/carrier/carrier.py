"""The carrier of a moment sequence: its equations, and the polynomials orthonormal on it."""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import digits_for, floats, precision
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence
from semialg.algebra.polynomials import Variety, expression
from semialg.carrier import generators
from semialg.carrier.christoffel import OrthonormalBasis
from semialg.carrier.rank import Reading, decide, doubts, nearly_vanishing_degree, with_rank

_GUARD_DIGITS = 45


@dataclass(frozen=True, eq=False)
class Carrier:
    """What the moment matrix says. `moments` are in the variety's frame, with the noise as estimated.

    `spectrum` has one entry per monomial, the `rank` that count first: the eigenvalues of the moment matrix
    as normalised by degree, with 0 for the multiples of equations. `gap` is the ratio between the
    smallest that counts and the largest that does not. `blur` bounds the relative error of kappa, and
    `noise` is the largest error of a moment in the user's coordinates. `tilt` is how far the equations may be
    off together, which membership must allow for but sampling need not.
    """

    degree: int
    generators: tuple[generators.Coefficients, ...]
    variety: Variety
    basis: OrthonormalBasis
    moments: MomentSequence
    ranks: tuple[int, ...]
    spectrum: Floats
    gap: float
    blur: float
    tilt: float
    noise: float
    doubtful: bool
    inflated: bool
    notes: tuple[str, ...]

    @property
    def rank(self) -> int:
        return self.ranks[-1]

    def equations(self, variables: Variables) -> tuple[sp.Expr, ...]:
        powers = monomials.exponents(len(variables), self.variety.equations.degree)
        return tuple(expression(row, powers[: len(row)], variables) for row in self.generators)


def find_carrier(moments: MomentSequence, degree: int, rank: float | None = None) -> Carrier:
    """Read the moments up to twice the degree. `rank` overrides the rank rule (see `rank.with_rank`)."""
    scaled, digits = _scaled(moments.truncated(2 * degree))
    local = _local_frame(scaled, max(moments.frame.scale))
    with precision(digits):
        reading = decide(scaled, local) if rank is None else with_rank(scaled, local, rank)
        written, variety = generators.extract(reading, local, digits)
    used = degree if reading.partial is None else len(reading.blocks)
    fresh = [len(block.kept) for block in reading.blocks] + [0] * (used - len(reading.blocks))
    kept = np.sort(np.concatenate([[1.0], *(block.kept.sizes for block in reading.blocks)]))[::-1]
    dropped = np.sort(np.abs(np.concatenate([block.dropped.sizes for block in reading.blocks])))[::-1]
    multiples = np.zeros(monomials.count(moments.n, used) - len(kept) - len(dropped))
    reasons = doubts(reading) if rank is None else []
    return Carrier(
        degree=used,
        generators=written,
        variety=variety,
        basis=OrthonormalBasis(local, tuple(block.step for block in reading.blocks if len(block.kept))),
        moments=reading.moments.in_frame(local),
        ranks=tuple(np.cumsum([1, *fresh]).tolist()),
        spectrum=np.concatenate([kept, dropped, multiples]),
        gap=float(kept[-1] / max(dropped[0], 1e-300)) if len(dropped) else float("inf"),
        blur=float(max((block.kept.floors / block.kept.sizes).max(initial=0) for block in reading.blocks)),
        noise=float(reading.moments.in_frame(Frame.identity(moments.n)).noise.max()),
        doubtful=bool(reasons),
        inflated=reading.is_inflated,
        tilt=reading.tilt,
        notes=tuple(_notes(reading, scaled, reasons)),
    )


def _scaled(moments: MomentSequence) -> tuple[MomentSequence, int]:
    """The moments scaled to a size near 1, which keeps their errors independent, and the digits they need."""
    n, frame = moments.n, moments.frame
    squares = floats(moments.values[monomials.position(2 * np.eye(n, dtype=np.int64))])
    radius = np.sqrt(np.abs(squares) @ np.array(frame.scale) ** 2) or 1.0
    scaled = moments.in_frame(Frame.of(frame.center, 2.0 ** np.round(np.log2(radius))))
    if not moments.noise_known:
        scaled = replace(scaled, noise=np.maximum(scaled.noise, _summation_error(scaled)))
    known = min(-np.log10(max(scaled.noise.max(), 1e-300)), digits_for(moments.degree), 200)
    digits = int(max(known, 16)) + moments.degree + _GUARD_DIGITS
    return replace(scaled, noise=scaled.noise + 10.0 ** (20 - min(digits, 290))), digits


def _summation_error(moments: MomentSequence) -> Floats:
    """A moment that cancels to nothing is no more precise, in absolute terms, than its neighbours."""
    table = monomials.product_table(moments.n, moments.degree // 2, moments.degree // 2)
    root = np.sqrt(moments.noise[table.diagonal()])
    errors = np.full(len(moments.noise), np.inf)
    np.minimum.at(errors, table, np.outer(root, root))
    return errors


def _local_frame(moments: MomentSequence, unit: float) -> Frame:
    """Centred at the mean and scaled by the largest standard deviation; for a single point, by `unit`."""
    n, scale = moments.n, moments.frame.scale[0]
    center = moments.frame.to_user(floats(moments.values[1 : n + 1]))
    central = moments.truncated(4).in_frame(Frame.of(center, scale))
    spread = np.linalg.eigvalsh(central.matrix(1)[1:, 1:])
    variance = spread[-1]
    is_point = variance <= 10 * max(central.noise[: monomials.count(n, 2)].max(), -spread[0])
    if not moments.noise_known and not is_point:
        if central.degree == 4:
            # A solver's noise is as large in the fourth moments as in the second; a small support's are not.
            fourth = (np.abs(floats(central.values)) - 10 * central.noise)[monomials.count(n, 3) :].max()
            is_point = fourth > 1e4 * variance**2
        else:
            is_point = variance < 1e-7
    return Frame.of(center, max(unit, *np.abs(center)) if is_point else scale * np.sqrt(variance))


def _notes(reading: Reading, stated: MomentSequence, reasons: list[str]) -> list[str]:
    notes = []
    asked, used = stated.degree // 2, len(reading.blocks)
    if reasons:
        notes.append(
            f"The rank of the moment matrix is doubtful, and with it the equations: {'; '.join(reasons)}. "
            "Give more precise moments, state their error with noise=, or override the rule with rank=."
        )
    if reading.partial is not None:
        notes.append(
            f"The precision of the moments does not reach degree {asked}: past degree {used} the rank is "
            f"doubtful and an equation could be missed, so kappa has degree {used}. Exact moments, or "
            "moments taken about the centre of the support, reach further."
        )
    if stated.noise_known and reading.moments.noise.max() > max(10 * stated.noise.max(), 1e-14):
        notes.append(
            f"The equations hold only to about {reading.guessed**0.5:.1g} of the support's size, which was "
            "taken for scatter. If the support is really that thin, raise the degree or set rank=1e-14."
            if reading.guessed
            else "The moment matrix shows more noise than was stated; the larger figure was used."
        )
    if reading.is_inflated:
        notes.append(
            f"The moments of degree {2 * used} are far larger than the lower ones predict. If they come from "
            f"a relaxation they are inflated and the set is too large: use degree={used - 1}."
        )
    if (k := nearly_vanishing_degree(reading)) is not None:
        notes.append(
            f"A polynomial of degree {k} nearly vanishes, so the degree may be too low to see an equation. "
            "Raise it, or, if the points only scatter about a variety, set a cut-off such as rank=1e-3."
        )
    if not any(len(block.dropped) for block in reading.all_blocks):
        notes.append(
            f"No equation exists up to degree {used}, so the set is the classical full-dimensional estimate. "
            "If the support is thinner, the degree is too low."
        )
    return notes
