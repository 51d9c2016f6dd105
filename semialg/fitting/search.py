"""The search in a family of models: best first, one discrete change at a time, within a budget of work."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Generic

import numpy as np

from semialg.fitting.fit import Fit, M, fit
from semialg.noise.whitening import MomentTests
from semialg.settings import SETTINGS

_SAME_FIT = 1.0  # two fits of one kind whose scores are this close have found the same minimum
# These bound the work: the fits of each kind, and the share of the budget that may go without a gain.
_TRIES, _LEADER_TRIES, _PATIENCE = 2, 4, 0.3


@dataclass
class Search(Generic[M]):
    """`fits` are all that were found, the best first. `discrepancy` is the most that a right model has.

    The best fit of each `niche` has its changes tried, however far behind it is. A unit of `work` is
    one evaluation of a small model, or as much arithmetic.
    """

    tests: MomentTests
    discrepancy: float
    steps: int = 60
    niche: Callable[[Fit[M]], Hashable] = lambda _: None
    fits: list[Fit[M]] = field(default_factory=list)
    work: float = 0.0
    _last_gain: float = 0.0
    _queue: list[Fit[M]] = field(default_factory=list)
    _tries: Counter[Hashable] = field(default_factory=Counter)

    @property
    def leader(self) -> Fit[M] | None:
        return self.fits[0] if self.fits else None

    @property
    def is_explained(self) -> bool:
        return bool(self.fits) and self.fits[0].explains(self.discrepancy)

    def rivals(self, margin: float) -> list[Fit[M]]:
        """The fits whose likelihood, penalties apart, is within the margin of the leader's."""
        limit = self.fits[0].score - self.fits[0].model.penalty + margin
        return [other for other in self.fits[1:] if other.score - other.model.penalty <= limit]

    def explore(
        self,
        starts: Iterable[M],
        budget: float,
        is_final: Callable[[Fit[M]], bool] = lambda _: False,
        admits: Callable[[M], bool] = lambda _: True,
    ) -> bool:
        """Until a new leader `is_final`, or no change improves one that explains the moments; else False."""
        limit = self.work + budget
        for model, parent in self._changes(starts, admits):
            if (
                parent
                and parent not in (champions := self._champions())
                and self.is_explained
                and not set(champions) & set(self._queue)
            ):
                return True
            if self.work > (min(limit, self._last_gain + _PATIENCE * budget) if parent else limit):
                return False
            found = self.tried(model, parent.tests if parent else None)
            if found and self._admit(found) and is_final(found):
                return True
        return self.is_explained

    def reweigh(self, models: Iterable[M]) -> None:
        """Take up the fits of a search under other tests."""
        for found in filter(None, map(self.tried, models)):
            self._admit(found)

    def tried(self, model: M, like: MomentTests | None = None) -> Fit[M] | None:
        """The fit from a start. Its errors are at first `like` those of another."""
        tests = like or self.tests
        while found := fit(model, tests, self.steps, loosest=self.discrepancy):
            self.work += found.work + 3
            if (tidied := found.model.tidied(found)) is found.model or tidied is None:
                return None if tidied is None else found
            model, tests = tidied, found.tests
        return None

    def _changes(self, starts: Iterable[M], admits: Callable[[M], bool]) -> Iterator[tuple[M, Fit[M] | None]]:
        """Starts, each with the fit that it changes. Fits that come of them join the queue meanwhile."""
        yield from ((model, None) for model in starts)
        self._last_gain = self.work
        while self._queue:
            self._queue.remove(
                chosen := min(
                    [own for own in self._champions() if own in self._queue] or self._queue, key=_score
                )
            )
            was_leader = chosen is self.leader
            for model in filter(admits, chosen.model.neighbours(chosen)):
                self._tries[model.kind] += 1
                if self._tries[model.kind] <= (_LEADER_TRIES if chosen is self.leader else _TRIES):
                    yield model, chosen
                # The remaining changes are better made to a fit that is far ahead.
                if was_leader and self.fits[0].score < chosen.score - 5 * SETTINGS.decisive:
                    break

    def _champions(self) -> list[Fit[M]]:
        return list({self.niche(own): own for own in self.fits[::-1]}.values())

    def _admit(self, found: Fit[M]) -> bool:
        """Queue the fit, unless the search has been here before."""
        kind = found.model.kind
        if any(abs(own.score - found.score) < _SAME_FIT and own.model.kind == kind for own in self.fits):
            return False
        if not np.isfinite(found.score):
            return False
        if not self.fits or found.score < self.fits[0].score - SETTINGS.decisive:
            self._last_gain = self.work
        self.fits = sorted([*self.fits, found], key=_score)
        self._queue.append(found)
        return True


def _score(found: Fit) -> float:
    return found.score
