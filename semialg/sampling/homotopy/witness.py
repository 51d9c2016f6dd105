"""Witness sets of one dimension of a variety, and the checked solution of slices from them."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.algebra.polynomials import Variety
from semialg.algebra.straight_line import Complexes
from semialg.errors import SemialgError
from semialg.geometry.projection import System
from semialg.sampling.homotopy.slicers import WitnessSet, load_slicer

# Bounds on the work: paths to find a witness set, paths for each slice, and paths for each slice that may
# be spent on better conditioning alone.
MAX_START_PATHS, MAX_SLICE_PATHS, _AFFORDABLE_PATHS = 20_000, 1_000, 128
_COMBINATIONS, _ATTEMPTS = 12, 5  # random combinations that are compared, and tries at a slice
_SEPARABLE_ERROR = 1e-5  # up to this error of the equations, a residual tells the variety from other zeros


@dataclass(frozen=True, eq=False)
class Section:
    """A witness set for as many combinations of the equations as the codimension.

    The combinations vanish on more than the variety. If the witness set holds the variety's points only,
    an end point whose residual exceeds `cutoff` has strayed; otherwise `cutoff` is None.
    """

    witness: WitnessSet
    degrees: tuple[int, ...]
    cutoff: float | None
    mixed: bool  # whether it can also stray onto a larger component, where the residual is small


def square_degrees(system: System, points: Floats, codimension: int) -> tuple[int, ...]:
    """The lowest degrees of combinations that have independent gradients at these points."""
    equations = system.equations
    degrees = equations.degrees
    if len(equations) == codimension:
        return tuple(sorted(degrees.tolist()))
    gradients = _gradients(system, points[:512])
    weakest = np.linalg.svd(gradients, compute_uv=False)[:, [codimension - 1]]

    def lowest(floor: Floats | float) -> tuple[int, ...]:
        chosen: list[int] = []
        for degree in np.unique(degrees)[:-1]:
            sizes = np.linalg.svd(gradients[:, degrees <= degree], compute_uv=False)
            rank = min(codimension, int((sizes > floor).sum(axis=1).min()))
            chosen += [int(degree)] * (rank - len(chosen))
        return (*chosen, *[equations.degree] * (codimension - len(chosen)))

    # Noise tears a hole wherever the chosen equations are much weaker than all of them together.
    firm = lowest(np.maximum(system.tolerance, 0.05 * weakest))
    return firm if system.error > 1e-13 and prod(firm) <= _AFFORDABLE_PATHS else lowest(system.tolerance)


def find_section(
    system: System, degrees: tuple[int, ...], marks: Floats, rng: np.random.Generator
) -> Section | None:
    """A witness set by total-degree homotopy; None if no component of this codimension is reduced.

    `marks` are real points of the variety.
    """
    from semialg.sampling.homotopy.builtin import solve_from_scratch

    _check_paths(prod(degrees), MAX_START_PATHS, "to start")
    equations, n = system.equations, system.n
    surplus = len(equations) > len(degrees)
    rows = _square_up(system, degrees, marks, rng) if surplus else equations.coefficients.astype(complex)
    normals = np.linalg.qr(_gaussian(rng, n, n - len(degrees)))[0].T
    points = np.empty((0, n), dtype=complex)
    witness = WitnessSet(equations.exponents, rows, normals, _gaussian(rng, len(normals)) / 2, points)
    for attempt in range(_ATTEMPTS):
        ends, arrived = solve_from_scratch(witness, attempt)
        known, points = len(points), np.vstack([points, ends[arrived]])
        points = points[_firsts(points[None], np.ones((1, len(points)), dtype=bool))[0]]
        if len(points) == prod(degrees) or (attempt and len(points) == known):
            break

    cutoff = 1e-7 + 0.3 * float(np.sqrt(system.error))
    zero = _residuals(system, points) <= max(cutoff, system.tolerance)
    regular = _regular(system, points, len(degrees))
    if not (zero & regular if surplus else zero).any():
        return None
    # Strong noise fuses the variety with the other zeros of the combinations, and paths cross over.
    separable = system.error <= _SEPARABLE_ERROR and (zero & regular).any()
    mixed = bool(system.error > 1e-13 and (zero & ~regular).any())
    if separable and (surplus or mixed):
        section = Section(replace(witness, points=points[zero & regular]), degrees, cutoff, mixed)
    else:
        section = Section(replace(witness, points=points), degrees, None, False)
    _check_paths(len(section.witness.points), MAX_SLICE_PATHS, "for each slice")
    return section


def solve_slices(
    system: System, section: Section, slicer: str, normals: Floats, offsets: Floats
) -> tuple[Complexes, Mask]:
    """The distinct complex points of each slice, as `Slicer.solve` shapes them; the mask shows the losses."""
    solver, paths = load_slicer(slicer), len(section.witness.points)
    points = np.zeros((len(normals), paths, system.n), dtype=complex)
    found = np.zeros(points.shape[:2], dtype=bool)
    short = np.arange(len(normals))
    for attempt in range(_ATTEMPTS):
        if not len(short):
            break
        ends, good = solver.solve(section.witness, normals[short], offsets[short], attempt)
        listed = ends.reshape(-1, system.n)
        if section.cutoff is not None:
            good = good & (_residuals(system, listed) <= section.cutoff).reshape(good.shape)
        if section.mixed:
            good = good & _regular(system, listed, len(section.degrees)).reshape(good.shape)
        if attempt:  # other paths permute the points, so pool all that were found
            ends, good = np.hstack([points[short], ends]), np.hstack([found[short], good])
            good = _firsts(ends, good)
            best = np.arange(len(short))[:, None], np.argsort(~good, axis=1, kind="stable")[:, :paths]
            points[short], found[short] = ends[best], good[best]
        else:
            points, found = ends, _firsts(ends, good)
        short = short[~found[short].all(axis=1)]
    return points, found


def zero_error(system: System) -> float:
    """How far noise can move the end of a path from the variety, relative to the point's size."""
    return 1e-7 + min(100 * system.error, 0.5 * float(np.sqrt(system.error)))


def real_points(system: System, section: Section, points: Complexes, found: Mask) -> tuple[Ints, Floats]:
    """The points that are real up to noise, and the slice of each."""
    allowed = zero_error(system) if len(system.equations) > len(section.degrees) else 1e-7
    size = 1 + np.einsum("spa,spa->sp", points.real, points.real)
    real = found & (np.einsum("spa,spa->sp", points.imag, points.imag) <= allowed**2 * size)
    return np.nonzero(real)[0], points.real[real]


def _check_paths(paths: int, limit: int, purpose: str) -> None:
    if paths > limit:
        raise SemialgError(
            f"The variety's degree is too high to sample: it needs {paths:,} homotopy paths {purpose}, "
            f"and the limit is {limit:,}. Use fewer variables or equations of lower degree."
        )


def _gaussian(rng: np.random.Generator, *shape: int) -> Complexes:
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def _square_up(
    system: System, degrees: tuple[int, ...], marks: Floats, rng: np.random.Generator
) -> Complexes:
    """Combinations of the equations, of these degrees: of a few random ones, the best conditioned.

    The weights are complex so that the extra zeros, and their crossings with the variety, are not real.
    """
    allowed = system.equations.degrees <= np.array(degrees)[:, None]
    weights = _gaussian(rng, _COMBINATIONS, *allowed.shape) * allowed
    weights = np.linalg.qr(weights.transpose(0, 2, 1))[0].transpose(0, 2, 1) * allowed
    gradients = _gradients(system, marks[:64])
    weakest = np.linalg.svd(weights[:, None] @ gradients, compute_uv=False)[..., -1]
    best = (1 / (weakest**2 + 1e-6 * weakest.max() ** 2 + 1e-300)).sum(axis=1).argmin()
    return weights[best] @ system.equations.coefficients


def _residuals(system: System, points: np.ndarray) -> Floats:
    return Variety(system.equations).residual(points)


def _gradients(system: System, points: np.ndarray) -> np.ndarray:
    reach = np.maximum(1, np.abs(points).max(axis=1))[:, None]
    return system.equations.jacobian(points) / (reach ** (system.equations.degrees - 1))[..., None]


def _regular(system: System, points: Complexes, codimension: int) -> Mask:
    return np.linalg.svd(_gradients(system, points), compute_uv=False)[:, codimension - 1] > system.tolerance


def _firsts(points: Complexes, valid: Mask) -> Mask:
    """The valid points of each slice, without repeats: equal points are neighbours along a generic line."""
    n = points.shape[2]
    keys = points @ np.exp(1j * np.sqrt(np.arange(2, n + 2)) * 7)
    keys = np.where(valid, keys / (1 + np.abs(keys) ** 2) ** 0.5, np.nan)
    order = np.argsort(keys.real, axis=1)
    rows, places = np.nonzero(np.abs(np.diff(np.take_along_axis(keys, order, axis=1), axis=1)) < 1e-8)
    firsts = valid.copy()
    firsts[rows, order[rows, places + 1]] = False
    return firsts
