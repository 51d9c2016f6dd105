"""A measure on a parametric curve. It needs no equation, and crossings, cusps and corners need no care.

The curve is a series in its parameter, with a Gaussian prior on its bending. It may be held to equations
of given degrees: those that fit its nodes best (variable projection), whose values there are a further prior.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import label

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.least_squares import shortened
from semialg.fitting.fit import Fit, Linearization
from semialg.models.curves.constraint import Constraint
from semialg.models.curves.series import DENSE, Series, series_of
from semialg.noise.whitening import MomentTests
from semialg.settings import SETTINGS

SLACKS = 1e-2, 3e-3, 3e-4  # the distance from the equations, which is tightened by stages
_HOPELESS = 100.0  # times the square of that
_EVENNESSES = 30.0, 4.0  # the weights against changes of speed, which only a cusp or a corner needs
_DENSITY_DEGREE, _DECAY = 4, 0.3  # the terms of each further degree are so much smaller
_DAMPINGS = np.geomspace(1, 2.5, 14)
_BENDINGS, _ROUGHNESSES = (0.3, 300.0), (0.001, 0.4)  # their ranges
_TUNINGS, _WORTH_TUNING = (
    4,
    6.0,
)  # how often a prior is estimated at most, and the gain in score that it takes
_SUPPLE, _SERIES_ROUGHNESS = (
    50.0,
    200.0,
)  # the bending after a change of form; and the scale of a density's series
_LEAST_SPEED = 0.01  # keeps the length smooth at a cusp
_GAP, _EDGE = 0.03, 0.3  # of the usual density: a dip is a gap if it is deep, and its edges are halfway down
_RETRACED = 0.03  # the distance within which a curve counts as going back over itself


@dataclass(frozen=True)
class Form:
    """If it `is_per_length`, the density is exp(q) for a polynomial q, and the speed has this `evenness`.

    If not, its logarithm per unit of the parameter is a series too, and it can have gaps.
    """

    is_closed: bool
    is_per_length: bool = False
    evenness: float = _EVENNESSES[0]
    degrees: tuple[int, ...] = ()
    slack: float = SLACKS[-1]


@dataclass(frozen=True)
class Prior:
    """The term of order k has the size `bending` / k^2.5 / `damping`^k; a density's, by its `roughness`.

    They are estimated from the fit (empirical Bayes), so many `tunings` so far.
    """

    bending: float = 10.0
    damping: float = 1.0
    roughness: float = 0.1
    tunings: int = 0


@dataclass(frozen=True, eq=False)
class Curve:
    """The first coefficient of the `density` is the logarithm of the mass.

    The equations are turned to be most like the `anchor`, so that the residuals of nearby curves compare.
    """

    form: Form
    prior: Prior
    coefficients: Floats
    density: Floats
    anchor: tuple[Floats, ...] = ()

    @classmethod
    def through(cls, ordered: Floats, is_closed: bool) -> "Curve":
        coefficients = series_of(is_closed).through(ordered)
        return cls(Form(is_closed), Prior(), coefficients, np.zeros(len(coefficients)))

    @property
    def kind(self) -> Hashable:
        return self.form

    @property
    def is_curved(self) -> bool:
        return bool(self.form.degrees)

    @cached_property
    def penalty(self) -> float:
        """An open curve can imitate a closed one, and an uneven one can hook back at an end."""
        form = self.form
        equations = (
            SETTINGS.degree_penalty * max(form.degrees) if form.degrees else SETTINGS.no_equation_penalty
        )
        flaws = max(label(~self.trace()[1])[1], 1) if not self.is_one_piece else 0
        edges = 2 * (not form.is_closed) + (form.evenness < _EVENNESSES[0])
        return equations + SETTINGS.edge_penalty * edges + SETTINGS.low_density_penalty * flaws

    @property
    def n(self) -> int:
        return self.coefficients.shape[1]

    @property
    def series(self) -> Series:
        return series_of(self.form.is_closed)

    @cached_property
    def _points(self) -> Floats:
        return self.series.at_nodes @ self.coefficients

    @cached_property
    def _velocities(self) -> Floats:
        return self.series.slopes @ self.coefficients

    @cached_property
    def _speeds(self) -> Floats:
        return np.sqrt((self._velocities**2).sum(axis=1) + _LEAST_SPEED**2)

    @cached_property
    def _density_terms(self) -> Floats:
        if not self.form.is_per_length:
            return self.series.at_nodes
        return monomials.evaluate(monomials.exponents(self.n, _DENSITY_DEGREE), self._points)

    @cached_property
    def _shares(self) -> Floats:
        logs = self._density_terms @ self.density
        masses = (
            self.series.weights * np.exp(logs - logs.max()) * (self._speeds if self.form.is_per_length else 1)
        )
        return masses / masses.sum()

    @cached_property
    def constraint(self) -> Constraint:
        return Constraint(self._points, self.series, self.form.degrees, self.form.slack, self.anchor)

    def nodes(self) -> tuple[Floats, Floats]:
        return self._points, self._shares

    def trace(self) -> tuple[Floats, Mask]:
        """Points close together in order; and which have mass, rather than lead from a piece to the next."""
        points = self.series.dense @ self.coefficients
        if self.form.is_per_length:
            return points, np.ones(DENSE, dtype=bool)
        lengths = np.linalg.norm(np.gradient(points, axis=0), axis=1) + 1e-300
        masses = np.exp((logs := self.series.dense @ self.density) - logs.max())
        density = _over_usual(masses, lengths)
        dips = label(density < _EDGE)[0]
        return points, ~np.isin(dips, dips[density < _GAP])

    def support(self) -> Floats:
        points, has_mass = self.trace()
        return points[has_mass]

    @cached_property
    def is_one_piece(self) -> bool:
        """Whether it has mass all along, and goes over no long stretch twice."""
        lengths = self.series.weights * self._speeds
        return _over_usual(self._shares, lengths).min() >= _GAP and not self.goes_back(_RETRACED)

    def goes_back(self, reach: float) -> bool:
        return self.series.goes_back(self._points, self.series.weights * self._speeds, reach)

    def spread(self, modes: Floats) -> float:
        """How far these changes of the parameters move the set."""
        own = modes[:, : self.coefficients.size].reshape(-1, *self.coefficients.shape)
        return self.series.sideways(self.coefficients, own, self.trace()[1])

    def _springs(self, damping: float) -> tuple[Floats, Floats]:
        """The weights of the curve's terms and the density's, at a bending and a roughness of 1."""
        springs = self.series.springs * damping**self.series.orders
        orders = monomials.exponents(self.n, _DENSITY_DEGREE).sum(axis=1)
        by_length = (orders > 1) / _DECAY ** (orders - 2.0)
        return np.repeat(
            springs, self.n
        ), by_length if self.form.is_per_length else springs / _SERIES_ROUGHNESS

    def _prior_weights(self) -> Floats:
        own, density = self._springs(self.prior.damping)
        return np.append(own / self.prior.bending, density / self.prior.roughness)

    def _tuned(self, fit: "Fit[Curve]") -> "Curve":
        """With the prior under which the terms that the moments determine are likeliest (MacKay, 1992)."""
        weights, size = self._prior_weights(), self.coefficients.size
        values, shares = np.append(self.coefficients, self.density), np.maximum(fit.narrowing * weights**2, 0)

        def deviance(weights: Floats) -> float:
            return float(np.sum((weights * values) ** 2) - 2 * shares @ np.log(weights + (weights == 0)))

        options = []
        for damping in _DAMPINGS[np.abs(np.log(_DAMPINGS / self.prior.damping)) < 0.25].tolist():
            parts = zip(
                self._springs(damping), np.split(values, [size]), np.split(shares, [size]), strict=True
            )
            sizes = [np.sqrt(np.sum((w * own) ** 2) / max(share.sum(), 1)) for w, own, share in parts]
            bending, roughness = map(float, np.clip(sizes, *np.transpose([_BENDINGS, _ROUGHNESSES])))
            options.append(replace(self, prior=Prior(bending, damping, roughness, self.prior.tunings + 1)))
        best = min(options, key=lambda own: deviance(own._prior_weights()))
        return best if deviance(best._prior_weights()) < deviance(weights) - _WORTH_TUNING else self

    def linearize(self, tests: MomentTests) -> Linearization:
        """The parameters are the coefficients of the curve, and then those of the density."""
        series, form, size = self.series, self.form, self.coefficients.size
        terms = monomials.evaluate(monomials.exponents(self.n, tests.degree), self._points)
        masses, weights = np.exp(self.density[0]) * self._shares, self._prior_weights()
        moments = masses @ terms
        priors = [weights * np.append(self.coefficients, self.density), *self.constraint.values]
        if form.is_per_length:
            priors.append(form.evenness * series.centring @ np.log(self._speeds))

        def slopes() -> tuple[Floats, Floats]:
            sums = terms.T * masses @ series.at_nodes
            by_curve = (
                (monomials.derivatives(self.n, tests.degree) @ sums).transpose(1, 2, 0).reshape(-1, size)
            )
            centred = terms.T * masses - np.outer(moments, self._shares)
            by_density, rows = centred @ self._density_terms, list(self.constraint.slopes)
            by_density[:, 0] = moments
            if form.is_per_length:
                rises = (
                    self._density_terms @ (self.density @ monomials.derivatives(self.n, _DENSITY_DEGREE)).T
                )
                stretch = series.slopes[:, :, None] * (self._velocities / self._speeds[:, None] ** 2)[:, None]
                by_curve += centred @ (series.at_nodes[:, :, None] * rises[:, None] + stretch).reshape(
                    -1, size
                )
                rows.append(form.evenness * series.centring @ stretch.reshape(-1, size))
            prior = np.zeros((sum(map(len, priors)), len(weights)))
            np.fill_diagonal(prior, weights)
            if rows:
                prior[len(weights) :, :size] = np.vstack(rows)
            return tests.polynomials.T @ np.hstack([by_curve, by_density]), prior

        return Linearization(
            moments @ tests.polynomials, np.concatenate(priors), slopes, 1 + len(form.degrees)
        )

    def moved(self, step: Floats) -> "Curve":
        own, density = np.split(shortened(step), [self.coefficients.size])
        coefficients = self.coefficients + own.reshape(self.coefficients.shape)
        return Curve(self.form, self.prior, coefficients, self.density + density, self.constraint.equations)

    def tidied(self, fit: "Fit[Curve]") -> "Curve | None":
        """Nearer to its equations until it is on them, and then under a likelier prior."""
        form, is_off = self.form, sum(own @ own for own in self.constraint.values) > _HOPELESS
        if form.degrees and (is_off or not self.is_one_piece):
            return None
        if tighter := [slack for slack in SLACKS if slack < form.slack]:
            return self.reformed(slack=tighter[0])
        return self._tuned(fit) if self.prior.tunings < _TUNINGS else self

    def held_to(self, degrees: tuple[int, ...]) -> "Curve":
        """A start for a curve on equations of these degrees."""
        return self.reformed(degrees=degrees, slack=SLACKS[0], is_per_length=True)

    def neighbours(self, fit: "Fit[Curve]") -> Iterator["Curve"]:
        form = self.form
        if form.is_per_length and form.evenness == _EVENNESSES[0]:
            yield self.reformed(evenness=_EVENNESSES[1])
        if not self.goes_back(_RETRACED):
            yield self.reformed(is_per_length=not form.is_per_length, evenness=_EVENNESSES[0])

    def reformed(self, **changes: object) -> "Curve":
        """Nearly the same measure in another form."""
        form, series = replace(self.form, **changes), self.series  # type: ignore[arg-type]
        if form.is_per_length == self.form.is_per_length:
            return Curve(form, replace(self.prior, tunings=0), self.coefficients, self.density)
        logs, terms, coefficients = (
            np.log(self._shares / series.weights + 1e-300),
            series.at_nodes,
            self.coefficients,
        )
        if form.is_per_length:
            logs, coefficients = logs - np.log(self._speeds), series.by_length(self.coefficients)
            terms = monomials.evaluate(monomials.exponents(self.n, _DENSITY_DEGREE), self._points)
        normal = terms.T * self._shares @ terms + 1e-3 * np.eye(terms.shape[1])
        density = np.linalg.solve(normal, terms.T * self._shares @ (logs - self._shares @ logs))
        return Curve(form, Prior(_SUPPLE), coefficients, np.append(self.density[0], density[1:]))


def _over_usual(masses: Floats, lengths: Floats) -> Floats:
    """The density over its lower quartile by mass."""
    density = masses / lengths
    order = np.argsort(density)
    totals = masses[order].cumsum()
    return density / density[order[totals.searchsorted(totals[-1] / 4)]]
