"""Wolfram Language definitions, with exact numbers only."""

from decimal import Decimal
from typing import Any

import sympy as sp

from semialg.formats.exports.infix import Infix, listed
from semialg.formats.exports.names import identifier, mapped
from semialg.formats.exports.statement import TAU_MARGIN, Statement, digits, in_local_terms, local_coordinates
from semialg.formats.plain import wrapped

_RESERVED = {
    "variables",
    "equations",
    "inequalities",
    "orthonormal",
    "kappa",
    "tau",
    "region",
    "contains",
    "point",
    "at",
    "u",
}
_USAGE = (
    "region is the set, and contains[point] tests a point with a tolerance. Substitute exact numbers into the "
    "polynomials: with machine numbers, their terms may cancel."
)


class _Wolfram(Infix):
    def _print_Float(self, number: Any) -> str:
        """An integer times a power of ten, which is read as an exact number."""
        sign, figures, exponent = Decimal(digits(number)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, figures))}*^{exponent}"

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        base, exponent = (
            self._print(p) if p.is_Symbol or (p.is_Integer and p > 0) else f"({self._print(p)})"
            for p in power.args
        )
        return f"{base}^{exponent}"

    def _print_Pi(self, _: Any) -> str:
        return "Pi"


def _legal(name: str) -> str:
    """An underscore makes a pattern, and every built-in name starts with a capital."""
    word = identifier(name).replace("_", "")
    return word if word[0].islower() else f"v{word}"


def write(said: Statement) -> str:
    names = mapped(said.names, _RESERVED, _legal)
    printer = _Wolfram(dict(zip(said.variables, names, strict=True)))

    def text(value: Any) -> str:
        return wrapped(printer.doprint(sp.Float(value) if isinstance(value, float) else value), "    ")

    def several(values: Any) -> str:
        return listed([text(value) for value in values], "{", "}")

    lines = [f"variables = {several(said.variables)}", f"equations = {several(said.equations)}"]
    local = [sp.Symbol(f"u[[{i + 1}]]") for i in range(len(names))]
    rows = said.variety.equations
    tests = (
        [f"(u = {several(local_coordinates(rows.frame, said.variables))} /. at; True)"] if len(rows) else []
    )
    for row, degree in zip(in_local_terms(rows, local), rows.degrees, strict=True):
        tests.append(f"Abs[{text(row)}] <= {text(said.variety.tolerance)}*Max[1, Abs[u]]^{degree}")
    if said.walls is None:
        if said.sum_of_squares:
            lines.append(f"orthonormal = {several(said.squares)}")
        kappa = "Total[orthonormal^2]" if said.sum_of_squares else text(said.kappa)
        lines += [f"kappa = {kappa}", f"tau = {text(said.tau)}"]
        others = "kappa <= tau"
        tests.append(f"(kappa /. at) <= tau*(1 + {text(TAU_MARGIN)})")
    else:
        lines.append(f"inequalities = {several(said.inequalities)}")
        others = "And @@ Map[# >= 0 &, inequalities]"
        tests.append(f"(u = {several(local_coordinates(said.walls.frame, said.variables))} /. at; True)")
        tests += [f"{text(row)} >= {text(-float(said.slack))}" for row in in_local_terms(said.walls, local)]
    condition = f"And[And @@ Map[# == 0 &, equations], {others}]"
    lines += [
        f"region = ImplicitRegion[Evaluate[{condition}], Evaluate[variables]]",
        "contains[point_] := Module[{at = Thread[variables -> SetPrecision[point, Infinity]], u}, "
        f"{listed(tests, 'And[', ']')}]",
    ]
    head = f"{said.comment('(*', names, _USAGE, ' *)')}Clear[{', '.join(names)}];\n"
    return head + "".join(f"{line};\n" for line in lines)
