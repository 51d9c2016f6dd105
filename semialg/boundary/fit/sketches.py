"""Patches as plain polynomials, so that a fit on one carrier can start the search on a nearby one."""

import numpy as np
from scipy.spatial import KDTree

from semialg.boundary.local_variety import powers_at
from semialg.boundary.quadrature.base import Pieces, Sheet
from semialg.boundary.quadrature.initial_walls import Wall
from semialg.boundary.quadrature.patches import Patch
from semialg.boundary.quadrature.surfaces import Surface
from semialg.carrier.measured import Sketch


def sketches_of(pieces: Pieces) -> tuple[Sketch, ...]:
    """None unless all the pieces are patches."""
    found = tuple(
        Sketch(
            piece.sheet.points[piece.inside()],
            tuple((*own, wall.notch) for own, wall in zip(piece.polynomials(), piece.walls, strict=True)),
        )
        for piece in pieces
        if isinstance(piece, Patch) and piece.inside().any()
    )
    return found if len(found) == len(pieces) else ()


def patches_of(sketches: tuple[Sketch, ...], sheets: list[Sheet]) -> Pieces:
    """Each on the surface that is nearest to its points."""
    trees = {sheet: KDTree(sheet.points) for sheet in sheets if isinstance(sheet, Surface)}
    patches = []
    for sketch in sketches if trees else ():
        sheet = min(trees, key=lambda own: trees[own].query(sketch.points[::10])[0].mean())
        rows = np.arange(0, len(sheet.points), 5)
        walls = []
        for degree, coefficients, notch in sketch.walls:
            fitted = sheet.space(degree).fit(rows, powers_at(sheet.points[rows], degree) @ coefficients)
            walls.append(Wall(degree, fitted.coefficients, notch))
        patches.append(Patch(sheet, tuple(walls)))
    return tuple(patches)
