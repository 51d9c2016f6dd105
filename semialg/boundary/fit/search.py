"""The cut variety that explains the moments best: where the search starts, and how the tests are weighted."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats, Mask
from semialg.boundary.discretisation import Discretisation
from semialg.boundary.fit.densities import SMOOTH, Family
from semialg.boundary.fit.error_bound import Verdict
from semialg.boundary.fit.exact_fits import ExactFits
from semialg.boundary.fit.model import CutVariety, start
from semialg.boundary.fit.moves import model_marks, notched_outlines, outlines, walled_in
from semialg.boundary.fit.reference import Masses, Reference
from semialg.boundary.quadrature.base import Pieces, Sheet, freedom
from semialg.fitting.fit import Fit
from semialg.fitting.search import Search
from semialg.settings import SETTINGS

_WORK_ON_CURVES, _WORK_ON_LATTICES = 1_500, 2_000
_WORK_FOR_EXACTNESS = 2  # times that, where the moments are precise enough to show an exact fit
_LEVELS = 1.0, 1.6, 0.7, 3.0, 0.45  # of kappa over tau, whose sublevel sets are starts
_PLAIN = 20  # unknowns; a start with more is slow to fit, and waits until the others have failed
# The share of the reference measure that stays outside the first guess, and outside the fitted set.
_BEYOND_THE_GUESS, _BEYOND_THE_MODEL = 0.1, 0.01
_MOSTLY_COVERED = 0.6  # of the nodes, from which a sheet is also tried whole
_KEPT_RIVALS = 3  # that are fitted again under the final weights
_QUADRATURE = 1e-3  # of the variance that a random sample would have


@dataclass(frozen=True, eq=False)
class BoundaryFit:
    """The `search` as it ended, and the `verdict` of the worst-case check on its surest fit, if any."""

    discretised: Discretisation
    search: Search[CutVariety]
    verdict: Verdict | None

    @property
    def best(self) -> Fit[CutVariety] | None:
        return self.search.leader

    @property
    def is_explained(self) -> bool:
        best = self.search.fits[0]
        return self.search.is_explained and not best.model.is_cut_off and best.spare > 2


def fit_boundary(discretised: Discretisation, known: Floats | None = None) -> BoundaryFit:
    """`known` are local points of the set, if a fit on a nearby variety has found it."""
    broad, masses = _broad(discretised), discretised.by_sheet(discretised.entropic.masses)
    starts = _Starts(
        discretised, {sheet: masses[sheet] + _BEYOND_THE_GUESS * broad[sheet] for sheet in broad}
    )
    search, exact = starts.search, ExactFits(discretised, starts.search)
    budget = _WORK_ON_CURVES if discretised.on_curves else _WORK_ON_LATTICES
    is_finished = search.explore(starts.first(known), budget, exact.convinces)
    if not is_finished and exact.is_promising:
        search.explore((), _WORK_FOR_EXACTNESS * budget, exact.convinces)
    exact.check_finalists()
    if exact.is_promising and not discretised.on_curves and not exact.leaves_no_corner:
        # Unions come second, so that they cost nothing where a basic set will do.
        search.explore(starts.unions(), _WORK_FOR_EXACTNESS * budget, exact.convinces_as_union, _is_union)
        exact.check_finalists()
    if (leader := search.leader) is None or (exact.best and exact.best.is_sure):
        return BoundaryFit(discretised, search, exact.best)
    if _is_a_quadrature(discretised, leader):
        return fit_boundary(discretised.without_sampling_error(), leader.model.support())
    # The weights of the tests depend on the measure, which the first search has now found.
    inner = leader.model.inner_masses()
    again = _Starts(
        discretised, {sheet: inner.get(sheet, 0) + _BEYOND_THE_MODEL * broad[sheet] for sheet in broad}
    )
    finalists = [leader, *search.rivals(SETTINGS.close_rival)[:_KEPT_RIVALS]]
    models = (again.start(own.model.pieces, own.model.family, own.model) for own in finalists)
    again.search.reweigh(filter(None, models))
    if not (again.search.is_explained and is_finished) and not search.tests.is_precise:
        again.search.explore((), budget)
    return BoundaryFit(discretised, again.search if again.search.fits else search, exact.best)


def _broad(discretised: Discretisation) -> Masses:
    """A measure of mass 1 from kappa alone. Tests grow like kappa; this keeps them in bounds."""
    masses = {sheet: sheet.weights / (1 + (level / 2) ** 2) for sheet, level in discretised.levels.items()}
    total = sum(own.sum() for own in masses.values())
    return {sheet: own / total for sheet, own in masses.items()}


def _niche(found: Fit[CutVariety]) -> int:
    """An exact density scores badly until it is found, so even and other plain ones compete apart."""
    family = found.model.family
    return 1 + bool(family.degree) if found.tests.is_precise and not family.roughness else 0


def _is_union(model: CutVariety) -> bool:
    return any(piece.is_notched for piece in model.pieces)


def _is_a_quadrature(discretised: Discretisation, leader: Fit) -> bool:
    """Whether the moments are means over points, and yet have next to no sampling error."""
    misfit = float(leader.misfit @ leader.misfit)
    return discretised.noisy.count < np.inf and misfit < _QUADRATURE * (leader.spare - 1)


class _Starts:
    """The outlines of guesses at the set, as models under one reference measure."""

    def __init__(self, discretised: Discretisation, masses: Masses) -> None:
        self.discretised, self.reference = discretised, Reference.of(masses, discretised.local_variety.blur)
        self.search = Search[CutVariety](
            discretised.tests(self.reference, 8), discretised.discrepancy, niche=_niche
        )

    def start(self, pieces: Pieces, family: Family, like: CutVariety | None = None) -> CutVariety | None:
        return start(self.reference, self.search.tests, pieces, family, like)

    def first(self, known: Floats | None) -> Iterator[CutVariety]:
        return filter(None, self._first(known))

    def _first(self, known: Floats | None) -> Iterator[CutVariety | None]:
        discretised, search = self.discretised, self.search
        if known is not None:
            marks = {sheet: _nodes_at(sheet, known) for sheet in discretised.sheets}
            yield from self._smooth(outlines(marks))
        if not search.is_explained:
            guesses = [discretised.likely]
            if np.concatenate(list(discretised.likely.values())).mean() > _MOSTLY_COVERED:
                guesses.append(
                    {sheet: np.ones(len(sheet.weights), dtype=bool) for sheet in discretised.sheets}
                )
            yield from self._smooth([pieces for marks in guesses for pieces in outlines(marks)])
            if discretised.on_curves:
                yield from self._smooth(
                    [pieces for marks in self._sublevels()[:2] for pieces in outlines(marks)]
                )
            else:
                yield from self._smooth(notched_outlines(discretised.likely))
        # Rich densities can imitate a shape.
        for marks in self._sublevels():
            if search.tests.is_precise or not search.is_explained:
                yield from (self.start(pieces, Family()) for pieces in outlines(marks))

    def _smooth(self, ways: list[Pieces]) -> Iterator[CutVariety | None]:
        for pieces in sorted(ways, key=lambda pieces: freedom(pieces) > _PLAIN):
            before = self.search.leader
            if freedom(pieces) <= _PLAIN or not self.search.is_explained:
                yield self.start(pieces, SMOOTH)
            # A start that has lost a faint edge gets it back before a rich one can take the lead.
            if (leader := self.search.leader) and leader is not before:
                yield from (
                    leader.model.changed(own, SMOOTH, leader.tests) for own in walled_in(leader.model)
                )

    def _sublevels(self) -> list[dict[Sheet, Mask]]:
        levels = _LEVELS if self.discretised.on_curves else _LEVELS[:2]
        return [{sheet: own <= level for sheet, own in self.discretised.levels.items()} for level in levels]

    def unions(self) -> Iterator[CutVariety]:
        guesses = [self.discretised.likely, *self._sublevels()]
        guesses[:0] = [model_marks(own.model) for own in self.search.fits[:1]]
        ways = chain.from_iterable(map(notched_outlines, guesses))
        return filter(None, (self.start(pieces, SMOOTH) for pieces in ways))


def _nodes_at(sheet: Sheet, points: Floats) -> Mask:
    """The nodes that are as close to the points as those are to each other."""
    tree = KDTree(points)
    gaps, nearest = tree.query(sheet.points)
    return gaps <= 0.7 * tree.query(points[nearest], [1 + 2 * sheet.dimension])[0][:, 0] + 0.01
