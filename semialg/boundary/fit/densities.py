"""The families of densities that a model can have."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.boundary.local_variety import powers_at
from semialg.boundary.quadrature.base import Sheet

MAX_DENSITY_DEGREE = 12  # half the degree of the moments that are read on curves
_ROUGHNESSES = 0.02, 0.1, 0.5  # nearly plain, usual and wavy; by trial on the gallery with ripples

Kind = Literal["exponential", "polynomial", "reciprocal", "form"]
_SCALAR_KINDS: tuple[Kind, ...] = ("polynomial", "exponential", "reciprocal")


@dataclass(frozen=True)
class Family:
    """exp(q), q or 1/q times volume or the Leray measure; or, on a curve, the form q_1 dx_1 + ... + q_n dx_n.

    Forms are what a polynomial map makes of a polynomial density in its parameter. With a `roughness`, the
    terms of q past the linear ones have a Gaussian prior, of that size for the quadratic ones.
    """

    kind: Kind = "exponential"
    degree: int = 0
    leray: bool = False
    roughness: float = 0.0

    def terms(self, sheet: Sheet) -> Floats:
        """The functions that q combines, at the nodes, lower degrees first."""
        values = powers_at(sheet.points, self.degree)
        if self.kind != "form":
            return values
        return (values[:, :, None] * sheet.tangents.sum(axis=1)[:, None]).reshape(len(values), -1)

    def base(self, sheet: Sheet) -> Floats:
        return sheet.leray if self.leray else np.ones_like(sheet.leray)

    def link(self, q: Floats) -> tuple[Floats, Floats]:
        """The density over its base, and its derivative in q."""
        if self.kind == "exponential":
            value = np.exp(np.minimum(q, 30))
            return value, value
        if self.kind == "reciprocal":
            value = 1 / np.maximum(q, 1e-3)
            return value, -(value**2) * (q > 1e-3)
        return q, np.ones_like(q)

    def unlink(self, value: Floats) -> Floats:
        if self.kind == "exponential":
            return np.log(value)
        return 1 / value if self.kind == "reciprocal" else value

    def raised(self, by: int) -> "Family":
        return replace(self, degree=self.degree + by)

    def neighbours(self, sheets: list[Sheet], may_be_exact: bool) -> list["Family"]:
        """The families to try next, leaving out those that would be no different on these sheets.

        Past the second degree only a prior keeps a density from taking the place of the boundary, unless it
        `may_be_exact`.
        """
        sheets = [sheet for sheet in sheets if sheet.dimension]
        found, lerays = self._smooth_neighbours(), [self.leray]
        if self.kind != "form" and any(np.ptp(sheet.leray) > 1e-3 * sheet.leray.min() for sheet in sheets):
            found.append(replace(self, leray=not self.leray))
            lerays += [not self.leray] * bool(self.roughness)
        bent = any(np.ptp(sheet.tangents, axis=0).max() > 1e-3 for sheet in sheets)
        on_curves = all(sheet.dimension == 1 for sheet in sheets)
        if self.kind != "form" and bent and on_curves:
            found.append(Family("form", max(self.degree - 1, 0)))
        if may_be_exact or (on_curves and not self.roughness):
            plain = [Family(kind, max(self.degree, 1), leray) for leray in lerays for kind in _SCALAR_KINDS]
            plain += [] if self.roughness else [self.raised(1), self.raised(2)]
            found += [own for own in plain if may_be_exact or own.degree <= 2]
        return [own for own in dict.fromkeys(found) if own != self and own.degree <= MAX_DENSITY_DEGREE]

    def _smooth_neighbours(self) -> list["Family"]:
        if not self.roughness:
            return [replace(SMOOTH, leray=self.leray)]
        others = [replace(self, roughness=own) for own in _ROUGHNESSES if 0.1 < own / self.roughness < 10]
        return [replace(self.raised(1), roughness=max(others[-1].roughness, self.roughness)), *others]

    def simpler(self) -> list["Family"]:
        """A rich family may be imitating a lower one of another kind."""
        if self.roughness:
            return [Family(degree=1, leray=self.leray)]
        if self.kind == "form":
            return [self.raised(-1)] if self.degree else []
        if self.degree <= 1:
            return [Family(leray=self.leray)] if self.degree else []
        return [Family(kind, self.degree - 1, self.leray) for kind in _SCALAR_KINDS]


SMOOTH = Family("exponential", 3, roughness=_ROUGHNESSES[1])
