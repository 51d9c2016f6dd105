"""The yardstick of a fit: moments in a basis orthonormal for a reference measure, weighted by their noise.

There, a residual is the relative change of density, in the mean square, that the moments still ask for.
"""

from dataclasses import dataclass, field

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Ints
from semialg.algebra.evaluation import evaluate
from semialg.algebra.exact import floats
from semialg.algebra.moments import MomentSequence
from semialg.boundary.fit.densities import Family
from semialg.boundary.local_variety import LocalVariety, graded_basis, powers_at
from semialg.boundary.quadrature.base import Sheet

_ROUNDING = 2e-15  # of a sum over the nodes: ten units in the last place
_USELESS_NOISE = 0.03  # a test with a larger relative error is dropped; by trial on the gallery
_REFERENCE_NODES = 2_500  # bounds the work
_DECAY = 0.4  # of a smooth density's terms from one degree to the next; by trial on ripples and bumps

Reference = dict[Sheet, Floats]


@dataclass(frozen=True, eq=False)
class MomentTests:
    """Test polynomials (columns of `coefficients`) whose integrals should be `target`, give or take `noise`.

    They are orthonormal, except that those which the moments know less well than `noise` are scaled down.
    """

    degree: int
    coefficients: Floats
    target: Floats
    noise: float
    reference: Reference
    blur: float
    _values: dict[Sheet, Floats] = field(default_factory=dict)
    _bases: dict[tuple[bool, int], Floats] = field(default_factory=dict)
    _terms: dict[tuple[Sheet, bool, int], Floats] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        moments: MomentSequence,
        local_variety: LocalVariety,
        reference: Reference,
        trusted: int,
        floor: float,
    ) -> "MomentTests":
        """At least `trusted` tests keep their full weight, and all whose noise is below `floor`."""
        reference = {sheet: weights * sheet.on_carrier for sheet, weights in reference.items()}
        total = sum(weights.sum() for weights in reference.values())
        reference = {sheet: weights / total for sheet, weights in reference.items()}
        rows = {sheet: thinned(sheet, weights) for sheet, weights in reference.items()}
        weights = np.concatenate([share for _, share in rows.values()])
        values = powers_at(np.vstack([s.points[kept] for s, (kept, _) in rows.items()]), moments.degree)
        errors = _errors(moments, _displacement(local_variety, reference), np.sqrt(weights @ values**2))
        square = np.linalg.qr(values * np.sqrt(weights)[:, None] / errors, mode="r")
        _, signal, turn = np.linalg.svd(square, full_matrices=False)
        noises = 1 / signal[signal > min(1 / _USELESS_NOISE, signal[0] / 2)]
        noise = max(floor, float(noises[min(trusted, 2 * len(noises) // 3)]))
        tests = turn[: len(noises)].T / errors[:, None] * noises / np.hypot(1, noises / noise)
        return cls(
            moments.degree, tests, floats(moments.values) @ tests, noise, reference, local_variety.blur
        )

    @property
    def size(self) -> int:
        """The number of independent moments."""
        return len(self.target)

    def values(self, sheet: Sheet) -> Floats:
        """The tests at the nodes: shape (tests, nodes)."""
        if sheet not in self._values:
            powers = monomials.exponents(sheet.points.shape[1], self.degree)
            self._values[sheet] = evaluate(powers, sheet.points, self.coefficients.T).T
        return self._values[sheet]

    def basis(self, family: Family) -> Floats:
        """Independent combinations of a family's terms, orthonormal for the reference."""
        key = (family.kind == "form", family.degree)
        if key not in self._bases:
            rows = {s: thinned(s, weights) for s, weights in self.reference.items() if s.dimension}
            terms = np.vstack([family.terms(sheet)[kept] for sheet, (kept, _) in rows.items()])
            weights = np.concatenate([share for _, share in rows.values()])
            n = next(iter(rows)).points.shape[1]
            sizes = [monomials.count(n, j) * (n if key[0] else 1) for j in range(family.degree + 1)]
            self._bases[key] = graded_basis(terms, weights, sizes, self.blur)[-1]
        return self._bases[key]

    def prior(self, family: Family) -> Floats:
        """Rows that take the coefficients to further tests, whose target is 0."""
        sizes = [self.basis(family.raised(-j)).shape[1] for j in range(family.degree)][::-1]
        spreads = np.repeat(family.roughness * _DECAY ** np.arange(len(sizes) - 1), np.diff(sizes))
        return np.eye(sizes[-1])[sizes[0] :] * (self.noise / spreads)[:, None]

    def terms(self, sheet: Sheet, family: Family) -> Floats:
        """That basis at the nodes: shape (functions, nodes)."""
        key = (sheet, family.kind == "form", family.degree)
        if key not in self._terms:
            self._terms[key] = self.basis(family).T @ family.terms(sheet).T
        return self._terms[key]

    def follow(self, sheet: Sheet, moved: Sheet, family: Family) -> None:
        """Let a density of the family stay with the nodes as they move."""
        self._terms[moved, family.kind == "form", family.degree] = self.terms(sheet, family)


def thinned(sheet: Sheet, weights: Floats) -> tuple[Ints, Floats]:
    """Rows and weights of a smaller measure that is much like the given one."""
    rows = np.flatnonzero(weights > 0)
    if len(rows) > _REFERENCE_NODES:
        rows = np.random.default_rng(0).permutation(rows)[:_REFERENCE_NODES]
    return rows, weights[rows] * (weights.sum() / (weights[rows].sum() + 1e-300))


def _displacement(local_variety: LocalVariety, reference: Reference) -> float:
    """How far the errors of the equations move the mass: much farther near a cusp, where they are flat."""
    farther = sum(
        weights @ np.maximum(sheet.leray / np.median(sheet.leray) - 1, 0)
        for sheet, weights in reference.items()
        if not sheet.on_carrier.all()
    )
    # The error is a bound: the mass as a whole sees a small share of it, but a tip may see it all.
    return float(local_variety.error * (1 / 20 + farther))


def _errors(moments: MomentSequence, displacement: float, sizes: Floats) -> Floats:
    """How far a right model can be from each moment: by noise, rounding and the carrier's error."""
    degrees = monomials.exponents(moments.n, moments.degree).sum(axis=1)
    # A coordinate that vanishes on the carrier is no better known than the others of its degree.
    sizes = np.maximum(
        sizes, 0.1 * np.array([sizes[degrees == j].max() for j in range(moments.degree + 1)])[degrees]
    )
    errors = np.hypot(moments.noise, (_ROUNDING + displacement) * sizes)
    return np.maximum(errors, 1e-2 * np.median(errors / sizes) * sizes)
