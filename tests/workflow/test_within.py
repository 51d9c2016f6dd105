"""Recipes that state a region. Measures that are heavy at their ends stand for a solver's."""

import json
import runpy
from dataclasses import replace
from math import comb

import numpy as np
import pytest
import sympy as sp
from typer.testing import CliRunner

import semialg as sa
from semialg.cli.arguments import app

x, y = sp.symbols("x y", real=True)
CIRCLE = sp.Eq(x**2 + y**2, 1)
ANGLES = np.linspace(0, np.pi, 2001)
UPPER = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def moments(points, degree, weights=None, noise=0.0):
    rng, weights = np.random.default_rng(0), np.ones(len(points)) if weights is None else weights
    values = {
        (i, j): np.average(points[:, 0] ** i * points[:, 1] ** j, weights=weights) + noise * rng.normal()
        for i in range(degree + 1)
        for j in range(degree + 1 - i)
    }
    return sa.Moments(values, (x, y))


def chebyshev(count):
    """Nodes of the arcsine law, which maximises the determinants of a relaxation on an interval."""
    return np.cos((np.arange(count) + 0.5) * np.pi / count)


def run(source, within, degree=None, **options):
    return sa.Recipe(source, degree, samples=1000, within=within, **options).run("synchronous")


@pytest.fixture(scope="module")
def branch():
    """One branch of a hyperbola in a disc, with a measure that is heavy at the ends."""
    s = np.arccosh(2) / 2 * chebyshev(50)
    return run(moments(np.column_stack([np.exp(s), np.exp(-s)]), 4, noise=1e-8), "x^2 + y^2 <= 4")


def test_the_cut_carrier_is_the_set_and_a_part_without_mass_stays_out(branch):
    s = np.arccosh(2) / 2 * np.linspace(-1, 1, 2000)
    truth = np.column_stack([np.exp(s), np.exp(-s)])
    assert 4 - x**2 - y**2 in branch.refined.inequalities
    assert sa.hausdorff(branch.refined.points, truth) < 0.005
    assert list(branch.refined.contains([(1, 1), (-1, -1), (2, 0.5)])) == [True, False, False]
    assert len(branch.refined.components) == 1


def test_the_threshold_set_keeps_to_the_region_everywhere(branch, tmp_path):
    found = replace(branch.recipe, threshold=1e6, refine=False).run("synchronous")
    found.save(tmp_path / "saved")
    found, points = sa.load(tmp_path / "saved"), [(1, 1), (2, 0.5)]
    assert found.recipe.within == (x**2 + y**2 <= 4) and found.kappa_at(points[1]) < found.tau
    assert len(found.candidates) == 1000 and ((found.candidates**2).sum(axis=1) <= 4 + 1e-8).all()
    assert list(found.contains(points)) == [True, False]
    assert (x**2 + y**2 <= 4) in found.set.condition.args and "x**2 + y**2 <= 4" in repr(found)
    for format in ("numpy", "sympy"):
        (tmp_path / "exported.py").write_text(found.export(format))
        contains = runpy.run_path(str(tmp_path / "exported.py"))["contains"]
        assert [bool(contains(point)) for point in points] == [True, False]
    assert json.loads(found.export("json"))["inequalities"][0]["relation"] == "x**2 + y**2 <= 4"


def test_a_fit_wins_over_a_loose_wall_and_gives_way_to_a_tight_one():
    arc = sa.Measure(CIRCLE & (y >= 0) & (x >= 0), (x, y))
    found = run(arc, [3 * y >= 0, x >= -sp.Rational(1, 50)], 3)
    assert 3 * y in found.refined.inequalities and y not in found.refined.inequalities
    assert sa.hausdorff(found.refined.points, UPPER[:1001]) < 0.003
    assert found.refined.error < 1e-6 and not any("contradict" in note for note in found.notes)


def test_the_error_of_a_cut_covers_a_region_that_is_slightly_loose():
    # The moments of degree 2 leave no room for a fit. Those of the arcsine law are C(2k, k) / 4^k.
    values = {
        (i, j): (i + j + 1) % 2 * comb(i + j, (i + j) // 2) / 2 ** (i + j)
        for i in range(3)
        for j in range(3 - i)
    }
    found = run(sa.Moments(values, (x, y)), "abs(x) <= 1.05")
    distance = sa.hausdorff(found.refined.points, np.linspace((-1, -1), (1, 1), 2000))
    assert distance == pytest.approx(0.05 * 2**0.5, abs=0.003) and distance < found.refined.error < np.inf


@pytest.mark.parametrize(
    "within", [CIRCLE & (y >= 0), (x**2 + y**2 <= 1) & (y >= 0)], ids=["equation", "wall"]
)
def test_a_constraint_on_which_the_support_lies_holds_exactly(within):
    radius = sp.Rational(1009, 997)
    within = within.subs({x: x / radius, y: y / radius}, simultaneous=True)
    angles = np.pi / 2 * (1 + chebyshev(50))
    found = run(
        moments(float(radius) * np.column_stack([np.cos(angles), np.sin(angles)]), 4, noise=1e-5), within
    )
    for own in (found, found.refined):
        assert np.hypot(*own.points.T) == pytest.approx(float(radius), abs=1e-12)
        assert list(own.contains([(0, float(radius)), (0, float(radius) + 1e-6)])) == [True, False]
        assert [sp.Poly(e).monic().as_expr() for e in own.equations] == [x**2 + y**2 - radius**2]
    assert sa.hausdorff(found.refined.points, float(radius) * UPPER) < 0.005


def test_an_atom_in_a_corner_is_not_lost_to_noise():
    atoms = np.array([(0, 0), (0.7137, 0), (0.3119, 0.5213)])
    found = run(moments(atoms, 4, noise=1e-6), [x >= 0, y >= 0])
    for own in (found, found.refined):
        assert sa.hausdorff(own.points, atoms) < 1e-3 and (own.points >= -1e-8).all()
        assert own.contains(own.points).all()


def test_a_union_cuts_the_sets():
    s = (3 + chebyshev(20)) / 4
    points = np.column_stack([np.append(s, -s), np.zeros(40)])
    found = run(moments(points, 4, noise=1e-8), "1/2 <= x <= 1 or -1 <= x <= -1/2")
    assert [part.volume for part in found.best.components] == pytest.approx([0.5, 0.5], abs=0.01)
    assert list(found.contains([(0.75, 0), (0, 0)])) == [True, False]


def test_moments_that_contradict_the_region_are_told():
    arc = sa.Measure(CIRCLE & (y >= 0), (x, y))
    with pytest.raises(sa.SemialgError, match=r"contradict within.*x >= 0"):
        run(arc, x >= 0, 2)
    with pytest.raises(sa.SemialgError, match="contradict within"):
        run(arc, "x^2 + y^2 == 2", 2)
    found = run(arc, "y >= 1/20", 2)
    assert any("contradict within" in note for note in found.notes)
    assert found.best.points[:, 1].min() >= 0.05 - 1e-8 and found.best.error > 0.04


@pytest.mark.parametrize(
    ("within", "complaint"),
    [
        ("z >= 0", "z"),
        (sp.sin(x) >= 0, "not a polynomial"),
        ([x - 1], "g >= 0"),
        (x == 1, "sympy.Eq"),
        ("__import__('os')", "within"),
    ],
)
def test_a_bad_region_is_refused(within, complaint):
    with pytest.raises(sa.SemialgError, match=complaint):
        sa.Recipe(moments(UPPER, 2), within=within)


@pytest.mark.parametrize("dimension", [-1, 3, 1.5, True, "curve"])
def test_a_bad_dimension_is_refused(dimension):
    with pytest.raises(sa.SemialgError, match="dimension"):
        sa.Recipe(moments(UPPER, 2), dimension=dimension)


def test_files_and_flags_state_the_region(tmp_path):
    path = tmp_path / "recipe.toml"
    path.write_text(
        'variables = ["X"]\ndegree = 2\nsamples = 100\nrefine = false\ndimension = 1\n'
        'within = ["X >= 0", "X <= 2"]\n'
        '[measure]\nregion = "0 <= X <= 1"\n'
    )
    recipe = sa.read_recipe(path)
    (variable,) = recipe.source.variables
    assert recipe.within == (variable >= 0) & (variable <= 2) and recipe.dimension == 1
    printed = CliRunner().invoke(app, ["run", str(path), "--json", "--within", "X <= 1", "--dimension", "1"])
    assert json.loads(printed.stdout)["within"] == ["-X + 1"]
