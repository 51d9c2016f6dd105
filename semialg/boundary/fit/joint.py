"""Equations, boundary and density fitted to all the moments together."""

from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Estimate, Ideal
from semialg.algebra.least_squares import levenberg_marquardt
from semialg.boundary.fit.deformation import carried, moment_slopes
from semialg.boundary.fit.model import Model, evaluate
from semialg.boundary.fit.moment_tests import Reference
from semialg.boundary.fit.noisy_search import NoisySearch, measure_of, retested
from semialg.boundary.fit.noisy_tests import NoisyTests, Weighting

_STEPS = 30  # bounds the work


@dataclass(frozen=True, eq=False)
class JointFit:
    """The fitted equations and measure. `level` is the noise that they leave, over its nominal size."""

    estimate: Estimate
    points: Floats
    masses: Floats
    support: Floats
    unknowns: float
    prior_misfit: float
    level: float
    weighting: Weighting


@dataclass(frozen=True, eq=False)
class _State:
    """`jacobian` has the model's columns, then one for each row of `tangents`."""

    model: Model
    ideal: Ideal
    tangents: Floats
    misfit: Floats
    jacobian: Floats
    masses: Reference

    @classmethod
    def of(cls, tests: NoisyTests, model: Model, ideal: Ideal) -> "_State":
        fit, tangents = evaluate(tests, model), ideal.tangents()
        masses: Reference = {}
        for piece, mass in zip(model.pieces, model.node_masses(tests), strict=True):
            masses[piece.sheet] = masses.get(piece.sheet, 0) + mass
        slopes = tests.coefficients.T @ moment_slopes(ideal, tangents, masses, tests.degree)
        jacobian = np.hstack([fit.jacobian, np.pad(slopes, ((0, fit.priors), (0, 0)))]) / tests.noise
        return cls(model, ideal, tangents, fit.misfit / tests.noise, jacobian, masses)

    @property
    def residual(self) -> Floats:
        return -self.misfit

    @property
    def size(self) -> float:
        return float(self.misfit @ self.misfit) if np.isfinite(self.jacobian).all() else np.inf

    def moved(self, tests: NoisyTests, step: Floats) -> "_State | None":
        own, change = np.split(step, [len(step) - len(self.tangents)])
        shortened = max(1.0, self.model.stride(own), 4 * float(np.linalg.norm(change)))
        model = self.model.moved(own / shortened)
        if not len(change):
            return _State.of(tests, model, self.ideal)
        if (ideal := self.ideal.moved(change / shortened @ self.tangents).restored()) is None:
            return None
        sheets = {sheet: carried(sheet, self.ideal, ideal) for sheet in self.masses}
        for pair in sheets.items():
            tests.follow(*pair, model.family)
        pieces = tuple(replace(piece, sheet=sheets[piece.sheet]) for piece in model.pieces)  # type: ignore[type-var]
        return _State.of(tests, replace(model, pieces=pieces), ideal)


def fit_jointly(search: NoisySearch) -> JointFit:
    """From the search's leader, with the nodes carried along as the equations change."""
    assert search.leader is not None
    leader, measurement = search.leader.model, search.discretised.carrier.measurement
    weighting = Weighting(search.discretised, measure_of(leader, search))
    tests = weighting.all_tests()
    first = _State.of(tests, retested(leader, search, tests), measurement.ideal)
    unknowns = search.leader.freedom + len(first.tangents)
    spare = max(tests.size - unknowns, 1)
    best = levenberg_marquardt(
        first,
        lambda state, step: state.moved(tests, step),
        _STEPS,
        damping=0.1,
        tolerance=min(1 / spare, 0.1),
    )
    prior_misfit = float((best.misfit[tests.size :] ** 2).sum())
    level = ((best.size - prior_misfit) / spare) ** 0.5
    points = np.vstack([sheet.points for sheet in best.masses])
    masses = np.concatenate(list(best.masses.values()))
    error = max(level, 1.0) if measurement.is_level_known else level
    support = np.vstack([piece.sheet.points[piece.inside()] for piece in best.model.pieces])
    return JointFit(_estimate(best, error), points, masses, support, unknowns, prior_misfit, level, weighting)


def _estimate(state: _State, level: float) -> Estimate:
    """The equations, with the errors that are left once the model has taken what it can explain."""
    own, slopes = np.split(
        np.nan_to_num(state.jacobian), [state.jacobian.shape[1] - len(state.tangents)], axis=1
    )
    slopes = slopes - own @ np.linalg.lstsq(own, slopes, rcond=1e-10)[0]
    return Estimate.from_jacobian(state.ideal, slopes / level, state.tangents)
