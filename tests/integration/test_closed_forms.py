"""Closed forms against quadrature along a parametrisation written by hand."""

import numpy as np
import pytest
import sympy as sp
from numpy import cos, cosh, pi, sin, sinh
from scipy.special import roots_legendre
from sympy import Eq, Rational

from semialg import Measure, Parametric
from semialg.algebra.exact import floats

x, y, z, w, s, t = sp.symbols("x y z w s t", real=True)
R2, R3 = x**2 + y**2, x**2 + y**2 + z**2
TORUS = (R3 + 3) ** 2 - 16 * R2


def between(value, low, high):
    return (value >= low) & (value <= high)


def patch(point, *ranges, intrinsic=True):
    """Gauss nodes and weights of a map on a box; derivatives by a complex step."""
    nodes, weights = roots_legendre([0, 150, 48, 24][len(ranges)])
    grid = np.meshgrid(*((a + b) / 2 + (b - a) / 2 * nodes for a, b in ranges))
    parameters = np.array([axis.ravel() for axis in grid])
    mass = np.prod(np.meshgrid(*((b - a) / 2 * weights for a, b in ranges)), axis=0).ravel()
    steps = 1e-30j * np.eye(len(ranges))[:, :, None]
    tangents = np.array([np.array(point(*(parameters + step))).imag * 1e30 for step in steps])
    volume = np.sqrt(np.linalg.det(np.einsum("ain,bin->nab", tangents, tangents)))
    return np.array(point(*parameters)).T, mass * (volume if intrinsic else 1)


def assert_agree(moments, patches, density=lambda *point: 1):
    points, weights = (np.concatenate(column) for column in zip(*patches, strict=True))
    weights = weights * density(*points.T)
    assert moments.method == "closed form"
    assert moments.noise < 1e-50
    for (power, exact), value in zip(moments.values.items(), floats(moments._sequence.values), strict=True):
        monomial = (points**power).prod(axis=1)
        expected = pytest.approx(monomial @ weights / weights.sum(), abs=1e-12 * max(1, abs(monomial).max()))
        assert value == expected
        assert not exact.has(sp.Float, sp.Integral)
        if power[0] == 2 and sum(power) <= 3:
            assert float(exact) == expected


def turned(radius, height, *ranges):
    def point(angle, *rest):
        return radius(*rest) * cos(angle), radius(*rest) * sin(angle), height(*rest)

    return [patch(point, (k * pi / 2, (k + 1) * pi / 2), *ranges) for k in range(4)]


def arc(low, high, center=0):
    return patch(lambda u: (center + cos(u), sin(u)), (low, high))


CASES = {
    "parabola": (Eq(y, x**2) & between(x, 0, 1), [patch(lambda u: (u, u**2), (0, 1))]),
    "hyperbola": (Eq(x * y, 1) & between(x, 0.5, 1), [patch(lambda u: (u, 1 / u), (0.5, 1))]),
    "both branches": (
        Eq(x**2 - 4 * y**2, 1) & between(y, 0, 1),
        [patch(lambda u, k=k: (k * cosh(u), sinh(u) / 2), (0, np.arcsinh(2))) for k in (1, -1)],
    ),
    "semicircle": (Eq(R2, 1) & (y >= 0), [arc(0, pi)]),
    "overlapping arcs": (Eq(R2, 1) & (y >= 0) | Eq(R2, 1) & (2 * x >= 1), [arc(-pi / 3, pi)]),
    "two circles": (Eq((R2 - 1) * (R2 - 2 * x), 0), [arc(0, 2 * pi), arc(0, 2 * pi, 1)]),
    "tilted ellipse": (
        Eq((x + y) ** 2 / 9 + (x - y - 1) ** 2, 1) & (2 * (x + y) <= 3),
        [
            patch(
                lambda u: ((3 * cos(u) + sin(u) + 1) / 2, (3 * cos(u) - sin(u) - 1) / 2), (pi / 3, 5 * pi / 3)
            )
        ],
    ),
    "ellipse in space": (
        Eq(R2, 1) & Eq(z, x + 1) & (y >= x),
        [patch(lambda u: (cos(u), sin(u), cos(u) + 1), (pi / 4, 5 * pi / 4))],
    ),
    "cubic": (Eq(y, x**3 - x) & between(x, -1, 0.5), [patch(lambda u: (u, u**3 - u), (-1, 0.5))]),
    "quintic": (Eq(y, x**5) & between(x, -0.5, 1), [patch(lambda u: (u, u**5), (-0.5, 1))]),
    "crossing lines": (
        Eq(y**2, 2 * x**2) & between(x, -1, 2),
        [patch(lambda u, k=k: (u, k * 2**0.5 * u), (-1, 2)) for k in (1, -1)],
    ),
    "triangle in space": (
        Eq(x + 2 * y + z, 2) & (x >= 0) & (y >= 0) & (z >= 0),
        [patch(lambda u, v: (2 * u, (1 - u) * v, 2 * (1 - u) * (1 - v)), (0, 1), (0, 1))],
    ),
    "overlapping boxes": (
        between(x, 0, 2) & between(y, 0, 1) | between(x, 0, 1) & between(y, 0, 2),
        [patch(lambda u, v: (u, v), *box) for box in ([(0, 2), (0, 1)], [(0, 1), (1, 2)])],
    ),
    "pyramid": (
        between(x, z - 1, 1 - z) & between(y, z - 1, 1 - z) & (z >= 0),
        [patch(lambda u, v, h: (u * (1 - h), v * (1 - h), h), (-1, 1), (-1, 1), (0, 1))],
    ),
    "part of an annulus": (
        (R2 <= 3) & ~(R2 < 1) & (y >= x),
        [patch(lambda r, u: (r * cos(u), r * sin(u)), (1, 3**0.5), (pi / 4, 5 * pi / 4))],
    ),
    "under a hyperbola": (
        between(x, 1, 2) & (y >= 0) & (x * y <= 1),
        [patch(lambda u, v: (u, v / u), (1, 2), (0, 1))],
    ),
    "cone": (
        Eq(z**2, R2) & (between(z, 0.5, 1) | between(z, -1, -0.5)),
        turned(lambda h: h, lambda h: h, (0.5, 1)) + turned(lambda h: h, lambda h: h, (-1, -0.5)),
    ),
    "cylinder": (Eq(R2, 1) & between(z, 0, 1), turned(lambda h: 1 + 0 * h, lambda h: h, (0, 1))),
    "paraboloid": (Eq(z, R2) & (z <= 1), turned(lambda r: r, lambda r: r**2, (0, 1))),
    "band of a torus": (Eq(TORUS, 0) & (2 * z >= 1), turned(lambda u: 2 + cos(u), sin, (pi / 6, 5 * pi / 6))),
    "half ball": (
        (R3 <= 1) & (z >= 0),
        turned(lambda r, u: r * cos(u), lambda r, u: r * sin(u), (0, 1), (0, pi / 2)),
    ),
    "tilted cap": (
        Eq(R3, 1) & (3 * x + 4 * z >= 1),
        [
            (points @ np.array([[0.8, 0, -0.6], [0, 1, 0], [0.6, 0, 0.8]]), weights)
            for points, weights in turned(cos, sin, (np.arcsin(0.2), pi / 2))
        ],
    ),
    "semicircle times segment": (
        Eq(R2, 1) & (y >= 0) & Eq(z, w) & between(z, -0.5, 0.5),
        [patch(lambda u, v: (cos(u), sin(u), v, v), (0, pi), (-0.5, 0.5))],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_family(name):
    region, patches = CASES[name]
    assert_agree(Measure(region, (x, y, z, w)[: patches[0][0].shape[1]]).moments(5), patches)


@pytest.mark.parametrize("name", ["parabola", "hyperbola", "part of an annulus"])
def test_polynomial_density(name):
    region, patches = CASES[name]
    moments = Measure(region, (x, y), 7 + sp.sqrt(2) * x * y - x).moments(3)
    assert_agree(moments, patches, lambda a, b: 7 + 2**0.5 * a * b - a)


def test_recurrences_keep_their_digits_at_a_high_degree():
    assert_agree(Measure(CASES["parabola"][0], (x, y)).moments(20), CASES["parabola"][1])


def test_known_values():
    assert Measure(CASES["semicircle"][0], (x, y)).moments(2)[0, 1] == 2 / sp.pi
    assert Measure(R3 + w**2 <= 1, (x, y, z, w)).moments(4)[2, 2, 0, 0] == Rational(1, 48)
    assert Measure(Eq(R2, 1) & Eq(x, y), (x, y)).moments(2)[1, 1] == Rational(1, 2)
    assert Measure(x**2 <= 2, (x,)).moments(2)[2] == Rational(2, 3)


def test_a_region_thinner_than_it_looks():
    assert Measure((x - 1) ** 2 + y**2 <= 0, (x, y)).moments(2)[2, 0] == 1
    assert_agree(
        Measure(Eq((R2 - 1) ** 2 + z**2, 0), (x, y, z)).moments(2),
        [patch(lambda u: (cos(u), sin(u), 0 * u), (0, 2 * pi))],
    )


def test_a_boundary_is_not_a_second_dimension():
    assert Measure((R2 < 1) | Eq(R2, 1), (x, y)).moments(2)[2, 0] == Rational(1, 4)


@pytest.mark.parametrize(
    ("point", "domain", "density"),
    [
        ((sp.cosh(t), sp.sinh(t)), {t: (-sp.acosh(2), sp.acosh(2))}, 1),
        ((sp.cos(t), sp.sin(3 * t), t), {t: (0, 3)}, 1 + t),
        ((sp.exp(-t / 2) * sp.cos(2 * sp.pi * t), sp.sqrt(2) * t), {t: (0, 1)}, 1),
        (((2 + sp.cos(s)) * sp.cos(t), sp.sin(s - t + 1)), {t: (0, sp.pi), s: (0, sp.pi / 2)}, 2 + sp.cos(s)),
    ],
)
def test_parametric(point, domain, density):
    ranges = [tuple(map(float, ends)) for ends in domain.values()]
    image, weight = sp.lambdify(list(domain), point), sp.lambdify(list(domain), density)
    parameters, weights = patch(lambda *u: u, *ranges, intrinsic=False)
    moments = Parametric(point, domain, (x, y, z)[: len(point)], density).moments(3)
    assert_agree(moments, [(np.array(image(*parameters.T)).T, weights * weight(*parameters.T))])
