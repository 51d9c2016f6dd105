"""The sampler against quadrature over known parametrisations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from semialg.algebra import monomials
from semialg.algebra.frame import Frame
from semialg.algebra.polynomials import Polynomials, Variety
from semialg.geometry.points import hausdorff
from semialg.sampling.sampler import draw, prepare, restrict
from tests.sampling.shapes import (
    CIRCLE,
    SHAPES,
    SPHERE,
    VARIABLES,
    Shape,
    cube,
    perturbed,
    rotations,
    vanishing_on,
    x,
    y,
)

UPPER_HALF = np.array([[-1, 1], [0, 1.0]])


def moments(points, weights):
    return weights @ monomials.evaluate(monomials.exponents(points.shape[1], 3), points) / weights.sum()


def largest_gap(points):
    """On the upper half of the unit circle, in mean spacings."""
    return np.diff([0, *np.sort(np.arctan2(points[:, 1], points[:, 0])), np.pi]).max() * len(points) / np.pi


@pytest.mark.parametrize("name", SHAPES)
def test_every_component_is_sampled_by_its_volume(name):
    shape, box = SHAPES[name], cube(SHAPES[name].n, 1.5)
    sampler = prepare(shape.variety(), box)
    drawn, truth = draw(sampler, 4000, seed=1), shape.truth(box)
    assert len(drawn.points) == 4000
    assert drawn.lost == 0
    assert sampler.notes == ()
    assert sampler.variety.residual(drawn.points).max() < 1e-14
    assert sampler.isolated == pytest.approx(np.reshape(shape.isolated, (-1, shape.n)), abs=1e-7)
    assert sampler.volumes == pytest.approx({k: cells.sum() for k, (_, cells) in truth.items()}, rel=0.15)
    for k, (nodes, cells) in truth.items():
        points, weights = drawn.points[drawn.dimensions == k], drawn.weights[drawn.dimensions == k]
        standard_error = 1 / np.sqrt(len(points))  # that of independent points
        assert weights.sum() == pytest.approx(cells.sum(), rel=3 * standard_error)
        assert moments(points, weights) == pytest.approx(moments(nodes, cells), abs=4 * standard_error)
        assert KDTree(points).query(nodes)[0].max() < 2.5 * (cells.sum() / len(points)) ** (1 / k)


@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize("name", ["ellipse", "torus", "saddle curve"])
def test_moments_beat_independent_points_on_uneven_curvature(name, cut):
    shape = SHAPES[name]
    box = np.array([[-0.3, 2], [-0.25, 0.8], [-0.1, 0.9]][: shape.n]) if cut else cube(shape.n, 2)
    drawn = draw(prepare(shape.variety(), box), 30_000, seed=2)
    ((nodes, cells),) = shape.truth(box, 400_000).values()
    assert np.all((drawn.points >= box[:, 0]) & (drawn.points <= box[:, 1]))
    assert moments(drawn.points, drawn.weights) == pytest.approx(moments(nodes, cells), abs=1.5e-3)
    assert drawn.weights.sum() == pytest.approx(cells.sum(), rel=4e-3)


@pytest.mark.parametrize("error", [1e-7, 1e-3])
@pytest.mark.parametrize(
    "name",
    [
        *("cusp", "acnode", "square", "cylinder", "two ellipses multiplied", "three axes", "linked circles"),
        *("twisted cubic", "Veronese surface", "circle and point", "sphere and line", "plane and line"),
    ],
)
def test_noise_neither_drops_nor_invents_components(name, error):
    shape, box = SHAPES[name], cube(SHAPES[name].n, 1.5)
    sampler = prepare(shape.variety(error), box)
    drawn, truth = draw(sampler, 1500, seed=0), shape.truth(box)
    assert sampler.volumes == pytest.approx({k: cells.sum() for k, (_, cells) in truth.items()}, rel=0.15)
    assert sampler.isolated == pytest.approx(np.reshape(shape.isolated, (-1, shape.n)), abs=np.sqrt(error))
    assert sampler.variety.contains(drawn.points).all()
    for k, (nodes, cells) in truth.items():
        points = drawn.points[drawn.dimensions == k]
        spacing = (cells.sum() / len(points)) ** (1 / k)
        assert hausdorff(points, nodes) < 2.5 * spacing + 2 * error ** (
            1 / 3
        )  # a cusp moves by the cube root


@pytest.mark.parametrize(("special", "error"), [(False, 0), (True, 0), (True, 1e-7)])
def test_rotations_follow_the_haar_measure(special, error):
    sampler = prepare(rotations(special).variety(error), cube(9, 20))
    drawn = draw(sampler, 1200, seed=0)
    matrices = drawn.points.reshape(-1, 3, 3)
    assert sampler.dimension == 3
    assert drawn.lost <= 1e-4 * drawn.roots
    assert np.abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max() < 1e-14 + 20 * error
    assert np.linalg.det(matrices).mean() == pytest.approx(float(special), abs=0.1)
    assert drawn.weights.sum() == pytest.approx(16 * np.sqrt(2) * np.pi**2 * (2 - special), rel=0.12)
    assert (np.trace(matrices, axis1=1, axis2=2) ** 2).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("error", [0, 1e-8])
@pytest.mark.parametrize(
    ("n", "count", "degree"), [(1, 5, 5), (2, 4, 2), (2, 30, 8), (3, 20, 4), (10, 24, 2)]
)
def test_finite_varieties_give_all_their_points(n, count, degree, error):
    atoms = np.random.default_rng(count).uniform(-1, 1, (count, n))
    sampler = prepare(perturbed(vanishing_on(atoms, degree), error), cube(n, 10))
    drawn = draw(sampler, 2, seed=0)
    assert (sampler.dimension, len(drawn.points)) == (0, count)
    assert hausdorff(drawn.points, atoms) < 1e-10 + 1e4 * error
    assert len(draw(sampler, 2, seed=0, chunk=1).points) == 0


def test_no_equation_fills_the_box():
    box = np.array([[0, 1], [2, 4], [-3, 0.0]])
    sampler = prepare(Shape(3, [], []).variety(), box)
    points = draw(sampler, 10_000, seed=0).points
    assert sampler.volumes == pytest.approx({3: 6}, rel=1e-3)
    assert points.mean(axis=0) == pytest.approx(box.mean(axis=1), abs=2e-3)
    assert points.var(axis=0) == pytest.approx(np.ptp(box, axis=1) ** 2 / 12, rel=3e-3)


def test_a_rotated_flat_agrees_with_rejection_from_a_ball():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(10, 10)))[0]
    flat = Variety(Polynomials.from_dense(np.column_stack([np.zeros(5), axes[5:]]), 1, Frame.identity(10)))
    drawn = draw(prepare(flat, cube(10, 1)), 20_000, seed=0)
    trials = rng.uniform(-(10**0.5), 10**0.5, (1_000_000, 5)) @ axes[:5]
    inside = trials[np.abs(trials).max(axis=1) <= 1]
    assert np.abs(drawn.points @ axes[5:].T).max() < 1e-14
    assert drawn.weights.sum() == pytest.approx(40**2.5 * len(inside) / len(trials), rel=0.03)
    assert np.cov(drawn.points.T) == pytest.approx(np.cov(inside.T), abs=0.015)


@pytest.mark.parametrize(
    ("n", "equation", "box", "volume"),
    [
        (3, SPHERE, [[-2, 2], [-2, 2], [0.3, 0.31]], 2 * np.pi * 0.01),  # Archimedes
        (3, SPHERE, [[-2, 2], [-2, 2], [1 - 1e-5, 3]], 2 * np.pi * 1e-5),
        (2, CIRCLE, [[-9, 9], [-2e-3, 2e-3]], 8e-3),
        (3, sum(VARIABLES[:3]) - 2.999, [[0, 1]] * 3, 3**0.5 / 2 * 1e-6),
        (2, (x**2 - 1) * (y**2 - 1), [[-1, 1]] * 2, 8),
        (3, y, [[0, 1]] * 3, 1),
    ],
    ids=["band", "cap", "two short arcs", "corner", "edges of the box", "face of the box"],
)
def test_boxes_that_barely_hold_the_variety(n, equation, box, volume):
    drawn = draw(prepare(Shape(n, [equation], []).variety(), np.array(box)), 3000, seed=0)
    assert drawn.weights.sum() == pytest.approx(volume, rel=0.04)


def test_the_probability_simplex_is_sampled_without_waste():
    sampler = prepare(Shape(10, [sum(VARIABLES) - 1], []).variety(), np.array([[0, 1]] * 10))
    points = draw(sampler, 20_000, seed=0).points
    assert sampler.volumes == pytest.approx({9: np.sqrt(10) / 362_880}, rel=0.01)
    assert points.var(axis=0) == pytest.approx(9 / (100 * 11), rel=0.03)  # Dirichlet(1, ..., 1)


def test_a_product_of_many_circles_has_even_marginals():
    circles = [u**2 + v**2 - 1 for u, v in zip(VARIABLES[::2], VARIABLES[1::2], strict=True)]
    drawn = draw(prepare(Shape(10, circles, []).variety(), cube(10, 2)), 20_000, seed=0)
    assert drawn.points.mean(axis=0) == pytest.approx(0, abs=0.04)
    assert drawn.weights.sum() == pytest.approx((2 * np.pi) ** 5, rel=0.05)


def test_a_sliver_too_thin_to_slice_is_reported():
    sampler = prepare(Shape(3, [SPHERE], []).variety(), np.array([[-2, 2], [-2, 2], [0.3, 0.3 + 1e-10]]))
    assert "sliver" in " ".join(sampler.notes)


def test_a_small_distant_component_is_kept():
    variety = Shape(2, [CIRCLE * ((x - 5) ** 2 + y**2 - 0.02**2)], []).variety()
    points = draw(prepare(variety, cube(2, 20)), 5100, seed=0).points
    assert (points[:, 0] > 4).sum() == pytest.approx(100, abs=5)


def test_gaps_stay_near_the_mean_spacing_within_and_across_chunks():
    sampler = prepare(Shape(2, [CIRCLE], []).variety(), UPPER_HALF)
    chunks = [draw(sampler, 14_000, 3, chunk).points for chunk in range(6)]
    # Independent points would leave gaps of about log(count): 9.5 and 11.3.
    assert max(map(largest_gap, chunks)) < 3
    assert largest_gap(np.vstack(chunks)) < 6
    assert len(np.unique(np.vstack(chunks), axis=0)) == 6 * 14_000


def test_draws_depend_on_their_arguments_alone():
    def drawn(seed, chunk):
        return draw(prepare(SHAPES["saddle curve"].variety(), cube(3, 2)), 200, seed, chunk).points

    assert np.array_equal(drawn(1, 2), drawn(1, 2))
    assert not np.isin(drawn(1, 2), [drawn(2, 2), drawn(1, 3)]).any()


def test_single_points_are_unbiased():
    """A line meets the circle twice and the straight line once, so the first hit would favour the latter."""
    sampler = prepare(Shape(2, [CIRCLE * (y - 1.5)], []).variety(), cube(2, 2))
    straight = [draw(sampler, 1, seed).points[0, 1] > 1.4 for seed in range(700)]
    assert np.mean(straight) == pytest.approx(4 / (4 + 2 * np.pi), abs=0.055)


def test_dimensions_share_the_count_and_isolated_points_come_first():
    mixed = prepare(SHAPES["plane and line"].variety(), cube(3, 1))
    assert 100 < (draw(mixed, 1000, 0).dimensions == 1).sum() < 250
    assert np.abs(draw(mixed, 50, 0, dimension=1).points[:, :2]).max() < 1e-14
    dotted = prepare(SHAPES["acnode"].variety(), cube(2, 2))
    first = draw(dotted, 10, 0)
    assert first.dimensions.tolist() == [0] + [1] * 9
    assert first.weights[0] == 1
    assert draw(dotted, 10, 0, chunk=1).dimensions.tolist() == [1] * 10


def test_restricting_a_traced_curve():
    sampler = prepare(SHAPES["twisted cubic"].variety(), cube(3, 20))
    box = np.array([[0, 1.0]] * 3)
    length = SHAPES["twisted cubic"].truth(box)[1][1].sum()
    assert restrict(sampler, box).volumes[1] == pytest.approx(length, rel=0.002)
    assert restrict(sampler, box + np.array([[0], [-5], [0]])).dimension == -1


def test_restricting_reuses_the_witness_set():
    sampler = prepare(SHAPES["plane and line"].variety(), cube(3, 20))
    assert restrict(sampler, cube(3, 1)).reusable[0][0] is sampler.reusable[0][0]


def test_a_curve_of_very_high_degree_needs_no_paths():
    equations = [(VARIABLES[j] ** 5 + VARIABLES[j]) / 2 - VARIABLES[j + 1] for j in range(7)]
    drawn = draw(prepare(Shape(8, equations, []).variety(), cube(8, 1)), 2000, 0)
    graph = [np.linspace(-1, 1, 200_001)]
    for _ in range(7):
        graph.append((graph[-1] ** 5 + graph[-1]) / 2)
    assert drawn.weights.sum() == pytest.approx(np.linalg.norm(np.diff(graph), axis=0).sum(), rel=0.003)
    assert drawn.roots == 0


@settings(max_examples=12)
@given(
    name=st.sampled_from(["ellipse", "torus", "saddle curve", "tilted circle", "circle and point"]),
    exponent=st.floats(-3, 3),
    seed=st.integers(0, 2**32),
)
def test_points_move_with_rigid_motions_and_scalings(name, exponent, seed):
    shape, rng, scale = SHAPES[name], np.random.default_rng(seed), 10**exponent
    rotation = np.linalg.qr(rng.normal(size=(shape.n, shape.n)))[0]
    frame = Frame.of(10 * scale * rng.normal(size=shape.n), scale)
    variables = VARIABLES[: shape.n]
    turned = dict(zip(variables, rotation @ np.array(variables), strict=True))
    local = Polynomials.from_sympy([e.xreplace(turned) for e in shape.equations], variables).normalized()
    variety = Variety(Polynomials(local.exponents, local.coefficients, frame))
    sampler = prepare(variety, frame.to_user(cube(shape.n, 3).T).T, seed)
    ((k, (nodes, cells)),) = shape.truth(cube(shape.n, 3), 4000).items()
    drawn = draw(sampler, 3000, seed, dimension=k)
    assert len(sampler.isolated) == len(shape.isolated)
    assert drawn.weights.sum() == pytest.approx(cells.sum() * scale**k, rel=0.03)
    back = frame.to_local(drawn.points) @ rotation.T
    assert moments(back, drawn.weights) == pytest.approx(moments(nodes, cells), abs=0.015)
