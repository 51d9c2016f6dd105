"""The set as JSON: polynomials with their coefficients as text, and the tables that evaluate it in floats."""

import json
from collections import defaultdict
from dataclasses import asdict
from decimal import Context, Inexact
from fractions import Fraction
from typing import Any

import sympy as sp

from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.inequalities import alternatives, in_words
from semialg.plain_text import digits, formula
from semialg.reporting.exports.statement import IRRATIONAL_DIGITS, Statement
from semialg.reporting.summary import strict

FORMAT = "semialg-set"
VERSION = 1
# A reader of version 1 would get the wrong set from alternatives, or from kappa with inequalities beside it.
VERSION_WITH_CHOICES = 2


def write(said: Statement) -> str:
    def polynomial(p: sp.Expr) -> dict[str, Any]:
        return {"text": formula(p)} | _terms(p, said.variables)

    def inequality(g: sp.Expr) -> dict[str, Any]:
        options = [list(map(polynomial, option)) for option in alternatives(g)]
        own = {"text": formula(g), "alternatives": options} if options[1:] else options[0][0]
        return own | {"relation": in_words(g, formula)}

    is_plain = not said.choices and (said.walls is None or said.basis is None)
    data: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION if is_plain else VERSION_WITH_CHOICES,
        "kind": "refined" if said.basis is None else "threshold",
    }
    data |= {"variables": said.names, "dimension": said.dimension}
    data["equations"] = list(map(polynomial, said.equations))
    numeric = {"equations": asdict(said.variety.equations) | {"tolerance": said.variety.tolerance}}
    if said.walls is not None:
        data["inequalities"] = list(map(inequality, said.inequalities))
        walls = asdict(said.walls) | {"slack": said.slack}
        numeric |= (
            {"alternatives": walls | {"choices": said.choices}} if said.choices else {"inequalities": walls}
        )
    if said.basis is not None:
        data |= {"degree": said.degree, "tau": said.tau, "notes": said.notes}
        expansions = [
            {"exponents": terms.powers, "coefficients": list(map(digits, terms.coefficients))}
            for terms in said.expansions()
        ]
        data |= {"orthonormal": expansions} if said.sum_of_squares else {"kappa": expansions[0]}
        numeric["recurrence"] = asdict(said.basis)
    data["numeric"] = numeric
    fields = (
        f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in strict(data).items()
    )
    return "{\n" + ",\n".join(fields) + "\n}\n"


def _terms(polynomial: sp.Expr, variables: Variables) -> dict[str, Any]:
    # Decimals become the fractions that they show, so that expanding a product rounds nothing.
    exact = polynomial.xreplace({f: sp.Rational(Fraction(digits(f))) for f in polynomial.atoms(sp.Float)})
    terms: dict[tuple[int, ...], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in sp.Add.make_args(exact.expand()):
        coefficient, monomial = term.as_independent(*term.free_symbols, as_Add=False)
        powers = monomial.as_powers_dict()
        terms[tuple(int(powers[v]) if v in powers else 0 for v in variables)] += coefficient
    order = sorted(terms, key=lambda power: (sum(power), power), reverse=True)
    return {"exponents": order, "coefficients": [_coefficient(terms[power]) for power in order]}


def _coefficient(number: sp.Expr) -> str:
    """A decimal where one is exact, else a fraction; an irrational number is rounded."""
    if not number.is_Rational:
        return digits(number.evalf(IRRATIONAL_DIGITS))
    context = Context(prec=number.p.bit_length() + number.q.bit_length(), flags=[])
    quotient = context.divide(number.p, number.q)
    return f"{number.p}/{number.q}" if context.flags[Inexact] else str(quotient)
