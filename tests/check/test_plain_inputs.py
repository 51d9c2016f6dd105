"""What a new user tries first. The matrices under tssos/ are those of TSSOS 1.5.3 with Clarabel."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import semialg as sa
from benchmarks.corpus.families import atoms_at, spread_points
from benchmarks.corpus.relaxations import points_on_a_parabola, scattered_points
from benchmarks.supports import Support, circle
from semialg.cli.arguments import app

x, y, z = sp.symbols("x y z", real=True)
TSSOS = Path(__file__).parent / "tssos"
t = np.linspace(0, 1, 2001)
SEGMENT, HALF = np.column_stack([t - 0.5] * 2), np.column_stack([np.cos(np.pi * t), np.sin(np.pi * t)])
CIRCLE = np.vstack([HALF, -HALF])
ELLIPSE = np.column_stack([CIRCLE, CIRCLE[:, 0] / 2 + 1])
SQUARE = "-1/2 <= x <= 1/2 and -1/2 <= y <= 1/2"
MATRICES = {
    "seg2": (SEGMENT, 2**0.5, [1], SQUARE),
    "seg3": (SEGMENT, 2**0.5, [1], SQUARE),
    "semi2": (HALF, 2, [2], "0 <= y <= 1"),
    "semi3": (HALF, 2, [2], "0 <= y <= 1"),
    "semieq3": (HALF, 2, [2], "y >= 0 and x^2 + y^2 == 1"),
    "space2": (ELLIPSE, 5**0.5, [1, 2], "x^2 + y^2 == 1"),
    "space3": (ELLIPSE, 5**0.5, [1, 2], "x^2 + y^2 == 1"),
    "uncon": (CIRCLE, 2, [2], "x^2 + y^2 <= 4"),
}


def from_tssos(name, noise=None):
    variables = (x, y, z)[: MATRICES[name][0].shape[1]]
    return sa.Moments.from_matrix(np.loadtxt(TSSOS / f"{name}.csv", delimiter=","), variables, "tssos", noise)


def run(source, **options):
    return sa.Recipe(source, samples=4000, **options).run("synchronous")


def degrees(found):
    return sorted(sp.Poly(equation).total_degree() for equation in found.best.equations)


@pytest.mark.parametrize("name", MATRICES)
def test_the_matrices_of_tssos(name):
    truth, diameter, expected, within = MATRICES[name]
    for region, share in ((None, 0.05), (within, 0.01)):
        found = run(from_tssos(name), within=region)
        assert found.warning is None and degrees(found) == expected
        assert sa.hausdorff(found.best.points, truth) < share * diameter


@pytest.mark.parametrize("options", [{}, {"degree": 3}], ids=["chosen", "stated"])
def test_inflated_degrees_are_left_out_whatever_noise_and_degree_are_stated(options):
    found = run(from_tssos("seg3", 1e-8), **options)
    assert found.degree == 2 and found.equations == (x - y,)
    assert any("inflated" in note for note in found.notes)
    assert sa.hausdorff(found.best.points, SEGMENT) < 0.05 * 2**0.5


def test_a_repeated_within_keeps_every_region():
    arguments = [str(TSSOS / "uncon.csv"), "--variables", "x,y", "--basis", "tssos", "--json"]
    result = CliRunner().invoke(app, ["recover", *arguments, "--within", "x <= 3", "--within", "y <= 2"])
    assert sorted(json.loads(result.stdout)["within"]) == ["-x + 3", "-y + 2"]


@pytest.mark.parametrize(
    ("family", "seed"), [(points_on_a_parabola, 0), (points_on_a_parabola, 2), (scattered_points, 1)]
)
def test_an_interior_point_solution_gives_the_minimizers(family, seed):
    problem = family(np.random.default_rng(seed))
    found, atoms = run(problem.moments(problem.orders[0], "CLARABEL")), problem.truth.truth()
    assert found.best.dimension == 0 and len(found.atoms) == len(atoms)
    assert sa.hausdorff(found.best.points, atoms) < 1e-3 * problem.truth.diameter
    assert found.weights.sum() == pytest.approx(1)


@settings(max_examples=10)
@given(n=st.integers(2, 6), count=st.integers(2, 10), seed=st.integers(0, 1000))
def test_a_flat_matrix_with_noise_gives_its_atoms(n, count, seed):
    rng = np.random.default_rng(seed)
    support = atoms_at(rng, spread_points(rng, count, n))
    found = run(support.moments(noise=1e-9, seed=seed))
    assert len(found.best.points) == count and found.best.contains(support.truth()).all()
    assert sa.hausdorff(found.best.points, support.truth()) < 1e-3 * support.diameter


def test_fitted_atoms_keep_to_a_stated_equation():
    places = CIRCLE[[100, 1333, 2900]]
    found = run(atoms_at(np.random.default_rng(0), places).moments(3, 1e-7), within="x^2 + y^2 == 1")
    assert found.warning is None and sa.hausdorff(found.best.points, places) < 1e-4
    assert np.linalg.norm(found.best.points, axis=1) == pytest.approx(1, abs=1e-9)


def test_small_circles_far_apart_are_no_atoms():
    found = run(Support((circle(-1, 0, 0.05), circle(1, 0, 0.05)), (4,), 4).moments())
    assert found.best.dimension == 1


@pytest.mark.parametrize("seed", [3, 4])
def test_a_uniform_square_is_a_solid(seed):
    found = run(sa.Atomic(np.random.default_rng(seed).random((500, 2)), (x, y)))
    assert (found.best.dimension, found.equations, found.warning) == (2, (), None)


@pytest.mark.parametrize("noise", [1e-7, 1e-5])
def test_a_circle_in_an_active_wall_is_kept(noise):
    radius = np.pi / 5
    found = run(Support((circle(), circle(r=radius)), (4,), 5).moments(noise=noise), within=x**2 + y**2 <= 1)
    distance = sa.hausdorff(found.best.points, np.vstack([CIRCLE, radius * CIRCLE]))
    assert distance < 0.01 and found.warning is None
    assert np.linalg.norm(found.best.points, axis=1).max() < 1 + 1e-9
    (equation,) = found.best.equations
    assert np.abs(sp.lambdify((x, y), equation)(*CIRCLE.T)).max() < 1e-12
    assert found.best.error > noise / 100


@pytest.mark.parametrize("seed", [0, 1])
def test_zeros_far_apart_are_all_that_is_sampled(seed):
    equations = [x * y + z**2, y - 3 * x * z + z**2 + 2, x**3 + y**2 + z - 1]
    (last,) = [g for g in sp.groebner(equations, x, y, z, order="lex") if g.free_symbols == {z}]
    points = sa.sample(equations, (x, y, z), 100, [(-1000, 1000)] * 3, seed)
    assert sorted(points[:, 2]) == pytest.approx([float(root) for root in sp.real_roots(last)])


@pytest.mark.parametrize("noise", [1e-9, 1e-7, 1e-6])
@pytest.mark.parametrize("bend", [0, 1])
def test_atoms_that_nearly_share_an_equation_are_found(noise, bend):
    """Ten points of a plane or a paraboloid in space. Once fitted, they miss it by their errors."""
    rng = np.random.default_rng(4)
    u, v = (np.mgrid[-1:1:3j, -1:1:4j].reshape(2, -1) + rng.uniform(-0.15, 0.15, (2, 12)))[:, :10]
    atoms = np.column_stack([u, v, 0.3 * u - 0.4 * v + bend * u * u / 2])
    powers = [p for p in np.ndindex(9, 9, 9) if sum(p) <= 8]
    values = {p: np.prod(atoms**p, axis=1).mean() + noise * rng.normal() * any(p) for p in powers}
    found = sa.Recipe(sa.Moments(values, sp.symbols("x y z", real=True))).run()
    assert found.best.dimension == 0 and found.warning is None
    assert sa.hausdorff(found.best.points, atoms) < 1e-3 * np.ptp(atoms, axis=0).max()


@pytest.mark.parametrize("seed", range(4))
def test_a_cloud_that_repeats_three_points_is_those_points(seed):
    rng = np.random.default_rng(seed)
    atoms = rng.normal(size=(3, 3)).round(4)
    found = sa.Recipe(sa.Atomic(rng.choice(atoms, 500), sp.symbols("x y z", real=True))).run()
    assert found.best.dimension == 0
    assert sa.hausdorff(found.best.points, atoms) < 1e-4
