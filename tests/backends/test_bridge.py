"""The worker process, with a stand-in for juliacall."""

import io
import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from semialg.backends.julia import bridge, channel
from semialg.backends.julia.installation import HOMOTOPY, TSSOS
from semialg.errors import SemialgError

SHAPES = arrays.array_shapes(min_side=0)


def eventually(condition):
    for _ in range(1200):
        if condition():
            return True
        time.sleep(0.025)
    return False


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@given(st.lists(arrays.arrays(st.sampled_from([bool, np.int64, float, complex]), SHAPES), max_size=3))
def test_arrays_cross_unchanged(values):
    stream = io.BytesIO()
    channel.send(stream, ["é", 3, *(value.T for value in values)])
    stream.seek(0)
    text, number, *received = channel.receive(stream)
    assert (text, number, type(number)) == ("é", 3, int)
    for value, copy in zip(values, received, strict=True):
        np.testing.assert_array_equal(copy, value.T, strict=True)


def test_objects_do_not_cross():
    with pytest.raises(ValueError, match="allow_pickle"):
        channel.send(io.BytesIO(), [{"a": 1}])


def test_threads_share_one_offline_worker_that_outlives_them(installed):
    def task(k):
        (echo,) = bridge.call(HOMOTOPY, "echo", np.full(50_000, k * 1j))
        assert (echo == k * 1j).all()
        return tuple(bridge.call(HOMOTOPY, "describe"))

    with ThreadPoolExecutor(4) as pool:
        ((pid, offline, text),) = set(pool.map(task, range(12)))
    assert (offline, text) == ("yes", (HOMOTOPY.folder / "backend.jl").read_text())
    assert bridge.call(HOMOTOPY, "describe")[0] == pid != os.getpid()
    assert "juliacall" not in sys.modules


def test_a_daemonic_process_has_its_own_worker_and_gets_its_errors(installed):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(bridge.call, (TSSOS, "echo", 7)) == [7]
        with pytest.raises(SemialgError, match="does no mathematics"):
            pool.apply(bridge.call, (TSSOS, 0))


def test_a_crash_is_an_error_and_the_next_call_starts_afresh(installed):
    with pytest.raises(SemialgError, match=r'(?s)slicer="julia" failed.*status 11.*last words'):
        bridge.call(HOMOTOPY, "crash")
    idle = psutil.Process(bridge.call(HOMOTOPY, "describe")[0])
    idle.kill()
    assert eventually(lambda: has_ended(idle))
    assert bridge.call(HOMOTOPY, "echo", 1) == [1]


def test_an_interrupted_call_does_not_answer_the_next(installed, monkeypatch):
    def interrupt(stream):
        raise KeyboardInterrupt

    first = psutil.Process(bridge.call(HOMOTOPY, "describe")[0])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(bridge, "receive", interrupt)
        bridge.call(HOMOTOPY, "echo", 1)
    assert has_ended(first)
    assert bridge.call(HOMOTOPY, "echo", 2) == [2]


def test_a_julia_that_does_not_load_says_how_to_mend_it(installed, monkeypatch):
    monkeypatch.setenv("STAND_IN_BROKEN", "1")
    with pytest.raises(SemialgError, match=r"(?s)semialg doctor --install tssos.*could not find Julia"):
        bridge.call(TSSOS, "echo")


@pytest.mark.skipif(os.name != "posix", reason="the stand-in sleeps in the C library")
def test_a_busy_worker_dies_with_its_parent(installed, tmp_path):
    busy = tmp_path / "busy"
    script = (
        "import sys; from semialg.backends.julia import bridge, installation;"
        "bridge.call(installation.TSSOS, *sys.argv[1:])"
    )
    with subprocess.Popen([sys.executable, "-c", script, "hang", busy], env=TSSOS.environment()) as parent:
        started = eventually(busy.exists)
        children = psutil.Process(parent.pid).children()
        parent.kill()
    assert started and children
    assert eventually(lambda: all(map(has_ended, children)))
