"""What the sources accept, refuse and combine."""

import dataclasses
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Eq, Rational

from semialg import Atomic, Measure, Mixture, Moments, Parametric, Product, SemialgError
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame

x, y, z, w, t, a = sp.symbols("x y z w t a", real=True)
XY, XYZ, XYZW = (x, y), (x, y, z), (x, y, z, w)
R2 = x**2 + y**2
CIRCLE = Measure(Eq(R2, 1), XY)
SEGMENT = Measure((z >= 0) & (z <= 1), (z,))
OVAL = Measure(Eq(y**2, x**3 - x) & (x <= 0), XY)


@pytest.mark.parametrize(
    ("region", "variables", "cause"),
    [
        (Eq(y, x**2), XY, "unbounded"),
        (Eq(x * y, 1) & (x >= 0) & (x <= 1), XY, "unbounded"),
        (Eq(y**2, x**3 - x), XY, "unbounded"),
        (R2 >= 1, XY, "unbounded"),
        (Eq(R2, 1), XYZ, "unbounded"),
        ((x >= 0) & (y >= x) & (y <= x + 1), XY, "unbounded"),
        ((x * y * z <= 1) & (x >= 0) & (y >= 0) & (z >= 0), XYZ, "unbounded"),
        (Eq(x * y + z * w, 1) & (R2 + z**2 <= 1), XYZW, "unbounded"),
        (sp.expand(Eq((0.6123456789012345 * x + 0.7905876241 * y) ** 2, x)), XY, "unbounded"),
        (Eq(R2, -1), XY, "empty"),
        (Eq(R2 + z**2, 1) & (x * y >= 2), XYZ, "empty"),
        ((x >= 1) & (y >= 0) & (x + y <= 0), XY, "empty"),
        ((x >= 1) & (x <= 0), XY, "empty"),
        (Eq(R2, 1) | Eq(x, 3) & Eq(y, 0), XY, "Mixture"),
        (Eq((R2 - 1) * R2, 0), XY, "Mixture"),
        (Eq(y**2, x**2 * (x - 1)) & (x <= 2), XY, "Mixture"),
        ((R2 <= 1) | Eq(y, 0) & (x**2 <= 4), XY, "Mixture"),
        ((R2 <= 1) | ((x - 3) ** 2 + y**2 <= 0), XY, "Mixture"),
    ],
)
def test_regions_are_refused_when_the_moments_are_asked_for(region, variables, cause):
    measure = Measure(region, variables)
    with pytest.raises(SemialgError, match=cause):
        measure.moments(2)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (Measure(Eq(R2, 1), XY, x + 0.999), "not positive"),
        (Measure(Eq(R2, 1), XY, -1 - x**2), "not positive"),
        (Measure(Eq(R2, 1), XY, R2 - 1), "not positive"),
        (Measure(Eq(R2, 1), XY, sp.sin(x) + 0.5), "not positive"),
        (Measure(Eq(R2, 1), XY, sp.sqrt(x)), "not a finite real"),
        (Measure(x * (1 - x) >= 0, (x,), 1 / x), "does not converge"),
        (Parametric((t, t**2), {t: (-1, 2)}, XY, t), "not positive"),
        (Parametric((t, sp.tan(t)), {t: (0, 2)}, XY), "unbounded"),
        (Parametric((t, sp.sqrt(t)), {t: (-1, 1)}, XY), "not finite and real"),
    ],
)
def test_densities_and_maps_are_refused_when_the_moments_are_asked_for(source, cause):
    with pytest.raises(SemialgError, match=cause):
        source.moments(2)


@pytest.mark.parametrize(
    ("kind", "arguments", "cause"),
    [
        (Measure, (Eq(y, sp.sin(x)), XY), "not a polynomial"),
        (Measure, (Eq(y, a * x), XY), "undeclared symbol a"),
        (Measure, (R2 - 1, XY), "sympy.Eq"),
        (Measure, (R2 == 1, XY), "sympy.Eq"),
        (Measure, (object(), XY), "sympy expression"),
        (Measure, (R2 <= 1, XY, -2), "not positive"),
        (Measure, (R2 <= 1, XY, float("nan")), "NaN"),
        (Measure, (R2 <= 1, XY, a), "undeclared symbol a"),
        (Measure, (R2 <= 1, XY, sp.Function("exp")(x)), "no numerical value"),
        (Parametric, ((t,), {t: (0, 1)}, XY), "one coordinate for each"),
        (Parametric, ((t, a), {t: (0, 1)}, XY), "undeclared symbol a"),
        (Parametric, ((t, t), {t: (0, sp.oo)}, XY), "unbounded"),
        (Parametric, ((t, t), {t: (1, 0)}, XY), "empty"),
        (Parametric, ((t, t), {t: 1}, XY), "map each parameter"),
        (Atomic, ([(0, float("nan"))], XY), "NaN"),
        (Atomic, ([("1", "2")], XY), "text"),
        (Atomic, ([(0, 1, 2)], XY), "one column for each"),
        (Atomic, ([(0, 1), (2,)], XY), "different lengths"),
        (Atomic, ([(0, 1)], XY, [1, 2]), "one number for each"),
        (Atomic, ([(0, 1), (1, 0)], XY, [2, -1]), "negative"),
        (Mixture, ([CIRCLE, SEGMENT],), "same variables"),
        (Mixture, ([CIRCLE, OVAL], [1]), "one number for each"),
        (Mixture, ([CIRCLE, OVAL], [0, 0]), "positive"),
        (Mixture, ([],), "one or more sources"),
        (Product, ([CIRCLE, OVAL],), "disjoint"),
    ],
)
def test_declarations_are_checked(kind, arguments, cause):
    with pytest.raises(SemialgError, match=cause):
        kind(*arguments)


def test_names_stay_names():
    odd = sp.Symbol("not a name (", real=True)
    plain = Measure(Eq(R2, 1), XY, sp.exp(x)).moments(2)
    assert Measure(Eq(odd**2 + y**2, 1), (odd, y), sp.exp(odd)).moments(2).values == plain.values


def test_a_condition_set_is_a_region():
    upper = sp.ConditionSet((x, y), Eq(R2, 1), sp.S.Reals * sp.Interval(0, sp.oo))
    assert Measure(upper, XY).moments(1)[0, 1] == 2 / sp.pi
    assert Measure(upper, (y, x)).moments(1)[1, 0] == 2 / sp.pi
    assert Measure(upper, (z, w)).moments(1)[0, 1] == 2 / sp.pi


@pytest.mark.parametrize(
    "source",
    [
        OVAL,
        Parametric((t, t**2), {t: (0, 1)}, XY, 1 + y),
        Atomic([(0, 1), (Rational(1, 3), 2)], XY, [1, 2]),
        Atomic(np.random.default_rng(0).normal(size=(50, 2)), XY),
        Mixture([CIRCLE, OVAL], [1, 3]),
        Product([CIRCLE, SEGMENT]),
    ],
)
def test_sources_are_immutable_and_rebuilt_from_their_fields(source):
    with pytest.raises(dataclasses.FrozenInstanceError):
        source.variables = ()
    for copy in (pickle.loads(pickle.dumps(source)), dataclasses.replace(source)):
        assert copy.moments(2).values == source.moments(2).values


def test_threads_agree():
    measure = Measure(Eq(x**2 + 3 * y**2, 3) & (x >= 0), XY)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda k: measure.moments(k)._sequence.values[3], (2, 4, 2, 6)))
    assert max(abs(float(value - found[0])) for value in found) < 1e-60


def test_a_few_atoms_are_exact():
    moments = Atomic([(0, 0.1), (Rational(1, 3), sp.sqrt(2))], XY, [1, 2]).moments(3)
    assert moments.method == "closed form"
    assert moments[0, 2] == Rational(1, 300) + Rational(4, 3)
    assert moments[2, 1] == 2 * sp.sqrt(2) / 27


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32), exponent=st.integers(-10, 10), distance=st.floats(0, 1e6))
def test_a_cloud_loses_nothing_to_its_position(seed, exponent, distance):
    rng, scale = np.random.default_rng(seed), 2.0**exponent
    points, weights = scale * (distance + rng.uniform(size=(300, 2))), rng.uniform(size=300)
    frame = Frame.of(points[0], scale)
    sequence = Atomic(points, XY, weights).moments(4)._sequence.in_frame(frame)
    u, v = frame.to_local(points).T
    assert floats(sequence.values)[-2] == pytest.approx(np.average(u * v**3, weights=weights), abs=1e-13)


def test_a_cloud_is_copied_and_summed_in_bounded_memory():
    points = np.random.default_rng(0).normal(size=(1_000_000, 2))
    expected = (points[:, 0] ** 2).mean()
    cloud = Atomic(points, XY)
    points[:] = 0
    tracemalloc.start()
    moments = cloud.moments(4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < points.nbytes / 4
    assert abs(moments[2, 0] - expected) <= moments.noise < 1e-12
    assert not cloud.points.flags.writeable


def test_single_precision_shows_in_the_noise():
    angles = np.linspace(0, 1, 500)
    moments = Atomic(np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32), XY).moments(2)
    assert 1e-13 < abs(moments[2, 0] + moments[0, 2] - 1) < moments.noise < 1e-5


def test_combinations_of_exact_parts_are_exact():
    mixed = Mixture([CIRCLE, Atomic([(1, 3)], (y, x))], [3, 1]).moments(2)
    assert (mixed.method, mixed[1, 0], mixed[0, 2]) == ("closed form", Rational(3, 4), Rational(5, 8))
    product = Product([SEGMENT, CIRCLE])
    assert product.variables == (z, x, y)
    assert product.moments(4)[2, 0, 2] == Rational(1, 6)


def test_combinations_carry_errors_and_the_last_degree():
    noisy = Moments({(0,): 1, (1,): 0.5, (2,): 0.3}, (z,), noise=1e-6)
    product, mixed = Product([OVAL, noisy]), Mixture([noisy, SEGMENT], [1, 9])
    assert product._highest_degree == mixed._highest_degree == 2
    assert float(product.moments(2)[1, 0, 1]) == pytest.approx(float(OVAL.moments(1)[1, 0]) / 2, abs=1e-15)
    assert 1e-6 <= product.moments(2).noise < 1e-5
    assert mixed.moments(2).noise == pytest.approx(1e-7)
    with pytest.raises(SemialgError, match="missing"):
        product.moments(4)


def test_a_mixture_of_numerical_parts():
    far = Measure(OVAL.region.subs(x, x - 5), XY)
    mean = float(OVAL.moments(1)[1, 0])
    moments = Mixture([OVAL, far], [1, 4]).moments(2)
    assert moments.method == "quadrature"
    assert abs(moments[1, 0] - mean - 4) <= moments.noise < 1e-11
