"""Polynomials in the languages that write them as people do."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter


class Infix(StrPrinter):
    """Symbols print as `names` has them, and the terms of a sum by falling degree."""

    def __init__(self, names: Mapping[sp.Symbol, str]) -> None:
        super().__init__({"order": "grlex"})
        self._names = names

    def _print_Symbol(self, symbol: Any) -> str:
        return self._names.get(symbol, symbol.name)

    _print_Dummy = _print_Symbol


def listed(items: Sequence[str], opening: str, closing: str, indent: str = "") -> str:
    """On one line if that is short, else one item a line."""
    if sum(len(item) + 2 for item in items) < 80:
        return opening + ", ".join(items) + closing
    lines = ",\n".join(items).replace("\n", f"\n{indent}    ")
    return f"{opening}\n{indent}    {lines}\n{indent}{closing}"
