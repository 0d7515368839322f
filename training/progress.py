"""Progress bars, behind a plain callback."""

import contextlib
import time
from collections.abc import Callable, Collection, Iterator
from typing import TypeVar

import rich.progress
from rich.console import Console

T = TypeVar("T")
Progress = Callable[[str, float], None]
"""Called with a stage's name and the share of it that is done."""


def silent(stage: str, done: float) -> None:
    """Show nothing."""


def steps_of(progress: Progress, stage: str, items: Collection[T]) -> Iterator[T]:
    """Iterate over the items, and report each as one step of the stage."""
    for done, item in enumerate(items):
        progress(stage, done / len(items))
        yield item
    progress(stage, 1)


@contextlib.contextmanager
def bars(after: float = 0) -> Iterator[Progress]:
    """One bar for each stage, on standard error, unless the work ends within `after` seconds."""
    began = time.monotonic()
    console = Console(stderr=True)
    display = rich.progress.Progress(
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeElapsedColumn(),
        rich.progress.TimeRemainingColumn(compact=True),
        console=console,
        refresh_per_second=2,
    )
    bar_of_stage: dict[str, rich.progress.TaskID] = {}

    def update(stage: str, done: float) -> None:
        if not bar_of_stage:  # nothing is shown yet
            if time.monotonic() - began < after:
                return
            display.start()
            if after and not console.is_terminal:  # where a bar shows only once it is full
                console.print(f"{stage}: {done:.0%} after {after:g} s. This may take long.")
        if stage not in bar_of_stage:
            bar_of_stage[stage] = display.add_task(stage, total=1)
        display.update(bar_of_stage[stage], completed=min(done, 1))

    try:
        yield update
    finally:
        if bar_of_stage:
            display.stop()
