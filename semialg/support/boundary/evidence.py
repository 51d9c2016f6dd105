"""From the carrier and its survey to what the search works on: sheets of nodes around the support."""

from typing import TYPE_CHECKING

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.variety import Variety
from semialg.carrier.analysis import Carrier
from semialg.sampling.newton import System, settle
from semialg.sampling.sampler import draw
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
_FAR_STARTS = 1_500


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


def far_points(variety: Variety, seed: int) -> Floats:
    """Local points from all over the carrier, where inequalities could let in a spurious part.

    Newton's method from scattered starts also finds components that are small and far away.
    """
    rng, frame = np.random.default_rng(seed), variety.equations.frame
    starts = rng.normal(size=(_FAR_STARTS, variety.n)) * 1e3 ** rng.random((_FAR_STARTS, 1)) ** 2
    if len(variety.equations):
        starts = settle(System.of(variety.equations, variety.error), starts, steps=40).points
    starts = starts[np.abs(starts).max(axis=1) < 1e4]
    return starts[variety.contains(frame.to_user(starts))]
