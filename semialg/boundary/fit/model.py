"""A measure on a variety that inequalities cut: pieces of its sheets, with one smooth density."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Ideal
from semialg.boundary.fit import moves
from semialg.boundary.fit.deformation import moment_slopes, transported
from semialg.boundary.fit.densities import Family
from semialg.boundary.fit.reference import Masses, Reference, fewer_nodes
from semialg.boundary.local_variety import powers_at
from semialg.boundary.quadrature.base import Pieces, Sheet, freedom, points_of
from semialg.fitting.fit import Fit, Linearization
from semialg.noise.whitening import MomentTests
from semialg.settings import SETTINGS

_MOST_PIECES = 16  # bounds the work
_IDLE_MASS = 1e-9  # a piece with less is dropped
_MISSING_EDGES = 7  # a piece that runs off its nodes pays a little more than the wall would cost


@dataclass(frozen=True, eq=False)
class CutVariety:
    """The density has `coefficients` in the reference's basis, and each piece a factor of its own on it.

    If there is an `ideal`, its equations are parameters too, and the nodes move with them.
    """

    pieces: Pieces
    factors: Floats
    family: Family
    coefficients: Floats
    reference: Reference
    ideal: Ideal | None = None
    is_curved = False

    @classmethod
    def assembled(
        cls, reference: Reference, pieces: Pieces, family: Family, like: "CutVariety | None"
    ) -> "CutVariety":
        """With a density that resembles that of another model, or else is even."""
        terms, targets = [], []
        for piece in pieces:
            sheet, inside = piece.sheet, piece.inside()
            if sheet.dimension and inside.any():
                base = family.base(sheet)[inside]
                value = np.abs(like.density(sheet)[0][inside]) / base if like else np.ones(len(base))
                value = np.maximum(value / (np.median(value) + 1e-300), 0.02)
                root = np.sqrt(sheet.weights[inside])
                terms.append(reference.terms(sheet, family)[:, inside] * root)
                targets.append(family.unlink(value) * root)
        design = np.hstack([np.zeros((reference.basis(family).shape[1], 0)), *terms])
        normal = design @ design.T
        normal += (1e-10 * normal.trace() + 1e-300) * np.eye(len(normal))
        coefficients = np.linalg.solve(normal, design @ np.concatenate([np.zeros(0), *targets]))
        return cls(pieces, np.ones(len(pieces)), family, coefficients, reference)

    @property
    def kind(self) -> Hashable:
        return tuple(sorted((id(piece.sheet), piece.form) for piece in self.pieces)), self.family

    @cached_property
    def penalty(self) -> float:
        """A gap can open anywhere, and stand in for any dip. But a density that sinks is rarer still."""
        edges = sum(sum(p.form) if p.sheet.dimension > 1 else 2 * len(p.form) for p in self.pieces)
        edges += _MISSING_EDGES * sum(piece.is_cut_off() for piece in self.pieces)
        return SETTINGS.edge_penalty * edges + SETTINGS.low_density_penalty * moves.sinks(self)

    @property
    def unknowns(self) -> int:
        return freedom(self.pieces) + len(self.coefficients) - 1

    @property
    def shape_size(self) -> int:
        return sum(len(piece.parameters) for piece in self.pieces)

    @property
    def is_cut_off(self) -> bool:
        return any(piece.is_cut_off() for piece in self.pieces)

    def volume(self, dimension: int) -> float:
        return sum(p.sheet.weights[p.inside()].sum() for p in self.pieces if p.sheet.dimension == dimension)

    def density(self, sheet: Sheet) -> tuple[Floats, Floats]:
        """The density at the nodes, before a piece's factor, and its derivative in q."""
        if sheet.dimension == 0:
            return np.ones(1), np.zeros(1)
        value, rate = self.family.link(self.coefficients @ self.reference.terms(sheet, self.family))
        base = self.family.base(sheet)
        return value * base, rate * base

    @cached_property
    def node_masses(self) -> list[Floats]:
        """For each piece. They integrate to a high order, and so can be negative."""
        return [
            factor * piece.sheet.weights * self.density(piece.sheet)[0] * piece.cover()[0]
            for piece, factor in zip(self.pieces, self.factors, strict=True)
        ]

    @property
    def masses(self) -> Floats:
        return np.array([own.sum() for own in self.node_masses])

    def inner_masses(self) -> Masses:
        """Those of the nodes in the set alone, which are positive."""
        pairs = zip(self.pieces, self.factors, strict=True)
        return self._by_sheet(
            [np.abs(factor * self.density(p.sheet)[0]) * p.sheet.weights * p.inside() for p, factor in pairs]
        )

    def _by_sheet(self, by_piece: list[Floats]) -> Masses:
        masses: Masses = {}
        for piece, own in zip(self.pieces, by_piece, strict=True):
            masses[piece.sheet] = masses.get(piece.sheet, 0) + own
        return masses

    def nodes(self) -> tuple[Floats, Floats]:
        return fewer_nodes(self.inner_masses())

    def moments(self, degree: int) -> Floats:
        masses = self._by_sheet(self.node_masses)
        return np.sum([own @ powers_at(sheet.points, degree) for sheet, own in masses.items()], axis=0)

    def support(self) -> Floats:
        return points_of(self.pieces)

    @cached_property
    def tangents(self) -> Floats:
        """The changes of the equations that the last parameters stand for."""
        return self.ideal.tangents() if self.ideal else np.zeros((0, 0))

    def linearize(self, tests: MomentTests) -> Linearization:
        """The parameters: the pieces', the logarithms of their factors, the density's, the equations'."""
        covers = [piece.cover() for piece in self.pieces]
        densities = [self.density(piece.sheet) for piece in self.pieces]
        weights = [factor * p.sheet.weights for p, factor in zip(self.pieces, self.factors, strict=True)]
        masses = [w * own[0] * cover[0] for w, own, cover in zip(weights, densities, covers, strict=True)]
        vars(self)["node_masses"] = masses
        integrals = [tests.at(piece.sheet) @ own for piece, own in zip(self.pieces, masses, strict=True)]
        prior = self.reference.prior(self.family)

        def slopes() -> tuple[Floats, Floats]:
            by_shape, by_density = [], np.zeros((tests.size, len(self.coefficients)))
            for piece, w, (density, rate), (cover, rates) in zip(
                self.pieces, weights, densities, covers, strict=True
            ):
                values = tests.at(piece.sheet)
                by_shape.append(values @ (rates.T * (w * density)).T)
                by_density += values @ (self.reference.terms(piece.sheet, self.family) * (w * rate * cover)).T
            columns = [*by_shape, *integrals, by_density]
            if self.ideal:
                moved = moment_slopes(self.ideal, self.tangents, self._by_sheet(masses), tests.degree)
                columns.append(tests.polynomials.T @ np.nan_to_num(moved))
            rows = np.zeros(
                (len(prior), (first := self.shape_size + len(masses)) + prior.shape[1] + len(self.tangents))
            )
            rows[:, first : first + prior.shape[1]] = prior
            return np.column_stack(columns), rows

        sizes = (len(p.sheet.weights) * (len(p.parameters) + len(self.coefficients) + 7) for p in self.pieces)
        work = sum(piece.effort for piece in self.pieces) + sum(sizes) * (tests.size + 80) / 2.5e6
        return Linearization(np.sum(integrals, axis=0), prior @ self.coefficients, slopes, work)

    def moved(self, step: Floats) -> "CutVariety | None":
        sizes = [*(len(piece.parameters) for piece in self.pieces), len(self.pieces), len(self.coefficients)]
        *shapes, logs, densities, change = np.split(step, np.cumsum(sizes))
        strides = (piece.stride(own) for piece, own in zip(self.pieces, shapes, strict=True))
        share = 1 / max(
            1.0, *strides, np.abs(logs).max(), np.abs(densities).max(), 4 * np.linalg.norm(change)
        )
        pieces = tuple(piece.moved(share * own) for piece, own in zip(self.pieces, shapes, strict=True))
        ideal = self.ideal
        if self.ideal and len(change):
            if (ideal := self.ideal.moved(share * change @ self.tangents).restored()) is None:
                return None
            sheets = {
                own: transported(own, self.ideal, ideal) for own in dict.fromkeys(p.sheet for p in pieces)
            }
            for pair in sheets.items():
                self.reference.follow(*pair, self.family)
            pieces = tuple(replace(piece, sheet=sheets[piece.sheet]) for piece in pieces)  # type: ignore[type-var]
        factors, coefficients = self.factors * np.exp(share * logs), self.coefficients + share * densities
        return CutVariety(pieces, factors, self.family, coefficients, self.reference, ideal)

    def balanced(self, tests: MomentTests) -> "CutVariety":
        """With the factors that suit the moments best, as far as they give every piece some mass."""
        errors, columns, totals = tests.allowing(1e-2).errors, [], []
        for piece, mass in zip(self.pieces, self.node_masses, strict=True):
            totals.append(mass.sum() if abs(mass.sum()) > 1e-12 else 1.0)
            columns.append(tests.at(piece.sheet) @ mass / totals[-1] / errors)
        shares = np.linalg.lstsq(np.transpose(columns), tests.means / errors, rcond=1e-6)[0]
        shares = np.where(shares > 0, shares, 0.02 / len(shares))
        return replace(self, factors=self.factors * shares / shares.sum() / totals)

    def changed(self, pieces: Pieces, family: Family, tests: MomentTests) -> "CutVariety | None":
        """A start with about this density. None if it has more unknowns than there are tests."""
        is_same = family == self.family and [p.sheet for p in pieces] == [p.sheet for p in self.pieces]
        if is_same:
            return replace(self, pieces=pieces).balanced(tests)
        return start(self.reference, tests, pieces, family, self if family.degree else None)

    def tidied(self, fit: "Fit[CutVariety]") -> "CutVariety | None":
        """Less the pieces and the walls that the fit has made idle."""
        pairs = zip(self.pieces, self.masses, strict=True)
        kept = tuple(p.tidied() for p, mass in pairs if mass > _IDLE_MASS and p.inside().any())
        is_same = [piece.form for piece in kept] == [piece.form for piece in self.pieces]
        return self if is_same else self.changed(kept, self.family, fit.tests)

    def neighbours(self, fit: "Fit[CutVariety]") -> Iterator["CutVariety"]:
        return filter(None, (self.changed(*plan, fit.tests) for plan in moves.changes(fit)))


def start(
    reference: Reference, tests: MomentTests, pieces: Pieces, family: Family, like: CutVariety | None = None
) -> CutVariety | None:
    """A model to fit. None if it has more unknowns than there are tests."""
    free = reference.basis(Family(degree=1) if family.roughness else family).shape[1]
    if not 0 < len(pieces) <= _MOST_PIECES or freedom(pieces) + free > tests.size:
        return None
    return CutVariety.assembled(reference, pieces, family, like).balanced(tests)


def quadrature_error(fit: Fit[CutVariety]) -> float:
    """The discrepancy that the nodes alone would leave if the model were right."""
    model, tests, error = fit.model, fit.tests, np.zeros(fit.tests.size)
    for piece, factor, own in zip(model.pieces, model.factors, model.node_masses, strict=True):
        mass = factor * piece.sheet.weights * model.density(piece.sheet)[0]
        error += tests.at(piece.sheet) @ (mass * piece.rough_cover() - own)
    return float(np.linalg.norm(error / tests.errors)) * tests.resolution / tests.size**0.5
