"""The search over models: best first, from the sublevel sets of kappa, one change at a time."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, count
from typing import ClassVar

import numpy as np

from semialg.algebra.arrays import Mask
from semialg.boundary.discretisation import Discretisation
from semialg.boundary.fit.densities import Family
from semialg.boundary.fit.model import Fit, Model, assemble, fit, freedom
from semialg.boundary.fit.moment_tests import MomentTests, Reference
from semialg.boundary.fit.moves import corrections, outlines, rewordings
from semialg.boundary.quadrature.base import Pieces, Sheet

MAX_PIECES = 16  # bounds the work
# Of kappa over tau, whose sublevel sets are the starts; by trial on the gallery.
_LEVELS = (1.0, 1.6, 0.7, 3.0, 0.45)
_SAME_FIT = 0.05  # two fits of one kind whose residuals agree to this share have found the same minimum
_TRIES, _LEADER_TRIES = 2, 4  # of each kind of model, which bounds the work
_IDLE_MASS = 1e-9  # a piece with less is dropped

Plan = tuple[Pieces, Family]


def first_reference(discretised: Discretisation) -> Reference:
    """A measure like the true one, from kappa alone. Tests grow like kappa; this keeps them in bounds."""
    return {sheet: sheet.weights / (1 + (level / 2) ** 2) for sheet, level in discretised.levels.items()}


@dataclass
class Search(ABC):
    """One run. `leader` is the fit with the best score so far."""

    discretised: Discretisation
    tests: MomentTests
    leader: Fit | None = None
    work: float = 0.0
    _last_gain: float = 0.0
    _fits: list[Fit] = field(default_factory=list)
    _queue: list[Fit] = field(default_factory=list)
    _residuals: dict[Hashable, list[float]] = field(default_factory=dict)
    _tries: Counter[Hashable] = field(default_factory=Counter)

    # The fall of the squared misfit, in standard errors, that is not worth a step.
    _idle_gain: ClassVar[float] = 0.0

    @abstractmethod
    def score(self, found: Fit) -> float:
        """Lower is better."""

    @abstractmethod
    def _gain_that_counts(self) -> float:
        """The fall in the score that renews the search's patience."""

    def _guesses(self) -> Iterator[dict[Sheet, Mask]]:
        for level in _LEVELS if self.discretised.on_curves else _LEVELS[:2]:
            yield {sheet: ratio <= level for sheet, ratio in self.discretised.levels.items()}

    def _starts(self) -> Iterator[tuple[Plan, Model | None]]:
        for marks in self._guesses():
            for pieces in outlines(marks):
                yield (pieces, Family()), None
        # Under a steep density no even start fits well, and the right one need not score best.
        for start in sorted(self._queue, key=lambda found: found.residual)[:2]:
            for degree in (1, 2) if self.discretised.on_curves else (1,):
                yield (start.model.pieces, Family(degree=degree)), start.model

    def _next(self, turn: int) -> Fit | None:
        # Rich densities can imitate a shape, so some turns go to the best even model.
        even = [found for found in self._queue if turn % 3 == 1 and found.model.family.degree == 0]
        return min(even or self._queue, key=self.score, default=None)

    def _plans(self) -> Iterator[tuple[Plan, Model | None]]:
        """Plans with the model that each one changes. Fits that come of them join the queue meanwhile."""
        yield from self._starts()
        for turn in count():
            if (chosen := self._next(turn)) is None:
                return
            self._queue.remove(chosen)
            self.work += sum(len(p.sheet.weights) for p in chosen.model.pieces if p.sheet.dimension > 1) / 25
            for plan in self._moves(chosen):
                self._tries[self._kind(*plan)] += 1
                if self._tries[self._kind(*plan)] <= (_LEADER_TRIES if chosen is self.leader else _TRIES):
                    yield plan, chosen.model

    def _moves(self, current: Fit) -> Iterator[Plan]:
        return chain(self._with_other_densities(current.model), self._reshaped(current))

    def _reshaped(self, current: Fit) -> Iterator[Plan]:
        for pieces in chain(rewordings(self.tests, current.model), corrections(self.tests, current)):
            yield pieces, current.model.family

    def _with_other_densities(self, model: Model) -> Iterator[Plan]:
        return ((model.pieces, family) for family in self._families(model.family))

    def _families(self, family: Family) -> list[Family]:
        return family.neighbours(self.discretised.sheets)

    def _kind(self, pieces: Pieces, family: Family) -> Hashable:
        return tuple(
            sorted((self.discretised.sheets.index(piece.sheet), piece.form) for piece in pieces)
        ), family

    def _try(self, tests: MomentTests, pieces: Pieces, family: Family, like: Model | None) -> Fit | None:
        """Fit a plan, starting from the density of `like`, and drop what the fit makes idle."""
        self.work += 3
        free = tests.basis(Family(degree=1) if family.roughness else family).shape[1]
        if not 0 < len(pieces) <= MAX_PIECES or freedom(pieces) + free > tests.size:
            return None
        if like and family == like.family and [p.sheet for p in pieces] == [p.sheet for p in like.pieces]:
            model = replace(like, pieces=pieces).balanced(tests)
        elif like and family.degree:
            model = assemble(tests, pieces, family, [like.density(tests, piece.sheet)[0] for piece in pieces])
        else:
            model = assemble(tests, pieces, family, None)
        found = fit(tests, model, tests.noise / 10, self._idle_gain * tests.noise**2)
        self.work += found.work
        if not np.isfinite(found.jacobian).all():
            return None
        pieces, masses = found.model.pieces, found.model.masses(tests)
        kept = tuple(
            p.tidied()
            for p, mass in zip(pieces, masses, strict=True)
            if mass > _IDLE_MASS and p.inside().any()
        )
        if [piece.form for piece in kept] != [piece.form for piece in pieces]:
            return self._try(tests, kept, family, found.model)
        return found

    def _admit(self, found: Fit) -> bool:
        """Queue the fit, unless the search has been here before."""
        known = self._residuals.setdefault(self._kind(found.model.pieces, found.model.family), [])
        if any(abs(found.residual - residual) <= _SAME_FIT * residual for residual in known):
            return False
        known.append(found.residual)
        self._fits.append(found)
        self._queue.append(found)
        gain = self.score(self.leader) - self.score(found) if self.leader else np.inf
        self.leader = found if gain > 0 else self.leader
        self._last_gain = self.work if gain > self._gain_that_counts() else self._last_gain
        return True
