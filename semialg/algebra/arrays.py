"""Names for the array types that travel between stages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Exact = NDArray[Any]  # an object array of flint.fmpq
