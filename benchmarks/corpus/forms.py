"""The forms in which a support reaches the package. Each gives it as placed, and a recipe's arguments."""

from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp
from scipy.spatial import KDTree

import semialg as sa
from benchmarks.supports import Support, ripple


@dataclass(frozen=True)
class Input:
    support: Support
    source: object
    options: dict = field(default_factory=dict)


def placed(support, rng, decades=2.0, reach=1.0, axis_decades=0.0):
    """Turned, shifted by up to `reach` radii, in units of up to 10^+-decades, and with an uneven density.

    Half the densities are in none of the fitted families. The axes' units differ by `axis_decades`.
    """
    moved, n = support.moved(rng, density=True), len(support.variables)
    scale = 10 ** rng.uniform(-decades, decades)
    if axis_decades:
        scale = scale * 10 ** rng.permutation(np.linspace(0, axis_decades, n))
    return replace(
        moved, shift=2 * reach * moved.shift, scale=scale, profile=(np.exp, ripple)[rng.integers(2)]
    )


def declared(support, rng):
    """Polynomial pieces with rational coefficients, each uniform in its parameters."""
    n = len(support.variables)
    support = replace(support, shift=rng.uniform(-3, 3, n).round(1), scale=10.0 ** rng.integers(-2, 3))
    parts = []
    for piece in support.pieces:
        parameters = sp.symbols(f"t:{len(piece.ranges)}", real=True)
        own = zip(piece.point(*parameters), support.shift, strict=True)
        point = [_rational(support.scale) * (_rational(c) + _rational(shift)) for c, shift in own]
        domain = {t: tuple(map(_rational, ends)) for t, ends in zip(parameters, piece.ranges, strict=True)}
        parts.append(
            sa.Parametric(point, domain, support.variables)
            if domain
            else sa.Atomic([point], support.variables)
        )
    return Input(support, sa.Mixture(parts))


def _rational(value):
    value = sp.expand(value)
    return value.xreplace({number: sp.Rational(f"{float(number):.8f}") for number in value.atoms(sp.Float)})


def exact(support, rng):
    given = declared(support, rng)
    return replace(given, source=given.source.moments(2 * support.degree))


def floats(support, rng, axis_decades=0.0):
    support = placed(support, rng, axis_decades=axis_decades)
    return Input(support, support.moments())


def rounded(support, rng):
    """As printed with seven to ten significant digits."""
    support, digits = placed(support, rng, reach=0.5), rng.integers(7, 11)
    values = {power: float(f"{float(value):.{digits}g}") for power, value in support.moments().values.items()}
    return Input(support, sa.Moments(values, support.variables))


def noisy(support, rng, noise, extra_degrees=0):
    """The noise is absolute and not stated, so the units stay near 1."""
    support = placed(support, rng, decades=0.1, reach=0.5)
    return Input(support, support.moments(support.degree + extra_degrees, noise, rng))


def cloud(support, rng, count=3000, scatter=0.003, axis_decades=0.0):
    support = placed(support, rng, reach=5, axis_decades=axis_decades)
    unit = replace(support, scale=1.0)
    return Input(support, sa.Atomic(support.scale * unit.cloud(count, rng, scatter), support.variables))


def small_cloud(support, rng):
    """300 to 1,000 points with no scatter, rounded to about five digits."""
    support = placed(support, rng, reach=5)
    points = support.cloud(rng.integers(300, 1001), rng).round(4 - int(np.floor(np.log10(support.scale))))
    return Input(support, sa.Atomic(points, support.variables))


def uniform_cloud(support, rng):
    """300 to 1,000 points with all their digits, and no change of place."""
    return Input(
        support, sa.Atomic(support.cloud(int(300 * (10 / 3) ** rng.random()), rng), support.variables)
    )


def cloud_with_outliers(support, rng):
    support = placed(support, rng, reach=5)
    return Input(support, sa.Atomic(support.cloud(3000, rng, 0.003, 0.01), support.variables, outliers=0.03))


def pixels(support, rng):
    """The whole-number centres of the pixels that a plane set touches, at 100 to 200 across."""
    support = replace(support.moved(rng), shift=rng.uniform(2, 4, 2), scale=rng.uniform(50, 100))
    truth = support.truth()
    axes = [
        np.arange(int(low) - 1, int(high) + 3) for low, high in zip(truth.min(0), truth.max(0), strict=True)
    ]
    centres = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    is_lit = np.isfinite(KDTree(truth).query(centres, distance_upper_bound=0.6)[0])
    return Input(support, sa.Atomic(centres[is_lit], support.variables))


FORMS = {
    "declared": declared,
    "exact": exact,
    "float": floats,
    "float, unequal units": lambda support, rng: floats(support, rng, 3),
    "rounded": rounded,
    "noise 1e-6": lambda support, rng: noisy(support, rng, 1e-6),
    # One degree more, so that the equations are not the last thing that the moments show.
    "noise 1e-4": lambda support, rng: noisy(support, rng, 1e-4, 1),
    "noise 1e-3": lambda support, rng: noisy(support, rng, 1e-3, 1),
    "cloud": cloud,
    "cloud, unequal units": lambda support, rng: cloud(support, rng, axis_decades=3),
    "cloud, 2% scatter": lambda support, rng: cloud(support, rng, 5000, 0.02),
    "cloud, outliers": cloud_with_outliers,
    "small cloud": small_cloud,
    "uniform cloud": uniform_cloud,
    "pixels": pixels,
}


def reordered(given, rng):
    """The columns reversed and the rows shuffled."""
    support = replace(given.support, rotation=given.support.rotation[::-1], shift=given.support.shift[::-1])
    return Input(support, sa.Atomic(rng.permutation(given.source.points[:, ::-1]), support.variables))


def far_away(given, rng):
    """Shifted by a million diameters."""
    support = given.support
    shift = 1e6 * support.diameter * rng.uniform(0.5, 1, len(support.variables))
    moved = replace(support, shift=support.shift + shift / support.scale)
    return Input(moved, sa.Atomic(given.source.points + shift, support.variables))


def one_axis_stretched(given, rng):
    """One axis in a unit that is 1,000 times smaller."""
    support = given.support
    factors = rng.permutation(np.append(1000.0, np.ones(len(support.variables) - 1)))
    stretched = replace(support, scale=support.scale * factors)
    return Input(stretched, sa.Atomic(given.source.points * factors, support.variables))


# Changes to a cloud that should not change its answer.
VARIANTS = {"reordered": reordered, "far away": far_away, "one axis stretched": one_axis_stretched}
