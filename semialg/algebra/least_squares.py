"""Nonlinear least squares in an array of unknowns."""

from collections.abc import Callable

import numpy as np

from semialg.algebra.arrays import Floats


def least_squares(
    linearized: Callable[[Floats], tuple[Floats, Floats]], start: Floats, steps: int
) -> tuple[Floats, Floats, Floats]:
    """Levenberg-Marquardt: the solution, its residual and its Jacobian."""
    best, (residual, jacobian), damping, slow = start, linearized(start), 1.0, 0
    for _ in range(steps):
        size = residual @ residual
        normal = jacobian.T @ jacobian
        normal += (damping * size + 1e-15 * normal.trace()) * np.eye(len(normal))
        step = np.linalg.solve(normal, residual @ jacobian).reshape(best.shape)
        trial = best - step / max(1, 2 * np.abs(step).max())
        found = linearized(trial)
        if (ratio := found[0] @ found[0] / size) < 1:
            best, (residual, jacobian), damping = trial, found, damping / 3
            slow = slow + 1 if ratio > 0.98 else 0
        else:
            damping *= 6
        if slow > 4 or damping > 1e8 or size < 1e-24:
            break
    return best, residual, jacobian
