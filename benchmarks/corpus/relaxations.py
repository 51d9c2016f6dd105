"""Random minimization problems with known minimizers, and the forms in which their relaxations arrive."""

from itertools import product
from math import comb

import numpy as np
import sympy as sp
from numpy import cos, pi, sin
from scipy.linalg import null_space

import semialg as sa
from benchmarks.corpus.families import TURN, atoms_at, by_name, spread_points
from benchmarks.corpus.forms import Input
from benchmarks.problems import Minimization, x, y, z
from benchmarks.supports import atom, circle, curve, segment, sphere, surface


def decimal(rng, low, high):
    return sp.Rational(round(100 * rng.uniform(low, high)), 100)


def segment_in_a_box(rng):
    """With linear constraints alone nothing holds the top moments down."""
    slope, height, reach = decimal(rng, -1, 1), decimal(rng, -0.3, 0.3), decimal(rng, 0.4, 1.2)
    ends = [(float(t), float(slope * t + height)) for t in (-reach, reach)]
    walls = (reach - x, reach + x, 2 - y, 2 + y)
    return Minimization((y - slope * x - height) ** 2, walls, (segment(*ends),), (2, 3))


def arc_over_a_line(rng):
    a, b, level = decimal(rng, 0.7, 1.3), decimal(rng, 0.6, 1), decimal(rng, -0.5, 0.3)
    start = np.arcsin(float(level))
    arc = curve(lambda t: (float(a) * cos(t), float(b) * sin(t)), start, pi - start)
    return Minimization((x**2 / a**2 + y**2 / b**2 - 1) ** 2, (y - level * b, b - y), (arc,), (2, 3, 4))


def active_ball(rng):
    """Two circles, of which the outer is where the constraint is active."""
    inner = decimal(rng, 0.4, 0.7)
    squared = x**2 + y**2
    circles = (circle(), circle(r=float(inner)))
    return Minimization((1 - squared) * (squared - inner**2) ** 2, (1 - squared,), circles, (4, 5))


def points_on_a_parabola(rng):
    a, b, c = (decimal(rng, -0.6, 0.6) for _ in range(3))
    roots = [sp.Rational(str(r)) for r in spread_points(rng, rng.integers(2, 5), 1, 0.45)[:, 0]]
    graph = a * x**2 + b * x + c
    objective = sp.prod((x - r) ** 2 for r in roots) + (y - graph) ** 2
    pieces = tuple(atom(float(r), float(graph.subs(x, r))) for r in roots)
    return Minimization(objective, (4 - x**2 - y**2,), pieces, (len(roots) + 1, len(roots) + 2))


def scattered_points(rng):
    """Up to 10 points in up to 6 variables: the zeros of a sum of squares of the polynomials through them."""
    n = rng.integers(2, 7)
    count = rng.integers(2, min(10, comb(n + 2, 2) - n - 1, 2 * n + 2) + 1)
    points = spread_points(rng, count, n, 0.5)
    support = atoms_at(rng, points)
    powers = np.array([e for e in product(range(3), repeat=n) if sum(e) <= 2])
    terms = [sp.prod(v**k for v, k in zip(support.variables, e.tolist(), strict=True)) for e in powers]
    kernel = null_space(np.prod(points[:, None] ** powers, axis=2))
    gram = kernel @ kernel.T
    objective = sp.Add(*(gram[i, j] * p * q for i, p in enumerate(terms) for j, q in enumerate(terms)))
    ball = int(n) + 1 - sum(v**2 for v in support.variables)
    return Minimization(objective, (ball,), support.pieces, (2,) if count <= n + 1 and n > 4 else (3,))


def plane_section(rng):
    slope, height = decimal(rng, 0.2, 0.9), decimal(rng, -0.5, 0.5)
    ellipse = curve(lambda t: (cos(t), sin(t), float(slope) * cos(t) + float(height)))
    objective = (x**2 + y**2 - 1) ** 2 + (z - slope * x - height) ** 2
    return Minimization(objective, (3 - z, 3 + z), (ellipse,), (2, 3))


def band_of_a_sphere(rng):
    low, high = decimal(rng, -0.7, -0.1), decimal(rng, 0.3, 0.8)
    band = surface(sphere, TURN, (np.arccos(float(high)), np.arccos(float(low))))
    return Minimization((x**2 + y**2 + z**2 - 1) ** 2, (z - low, high - z), (band,), (3,))


def arc_of_a_cubic(rng):
    bend, low, high = decimal(rng, 0.3, 0.9), decimal(rng, -1.2, -0.8), decimal(rng, 0.8, 1.2)
    arc = curve(lambda t: (t, t**3 - float(bend) * t), float(low), float(high))
    return Minimization((y - x**3 + bend * x) ** 2, (x - low, high - x, 4 - y**2), (arc,), (4,))


def wedge(rng):
    left, right = decimal(rng, -1.2, -0.3), decimal(rng, 0.3, 1.2)
    sides = (segment((0, 0), (float(left), 1)), segment((0, 0), (float(right), 1)))
    return Minimization(((x - left * y) * (x - right * y)) ** 2, (y, 1 - y), sides, (3, 4))


def solved(problem, rng, solver, is_within=False):
    options = {"within": problem.within} if is_within else {}
    return Input(problem.truth, problem.moments(int(rng.choice(problem.orders)), solver), options)


def stated(problem, rng):
    constraints = [g >= 0 for g in problem.inequalities]
    return Input(problem.truth, sa.Minimizers(problem.objective, constraints, problem.truth.variables))


TUNED = by_name(
    segment_in_a_box, arc_over_a_line, active_ball, points_on_a_parabola, scattered_points, plane_section
)
HELD_OUT = by_name(band_of_a_sphere, arc_of_a_cubic, wedge)
FORMS = {
    "interior point": lambda problem, rng: solved(problem, rng, "CLARABEL"),
    "interior point, within": lambda problem, rng: solved(problem, rng, "CLARABEL", True),
    "first order": lambda problem, rng: solved(problem, rng, "SCS"),
    "problem": stated,
}
