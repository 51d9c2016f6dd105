"""From the carrier and its survey to what the search works on: sheets of nodes around the support."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.moments import MomentSequence
from semialg.algebra.polynomials import Variety
from semialg.boundary.local_variety import LocalVariety
from semialg.boundary.quadrature.base import Sheet, Spot
from semialg.boundary.quadrature.tracing import trace
from semialg.carrier.carrier import Carrier
from semialg.geometry.projection import settle, system_of
from semialg.sampling.sampler import draw
from semialg.support.entropy import greatest_entropy
from semialg.support.locate import Survey

# These bound the work: a lattice grows as a power of the dimension, and a fit as the cube of the moments.
MAX_DIMENSION = 3
MAX_MONOMIALS = 1_001
_MAX_MONOMIALS_OF_CLOUDS = 500  # degree 12 in space; weighing the higher moments would be most of a run
MAX_DEGREE_ON_CURVES = 24
# Where kappa is over this multiple of the first threshold, no model will look for the support.
_GENEROUS = {1: 30, 2: 8, 3: 4}
_DRAWN = {1: 3_000, 2: 1_500, 3: 1_500}
_CURVE_SEEDS = 300  # the rest only probe the inequalities
_FAR_STARTS = 1_500
_ROUGH_NOISE = 1e-5  # from here on a lattice may be as coarse as the noise is


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the search sees, in local coordinates. `tau` is a first threshold for `kappa`."""

    carrier: Carrier
    local_variety: LocalVariety
    sheets: list[Sheet]
    tau: float

    @property
    def moments(self) -> MomentSequence:
        return self.carrier.moments

    def kappa(self, points: Floats) -> Floats:
        return self.carrier.basis.kappa(self.moments.frame.to_user(points))

    @property
    def on_curves(self) -> bool:
        return all(sheet.dimension <= 1 for sheet in self.sheets)

    @property
    def resolution(self) -> float:
        """The least residual that the nodes can show."""
        return 1e-11 if self.on_curves else 1e-5

    @cached_property
    def levels(self) -> dict[Sheet, Floats]:
        """kappa over tau, at the nodes."""
        return {sheet: self.kappa(sheet.points) / self.tau for sheet in self.sheets}

    @cached_property
    def entropic(self) -> tuple[dict[Sheet, Floats], dict[Sheet, Mask]]:
        """The masses of greatest entropy at the nodes, and the nodes that they put in the support."""
        sizes = [len(sheet.weights) for sheet in self.sheets]
        found = greatest_entropy(
            self.carrier,
            self.moments.frame.to_user(np.vstack([sheet.points for sheet in self.sheets])),
            np.concatenate([sheet.weights for sheet in self.sheets]) + 1e-300,
            np.repeat([sheet.dimension for sheet in self.sheets], sizes),
        )
        ends = np.cumsum(sizes)[:-1]
        masses, marks = np.split(found.masses, ends), np.split(found.support(), ends)
        return dict(zip(self.sheets, masses, strict=True)), dict(zip(self.sheets, marks, strict=True))

    def truncated(self, on_surfaces: int) -> MomentSequence:
        """The moments that the quadrature can resolve; `on_surfaces` is their degree on lattices."""
        top = max(sheet.dimension for sheet in self.sheets)
        degree = min(self.moments.degree, MAX_DEGREE_ON_CURVES if top == 1 else on_surfaces - 2 * (top - 2))
        most = (
            _MAX_MONOMIALS_OF_CLOUDS if self.moments.sample and self.local_variety.n <= 3 else MAX_MONOMIALS
        )
        while degree > 2 and monomials.count(self.local_variety.n, degree) > most:
            degree -= 1
        return self.moments.truncated(degree)


def gather(carrier: Carrier, survey: Survey, seed: int) -> tuple[Evidence, Floats]:
    """Also returns the local points of the carrier that were drawn on the way."""
    frame, local_variety, sampler = (
        carrier.moments.frame,
        LocalVariety.of(carrier.variety, carrier.moments),
        survey.sampler,
    )

    def kappa(points: Floats) -> Floats:
        return carrier.basis.kappa(frame.to_user(points))

    is_rough = carrier.measurement.moments.given.noise.max() > _ROUGH_NOISE
    atoms = survey.atoms
    if carrier.measurement.ideal.degrees:
        # Errors can hide that a point carries mass, so the fit decides.
        atoms = sampler.isolated[carrier.basis.kappa(sampler.isolated) <= _GENEROUS[1] * survey.tau]
    sheets: list[Sheet] = [Spot.at(atom) for atom in frame.to_local(atoms)]
    drawn = [frame.to_local(sampler.isolated)]
    for dimension in sampler.volumes:
        sample = draw(sampler, _DRAWN[dimension], seed, dimension=dimension)
        drawn.append(points := frame.to_local(sample.points))
        levels = kappa(points) / (survey.tau * _GENEROUS[dimension])
        core = points[levels <= 1]
        if dimension == 1:
            core = points[:_CURVE_SEEDS][levels[:_CURVE_SEEDS] <= 1]
            sheets += trace(local_variety, core, _scaled(frame.to_local(sampler.box.T).T, 1.5))
        elif len(core):
            # Curves are spared the time it takes to import what lattices need.
            from semialg.boundary.quadrature.surfaces import surfaces

            volume = sample.weights[levels <= 1].sum() / frame.scale[0] ** dimension
            sheets += surfaces(local_variety, core, dimension, volume, seed, is_rough)
    return Evidence(carrier, local_variety, sheets, survey.tau), np.vstack(drawn)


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
        starts = settle(system_of(variety), starts, steps=40).points
    starts = starts[np.abs(starts).max(axis=1) < 1e4]
    return starts[variety.contains(frame.to_user(starts))]
