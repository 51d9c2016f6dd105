"""The arcs of a carrier that follow a curve which was drawn to the moments."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import label
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats, Mask
from semialg.boundary.quadrature.arcs import Arc, Branch
from semialg.boundary.quadrature.base import Piece, Pieces, Sheet

_SPACING = 0.004  # in local units: about 0.1% of a diameter
_NEAREST = 12  # places among which a point chooses, so that both branches at a crossing are there
_TURN = 0.05  # the distance that is as bad as crossing at a right angle
# An error of the equations opens a crossing by its root: this is that of 1e-3.
OPENED = 0.03


def arcs_along(sheets: Sequence[Sheet], curve: Floats) -> Pieces:
    """Each point of the curve, in order, claims the nearest place on a branch that runs its way."""
    branches = [sheet for sheet in sheets if isinstance(sheet, Branch)]
    if not branches:
        return ()
    positions = [np.arange(own.extent[0] + _SPACING / 2, own.extent[1], _SPACING) for own in branches]
    places = [own.points_at(where) for own, where in zip(branches, positions, strict=True)]
    headings = np.vstack([_headings(own) for own in places])
    gaps, nearest = KDTree(np.vstack(places)).query(curve, _NEAREST)
    cosines = np.abs(np.einsum("pkn,pn->pk", headings[nearest], _headings(curve)))
    claimed = np.zeros(len(headings), dtype=bool)
    claimed[nearest[np.arange(len(curve)), (gaps + _TURN * (1 - cosines)).argmin(axis=1)]] = True
    tree, pieces = KDTree(curve), list[Piece]()
    marks = np.split(claimed, np.cumsum([len(own) for own in places])[:-1])
    for branch, where, points, own in zip(branches, positions, places, marks, strict=True):
        is_close = tree.query(points)[0] < OPENED + gaps[:, 0].max()
        pieces += branch.runs(where, _without_specks(_bridged(own, is_close, branch.closed)))
    return tuple(pieces)


def _headings(points: Floats) -> Floats:
    steps = np.gradient(points, axis=0) if len(points) > 1 else points
    return steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-300)


def _bridged(claimed: Mask, is_close: Mask, is_closed: bool) -> Mask:
    """With the stretches between claimed places that never leave the curve."""
    shift = int(claimed.argmax()) if is_closed else 0
    stretches = np.roll(label(~np.roll(claimed, -shift))[0], shift)
    loose = stretches[~is_close] if is_closed else np.append(stretches[~is_close], stretches[[0, -1]])
    return claimed | (claimed.any() & ~np.isin(stretches, loose))


def _without_specks(marked: Mask) -> Mask:
    runs = label(marked)[0]
    is_long = np.bincount(runs) * _SPACING > OPENED
    # A run may go on at the other end of a closed branch.
    is_long[runs[[0, -1]]] |= marked[0] and marked[-1]
    return marked & is_long[runs]


def ending_at(given: Pieces, crossings: Floats, reach: float) -> Pieces:
    """With each end of an arc that is within reach of a crossing moved onto it, as at a polygon's corner."""
    pieces = []
    for piece in given:
        if isinstance(piece, Arc) and len(crossings):
            ends = piece.parameters.copy()
            for index in (0, 1):
                for _ in range(4):
                    point, tangent = piece.sheet.at(ends[index])
                    offset = min(crossings - point, key=np.linalg.norm)
                    ends[index] += offset @ tangent if np.linalg.norm(offset) < reach else 0
            piece = piece.moved(ends - piece.parameters) if ends[1] > ends[0] else piece
        pieces.append(piece)
    return tuple(pieces)
