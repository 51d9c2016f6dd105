"""The open cells of a cylindrical decomposition of a piece with at most three parameters.

Parameter 0 is the innermost. Above a cell of the later parameters, the real roots of the walls of a level
neither meet nor vanish, so they are analytic there: integrands are singular only at the ends of cells.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, count, pairwise, product

import flint

from semialg.errors import SemialgError
from semialg.integration import formula as logic
from semialg.integration import rings
from semialg.integration.pieces import Piece, unbounded
from semialg.integration.rings import Point, Poly, Wall

DIGITS = 60
MAX_PROJECTION_DEGREE = 400

End = flint.fmpq | None


@dataclass(frozen=True)
class Cell:
    """A sample point, the ends of its interval on each open axis, and which root it is on a carrier."""

    point: Point
    ends: tuple[tuple[End, End], ...] = ()
    branch: int = 0


@dataclass(frozen=True, eq=False)
class Stack:
    """`levels[k]` are the walls whose roots bound parameter k. On a carrier, the first holds its equation.

    A space curve is the plane curve `levels[1]`, lifted by the one wall of `levels[0]`, of degree one in
    parameter 0. `cells` are those that belong to the piece.
    """

    piece: Piece
    levels: tuple[tuple[Wall, ...], ...]
    cells: tuple[Cell, ...] = field(default=())

    @property
    def codimension(self) -> int:
        return min(len(self.piece.equations), 2)

    @property
    def dimension(self) -> int:
        return self.piece.n - self.codimension

    def roots(self, axis: int, base: Point, digits: int) -> list[flint.fmpq]:
        """The real roots of a level's walls, given the later parameters."""
        known = dict(enumerate(base, start=axis + 1))
        fibres = (rings.univariate(wall.poly.subs(known), axis) for wall in self.levels[axis])
        return sorted({root for fibre in fibres for root in rings.real_roots(fibre, digits)})

    def lifts(self, base: Point, digits: int) -> list[Point]:
        """The points of the carrier above a point of its open axes, in order."""
        points = [base]
        for axis in reversed(range(self.codimension)):
            points = [(root, *point) for point in points for root in self.roots(axis, point, digits)]
        return points

    def signs(self, point: Point) -> dict[Wall, int]:
        tolerance = self.piece.tolerance(point, DIGITS) if self.codimension else 0.0
        return {wall: rings.sign_at(wall.poly, point, tolerance) for wall in self.piece.walls}

    def all_cells(self) -> Iterator[Cell]:
        cells = [Cell(())]
        for axis in reversed(range(self.codimension, self.piece.n)):
            cells = [
                Cell((between(low, high), *cell.point), ((low, high), *cell.ends))
                for cell in cells
                for low, high in pairwise([None, *self.breaks(axis, cell.point), None])
            ]
        for cell in cells:
            for branch, point in enumerate(self.lifts(cell.point, DIGITS)):
                yield Cell(point, cell.ends, branch)

    def breaks(self, axis: int, base: Point) -> list[flint.fmpq]:
        roots = self.roots(axis, base, DIGITS)
        if not (self.piece.rounding and len(self.piece.equations) > 2):
            return roots
        # Rounding turns the points where spurious components cross the curve into clusters of roots.
        reach = float(max(map(abs, roots), default=0))
        spread = max((float(b - a) for a, b in pairwise(roots)), default=0.0)
        width = min(30 * (self.piece.rounding * reach * spread) ** 0.5, 1e-5 * spread)
        fibres = (rings.univariate(wall.poly, axis) for wall in self.levels[axis])
        near = sorted(root for fibre in fibres for root in rings.real_roots(fibre, DIGITS, width))
        return near


def between(low: End, high: End) -> flint.fmpq:
    """A short rational inside an interval, away from its middle, where symmetry puts special points."""
    if low is None or high is None:
        if low is not None:
            return low + abs(low) + 1
        return flint.fmpq(3, 7) if high is None else high - abs(high) - 1
    width = high - low
    step = flint.fmpq(2) ** (width.p.bit_length() - width.q.bit_length() - 10)
    return ((low + width * flint.fmpq(29, 70)) / step).floor() * step


def stacks(piece: Piece) -> list[Stack]:
    """The stacks with a cell in a piece of positive dimension: one, or one for each component of a curve."""
    found = _space_curves(piece) if len(piece.equations) > 1 else [_projected(piece)]
    return [stack for stack in map(_with_members, found) if stack.cells]


def _with_members(stack: Stack) -> Stack:
    piece, members, touched = stack.piece, [], set(stack.piece.walls)
    for cell in stack.all_cells():
        signs = stack.signs(cell.point)
        touched &= {wall for wall, sign in signs.items() if sign == 0}
        if not any(signs[e] for e in piece.equations) and logic.holds(piece.formula, signs):
            members.append(cell)
    if any(None in ends for cell in members for ends in cell.ends):
        raise unbounded()
    formula = logic.assume(piece.formula, dict.fromkeys(touched, 0))
    return Stack(replace(piece, formula=formula), stack.levels, tuple(members))


def _projected(piece: Piece) -> Stack:
    levels: list[tuple[Wall, ...]] = []
    walls = piece.walls
    for axis in range(piece.n):
        on_carrier = axis == 0 and bool(piece.equations)
        change = _upright(piece.equations if on_carrier else walls, axis, piece.n, on_carrier)
        piece = piece.changed(change)
        *levels, moved = (tuple(_changed(level, change)) for level in (*levels, walls))
        own = piece.equations if on_carrier else tuple(wall for wall in moved if axis in wall.axes)
        levels.append(own)
        if axis + 1 < piece.n:
            walls = _project(own, [wall for wall in moved if wall not in own], axis)
    return Stack(piece, tuple(levels))


def _changed(walls: Sequence[Wall], change: Sequence[Poly]) -> list[Wall]:
    return rings.irreducible(rings.compose((wall.poly for wall in walls), change))


def _project(own: Sequence[Wall], others: Sequence[Wall], axis: int) -> list[Wall]:
    """Where the roots of `own` meet each other or another wall."""
    pairs = [*combinations(own, 2), *((a, b) for a in own for b in others if axis in b.axes)]
    degree = max(
        [a.degree * b.degree for a, b in pairs] + [a.degree * (a.degree - 1) for a in own], default=0
    )
    if degree > MAX_PROJECTION_DEGREE:
        raise SemialgError(
            f"Splitting the region at its critical points needs a polynomial of degree {degree}; the limit is "
            f"{MAX_PROJECTION_DEGREE}. Declare the measure with Parametric, or by points with Atomic."
        )
    return rings.irreducible(
        [
            *(wall.poly.discriminant(axis) for wall in own),
            *(a.poly.resultant(b.poly, axis) for a, b in pairs),
            *(wall.poly for wall in others if axis not in wall.axes),
        ]
    )


def _upright(walls: Sequence[Wall], axis: int, n: int, transversal: bool) -> list[Poly]:
    """A change after which no root along the axis escapes to infinity, with as few roots as possible.

    Each wall then has a constant leading coefficient or, unless `transversal`, does not depend on the axis.
    """
    scored = []
    for tried, change in enumerate(_changes(walls, axis, n)):
        columns = [rings.coefficients(wall.poly.compose(*change), axis) for wall in walls]
        tops = [(wall, column[-1], len(column) - 1) for wall, column in zip(walls, columns, strict=True)]
        if all(_is_steady(wall, top, k) if k else not transversal for wall, top, k in tops):
            scored.append((sum(k for _, _, k in tops), tried, change))
        if axis == n - 1 or (scored and tried >= n - axis + 2):
            break
    return min(scored, key=lambda entry: entry[:2])[2] if scored else list(rings.ring(n).gens())


def _is_steady(wall: Wall, leading: Poly, degree: int) -> bool:
    """Whether the leading coefficient is a constant that is not lost among the others of its degree."""
    peers = [abs(value) for power, value in wall.poly.terms() if sum(power) == degree == wall.degree]
    return leading.is_constant() and abs(leading.leading_coefficient()) * 10**8 > max(peers, default=0)


def _changes(walls: Sequence[Wall], axis: int, n: int) -> Iterator[list[Poly]]:
    """Changes of the parameters from `axis` on: swaps, then shears along asymptotes, then other shears."""
    gens = list(rings.ring(n).gens())
    for other in range(axis, n):
        swapped = gens.copy()
        swapped[axis], swapped[other] = gens[other], gens[axis]
        yield swapped
    if n == 2 and len(walls) == 1:
        top = {power: value for power, value in walls[0].poly.terms() if sum(power) == walls[0].degree}
        slopes = rings.univariate(rings.ring(2).from_dict(top).subs({0: 1}), 1).roots()
        yield from ([gens[0], gens[1] + slope * gens[0]] for slope, _ in slopes)
    for size in count(1):
        for slopes in product(range(-size, size + 1), repeat=n - axis - 1):
            tilts = zip(gens[axis + 1 :], slopes, strict=True)
            yield [*gens[: axis + 1], *(gen + gens[axis] * flint.fmpq(k, size + 1) for gen, k in tilts)]


def _space_curves(piece: Piece) -> list[Stack]:
    """Project along a direction in which every component is a graph over its image."""
    w, v, u = rings.ring(3).gens()
    for k in range(8):
        a, b, c = (flint.fmpq(p, q + 4 * k) for p, q in ((2, 7), (-3, 11), (4, 13)))
        found = _components(piece.changed([w, v + a * w, u + b * w + c * v]))
        if found is not None:
            return found
    raise SemialgError(
        "The surfaces that define the curve are all singular along it. Give equations whose gradients do not "
        "vanish on the curve, or declare the measure with Parametric."
    )


def _components(piece: Piece) -> list[Stack] | None:
    first, second, *_ = piece.equations
    shadows = rings.irreducible([first.poly.resultant(second.poly, 0)])
    if not all(
        rings.coefficients(w.poly, k)[-1].is_constant() for k, ws in enumerate(([first], shadows)) for w in ws
    ):
        return None
    crossings = rings.irreducible(first.poly.resultant(wall.poly, 0) for wall in piece.walls)
    found = []
    for shadow in shadows:
        lift = _common_factor([e.poly for e in piece.equations], shadow.poly)
        if lift.degrees()[0] > 1:
            return None
        if lift.degrees()[0] == 1:
            critical = _project([shadow], [wall for wall in crossings if wall != shadow], 1)
            found.append(Stack(piece, ((Wall.of(lift),), (shadow,), tuple(critical))))
    return found


def _common_factor(polys: Sequence[Poly], modulus: Poly) -> Poly:
    """Euclid's algorithm in parameter 0 over the function field of a plane curve, stopped at degree one."""
    w = modulus.context().gen(0)
    common = polys[0]
    for poly in polys[1:]:
        while common.degrees()[0] > 1 and not poly.is_zero():
            lead, gap = rings.coefficients(poly, 0)[-1], common.degrees()[0] - poly.degrees()[0]
            if gap >= 0:
                common = (lead * common - rings.coefficients(common, 0)[-1] * w**gap * poly) % modulus
            if common.degrees()[0] < poly.degrees()[0] or poly.degrees()[0] == 1:
                common, poly = poly, common
    return common
