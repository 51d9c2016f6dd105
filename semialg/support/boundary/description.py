"""From a model that passed its check to inequalities that describe it on all of the carrier."""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.polynomials import Polynomials
from semialg.algebra.symbols import Variables
from semialg.support.boundary.evidence import Evidence
from semialg.support.boundary.marking import Marks, distances, split_at_crossings, split_at_surface
from semialg.support.boundary.separation import Separator
from semialg.support.boundary.verdict import Verdict
from semialg.support.boundary.writing import write


@dataclass(frozen=True, eq=False)
class Description:
    """`box` holds the set, in the user's coordinates."""

    inequalities: tuple[sp.Expr, ...]
    walls: Polynomials
    slack: float
    box: Floats
    residual: float


def describe(
    verdict: Verdict, evidence: Evidence, probes: Floats, variables: Variables
) -> Description | None:
    """`probes` are local points from all over the carrier. None when no inequalities fit the set."""
    pieces, sheets, locus, frame = (
        verdict.model.pieces,
        evidence.sheets,
        evidence.locus,
        evidence.moments.frame,
    )
    drift = verdict.drift + 1e-12 + 3 * locus.error
    held = dict.fromkeys([*(piece.sheet for piece in pieces), *(s for s in sheets if s.dimension == 1)])
    marks = [sheet.marks([piece for piece in pieces if piece.sheet is sheet], drift) for sheet in held]
    marks = _split(marks, [sheet.dimension for sheet in held])
    stray = np.vstack(
        [probes, *(sheet.points[:: sheet.dimension**2 or 1] for sheet in sheets if sheet not in held)]
    )
    stray = np.vstack([_away_from(marks, stray, drift), *(sheet.bordering(list(held)) for sheet in held)])
    separator = Separator(marks, stray, drift, locus.blur)
    found = separator.inequalities()
    if found is None:
        return None
    written = [write(inequality, separator, frame, variables) for inequality in found]
    products = [inequality for _, inequality in written]
    walls = [separator.expanded(inequality) for inequality in products]
    if separator.let_through(products).any() or not all(map(separator.keeps_the_set, products)):
        return None
    degree = max((wall.degree for wall in walls), default=0)
    rows = np.zeros((len(walls), monomials.count(frame.n, degree)))
    for row, wall in zip(rows, walls, strict=True):
        row[: len(wall.coefficients)] = wall.coefficients
    margin = 0.02 + 3 * max(mark.spacing for mark in marks)
    corners = np.array([separator.inside.min(axis=0) - margin, separator.inside.max(axis=0) + margin])
    expressions = tuple(expression for expression, _ in written)
    return Description(
        expressions,
        Polynomials.from_dense(rows, degree, frame),
        separator.slack,
        frame.to_user(corners).T,
        verdict.residual,
    )


def _split(marks: list[Marks], dimensions: list[int]) -> list[Marks]:
    """Cut the fences along curves where they cross the set."""
    on_curves = [mark.inside for mark, k in zip(marks, dimensions, strict=True) if k == 1]
    surfaces = [mark for mark, k in zip(marks, dimensions, strict=True) if k > 1]

    def cut(mark: Marks) -> Marks:
        fences = [
            part for f in mark.fences for part in split_at_crossings(f, np.vstack(on_curves), mark.spacing)
        ]
        for surface in surfaces:
            fences = [part for fence in fences for part in split_at_surface(fence, surface)]
        return replace(mark, fences=tuple(fences))

    return [cut(mark) if k == 1 else mark for mark, k in zip(marks, dimensions, strict=True)]


def _away_from(marks: list[Marks], points: Floats, drift: float) -> Floats:
    """The points that are too far from the marked set to belong to it."""
    for mark in (mark for mark in marks if len(mark.inside)):
        reach = 4 * mark.spacing + 10 * drift + 1e-6
        known = np.vstack([mark.inside, *(edge for fence in mark.fences for edge in fence.edges)])
        close = ((points > known.min(axis=0) - reach) & (points < known.max(axis=0) + reach)).all(axis=1)
        far = close.copy()
        for others in (known[::16], known):
            far[far] = distances(points[far], others) >= reach
        points = points[far | ~close]
    return points
