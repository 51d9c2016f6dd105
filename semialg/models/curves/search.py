"""The curve that explains the moments best, from one tour through particles that have them."""

from collections.abc import Sequence

from semialg.algebra.arrays import Floats
from semialg.fitting.fit import Fit, fit
from semialg.fitting.search import Search
from semialg.models.curves.curve import Curve
from semialg.models.curves.particles import crossed, particles_of, tour
from semialg.models.curves.series import DENSE
from semialg.noise.moments import NoisyMoments
from semialg.noise.whitening import MomentTests
from semialg.settings import SETTINGS

_STIFF = 1e-2  # the discrepancy that a draft starts with: a supple one would tie knots
_STEPS, _WORK = 20, 400
_CHANCE = 40.0  # in the score


def fit_curve(
    noisy: NoisyMoments, degree: int, equations: Sequence[tuple[int, ...]], seed: int
) -> Search[Curve]:
    """To the moments up to a degree: free, and held to `equations` of each of these degrees."""
    particles, tests = particles_of(noisy, degree, seed)
    search = Search[Curve](tests, SETTINGS.series_discrepancy, _STEPS)
    kinds = (_draft(tests, particles, is_closed) for is_closed in (False, True))
    drafts = sorted(filter(None, kinds), key=lambda own: own.score)
    search.explore(_hopeful(drafts), _WORK)
    for degrees in equations if search.fits else ():
        held = search.fits[0].model.form.degrees
        # A higher degree holds the curve less, so it gains nothing on one that has left only noise.
        if not (held and sum(held) < sum(degrees) and search.fits[0].explains(SETTINGS.curve_discrepancy)):
            free = [own for own in search.fits if not own.model.form.degrees]
            search.explore((own.held_to(degrees) for own in _hopeful(free)), _WORK)
    return search


def _hopeful(fits: list[Fit[Curve]]) -> list[Curve]:
    """An open curve can imitate a closed one, so the best of each kind goes on if it stands a chance."""
    best = {own.model.form.is_closed: own for own in fits[::-1]}.values()
    return [own.model for own in best if own.score < fits[0].score + _CHANCE]


def _draft(tests: MomentTests, particles: Floats, is_closed: bool) -> Fit[Curve] | None:
    """Along a short tour, or crossed over where that comes close to itself."""
    tests = tests.allowing(_STIFF)
    plain = fit(Curve.through(particles[tour(particles, is_closed)], is_closed), tests, 15, 2)
    points = crossed(plain.model.trace()[0][:: DENSE // 60], is_closed) if plain else None
    other = None if points is None else fit(Curve.through(points, is_closed), tests, 15, 2)
    return min(filter(None, (plain, other)), key=lambda own: own.score, default=None)
