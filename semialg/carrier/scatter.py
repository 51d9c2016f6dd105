"""The equations about which a cloud scatters, from its moments: the lowest degree that leaves only scatter.

If f is small on a thin tube, its powers are far smaller, so no eigenvalue can be waited for. Each degree
is asked instead whether what its best polynomials leave is scatter or shape.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Estimate, Ideal
from semialg.algebra.linear_forms import (
    SLAB,
    VARIANCE_ERROR,
    chi_squared_bound,
    deconvolved,
    distance_spectrum,
    gradient_gram,
    gram,
    rounding_floor,
    svd,
    whitening,
)

# These were found by trial, on the gallery's curves and surfaces with scatter up to 2% of the diameter,
# against solid shapes. Lengths are in units of the cloud's largest standard deviation.
WIDEST_SCATTER = 0.16
WIDEST_TUBE = 0.05  # with a flat profile rather than a bell's; a wider one is a solid
CLEAR_GAP = 5.0  # from the scatter up to the distance of any polynomial that is no equation
AS_NEAR = 1.4  # times the scatter: a further equation that comes this near shows a thinner set
_MERGING_SCATTER = 0.1
_FURTHER_GAP = 2.0  # the same, from the degree before, for an equation that cuts a variety down
_SHAPE_SHARE = 0.01  # of the mean squared distance, which may be shape rather than scatter
_POINTS_PER_TEST = 10  # with fewer, a solid would pass for Gaussian scatter
_FURTHER_TESTS, _MOST_CONDITIONS = 4, 300  # degrees past an equation's, and their number
_EVEN_SHARE = 0.03  # of the variance of f g, which remains where f is flat
_SMOOTH = 4.0  # shape varies over this many times the scatter, or more
_NARROWEST_PROFILE = 3e-3  # chosen, not derived: the width under which no profile is read
_FLAT_TOPPED = -0.35  # the fourth cumulant over the fourth moment: -2/3 for a slab, 0 for a bell
# A slab cut into m sheets is about 1.1 m times nearer to those than to its middle; true sheets gain more.
_GAIN_OF_A_SHEET = 1.5


@dataclass(frozen=True, eq=False)
class ScatterFit:
    """Equations, the `variances` of the scatter on each axis, and the mean distance that is shape."""

    estimate: Estimate
    variances: Floats
    offset: float


def enough_points(size: float, polynomials: int) -> bool:
    """Whether so many points show an equation among so many polynomials, rather than merely allow one."""
    return size >= 1.5 * polynomials + 3


@dataclass(frozen=True, eq=False)
class Cloud:
    """Moments up to `degree` of `size` points in local coordinates, and the variances of their rounding."""

    values: Floats
    degree: int
    size: float
    rounding: Floats

    @property
    def n(self) -> int:
        return len(self.rounding)

    def squares(self, degree: int) -> Floats:
        return gram(self.values, self.n, degree) + np.diag(rounding_floor(self.values, self.n, degree))

    def spectrum(self, ideal: Ideal, degree: int) -> tuple[Floats, Floats]:
        slopes = gradient_gram(self.values, self.n, degree)
        return distance_spectrum(self.squares(degree), slopes, ideal.span(degree), ideal.complement(degree))

    def smooth_tests(self, degree: int, length: float) -> Floats:
        """Orthonormal polynomials, less those that vary within the length."""
        slopes = gradient_gram(self.values, self.n, degree) if degree else 0
        return whitening(self.squares(degree) + length**2 * slopes)


def fit_scatter(cloud: Cloud, degree: int) -> ScatterFit | None:
    """The equations up to the degree, or None if the cloud is not thin."""
    found, previous = None, 1.0
    for k in range(1, min(degree, cloud.degree // 2) + 1):
        lower = found.estimate.ideal if found else Ideal.empty(cloud.n)
        if lower.is_finite(k) or not enough_points(cloud.size, lower.hilbert(k)):
            break
        distances = np.sqrt(cloud.spectrum(lower, k)[0])
        trial = _most_equations(cloud, lower, k, distances, previous)
        found = trial.added_to(found) if trial else found
        previous = distances[trial.count if trial else 0]
    return found


def _most_equations(
    cloud: Cloud, lower: Ideal, degree: int, distances: Floats, previous: float
) -> "_Trial | None":
    """As many new equations as leave only scatter. `previous` is the least distance at the degree before."""

    def passed(count: int, is_clear: bool, alike: bool) -> _Trial | None:
        fitted = _unbiased(cloud, lower, degree, count, alike)
        trial = _Trial(cloud, lower, *fitted, float(distances[count - 1]), is_clear)
        return trial if trial.leaves_only_scatter() else None

    widest = min(WIDEST_SCATTER, previous / _FURTHER_GAP if lower.degrees else np.inf)
    most = min(lower.hilbert(degree) - lower.hilbert(degree - 1), int((distances <= widest).sum()))
    best = None
    for count in range(most, 0, -1):
        if min(previous, distances[count]) >= CLEAR_GAP * distances[count - 1]:
            best = best or passed(count, True, False)
    # With no clear gap, only a Gaussian model of the scatter can show where the equations end.
    if cloud.degree < 2 * degree + 4 or cloud.size < _POINTS_PER_TEST * lower.hilbert(degree + 2):
        return best
    for count in range(best.count + 1 if best else 1, most + 1):
        # Where the degree before is nearly as close, its multiples would pass for equations.
        if count > 1 and previous < _FURTHER_GAP * distances[count - 1]:
            break
        if not (more := passed(count, False, True) or passed(count, False, False)):
            break
        # Blurred points can mimic any short curve, so a finite set needs the clear gap.
        if not (more.ideal.with_syzygies() or more.ideal).is_finite(2 * degree + 1):
            best = more
    return best


@dataclass(frozen=True, eq=False)
class _Trial:
    """An ideal with new equations over a `lower` one, which pass the points at about this `distance`."""

    cloud: Cloud
    lower: Ideal
    ideal: Ideal
    variances: Floats
    distance: float
    is_clear: bool

    @property
    def count(self) -> int:
        return len(self.ideal.rows) - len(self.lower.rows)

    @cached_property
    def _fresh(self) -> Floats:
        """The new equations, with mean square 1."""
        rows = self.ideal.rows[-self.count :]
        return whitening(rows @ self.cloud.squares(self.ideal.top) @ rows.T) @ rows

    def _cleared(self, left: int, right: int, share: Floats | float = 1.0) -> Floats:
        values = deconvolved(self.cloud.values, left + right, share * self.variances)
        return gram(values, self.cloud.n, left, right)

    def leaves_only_scatter(self) -> bool:
        if self.is_clear and self._is_rounding:
            return True
        if not (self.is_clear or (self._is_gaussian() and not self._splits_a_slab())):
            return False
        is_solid = self.distance > WIDEST_TUBE and self._is_flat_topped
        return self._shape[0] and not is_solid

    def _splits_a_slab(self) -> bool:
        """Whether the new equations only cut a solid band about a lower one into sheets side by side."""
        cloud, lower, top = self.cloud, self.lower, self.ideal.top
        for degree in range(max(lower.top, 1), min(top, cloud.degree // 4 + 1)):
            width = float(cloud.spectrum(lower, degree)[0][0] ** 0.5)
            if WIDEST_TUBE < width < _GAIN_OF_A_SHEET * max(top // degree, 2) * self.distance:
                middle = _Trial(cloud, lower, *_unbiased(cloud, lower, degree, 1, True), width, False)
                kurtosis = middle._square @ gram(cloud.values, cloud.n, 2 * degree) @ middle._square
                if kurtosis < SLAB and middle.ideal.nearly_holds(self._fresh, top) and middle._shape[0]:
                    return True
        return False

    @property
    def _square(self) -> Floats:
        """That of the first new equation."""
        table = monomials.product_table(self.cloud.n, self.ideal.top, self.ideal.top)
        return np.bincount(table.ravel(), np.outer(self._fresh[0], self._fresh[0]).ravel()).astype(float)

    def added_to(self, earlier: ScatterFit | None) -> ScatterFit:
        best = self
        for _ in range(3):
            best, modes = best._efficient()
        offset = self.distance * (1 if self._is_flat_topped or self._may_be_solid else self._shape[1] ** 0.5)
        if earlier:
            before = earlier.estimate.modes.reshape(-1, *self.lower.rows.shape)
            room = [(0, 0), (0, self.count), (0, self.ideal.rows.shape[1] - before.shape[2])]
            modes = np.vstack([np.pad(before, room).reshape(len(before), -1), modes])
            offset = max(offset, earlier.offset)
        return ScatterFit(_consistent(Estimate(best.ideal, modes)), self.variances, offset)

    @property
    def _may_be_solid(self) -> bool:
        """Two widely scattered sheets side by side look like one thick one, to all but very many points."""
        return not self.is_clear and self.distance > _MERGING_SCATTER and self.ideal.top > 2

    @property
    def _is_rounding(self) -> bool:
        return bool(self.distance**2 <= 2 * self.cloud.rounding.max())

    def _is_gaussian(self) -> bool:
        """Whether, with Gaussian scatter removed, the equations and their multiples are all in the kernel."""
        return self._lack_of_fit(0.0)[0]

    def _covariance(self, tests: Floats, degree: int) -> Floats:
        """Of the sample means of each new equation times each test, once the scatter is removed."""
        cloud, top = self.cloud, self.ideal.top
        even = np.kron(np.eye(self.count), tests @ cloud.squares(degree) @ tests.T)
        if cloud.degree < 2 * (top + degree - 1):
            # The gradients are larger in some places than on average.
            return 2 * even / cloud.size
        multiples = (Ideal(cloud.n, row[None], (top,)).macaulay(top + degree) for row in self._fresh)
        products = np.vstack([tests @ rows for rows in multiples])
        slopes = gradient_gram(cloud.values, cloud.n, top + degree, self.variances)
        return (products @ slopes @ products.T + _EVEN_SHARE * even) / cloud.size

    def _conditions(self, tests: Floats, degree: int) -> tuple[Floats, Floats]:
        """Those means, and their covariance with the error of the scatter's size allowed for."""
        n, top = self.cloud.n, self.ideal.top
        changes = np.vstack([np.ones(n), 1 + VARIANCE_ERROR * np.eye(n)])
        means, *others = ((self._fresh @ self._cleared(top, degree, c) @ tests.T).ravel() for c in changes)
        return means, self._covariance(tests, degree) + (others - means).T @ (others - means)

    @cached_property
    def _shape(self) -> tuple[bool, float]:
        """The lack of fit against smooth functions, which asks nothing of the scatter but a mean of zero."""
        return self._lack_of_fit(max(_SMOOTH * self.distance, WIDEST_SCATTER))

    def _lack_of_fit(self, length: float) -> tuple[bool, float]:
        """A chi-squared test that the new equations are orthogonal to polynomials smooth over the length.

        Also returns the share of their mean square that those explain beyond chance.
        """
        top = self.ideal.top
        degree = min(top + 2, self.cloud.degree // 2)
        tests = self.cloud.smooth_tests(degree, length)
        means, covariance = self._conditions(tests, degree)
        allowed = covariance + _SHAPE_SHARE / len(tests) * np.eye(len(means))
        freedom = np.trace(np.linalg.solve(allowed, covariance))
        passes = means @ np.linalg.solve(allowed, means) <= chi_squared_bound(max(freedom, 1))
        return bool(passes), max(float(means @ means - np.trace(covariance)), 0) / self.count

    @cached_property
    def _is_flat_topped(self) -> bool:
        """Whether the kurtosis across the tube is nearer that of a slab, 1.8, than that of a bell, 3."""
        top, n = self.ideal.top, self.cloud.n
        if self.cloud.degree < 4 * top or self.distance < _NARROWEST_PROFILE or self._is_rounding:
            return False
        square = self._square
        cumulant = square @ self._cleared(2 * top, 2 * top) @ square
        return bool(cumulant < _FLAT_TOPPED * square @ gram(self.cloud.values, n, 2 * top) @ square)

    def _efficient(self) -> tuple["_Trial", Floats]:
        """A step of the generalised method of moments on E[f g] = 0, and the modes of its error.

        Where f is flat, as near a crossing, a point says far more about it. Tests g of higher degree,
        weighted by their covariance, find that out.
        """
        cloud, ideal, top = self.cloud, self.ideal, self.ideal.top
        degrees = range(min(top + _FURTHER_TESTS, cloud.degree // 2 + 1 - top, cloud.degree // 2), top, -1)
        most = min(_MOST_CONDITIONS / self.count, cloud.size / (2 * _POINTS_PER_TEST))
        degree = next((k for k in degrees if ideal.hilbert(top) <= ideal.hilbert(k) <= most), top)
        rest, tests = (cloud.spectrum(ideal, k)[1] for k in (top, degree))
        rest = whitening(rest @ self._cleared(top, top) @ rest.T) @ rest
        tests = whitening(tests @ cloud.squares(degree) @ tests.T) @ tests
        means, covariance = self._conditions(tests, degree)
        unit = whitening(covariance)
        slopes = unit @ np.kron(np.eye(self.count), tests @ self._cleared(degree, top) @ rest.T)
        left, lengths, right = svd(slopes, full_matrices=False)
        modes = (right / np.maximum(lengths, 1e-3)[:, None]).reshape(-1, self.count, len(rest)) @ rest
        modes = ideal.rows[-self.count :] @ np.linalg.pinv(self._fresh) @ modes
        rows = ideal.rows[-self.count :] - np.tensordot(left.T @ unit @ means, modes, 1)
        moved = self.lower.joined(rows, top)
        modes = moved.rows[-self.count :] @ np.linalg.pinv(rows) @ modes
        modes -= modes @ moved.span(top).T @ moved.span(top)
        padded = np.pad(modes, ((0, 0), (len(self.lower.rows), 0), (0, 0)))
        return replace(self, ideal=moved), padded.reshape(len(modes), -1)


def _consistent(free: Estimate) -> Estimate:
    """With the syzygies that the equations have to within their errors."""
    held = free.within(free.ideal.with_syzygies())
    lost = len(free.modes) - len(held.modes) if held else 0
    return held if held and free.misfit(held.ideal) < 10 * (lost + 5) else free


def _unbiased(cloud: Cloud, lower: Ideal, degree: int, count: int, alike: bool) -> tuple[Ideal, Floats]:
    """New equations and the scatter such that, with the scatter removed, the equations hold."""
    squares, rows = cloud.spectrum(lower, degree)
    # In this basis the raw moment matrix is the identity, and the equations are near the first rows.
    rows, variances = rows / np.sqrt(squares)[:, None], np.zeros(cloud.n)
    ideal = lower.joined(rows[:count], degree)
    for _ in range(6):
        variances = _variances(cloud, ideal, variances, alike)
        matrix = rows @ gram(deconvolved(cloud.values, 2 * degree, variances), cloud.n, degree) @ rows.T
        ideal = lower.joined(np.linalg.eigh(matrix)[1].T[:count] @ rows, degree)
    return ideal, variances


def _variances(cloud: Cloud, ideal: Ideal, variances: Floats, alike: bool) -> Floats:
    """A Newton step towards E[f g h] = 0 for equations f, g and smooth h, once the scatter is removed.

    The normals turn along the set, which tells the axes apart. Where they do not, the axes stay alike.
    """
    n, top = cloud.n, ideal.top
    spare = 0 if alike else min(2, cloud.degree - 2 * top)
    equations = whitening(ideal.rows @ cloud.squares(top) @ ideal.rows.T) @ ideal.rows
    slopes = equations @ monomials.derivatives(n, top)
    typical = 1 / np.mean(np.sum((slopes @ gram(cloud.values, n, top)) * slopes, axis=(0, 2)))
    tests = cloud.smooth_tests(spare, max(_SMOOTH * typical**0.5, WIDEST_SCATTER))
    weighted = tests @ gram(deconvolved(cloud.values, 2 * top + spare, variances), n, spare, 2 * top)
    matrices = weighted[:, monomials.product_table(n, top, top)]
    left = (equations @ matrices @ equations.T).ravel()
    rates = np.stack([(slope @ matrices @ slope.T).ravel() for slope in slopes], axis=1) * typical
    prior = (np.eye(n) - 1 / n) * (1e3 if alike else 2 * (2 / cloud.size) ** 0.5)
    goal = np.concatenate([left + rates @ variances / typical, np.zeros(n)])
    return typical * nnls(np.vstack([rates, prior]), goal)[0]
