"""How far the best scoring set may be from the true one, when the moments have errors."""

from dataclasses import replace

import numpy as np
import scipy.special

from semialg.algebra.arrays import Floats
from semialg.algebra.linear_forms import chi_squared_bound
from semialg.boundary.fit.densities import SMOOTH
from semialg.boundary.fit.error_bound import edge_errors, model_points
from semialg.boundary.fit.model import Fit, Model, assemble, evaluate
from semialg.boundary.fit.moment_tests import MomentTests
from semialg.boundary.fit.moves import model_marks
from semialg.boundary.fit.noisy_search import NoisySearch
from semialg.boundary.quadrature.arcs import Arc
from semialg.geometry.points import farthest, hausdorff, quick_tree
from semialg.support.dips import hidden_hole

STANDARD_ERRORS = 2.0  # about the largest of the errors of a few edges
_FAINT = 0.05  # of a piece's median density


def boundary_error(search: NoisySearch, found: Fit) -> float:
    """How far the edges may be off, or another well supported set from this one, in local units."""
    misfit, freedom = search.misfit(found)
    level = search.level(found)
    if search.tests.is_level_known:
        # A misfit beyond chance might all be the boundary's.
        level = max(level, max(misfit - chi_squared_bound(freedom, 0.05), 0) ** 0.5 / 4)
    else:
        level *= scipy.special.stdtrit(freedom, 0.975) / 1.96
    edges = edge_errors(
        search.tests, _loosened(search, found), np.array([STANDARD_ERRORS * level * search.tests.noise])
    )
    own = model_points(found.model)
    # Nodes show a difference between two sets only to within their spacing.
    spacing = max(getattr(piece.sheet, "spacing", 0.0) for piece in found.model.pieces)
    apart = [hausdorff(own, model_points(rival.model)) - 1.5 * spacing for rival in search.rivals()]
    # The measure of greatest entropy assumes no boundary, and so shows a corner that the fit has missed.
    likely = np.vstack([sheet.points[marks] for sheet, marks in search.discretised.likely.items()])
    apart.append((farthest(quick_tree(likely), own) - 1.5 * spacing) / 2)
    return float(max(edges.max(), *apart, _faint_reach(search, found.model)))


def _loosened(search: NoisySearch, found: Fit) -> Fit:
    """With a density that is as free as smooth ones usually are, even if a plain one has fitted."""
    model, family = found.model, found.model.family
    if family.kind == "form" or family.roughness >= SMOOTH.roughness:
        return found
    smooth = replace(SMOOTH, degree=max(SMOOTH.degree, family.degree), leray=family.leray)
    densities = [model.density(search.tests, piece.sheet)[0] for piece in model.pieces]
    return evaluate(search.tests, assemble(search.tests, model.pieces, smooth, densities))


def _faint_reach(search: NoisySearch, model: Model) -> float:
    """How far the set goes on where the fit gives it next to no density, which may stand for none."""
    points, densities = [], []
    for piece in (piece for piece in model.pieces if piece.sheet.dimension):
        density = model.density(search.tests, piece.sheet)[0][piece.inside()]
        points.append(piece.sheet.points[piece.inside()])
        densities.append(density * np.sign(density.sum()) / (np.median(np.abs(density)) + 1e-300))
    if not points:
        return 0.0
    nodes, is_faint = np.vstack(points), np.concatenate(densities) < _FAINT
    return farthest(quick_tree(nodes[~is_faint]), nodes[is_faint])


def deepest_dip(tests: MomentTests, model: Model) -> float:
    """The radius of a hole that the density may stand in for."""
    holes = [0.0]
    for sheet, inside in model_marks(model, list(tests.reference)).items():
        if not sheet.dimension:
            continue
        # On curves every test resolves a cell. A lattice's error hides those beyond the density's own terms.
        terms = tests.size if sheet.dimension == 1 else len(model.coefficients)
        density = model.density(tests, sheet)[0]
        holes.append(hidden_hole(sheet.points, sheet.weights, density, inside, sheet.dimension, terms))
    return max(holes)


def ending_at(model: Model, crossings: Floats, reach: float) -> Model:
    """With each end of an arc that is within reach of a crossing moved onto it, as at a polygon's corner."""
    pieces = []
    for piece in model.pieces:
        if isinstance(piece, Arc) and len(crossings):
            ends = piece.parameters.copy()
            for index in (0, 1):
                for _ in range(4):
                    point, tangent = piece.sheet.at(ends[index])
                    offset = min(crossings - point, key=np.linalg.norm)
                    ends[index] += offset @ tangent if np.linalg.norm(offset) < reach else 0
            piece = piece.moved(ends - piece.parameters) if ends[1] > ends[0] else piece
        pieces.append(piece)
    return replace(model, pieces=tuple(pieces))
