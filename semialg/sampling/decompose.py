"""A variety as a product: linear equations solved, free directions and disjoint blocks split off."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from semialg.algebra.arrays import Floats, Ints
from semialg.algebra.frame import Frame
from semialg.algebra.polynomials import Polynomials, Variety
from semialg.geometry.flats import near_axes
from semialg.geometry.projection import System, condensed


@dataclass(frozen=True, eq=False)
class Factor:
    """The zeros of `system`, or everything, in coordinates along the orthonormal columns of `axes`."""

    axes: Floats
    system: System | None


@dataclass(frozen=True, eq=False)
class Structure:
    """The variety's local points are `origin` plus one point of each factor."""

    origin: Floats
    factors: tuple[Factor, ...]


def decompose(variety: Variety, split: bool = True) -> Structure | None:
    """The variety as a product; None if its equations contradict. Unless `split`, it has one factor."""
    n, error = variety.n, variety.error
    small = 1e-13 + 3 * error
    origin, axes = np.zeros(n), np.eye(n)
    equations = _local(variety.equations.exponents, variety.equations.coefficients)
    while True:
        equations = _echelon(equations, small)
        degrees = equations.degrees
        if np.abs(equations.coefficients[degrees == 0]).max(initial=0) > variety.tolerance:
            return None
        linear = equations.select(degrees == 1).dense(1) if (degrees == 1).any() else None
        equations = _rescaled(equations.select(degrees > 1), error)
        if linear is None:
            break
        shift = np.linalg.lstsq(linear[:, 1:], -linear[:, 0], rcond=None)[0].astype(float)
        basis = near_axes(np.linalg.svd(linear[:, 1:])[2][len(linear) :].T)
        origin, axes = origin + axes @ shift, axes @ basis
        if not basis.shape[1]:
            reach = max(1.0, np.abs(shift).max()) ** equations.degrees
            missed = np.any(np.abs(equations(shift[None])) > variety.tolerance * reach)
            return None if missed else Structure(origin, ())
        equations = equations.composed(shift, basis)
    if not len(equations):
        return Structure(origin, (Factor(axes, None),))

    if not split:
        return Structure(origin, (Factor(axes, _system(equations, error)),))

    factors = []
    used, free = _used_directions(equations, small)
    if free.shape[1]:
        factors.append(Factor(axes @ free, None))
        equations, axes = equations.composed(np.zeros(len(used)), used), axes @ used
    for variables, block in _blocks(equations, small):
        factors.append(Factor(axes[:, variables], _system(block, error)))
    return Structure(origin, tuple(factors))


def _local(exponents: Ints, coefficients: Floats) -> Polynomials:
    return Polynomials(exponents, coefficients, Frame.identity(exponents.shape[1])).select(slice(None))


def _rescaled(equations: Polynomials, error: float) -> Polynomials:
    """Rows of length one, unless they are noisy: stretching a row would stretch its error too."""
    return equations if error > 1e-12 else equations.normalized()


def _system(equations: Polynomials, error: float) -> System:
    return System.of(_rescaled(condensed(equations, error), error), error)


def _echelon(equations: Polynomials, small: float) -> Polynomials:
    """Combine rows until those of each degree have independent leading forms."""
    rows, orders = equations.coefficients.copy(), equations.exponents.sum(axis=1)
    for degree in range(equations.degree, 0, -1):
        top = orders == degree
        group = np.flatnonzero(rows[:, top].any(axis=1) & ~rows[:, orders > degree].any(axis=1))
        if len(group):
            leading = rows[np.ix_(group, top)]
            mixing, sizes, _ = np.linalg.svd(leading, full_matrices=len(group) > top.sum())
            rank = int((sizes > small).sum())
            if rank < len(group):
                rows[group] = mixing.T @ rows[group]
                rows[np.ix_(group[rank:], top)] = 0
    return _local(equations.exponents, rows)


def _used_directions(equations: Polynomials, small: float) -> tuple[Floats, Floats]:
    """Bases of the directions in which some equation changes, and of those in which none does."""
    slopes = [equations.derivative(a).dense(equations.degree - 1).ravel() for a in range(equations.n)]
    directions, sizes, _ = np.linalg.svd(np.array(slopes), full_matrices=False)
    rank = max(1, int((sizes > small).sum()))
    return near_axes(directions[:, :rank]), near_axes(directions[:, rank:])


def _blocks(equations: Polynomials, small: float) -> list[tuple[Ints, Polynomials]]:
    """The groups of variables that no equation links, each with its equations."""
    exponents, degrees = equations.exponents, equations.degrees
    rows = equations.coefficients.copy()
    for degree in np.unique(degrees):  # undo any mixing of equations from different blocks
        group = rows[degrees == degree]
        leading = group[:, exponents.sum(axis=1) == degree]
        pivots = scipy.linalg.qr(leading, pivoting=True, mode="r")[1][: len(group)]
        unmixing = np.linalg.pinv(leading[:, pivots])
        rows[degrees == degree] = unmixing / np.linalg.norm(unmixing, axis=1, keepdims=True) @ group
    involved = (np.abs(rows) > small) @ (exponents > 0)
    count, labels = connected_components(involved.T @ involved, directed=False)
    groups = labels == np.arange(count)[:, None]
    if len(groups) == 1 or not involved.any(axis=0).all():
        return [(np.arange(equations.n), equations)]
    blocks = []
    for members in groups:
        own = ~exponents[:, ~members].any(axis=1)
        block = _local(exponents[np.ix_(own, members)], rows[np.ix_(involved[:, members].any(axis=1), own)])
        blocks.append((np.flatnonzero(members), block))
    return blocks
