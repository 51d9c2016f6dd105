"""The ideals that moments with independent noise allow, lowest degree first, and how firmly."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Ideal
from semialg.algebra.linear_forms import FALSE_ALARM, chi_squared_bound, gradient_gram, gram, whitening
from semialg.carrier.kernel_fit import KernelFit, fit_kernel, starts
from semialg.noise.moments import NoisyMoments

# An equation's blur is the mean squared distance that noise can hide, over the least that a polynomial of
# the degree before has. It is 0.03 to 0.3 for the best polynomial on a solid, when its misfit is taken for
# noise. These bounds, and the one on signs, were found by trial on the gallery with noise up to 1e-3.
SHARP, CLEAR = 2e-3, 2e-2
PLAUSIBLE, _HOPELESS = 0.25, 0.8
_THIN = 1e-4
# Noise of level 1 gives the kernel a negative eigenvalue near -2; a misfit that is shape gives none.
_INDEFINITE, _FAINT = 0.6, 0.05
# The size of a kernel from which noise all but never leaves it faintly negative, or positive.
_SURELY_INDEFINITE, _SURELY_NEGATIVE = 6, 4
_MOST_RISE = 30  # of the level of noise with a further equation, where too few conditions test it


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A fitted ideal, the level of noise that it takes, and the blur of its weakest equation.

    `tube` is the mean distance of the mass from the variety, if the moments are taken at their word.
    """

    fit: KernelFit
    level: float
    blur: float
    negativity: float
    tube: float

    @property
    def is_indefinite(self) -> bool:
        return self.negativity > _INDEFINITE

    @property
    def is_sharp(self) -> bool:
        return self.blur < SHARP

    @property
    def is_plausible(self) -> bool:
        """Whether the spectrum alone speaks for it."""
        return self.blur < PLAUSIBLE and (self.is_indefinite or self.blur < CLEAR)


def hypotheses(noisy: NoisyMoments, thin: Ideal, is_known: bool) -> list[Hypothesis]:
    """The ideals that the kernel cannot tell apart, the likeliest first; the empty one is left out.

    Unless the noise `is_known`, only its pattern over the moments is. `thin` is from `thin_ideal`.
    """
    degree = noisy.degree // 2
    if thin.degrees:
        first = _judged(noisy, fit_kernel(noisy, thin), is_known)
        if not is_known or first.fit.misfit <= chi_squared_bound(max(first.fit.spare, 1)):
            return _extended(noisy, replace(first, blur=0.0), degree, is_known)
    found: list[Hypothesis] = []
    for single in _hypersurfaces(noisy, degree, is_known):
        # In the plane a further equation leaves only points, which need a sign that the misfit is noise.
        is_final = noisy.n == 2 and not (is_known or single.is_indefinite or single.is_sharp)
        found += [single] if is_final else _extended(noisy, single, degree, is_known)
    return found


def thin_ideal(noisy: NoisyMoments, degree: int) -> Ideal:
    """The equations under a wide gap in the distances, whatever error leaves them short of zero."""
    ideal, previous = Ideal.empty(noisy.n), 1.0
    for k in range(1, degree + 1):
        if ideal.is_finite(k):
            break
        squares, rows = noisy.spectrum(ideal, k)
        room = min(ideal.hilbert(k) - ideal.hilbert(k - 1), len(squares) - 1)
        gaps = np.minimum(previous, squares[1 : room + 1]) / squares[:room]
        count = max((c for c in range(1, room + 1) if gaps[c - 1] > 1 / _THIN), default=0)
        if count:
            ideal = ideal.joined(rows[:count], k)
            ideal = ideal.with_syzygies() or ideal
        previous = squares[count]
    return ideal


def _judged(noisy: NoisyMoments, fit: KernelFit, is_known: bool) -> Hypothesis:
    ideal, n = fit.ideal, noisy.n
    level = 1.0 if is_known else fit.level
    top, span = ideal.top, ideal.span(noisy.degree // 2)
    noise = noisy.scaled(level)
    least = _least_eigenvalue(span, gram(noisy.values, n, noisy.degree // 2), noise.floor(noisy.degree // 2))
    lower = ideal.below(top)
    previous = noise.spectrum(lower, top - 1, fit.cleaned)[0][0] if top > 1 else 1.0
    rows, slopes = ideal.rows[len(lower.rows) :], gradient_gram(fit.cleaned, n, top)
    if len(known := lower.span(top)):
        rows = rows - np.linalg.lstsq(known @ slopes @ known.T, known @ slopes @ rows.T)[0].T @ known
    steepness = _least_eigenvalue(rows, slopes, noise.floor(top))
    squares = np.diag(rows @ gram(noisy.values, n, top) @ rows.T) / np.abs(np.diag(rows @ slopes @ rows.T))
    # A single eigenvalue is positive by chance half of the time.
    tube = max(squares.max(), 0) ** 0.5 if len(span) > 1 else 0.0
    blur = 1 / max(steepness * previous, 1e-300)
    return Hypothesis(fit, level, float(blur), -least, float(tube))


def is_minimal(ideal: Ideal) -> bool:
    """Whether no generator has become a multiple of the others."""
    return all(ideal.rank(k) == ideal.below(k).rank(k) + ideal.degrees.count(k) for k in set(ideal.degrees))


def _least_eigenvalue(rows: Floats, form: Floats, floor: Floats) -> float:
    """Of the form against the floor, in the span of the rows."""
    unit = whitening(rows @ floor @ rows.T) @ rows
    return float(np.linalg.eigvalsh(unit @ form @ unit.T)[0])


def _fits(noisy: NoisyMoments, lower: Ideal, values: Floats, degree: int, count: int) -> Iterator[KernelFit]:
    """The best fit with so many more equations and their syzygies, if they show any; then without."""
    begun = [lower.joined(rows[:count], degree) for rows in starts(noisy, lower, values, degree)]
    best = []
    for ideals in ([ideal.with_syzygies() for ideal in begun], [ideal.restored() for ideal in begun]):
        sound = (ideal for ideal in ideals if ideal and ideal.hilbert(noisy.degree) and is_minimal(ideal))
        if fits := [fit_kernel(noisy, ideal) for ideal in sound]:
            best.append(min(fits, key=lambda fit: fit.level))
    # A syzygy that was forced costs misfit.
    yield from best[1:] if len(best) > 1 and best[0].level > 2 * best[1].level_bound(0.95) else best


def _hypersurfaces(noisy: NoisyMoments, degree: int, is_known: bool) -> list[Hypothesis]:
    """The single equation of each degree, unless a higher one shows less noise than it needs."""
    empty = Ideal.empty(noisy.n)
    singles: list[Hypothesis] = []
    # Past a sharp equation that leaves only noise, all that a higher degree finds is its multiples.
    while len(singles) < degree and not (singles and singles[-1].is_sharp and singles[-1].is_indefinite):
        singles.append(_judged(noisy, next(_fits(noisy, empty, noisy.values, len(singles) + 1, 1)), is_known))
        if singles[1:] and singles[-2].is_sharp and _is_within_chance(singles[-2].fit, singles[-1].fit, 0.1):
            break
    # A higher degree has multiples to choose from, and so fits the noise better than its freedom says.
    ceiling = 1.0 if is_known else 1.5 * min(single.fit.level_bound(1 - FALSE_ALARM) for single in singles)
    kept: list[Hypothesis] = []
    for single in singles:
        fit = single.fit
        size = fit.ideal.rank(noisy.degree // 2)
        is_shape = not single.is_indefinite and size >= (
            _SURELY_INDEFINITE if single.negativity > _FAINT else _SURELY_NEGATIVE
        )
        if fit.level_bound(FALSE_ALARM) > ceiling or (is_shape and not is_known):
            continue
        # Once the noise is accounted for, a higher degree is the same equation with an idle factor.
        if not any(other.is_sharp and _is_within_chance(other.fit, fit, 0.01) for other in kept):
            kept.append(single)
    return sorted(kept, key=lambda single: not (is_known or single.is_indefinite or single.fit.spare < 3))


def _is_within_chance(simpler: KernelFit, richer: KernelFit, chance: float) -> bool:
    """Fisher's test that the simpler fit's further misfit is the same noise as the richer one's."""
    extra = max(simpler.spare - richer.spare, 1)
    bound = scipy.special.fdtri(extra, max(richer.spare, 1), 1 - chance)
    return bool((simpler.misfit - richer.misfit) / extra <= bound * richer.level**2)


def _extended(noisy: NoisyMoments, first: Hypothesis, degree: int, is_known: bool) -> list[Hypothesis]:
    """The hypothesis and those with further equations, from the last that is sharp."""
    chain = [first]
    for k in range(first.fit.ideal.top, degree + 1):
        base = chain[-1]
        lower = base.fit.ideal.below(k)
        if lower.is_finite(k):
            break
        # Noise blurs any set at some degree, so an equation of a new degree has to be plainer.
        limit = _HOPELESS if k == base.fit.ideal.top else PLAUSIBLE
        # In the plane it leaves only points, and where those are not plain, a flat matrix has to show them.
        limit = CLEAR if noisy.n == 2 else limit
        if _blur_at(noisy.scaled(base.level), lower, k, base.fit.cleaned) > limit:
            break
        values = base.fit.cleaned if lower.degrees == base.fit.ideal.degrees else noisy.values
        held = len(base.fit.ideal.rows) - len(lower.rows)
        for count in range(held + 1, lower.hilbert(k) - lower.hilbert(k - 1) + 1):
            passing = (
                fit for fit in _fits(noisy, lower, values, k, count) if _passes(fit, chain[-1].fit, is_known)
            )
            if (fit := next(passing, None)) is None:
                break
            more = _judged(noisy, fit, is_known)
            if more.blur > limit:
                break
            chain.append(more)
    last_sharp = max((index for index, held in enumerate(chain) if held.is_sharp), default=0)
    # Those that the spectrum speaks for come first, the most equations foremost: curves are quick to fit.
    return sorted(chain[last_sharp:], key=lambda held: -len(held.fit.ideal.degrees) * (held.blur < PLAUSIBLE))


def _blur_at(noise: NoisyMoments, lower: Ideal, degree: int, values: Floats) -> float:
    """About that of a further equation of this degree, with no fit."""
    if degree < 2:
        return 0.0
    squares, rows = noise.spectrum(lower, degree, values)
    hidden = min(squares[0], rows[0] @ noise.floor(degree) @ rows[0])
    return float(hidden / noise.spectrum(lower, degree - 1, values)[0][0]) / 2


def _passes(fit: KernelFit, before: KernelFit, is_known: bool) -> bool:
    if is_known:
        return fit.misfit <= chi_squared_bound(max(fit.spare, 1))
    return fit.level < _MOST_RISE * before.level and _is_within_chance(fit, before, FALSE_ALARM)
