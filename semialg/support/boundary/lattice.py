"""Quadrature on a carrier of dimension two or more, of high order for smooth integrands.

The nodes are the points of the carrier that project onto a square lattice. A few projections are
blended by a smooth partition of unity that favours the one which sees the carrier most squarely, so
each sum is a trapezoidal rule of a smooth function.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats, Mask
from semialg.support.boundary.locus import Locus, complement

MARGIN = 5.5
MAX_VIEWS = 12
_SQUARELY = 0.62
_GRAZING = 0.15
_BLEND = 8


@dataclass(frozen=True, eq=False)
class Nodes:
    """`other` is a second set of weights, as accurate as the first. `rim` marks the outermost nodes."""

    points: Floats
    weights: Floats
    tangents: Floats
    leray: Floats
    other: Floats
    rim: Mask


def alignment(first: Floats, second: Floats) -> Floats:
    """The factor by which projection between tangent spaces shrinks volume: 1 when they agree."""
    return np.abs(np.linalg.det(first @ second.mT))


def _views(tangents: Floats, rng: np.random.Generator) -> Floats:
    """A few of the tangent spaces, such that every other is seen squarely from one of them."""
    tangents = tangents[rng.permutation(len(tangents))[:300]]
    seen = alignment(tangents[:, None], tangents[None])
    chosen = [int(np.argmax(seen.min(axis=1) + seen.mean(axis=1)))]
    while len(chosen) < MAX_VIEWS and (best := seen[chosen].max(axis=0)).min() < _SQUARELY:
        chosen.append(int(np.argmin(((np.maximum(seen, best) + 0.05) ** -6).sum(axis=1))))
    turns = np.linalg.qr(rng.normal(size=(len(chosen), tangents.shape[1], tangents.shape[1])))[0]
    return turns @ tangents[chosen]


def _flood(
    locus: Locus, core: KDTree, views: Floats, view: Floats, spacing: float, shift: Floats, limit: int
) -> list[Floats] | None:
    """Points, tangents, Leray density and distance to the core for one view; None past `limit` nodes."""
    k, across = len(view), complement(view)
    mixer = np.random.default_rng(0).integers(1, 2**62, size=locus.n)
    points, tangents = core.data, locus.frames(core.data, k)[0]
    steps = (np.round(points @ view.T / spacing - shift) + shift)[:, None] * spacing
    steps = steps - (points @ view.T)[:, None]
    square = alignment(tangents, view) > 0.3
    points, tangents, steps = points[square], tangents[square], steps[square]
    found, keys = [], np.zeros(0, dtype=np.int64)
    while len(points) or not found:
        guesses = points[:, None] + steps @ np.linalg.solve(tangents @ view.T, tangents)
        points, settled = locus.settle(guesses.reshape(-1, locus.n), across, 3 * spacing)
        points = points[settled]
        fresh, first = np.unique(np.floor(points * (1e4 / spacing) + 0.37).astype(int) @ mixer, True)
        new = ~np.isin(fresh, keys, assume_unique=True)
        keys, points = np.append(keys, fresh[new]), points[first[new]]
        tangents, leray = locus.frames(points, k)
        distances = core.query(points, distance_upper_bound=MARGIN * spacing)[0]
        seen = alignment(tangents[:, None], views).max(axis=1)
        kept = np.isfinite(distances) & (alignment(tangents, view) > _GRAZING * seen + 1e-3)
        points, tangents = points[kept], tangents[kept]
        found.append((points, tangents, leray[kept], distances[kept]))
        steps = np.vstack([np.eye(k), -np.eye(k)]) * spacing
        if sum(len(part[0]) for part in found) > limit:
            return None
    return [np.concatenate(column) for column in zip(*found, strict=True)]


def lay(
    locus: Locus, core: Floats, dimension: int, spacing: float, limit: int, rng: np.random.Generator
) -> Nodes | None:
    """Nodes within MARGIN spacings of the core points, or None if there would be more than `limit`."""
    views, tree, parts = _views(locus.frames(core, dimension)[0], rng), KDTree(core), []
    for index, view in enumerate(views):
        flooded = _flood(locus, tree, views, view, spacing, rng.random(dimension), limit)
        if flooded is None:
            return None
        points, tangents, leray, distances = flooded
        seen = alignment(tangents[:, None], views)
        weights, other = (
            spacing**dimension * seen[:, index] ** (power - 1) / (seen**power).sum(axis=1)
            for power in (_BLEND, _BLEND - 2)
        )
        parts.append((points, weights, tangents, leray, other, distances > (MARGIN - 1.2) * spacing))
        limit -= len(points)
    return Nodes(*(np.concatenate(column) for column in zip(*parts, strict=True)))
