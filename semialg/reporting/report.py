"""One HTML page that needs no network and runs no script."""

import base64
from html import escape
from typing import Any

import sympy as sp
from sympy.printing.mathml import MathMLPresentationPrinter

import semialg
from semialg.algebra.inequalities import alternatives, folded, sides
from semialg.plain_text import formula, printable, shortened
from semialg.reporting import facts
from semialg.reporting.facts import Row
from semialg.reporting.plots import as_png, plot
from semialg.results import RecoveredSet, Recovery

_SIGNS = {"=": "=", ">=": "≥", "<=": "≤"}
_TYPESET_TERMS = 40
_LISTED_FORMULAS = 60
_LONGEST_FORMULA = 2_000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222833; background: #fff; max-width: 66rem;
  margin: 2rem auto; padding: 0 1.2rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin: 0 } h2 { font-size: 1.1rem; margin: 0 0 .5rem }
header p, footer, th { color: #5d6675 } header p { margin: .2rem 0 } footer { font-size: .85rem }
.cards { display: flex; flex-wrap: wrap; gap: 1rem; margin: 1rem 0 }
section { flex: 1 1 24rem; min-width: 0; padding: .9rem 1.2rem; background: #f6f8fa; border-radius: 6px;
  border-left: 4px solid #c9ced6 }
.refined { border-color: #1b8a5a } .threshold { border-color: #1f6fb2 }
.warning { border-color: #c0392b; background: #fdf0ee }
.notes { border-color: #e8964a; background: #fff8ee } ul { margin: 0; padding-left: 1.2rem }
.relation { margin: .35rem 0 } .relation math { font-size: 1.2rem; margin-right: .25em }
math { font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math", math, serif }
table { border-collapse: collapse; margin-top: .6rem } td, th { padding: .1rem 0; vertical-align: top }
th { text-align: left; font-weight: normal; padding-right: 1.2rem; white-space: nowrap }
img { width: 100%; height: auto } code { font-size: .85rem }
"""


def report(found: Recovery, png: bytes | None = None) -> str:
    """The page as text. `png` is the picture of the result, if it has been drawn already."""
    cut = (
        f"<div class=relation><math><msub><mi>κ</mi><mn>{found.degree}</mn></msub><mo>≤</mo>"
        f"<mn>{found.tau:.6g}</mn></math></div>"
    )
    sets = _card("Threshold set", _relations(found) + cut + _table(facts.shape(found)), "threshold")
    if (refined := found.refined) is not None:
        sets = _card("Refined set", _relations(refined) + _table(facts.shape(refined)), "refined") + sets
    findings = facts.findings(found)
    notes = "".join(f"<li>{escape(printable(note))}</li>" for note in facts.remarks(found))
    times = [(stage, [f"{seconds:.2f} s"]) for stage, seconds in found.times.items() if seconds >= 0.005]
    rows = [
        _card("Warning", escape(printable(found.warning)), "warning") if found.warning else "",
        sets,
        _card("Also found", _table(findings)) if findings else "",
        _card("Notes", f"<ul>{notes}</ul>", "notes") if notes else "",
        _picture(png or as_png(plot(found))),
        _card("Evidence", _table(facts.evidence(found)))
        + (_card("Task times", _table(times)) if times else ""),
    ]
    names = escape(facts.abridged([printable(v.name) for v in found.variables]))
    body = "\n".join(f"<div class=cards>{row}</div>" for row in rows if row)
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>Recovered set</title><style>{_STYLE}</style></head><body>
<header><h1>Recovered set</h1>
<p>All real ({names}) that meet the conditions.</p></header>
{body}
<footer>Written by semialg {semialg.__version__}. The file set.txt beside this page has κ in full.</footer>
</body></html>
"""


def _card(title: str, content: str, style: str = "plain") -> str:
    return f"<section class={style}><h2>{title}</h2>{content}</section>"


def _table(rows: list[Row]) -> str:
    cells = (
        f"<tr><th>{escape(name)}</th><td>{'<br>'.join(map(escape, lines))}</td></tr>" for name, lines in rows
    )
    return f"<table>{''.join(cells)}</table>"


def _picture(png: bytes) -> str:
    words = "The carrier coloured by kappa, the spectrum of the moment matrix, and the distribution of kappa"
    return f'<img alt="{words}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def _relations(owner: RecoveredSet) -> str:
    lines = [_relation(e, "=", sp.S.Zero) for e in owner.equations[:_LISTED_FORMULAS]]
    lines += [_inequality(g) for g in owner._inequalities[:_LISTED_FORMULAS]]
    if more := len(owner.equations) + len(owner._inequalities) - len(lines):
        lines.append(f"and {more:,} more, in set.txt")
    return "".join(f"<div class=relation>{line}</div>" for line in lines)


def _inequality(inequality: sp.Expr) -> str:
    return folded(
        alternatives(inequality),
        lambda p: _relation(*sides(p)),
        lambda p: f"({' and '.join(p)})",
        " or ".join,
    )


def _relation(left: sp.Expr, sign: str, right: sp.Expr) -> str:
    return f'{_sum(left)}<wbr><math><mo lspace="0">{_SIGNS[sign]}</mo></math>{_sum(right)}'


def _sum(polynomial: sp.Expr) -> str:
    """Each term is a formula of its own, since browsers do not break lines within one."""
    terms = polynomial.as_ordered_terms(order="grlex")
    if len(terms) > _TYPESET_TERMS:
        return f"<code>{escape(shortened(formula(polynomial), _LONGEST_FORMULA))}</code>"
    pieces = []
    for index, term in enumerate(terms):
        negative = term.could_extract_minus_sign()
        lead = "<mo>−</mo>" if negative else "<mo>+</mo>" if index else ""
        spacing = ' form="infix" lspace="0"' if index else ""
        pieces.append(lead.replace("<mo", f"<mo{spacing}") + _MathML().doprint(-term if negative else term))
    return "<wbr>".join(f"<math>{piece}</math>" for piece in pieces)


class _MathML(MathMLPresentationPrinter):
    def _element(self, tag: str, text: str) -> Any:
        # The text nodes of sympy's printer are written as they are, so the escaping is ours.
        return self._holding(tag, self.dom.createTextNode(escape(printable(text))))

    def _holding(self, tag: str, *children: Any) -> Any:
        element = self.dom.createElement(tag)
        for child in children:
            element.appendChild(child)
        return element

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> Any:
        stem = symbol.name.rstrip("0123456789")
        if stem == symbol.name or not stem.isalpha():
            return self._element("mi", symbol.name)
        return self._holding("msub", self._element("mi", stem), self._element("mn", symbol.name[len(stem) :]))

    def _print_Float(self, number: Any) -> Any:
        figures, _, exponent = formula(number).partition("e")
        if not exponent:
            return self._element("mn", figures)
        power = self._holding("msup", self._element("mn", "10"), self._print(sp.Integer(int(exponent))))
        return self._holding("mrow", self._element("mn", figures), self._element("mo", "×"), power)
