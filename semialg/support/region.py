"""A part of the carrier cut out by inequalities: what a refinement finds."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.polynomials import Polynomials
from semialg.algebra.variety import Variety

if TYPE_CHECKING:
    from semialg.sampling.sampler import Sampler


@dataclass(frozen=True, eq=False)
class Region:
    """{x : every equation = 0 and every inequality >= 0}, for people and as arrays.

    `walls` are the inequalities as arrays, which a member may violate by `slack`. `sampler` draws from a
    part of the carrier that holds the region. `residual` is what the region's check left over.
    """

    equations: tuple[sp.Expr, ...]
    inequalities: tuple[sp.Expr, ...]
    variety: Variety
    walls: Polynomials
    slack: float
    sampler: "Sampler"
    residual: float

    def within_walls(self, points: Floats) -> Mask:
        return np.all(self.walls(points) >= -self.slack, axis=1)

    def contains(self, points: Floats) -> Mask:
        return self.variety.contains(points) & self.within_walls(points)


@dataclass(frozen=True, eq=False)
class Refinement:
    """A region that passed its check, or None; the notes then say why."""

    region: Region | None
    notes: tuple[str, ...] = ()

    @classmethod
    def declined(cls, reason: str) -> "Refinement":
        return cls(None, (f"No refined set: {reason}",))
