"""From moments to a set, on one page: Algorithm 1 of Karapetyan, Ma, Wodecki and Marecek, and our estimator.

A recipe runs these same steps as a graph of tasks, and can choose the units, the degree, the box and tau. Its
`.best` is the estimator's set where there is one, and else that of Algorithm 1 on the estimator's carrier.
"""

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.moments import MomentSequence
from semialg.carrier.carrier import Carrier
from semialg.carrier.choice import find_carrier
from semialg.sampling.sampler import draw, prepare
from semialg.selection.candidates import Candidate, attempt
from semialg.selection.proposals import propose
from semialg.selection.winner import refinement, surveyed, winner
from semialg.support.shapes import Refinement


def recover_support(
    moments: MomentSequence, degree: int, samples: int, tau: float, box: Floats, seed: int = 0
) -> tuple[Carrier, Floats]:
    """The carrier Z of the moments up to twice the degree, and points of {x in Z : kappa(x) <= tau}."""
    # 1. The polynomials in the kernel of the moment matrix vanish on the support. Z is their zero set.
    carrier = find_carrier(moments, degree)
    # 2. Candidates are drawn from Z, uniformly in its own volume, so their number follows its dimension.
    candidates = draw(prepare(carrier.variety, box), samples, seed).points
    # 3. The Christoffel-Darboux kernel relative to Z: the sum of the squares of an orthonormal basis there.
    kappa = carrier.basis.kappa(candidates)
    # 4. As the degree rises, kappa grows polynomially on the support and exponentially off it.
    return carrier, candidates[kappa <= tau]


def estimate_support(
    moments: MomentSequence, degree: int, variables: Variables
) -> tuple[Carrier, Refinement]:
    """The carrier and the set of the model measure that has the greatest marginal likelihood."""
    # 1. With errors the moment matrix has no one kernel. Each ideal that its spectrum leaves open is
    #    proposed, and so is a parametric curve if the mass is thin. Flat matrices propose atoms.
    proposals = propose(moments, cloud=None, degree=degree, rank=None, dimension=None)
    # 2. On each, a whole measure is fitted to the moments: equations, boundary and density. The fit is
    #    generalised least squares, and a search adds or removes one piece, wall or term at a time.
    #    The fits of a wave are independent. A later one is skipped if an earlier has left no doubt.
    candidates: list[Candidate | None] = []
    for wave, attempts in enumerate(proposals.waves):
        slots = range(len(attempts))
        candidates += [attempt(proposals, wave, slot, variables, "builtin", *candidates) for slot in slots]
    # 3. All have one score, in which every unknown pays for itself. The least wins, and gives the carrier.
    best = winner(proposals, *candidates)
    # 4. Its boundary is written as inequalities. The error is from its covariance and its close rivals.
    #    If that is too large, or the model leaves the moments unexplained, there is a note and no region.
    return best.carrier, refinement(best, surveyed(best, "builtin"), variables)
