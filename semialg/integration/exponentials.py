"""Exact moments of maps built from polynomials, sines, cosines and exponentials of single parameters.

Each parameter t gets five variables of a polynomial ring: t, exp(r t), exp(-r t), sin(w t) and cos(w t), where
all its rates are whole multiples of r and all its frequencies of w. Irrational constants get one each.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import comb

import numpy as np
import sympy as sp

from semialg.integration import rings
from semialg.integration.rings import Poly
from semialg.integration.table import NoClosedForm, Table, terms

MAX_MULTIPLE = 24
MAX_TERMS = 300_000
_WAVES = (sp.sin, sp.cos)
_GROWTHS = (sp.exp, sp.sinh, sp.cosh)

Domain = Sequence[tuple[sp.Symbol, sp.Expr, sp.Expr]]


def _affine(argument: sp.Expr, parameters: Sequence[sp.Symbol]) -> tuple[sp.Expr, list[sp.Expr]]:
    slopes = [argument.diff(t) for t in parameters]
    if not argument.is_polynomial(*parameters) or not all(slope.is_number for slope in slopes):
        raise NoClosedForm
    return argument.xreplace(dict.fromkeys(parameters, sp.S.Zero)), slopes


def _unit(slopes: Sequence[sp.Expr]) -> sp.Expr:
    """The largest number of which all the slopes are whole multiples."""
    first, *_ = nonzero = [slope for slope in slopes if slope != 0] or [sp.S.One]
    ratios = [slope / first for slope in nonzero]
    if not all(ratio.is_Rational for ratio in ratios):
        raise NoClosedForm
    unit = abs(first) / sp.ilcm(1, *(ratio.q for ratio in ratios))
    if max(abs(slope / unit) for slope in nonzero) > MAX_MULTIPLE:
        raise NoClosedForm
    return unit


@dataclass(eq=False)
class _Axis:
    """A parameter on its interval, with the integrals of monomials in its five variables found so far."""

    low: sp.Expr
    high: sp.Expr
    rate: sp.Expr
    frequency: sp.Expr
    known: dict[tuple[int, ...], sp.Expr] = field(default_factory=dict)

    def integral(self, k: int, up: int, down: int, cosines: int, sines: int) -> sp.Expr:
        """Through the Fourier series of cos^a sin^b, in which b is 0 or 1."""
        parts = []
        for j in range(cosines + 1):
            weight = sp.Rational(comb(cosines, j), 2**cosines)
            parts.append(weight * self._wave(k, up - down, 2 * j - cosines + sines, sines))
        return sp.Add(*parts)

    def _wave(self, k: int, m: int, j: int, odd: int) -> sp.Expr:
        """The integral of t^k exp(m r t) times cos(j w t), or sin(j w t) if odd."""
        if j < 0:
            return (-1) ** odd * self._wave(k, m, -j, odd)
        if (k, m, j, odd) not in self.known:
            a, b, wave = m * self.rate, j * self.frequency, (sp.cos, sp.sin)
            if m == j == 0:
                value = (1 - odd) * (self.high ** (k + 1) - self.low ** (k + 1)) / (k + 1)
            else:
                # By parts: exp(a t) (a f - f') / (a^2 + b^2) is a primitive of exp(a t) f.
                b = b if odd else -b
                ends = [
                    t**k
                    * _exp(self.rate * t, m)
                    * (a * wave[odd](abs(b) * t) - b * wave[1 - odd](abs(b) * t))
                    for t in (self.low, self.high)
                ]
                lower = a * self._wave(k - 1, m, j, odd) - b * self._wave(k - 1, m, j, 1 - odd) if k else 0
                value = (ends[1] - ends[0] - k * lower) / (a**2 + b**2)
            self.known[k, m, j, odd] = Table.of_numbers([value]).number(0)
        return self.known[k, m, j, odd]


def _exp(argument: sp.Expr, power: int) -> sp.Expr:
    """exp(power * argument); that of an inverse hyperbolic function is algebraic."""
    base = sp.exp(argument.replace(lambda e: isinstance(e, sp.acosh | sp.asinh), lambda e: e.rewrite(sp.log)))
    return (base if power >= 0 else sp.radsimp(1 / base)) ** abs(power)


class _Ring:
    def __init__(self, expressions: Sequence[sp.Expr], domain: Domain) -> None:
        self.parameters = [t for t, _, _ in domain]
        calls = {f for e in expressions for f in e.atoms(sp.Function) if not f.is_number}
        if not all(isinstance(f, _WAVES + _GROWTHS) for f in calls):
            raise NoClosedForm
        slopes = {f: _affine(f.args[0], self.parameters)[1] for f in sorted(calls, key=sp.default_sort_key)}
        self.axes = [
            _Axis(
                low,
                high,
                *(
                    _unit([s[k] for f, s in slopes.items() if isinstance(f, kind)])
                    for kind in (_GROWTHS, _WAVES)
                ),
            )
            for k, (_, low, high) in enumerate(domain)
        ]
        self.symbols = [[t, *(sp.Dummy() for _ in range(4))] for t in self.parameters]
        rewritten = [e.xreplace({f: self._rewritten(f) for f in calls}) for e in expressions]
        own = [symbol for row in self.symbols for symbol in row]
        if not all(e.is_polynomial(*own) for e in rewritten):
            raise NoClosedForm
        rows = [
            {
                (power, constant): w
                for power, c in sp.Poly(e, *own).terms()
                for constant, w in terms(c).items()
            }
            for e in rewritten
        ]
        self.constants = sorted({c for row in rows for _, c in row} - {sp.S.One}, key=sp.default_sort_key)
        self.context = rings.ring(len(own) + len(self.constants))
        self.polys = [
            self.context.from_dict(
                {(*p, *(int(c == k) for k in self.constants)): w for (p, c), w in row.items()}
            )
            for row in rows
        ]

    def _rewritten(self, call: sp.Function) -> sp.Expr:
        """A function of an affine argument, by the addition theorems."""
        offset, slopes = _affine(call.args[0], self.parameters)
        axes = list(zip(slopes, self.axes, self.symbols, strict=True))
        if isinstance(call, _GROWTHS):
            up, down = sp.exp(offset), sp.exp(-offset)
            for slope, axis, (_, rising, falling, _, _) in axes:
                k = int(slope / axis.rate)
                up, down = (
                    (up * rising**k, down * falling**k) if k > 0 else (up * falling**-k, down * rising**-k)
                )
            return {sp.exp: up, sp.cosh: (up + down) / 2, sp.sinh: (up - down) / 2}[type(call)]
        cos, sin = sp.cos(offset), sp.sin(offset)
        for slope, axis, (_, _, _, s, c) in axes:
            k = int(slope / axis.frequency)
            real, imaginary = sp.chebyshevt(abs(k), c), sp.sign(k) * s * sp.chebyshevu(max(abs(k) - 1, 0), c)
            cos, sin = cos * real - sin * imaginary, sin * real + cos * imaginary
        return cos if isinstance(call, sp.cos) else sin

    def reduced(self, poly: Poly) -> Poly:
        gens = self.context.gens()
        for k in range(len(self.axes)):
            _, rising, falling, sin, cos = gens[5 * k : 5 * k + 5]
            poly = poly % (rising * falling - 1) % (sin**2 + cos**2 - 1)
        return poly

    def integrands(self, degree: int) -> Iterator[Poly]:
        *point, density = self.polys
        found, size = [self.reduced(density)], 0
        for parent, axis in zip(*rings.lineage(len(point), degree), strict=True):
            found.append(self.reduced(found[parent] * point[axis]))
            size += len(found[-1])
            if size > MAX_TERMS:
                raise NoClosedForm
        return iter(found)


def integrals(point: Sequence[sp.Expr], density: sp.Expr, domain: Domain, degree: int) -> Table:
    """The integrals over the domain of the density times each monomial in the point's coordinates."""
    ring = _Ring([*point, density], domain)
    rows = [{tuple(map(int, power)): w for power, w in poly.terms()} for poly in ring.integrands(degree)]
    powers = sorted({power for row in rows for power in row})
    if not powers:
        return Table(len(rows), {})
    table, exponents = None, np.array(powers)
    for k in range(len(ring.axes) + 1):
        is_axis = k < len(ring.axes)
        distinct, where = np.unique(
            exponents[:, 5 * k : 5 * k + 5 if is_axis else None], axis=0, return_inverse=True
        )
        if is_axis:
            numbers = [
                ring.axes[k].integral(t, up, down, cos, sin) for t, up, down, sin, cos in distinct.tolist()
            ]
        else:
            numbers = [sp.Mul(*map(pow, ring.constants, power)) for power in distinct.tolist()]
        factor = Table.of_numbers(numbers).take(where.ravel())
        table = factor if table is None else table.times(factor)
        if len(table.columns) * len(powers) > 10 * MAX_TERMS:
            raise NoClosedForm
    assert table is not None
    position = {power: row for row, power in enumerate(powers)}
    return table.combined([([position[power] for power in row], list(row.values())) for row in rows])
