"""The real points where lines meet a hypersurface."""

from typing import Any

import numpy as np

from semialg.algebra.arrays import Floats, Ints
from semialg.sampling.newton import System
from semialg.sampling.program import kernel


def cut_lines(system: System, bases: Floats, direction: Floats, span: Floats) -> tuple[Ints, Floats]:
    """The zeros of one equation on the lines base + t * direction, t within `span`, and the line of each."""
    found = np.full((len(bases), system.equations.degree), np.nan)
    bases = np.ascontiguousarray(bases)
    _cut(system.program.arrays, bases, np.array(direction), float(span[0]), float(span[1]), found)
    lines, places = np.nonzero(~np.isnan(found))
    return lines, bases[lines] + found[lines, places][:, None] * direction


@kernel
def _cut(program: Any, bases: Floats, direction: Floats, low: float, high: float, found: Floats) -> None:
    """Between two roots of its derivative a polynomial is monotone, so each level brackets the next."""
    parents, factors, starts, terms, weights = program
    degree = found.shape[1]
    orders = np.zeros(len(parents), dtype=np.int64)
    for j in range(1, len(parents)):
        orders[j] = orders[parents[j]] + 1
    table = np.zeros((len(parents), degree + 1))
    table[0, 0] = 1.0
    levels = np.zeros((degree + 1, degree + 1))  # row d: the derivative of degree d
    roots = np.empty((degree + 1, degree + 1))
    for line in range(len(bases)):
        for j in range(1, len(parents)):
            base, slope, carry = bases[line, factors[j]], direction[factors[j]], 0.0
            for k in range(orders[j] + 1):
                table[j, k] = table[parents[j], k] * base + carry
                carry = table[parents[j], k] * slope
        for k in range(degree + 1):
            total = 0.0
            for t in range(starts[0], starts[1]):
                total += weights[t] * table[terms[t], k]
            levels[degree, k] = total
        for d in range(degree - 1, 1, -1):
            for k in range(d + 1):
                levels[d, k] = (k + 1) * levels[d + 1, k + 1]

        count = 0
        discriminant = levels[2, 1] ** 2 - 4 * levels[2, 2] * levels[2, 0]
        if discriminant > 0:
            q = -0.5 * (levels[2, 1] + np.copysign(np.sqrt(discriminant), levels[2, 1]))
            first, second = q / levels[2, 2], levels[2, 0] / q
            for root in (min(first, second), max(first, second)):
                if low < root < high:
                    roots[2, count] = root
                    count += 1
        for d in range(3, degree + 1):
            brackets, count = count + 1, 0
            roots[d - 1, brackets - 1] = high
            left, at_left = low, _horner(levels, d, low)[0]
            for b in range(brackets):
                right = roots[d - 1, b]
                at_right = _horner(levels, d, right)[0]
                if (at_left < 0) != (at_right < 0):
                    roots[d, count] = _bracketed_root(levels, d, left, right, at_left < 0)
                    count += 1
                left, at_left = right, at_right
        for r in range(count):
            found[line, r] = roots[degree, r]


@kernel
def _horner(levels: Floats, d: int, t: float) -> tuple[float, float, float]:
    """The value, the slope and half the second derivative."""
    value, slope, bend = levels[d, d], 0.0, 0.0
    for k in range(d - 1, -1, -1):
        bend = bend * t + slope
        slope = slope * t + value
        value = value * t + levels[d, k]
    return value, slope, bend


@kernel
def _bracketed_root(levels: Floats, d: int, left: float, right: float, rising: bool) -> float:
    """Halley's method, with bisection when it leaves the bracket."""
    t = 0.5 * (left + right)
    for _ in range(100):
        value, slope, bend = _horner(levels, d, t)
        if (value < 0) == rising:
            left = t
        else:
            right = t
        step = value * slope / (slope * slope - value * bend)
        if abs(value * bend) < 1e-6 * slope * slope and abs(step) < 1e-6 * (1 + abs(t)):
            return t - step
        t = t - step if left < t - step < right else 0.5 * (left + right)
    return t
