"""Slices tracked by HomotopyContinuation.jl, as a parameter homotopy in the slice's coefficients."""

import numpy as np

from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.straight_line import Complexes
from semialg.backends.julia import bridge
from semialg.backends.julia.installation import HOMOTOPY, require
from semialg.sampling.homotopy.slicers import Slicer, WitnessSet


class JuliaSlicer:
    def solve(
        self, witness: WitnessSet, normals: Floats, offsets: Floats, attempt: int
    ) -> tuple[Complexes, Mask]:
        shape = (len(normals), *witness.points.shape)
        if 0 in shape:
            return np.zeros(shape, dtype=complex), np.zeros(shape[:2], dtype=bool)
        # A phase leaves the start slice where it is, and bends the paths another way.
        start = np.exp(2j * attempt) * _parameters(witness.normals, witness.offsets)
        system = witness.exponents.T, witness.coefficients.T
        targets = _parameters(normals, offsets).T
        ends, reached = bridge.call(HOMOTOPY, *system, witness.points.T, start, targets, attempt)
        return np.ascontiguousarray(ends), np.ascontiguousarray(reached)


SLICER: Slicer = JuliaSlicer()


def _parameters(normals: Floats | Complexes, offsets: Floats | Complexes) -> Complexes:
    """For each slice, its forms of unit length end to end: a normal, its offset, the next normal, ..."""
    forms = np.concatenate([normals, offsets[..., None]], axis=-1).astype(complex)
    forms /= np.linalg.norm(forms, axis=-1, keepdims=True)
    return forms.reshape(*forms.shape[:-2], -1)


def require_installed() -> None:
    require(HOMOTOPY.name)
