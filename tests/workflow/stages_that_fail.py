"""Tasks for graphs of the tests' own, in a module that worker processes can import."""

import os
import time
from pathlib import Path

import networkx as nx

from semialg.engine.deadline import Deadline
from semialg.engine.execution import Executor
from semialg.engine.progress import Tally
from semialg.engine.schedulers import open_backend


def double(value):
    return 2 * value


def die():
    os._exit(1)


def spin(trace):
    """Half a minute of Python that shrugs off errors. The file tells that it has ended."""
    end = time.monotonic() + 30
    try:
        while time.monotonic() < end:
            try:  # noqa: SIM105
                time.sleep(0.01)
            except Exception:
                pass
    finally:
        Path(trace).write_text("finished" if time.monotonic() >= end else "stopped")


def outcomes(graph: nx.DiGraph, wanted, scheduler, timeout=None):
    with open_backend(scheduler) as backend:
        executor = Executor(graph, backend, None, Tally(), Deadline(timeout))
        return list(executor.compute([ref.key for ref in wanted]).values())
