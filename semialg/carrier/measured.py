"""What is known of a carrier that was fitted to moments with errors, and how far off it may be."""

from dataclasses import dataclass

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Estimate, Ideal
from semialg.algebra.polynomials import Variety
from semialg.geometry.projection import project
from semialg.noise.moments import NoisyMoments

# Draws of the equations, and the points at which each is tried; these bound the work.
_REPLICAS = 12
_PROBES = 400


@dataclass(frozen=True, eq=False)
class Measurement:
    """The errors of the moments as finally estimated, and what they leave open of the equations.

    All lengths are local. `ideal` is the one that is written, and `estimate` the fit before rounding.
    `offset` is the mean distance of the mass from the carrier that no error explains, and `unresolved` any
    further distance by which the set may be off. The moments `shows_noise` if they have negative eigenvalues
    of its size. `blur` is that of the weakest equation (see `hypotheses`). If the moments are those of the
    `feet` of a cloud's points on the carrier, the set has to hold them.
    """

    moments: NoisyMoments
    ideal: Ideal
    estimate: Estimate
    offset: float = 0.0
    shows_noise: bool = False
    unresolved: float = 0.0
    blur: float = 0.0
    feet: Floats | None = None

    @property
    def width(self) -> float:
        """The root mean square distance of the mass from the carrier."""
        return float(np.sqrt(self.moments.scatter.max() + self.offset**2))

    @classmethod
    def of_exact_equations(cls, moments: NoisyMoments) -> "Measurement":
        nothing = Ideal.empty(moments.n)
        return cls(moments, nothing, Estimate(nothing, np.zeros((0, 0))))

    def displacement(self, points: Floats) -> float:
        """How far the true carrier may be from these points of the written one, in the user's units.

        The equations are drawn from their error distribution, which also covers what happens at a crossing.
        """
        estimate, frame = self.estimate, self.moments.local
        points, farthest = points[:: 1 + len(points) // _PROBES], [0.0]
        if len(estimate.modes) and len(points):
            farthest = []
            for draw in np.random.default_rng(0).normal(size=(_REPLICAS, len(estimate.modes))):
                step = draw @ estimate.modes
                # Syzygies hold to first order only.
                loss = float(step @ step) if estimate.ideal.syzygies else 0.0
                moved = project(
                    Variety(estimate.ideal.moved(step).polynomials(frame), min(loss, 1e-3)), points
                )
                farthest.append(np.linalg.norm(np.nan_to_num(moved - points), axis=1).max())
        # A slab reaches the root of 3 times as far as its mean distance, and a wavy misfit about as far.
        return float(np.quantile(farthest, 0.75) + max(2 * self.offset, self.unresolved) * frame.scale[0])
