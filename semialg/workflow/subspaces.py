"""Recovery within the affine subspace that holds a source, and the way back to all the variables."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.frame import Frame
from semialg.algebra.inequalities import assembled
from semialg.algebra.polynomials import Polynomials, Variety, expression
from semialg.algebra.snapping import decimal, simple_number, without_denominators
from semialg.carrier.carrier import SCATTERS
from semialg.carrier.christoffel import OrthonormalBasis
from semialg.carrier.ideals import Ideal
from semialg.carrier.written import TELLING_ERROR, plainly_written
from semialg.geometry import boxes
from semialg.results import RecoveredSet, Recovery
from semialg.sources.flattened import Flattened, flattened
from semialg.workflow.lifting import in_box, stacked, widened, widened_basis

if TYPE_CHECKING:
    from semialg.workflow.recipe import Recipe

_REPLICAS = 6
_NAMED = 8


@dataclass(frozen=True, eq=False)
class Embedding:
    """`recipe` is the user's, and `inner` the same recipe in the subspace."""

    recipe: "Recipe"
    flat: Flattened

    @classmethod
    def of(cls, recipe: "Recipe") -> "Embedding | None":
        # A stated region is written in all the variables.
        flat = flattened(recipe.source) if recipe.within is None else None
        return None if flat is None or len(flat.variables) < (recipe.dimension or 0) else cls(recipe, flat)

    @cached_property
    def inner(self) -> "Recipe":
        box = None if self._box is None else self.flat.subspace.shadow(self._box)
        return replace(self.recipe, source=self.flat.source, box=box)

    @property
    def _box(self) -> Floats | None:
        return None if self.recipe.box is None else np.array(self.recipe.box)

    def points(self, inner: Floats) -> Floats:
        return in_box(self._box, self.flat.subspace.lift(inner))

    def result(self, found: Recovery) -> Recovery:
        subspace, n, refined = self.flat.subspace, len(self.recipe.source.variables), found.refined
        if refined is not None:
            walls = self._over_free(refined._walls)
            inequalities = refined.inequalities
            if not subspace.is_aligned:
                inequalities = assembled(self._expressions(walls), refined._choices)
            walls = widened(walls, subspace.free, n)
            refined = replace(refined, **self._set(refined), inequalities=inequalities, _walls=walls)
        candidates = subspace.lift(found.candidates)
        shown = slice(None) if self._box is None else boxes.inside(boxes.padded(self._box, 1e-9), candidates)
        return replace(
            found,
            **self._set(found),
            refined=refined,
            candidates=candidates[shown],
            kappa_values=found.kappa_values[shown],
            atoms=subspace.lift(found.atoms),
            box=boxes.around(candidates, 0.06) if self._box is None else self._box,
            notes=(self._note, *found.notes),
            spectrum=np.pad(found.spectrum, (0, monomials.count(n, found.degree) - len(found.spectrum))),
            _basis=widened_basis(self._basis(found._basis), subspace.free, n),
        )

    @property
    def _note(self) -> str:
        names, scatter = self.flat.variables, self.flat.scatter
        listed = ", ".join(map(str, names[:_NAMED])) + ", ..." * (len(names) > _NAMED)
        within = f", to within {scatter:.2g}" if self.flat.scatter > 1e-12 * self.flat.reach else ""
        return (
            f"The measure lies in an affine subspace of dimension {len(names)}{within}. The rest was found "
            f"within it, and is written in {listed}."
        )

    def _set(self, own: RecoveredSet) -> dict[str, Any]:
        """The fields that the refined set and the threshold set have in common."""
        subspace, variables, inner = self.flat.subspace, self.recipe.source.variables, own._variety
        curved, error = self._over_free(inner.equations), inner.error
        equations = own.equations
        if len(curved) and not subspace.is_aligned:
            equations = self._rewritten(curved, 1e-15 + error + self.flat.tilt)
        frame = Frame.of(subspace.lift(np.array(inner.equations.frame.center)), curved.frame.scale[0])
        normals = np.linalg.svd(subspace.axes)[0][:, len(subspace.free) :].T
        linear = Polynomials.from_dense(np.pad(normals, ((0, 0), (1, 0))), 1, frame)
        # A measured point is off the subspace, and seen through the free variables it slips along it too.
        slip = SCATTERS * self.flat.scatter / frame.scale[0] / 10
        stretch = 1 if subspace.is_aligned else np.linalg.norm(self._from_free, 2)
        return {
            "variables": variables,
            "equations": (*self._linear_equations, *equations),
            "points": self.points(own.points),
            "error": own.error + self.flat.error,
            "_variety": Variety(
                stacked(widened(curved, subspace.free, len(variables)), linear), float(error + stretch * slip)
            ),
            "_partition": replace(own._partition, landmarks=subspace.lift(own._partition.landmarks)),
        }

    @cached_property
    def _from_free(self) -> Floats:
        """The matrix that takes a change of the free variables to one of the subspace's coordinates."""
        return np.linalg.inv(self.flat.subspace.axes[self.flat.subspace.free]).astype(float)

    def _free_frame(self, frame: Frame) -> Frame:
        return Frame.of(self.flat.subspace.lift(np.array(frame.center))[self.flat.subspace.free], frame.scale)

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
        return tuple(expression(row, plain.exponents, self.flat.variables) for row in numbers)

    def _rewritten(self, rows: Polynomials, error: float) -> tuple[sp.Expr, ...]:
        """Equations in echelon form, with simple numbers if the error allows those."""
        ideal = Ideal.empty(rows.n)
        for degree, group in groupby(
            np.argsort(rows.degrees, kind="stable"), lambda row: int(rows.degrees[row])
        ):
            ideal = ideal.joined(rows.select(list(group)).dense(degree), degree)
        slips = np.random.default_rng(0).normal(size=(_REPLICAS, *ideal.rows.shape))
        slips *= error / np.sqrt(ideal.rows.shape[1]) * np.linalg.norm(self._from_free, 2)
        powers = monomials.exponents(rows.n, ideal.top)
        generators = plainly_written(ideal, rows.frame, slips)[0]
        return tuple(expression(row, powers[: len(row)], self.flat.variables) for row in generators)

    @cached_property
    def _linear_equations(self) -> tuple[sp.Expr, ...]:
        """Each of the other variables as an affine function of the free ones."""
        subspace, variables = self.flat.subspace, self.recipe.source.variables
        slopes = subspace.axes @ self._from_free
        rows = -np.column_stack([subspace.origin - slopes @ subspace.origin[subspace.free], slopes])
        errors = np.append(self.flat.reach, np.ones(len(subspace.free)))
        errors *= (self.flat.tilt + 1e-15) * np.linalg.norm(self._from_free, 2)
        equations = []
        for axis in np.setdiff1d(np.arange(len(variables)), subspace.free):
            numbers = [simple_number(*pair) for pair in zip(rows[axis], errors, strict=True)]
            if None in numbers or errors[1] > TELLING_ERROR:
                numbers = [decimal(value, 15) for value in rows[axis]]
            terms = (1, *self.flat.variables, variables[axis])
            factors = without_denominators([*numbers, sp.S.One])
            equations.append(sp.Add(*(c * term for c, term in zip(factors, terms, strict=True))))
        return tuple(equations)
