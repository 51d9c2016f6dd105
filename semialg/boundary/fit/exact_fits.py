"""Which fits of a search are put to the worst-case check: those that may be exact, in their plainest form."""

from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from semialg.boundary.discretisation import Discretisation
from semialg.boundary.fit.error_bound import Verdict, judge, left_by, same_set
from semialg.boundary.fit.model import CutVariety, quadrature_error
from semialg.boundary.fit.moves import rewordings
from semialg.boundary.fit.reference import Reference
from semialg.boundary.quadrature.base import freedom
from semialg.fitting.fit import Fit, fit
from semialg.fitting.search import Search

# Errors over the tolerance: one that ends the search before the nodes limit it; one that leaves no room for a
# reflex corner behind a curved wall; and one that finer nodes may remove.
_CONVINCING, _CLEAR_PASS, _WITHIN_REACH = 0.01, 0.2, 30
# Discrepancies: the largest that is checked, and one that is worth a check although the nodes allow less.
_WORTH_A_CHECK, _NEARLY_EXACT = 1e-2, 1e-6
# A fit is checked again once its discrepancy is so many times smaller: at the nodes' floor, and above it.
_RECHECK = 1.5, 30
_PROMISING = 0.1
_MOST_WORK = 8_000  # of the search, past which no finer nodes are laid


@dataclass
class ExactFits:
    """`best` is the surest verdict so far. Nothing is checked unless the moments are precise."""

    discretised: Discretisation
    search: Search[CutVariety]
    best: Verdict | None = None
    _least_checked: float = np.inf
    _checked: list[Fit[CutVariety]] = field(default_factory=list)

    @property
    def is_promising(self) -> bool:
        """Whether the moments are precise, and the leader near enough for more work to make it exact."""
        leader = self.search.leader
        return leader is not None and leader.tests.is_precise and leader.tests.resolution < _PROMISING

    @property
    def leaves_no_corner(self) -> bool:
        """Whether a fit has passed, and not by rounding off a reflex corner, which only just does."""
        if self.best is None:
            return False
        degrees = [degree for piece in self.best.model.pieces for degree, _ in piece.polynomials()]
        return self.best.excess <= (1 if max(degrees, default=1) == 1 else _CLEAR_PASS)

    def convinces(self, found: Fit[CutVariety]) -> bool:
        """Check a fit that is about as good as a fit can be, or far better than the last one checked."""
        left = found.tests.resolution
        if not found.tests.is_precise or left > min(_WORTH_A_CHECK / 3, self._least_checked / _RECHECK[0]):
            return False
        at_floor = left < 3 * _floor(found)
        if not at_floor and left > min(_NEARLY_EXACT, self._least_checked / _RECHECK[1]):
            return False
        return self._check(found).excess <= (1 if at_floor else _CONVINCING)

    def convinces_as_union(self, found: Fit[CutVariety]) -> bool:
        return self.convinces(found) and self.leaves_no_corner

    def check_finalists(self) -> None:
        """The leader; and plainer fits that are nearly as close, or have its set with fewer pieces."""
        leader = self.search.leader
        if leader is None or not leader.tests.is_precise or leader.tests.resolution > 3 * _WORTH_A_CHECK:
            return
        plain_first = sorted(self.search.fits, key=lambda own: (own.model.unknowns, own.score))
        close = (own for own in plain_first if own.tests.resolution < _WORTH_A_CHECK / 3)
        for choices in ([leader], (own for own in close if same_set(own.model, leader.model))):
            if self.best and self.best.excess <= 1:
                return
            if (found := next(iter(choices), leader)) not in self._checked:
                self._check(found)

    def _simplified(self, found: Fit[CutVariety]) -> Fit[CutVariety]:
        """Trade the fit for ones with fewer unknowns for as long as they are nearly as good."""
        model, allowed = found.model, 1.5 * max(found.tests.resolution, _floor(found))
        leaner = (pieces for pieces in rewordings(model) if freedom(pieces) < freedom(model.pieces))
        for pieces, family in chain(
            ((model.pieces, family) for family in model.family.simpler()),
            ((pieces, model.family) for pieces in leaner),
        ):
            start = model.changed(pieces, family, found.tests)
            other = start and self.search.tried(start, found.tests)
            if other and other.tests.resolution <= allowed and other.model.unknowns < model.unknowns:
                return self._simplified(other)
        return found

    def _steadied(self, found: Fit[CutVariety]) -> Fit[CutVariety]:
        """A better conditioned fit of the same set, if there is one."""
        model = found.model
        pieces = tuple(piece.steadied() for piece in model.pieces)
        start = None if pieces == model.pieces else model.changed(pieces, model.family, found.tests)
        other = start and self.search.tried(start, found.tests)
        gain = 0.7 if other and other.model.unknowns > model.unknowns else 1
        return other if other and other.tests.resolution < gain * found.tests.resolution else found

    def _check(self, found: Fit[CutVariety]) -> Verdict:
        simple = self._steadied(self._simplified(found))
        self._least_checked = min(self._least_checked, found.tests.resolution, simple.tests.resolution)
        self._checked.append(found)
        verdict, is_limited = self._judged(simple, 1.0)
        can_refine = not self.discretised.on_curves and self.search.work < 0.7 * _MOST_WORK
        if 1 < verdict.excess < (_WITHIN_REACH if is_limited else 2) and can_refine:
            verdict = min(verdict, self._judged(simple, 3.0)[0], key=_excess)
        self.best = min(self.best or verdict, verdict, key=_excess)
        return verdict

    def _judged(self, found: Fit[CutVariety], fineness: float) -> tuple[Verdict, bool]:
        """Fit again, on finer nodes and against all the moments. Also says if quadrature was the limit."""
        model, discretised = found.model, self.discretised
        pieces = tuple(p.sharpened(model.volume(p.sheet.dimension) / fineness) for p in model.pieces)
        model = replace(model, pieces=pieces)
        reference = Reference.of(model.inner_masses(), model.reference.tolerance)
        tests = discretised.tests(reference, 10)
        least = found.tests.resolution / (1 if discretised.on_curves else 1e3)
        tests = tests.allowing(max(least, tests.noise_of(model.unknowns + 2)))
        self.search.work += sum(len(piece.sheet.weights) for piece in pieces) / 40
        verdict, family, left = (
            Verdict(model, found.tests.resolution),
            replace(model.family, roughness=0.0),
            np.inf,
        )
        # Fine nodes can show that a density was only nearly right.
        while polished := fit(
            CutVariety.assembled(reference, model.pieces, family, model).balanced(tests), tests, 60, 1
        ):
            self.search.work += polished.work
            polished = Fit.of(model := polished.model, tests)
            if (own := left_by(polished)) > left / 2:
                break
            verdict, left = min(judge(polished, discretised.kappa), verdict, key=_excess), own
            if left < 3 * max(tests.resolution, quadrature_error(polished)):
                return verdict, True
            if discretised.on_curves or self.search.work > _MOST_WORK:
                break
            family = family.raised(1)
        return verdict, False


def _floor(found: Fit[CutVariety]) -> float:
    """The discrepancy that noise and quadrature would leave if the model were right."""
    return max(found.tests.usual_noise, found.tests.least_discrepancy, quadrature_error(found))


def _excess(verdict: Verdict) -> float:
    return verdict.excess
