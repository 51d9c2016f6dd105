"""The schedulers by name, and those that run on this machine."""

import multiprocessing
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import Any

import dask.local
import dask.multiprocessing
import dask.threaded
from dask.system import CPU_COUNT

from semialg.engine.cores import cores_to_dask
from semialg.engine.deadline import Deadline, TimeUp
from semialg.engine.execution import Backend, Work, WorkerDied
from semialg.engine.tasks import Outcome


@contextmanager
def open_backend(scheduler: Any) -> Iterator[Backend]:
    """The backend for a scheduler, threads by default. dask's `num_workers` limits the local pools."""
    name = "threads" if scheduler is None else scheduler
    workers = dask.config.get("num_workers", None) or CPU_COUNT
    # Held for the whole run, so that local tasks need not set it one by one.
    with cores_to_dask(), ExitStack() as stack:
        if name == "synchronous":
            yield partial(_run_locally, dask.local.get_sync)
        elif name == "threads":
            threads = ThreadPoolExecutor(workers, "semialg-task")
            stack.callback(threads.shutdown, wait=False, cancel_futures=True)
            yield partial(_run_in_pool, dask.threaded.get, threads)
        elif name == "processes":
            yield stack.enter_context(closing(_Processes(workers)))
        else:
            from semialg.engine import cluster

            yield partial(cluster.run_on, stack.enter_context(cluster.connect(scheduler)))


def _run_locally(get: Callable[..., Any], work: Work) -> None:
    def before(key: str, *_: Any) -> None:
        work.deadline.check()
        work.under_way.add(key)

    def after(key: str, outcome: Outcome, *_: Any) -> None:
        work.under_way.discard(key)
        work.finished(key, lambda: outcome)

    get(work.dask_graph(), work.wanted, callbacks=[(None, None, before, after, None)])


def _run_in_pool(get: Callable[..., Any], pool: Executor, work: Work) -> None:
    with _Punctual(pool, work.deadline) as punctual:
        _run_locally(partial(get, pool=punctual), work)


class _Punctual(Executor):
    """A pool whose futures fail at the deadline, even while their tasks are deep in compiled code."""

    def __init__(self, pool: Any, deadline: Deadline) -> None:
        self._pool, self._max_workers = pool, pool._max_workers  # dask reads the latter
        self._deadline, self._open = deadline, set[Future[Any]]()
        self._alarm = threading.Timer(deadline.left or 0, self._give_up)
        if deadline.left is not None:
            self._alarm.start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        self._open.add(shown := Future[Any]())
        self._deadline.check()  # after the line above, so that the alarm misses no future

        def settle(real: Future[Any]) -> None:
            self._open.discard(shown)
            with suppress(InvalidStateError):
                if real.cancelled():
                    shown.cancel()
                elif (error := real.exception()) is not None:
                    shown.set_exception(error)
                else:
                    shown.set_result(real.result())

        self._pool.submit(function, *arguments, **keywords).add_done_callback(settle)
        return shown

    def _give_up(self) -> None:
        for future in list(self._open):
            with suppress(InvalidStateError):
                future.set_exception(TimeUp())

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._alarm.cancel()


class _Processes:
    """A backend on spawned processes, which are started afresh after one has died."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool: ProcessPoolExecutor | None = None

    def __call__(self, work: Work) -> None:
        # Ctrl-C is the parent's to handle; it then ends the children.
        quiet = (signal.SIGINT, signal.SIG_IGN)
        spawn = multiprocessing.get_context("spawn")
        self._pool = self._pool or ProcessPoolExecutor(self._workers, spawn, signal.signal, quiet)
        get = partial(dask.multiprocessing.get, optimize_graph=False, chunksize=1)
        try:
            _run_in_pool(get, self._pool, work)
        except BrokenProcessPool:
            self.close()
            raise WorkerDied(
                "In a script, call run() under `if __name__ == '__main__':`; otherwise it may have run out "
                "of memory, so use scheduler='threads'."
            ) from None

    def close(self) -> None:
        if (pool := self._pool) is not None:
            self._pool = None
            for process in list(pool._processes.values()):
                process.terminate()
            pool.shutdown(cancel_futures=True)
