"""Fit an atlas to a terrain. Any atlas gives uniform points; a good one gives them cheaply."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from semialg.algebra.arrays import Floats, Ints
from semialg.geometry.thinning import spread
from semialg.sampling.kronecker import kronecker, random_shift
from semialg.sampling.local.atlas import Atlas, Run, nearest
from semialg.sampling.local.lifting import NormalFrames, lift
from semialg.sampling.local.walks import Terrain

# These set the cost alone. By trial on spheres, rotation groups, matrices of low rank and cyclo-octane.
_WALKERS, _EXPLORING_STEPS, _ACCEPTANCE = 384, 36, 0.55
_FIRST_ANCHORS, _SOLID_ANCHORS, _POINTS_PER_ANCHOR = 512, 12, 16
_MOST_ANCHORS, _MOST_REFINED = 1000, 3  # in more dimensions, further anchors cover little more
_WIDENING, _MOST_OVERLAP = 1.35, 4.0  # of a cell's ellipsoid: in each radius, and in volume
_LITTLE_CLUMPING = 4.0
_MOST_THINNING, _MOST_WALLED_THINNING = 16, 2  # testing walls can cost more than all the rest of a step
_ROUNDS, _RESCUES = 5, 3
_PILOT_ROWS = 1 << 12, 1 << 18
_STEP_COST = 4  # in lifts
# A run is trusted if at most this share of its points' worth of walks never came back.
_UNFINISHED = 1e-3


@dataclass(frozen=True, eq=False)
class Charted:
    """An atlas, with what a pilot run showed: points, the volume, and the cost of a point in lifts."""

    atlas: Atlas
    points: Floats
    volume: float
    cost: float
    is_trusted: bool


def chart(terrain: Terrain, seeds: Floats, rng: np.random.Generator) -> Charted | None:
    """An atlas of every component that holds a seed; None if walks cannot move from the seeds."""
    if (explored := explore(terrain, seeds, rng)) is None:
        return None
    terrain, seeds, pool, stride = explored
    count = min(_FIRST_ANCHORS, 8 * 3**terrain.dimension) if terrain.system else _SOLID_ANCHORS
    centres = _clustered(pool, count)
    for turn in range(_ROUNDS):
        atlas = _fitted(terrain, pool, centres, stride)
        atlas = _reaching(atlas, seeds, rng) if turn else atlas
        run, rows = _pilot(atlas, max(_POINTS_PER_ANCHOR * count, 3000) >> (turn > 0), rng)
        if len(found := terrain.unplaced(run.hits.points)) < _WALKERS:
            return None
        can_grow = terrain.dimension <= _MOST_REFINED and len(atlas.anchors) < _MOST_ANCHORS
        is_lost = run.unfinished > _UNFINISHED * len(found)
        if turn and not (is_lost and turn < 2) and (run.clumping < _LITTLE_CLUMPING or not can_grow):
            break
        if turn:  # new anchors go where the walks had to
            pool, outside = np.vstack([pool, found]), found[int(run.covered * len(found)) :]
            count = len(atlas.anchors) + min(len(atlas.anchors), len(outside) // 3 + 1)
            centres = np.vstack([atlas.anchors.points, outside[spread(outside, count - len(atlas.anchors))]])
        else:  # the first pool was not uniform
            count = min(_FIRST_ANCHORS, 3 * count) if terrain.system and run.covered < 0.7 else count
            pool, centres = found, _clustered(found, count)
    # Points of one walk are alike, so the longer the walks, the fewer are kept.
    most = _MOST_WALLED_THINNING if terrain.walls else _MOST_THINNING
    thinning, size = int(np.clip(run.clumping / 2, 1, most)), (1 / run.hits.stretch).sum()
    return Charted(
        replace(atlas, thinning=thinning),
        run.hits.points,
        float(size * atlas.cell / rows),
        float(thinning * (rows + _STEP_COST * run.steps) / size),
        run.unfinished <= _UNFINISHED * size,
    )


def explore(
    terrain: Terrain, seeds: Floats, rng: np.random.Generator
) -> tuple[Terrain, Floats, Floats, float] | None:
    """The terrain, rounded out if it is a solid; in it some of the seeds, places near them, and a stride."""
    seeds = terrain.frames(seeds)[1].points
    if not len(seeds):
        return None
    seeds = seeds[spread(seeds, _WALKERS)]
    pool, stride = _walked(terrain, seeds, 0.1 * float(seeds.std(axis=0).max()) + 1e-3, rng)
    for _ in range(2 if terrain.system is None and len(pool) >= _WALKERS else 0):
        root = np.linalg.cholesky(np.atleast_2d(np.cov(pool.T)) + 1e-24 * np.eye(pool.shape[1])).T.astype(
            float
        )
        terrain = replace(terrain, metric=root if terrain.metric is None else root @ terrain.metric)
        seeds, pool = (
            np.linalg.solve(root.T, points.T).T.astype(float) for points in (seeds, pool[-_WALKERS:])
        )
        pool, stride = _walked(terrain, pool, 0.3, rng)
    return None if stride < 1e-7 or len(pool) < _WALKERS else (terrain, seeds, pool, stride)


def _walked(terrain: Terrain, seeds: Floats, stride: float, rng: np.random.Generator) -> tuple[Floats, float]:
    """The places that walks from the seeds visit, and a stride of which about half the steps succeed."""
    walkers, visited = terrain.frames(seeds[np.arange(_WALKERS) % len(seeds)])[1], []
    for _ in range(_EXPLORING_STEPS):
        moved = terrain.step(walkers, stride, rng)
        stride *= np.exp(2 * (len(moved) / max(len(walkers), 1) - _ACCEPTANCE))
        visited.append(walkers.points[moved])
    return np.vstack(visited[_EXPLORING_STEPS // 4 :]), stride


def _pilot(atlas: Atlas, wanted: int, rng: np.random.Generator) -> tuple[Run, int]:
    rows = _PILOT_ROWS[0]
    while True:
        run = atlas.run(kronecker(np.arange(rows), random_shift(atlas.cube, rng)))
        if (found := len(run.hits.points)) > 0.7 * wanted or rows == _PILOT_ROWS[1]:
            return run, rows
        rows = min(_PILOT_ROWS[1], rows * wanted // (found + 8))


def _clustered(pool: Floats, count: int) -> Floats:
    """The means of clusters, by a few steps of Lloyd's method from points that are far apart."""
    centres = pool[spread(pool, max(1, min(count, len(pool) // (_POINTS_PER_ANCHOR // 2))))]
    for _ in range(4):
        cells = nearest(centres, pool)
        sizes = np.bincount(cells, minlength=len(centres))
        centres = _sums(cells, pool, len(centres))[sizes > 0] / sizes[sizes > 0, None]
    return centres


def _fitted(terrain: Terrain, pool: Floats, centres: Floats, stride: float) -> Atlas:
    """Anchors near the centres, each with the ellipsoid of the covariance of the pool's points nearest it."""
    k = terrain.dimension
    anchors = terrain.frames(_feet(terrain, pool, centres))[1]
    if not len(anchors):
        anchors = terrain.frames(pool)[1][:1]
    cells = nearest(anchors.points, pool)
    tangents = np.linalg.eigh(anchors.normals.mT @ anchors.normals)[1][:, :, :k].mT
    along = np.einsum("pka,pa->pk", tangents[cells], pool - anchors.points[cells])
    sizes = np.maximum(np.bincount(cells, minlength=len(anchors)), 1)[:, None]
    squares = _sums(cells, (along[:, :, None] * along[:, None]).reshape(-1, k * k), len(anchors))
    variances, turns = np.linalg.eigh(squares.reshape(-1, k, k) / sizes[..., None])
    # Few points make a round cluster look long.
    variances += (variances.mean(axis=1, keepdims=True) + 1e-6 * stride**2 - variances) * np.minimum(
        1, 3 * k / sizes
    )
    radii = np.sqrt((k + 2) * np.abs(variances)) * min(_WIDENING, _MOST_OVERLAP ** (1 / k))
    if len(anchors) > k + 1:  # a cell with few points shows its size better by its neighbours
        gaps = np.partition(cdist(anchors.points, anchors.points), k, axis=1)[:, [k]]
        reach = np.minimum(0.75 * gaps, np.median(radii))
        radii = np.where(sizes < _POINTS_PER_ANCHOR, np.maximum(radii, reach), radii)
    atlas = Atlas(terrain, anchors, np.ascontiguousarray(turns.mT @ tangents), radii, 1.0, stride)
    some, found = terrain.frames(pool[:: 1 + len(pool) // 1000])
    cosines = atlas.cosines(cells[:: 1 + len(pool) // 1000][some], found)
    steepest = np.quantile(cosines, 0.02) * (0.97 if terrain.system else 1)
    return replace(atlas, least_cosine=float(max(steepest, 0.6 * np.median(cosines), 1e-3)))


def _sums(cells: Ints, values: Floats, count: int) -> Floats:
    return np.column_stack([np.bincount(cells, column, count) for column in values.T])


def _feet(terrain: Terrain, pool: Floats, centres: Floats) -> Floats:
    """Each centre lifted onto the terrain from the nearest point of the pool; or else that point."""
    kept, bases = terrain.frames(pool[nearest(pool, centres)])
    starts = bases.points + bases.tangential(centres[kept] - bases.points)
    points, arrived = lift(terrain.system, bases, np.arange(len(bases)), starts)
    rows, feet = np.flatnonzero(arrived), bases.points.copy()
    rows = rows[terrain.frames(points[rows])[0]]
    feet[rows] = points[rows]
    return feet


def _reaching(atlas: Atlas, seeds: Floats, rng: np.random.Generator) -> Atlas:
    """With further charts for the seeds from which no walk reaches the covered part."""
    terrain = atlas.terrain
    for _ in range(_RESCUES):
        walkers = terrain.frames(seeds)[1]
        for _ in range(_EXPLORING_STEPS):
            if not len(walkers := walkers[~atlas.covers(walkers)]):
                return atlas
            terrain.step(walkers, atlas.stride, rng)
        seeds = walkers.points
        pool, stride = _walked(terrain, seeds, atlas.stride / 4, rng)
        if len(pool) < _WALKERS:
            break
        more = _fitted(terrain, pool, _clustered(pool, min(_FIRST_ANCHORS // 4, 4 * len(seeds) + 8)), stride)
        atlas = replace(
            atlas,
            anchors=NormalFrames.joined(atlas.anchors, more.anchors),
            tangents=np.concatenate([atlas.tangents, more.tangents]),
            radii=np.concatenate([atlas.radii, more.radii]),
        )
    return atlas
