"""The carrier of a moment sequence: its equations, and the polynomials orthonormal on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.exact import precision
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.frame import Frame
from semialg.algebra.ideals import Estimate, Ideal
from semialg.algebra.linear_forms import gradient_gram, gram
from semialg.algebra.moments import MomentSequence
from semialg.algebra.polynomials import Variety, expression
from semialg.carrier import generators
from semialg.carrier.christoffel import OrthonormalBasis
from semialg.carrier.measured import Measurement
from semialg.carrier.rank import Reading
from semialg.carrier.regularised import regularised_kernel
from semialg.carrier.singular_points import with_singular_points
from semialg.carrier.written import written
from semialg.geometry.projection import System, settle
from semialg.noise.moments import NoisyMoments

_STARTS = 100
_ROUNDED = 1e-13  # the relative noise that floats can account for
_NEAR_SUPPORT = 8  # kappa over its mean
SCATTERS = 5  # standard deviations of the scatter within which a point counts as a member


@dataclass(frozen=True, eq=False)
class Carrier:
    """What the moment matrix says. `moments` are in the variety's frame, with the noise as estimated.

    `kept` and `dropped` are, for each degree, the normalised eigenvalues that count and that are equations.
    `mean_kappa` is the mean of kappa under the measure: the rank, unless noise hides some of it.
    `kappa_error` bounds the relative error of kappa, and `noise` is the largest error of a moment in the
    user's coordinates. `membership_error` is how far the equations may be off on the support, which
    membership must allow for but sampling need not. `doubt` says why the equations may be the wrong ones.
    """

    degree: int
    generators: tuple[generators.Coefficients, ...]
    variety: Variety
    basis: OrthonormalBasis
    moments: MomentSequence
    kept: tuple[Floats, ...]
    dropped: tuple[Floats, ...]
    mean_kappa: float
    kappa_error: float
    membership_error: float
    noise: float
    measurement: Measurement
    doubt: str = ""
    remarks: tuple[str, ...] = ()

    @property
    def ranks(self) -> tuple[int, ...]:
        fresh = [len(sizes) for sizes in self.kept] + [0] * (self.degree - len(self.kept))
        return tuple(np.cumsum([1, *fresh]).tolist())

    @cached_property
    def dimension(self) -> int:
        """Of the largest part near the measure that Newton's method finds: a guess, with no sampler."""
        n, equations = self.variety.n, self.variety.equations
        if len(equations) < 2:
            return n - len(equations)
        if self.is_finite:
            return 0
        starts = np.random.default_rng(0).normal(size=(_STARTS, n))
        points = self.basis.frame.to_user(
            settle(System.of(equations, self.variety.error), starts, steps=40).points
        )
        points = points[self.variety.contains(points)]
        sizes = np.linalg.svd(equations.jacobian(points), compute_uv=False)
        ranks = (sizes > max(1e-6, 100 * self.variety.error) * sizes[:, :1]).sum(axis=1)
        return n - int(np.quantile(ranks, 0.1, method="lower")) if len(points) else -1

    @cached_property
    def ideal(self) -> Ideal:
        """That of the equations, whether they were fitted or read off."""
        equations, ideal = self.variety.equations, Ideal.empty(self.variety.n)
        if self.measurement.ideal.degrees:
            return self.measurement.ideal
        for k in sorted(set(equations.degrees.tolist())):
            ideal = ideal.joined(equations.dense(k)[equations.degrees == k], k)
        return ideal

    @property
    def is_finite(self) -> bool:
        """Whether the last degree brings no new polynomial, so that the equations leave only points."""
        return self.ranks[-1] == self.ranks[-2]

    @property
    def rank(self) -> int:
        return self.ranks[-1]

    @property
    def spectrum(self) -> Floats:
        """One entry per monomial: the `rank` that count, the equations, then 0 for their multiples."""
        sizes = np.concatenate([_descending([np.ones(1), *self.kept]), _descending(self.dropped)])
        return np.pad(sizes, (0, max(monomials.count(self.variety.n, self.degree) - len(sizes), 0)))

    @property
    def gap(self) -> float:
        """The least eigenvalue that counts, over the largest that does not."""
        dropped = _descending(self.dropped)
        return float(self.spectrum[self.rank - 1] / max(dropped[0], 1e-300)) if len(dropped) else np.inf

    @property
    def may_be_a_solvers(self) -> bool:
        """Whether the moments lie on equations only to within an error that nobody has stated."""
        known = self.measurement
        is_inexact = bool(known.ideal.degrees) or known.moments.given.noise.max() > _ROUNDED
        return bool(self.generators and is_inexact and not (self.moments.noise_known or self.moments.sample))

    @property
    def notes(self) -> tuple[str, ...]:
        return (self.doubt, *self.remarks) if self.doubt else self.remarks

    def lowered(self, degree: int) -> "Carrier":
        """With kappa of a lower degree, which must reach that of the equations."""
        return replace(
            self,
            degree=degree,
            basis=OrthonormalBasis(self.basis.frame, self.basis.steps[:degree]),
            moments=self.moments.truncated(2 * degree),
            kept=self.kept[:degree],
            dropped=self.dropped[:degree],
            mean_kappa=min(self.mean_kappa, self.ranks[degree]),
        )

    def is_near_support(self, local: Floats) -> Mask:
        return self.basis.kappa(self.basis.frame.to_user(local)) <= _NEAR_SUPPORT * self.mean_kappa

    def displacement(self, points: Floats) -> float:
        """How far the true carrier may be from these points of this one."""
        rounding = (self.variety.error + 1e-15) * self.basis.frame.scale[0]
        return float(self.measurement.displacement(points) + rounding + 1e-16 * np.abs(points).max(initial=0))

    def equations(self, variables: Variables) -> tuple[sp.Expr, ...]:
        powers = monomials.exponents(len(variables), self.variety.equations.degree)
        return tuple(expression(row, powers[: len(row)], variables) for row in self.generators)


def _descending(parts: Sequence[Floats]) -> Floats:
    return np.sort(np.abs(np.concatenate([np.zeros(0), *parts])))[::-1]


def _in_user_units(moments: MomentSequence) -> float:
    return float(moments.errors_in(Frame.identity(moments.n))[0].max())


def read_carrier(reading: Reading, local: Frame, digits: int) -> Carrier:
    """The carrier of precise moments, whose equations are read off in high precision."""
    with precision(digits):
        coefficients, variety = generators.extract(reading, local, digits)
    blocks, moments = reading.blocks, reading.moments
    seen = max(np.abs(block.dropped.sizes).max(initial=0) for block in reading.all_blocks)
    # Unstated error leaves a thin tube, in which the true carrier may lie askew.
    tube = 0.0 if moments.noise_known or seen < 1e-13 else min(seen, 1e-7) ** 0.5
    return Carrier(
        degree=moments.degree // 2 if reading.partial is None else len(blocks),
        generators=coefficients,
        variety=variety,
        basis=OrthonormalBasis(local, tuple(block.step for block in blocks if len(block.kept))),
        moments=moments.in_frame(local),
        kept=tuple(block.kept.sizes for block in blocks),
        dropped=tuple(block.dropped.sizes for block in blocks),
        mean_kappa=float(reading.rank),
        kappa_error=float(max((block.kept.floors / block.kept.sizes).max(initial=0) for block in blocks)),
        membership_error=0.3 * tube,
        noise=_in_user_units(moments),
        measurement=Measurement.of_exact_equations(NoisyMoments(moments, local, moments.noise_known)),
    )


def fitted_carrier(
    measurement: Measurement, degree: int, cleaned: Floats | None = None, curve: Floats | None = None
) -> Carrier:
    """The carrier of the measurement's estimate, as an exact variety.

    `cleaned` are better values for the first local moments, where the fit has some. If the equations
    are those of a fitted `curve`, its local points have settled where they cross.
    """
    noisy, estimate = measurement.moments, measurement.estimate
    n, local, values = noisy.n, noisy.local, noisy.values.copy()
    if cleaned is not None:
        values[: len(cleaned)] = cleaned
    # Noise moves the eigenvalues by about twice its level.
    matrix, floor = gram(values, n, degree), 2 * noisy.floor(degree)
    # Equations that pass beside the mass must not make kappa jump.
    matrix = matrix + measurement.offset**2 * gradient_gram(values, n, degree)
    rough = regularised_kernel(matrix, floor, estimate.ideal, degree, Frame.identity(n))

    def is_near_support(points: Floats) -> Mask:
        return rough.basis.kappa(points) <= _NEAR_SUPPORT * rough.mean

    coefficients: tuple[generators.Coefficients, ...] = ()
    ideal = estimate.ideal
    if ideal.degrees:
        estimate = with_singular_points(estimate, is_near_support) if curve is None else estimate
        coefficients, ideal = written(estimate, local)
    kernel = regularised_kernel(matrix, floor, ideal, degree, local)
    spread = float(np.linalg.norm(estimate.modes))
    is_consistent = len(ideal.degrees) < 2 or ideal.is_affordable(ideal.top + 1)
    rounding = 1e-14 if ideal.is_constrained else 0.0
    return Carrier(
        degree=degree,
        generators=coefficients,
        variety=Variety(ideal.polynomials(local), rounding if is_consistent else spread),
        basis=kernel.basis,
        moments=noisy.given.truncated(2 * degree).in_frame(local),
        kept=kernel.kept,
        dropped=kernel.dropped,
        mean_kappa=float(kernel.mean),
        kappa_error=float(kernel.blur),
        membership_error=_membership_error(measurement, estimate, values, curve),
        noise=_in_user_units(noisy.given.truncated(2 * degree)),
        measurement=replace(measurement, ideal=ideal, estimate=estimate),
    )


def _membership_error(
    measurement: Measurement, estimate: Estimate, values: Floats, curve: Floats | None
) -> float:
    """A tenth, as `Variety.tolerance` takes it, of the largest value of an equation at a measured point."""
    ideal = estimate.ideal
    if not ideal.degrees:
        return 0.0
    if curve is not None:
        # The equations may be of a higher degree than the moments reach.
        values = monomials.evaluate(monomials.exponents(ideal.n, 2 * ideal.top), curve).mean(axis=0)
    steepness = np.linalg.eigvalsh(ideal.rows @ gradient_gram(values, ideal.n, ideal.top) @ ideal.rows.T)[-1]
    on_support = estimate.modes.reshape(-1, ideal.rows.shape[1])
    moved = np.abs(np.sum(on_support @ gram(values, ideal.n, ideal.top) * on_support)) ** 0.5
    distance = np.sqrt(measurement.moments.scatter.max()) + measurement.offset
    return float(SCATTERS * (distance * abs(steepness) ** 0.5 + moved) / 10)
