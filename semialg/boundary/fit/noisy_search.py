"""The search over models when the moments have errors: the best supported wins, and none fits exactly."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import scipy.special
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats, Mask
from semialg.boundary.evidence import Evidence
from semialg.boundary.fit.densities import Family
from semialg.boundary.fit.model import Fit, Model, assemble, freedom
from semialg.boundary.fit.moment_tests import Reference
from semialg.boundary.fit.moves import notched_outlines, outlines, without_gap
from semialg.boundary.fit.noisy_tests import NoisyTests, Weighting
from semialg.boundary.fit.search import Plan, Search, first_reference
from semialg.boundary.quadrature.base import Sheet
from semialg.carrier.linear_forms import FALSE_ALARM, chi_squared_bound
from semialg.carrier.measured import Measurement

# In twice the log likelihood: an unknown must earn this much, as an idle one does 3 times in 100.
PRICE_OF_AN_UNKNOWN = 4.5
# A gap can open anywhere, and stand in for any dip of the density. So shape costs more and density less.
_SHAPE_OVER_DENSITY, _PRICE_OF_AN_EDGE = 1.5, 4.0
CLOSE_RIVAL = 4.0
# A sample's high moments have heavy tails, and densities are approximate. Any excess widens the error.
_OVERDISPERSION = 1.25
# A fit that leaves less than this of the noise that the kernel shows has only been lucky.
_LEAST_LEVEL = 0.3
_PLAIN = 20  # unknowns; a start with more is slow to fit, and waits until the others have failed
_MAX_WORK_ON_CURVES, _MAX_WORK_ON_SURFACES = 2_500, 3_000
# The share of the reference measure that stays outside the first guess, and outside the fitted set.
_BEYOND_THE_GUESS, _BEYOND_THE_MODEL = 0.1, 0.01


def likeliest_level(misfit: float, spare: float, is_known: bool) -> float:
    """The size of the errors over their nominal size: 1 if that is known, else what the misfit shows."""
    return 1.0 if is_known else max((misfit / max(spare, 1)) ** 0.5, _LEAST_LEVEL)


def support_for(misfit: float, spare: float, unknowns: float, is_known: bool) -> float:
    """Minus twice the restricted log likelihood of a model, and a price for each unknown. Lower is better."""
    level = likeliest_level(misfit, spare, is_known)
    return float(misfit / level**2 + 2 * spare * np.log(level) + PRICE_OF_AN_UNKNOWN * unknowns)


def leaves_only_errors(misfit: float, spare: float, shown: float, shown_spare: int, is_known: bool) -> bool:
    """A chi-squared test; or if the level is unknown, Fisher's against the misfit that the kernel `shown`."""
    if is_known:
        return misfit <= _OVERDISPERSION * chi_squared_bound(spare)
    if shown_spare < 3:
        return spare + shown_spare >= 3
    bound = scipy.special.fdtri(spare, shown_spare, 1 - 10 * FALSE_ALARM)
    return bool(misfit / spare <= bound * max(shown / shown_spare, _LEAST_LEVEL**2))


@dataclass
class NoisySearch(Search):
    """`start` is a fit to go on from, in place of the sublevel sets of kappa."""

    tests: NoisyTests
    start: Model | None = None
    _idle_gain = 0.3

    def misfit(self, found: Fit) -> tuple[float, int]:
        """In squared standard errors, with its degrees of freedom."""
        own = float(found.misfit @ found.misfit) / self.tests.noise**2
        return own + self.tests.fixed_misfit, found.spare + self.tests.fixed_freedom

    def level(self, found: Fit) -> float:
        return likeliest_level(*self.misfit(found), self.tests.is_level_known)

    def score(self, found: Fit) -> float:
        model = found.model
        leaning = _SHAPE_OVER_DENSITY * (freedom(model.pieces) - len(model.coefficients))
        edges = sum(len(piece.form) * (1 if piece.sheet.dimension > 1 else 2) for piece in model.pieces)
        return self._impartial_score(found) + leaning + _PRICE_OF_AN_EDGE * edges

    def _impartial_score(self, found: Fit) -> float:
        return support_for(*self.misfit(found), found.model.unknowns, self.tests.is_level_known)

    def explains(self, found: Fit) -> bool:
        tests, own = self.tests, float(found.misfit @ found.misfit) / self.tests.noise**2
        if found.spare < 1 or any(piece.is_cut_off() for piece in found.model.pieces):
            return False
        return leaves_only_errors(
            own, found.spare, tests.fixed_misfit, tests.fixed_freedom, tests.is_level_known
        )

    def rivals(self) -> list[Fit]:
        """The fits that the moments support about as well as the leader."""
        limit = self._impartial_score(self.leader) + CLOSE_RIVAL if self.leader else -np.inf
        return [
            found for found in self._fits if self._impartial_score(found) <= limit and self.explains(found)
        ]

    def run(self, share: float = 1.0) -> None:
        """Until no change improves a leader that explains the moments, or this share of the work is done."""
        budget = share * (_MAX_WORK_ON_CURVES if self.evidence.on_curves else _MAX_WORK_ON_SURFACES)
        for (pieces, family), parent in self._plans():
            leader = self.leader
            is_spent = leader and parent and parent is not leader.model and leader not in self._queue
            if leader and is_spent and (self.explains(leader) or self.work > self._last_gain + budget / 3):
                return
            if leader and self.work > budget * (1 if self.explains(leader) else 1.5):
                return
            if found := self._try(self.tests, pieces, family, parent):
                self._admit(found)

    def _guesses(self) -> Iterator[dict[Sheet, Mask]]:
        if (known := self.evidence.carrier.measurement.fitted_support) is not None:
            yield {sheet: _nodes_at(sheet, known) for sheet in self.evidence.sheets}
        yield self.evidence.entropic[1]
        # The whole of a closed sheet, and what kappa suggests.
        if np.concatenate(list(self.evidence.entropic[1].values())).mean() > 0.6:
            yield {sheet: np.ones(len(sheet.weights), dtype=bool) for sheet in self.evidence.sheets}
        yield from islice(super()._guesses(), 2 if self.evidence.on_curves else 0)

    def _starts(self) -> Iterator[tuple[Plan, Model | None]]:
        if self.start is not None:
            yield (self.start.pieces, self.start.family), self.start
            return
        ways = [outlines(marks) for marks in self._guesses()]
        if not self.evidence.on_curves:
            ways.append(notched_outlines(self.evidence.entropic[1]))
        for pieces in sorted(chain.from_iterable(ways), key=lambda pieces: freedom(pieces) > _PLAIN):
            if freedom(pieces) <= _PLAIN or not (self.leader and self.explains(self.leader)):
                yield (pieces, Family(degree=1)), None

    def _next(self, turn: int) -> Fit | None:
        return self.leader if self.leader in self._queue else super()._next(turn)

    def _moves(self, current: Fit) -> Iterator[Plan]:
        model = current.model
        yield from ((pieces, model.family) for pieces in without_gap(model.pieces))
        yield from ((model.pieces, family) for family in model.family.simpler())
        yield from super()._moves(current)

    def _gain_that_counts(self) -> float:
        return PRICE_OF_AN_UNKNOWN


def _nodes_at(sheet: Sheet, points: Floats) -> Mask:
    """The nodes that are as close to the points as those are to each other."""
    tree = KDTree(points)
    gaps, nearest = tree.query(sheet.points)
    return gaps <= 0.7 * tree.query(points[nearest], [1 + 2 * sheet.dimension])[0][:, 0] + 0.01


def measure_of(model: Model, search: Search) -> Reference:
    """The model's own masses at the nodes, and a little everywhere else so that no test is free there."""
    reference = {
        sheet: _BEYOND_THE_MODEL * weights for sheet, weights in first_reference(search.evidence).items()
    }
    total = sum(weights.sum() for weights in reference.values()) / _BEYOND_THE_MODEL
    for piece, factor in zip(model.pieces, model.factors, strict=True):
        density = np.abs(factor * model.density(search.tests, piece.sheet)[0])
        reference[piece.sheet] = (
            reference[piece.sheet] + total * density * piece.sheet.weights * piece.inside()
        )
    return reference


def retested(model: Model, before: Search, tests: NoisyTests) -> Model:
    """The same model, with its density written in the basis of other tests."""
    densities = [model.density(before.tests, piece.sheet)[0] for piece in model.pieces]
    return assemble(tests, model.pieces, model.family, densities)


def best_supported(evidence: Evidence, measurement: Measurement, share: float = 1.0) -> NoisySearch:
    """Search twice: the weights of the tests depend on the measure, which the first search finds roughly."""
    broad, masses = first_reference(evidence), evidence.entropic[0]
    total = sum(weights.sum() for weights in broad.values())
    reference = {sheet: masses[sheet] + _BEYOND_THE_GUESS * broad[sheet] / total for sheet in broad}
    search = NoisySearch(evidence, Weighting(evidence, measurement, reference).tests())
    search.run(share / 2)
    if search.leader is None:
        return search
    tests = Weighting(evidence, measurement, measure_of(search.leader.model, search)).tests()
    search = NoisySearch(evidence, tests, start=retested(search.leader.model, search, tests))
    search.run(share / 2)
    return search
