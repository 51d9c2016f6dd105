"""How far the best scoring set may be from the true one, when the moments have errors."""

from dataclasses import replace

import numpy as np

from semialg.boundary.fit.densities import SMOOTH
from semialg.boundary.fit.error_bound import edge_errors
from semialg.boundary.fit.model import CutVariety
from semialg.boundary.fit.moves import dips
from semialg.boundary.fit.search import BoundaryFit
from semialg.fitting.error import SetError
from semialg.fitting.fit import Fit
from semialg.geometry.points import farthest, hausdorff, quick_tree
from semialg.settings import SETTINGS

_POSSIBLE = 3.0  # times the survey's threshold
_FAINT = 0.05  # of a piece's median density


def boundary_error(found: BoundaryFit) -> SetError:
    """That of the leader, with the equations as they are."""
    search, best = found.search, found.search.fits[0]
    model, tests = best.model, best.tests.allowing(max(best.tests.discrepancy, search.discrepancy))
    edges = edge_errors(Fit.of(_loosened(model), tests), np.array([best.reach * tests.resolution]))
    own = model.support()
    # Nodes show a difference between two sets only to within their spacing.
    blur = 1.5 * max(getattr(piece.sheet, "spacing", 0.0) for piece in model.pieces)
    rivals = (rival.model for rival in search.rivals(SETTINGS.close_rival) if not rival.model.is_cut_off)
    apart = [hausdorff(own, rival.support()) - blur for rival in rivals]
    # The measure of greatest entropy assumes no boundary, and so shows a corner that the fit has missed.
    likely = np.vstack([sheet.points[marks] for sheet, marks in found.discretised.likely.items()])
    apart.append((farthest(quick_tree(likely), own) - blur) / 2)
    # However vague an edge, the set keeps between that measure's and the nodes where kappa is moderate.
    possible = np.vstack(
        [sheet.points[level <= _POSSIBLE] for sheet, level in found.discretised.levels.items()]
    )
    widest = max(farthest(quick_tree(own), possible), farthest(quick_tree(likely), own)) + blur
    return SetError(
        min(float(edges.max()), widest), max(0.0, *apart), max(_faint_reach(model), _deepest_dip(best))
    )


def rules_out_holes(fit: Fit[CutVariety]) -> bool:
    """The search has tried any that a lattice resolves, and spare moments speak against one that lost."""
    return fit.spare > len(fit.model.coefficients)


def _loosened(model: CutVariety) -> CutVariety:
    """With a density that is as free as smooth ones usually are, even if a plain one has fitted."""
    family = model.family
    if family.kind == "form" or family.roughness >= SMOOTH.roughness:
        return model
    smooth = replace(SMOOTH, degree=max(SMOOTH.degree, family.degree), leray=family.leray)
    other = CutVariety.assembled(model.reference, model.pieces, smooth, model)
    return replace(other, factors=model.masses / other.masses)


def _faint_reach(model: CutVariety) -> float:
    """How far the set goes on where the fit gives it next to no density, which may stand for none."""
    points, densities = [], []
    for piece in (piece for piece in model.pieces if piece.sheet.dimension):
        density = model.density(piece.sheet)[0][piece.inside()]
        points.append(piece.sheet.points[piece.inside()])
        densities.append(density * np.sign(density.sum()) / (np.median(np.abs(density)) + 1e-300))
    if not points:
        return 0.0
    nodes, is_faint = np.vstack(points), np.concatenate(densities) < _FAINT
    return farthest(quick_tree(nodes[~is_faint]), nodes[is_faint])


def _deepest_dip(fit: Fit[CutVariety]) -> float:
    """The radius of a hole that the density may stand in for."""
    holes = (
        min(radius, getattr(sheet, "spacing", np.inf)) if rules_out_holes(fit) else radius
        for sheet, radius, _ in dips(fit)
    )
    return max(holes, default=0.0)
