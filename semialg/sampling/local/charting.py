"""Fit an atlas to a terrain. Any atlas gives uniform points; a good one gives them cheaply."""

from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra.arrays import Floats, Ints
from semialg.geometry.thinning import spread
from semialg.sampling.kronecker import kronecker, random_shift
from semialg.sampling.local.atlas import Atlas, Run, nearest
from semialg.sampling.local.lifting import Frames, lift
from semialg.sampling.local.walks import Terrain

# These set the cost alone. By trial on spheres, rotation groups, matrices of low rank and cyclo-octane.
_WALKERS, _EXPLORING_STEPS, _ACCEPTANCE = 384, 36, 0.55
_MOST_ANCHORS, _SOLID_ANCHORS, _POINTS_PER_ANCHOR = 512, 12, 16
_WIDENING, _MOST_OVERLAP = 1.35, 4.0  # of a cell's ellipsoid: in each radius, and in volume
_WELL_COVERED = 0.85
_ROUNDS = 4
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
    seeds = terrain.frames(seeds)[1].points
    if not len(seeds):
        return None
    seeds = seeds[spread(seeds, _WALKERS)]
    pool, stride = _explore(terrain, seeds, 0.1 * float(seeds.std(axis=0).max()) + 1e-3, rng)
    if terrain.system is None:
        for _ in range(2):
            root: Floats = np.linalg.cholesky(
                np.atleast_2d(np.cov(pool.T)) + 1e-24 * np.eye(pool.shape[1])
            ).T.astype(float)
            terrain = replace(terrain, metric=root if terrain.metric is None else root @ terrain.metric)
            seeds, pool = (
                np.linalg.solve(root.T, points.T).T.astype(float) for points in (seeds, pool[-_WALKERS:])
            )
            pool, stride = _explore(terrain, pool, 0.3, rng)
    if stride < 1e-7 or len(pool) < _WALKERS:
        return None
    count = min(_MOST_ANCHORS, 8 * 3**terrain.dimension) if terrain.system else _SOLID_ANCHORS
    for turn in range(_ROUNDS):
        atlas = _reaching(_fitted(terrain, pool, count, stride), seeds, rng)
        run, rows = _pilot(atlas, max(_POINTS_PER_ANCHOR * count, 3000) >> (turn > 0), rng)
        if len(run.hits.points) < _WALKERS:
            return None
        if turn and (run.covered > _WELL_COVERED or (count == _MOST_ANCHORS and not run.unfinished)):
            break
        found = run.hits.points
        found = found if terrain.metric is None else found @ np.linalg.inv(terrain.metric).astype(float)
        pool = np.vstack([pool, found]) if turn else found
        count = min(_MOST_ANCHORS, 3 * count) if turn or (terrain.system and run.covered < 0.7) else count
    # Points of one walk are alike, so the more of them there are, the fewer are kept.
    thinning, size = 1 + int(4 * (1 - run.covered)), (1 / run.hits.stretch).sum()
    return Charted(
        replace(atlas, thinning=thinning),
        run.hits.points,
        float(size * atlas.cell / rows),
        float(thinning * (rows + _STEP_COST * run.steps) / size),
        run.unfinished <= _UNFINISHED * size,
    )


def _explore(
    terrain: Terrain, seeds: Floats, stride: float, rng: np.random.Generator
) -> tuple[Floats, float]:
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


def _fitted(terrain: Terrain, pool: Floats, count: int, stride: float) -> Atlas:
    """Anchors near the means of Lloyd's clusters, each with the ellipsoid of its cluster's covariance."""
    k, count = terrain.dimension, max(1, min(count, len(pool) // (_POINTS_PER_ANCHOR // 2)))
    centres = pool[spread(pool, count)]
    for _ in range(4):
        cells = nearest(centres, pool)
        sizes = np.bincount(cells, minlength=len(centres))
        centres = _sums(cells, pool, len(centres))[sizes > 0] / sizes[sizes > 0, None]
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
    for _ in range(_ROUNDS):
        walkers = terrain.frames(seeds)[1]
        for _ in range(_EXPLORING_STEPS):
            if not len(walkers := walkers[~atlas.covers(walkers)]):
                return atlas
            terrain.step(walkers, atlas.stride, rng)
        seeds = walkers.points
        pool, stride = _explore(terrain, seeds, atlas.stride / 4, rng)
        if len(pool) < _WALKERS:
            break
        more = _fitted(terrain, pool, min(_MOST_ANCHORS // 4, 4 * len(seeds) + 8), stride)
        atlas = replace(
            atlas,
            anchors=Frames.joined(atlas.anchors, more.anchors),
            tangents=np.concatenate([atlas.tangents, more.tangents]),
            radii=np.concatenate([atlas.radii, more.radii]),
        )
    return atlas
