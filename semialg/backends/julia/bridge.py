"""Call a back end in its worker process, from any thread of any process.

The worker comes from subprocess, which daemonic processes may use, unlike multiprocessing.
"""

import atexit
import os
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from typing import Any

from semialg.backends.julia.channel import receive, send
from semialg.backends.julia.installation import Backend, require

# Julia holds the GIL while it computes, so no thread of the worker could notice that its parent has died.
# This second process does: its input closes, however the parent ends.
_GUARD = (
    "import os, signal, sys; sys.stdin.read(); "
    "os.kill(int(sys.argv[1]), getattr(signal, 'SIGKILL', signal.SIGTERM))"
)
_QUOTED_CHARACTERS = 1_500
_EXIT_SECONDS = 5


class Worker:
    """One Julia, started on first use and again after any failure. Calls take turns."""

    _process: subprocess.Popen[bytes]

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._lock = threading.Lock()
        self._resources = ExitStack()
        self._greeting: list[str] = []

    def greeting(self) -> list[str]:
        """Julia's executable, and the versions that it loaded."""
        with self._lock:
            self._start()
            return self._greeting

    def call(self, *arguments: Any) -> list[Any]:
        with self._lock:
            self._start()
            self._log.truncate(0)
            return self._exchange(arguments, "failed in Julia. `semialg doctor --check` tests it.")

    def stop(self) -> None:
        self._greeting = []
        with suppress(OSError):  # a request that was cut short cannot be flushed
            self._resources.close()

    def _start(self) -> None:
        if self._greeting and self._process.poll() is None:
            return
        self.stop()
        try:
            self._log = self._resources.enter_context(tempfile.TemporaryFile("a+b"))  # noqa: SIM115
            self._process = self._spawn(
                ["-P", "-m", "semialg.backends.julia.worker", str(self._backend.folder / "backend.jl")],
                stdout=subprocess.PIPE,
                env=self._backend.environment(),
            )
            self._spawn(["-I", "-S", "-c", _GUARD, str(self._process.pid)], stdout=subprocess.DEVNULL)
        except OSError as error:
            self.stop()
            raise self._backend.error(f"could not start a process for Julia: {error}.") from error
        self._greeting = self._exchange(None, f"could not load Julia. To mend that, {self._backend.remedy}")

    def _spawn(self, arguments: list[str], **options: Any) -> subprocess.Popen[bytes]:
        """In a session of its own, so that Ctrl-C reaches the caller alone."""
        process = subprocess.Popen(
            [sys.executable, *arguments],
            stdin=subprocess.PIPE,
            stderr=self._log,
            start_new_session=True,
            **options,
        )
        self._resources.enter_context(process)
        self._resources.callback(process.kill)
        return process

    def _exchange(self, request: tuple[Any, ...] | None, failure: str) -> list[Any]:
        assert self._process.stdin and self._process.stdout
        try:
            if request is not None:
                send(self._process.stdin, request)
            complaint, *values = receive(self._process.stdout)
        except (EOFError, OSError):
            complaint = self._last_words()
        except BaseException:  # the reply to an interrupted call must not answer the next one
            self.stop()
            raise
        if complaint:
            self.stop()
            raise self._backend.error(f"{failure}\n{complaint[:_QUOTED_CHARACTERS].strip()}")
        return values

    def _last_words(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_SECONDS)
        self._log.seek(0)
        output = self._log.read().decode(errors="replace")[-_QUOTED_CHARACTERS // 2 :]
        return f"Its process ended with status {self._process.returncode}.\n{output}"


# Keyed by process too: a forked child must not talk to its parent's workers.
_WORKERS: dict[tuple[int, Backend], Worker] = {}


def worker(backend: Backend) -> Worker:
    return _WORKERS.setdefault((os.getpid(), backend), Worker(backend))


def call(backend: Backend, *arguments: Any) -> list[Any]:
    """The results of the function `answer` in the back end's Julia file."""
    require(backend.name)
    return worker(backend).call(*arguments)


@atexit.register
def stop_workers() -> None:
    for (owner, _), running in list(_WORKERS.items()):
        if owner == os.getpid():
            running.stop()
