"""The shapes to try: outlines of marked nodes, and small changes to a fitted model."""

from collections.abc import Iterator
from itertools import chain, product
from typing import TYPE_CHECKING

import numpy as np

from semialg.algebra.arrays import Floats, Mask
from semialg.boundary.fit.densities import SMOOTH, Family
from semialg.boundary.quadrature.arcs import Arc
from semialg.boundary.quadrature.base import Pieces, Sheet, Whole
from semialg.fitting.fit import Fit
from semialg.settings import SETTINGS
from semialg.support.dips import hidden_hole

if TYPE_CHECKING:
    from semialg.boundary.fit.model import CutVariety

_OVERLAP = 0.1  # arcs that overlap by less, in local units, are joined as across a gap
# Of the usual density: a dip, and where its edge is first put. By trial on bands of a cone, against ripples.
_DIP, _BESIDE_A_DIP = 0.4, 0.55
# By trial on the gallery: a piece with less of the mean mass is tried without, and a correction covers the
# nodes that pull with this share of the most.
_LIGHT, _STRONG_PULL = 0.3, 0.8


def changes(current: "Fit[CutVariety]") -> Iterator[tuple[Pieces, Family]]:
    """The pieces and the densities to try after a fit."""
    model, family = current.model, current.model.family
    yield from ((pieces, family) for pieces in walled_in(model))
    yield from ((pieces, SMOOTH) for pieces in without_dips(model))
    yield from ((pieces, SMOOTH) for pieces in _with_hole(current))
    yield from ((pieces, family) for pieces in without_gap(model.pieces))
    yield from ((model.pieces, own) for own in family.simpler())
    shapes = ((pieces, family) for pieces in _reshaped(current))
    families = family.neighbours(model.reference.sheets, current.tests.is_precise)
    densities = ((model.pieces, own) for own in families)
    # A smooth density that its prior does not hold back leaves little to gain from another.
    prior = current.linearization.prior
    is_content = family.roughness and prior @ prior < 1.5 * SETTINGS.decisive
    yield from chain(shapes, densities) if is_content else chain(densities, shapes)


def _reshaped(current: "Fit[CutVariety]") -> Iterator[Pieces]:
    if any(piece.is_notched for piece in current.model.pieces):
        yield from notched_outlines(model_marks(current.model))
    yield from rewordings(current.model)
    yield from corrections(current)


def walled_in(model: "CutVariety") -> Iterator[Pieces]:
    """The pieces with an edge about where their mass ends, if any runs off its nodes."""
    walled = tuple(piece.walled_in(own) for piece, own in zip(model.pieces, model.node_masses, strict=True))
    if walled != model.pieces:
        yield walled


def outlines(marks: dict[Sheet, Mask]) -> list[Pieces]:
    """The sheets' outlines put together: all their first ones, then all their second ones, and so on."""
    return _side_by_side([sheet.outlines(inside) for sheet, inside in marks.items()])


def notched_outlines(marks: dict[Sheet, Mask]) -> list[Pieces]:
    """Those with a reflex corner."""
    ways = _side_by_side([sheet.notched_outlines(inside) for sheet, inside in marks.items()])
    return [pieces for pieces in ways if any(piece.is_notched for piece in pieces)]


def _side_by_side(options: list[list[Pieces]]) -> list[Pieces]:
    return [
        tuple(chain.from_iterable(ways[min(rank, len(ways) - 1)] for ways in options))
        for rank in range(max(map(len, options)))
    ]


def model_marks(model: "CutVariety") -> dict[Sheet, Mask]:
    """For each sheet, the nodes that are in the model's set."""
    marks = {sheet: np.zeros(len(sheet.weights), dtype=bool) for sheet in model.reference.sheets}
    for piece in model.pieces:
        marks[piece.sheet] |= piece.inside()
    return marks


def rewordings(model: "CutVariety") -> Iterator[Pieces]:
    """Other pieces for nearly the same set."""
    pieces, masses = model.pieces, model.masses
    ways = {sheet: sheet.outlines(inside) for sheet, inside in model_marks(model).items()}
    yield from _side_by_side(list(ways.values()))
    surfaces = dict.fromkeys(piece.sheet for piece in pieces if piece.sheet.dimension > 1)
    for sheet in surfaces if 1 < len(surfaces) <= 3 else ():
        others = tuple(piece for piece in pieces if piece.sheet is not sheet)
        yield from (others + way for way in ways[sheet][::2][:2])
    if masses.min() < _LIGHT * masses.mean():
        yield tuple(piece for piece, mass in zip(pieces, masses, strict=True) if mass > masses.min())
    for index, piece in enumerate(pieces):
        if piece.sheet.dimension > 1 or len(pieces) <= 2:
            yield from ((*pieces[:index], other, *pieces[index + 1 :]) for other in piece.variants())


def without_gap(pieces: Pieces) -> Iterator[Pieces]:
    """The pieces with the narrowest gap between arcs closed. Noise leaves small ones that no fit removes."""
    arcs, options = [piece for piece in pieces if isinstance(piece, Arc)], []
    for first, second in product(arcs, arcs):
        branch, (start, stop) = first.sheet, first.parameters
        gap = second.parameters[0] - stop
        if branch.closed:
            gap = (gap + _OVERLAP) % branch.length - _OVERLAP
        if second.sheet is branch and gap >= -_OVERLAP and (branch.closed or first is not second):
            ends = np.array([start, stop + gap + np.ptp(second.parameters)])
            joined = Whole(branch) if first is second else Arc(branch, ends)
            options.append((gap, (*(p for p in pieces if p is not first and p is not second), joined)))
    if options:
        yield min(options, key=lambda option: option[0])[1]


def sinks(model: "CutVariety") -> bool:
    """Whether a smooth density falls somewhere in the set, as it does to stand in for an edge."""
    levels = zip(model.pieces, _unevenness(model), strict=True)
    return any((own[piece.inside()] < _DIP).any() for piece, own in levels)


def without_dips(model: "CutVariety") -> Iterator[Pieces]:
    """The set less the parts where the density sinks."""
    if sinks(model):
        marks = {sheet: np.zeros(len(sheet.weights), dtype=bool) for sheet in model.reference.sheets}
        for piece, levels in zip(model.pieces, _unevenness(model), strict=True):
            marks[piece.sheet] |= piece.inside() & (levels > _BESIDE_A_DIP)
        yield outlines(marks)[0]


def dips(current: "Fit[CutVariety]") -> Iterator[tuple[Sheet, float, int]]:
    """On each sheet, the radius of a hole that the density may stand in for, and the node at its centre."""
    model = current.model
    for sheet, inside in model_marks(model).items():
        if sheet.dimension:
            # On curves every test resolves a cell. A lattice's error hides those beyond the density's terms.
            terms = current.tests.size if sheet.dimension == 1 else len(model.coefficients)
            density = model.density(sheet)[0]
            yield sheet, *hidden_hole(sheet.points, sheet.weights, density, inside, sheet.dimension, terms)


def _with_hole(current: "Fit[CutVariety]") -> Iterator[Pieces]:
    pieces = current.model.pieces
    for sheet, radius, node in dips(current):
        for index, piece in enumerate(pieces):
            if piece.sheet is sheet and radius > getattr(sheet, "spacing", np.inf) and piece.inside()[node]:
                yield from ((*pieces[:index], own, *pieces[index + 1 :]) for own in piece.carved(node))


def _unevenness(model: "CutVariety") -> list[Floats]:
    """At each piece's nodes, what the terms under a prior make of the density, over its median by mass."""
    if not model.family.roughness:
        return [np.ones(len(piece.sheet.weights)) for piece in model.pieces]
    bent = model.coefficients * model.reference.prior(model.family).any(axis=0)
    logs = [
        bent @ model.reference.terms(p.sheet, model.family) if p.sheet.dimension else np.zeros(1)
        for p in model.pieces
    ]
    masses = np.abs(np.concatenate(model.node_masses)) + 1e-300
    middle = np.quantile(np.concatenate(logs), 0.5, weights=masses, method="inverted_cdf")
    return [np.exp(np.minimum(own - middle, 30)) for own in logs]


def corrections(current: "Fit[CutVariety]") -> Iterator[Pieces]:
    """The set less a bit where the moments most ask for less mass, or with a bit more where for more."""
    pieces, marks = current.model.pieces, model_marks(current.model)
    tests = current.tests
    wanted = {
        sheet: -current.misfit
        / tests.errors
        @ tests.at(sheet)
        * weights
        / sheet.weights
        * bool(sheet.dimension)
        for sheet, weights in current.model.reference.masses.items()
    }
    excess = [-wanted[piece.sheet] * piece.inside() for piece in pieces]
    worst = int(np.argmax([values.max() for values in excess]))
    for other in pieces[worst].carved(int(excess[worst].argmax())):
        yield (*pieces[:worst], other, *pieces[worst + 1 :])
    for sign, held in ((-1, True), (1, False)):
        pull = {sheet: sign * wanted[sheet] * (marks[sheet] == held) for sheet in marks}
        if (peak := max(values.max() for values in pull.values())) > 0:
            yield outlines({sheet: marks[sheet] ^ (pull[sheet] > _STRONG_PULL * peak) for sheet in marks})[0]
