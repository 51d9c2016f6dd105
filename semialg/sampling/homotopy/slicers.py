"""The interface to a path tracker: solve a batch of slices from one witness set."""

from dataclasses import dataclass
from importlib import import_module
from typing import Protocol

from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.algebra.straight_line import Complexes
from semialg.errors import unknown

# Modules with an attribute SLICER, imported on first use.
SLICERS = {"builtin": "semialg.sampling.homotopy.builtin", "julia": "semialg.backends.julia.slicer"}


@dataclass(frozen=True, eq=False)
class WitnessSet:
    """Regular solutions of polynomial equations on the complex slice normals @ x = offsets.

    Equation i is the sum over j of coefficients[i, j] * x^exponents[j]. With the slice, the system is square.
    """

    exponents: Ints
    coefficients: Complexes
    normals: Complexes
    offsets: Complexes
    points: Complexes


class Slicer(Protocol):
    def solve(
        self, witness: WitnessSet, normals: Floats, offsets: Floats, attempt: int
    ) -> tuple[Complexes, Mask]:
        """Move the witness points to each real slice normals[i] @ x = offsets[i].

        Returns the end points, of shape (slices, witness points, variables) and in any order, and which of
        them were reached. The caller checks them, and asks again for slices with missing or repeated
        points: each higher `attempt` should take other paths, with more care.
        """
        ...


def check_slicer(name: str) -> None:
    if name not in SLICERS:
        raise unknown("slicer", name, SLICERS)


def require_slicer(name: str) -> None:
    """Refuse a back end that is not installed, whether or not the variety would ever need it."""
    check_slicer(name)
    if SLICERS[name].startswith("semialg.backends."):
        import_module(SLICERS[name]).require_installed()


def load_slicer(name: str) -> Slicer:
    check_slicer(name)
    return import_module(SLICERS[name]).SLICER
