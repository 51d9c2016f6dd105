"""Smooth steps that stand for a wall's sharp one in a lattice sum."""

from functools import cache
from math import factorial

import numpy as np
from numpy.polynomial.hermite_e import hermeval
from scipy.special import ndtr

from semialg.algebra.arrays import Floats

_REACH, _ENTRIES_PER_UNIT = 7, 2048  # the step is flat to 1e-8 beyond, and as close to linear between entries


@cache
def _table(order: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The step and its slope, and their rises to the next entry. The slope is a bell times a polynomial."""
    series = np.zeros(order - 1)
    series[::2] = [(-0.5) ** j / factorial(j) for j in range(order // 2)]
    t = np.linspace(-_REACH, _REACH, 2 * _REACH * _ENTRIES_PER_UNIT + 1)
    bell = np.exp(-t * t / 2) / np.sqrt(2 * np.pi)
    value, slope = ndtr(t) - bell * hermeval(t, series[1:]), bell * hermeval(t, series)
    value[[0, -1]], slope[[0, -1]] = (0, 1), 0
    return value, slope, np.diff(value, append=1), np.diff(slope, append=0)


def smooth_step(depth: Floats, order: int) -> tuple[Floats, Floats]:
    """A smooth step and its slope, whose moments below the order vanish, so that the step moves no mass."""
    value, slope, value_rise, slope_rise = _table(order)
    place = (np.fmin(np.fmax(depth, -_REACH), _REACH) + _REACH) * _ENTRIES_PER_UNIT
    entry = place.astype(np.intp)
    place -= entry
    return value[entry] + place * value_rise[entry], slope[entry] + place * slope_rise[entry]
