"""The search over models when the moments are precise: it goes on until one passes the check."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from semialg.boundary.discretisation import Discretisation
from semialg.boundary.fit.densities import Family
from semialg.boundary.fit.error_bound import Verdict, judge, same_set
from semialg.boundary.fit.model import Fit, Model, assemble, fit, floor, freedom
from semialg.boundary.fit.moment_tests import MomentTests, Reference
from semialg.boundary.fit.moves import model_marks, notched_outlines, rewordings
from semialg.boundary.fit.search import Plan, Search, first_reference

# A unit of work is one evaluation of a small model, or as much arithmetic.
MAX_WORK_ON_CURVES = 5_000
MAX_WORK_ON_SURFACES = 8_000
# By trial on the gallery: the share of the work that may go without a gain; the penalty of an unknown in
# the logarithm of the residual; and the doubt at which a fit ends the search before its nodes limit it.
_PATIENCE = 0.3
_PENALTY_PER_UNKNOWN = 0.12
_CONVINCING = 0.01
_CLEAR_PASS = 0.2  # by trial on L and T shapes on quadrics
_WORTH_A_CHECK = 1e-2  # a fit with a larger residual is not checked
_WITHIN_REACH = 30  # times the tolerance: the doubt that finer nodes may remove
_NEARLY_EXACT = 1e-6  # a residual that is worth a check although the nodes would allow less
# A fit is checked again once its residual is so many times smaller: at the nodes' floor, and above it.
_RECHECK = 1.5, 30


def _leaves_no_corner(verdict: Verdict) -> bool:
    """Whether it passes, and not by rounding off a reflex corner with a curved wall, which only just does."""
    degrees = [degree for piece in verdict.model.pieces for degree, _ in piece.polynomials()]
    return verdict.doubt <= (1 if max(degrees, default=1) == 1 else _CLEAR_PASS)


def _doubt(verdict: Verdict) -> float:
    return verdict.doubt


@dataclass
class PreciseSearch(Search):
    """`best` is the verdict with the least doubt."""

    best: Verdict | None = None
    _checked: float = np.inf
    _judged_fits: list[Fit] = field(default_factory=list)

    def score(self, found: Fit) -> float:
        """A residual from few spare moments may be small by chance."""
        penalty = _PENALTY_PER_UNKNOWN * found.model.unknowns + 4 / found.spare
        return float(np.log(found.residual + 1e-300)) + penalty

    def _gain_that_counts(self) -> float:
        return 0.2

    @classmethod
    def of(cls, discretised: Discretisation) -> "PreciseSearch":
        return cls(
            discretised,
            MomentTests.of(
                discretised.truncated(8),
                discretised.local_variety,
                first_reference(discretised),
                20,
                discretised.resolution,
            ),
        )

    def run(self) -> None:
        self.explore()
        if self.discretised.on_curves or (self.best and _leaves_no_corner(self.best)):
            return
        # Unions come second, so that they cost nothing where a basic set will do.
        unions = _UnionSearch(self.discretised, self.tests, earlier=self.leader)
        unions.explore()
        self.best = min(filter(None, (self.best, unions.best)), key=_doubt, default=None)

    def explore(self) -> None:
        """The search itself. `run` adds that over unions."""
        budget = MAX_WORK_ON_CURVES if self.discretised.on_curves else MAX_WORK_ON_SURFACES
        for (pieces, family), parent in self._plans():
            found = self._try(self.tests, pieces, family, parent)
            if found and self._admit(found) and self._convinces(found):
                return
            if self._noise_hides_the_rest or self.work > min(budget, self._last_gain + _PATIENCE * budget):
                break
        if self.leader and self.leader.residual < _WORTH_A_CHECK + 2 * self._coarseness(self.leader):
            for found in self._finalists(self.leader):
                if found not in self._judged_fits and self._suffices(self._check(found)):
                    return

    def _finalists(self, leader: Fit) -> Iterator[Fit]:
        # Where sampling error is all that is left, the leader is the model that fits it best.
        plain_first = sorted(self._fits, key=lambda found: (found.model.unknowns, found.residual))
        yield next((found for found in plain_first if found.residual < 3 * leader.residual), leader)
        yield leader
        # Or it has spent its pieces on the blur of a cusp or an apex, and a plainer model has the same set.
        close = (found for found in plain_first if found.residual < _WORTH_A_CHECK / 3)
        yield next((found for found in close if same_set(found.model, leader.model)), leader)

    @property
    def _noise_hides_the_rest(self) -> bool:
        return self._checked < self.tests.noise and self.tests.noise > 1e-6 + self.discretised.resolution

    @property
    def _can_refine(self) -> bool:
        return not self.discretised.on_curves and self.work < 0.7 * MAX_WORK_ON_SURFACES

    def _coarseness(self, found: Fit) -> float:
        """How much of the residual finer nodes might take away."""
        return min(floor(self.tests, found.model), _WORTH_A_CHECK)

    def _convinces(self, found: Fit) -> bool:
        """Check a fit that is about as good as a fit can be, or far better than the last one checked."""
        at_floor = found.residual < _WORTH_A_CHECK / 3 and found.residual < 3 * floor(self.tests, found.model)
        if (
            not (at_floor or found.residual < _NEARLY_EXACT)
            or found.residual > self._checked / _RECHECK[not at_floor]
        ):
            return False
        verdict = self._check(found)
        return self._suffices(verdict) if at_floor else verdict.doubt <= _CONVINCING

    def _suffices(self, verdict: Verdict) -> bool:
        return verdict.doubt <= 1

    def _simplified(self, found: Fit) -> Fit:
        """Trade the fit for ones with fewer unknowns for as long as they are nearly as good."""
        model = found.model
        allowed = 1.5 * max(found.residual, floor(self.tests, model))
        leaner = (
            pieces for pieces in rewordings(self.tests, model) if freedom(pieces) < freedom(model.pieces)
        )
        plans = chain(
            ((model.pieces, family) for family in model.family.simpler()),
            ((pieces, model.family) for pieces in leaner),
        )
        for pieces, family in plans:
            other = self._try(self.tests, pieces, family, model)
            if other and other.residual <= allowed and other.model.unknowns < model.unknowns:
                return self._simplified(other)
        return found

    def _steadied(self, found: Fit) -> Fit | None:
        """A better conditioned fit of the same set, if there is one."""
        model = found.model
        pieces = tuple(piece.steadied() for piece in model.pieces)
        other = None if pieces == model.pieces else self._try(self.tests, pieces, model.family, model)
        gain = 0.7 if other and other.model.unknowns > model.unknowns else 1
        return other if other and other.residual < gain * found.residual else None

    def _check(self, found: Fit) -> Verdict:
        simple = self._simplified(found)
        simple = self._steadied(simple) or simple
        self._checked = min(found.residual, simple.residual)
        self._judged_fits.append(found)
        verdict, limited = self._judged(simple, 1.0)
        if 1 < verdict.doubt < (_WITHIN_REACH if limited else 2) and self._can_refine:
            verdict = min(verdict, self._judged(simple, 3.0)[0], key=_doubt)
        self.best = min(self.best or verdict, verdict, key=_doubt)
        return verdict

    def _judged(self, found: Fit, fineness: float) -> tuple[Verdict, bool]:
        """Fit again, on finer nodes and against all the moments. Also says if quadrature was the limit."""
        model, discretised = found.model, self.discretised
        pieces = tuple(p.sharpened(model.volume(p.sheet.dimension) / fineness) for p in model.pieces)
        densities = [model.density(self.tests, piece.sheet)[0] for piece in pieces]
        reference: Reference = {}
        for piece, factor, density in zip(pieces, model.factors, densities, strict=True):
            mass = np.abs(factor * density) * piece.sheet.weights * piece.inside()
            reference[piece.sheet] = reference.get(piece.sheet, 0) + mass
        least = found.residual / (1 if discretised.on_curves else 1e3)
        tests = MomentTests.of(
            discretised.truncated(10), discretised.local_variety, reference, model.unknowns + 2, least
        )
        polished = fit(tests, assemble(tests, pieces, model.family, densities))
        self.work += polished.work + sum(len(piece.sheet.weights) for piece in pieces) / 40
        verdict = judge(tests, polished, discretised.kappa)
        # Fine nodes can show that a density was only nearly right.
        while (
            not (limited := polished.residual < 3 * floor(tests, polished.model))
            and not discretised.on_curves
        ):
            richer = self._try(tests, polished.model.pieces, polished.model.family.raised(1), polished.model)
            if not richer or richer.residual > polished.residual / 2 or self.work > MAX_WORK_ON_SURFACES:
                break
            polished, verdict = richer, min(verdict, judge(tests, richer, discretised.kappa), key=_doubt)
        return verdict, limited


@dataclass
class _UnionSearch(PreciseSearch):
    """Over sets with reflex corners. `earlier` is the basic set that came nearest."""

    earlier: Fit | None = None

    def _suffices(self, verdict: Verdict) -> bool:
        return _leaves_no_corner(verdict)

    def _starts(self) -> Iterator[tuple[Plan, Model | None]]:
        guesses = [self.discretised.likely, *self._guesses()]
        if self.earlier:
            guesses.insert(0, model_marks(self.earlier.model, self.discretised.sheets))
        for pieces in chain.from_iterable(map(notched_outlines, guesses)):
            yield (pieces, Family(degree=1)), None

    def _moves(self, current: Fit) -> Iterator[Plan]:
        model = current.model
        for pieces in notched_outlines(model_marks(model, self.discretised.sheets)):
            yield pieces, model.family
        yield from (plan for plan in super()._moves(current) if any(piece.is_notched for piece in plan[0]))
