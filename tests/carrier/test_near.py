"""Sets with no exact equation, and solvers' matrices."""

import numpy as np
import pytest
import sympy as sp

import semialg as sa
from benchmarks.problems import PROBLEMS
from benchmarks.supports import GALLERY, Support, surface, transcendental

x, y = sp.symbols("x y", real=True)
SUPPORTS = transcendental()


def recover(source, **options):
    return sa.Recipe(source, samples=4000, **options).run("synchronous")


def share_off(found, support):
    return sa.hausdorff(found.best.points, support.truth()[::20]) / support.diameter


@pytest.mark.parametrize(
    ("name", "degree"),
    [("limit cycle", 4), ("spiral", 6), pytest.param("helix", 4, marks=pytest.mark.slow)],
)
def test_a_transcendental_curve_comes_back_whole(name, degree):
    support = SUPPORTS[name].moved(1, density=True)
    found = recover(support.moments(degree))
    assert (found.best.dimension, len(found.best.components)) == (1, 1)
    assert share_off(found, support) < 0.02
    assert found.best.error < 0.05 * support.diameter
    assert any("approximate" in note for note in found.notes)
    exported = {}
    exec(found.best.export("numpy"), exported)
    assert exported["contains"](found.best.points).mean() > 0.999
    assert not exported["contains"](found.best.points + 0.3).mean() > 0.1


def test_equations_that_only_rounding_allows_do_not_cut_a_curve_to_points():
    moments = SUPPORTS["limit cycle"].moved([100, 0, 6], density=True).moments(6)
    assert recover(moments, refine=False).dimension == 1


@pytest.mark.slow
def test_a_tiny_change_of_the_moments_does_not_flip_the_answer():
    support = SUPPORTS["sine wave"]
    one, other = (recover(support.moments(5, noise)).best for noise in (0, 1e-12))
    assert sa.hausdorff(one.points, other.points) < 0.01 * support.diameter


@pytest.mark.slow
def test_a_transcendental_surface_is_a_surface():
    support = SUPPORTS["bump"]
    found = sa.Recipe(support.moments(4)).run()
    assert found.best.dimension == 2
    assert share_off(found, support) < 0.05
    # The error leaves out the spacing of the points, so it is held against their distance to the surface.
    assert support.distances(found.best.points[::10]).max() < 3 * found.best.error < 0.3 * support.diameter


def test_a_cloud_on_a_limit_cycle_is_a_curve():
    support = SUPPORTS["limit cycle"]
    found = recover(sa.Atomic(support.cloud(3000, 0, 0.003), (x, y)))
    assert found.best.dimension == 1
    assert share_off(found, support) < 0.02


def test_solids_stay_solid():
    ring = Support((surface(lambda r, a: (r * np.cos(a), r * np.sin(a)), (0.7, 1), (0, 2 * np.pi)),), (), 4)
    for support in (GALLERY["disc"], ring):
        assert recover(support.moments(4), refine=False).equations == ()


def test_a_solvers_arc_is_on_its_circle_and_ends_near_its_constraint():
    problem = PROBLEMS["arc of a circle"]
    found = recover(problem.moments(4, "CLARABEL"))
    assert (found.degree, found.best.dimension) == (4, 1)
    assert np.abs(np.hypot(*found.best.points.T) - 1).max() < 1e-3
    assert share_off(found, problem.truth) < 0.05


def test_a_solvers_atoms_come_with_a_warning_and_a_stated_dimension_joins_them():
    problem = PROBLEMS["transport, smooth"]
    moments = problem.moments(3, "CLARABEL")
    atoms, curve = recover(moments), recover(moments, dimension=1)
    assert atoms.best.dimension == 0
    assert any("solver's measure" in note for note in atoms.notes)
    assert curve.best.dimension == 1
    assert share_off(curve, problem.truth) < share_off(atoms, problem.truth) / 1.5


def test_a_dimension_that_the_moments_do_not_show_is_refused():
    with pytest.raises(sa.SemialgError, match="no set of dimension 0"):
        recover(GALLERY["disc"].moments(3), dimension=0)
