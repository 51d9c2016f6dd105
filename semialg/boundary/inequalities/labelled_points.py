"""A fitted set as marked points: all that is needed to write inequalities for it."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.geometry.points import distances


@dataclass(frozen=True, eq=False)
class Fence:
    """A job for one inequality: vanish on the `edges` (arrays of points) and be negative `beyond`.

    A fence on a curve that `meets` surfaces has to vanish on all of those, or it could nick them unseen.
    On a surface, the edge may stop short of a corner by as much as `corner`.
    """

    edges: tuple[Floats, ...]
    beyond: Floats
    meets: tuple["Marks", ...] = ()
    corner: float = 0.0


@dataclass(frozen=True, eq=False)
class Marks:
    """Points of one sheet that are clearly inside the set or clearly outside, about `spacing` apart.

    `tips` are ends of the set at a cusp, from which another branch may run back beside it. Each of the
    `notches` is kept out by several fences together, and has the marks of the part that each lets in.
    """

    inside: Floats
    outside: Floats
    fences: tuple[Fence, ...]
    spacing: float
    tips: tuple[Floats, ...] = ()
    notches: tuple[tuple["Marks", ...], ...] = ()


def split_at_crossings(fence: Fence, inside: Floats, spacing: float) -> list[Fence]:
    """A fence along a curve, cut wherever that curve crosses the marked curves: no wall is negative there."""
    beyond, gaps = fence.beyond, distances(fence.beyond, inside)
    dips = (gaps[1:-1] < spacing) & (gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] <= gaps[2:])
    if not dips.any():
        return [fence]
    row = 1 + int(dips.argmax())
    first, second = inside[np.argsort(np.linalg.norm(inside - beyond[row], axis=1))[:2]]
    directions = np.stack([second - first, beyond[row - 1] - beyond[row + 1]], axis=1)
    crossing = (
        first + np.linalg.lstsq(directions, beyond[row] - first, rcond=1e-2)[0][0] * (second - first)
    )[None]
    early = [np.linalg.norm(edge - beyond[0]) < np.linalg.norm(edge - beyond[-1]) for edge in fence.edges]
    before = Fence((*compress(fence.edges, early), crossing), beyond[:row])
    after = Fence((crossing, *compress(fence.edges, np.logical_not(early))), beyond[row + 1 :])
    return [before, *split_at_crossings(after, inside, spacing)]


def split_at_surface(fence: Fence, surface: Marks) -> list[Fence]:
    """A fence along a curve, cut wherever that curve comes to the marked surface."""
    clear = distances(fence.beyond, surface.inside) > 3 * surface.spacing
    if clear.all():
        return [fence]
    bounds = np.flatnonzero(np.diff(clear, prepend=False, append=False)).reshape(-1, 2)
    runs = [fence.beyond[start:stop] for start, stop in bounds] or [fence.beyond]
    owners = [np.argmin([distances(edge, run).min() for run in runs]) for edge in fence.edges]
    return [
        Fence(tuple(compress(fence.edges, np.equal(owners, index))), run, (*fence.meets, surface))
        for index, run in enumerate(runs)
    ]
