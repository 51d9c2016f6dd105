"""Which isolated points of the carrier have mass, and how much."""

from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.polynomials import Polynomials
from semialg.carrier.carrier import Carrier
from semialg.carrier.choice import find_carrier
from semialg.carrier.finite import moments_of_points
from semialg.sampling.sampler import Sampler, prepare
from semialg.support.shapes import Refinement, Region

MAX_WEIGHED = 3000  # points; the weights take a dense square matrix
_LARGEST_CUT = 400  # side of the moment matrix
_MOST_DOUBT = 0.1  # caps a relative tolerance, so that no error lets any weights pass


@dataclass(frozen=True, eq=False)
class Weighing:
    """Weights of a finite carrier's points, 0 for those with none, and how well they explain the moments.

    `weights` is None when the moments do not determine them.
    """

    weights: Floats | None
    residual: float
    tolerance: float


def weigh(carrier: Carrier, points: Floats) -> Weighing:
    """Fit weights under which the basis is orthonormal; that uses every moment, flat extension or not."""
    from scipy.optimize import nnls

    tolerance = min(
        _MOST_DOUBT,
        1e-7 + 10 * carrier.variety.tolerance + 10 * carrier.membership_error + carrier.kappa_error,
    )
    if len(points) > MAX_WEIGHED:
        return Weighing(None, 0.0, tolerance)
    values = carrier.basis.values(points)
    kappa = (values**2).sum(axis=1)
    unit = values / np.sqrt(kappa)[:, None]
    sizes, vectors = np.linalg.eigh((unit @ unit.T) ** 2)
    if sizes[0] < 1e-12 + 1e-4 * tolerance**2:
        return Weighing(None, 0.0, tolerance)
    # A share is weight times kappa: 1 for an atom that a polynomial isolates, however light it is.
    shares = nnls(np.sqrt(sizes)[:, None] * vectors.T, vectors.sum(axis=0) / np.sqrt(sizes))[0]
    shares[shares < tolerance] = 0
    if len(points) == carrier.rank and carrier.measurement.ideal.degrees:
        # Each point adds to the rank, so it has some weight, even if noise hides how much.
        shares = np.maximum(shares, tolerance / 2)
    residual = np.linalg.norm((unit.T * shares) @ unit - np.eye(carrier.rank), 2)
    return Weighing(shares / kappa if shares.any() else None, float(residual), tolerance)


def beside_continuum(carrier: Carrier, isolated: Floats, continuum: Floats) -> Floats:
    """The weights of isolated points next to curves or surfaces, 0 where the moments do not show one.

    If K(point, .) vanishes on the rest of the carrier, the point alone keeps it out of the kernel.
    """
    here, there = carrier.basis.values(isolated), carrier.basis.values(continuum)
    kappa = (here**2).sum(axis=1)
    cosines = (here / np.sqrt(kappa)[:, None]) @ (there / np.linalg.norm(there, axis=1, keepdims=True)).T
    alone = np.abs(cosines).max(axis=1, initial=0) < min(
        _MOST_DOUBT, 1e-6 + 30 * (carrier.variety.tolerance + carrier.membership_error) + carrier.kappa_error
    )
    return np.where(alone, 1 / kappa, 0.0)


def cut_to(carrier: Carrier, sampler: Sampler, weights: Floats) -> tuple[Carrier, Sampler] | None:
    """The carrier of the points with weight alone, whose equations may be of higher degree than kappa.

    None if that degree is too costly.
    """
    frame, share = carrier.basis.frame, weights[weights > 0] / weights.sum()
    atoms = frame.to_local(sampler.isolated[weights > 0])
    for degree in range(carrier.degree + 1, 2 * carrier.degree + 1):
        if monomials.count(frame.n, degree) > _LARGEST_CUT:
            break
        own = find_carrier(moments_of_points(atoms, share, 2 * degree, frame), degree)
        variety = replace(own.variety, error=max(own.variety.error, carrier.variety.error))
        smaller = prepare(variety, sampler.box, sampler.seed, sampler.slicer)
        if smaller.dimension == 0 and len(smaller.isolated) == len(atoms):
            return replace(carrier, generators=own.generators, variety=variety), smaller
    return None


def finite_refinement(
    carrier: Carrier, sampler: Sampler, weighing: Weighing, variables: Variables
) -> Refinement:
    """The atoms as a region, if their weights reproduce the moments."""
    if weighing.residual > weighing.tolerance:
        return Refinement.declined(
            f"no weights on the carrier's points reproduce the moments (residual {weighing.residual:.1g}), "
            "so the points may be wrong or incomplete. Try another degree."
        )
    if weighing.weights is None:
        return Refinement.declined(
            "the moments do not tell which points of the carrier have weight. Raise the degree."
        )
    if not weighing.weights.all():
        if (cut := cut_to(carrier, sampler, weighing.weights)) is None:
            return Refinement.declined(
                "the equations of the atoms alone are too large to find. They are listed in .atoms."
            )
        carrier, sampler = cut
    walls = Polynomials.from_dense(np.zeros((0, 1)), 0, carrier.basis.frame)
    equations = carrier.equations(variables)
    error = carrier.displacement(sampler.isolated)
    return Refinement(Region(equations, (), carrier.variety, walls, 0.0, sampler, weighing.residual, error))
