"""Which carrier the moments have, by the kind of error that they carry.

Rounding leaves the kernel of the moment matrix in plain sight. Scatter, noise and a solver's bias do not,
and the equations are then fitted and compared.
"""

from dataclasses import replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.ideals import Ideal
from semialg.algebra.moments import MomentSequence
from semialg.carrier.analysis import Analysis, doubtful, no_equation
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.carrier.clouds import cloud_carrier
from semialg.carrier.hypotheses import Hypothesis, hypotheses, thin_ideal
from semialg.carrier.kernel_fit import fit_kernel
from semialg.carrier.measured import Measurement
from semialg.carrier.rank import Reading, noise_patterns
from semialg.errors import SemialgError
from semialg.noise.frames import are_precise
from semialg.noise.moments import NoisyMoments

# Unstated noise may hide an equation in a positive direction of this normalised size, or with this blur.
# Solids stay above both; by trial on the gallery's.
_SUSPECT_SIZE, _SUSPECT_BLUR = 0.1, 0.05
_FITTED_MOMENTS = 300, 1_000  # how many a fit of equations uses by choice, and at most
_DECISIVE = 10.0  # in twice the log likelihood, by which relative noise must beat absolute noise


def find_carrier(moments: MomentSequence, degree: int, rank: float | None = None) -> Carrier:
    """The likeliest carrier by the moment matrix alone. `rank` overrides the rule (see `rank.with_rank`)."""
    return propose_carriers(Analysis(moments, degree), rank)[0]


def propose_carriers(analysis: Analysis, rank: float | None = None) -> list[Carrier]:
    """The carriers that the moment matrix cannot tell apart, the likeliest first."""
    if rank is not None:
        return [analysis.exact(analysis.overridden(rank), is_stated=True)]
    if sample := analysis.source.sample:
        return [cloud_carrier(analysis, sample)]
    return _of_moments(analysis)


def _of_moments(analysis: Analysis) -> list[Carrier]:
    reading, stated = analysis.reading, analysis.stated
    is_known = stated.noise_known and not analysis.exceeds_stated_noise
    least = min(block.kept.sizes.min(initial=1) for block in reading.all_blocks)
    if analysis.is_precise and (stated.noise_known or least > _SUSPECT_SIZE):
        return [analysis.exact(reading)]
    thin = thin_ideal(NoisyMoments(stated, analysis.local), analysis.degree)
    if analysis.is_precise and len(thin.degrees) <= len(reading.generator_degrees) > 0:
        return [analysis.exact(reading)]
    if not (degree := _fitted_degree(analysis, thin)):
        return [analysis.exact(_cut_to(analysis, thin))]
    noisy, found = _likeliest_pattern(analysis, thin, degree, is_known)
    if analysis.is_precise:
        found = [held for held in found if held.blur < _SUSPECT_BLUR]
    # A sharp equation rules out a solid, and any carrier that lacks it.
    is_open = not any(held.is_sharp for held in found)
    carriers = [_of_hypothesis(analysis, noisy, held, is_known) for held in found]
    if is_open:
        solid = analysis.exact(reading) if analysis.is_precise else _noisy_solid(analysis, carriers)
        # Solids are the slowest to fit, so they wait for the first equation that leaves only noise.
        place = next((i for i, held in enumerate(found) if not held.is_plausible), len(found))
        carriers.insert(place, solid)
    return carriers


def _fitted_degree(analysis: Analysis, thin: Ideal) -> int:
    """Up to which equations are fitted; 0 if the moments are too many for that."""
    sizes = [monomials.count(analysis.n, 2 * k) for k in range(analysis.degree + 1)]
    degree = max(thin.top, int(np.searchsorted(sizes, _FITTED_MOMENTS[0], "right")) - 1)
    return degree if sizes[degree] <= _FITTED_MOMENTS[1] and thin.is_affordable(thin.top + 1) else 0


def _cut_to(analysis: Analysis, thin: Ideal) -> Reading:
    """For more variables than a fit can take: the reading that has the rank of the thin ideal."""
    if len(thin.degrees) > len(analysis.reading.generator_degrees):
        try:
            return analysis.overridden(thin.hilbert(analysis.degree))
        except SemialgError:
            pass
    return analysis.reading


def _likeliest_pattern(
    analysis: Analysis, thin: Ideal, degree: int, is_known: bool
) -> tuple[NoisyMoments, list[Hypothesis]]:
    """The hypotheses under the pattern of noise that the restricted likelihood prefers."""

    def up_to(noisy: NoisyMoments) -> NoisyMoments:
        return noisy.truncated(2 * degree)

    stated = analysis.stated
    if is_known:
        noisy = NoisyMoments(stated, analysis.local)
        return noisy, hypotheses(up_to(noisy), thin, True)
    # The level is a factor on the pattern, whose scale must leave the arithmetic's own rounding far below.
    absolute, relative = (
        NoisyMoments(replace(stated, noise=1e-6 * pattern), analysis.local, False)
        for pattern in noise_patterns(stated)
    )
    found = hypotheses(up_to(absolute), thin, False)
    if stated.frame.scale[0] == 1:
        return absolute, found
    if found:
        own = found[0].fit
        other = fit_kernel(up_to(relative), own.ideal)
        if len(own.residual) * np.log(own.misfit / other.misfit) + own.volume - other.volume < _DECISIVE:
            return absolute, found
    others = hypotheses(up_to(relative), thin, False)
    return (relative, others) if others else (absolute, found)


def _of_hypothesis(analysis: Analysis, pattern: NoisyMoments, held: Hypothesis, is_known: bool) -> Carrier:
    # With few conditions to spare the level can be far too low by chance.
    level = held.level if is_known else min(held.fit.level_bound(0.8), 4 * held.level)
    noisy, estimate = pattern.scaled(level), held.fit.estimate(level)
    offset = 0.0 if held.is_indefinite or is_known else held.tube
    measurement = Measurement(
        noisy, estimate.ideal, estimate, offset, is_known or held.is_indefinite, blur=held.blur
    )
    found = fitted_carrier(measurement, analysis.degree, held.fit.cleaned)
    doubt = (
        "" if held.is_sharp else doubtful(f"noise could hide {held.blur**0.5:.0%} of the set's shape in them")
    )
    return replace(found, doubt=doubt, remarks=noise_remarks(found, analysis.source.noise_known))


def least_noise(analysis: Analysis, carriers: list[Carrier]) -> NoisyMoments:
    """The moments with the least noise that any of the equations show; or else with that of the spectrum."""
    shown = [own.measurement.moments for own in carriers if own.measurement.shows_noise]
    return min(shown, key=lambda noisy: noisy.given.noise.max(), default=analysis.noisy)


def _noisy_solid(analysis: Analysis, others: list[Carrier]) -> Carrier:
    found = fitted_carrier(Measurement.of_exact_equations(least_noise(analysis, others)), analysis.degree)
    if found.kappa_error > 0.5:
        return replace(found, doubt=doubtful("none was found, but the noise could hide one"))
    return replace(found, remarks=(no_equation(found),))


def noise_remarks(carrier: Carrier, was_stated: bool) -> tuple[str, ...]:
    """The note on noise that was estimated, if any was."""
    if carrier.measurement.moments.is_scale_known or are_precise(carrier.measurement.moments.given):
        return ()
    stated = "more than was stated" if was_stated else "which was not stated"
    return (f"The moments show noise of about {carrier.noise:.1g}, {stated}; the equations allow for it.",)
