"""A set in many variables, held as a set in a few of them and the way back."""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.frame import Frame
from semialg.optimization.sparse.hull import Hull


@dataclass(frozen=True, eq=False)
class Reduction:
    """All is in the user's coordinates. `equations` are those that the set in the free variables lacks.

    `atoms` list the set if it is finite. `error` is how far the hull or the atoms may be from the truth.
    """

    variables: Variables
    hull: Hull
    equations: tuple[sp.Expr, ...]
    frame: Frame
    error: float
    atoms: Floats | None = None

    @property
    def free_variables(self) -> Variables:
        return tuple(self.variables[axis] for axis in self.hull.free)

    @property
    def stretch(self) -> float:
        """The most that lifting lengthens a distance."""
        return float(np.linalg.norm(self.hull.slopes, 2))

    def lift(self, points: Floats) -> Floats:
        if self.atoms is None:
            return self.hull.lift(points)
        return self.atoms[KDTree(self.atoms[:, self.hull.free]).query(points)[1]]
