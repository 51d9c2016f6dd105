"""A result in a few lines."""

from typing import Any


def summary_text(found: Any) -> str:
    refined = found.refined and found.refined.inequalities
    return f"{found.equations} dim {found.dimension} tau {found.tau} refined {refined} {found.components} {found.notes}"


def summary_data(found: Any) -> dict[str, Any]:
    return {}


def comparison_table(results: Any) -> str:
    return ""
