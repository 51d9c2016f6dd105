"""The tracker's arithmetic: in vector registers, or on plain numbers if numba's internals have changed."""

from typing import Any

import numpy as np

from semialg.sampling.homotopy import scalar


def fastest() -> Any:
    """simd.py if it imports, compiles and computes rightly, and scalar.py otherwise."""
    try:
        from semialg.sampling.homotopy import simd

        z = np.linspace(-1, 2, simd.LANES) + 1j * np.linspace(3, 1, simd.LANES)
        entries = np.array([[z.real, z.imag], [z.real, z.imag]])
        simd.exercise(entries)
        expected = np.where(z.real > 0, z * abs(z) + 2j, z.conj() ** 2 - 1 / z)
        if np.allclose(entries[1, 0] + 1j * entries[1, 1], expected, rtol=1e-12, atol=0):
            return simd
    except Exception:  # a change of internals can surface as any error
        pass
    return scalar
