"""Witness sets of one dimension of a variety, and the checked solution of slices from them."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.algebra.variety import Variety
from semialg.errors import SemialgError
from semialg.sampling.newton import System
from semialg.sampling.program import Complexes
from semialg.sampling.slicers import Witness, load_slicer

MAX_START_PATHS = 20_000
MAX_SLICE_PATHS = 1_000
_ATTEMPTS = 5
_SEPARABLE_ERROR = 1e-5


@dataclass(frozen=True, eq=False)
class Section:
    """A witness set for as many combinations of the equations as the codimension.

    The combinations vanish on more than the variety. If the witness set holds the variety's points only,
    an end point whose residual exceeds `cutoff` has strayed; otherwise `cutoff` is None.
    """

    witness: Witness
    degrees: tuple[int, ...]
    cutoff: float | None


def square_degrees(system: System, points: Floats, codimension: int) -> tuple[int, ...]:
    """The lowest degrees of combinations that have independent gradients at these points."""
    equations = system.equations
    degrees = equations.degrees
    if len(equations) == codimension:
        return tuple(sorted(degrees.tolist()))
    gradients = _gradients(system, points[:256])
    chosen: list[int] = []
    for degree in np.unique(degrees)[:-1]:
        sizes = np.linalg.svd(gradients[:, degrees <= degree], compute_uv=False)
        rank = min(codimension, int((sizes > system.tolerance).sum(axis=1).min()))
        chosen += [int(degree)] * (rank - len(chosen))
    return (*chosen, *[equations.degree] * (codimension - len(chosen)))


def find_section(system: System, degrees: tuple[int, ...], rng: np.random.Generator) -> Section | None:
    """None if the variety has no reduced component of this codimension."""
    from semialg.sampling.homotopy import solve_from_scratch

    _check_paths(prod(degrees), MAX_START_PATHS, "to start")
    equations, n = system.equations, system.n
    surplus = len(equations) > len(degrees)
    rows = _square_up(system, degrees, rng) if surplus else equations.coefficients.astype(complex)
    normals = np.linalg.qr(_gaussian(rng, n, n - len(degrees)))[0].T
    points = np.empty((0, n), dtype=complex)
    witness = Witness(equations.exponents, rows, normals, _gaussian(rng, len(normals)) / 2, points)
    for attempt in range(_ATTEMPTS):
        ends, arrived = solve_from_scratch(witness, attempt)
        known, points = len(points), np.vstack([points, ends[arrived]])
        points = points[_firsts(points[None], np.ones((1, len(points)), dtype=bool))[0]]
        if len(points) == prod(degrees) or (attempt and len(points) == known):
            break

    cutoff = 1e-7 + 0.3 * float(np.sqrt(system.error))
    weakest = np.linalg.svd(_gradients(system, points), compute_uv=False)[:, len(degrees) - 1]
    genuine = (_residuals(system, points) <= max(cutoff, system.tolerance)) & (weakest > system.tolerance)
    if not (genuine.any() if surplus else len(points)):
        return None
    # Strong noise fuses the variety with the other zeros of the combinations, and paths cross over.
    separable = surplus and system.error <= _SEPARABLE_ERROR
    witness = replace(witness, points=points[genuine] if separable else points)
    _check_paths(len(witness.points), MAX_SLICE_PATHS, "for each slice")
    return Section(witness, degrees, cutoff if separable else None)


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
        if section.cutoff is not None:
            good = good & (_residuals(system, ends.reshape(-1, system.n)) <= section.cutoff).reshape(
                good.shape
            )
        if attempt:  # other paths permute the points, so pool all that were found
            ends, good = np.hstack([points[short], ends]), np.hstack([found[short], good])
            good = _firsts(ends, good)
            best = np.arange(len(short))[:, None], np.argsort(~good, axis=1, kind="stable")[:, :paths]
            points[short], found[short] = ends[best], good[best]
        else:
            points, found = ends, _firsts(ends, good)
        short = short[~found[short].all(axis=1)]
    return points, found


def real_points(system: System, section: Section, points: Complexes, found: Mask) -> tuple[Ints, Floats]:
    """The points that are real zeros of all the equations, up to noise, and the slice of each."""
    surplus = len(system.equations) > len(section.degrees)
    allowed = 1e-7 + (min(100 * system.error, np.sqrt(system.error)) if surplus else 0)
    size = 1 + np.einsum("spa,spa->sp", points.real, points.real)
    real = found & (np.einsum("spa,spa->sp", points.imag, points.imag) <= allowed**2 * size)
    slices, zeros = np.nonzero(real)[0], points.real[real]
    if surplus:
        near = _residuals(system, zeros) <= allowed
        return slices[near], zeros[near]
    return slices, zeros


def _check_paths(paths: int, limit: int, purpose: str) -> None:
    if paths > limit:
        raise SemialgError(
            f"The variety's degree is too high to sample: it needs {paths:,} homotopy paths {purpose}, and the "
            f"limit is {limit:,}. Use fewer variables or equations of lower degree."
        )


def _gaussian(rng: np.random.Generator, *shape: int) -> Complexes:
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def _square_up(system: System, degrees: tuple[int, ...], rng: np.random.Generator) -> Complexes:
    """The weights are complex so that the extra zeros, and their crossings with the variety, are not real."""
    own = system.equations.degrees
    order = np.argsort(own, kind="stable")
    weights = _gaussian(rng, len(degrees), len(own)) * (own[order] <= np.array(degrees)[:, None])
    weights = np.linalg.qr(weights.T)[0].T * (weights != 0)
    return weights @ system.equations.coefficients[order]


def _residuals(system: System, points: np.ndarray) -> Floats:
    return Variety(system.equations).residual(points)


def _gradients(system: System, points: np.ndarray) -> np.ndarray:
    reach = np.maximum(1, np.abs(points).max(axis=1))[:, None]
    return system.equations.jacobian(points) / (reach ** (system.equations.degrees - 1))[..., None]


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
