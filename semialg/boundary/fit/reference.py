"""A measure like the true one on the carrier's nodes, and bases of densities, orthonormal for it."""

from dataclasses import dataclass, field

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Ints
from semialg.boundary.fit.densities import Family
from semialg.boundary.local_variety import graded_basis
from semialg.boundary.quadrature.base import Sheet
from semialg.noise.whitening import gram_root

_MOST_NODES = 2_500  # bounds the work
_DECAY = 0.4  # of a smooth density's terms from one degree to the next; by trial on ripples and bumps

Masses = dict[Sheet, Floats]


@dataclass(frozen=True, eq=False)
class Reference:
    """The `masses` add up to 1. A polynomial of less than the relative size `tolerance` counts as 0."""

    masses: Masses
    tolerance: float
    _bases: dict[tuple[bool, int], Floats] = field(default_factory=dict)
    _terms: dict[tuple[Sheet, bool, int], Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, masses: Masses, tolerance: float) -> "Reference":
        masses = {sheet: own * sheet.on_carrier for sheet, own in masses.items()}
        total = sum(own.sum() for own in masses.values())
        return cls({sheet: own / total for sheet, own in masses.items()}, tolerance)

    @property
    def sheets(self) -> list[Sheet]:
        return list(self.masses)

    def root(self, degree: int) -> Floats:
        """A factor of the Gram matrix of the monomials."""
        return gram_root(*fewer_nodes(self.masses), degree)

    def basis(self, family: Family) -> Floats:
        """Independent combinations of a family's terms."""
        key = (family.kind == "form", family.degree)
        if key not in self._bases:
            rows = {sheet: _thinned(own) for sheet, own in self.masses.items() if sheet.dimension}
            terms = np.vstack([family.terms(sheet)[kept] for sheet, (kept, _) in rows.items()])
            weights = np.concatenate([share for _, share in rows.values()])
            n = next(iter(rows)).points.shape[1]
            sizes = [monomials.count(n, j) * (n if key[0] else 1) for j in range(family.degree + 1)]
            self._bases[key] = graded_basis(terms, weights, sizes, self.tolerance)[-1]
        return self._bases[key]

    def prior(self, family: Family) -> Floats:
        """Rows that take the coefficients to independent standard normal variables."""
        if not family.roughness:
            return np.zeros((0, self.basis(family).shape[1]))
        sizes = [self.basis(family.raised(-j)).shape[1] for j in range(family.degree)][::-1]
        spreads = np.repeat(family.roughness * _DECAY ** np.arange(len(sizes) - 1), np.diff(sizes))
        return np.eye(sizes[-1])[sizes[0] :] / spreads[:, None]

    def terms(self, sheet: Sheet, family: Family) -> Floats:
        """The basis at the nodes: shape (functions, nodes)."""
        key = (sheet, family.kind == "form", family.degree)
        if key not in self._terms:
            self._terms[key] = self.basis(family).T @ family.terms(sheet).T
        return self._terms[key]

    def follow(self, sheet: Sheet, moved: Sheet, family: Family) -> None:
        """Let a density of the family stay with the nodes as they move."""
        self._terms[moved, family.kind == "form", family.degree] = self.terms(sheet, family)


def fewer_nodes(masses: Masses) -> tuple[Floats, Floats]:
    """Points and masses of a measure that is much like the given one."""
    rows = {sheet: _thinned(own) for sheet, own in masses.items()}
    points = np.vstack([sheet.points[kept] for sheet, (kept, _) in rows.items()])
    return points, np.concatenate([share for _, share in rows.values()])


def _thinned(masses: Floats) -> tuple[Ints, Floats]:
    rows = np.flatnonzero(masses > 0)
    if len(rows) > _MOST_NODES:
        rows = np.random.default_rng(0).permutation(rows)[:_MOST_NODES]
    return rows, masses[rows] * (masses.sum() / (masses[rows].sum() + 1e-300))
