"""A test, with no quadrature, that a measure fills a homogeneous carrier such as a sphere or SO(3).

If affine vector fields V span every tangent space, then a measure with no boundary satisfies
    integral of (h V(p) + u p) = 0 for all polynomials p,
where u / h is the logarithmic derivative of its density along V. A boundary would add a term that no
such h and u of low degree cancel, unless h vanishes on it.
"""

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import floats
from semialg.algebra.moments import MomentSequence
from semialg.algebra.polynomials import Polynomials
from semialg.boundary.inequalities.describe import Description, box_around
from semialg.boundary.local_variety import LocalVariety, powers_at
from semialg.carrier.carrier import Carrier

# These bound the work.
_MAX_TESTS = 500
_MAX_DEGREE = 6
_MAX_VARIABLES = 16
_ENOUGH_POINTS = 500  # of a carrier, to call it homogeneous
_MODERATE_KAPPA = 30  # times the rank; by trial on the gallery
_MAX_RESIDUAL = 1e-5  # by trial on spheres and SO(3), against caps
_LEAST_WEIGHT = 0.02  # of h, whose mean is 1: a boundary could hide where it is less
_SPANNING = 0.05  # the fields' least span of a tangent space over their most; less is near a singular point


def whole_carrier(carrier: Carrier, dimension: int, scattered: Floats) -> tuple[Description, float] | None:
    """All of it, and the residual. kappa has to be moderate everywhere, or a component may be empty."""
    frame = carrier.moments.frame
    if len(scattered) < _ENOUGH_POINTS:
        return None
    if carrier.basis.kappa(frame.to_user(scattered)).max() > _MODERATE_KAPPA * carrier.rank:
        return None
    local_variety = LocalVariety.of(carrier.variety, carrier.moments)
    if (residual := whole_residual(carrier.moments, local_variety, scattered, dimension)) is None:
        return None
    box = box_around(scattered, 0.05 * np.ptp(scattered, axis=0).max(), frame)
    return Description((), Polynomials.from_dense(np.zeros((0, 1)), 0, frame), 0.0, box), residual


def _fields(local_variety: LocalVariety, points: Floats, dimension: int) -> Floats | None:
    """Tangent fields as matrices (field, axis, 1 or coordinate), if they span the carrier everywhere."""
    affine, size = powers_at(points, 1), local_variety.n * (local_variety.n + 1)
    some = slice(3 * size)
    rows = (local_variety.linearized(points[some])[1][..., None] * affine[some, None, None]).reshape(-1, size)
    _, lengths, turn = np.linalg.svd(rows, full_matrices=False)
    fields = turn[lengths < local_variety.blur * lengths[0]].reshape(-1, local_variety.n, local_variety.n + 1)
    if len(rows) < size or len(fields) < dimension:
        return None
    spans = np.linalg.svd(np.einsum("fij,pj->pfi", fields, affine), compute_uv=False)[:, dimension - 1]
    return fields if spans.min() > _SPANNING * spans.max() else None


def _derivation(field: Floats, degree: int) -> Floats:
    """Column j holds the coefficients of the field applied to monomial j."""
    n = len(field)
    powers, raises = monomials.exponents(n, degree), monomials.exponents(n, 1)
    matrix = np.zeros((len(powers), len(powers)))
    for axis in range(n):
        columns = np.flatnonzero(powers[:, axis])
        rows = monomials.position(powers[columns, None] - raises[axis + 1] + raises)
        np.add.at(matrix, (rows, columns[:, None]), powers[columns, axis, None] * field[axis])
    return matrix


def _misfit(
    values: Floats, fields: Floats, degrees: tuple[int, int, int], blur: float
) -> tuple[float, Floats]:
    """The least residual for h, u and p of these degrees, and the h of mean 1 that leaves it."""
    n, (weight, rate, test) = fields.shape[1], degrees
    weighted, rated = (values[monomials.product_table(n, j, test)] for j in (weight, rate))
    _, lengths, turn = np.linalg.svd(rated, full_matrices=False)
    absorbed = turn[lengths > blur * lengths[0]]
    terms = [weighted @ _derivation(field, test) for field in fields]
    left = np.hstack([term - term @ absorbed.T @ absorbed for term in terms])
    means = values[1 : len(weighted)]
    rest = np.linalg.lstsq((left[1:] - np.outer(means, left[0])).T, -left[0], rcond=blur)[0]
    h = np.append(1 - rest @ means, rest)
    return float(np.abs(h @ left).max()), h


def whole_residual(
    moments: MomentSequence, local_variety: LocalVariety, points: Floats, dimension: int
) -> float | None:
    """The residual of the simplest identity that holds, if one does. `points` sample the whole carrier."""
    fields = (
        _fields(local_variety, points, dimension)
        if len(local_variety.powers) > 1 and local_variety.n <= _MAX_VARIABLES
        else None
    )
    if fields is None:
        return None
    values = floats(moments.values)
    for rate in range(moments.degree // 2):
        test = min(moments.degree - rate, _MAX_DEGREE)
        while monomials.count(local_variety.n, test) > _MAX_TESTS:
            test -= 1
        for weight in sorted({0, rate}) if test >= rate + 2 else ():
            residual, h = _misfit(values, fields, (weight, rate, test), local_variety.blur)
            if residual < _MAX_RESIDUAL and (powers_at(points, weight) @ h).min() > _LEAST_WEIGHT:
                return residual
    return None
