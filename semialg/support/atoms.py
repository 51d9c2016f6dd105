"""Which isolated points of the carrier have mass, and how much."""

from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import rationals
from semialg.algebra.polynomials import Polynomials
from semialg.algebra.sequence import MomentSequence
from semialg.algebra.symbols import Variables
from semialg.carrier.analysis import Carrier, find_carrier
from semialg.sampling.sampler import Sampler, prepare
from semialg.support.region import Refinement, Region


@dataclass(frozen=True, eq=False)
class Weighing:
    """Weights of a finite carrier's points, 0 for those with none, and how well they explain the moments."""

    weights: Floats
    residual: float
    tolerance: float


def weigh(carrier: Carrier, points: Floats) -> Weighing:
    """Fit weights under which the basis is orthonormal; that uses every moment, flat extension or not."""
    from scipy.optimize import nnls

    values = carrier.basis.values(points)
    kappa = (values**2).sum(axis=1)
    unit = values / np.sqrt(kappa)[:, None]
    sizes, vectors = np.linalg.eigh((unit @ unit.T) ** 2)
    root = np.sqrt(np.maximum(sizes, 1e-14))
    # A share is weight times kappa: 1 for an atom that a polynomial isolates, however light it is.
    shares = nnls(root[:, None] * vectors.T, vectors.sum(axis=0) / root)[0]
    tolerance = min(0.1, 1e-7 + 10 * carrier.variety.tolerance + carrier.blur)
    shares[shares < tolerance] = 0
    residual = np.linalg.norm((unit.T * shares) @ unit - np.eye(carrier.rank), 2)
    return Weighing(shares / kappa, float(residual), tolerance)


def beside_continuum(carrier: Carrier, isolated: Floats, continuum: Floats) -> Floats:
    """The weights of isolated points next to curves or surfaces, 0 where the moments do not show one.

    If K(point, .) vanishes on the rest of the carrier, the point alone keeps it out of the kernel.
    """
    here, there = carrier.basis.values(isolated), carrier.basis.values(continuum)
    kappa = (here**2).sum(axis=1)
    cosines = (here / np.sqrt(kappa)[:, None]) @ (there / np.linalg.norm(there, axis=1, keepdims=True)).T
    alone = np.abs(cosines).max(axis=1, initial=0) < min(
        0.1, 1e-6 + 30 * carrier.variety.tolerance + carrier.blur
    )
    return np.where(alone, 1 / kappa, 0.0)


def cut_to(carrier: Carrier, atoms: Floats, weights: Floats) -> Carrier:
    """The carrier with all the equations of these atoms, which may be of higher degree than kappa."""
    frame = carrier.basis.frame
    for degree in range(carrier.degree + 1, 2 * carrier.degree + 2):
        terms = monomials.evaluate(monomials.exponents(frame.n, 2 * degree), frame.to_local(atoms))
        share = weights / weights.sum()
        noise = 1e-14 * (1 + share @ np.abs(terms))
        exact = find_carrier(
            MomentSequence(rationals(share @ terms), 2 * degree, frame, noise, 0 * noise), degree
        )
        if exact.ranks[-1] == exact.ranks[-2]:
            break
    variety = replace(exact.variety, error=max(exact.variety.error, carrier.variety.error))
    return replace(carrier, generators=exact.generators, variety=variety)


def finite_refinement(
    carrier: Carrier, sampler: Sampler, weighing: Weighing, variables: Variables
) -> Refinement:
    """The atoms as a region, if their weights reproduce the moments."""
    if weighing.residual > weighing.tolerance:
        note = (
            f"No refined set: no weights on the carrier's points reproduce the moments (residual "
            f"{weighing.residual:.1g}), so the points may be wrong or incomplete. Try another degree."
        )
        return Refinement(None, (note,))
    massive = weighing.weights > 0
    if not massive.all():
        carrier = cut_to(carrier, sampler.isolated[massive], weighing.weights[massive])
        sampler = prepare(carrier.variety, sampler.box, sampler.seed, sampler.slicer)
    walls = Polynomials.from_dense(np.zeros((0, 1)), 0, carrier.basis.frame)
    equations = carrier.equations(variables)
    return Refinement(Region(equations, (), carrier.variety, walls, 0.0, sampler, weighing.residual))
