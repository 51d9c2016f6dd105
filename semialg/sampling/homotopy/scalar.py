"""The operations of simd.py on one lane of plain complex numbers, with nothing of numba's internals."""

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.kernels import routine

LANES = 1


@routine
def load(array: Floats, entry: int) -> complex:
    return complex(array[entry, 0, 0], array[entry, 1, 0])


@routine
def store(array: Floats, entry: int, z: complex) -> None:
    array[entry, 0, 0], array[entry, 1, 0] = z.real, z.imag


@routine
def broadcast(z: complex) -> complex:
    return complex(z.real, z.imag)


@routine
def conjugate(z: complex) -> complex:
    return complex(z.real, -z.imag)


@routine
def square(z: complex) -> complex:
    return complex(z.real * z.real + z.imag * z.imag, 0.0)


@routine
def root(z: complex) -> complex:
    return complex(np.sqrt(z.real), 0.0)


@routine
def reciprocal(z: complex) -> complex:
    inverse = 1.0 / square(z).real  # complex division would raise at zero
    return complex(z.real * inverse, -z.imag * inverse)


@routine
def scaled(z: complex, factor: complex) -> complex:
    return complex(z.real * factor.real, z.imag * factor.real)


@routine
def choose(test: complex, z: complex, otherwise: complex) -> complex:
    return broadcast(z) if test.real > 0 else broadcast(otherwise)
