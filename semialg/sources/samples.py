"""The error model of a point cloud, from its points: their rounding, their number, and their outliers."""

from dataclasses import replace
from functools import partial

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.linear_forms import SLAB, triangle
from semialg.algebra.moments import Sample
from semialg.algebra.polynomials import Variety
from semialg.carrier.degrees import HIGHEST_DEGREE, sample_degree, scatter_equations
from semialg.carrier.hull import Covariance, Profile, affine_hull
from semialg.carrier.robust import plainest_hypersurface
from semialg.geometry.points import quick_tree
from semialg.geometry.projection import project
from semialg.integration.atoms import cloud_moments

# Up to this many points are atoms whatever they look like; a conic takes five, and its test as many again.
FEW_ATOMS = 12
_LOOKED_AT, _MOST_SORTED = 5_000, 200_000  # these bound the work
_NEIGHBOURS = 6
_MOST_DECIMALS = 13
# A point is isolated if its neighbours are this many times farther than most points' are, and this share of
# the cloud's size away. By trial; the tails of a Gaussian stay below.
_ISOLATED, _FAR = 4.0, 0.04
_OFF_THE_SET = 7.0  # times the median distance: 4.7 standard deviations across a hypersurface
_MOST_TESTS, _POINTS_PER_TEST = 220, 5  # these bound the work of the test for scatter


def _some(points: Floats, count: int = _LOOKED_AT) -> Floats:
    if len(points) <= count:
        return points
    return points[np.random.default_rng(0).choice(len(points), count, replace=False, shuffle=False)]


def by_mass(points: Floats, weights: Floats | None) -> Floats:
    """A seeded sample of the points, each kept with a chance in proportion to its weight, up to 1."""
    if weights is not None:
        shares = np.array(weights, dtype=float) / float(sum(weights))
        points = points[np.random.default_rng(0).random(len(points)) < shares / (shares @ shares)]
    return _some(points)


def in_order(points: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
    """The rows in an order of their own, so that the order in which they were given decides nothing."""
    if len(points) > _MOST_SORTED:
        return points, weights
    # Of the ranks in each column, a sum that favours none: reordering the columns must not matter either.
    ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in points.T]).astype(
        np.uint64
    )
    mixed = (ranks + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    order = np.argsort(((mixed ^ (mixed >> np.uint64(29))) * mixed).sum(axis=1), kind="stable")
    return points[order], None if weights is None else weights[order]


def rounding_steps(points: Floats) -> tuple[float, ...]:
    """For each column the largest power of ten, up to 1, that all its values are multiples of; else 0."""
    steps = []
    for column in _some(points).T:
        values = column.astype(float)
        slack = float(np.finfo(points.dtype).eps) * np.abs(values)
        places = (
            p
            for p in range(_MOST_DECIMALS)
            if 10.0**-p > 100 * slack.max() and (np.abs(values - values.round(p)) <= slack).all()
        )
        steps.append(10.0 ** -next(places, np.inf) if np.ptp(values) else 0.0)
    return tuple(steps)


def trimmed(points: Floats, weights: Floats | None, share: float) -> tuple[Floats, Floats | None, Sample]:
    """The points and weights without at most this share of outliers, and their error model."""
    if not share:
        return points, weights, _described(points, weights)
    kept = _inliers(points, weights, share)
    points, weights = points[kept], None if weights is None else weights[kept]
    return points, weights, _described(points, weights, int((~kept).sum()))


def _described(points: Floats, weights: Floats | None, trimmed: int | None = None) -> Sample:
    """The error model of these points. Suspects are counted unless outliers have been `trimmed` already."""
    size = len(points) if weights is None else weights.sum() ** 2 / (weights @ weights)
    suspects = 0 if trimmed is not None else round(_suspect_share(_some(points)) * len(points))
    return Sample(float(size), rounding_steps(points), trimmed or 0, suspects)


def _suspect_share(points: Floats) -> float:
    """Of the points that are isolated, and not on the equations of the rest, as a thin tail would be."""
    given = points.astype(float)
    if (
        len(given) <= 10 * _NEIGHBOURS
        or not (isolated := _isolated(given, _neighbour_distances(given), 0.1)).any()
    ):
        return 0.0
    if (variety := _equations(points[~isolated], None)) is not None:
        isolated &= _off_the_set(variety, given) > 1
    return float(isolated.mean())


def _off_the_set(variety: Variety, points: Floats) -> Floats:
    """Distances to the variety, over the largest that scatter explains."""
    distances = np.linalg.norm(project(variety, points) - points, axis=1)
    usual = _OFF_THE_SET * np.nanmedian(distances) + 1e-9 * variety.equations.frame.scale[0]
    return np.nan_to_num(distances / usual, nan=np.inf)


def _neighbour_distances(points: Floats) -> Floats:
    others = _some(points, 4 * _LOOKED_AT)
    return quick_tree(others).query(points, [min(_NEIGHBOURS + 1, len(others))])[0][:, 0]


def _isolated(points: Floats, distances: Floats, share: float, far: float = _FAR) -> Mask:
    size = np.linalg.norm(np.subtract(*np.quantile(_some(points), [0.95, 0.05], axis=0)))
    return distances > max(_ISOLATED * np.quantile(distances, 1 - share), far * size)


def _inliers(points: Floats, weights: Floats | None, share: float) -> Mask:
    """All but at most the share of the points: those far from the rest, or from the equations of the rest.

    The loneliest points, and those off a robust fit, are set aside first, to find the equations.
    They come back if they lie on those.
    """
    most, given = int(share * len(points)), points.astype(float)
    if not most:
        return np.ones(len(points), dtype=bool)
    lonely = _neighbour_distances(given)
    # With leave to trim, a stray just past an end goes too.
    isolated = _isolated(given, lonely, min(2 * share, 0.5), _FAR / 3)
    plain = plainest_hypersurface(_some(given), HIGHEST_DEGREE)
    off = np.zeros(len(given)) if plain is None else _off_the_set(plain.variety, given)
    scores = np.maximum(np.where(isolated, 2 + lonely / lonely.max(initial=1e-300), 0), off)
    kept = _without_worst(lonely, most, -1.0) & _without_worst(off, most, 1.0)
    for _ in range(2):
        if (variety := _equations(points[kept], None if weights is None else weights[kept])) is None:
            break
        scores = np.max([_off_the_set(variety, given), 2.0 * isolated, off], axis=0)
        before, kept = kept, _without_worst(scores, most, 1.0)
        if not (before & ~kept).any():
            break
    return _without_worst(scores, most, 1.0)


def covariance(points: Floats, weights: Floats | None, is_sample: bool = True) -> Covariance:
    """The points' moments of degree 2, by a QR factorisation: squares would lose half the digits."""
    shares = np.full(len(points), 1 / len(points)) if weights is None else weights / weights.sum()
    mean = shares @ points
    mean += shares @ (points - mean)
    root = triangle(np.sqrt(shares)[:, None] * (points - mean))
    rounding = float(np.finfo(points.dtype).eps) * float(np.abs(points).max())
    if not is_sample:
        return Covariance(mean, root, rounding)
    profile = partial(_profile, _some(points, 4 * _LOOKED_AT) - mean, max(rounding_steps(points)))
    return Covariance(mean, root, rounding, 0.0, 1 / float(shares @ shares), profile)


def _profile(offsets: Floats, step: float, along: Floats, across: Floats) -> Profile | None:
    """Against polynomials of as high a degree as the points can test. `step` is that of their rounding."""
    count, m = len(offsets), len(along)
    most = min(_MOST_TESTS, count / _POINTS_PER_TEST)
    degree = max((k for k in range(2, 7) if monomials.count(m, k) <= most), default=2)
    if monomials.count(m, degree) > count / 2:
        return None
    position, normal = offsets @ along.T, offsets @ across.T
    tests = monomials.evaluate(monomials.exponents(m, degree), position)
    squares = (offsets - position @ np.linalg.pinv(along).T) ** 2
    is_flat_topped = (squares**2).mean(axis=0).sum() < SLAB * (squares.mean(axis=0) ** 2).sum()
    products = (normal / np.linalg.norm(normal, axis=0)).T @ tests
    is_rounding = step * np.linalg.norm(across[0]) >= 1
    return Profile(tests.T @ tests, products, count, bool(is_flat_topped and not is_rounding))


def near_hull(points: Floats, weights: Floats | None, most: int) -> Mask:
    """All but at most this many points, which lie far off the affine hull of the less lonely ones."""
    given = points.astype(float)
    kept = _without_worst(_neighbour_distances(given), most, -1.0)
    spread = covariance(points[kept], None if weights is None else weights[kept])
    if (hull := affine_hull(spread)) is None:
        return np.ones(len(points), dtype=bool)
    distances = np.linalg.norm(given - hull.subspace.lift(given @ hull.subspace.axes), axis=1)
    return _without_worst(distances, most, _OFF_THE_SET * np.median(distances) + spread.floor)


def _without_worst(scores: Floats, most: int, limit: float) -> Mask:
    kept = np.ones(len(scores), dtype=bool)
    worst = np.argsort(-scores, kind="stable")[:most]
    kept[worst[scores[worst] > limit]] = False
    return kept


def _equations(points: Floats, weights: Floats | None) -> Variety | None:
    sequence = cloud_moments(points, weights, sample_degree(points.shape[1])).sequence
    return scatter_equations(replace(sequence, sample=_described(points, weights, 0)))
