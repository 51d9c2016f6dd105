"""A set in many variables, held as a set in a few of them and the way back."""

from collections.abc import Sequence
from dataclasses import dataclass

import flint
import numpy as np
import sympy as sp
from scipy.spatial import KDTree

from semialg.algebra import terms
from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.exact import symbolic
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.frame import Frame
from semialg.algebra.snapping import decimal
from semialg.algebra.terms import Terms
from semialg.geometry import boxes
from semialg.optimization.problem import EPSILON
from semialg.optimization.region import SLACK
from semialg.optimization.sparse.elimination import Recurrence
from semialg.optimization.sparse.hull import Hull

# Past this stretch, relative to the sizes of the set and of its image, no affordable number of points covers
# the image. The curve of the Chebyshev polynomials up to degree 100 has 5,000.
MAX_STRETCH = 1e4


@dataclass(frozen=True, eq=False)
class Reduction:
    """The set is the `graph` over one in the free variables, which lacks the `equations` and `inequalities`.

    All is in the user's coordinates. `atoms` list the set if it is finite. `error` is how far the graph or
    the atoms may be from the truth, and `stretch` the most that lifting lengthens a distance. Only a
    recurrence has a `window`: it holds the set, and lifted points beyond it are dropped.
    """

    variables: Variables
    graph: Hull | Recurrence
    equations: tuple[sp.Expr, ...]
    frame: Frame
    error: float
    stretch: float
    atoms: Floats | None = None
    inequalities: tuple[sp.Expr, ...] = ()
    window: Floats | None = None

    @property
    def free_variables(self) -> Variables:
        return tuple(self.variables[axis] for axis in self.graph.free)

    def lift(self, points: Floats) -> Floats:
        if self.atoms is None:
            return self.graph.lift(points)
        return self.atoms[KDTree(self.atoms[:, self.graph.free]).query(points)[1]]

    def admits(self, points: Floats) -> Mask:
        """Which lifted points are in the window and satisfy the inequalities."""
        if self.window is None:
            return np.full(len(points), True)
        kept = boxes.inside(self.window, points)
        if self.inequalities:
            walls = terms.as_arrays(self.inequalities, self.variables, self.frame).normalized()
            kept[kept] = np.all(walls(points[kept]) >= -SLACK, axis=1)
        return kept


def _written(coefficient: flint.fmpq) -> sp.Expr:
    """The coefficient as a fraction or, if that is long and so stands for a rounded number, a decimal."""
    return symbolic(coefficient) if coefficient.q < 10**15 else decimal(coefficient, 17)


def along_recurrence(
    variables: Variables, graph: Recurrence, walls: Sequence[Terms], minimizers: Floats
) -> Reduction | None:
    """The graph over a set with these points, as a reduction; None if lifted points would misrepresent it.

    That is so if an inequality cuts it, or if it winds too much.
    """
    points, jacobians = graph.lift(minimizers), graph.jacobians(minimizers)
    if not (len(points) and np.isfinite(points).all() and np.isfinite(jacobians).all()):
        return None
    stretch = float(np.linalg.norm(jacobians, 2, axis=(1, 2)).max())
    inner, outer = (float(np.linalg.norm(np.ptp(own, axis=0))) for own in (minimizers, points))
    size = outer or max(1, float(np.abs(points).max()))
    if stretch * (inner or size) > MAX_STRETCH * size:
        return None
    equations = tuple(variables[v] - terms.as_sympy(g, variables, _written) for v, g in graph.steps)
    inequalities = tuple(terms.as_sympy(wall, variables, _written) for wall in walls)
    reach = np.maximum(np.ptp(points, axis=0), size / np.sqrt(len(variables)))
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    window = np.column_stack([middle - reach, middle + reach])
    # Each step rounds, and what it adds is stretched at most about as much as an error at the start.
    error = EPSILON * stretch * float(np.abs(points).sum(axis=1).max())
    frame = Frame.of(middle, reach)
    found = Reduction(variables, graph, equations, frame, error, stretch, None, inequalities, window)
    return found if found.admits(points).all() else None
