"""From the carrier and its survey to what the search works on: sheets of nodes around the support."""

from typing import TYPE_CHECKING

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.carrier.analysis import Carrier
from semialg.sampling.sampler import Sampler, draw, restrict
from semialg.support.boundary.locus import Locus
from semialg.support.boundary.pieces import Sheet, Spot
from semialg.support.boundary.search import Evidence
from semialg.support.boundary.tracing import trace

if TYPE_CHECKING:
    from semialg.support.survey import Survey

# Where kappa is over this multiple of the first threshold, no model will look for the support.
_GENEROUS = 8
_SEEDS_ON_CURVES = 400
_SEEDS_ON_SURFACES = 4_000
_FAR = (3, 15, 300)


def gather(carrier: Carrier, survey: "Survey", seed: int) -> tuple[Evidence, Floats]:
    """Also returns the local points of the carrier that were drawn on the way."""
    frame, locus, sampler = carrier.moments.frame, Locus.of(carrier.variety), survey.sampler

    def kappa(points: Floats) -> Floats:
        return carrier.basis.kappa(frame.to_user(points))

    sheets: list[Sheet] = [Spot.at(atom) for atom in frame.to_local(survey.atoms)]
    drawn = [frame.to_local(sampler.isolated)]
    for dimension in sampler.volumes:
        count = _SEEDS_ON_CURVES if dimension == 1 else _SEEDS_ON_SURFACES
        sample = draw(sampler, count, seed, dimension=dimension)
        drawn.append(points := frame.to_local(sample.points))
        levels = kappa(points) / survey.tau
        core = points[np.argsort(levels)][: (levels <= _GENEROUS).sum()]
        if dimension == 1:
            sheets += trace(locus, core, _scaled(frame.to_local(sampler.box.T).T, 1.2))
        elif len(core):
            from semialg.support.boundary.patches import surfaces

            volume = sample.weights[levels <= _GENEROUS].sum() / frame.scale[0] ** dimension
            sheets += surfaces(locus, core, dimension, volume, seed)
    return Evidence(carrier.moments, locus, sheets, kappa, survey.tau), np.vstack(drawn)


def _scaled(box: Floats, factor: float) -> Floats:
    """A cube about the box's centre, larger than its longest side by the factor."""
    return box.mean(axis=1, keepdims=True) + np.array([-0.5, 0.5]) * factor * np.ptp(box, axis=1).max()


def far_points(sampler: Sampler, seed: int) -> Floats:
    """Local points of the carrier in ever larger boxes, where inequalities could let in a spurious part."""
    found = [np.zeros((0, sampler.variety.n))]
    for factor in _FAR:
        found.append(draw(restrict(sampler, _scaled(sampler.box, factor)), 600, seed).points)
    return sampler.variety.equations.frame.to_local(np.vstack(found))
