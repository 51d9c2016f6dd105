"""Test polynomials whose integrals have independent errors: the one weighting of the moments.

A right model misses the moments by their own errors, of covariance C, and by its discrepancy: a relative
error of its density, of covariance G, the Gram matrix of the monomials under a measure like it. The whole is

    level^2 C + discrepancy^2 G,

and the generalised eigenvectors of C and G make that diagonal for every level and discrepancy at once.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.linalg

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.evaluation import evaluate
from semialg.algebra.linear_forms import FALSE_ALARM, chi_squared_bound, svd, triangle
from semialg.noise.moments import NoisyMoments
from semialg.settings import SETTINGS

_ROUNDING = 2e-15  # of a sum over nodes: ten units in the last place
_WEAKEST_SIGNAL = 0.2  # over its noise; no measure on the reference's set can change a weaker test
_USUAL_RANK = 20  # about the unknowns of a model
_BLUR_ORDER = 4  # of the derivatives along each axis
_STEP = 0.35  # in the logarithm of the discrepancy over the level


class Nodes(Protocol):
    @property
    def points(self) -> Floats: ...


@dataclass(frozen=True, eq=False)
class MomentTests:
    """Columns of `polynomials`, whose integrals should be `means`.

    Each has noise 1 at level 1, and the root mean square `signals` under the reference. So many further tests
    were left out that no model can change, and they add `fixed_misfit`. `volume` is the log determinant of C.
    """

    degree: int
    polynomials: Floats
    means: Floats
    signals: Floats
    volume: float
    fixed_count: int
    fixed_misfit: float
    level_range: tuple[float, float]
    least_discrepancy: float
    discrepancy: float
    level: float = 1.0
    _values: dict[Nodes, Floats] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        noisy: NoisyMoments,
        degree: int,
        root: Floats,
        least_discrepancy: float,
        *,
        blur: float = 0.0,
        offset: float = 0.0,
        displacement: float = 0.0,
        free: Floats | None = None,
        is_whole: bool = False,
    ) -> "MomentTests":
        """For the reference with root.T @ root as its Gram matrix, which the discrepancy sees with a `blur`.

        The mass lies off its nodes by the `offset`, and the nodes off their variety by the relative
        `displacement`. Changes of the moments along the columns of `free` cost nothing. Unless the tests are
        to be `is_whole`, those with no signal are left out.
        """
        size, n, values = len(root.T), noisy.n, noisy.without_scatter(degree)
        errors = [noisy.factor[:size].T, np.diag((_ROUNDING + displacement) * _sizes(root, n, degree))]
        if offset:
            errors += [
                offset * blurred(root, degree, np.full(n, offset**2)) @ own.T
                for own in monomials.derivatives(n, degree)
            ]
        if noisy.count < np.inf:
            errors += [blurred(root, degree, noisy.scatter) / noisy.count**0.5, noisy.scatter_errors(degree)]
        upper = triangle(np.vstack(errors))
        whitened = scipy.linalg.solve_triangular(upper, np.eye(size), check_finite=False)
        if free is not None and free.size:
            whitened = whitened @ np.linalg.qr(whitened.T @ free, mode="complete")[0][:, free.shape[1] :]
        _, signals, turn = svd(blurred(root, degree, np.full(n, blur**2)) @ whitened)
        signals = np.pad(signals, (0, len(turn) - len(signals)))
        polynomials = whitened @ turn.T
        means = values @ polynomials
        weakest = min(max(_WEAKEST_SIGNAL, 1e-13 * signals[0]), signals[0] / 30)
        count = len(signals) if is_whole else int((signals > weakest).sum())
        fixed, fixed_misfit = len(signals) - count, float(means[count:] @ means[count:])
        levels = (1.0, 1.0) if noisy.is_scale_known else _level_range(fixed, fixed_misfit)
        return cls(
            degree,
            np.ascontiguousarray(polynomials[:, :count]),
            means[:count],
            signals[:count],
            2 * float(np.log(np.abs(upper.diagonal())).sum()),
            fixed,
            fixed_misfit,
            levels,
            least_discrepancy,
            least_discrepancy,
        )

    @property
    def size(self) -> int:
        return len(self.means)

    @cached_property
    def errors(self) -> Floats:
        """The standard error of each test's integral."""
        return np.hypot(self.level, self.discrepancy * self.signals)

    @property
    def resolution(self) -> float:
        """The relative change of density that moves the best test by one standard error."""
        return float(self.errors[0] / self.signals[0])

    def noise_of(self, rank: int) -> float:
        """The relative change of density that noise hides from the test of this rank."""
        return float(self.level / self.signals[min(rank, 2 * self.size // 3)])

    @property
    def usual_noise(self) -> float:
        return self.noise_of(_USUAL_RANK)

    @property
    def is_precise(self) -> bool:
        """Whether the noise is so small that an exact fit could be told from a good one."""
        return self.usual_noise < SETTINGS.sharp_noise + self.least_discrepancy

    def at_level(self, level: float) -> "MomentTests":
        return replace(self, level=float(np.clip(level, *self.level_range)))

    def allowing(self, discrepancy: float) -> "MomentTests":
        return replace(self, discrepancy=discrepancy)

    def at(self, nodes: Nodes) -> Floats:
        """The polynomials there: shape (tests, nodes)."""
        if nodes not in self._values:
            powers = monomials.exponents(nodes.points.shape[1], self.degree)
            self._values[nodes] = evaluate(powers, nodes.points, self.polynomials.T).T
        return self._values[nodes]

    def likeliest(
        self, integrals: Floats, spare: Floats, most: float | None = None
    ) -> tuple["MomentTests", float]:
        """With the level and the discrepancy of greatest restricted likelihood, and minus twice its log.

        `spare` is the share of each test that the model's unknowns leave. A large discrepancy is
        unlikely; or, if there is a `most`, all up to that are alike and no other is allowed.
        """
        has_prior, most = most is None, most or 1.0
        low, high = self.level_range
        # Outside this range the ratio of the two changes no test's error, or no size of them is allowed.
        least = max(self.least_discrepancy / high, 0.1 / self.signals[0])
        largest = max(most, self.least_discrepancy) / low
        ratios = np.geomspace(min(least, largest), largest, 2 + int(max(np.log(largest / least), 0) / _STEP))
        variances = 1 + (ratios[:, None] * self.signals) ** 2
        misfits = (1 / variances) @ (integrals - self.means) ** 2 + self.fixed_misfit
        count = spare.sum() + self.fixed_count
        levels = np.clip(np.sqrt(misfits / max(count, 1e-9)), self.least_discrepancy / ratios, most / ratios)
        levels = np.clip(levels, low, high)
        deviances = misfits / levels**2 + 2 * count * np.log(levels) + np.log(variances) @ spare
        best = int((deviances + has_prior * _discrepancy_penalty(levels * ratios)).argmin())
        found = replace(self, level=float(levels[best]), discrepancy=float(levels[best] * ratios[best]))
        return found, float(deviances[best])

    @property
    def deviance(self) -> float:
        """Minus twice the log likelihood of a model that meets every test exactly."""
        fixed = self.fixed_misfit / self.level**2 + 2 * self.fixed_count * np.log(self.level)
        return float(
            2 * np.log(self.errors).sum() + fixed + self.volume + _discrepancy_penalty(self.discrepancy)
        )


def _discrepancy_penalty(discrepancy: Floats | float) -> Floats:
    """Minus twice the log of its prior, which falls as a power past the size that right models have."""
    return SETTINGS.discrepancy_penalty * np.log(np.maximum(discrepancy / SETTINGS.lattice_discrepancy, 1))


def _level_range(count: int, misfit: float) -> tuple[float, float]:
    """A model that needs more noise than the tests that it cannot change allow only hides behind it."""
    most = (misfit / chi_squared_bound(count, 1 - 10 * FALSE_ALARM)) ** 0.5 if count else 1e12
    return SETTINGS.least_level, max(most, 1.0)


def gram_root(points: Floats, masses: Floats, degree: int) -> Floats:
    """A triangular factor of the Gram matrix of the monomials under a measure, which is given mass 1."""
    terms = monomials.evaluate(monomials.exponents(points.shape[1], degree), points)
    return triangle(terms * np.sqrt(np.abs(masses) / np.abs(masses).sum())[:, None])


def blurred(root: Floats, degree: int, variances: Floats) -> Floats:
    """The factor of the sum over b of variances^b / b! E[(d^b p)^2].

    That is the variance that one point adds to the mean of p, once Gaussian scatter is removed from it.
    """
    for axis in np.flatnonzero(variances):
        parts, slopes = [root], monomials.derivatives(len(variances), degree)[axis].T
        for order in range(1, min(degree, _BLUR_ORDER) + 1):
            parts.append(parts[-1] @ slopes * (variances[axis] / order) ** 0.5)
        root = triangle(np.vstack(parts))
    return root


def _sizes(root: Floats, n: int, degree: int) -> Floats:
    """Of the monomials. One that vanishes on the reference is no better known than others of its degree."""
    sizes, orders = np.linalg.norm(root, axis=0), monomials.exponents(n, degree).sum(axis=1)
    largest = np.zeros(degree + 1)
    np.maximum.at(largest, orders, sizes)
    return np.maximum(sizes, 0.1 * largest[orders]) + 1e-30
