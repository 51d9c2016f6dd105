"""Algorithm 1 (AlgSup) of Karapetyan, Ma, Wodecki and Marecek, on one page.

A recipe runs these same steps as a graph of tasks, in chunks, and can choose the degree, the box and tau.
"""

from semialg.algebra.arrays import Floats
from semialg.algebra.moments import MomentSequence
from semialg.carrier.carrier import Carrier
from semialg.carrier.choice import find_carrier
from semialg.sampling.sampler import draw, prepare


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
