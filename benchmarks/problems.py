"""Relaxations built with cvxpy as a user would, and their sets, which are known without the package."""

import warnings
from dataclasses import dataclass
from itertools import product

import cvxpy as cp
import numpy as np
import sympy as sp
from numpy import cos, pi, sin

import semialg as sa
from benchmarks.supports import Support, atom, circle, cone, curve, segment, sphere, surface, van_der_pol

x, y, z = sp.symbols("x y z", real=True)


class Relaxation:
    """Pseudo-moments up to twice the order, with a positive moment matrix and localising matrices."""

    def __init__(self, variables, order, inequalities):
        self.variables, self.order = variables, order
        self.index = {power: row for row, power in enumerate(self.powers(2 * order))}
        self.moments = cp.Variable(len(self.index))
        self.constraints = [self.localising(g) >> 0 for g in (sp.Integer(1), *inequalities)]

    def powers(self, degree):
        every = product(range(degree + 1), repeat=len(self.variables))
        return sorted((power for power in every if sum(power) <= degree), key=sum)

    def row(self, polynomial, shift=0):
        row = np.zeros(len(self.index))
        for power, coefficient in sp.Poly(polynomial, *self.variables).terms():
            row[self.index[tuple(np.add(power, shift))]] = float(coefficient)
        return row

    def mean(self, polynomial):
        return self.row(polynomial) @ self.moments

    def localising(self, g):
        g = sp.Poly(g, *self.variables)
        basis = self.powers(self.order - (g.total_degree() + 1) // 2)
        rows = np.array([self.row(g, np.add(a, b)) for a in basis for b in basis])
        return cp.reshape(rows @ self.moments, (len(basis),) * 2, order="C")

    def solved(self, objective, equalities, solver):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cp.Problem(cp.Minimize(self.mean(objective)), self.constraints + equalities).solve(solver=solver)
        return sa.Moments(dict(zip(self.index, self.moments.value.tolist(), strict=True)), self.variables)


@dataclass(frozen=True)
class Minimization:
    objective: sp.Expr
    inequalities: tuple
    pieces: tuple
    orders: tuple = (3, 4)

    @property
    def truth(self):
        return Support(self.pieces, (), 0)

    @property
    def within(self):
        return sp.And(*(g >= 0 for g in self.inequalities))

    def moments(self, order, solver):
        relaxation = Relaxation(self.truth.variables, order, self.inequalities)
        return relaxation.solved(self.objective, [relaxation.mean(1) == 1], solver)


@dataclass(frozen=True)
class Transport:
    """The cheapest plan from the uniform measure on [-1, 1] to its image under a rising map."""

    pieces: tuple
    orders: tuple = (4, 6)
    within = None
    truth = Minimization.truth

    def moments(self, order, solver):
        relaxation = Relaxation((x, y), order, (1 - x**2, 1 - y**2))
        nodes, weights = np.polynomial.legendre.leggauss(60)
        spans = [(piece, *piece.ranges[0]) for piece in self.pieces]
        points = np.vstack([piece.at([(a + b) / 2 + (b - a) / 2 * nodes]) for piece, a, b in spans])
        masses = np.concatenate([(b - a) / 4 * weights for _, a, b in spans])
        marginals = [
            relaxation.mean(v**k) == masses @ points[:, axis] ** k
            for axis, v in enumerate((x, y))
            for k in range(axis, 2 * order + 1)
        ]
        return relaxation.solved((x - y) ** 2, marginals, solver)


@dataclass(frozen=True)
class Invariant:
    """The invariant measure of a vector field that is farthest from the origin on average."""

    field: tuple
    pieces: tuple
    orders: tuple = (6, 7)
    within = None
    truth = Minimization.truth

    def moments(self, order, solver):
        relaxation = Relaxation((x, y), order, (2 - x**2 - y**2,))
        tests = (x**i * y**j for i, j in relaxation.powers(2 * order - 2)[1:])
        flow = [relaxation.mean(p.diff(x) * self.field[0] + p.diff(y) * self.field[1]) == 0 for p in tests]
        return relaxation.solved(-(x**2) - y**2, [relaxation.mean(1) == 1, *flow], solver)


R2, R3 = x**2 + y**2, x**2 + y**2 + z**2
PROBLEMS = {
    "arc of a circle": Minimization((R2 - 1) ** 2, (y, 2 - R2), (circle(high=pi),)),
    "arc of a parabola": Minimization((y - x**2) ** 2, (2 - R2,), (curve(lambda t: (t, t * t), -1, 1),)),
    "ellipse": Minimization((x**2 + 4 * y**2 - 1) ** 2, (4 - R2,), (curve(lambda t: (cos(t), sin(t) / 2)),)),
    "segment": Minimization((x - 2 * y) ** 2, (1 - x**2, 1 - y**2), (segment((-1, -0.5), (1, 0.5)),), (2, 4)),
    "two arcs": Minimization(
        (R2 - 1) ** 2,
        (x**2 - sp.Rational(1, 4), 2 - R2),
        (circle(low=-pi / 3, high=pi / 3), circle(low=2 * pi / 3, high=4 * pi / 3)),
    ),
    "cross": Minimization((x * y) ** 2, (1 - R2,), (segment((-1, 0), (1, 0)), segment((0, -1), (0, 1)))),
    "segment and a point": Minimization(
        y**2 * (x**2 + (y - 1) ** 2), (1 - x**2, 4 - y**2), (segment((-1, 0), (1, 0)), atom(0, 1))
    ),
    "four points": Minimization(
        (x**2 - 1) ** 2 + (y**2 - 4) ** 2, (9 - R2,), tuple(atom(a, b) for a in (-1, 1) for b in (-2, 2))
    ),
    "twisted cubic": Minimization(
        (y - x**2) ** 2 + (z - x * y) ** 2,
        (1 - x**2, 4 - R3),
        (curve(lambda t: (t, t * t, t**3), -1, 1),),
        (3,),
    ),
    "cap": Minimization(
        (R3 - 1) ** 2, (2 * z - 1, 2 - R3), (surface(sphere, (0, 2 * pi), (0, pi / 3)),), (3,)
    ),
    "cone": Minimization((R2 - z**2) ** 2, (z, 2 - R3), (surface(cone, (0, 2 * pi), (0, 1)),), (3,)),
    "transport, smooth": Transport((curve(lambda t: (t, (t + t**3) / 2), -1, 1),)),
    "transport, with a jump": Transport(
        (curve(lambda t: (t, t / 2 - 0.4), -1, 0.2), curve(lambda t: (t, t / 2 + 0.5), 0.2, 1))
    ),
    "Van der Pol": Invariant((y, (1 - sp.Rational(25, 4) * x**2) * y / 2 - x), (curve(van_der_pol(0.5)),)),
}
