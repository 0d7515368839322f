"""`training.benchmark`: a method's scores on the frozen tasks."""

import inspect
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.findings import Finding
from training.benchmarking.request import Request, chosen_seeds, chosen_tasks, describe_method
from training.benchmarking.runner import BidderFactory, run_benchmark
from training.progress import Progress, silent
from training.report.bodies.benchmark import seed_scores_text
from training.report.page import Shown
from training.results.benchmark import BenchmarkResults, TaskRow


class Benchmark(Shown[BenchmarkResults]):
    """A benchmark's results, with the keys of results.json. A notebook shows it as the report."""


@dataclass(frozen=True)
class TaskFailed(Finding):
    """The warning for a task on which a seed failed, with the scores of its other seeds."""

    row: TaskRow

    def sentence(self) -> str:
        words = f"{self.row['task']} failed, so there is no total. {self.row['error']}"
        if self.row["seed_scores"]:
            words += f" (The other scores there: {seed_scores_text(self.row)}.)"
        return words


def _check_factory(make_bidder: BidderFactory) -> None:
    """Refuse what cannot be called with a task's id and a seed, such as a bidder itself."""
    try:
        inspect.signature(make_bidder).bind("", 0)
    except TypeError:
        raise InputError(
            "make_bidder must be a function of a task's id and a seed. For a ready bidder, pass "
            "lambda task_id, seed: bidder."
        ) from None


def benchmark(
    make_bidder: BidderFactory,
    tasks: str | Iterable[str] | None = None,
    seeds: int | Iterable[int] = 1,
    out: PathLike | None = None,
    *,
    name: str | None = None,
    steps: int | None = None,
    scoring_seed: int | None = None,
    run_gains: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Benchmark:
    """Score a method on the frozen tasks.

    If the call is interrupted, or its results cannot be saved, it prints the scores that had
    finished before it raises.

    Args:
        make_bidder: Is called as `make_bidder(task_id, seed)` for each task and seed. It returns
            anything that `corp_env.evaluate` takes, or a bidder's name.
        tasks: Their ids or names, such as "Short". By default all of `corp_env.TASKS`.
        seeds: How many seeds, counted from 0, or a list of them.
        out: A folder for the results and their page. Each task and seed is stored there as it
            finishes. Without it nothing is written.
        name: The method's name. A call with the same `out`, `name`, `steps` and `scoring_seed`
            reuses the stored scores, and says so. Such calls may run at the same time, and the
            folder's results then cover the tasks and seeds of them all.
        steps: The steps of one training. They are stored with the results, and not enforced.
        scoring_seed: Scores on other runs than the tasks' own, against the gain of each reference
            on those same runs.
        run_gains: Whether each task's row keeps the gain of every run, for paired tests.
        overwrite: Whether to replace earlier results in `out`. No stored score is then reused.
        progress: Is told each stage's name and the share of it that is done.

    Returns:
        The results for these tasks and seeds, with the keys of `BenchmarkResults`. A task on which
        a seed fails is a warning, and leaves all other scores but no total.

    Raises:
        InputError: For a bad argument, or if `out` holds results that this call cannot resume and
            `overwrite` is false. If no score at all finishes, the first error is raised as it was.
    """
    _check_factory(make_bidder)
    method = describe_method(name, steps, scoring_seed)
    request = Request(method, chosen_tasks(tasks), chosen_seeds(seeds), run_gains)
    folder = None if out is None else Path(out)
    results = run_benchmark(make_bidder, request, folder, overwrite, progress)
    for row in results["tasks"]:
        if "error" in row:
            warnings.warn(TaskFailed(row).sentence(), stacklevel=2)
    return Benchmark(results)
