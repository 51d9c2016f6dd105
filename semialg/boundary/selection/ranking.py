"""One score for measures on different carriers, and whether a further fit could beat the best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.boundary.fit.noisy_search import (
    leaves_only_errors,
    likeliest_level,
    penalised_deviance,
)
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.carrier.choice import doubtful, noise_remarks
from semialg.carrier.kernel_fit import evaluate
from semialg.geometry.points import hausdorff
from semialg.noise.moments import NoisyMoments

# In twice the log likelihood. Curves can imitate the low moments of any surface, and points those of any
# curve, as Gauss quadrature does; so each equation that cuts a carrier down has a penalty of its own.
DECISIVE, _PENALTY_PER_CUT = 6.0, 8.0
# The rest are by trial on the gallery, with noise from 1e-5 to 1e-3.
_PENALTY_PER_DEGREE = 4.0  # a higher one can stand in for an uneven density, which is the commoner
_TOO_THIN = 0.05  # the blur of a curve's equations under which a surface would have to be a narrow strip
_CLEARLY = 1.2  # times less noise than an equation of higher degree finds by following it
_UNSEEN = 0.3  # the share of a misfit that may be shape although the kernel shows no less noise
_NOISE_CONDITIONS = 10  # spare conditions with which a kernel shows the noise
_OVERFITTED = 4.0  # how far below the square of the noise they may stay
_AMBIGUITY = 0.5  # about the spacing of atoms that mimic a set, in standard deviations of the measure


@dataclass(frozen=True, eq=False)
class CandidateModel:
    """A carrier, and the local `moments` of the best measure on it, with the misfit to its priors.

    `whitened` allows for the error of its quadrature, which atoms do not have; `coarseness` ranks those.
    """

    carrier: Carrier
    moments: Floats
    unknowns: float
    is_explained: bool
    dimension: int = 0
    whitened: Callable[[Floats], Floats] | None = None
    coarseness: float = 0.0
    prior_misfit: float = 0.0


def _shape_penalty(carrier: Carrier, dimension: int) -> float:
    cuts = max(carrier.variety.n - dimension - 1, 0)
    return _PENALTY_PER_CUT * cuts + _PENALTY_PER_DEGREE * carrier.variety.equations.degree * bool(dimension)


class Ranking:
    """All candidates are measured with one covariance: that of the coarsest quadrature among them."""

    def __init__(self, proposals: Sequence[Carrier], noisy: NoisyMoments | None = None) -> None:
        known = [carrier.measurement for carrier in proposals if carrier.generators]
        self.noisy = noisy or known[0].moments
        self.is_known = all(carrier.measurement.is_level_known for carrier in proposals)
        kernels = (evaluate(self.noisy, own.ideal) for own in known if own.ideal.degrees)
        self._noise_kernel = max(
            (k for k in kernels if k.spare >= _NOISE_CONDITIONS), key=lambda k: k.ideal.top, default=None
        )
        self.candidates: list[CandidateModel] = []

    def misfit(self, candidate: CandidateModel) -> tuple[float, float]:
        size = min(len(other.moments) for other in self.candidates)
        whitened = max(self.candidates, key=lambda other: other.coarseness).whitened
        change = self.noisy.values - np.pad(
            candidate.moments, (0, len(self.noisy.values) - len(candidate.moments))
        )
        left = whitened(change[:size]) if whitened else self.noisy.whitened(change)[: size - 1]
        return float(left @ left), size - 1 - candidate.unknowns

    def level(self, candidate: CandidateModel) -> float:
        return likeliest_level(*self.misfit(candidate), self.is_known)

    def score(self, candidate: CandidateModel) -> float:
        own = penalised_deviance(*self.misfit(candidate), candidate.unknowns, self.is_known)
        return own + _shape_penalty(candidate.carrier, candidate.dimension) + candidate.prior_misfit

    def ranked(self) -> list[CandidateModel]:
        return sorted(filter(self._explains, self.candidates), key=self.score)

    def _explains(self, candidate: CandidateModel) -> bool:
        """An equation of the highest degree has no kernel to be held against, but those before it have."""
        misfit, spare = self.misfit(candidate)
        if not candidate.is_explained or spare < 3:
            return False
        if (shown := self._noise_kernel) is None or not candidate.dimension:
            return True
        return leaves_only_errors(misfit, spare, _OVERFITTED * shown.misfit, shown.spare, False)

    def may_be_won(self, carrier: Carrier, pieces: int = 1) -> bool:
        """Whether a measure in so many pieces on the carrier could leave less than the best, or cost less."""
        if not (ranked := [candidate for candidate in self.ranked() if candidate.dimension]):
            return True
        best, level = ranked[0], self.level(ranked[0])
        own = best.carrier.measurement
        if not carrier.generators:
            return not own.shows_noise or level > 2 or own.blur > _TOO_THIN
        if carrier.dimension > best.dimension and own.is_drawn and own.blur < _TOO_THIN:
            return False
        kernel = evaluate(self.noisy, carrier.measurement.ideal)
        n, more = kernel.ideal.n, len(kernel.tangents) - len(own.ideal.tangents())
        # Each piece has a mass and two ends at least, and the density a slope.
        unknowns = len(kernel.tangents) + n + 3 * pieces - 1
        is_richer = more > 0 and carrier.dimension == best.dimension
        if is_richer and best.dimension > 1:
            # Such a fit is slow, so the kernel has to show that the further coefficients are needed.
            return kernel.spare >= 3 and _CLEARLY * kernel.level_bound(0.95) < level
        # What the kernel leaves, no measure can mend; and the other moments have their noise.
        spare = self.misfit(best)[1] + best.unknowns - unknowns
        level = min(level, kernel.level_bound(0.8) if kernel.spare >= 3 else 1)
        misfit = kernel.misfit + max(spare - kernel.spare, 0) * level**2 * (1 - _UNSEEN * is_richer)
        hope = penalised_deviance(misfit, spare, unknowns, self.is_known) + _shape_penalty(
            carrier, carrier.dimension
        )
        return hope < self.score(best) + (DECISIVE if pieces == 1 else -DECISIVE)

    def winner(self) -> Carrier:
        """With the noise that its measure leaves, and the distance to the sets that are about as likely."""
        best, *others = self.ranked()
        found, level, own = best.carrier, self.level(best), best.carrier.measurement
        if not found.generators:
            return found
        close = [other for other in others if self.score(other) < self.score(best) + DECISIVE]
        if own.drawn_error is not None:
            estimate = replace(own.estimate, modes=level * own.estimate.modes)
            own = replace(own, estimate=estimate, drawn_error=max(level, 1) * own.drawn_error)
        if best.dimension:
            found = fitted_carrier(replace(own, moments=self.noisy.scaled(level)), found.degree, best.moments)
        rivals = [candidate.carrier.measurement for candidate in close]
        is_open = any(rival.ideal.degrees != own.ideal.degrees for rival in rivals)
        doubt = doubtful("other equations explain the moments about as well") if is_open else ""
        gaps = [
            np.inf if own.fitted_support is None or points is None else hausdorff(own.fitted_support, points)
            for points in (rival.fitted_support for rival in rivals)
        ]
        found = replace(
            found, measurement=replace(found.measurement, ambiguity=min(max(gaps, default=0.0), _AMBIGUITY))
        )
        return replace(found, doubt=doubt, remarks=noise_remarks(found, best.carrier.moments.noise_known))
