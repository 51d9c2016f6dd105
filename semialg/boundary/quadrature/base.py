"""What the fit is made of: sheets of quadrature nodes on the carrier, and pieces of them that hold mass."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from semialg.algebra.arrays import Floats, Mask
from semialg.boundary.inequalities.labelled_points import Marks


@dataclass(frozen=True, eq=False)
class Sheet(ABC):
    """A smooth connected part of the carrier, with nodes whose weights integrate its volume."""

    points: Floats
    weights: Floats
    tangents: Floats
    leray: Floats

    @property
    def dimension(self) -> int:
        return self.tangents.shape[1]

    @property
    def on_carrier(self) -> Mask:
        return np.ones(len(self.weights), dtype=bool)

    def specimens(self) -> Floats:
        """Points that stand for the sheet when none of it is in the set."""
        return self.points[:: self.dimension**2 or 1]

    def bordering(self, held: Sequence["Sheet"]) -> Floats:
        """Points of the carrier close to this sheet that are on none of the held ones."""
        return self.points[:0]

    @abstractmethod
    def outlines(self, inside: Mask) -> list[tuple["Piece", ...]]:
        """One or more ways to describe the marked nodes by pieces, the likeliest first."""

    def notched_outlines(self, inside: Mask) -> list[tuple["Piece", ...]]:
        """The same, by pieces that may have reflex corners."""
        return self.outlines(inside)[:1]

    @abstractmethod
    def marks(self, pieces: Sequence["Piece"], drift: float) -> Marks:
        """The union of some pieces of this sheet as marked points; their edges are known to `drift`."""


@dataclass(frozen=True, eq=False)
class Edge:
    """Points on one smooth part of a piece's boundary, and how far each parameter moves them."""

    points: Floats
    motion: Floats


class Piece(ABC):
    """A part of a sheet, given by a few parameters."""

    sheet: Sheet
    parameters: Floats
    # The work of one cover, where it is not arithmetic on the nodes.
    effort = 1

    @property
    @abstractmethod
    def form(self) -> tuple[float, ...]:
        """What is fixed about the piece while its parameters move."""

    @property
    @abstractmethod
    def freedom(self) -> int:
        """The number of independent parameters."""

    @abstractmethod
    def moved(self, step: Floats) -> "Piece": ...

    @abstractmethod
    def cover(self) -> tuple[Floats, Floats]:
        """Factors on the sheet's weights that integrate over the piece, and their derivatives."""

    @abstractmethod
    def inside(self) -> Mask:
        """The nodes in the piece."""

    @abstractmethod
    def edges(self) -> list[Edge]: ...

    @abstractmethod
    def is_cut_off(self) -> bool:
        """Whether the piece runs to where the nodes end although the carrier goes on."""

    @property
    def is_notched(self) -> bool:
        """Whether the piece is a union, which inequalities can describe only with alternatives."""
        return False

    def stride(self, step: Floats) -> float:
        """The size of a step of the parameters, where 1 is as far as a linear model can be trusted."""
        return float(np.abs(step).max(initial=0)) / 0.5

    def tidied(self) -> "Piece":
        """The same set without parameters that have stopped mattering."""
        return self

    def steadied(self) -> "Piece":
        """Nearly the same set, with better conditioned parameters if it has a choice of them."""
        return self

    def variants(self) -> Iterator["Piece"]:
        """Pieces of a neighbouring form that start out as nearly the same set."""
        return iter(())

    def polynomials(self) -> list[tuple[int, Floats]]:
        """The degrees and monomial coefficients of the piece's walls, if it has any."""
        return []

    def carved(self, node: int) -> Iterator["Piece"]:
        """The piece with a little taken away around a node, if it can do that and stay one piece."""
        return iter(())

    def walled_in(self, masses: Floats) -> "Piece":
        """If it is cut off, the piece with an edge about where these masses at its nodes end."""
        return self

    def sharpened(self, volume: float) -> "Piece":
        """The same piece on nodes fine enough for the final check of a set of this volume."""
        return self

    def rough_cover(self) -> Floats:
        """The cover by another rule of the same accuracy; the difference shows the quadrature error."""
        return self.cover()[0]


Pieces = tuple[Piece, ...]


def points_of(pieces: Pieces) -> Floats:
    """Points all over them: close together on curves, the nodes on lattices."""
    return np.vstack(
        [
            p.sheet.points[p.inside()] if p.sheet.dimension > 1 else p.sheet.marks([p], 0).inside
            for p in pieces
        ]
    )


def freedom(pieces: Pieces) -> int:
    """The unknowns that pieces bring, their factors included."""
    return sum(piece.freedom + 1 for piece in pieces)


@dataclass(frozen=True, eq=False)
class Spot(Sheet):
    """An isolated point of the carrier."""

    @classmethod
    def at(cls, point: Floats) -> "Spot":
        return cls(point[None], np.ones(1), np.zeros((1, 0, len(point))), np.ones(1))

    def outlines(self, inside: Mask) -> list[tuple[Piece, ...]]:
        return [(Whole(self),)]

    def marks(self, pieces: Sequence[Piece], drift: float) -> Marks:
        return Marks(self.points, self.points[:0], (), 0.0)


@dataclass(frozen=True, eq=False)
class Whole(Piece):
    """All of a sheet that has no boundary: an atom or a closed curve."""

    sheet: Sheet
    parameters: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def form(self) -> tuple[float, ...]:
        return ()

    @property
    def freedom(self) -> int:
        return 0

    def moved(self, step: Floats) -> Piece:
        return self

    def cover(self) -> tuple[Floats, Floats]:
        return np.ones_like(self.sheet.weights), np.zeros((len(self.sheet.weights), 0))

    def inside(self) -> Mask:
        return np.ones(len(self.sheet.weights), dtype=bool)

    def edges(self) -> list[Edge]:
        return []

    def is_cut_off(self) -> bool:
        return False
