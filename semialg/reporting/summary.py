"""A result in a few lines for people, and as JSON data for scripts."""

import math
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from semialg.algebra.inequalities import in_words
from semialg.errors import SemialgError
from semialg.plain_text import digits, formula, monomial_factors, printable, shortened, wrapped
from semialg.reporting import facts
from semialg.reporting.facts import Row
from semialg.results import RecoveredSet, Recovery
from semialg.symbolic import kappa_terms

SUMMARY_VERSION = 1
_WIDTH = 100
_LABEL = 14
_LONGEST_FORMULA = 400
_LISTED_FORMULAS = 24


def summary_text(found: Recovery) -> str:
    """The warning if there is one, then the answer, the doubts and the evidence."""
    equations = _equations(found) or ["none"]
    stated = _listed([in_words(g, _abridged) for g in found._inequalities])
    cut = (
        "inequalities" if stated else "inequality",
        [f"kappa_{found.degree} <= tau = {found.tau:.6g}", *stated],
    )
    blocks = [textwrap.fill(f"Warning: {printable(found.warning)}", _WIDTH)] if found.warning else []
    if (refined := found.refined) is not None:
        own = _equations(refined) or ["none"]
        walls = _listed([in_words(g, _abridged) for g in refined.inequalities]) or ["none"]
        rows = [("equations", own), ("inequalities", walls), *facts.shape(refined), *facts.findings(found)]
        blocks.append(_block(f"Refined set of {facts.space(found)}", rows))
        carrier = (
            equations if refined.equations != found.equations else ["the same" if found.equations else "none"]
        )
        blocks.append(_block("Threshold set", [("equations", carrier), cut, *facts.shape(found)]))
    else:
        rows = [("equations", equations), cut, *facts.shape(found), *facts.findings(found)]
        blocks.append(_block(f"Threshold set of {facts.space(found)}", rows))
    if remarks := facts.remarks(found):
        notes = (
            textwrap.fill(printable(note), _WIDTH, initial_indent="  - ", subsequent_indent="    ")
            for note in remarks
        )
        blocks.append("\n".join(["Notes", *notes]))
    return "\n\n".join([*blocks, _block("Evidence", facts.evidence(found))])


def _equations(owner: RecoveredSet) -> list[str]:
    return _listed([f"{_abridged(e)} = 0" for e in owner.equations[:_LISTED_FORMULAS]], len(owner.equations))


def _listed(lines: list[str], count: int = 0) -> list[str]:
    more = max(count, len(lines)) - _LISTED_FORMULAS
    return lines[:_LISTED_FORMULAS] + [f"and {more:,} more; an export has them all"] * (more > 0)


def _abridged(polynomial: sp.Expr) -> str:
    text = formula(polynomial)
    if len(text) <= _LONGEST_FORMULA:
        return text
    start = text[: _LONGEST_FORMULA // 2].rsplit(" ", 1)[0].rstrip(" +-")
    return f"{start} + ... ({len(sp.Add.make_args(polynomial)):,} terms; an export has them all)"


def _block(title: str, rows: list[Row]) -> str:
    lines = [title]
    for label, values in rows:
        for index, value in enumerate(values):
            text = wrapped(value, " " * (_LABEL + 6), _WIDTH - _LABEL - 6)
            lines.append(f"  {'' if index else label:<{_LABEL}}{text}")
    return "\n".join(lines)


def set_text(found: Recovery) -> str:
    """The whole symbolic description, with nothing left out."""

    def conditions(owner: RecoveredSet, others: list[str]) -> str:
        lines = [*(f"{formula(e)} = 0" for e in owner.equations), *others] or ["no condition"]
        return "".join(f"  {wrapped(line, ' ' * 6)}\n" for line in lines)

    text = f"Warning: {printable(found.warning)}\n\n" if found.warning else ""
    if (refined := found.refined) is not None:
        walls = [in_words(g, formula) for g in refined.inequalities]
        text += f"Refined set: all {facts.space(found)} with\n{conditions(refined, walls)}\n"
    name = f"kappa_{found.degree}"
    kappa = wrapped(f"{name} = {_kappa_text(found)}", " " * 6)
    cuts = [f"{name} <= {found.tau!r}", *(in_words(g, formula) for g in found._inequalities)]
    text += f"Threshold set: all {facts.space(found)} with\n{conditions(found, cuts)}"
    return f"{text}where\n  {kappa}\n" + "".join(
        f"\nNote: {printable(note)}\n" for note in facts.remarks(found)
    )


def _kappa_text(found: Recovery) -> str:
    names = [printable(v.name) for v in found.variables]
    coefficients, powers = kappa_terms(found._basis, found.box)
    pairs = zip(coefficients, powers.tolist(), strict=True)
    terms = ("*".join([digits(c), *monomial_factors(power, names)]) for c, power in pairs)
    return " + ".join(terms).replace(" + -", " - ")


def summary_data(found: Recovery) -> dict[str, Any]:
    """What --json prints. docs/exports.md lists the fields, which within a version are only ever added."""
    refined = found.refined and _set_data(found.refined) | {
        "inequalities": [formula(g) for g in found.refined.inequalities],
        "residual": found.refined.residual,
    }
    data: dict[str, Any] = {"warning": found.warning, "version": SUMMARY_VERSION}
    data |= {"variables": [v.name for v in found.variables]} | _set_data(found)
    for name in ("degree", "tau", "atoms", "weights", "bound", "order", "outliers", "notes", "box"):
        data[name] = getattr(found, name)
    data["within"] = [formula(g) for g in found._inequalities]
    data |= {"feasible_point": found.feasible_point, "feasible_value": found.feasible_value}
    names = ("method", "noise", "rank", "ranks", "gap", "residual", "sensitivity", "lost", "times")
    evidence = {name: getattr(found, name) for name in names} | {"candidates": len(found.candidates)}
    return strict(data | {"refined": refined, "seed": found.recipe and found.seed, "evidence": evidence})


def _set_data(owner: RecoveredSet) -> dict[str, Any]:
    return {
        "equations": [formula(e) for e in owner.equations],
        "dimension": owner.dimension,
        "components": [{"dimension": part.dimension, "volume": part.volume} for part in owner.components],
        "points": len(owner.points),
        "covering_radius": owner.covering_radius,
        # In a sweep, a row that has the key "error" is a failure.
        "estimated_error": owner.error,
    }


def strict(value: Any) -> Any:
    """Only the types of JSON, with None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


_COLUMNS: dict[str, Callable[[Recovery], object]] = {
    "degree": lambda found: found.degree,
    "rank": lambda found: found.rank,
    "equations": lambda found: len(found.equations),
    "dimension": lambda found: found.dimension,
    "tau": lambda found: f"{found.tau:.5g}",
    "points": lambda found: f"{len(found.points):,}",
    "components": lambda found: len(found.best.components),
    "refined": lambda found: "no" if found.refined is None else "yes",
    "bound": lambda found: "" if found.bound is None else f"{found.bound:.6g}",
    "notes": lambda found: len(found.notes),
    "check": lambda found: "FAILED" if found.warning else "",
}


def comparison_table(results: Mapping[str, Recovery | SemialgError]) -> str:
    """One row for each recipe; below, the notes, each once."""
    good = {label: found for label, found in results.items() if not isinstance(found, SemialgError)}
    columns = {name: {label: str(cell(f)) for label, f in good.items()} for name, cell in _COLUMNS.items()}
    widths = {
        name: max(len(name), *map(len, cells.values()))
        for name, cells in columns.items()
        if any(cells.values())
    }
    first = max(map(len, ["recipe", *map(printable, results)]))
    lines = ["  ".join(["recipe".ljust(first), *(name.rjust(width) for name, width in widths.items())])]
    for label, found in results.items():
        cells = (
            [columns[name][label].rjust(width) for name, width in widths.items()]
            if label in good
            else [shortened(f"failed: {printable(str(found))}", _WIDTH)]
        )
        lines.append("  ".join([printable(label).ljust(first), *cells]))
    for note in dict.fromkeys(note for found in good.values() for note in found.notes):
        labels = ", ".join(label for label, found in good.items() if note in found.notes)
        lines += ["", textwrap.fill(printable(f"{labels}: {note}"), _WIDTH, subsequent_indent="  ")]
    return "\n".join(lines)
