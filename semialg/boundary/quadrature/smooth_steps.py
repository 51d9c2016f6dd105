"""Smooth steps that stand for a wall's sharp one in a lattice sum."""

from functools import cache
from math import factorial

import numpy as np
from numpy.polynomial.hermite_e import herme2poly
from numpy.polynomial.polynomial import polyval
from scipy.special import ndtr

from semialg.algebra.arrays import Floats


@cache
def _step_polynomials(order: int) -> tuple[Floats, Floats]:
    """Factors on the bell curve, for the step's departure from the normal distribution and for its slope."""
    slope = np.zeros(order - 1)
    slope[::2] = [(-0.5) ** j / factorial(j) for j in range(order // 2)]
    return herme2poly(-slope[1:])[1::2].astype(float), herme2poly(slope)[::2].astype(float)


def smooth_step(depth: Floats, order: int) -> tuple[Floats, Floats]:
    """A smooth step and its slope, whose moments below the order vanish, so that the step moves no mass."""
    value, slope = (depth > 0).astype(float), np.zeros_like(depth)
    near = np.flatnonzero(np.abs(depth) < 7)
    t, (odd, even) = depth[near], _step_polynomials(order)
    square = t * t
    bell = np.exp(-square / 2) / np.sqrt(2 * np.pi)
    value[near] = ndtr(t) + bell * t * polyval(square, odd)
    slope[near] = bell * polyval(square, even)
    return value, slope
