"""Recovery within the affine subspace that holds a source, and the way back to all the variables."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from semialg import limits
from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.frame import Frame
from semialg.algebra.ideals import Ideal
from semialg.algebra.inequalities import (
    Alternatives,
    Walls,
    alternatives,
    as_inequality,
    assembled,
    folded,
    numbered,
)
from semialg.algebra.polynomials import Polynomials, Variety, expression
from semialg.algebra.snapping import decimal, simple_number, without_denominators
from semialg.carrier.carrier import SCATTERS
from semialg.carrier.christoffel import OrthonormalBasis
from semialg.carrier.hull import Hull
from semialg.carrier.written import REPLICAS, TELLING_ERROR, plainly_written
from semialg.geometry import boxes
from semialg.results import RecoveredSet, Recovery
from semialg.sources.images import Image
from semialg.workflow.assembly import with_equations
from semialg.workflow.lifting import in_box, listed, stacked, widened, widened_basis
from semialg.workflow.within import normal_form, reworded

if TYPE_CHECKING:
    from semialg.workflow.recipe import Recipe

# A stated polynomial vanishes on the subspace if this share of its terms' size is left, which is rounding.
# It must otherwise exceed the subspace's own error this many times, or the recipe keeps all its variables.
_ROUNDED, _FAINT = 1e-13, 10


@dataclass(frozen=True, eq=False)
class Embedding:
    """A recipe in an affine subspace: `recipe` is the user's, and `inner` the same in its coordinates."""

    recipe: "Recipe"
    hull: Hull

    @classmethod
    def of(cls, recipe: "Recipe", hull: Hull | None) -> "Embedding | None":
        if hull is None or hull.dimension < (recipe.dimension or 0):
            return None
        found = cls(recipe, hull)
        return None if None in found._restrictions.values() else found

    @cached_property
    def _source(self) -> Image:
        return Image.onto(self.hull.subspace, self.recipe.source)

    @cached_property
    def inner(self) -> "Recipe":
        box = None if self._box is None else self.hull.subspace.shadow(self._box)
        within = None if self.recipe.within is None else self._inner_region
        return replace(self.recipe, source=self._source, box=box, within=within)

    @cached_property
    def _stated(self) -> tuple[list[sp.Expr], list[Alternatives[sp.Expr]]]:
        within = self.recipe.within
        return ([], []) if within is None else normal_form(within, self.recipe.source.variables)

    @cached_property
    def _restrictions(self) -> dict[sp.Expr, sp.Expr | None]:
        """Each polynomial of `within` on the subspace; None if the subspace's error is all that is left."""
        subspace, (equations, inequalities) = self.hull.subspace, self._stated
        found: dict[sp.Expr, sp.Expr | None] = {}
        for polynomial in (*equations, *numbered(inequalities)[0]):
            whole = Polynomials.from_sympy([polynomial], self.recipe.source.variables)
            own = whole.composed(subspace.origin, subspace.axes)
            left, size = (
                float(np.abs(rows.coefficients[0]) @ self.hull.reach ** rows.exponents.sum(axis=1))
                for rows in (own, whole)
            )
            is_clear = left > _FAINT * (self.hull.tilt + 1e-15) * size
            found[polynomial] = (
                sp.S.Zero if left < _ROUNDED * size else self._expressions(own)[0] if is_clear else None
            )
        return found

    @property
    def _inner_region(self) -> sp.Basic:
        (equations, inequalities), own = self._stated, self._restrictions
        unions = (
            folded(g, lambda p: sp.Ge(own[p], 0), lambda p: sp.And(*p), lambda p: sp.Or(*p))
            for g in inequalities
        )
        return sp.And(*(sp.Eq(own[e], 0) for e in equations), *unions)

    def worded(self, message: str) -> str:
        """A message of the inner run, with the relations of `within` as the user gave them."""
        return reworded(message, self._restrictions)

    @property
    def _box(self) -> Floats | None:
        return None if self.recipe.box is None else np.array(self.recipe.box)

    def points(self, inner: Floats) -> Floats:
        whole = self.hull.subspace.lift(inner)
        return whole if self._box is None else whole[in_box(self._box, whole)]

    def result(self, found: Recovery) -> Recovery:
        subspace, n, refined = self.hull.subspace, len(self.recipe.source.variables), found.refined
        if refined is not None:
            cut = self._walls(refined._cut)
            refined = replace(refined, **self._set(refined), inequalities=cut.inequalities, _walls=cut.rows)
        candidates = subspace.lift(found.candidates)
        shown = in_box(self._box, candidates)
        # The other monomials add only zeros to the spectrum, and are left out if they are very many.
        side = monomials.count(n, found.degree)
        zeros = side - len(found.spectrum) if side <= limits.MAX_MOMENTS else 0
        return replace(
            found,
            **self._set(found),
            refined=refined,
            candidates=candidates[shown],
            kappa_values=found.kappa_values[shown],
            atoms=subspace.lift(found.atoms),
            box=boxes.around(candidates, 0.06) if self._box is None else self._box,
            notes=(self._note, *map(self.worded, found.notes)),
            _cut=found._cut and self._walls(found._cut),
            spectrum=np.pad(found.spectrum, (0, zeros)),
            _basis=widened_basis(self._basis(found._basis), subspace.free, n),
        )

    def _walls(self, own: Walls) -> Walls:
        """In the user's variables, and those that the user stated in the user's words."""
        rows, stated = (
            self._over_free(own.rows),
            {inner: given for given, inner in self._restrictions.items()},
        )
        fitted = assembled(self._expressions(rows), own.choices)
        inequalities = []
        for inner, other in zip(own.inequalities, fitted, strict=False):  # further rows hold equations
            if all(part in stated for option in alternatives(inner) for part in option):
                other = as_inequality(tuple(tuple(map(stated.get, option)) for option in alternatives(inner)))
            elif self.hull.subspace.is_aligned:
                other = inner
            inequalities.append(other if inner in stated else self._named(other))
        n = len(self.recipe.source.variables)
        return replace(own, inequalities=tuple(inequalities), rows=widened(rows, self.hull.subspace.free, n))

    def _named(self, own: sp.Expr) -> sp.Expr:
        """With the user's symbols, which may assume signs."""
        given = (self.recipe.source.variables[axis] for axis in self.hull.subspace.free)
        return own.xreplace({a: b for a, b in zip(self._source.variables, given, strict=True) if a != b})

    @property
    def _note(self) -> str:
        names, scatter = self._source.variables, self.hull.scatter
        within = f", to within {scatter:.2g}" if scatter > 1e-12 * self.hull.reach else ""
        return (
            f"The measure lies in an affine subspace of dimension {len(names)}{within}. The rest was found "
            f"within it, and is written in {listed(names)}."
        )

    def _set(self, own: RecoveredSet) -> dict[str, Any]:
        """The fields that the refined set and the threshold set have in common."""
        subspace, variables, inner = self.hull.subspace, self.recipe.source.variables, own._variety
        curved, error = self._over_free(inner.equations), inner.error
        equations = own.equations
        if not subspace.is_aligned:
            equations = self._rewritten(curved, 1e-15 + error + self.hull.tilt) if len(curved) else ()
        equations = tuple(map(self._named, (*self._linear_equations, *equations)))
        frame = Frame.of(subspace.lift(np.array(inner.equations.frame.center)), curved.frame.scale[0])
        normals = np.linalg.svd(subspace.axes)[0][:, len(subspace.free) :].T
        linear = Polynomials.from_dense(np.pad(normals, ((0, 0), (1, 0))), 1, frame)
        # A measured point is off the subspace, and seen through the free variables it slips along it too.
        slip = SCATTERS * self.hull.scatter / frame.scale[0] / 10
        stretch = 1 if subspace.is_aligned else np.linalg.norm(self._from_free, 2)
        return {
            "variables": variables,
            "equations": with_equations(equations, self._stated[0], variables),
            "points": self.points(own.points),
            "error": own.error + self.hull.error,
            "_variety": Variety(
                stacked(widened(curved, subspace.free, len(variables)), linear), float(error + stretch * slip)
            ),
            "_partition": replace(own._partition, landmarks=subspace.lift(own._partition.landmarks)),
        }

    @cached_property
    def _from_free(self) -> Floats:
        """The matrix that takes a change of the free variables to one of the subspace's coordinates."""
        return np.linalg.inv(self.hull.subspace.axes[self.hull.subspace.free]).astype(float)

    def _free_frame(self, frame: Frame) -> Frame:
        return Frame.of(self.hull.subspace.lift(np.array(frame.center))[self.hull.subspace.free], frame.scale)

    def _over_free(self, rows: Polynomials) -> Polynomials:
        """The same functions on the subspace, as polynomials in the free variables."""
        turned = rows.composed(np.zeros(rows.n), self._from_free)
        return replace(turned, frame=self._free_frame(rows.frame))

    def _basis(self, basis: OrthonormalBasis) -> OrthonormalBasis:
        first, *later = basis.steps
        weights = np.column_stack([first.weights[:, 0], first.weights[:, 1:] @ self._from_free])
        return OrthonormalBasis(self._free_frame(basis.frame), (replace(first, weights=weights), *later))

    def _expressions(self, rows: Polynomials) -> tuple[sp.Expr, ...]:
        plain = rows.in_frame(Frame.identity(rows.n))
        numbers = ([decimal(c, 15) for c in row] for row in plain.coefficients)
        return tuple(expression(row, plain.exponents, self._source.variables) for row in numbers)

    def _rewritten(self, rows: Polynomials, error: float) -> tuple[sp.Expr, ...]:
        """Equations in echelon form, with simple numbers if the error allows those."""
        ideal = Ideal.empty(rows.n)
        for degree, group in groupby(
            np.argsort(rows.degrees, kind="stable"), lambda row: int(rows.degrees[row])
        ):
            ideal = ideal.joined(rows.select(list(group)).dense(degree), degree)
        slips = np.random.default_rng(0).normal(size=(REPLICAS, *ideal.rows.shape))
        slips *= error / np.sqrt(ideal.rows.shape[1]) * np.linalg.norm(self._from_free, 2)
        powers = monomials.exponents(rows.n, ideal.top)
        generators = plainly_written(ideal, rows.frame, slips)[0]
        return tuple(expression(row, powers[: len(row)], self._source.variables) for row in generators)

    @cached_property
    def _linear_equations(self) -> tuple[sp.Expr, ...]:
        """Each of the other variables as an affine function of the free ones."""
        subspace, variables = self.hull.subspace, self.recipe.source.variables
        slopes = subspace.axes @ self._from_free
        rows = -np.column_stack([subspace.origin - slopes @ subspace.origin[subspace.free], slopes])
        errors = np.append(self.hull.reach, np.ones(len(subspace.free)))
        errors *= (self.hull.tilt + 1e-15) * np.linalg.norm(self._from_free, 2)
        equations = []
        for axis in np.setdiff1d(np.arange(len(variables)), subspace.free):
            numbers = [simple_number(*pair) for pair in zip(rows[axis], errors, strict=True)]
            if None in numbers or errors[1] > TELLING_ERROR:
                numbers = [decimal(value, 15) for value in rows[axis]]
            terms = (1, *self._source.variables, variables[axis])
            factors = without_denominators([*numbers, sp.S.One])
            equations.append(sp.Add(*(c * term for c, term in zip(factors, terms, strict=True))))
        return tuple(equations)
