"""The package's one fitter: Levenberg-Marquardt on anything that can be linearised and moved.

scipy's has no step back onto a manifold, which ideals and the nodes on them need. The damping is in
proportion to the squared residual (Yamashita and Fukushima, 2001), so it has no unit, and it fades as fast
as an exact fit converges.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isnan
from typing import Protocol, TypeVar

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dposv

from semialg.algebra.arrays import Floats

_PATIENCE = 3  # steps in a row that gain little; one that fails counts a third
_WELL_DAMPED = 1e-13  # of the trace of the normal matrix, which with less would lose the weak directions


class Linearized(Protocol):
    """A model at some values of its parameters. A step changes the residual by the Jacobian times it."""

    @property
    def residual(self) -> Floats: ...

    @property
    def jacobian(self) -> Floats: ...


State = TypeVar("State", bound=Linearized)


def levenberg_marquardt(
    start: State,
    moved: Callable[[State, Floats], State | None],
    steps: int,
    *,
    damping: float = 1.0,
    tolerance: float = 0.02,
    idle: float = 0.0,
    enough: float = 1e-24,
    is_curved: bool = False,
) -> State:
    """The best state of so many steps. `moved` may shorten a step, or refuse it with None.

    It ends when the squared residual is under `enough`, or falls by less than the share `tolerance` and by
    less than `idle`. If the valley `is_curved`, each step is corrected for the bend that it meets.
    """
    best, system, slow = start, _Damped(start), 0.0
    for _ in range(steps):
        size = system.size
        if not enough < size < np.inf or slow >= _PATIENCE:
            break
        step, least_gain = system.step(damping * size), max(tolerance * size / 10, idle)
        if system.gain(step) < least_gain and system.gain(system.step(0.0)) < least_gain:
            break
        trial = moved(best, step)
        if trial is not None and is_curved:
            correction = system.step(damping * size, trial.residual - best.residual - best.jacobian @ step)
            if correction @ correction < step @ step:
                trial = min(trial, moved(best, step + correction) or trial, key=_size)
        if trial is not None and _size(trial) < size and np.isfinite(trial.jacobian).all():
            slow = slow + 1 if size - _size(trial) < max(tolerance * size, idle) else 0
            best, system, damping = trial, _Damped(trial), damping / 4
        else:
            # Less damping than the curvature along the step would hardly shorten it.
            curvature = float(np.sum((best.jacobian @ step) ** 2) / (step @ step + 1e-300))
            damping, slow = max(6 * damping, curvature / size / 2), slow + 1 / 3
    return best


def _size(state: Linearized) -> float:
    size = float(state.residual @ state.residual)
    return inf if isnan(size) else size


class _Damped:
    """The damped Gauss-Newton steps from one state."""

    def __init__(self, state: Linearized) -> None:
        self.residual, self.jacobian = state.residual, state.jacobian
        self.normal = self.jacobian.T @ self.jacobian
        self.size = _size(state) if np.isfinite(self.normal).all() else np.inf

    def step(self, ridge: float, residual: Floats | None = None) -> Floats:
        residual, trace = self.residual if residual is None else residual, self.normal.trace()
        identity = np.eye(len(self.normal))
        if ridge > _WELL_DAMPED * trace:
            return -np.asarray(dposv(self.normal + ridge * identity, residual @ self.jacobian)[1])
        rows = np.vstack([self.jacobian, np.sqrt(ridge + 1e-19 * trace + 1e-300) * identity])
        turned, upper = scipy.linalg.qr_multiply(rows, np.pad(residual, (0, len(identity))))
        return -scipy.linalg.solve_triangular(upper, turned, check_finite=False)

    def gain(self, step: Floats) -> float:
        return self.size - float(np.sum((self.residual + self.jacobian @ step) ** 2))


@dataclass(frozen=True, eq=False)
class _AtArray:
    unknowns: Floats
    residual: Floats
    jacobian: Floats


def least_squares(
    linearized: Callable[[Floats], tuple[Floats, Floats]], start: Floats, steps: int
) -> tuple[Floats, Floats, Floats]:
    """The same for an array of unknowns of size about 1: the solution, its residual and its Jacobian."""

    def moved(state: _AtArray, step: Floats) -> _AtArray:
        unknowns = state.unknowns + shortened(step).reshape(start.shape)
        return _AtArray(unknowns, *linearized(unknowns))

    best = levenberg_marquardt(_AtArray(start, *linearized(start)), moved, steps, tolerance=0.01)
    return best.unknowns, best.residual, best.jacobian


def shortened(step: Floats) -> Floats:
    """A step that moves no unknown by more than a half."""
    return step / max(1, 2 * np.abs(step).max(initial=0))
