"""The check: how far from the true support a fitted set can be, given what it leaves of the moments."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.boundary.fit.model import CutVariety
from semialg.boundary.local_variety import powers_at
from semialg.boundary.quadrature.base import Sheet
from semialg.fitting.fit import Fit
from semialg.geometry.points import hausdorff
from semialg.noise.whitening import MomentTests

# The accuracy that a refined set promises: a share of the diameter, or twice the spacing of so many points.
CURVE_TOLERANCE = 0.003
NOMINAL_SAMPLES = 20_000
_LATTICE_REACH = 4  # tolerances in two spacings of the coarse lattice
# Times the tolerance. A set that is this sure is still far nearer than the threshold set, at a corner.
_MOST_EXCESS = 4.0
_USELESS_NOISE = 0.03  # a test with a larger relative error checks nothing
_ODDS = 1e3  # against a wrong model passing by luck
# By trial on the gallery: the bumps along an invariant, and the walls that are tried as one;
# the share of the volume that makes a piece small; the local move that shows a second-order effect.
_PROBES = 8
_MAX_WALLS_PROBED = 8
_SMALL = 0.2
_NUDGE = 0.01
_MAX_WEAK_MODES = 24
# By trial on the gallery, against sets that mimic others. Over its speed, a mode of the boundary is weak if
# it changes the moments by less than this; a piece is there if it changes them by so many times the misfit.
_WEAK, _PRESENT = 0.02, 10
# Bumps along an invariant are independent down to this size, and evidence from this sine against the model.
_INDEPENDENT, _UNEXPLAINED = 2e-3, 0.05


@dataclass(frozen=True, eq=False)
class Verdict:
    """`drift` is the likely error of the boundary, and `bound` bounds that and any hole. Both are local.

    `excess` is the bound over the tolerance: the set passes when it is at most 1.
    """

    model: CutVariety
    residual: float
    drift: float = np.inf
    bound: float = np.inf
    excess: float = np.inf

    @property
    def is_sure(self) -> bool:
        return self.excess <= _MOST_EXCESS


def left_by(fit: Fit[CutVariety]) -> float:
    """The relative change of density, in the mean square, that the moments still ask for."""
    return float(np.linalg.norm(fit.misfit)) * fit.tests.resolution / max(_spare(fit), 1) ** 0.5


def _spare(fit: Fit[CutVariety]) -> int:
    return int(np.sum(_USELESS_NOISE * fit.tests.signals > fit.tests.level)) - fit.model.unknowns


def _values(tests: MomentTests, sheet: Sheet) -> Floats:
    """The tests at the nodes, weighted, and scaled so that the best are orthonormal."""
    return tests.at(sheet) * (tests.resolution / tests.errors)[:, None]


def judge(fit: Fit[CutVariety], kappa: Callable[[Floats], Floats]) -> Verdict:
    """The density must have no prior, and the tests' reference has to be the model's own measure."""
    model, tests, residual = fit.model, fit.tests, left_by(fit)
    explained = _span(fit.jacobian, model.unknowns)
    subspaces = [_tests_along(tests, model, explained, levels) for levels in _invariants(model, kappa)]
    misfits = [fit.misfit @ columns for columns in subspaces if columns is not None]
    misfit = tests.resolution * min(misfits, key=len, default=fit.misfit)
    spare = min(_spare(fit), len(misfit))
    if spare < 1 or model.is_cut_off or not all(piece.inside().any() for piece in model.pieces):
        return Verdict(model, residual)
    # A wrong model leaves a residual f times smaller than usual with probability about f^spare.
    scatter = max(residual, tests.resolution / 100)
    error = max(scatter, np.linalg.norm(misfit) / spare**0.5) * 1.5 * _ODDS ** (1 / spare)
    drifts, likely = edge_errors(fit, np.array([error, 20 * scatter]), _spreads(tests, model)).T
    bounds, tolerances = (
        np.maximum(drifts, _unseen_holes(fit, error * spare**0.5)),
        np.array(_tolerances(model)),
    )
    drift = float(np.minimum(likely, tolerances / 4).max())
    return Verdict(model, residual, drift, float(bounds.max()), float((bounds / tolerances).max()))


def same_set(first: CutVariety, second: CutVariety) -> bool:
    """Whether two models have the same set, as far as the check on curves, or a coarse lattice, can tell."""
    one, other = first.support(), second.support()
    on_lattice = any(piece.sheet.dimension > 1 for piece in first.pieces)
    reach = max(_tolerances(first)) * (_LATTICE_REACH if on_lattice else 1)
    return hausdorff(one, other) < reach


def _span(columns: Floats, rank: int) -> Floats:
    left, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, :rank][:, lengths[:rank] > 1e-11 * lengths[0]]


def _tolerances(model: CutVariety) -> list[float]:
    """Per piece: a share of the diameter on curves, else twice the spacing of a usual sample."""
    points = np.vstack([piece.sheet.points[piece.inside()] for piece in model.pieces])
    far = points[np.linalg.norm(points - points[0], axis=1).argmax()]
    tolerances = []
    for piece in model.pieces:
        k = piece.sheet.dimension
        along_curve = CURVE_TOLERANCE * np.linalg.norm(points - far, axis=1).max()
        tolerances.append(float(2 * (model.volume(k) / NOMINAL_SAMPLES) ** (1 / k) if k > 1 else along_curve))
    return tolerances


def _motions(model: CutVariety) -> list[Floats]:
    """Per piece, how far each of the model's shape parameters moves points of its boundary."""
    motions, start = [], 0
    for piece in model.pieces:
        size = len(piece.parameters)
        own = np.vstack([np.zeros(size), *(edge.motion for edge in piece.edges())])
        motions.append(np.pad(own, ((0, 0), (start, model.shape_size - start - size))))
        start += size
    return motions


def _spreads(tests: MomentTests, model: CutVariety) -> Iterator[Floats]:
    """For each small piece, the effect of moving its mass outward, which can pass for a larger piece."""
    for piece, masses in zip(model.pieces, model.node_masses, strict=True):
        sheet = piece.sheet
        if sheet.dimension and sheet.weights[piece.inside()].sum() < _SMALL * model.volume(sheet.dimension):
            squares = ((sheet.points - masses @ sheet.points / masses.sum()) ** 2).sum(axis=1)
            effect = _values(tests, sheet) @ (masses * (squares - masses @ squares / masses.sum()))
            yield effect / (np.linalg.norm(effect) + 1e-300)


def edge_errors(fit: Fit[CutVariety], errors: Floats, confounders: Iterable[Floats] = ()) -> Floats:
    """How far each piece's boundary can move for each of the errors, if the density has one more degree.

    The errors are relative changes of density. `confounders` are further changes of the tests that go unseen.
    """
    model, tests, jacobian = fit.model, fit.tests, fit.jacobian
    richer = model.family if model.family.roughness else model.family.raised(1)
    extra = model.reference.basis(richer).shape[1] - len(model.coefficients)
    if 0 < extra <= _spare(fit):
        coefficients = np.pad(model.coefficients, (0, extra))
        jacobian = Fit.of(replace(model, family=richer, coefficients=coefficients), tests).jacobian
    shape, rest = np.split(tests.resolution * jacobian, [model.shape_size], axis=1)
    rest = np.column_stack([rest, *(np.pad(own, (0, len(rest) - len(own))) for own in confounders)])
    density, motions = _span(rest, rest.shape[1] - 1), _motions(model)
    # Scaling a wall moves nothing, and is left out.
    _, sizes, directions = np.linalg.svd(np.vstack(motions), full_matrices=False)
    directions = directions[sizes > 1e-6 * sizes.max(initial=0)]
    own = (shape - density @ (density.T @ shape)) @ directions.T
    left, lengths, turn = np.linalg.svd(own, full_matrices=False)
    modes = turn @ directions
    motions = [motion @ modes.T for motion in motions]
    speeds = np.abs(np.vstack(motions)).max(axis=0)
    amounts = np.outer(1 / np.maximum(lengths, 1e-300), errors)
    # Ends that meet at a corner can trade mass unseen to first order; the second order still holds them.
    weak = lengths < _WEAK * speeds
    absorbed = np.hstack([density, left[:, ~weak]])
    for mode in np.flatnonzero(weak)[:_MAX_WEAK_MODES]:
        size = _NUDGE / speeds[mode]
        step = np.pad(size * modes[mode], (0, fit.jacobian.shape[1] - model.shape_size))
        nudged = (Fit.of(model.moved(sign * step) or model, tests).residual for sign in (1, -1))
        bend = tests.resolution * (sum(nudged) / 2 - fit.residual)
        visible = np.linalg.norm(bend - absorbed @ (absorbed.T @ bend))
        amounts[mode] = np.minimum(amounts[mode], size * np.sqrt(errors / (visible + 1e-300)))
    return np.array([np.sqrt(motion**2 @ np.minimum(amounts, 1e9) ** 2).max(axis=0) for motion in motions])


def _unseen_holes(fit: Fit[CutVariety], misfit: float) -> list[float]:
    """Per piece, the radius of a hole where the density is least that would leave no more than `misfit`."""
    model, tests, radii = fit.model, fit.tests, []
    explained = _span(fit.jacobian[: tests.size], model.unknowns)
    for piece, factor, mass in zip(model.pieces, model.factors, model.masses, strict=True):
        sheet, rows = piece.sheet, np.flatnonzero(piece.inside())
        probes = _values(tests, sheet)[:, rows[:: 1 + len(rows) // 300]]
        visible = np.median(np.linalg.norm(probes - explained @ (explained.T @ probes), axis=0))
        density = factor * model.density(sheet)[0][rows]
        # A small piece's own parameters absorb any hole in it, so ask first whether it is there at all.
        if mass * np.median(np.linalg.norm(probes, axis=0)) < _PRESENT * misfit:
            radii.append(np.inf)
            continue
        order = np.argsort(density)
        volumes = sheet.weights[rows][order]
        masses = np.cumsum(np.maximum(density[order], 0) * volumes)
        unseen = np.interp(misfit / (visible + 1e-300), np.append(0, masses), np.append(0, volumes.cumsum()))
        radii.append(float((unseen / 2) ** (1 / sheet.dimension)) if sheet.dimension else 0.0)
    return radii


def _invariants(model: CutVariety, kappa: Callable[[Floats], Floats]) -> Iterator[list[Floats]]:
    """Functions, at each piece's nodes, on which alone the measure may depend in some directions.

    kappa shares every symmetry of the measure; walls and density show the factors of a product.
    """
    sheets = [piece.sheet for piece in model.pieces]
    yield [1 / kappa(sheet.points) for sheet in sheets]
    if model.family.degree and any(sheet.dimension > 1 for sheet in sheets):
        yield [model.density(sheet)[0] for sheet in sheets]
    walls = [wall for piece in model.pieces for wall in piece.polynomials()]
    for degree, coefficients in walls[:_MAX_WALLS_PROBED]:
        yield [powers_at(sheet.points, degree) @ coefficients for sheet in sheets]


def _tests_along(
    tests: MomentTests, model: CutVariety, explained: Floats, levels: list[Floats]
) -> Floats | None:
    """Functions of an invariant that the model cannot mimic, as orthonormal columns; None if they are many.

    Moments that a symmetry or a product structure fixes agree with any model that has it, right or wrong.
    Only the others are evidence.
    """
    parts = [level[p.inside()] for level, p in zip(levels, model.pieces, strict=True) if p.inside().any()]
    # An invariant that is constant on each piece has no direction across which a piece could end.
    if all(np.ptp(part) <= (1e-6 + 100 * tests.resolution) * np.abs(part).max() for part in parts):
        return None
    held = np.concatenate(parts)
    probes, centres = np.zeros((tests.size, _PROBES)), np.linspace(held.min(), held.max(), _PROBES)[:, None]
    for piece, mass, level in zip(model.pieces, model.node_masses, levels, strict=True):
        # Far tails are cut, as numbers near underflow are slow.
        bumps = np.exp(-np.minimum(((level - centres) * 5 / np.ptp(held)) ** 2, 100))
        probes += _values(tests, piece.sheet) @ (bumps * mass).T
    left, lengths, _ = np.linalg.svd(probes, full_matrices=False)
    symmetric = left[:, lengths > _INDEPENDENT * lengths[0]]
    left, sines, _ = np.linalg.svd(symmetric - explained @ (explained.T @ symmetric), full_matrices=False)
    return None if (sines > _UNEXPLAINED).sum() > _PROBES // 2 else left[:, sines > _UNEXPLAINED]
