"""Supports given by explicit parametrisations, whose moments come from Gauss quadrature alone."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from numpy import cos, cosh, pi, sin, sinh, sqrt

from semialg.algebra import monomials
from semialg.algebra.exact import rationals
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence

TURN = (0, 2 * pi)


@dataclass(frozen=True)
class Part:
    """`weight` times volume on the image of a box; with `pushed`, times the image of the box's volume."""

    point: object
    box: tuple
    weight: float = 1.0
    pushed: bool = False

    def at(self, parameters):
        return np.stack(
            np.broadcast_arrays(*self.point(*parameters.T), parameters[:, :1].sum(axis=1))[:-1], 1
        )

    def grid(self, nodes):
        axes = [low + (high - low) * (nodes + 1) / 2 for low, high in self.box]
        return np.array(list(product(*axes))).reshape(len(nodes) ** len(axes), len(axes))

    def quadrature(self):
        k = len(self.box)
        nodes, weights = np.polynomial.legendre.leggauss((1, 200, 60, 26)[k])
        parameters = self.grid(nodes)
        mass = self.weight * np.prod(list(product(*(weights * (b - a) / 2 for a, b in self.box))), axis=1)
        if k and not self.pushed:
            slopes = np.stack([self.at(parameters + 1e-30j * axis).imag * 1e30 for axis in np.eye(k)], axis=1)
            mass = mass * sqrt(np.linalg.det(slopes @ slopes.mT))
        return self.at(parameters), mass

    def outline(self):
        return self.at(self.grid(np.linspace(-1, 1, (1, 6000, 220, 40)[len(self.box)])))


def moments(parts, degree, density=None, motion=lambda points: points, noise=0.0, seed=0):
    """`density` is a function of the coordinates before the motion."""
    points, mass = map(np.concatenate, zip(*(part.quadrature() for part in parts), strict=True))
    return cloud_moments(motion(points), mass * (density(*points.T) if density else 1), degree, noise, seed)


def cloud_moments(points, mass, degree, noise=0.0, seed=0):
    mass = mass / mass.sum()
    frame = Frame.of(mass @ points, np.abs(points - mass @ points).max())
    table = monomials.evaluate(monomials.exponents(points.shape[1], degree), frame.to_local(points))
    errors = noise + 2e-15 * (mass @ np.abs(table)) + 1e-17
    values = (table.T * mass).sum(axis=1) + noise * np.random.default_rng(seed).normal(size=len(errors))
    values[0] = 1
    return MomentSequence(rationals(values), degree, frame, errors, 0 * errors)


def random_motion(n, seed):
    rng = np.random.default_rng(seed)
    turn, shift, scale = (
        np.linalg.qr(rng.normal(size=(n, n)))[0],
        rng.normal(size=n),
        10 ** rng.uniform(-2, 2),
    )
    return lambda points: scale * (points @ turn + 2 * shift)


def arc(start, stop, centre=(0, 0), radius=1.0, weight=1.0):
    return Part(
        lambda t: (centre[0] + radius * cos(t), centre[1] + radius * sin(t)), ((start, stop),), weight
    )


def segment(a, b, weight=1.0):
    return Part(lambda t: [p + t * (q - p) for p, q in zip(a, b, strict=True)], ((0, 1),), weight)


def path(*corners):
    return [segment(a, b) for a, b in pairwise(corners)]


def atom(point, weight):
    return Part(lambda: point, (), weight)


def triangle(a, b, c):
    def point(s, t):
        return [p + s * (q - p) + s * t * (r - q) for p, q, r in zip(a, b, c, strict=True)]

    return Part(point, ((0, 1), (0, 1)))


def rectangle(x, y):
    return Part(lambda s, t: (s, t), (x, y))


def ring(radii, angles=TURN, centre=(0, 0)):
    return Part(lambda r, t: (centre[0] + r * cos(t), centre[1] + r * sin(t)), (radii, angles))


def sphere(polar=(0, pi), angles=TURN, axes=(1, 1, 1), centre=0.0, weight=1.0):
    def point(s, t):
        return centre + axes[0] * sin(s) * cos(t), axes[1] * sin(s) * sin(t), axes[2] * cos(s)

    return Part(point, (polar, angles), weight)


def cone(heights, angles=TURN):
    return Part(lambda z, t: (z * cos(t), z * sin(t), z), (heights, angles))


def cylinder(heights, angles=TURN):
    return Part(lambda z, t: (cos(t), sin(t), z), (heights, angles))


def torus(tube=TURN, angles=TURN):
    return Part(
        lambda s, t: ((1 + 0.4 * cos(s)) * cos(t), (1 + 0.4 * cos(s)) * sin(t), 0.4 * sin(s)), (tube, angles)
    )


def rotation(a, b, c):
    """Euler angles."""
    return (
        *(
            cos(a) * cos(b) * cos(c) - sin(a) * sin(c),
            -cos(a) * cos(b) * sin(c) - sin(a) * cos(c),
            cos(a) * sin(b),
        ),
        *(
            sin(a) * cos(b) * cos(c) + cos(a) * sin(c),
            cos(a) * cos(c) - sin(a) * cos(b) * sin(c),
            sin(a) * sin(b),
        ),
        *(-sin(b) * cos(c), sin(b) * sin(c), cos(b)),
    )


def _lemniscate(t):
    return cos(t) / (1 + sin(t) ** 2), sin(t) * cos(t) / (1 + sin(t) ** 2)


def _oval(t):
    x = (cos(t) - 1) / 2
    return x, sin(t) / 2 * sqrt(1 - x)


def _veronese(s, t):
    x, y, z = sin(s) * cos(t), sin(s) * sin(t), cos(s)
    return x * x, y * y, x * y, x * z, y * z


# Name: (parts, a degree d at which the even measure can be refined).
CURVES = {
    "semicircle": ([arc(0, pi)], 2),
    "short arc": ([arc(0.2, 0.6)], 2),
    "nearly closed": ([arc(0.05, 2 * pi - 0.05)], 2),
    "circle": ([arc(*TURN)], 2),
    "two arcs": ([arc(0, 1.5), arc(2.5, 4.5)], 3),
    "three arcs": ([arc(0, 1), arc(1.5, 3), arc(4, 5.5)], 4),
    "ellipse": ([Part(lambda t: (2 * cos(t), 0.5 * sin(t)), (TURN,))], 2),
    "parabola": ([Part(lambda t: (t, t * t), ((0, 1),))], 2),
    "hyperbola": ([Part(lambda t: (t, 1 / t), ((0.5, 1),))], 2),
    "hyperbola 2": ([Part(lambda t: (cosh(t), sinh(t)), ((-np.arccosh(2), np.arccosh(2)),), pushed=True)], 2),
    "both branches": ([Part(lambda t: (t, 1 / t), (box,)) for box in ((0.5, 2), (-1.5, -0.7))], 3),
    "segment": ([segment((-0.5, -0.5), (0.5, 0.5))], 2),
    "arcsine": ([Part(lambda t: (cos(t), cos(t)), ((0, pi),), pushed=True)], 2),
    "squared": ([Part(lambda t: (t * t,), ((0, 1),), pushed=True)], 3),
    "interval": ([segment((0,), (1,))], 2),
    "two intervals": ([segment((0,), (1,)), segment((1.5,), (2,))], 4),
    "twisted cubic": ([Part(lambda t: (t, t * t, t**3), ((-1, 1),), pushed=True)], 2),
    "twisted cubic by length": ([Part(lambda t: (t, t * t, t**3), ((-0.5, 1),))], 2),
    "viviani": ([Part(lambda t: (cos(t) ** 2, cos(t) * sin(t), sin(t)), (TURN,))], 2),
    "oval": ([Part(_oval, (TURN,))], 3),
    "lemniscate": ([Part(_lemniscate, (TURN,))], 4),
    "one lobe": ([Part(_lemniscate, ((-pi / 2, pi / 2),))], 4),
    "nodal cubic": ([Part(lambda t: (t * t - 1, t**3 - t), ((-1.3, 1.2),))], 3),
    "cusp": ([Part(lambda t: (t * t, t**3), (box,)) for box in ((-1, 0), (0, 0.8))], 3),
    "half a cusp": ([Part(lambda t: (t * t, t**3), ((0, 1),))], 3),
    "cardioid": ([Part(lambda t: ((1 - cos(t)) * cos(t), (1 - cos(t)) * sin(t)), (TURN,))], 4),
    "cross": ([segment((-1, 0), (1, 0)), segment((0, -0.5), (0, 1), 3)], 3),
    "tee": ([segment((-1, 0), (1, 0)), segment((0, 0), (0, 1))], 3),
    "ell": (path((1, 0), (0, 0), (0, 2)), 2),
    "triangle edges": (path((0, 0), (1, 0), (0.3, 1), (0, 0)), 3),
    "square edges": (path((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)), 4),
    "two circles": ([arc(*TURN), arc(*TURN, (1, 0.3), 0.7, 2.0)], 4),
    "tangent circles": ([arc(*TURN), arc(*TURN, (1.5, 0), 0.5)], 4),
    "letter d": ([arc(0, pi), segment((-1, 0), (1, 0))], 3),
    "arc and atom": ([arc(0, 4), atom((0.2, 0.1), 1.0)], 3),
}
SURFACES = {
    "cylinder": ([cylinder((0, 1))], 2),
    "cone": ([cone((0.5, 1)), cone((-1, -0.5))], 6),
    "cone with apex": ([cone((0, 1))], 3),
    "half cylinder": ([cylinder((0, 2), (0, pi))], 3),
    "sphere": ([sphere()], 2),
    "ellipsoid": ([sphere(axes=(1.5, 1, 0.6))], 2),
    "hemisphere": ([sphere((0, pi / 2))], 2),
    "cap": ([sphere((0, 0.5))], 2),
    "holed sphere": ([sphere((0.25, pi))], 3),
    "two caps": ([sphere((0, 0.8)), sphere((2, pi))], 3),
    "octant": ([sphere((0, pi / 2), (0, pi / 2))], 3),
    "spherical patch": ([sphere((0.6, 1.8), (0, 1.5))], 3),
    "saddle": ([Part(lambda s, t: (s, t, s * t), ((-1, 1), (-1, 1)))], 3),
    "bowl": ([Part(lambda r, t: (r * cos(t), r * sin(t), r * r), ((0, 1), TURN))], 3),
    "torus": ([torus()], 4),
    "half torus": ([torus(angles=(0, pi))], 4),
    "two spheres": ([sphere(), sphere(centre=2.5, axes=(0.6,) * 3, weight=2)], 4),
    "disc": ([ring((0, 1))], 2),
    "half disc": ([ring((0, 1), (0, pi))], 3),
    "annulus": ([ring((0.5, 1))], 4),
    "sector": ([ring((0.5, 1), (0, 2))], 4),
    "two discs": ([ring((0, 1)), ring((0, 0.6), centre=(2.2, 0))], 4),
    "triangle": ([triangle((0, 0), (1, 0), (0, 1))], 3),
    "square": ([rectangle((-1, 1), (-1, 1))], 3),
    "strip": ([rectangle((-1, 1), (-0.1, 0.1))], 3),
    "pentagon": (
        [triangle((0, 0), *((cos(t), sin(t)) for t in pair)) for pair in pairwise(np.linspace(*TURN, 6))],
        4,
    ),
    "triangle in space": ([triangle((1, 0, 0), (0, 1, 0), (0, 0, 1))], 3),
    "fold": (
        [Part(lambda s, t: (s, t, 0), ((0, 1), (0, 1))), Part(lambda s, t: (0, t, s), ((0, 1), (0, 1)))],
        4,
    ),
    "sphere and stem": ([sphere(), segment((0, 0, 1), (0, 0, 2), 3.0)], 3),
    "cap and atom": ([sphere((0, 1.2)), atom((0, 0, 0), 1.0)], 3),
    "veronese": ([Part(_veronese, ((0, pi / 2), TURN))], 2),
    "flat torus": ([Part(lambda s, t: (cos(s), sin(s), cos(t), sin(t)), (TURN, TURN))], 2),
}
SOLIDS = {
    "ball": (
        [
            Part(
                lambda r, s, t: (r * sin(s) * cos(t), r * sin(s) * sin(t), r * cos(s)),
                ((0, 1), (0, pi), TURN),
            )
        ],
        3,
    ),
    "cube": ([Part(lambda r, s, t: (r, s, t), ((0, 1),) * 3)], 3),
    "tetrahedron": ([Part(lambda r, s, t: (r, r * s, r * s * t), ((0, 1),) * 3)], 3),
    "3-sphere": (
        [
            Part(
                lambda r, s, t: (cos(r) * cos(s), cos(r) * sin(s), sin(r) * cos(t), sin(r) * sin(t)),
                ((0, pi / 2), TURN, TURN),
            )
        ],
        2,
    ),
    "rotations": ([Part(rotation, (TURN, (0, pi), TURN))], 2),
}
DENSITIES = {
    "even": None,
    "exponential": lambda x, *rest: np.exp(x + sum(rest[:1])),
    "linear": lambda x, *rest: 2.5 + x,
    "reciprocal": lambda x, *rest: 1 / (2.5 + x),
    "wavy": lambda x, *rest: 2 + sin(3 * x),
    "gaussian": lambda x, *rest: np.exp(-((x - 0.3) ** 2) - sum(y * y for y in rest) / 2),
}
