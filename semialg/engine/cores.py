"""Settings of the whole process that hold while tasks run, so that dask's threads get the cores."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# A thread back from compiled code waits this long for one that runs Python. The default is 5 ms.
_SWITCH_SECONDS = 5e-4
_LOCK = threading.Lock()
_RESTORE = ExitStack()
_holders = 0


@contextmanager
def cores_to_dask() -> Iterator[None]:
    """BLAS gets one thread, on which sums also keep their order, and the GIL changes hands sooner.

    The first thread to come makes the settings, and the last to go restores them.
    """
    global _holders
    with _LOCK:
        if not _holders:
            _RESTORE.enter_context(_controller().limit(limits=1))
            _RESTORE.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(min(_SWITCH_SECONDS, sys.getswitchinterval()))
        _holders += 1
    try:
        yield
    finally:
        with _LOCK:
            _holders -= 1
            if not _holders:
                _RESTORE.close()


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (scipy has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()
