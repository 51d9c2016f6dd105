"""Moments as a source: what users bring, and what every other source computes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from semialg import limits
from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import digits_for, floats, rationals
from semialg.algebra.expressions.symbols import Variables, as_variables, axes_of, whole_number
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence, marginal_rows
from semialg.errors import SemialgError
from semialg.sources import monomial_orders
from semialg.sources.entries import Entries, real_number, relative_error
from semialg.sources.matrix import as_entries, moments_of
from semialg.sources.source import Source

Exponent = tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Moments(Source):
    """`values = {exponent tuple: number}`, with absolute error `noise` (estimated when None)."""

    _sequence: MomentSequence = field(init=False)
    _exact: tuple[sp.Expr, ...] | None = field(init=False)
    variables: Variables = field(init=False)
    method: str = field(init=False)

    def __init__(self, values: Mapping[Exponent, Any], variables: Any, noise: float | None = None) -> None:
        symbols = as_variables(variables)
        numbers, degree = _complete(values, len(symbols))
        self.__dict__.update(self._given(numbers, degree, symbols, noise).__dict__)

    @classmethod
    def from_matrix(cls, matrix: Any, variables: Any, basis: Any, noise: float | None = None) -> "Moments":
        """The moments in a moment matrix.

        `basis` lists the monomial of each row, or names the tool that wrote the matrix: "tssos", "yalmip",
        "gloptipoly", "ncpol2sdpa", "multivariatemoments" or "multivariatemoments-0.3". Entries that repeat
        a moment are averaged, and their disagreement informs `.noise`.
        """
        symbols = as_variables(variables)
        entries, degree = moments_of(as_entries(matrix), symbols, basis, checked_noise(noise))
        return cls._given(entries.numbers(), degree, symbols, noise, entries.errors)

    @classmethod
    def _from_table(
        cls, powers: Sequence[Exponent], entries: Entries, variables: Variables, noise: float | None
    ) -> "Moments":
        """From distinct exponents, in any order, and their values."""
        numbers, degree = _complete(dict(zip(powers, entries.numbers(), strict=True)), len(variables))
        errors = entries.errors[np.argsort(monomials.position(np.array(powers)))]
        return cls._given(numbers, degree, variables, noise, errors)

    @classmethod
    def _given(
        cls,
        numbers: list[sp.Expr] | list[float],
        degree: int,
        variables: Variables,
        noise: float | None,
        errors: Floats | float = 0.0,
    ) -> "Moments":
        sequence = _normalized(numbers, len(variables), degree, noise, errors)
        exact = None if isinstance(numbers[0], float) else tuple(v / numbers[0] for v in numbers)
        return cls._computed(sequence, variables, "given", exact)

    @classmethod
    def _computed(
        cls,
        sequence: MomentSequence,
        variables: Variables,
        method: str,
        exact: tuple[sp.Expr, ...] | None = None,
    ) -> "Moments":
        """Wrap a sequence; `exact` lists the moments of the user's coordinates where they are known."""
        moments = object.__new__(cls)
        moments.__dict__.update(_sequence=sequence, _exact=exact, variables=variables, method=method)
        return moments

    @classmethod
    def _closed_form(cls, exact: tuple[sp.Expr, ...], degree: int, variables: Variables) -> "Moments":
        """From exact sympy numbers of mass 1, in the package's monomial order."""
        sequence = _normalized(list(exact), len(variables), degree, None)
        return cls._computed(sequence, variables, "closed form", exact)

    @property
    def degree(self) -> int:
        """The total degree up to which every moment is present."""
        return self._sequence.degree

    @property
    def _highest_degree(self) -> int:
        return self.degree

    @cached_property
    def _in_user_frame(self) -> MomentSequence:
        return self._sequence.in_frame(Frame.identity(len(self.variables)))

    @property
    def noise(self) -> float:
        """How wrong a moment may be, in absolute terms."""
        sequence = self._in_user_frame
        # Values without a closed form are handed out as doubles.
        rounding = 0.0 if self._exact else 2.0**-53 * np.abs(floats(sequence.values))
        stated = float(np.maximum(sequence.noise + sequence.bias, rounding).max())
        if sequence.noise_known or not limits.moments_fit(sequence.n, self.degree):
            return stated
        # True moments make a positive semidefinite matrix, so a negative eigenvalue is error.
        return max(stated, -float(np.linalg.eigvalsh(sequence.matrix(self.degree // 2))[0]))

    @property
    def values(self) -> dict[Exponent, sp.Expr]:
        powers = monomials.exponents(len(self.variables), self.degree)
        return {tuple(power): self._value(row) for row, power in enumerate(powers.tolist())}

    def __getitem__(self, exponent: Exponent) -> sp.Expr:
        power = _exponent(exponent, len(self.variables))
        if sum(power) > self.degree:
            raise SemialgError(f"The moment {power} is missing: these moments end at degree {self.degree}.")
        return self._value(int(monomials.position(np.array(power))))

    def matrix(self, degree: int, basis: Any) -> Floats:
        """The moment matrix M_degree as an array, for mass 1. `basis` orders its rows, as in `from_matrix`.

        A listed basis may hold any of the monomials up to that degree.
        """
        degree, n = whole_number(degree, "degree", 0), len(self.variables)
        if 2 * degree > self.degree:
            raise SemialgError(
                f"The matrix of degree {degree} needs moments up to degree {2 * degree}, but these end at "
                f"degree {self.degree}. Ask for degree {self.degree // 2} or less."
            )
        if isinstance(basis, str):
            powers = monomial_orders.ordered(monomial_orders.order_of(basis), n, degree)
        else:
            powers = monomial_orders.listed(basis, self.variables)
        if (highest := powers.sum(axis=1).max(initial=0)) > degree:
            raise SemialgError(
                f"The basis has a monomial of degree {highest}. Remove it, or raise the degree."
            )
        rows = monomials.position(powers)
        return self._in_user_frame.matrix(degree)[np.ix_(rows, rows)]

    def marginal(self, variables: Any) -> "Moments":
        """The moments of some of the variables, in the order given: those of the measure's projection."""
        axes = axes_of(variables, self.variables)
        rows = marginal_rows(len(self.variables), self.degree, axes)
        exact = self._exact and tuple(self._exact[row] for row in rows)
        chosen = tuple(self.variables[axis] for axis in axes)
        return Moments._computed(self._sequence.marginal(axes), chosen, self.method, exact)

    def _value(self, row: int) -> sp.Expr:
        return self._exact[row] if self._exact else sp.Float(float(self._in_user_frame.values[row]))

    def _moments(self, degree: int) -> "Moments":
        if degree > self.degree:
            raise SemialgError(
                f"Moments up to degree {degree} are needed, but those past degree {self.degree} are missing. "
                f"Supply them, or recover with degree={self.degree // 2} or less."
            )
        exact = self._exact and self._exact[: monomials.count(len(self.variables), degree)]
        return Moments._computed(self._sequence.truncated(degree), self.variables, self.method, exact)

    def __repr__(self) -> str:
        return f"<Moments of {self.variables} up to degree {self.degree}: {self.method}>"


def _exponent(key: Any, n: int) -> Exponent:
    power = tuple(key) if np.iterable(key) else (key,)
    if len(power) != n or not all(isinstance(k, int | np.integer | sp.Integer) and k >= 0 for k in power):
        raise SemialgError(
            f"The exponent {key!r} must be a tuple of {n} whole numbers, one for each variable."
        )
    return tuple(map(int, power))


def _complete(values: Mapping[Exponent, Any], n: int) -> tuple[list[sp.Expr], int]:
    """The checked moments in order, up to the last degree at which none is missing."""
    if not isinstance(values, Mapping):
        raise SemialgError(
            "values must map exponent tuples to numbers. For a matrix, use Moments.from_matrix."
        )
    given = {_exponent(key, n): real_number(value, f"The moment {key}") for key, value in values.items()}
    degree, top = -1, max(map(sum, given), default=0)
    while degree < top:
        wanted = monomials.exponents(n, degree + 1)[monomials.count(n, degree) :]
        missing = [power for power in map(tuple, wanted.tolist()) if power not in given]
        if missing:
            raise SemialgError(
                f"The moment {missing[0]} is missing ({len(missing)} of degree {degree + 1} in all). "
                "Give every moment up to the highest total degree, zeros and the mass included, or drop "
                "the higher ones."
            )
        degree += 1
    return [given[power] for power in map(tuple, monomials.exponents(n, degree).tolist())], degree


def checked_noise(noise: Any) -> float | None:
    if noise is None:
        return None
    is_number = isinstance(noise, Real | sp.Number) and not isinstance(noise, bool)
    if not (is_number and 0 <= float(noise) < math.inf):
        raise SemialgError(f"noise must be a number of at least 0, or None to estimate it; got {noise!r}.")
    return float(noise)


def _normalized(
    numbers: list[sp.Expr] | list[float], n: int, degree: int, noise: float | None, seen: Floats | float = 0.0
) -> MomentSequence:
    """`seen` is error that shows in the input, as rounding or disagreement does: a lower bound."""
    digits, noise = digits_for(degree), checked_noise(noise)
    values = rationals(numbers, digits)
    if values[0] <= 0:
        raise SemialgError(f"The mass, the moment {(0,) * n}, is {numbers[0]}. It must be positive.")
    relative = np.array([relative_error(number) for number in numbers])
    known = noise is not None or not (relative.any() or np.any(seen))
    mass, values = float(values[0]), values / values[0]
    errors = np.where(relative > 0, relative, 10.0 ** -min(digits, 300)) * np.abs(floats(values))
    errors = np.maximum(errors, np.maximum(seen, noise or 0.0) / mass)
    return MomentSequence(values, degree, Frame.identity(n), errors, np.zeros_like(errors), known)
