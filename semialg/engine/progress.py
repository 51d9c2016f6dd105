"""Progress by stage, on a terminal only."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from semialg.engine.tasks import stage_of


@contextmanager
def progress(keys: Iterable[str]) -> Iterator[Callable[[str], None]]:
    """Yields a function to call with the key of each finished task."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda key: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        bars = {
            stage: display.add_task(stage, total=total)
            for stage, total in Counter(map(stage_of, keys)).items()
        }
        done: set[str] = set()

        def advance(key: str) -> None:
            if key not in done:
                done.add(key)
                display.advance(bars[stage_of(key)])

        yield advance
