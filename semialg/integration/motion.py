"""Undoing the motion that put a region in place, as the affine forms in its expression show it.

A shape that was turned, shifted and scaled is written in a few such forms. With those as coordinates it has
its symmetries and short coefficients again, and the tangencies and closed forms that rounding took from it.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import log2

import flint
import numpy as np
import sympy as sp

from semialg.algebra import monomials
from semialg.algebra.arrays import Exact, Floats
from semialg.algebra.exact import floats, precision, rational, rationals, symbolic
from semialg.algebra.frame import Frame
from semialg.algebra.sequence import MomentSequence
from semialg.algebra.symbols import Variables
from semialg.integration import formula as logic
from semialg.integration import rings
from semialg.integration.clouds import EPSILON, Cloud
from semialg.integration.rings import Poly, Wall
from semialg.integration.table import Table, normalized

# A rotation made in floats, and the sums that apply it, are off by a few roundings.
_ROUNDINGS = 16

Terms = tuple[sp.Expr, ...]


@dataclass(frozen=True, eq=False)
class Motion:
    """The similarity x = matrix u + offset, whose numbers have the relative error `slack`.

    The new coordinates u go by the names of the variables.
    """

    variables: Variables
    matrix: Exact
    offset: Exact
    slack: float

    def __call__(self, point: Floats) -> Floats:
        return floats(self.matrix @ rationals(point) + self.offset)

    def undone(self, expression: sp.Basic) -> sp.Basic:
        """A region or a density in the new coordinates."""
        return _with_forms(expression, self.variables, lambda terms, _: self._form(terms))

    def _form(self, terms: Terms) -> sp.Expr:
        parts = np.array([_row(term, self.variables) for term in terms])
        row, sizes = parts.sum(axis=0), floats(abs(parts).sum(axis=0))
        length = float(np.linalg.norm(sizes[:-1]))
        unit = length * float(np.linalg.norm(floats(self.matrix[0])))
        reach = length * float(np.linalg.norm(floats(self.offset))) + sizes[-1]
        slopes = [_simplest(value, self.slack * unit) for value in row[:-1] @ self.matrix]
        constant = _simplest(row[:-1] @ self.offset + row[-1], self.slack * reach)
        return rings.dot(slopes, self.variables) + constant

    def moved(self, cloud: Cloud) -> Cloud:
        """A rule in the user's coordinates. Its weights are off by a factor that all rules share."""
        frame, matrix, shift = self._local(cloud.frame)
        precise = None if cloud.precise is None else cloud.precise @ matrix.T + shift
        points = cloud.points @ floats(matrix).T + floats(shift)
        stretch = frame.scale[0] / cloud.frame.scale[0]
        blur = 0.0 if precise is not None else 2 * EPSILON * frame.scale[0]
        blur += np.max(cloud.blur) * stretch
        return replace(
            cloud, frame=frame, points=points, precise=precise, blur=blur, drift=self._drift(frame)
        )

    def normalized(self, table: Table, degree: int) -> tuple[MomentSequence, tuple[sp.Expr, ...] | None]:
        """The user's moments from a table in the new coordinates; as numbers too, if the motion is exact."""
        n = len(self.variables)
        if not self.slack:
            return normalized(table.pushed(_chart(self.matrix, self.offset), degree), n, degree)
        own = normalized(table, n, degree)[0].values
        powers = monomials.exponents(n, degree)
        orders = powers.sum(axis=1)
        mean = floats(own[1 : n + 1]) if degree else np.zeros(n)
        reach = max(np.abs(floats(own[1:])) ** (1 / orders[1:]), default=0.0)
        frame, matrix, shift = self._local(Frame.of(mean, reach or 1.0))
        chart = _chart(
            matrix / rational(reach or 1.0), shift - matrix @ rationals(mean) / rational(reach or 1.0)
        )
        single = Table(len(own), {sp.S.One: own}).pushed(chart, degree)
        sequence = normalized(single, n, degree)[0]
        bias = self._drift(frame) / frame.scale[0] * orders
        return replace(sequence, frame=frame, bias=bias), None

    def _local(self, frame: Frame) -> tuple[Frame, Exact, Exact]:
        """The image of a frame with one scale, and the affine map between the coordinates of the two."""
        center = self.matrix @ rationals(frame.center) + self.offset
        image = Frame.of(floats(center), frame.scale[0] * float(np.linalg.norm(floats(self.matrix[0]))))
        scale = rational(image.scale[0])
        return (
            image,
            self.matrix * rational(frame.scale[0]) / scale,
            (center - rationals(image.center)) / scale,
        )

    def _drift(self, frame: Frame) -> float:
        return self.slack * (float(np.linalg.norm(frame.center)) + frame.scale[0])


def find(region: sp.Basic, variables: Variables) -> Motion | None:
    """A motion whose undoing makes a curved region simpler, if there is one."""
    formula, rounding = logic.from_sympy(region, variables)
    if all(wall.degree == 1 for wall in logic.walls(formula)):
        return None
    weights: Counter[Terms] = Counter()

    def count(terms: Terms, weight: int) -> sp.Expr:
        weights[terms] += weight
        return sp.Add(*terms)

    _with_forms(region, variables, count)
    rows = [np.sum([_row(term, variables) for term in terms], axis=0) for terms, _ in weights.most_common()]
    motion = _aligned(rows, variables, _ROUNDINGS * rounding)
    if motion is None or not (rounding or np.count_nonzero(motion.matrix) > len(variables)):
        return None
    simpler = logic.from_sympy(motion.undone(region), variables)[0]
    return motion if _length(logic.walls(simpler)) < _length(logic.walls(formula)) else None


def _length(walls: Sequence[Wall]) -> int:
    return sum(len(wall.poly) * wall.degree for wall in walls)


def _aligned(rows: list[Exact], variables: Variables, slack: float) -> Motion | None:
    """Coordinates along the first independent forms, made orthogonal, in the unit of the very first."""
    n, chosen, axes = len(variables), [], list[Exact]()
    for row in rows:
        rest = row[:-1] - sum(axis * (axis @ row[:-1]) / (axis @ axis) for axis in axes)
        if 100 * (rest @ rest) > row[:-1] @ row[:-1]:
            chosen.append(row)
            axes.append(rest)
    if len(axes) < n:
        return None
    lengths = [sp.sqrt(symbolic((axis @ axis) * (axes[0] @ axes[0])), evaluate=not slack) for axis in axes]
    if not (slack or all(length.is_Rational for length in lengths)):
        return None
    matrix = (np.array(axes) / rationals(lengths)[:, None]).T
    system = np.array(chosen)
    origin = flint.fmpq_mat(system[:, :-1].tolist()).solve(flint.fmpq_mat((-system[:, -1:]).tolist()))
    offset = np.array(origin.entries(), dtype=object)
    if slack:
        matrix, offset = (_shortened(numbers, slack / _ROUNDINGS) for numbers in (matrix, offset))
    return Motion(variables, matrix, offset, slack)


def _shortened(numbers: Exact, rounding: float) -> Exact:
    """On a binary grid somewhat finer than their errors, which keeps the powers of a chart cheap."""
    step = flint.fmpq(2) ** int(log2(rounding * (float(abs(numbers).max()) or 1.0)) - 4)
    return np.vectorize(lambda number: (number / step).round() * step, otypes=[object])(numbers)


def _simplest(value: flint.fmpq, error: float) -> sp.Expr:
    """A simple fraction within the error, or else a float with as many digits as are good."""
    if not error:
        return symbolic(value)
    fraction = Fraction(int(value.p), int(value.q)).limit_denominator(
        max(1, min(1000, int((1e-4 / error) ** 0.5)))
    )
    if abs(float(rational(sp.Rational(fraction)) - value)) <= error:
        return sp.Rational(fraction)
    with precision(15):
        return sp.Float(symbolic(value), precision=int(log2(_ROUNDINGS * abs(float(value)) / error)) + 2)


def _row(term: sp.Expr, variables: Variables) -> Exact:
    """The slopes and the constant of a term of an affine form."""
    poly = rings.from_sympy(term, variables)[0]
    return np.array([*rings.linear_parts([poly]).entries(), poly(*[0] * len(variables))], dtype=object)


def _chart(matrix: Exact, offset: Exact) -> list[Poly]:
    gens = rings.ring(len(offset)).gens()
    return [rings.dot(row, gens) + constant for row, constant in zip(matrix, offset, strict=True)]


def _is_affine(term: sp.Basic, variables: Variables) -> bool:
    if not isinstance(term, sp.Expr):
        return False
    varying = [part for part in term.args if part.free_symbols]
    if term.is_Add or (term.is_Mul and len(varying) == 1):
        return all(_is_affine(part, variables) for part in varying)
    return term in variables or term.is_number


def _with_forms(
    expression: sp.Basic, variables: Variables, change: Callable[[Terms, int], sp.Expr], weight: int = 1
) -> sp.Basic:
    """The expression with each affine form changed. Forms inside powers and products have more weight."""
    if not expression.free_symbols:
        return expression
    if isinstance(expression, sp.Rel):
        left, right = map(sp.Add.make_args, expression.args)
        difference = _summed((*left, *(-term for term in right)), variables, change, weight)
        return expression.func(difference, 0, evaluate=False)
    if expression.is_Add or _is_affine(expression, variables):
        return _summed(sp.Add.make_args(expression), variables, change, weight)
    if expression.is_Pow and expression.exp.is_Integer:
        weight *= 2 * abs(int(expression.exp))
    elif expression.is_Mul:
        weight *= sum(bool(part.free_symbols) for part in expression.args) ** 2
    return expression.func(*(_with_forms(part, variables, change, weight) for part in expression.args))


def _summed(
    terms: Terms, variables: Variables, change: Callable[[Terms, int], sp.Expr], weight: int
) -> sp.Expr:
    affine = tuple(term for term in terms if _is_affine(term, variables))
    rest = [_with_forms(term, variables, change, weight) for term in terms if term not in affine]
    return sp.Add(*rest, *([change(affine, weight)] if any(t.free_symbols for t in affine) else affine))
