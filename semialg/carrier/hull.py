"""The affine hull of a measure, from its covariance: its linear equations, before other moments exist."""

from collections.abc import Callable
from dataclasses import dataclass

import flint
import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import floats, rationals
from semialg.algebra.frame import Frame
from semialg.algebra.linear_forms import chi_squared_bound
from semialg.algebra.moments import MomentSequence
from semialg.algebra.polynomials import Polynomials
from semialg.carrier.scatter import CLEAR_GAP, WIDEST_TUBE, enough_points
from semialg.carrier.sharp import are_alike
from semialg.geometry.flats import Subspace

# Errors of size e in n by n entries move an eigenvalue by about 2 e sqrt(n), either way.
_NOISE_MARGIN = 4.0
# Two allowances, chosen and not derived: the roundings by which computed points may be off, and the share of
# the variance across the hull that may be shape rather than scatter.
_ROUNDINGS, _SHAPE_SHARE = 20, 0.02


@dataclass(frozen=True, eq=False)
class Profile:
    """Moments that tell scatter across a subspace from a bend, over `size` points.

    `gram` is E[p q] for polynomials of the position in the subspace, and `products` is E[w p] for each normal
    coordinate w, scaled to mean square 1. If it `may_be_slab`, the width may be the support's own.
    """

    gram: Floats
    products: Floats
    size: float
    may_be_slab: bool = True

    @property
    def is_scatter(self) -> bool:
        """Whether the position explains no normal coordinate beyond chance, by a chi-squared test."""
        sizes, vectors = np.linalg.eigh(self.gram)
        clear = sizes > 1e-12 * sizes[-1]
        shares = ((self.products @ vectors[:, clear]) ** 2 / sizes[clear]).sum(axis=1)
        return bool(shares.max() <= _SHAPE_SHARE + chi_squared_bound(clear.sum()) / self.size)


@dataclass(frozen=True, eq=False)
class Covariance:
    """The moments of degree 2 as a `mean` and root.T @ root, which resolves widths down to rounding.

    Its variances are off by `noise`, and the mass is off its place by the `rounding` of a coordinate. Those
    of a sample of this `size` may hold scatter: `profile` takes rows that give coordinates along and across
    a subspace through the mean.
    """

    mean: Floats
    root: Floats
    rounding: float
    noise: float = 0.0
    size: float = np.inf
    profile: Callable[[Floats, Floats], Profile | None] = lambda along, across: None

    @classmethod
    def of(cls, moments: MomentSequence, quartic: Callable[[], MomentSequence | None]) -> "Covariance":
        """From moments up to degree 2. Those up to degree 4 are asked for only if there may be scatter."""
        n, scale = moments.n, np.array(moments.frame.scale)
        first, second = moments.values[1 : n + 1], moments.values[monomials.product_table(n, 1, 1)[1:, 1:]]
        exact = (second - np.outer(first, first)) * np.outer(rationals(scale), rationals(scale))
        # Turned exactly to its principal axes, the matrix keeps its small eigenvalues when it is rounded.
        axes = np.linalg.eigh(floats(exact))[1]
        turn = flint.fmpq_mat(rationals(axes).tolist())
        turned = floats(np.array((turn.transpose() * flint.fmpq_mat(exact.tolist()) * turn).tolist()))
        stated = moments.noise[: monomials.count(n, 2)].max() * scale.max() ** 2 * np.sqrt(n)
        noise = float(max(stated, -turned.diagonal().min()))
        lengths = np.sqrt(np.abs(turned.diagonal()) + noise) + 1e-150
        sizes, vectors = np.linalg.eigh(turned / lengths / lengths[:, None])
        root = np.sqrt(np.abs(sizes))[:, None] * vectors.T * lengths @ axes.T
        mean = moments.frame.to_user(floats(first))
        rounding = float(np.finfo(float).eps * (np.abs(mean).max() + 2 * lengths.max()))
        if (sample := moments.sample) is None:
            return cls(mean, root, rounding, noise)
        return cls(mean, root, rounding, noise, sample.size, lambda *rows: _profile(quartic(), *rows))

    @property
    def floor(self) -> float:
        """The largest standard deviation that the errors alone can cause."""
        return float(np.sqrt(_NOISE_MARGIN * self.noise) + _ROUNDINGS * self.rounding)


def _profile(moments: MomentSequence | None, along: Floats, across: Floats) -> Profile | None:
    """Against the quadrics of the position, which is as far as moments of degree 4 go."""
    if moments is None or moments.sample is None:
        return None
    m, n, matrix = len(along), moments.n, moments.matrix(2)
    rows = np.vstack([along, across]) * moments.frame.scale
    forms = np.column_stack([-rows @ matrix[0, 1 : n + 1], rows])
    quadrics = Polynomials.from_dense(np.eye(monomials.count(m, 2)), 2, Frame.identity(m))
    tests = quadrics.composed(forms[:m, 0], forms[:m, 1:]).dense(2)
    products = matrix @ tests.T
    return Profile(tests @ products, forms[m:] @ products[: n + 1], moments.sample.size)


@dataclass(frozen=True, eq=False)
class Hull:
    """A `subspace`, with the standard error `tilt` of its slopes. `reach` is the size of the coordinates.

    The mass lies off it with the standard deviation `scatter` along each normal, and the support by at most
    `error`.
    """

    subspace: Subspace
    reach: float
    tilt: float
    scatter: float
    error: float

    @property
    def dimension(self) -> int:
        return len(self.subspace.free)


def affine_hull(covariance: Covariance) -> Hull | None:
    """The least subspace from which only errors and scatter part the mass, by its principal axes.

    None if that is all of space or a point, or if a sample is too small to tell.
    """
    n, floor = len(covariance.mean), covariance.floor
    if not enough_points(covariance.size, n + 1):
        return None
    _, sizes, axes = np.linalg.svd(covariance.root)
    deviations, is_apart = np.pad(sizes, (0, n - len(sizes))), False
    for m in range(1, min(n - 1, (deviations > floor).sum()) + 1):
        # Past a clear gap a slight bend may take up further directions, with no gap of their own.
        is_apart |= deviations[m] <= min(WIDEST_TUBE * deviations[0], deviations[m - 1] / CLEAR_GAP)
        if not is_apart:
            continue
        if not len(widths := deviations[m:][deviations[m:] > floor]):
            return _hull(covariance, deviations, axes[:m], False)
        if is_apart := are_alike(widths):
            rows = axes[: m + len(widths)] / deviations[: m + len(widths), None]
            if (profile := covariance.profile(rows[:m], rows[m:])) and profile.is_scatter:
                return _hull(covariance, deviations, axes[:m], profile.may_be_slab)
    return None


def _hull(covariance: Covariance, deviations: Floats, axes: Floats, may_be_slab: bool) -> Hull:
    (m, n), noise, size = axes.shape, covariance.noise, covariance.size
    scatter, narrowest = np.sqrt(np.maximum(deviations[m] ** 2 - _NOISE_MARGIN * noise, 0)), deviations[m - 1]
    rounded = noise / narrowest**2 + covariance.rounding / narrowest
    # A slab reaches the root of 3 times its deviation. The rest is three standard errors of the fit.
    error = scatter * (2 * may_be_slab + 3 * np.sqrt((m + 1) * (n - m) / size)) + 3 * rounded * deviations[0]
    reach = np.linalg.norm(covariance.mean) + 3 * np.linalg.norm(deviations)
    tilt = rounded + scatter / np.sqrt(size) / narrowest
    return Hull(Subspace.through(covariance.mean, axes.T), *map(float, (reach, tilt, scatter, error)))
