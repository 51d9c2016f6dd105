"""Have dask compute nodes of a task graph, less what is known or cached."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask.local
import dask.multiprocessing
import dask.threaded
import networkx as nx
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef

from semialg.engine.cache import Cache
from semialg.engine.cores import cores_to_dask
from semialg.engine.tasks import Job, Outcome, perform
from semialg.errors import SemialgError

LOCAL_SCHEDULERS = ("threads", "processes", "synchronous")


@dataclass(frozen=True)
class Work:
    """Jobs to perform given known outcomes. `finished(key, fetch)` is called on the client after each."""

    jobs: dict[str, Job]
    known: dict[str, Outcome]
    wanted: list[str]
    finished: Callable[[str, Callable[[], Outcome]], None]

    def dask_graph(self, suffix: str = "") -> dict[str, Any]:
        graph: dict[str, Any] = {
            key + suffix: DataNode(key + suffix, value) for key, value in self.known.items()
        }
        for key, job in self.jobs.items():
            graph[key + suffix] = Task(key + suffix, perform, job, *(TaskRef(k + suffix) for k in job.inputs))
        return graph


Backend = Callable[[Work], Sequence[Outcome]]


@dataclass
class Executor:
    """Computes nodes of one graph in as many calls as the caller likes; `kept` outcomes serve later calls."""

    graph: nx.DiGraph
    backend: Backend
    cache: Cache | None
    advance: Callable[[str], None]
    kept: dict[str, Outcome] = field(default_factory=dict)

    def compute(self, keys: Sequence[str]) -> dict[str, Outcome]:
        jobs: dict[str, Job] = {}
        known: dict[str, Outcome] = {}
        waiting = list(keys)
        while waiting:
            key = waiting.pop()
            if key in jobs or key in known:
                continue
            if (outcome := self._recall(key)) is not None:
                known[key] = outcome
            else:
                jobs[key] = self.graph.nodes[key]["job"]
                waiting += jobs[key].inputs
        wanted = [key for key in dict.fromkeys(keys) if key in jobs]
        if wanted:
            needed = {key: known[key] for job in jobs.values() for key in job.inputs if key in known}
            known |= zip(wanted, self.backend(Work(jobs, needed, wanted, self._finished)), strict=True)
        return {key: known[key] for key in keys}

    def _recall(self, key: str) -> Outcome | None:
        if self.cache is not None and key not in self.kept:
            with suppress(KeyError):
                outcome = Outcome(self.cache.load(key), {})
                for done in (*nx.ancestors(self.graph, key), key):
                    self.advance(done)
                return outcome
        return self.kept.get(key)

    def _finished(self, key: str, fetch: Callable[[], Outcome]) -> None:
        if self.cache is not None and (outcome := fetch()).error is None:
            self.cache.store(key, outcome.value)
        self.advance(key)


@contextmanager
def open_backend(scheduler: Any) -> Iterator[Backend]:
    """None means threads; dask's own `num_workers` setting limits the local pools."""
    name = "threads" if scheduler is None else scheduler
    workers = dask.config.get("num_workers", None) or CPU_COUNT
    # Held for the whole run, so that local tasks need not set it one by one.
    with cores_to_dask(), ExitStack() as stack:
        if name == "synchronous":
            yield partial(_run_locally, dask.local.get_sync)
        elif name == "threads":
            threads = ThreadPoolExecutor(workers)
            stack.callback(threads.shutdown, wait=False, cancel_futures=True)
            yield partial(_run_locally, partial(dask.threaded.get, pool=threads))
        elif name == "processes":
            pool = stack.enter_context(_process_pool(workers))
            yield partial(
                _run_locally, partial(dask.multiprocessing.get, pool=pool, optimize_graph=False, chunksize=1)
            )
        else:
            from semialg.engine import cluster

            yield partial(cluster.run_on, stack.enter_context(cluster.connect(scheduler)))


def _run_locally(get: Callable[..., Sequence[Outcome]], work: Work) -> Sequence[Outcome]:
    def after(key: str, outcome: Outcome, *_: Any) -> None:
        work.finished(key, lambda: outcome)

    return get(work.dask_graph(), work.wanted, callbacks=[(None, None, None, after, None)])


@contextmanager
def _process_pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    # Ctrl-C is the parent's to handle; it then ends the children.
    quiet = (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), signal.signal, quiet)
    try:
        yield pool
    except BrokenProcessPool:
        raise SemialgError(
            "A worker process died. In a script, call run() under `if __name__ == '__main__':`; otherwise "
            "it may have run out of memory, so use scheduler='threads'."
        ) from None
    finally:
        for process in list(pool._processes.values()):
            process.terminate()
        pool.shutdown(cancel_futures=True)
