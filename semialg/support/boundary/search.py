"""The search over models: best first, from the sublevel sets of kappa, until one passes the check."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.sequence import MomentSequence
from semialg.support.boundary.densities import Family
from semialg.support.boundary.fitting import Fit, Model, assemble, fit
from semialg.support.boundary.gauge import Gauge
from semialg.support.boundary.locus import Locus
from semialg.support.boundary.pieces import Piece, Sheet
from semialg.support.boundary.verdict import Verdict, judge

MAX_PIECES = 16
_MAX_MONOMIALS = 1_001
_WORK_ON_CURVES = 4_000
_WORK_ON_SURFACES = 8_000
_LEVELS = (1.0, 1.6, 0.7, 3.0, 0.45)
_PRICE = 0.12
_CONVINCING = 0.01

Pieces = tuple[Piece, ...]
Plan = tuple[Pieces, Family]


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the search sees, in local coordinates. `tau` is a first threshold for `kappa`."""

    moments: MomentSequence
    locus: Locus
    sheets: list[Sheet]
    kappa: Callable[[Floats], Floats]
    tau: float

    @property
    def on_curves(self) -> bool:
        return all(sheet.dimension <= 1 for sheet in self.sheets)

    def truncated(self, on_surfaces: int) -> MomentSequence:
        degree = min(self.moments.degree, 24 if self.on_curves else on_surfaces)
        while degree > 2 and monomials.count(self.locus.n, degree) > _MAX_MONOMIALS:
            degree -= 1
        return self.moments.truncated(degree)


@dataclass
class Search:
    """One run. `best` is the verdict with the least doubt so far, and `closest` the least residual."""

    evidence: Evidence
    gauge: Gauge
    levels: dict[Sheet, Floats]
    work: float = 0.0
    best: Verdict | None = None
    closest: float = np.inf
    checked: float = np.inf
    queue: list[Fit] = field(default_factory=list)
    seen: dict[object, list[float]] = field(default_factory=dict)
    tries: Counter[object] = field(default_factory=Counter)

    @classmethod
    def of(cls, evidence: Evidence) -> "Search":
        levels = {sheet: evidence.kappa(sheet.points) / evidence.tau for sheet in evidence.sheets}
        # Test polynomials grow like kappa away from the support; this reference keeps them in bounds.
        reference = {sheet: sheet.weights / (1 + (level / 2) ** 2) for sheet, level in levels.items()}
        floor = 1e-11 if evidence.on_curves else 1e-5
        return cls(evidence, Gauge.of(evidence.truncated(8), evidence.locus, reference, 20, floor), levels)

    @property
    def exhausted(self) -> bool:
        return self.work > (_WORK_ON_CURVES if self.evidence.on_curves else _WORK_ON_SURFACES)

    def run(self) -> None:
        plans, parent, turn = self._starts(), None, 0
        while True:
            for pieces, family in plans:
                found = self._try(self.gauge, pieces, family, parent)
                if found and self._is_new(found) and self._convinces(found):
                    return
                if self.exhausted:
                    break
            if self.exhausted or not self.queue:
                break
            # Rich densities can imitate a shape, so every other turn goes to the best even model.
            turn += 1
            even = [found for found in self.queue if turn % 2 and found.model.family.degree == 0]
            chosen = min(even or self.queue, key=_score)
            self.queue.remove(chosen)
            plans, parent = self._moves(chosen), chosen.model
        self._check_leader()

    def _starts(self) -> Iterator[Plan]:
        for level in _LEVELS if self.evidence.on_curves else _LEVELS[:2]:
            for pieces in _outlines({sheet: values <= level for sheet, values in self.levels.items()}):
                yield pieces, Family()

    def _families(self, family: Family) -> list[Family]:
        sheets = [sheet for sheet in self.evidence.sheets if sheet.dimension]
        leray = any(np.ptp(sheet.leray) > 1e-3 * sheet.leray.min() for sheet in sheets)
        bent = any(np.ptp(sheet.tangents, axis=0).max() > 1e-3 for sheet in sheets)
        return family.neighbours(leray, self.evidence.on_curves and bent)

    def _moves(self, current: Fit) -> Iterator[Plan]:
        pieces, family = current.model.pieces, current.model.family
        yield from ((pieces, other) for other in self._families(family))
        yield from (
            (other, family) for other in chain(self._reshaped(current.model), self._relabelled(current))
        )

    def _reshaped(self, model: Model) -> Iterator[Pieces]:
        pieces = model.pieces
        yield from _outlines(self._marks(model))
        masses = self._masses(self.gauge, model)
        if masses.min() < 0.3 * masses.mean():
            yield tuple(piece for piece, mass in zip(pieces, masses, strict=True) if mass > masses.min())
        for index, piece in enumerate(pieces):
            yield from ((*pieces[:index], other, *pieces[index + 1 :]) for other in piece.variants())

    def _marks(self, model: Model) -> dict[Sheet, Mask]:
        marks = {sheet: np.zeros(len(sheet.weights), dtype=bool) for sheet in self.evidence.sheets}
        for piece in model.pieces:
            marks[piece.sheet] |= piece.inside()
        return marks

    def _relabelled(self, current: Fit) -> Iterator[Pieces]:
        """Outlines with a hole where the moments most want less mass, or a part added where they want more."""
        marks, gauge = self._marks(current.model), self.gauge
        wanted = {s: current.misfit @ gauge.values(s) * gauge.reference[s] / s.weights for s in marks}
        pieces = current.model.pieces
        excess = [-wanted[piece.sheet] * piece.inside() for piece in pieces]
        worst = int(np.argmax([values.max() for values in excess]))
        for other in pieces[worst].carved(int(excess[worst].argmax())):
            yield (*pieces[:worst], other, *pieces[worst + 1 :])
        for sign, held in ((-1, True), (1, False)):
            pull = {s: sign * wanted[s] * (marks[s] == held) * bool(s.dimension) for s in marks}
            peak = max(values.max() for values in pull.values())
            if peak > 0:
                yield from _outlines({s: marks[s] ^ (pull[s] > 0.8 * peak) for s in marks})[:1]

    @staticmethod
    def _masses(gauge: Gauge, model: Model) -> Floats:
        masses = [p.sheet.weights * model.density(gauge, p.sheet)[0] @ p.cover()[0] for p in model.pieces]
        return model.factors * masses

    def _try(self, gauge: Gauge, pieces: Pieces, family: Family, like: Model | None) -> Fit | None:
        """Fit a plan, starting from the density of `like`, and drop what the fit makes idle."""
        unknowns = sum(piece.freedom + 1 for piece in pieces) + gauge.basis(family).shape[1] - 1
        if unknowns >= gauge.size or not 0 < len(pieces) <= MAX_PIECES:
            return None
        if (
            like
            and family == like.family
            and len(pieces) == len(like.pieces)
            and all(new.sheet is old.sheet for new, old in zip(pieces, like.pieces, strict=True))
            and not self.evidence.on_curves
        ):
            model = replace(like, pieces=pieces)
        else:
            even = like is None or family.degree == 0
            densities = None if even or not like else [like.density(gauge, p.sheet)[0] for p in pieces]
            model = assemble(gauge, pieces, family, densities)
        found = fit(gauge, model, gauge.noise / 10)
        self.work += found.work + 6
        masses = self._masses(gauge, found.model)
        kept = tuple(
            piece.tidied()
            for piece, mass in zip(found.model.pieces, masses, strict=True)
            if mass > 1e-9 and piece.inside().any()
        )
        if [piece.form for piece in kept] != [piece.form for piece in found.model.pieces]:
            return self._try(gauge, kept, family, found.model)
        return found if np.isfinite(found.residual) else None

    def _is_new(self, found: Fit) -> bool:
        forms = sorted((self.evidence.sheets.index(p.sheet), p.form) for p in found.model.pieces)
        known = self.seen.setdefault((tuple(forms), found.model.family), [])
        if (
            len(known) > 2
            and found.residual > min(known)
            or any(abs(found.residual / r - 1) < 0.05 for r in known)
        ):
            return False
        known.append(found.residual + 1e-300)
        self.queue.append(found)
        self.closest = min(self.closest, found.residual)
        self.leader = min(getattr(self, "leader", found), found, key=_score)
        return True

    def _floor(self, gauge: Gauge, found: Fit) -> float:
        """The residual that noise and quadrature would leave of a right model."""
        error = np.zeros(gauge.size)
        for piece, factor in zip(found.model.pieces, found.model.factors, strict=True):
            mass = factor * piece.sheet.weights * found.model.density(gauge, piece.sheet)[0]
            error += gauge.values(piece.sheet) @ (mass * (piece.rough_cover() - piece.cover()[0]))
        return max(gauge.noise, float(np.linalg.norm(error)) / gauge.size**0.5)

    def _convinces(self, found: Fit) -> bool:
        """Check a fit that is about as good as a fit can be, or far better than the last one checked."""
        at_floor = found.residual < min(3e-3, 2 * self._floor(self.gauge, found))
        if found.residual > self.checked / (1.5 if at_floor else 30) or not (
            at_floor or found.residual < 1e-6
        ):
            return False
        self._check(found)
        return self.best is not None and self.best.doubt <= (1 if at_floor else _CONVINCING)

    def _check_leader(self) -> None:
        leader = getattr(self, "leader", None)
        if leader and leader.residual < min(1e-2, 0.99 * self.checked):
            self._check(leader)

    def _simplified(self, found: Fit) -> Fit:
        """Trade the fit for ones with fewer unknowns for as long as they are nearly as good."""
        model = found.model
        allowed = 1.5 * max(found.residual, self._floor(self.gauge, found))
        plans = chain(
            ((model.pieces, family) for family in model.family.simpler()),
            (
                (pieces, model.family)
                for pieces in self._reshaped(model)
                if _size(pieces) < _size(model.pieces)
            ),
        )
        for pieces, family in plans:
            other = self._try(self.gauge, pieces, family, model)
            if other and other.residual <= allowed and other.model.unknowns < model.unknowns:
                return self._simplified(other)
        return found

    def _check(self, found: Fit) -> None:
        """Fit again, on the finest nodes and against all the moments, and judge the outcome."""
        self.checked = found.residual
        found = self._simplified(found)
        self.checked = min(self.checked, found.residual)
        model, evidence = found.model, self.evidence
        pieces = tuple(piece.sharpened(model.volume(piece.sheet.dimension)) for piece in model.pieces)
        densities = [model.density(self.gauge, piece.sheet)[0] for piece in pieces]
        reference: dict[Sheet, Floats] = {}
        for piece, factor, density in zip(pieces, model.factors, densities, strict=True):
            mass = np.abs(factor * density) * piece.sheet.weights * piece.inside()
            reference[piece.sheet] = reference.get(piece.sheet, 0) + mass
        floor = found.residual / (1 if evidence.on_curves else 1e3)
        gauge = Gauge.of(evidence.truncated(10), evidence.locus, reference, model.unknowns + 2, floor)
        polished = fit(gauge, assemble(gauge, pieces, model.family, densities))
        verdict = judge(gauge, polished, evidence.kappa)
        self.work += polished.work + sum(len(piece.sheet.weights) for piece in pieces) / 40
        while not evidence.on_curves and verdict.residual > 2 * self._floor(gauge, polished):
            richer = self._try(gauge, polished.model.pieces, polished.model.family.raised(1), polished.model)
            if not richer or richer.residual > polished.residual / 2:
                break
            polished, verdict = richer, judge(gauge, richer, evidence.kappa)
        if self.best is None or verdict.doubt < self.best.doubt:
            self.best = verdict


def _size(pieces: Pieces) -> int:
    return sum(piece.freedom + 1 for piece in pieces)


def _score(found: Fit) -> float:
    return float(np.log(found.residual + 1e-300)) + _PRICE * found.model.unknowns


def _outlines(marks: dict[Sheet, Mask]) -> list[Pieces]:
    """The sheets' outlines put together: all their first ones, then all their second ones, and so on."""
    options = [sheet.outlines(inside) for sheet, inside in marks.items()]
    return [
        tuple(chain.from_iterable(ways[min(rank, len(ways) - 1)] for ways in options))
        for rank in range(max(map(len, options)))
    ]
