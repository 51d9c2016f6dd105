"""Regions without a closed form, against parametrisations written by hand, also after rigid motions."""

from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, pi, sin
from scipy.special import roots_legendre
from scipy.stats import special_ortho_group
from sympy import Eq

from semialg import Measure, Parametric, SemialgError
from semialg.algebra import monomials
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame
from semialg.integration.geometry import exact_polynomials
from semialg.integration.numerical.fibre_roots import Fibres

x, y, z, w, s, t = sp.symbols("x y z w s t", real=True)
R2, R3 = x**2 + y**2, x**2 + y**2 + z**2
DEGREE = 6


def rule(point, *ranges):
    """Nodes and intrinsic weights of a sympy map of t and s."""
    parameters = (t, s, w)[: len(ranges)]
    nodes, weights = roots_legendre([0, 300, 70, 30][len(ranges)])
    grid = [axis.ravel() for axis in np.meshgrid(*(a + (b - a) * (nodes + 1) / 2 for a, b in ranges))]
    mass = np.prod(np.meshgrid(*((b - a) * weights for a, b in ranges)), axis=0).ravel()

    def values(expressions):
        return np.array(np.broadcast_arrays(*sp.lambdify(parameters, expressions)(*grid), mass)[:-1]).T

    jacobian = np.stack([values([sp.diff(c, u) for c in point]) for u in parameters], axis=1)
    return values(list(point)), mass * np.sqrt(np.linalg.det(jacobian @ jacobian.transpose(0, 2, 1)))


def local_error(moments, points, weights, frame):
    """The error of the moments in a frame, and the error that they declare there."""
    sequence = moments._sequence.in_frame(frame)
    table = monomials.evaluate(monomials.exponents(frame.n, moments.degree), points)
    return np.abs(floats(sequence.values) - weights @ table / weights.sum()), sequence.noise + sequence.bias


C, S = sp.cos, sp.sin
CASES = {
    "oval": (
        Eq(y**2, x**3 - x) & (x <= 0),
        (-(S(t) ** 2), S(t) * C(t) * sp.sqrt(1 + S(t) ** 2)),
        [(0, pi)],
    ),
    "lemniscate": (
        Eq(R2**2, x**2 - y**2),
        (C(t) / (1 + S(t) ** 2), S(t) * C(t) / (1 + S(t) ** 2)),
        [(0, 2 * pi)],
    ),
    "cusp": (Eq(y**2, x**3) & (x <= 1) & (y >= 0), (t**2, t**3), [(0, 1)]),
    "flat points": (
        Eq(x**4 + y**4, 1),
        tuple(f(t) / (C(t) ** 4 + S(t) ** 4) ** sp.Rational(1, 4) for f in (C, S)),
        [(0, 2 * pi)],
    ),
    "viviani": (Eq(R3, 1) & Eq(R2, x), (C(t) ** 2, C(t) * S(t), S(t)), [(0, 2 * pi)]),
    "twisted cubic": (Eq(y, x**2) & Eq(z, x * y) & Eq(x * z, y**2) & (x**2 <= 1), (t, t**2, t**3), [(-1, 1)]),
    "part of a torus": (
        Eq((4 * R3 + sp.Rational(3, 4)) ** 2, 16 * R2) & (y >= 0) & (8 * z >= 1),
        ((2 + C(s)) * C(t) / 4, (2 + C(s)) * S(t) / 4, S(s) / 4),
        [(0, pi), (pi / 6, 5 * pi / 6)],
    ),
    "patch with corners": (
        Eq(z, x * y) & (x * (1 - x) >= 0) & (y * (1 - y) >= 0),
        (t, s, t * s),
        [(0, 1), (0, 1)],
    ),
    "ellipsoid": (
        Eq(x**2 + 4 * y**2 + 2 * z**2, 1),
        (C(t) * C(s), S(t) * C(s) / 2, S(s) / sp.sqrt(2)),
        [(0, 2 * pi), (-pi / 2, pi / 2)],
    ),
    "cone with its tip": (
        Eq(R2, z**2) & (z >= 0) & (z <= 1) & (x >= 0) & (y >= 0),
        (s * C(t), s * S(t), s),
        [(0, pi / 2), (0, 1)],
    ),
    "inside a loop": ((y**2 <= x**2 * (1 - x)) & (x >= 0), (1 - t**2, s * t * (1 - t**2)), [(0, 1), (-1, 1)]),
    "solid": (
        (z >= 0) & (z <= x * y) & (x >= 0) & (x <= 1) & (y >= 0) & (y <= 1),
        (t, s, t * s * w),
        [(0, 1)] * 3,
    ),
    "curve in four variables": (
        Eq(y, x**2) & Eq(z, x**3) & Eq(w, y**2) & (x**2 <= 1),
        (t, t**2, t**3, t**4),
        [(-1, 1)],
    ),
}


@cache
def case(name):
    if name == "node":
        arms = [rule(arm, (-1, 1)) for arm in ((t, 0), (0, t))]
        return Eq(x * y, 0) & (R2 <= 1), *(np.concatenate(column) for column in zip(*arms, strict=True))
    if name == "corner":
        arms = [rule(arm, (0, 1)) for arm in ((t, 0), (0, t))]
        region = Eq(x * y, 0) & (x >= 0) & (y >= 0) & (x + y <= 1)
        return region, *(np.concatenate(column) for column in zip(*arms, strict=True))
    region, point, ranges = CASES[name]
    return region, *rule(point, *ranges)


@pytest.mark.parametrize("name", CASES)
def test_region(name):
    region, points, weights = case(name)
    n = points.shape[1]
    moments = Measure(region, (x, y, z, w)[:n]).moments(DEGREE)
    error, declared = local_error(moments, points, weights, Frame.identity(n))
    assert moments.method == "quadrature"
    assert error.max() < 1e-10
    assert error.max() <= declared.max() + 1e-13 and moments.noise < 1e-9


def moved(name, seed, exponent, expand=False):
    region, points, weights = case(name)
    rng, scale, n = np.random.default_rng(seed), 10.0**exponent, points.shape[1]
    rotation, center = special_ortho_group.rvs(n, random_state=rng), 2 * scale * rng.normal(size=n)
    variables = (x, y, z)[:n]
    region = region.xreplace(
        dict(zip(variables, rotation.T @ (np.array(variables) - center) / scale, strict=True))
    )
    region = sp.And(*map(sp.expand, sp.And.make_args(region))) if expand else region
    moments = Measure(region, variables).moments(DEGREE)
    error, declared = local_error(moments, points @ rotation.T, weights, Frame.of(center, scale))
    return error.max(), declared.max()


@pytest.mark.parametrize(
    "name", ["oval", "lemniscate", "cusp", "corner", "inside a loop", "cone with its tip"]
)
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32), exponent=st.floats(-3, 3))
def test_rigid_motions_and_units(name, seed, exponent):
    error, declared = moved(name, seed, exponent)
    assert error < 1e-10 and error < declared + 1e-12 and declared < 1e-8


@pytest.mark.parametrize("name", ["oval", "twisted cubic"])
@pytest.mark.slow
def test_expanded_floats_add_no_far_branch_and_lose_no_redundant_equation(name):
    assert moved(name, 5, -1.5, expand=True)[0] < 1e-10


@pytest.mark.slow
def test_rounded_equations_that_touch_lose_no_branch():
    """The spurious branch crosses the curve and opens it by the square root of the rounding, but no more."""
    error, declared = moved("twisted cubic", 1, -1.5, expand=True)
    assert error < declared < 1e-7


def test_a_node_that_rounding_opens_shows_in_the_noise():
    error, declared = moved("node", 1, 0.5, expand=True)
    assert 1e-11 < error < declared < 1e-5


def test_a_shape_lost_in_its_coefficients_is_refused_only_when_expanded():
    circle = (x - 1e7 * pi) ** 2 + (y - 1 / pi) ** 2 - 1
    assert float(Measure(Eq(circle, 0), (x, y)).moments(1)[0, 1]) == pytest.approx(1 / pi, abs=1e-15)
    with pytest.raises(SemialgError, match="unexpanded"):
        Measure(Eq(sp.expand(circle + 0.4) - 8, 0), (x, y)).moments(1)


def turned(variables, seed=0):
    """A substitution that moves a region, with its rotation and its shift."""
    rng = np.random.default_rng(seed)
    rotation, center = (
        special_ortho_group.rvs(len(variables), random_state=rng),
        rng.normal(size=len(variables)),
    )
    return dict(zip(variables, rotation.T @ (np.array(variables) - center), strict=True)), rotation, center


@pytest.mark.parametrize(
    ("region", "density", "mean", "squares"),
    [
        (Eq((R3 + 3) ** 2, 16 * R2), 1, [0, 0, 0], [11 / 4, 11 / 4, 1 / 2]),
        (Eq(R3 + w**2, 1) & (w >= 0), 1, [0, 0, 0, 4 / (3 * pi)], [1 / 4] * 4),
        (Eq(R2, 1), 1 + x, [1 / 2, 0], [1 / 2] * 2),
        (R2 <= 1, 1 / sp.sqrt(1 - R2), [0, 0], [1 / 3] * 2),
        (Eq(R2, 1) & (x < 1), 1, [0, 0], [1 / 2] * 2),
        ((x >= 0) & (y >= 0) & (x + y <= 1), sp.sqrt(x), [3 / 7, 2 / 7], None),
    ],
)
def test_moved_shapes_and_densities(region, density, mean, squares):
    variables, units = (x, y, z, w)[: len(mean)], np.eye(len(mean), dtype=int)
    change, rotation, center = turned(variables)
    moments = Measure(region.xreplace(change), variables, sp.S(density).xreplace(change)).moments(2)
    found, expected = [moments[tuple(unit)] for unit in units], center + rotation @ mean
    if squares:
        found += [moments[tuple(2 * unit)] for unit in units]
        expected = [*expected, *(rotation**2 @ squares + center * (2 * expected - center))]
    assert np.abs(np.array(found, dtype=float) - expected).max() <= moments.noise < 1e-9


def test_rounded_curves_count_once_where_they_overlap():
    def circle(factor, at):
        return Eq(sp.expand(factor * ((x - at) ** 2 + y**2 - 1)), 0)

    union = circle(1, 1 / pi) | circle(np.e, 1 / pi) & (y >= 0) | circle(1, 1)
    moments = Measure(union, (x, y)).moments(1)
    assert abs(moments[1, 0] - (1 + 1 / pi) / 2) + abs(moments[0, 1]) < 1e-12


BOX = (x**2 <= 1e4) & (y**2 <= 1e4)


@pytest.mark.parametrize(
    ("region", "density", "power", "expected"),
    [
        (R2 <= 1, sp.exp(-1e4 * ((x - 0.3) ** 2 + y**2)), (1, 0), 0.3),
        (BOX, sp.exp(-(R2 + x * y)), (2, 0), 2 / 3),
        (Eq(R2, 1), sp.exp(1000 * x), (1, 0), mpmath.besseli(1, 1000) / mpmath.besseli(0, 1000)),
        (R2 <= 1, 1 + 10**6 * sp.exp(-(10**6) * ((x - 0.3) ** 2 + (y - 0.2) ** 2)), (1, 0), 0.15),
        (x**4 + (1000 * y) ** 4 <= 1, 1, (4, 0), 1 / 6),
    ],
)
def test_narrow_peaks_and_shapes(region, density, power, expected):
    moments = Measure(region, (x, y), density).moments(sum(power))
    assert abs(moments[power] - expected) <= min(moments.noise, 1e-10)


@pytest.mark.parametrize("power", [sp.Rational(-1, 3), sp.Rational(-3, 5), sp.Rational(-3, 4)])
def test_a_singular_density_shows_in_the_noise(power):
    moments = Measure(x * (1 - x) >= 0, (x,), (1 - x) ** power).moments(1)
    assert abs(moments[1] - 1 / (2 + power)) <= moments.noise < 1e-5


def test_roots_of_quartic_fibres():
    """Above (v, u) the roots are v, u and v + u +- sqrt(u), so some are close, equal or complex."""
    root, v, u = exact_polynomials.ring(3).gens()
    base = np.random.default_rng(0).choice([-0.7, -1e-6, 1e-6, 0.3, 0.30001, 0.9], size=(100, 2))
    base = base[base[:, 0] != base[:, 1]]
    found = Fibres.of((root - v) * (root - u) * ((root - v - u) ** 2 - u), 0).real_roots(
        base.astype(np.longdouble)
    )[0]
    half = np.sqrt(np.where(base[:, 1] > 0, base[:, 1], np.nan))
    expected = np.column_stack([base, base.sum(axis=1) - half, base.sum(axis=1) + half])
    np.testing.assert_allclose(np.sort(found.astype(float)), np.sort(expected), atol=1e-7)


@given(seed=st.integers(0, 2**32))
@settings(max_examples=5)
def test_interpolated_resultants(seed):
    rng, context = np.random.default_rng(seed), exact_polynomials.ring(2)
    powers = [tuple(power) for power in monomials.exponents(2, 6).tolist() if power[0] < 6]
    first, second = (context.from_dict({p: int(rng.integers(-3, 4)) for p in powers}) / 6 for _ in range(2))
    first, second = first + context.gen(0) ** 6 / 2, second + context.gen(0) ** 6 * (context.gen(1) - 2)
    assert exact_polynomials.irreducible(
        [exact_polynomials.resultant(first, second, 0)]
    ) == exact_polynomials.irreducible([first.resultant(second, 0)])


@pytest.mark.parametrize(
    ("density", "pieces"),
    [
        (sp.exp(x + y), [0, pi]),
        (sp.Abs(x - 0.5), [0, pi / 3, pi]),
        (sp.Piecewise((1, x > y), (3, True)), [0, pi / 4, pi]),
        (1 / sp.sqrt(1 + x), None),
        (2 + sp.besselj(1, x) + sp.elliptic_k(y / 2), [0, pi]),
    ],
)
def test_densities(density, pieces):
    region = Eq(R2, 1) & (y >= 0) if pieces else Eq(y, 0) & (x**2 <= 1)
    moments = Measure(region, (x, y), density).moments(2)
    if pieces is None:
        expected = -1 / 3
    else:
        f = sp.lambdify((x, y), density, "mpmath")
        mass, first = (
            mpmath.quad(lambda u, k=k: f(mpmath.cos(u), mpmath.sin(u)) * mpmath.cos(u) ** k, pieces)
            for k in (0, 1)
        )
        expected = float(first / mass)
    assert float(moments[1, 0]) == pytest.approx(expected, abs=1e-12)


def test_an_exponential_density_far_from_the_origin():
    moments = Measure(Eq((x - 1000) ** 2 + y**2, 1), (x, y), sp.exp(x)).moments(1)
    assert float(moments[1, 0]) == pytest.approx(
        1000 + float(mpmath.besseli(1, 1) / mpmath.besseli(0, 1)), abs=1e-11
    )


def test_irrational_coefficients():
    moments = Measure(Eq(R2, 1) & (y >= sp.sqrt(2) / 2), (x, y)).moments(1)
    assert float(moments[0, 1]) == pytest.approx(2 * sin(pi / 4) / (pi / 2), abs=1e-14)


def test_the_equation_of_a_short_arc_holds_far_beyond_double_precision():
    sequence = Measure(Eq(y**2, x**3 + 1) & (y >= 0) & (x**2 <= 1e-4), (x, y)).moments(6)._in_user_frame
    terms = sequence.values[monomials.position(np.array([(0, 4), (6, 0), (0, 0), (3, 2), (0, 2), (3, 0)]))]
    assert abs(float(terms @ np.array([1, 1, 1, -2, -2, 2], dtype=object))) < 1e-80
    assert sequence.noise.max() < 1e-80 < sequence.bias.max()


def test_slices_declare_their_error():
    """On the unit sphere of R^4, |x| has the mean 4 / (3 pi)."""
    moments = Measure(Eq(R3 + w**2, 1) & (x >= 0) & (y >= 0), (x, y, z, w)).moments(2)
    assert "slices" in moments.method
    assert abs(moments[1, 0, 0, 0] - 4 / (3 * pi)) < moments.noise < 0.02
    assert abs(sum(moments[tuple(2 * row)] for row in np.eye(4, dtype=int)) - 1) < 1e-12


@pytest.mark.parametrize(
    ("point", "domain", "mean"),
    [
        (sp.sqrt(1 - t**2), {t: (-1, 1)}, pi / 4),
        (sp.Abs(t - 0.25), {t: (0, 1)}, 5 / 16),
        (sp.Abs(t - s), {t: (0, 1), s: (0, 1)}, 1 / 3),
        (sp.Piecewise((1, t**2 + s**2 < 1), (0, True)), {t: (0, 1), s: (-1, 1)}, pi / 4),
        (sp.sqrt(t - 1000), {t: (1000, 1000 + sp.pi)}, 2 / 3 * pi**0.5),
        (sp.sqrt(t) + s + w, dict.fromkeys((t, s, w), (0, 1)), 5 / 3),
        (1 / (1 + t * s), {t: (0, 1), s: (0, 1)}, pi**2 / 12),
        (
            sp.cos(t) / (1 + s) * sp.sqrt(w + 1),
            {t: (0, 1), s: (0, 1), w: (0, 3)},
            sin(1) * np.log(2) * 14 / 9,
        ),
        (sp.sin(t) * s * w / (1 + z), dict.fromkeys((t, s, w, z), (0, 1)), (1 - cos(1)) * np.log(2) / 4),
    ],
)
def test_parametric(point, domain, mean):
    moments = Parametric([point], domain, (x,)).moments(1)
    assert abs(moments[1] - mean) <= moments.noise + 1e-15
    assert moments.noise < (1e-9 if len(domain) < 4 else 1e-4)


def test_noise_covers_the_rounding_of_the_values_handed_out():
    turned = x * sp.cos(1) + y * sp.sin(1)
    moments = Measure(sp.Eq(x**2 + y**2, 1) & (turned >= 0), (x, y)).moments(2)
    assert abs(sp.Rational(moments[1, 0].evalf(40)) - (2 * sp.cos(1) / sp.pi).evalf(40)) <= moments.noise
