"""A first guess, from the coefficients alone, at where a problem lives and how large it is."""

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame
from semialg.optimization.problem import ExactProblem, ScaledProblem

# Axes whose units differ by less than this share one scale.
ANISOTROPY = 8.0
_NEGLIGIBLE = 1e-7


def natural_frame(program: ExactProblem) -> Frame:
    """A frame that moves and scales with the problem, at the size of its objective if that has one."""
    frame = Frame.of(np.zeros(program.n), _units(program))
    center = frame.to_user(_middle(program.scaled(frame)))
    sizes = radii(program.scaled(Frame.of(center, frame.scale)))
    sizes[sizes < 1e-12 * np.abs(center / frame.scale).max()] = 0
    known = sizes[sizes > _NEGLIGIBLE * sizes.max()]
    size = 1.0 if not len(known) else known[0] if known[0] == sizes[0] else np.median(known)
    return tidy_frame(center, size * np.array(frame.scale))


def tidy_frame(center: Floats, scale: Floats) -> Frame:
    """Nearly this frame, in short binary fractions: exact arithmetic stays cheap and zeros stay zero."""
    step = 2.0 ** (np.floor(np.log2(scale)) - 3)
    return Frame.of(np.round(center / step) * step + 0.0, np.ceil(scale / step - 1e-6) * step)


def radii(problem: ScaledProblem) -> Floats:
    """For each row, the distance from the centre past which its leading terms dominate."""
    degrees = monomials.exponents(problem.n, problem.degree).sum(axis=1)
    found = np.zeros(len(problem.rows))
    for index, (row, top) in enumerate(zip(problem.rows, problem.degrees.tolist(), strict=True)):
        parts = np.sqrt(np.bincount(degrees, row**2))
        parts[:top] *= parts[:top] > 30 * problem.blur[index]
        if top and parts[top] > 0:
            found[index] = np.max((parts[:top] / parts[top]) ** (1 / (top - np.arange(top))))
    return found


def _units(program: ExactProblem) -> Floats:
    """The axis scales that level the coefficients of each row, if they differ much."""
    powers = monomials.exponents(program.n, program.degree)
    sizes = np.abs(floats(program.rows))
    sizes[0, 0] = 0
    slopes, logs = [np.zeros((1, program.n))], [np.zeros(1)]
    for row in sizes:
        used = np.flatnonzero(row)
        if len(used) > 1:
            slopes.append(powers[used] - powers[used].mean(axis=0))
            logs.append(np.log(row[used]).mean() - np.log(row[used]))
    fitted = np.linalg.lstsq(np.vstack(slopes), np.concatenate(logs))[0]
    if np.ptp(fitted) < 2 * np.log(ANISOTROPY):
        return np.ones(program.n)
    return np.exp(fitted - fitted.mean())


def _middle(problem: ScaledProblem) -> Floats:
    """The shift that best removes the terms just below each row's leading ones, as in completing a square."""
    n = problem.n
    slopes, levels = [np.zeros((1, n))], [np.zeros(1)]
    for index, (row, top) in enumerate(zip(problem.rows, problem.degrees.tolist(), strict=True)):
        if top > (index == 0):
            below = np.arange(monomials.count(n, top - 2), monomials.count(n, top - 1))
            powers = monomials.exponents(n, top - 1)[below]
            slope = row[monomials.position(powers[:, None] + np.eye(n, dtype=np.int64))] * (powers + 1)
            size = np.linalg.norm(slope) or 1.0
            slopes.append(slope / size)
            levels.append(-row[below] / size)
    return np.linalg.lstsq(np.vstack(slopes), np.concatenate(levels), rcond=1e-6)[0]
