"""From the carrier and its survey to what the search works on: sheets of nodes around the support."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.algebra.moments import MomentSequence
from semialg.algebra.polynomials import Variety
from semialg.boundary.fit.deformation import moment_slopes
from semialg.boundary.fit.reference import Reference
from semialg.boundary.local_variety import LocalVariety
from semialg.boundary.quadrature.base import Sheet, Spot
from semialg.boundary.quadrature.tracing import trace
from semialg.carrier.carrier import Carrier
from semialg.geometry.projection import settle, system_of
from semialg.noise.moments import NoisyMoments
from semialg.noise.whitening import MomentTests
from semialg.sampling.sampler import draw
from semialg.settings import SETTINGS
from semialg.support.entropy import Entropic, greatest_entropy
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
_NODE_ERROR = 1e-7  # of the discrepancy; no test that vanishes on fitted equations then has any signal
_ROUGH_NOISE = 1e-5  # from here on a lattice may be as coarse as the noise is


@dataclass(frozen=True, eq=False)
class Discretisation:
    """All that the search sees, in local coordinates. `drawn` are points from all over the survey's box."""

    survey: Survey
    local_variety: LocalVariety
    sheets: list[Sheet]
    drawn: Floats
    noisy: NoisyMoments

    @classmethod
    def of(cls, survey: Survey) -> "Discretisation | None":
        """None if there is no curve, surface or solid to integrate over."""
        if not 0 < survey.sampler.dimension <= MAX_DIMENSION:
            return None
        local_variety = LocalVariety.of(survey.carrier.variety, survey.carrier.moments)
        sheets, drawn = _sheets(survey, local_variety)
        found = cls(survey, local_variety, sheets, drawn, survey.carrier.measurement.moments)
        return found if any(own.dimension for own in sheets) else None

    @property
    def carrier(self) -> Carrier:
        return self.survey.carrier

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
        """kappa over the survey's tau, at the nodes."""
        return {sheet: self.kappa(sheet.points) / self.survey.tau for sheet in self.sheets}

    @cached_property
    def nodes(self) -> tuple[Floats, Floats, Ints]:
        """Those of all sheets in the user's coordinates, their weights and their dimensions."""
        points = self.moments.frame.to_user(np.vstack([sheet.points for sheet in self.sheets]))
        dimensions = np.concatenate([np.full(len(sheet.weights), sheet.dimension) for sheet in self.sheets])
        return points, np.concatenate([sheet.weights for sheet in self.sheets]) + 1e-300, dimensions

    @cached_property
    def entropic(self) -> Entropic:
        return greatest_entropy(self.carrier, *self.nodes)

    @cached_property
    def likely(self) -> dict[Sheet, Mask]:
        """The nodes in the support of the measure of greatest entropy."""
        return self.by_sheet(self.entropic.support())

    def by_sheet(self, values: np.ndarray) -> dict[Sheet, np.ndarray]:
        ends = np.cumsum([len(sheet.weights) for sheet in self.sheets])[:-1]
        return dict(zip(self.sheets, np.split(values, ends), strict=True))

    @property
    def discrepancy(self) -> float:
        """The most that a right model has, for its quadrature and a density that is only nearly right."""
        own = SETTINGS.curve_discrepancy if self.on_curves else SETTINGS.lattice_discrepancy
        return own + self.noisy.clumping / 2

    def without_sampling_error(self) -> "Discretisation":
        return replace(self, noisy=replace(self.noisy, given=replace(self.noisy.given, sample=None)))

    def tests(self, reference: Reference, on_surfaces: int) -> MomentTests:
        """Of the moments that the nodes resolve, which on a surface go to this degree.

        What other equations would explain is left out. A sample shows its equations far more sharply than
        any fit of its density could.
        """
        known, degree, free = self.carrier.measurement, self._degree(on_surfaces), None
        if known.ideal.degrees and self.noisy.count == np.inf:
            free = np.nan_to_num(moment_slopes(known.ideal, known.ideal.tangents(), reference.masses, degree))
        # The error is a bound: the mass as a whole sees a small share of it, but the tip of a cusp all.
        farther = sum(
            masses @ np.maximum(sheet.leray / np.median(sheet.leray) - 1, 0)
            for sheet, masses in reference.masses.items()
            if not sheet.on_carrier.all()
        )
        return MomentTests.of(
            self.noisy,
            degree,
            reference.root(degree),
            self.resolution,
            offset=known.offset,
            displacement=float(
                self.local_variety.error * (1 / 20 + farther)
                + _NODE_ERROR * self.discrepancy * bool(known.ideal.degrees)
            ),
            free=free,
        )

    def _degree(self, on_surfaces: int) -> int:
        top, n = max(sheet.dimension for sheet in self.sheets), self.local_variety.n
        degree = min(self.moments.degree, MAX_DEGREE_ON_CURVES if top == 1 else on_surfaces - 2 * (top - 2))
        most = _MAX_MONOMIALS_OF_CLOUDS if self.noisy.count < np.inf and n <= 3 else MAX_MONOMIALS
        return max(
            k for k in range(min(degree, self.noisy.degree) + 1) if k <= 2 or monomials.count(n, k) <= most
        )


def _sheets(survey: Survey, local_variety: LocalVariety) -> tuple[list[Sheet], Floats]:
    """Also returns the local points of the carrier that were drawn on the way."""
    carrier, sampler, frame = survey.carrier, survey.sampler, survey.carrier.moments.frame
    is_rough = carrier.measurement.moments.given.noise.max() > _ROUGH_NOISE
    atoms = survey.atoms
    if carrier.measurement.ideal.degrees:
        # Errors can hide that a point carries mass, so the fit decides.
        atoms = sampler.isolated[carrier.basis.kappa(sampler.isolated) <= _GENEROUS[1] * survey.tau]
    sheets: list[Sheet] = [Spot.at(atom) for atom in frame.to_local(atoms)]
    drawn = [frame.to_local(sampler.isolated)]
    for dimension in sampler.volumes:
        sample = draw(sampler, _DRAWN[dimension], 0, dimension=dimension)
        drawn.append(points := frame.to_local(sample.points))
        is_core = carrier.basis.kappa(sample.points) <= survey.tau * _GENEROUS[dimension]
        if dimension == 1:
            seeds = points[:_CURVE_SEEDS][is_core[:_CURVE_SEEDS]]
            sheets += trace(local_variety, seeds, _scaled(frame.to_local(sampler.box.T).T, 1.5))
        elif is_core.any():
            # Curves are spared the time it takes to import what lattices need.
            from semialg.boundary.quadrature.surfaces import surfaces

            volume = sample.weights[is_core].sum() / frame.scale[0] ** dimension
            sheets += surfaces(local_variety, points[is_core], dimension, volume, 0, is_rough)
    return sheets, np.vstack(drawn)


def _scaled(box: Floats, factor: float) -> Floats:
    """A cube about the box's centre, larger than its longest side by the factor."""
    return box.mean(axis=1, keepdims=True) + np.array([-0.5, 0.5]) * factor * np.ptp(box, axis=1).max()


def far_points(variety: Variety) -> Floats:
    """Local points from all over the carrier, where inequalities could let in a spurious part.

    Newton's method from scattered starts also finds components that are small and far away.
    """
    rng, frame = np.random.default_rng(0), variety.equations.frame
    starts = rng.normal(size=(_FAR_STARTS, variety.n)) * 1e3 ** rng.random((_FAR_STARTS, 1)) ** 2
    if len(variety.equations):
        starts = settle(system_of(variety), starts, steps=40).points
    starts = starts[np.abs(starts).max(axis=1) < 1e4]
    return starts[variety.contains(frame.to_user(starts))]
