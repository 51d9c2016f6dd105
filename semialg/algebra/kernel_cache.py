"""A folder for compiled kernels where numba finds none, as in a read-only container.

numba tries NUMBA_CACHE_DIR, the folder of the source, then the user's cache folder, and raises if it can
write to none. The choice is made once for the process, so it serves the kernels of QICS too.
"""

import atexit
import os
import shutil
import stat
import tempfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from semialg.errors import SemialgError

_CACHING_PACKAGES = ("semialg", "qics")


def ensure_cache_folder() -> bool:
    """Whether kernels can be cached, if need be in a temporary folder."""
    if all(map(_can_cache, _CACHING_PACKAGES)):
        return True
    folder = _private_folder()
    if folder is not None:
        # numba reads the environment again whenever it changes, and worker processes inherit it.
        os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
    return folder is not None


def import_caching(package: str) -> Any:
    """A package whose kernels insist on a cache."""
    if not ensure_cache_folder():
        raise SemialgError(
            f"{package} needs a folder for its compiled code, and none can be written to. Set "
            "NUMBA_CACHE_DIR or TMPDIR to one that can."
        )
    return import_module(package)


def _can_cache(package: str) -> bool:
    """Ask numba about a function that claims to come from the package, which need not be imported."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        return True
    probe = FunctionType((lambda: None).__code__.replace(co_filename=spec.origin), globals())
    try:
        numba.njit(cache=True)(probe)
    except RuntimeError:
        return False
    return True


def _private_folder() -> str | None:
    """One that lasts, if it is the user's alone: what numba loads from it is run."""
    try:
        if hasattr(os, "getuid"):
            lasting = Path(tempfile.gettempdir(), f"semialg-kernels-{os.getuid()}")
            lasting.mkdir(mode=0o700, exist_ok=True)
            state = lasting.lstat()
            if stat.S_ISDIR(state.st_mode) and state.st_uid == os.getuid() and not state.st_mode & 0o022:
                return str(lasting)
        folder = tempfile.mkdtemp(prefix="semialg-kernels-")
    except OSError:
        return None
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
