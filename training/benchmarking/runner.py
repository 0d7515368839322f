"""Scoring a method task by task and seed by seed, so that no finished score is ever lost."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from corp_env.errors import InputError, one_line
from corp_env.findings import Finding
from corp_env.suite.tasks import Task
from training.benchmarking.assembly import assemble_results
from training.benchmarking.folder import BenchmarkFolder
from training.benchmarking.request import Request
from training.benchmarking.scoring import gain_on, reference_gain_on, seed_result
from training.benchmarking.summary import summarise
from training.progress import Progress, steps_of
from training.report.bodies.benchmark import seed_scores_text, short_name
from training.results.benchmark import BenchmarkResults, SeedResult, TaskRow

BidderFactory = Callable[[str, int], object]
"""From a task's id and a seed to anything that `corp_env.evaluate` takes, or a bidder's name."""

_ERROR_WIDTH = 400
"""The characters of an error that the results keep."""


@dataclass(frozen=True)
class Reused(Finding):
    """Some scores come from the folder, and not from the caller's code as it is now."""

    name: str | None
    rows: list[TaskRow]

    def sentence(self) -> str:
        tasks = []
        for row in self.rows:
            seeds = ", ".join(map(str, row["training_seeds"]))
            tasks.append(f"{short_name(row['task'])} (seed {seeds})")
        return (
            f"Reused the stored scores of {self.name!r} on {', '.join(tasks)}. If its code has "
            "changed, give it another name."
        )


@dataclass(frozen=True)
class NotStored(Finding):
    """A finished score could not be written, as on a full disk."""

    task: str
    seed: int
    cause: str

    def sentence(self) -> str:
        return (
            f"The score on {self.task} with seed {self.seed} could not be stored, and the work "
            f"goes on. {self.cause}"
        )


@dataclass(frozen=True)
class FinishedSoFar(Finding):
    """The scores of a call that will return no results."""

    rows: list[TaskRow]

    def sentence(self) -> str:
        lines = ["These scores had finished:"]
        for row in self.rows:
            lines.append(f"  {short_name(row['task'])}: {seed_scores_text(row)}")
        return "\n".join(lines)


@dataclass(frozen=True)
class FolderHoldsMore(Finding):
    """The folder's results also cover tasks or seeds that this call did not ask for."""

    out: Path
    other_scores: int

    def sentence(self) -> str:
        return (
            f"The results in {self.out} also hold what other calls scored under this name "
            f"({self.other_scores} more)."
        )


def _print_note(finding: Finding) -> None:
    """Print a note about this call on standard error. It is no part of the results."""
    print(finding.sentence(), file=sys.stderr)


def _task_rows(results: Iterable[SeedResult]) -> list[TaskRow]:
    """The results grouped into one row for each task, with the scores of its seeds."""
    return summarise(results, {})["tasks"]


def _describe_error(error: BaseException) -> str:
    """An error in one line. One of our own refusals needs no class name."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return one_line(text, _ERROR_WIDTH)


class _Runner:
    """Scores each cell of a request, a task with a seed, and keeps the results and the errors."""

    def __init__(
        self, make_bidder: BidderFactory, request: Request, folder: BenchmarkFolder | None
    ) -> None:
        self._make_bidder = make_bidder
        self._request = request
        self._folder = folder
        self._finished: list[SeedResult] = []
        self._not_stored: list[SeedResult] = []
        self._failures: dict[tuple[str, int], str] = {}
        self._first_error: BaseException | None = None
        self._reference_gains: dict[str, float] = {}

    def run(self, progress: Progress) -> BenchmarkResults:
        """Score and save. If Ctrl-C or a full disk cuts that short, show what had finished."""
        try:
            for task, seed in steps_of(progress, "Tasks", self._load_stored_and_list_the_rest()):
                self._score_cell(task, seed)
            return self._save_and_assemble()
        except BaseException:
            if self._finished:
                _print_note(FinishedSoFar(_task_rows(self._finished)))
            raise

    def _load_stored_and_list_the_rest(self) -> list[tuple[Task, int]]:
        """Count the folder's reusable results as finished, and return the other tasks and seeds."""
        if self._folder is not None:
            self._finished = self._folder.reusable_results()
        if self._finished:
            _print_note(Reused(self._request.method["name"], _task_rows(self._finished)))
        done = {(result["task"], result["seed"]) for result in self._finished}
        return [(task, seed) for task, seed in self._request.cells() if (task.id, seed) not in done]

    def _score_cell(self, task: Task, seed: int) -> None:
        """Make one bidder, score it and store the score, or else note the error."""
        scoring_seed = self._request.method["scoring_seed"]
        if task.id not in self._reference_gains:
            self._reference_gains[task.id] = reference_gain_on(task, scoring_seed)
        try:
            measured = gain_on(task, self._make_bidder(task.id, seed), scoring_seed)
        except (Exception, SystemExit) as error:  # a user's code may raise anything
            self._failures[task.id, seed] = _describe_error(error)
            self._first_error = self._first_error or error
            return
        result = seed_result(task, seed, measured, self._reference_gains[task.id])
        self._finished.append(result)
        if self._folder is None:
            return
        try:
            self._folder.store_cell(result)
        except OSError as error:
            self._not_stored.append(result)
            _print_note(NotStored(task.name, seed, str(error)))

    def _save_and_assemble(self) -> BenchmarkResults:
        """Save and return the results. If no cell finished, raise the first error instead."""
        if self._first_error is not None and not self._finished:
            raise self._first_error
        if self._folder is not None:
            for result in self._not_stored:  # there may be room by now
                self._folder.store_cell(result)
            other_scores = self._folder.save_results(self._finished, self._failures)
            if other_scores:
                _print_note(FolderHoldsMore(self._folder.out, other_scores))
        return assemble_results(self._request, self._finished, self._failures)


def run_benchmark(
    make_bidder: BidderFactory,
    request: Request,
    out: Path | None,
    overwrite: bool,
    progress: Progress,
) -> BenchmarkResults:
    """The results for exactly the request's tasks and seeds, which are also saved in any `out`."""
    if out is None:
        return _Runner(make_bidder, request, None).run(progress)
    folder = BenchmarkFolder(out, request, overwrite)
    with folder.claimed():
        return _Runner(make_bidder, request, folder).run(progress)
