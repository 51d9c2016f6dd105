"""Every back end against known answers. Those in Julia run only where `semialg doctor --install` put them."""

import numpy as np
import pytest
import sympy as sp

import semialg as sa
from semialg.backends.julia.contract import CONTRACT
from semialg.cli import doctor
from semialg.optimization.solvers import SOLVERS
from semialg.sampling.homotopy.slicers import SLICERS

x, y, z = sp.symbols("x y z", real=True)
OBSTACLES = {name: obstacle for _, name, obstacle in doctor.survey()}


def each(names):
    return [
        pytest.param(
            name, marks=pytest.mark.skipif(bool(OBSTACLES[name]), reason=f"{name}: {OBSTACLES[name]}")
        )
        for name in names
    ]


@pytest.mark.parametrize("slicer", each(SLICERS))
@pytest.mark.parametrize("case", CONTRACT["slicer"])
def test_slicer(case, slicer):
    case(slicer)


@pytest.mark.parametrize("solver", each(SOLVERS))
@pytest.mark.parametrize("case", CONTRACT["solver"])
def test_solver(case, solver):
    case(solver)


@pytest.mark.parametrize("slicer", each(SLICERS))
def test_a_space_curve_is_sampled_by_arc_length(slicer):
    points = sa.sample([y - x**2, z - x * y], (x, y, z), 2000, [(-1, 1)] * 3, slicer=slicer)
    np.testing.assert_allclose(points, points[:, :1] ** np.arange(1, 4), atol=1e-9)
    t = (np.arange(1000) + 0.5) / 1000
    expected = np.average(t**2, weights=np.sqrt(1 + 4 * t**2 + 9 * t**4))
    assert points[:, 1].mean() == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("solver", each(SOLVERS))
def test_minimizers_give_the_moments_of_the_nearest_point(solver):
    """The point of the unit disc nearest to (3, 4) is (3/5, 4/5)."""
    problem = sa.Minimizers((x - 3) ** 2 + (y - 4) ** 2, [x**2 + y**2 <= 1], (x, y), solver=solver)
    moments = problem.moments(2)
    assert [float(moments[k]) for k in [(1, 0), (0, 1), (1, 1)]] == pytest.approx([0.6, 0.8, 0.48], abs=1e-4)
