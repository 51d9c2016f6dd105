"""From a model that passed its check to inequalities that describe it on all of the carrier."""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from scipy.spatial import KDTree

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.frame import Frame
from semialg.algebra.inequalities import Choices, Walls, as_inequality, numbered
from semialg.algebra.polynomials import Polynomials
from semialg.boundary.discretisation import Discretisation
from semialg.boundary.inequalities.labelled_points import (
    Marks,
    split_at_crossings,
    split_at_surface,
)
from semialg.boundary.inequalities.separation import Separator, WallFactor
from semialg.boundary.inequalities.stray_parts import rim_points
from semialg.boundary.inequalities.written_form import write
from semialg.boundary.quadrature.arcs import Arc
from semialg.boundary.quadrature.base import Pieces
from semialg.geometry import boxes
from semialg.geometry.points import distances

MAX_INEQUALITIES = 24  # a description with more is no use to a reader
_ROOM = 0.02  # in local units, by which a box passes its points at least


@dataclass(frozen=True, eq=False)
class Description:
    """`box` holds the set, in the user's coordinates. The inequalities let in this local `overshoot`."""

    inequalities: tuple[sp.Expr, ...]
    walls: Polynomials
    slack: float
    box: Floats
    choices: Choices = ()
    overshoot: float = 0.0


def describe(
    pieces: Pieces, drift: float, discretised: Discretisation, probes: Floats, variables: Variables
) -> Description | None:
    """Walls may move by the `drift`. `probes` are local points from all over the carrier.

    None when no inequalities fit the set.
    """
    sheets, local_variety, frame = discretised.sheets, discretised.local_variety, discretised.moments.frame
    drift += 1e-12 + 3 * local_variety.error
    pieces = _without_specks(pieces, drift)
    held = list(dict.fromkeys(piece.sheet for piece in pieces))
    dimensions = [sheet.dimension for sheet in held]
    marks = [sheet.marks([piece for piece in pieces if piece.sheet is sheet], drift) for sheet in held]
    marks = _split(marks, dimensions)
    stray = np.vstack([probes, *(sheet.specimens() for sheet in sheets if sheet not in held)])
    stray = np.vstack(
        [_away_from(marks, dimensions, stray, drift), *(sheet.bordering(held) for sheet in held)]
    )
    separator = Separator(marks, stray, drift, local_variety.blur)
    if (notches := _notches(separator, frame, variables)) is None or (fenced := separator.fenced()) is None:
        return None
    written = [write(inequality, separator, frame, variables) for inequality in fenced]
    while True:
        products = [inequality for _, inequality in written]
        if len(products) > MAX_INEQUALITIES or not all(map(separator.keeps_the_set, products)):
            return None
        walls = _as_arrays([separator.expanded(inequality) for inequality in products], frame)
        cut = Walls(tuple(expression for expression, _ in written), walls, separator.slack) & notches
        rims = rim_points(
            discretised.carrier.variety, cut.rows, probes, max(sheet.dimension for sheet in sheets)
        )
        leaks = _away_from(marks, dimensions, rims[separator.passes(products, rims)], drift)
        spurious = np.vstack([separator.let_through(products), separator.off_the_edges(leaks)])
        if not len(spurious := spurious[notches.hold(frame.to_user(spurious))]):
            break
        if (extra := separator.shut_out(spurious)) is None:
            return None
        written.append(write(extra, separator, frame, variables))
    box = box_around(separator.inside, 3 * max(mark.spacing for mark in marks), frame)
    return Description(cut.inequalities, cut.rows, cut.slack, box, cut.choices)


def box_around(local: Floats, margin: float, frame: Frame) -> Floats:
    """A box in the user's coordinates that holds the local points with more than this margin."""
    return frame.to_user(boxes.around(local, 0).T + np.array([[-1], [1]]) * (_ROOM + margin)).T


def _notches(separator: Separator, frame: Frame, variables: Variables) -> Walls | None:
    """For each notch, an inequality with an alternative for each of its walls. None if one cuts the set."""
    expressions, factors = [], []
    for sides in (notch for mark in separator.marks for notch in mark.notches if notch):
        options = []
        for own in (Separator([side], separator.stray, separator.drift, separator.blur) for side in sides):
            if not (fenced := own.fenced()):
                return None
            expression, inequality = write(fenced[0], own, frame, variables)
            options.append((expression, own.expanded(inequality)))
        expressions.append(as_inequality(tuple((expression,) for expression, _ in options)))
        factors.append(tuple((wall,) for _, wall in options))
    rows, choices = numbered(factors)
    walls = Walls(tuple(expressions), _as_arrays(rows, frame), separator.slack, choices)
    return walls if walls.hold(frame.to_user(separator.inside)).all() else None


def _as_arrays(walls: list[WallFactor], frame: Frame) -> Polynomials:
    degree = max((wall.degree for wall in walls), default=0)
    rows = np.zeros((len(walls), monomials.count(frame.n, degree)))
    for row, wall in zip(rows, walls, strict=True):
        row[: len(wall.coefficients)] = wall.coefficients
    return Polynomials.from_dense(rows, degree, frame)


def _without_specks(pieces: Pieces, drift: float) -> Pieces:
    """Less the arcs that are shorter than the drift and lie at the end of a longer one.

    They stand for mass where errors blur a cusp. They add nothing to the set, and no wall can go round them.
    """
    ends = {
        piece: np.vstack([edge.points for edge in piece.edges()])
        for piece in pieces
        if isinstance(piece, Arc)
    }
    specks = [arc for arc in ends if np.ptp(arc.parameters) < drift]
    tips = [points for arc, points in ends.items() if arc not in specks]
    idle = [arc for arc in specks if tips and distances(ends[arc], np.vstack(tips)).max() < 2 * drift]
    return tuple(piece for piece in pieces if piece not in idle)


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


def _away_from(marks: list[Marks], dimensions: list[int], points: Floats, drift: float) -> Floats:
    """The points that are too far from the marked set to belong to it."""
    for mark, k in zip(marks, dimensions, strict=True):
        if not len(mark.inside):
            continue
        # A curve is marked without gaps, and another branch can run close beside it, as at a cusp.
        reach = 1e-6 + (0.6 * mark.spacing + 0.5 * drift if k == 1 else 4 * mark.spacing + 10 * drift)
        known = np.vstack([mark.inside, *(edge for fence in mark.fences for edge in fence.edges)])
        points = points[np.isinf(KDTree(known).query(points, distance_upper_bound=reach)[0])]
    return points
