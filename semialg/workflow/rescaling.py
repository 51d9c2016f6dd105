"""Recovery with axes of like size, where the user's differ in their units, and the way back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.frame import Frame
from semialg.algebra.inequalities import Walls, alternatives, as_inequality, numbered
from semialg.algebra.polynomials import Polynomials
from semialg.results import RecoveredSet, Recovery
from semialg.sources.images import Stretched
from semialg.workflow.lifting import stretched_partition
from semialg.workflow.within import normal_form, reworded

if TYPE_CHECKING:
    from semialg.workflow.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Rescaling:
    """`recipe` is the user's, and `inner` the same with each variable times its factor.

    No factor is under 1, so a distance in the inner recipe bounds that in the user's.
    """

    recipe: "Recipe"
    factors: Floats

    @property
    def _variables(self) -> Variables:
        return self.recipe.source.variables

    @cached_property
    def inner(self) -> "Recipe":
        recipe = self.recipe
        return replace(
            recipe,
            source=Stretched(recipe.source, self.factors, self._variables),
            box=recipe.box and np.array(recipe.box) * self.factors[:, None],
            within=None if recipe.within is None else self._scaled(recipe.within, -1),
        )

    def _scaled(self, expression: Any, power: int) -> Any:
        pairs = zip(self._variables, self.factors, strict=True)
        return expression.xreplace({v: sp.Integer(factor) ** power * v for v, factor in pairs})

    def worded(self, message: str) -> str:
        """A message of the inner run, with the relations of `within` as the user gave them."""
        if self.recipe.within is None:
            return message
        equations, inequalities = normal_form(self.recipe.within, self._variables)
        return reworded(message, {g: self._scaled(g, -1) for g in (*equations, *numbered(inequalities)[0])})

    def points(self, inner: Floats) -> Floats:
        return inner / self.factors

    def result(self, found: Recovery) -> Recovery:
        refined, moments = found.refined, found._moments
        if refined is not None:
            cut = self._walls(refined._cut)
            own = self._set(refined, found.candidates)
            refined = replace(refined, **own, inequalities=cut.inequalities, _walls=cut.rows)
        return replace(
            found,
            **self._set(found, found.candidates),
            refined=refined,
            candidates=self.points(found.candidates),
            atoms=self.points(found.atoms),
            box=found.box / self.factors[:, None],
            notes=(self._note, *map(self.worded, found.notes)),
            _cut=found._cut and self._walls(found._cut),
            _basis=replace(found._basis, frame=self._frame(found._basis.frame)),
            _moments=moments and replace(moments, frame=self._frame(moments.frame)),
        )

    @property
    def _note(self) -> str:
        pairs = zip(self._variables, self.factors, strict=True)
        scaled = ", ".join(f"{v} times {factor:,.0f}" for v, factor in pairs if factor > 1)
        return (
            f"The axes differ widely in size, so the set was found with {scaled}. The points are spread "
            "evenly in those units, and lengths in the notes are in them."
        )

    def _set(self, own: RecoveredSet, candidates: Floats) -> dict[str, Any]:
        """The fields that the refined set and the threshold set have in common."""
        partition = stretched_partition(own, candidates, lambda _, tangents: tangents / self.factors[:, None])
        return {
            "equations": tuple(map(self._equation, own.equations)),
            "points": self.points(own.points),
            "_variety": replace(own._variety, equations=self._rows(own._variety.equations)),
            "_partition": replace(
                partition, landmarks=self.points(partition.landmarks), factors=self.factors
            ),
        }

    def _equation(self, inner: sp.Expr) -> sp.Expr:
        scaled = self._scaled(inner, 1)
        return scaled if scaled.has(sp.Float) else scaled.as_content_primitive()[1]

    def _walls(self, own: Walls) -> Walls:
        scaled = (
            as_inequality(tuple(tuple(self._scaled(g, 1) for g in option) for option in alternatives(inner)))
            for inner in own.inequalities
        )
        return replace(own, inequalities=tuple(scaled), rows=self._rows(own.rows))

    def _rows(self, rows: Polynomials) -> Polynomials:
        return replace(rows, frame=self._frame(rows.frame))

    def _frame(self, frame: Frame) -> Frame:
        return Frame.of(frame.center / self.factors, frame.scale / self.factors)
