"""A first guess, from the coefficients alone, at where a problem lives and how large it is."""

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame
from semialg.optimization.problem import ExactProblem, ScaledProblem

# Axes whose units differ by less than this share one scale.
ANISOTROPY = 8.0
# A frame this many times wider than another shows other minimizers, and blunts the bound.
WIDER = 5
# The search for minimizers reaches at most this many times the frame's size.
MAX_HORIZON = 1e5
# Lower terms that cancel leave rounding, which must not pass for a size.
CANCELLED = 1e-7


def natural_frame(original: ExactProblem) -> Frame:
    """A frame that moves and scales with the problem, at the size of its objective if that has one."""
    frame = Frame.of(np.zeros(original.n), _units(original))
    center = frame.to_user(_middle(original.scaled(frame)))
    sizes = radii(original.scaled(Frame.of(center, frame.scale)))
    sizes[sizes < 1e-12 * np.abs(center / frame.scale).max()] = 0
    known = sizes[sizes > CANCELLED * sizes.max()]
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
        parts[:top] *= parts[:top] > 30 * problem.row_errors[index]
        if top and parts[top] > 0:
            found[index] = np.max((parts[:top] / parts[top]) ** (1 / (top - np.arange(top))))
    return found


def _units(original: ExactProblem) -> Floats:
    """The axis scales that level the coefficients of each row, if they differ much."""
    powers = monomials.exponents(original.n, original.degree)
    sizes = np.abs(floats(original.rows))
    sizes[0, 0] = 0
    slopes, logs = [np.zeros((1, original.n))], [np.zeros(1)]
    for row in sizes:
        used = np.flatnonzero(row)
        if len(used) > 1:
            slopes.append(powers[used] - powers[used].mean(axis=0))
            logs.append(np.log(row[used]).mean() - np.log(row[used]))
    fitted = np.linalg.lstsq(np.vstack(slopes), np.concatenate(logs))[0]
    if np.ptp(fitted) < 2 * np.log(ANISOTROPY):
        return np.ones(original.n)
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
