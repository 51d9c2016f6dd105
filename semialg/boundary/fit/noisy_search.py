"""The search over models when the moments have errors: the best scoring wins, and none fits exactly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np
import scipy.special
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.linear_forms import FALSE_ALARM, chi_squared_bound
from semialg.boundary.discretisation import Discretisation
from semialg.boundary.fit.densities import SMOOTH, Family
from semialg.boundary.fit.model import Fit, Model, assemble, freedom
from semialg.boundary.fit.moment_tests import Reference
from semialg.boundary.fit.moves import notched_outlines, outlines, sinks, without_dips, without_gap
from semialg.boundary.fit.noisy_tests import NoisyTests, Weighting
from semialg.boundary.fit.search import Plan, Search, first_reference
from semialg.boundary.quadrature.base import Sheet

# In twice the log likelihood: an unknown must earn this much, as an idle one does 3 times in 100.
PENALTY_PER_UNKNOWN = 4.5
# A gap can open anywhere, and stand in for any dip of the density. So shape costs more and density less.
_SHAPE_OVER_DENSITY, _PENALTY_PER_EDGE = 1.5, 4.0
# But a density that sinks is rarer than a gap. About the penalty of two walls; by trial on bands of a cone.
_PENALTY_FOR_LOW_DENSITY = 35.0
_MISSING_EDGES = 7  # a piece that runs off its nodes pays a little more than the wall would cost
CLOSE_RIVAL = 4.0  # a fit within this score is as likely, to two standard errors
# A sample's high moments have heavy tails, and densities are approximate. Any excess widens the error.
_OVERDISPERSION = 1.25
# A fit that leaves less than this of the noise that the kernel shows has only been lucky.
_LEAST_LEVEL = 0.3
_KEPT_RIVALS = 4  # that are fitted again under the final weights
_PLAIN = 20  # unknowns; a start with more is slow to fit, and waits until the others have failed
_MAX_WORK_ON_CURVES, _MAX_WORK_ON_SURFACES = 2_500, 3_000
# The share of the reference measure that stays outside the first guess, and outside the fitted set.
_BEYOND_THE_GUESS, _BEYOND_THE_MODEL = 0.1, 0.01
_MOSTLY_COVERED = 0.6  # of the nodes, from which a sheet is also tried whole; by trial on the gallery


def likeliest_level(misfit: float, spare: float, is_known: bool) -> float:
    """The size of the errors over their nominal size: 1 if that is known, else what the misfit shows."""
    return 1.0 if is_known else max((misfit / max(spare, 1)) ** 0.5, _LEAST_LEVEL)


def penalised_deviance(misfit: float, spare: float, unknowns: float, is_known: bool) -> float:
    """Minus twice the restricted log likelihood of a model, and a penalty per unknown. Lower is better."""
    level = likeliest_level(misfit, spare, is_known)
    return float(misfit / level**2 + 2 * spare * np.log(level) + PENALTY_PER_UNKNOWN * unknowns)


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
    """`starts` are fits to go on from, in place of the sublevel sets of kappa."""

    tests: NoisyTests
    starts: Sequence[Model] = ()
    _sinking: dict[Fit, bool] = field(default_factory=dict)
    _idle_gain = 0.3

    def misfit(self, found: Fit) -> tuple[float, float]:
        """In squared standard errors, with its degrees of freedom."""
        own, spare = self._own_misfit(found)
        return own + self.tests.fixed_misfit, spare + self.tests.fixed_freedom

    def _own_misfit(self, found: Fit) -> tuple[float, float]:
        return float((found.parts[0] ** 2).sum()) / self.tests.noise**2, self.tests.size - found.freedom

    def prior_misfit(self, found: Fit) -> float:
        """The misfit to the density's prior."""
        return float((found.parts[1] ** 2).sum()) / self.tests.noise**2

    def level(self, found: Fit) -> float:
        return likeliest_level(*self.misfit(found), self.tests.is_level_known)

    def score(self, found: Fit) -> float:
        model = found.model
        leaning = _SHAPE_OVER_DENSITY * (2 * freedom(model.pieces) - 1 - found.freedom)
        edges = sum(sum(p.form) if p.sheet.dimension > 1 else 2 * len(p.form) for p in model.pieces)
        edges += _MISSING_EDGES * sum(piece.is_cut_off() for piece in model.pieces)
        if found not in self._sinking:
            self._sinking[found] = sinks(self.tests, model)
        penalties = _PENALTY_PER_EDGE * edges + _PENALTY_FOR_LOW_DENSITY * self._sinking[found]
        return self._impartial_score(found) + leaning + penalties

    def _impartial_score(self, found: Fit) -> float:
        return penalised_deviance(
            *self.misfit(found), found.freedom, self.tests.is_level_known
        ) + self.prior_misfit(found)

    def explains(self, found: Fit) -> bool:
        tests, (own, spare) = self.tests, self._own_misfit(found)
        if spare < 1 or any(piece.is_cut_off() for piece in found.model.pieces):
            return False
        return leaves_only_errors(own, spare, tests.fixed_misfit, tests.fixed_freedom, tests.is_level_known)

    def rivals(self) -> list[Fit]:
        """The fits that the moments support about as well as the leader."""
        limit = self._impartial_score(self.leader) + CLOSE_RIVAL if self.leader else -np.inf
        return [
            found for found in self._fits if self._impartial_score(found) <= limit and self.explains(found)
        ]

    def run(self, share: float = 1.0) -> bool:
        """Until no change improves a leader that explains the moments, if this share of the work allows."""
        budget = share * (_MAX_WORK_ON_CURVES if self.discretised.on_curves else _MAX_WORK_ON_SURFACES)
        for (pieces, family), parent in self._plans():
            is_given = any(parent is start for start in self.starts)
            if (leader := self.leader) and not is_given:
                is_spent = parent and parent is not leader.model and leader not in self._queue
                if is_spent and (self.explains(leader) or self.work > self._last_gain + budget / 3):
                    return self.explains(leader)
                if self.work > budget * (1 if self.explains(leader) else 1.5):
                    return False
            if found := self._try(self.tests, pieces, family, parent):
                self._admit(found)
        return bool(self.leader and self.explains(self.leader))

    def _guesses(self) -> Iterator[dict[Sheet, Mask]]:
        if (known := self.discretised.carrier.measurement.fitted_support) is not None:
            yield {sheet: _nodes_at(sheet, known) for sheet in self.discretised.sheets}
        yield self.discretised.likely
        # The whole of a closed sheet, and what kappa suggests.
        if np.concatenate(list(self.discretised.likely.values())).mean() > _MOSTLY_COVERED:
            yield {sheet: np.ones(len(sheet.weights), dtype=bool) for sheet in self.discretised.sheets}
        yield from islice(super()._guesses(), 2 if self.discretised.on_curves else 0)

    def _starts(self) -> Iterator[tuple[Plan, Model | None]]:
        if self.starts:
            yield from (((start.pieces, start.family), start) for start in self.starts)
            return
        ways, walled = [outlines(marks) for marks in self._guesses()], list[Fit]()
        if not self.discretised.on_curves:
            ways.append(notched_outlines(self.discretised.likely))
        for pieces in sorted(chain.from_iterable(ways), key=lambda pieces: freedom(pieces) > _PLAIN):
            if freedom(pieces) <= _PLAIN or not (self.leader and self.explains(self.leader)):
                yield (pieces, SMOOTH), None
            # A start that has lost a faint edge gets it back before a rich one can take the lead.
            if (leader := self.leader) and leader not in walled and (plan := self._walled_in(leader.model)):
                walled.append(leader)
                yield plan, leader.model

    def _next(self, turn: int) -> Fit | None:
        return self.leader if self.leader in self._queue else super()._next(turn)

    def _walled_in(self, model: Model) -> Plan | None:
        masses = zip(model.pieces, model.node_masses(self.tests), strict=True)
        walled = tuple(piece.walled_in(own) for piece, own in masses)
        return None if walled == model.pieces else (walled, model.family)

    def _moves(self, current: Fit) -> Iterator[Plan]:
        model = current.model
        yield from filter(None, [self._walled_in(model)])
        yield from ((pieces, SMOOTH) for pieces in without_dips(self.tests, model))
        yield from ((pieces, model.family) for pieces in without_gap(model.pieces))
        yield from ((model.pieces, family) for family in model.family.simpler())
        shapes, families = self._reshaped(current), self._with_other_densities(model)
        # A smooth density that its prior does not hold back leaves little to gain from another.
        is_content = model.family.roughness and self.prior_misfit(current) < 2 * PENALTY_PER_UNKNOWN
        yield from chain(shapes, families) if is_content else chain(families, shapes)

    def _families(self, family: Family) -> list[Family]:
        """Past the second degree, only a prior keeps a density from taking the place of the boundary."""
        others = [own for own in super()._families(family) if own.degree <= 2 or own.kind == "form"]
        if family.roughness or not self.discretised.on_curves:
            others = [own for own in others if own.leray != family.leray or own.kind == "form"]
        return family.smooth_neighbours() + others

    def _gain_that_counts(self) -> float:
        return PENALTY_PER_UNKNOWN


def _nodes_at(sheet: Sheet, points: Floats) -> Mask:
    """The nodes that are as close to the points as those are to each other."""
    tree = KDTree(points)
    gaps, nearest = tree.query(sheet.points)
    return gaps <= 0.7 * tree.query(points[nearest], [1 + 2 * sheet.dimension])[0][:, 0] + 0.01


def measure_of(model: Model, search: Search) -> Reference:
    """The model's own masses at the nodes, and a little everywhere else so that no test is free there."""
    reference = {
        sheet: _BEYOND_THE_MODEL * weights for sheet, weights in first_reference(search.discretised).items()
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


def best_scoring(discretised: Discretisation, share: float = 1.0) -> NoisySearch:
    """Search twice: the weights of the tests depend on the measure, which the first search finds roughly."""
    broad, masses = first_reference(discretised), discretised.by_sheet(discretised.entropic.masses)
    total = sum(weights.sum() for weights in broad.values())
    reference = {sheet: masses[sheet] + _BEYOND_THE_GUESS * broad[sheet] / total for sheet in broad}
    search = NoisySearch(discretised, Weighting(discretised, reference).tests())
    is_finished = search.run(share / 2)
    if search.leader is None:
        return search
    tests = Weighting(discretised, measure_of(search.leader.model, search)).tests()
    starts = [search.leader, *sorted(search.rivals(), key=search.score)[1:_KEPT_RIVALS]]
    second = NoisySearch(discretised, tests, starts=[retested(own.model, search, tests) for own in starts])
    # A search that had come to its end needs only its fits weighed again.
    second.run(0 if is_finished else share / 2)
    return second
