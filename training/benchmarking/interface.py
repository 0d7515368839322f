"""`training.benchmark`: a method's scores on the frozen tasks."""

import inspect
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from corp_env.checks import integer
from corp_env.errors import InputError, one_line
from corp_env.files import PathLike
from corp_env.suite.tasks import SUITE, TASKS, Task, task_of
from training import storage
from training.auditing.auditor import MAX_TRAININGS
from training.benchmarking.references import published
from training.benchmarking.scoring import Measured, gain_on, summary
from training.progress import Progress, silent, steps_of
from training.report.bodies.benchmark import conclusion
from training.report.page import Shown
from training.report.saving import claim_folder, save
from training.results.benchmark import BenchmarkResults


class Benchmark(Shown[BenchmarkResults]):
    """A benchmark's results, with the keys of results.json. A notebook shows it as the report."""


def _chosen(tasks: Any) -> list[Task]:
    several = isinstance(tasks, Iterable) and not isinstance(tasks, str)
    ids = {task_of(one).id for one in (tasks if several else [tasks])}
    if not ids:
        raise InputError("tasks is empty. Name some of corp_env.TASKS, or pass None for all.")
    return [task for task in SUITE.values() if task.id in ids]


def measure(
    make_bidder: Callable[[str, int], Any],
    tasks: Any,
    seeds: int,
    progress: Progress,
    **config: Any,
) -> BenchmarkResults:
    """The results, with `config` among their settings. If every task fails, the first error is
    raised, since there is then nothing to keep."""
    chosen = _chosen(TASKS if tasks is None else tasks)
    seeds = integer("seeds", seeds, 1, MAX_TRAININGS)
    outcomes, errors = dict[str, Measured | str](), []
    for task in steps_of(progress, "Tasks", chosen):
        try:
            outcomes[task.id] = [gain_on(task, make_bidder(task.id, one)) for one in range(seeds)]
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            outcomes[task.id] = one_line(f"{kind}{error}", 400)
            errors.append(error)
    if len(errors) == len(chosen):
        raise errors[0]
    found = summary(outcomes, seeds)
    settings: Any = config | {"runs": sum(task.runs for task in chosen), "seeds": seeds}
    return {
        **storage.new_results("benchmark"),
        "config": settings,
        "verdict": conclusion(found),
        **found,
        "published": published(),
    }


def benchmark(
    make_bidder: Callable[[str, int], Any],
    tasks: str | Iterable[str] | None = None,
    seeds: int = 1,
    out: PathLike | None = None,
    *,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Benchmark:
    """Score a method on the frozen tasks.

    Args:
        make_bidder: Is called as `make_bidder(task_id, seed)` for each task and seed. It returns
            anything that `corp_env.evaluate` takes, or a bidder's name.
        tasks: Their ids or names, such as "Short". By default all of `corp_env.TASKS`.
        seeds: How many seeds, counted from 0.
        out: A folder for the results and their page. Without it nothing is written.
        overwrite: Whether to replace earlier results in `out`.
        progress: Is told each stage's name and the share of it that is done.

    Returns:
        The results, with the keys of `BenchmarkResults`. A task that fails is a warning, and leaves
        the others' scores but no total.

    Raises:
        InputError: For a bad argument, or if `out` holds results and `overwrite` is false. If every
            task fails, the first error is raised as it was.
    """
    try:
        inspect.signature(make_bidder).bind("", 0)
    except TypeError:
        raise InputError(
            "make_bidder must be a function of a task's id and a seed. For a ready bidder, pass "
            "lambda task_id, seed: bidder."
        ) from None
    if out is not None:
        claim_folder(Path(out), overwrite)
    results = measure(make_bidder, tasks, seeds, progress)
    if out is not None:
        save(Path(out), results)
    for row in results["tasks"]:
        if "error" in row:
            warnings.warn(
                f"{row['task']} failed, so there is no total. {row['error']}", stacklevel=2
            )
    return Benchmark(results)
