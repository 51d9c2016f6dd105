"""The curve that explains the moments best, from one tour through particles that have them."""

from collections.abc import Iterator, Sequence

from semialg.algebra.arrays import Floats
from semialg.fitting.fit import fit
from semialg.fitting.search import Search
from semialg.models.curves.curve import Curve
from semialg.models.curves.particles import crossed, particles_of, tour
from semialg.models.curves.series import DENSE
from semialg.noise.moments import NoisyMoments
from semialg.noise.whitening import MomentTests
from semialg.settings import SETTINGS

_STIFF = 1e-2  # the discrepancy that a draft starts with: a supple one would tie knots
_STEPS, _WORK = 20, 700


def fit_curve(
    noisy: NoisyMoments, degree: int, equations: Sequence[tuple[int, ...]], seed: int
) -> Search[Curve]:
    """To the moments up to a degree: free, and held to `equations` of each of these degrees."""
    particles, tests = particles_of(noisy, degree, seed)
    search = Search[Curve](tests, SETTINGS.series_discrepancy, _STEPS)
    search.explore(_starts(search, particles, equations), _WORK)
    return search


def _starts(
    search: Search[Curve], particles: Floats, equations: Sequence[tuple[int, ...]]
) -> Iterator[Curve]:
    # An open curve can imitate a closed one, so the best of each kind goes on if it stands a chance.
    kinds = (_draft(search.tests, particles, is_closed) for is_closed in (False, True))
    drafts = sorted(filter(None, kinds), key=lambda own: own.score)
    hopeful = [own for own in drafts if own.tests.resolution < 2 * drafts[0].tests.resolution]
    hopeful = [own.model for own in hopeful if own.score < drafts[0].score + 10 * SETTINGS.decisive]
    yield from hopeful
    for degrees in equations:
        yield from (curve.held_to(degrees) for curve in hopeful)


def _draft(tests: MomentTests, particles: Floats, is_closed: bool):
    """Along a short tour, or crossed over where that comes close to itself."""
    tests = tests.allowing(_STIFF)
    plain = fit(Curve.through(particles[tour(particles, is_closed)], is_closed), tests, 15, 2)
    points = crossed(plain.model.trace()[0][:: DENSE // 60], is_closed) if plain else None
    other = None if points is None else fit(Curve.through(points, is_closed), tests, 15, 2)
    return min(filter(None, (plain, other)), key=lambda own: own.score, default=None)
