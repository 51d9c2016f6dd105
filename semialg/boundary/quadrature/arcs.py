"""Branches of a curve as chains of Gauss panels, and arcs of them, integrated to machine precision."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from semialg.algebra.arrays import Floats, Mask
from semialg.boundary.inequalities.labelled_points import Fence, Marks
from semialg.boundary.quadrature.base import Edge, Piece, Sheet, Whole

ORDER = 14  # of the Gauss rule on a panel, which then reaches rounding
_TAPERS = ((-0.5, -0.5), (0.5, 0.5), (-0.5, 0.0), (0.0, -0.5))  # the powers of the density at the two ends
_MARK_SPACING = 0.006  # in local units: about half the tolerance on curves
_LEAST_GAP = 5e-4  # a shorter one gets no inequality
NODES, WEIGHTS = legendre.leggauss(ORDER)
TO_SERIES = np.linalg.inv(legendre.legvander(NODES, ORDER - 1))
# Chebyshev series evaluate in one call, which matters in the innermost loop.
_TO_CHEBYSHEV = np.linalg.inv(np.cos(np.outer(np.arccos(NODES), np.arange(ORDER))))
_PARTIAL_SUMS = np.polynomial.chebyshev.chebint(_TO_CHEBYSHEV, lbnd=-1)


def interpolation(where: Floats) -> Floats:
    """Rows that carry values at a panel's nodes to places in [-1, 1]."""
    return np.cos(np.arccos(np.clip(where, -1, 1))[..., None] * np.arange(ORDER)) @ _TO_CHEBYSHEV


@dataclass(frozen=True, eq=False)
class Branch(Sheet):
    """Panel j has ORDER nodes and runs from position `breaks[j]` to the next; position is near arc length.

    Where tracing stops at a singular point, which errors in the equations blur, a straight panel overhangs
    it and the fit decides how far the mass goes. `extent` is the range of positions without those panels.
    """

    breaks: Floats
    closed: bool
    extent: tuple[float, float]

    @property
    def length(self) -> float:
        return float(self.breaks[-1])

    @cached_property
    def positions(self) -> Floats:
        return (self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * (NODES + 1) / 2).ravel()

    @property
    def on_carrier(self) -> Mask:
        return (self.extent[0] < self.positions) & (self.positions < self.extent[1])

    def _locate(self, position: float) -> tuple[float, slice, float, float]:
        """Whole turns, the nodes of the panel, the place in it, and its half-width."""
        turns, position = divmod(position, self.length) if self.closed else (0.0, position)
        panel = min(max(int(self.breaks.searchsorted(position)) - 1, 0), len(self.breaks) - 2)
        half = (self.breaks[panel + 1] - self.breaks[panel]) / 2
        place = min(max((position - self.breaks[panel]) / half - 1, -1.0), 1.0)
        return turns, slice(panel * ORDER, (panel + 1) * ORDER), place, half

    def at(self, position: float) -> tuple[Floats, Floats]:
        """The point and the unit tangent."""
        _, rows, place, _ = self._locate(position)
        mix = interpolation(np.array(place))
        return mix @ self.points[rows], mix @ self.tangents[rows, 0]

    def up_to(self, position: float) -> tuple[Floats, Floats]:
        """Factors on the weights that integrate from position 0 to this one, and their derivative."""
        turns, rows, place, half = self._locate(position)
        series = np.cos(np.arccos(place) * np.arange(ORDER + 1))
        factors, rates = np.full(len(self.weights), turns), np.zeros(len(self.weights))
        factors[: rows.start] += 1
        factors[rows] += series @ _PARTIAL_SUMS / WEIGHTS
        rates[rows] = series[:-1] @ _TO_CHEBYSHEV / (WEIGHTS * half)
        return factors, rates

    def outlines(self, inside: Mask) -> list[tuple[Piece, ...]]:
        return [self.runs(self.positions, inside & self.on_carrier)]

    def runs(self, positions: Floats, inside: Mask) -> tuple[Piece, ...]:
        """The arcs over the marked ones of some rising positions."""
        if self.closed and inside.all():
            return (Whole(self),)
        cuts = np.concatenate([[0], (positions[1:] + positions[:-1]) / 2, [self.length]])
        runs = cuts[np.flatnonzero(np.diff(inside, prepend=False, append=False))].reshape(-1, 2)
        if self.closed and inside[0] and inside[-1]:
            runs[0, 0] = runs[-1, 0] - self.length
            runs = runs[:-1]
        return tuple(Arc(self, run) for run in runs)

    def points_at(self, positions: Floats) -> Floats:
        panels = np.clip(self.breaks.searchsorted(positions) - 1, 0, len(self.breaks) - 2)
        mix = interpolation(2 * (positions - self.breaks[panels]) / np.diff(self.breaks)[panels] - 1)
        return (mix[:, None] @ self.points.reshape(len(self.breaks) - 1, ORDER, -1)[panels])[:, 0]

    def _along(self, start: float, stop: float) -> Floats:
        """Closely spaced points strictly between two positions."""
        count = 3 + int((stop - start) / _MARK_SPACING)
        return self.points_at((start + (stop - start) * (np.arange(count) + 0.5) / count) % self.length)

    def _gaps(self, spans: list[Floats], least: float) -> Iterator[tuple[float, float]]:
        if self.closed:
            spans = [span - span[0] // self.length * self.length for span in spans]
        spans = sorted(spans, key=lambda span: span[0])
        reached = max(span[1] for span in spans) - self.length if self.closed else self.extent[0]
        for start, stop in spans if self.closed else [*spans, np.full(2, self.length)]:
            if min(start, self.extent[1]) > reached + least:
                yield reached, min(start, self.extent[1])
            reached = max(reached, stop)

    def specimens(self) -> Floats:
        return self._along(*self.extent)

    def marks(self, pieces: Sequence[Piece], drift: float) -> Marks:
        spans = [p.parameters if len(p.parameters) else np.array([0, self.length]) for p in pieces]
        fences = []
        for gap in self._gaps(spans, _LEAST_GAP + 3 * drift):
            ends = [end for end in gap if self.closed or end not in self.extent]
            fences.append(Fence(tuple(self.at(end)[0][None] for end in ends), self._along(*gap)))
        spans = spans if self.closed else [np.clip(span, *self.extent) for span in spans]
        tips = [tip for span in spans for tip in self._tips(span)]
        inside = np.vstack([self.points[:0], *(self._along(*span) for span in spans), *tips])
        outside = np.vstack([self.points[:0], *(fence.beyond for fence in fences)])
        return Marks(inside, outside, tuple(fences), _MARK_SPACING, tuple(tip[0] for tip in tips))

    def _tips(self, span: Floats) -> Iterator[Floats]:
        """For each end of the span at a cusp, points from it inward: a wall there runs close along them."""
        steps = np.linspace(0, min(2 * _MARK_SPACING, np.ptp(span)), 12)
        for end, cusp, inward in zip(span, self.extent, (1, -1), strict=True):
            if cusp not in (0, self.length) and abs(end - cusp) < _MARK_SPACING:
                yield np.array([self.at(position)[0] for position in end + inward * steps])


@dataclass(frozen=True, eq=False)
class Arc(Piece):
    """The part of a branch between two positions."""

    sheet: Branch
    parameters: Floats

    @property
    def form(self) -> tuple[float, ...]:
        return (2,)

    @property
    def freedom(self) -> int:
        return 2

    def moved(self, step: Floats) -> Piece:
        ends = self.parameters + step
        return replace(self, parameters=ends if self.sheet.closed else np.clip(ends, 0, self.sheet.length))

    def cover(self) -> tuple[Floats, Floats]:
        (before, start), (through, stop) = map(self.sheet.up_to, self.parameters)
        return through - before, np.stack([-start, stop], axis=1)

    def inside(self) -> Mask:
        start, stop = self.parameters
        past = (self.sheet.positions - start) % (self.sheet.length if self.sheet.closed else np.inf)
        inside = past <= stop - start
        # An arc that falls between two nodes is stood for by the next one.
        inside[past.argmin()] |= stop > start
        return inside

    def edges(self) -> list[Edge]:
        return [Edge(self.sheet.at(self.parameters[end])[0][None], np.eye(2)[[end]]) for end in (0, 1)]

    def is_cut_off(self) -> bool:
        return not self.sheet.closed and bool((self.parameters == [0, self.sheet.length]).any())

    def variants(self) -> Iterator[Piece]:
        yield from (TaperedArc(self.sheet, self.parameters, powers) for powers in _TAPERS)

    def tidied(self) -> Piece:
        goes_round = self.sheet.closed and np.diff(self.parameters)[0] > self.sheet.length * (1 - 1e-4)
        return Whole(self.sheet) if goes_round else self


@dataclass(frozen=True, eq=False)
class TaperedArc(Arc):
    """An arc whose density has a power of the distance to each end as a factor, as the arcsine law has."""

    powers: tuple[float, float]
    effort = 4

    @property
    def form(self) -> tuple[float, ...]:
        return (2, *self.powers)

    def _factors(self, start: float, stop: float) -> Floats:
        """Gauss quadrature in the angle of position = middle - half * cos(angle), panel by panel."""
        sheet, middle, half = self.sheet, (start + stop) / 2, (stop - start) / 2
        factors = np.zeros((len(sheet.breaks) - 1, ORDER))
        ends = [sheet.at(end)[0] for end in (start, stop)]
        for turn in range(int(start // sheet.length), int(stop // sheet.length) + 1) if half > 0 else ():
            breaks = sheet.breaks + turn * sheet.length
            limits = np.arccos(np.clip((middle - breaks) / half, -1, 1))
            used = np.flatnonzero(np.diff(limits) > 0)
            spans, widths = np.diff(limits)[used, None] / 2, np.diff(breaks)[used, None] / 2
            angles = limits[used, None] + spans * (NODES + 1)
            mix = interpolation((middle - half * np.cos(angles) - breaks[used, None]) / widths - 1)
            points = mix @ sheet.points.reshape(len(factors), ORDER, -1)[used]
            mass = WEIGHTS * spans * half * np.sin(angles) / widths
            for end, power in zip(ends, self.powers, strict=True):
                mass = mass * (np.linalg.norm(points - end, axis=2) + 1e-16) ** power
            factors[used] += (mass[:, None] @ mix)[:, 0] / WEIGHTS
        return factors.ravel()

    def cover(self) -> tuple[Floats, Floats]:
        cover = self._factors(*self.parameters)
        inward = np.diag([1e-6, -1e-6])
        rates = [(self._factors(*(self.parameters + step)) - cover) / step.sum() for step in inward]
        return cover, np.transpose(rates)

    def variants(self) -> Iterator[Piece]:
        yield Arc(self.sheet, self.parameters)
        yield from (replace(self, powers=powers) for powers in _TAPERS if powers != self.powers)
