"""Progress bars, behind a plain callback."""

import contextlib
from collections.abc import Callable, Iterator

import rich.progress
from rich.console import Console

Progress = Callable[[str, float], None]
"""Called with a stage's name and the share of it that is done."""


def silent(stage: str, done: float) -> None:
    """Show nothing."""


@contextlib.contextmanager
def bars() -> Iterator[Progress]:
    """One bar for each stage, on standard error."""
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeElapsedColumn(),
    )
    console, tasks = Console(stderr=True), dict[str, rich.progress.TaskID]()
    display = rich.progress.Progress(*columns, console=console, refresh_per_second=2)

    def update(stage: str, done: float) -> None:
        if not tasks:
            display.start()
        if stage not in tasks:
            tasks[stage] = display.add_task(stage, total=1)
        display.update(tasks[stage], completed=min(done, 1))

    try:
        yield update
    finally:
        if tasks:
            display.stop()
