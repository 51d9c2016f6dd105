"""Tests of a model against moments with errors: generalised least squares, with the equations left free."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.linear_forms import deconvolved, svd, triangle
from semialg.boundary.discretisation import Discretisation
from semialg.boundary.fit.deformation import moment_slopes
from semialg.boundary.fit.moment_tests import MomentTests, Reference, thinned
from semialg.boundary.local_variety import powers_at
from semialg.noise.frames import are_precise

# The relative error of the density, in each test, that any model is allowed. It covers the quadrature, and
# densities that the families only approximate. By trial on the gallery.
MODEL_ERROR_ON_CURVES, MODEL_ERROR_ON_LATTICES = 1e-4, 1.5e-3
# Times that, on a surface with no exact equation: its edges have none either. By trial on helicoids.
_WITHOUT_EQUATIONS = 4.0
_NODE_ERROR = 1e-7  # relative to the model error; it keeps the covariance regular
_USELESS_NOISE = 5.0  # a test with a larger relative error only measures the noise
_SCATTER_ORDER = 4  # of the derivatives in the variance that removing the scatter adds
_SCATTER_TERMS = 35  # each costs a product of square matrices, so more variables get a lower order


@dataclass(frozen=True, eq=False, kw_only=True)
class NoisyTests(MomentTests):
    """Each test has independent error of size `noise`.

    The conditions that no measure on the carrier can change add `fixed_misfit`, in squared standard errors,
    with `fixed_freedom` degrees of freedom.
    """

    fixed_misfit: float
    fixed_freedom: int
    is_level_known: bool


class Weighting:
    """The covariance of the moments under a reference measure, as a map to independent standard errors."""

    def __init__(self, discretised: Discretisation, reference: Reference) -> None:
        measurement = discretised.carrier.measurement
        reference = {sheet: weights * sheet.on_carrier for sheet, weights in reference.items()}
        total = sum(weights.sum() for weights in reference.values())
        self.reference = {sheet: weights / total for sheet, weights in reference.items()}
        self.measurement, self.blur = measurement, discretised.local_variety.blur
        self.degree, noisy = discretised.truncated(8).degree, measurement.moments
        self.values = deconvolved(noisy.values, self.degree, measurement.variances)
        rows = {sheet: thinned(sheet, weights) for sheet, weights in self.reference.items()}
        points = np.vstack([sheet.points[kept] for sheet, (kept, _) in rows.items()])
        shares = np.concatenate([share for _, share in rows.values()])
        self.root = triangle(powers_at(points, self.degree) * np.sqrt(shares)[:, None])
        error = MODEL_ERROR_ON_CURVES if discretised.on_curves else MODEL_ERROR_ON_LATTICES
        if measurement.offset and not discretised.on_curves and are_precise(noisy.given):
            error *= _WITHOUT_EQUATIONS
        parts = [noisy.factor[: len(self.values)].T, error * self.root]
        if measurement.offset:
            # Mass that lies beside the carrier is like scatter that does not average out.
            parts += self._point_errors(np.full(noisy.n, measurement.offset**2))[1:]
        if sample := noisy.given.sample:
            parts += [part / sample.size**0.5 for part in self._point_errors(measurement.variances)]
            error += sample.size**-0.5
        sizes = np.maximum.accumulate(np.linalg.norm(self.root, axis=0))
        self._triangle = triangle(np.vstack([*parts, np.diag(_NODE_ERROR * error * sizes)]))

    def _point_errors(self, variances: Floats) -> list[Floats]:
        """Factors of the covariance of one point's monomials, once the scatter is removed from them.

        The variance of the Hermite estimate of p is the sum over b of sigma^2b (d^b p)^2 / b!.
        """
        derivatives, parts = monomials.derivatives(len(variances), self.degree), [self.root]
        orders = range(_SCATTER_ORDER if variances.any() else 0, 0, -1)
        order = next((k for k in orders if k == 1 or monomials.count(len(variances), k) <= _SCATTER_TERMS), 0)
        for powers in monomials.exponents(len(variances), order)[1:]:
            axis = int(np.flatnonzero(powers)[0])
            parent = monomials.position(powers - np.eye(len(powers), dtype=np.int64)[axis])
            parts.append(parts[parent] @ derivatives[axis].T * (variances[axis] / powers[axis]) ** 0.5)
        return parts

    def whitened(self, columns: Floats) -> Floats:
        """The columns may stop at a lower degree."""
        return scipy.linalg.solve_triangular(
            self._triangle[: len(columns), : len(columns)], columns, trans="T"
        )

    def all_tests(self) -> NoisyTests:
        """One test for each moment, with the equations held as they are."""
        return self._tests(np.eye(len(self.values)), 0.0, 0)

    def tests(self) -> NoisyTests:
        """The tests that a measure on the carrier can change, less what other equations would explain."""
        ideal, free = self.measurement.ideal, np.eye(len(self.values))
        # A sample shows its equations far more sharply than any fit of its density could.
        is_sample = self.measurement.moments.given.sample is not None
        if ideal.degrees and not is_sample:
            slopes = moment_slopes(ideal, ideal.tangents(), self.reference, self.degree)
            free = np.linalg.qr(self.whitened(np.nan_to_num(slopes)), mode="complete")[0][
                :, slopes.shape[1] :
            ]
        turn, signal, _ = svd(free.T @ self.whitened(self.root.T))
        count = int((signal > min(1 / _USELESS_NOISE, signal[0] / 30)).sum())
        rest = (free @ turn[:, count:]).T @ self.whitened(self.values)
        fixed = (0.0, 0) if is_sample else (float(rest @ rest), len(rest))
        return self._tests(free @ turn[:, :count], *fixed)

    def _tests(self, combinations: Floats, fixed_misfit: float, fixed_freedom: int) -> NoisyTests:
        noise = 1 / np.linalg.norm(self.whitened(self.root.T), 2)
        coefficients = noise * scipy.linalg.solve_triangular(self._triangle, combinations)
        return NoisyTests(
            self.degree,
            coefficients,
            self.values @ coefficients,
            float(noise),
            self.reference,
            self.blur,
            fixed_misfit=fixed_misfit,
            fixed_freedom=fixed_freedom,
            is_level_known=self.measurement.is_level_known,
        )
