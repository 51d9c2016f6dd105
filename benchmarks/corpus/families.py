"""Families of random supports. Each takes a generator and gives a support about 2 across, near the origin."""

from itertools import pairwise
from math import comb

import numpy as np
from numpy import cos, pi, sin
from scipy.interpolate import BSpline

from benchmarks.supports import Piece, Support, atom, curve, polar, segment, sphere, surface

# The degree of kappa that the moments allow, by the number of variables and the dimension.
DEGREES = {(1, 1): 5, (2, 1): 6, (2, 2): 5, (3, 1): 4, (3, 2): 4, (3, 3): 3}
TURN = (0, 2 * pi)


def support_of(*pieces, degree=None):
    """`generators` are unknown for a random shape."""
    plain = Support(pieces, None, 0)
    return Support(pieces, None, degree or DEGREES[len(plain.variables), plain.dimension])


def spread_points(rng, count, n, gap=0.5):
    """Points of the cube with two decimals, no two nearer than the gap."""
    while True:
        points = rng.uniform(-1, 1, (count, n)).round(2)
        if (np.linalg.norm(points[:, None] - points, axis=2) + 9 * np.eye(count)).min() >= gap:
            return points


def winding_path(rng, count, n=2, turn=1.5):
    """Corners of a walk that turns by 0.4 to `turn` radians at each, scaled into the cube."""
    turns = rng.uniform(0.4, turn, (count - 1, 2)) * rng.choice([-1, 1], (count - 1, 2))
    heading, climb = turns.cumsum(axis=0).T
    steps = np.column_stack([cos(heading), sin(heading), 0.8 * sin(climb)][:n])
    points = np.vstack([np.zeros(n), (steps * rng.uniform(0.7, 1.3, (count - 1, 1))).cumsum(axis=0)])
    points -= (points.max(axis=0) + points.min(axis=0)) / 2
    return (points / np.abs(points).max()).round(2)


def bezier(controls):
    k = len(controls) - 1

    def point(t):
        terms = [comb(k, i) * t**i * (1 - t) ** (k - i) for i in range(k + 1)]
        return [sum(c * term for c, term in zip(axis, terms, strict=True)) for axis in controls.T.tolist()]

    return curve(point, 0, 1)


def triangle(a, b, c):
    corners = list(zip(*np.array([a, b, c]).tolist(), strict=True))
    return surface(
        lambda u, v: [p + u * (q - p) + (1 - u) * v * (r - p) for p, q, r in corners], (0, 1), (0, 1)
    )


def ellipse_at(centre, a, b, tilt, low=0.0, high=2 * pi):
    x, y = centre
    return curve(
        lambda t: (
            x + a * cos(t) * cos(tilt) - b * sin(t) * sin(tilt),
            y + a * cos(t) * sin(tilt) + b * sin(t) * cos(tilt),
        ),
        low,
        high,
    )


def wavy_radius(rng, size=0.2):
    (second, third), (first_phase, second_phase) = rng.uniform(0.2, 1, 2) * size, rng.uniform(0, 2 * pi, 2)
    return lambda t: 0.85 + second * cos(2 * t + first_phase) + third / 2 * cos(3 * t + second_phase)


def cubic_spline(controls):
    """One polynomial piece for each span of the clamped uniform B-spline."""
    spans = len(controls) - 3
    spline = BSpline(np.r_[[0] * 3, np.arange(spans + 1), [spans] * 3], controls, 3)
    ends = [(spline(i), spline(i, 1) / 3, spline(i + 1), spline(i + 1, 1) / 3) for i in range(spans)]
    return [bezier(np.array([p, p + dp, q - dq, q])) for p, dp, q, dq in ends]


def conic_arc(rng):
    start = rng.uniform(0, 2 * pi)
    return support_of(ellipse_at((0, 0), 1, rng.uniform(0.4, 1), 0, start, start + rng.uniform(2, 5.5)))


def bezier_arc(rng):
    return support_of(bezier(winding_path(rng, rng.integers(4, 7))))


def spline(rng):
    return support_of(*cubic_spline(winding_path(rng, rng.integers(5, 8))))


def trigonometric_loop(rng):
    harmonics = rng.normal(size=(2, 2, 2)) * [0.2, 0.06]

    def point(t):
        wobble = [
            sum(a * cos(k * t) + b * sin(k * t) for k, a, b in zip((2, 3), *own, strict=True))
            for own in harmonics
        ]
        return cos(t) + wobble[0], 0.7 * sin(t) + wobble[1]

    return support_of(curve(point))


def polyline(rng):
    corners = winding_path(rng, rng.integers(3, 6), turn=1.9).tolist()
    return support_of(*map(segment, corners, corners[1:]))


def branches(rng):
    count = rng.integers(3, 5)
    angles = 2 * pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count
    tips = (np.column_stack([cos(angles), sin(angles)]) * rng.uniform(0.6, 1.1, (count, 1))).round(2)
    return support_of(*(segment((0, 0), tip) for tip in tips.tolist()))


def several_pieces(rng):
    loop = ellipse_at((-0.55, 0), rng.uniform(0.3, 0.45), rng.uniform(0.3, 0.6), rng.uniform(-0.3, 0.3))
    arc = bezier(np.column_stack([rng.uniform(0.2, 1.1, 3), [-0.8, 0, 0.8]]).round(2))
    return support_of(loop, arc)


def space_curve(rng):
    return support_of(bezier(winding_path(rng, rng.integers(4, 6), 3)))


def curve_and_atoms(rng):
    arc = bezier(np.column_stack([[-1, 0, 1], rng.uniform(-1, -0.1, 3) * [1, 0.2, 1]]).round(2))
    spots = spread_points(rng, rng.integers(1, 3), 1, 0.8)[:, 0].tolist()
    heights = rng.uniform(0.3, 0.9, 2).round(2).tolist()
    return support_of(arc, *(atom(x, y, weight=0.5) for x, y in zip(spots, heights, strict=False)), degree=5)


def surface_and_curve(rng):
    top = rng.uniform(0.9, 1.5)
    disc = surface(lambda r, a: (r * cos(a), r * sin(a), 0 * r), (0, 1), TURN)
    lean = rng.uniform(-0.5, 0.5)
    return support_of(disc, Piece(lambda t: (lean * t, 0 * t, t), ((0, top),)))


def quadric_patch(rng):
    a, b, c = rng.uniform(-0.6, 0.6, 3).round(2).tolist()
    width = round(rng.uniform(0.6, 1), 2)
    return support_of(
        surface(lambda u, v: (u, v, a * u * u + b * u * v + c * v * v), (-1, 1), (-width, width))
    )


def ellipsoid_cap(rng):
    axes = rng.uniform(0.6, 1.1, 3)
    reach = min(pi, rng.uniform(1, 3.8))
    return support_of(
        surface(lambda a, b: [s * c for s, c in zip(axes, sphere(a, b), strict=True)], TURN, (0, reach))
    )


def filled_polygon(rng):
    count = rng.integers(3, 6)
    angles = 2 * pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count
    corners = np.column_stack([cos(angles), sin(angles)]).round(2)
    return support_of(*(triangle(corners[0], b, c) for b, c in pairwise(corners[1:])))


def filled_rectangle(rng):
    height = round(rng.uniform(0.5, 1), 2)
    return support_of(surface(lambda u, v: (u, v), (-1, 1), (-height, height)))


def filled_ellipse(rng, hole=0.0):
    flat = rng.uniform(0.5, 1)
    return support_of(surface(lambda r, a: (r * cos(a), flat * r * sin(a)), (hole, 1), TURN))


def annulus(rng):
    return filled_ellipse(rng, rng.uniform(0.35, 0.6))


def solid_box(rng):
    sides = rng.uniform(0.6, 1, 3).round(2).tolist()
    return support_of(Piece(lambda u, v, w: (u, v, w), tuple((-side, side) for side in sides)))


def solid_ellipsoid(rng):
    axes = rng.uniform(0.6, 1, 3)
    return support_of(
        Piece(
            lambda r, a, b: [r * s * c for s, c in zip(axes, sphere(a, b), strict=True)],
            ((0, 1), TURN, (0, pi)),
        )
    )


def intervals(rng):
    ends = np.sort(spread_points(rng, 2 * rng.integers(1, 3), 1, 0.35), axis=0).tolist()
    return support_of(*map(segment, ends[::2], ends[1::2]))


def atoms_at(rng, points):
    """At the least degree whose matrix is flat, for points in general position."""
    count, n = points.shape
    degree = next(d for d in range(1, count + 1) if comb(n + d - 1, n) >= count)
    weights = rng.uniform(0.5, 1.5, count).round(2).tolist()
    return support_of(
        *(atom(*p, weight=w) for p, w in zip(points.tolist(), weights, strict=True)), degree=degree
    )


def atoms(rng):
    n = rng.integers(1, 7)
    return atoms_at(rng, spread_points(rng, rng.integers(2, 5 if n == 1 else 11), n, 0.35))


def space_spline(rng):
    return support_of(*cubic_spline(winding_path(rng, rng.integers(5, 7), 3)))


def spiral_arc(rng):
    rate, length = rng.uniform(0.08, 0.16), rng.uniform(1.3 * pi, 2.4 * pi)
    return support_of(polar(lambda t: np.exp(-rate * t), 0, length))


def star_shaped_loop(rng):
    return support_of(polar(wavy_radius(rng)))


def nested_loops(rng):
    inner = ellipse_at(
        rng.uniform(-0.1, 0.1, 2), rng.uniform(0.3, 0.5), rng.uniform(0.25, 0.4), rng.uniform(0, pi)
    )
    return support_of(ellipse_at((0, 0), 1, rng.uniform(0.7, 1), 0), inner)


def closed_polygon(rng):
    count = rng.integers(3, 6)
    angles = 2 * pi * (np.arange(count) + rng.uniform(-0.25, 0.25, count)) / count
    corners = np.column_stack([cos(angles), 0.8 * sin(angles)]).round(2).tolist()
    return support_of(*map(segment, corners, corners[1:] + corners[:1]))


def conical_band(rng):
    slope, angle = rng.uniform(0, 0.5), min(2 * pi, rng.uniform(3, 8))
    return support_of(
        surface(
            lambda a, z: ((0.7 + slope * z) * cos(a), (0.7 + slope * z) * sin(a), z), (0, angle), (-0.7, 0.7)
        )
    )


def filled_blob(rng):
    radius, hole = wavy_radius(rng, 0.12), rng.choice([0, 0.45])
    return support_of(surface(lambda r, a: (r * radius(a) * cos(a), r * radius(a) * sin(a)), (hole, 1), TURN))


def solid_tetrahedron(rng):
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * rng.uniform(0.5, 0.8, (4, 3))
    axes = corners.round(2).T.tolist()
    return support_of(
        Piece(
            lambda u, v, w: [
                a + u * (b - a) + (1 - u) * (v * (c - a) + (1 - v) * w * (d - a)) for a, b, c, d in axes
            ],
            ((0, 1),) * 3,
        )
    )


def atoms_in_a_plane(rng):
    flat = spread_points(rng, rng.integers(3, 7), 2, 0.45)
    tilt = rng.uniform(-1, 1, 2).round(1)
    degree = atoms_at(rng, flat).degree
    return support_of(*atoms_at(rng, np.column_stack([flat, (flat @ tilt).round(3)])).pieces, degree=degree)


def by_name(*families):
    return {family.__name__.replace("_", " "): family for family in families}


TUNED = by_name(
    *(conic_arc, bezier_arc, spline, trigonometric_loop, polyline, branches, several_pieces, space_curve),
    *(curve_and_atoms, surface_and_curve, quadric_patch, ellipsoid_cap, intervals, atoms),
    *(filled_polygon, filled_rectangle, filled_ellipse, annulus, solid_box, solid_ellipsoid),
)
# Run these only to report a figure. A family that has been looked at to mend something moves up.
HELD_OUT = by_name(
    *(space_spline, spiral_arc, star_shaped_loop, nested_loops, closed_polygon),
    *(conical_band, filled_blob, solid_tetrahedron, atoms_in_a_plane),
)
# Their pieces are polynomial maps with decimal coefficients, so that their moments can be exact.
POLYNOMIAL = (
    *("bezier arc", "polyline", "branches", "space curve", "curve and atoms", "quadric patch", "intervals"),
    *("atoms", "filled polygon", "filled rectangle", "solid box"),
    *("closed polygon", "solid tetrahedron", "atoms in a plane"),
)
