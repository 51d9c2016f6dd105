"""Sheets of dimension two or more, and patches of them cut out by polynomial walls."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.boundary.inequalities.labelled_points import Fence, Marks
from semialg.boundary.local_variety import LocalVariety, polynomial_basis, powers_at, slopes_at
from semialg.boundary.quadrature.base import Edge, Piece, Sheet
from semialg.boundary.quadrature.initial_walls import (
    FLAT,
    MAX_WALL_DEGREE,
    MAX_WALLS,
    Wall,
    WallSpace,
    plane_at,
    propose_walls,
)
from semialg.boundary.quadrature.lattice import Atlas, Core, Nodes, components, lay
from semialg.boundary.quadrature.notches import MAX_NOTCHED_WALLS, propose_notched
from semialg.boundary.quadrature.smooth_steps import smooth_step

# Lattice cells in the set, by its dimension.
ROUGH_CELLS = {2: 800, 3: 2_000}
COARSE_CELLS = {2: 1_300, 3: 3_000}
FINE_CELLS = {2: 8_000, 3: 12_000}
MAX_NODES = 150_000
# In spacings. Rows of nodes lie up to 1.6 apart on a sheet that their view sees askew, and an edge between
# two must not be missed.
_HALF_ROW = 0.8
_STRAIGHT = 0.98  # the cosine between neighbouring normals of an edge without a corner; by trial


@dataclass(frozen=True, eq=False)
class Surface(Sheet):
    """The lattice nodes that the atlas puts on its sheet `label`, and the `strangers` that it puts on others.

    A finer surface has the `coarse` one's coordinates for walls.
    """

    other: Floats
    rim: Mask
    strangers: tuple[Floats, Ints]
    spacing: float
    atlas: Atlas
    label: int
    coarse: "Surface | None"
    _spaces: dict[int, WallSpace] = field(default_factory=dict)

    @classmethod
    def of(cls, nodes: Nodes, labels: Ints, atlas: Atlas, label: int, coarse: "Surface | None") -> "Surface":
        own = labels == label
        return cls(
            points=nodes.points[own],
            weights=nodes.weights[own],
            tangents=nodes.tangents[own],
            leray=nodes.leray[own],
            other=nodes.other[own],
            rim=nodes.rim[own],
            strangers=(nodes.points[~own], labels[~own]),
            spacing=nodes.spacing,
            atlas=atlas,
            label=label,
            coarse=coarse,
        )

    @cached_property
    def order(self) -> int:
        """Of the smooth step. A higher one rings more, which only the even lattice of a plane resolves."""
        return 10 if np.ptp(self.weights) < 1e-3 * self.weights[0] else 6

    @cached_property
    def neighbours(self) -> Ints:
        return KDTree(self.points).query_pairs(1.45 * self.spacing, output_type="ndarray")

    def space(self, degree: int) -> WallSpace:
        if degree not in self._spaces:
            if self.coarse:
                basis = self.coarse.space(degree).basis
            else:
                basis = polynomial_basis(self.points, self.weights, degree, self.atlas.local_variety.blur)
            slopes = (
                np.ascontiguousarray(slopes_at(self.points, degree, self.tangents).transpose(1, 0, 2)) @ basis
            )
            self._spaces[degree] = WallSpace(degree, basis, powers_at(self.points, degree) @ basis, slopes)
        return self._spaces[degree]

    def outlines(self, inside: Mask) -> list[tuple[Piece, ...]]:
        return self._outlined(inside, propose_walls)

    def notched_outlines(self, inside: Mask) -> list[tuple[Piece, ...]]:
        return self._outlined(inside, propose_notched)

    def _outlined(
        self, inside: Mask, propose: Callable[..., list[tuple[Wall, ...]]]
    ) -> list[tuple[Piece, ...]]:
        labels = components(self.neighbours[inside[self.neighbours].all(axis=1)], len(inside))
        volumes = np.bincount(labels, self.weights * inside)
        parts = [labels == label for label in np.flatnonzero(volumes > 0.02 * volumes.sum())]
        rng = np.random.default_rng(self.atlas.seed)
        options = [propose(self, part, rng) for part in parts]
        return [tuple(Patch(self, walls) for walls in way) for way in zip(*options, strict=True)] or [()]

    def marks(self, pieces: Sequence[Piece], drift: float) -> Marks:
        patches = [piece for piece in pieces if isinstance(piece, Patch)]
        depth = np.max([np.full(len(self.weights), -np.inf), *(patch.depth for patch in patches)], axis=0)
        thinned = (np.abs(depth) < 2) | (np.arange(len(depth)) % 4 == 0)
        inside, outside = self.points[thinned & (depth > 0.4)], self.points[thinned & (depth < -0.4)]
        fences, notches = [], []
        for patch in patches:
            edges, fringes = patch.edges(), patch.fringes()
            for rows in patch.groups:
                seen = [row for row in rows if len(edges[row].points) > 2 and fringes[row].any()]
                if len(rows) > 1:
                    beyond, parts = patch.notch_parts(rows)
                    sides = (
                        (
                            parts[row] & thinned & (depth > 0.4),
                            Fence((edges[row].points,), self.points[beyond & thinned]),
                        )
                        for row in seen
                    )
                    notches.append(
                        tuple(
                            Marks(self.points[own], outside, (fence,), self.spacing) for own, fence in sides
                        )
                    )
                elif seen:
                    edge = edges[rows[0]].points
                    fences += self._fences(
                        edge, patch.gradients(rows[0], edge), self.points[fringes[rows[0]]]
                    )
        return Marks(inside, outside, tuple(fences), self.spacing, notches=tuple(notches))

    def _fences(self, edge: Floats, gradients: Floats, beyond: Floats) -> list[Fence]:
        """One for each smooth part of the edge, as the parts may need less than the wall's degree."""
        tree = KDTree(edge)
        reach = 4 * self.spacing + 2 * tree.query(edge, 3)[0][:, -1].max()
        pairs, rises = tree.query_pairs(reach, output_type="ndarray"), np.linalg.norm(gradients, axis=1)
        if rises.min() < FLAT * rises.max():
            # The wall may cross itself to turn a corner, as a plane does on a saddle.
            pairs = pairs[np.prod((gradients / rises[:, None])[pairs], axis=1).sum(axis=1) > _STRAIGHT]
        labels = components(pairs, len(edge))
        nearest = labels[tree.query(beyond)[1]]
        # A wall that keeps out next to nothing only grazes the set; its work is left to the search for leaks.
        served = np.flatnonzero(
            (np.bincount(nearest, minlength=labels.max() + 1) > 2) & (np.bincount(labels) > 2)
        )
        return [Fence((edge[labels == k],), beyond[nearest == k], corner=2 * self.spacing) for k in served]

    def bordering(self, held: Sequence[Sheet]) -> Floats:
        labels = [sheet.label for sheet in held if isinstance(sheet, Surface) and sheet.atlas is self.atlas]
        return self.strangers[0][~np.isin(self.strangers[1], labels)]

    def around(self, near: Mask, volume: float) -> "Surface | None":
        """Finer nodes on and near the marked ones, which are part of a set of the given volume."""
        spacing = (volume / FINE_CELLS[self.dimension]) ** (1 / self.dimension)
        rng = np.random.default_rng(self.atlas.seed + 1)
        spacing = float(np.clip(spacing, self.spacing / 7, self.spacing / 1.5))
        nodes = lay(
            self.atlas.local_variety,
            Core(self.points[near], self.spacing / 2),
            self.dimension,
            spacing,
            MAX_NODES,
            rng,
        )
        if nodes is None:
            return None
        return Surface.of(nodes, self.atlas.label_finer(nodes), self.atlas, self.label, self)


def surfaces(
    local_variety: LocalVariety,
    core: Floats,
    dimension: int,
    volume: float,
    seed: int,
    is_rough: bool = False,
) -> list[Surface]:
    """Coarse nodes around the core points, split where the carrier is disconnected or crosses itself."""
    spacing = (volume / (ROUGH_CELLS if is_rough else COARSE_CELLS)[dimension]) ** (1 / dimension)
    nodes = lay(local_variety, Core(core), dimension, spacing, MAX_NODES // 4, np.random.default_rng(seed))
    atlas = Atlas.of(local_variety, nodes, seed) if nodes else None
    if not nodes or not atlas:
        return []
    labels = atlas.label(nodes)
    return [Surface.of(nodes, labels, atlas, label, None) for label in np.unique(labels)]


def _either(steps: list[Floats]) -> Floats:
    """The smooth step into a union, from those into its parts."""
    return 1 - np.prod([1 - step for step in steps], axis=0) if steps[1:] else steps[0]


@dataclass(frozen=True, eq=False)
class Patch(Piece):
    """Where all the plain walls are positive, and at least one wall of each notch."""

    sheet: Surface
    walls: tuple[Wall, ...]

    @cached_property
    def parameters(self) -> Floats:  # type: ignore[override]
        return np.concatenate([np.zeros(0), *(wall.coefficients for wall in self.walls)])

    @property
    def form(self) -> tuple[float, ...]:
        return tuple(sorted(wall.degree + 0.5 * bool(wall.notch) for wall in self.walls))

    @cached_property
    def groups(self) -> list[list[int]]:
        """The rows of each notch, and of each plain wall by itself."""
        groups: dict[int, list[int]] = {}
        for row, wall in enumerate(self.walls):
            groups.setdefault(wall.notch or -1 - row, []).append(row)
        return list(groups.values())

    @property
    def is_notched(self) -> bool:
        return len(self.groups) < len(self.walls)

    @property
    def freedom(self) -> int:
        return len(self.parameters) - len(self.walls)

    def _columns(self) -> list[slice]:
        stops = np.cumsum([0, *(len(wall.coefficients) for wall in self.walls)])
        return [slice(start, stop) for start, stop in pairwise(stops)]

    def moved(self, step: Floats) -> Piece:
        moved = self.parameters + step
        walls = (
            Wall.of(w.degree, moved[part], w.notch)
            for w, part in zip(self.walls, self._columns(), strict=True)
        )
        return replace(self, walls=tuple(walls))

    @cached_property
    def _depths(self) -> tuple[Floats, Floats]:
        """Per wall and node: the distance inside the wall, in spacings, and the wall's rise per spacing."""
        shape = (2, len(self.walls), len(self.sheet.weights))
        depths, rises = np.zeros(shape)
        for row, wall in enumerate(self.walls):
            values, slopes = self.sheet.space(wall.degree).evaluate(wall.coefficients)
            rises[row] = slopes * self.sheet.spacing
            depths[row] = values / rises[row]
        return depths, rises

    def cover(self) -> tuple[Floats, Floats]:
        steps = [smooth_step(depth, self.sheet.order) for depth in self._depths[0]]
        cover, rates = (
            np.ones_like(self.sheet.weights),
            np.empty((len(self.parameters), len(self.sheet.weights))),
        )
        factors, columns = [_either([steps[row][0] for row in rows]) for rows in self.groups], self._columns()
        for rows, factor in zip(self.groups, factors, strict=True):
            for row in rows:
                rate = steps[row][1] / self._depths[1][row]
                for other in factors:
                    if other is not factor:
                        rate *= other
                for sibling in rows:
                    if sibling != row:
                        rate *= 1 - steps[sibling][0]
                # The rise only sets the width of the step, on which the integrals do not depend.
                np.multiply(self.sheet.space(self.walls[row].degree).values.T, rate, out=rates[columns[row]])
            cover *= factor
        return cover, rates.T

    def stride(self, step: Floats) -> float:
        moves = [0.0]
        for row, (wall, part) in enumerate(zip(self.walls, self._columns(), strict=True)):
            rows = np.flatnonzero((np.abs(self._depths[0][row]) < 1) & (np.abs(self.depth) < 1))
            shifts = self.sheet.space(wall.degree).values[rows] @ step[part] / self._depths[1][row, rows]
            moves.append(np.sqrt((shifts**2).sum() / (len(rows) + 1)))
        return max(max(moves) * self.sheet.spacing / 0.2, super().stride(step))

    def rough_cover(self) -> Floats:
        cover = self.sheet.other / self.sheet.weights
        for rows in self.groups:
            cover *= _either(
                [smooth_step(depth / 1.15, self.sheet.order)[0] for depth in self._depths[0][rows]]
            )
        return cover

    @cached_property
    def depth(self) -> Floats:
        """How many spacings inside the patch each node is."""
        return self._group_depths.min(axis=0, initial=np.inf)

    @cached_property
    def _group_depths(self) -> Floats:
        depths = self._depths[0]
        return np.array([depths[rows].max(axis=0) for rows in self.groups]) if self.is_notched else depths

    @cached_property
    def _rooms(self) -> Floats:
        """Per wall, how far each node is within the part of the sheet where that wall alone decides."""
        rooms, depths = np.empty_like(self._depths[0]), self._depths[0]
        for index, rows in enumerate(self.groups):
            others = np.delete(self._group_depths, index, axis=0).min(axis=0, initial=np.inf)
            for row in rows:
                rooms[row] = np.min([others, *(-depths[own] for own in rows if own != row)], axis=0)
        return rooms

    def inside(self) -> Mask:
        return self.depth > 0

    def fringes(self) -> list[Mask]:
        """Per wall, the nodes just outside the patch that it alone keeps out."""
        depths = self._depths[0]
        return list((self._rooms >= 0.4) & (depths > -2) & (depths < -0.4))

    def notch_parts(self, rows: list[int]) -> tuple[Mask, dict[int, Mask]]:
        """The nodes that a notch alone keeps out, and those that each of its walls is the best to let in."""
        depths = self._depths[0]
        beyond = (depths[rows].max(axis=0) < -0.4) & (self._rooms[rows[0]] > 0.4)
        return beyond, {row: depths[row] >= depths[rows].max(axis=0) for row in rows}

    def _polynomial(self, wall: Wall) -> Floats:
        """The wall's coefficients on the monomials."""
        return self.sheet.space(wall.degree).basis @ wall.coefficients

    def polynomials(self) -> list[tuple[int, Floats]]:
        return [(wall.degree, self._polynomial(wall)) for wall in self.walls]

    def edges(self) -> list[Edge]:
        edges, depths = [], self._depths[0]
        for row, (wall, part) in enumerate(zip(self.walls, self._columns(), strict=True)):
            on_wall = (np.abs(depths[row]) < _HALF_ROW) & (self._rooms[row] > 0)
            rows = np.flatnonzero(on_wall)[:: 1 + on_wall.sum() // 150]
            points, rises = self._onto(wall, self.sheet.points[rows])
            motion = np.zeros((len(rows), len(self.parameters)))
            motion[:, part] = powers_at(points, wall.degree) @ self.sheet.space(wall.degree).basis
            edges.append(Edge(points, motion / rises[:, None]))
        return edges

    def gradients(self, row: int, points: Floats) -> Floats:
        """Of a wall, along the carrier."""
        wall, tangents = (
            self.walls[row],
            self.sheet.atlas.local_variety.frames(points, self.sheet.dimension)[0],
        )
        return np.einsum(
            "pk,pkn->pn", slopes_at(points, wall.degree, tangents) @ self._polynomial(wall), tangents
        )

    def _onto(self, wall: Wall, points: Floats) -> tuple[Floats, Floats]:
        """Nearby points of the carrier on which the wall vanishes, and its slope there."""
        coefficients, local_variety = self._polynomial(wall), self.sheet.atlas.local_variety
        for _ in range(4):
            tangents = local_variety.frames(points, self.sheet.dimension)[0]
            values, slopes = local_variety.linearized(points)
            rise = slopes_at(points, wall.degree, tangents) @ coefficients
            along = rise * (powers_at(points, wall.degree) @ coefficients / (rise**2).sum(axis=1))[:, None]
            back = np.linalg.pinv(slopes, rcond=1e-4) @ values[..., None]
            points = points - (along[:, None] @ tangents)[:, 0] - back[..., 0]
        return points, np.linalg.norm(rise, axis=1)

    def is_cut_off(self) -> bool:
        return bool((self.sheet.rim & (self.depth > -0.5)).any())

    def _cuts(self) -> Floats:
        """For each wall, the share of the patch's volume that it alone keeps out.

        For the wall of a notch, that which it alone lets in, if that is less.
        """
        weights = self.sheet.weights / (self.sheet.weights[self.inside()].sum() + 1e-300)
        kept_out, let_in = (((self._rooms > 0) & (sign * self._depths[0] >= 0)) @ weights for sign in (-1, 1))
        return np.where([bool(wall.notch) for wall in self.walls], np.minimum(kept_out, let_in), kept_out)

    def _without(self, row: int) -> "Patch":
        """Less one wall; or less its whole notch, if that is the smaller change."""
        (rows,) = (rows for rows in self.groups if row in rows)
        decided, is_positive = self.sheet.weights * (self._rooms[row] > 0), self._depths[0][row] > 0
        dropped = rows if decided @ is_positive > decided @ ~is_positive else [row]
        lone = [own for own in rows if len(rows) == len(dropped) + 1]
        walls = (
            replace(wall, notch=0) if i in lone else wall
            for i, wall in enumerate(self.walls)
            if i not in dropped
        )
        return replace(self, walls=tuple(walls))

    def tidied(self) -> Piece:
        idle = np.flatnonzero(self._cuts() < 5e-4)
        return self._without(int(idle[-1])).tidied() if len(idle) else self

    def steadied(self) -> Piece:
        if self.is_notched:
            return self
        # Many walls can share an edge, and a fit may drift to one that crosses itself at a corner.
        walls = tuple(wall for row in range(len(self.walls)) for wall in self._steep_walls(row))
        return self if walls == self.walls else replace(self, walls=walls[:MAX_WALLS])

    def _steep_walls(self, row: int) -> list[Wall]:
        """The wall; or, if it is flat somewhere on its edge, one for each stretch on which it is steep."""
        wall, near, (depths, rises) = self.walls[row], self._beside(row), self._depths
        if not near.any() or rises[row, near].min() > FLAT * rises[row, near].max():
            return [wall]
        near &= rises[row] > 0.5 * rises[row, near].max()
        labels = components(self.sheet.neighbours[near[self.sheet.neighbours].all(axis=1)], len(near))
        long = np.flatnonzero(np.bincount(labels[near]) > 0.15 * near.sum())
        stretches = (np.flatnonzero(labels == label) for label in long)
        return [self.sheet.space(wall.degree).fit(rows, depths[row, rows]) for rows in stretches] or [wall]

    def variants(self) -> Iterator[Piece]:
        cuts = self._cuts()
        yield from (self._without(row) for row in np.argsort(cuts)[:2] if cuts[row] < 0.1)
        for row, wall in enumerate(self.walls):
            others = self.walls[:row] + self.walls[row + 1 :]
            for degree in (wall.degree - 1, wall.degree + 1):
                if 1 <= degree <= (MAX_WALL_DEGREE if len(self.walls) < 4 else 2):
                    yield replace(self, walls=(*others, replace(self._recast(row, degree), notch=wall.notch)))

    def carved(self, node: int) -> Iterator[Piece]:
        sheet, point = self.sheet, self.sheet.points[node]
        if len(self.walls) >= (MAX_NOTCHED_WALLS if self.is_notched else MAX_WALLS):
            return
        if self.depth[node] < 2.5:
            wall = plane_at(sheet, self.inside(), point, 0.7)
        else:
            rows = np.arange(0, len(sheet.points), 7)
            hole = ((sheet.points[rows] - point) ** 2).sum(axis=1) - (2 * sheet.spacing) ** 2
            wall = sheet.space(2).fit(rows, hole)
        yield replace(self, walls=(*self.walls, wall))

    def walled_in(self, masses: Floats) -> Piece:
        points, weights = self.sheet.points, np.abs(masses) + 1e-300
        loose = points[self.sheet.rim & (self.depth > -0.5)]
        if not len(loose) or len(self.walls) >= MAX_WALLS:
            return self
        centre = np.average(points, axis=0, weights=weights)
        farthest = loose[np.linalg.norm(loose - centre, axis=1).argmax()]
        outward = loose[(loose - centre) @ (farthest - centre) > 0].mean(axis=0) - centre
        heights = (points - centre) @ outward
        edge = np.quantile(heights, 0.98, weights=weights, method="inverted_cdf")
        rows = np.arange(0, len(points), 7)
        return replace(self, walls=(*self.walls, self.sheet.space(1).fit(rows, edge - heights[rows])))

    def _recast(self, row: int, degree: int) -> Wall:
        """The wall of another degree that is most like this one along its part of the boundary."""
        wall, space, depths = self.walls[row], self.sheet.space(degree), self._depths[0]
        if degree > wall.degree:
            return Wall.of(degree, np.pad(wall.coefficients, (0, space.size - len(wall.coefficients))))
        near = self._beside(row)
        return space.fit(np.flatnonzero(near), depths[row, near])

    def _beside(self, row: int) -> Mask:
        """The nodes along one wall's part of the boundary."""
        return (np.abs(self._depths[0][row]) < 1.5) & (self._rooms[row] > -1)

    def sharpened(self, volume: float) -> Piece:
        finer = None if self.sheet.coarse else self.sheet.around(self.depth > -0.8, volume)
        return replace(self, sheet=finer) if finer else self
