"""LaTeX for a document, and for a notebook's display."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

from semialg.algebra.inequalities import alternatives, folded, sides
from semialg.plain_text import printable
from semialg.reporting.exports.names import mapped
from semialg.reporting.exports.statement import Statement

_LETTERS = "gamma delta theta lambda xi pi sigma upsilon phi psi omega"
_GREEK = f"{_LETTERS} {_LETTERS.title()} alpha beta epsilon zeta eta iota kappa mu nu rho tau chi".split()
_LINE = 62
_SIGNS = {">=": r"\ge", "<=": r"\le"}
_SHOWN_TERMS = 30
_SHOWN_RELATIONS = 16
_TEXT_ESCAPES = {"_": r"\_", "%": r"\%", "^": r"\hat{\ }", "{": r"\{", "}": r"\}", "<": r"\lt ", ">": r"\gt "}


class _Printer(LatexPrinter):
    def __init__(self, said: Statement) -> None:
        super().__init__({"order": "grlex"})
        self.names = mapped(said.names, {"kappa", "tau", "pi"})
        pretty = [_symbol(name) for name in self.names]
        # x1 and x_1 must not look the same.
        shown = [
            p if pretty.count(p) == 1 else _word(name) for name, p in zip(self.names, pretty, strict=True)
        ]
        self.symbols = dict(zip(said.variables, shown, strict=True))

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        return self.symbols[symbol]

    _print_Dummy = _print_Symbol

    def terms(self, polynomial: sp.Expr) -> list[str]:
        texts = [self.doprint(term) for term in polynomial.as_ordered_terms(order="grlex")]
        return [texts[0], *(text if text.startswith("-") else f"+ {text}" for text in texts[1:])]

    def inequality(self, inequality: sp.Expr) -> list[str]:
        """In pieces, between which a line may break."""

        def one(polynomial: sp.Expr) -> list[str]:
            left, sign, right = sides(polynomial)
            return [*self.terms(left), _SIGNS[sign], *self.terms(right)]

        def joined(word: str, parts: list[list[str]]) -> list[str]:
            return [piece for part in parts for piece in (rf"\;\text{{ {word} }}\;", *part)][1:]

        return folded(
            alternatives(inequality), one, lambda p: ["(", *joined("and", p), ")"], lambda p: joined("or", p)
        )

    def space(self) -> str:
        n, point = len(self.symbols), ", ".join(self.symbols.values())
        return rf"{point} \in \mathbb{{R}}" if n == 1 else rf"({point}) \in \mathbb{{R}}^{{{n}}}"


def _symbol(name: str) -> str:
    parts = re.fullmatch(r"([A-Za-z]+?)(?:_?(\d+)|_([A-Za-z]))?", name)
    if parts is None:
        return _word(name)
    stem, index = parts[1], parts[2] or parts[3]
    head = rf"\{stem}" if stem in _GREEK else stem if len(stem) == 1 else _word(stem)
    return f"{head}_{{{index}}}" if index else head


def _word(name: str) -> str:
    return r"\mathit{" + name.replace("_", r"\_") + "}"


def write(said: Statement) -> str:
    printer = _Printer(said)
    kappa = rf"\kappa_{{{said.degree}}}"
    relations = [("", "", [*printer.terms(e), "= 0"]) for e in said.equations]
    relations += [("", "", printer.inequality(g)) for g in said.inequalities]
    definitions = []
    if said.basis is not None:
        relations.append(("", "", [kappa, r"\le", printer.doprint(sp.Float(said.tau))]))
        if said.sum_of_squares:
            definitions.append((kappa, "=", [rf"\sum_{{i=1}}^{{{len(said.squares)}}} P_{{(i)}}^2"]))
            definitions += [(f"P_{{({i})}}", "=", printer.terms(p)) for i, p in enumerate(said.squares, 1)]
        else:
            definitions.append((kappa, "=", printer.terms(said.kappa)))
    text = said.comment("%", printer.names, "It needs the packages amsmath and amssymb.")
    text += f"The set of all ${printer.space()}$" + (f" with\n{_aligned(relations)}" if relations else ".\n")
    return text + (f"where\n{_aligned(definitions)}" if definitions else "")


def _aligned(relations: Sequence[tuple[str, str, list[str]]]) -> str:
    rows = [
        f"{left} &{sign} " + " \\\\\n  &\\quad {} ".join(_lines(terms)) for left, sign, terms in relations
    ]
    return "{\\allowdisplaybreaks\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}}%\n"


def _lines(terms: Sequence[str]) -> list[str]:
    lines, used = [""], 0
    for term in terms:
        width = 2 + len(re.sub(r"\\[a-z]+|[{}^_ ]", "", term))
        if used and used + width > _LINE:
            lines.append("")
            used = 0
        lines[-1], used = f"{lines[-1]} {term}".lstrip(), used + width
    return lines


def displayed(owner: Any) -> str:
    """For a notebook, which then shows no other text: so the notes are here too. kappa stays a name."""
    rows = [_set_builder(Statement.of(owner))]
    if (refined := getattr(owner, "refined", None)) is not None:
        rows = [
            rf"\text{{refined: }} {_set_builder(Statement.of(refined))}",
            rf"\text{{threshold: }} {rows[0]}",
        ]
    for note in getattr(owner, "notes", ()):
        rows += map(_text, textwrap.wrap(f"Note: {printable(note)}", 90))
    return r"$\displaystyle \begin{array}{l} " + r" \\[4pt] ".join(rows) + r" \end{array}$"


def _set_builder(said: Statement) -> str:
    printer = _Printer(said)
    relations = [*((e, True) for e in said.equations), *((g, False) for g in said.inequalities)]
    rows = []
    for own, is_equation in relations[:_SHOWN_RELATIONS]:
        terms = [*printer.terms(own), "=", "0"] if is_equation else printer.inequality(own)
        if terms[_SHOWN_TERMS + 2 :]:
            terms[_SHOWN_TERMS:] = [r"\cdots", *(terms[-2:] if terms[-2] in ("=", *_SIGNS.values()) else ())]
        rows.append(r" \\ \quad {} ".join(_lines(terms)))
    if relations[_SHOWN_RELATIONS:]:
        rows.append(rf"\text{{and {len(relations) - _SHOWN_RELATIONS} more}}")
    if said.basis is not None:
        rows.append(rf"\kappa_{{{said.degree}}} \le {printer.doprint(sp.Float(said.tau, 6))}")
    conditions = r" \;\middle|\; \begin{array}{l} " + r" \\ ".join(rows) + r" \end{array}" if rows else ""
    return rf"\left\{{ {printer.space()}{conditions} \right\}}"


def _text(line: str) -> str:
    """Notebooks disagree on escapes within text, so special characters are set between runs of it."""
    pieces = re.split(r"([_%^{}<>\\$&#~])", line)
    return "".join(_TEXT_ESCAPES.get(p, "?") if i % 2 else rf"\text{{{p}}}" for i, p in enumerate(pieces))
