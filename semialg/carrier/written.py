"""Estimated equations as a person would write them: simple numbers only where the error justifies them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise, takewhile

import numpy as np
import sympy as sp

from semialg.algebra import monomials
from semialg.algebra.arrays import Exact, Floats, Ints
from semialg.algebra.exact import floats, precision, rationals
from semialg.algebra.frame import Frame, substitute
from semialg.algebra.ideals import Estimate, Ideal
from semialg.algebra.linear_forms import chi_squared_bound, frame_change
from semialg.algebra.precise import precise, solve
from semialg.algebra.snapping import decimal, first_faithful, simple_number
from semialg.carrier.generators import Coefficients, leading_pivots, signed

_DIGITS, _ROUNDING = 60, 1e-12  # of the echelon form; and of a row that has its syzygies and singular points
# A lone coefficient is taken for a whole number only if its error is this small: 1 in 100 is so by chance.
TELLING_ERROR = 1e-3
REPLICAS = 6  # draws of the error that `plainly_written` needs: they give its size to about a third


def written(estimate: Estimate, local: Frame) -> tuple[tuple[Coefficients, ...], Ideal]:
    """The simplest generators in the user's coordinates that the estimate allows, and their exact ideal."""
    form = _EchelonForm(estimate.ideal, local)
    exact, slopes = form.exact(), form.slopes(estimate.modes)

    def ideal_of(numbers: list[sp.Expr]) -> Ideal:
        rows = estimate.aligned(form.ideal(form.rows(numbers)))
        return replace(estimate.ideal, rows=rows).moved(0 * rows)

    def is_faithful(draft: tuple[list[sp.Expr], Ideal, float]) -> bool:
        _, ideal, allowed = draft
        restored = ideal.restored()
        has_structure = restored is not None and np.abs(restored.rows - ideal.rows).max() < _ROUNDING
        return has_structure and estimate.misfit(ideal) <= allowed

    drafts = _drafts(exact, slopes, estimate.ideal.is_constrained, form.cancelled)
    numbers, ideal, _ = first_faithful(((own, ideal_of(own), limit) for own, limit in drafts), is_faithful)
    rows = zip(form.rows(numbers), ideal.degrees, strict=True)
    return tuple(signed(row, local.n, k) for row, k in rows), ideal.restored() or ideal


def plainly_written(
    ideal: Ideal, local: Frame, replicas: Floats
) -> tuple[tuple[Coefficients, ...], Ideal, bool]:
    """Generators with simple numbers throughout, or else with decimals; their ideal; and which it was.

    `replicas` are draws of the error of the rows. They serve where a full covariance would be too large.
    """
    if not ideal.degrees:
        return (), ideal, False
    form = _EchelonForm(ideal, local)
    centre = form.rounded(ideal)  # the rows are no more precise than this
    errors = np.sqrt(np.mean([(form.rounded(ideal.moved(slip)) - centre) ** 2 for slip in replicas], axis=0))
    # Few replicas can be small by chance.
    errors = 2 * errors + np.median(errors) + 1e-15 * np.abs(centre).max()
    numbers = list(takewhile(lambda number: number is not None, map(simple_number, centre, errors)))
    if is_simple := len(numbers) == len(centre) and errors.max() < TELLING_ERROR:
        ideal = form.ideal(form.rows(numbers))
    else:
        is_zero = np.abs(centre) < np.minimum(errors, 1e-13 * np.abs(centre).max())
        numbers = [
            sp.S.One if one else sp.S.Zero if zero else decimal(value, 15)
            for value, zero, one in zip(centre, is_zero, centre.round(14) == 1, strict=True)
        ]
    rows = zip(form.rows(numbers), ideal.degrees, strict=True)
    return tuple(signed(row, local.n, k) for row, k in rows), ideal, is_simple


def _drafts(
    exact: Exact, slopes: Floats, is_constrained: bool, cancelled: int
) -> Iterator[tuple[list[sp.Expr], float]]:
    """The coefficients, simplest first, each with the squared standard errors that they may be off by.

    `cancelled` digits are lost when the terms are summed near the support.
    """
    errors = np.linalg.norm(slopes, axis=0) + 1e-15 * np.abs(floats(exact))
    simple = [simple_number(value, error) for value, error in zip(exact, errors, strict=True)]
    if all(number is not None for number in simple):
        yield simple, chi_squared_bound(max(len(slopes), 1))
    size = np.abs(floats(exact)).max()
    whole = np.array(
        [s is not None and s.is_Integer and e < TELLING_ERROR for s, e in zip(simple, errors, strict=True)]
    )
    structural = whole & (errors < 1e-11 * size)
    for kept in (whole, structural):
        # The others follow the snapped ones, as far as their errors go together.
        wanted = rationals([s if keep else 0 for s, keep in zip(simple, kept, strict=True)])
        moving = kept & ~structural
        shift = np.linalg.lstsq(
            slopes.T[moving] / errors[moving, None], floats(wanted - exact)[moving] / errors[moving]
        )[0]
        values = exact + rationals(shift @ slopes)
        allowed = chi_squared_bound(moving.sum(), 0.01) if moving.any() else 0.01
        for digits in (15, 20, 30) if is_constrained else (6, 9, 12, 15, 20, 30):
            numbers = zip(simple, values, kept, strict=True)
            yield [s if keep else decimal(value, digits + cancelled) for s, value, keep in numbers], allowed
    yield [decimal(value, 30 + cancelled) for value in exact], np.inf


class _EchelonForm:
    """The reduced echelon form of an ideal in the user's coordinates, with the pivots fixed once."""

    def __init__(self, ideal: Ideal, local: Frame) -> None:
        self.source, self.local, self.user = ideal, local, Frame.identity(ideal.n)
        # Up to a few digits, the longer of the usual drafts serve.
        lost = int(ideal.top * np.log10(1 + max(map(abs, local.center)) / local.scale[0]))
        self.cancelled = lost if lost > 9 else 0
        self.pivots: dict[int, Ints] = {}
        pivots = np.zeros(0, dtype=np.int64)
        for k in range(1, ideal.top + 1):
            start = monomials.count(ideal.n, k - 1)
            for own, latest_first in ((ideal.below(k), True), (ideal, k == 1)):
                span = own.span(k)
                rest = np.linalg.svd(span[:, pivots])[0].T[len(pivots) :] @ span
                pivots = np.concatenate([pivots, leading_pivots(rest, start, latest_first)])
            if k in ideal.degrees:
                self.pivots[k] = pivots

    def _fresh(self, degree: int) -> slice:
        return slice(-self.source.degrees.count(degree), None)

    def exact(self) -> Exact:
        """All coefficients of all generators, in a row."""
        parts = []
        with precision(_DIGITS + 2 * self.cancelled):
            for k, pivots in self.pivots.items():
                rows = substitute(precise(self.source.span(k)), k, self.local, self.user)
                parts.append(rationals(solve(rows[:, pivots], rows)[self._fresh(k)]).ravel())
        return np.concatenate(parts)

    @cached_property
    def _change(self) -> Floats:
        return frame_change(self.local, self.user, self.source.top)

    def rounded(self, nearby: Ideal) -> Floats:
        """Those of a nearby ideal, in double precision."""
        parts = []
        for k, pivots in self.pivots.items():
            rows = replace(nearby, syzygies=((k, len(pivots)),)).span(k)
            rows = rows @ self._change[: rows.shape[1], : rows.shape[1]]
            parts.append(np.linalg.solve(rows[:, pivots], rows)[self._fresh(k)].ravel())
        return np.concatenate(parts)

    def slopes(self, modes: Floats) -> Floats:
        """How each mode changes them."""
        parts = []
        for k, pivots in self.pivots.items():
            ideal, change = self.source, frame_change(self.local, self.user, k)
            rows = ideal.span(k) @ change
            mix = np.linalg.pinv(rows[:, pivots], rcond=0)
            moved = mix[self._fresh(k)] @ ideal.multipliers(k)
            remainder = change - change[:, pivots] @ mix @ rows
            parts.append(modes @ ideal.macaulay_slopes(k, moved, remainder.T).T)
        return np.hstack(parts)

    def rows(self, numbers: list[sp.Expr]) -> list[list[sp.Expr]]:
        ends = np.cumsum([0, *(monomials.count(self.local.n, k) for k in self.source.degrees)])
        return [numbers[start:stop] for start, stop in pairwise(ends)]

    def ideal(self, rows: list[list[sp.Expr]]) -> Ideal:
        ideal = Ideal.empty(self.local.n)
        for k in self.pivots:
            own = [row for row, degree in zip(rows, self.source.degrees, strict=True) if degree == k]
            ideal = ideal.joined(floats(substitute(rationals(own), k, self.user, self.local)), k)
        return ideal
