"""The compiled kernels where numba has changed, or has nowhere to cache them."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from semialg.algebra import kernel_cache
from semialg.sampling.homotopy import arithmetic, scalar, simd

# A circle on the sphere, cut by the planes x = a: all roots are known.
TRACK = """
import json, numpy as np
from semialg.sampling.homotopy import builtin, slicers, tracker
exponents = np.array([[2, 0, 0], [0, 2, 0], [0, 0, 2], [0, 1, 0], [0, 0, 1], [0, 0, 0]])
equations = np.array([[1, 1, 1, 0, 0, -1], [0, 0, 0, 1, -1, 0]], dtype=complex)
a = 0.3 + 0.4j
y = np.sqrt((1 - a**2) / 2)
witness = slicers.WitnessSet(
    exponents, equations, np.array([[1, 0, 0j]]), np.array([a]), np.array([[a, y, y], [a, -y, -y]])
)
cuts = np.linspace(-0.9, 0.9, 11)
ends, arrived = builtin.SLICER.solve(witness, np.tile([1.0, 0, 0], (11, 1, 1)), cuts[:, None], 0)
print(json.dumps([tracker.LANES, bool(arrived.all()), np.sort(ends[..., 1].real).tolist()]))
"""
# Permissions do not bind root, so the folders are refused where numba asks for them.
READ_ONLY = """
import os, tempfile
make = os.makedirs
def makedirs(path, *arguments, **keywords):
    if "semialg-kernels" not in str(path):
        raise PermissionError(30, "Read-only file system")
    make(path, *arguments, **keywords)
os.makedirs = makedirs
"""


def output_of(script, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    child = subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        env=inherited | environment,
        timeout=600,
    )
    assert child.returncode == 0, child.stderr
    return child.stdout


@pytest.mark.parametrize(
    ("change", "lanes"),
    [("", 8), ("import numba.extending; del numba.extending.type_callable", 1)],
    ids=["vectors", "plain"],
)
def test_both_arithmetics_track_to_the_roots(change, lanes):
    warm = "import numba; numba.njit(lambda: 0)()\n" * bool(change)  # numba itself needs what is removed
    used, arrived, ys = json.loads(output_of(warm + change + TRACK))
    assert (used, arrived) == (lanes, True)
    expected = np.sqrt((1 - np.linspace(-0.9, 0.9, 11) ** 2) / 2)
    assert np.allclose(ys, np.outer(expected, [-1, 1]), rtol=0, atol=1e-12)


@pytest.mark.parametrize("fault", [lambda entries: None, lambda entries: entries.missing])
def test_vectors_that_fail_or_compute_wrongly_are_not_used(monkeypatch, fault):
    assert arithmetic.fastest() is simd
    monkeypatch.setattr(simd, "exercise", fault)
    assert arithmetic.fastest() is scalar


def test_kernels_and_qics_load_where_nothing_but_the_temporary_folder_is_writable(tmp_path):
    script = "import semialg.optimization.qics_solver\n"
    script += "from semialg.algebra.kernels import kernel; import numba; print(numba.config.CACHE_DIR)"
    assert output_of(READ_ONLY + script, TMPDIR=str(tmp_path)).startswith(str(tmp_path))


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs file modes")
def test_a_cache_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache.tempfile, "tempdir", str(tmp_path))
    lasting = kernel_cache._private_folder()
    assert kernel_cache._private_folder() == lasting
    os.chmod(lasting, 0o777)
    assert kernel_cache._private_folder() not in (None, lasting)
