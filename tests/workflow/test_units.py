"""Answers do not depend on the units of the axes, the origin, or the order of a cloud's rows."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ellipe

import semialg as sa
from benchmarks.supports import Support, circle

x, y = sp.symbols("x y", real=True)
t = np.linspace(0, 1, 2001)


def run(source, **options):
    return sa.Recipe(source, samples=4000, **options).run("synchronous")


def is_rescaled(found):
    return any("axes differ" in note for note in found.notes)


def test_a_sine_wave_with_one_axis_in_other_units():
    rng = np.random.default_rng(0)
    along = rng.random(3000)
    points = np.column_stack([along, np.sin(7 * along) / 3]) + 0.003 * rng.normal(size=(3000, 2))
    found = run(sa.Atomic(points * [1, 1000], (x, y)))
    assert is_rescaled(found) and found.best.dimension == 1
    assert sa.hausdorff(found.best.points / [1, 1000], np.column_stack([t, np.sin(7 * t) / 3])) < 0.025


def test_a_rescaled_result_is_in_the_users_units(tmp_path):
    half = sa.Parametric(("1000*cos(t)", "sin(t)"), {"t": (0, sp.pi)}, (x, y))
    run(half, degree=3, within=y >= -sp.Rational(1, 2)).save(tmp_path / "result")
    found = sa.load(tmp_path / "result")
    assert is_rescaled(found) and found.equations == (x**2 + 10**6 * y**2 - 10**6,)
    assert found.refined.contains([[600, 0.8], [600, -0.8], [600, 0.81]]).tolist() == [True, False, False]
    assert (600, sp.Rational(4, 5)) in found.refined.set and (0, -1) not in found.refined.set
    assert found.kappa_at(found.candidates) == pytest.approx(found.kappa_values)
    assert float(found.kappa.subs({x: 600, y: 0.8})) == pytest.approx(found.kappa_at([600, 0.8]))
    assert found.refined.components[0].volume == pytest.approx(2000 * ellipe(1 - 1e-6), rel=0.03)
    assert found.predict({x: [600]})[0, 1] == pytest.approx(0.8, abs=1e-4)


def test_nested_loops_keep_their_labels_when_one_axis_is_narrow():
    rings = Support((circle(), circle(r=0.5)), (4,), 4, scale=np.array([1000.0, 1.0]))
    best = run(rings.moments()).best
    is_outer = np.linalg.norm(best.points / [1000, 1], axis=1) > 0.75
    assert np.array_equal(best.labels == 0, is_outer)


@pytest.mark.parametrize("slope", [0, 0.02])
def test_scatter_about_a_level_segment_is_not_magnified(slope):
    rng = np.random.default_rng(1)
    along = rng.random(2000)
    found = run(
        sa.Atomic(np.column_stack([along, slope * along]) + 0.003 * rng.normal(size=(2000, 2)), (x, y))
    )
    assert found.best.dimension == 1 and not is_rescaled(found)


def test_noise_on_a_level_segment_is_not_magnified():
    rng = np.random.default_rng(2)
    values = {(i, j): (j == 0) / (i + 1) + 1e-7 * rng.normal() for i in range(7) for j in range(7 - i)}
    found = run(sa.Moments(values, (x, y)))
    assert found.equations == (y,) and not is_rescaled(found)


@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_the_order_of_the_rows_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 4, 6000)
    points = np.column_stack([np.cos(angles), np.sin(angles)]) + 0.003 * rng.normal(size=(6000, 2))
    first, second = (run(sa.Atomic(own, (x, y))) for own in (points, rng.permutation(points)))
    assert np.array_equal(first.best.points, second.best.points)


def test_three_circles_in_survey_coordinates():
    rng, origin = np.random.default_rng(0), np.array([512345.0, 5432100.0])
    angles, centres = rng.uniform(0, 2 * np.pi, 3000), np.array([[0, 0], [3, 0], [1.5, 2.6]])
    points = centres[rng.integers(3, size=3000)] + np.column_stack([np.cos(angles), np.sin(angles)])
    best = run(sa.Atomic((points + origin).round(3), (x, y))).best
    radii = np.linalg.norm(best.points[:, None] - origin - centres, axis=2).min(axis=1)
    assert len(best.components) == 3 and radii == pytest.approx(1, abs=0.002)

    def sign(dx):
        return sp.sign(best.equations[0].subs({x: sp.Rational(origin[0] + dx), y: sp.Rational(origin[1])}))

    assert sign(-0.99) == -sign(-1.01) != 0
