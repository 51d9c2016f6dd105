"""The atlas and its walks against closed forms."""

from dataclasses import dataclass, replace
from math import gamma, pi

import numpy as np
import pytest
import sympy as sp
from scipy.stats import kstest

from semialg import sample
from semialg.algebra.frame import Frame
from semialg.algebra.polynomials import Polynomials, Variety
from semialg.geometry.projection import System
from semialg.sampling.curves import Trace
from semialg.sampling.decompose import decompose
from semialg.sampling.kronecker import kronecker, random_shift
from semialg.sampling.local.atlas import Atlas
from semialg.sampling.local.charting import chart
from semialg.sampling.local.walks import Terrain
from semialg.sampling.polytope import Polytope
from semialg.sampling.sampler import confine, draw, prepare, restrict
from semialg.support.shapes import gather
from tests.sampling.shapes import SHAPES, SPHERE, VARIABLES, Shape, cube, minors, union, w, x, y, z


@dataclass(frozen=True)
class Balls:
    centres: np.ndarray
    radii: np.ndarray

    def within_walls(self, points):
        return (np.linalg.norm(points[:, None] - self.centres, axis=2) <= self.radii).any(axis=1)


@dataclass(frozen=True)
class BallsOn(Balls):
    sampler: object


def ball_volume(k, radius=1.0):
    return pi ** (k / 2) / gamma(k / 2 + 1) * radius**k


def strata(sampler):
    return {type(stratum) for piece, _ in sampler.pieces for stratum in piece.strata}


@pytest.mark.parametrize(("radius", "seed"), [(0.1, 0), (0.25, 1), (0.4, 2), (0.6, 3)])
def test_spheres_of_unequal_size_get_their_shares(radius, seed):
    small = [(x - 2.5) ** 2 + y**2 + w**2 - radius**2, z - 1]
    sampler = prepare(Shape(4, union([SPHERE, w], small), []).variety(), cube(4, 4), seed)
    drawn = draw(sampler, 10_000, seed)
    is_small, share = drawn.points[:, 0] > 1.5, radius**2 / (1 + radius**2)
    assert strata(sampler) == {Atlas}
    assert drawn.weights.sum() == pytest.approx(4 * pi * (1 + radius**2), rel=0.02)
    assert is_small.mean() == pytest.approx(share, abs=4 * np.sqrt(share / 10_000))
    # Archimedes: the height on a sphere is uniform.
    assert kstest(drawn.points[~is_small, 2], "uniform", (-1, 2)).statistic < 0.02
    assert len(np.unique(drawn.points, axis=0)) == 10_000


def test_walks_make_up_for_a_poor_atlas():
    """One small chart at an end of a prolate spheroid, whose area is known in closed form."""
    variety, rng = Shape(3, [x**2 / 4 + y**2 + z**2 - 1], []).variety(), np.random.default_rng(0)
    terrain = Terrain(System.of(variety.equations, 0), 2, Polytope.of(decompose(variety), 0, cube(3, 3)))
    atlas = chart(terrain, np.array([[2.0, 0, 0]]), rng).atlas
    end = atlas.anchors.points[:, 0] > 0.8
    poor = replace(atlas, anchors=atlas.anchors[end], tangents=atlas.tangents[end], radii=atlas.radii[end])
    run = poor.run(kronecker(np.arange(40_000), random_shift(1, rng)))
    weights = poor.cell / 40_000 / run.hits.stretch
    assert run.covered < 0.4
    assert weights.sum() == pytest.approx(2 * pi + 8 * pi**2 / 27**0.5, rel=0.05)
    assert weights @ run.hits.points[:, 0] / weights.sum() == pytest.approx(0, abs=0.07)


def test_matrices_of_rank_one_in_a_ball():
    """They are r u v' for unit u and v, with volume r^3 dr du dv, and (u, v) and (-u, -v) give the same."""
    free = prepare(Shape(6, minors([VARIABLES[:3], VARIABLES[3:6]]), []).variety(), cube(6, 3))
    seeds = np.outer([0.6, 0.3], [0.5, 0.4, 0.7]).reshape(1, 6)
    drawn = draw(confine(free, Balls(np.zeros((1, 6)), np.ones(1)), seeds), 8000, 0)
    assert np.linalg.svd(drawn.points.reshape(-1, 2, 3), compute_uv=False)[:, 1].max() < 1e-13
    assert drawn.weights.sum() == pytest.approx(2 * pi * 4 * pi / 2 / 4, rel=0.04)
    assert kstest(np.linalg.norm(drawn.points, axis=1) ** 4, "uniform").statistic < 0.03


def test_two_solid_balls_that_are_a_billionth_of_their_box():
    balls = Balls(np.array([[0.0] * 8, [3.0] * 8]), np.array([1, 0.8]))
    sampler = confine(prepare(Shape(8, [], []).variety(), cube(8, 8)), balls, balls.centres)
    drawn = draw(sampler, 10_000, 0)
    assert balls.within_walls(drawn.points).all()
    assert drawn.weights.sum() == pytest.approx(ball_volume(8) + ball_volume(8, 0.8), rel=0.05)
    assert (drawn.points.sum(axis=1) > 12).mean() == pytest.approx(0.8**8 / (1 + 0.8**8), abs=0.02)
    # An orthant of the first ball is too little of the set to be picked from its points.
    orthant = draw(restrict(sampler, np.array([[0, 1.5]] * 4 + [[-1.5, 1.5]] * 4)), 4000, 0)
    assert orthant.weights.sum() == pytest.approx(ball_volume(8) / 16, rel=0.08)


@pytest.mark.slow
def test_a_shape_that_is_next_to_nothing_of_its_window_is_filled():
    """The unit ball is 1 in 3,000 of its cube."""
    sampler, origin = (
        prepare(Variety(Polynomials.from_dense(np.zeros((0, 1)), 0, Frame.identity(12))), cube(12, 1)),
        np.zeros((1, 12)),
    )
    pool = gather(BallsOn(origin, np.ones(1), sampler), 5000, 0)
    assert len(pool.points) >= 5000
    assert pool.weights.sum() == pytest.approx(ball_volume(12), rel=0.06)


@pytest.mark.slow
def test_a_sphere_that_lines_would_miss():
    variables = sp.symbols("v:16")
    points = sample(sum(v**2 for v in variables) - 1, variables, 4000, [(-1, 1)] * 16)
    assert np.abs(np.linalg.norm(points, axis=1) - 1).max() < 1e-14
    assert (points**4).mean() == pytest.approx(3 / (16 * 18), rel=0.02)
    assert np.abs(points.mean(axis=0)).max() < 0.03


def test_chunks_of_an_atlas_depend_on_their_arguments_alone():
    first, second = (prepare(SHAPES["Veronese surface"].variety(), cube(5, 1)) for _ in range(2))
    assert np.array_equal(draw(first, 300, 1, 2).points, draw(second, 300, 1, 2).points)
    assert not np.isin(draw(first, 300, 1, 2).points, draw(first, 300, 1, 3).points).any()


@pytest.mark.parametrize("name", ["saddle curve", "twisted cubic", "linked circles", "three axes"])
def test_curves_are_traced_and_their_length_is_exact(name):
    shape, box = SHAPES[name], cube(3, 1.5)
    sampler = prepare(shape.variety(), box)
    assert strata(sampler) == {Trace}
    length = shape.truth(box, 400_000)[1][1].sum()
    assert draw(sampler, 50_000, 0).weights.sum() == pytest.approx(length, rel=3e-4)


def test_a_curve_of_very_many_equations():
    """The 2 by 2 minors of a Hankel matrix, with a first entry of 1, are the curve (t, t^2, ..., t^12)."""
    entries = [1, *sp.symbols("t1:13")]
    minors = [entries[i] * entries[j + 1] - entries[i + 1] * entries[j] for j in range(12) for i in range(j)]
    points = sample(minors, entries[1:], 500, [(-1, 1)] * 12)
    assert points == pytest.approx(points[:, :1] ** np.arange(1, 13), abs=1e-10)
    assert np.ptp(points[:, 0]) > 1.99


@pytest.mark.slow
def test_the_conformations_of_cyclooctane():
    """Fifteen quadrics in 17 variables, of degree 1,408. Two reflections leave the variety as it is."""
    v = sp.symbols("v:17")
    ring = [(0, 0, 0), *(v[i : i + 3] for i in range(0, 15, 3)), (v[15], v[16], 0), (sp.sqrt(2), 0, 0)]

    def squared(i, j):
        return sp.expand(sum((a - b) ** 2 for a, b in zip(ring[i], ring[j % 8], strict=True)))

    equations = [squared(i, i + 1) - 2 for i in range(7)]
    equations += [squared(i, i + 2) - sp.Rational(16, 3) for i in range(8)]
    points = sample(equations, v, 4000, [(-5, 5)] * 17)
    assert np.abs(sp.lambdify(v, equations)(*points.T)).max() < 1e-12
    assert (points[:, [2, 16]] > 0).mean(axis=0) == pytest.approx(0.5, abs=0.06)
