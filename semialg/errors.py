"""The errors that input can cause."""

from collections.abc import Iterable
from difflib import get_close_matches


class SemialgError(Exception):
    """Base of every error that input can cause. The message names the cause and the remedy."""


def unknown(kind: str, given: object, known: Iterable[str]) -> SemialgError:
    """The error for a misspelt name, with the nearest known one."""
    names = list(known)
    nearest = get_close_matches(str(given).lower(), names, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return SemialgError(f"Unknown {kind} {given!r}. {hint}Use one of: {', '.join(names)}.")
