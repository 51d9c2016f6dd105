"""First guesses at a set with reflex corners, such as an L: walls, and notches that several walls bound."""

from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from semialg.algebra.arrays import Floats, Mask
from semialg.boundary.quadrature.initial_walls import (
    Wall,
    WallSpace,
    boundary_crossings,
    cover_greedily,
    grow_walls,
)

if TYPE_CHECKING:
    from semialg.boundary.quadrature.surfaces import Surface

MAX_NOTCHED_WALLS = 14  # a cross has twelve
_LARGEST_NOTCH = 4  # walls
# By trial on L, T, U, S and cross shapes: seeds and their reach; the shares of the boundary that a wall must
# follow; the share of the set that a guess may cut off, and the least that a notch must keep out.
_TRIALS, _REACH = 80, 0.35
_SHARES = (0.06, 0.03)
_SPARED, _LEAST_NOTCH = 0.02, 0.01


def propose_notched(sheet: "Surface", inside: Mask, rng: np.random.Generator) -> list[tuple[Wall, ...]]:
    """Few upright planes, more of them, any planes, planes with quadrics. A guess may have no notch."""
    if not len(crossings := boundary_crossings(sheet, inside, rng)):
        return [()] * (len(_SHARES) + 2)
    planes, mix = sheet.space(1), _upright(sheet, inside)
    upright = WallSpace(1, planes.basis @ mix, planes.values @ mix, planes.slopes @ mix)
    grown = [
        grow_walls(sheet, [own], inside, crossings, rng, _TRIALS, _REACH)
        for own in (upright, planes, sheet.space(2))
    ]
    covers = [
        tuple(
            Wall.of(1, mix @ wall.coefficients) for wall in cover_greedily(grown[0], MAX_NOTCHED_WALLS, share)
        )
        for share in _SHARES
    ]
    covers += [cover_greedily(grown[1], MAX_NOTCHED_WALLS), cover_greedily(grown[1] + grown[2])]
    return [_grouped(sheet, inside, walls) for walls in covers]


def _upright(sheet: "Surface", inside: Mask) -> Floats:
    """Columns that span the planes at right angles to the set. Others can turn a corner of a curved sheet."""
    tangents = (sheet.tangents[inside] * np.sqrt(sheet.weights[inside])[:, None, None]).reshape(
        -1, sheet.points.shape[1]
    )
    axes = np.linalg.eigh(tangents.T @ tangents)[1][:, -sheet.dimension :]
    wanted = np.column_stack([np.ones(len(inside)), sheet.points @ axes])
    return np.linalg.qr(np.linalg.lstsq(sheet.space(1).values, wanted)[0])[0].astype(float)


def _grouped(sheet: "Surface", inside: Mask, walls: tuple[Wall, ...]) -> tuple[Wall, ...]:
    """The walls that spare the set, and then, greedily, notches of the others that do."""
    depths = np.array([sheet.space(wall.degree).depths(wall) / sheet.spacing for wall in walls])
    held = sheet.weights * inside / sheet.weights[inside].sum()

    def spares(rows: tuple[int, ...]) -> bool:
        return bool(held @ (depths[list(rows)].max(axis=0) < -1) < _SPARED)

    plain = [row for row in range(len(walls)) if spares((row,))]
    others = [row for row in range(len(walls)) if row not in plain]
    groups = (rows for size in range(2, _LARGEST_NOTCH + 1) for rows in combinations(others, size))
    notches = {rows: depths[list(rows)].max(axis=0) < 0 for rows in groups if spares(rows)}
    # What is left to keep out counts for a notch, and what it takes of the set against it.
    worth = (
        sheet.weights / sheet.weights[inside].sum() * np.where(inside, -1, (depths[plain] > 0).all(axis=0))
    )
    found = [walls[row] for row in plain]
    while notches and len(found) < MAX_NOTCHED_WALLS:
        gains = {rows: worth @ nodes - _LEAST_NOTCH * (len(rows) - 1) for rows, nodes in notches.items()}
        if gains[best := max(gains, key=gains.__getitem__)] < 0:
            break
        found += [replace(walls[row], notch=len(found) + 1) for row in best]
        worth = worth * ~notches.pop(best)
    return tuple(found)
