"""Have dask compute nodes of a task graph, less what is known or cached."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
from dask.task_spec import DataNode, Task, TaskRef

from semialg.engine.cache import Cache
from semialg.engine.deadline import Deadline, TimeUp
from semialg.engine.progress import Tally
from semialg.engine.tasks import Job, Outcome, perform, stage_of

LOCAL_SCHEDULERS = ("threads", "processes", "synchronous")


class WorkerDied(Exception):
    """Its message is the remedy."""


@dataclass(frozen=True)
class Work:
    """Jobs to perform given known outcomes. `finished(key, fetch)` is called on the client after each.

    `under_way` has the jobs that the scheduler is known to have begun and not finished.
    """

    jobs: dict[str, Job]
    known: dict[str, Outcome]
    wanted: list[str]
    finished: Callable[[str, Callable[[], Outcome]], None]
    deadline: Deadline
    under_way: set[str] = field(default_factory=set)

    def dask_graph(self, suffix: str = "") -> dict[str, Any]:
        graph: dict[str, Any] = {
            key + suffix: DataNode(key + suffix, value) for key, value in self.known.items()
        }
        for key, job in self.jobs.items():
            inputs = (TaskRef(source + suffix) for source in job.inputs)
            graph[key + suffix] = Task(key + suffix, perform, job, self.deadline, *inputs)
        return graph


# It returns when all is finished, or raises TimeUp or WorkerDied.
Backend = Callable[[Work], None]


@dataclass
class Executor:
    """Computes nodes of one graph in as many calls as the caller likes; `kept` outcomes serve later calls."""

    graph: nx.DiGraph
    backend: Backend
    cache: Cache | None
    tally: Tally
    deadline: Deadline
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
        self.tally.expect(key for key in self.graph if key in jobs)
        if wanted := [key for key in dict.fromkeys(keys) if key in jobs]:
            needed = {key: known[key] for job in jobs.values() for key in job.inputs if key in known}
            known |= self._perform(jobs, needed, wanted)
        return {key: known[key] for key in keys}

    def _perform(
        self, jobs: dict[str, Job], known: dict[str, Outcome], wanted: list[str]
    ) -> dict[str, Outcome]:
        outcomes: dict[str, Outcome] = {}
        undone, asked = set(jobs), set(wanted)

        def finished(key: str, fetch: Callable[[], Outcome]) -> None:
            if key in asked:
                outcomes[key] = fetch()
            self._finished(key, fetch)
            undone.discard(key)

        work = Work(jobs, known, wanted, finished, self.deadline)
        try:
            self.deadline.check()
            self.backend(work)
        except (TimeUp, WorkerDied) as cause:
            groups = defaultdict(list)
            for key in (key for key in wanted if key not in outcomes):
                groups[_obstacles(work, undone, key)].append(key)
            for obstacles, keys in groups.items():
                # A dying worker takes its other tasks with it, and only a run by themselves clears them.
                if isinstance(cause, WorkerDied) and len(groups) > 1:
                    outcomes |= self.compute(keys)
                else:
                    outcomes |= dict.fromkeys(keys, Outcome(None, {}, _halted(cause, obstacles)))
        return outcomes

    def _recall(self, key: str) -> Outcome | None:
        if self.cache is not None and key not in self.kept:
            with suppress(KeyError):
                outcome = Outcome(self.cache.load(key), {})
                for done in (*nx.ancestors(self.graph, key), key):
                    self.tally.advance(done)
                return outcome
        return self.kept.get(key)

    def _finished(self, key: str, fetch: Callable[[], Outcome]) -> None:
        if self.cache is not None and (outcome := fetch()).error is None:
            self.cache.store(key, outcome.value)
        self.tally.advance(key)


def _obstacles(work: Work, undone: set[str], key: str) -> frozenset[str]:
    """The jobs that `key` was waiting for: those under way, or else those that could have begun."""
    needed, waiting = set(), [key]
    while waiting:
        if (job := waiting.pop()) in undone and job not in needed:
            needed.add(job)
            waiting += work.jobs[job].inputs
    ready = (job for job in needed if undone.isdisjoint(work.jobs[job].inputs))
    return frozenset(needed & work.under_way or ready)


def _halted(cause: BaseException, obstacles: Iterable[str]) -> str:
    stages = sorted(set(map(stage_of, obstacles)))
    place = f"the {' and '.join(stages)} stage{'s' * (len(stages) > 1)}"
    if isinstance(cause, WorkerDied):
        return f"A worker process died in {place}. {cause}"
    return f"The timeout ran out at {place}. Give a longer one; a cache keeps the finished tasks."
