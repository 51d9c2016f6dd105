"""A curve that must lie on equations of given degrees, fitted to the moments together with them.

The curve is a parametrisation, so crossings, cusps and corners need no care: the equations are those that
fit its nodes best (variable projection), and their values there are a penalty that is tightened by stages.
The density is exp(q), with a Gaussian prior on the terms of q.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Estimate, Ideal
from semialg.algebra.least_squares import levenberg_marquardt, shortened
from semialg.algebra.linear_forms import distance_spectrum, triangle
from semialg.models.curves.particles import blurred_root, crossed, particles_of, tour
from semialg.models.curves.series import (
    DENSE,
    goes_back,
    quadrature,
    series,
    series_slopes,
    sideways_error,
    springs,
    through,
)
from semialg.noise.moments import NoisyMoments


@dataclass(frozen=True)
class _Stage:
    """`slack` is the distance from the equations, and `model_error` the relative error of the density."""

    slack: float
    model_error: float
    stiffness: float
    steps: int


@dataclass(frozen=True)
class _Prior:
    """The density is exp(q) per unit of length, or of the parameter; q's quadratic terms have this size.

    `evenness` is the weight against changes of speed, which a curve needs only at a cusp or a corner.
    """

    is_per_length: bool
    roughness: float
    evenness: float


# All by trial on cubics, quartics and polygons with noise from 1e-5 to 1e-3. Lengths are local.
_SCREENING = _Stage(1e-2, 3e-2, 3e-2, 10), _Stage(3e-3, 1e-2, 2e-2, 10)
SLACK = 3e-4
_FINAL = _Stage(SLACK, 1e-3, 1e-2, 30)
_USUAL = _Prior(True, 0.1, 4.0)
_EVEN = replace(_USUAL, evenness=30.0)
_CHANGES = {"evenness": 4.0}, {"roughness": 0.003}, {"roughness": 0.5}
_RARITY = 4.0  # in twice the log likelihood: an uneven curve can hook back at an end, and few sets do
_BY_PARAMETER = _Prior(False, 0.003, 2.0)
_DENSITY_DEGREE, _DECAY = 3, 0.3  # the terms of each further degree are so much smaller
_TOURS = 2
_BLUR = 0.03
_LEAST_SPEED = 0.01  # keeps the length smooth at a cusp
_FAINT = 0.03  # of the usual density: a stretch under it only leads from one piece to the next
_RETRACED = 0.03  # the distance within which a curve counts as going back over itself

Draft = tuple[Floats, bool]


@dataclass(frozen=True, eq=False)
class ConstrainedCurve:
    """`points` lie close together along the curve, which may be off by `error`.

    `freedom` is the effective number of unknowns. `whitening` takes a change of the `moments` to standard
    errors, and `misfit` is the sum of their squares; `prior_misfit` is the same for all other terms.
    """

    estimate: Estimate
    points: Floats
    error: float
    moments: Floats
    whitening: Floats
    misfit: float
    prior_misfit: float
    freedom: float


class CurveStarts:
    """What all curves fitted to the same moments share: their drafts, and the weights of the moments."""

    def __init__(self, noisy: NoisyMoments, degree: int) -> None:
        self.noisy, self.degree, self.size = noisy, degree, monomials.count(noisy.n, degree)
        tours = [particles_of(noisy, degree, seed)[0] for seed in range(_TOURS)]
        self.drafts = [draft for particles in tours for draft in _drafts(particles)]
        self._root = blurred_root(degree, np.vstack(tours), _BLUR)
        self._whitenings: dict[float, Floats] = {}

    def spare(self, curve: ConstrainedCurve) -> float:
        """The moments that the curve leaves to check it by."""
        return self.size - 1 - curve.freedom

    def weighed_by(self, noisy: NoisyMoments) -> "CurveStarts":
        """For the same moments with other noise."""
        other = copy(self)
        other.noisy, other._whitenings = noisy, {}
        return other

    def whitening(self, model_error: float) -> Floats:
        if model_error not in self._whitenings:
            errors = np.vstack([self.noisy.factor[1 : self.size].T, model_error * self._root])
            self._whitenings[model_error] = np.pad(np.linalg.inv(triangle(errors)).T, ((0, 0), (1, 0)))
        return self._whitenings[model_error]


def _drafts(particles: Floats) -> Iterator[Draft]:
    for is_closed in (False, True):
        yield (curve := through(particles[tour(particles, is_closed)], is_closed)), is_closed
        if (points := crossed(series(np.linspace(-1, 1, 60), is_closed) @ curve, is_closed)) is not None:
            yield through(points, is_closed), is_closed


class _Problem:
    """Least squares in the curve's coefficients and then q's."""

    def __init__(
        self, starts: CurveStarts, degrees: tuple[int, ...], is_closed: bool, stage: _Stage, prior: _Prior
    ) -> None:
        self.starts, self.degrees, self.is_closed = starts, degrees, is_closed
        self.stage, self.prior, self.n = stage, prior, starts.noisy.n
        nodes, self.weights = quadrature(is_closed)
        self.basis, self.slopes = series(nodes, is_closed), series_slopes(nodes, is_closed)
        self.powers = monomials.exponents(self.n, starts.degree)
        self.whitening = starts.whitening(stage.model_error)
        orders = self.powers[1 : monomials.count(self.n, _DENSITY_DEGREE)].sum(axis=1)
        sizes = np.where(orders == 1, 1, prior.roughness * _DECAY ** (orders - 2.0))
        self.penalties = np.append(stage.stiffness * np.repeat(springs(is_closed), self.n), 1 / sizes)
        self.pacing = prior.evenness * np.sqrt(self.weights)[:, None] * (np.eye(len(nodes)) - self.weights)
        self.curve_size = len(self.penalties) - len(sizes)

    def solved(self, start: Floats) -> "_State":
        def moved(state: _State, step: Floats) -> _State:
            return _State(self, state.unknowns + shortened(step), state)

        # The constraint makes a narrow, bent valley.
        return levenberg_marquardt(
            _State(self, start), moved, self.stage.steps, tolerance=0.01, is_curved=True
        )


class _State:
    """A curve, its measure and its equations. These are turned to be most `like` those of another state."""

    def __init__(self, problem: _Problem, unknowns: Floats, like: "_State | None" = None) -> None:
        self.problem, self.unknowns = problem, unknowns
        self.curve = unknowns[: problem.curve_size].reshape(-1, problem.n)
        self.q = np.append(0, unknowns[problem.curve_size :])
        self.terms = monomials.evaluate(problem.powers, problem.basis @ self.curve)
        self.velocities = problem.slopes @ self.curve
        self.speeds = np.sqrt((self.velocities**2).sum(axis=1) + _LEAST_SPEED**2)
        logs = self.terms[:, : len(self.q)] @ self.q
        masses = problem.weights * self.speeds**problem.prior.is_per_length * np.exp(logs - logs.max())
        self.masses = masses / masses.sum()
        self.moments = self.masses @ self.terms
        self.misfit = problem.whitening @ (self.moments - problem.starts.noisy.values[: len(self.moments)])
        self.equation_terms = self.terms * (np.sqrt(problem.weights) / problem.stage.slack)[:, None]
        self.equations, self.others = self._fitted_equations(like)
        values = (self.equation_terms[:, : rows.shape[1]] @ rows.T for rows in self.equations)
        self.residual = np.concatenate(
            [
                self.misfit,
                *(own.T.ravel() for own in values),
                problem.pacing @ np.log(self.speeds),
                problem.penalties * unknowns,
            ]
        )
        self.size = float(self.residual @ self.residual)

    def _fitted_equations(self, like: "_State | None") -> tuple[list[Floats], list[Floats]]:
        """For each degree, Taubin's fit to the nodes, and the other polynomials that are new there."""
        problem, lower, equations, others = self.problem, Ideal.empty(self.problem.n), [], []
        for index, degree in enumerate(sorted(set(problem.degrees))):
            size, count = monomials.count(problem.n, degree), problem.degrees.count(degree)
            squares = self.terms[:, :size].T * problem.weights @ self.terms[:, :size] + 1e-14 * np.eye(size)
            derivatives = monomials.derivatives(problem.n, degree)
            slopes = (derivatives @ squares @ derivatives.mT).sum(axis=0)
            known, rest = (
                (lower.span(degree), lower.complement(degree))
                if index
                else (np.zeros((0, size)), np.eye(size))
            )
            rows = distance_spectrum(squares, slopes, known, rest)[1]
            if like:
                left, _, right = np.linalg.svd(like.equations[index] @ slopes @ rows[:count].T)
                rows[:count] = left @ right @ rows[:count]
            equations.append(rows[:count])
            others.append(rows[count:])
            lower = lower.joined(rows[:count], degree) if degree < problem.degrees[-1] else lower
        return equations, others

    @cached_property
    def _pulls(self) -> list[tuple[Floats, Floats, Floats]]:
        """For each equation, the derivative of its values in the curve; and the changes of the equation
        itself that are orthonormal at the nodes, as values there and as polynomials."""
        problem, found = self.problem, []
        for rows, others, degree in zip(
            self.equations, self.others, sorted(set(problem.degrees)), strict=True
        ):
            equation_terms = self.equation_terms[:, : rows.shape[1]]
            values = equation_terms @ others.T
            sizes = np.linalg.norm(values, axis=0) + 1e-300
            for gradients in (rows @ monomials.derivatives(problem.n, degree) @ equation_terms.T).transpose(
                1, 2, 0
            ):
                pull = (problem.basis[:, :, None] * gradients[:, None]).reshape(len(equation_terms), -1)
                found.append((pull, values / sizes, others / sizes[:, None]))
        return found

    @cached_property
    def jacobian(self) -> Floats:
        problem, size = self.problem, len(self.q)
        centred = (self.terms - self.moments).T * self.masses
        rises = self.terms[:, :size] @ (self.q @ monomials.derivatives(problem.n, _DENSITY_DEGREE)).T
        stretch = problem.slopes[:, :, None] * (self.velocities / self.speeds[:, None] ** 2)[:, None]
        gains = problem.basis[:, :, None] * rises[:, None] + problem.prior.is_per_length * stretch
        sums = self.terms.T * self.masses @ problem.basis
        moves = (monomials.derivatives(problem.n, problem.starts.degree) @ sums).transpose(1, 2, 0)
        by_curve = moves.reshape(len(sums), -1) + centred @ gains.reshape(len(gains), -1)
        pulls = [pull - free @ (free.T @ pull) for pull, free, _ in self._pulls]
        equation_terms = np.vstack([*pulls, problem.pacing @ stretch.reshape(len(stretch), -1)])
        return np.vstack(
            [
                problem.whitening @ np.hstack([by_curve, centred @ self.terms[:, 1:size]]),
                np.hstack([equation_terms, np.zeros((len(equation_terms), size - 1))]),
                np.diag(problem.penalties),
            ]
        )

    @cached_property
    def modes(self) -> Floats:
        """Independent changes of the unknowns, of one standard error each."""
        sizes, vectors = np.linalg.eigh(self.jacobian.T @ self.jacobian)
        return (vectors / np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1]))).T

    @cached_property
    def freedom(self) -> float:
        return float(np.sum((self.jacobian[: len(self.misfit)] @ self.modes.T) ** 2))

    @property
    def is_one_piece(self) -> bool:
        """Whether the curve has mass all along, and goes over no long stretch twice."""
        points, lengths = self.problem.basis @ self.curve, self.problem.weights * self.speeds
        density = self.masses / lengths
        if density.min() < _FAINT * np.quantile(density, 0.25, weights=self.masses, method="inverted_cdf"):
            return False
        return not goes_back(points, lengths, self.problem.is_closed, _RETRACED)

    def estimate(self) -> Estimate:
        """The equations move with the curve, and by the slack of the constraint."""
        n, degrees = self.problem.n, self.problem.degrees
        width = monomials.count(n, degrees[-1])
        rows = np.vstack([np.pad(own, ((0, 0), (0, width - own.shape[1]))) for own in self.equations])
        lengths, along, apart = np.linalg.norm(rows, axis=1), [], []
        for (pull, free, changes), length in zip(self._pulls, lengths, strict=True):
            apart.append(np.pad(changes, ((0, 0), (0, width - changes.shape[1]))) / length)
            along.append(-self.modes[:, : pull.shape[1]] @ pull.T @ free @ apart[-1])
        ideal = Ideal(n, rows / lengths[:, None], degrees)
        chart = ideal.chart()
        modes = np.vstack([np.hstack(along), scipy.linalg.block_diag(*apart)]) @ chart.T
        return Estimate(ideal, triangle(modes) @ chart)

    def result(self) -> ConstrainedCurve:
        problem, misfit = self.problem, float(self.misfit @ self.misfit)
        modes = self.modes[:, : problem.curve_size].reshape(-1, *self.curve.shape)
        return ConstrainedCurve(
            self.estimate(),
            series(np.linspace(-1, 1, DENSE), problem.is_closed) @ self.curve,
            sideways_error(self.curve, problem.is_closed, modes, np.ones(DENSE, dtype=bool)),
            self.moments,
            problem.whitening,
            misfit,
            self.size - misfit + _RARITY * (problem.prior.evenness < _EVEN.evenness),
            self.freedom,
        )


def fit_constrained_curve(
    starts: CurveStarts, degrees: tuple[int, ...], score: Callable[[ConstrainedCurve], float], to_beat: float
) -> list[ConstrainedCurve]:
    """Curves from several drafts, lowest score first; with other priors too, if it is under `to_beat`."""
    curves: dict[_State, ConstrainedCurve] = {}

    def finish(start: _State, prior: _Prior) -> None:
        state = _Problem(starts, degrees, start.problem.is_closed, _FINAL, prior).solved(start.unknowns)
        if state.is_one_piece:
            curves[state] = state.result()

    def best() -> _State:
        return min(curves, key=lambda state: score(curves[state]))

    drafts = sorted(_screened(starts, degrees), key=lambda state: state.size)
    # An open curve can imitate a closed one, so the best of each kind goes on.
    for draft in {state.problem.is_closed: state for state in drafts[::-1]}.values():
        if draft.size < 2 * drafts[0].size + 10:
            finish(draft, _EVEN)
    # Another prior may take away all the misfit to this prior.
    if curves and score(curves[best()]) - curves[best()].prior_misfit < to_beat:
        for change in _CHANGES:
            finish(best(), replace(best().problem.prior, **change))  # type: ignore[arg-type]
        finish(best(), _BY_PARAMETER)
    return sorted(curves.values(), key=score)


def _screened(starts: CurveStarts, degrees: tuple[int, ...]) -> Iterator[_State]:
    for curve, is_closed in starts.drafts:
        unknowns = np.pad(curve.ravel(), (0, monomials.count(starts.noisy.n, _DENSITY_DEGREE) - 1))
        for stage in _SCREENING:
            unknowns = (
                state := _Problem(starts, degrees, is_closed, stage, _USUAL).solved(unknowns)
            ).unknowns
        if state.is_one_piece:
            yield state
