import os
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from semialg import SemialgError, hausdorff, sample
from semialg.sampling.homotopy import builtin
from semialg.sampling.square_free import square_free
from tests.sampling.shapes import CIRCLE, SPHERE, TORUS, x, y, z

PLANE, SPACE = [(-2, 2)] * 2, [(-2, 2)] * 3


@pytest.mark.parametrize(
    "equations",
    [
        sp.Eq(x**2 + y**2, 1),
        [CIRCLE**2],
        [sp.expand(CIRCLE**3 * (x**2 + 1))],
        [sp.expand((0.7 * CIRCLE) ** 2)],
        [(sp.pi * CIRCLE) ** 2, (x + 1) ** 2 - x**2 - 2 * x - 1],
        [sp.expand(sp.sqrt(2) * CIRCLE**2)],
        [CIRCLE, 2 * CIRCLE, x * CIRCLE, 0, sp.Eq(x, x)],
        [x * CIRCLE, (x - 1) * CIRCLE],
        sp.Poly(CIRCLE, x, y),
    ],
)
def test_ways_to_write_a_circle(equations):
    points = sample(equations, (x, y), 500, PLANE)
    assert points.shape == (500, 2)
    assert np.abs(np.hypot(*points.T) - 1).max() < 1e-14
    assert np.cov(points.T) == pytest.approx(np.eye(2) / 2, abs=0.02)


def test_finite_varieties_give_their_points_in_the_box():
    assert sample([CIRCLE, x - y], (x, y), 100, [(0, 2), (0, 2)]) == pytest.approx(np.full((1, 2), 0.5**0.5))
    assert sample([x**2 - 1, y**2 - 1], (x, y), 1, [(-1, 1)] * 2).tolist() == [
        [-1, -1],
        [-1, 1],
        [1, -1],
        [1, 1],
    ]
    assert sample(sp.prod(x - k for k in range(10)), x, 5, (-1, 20)).ravel() == pytest.approx(
        range(10), abs=1e-9
    )
    assert sample([CIRCLE, y - 1], (x, y), 5, PLANE) == pytest.approx(np.array([[0, 1]]), abs=1e-7)


def test_real_dimension_below_the_complex_one():
    assert sample((x - 0.5) ** 2 + y**2, (x, y), 9, PLANE) == pytest.approx(np.array([[0.5, 0]]), abs=1e-7)
    assert np.abs(sample([SPHERE, CIRCLE], (x, y, z), 50, SPACE)[:, 2]).max() < 1e-7
    line = sample(x**2 + y**2, (x, y, z), 400, SPACE)
    assert np.abs(line[:, :2]).max() < 1e-7
    assert line[:, 2].var() == pytest.approx(4 / 3, rel=0.02)


def test_a_double_circle_is_sampled_evenly():
    points = sample(CIRCLE**2 + z**2, (x, y, z), 500, SPACE)
    assert np.abs([np.hypot(points[:, 0], points[:, 1]) - 1, points[:, 2]]).max() < 1e-12
    assert np.cov(points[:, :2].T) == pytest.approx(np.eye(2) / 2, abs=0.01)


def test_surfaces_that_touch_give_the_curve_of_contact():
    points = sample([z - x * y, z - x * y + CIRCLE**2], (x, y, z), 500, SPACE)
    t = np.linspace(0, 2 * np.pi, 4000)
    assert hausdorff(points, np.column_stack([np.cos(t), np.sin(t), np.sin(2 * t) / 2])) < 0.02


@pytest.mark.parametrize(
    ("equation", "handle"),
    [
        (x**2 - y**2 * z, lambda t: t < 0),
        (x**2 * y**2 + y**2 * z**2 + z**2 * x**2 - x * y * z, lambda t: np.abs(t) > 0.5),
    ],
    ids=["Whitney's umbrella", "Roman surface"],
)
def test_a_singular_line_is_sampled_where_it_sticks_out(equation, handle):
    points = sample(equation, (x, y, z), 4000, SPACE)
    assert np.abs(sp.lambdify((x, y, z), equation)(*points.T)).max() < 1e-13
    on_axis = np.abs(points[:, :2]).max(axis=1) < 1e-9
    assert on_axis.mean() < 0.6
    heights = np.linspace(-2, 2, 2001)
    assert hausdorff(points[on_axis, 2], heights[handle(heights)]) < 0.04


@pytest.mark.slow
def test_a_double_component_gets_its_share_beside_two_simple_ones():
    """Each of the three is a copy of {u v = c^4} times a plane."""
    a1, a2, a3, b1, b2, b3, c = variables = sp.symbols("a1:4 b1:4 c")
    equations = [a1 * b1, a2 * b1 + a1 * b2, a3 * b1 + a2 * b2 + a1 * b3 - c**4]
    points = sample(equations, variables, 6000, [(-1, 1)] * 7)
    on = np.array([np.abs(points[:, pair]).max(axis=1) < 1e-9 for pair in ([0, 3], [0, 1], [3, 4])])
    assert on.mean(axis=1) == pytest.approx([1 / 3] * 3, abs=0.05)
    assert on.any(axis=0).all()  # where c^4 < 1e-9, a point is that close to two of them


def test_a_component_that_deflation_cannot_mend_is_an_error_not_an_omission():
    with pytest.raises(SemialgError, match="sum of squares or a tangency"):
        sample(CIRCLE**8 + z**8, (x, y, z), 100, SPACE)


@pytest.mark.parametrize("seed", range(3))
def test_zeros_of_order_four(seed):
    points = sample(CIRCLE**4 + z**2, (x, y, z), 500, [(-2.2, 2.2)] * 3, seed)
    assert np.hypot(np.hypot(*points.T[:2]) - 1, points[:, 2]).max() < 1e-9
    assert np.cov(points.T[:2]) == pytest.approx(np.eye(2) / 2, abs=0.02)
    assert sample(CIRCLE**4 + y**6, (x, y), 10, PLANE, seed) == pytest.approx(np.array([[-1, 0], [1, 0]]))


def test_the_six_lines_of_motzkins_form():
    """By the inequality of means it vanishes where |x| = |y| = |z|, and on the axes of x and y."""
    points = np.abs(sample(x**4 * y**2 + x**2 * y**4 + z**6 - 3 * (x * y * z) ** 2, (x, y, z), 2000, SPACE))
    on_axis = np.sort(points, axis=1)[:, 1] < 1e-6
    assert np.ptp(points[~on_axis], axis=1).max() < 1e-6
    assert on_axis.mean() == pytest.approx(2 / (2 + 4 * 3**0.5), abs=0.04)


@pytest.mark.parametrize("seed", range(4))
def test_a_surface_is_sampled_into_the_corners_of_the_box(seed):
    points = sample(x**3 + y**3 * z, (x, y, z), 20_000, SPACE, seed)
    corners = np.array([[-2 * a * b, a * 4 ** (1 / 3), 2 * b] for a in (-1, 1) for b in (-1, 1)])
    assert np.linalg.norm(points - corners[:, None], axis=2).min(axis=1).max() < 0.2


def test_a_cuspidal_edge_is_no_multiple_component():
    points = sample((y - z**2) ** 2 - x**3, (x, y, z), 2000, SPACE)
    assert np.abs((points[:, 1] - points[:, 2] ** 2) ** 2 - points[:, 0] ** 3).max() < 1e-13


@settings(max_examples=8)
@given(size=st.floats(-3, 3), room=st.floats(0.5, 4), seed=st.integers(0, 1000))
def test_units_position_and_a_roomy_box_do_not_matter(size, room, seed):
    scale, center = 10**size, 10**size * np.random.default_rng(seed).normal(size=3)
    moved = TORUS.xreplace(
        {v: (v - sp.Rational(c)) / sp.Rational(scale) for v, c in zip((x, y, z), center, strict=True)}
    )
    points = (
        sample(moved, (x, y, z), 2000, [(-2 * scale * 10**room, 3 * scale * 10**room)] * 3, seed) - center
    ) / scale
    tube = np.hypot(points[:, 0], points[:, 1]) - 0.7
    assert np.abs(np.hypot(tube, points[:, 2]) - 0.25).max() < 1e-12
    assert tube.mean() == pytest.approx(0.25**2 / (2 * 0.7), abs=0.012)


@pytest.mark.parametrize(
    ("equations", "changes", "message"),
    [
        (x**2 + y**2 + 1, {}, "No real solution"),
        ([x - 1, x - 2], {}, "No real solution"),
        ([x, y, CIRCLE], {}, "No real solution"),
        (sp.Eq(x**2, -1), {}, "No real solution"),
        (CIRCLE, {"box": [(2, 3), (2, 3)]}, "No real solution"),
        (x + y - 5, {}, "No real solution"),
        (sp.sin(x) - y, {}, "not a polynomial"),
        (x - z, {}, "undeclared symbol z"),
        ("x**2 - y", {}, "not the str"),
        (x >= 0, {}, "not an equation"),
        ([x**2 == 1], {}, "Eq"),
        (x - sp.nan * y, {}, "NaN|not a polynomial"),
        ((x + y + 1) ** 10**6 - 1, {}, "limits are degree"),
        (CIRCLE, {"n": 0}, "n must be"),
        (CIRCLE, {"n": 10**9}, "limit"),
        (CIRCLE, {"seed": -1}, "seed must be"),
        (CIRCLE, {"box": [(-1, 1)]}, "box must be"),
        (CIRCLE, {"box": [(1, -1), (0, 1)]}, "box must be"),
        (CIRCLE, {"box": [(0, np.inf), (0, 1)]}, "box must be"),
        (CIRCLE, {"box": None}, "box must be"),
        (CIRCLE, {"variables": (x, x)}, "repeat"),
        (CIRCLE, {"slicer": "bultin"}, "Did you mean 'builtin'"),
    ],
)
def test_bad_input_names_its_cause(equations, changes, message):
    with pytest.raises(SemialgError, match=message):
        sample(equations, **{"variables": (x, y), "n": 10, "box": PLANE, **changes})


class Careless:
    """The built-in slicer, but for its first attempts it repeats one root in place of the others."""

    def __init__(self, attempts):
        self.attempts = attempts

    def solve(self, witness, normals, offsets, attempt):
        ends, arrived = builtin.ParameterHomotopy().solve(witness, normals, offsets, attempt)
        spoiled = (attempt < self.attempts) & (offsets[:, 0] > 0.5)
        ends[spoiled] = ends[spoiled, ends[spoiled, :, 0].real.argmax(axis=1)][:, None]
        return ends, arrived


def test_repeated_roots_are_tracked_again_or_reported(monkeypatch):
    def run():
        # A cusp stops the tracing, so this curve is sliced.
        return sample([y**2 - x**3, z - x * y], (x, y, z), 500, SPACE)

    expected = run()
    monkeypatch.setattr(builtin, "SLICER", Careless(attempts=1))
    assert hausdorff(run(), expected) < 0.05
    monkeypatch.setattr(builtin, "SLICER", Careless(attempts=99))
    with pytest.warns(RuntimeWarning, match="lost"):
        run()


@pytest.mark.slow
def test_hypersurfaces_load_neither_the_tracker_nor_heavy_modules():
    script = (
        "import sys, sympy, semialg; x, y = sympy.symbols('x y');"
        "semialg.sample(x**2 + y**2 - 1, (x, y), 10, [(-2, 2)] * 2); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "semialg.sampling.line_roots" in loaded
    assert not {"semialg.sampling.homotopy.tracker", "scipy.stats", "scipy.optimize"} & set(loaded)


def test_a_kernel_gives_the_same_bits_freshly_compiled_and_cached(tmp_path):
    script = """
import numpy as np, sympy as sp
from semialg.algebra.polynomials import Polynomials
from semialg.geometry.projection import System, settle
x, y, z = sp.symbols("x y z")
cubic = Polynomials.from_sympy([x**3 + 0.3 * y**2 * z - z**2 + 0.7 * x * y + 0.2 * y - 0.4], (x, y, z))
print(settle(System.of(cubic, 0.0), np.random.default_rng(0).normal(size=(200, 3)), slides=3).points.tolist())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, cached = (
        subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2)
    )
    assert any(tmp_path.rglob("*.nbc"))
    assert fresh == cached


@pytest.mark.parametrize("power", [4, 8])
def test_a_power_that_was_expanded_in_floats_has_the_zeros_of_its_root(power):
    ellipse = 0.37 * x**2 + x * y / np.pi + 1.3 * y**2 - x / np.e - 1
    points = sample(sp.expand(ellipse**power), (x, y), 200, [(-3, 3)] * 2)
    assert len(points) == 200
    assert np.abs(sp.lambdify((x, y), ellipse)(*points.T)).max() < 1e-12


def test_a_small_coefficient_is_no_rounding():
    assert square_free(x**4 - 1e-16 * y**4, (x, y)) == x**4 - 1e-16 * y**4


def test_a_spheroid_in_many_variables_is_sampled_by_its_area():
    """A profile (3 t, sqrt(1 - t^2)) turned about its axis has the area element r^(n-2) ds."""
    v = sp.symbols("v:12", real=True)
    points = sample(((v[0] - 1) / 3) ** 2 + sum(u**2 for u in v[1:]) - 1, v, 40_000, [(-5, 5)] * 12)
    t = (points[:, 0] - 1) / 3
    assert np.abs(t**2 + (points[:, 1:] ** 2).sum(axis=1) - 1).max() < 1e-12
    angle = np.linspace(0, np.pi, 2001)
    area = np.sin(angle) ** 10 * np.hypot(3 * np.sin(angle), np.cos(angle))
    # The image of the sphere's own measure would give 1 / 12, which is 7% more.
    assert (t**2).mean() == pytest.approx(area @ np.cos(angle) ** 2 / area.sum(), rel=0.02)
