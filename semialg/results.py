"""What a run gives back."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.inequalities import Choices, Walls, as_relation
from semialg.algebra.moments import MomentSequence
from semialg.algebra.polynomials import Polynomials, Variety
from semialg.carrier.christoffel import OrthonormalBasis
from semialg.prediction import predict
from semialg.sources.columns import at_points
from semialg.support.components import Component, Partition
from semialg.symbolic import condition_set, kappa_polynomial

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from semialg.workflow.recipe import Recipe

# BLAS may sum kappa in another order for other array sizes, and tau can be a candidate's own value.
TAU_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RecoveredSet:
    """A part of a variety, and points of it. `covering_radius` is set when they are a net.

    `error` estimates the Hausdorff distance from the set to the support; inf if the moments do not bound it.
    """

    variables: Variables
    equations: tuple[sp.Expr, ...]
    dimension: int
    points: Floats
    covering_radius: float | None
    error: float
    _variety: Variety
    _partition: Partition

    @cached_property
    def set(self) -> sp.Set:
        return condition_set(self.variables, self.equations, self._conditions())

    @property
    def components(self) -> tuple[Component, ...]:
        """The connected components, largest first, each with its `dimension` and `volume`."""
        return self._partition.components

    @cached_property
    def labels(self) -> Ints:
        """For each point, the index of its component."""
        return self._partition.label(self.points)

    def contains(self, points: Any) -> Any:
        """Membership of points, one per row, tolerant of the noise in the equations.

        A table's columns are matched to the variables by name.
        """
        return at_points(self._holds, points, self.variables)

    @property
    def _inequalities(self) -> tuple[sp.Expr, ...]:
        """Those of a refined set, or those of the recipe's `within`, which cut the threshold set too."""
        cut = getattr(self, "_cut", None)
        return cut.inequalities if cut else ()

    def _holds(self, rows: Floats) -> Mask:
        return np.isfinite(rows).all(axis=1) & self._variety.contains(rows) & self._within(rows)

    def plot(self, kind: str = "all") -> "Figure":
        """A matplotlib figure of "set", "spectrum", "kappa" or "all" three. A refined set has the first."""
        from semialg.reporting.plots import plot

        return plot(self, kind)

    def export(self, format: str, *, sum_of_squares: bool = False) -> str:
        """The set as text: "sympy", "numpy", "latex", "mathematica", "julia", "matlab", "smtlib", "json".

        `sum_of_squares` writes kappa as the squares of orthonormal polynomials.
        """
        from semialg.reporting.exports import export

        return export(self, format, sum_of_squares)

    def _repr_latex_(self) -> str:
        from semialg.reporting.exports.latex import displayed

        return displayed(self)

    def _conditions(self) -> list[sp.Basic]:
        raise NotImplementedError

    def _within(self, points: Floats) -> Mask:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Refined(RecoveredSet):
    """{x : equations = 0 and inequalities >= 0}. `residual` is what its check left over.

    The inequalities are polynomials; those of a union may also be a Max of polynomials, or of their Min.
    """

    inequalities: tuple[sp.Expr, ...]
    residual: float
    _walls: Polynomials
    _slack: float
    _choices: Choices = ()

    @property
    def _cut(self) -> Walls:
        return Walls(self.inequalities, self._walls, self._slack, self._choices)

    def _conditions(self) -> list[sp.Basic]:
        return [as_relation(g) for g in self.inequalities]

    def _within(self, points: Floats) -> Mask:
        return self._cut.hold(points)

    def __repr__(self) -> str:
        return f"<Refined: {len(self.points):,} points of {self.set}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Recovery(RecoveredSet):
    """{x : equations = 0 and kappa(x) <= tau}, the candidates that lie in it, and the evidence."""

    degree: int
    tau: float
    candidates: Floats
    kappa_values: Floats
    refined: Refined | None
    atoms: Floats
    weights: Floats
    bound: float | None
    order: int | None
    notes: tuple[str, ...]
    box: Floats
    method: str
    noise: float
    ranks: tuple[int, ...]
    spectrum: Floats
    gap: float
    residual: float
    sensitivity: float
    _basis: OrthonormalBasis
    # What the recipe's `within` adds to kappa <= tau.
    _cut: Walls | None = None
    # kappa has a meaning on the carrier only, and `predict` needs the kernel in all of space.
    _moments: MomentSequence | None = None
    # Why the best set failed its check against the input, if it did. It is also the first of the notes.
    warning: str | None = None
    lost: int = 0
    outliers: int = 0
    # Of a problem: the best feasible point found, and the objective there. The minimum is from `bound` to it.
    feasible_point: Floats | None = None
    feasible_value: float | None = None
    times: dict[str, float] = field(default_factory=dict)
    # Attached on the client, since no task past the moments may see the source.
    recipe: "Recipe" = None  # type: ignore[assignment]

    @cached_property
    def kappa(self) -> sp.Expr:
        """The Christoffel-Darboux kernel as a polynomial. Only its values on the carrier have a meaning."""
        return kappa_polynomial(self._basis, self.variables, self.box)

    def kappa_at(self, points: Any) -> Any:
        """kappa as numbers, at points given as for `contains`."""
        return at_points(self._basis.kappa, points, self.variables)

    def predict(self, values: Mapping[Any, Any]) -> Floats:
        """For a support that is a graph over some variables: the full points at their values, one per row.

        `values` maps variables, or their names, to numbers. The function may jump.
        """
        return predict(values, self.variables, self._graph_moments, self.best.points, self._cut)

    @cached_property
    def _graph_moments(self) -> MomentSequence | None:
        """None where the points say more: for a problem, and for a set recovered in a few variables."""
        moments = self._moments
        if moments is None and self.recipe is not None and not self.recipe.source._is_problem:
            # A result saved in the first format kept no moments, but it kept their source.
            source = self.recipe.source
            moments = source.moments(source._highest_degree or 2 * self.degree)._sequence
        return moments if moments is not None and moments.n == len(self.variables) else None

    @property
    def best(self) -> RecoveredSet:
        """The answer that we recommend: the refined set if there is one, else this one."""
        return self if self.refined is None else self.refined

    @property
    def rank(self) -> int:
        return self.ranks[-1]

    @property
    def seed(self) -> int:
        return self.recipe.seed

    def _conditions(self) -> list[sp.Basic]:
        return [sp.Le(self.kappa, sp.Float(self.tau), evaluate=False), *map(as_relation, self._inequalities)]

    def _within(self, points: Floats) -> Mask:
        accepted = self._basis.kappa(points) <= self.tau * (1 + TAU_ROUNDING)
        return accepted & self._cut.hold(points) if self._cut else accepted

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a folder that `load` reopens. It may replace an earlier result, and never another file."""
        from semialg.storage import folders

        folders.save(self, folder)

    def __repr__(self) -> str:
        from semialg.reporting.summary import summary_text

        return summary_text(self)
