"""Graphs that grow as they run: a planner asks for the values of some nodes, then adds more."""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from semialg.engine.deadline import TimeUp
from semialg.engine.execution import Executor
from semialg.engine.tasks import Outcome, Ref
from semialg.errors import SemialgError

T = TypeVar("T")
# Yields nodes and is sent their values. Only those are kept, so it asks for all that later nodes use.
Rounds = Generator[Sequence[Ref], Sequence[Any], T]


class Attempt(Ref):
    """A node whose error the planner can do without: it is sent None."""


@dataclass
class Planned(Generic[T]):
    """What a planner returned, or the error that it met; and the time of the tasks that it asked for."""

    value: T | SemialgError | None = None
    seconds: dict[str, float] = field(default_factory=dict)


def run_rounds(
    executor: Executor, planners: Sequence[Rounds[T]], needs: Callable[[T], Iterable[str]]
) -> list[Planned[T]]:
    """Run the planners in step, one graph for each round. What a finished one `needs` joins the next."""
    plans = [Planned[T]() for _ in planners]
    asked: dict[int, Sequence[Ref] | None] = dict.fromkeys(range(len(planners)))
    while asked:
        keys: list[str] = []
        for index, refs in list(asked.items()):
            outcomes = [executor.kept[ref.key] for ref in refs or ()]
            for outcome in outcomes:
                plans[index].seconds.update(outcome.seconds)
            try:
                planner, values = planners[index], list(map(_value, refs or (), outcomes))
                asked[index] = wanted = (
                    planner.send(values) if refs is not None else _begin(planner, executor)
                )
                keys += [ref.key for ref in wanted]
            except StopIteration as end:
                plans[index].value = end.value
                keys += needs(end.value)
                del asked[index]
            except SemialgError as error:
                plans[index].value = error
                del asked[index]
        executor.kept |= executor.compute(keys)
    return plans


def _value(ref: Ref, outcome: Outcome) -> Any:
    return outcome.value if isinstance(ref, Attempt) else outcome.unwrap()


def _begin(planner: Rounds[T], executor: Executor) -> Sequence[Ref]:
    """The first round. A planner may look at a large input before it, so the deadline holds here too."""
    try:
        first: Sequence[Ref] = executor.deadline.call(next, planner)
    except TimeUp:
        raise SemialgError("The timeout ran out at the moments stage. Give a longer one.") from None
    return first
