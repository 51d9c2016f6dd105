"""The interface of a model measure, its fit to the moments, and its score.

The fit is generalised least squares, in turn with restricted maximum likelihood for the two sizes of error
that `MomentTests` leaves open. The score is minus twice the log of the marginal likelihood, by Laplace's
method. Every unknown pays for the share of its prior range that the moments rule out, so of two models that
fit alike the plainer wins. It is a density of the moments themselves, and so compares fits of any family
under any tests of the same degree.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import scipy.linalg
import scipy.special

from semialg.algebra.arrays import Floats
from semialg.algebra.least_squares import levenberg_marquardt
from semialg.algebra.linear_forms import triangle
from semialg.noise.whitening import MomentTests
from semialg.settings import SETTINGS

_REWEIGHTINGS = 4  # bounds the work
_SETTLED = 2.0  # weights that change by less than this factor are not worth another fit
_IDLE_GAIN = 0.3  # in squared standard errors


class Linearization(NamedTuple):
    """A model's `integrals` of the tests, and its distance from its `prior`, in standard deviations.

    `slopes` computes the derivatives of both, which a step that fails does not need.
    """

    integrals: Floats
    prior: Floats
    slopes: Callable[[], tuple[Floats, Floats]]
    work: float = 1.0


class Model(Protocol):
    """A measure in local coordinates, with parameters of size about 1."""

    @property
    def kind(self) -> Hashable:
        """All that stays as it is while the parameters move."""

    @property
    def penalty(self) -> float:
        """Minus twice the log of the prior odds of this kind and shape."""

    @property
    def is_curved(self) -> bool:
        """Whether constraints confine the parameters to a narrow, bent valley."""

    def nodes(self) -> tuple[Floats, Floats]:
        """Points and masses that integrate over it."""

    def support(self) -> Floats:
        """Points all over its set."""

    def linearize(self, tests: MomentTests) -> Linearization: ...

    def moved(self, step: Floats) -> Self | None:
        """After as much of the step as is safe; None if that leaves its manifold."""

    def tidied(self, fit: "Fit[Self]") -> Self | None:
        """Another model to fit in place of this fitted one; itself if it is final, and None if unsound."""

    def neighbours(self, fit: "Fit[Self]") -> Iterator[Self]:
        """Starts that differ from this fitted model by one discrete change, the likeliest gain first."""


M = TypeVar("M", bound=Model)


@dataclass(frozen=True, eq=False)
class Fit(Generic[M]):
    """A model against tests. The `residual` is in standard errors, and ends with the rows of the prior."""

    model: M
    tests: MomentTests
    linearization: Linearization
    work: float = 0.0

    @classmethod
    def of(cls, model: M, tests: MomentTests) -> "Fit[M]":
        linearization = model.linearize(tests)
        return cls(model, tests, linearization, linearization.work)

    @cached_property
    def misfit(self) -> Floats:
        return (self.linearization.integrals - self.tests.means) / self.tests.errors

    @cached_property
    def residual(self) -> Floats:
        return np.concatenate([self.misfit, self.linearization.prior])

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        return self.linearization.slopes()

    @cached_property
    def jacobian(self) -> Floats:
        return np.vstack([self._slopes[0] / self.tests.errors[:, None], self._slopes[1]])

    @cached_property
    def _prior_root(self) -> Floats:
        return _with_broad_prior(self._slopes[1])

    @cached_property
    def _posterior_root(self) -> Floats:
        return triangle(np.vstack([self.jacobian[: self.tests.size], self._prior_root]))

    @cached_property
    def modes(self) -> Floats:
        """Rows of independent changes of the parameters, of one standard error each."""
        upper = self._posterior_root
        return scipy.linalg.solve_triangular(upper, np.eye(len(upper)), check_finite=False).T

    @property
    def narrowing(self) -> Floats:
        """For each parameter, how much less its variance is than under the prior alone."""
        before = scipy.linalg.solve_triangular(self._prior_root, np.eye(len(self.modes)), check_finite=False)
        return (before**2).sum(axis=1) - (self.modes**2).sum(axis=0)

    @cached_property
    def _spare_shares(self) -> Floats:
        return np.maximum(1 - ((self.jacobian[: self.tests.size] @ self.modes.T) ** 2).sum(axis=1), 0)

    @property
    def spare(self) -> float:
        """The residual degrees of freedom."""
        return float(self._spare_shares.sum())

    @property
    def reach(self) -> float:
        """The standard errors that an error bar spans: by Student's law, if their size was estimated."""
        tests = self.tests
        is_known = tests.level_range == (1, 1) and tests.resolution < 2 * tests.noise_of(0)
        count = np.inf if is_known else max(self.spare + tests.fixed_count * (tests.level_range != (1, 1)), 2)
        return SETTINGS.standard_errors * float(scipy.special.stdtrit(count, 0.975)) / 1.96

    @cached_property
    def score(self) -> float:
        """Lower is better."""
        occam = np.log(np.abs(self._posterior_root.diagonal() / self._prior_root.diagonal())).sum()
        return float(self.residual @ self.residual + self.tests.deviance + 2 * occam + self.model.penalty)

    def explains(self, discrepancy: float) -> bool:
        """Whether the moments ask for no larger discrepancy than this, by the ratio of likelihoods."""
        free, held = (
            self.tests.likeliest(self.linearization.integrals, self._spare_shares, most)[1]
            for most in (1.0, discrepancy)
        )
        return held - free < SETTINGS.significance

    def reweighed(self) -> "Fit[M]":
        """Under the likeliest sizes of the errors."""
        tests = self.tests.likeliest(self.linearization.integrals, self._spare_shares)[0]
        return self._with(tests, self.linearization)

    def predicted(self) -> "Fit[M]":
        """What a fit would come to if the model were linear. Its parameters stay as they are."""
        current = self
        for _ in range(2 * _REWEIGHTINGS):
            step = -current.modes.T @ (current.modes @ (current.residual @ current.jacobian))
            integrals, prior, slopes, _ = current.linearization
            moved = Linearization(integrals + self._slopes[0] @ step, prior + self._slopes[1] @ step, slopes)
            before, current = current, current._with(current.tests, moved).reweighed()
            if _is_settled(before.tests, current.tests, True):
                break
        return current

    def _with(self, tests: MomentTests, linearization: Linearization) -> "Fit[M]":
        other = replace(self, tests=tests, linearization=linearization)
        vars(other).update(_slopes=self._slopes, _prior_root=self._prior_root)
        return other


def _with_broad_prior(rows: Floats) -> Floats:
    broad = np.eye(rows.shape[1]) / SETTINGS.parameter_spread
    return triangle(np.vstack([rows, broad])) if len(rows) else broad


def fit(
    model: M, tests: MomentTests, steps: int = 60, reweightings: int = _REWEIGHTINGS, loosest: float = 0.0
) -> Fit[M] | None:
    """From the sizes of the errors that the tests have. None if the model's numbers overflow.

    A far start begins with a discrepancy up to the `loosest`, as tight weights narrow the valleys.
    """
    current, work = Fit.of(model, tests), []
    needed = min(tests.resolution * float(np.mean(current.misfit**2)) ** 0.5, loosest)
    if needed > 3 * tests.resolution:
        current = replace(current, tests=tests.allowing(needed))
    elif tests.discrepancy > loosest > 0:
        current = replace(current, tests=tests.allowing(loosest))

    def moved(state: Fit[M], step: Floats) -> Fit[M] | None:
        if (trial := state.model.moved(step)) is None:
            return None
        found = Fit.of(trial, state.tests)
        work.append(found.work)
        return found

    for _ in range(reweightings):
        # With no prior to be weighed against, a fit goes on as long as the least discrepancy could tell.
        own, has_prior = current.tests, bool(len(current.linearization.prior))
        idle = _IDLE_GAIN * (
            1 if has_prior else (own.allowing(own.least_discrepancy).resolution / own.resolution) ** 2
        )
        current = levenberg_marquardt(
            current, moved, steps, damping=0.3, idle=idle, enough=idle / 100, is_curved=model.is_curved
        )
        if not (np.isfinite(current.residual).all() and np.isfinite(current.jacobian).all()):
            return None
        before, current = current.tests, current.reweighed()
        # With looser weights a poor model would sink into its prior, and never find a better shape.
        is_looser = current.tests.discrepancy > max(before.discrepancy, loosest)
        if is_looser or _is_settled(before, current.tests, has_prior):
            break
    object.__setattr__(current, "work", current.work + sum(work))
    return current


def _is_settled(before: MomentTests, after: MomentTests, has_prior: bool) -> bool:
    """A factor that all weights share matters only against a prior."""
    changes = np.log(after.errors / before.errors)
    common = abs(changes.mean()) * has_prior
    return bool(max(np.ptp(changes), common) < np.log(_SETTLED))
