"""How hot loops are compiled: cached on disk, and without the GIL.

A numpy call on a large array gives the GIL up and queues for it again, so a loop of many short calls
gains little from a second thread. One kernel call queues once.
"""

from collections.abc import Callable
from typing import Any

from numba import njit
from numba.extending import register_jitable

# No "nnan" or "ninf": a diverged path must still fail its comparisons.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}
kernel: Callable[[Callable[..., Any]], Any] = njit(cache=True, nogil=True, **_OPTIONS)
# For parts of kernels, cached with them: keep each in its kernel's file, as the cache watches only that.
# They allocate nothing, so need not count references. Unless they are inlined, a kernel just compiled
# rounds otherwise than the same one read from the cache.
routine: Callable[[Callable[..., Any]], Any] = register_jitable(_nrt=False, forceinline=True, **_OPTIONS)
