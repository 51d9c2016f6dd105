"""Local coordinates, in which a support is centred and of size about one."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import comb
from typing import Any

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Exact, Floats, Ints
from semialg.algebra.exact import rationals


@dataclass(frozen=True)
class Frame:
    """x = center + scale * u, axis by axis. The floats are meant exactly."""

    center: tuple[float, ...]
    scale: tuple[float, ...]

    @classmethod
    def of(cls, center: Any, scale: Any = 1.0) -> "Frame":
        """From arrays; a single scale serves every axis."""
        origin = np.asarray(center, dtype=float)
        return cls(tuple(origin.tolist()), tuple(np.full(origin.shape, scale, dtype=float).tolist()))

    @classmethod
    def identity(cls, n: int) -> "Frame":
        return cls.of(np.zeros(n))

    @property
    def n(self) -> int:
        return len(self.center)

    def to_local(self, points: Floats) -> Floats:
        return (points - np.array(self.center)) / np.array(self.scale)

    def to_user(self, points: Floats) -> Floats:
        return np.array(self.center) + np.array(self.scale) * points

    def in_terms_of(self, other: "Frame") -> tuple[Exact, Exact]:
        """Exact (shift, factor) with this frame's coordinate = shift + factor * the other's."""
        scale = rationals(self.scale)
        return (rationals(other.center) - rationals(self.center)) / scale, rationals(other.scale) / scale


def binomial_terms(
    n: int, degree: int, axis: int, shift: Any, factor: Any
) -> Iterator[tuple[Ints, Ints, Exact]]:
    """Expand (shift + factor * v)^e along one axis of each monomial up to a degree.

    Yields (rows, powers, weights) for each power of the shift: monomial rows[i] gives monomial i, in which v
    has the power powers[i], with the factor weights[powers[i]].
    """
    for drop in range(degree + 1 if shift != 0 else 1):
        weights = [comb(k + drop, drop) * shift**drop * factor**k for k in range(degree - drop + 1)]
        powers = monomials.exponents(n, degree - drop)[:, axis]
        yield _raised(n, degree - drop, axis, drop), powers, np.array(weights, dtype=object)


@lru_cache(maxsize=512)
def _raised(n: int, degree: int, axis: int, by: int) -> Ints:
    return monomials.position(monomials.exponents(n, degree) + by * np.eye(n, dtype=np.int64)[axis])


def substitute(coefficients: Exact, degree: int, source: Frame, target: Frame) -> Exact:
    """Rewrite polynomials (rows of dense exact coefficients) from one frame's coordinates to another's."""
    for axis, (shift, factor) in enumerate(zip(*source.in_terms_of(target), strict=True)):
        if shift != 0 or factor != 1:
            expanded = coefficients * 0
            for rows, powers, weights in binomial_terms(source.n, degree, axis, shift, factor):
                expanded[..., : len(rows)] += coefficients[..., rows] * weights[powers]
            coefficients = expanded
    return coefficients
