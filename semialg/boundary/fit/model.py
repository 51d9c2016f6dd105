"""A model of the measure, and its least-squares fit to the moments."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.least_squares import levenberg_marquardt
from semialg.boundary.fit.densities import Family
from semialg.boundary.fit.moment_tests import MomentTests
from semialg.boundary.quadrature.base import Pieces, Sheet

_MAX_EVALUATIONS = 60  # bounds the work


def freedom(pieces: Pieces) -> int:
    """The unknowns that pieces bring, their factors included."""
    return sum(piece.freedom + 1 for piece in pieces)


@dataclass(frozen=True, eq=False)
class Model:
    """One density, with `coefficients` in the tests' basis, on pieces that each have their own factor."""

    pieces: Pieces
    factors: Floats
    family: Family
    coefficients: Floats

    @property
    def unknowns(self) -> int:
        return freedom(self.pieces) + len(self.coefficients) - 1

    @property
    def shape_size(self) -> int:
        return sum(len(piece.parameters) for piece in self.pieces)

    def volume(self, dimension: int) -> float:
        return sum(p.sheet.weights[p.inside()].sum() for p in self.pieces if p.sheet.dimension == dimension)

    def density(self, tests: MomentTests, sheet: Sheet) -> tuple[Floats, Floats]:
        """The density at the nodes, before a piece's factor, and its derivative in q."""
        if sheet.dimension == 0:
            return np.ones(1), np.zeros(1)
        value, rate = self.family.link(self.coefficients @ tests.terms(sheet, self.family))
        base = self.family.base(sheet)
        return value * base, rate * base

    def node_masses(self, tests: MomentTests) -> list[Floats]:
        return [
            factor * piece.sheet.weights * self.density(tests, piece.sheet)[0] * piece.cover()[0]
            for piece, factor in zip(self.pieces, self.factors, strict=True)
        ]

    def masses(self, tests: MomentTests) -> Floats:
        return np.array([masses.sum() for masses in self.node_masses(tests)])

    def balanced(self, tests: MomentTests) -> "Model":
        """With the factors that suit the moments best, as far as they give every piece some mass."""
        columns, masses = [], []
        for piece in self.pieces:
            mass = piece.sheet.weights * self.density(tests, piece.sheet)[0] * piece.cover()[0]
            masses.append(mass.sum() if abs(mass.sum()) > 1e-12 else 1.0)
            columns.append(tests.values(piece.sheet) @ mass / masses[-1])
        shares = np.linalg.lstsq(np.transpose(columns), tests.target, rcond=1e-6)[0]
        shares = np.where(shares > 0, shares, 0.02 / len(shares))
        return replace(self, factors=shares / shares.sum() / masses)

    def stride(self, step: Floats) -> float:
        *own, rest = np.split(step, np.cumsum([len(piece.parameters) for piece in self.pieces]))
        return max(np.abs(rest).max(), *(p.stride(part) for p, part in zip(self.pieces, own, strict=True)))

    def moved(self, step: Floats) -> "Model":
        """The step holds the pieces' parameters, the logarithms of their factors, then the coefficients."""
        pieces, start = [], 0
        for piece in self.pieces:
            pieces.append(piece.moved(step[start : start + len(piece.parameters)]))
            start += len(piece.parameters)
        factors = self.factors * np.exp(step[start : start + len(pieces)])
        return Model(tuple(pieces), factors, self.family, self.coefficients + step[start + len(pieces) :])


@dataclass(frozen=True, eq=False)
class Fit:
    """A model with what it leaves of the tests' target, its Jacobian, and the work spent on it.

    The last `priors` rows are those of the density's prior.
    """

    model: Model
    misfit: Floats
    jacobian: Floats
    work: float
    priors: int = 0

    @property
    def parts(self) -> tuple[Floats, Floats]:
        """The misfit to the moments, and that to the prior."""
        return self.misfit[: len(self.misfit) - self.priors], self.misfit[len(self.misfit) - self.priors :]

    @cached_property
    def freedom(self) -> float:
        """The unknowns, less the share of them that the prior decides."""
        if not self.priors:
            return self.model.unknowns
        left, lengths, _ = np.linalg.svd(self.jacobian, full_matrices=False)
        return self.model.unknowns - float((left[-self.priors :, lengths > 1e-9 * lengths[0]] ** 2).sum())

    @property
    def spare(self) -> int:
        """Independent moments that the model did not use up."""
        return len(self.misfit) - self.model.unknowns

    @property
    def residual(self) -> float:
        return float(np.linalg.norm(self.misfit)) / max(self.spare, 1) ** 0.5


def evaluate(tests: MomentTests, model: Model) -> Fit:
    """The model's misfit to the tests, and its Jacobian."""
    shapes, masses, densities, work = [], [], [], 0.0
    for piece, factor in zip(model.pieces, model.factors, strict=True):
        sheet = piece.sheet
        (cover, rates), (density, rate) = piece.cover(), model.density(tests, sheet)
        weights, size = factor * sheet.weights, rates.shape[1]
        rows = np.empty((size + 1 + len(model.coefficients), len(cover)))
        np.multiply(rates.T, weights * density, out=rows[:size])
        rows[size] = weights * density * cover
        np.multiply(tests.terms(sheet, model.family), weights * rate * cover, out=rows[size + 1 :])
        columns = tests.values(sheet) @ rows.T
        shapes.append(columns[:, :size])
        masses.append(columns[:, size])
        densities.append(columns[:, size + 1 :])
        work += piece.effort + len(cover) * (len(rows) + 6) * (tests.size + 80) / 2.5e6
    jacobian = np.column_stack([*shapes, *masses, np.sum(densities, axis=0)])
    misfit = tests.target - np.sum(masses, axis=0)
    if not model.family.roughness:
        return Fit(model, misfit, jacobian, work)
    prior = tests.prior(model.family)
    rows = np.hstack([np.zeros((len(prior), jacobian.shape[1] - prior.shape[1])), prior])
    misfit = np.append(misfit, -prior @ model.coefficients)
    return Fit(model, misfit, np.vstack([jacobian, rows]), work, len(prior))


def assemble(tests: MomentTests, pieces: Pieces, family: Family, like: list[Floats] | None) -> Model:
    """A model on the pieces whose density resembles `like` (values at each piece's nodes), or is even."""
    terms, targets = [], []
    for index, piece in enumerate(pieces):
        sheet, inside = piece.sheet, piece.inside()
        if sheet.dimension and inside.any():
            base = family.base(sheet)[inside]
            value = np.abs(like[index][inside]) / base if like else np.ones(len(base))
            value = np.maximum(value / (np.median(value) + 1e-300), 0.02)
            root = np.sqrt(sheet.weights[inside])
            terms.append(tests.terms(sheet, family)[:, inside] * root)
            targets.append(family.unlink(value) * root)
    design = np.hstack([np.zeros((tests.basis(family).shape[1], 0)), *terms])
    normal = design @ design.T
    normal += (1e-10 * normal.trace() + 1e-300) * np.eye(len(normal))
    coefficients = np.linalg.solve(normal, design @ np.concatenate([np.zeros(0), *targets]))
    return Model(pieces, np.ones(len(pieces)), family, coefficients).balanced(tests)


def floor(tests: MomentTests, model: Model) -> float:
    """The residual that noise and quadrature would leave if the model were right."""
    error = np.zeros(tests.size)
    for piece, factor in zip(model.pieces, model.factors, strict=True):
        mass = factor * piece.sheet.weights * model.density(tests, piece.sheet)[0]
        error += tests.values(piece.sheet) @ (mass * (piece.rough_cover() - piece.cover()[0]))
    return max(tests.noise, float(np.linalg.norm(error)) / tests.size**0.5)


class _Iterate(NamedTuple):
    fit: Fit
    residual: Floats
    jacobian: Floats

    @classmethod
    def of(cls, found: Fit) -> "_Iterate":
        return cls(found, -found.misfit, found.jacobian)


def fit(tests: MomentTests, model: Model, enough: float = 0.0, idle: float = 0.0) -> Fit:
    """Until progress stalls or the residual is below `enough`.

    A fall of the squared misfit by less than `idle` is no progress.
    """
    first = evaluate(tests, model)
    work = [first.work]

    def moved(state: _Iterate, step: Floats) -> _Iterate:
        own = state.fit.model
        trial = evaluate(tests, own.moved(step / max(1.0, own.stride(step))))
        work.append(trial.work)
        return _Iterate.of(trial)

    goal = enough**2 * max(first.spare, 1)
    best = levenberg_marquardt(
        _Iterate.of(first), moved, _MAX_EVALUATIONS, damping=0.3, tolerance=0.03, idle=idle, enough=goal
    )
    return replace(best.fit, work=sum(work))
