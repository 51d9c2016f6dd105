"""The thin set near the mass, if there is one: a free curve, or the zeros of approximate equations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Ideal
from semialg.carrier.analysis import Analysis
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.carrier.hypotheses import thin_ideal
from semialg.carrier.measured import Measurement
from semialg.carrier.near import THIN, curve_carrier, distances, is_one_dimensional, near_carrier, near_ideal
from semialg.models.curves.free import FreeCurve, fit_free_curve
from semialg.noise.moments import NoisyMoments

MOST_MOMENTS = 3_100  # more make the dense algebra here slower than the rest of a run
# A drawn curve is believed if it leaves this little, and is this sure in standard deviations of the measure.
# By trial on spirals, helices, limit cycles and trajectories, against surfaces and solids.
_EXPLAINING_MISFIT, _EXPLAINING_LEVEL, _SURE = 4e-3, 2.0, 0.12
_FILLING_GAP = 0.2  # in a cloud, stretches this close to each other only fill a solid band; by trial on those
_LARGEST_GAP = 25.0  # times the number of points, along a curve of ordinary length
_KEPT_DEGREE = 2  # exact equations up to this degree are kept beside those that follow a drawn curve


@dataclass(frozen=True, eq=False)
class Nearby:
    """`dimension` is the support's if that was stated, and `scatter` the variances of a cloud's."""

    analysis: Analysis
    dimension: int | None
    scatter: Floats | None = None

    @cached_property
    def carrier(self) -> Carrier | None:
        analysis, dimension = self.analysis, self.dimension
        if dimension == analysis.n:
            return fitted_carrier(Measurement.of_exact_equations(analysis.noisy), analysis.degree)
        if dimension == 0 or not self._may_be_thin:
            return None
        if self.free_curve:
            return curve_carrier(analysis.noisy, analysis.degree, self.free_curve, self._exact_equations())
        most = None if dimension is None else analysis.n - dimension
        ideal, offset = near_ideal(analysis.noisy, analysis.degree, most)
        found = near_carrier(analysis.noisy, analysis.degree, ideal, offset) if ideal.degrees else None
        return found if found and found.dimension >= 0 and dimension in (None, found.dimension) else None

    @cached_property
    def _may_be_thin(self) -> bool:
        analysis = self.analysis
        if analysis.n < 2 or len(analysis.stated.values) > MOST_MOMENTS:
            return False
        is_stated = self.dimension is not None
        return is_stated or distances(analysis.noisy, Ideal.empty(analysis.n), analysis.degree)[0] <= THIN

    @cached_property
    def free_curve(self) -> FreeCurve | None:
        """A curve that explains the moments; or, if the support is stated to be one, the nearest."""
        if self.dimension not in (None, 1) or not self._may_be_thin:
            return None
        analysis, known, is_stated = self.analysis, self._without_scatter(), self.dimension == 1
        if (curve := fit_free_curve(known, known.degree)) is None:
            return None
        explains = curve.misfit < _EXPLAINING_MISFIT or curve.level < _EXPLAINING_LEVEL
        is_believed = explains and curve.error < _SURE
        is_believed &= not (analysis.source.sample and curve.goes_back(_FILLING_GAP))
        if is_stated and not is_believed:
            # A relaxation's highest moments are its least true.
            others = (fit_free_curve(known, k) for k in range(min(known.degree, 12) - 1, 3, -2))
            curve = min([curve, *filter(None, others)], key=lambda own: own.error + own.misfit)
        if not (
            is_stated
            or (is_believed and is_one_dimensional(analysis.noisy, analysis.degree, curve.drawn()[0]))
        ):
            return None
        # The ends of a sample fall short by about its largest gap.
        gap = _LARGEST_GAP / analysis.source.sample.size if analysis.source.sample else 0.0
        return replace(curve, error=min(curve.error + curve.misfit + gap, 1.0))

    def _without_scatter(self) -> NoisyMoments:
        analysis = self.analysis
        if self.scatter is None:
            return analysis.noisy
        # A cloud has moments to spare.
        known = NoisyMoments(Analysis(analysis.source, analysis.source.degree // 2).stated, analysis.local)
        least = distances(known, Ideal.empty(known.n), min(known.degree // 2, 6))[0]
        return known.without_scatter(self.scatter if self.scatter.any() else np.full(known.n, least**2))

    def _exact_equations(self) -> Ideal:
        analysis = self.analysis
        thin = thin_ideal(analysis.noisy, min(analysis.degree, _KEPT_DEGREE))
        is_read = analysis.reading.generator_degrees[: len(thin.degrees)] == thin.degrees
        return thin if is_read and analysis.is_precise else Ideal.empty(analysis.n)
