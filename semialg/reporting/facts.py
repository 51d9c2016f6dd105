"""What a result says, in the words that the summary and the report share."""

import math

from semialg.plain_text import counted, printable
from semialg.results import RecoveredSet, Recovery
from semialg.support.components import Component

Row = tuple[str, list[str]]

_LISTED_COMPONENTS = 8
_LISTED_ATOMS = 12
_LISTED_COORDINATES = 24


def abridged(items: list[str]) -> str:
    return ", ".join(items if len(items) <= _LISTED_COORDINATES else [*items[:8], "...", items[-1]])


def space(found: RecoveredSet) -> str:
    """The variables and where they range, as in "(x, y) in R^2"."""
    names = abridged([printable(v.name) for v in found.variables])
    return f"{names} in R" if len(found.variables) == 1 else f"({names}) in R^{len(found.variables)}"


def remarks(found: Recovery) -> list[str]:
    """The notes but for the warning, which is shown before all else."""
    return [note for note in found.notes if note != found.warning]


def shape(found: RecoveredSet) -> list[Row]:
    """Dimension, distance to the support, components and points."""
    parts = found.components
    dimension = str(found.dimension) if found.dimension >= 0 else "none: no real point was found"
    extents = [_extent(part) for part in parts if part.dimension > 0]
    if len(extents) > _LISTED_COMPONENTS:
        extents[_LISTED_COMPONENTS:] = [f"{len(extents) - _LISTED_COMPONENTS} smaller"]
    if isolated := sum(part.dimension == 0 for part in parts):
        extents.append(counted(isolated, "isolated point"))
    listing = ", ".join(extents) or "0"
    net = "" if found.covering_radius is None else f", a net of radius {found.covering_radius:.3g}"
    return [
        ("dimension", [dimension]),
        (
            "error",
            [f"about {found.error:.2g}" if math.isfinite(found.error) else "not bounded by the moments"],
        ),
        ("components", [listing if isolated == len(parts) else f"{len(parts)} ({listing})"]),
        ("points", [f"{len(found.points):,}{net}"]),
    ]


def _extent(part: Component) -> str:
    noun = {1: "length", 2: "area", 3: "volume"}.get(part.dimension, f"{part.dimension}-volume")
    return f"{noun} {part.volume:.3g}"


def findings(found: Recovery) -> list[Row]:
    """Atoms with their weights, and the relaxation's bound."""
    rows: list[Row] = []
    if len(found.atoms):
        # Coordinates are rounded to a share of the window, so that a small set far away keeps its digits.
        places = 7 - math.floor(math.log10((found.box[:, 1] - found.box[:, 0]).max() or 1))
        lines = [
            f"({abridged([f'{round(c, places) + 0.0:.15g}' for c in atom])})  weight {weight:.6g}"
            for atom, weight in zip(found.atoms[:_LISTED_ATOMS].tolist(), found.weights, strict=False)
        ]
        if len(found.atoms) > _LISTED_ATOMS:
            lines.append(f"and {len(found.atoms) - _LISTED_ATOMS:,} more, in .atoms and --json")
        rows.append(("atoms", lines))
    if found.outliers:
        rows.append(("outliers", [f"{found.outliers:,} set aside"]))
    if found.bound is not None:
        rows.append(("bound", [f"minimum >= {found.bound:.8g} (relaxation of order {found.order})"]))
        if (value := found.feasible_value) is not None:
            rows.append(("feasible", [f"minimum <= {value:.8g}, a gap of {value - found.bound:.2g}"]))
    return rows


def evidence(found: Recovery) -> list[Row]:
    """The moments, the rank, the residuals and the candidates that the result rests on."""
    noise = f"error up to {found.noise:.1e}" if found.noise > 1e-30 else "exact"
    gap = ", gap over 1e+30" if found.gap > 1e30 else f", gap {found.gap:.1e}"
    checks = [f"equations {found.residual:.1e}"] if found.equations else []
    if found.refined is not None and math.isfinite(found.refined.residual):
        checks.append(f"refined set {found.refined.residual:.1e}")
    seed = "" if found.recipe is None else f", seed {found.seed}"
    rows = [
        ("moments", [f"up to degree {2 * found.degree}, {printable(found.method)}, {noise}"]),
        ("rank", [f"{found.rank} of {len(found.spectrum)}{gap if math.isfinite(found.gap) else ''}"]),
        ("residuals", [", ".join(checks)] if checks else []),
        ("candidates", [f"{len(found.candidates):,} kept{seed}"]),
    ]
    return [row for row in rows if row[1]]
