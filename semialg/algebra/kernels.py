"""How hot loops are compiled: cached on disk, and without the GIL.

A numpy call on a large array gives the GIL up and queues for it again, so a loop of many short calls
gains little from a second thread. One kernel call queues once.
"""

from collections.abc import Callable
from typing import Any

from numba import njit
from numba.extending import register_jitable

from semialg.algebra.kernel_cache import ensure_cache_folder


def _uncounted() -> dict[str, bool]:
    """The option that turns reference counting off, while numba has it: it is not public."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


# No "nnan" or "ninf": a diverged path must still fail its comparisons.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}
_CACHED = ensure_cache_folder()
kernel: Callable[[Callable[..., Any]], Any] = njit(cache=_CACHED, nogil=True, **_OPTIONS)
# Rounds each operation as it is written.
strict_kernel: Callable[[Callable[..., Any]], Any] = njit(cache=_CACHED, nogil=True)
# For parts of kernels, cached with them: keep each in its kernel's file, as the cache watches only that.
# They allocate nothing, so need not count references. Unless they are inlined, a kernel just compiled
# rounds otherwise than the same one read from the cache.
routine: Callable[[Callable[..., Any]], Any] = register_jitable(forceinline=True, **_uncounted(), **_OPTIONS)
