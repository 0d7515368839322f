"""From the gains of single trainings to the scores of tasks, and to their totals."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from corp_env.suite.tasks import SUITE, TASKS
from training.benchmarking.references import frozen_gain, references
from training.benchmarking.scoring import gain_per_point
from training.benchmarking.totals import mean_over_seeds, trimmed_mean_with_interval
from training.results.benchmark import SeedResult, Summary, TaskRow
from training.storage import plain

_QUARTER = 0.25
"""The share of the scores that the interquartile mean leaves out at each end."""


def _ceiling_score(task_id: str) -> float | None:
    """The score that no bidder can expect to pass, where one is known."""
    ceiling = references()[task_id]["ceiling"]
    if ceiling is None:
        return None
    return ceiling / gain_per_point(frozen_gain(SUITE[task_id]))


def _run_half_width(results: Sequence[SeedResult]) -> float:
    """Half the width of the 95% interval of one seed's score, as a mean over a task's seeds."""
    widths = []
    for result in results:
        low, high = result["gain_ci"]
        widths.append(math.inf if low is None or high is None else high - low)
    return float(np.mean(widths)) / 2 / gain_per_point(results[0]["reference_gain"])


def _task_row(task_id: str, results: Sequence[SeedResult], error: str | None) -> TaskRow:
    """One task's row. After an error it has no mean, since the seeds that fail may be the worst."""
    gains = np.array([result["gain"] for result in results], dtype=float)
    points = np.array([gain_per_point(result["reference_gain"]) for result in results])
    scores = gains / points
    row: TaskRow = {
        "task": task_id,
        "score": None,
        "score_ci": [None, None],
        "gain": None,
        "seed_scores": scores.tolist(),
        "training_seeds": [result["seed"] for result in results],
        "ceiling": _ceiling_score(task_id),
    }
    if results:
        row["reference_gain"] = results[0]["reference_gain"]
    if error is not None:
        row["error"] = error
        return row
    row["gain"] = float(gains.mean())
    row["score"], row["score_ci"] = mean_over_seeds(scores, _run_half_width(results))
    return row


def summarise(
    results: Iterable[SeedResult], errors: Mapping[str, str], *, run_gains: bool = False
) -> Summary:
    """The scores of each task and their totals, whatever the order of the results.

    Args:
        results: At most one for each task and seed.
        errors: By the id of a task on which a seed failed: the cause.
        run_gains: Whether the tasks' rows keep the gain of each run.
    """
    by_task: dict[str, list[SeedResult]] = {task_id: [] for task_id in errors}
    all_seeds = set()
    for result in sorted(results, key=lambda result: result["seed"]):
        by_task.setdefault(result["task"], []).append(result)
        all_seeds.add(result["seed"])
    task_ids = [task_id for task_id in SUITE if task_id in by_task]
    rows = [_task_row(task_id, by_task[task_id], errors.get(task_id)) for task_id in task_ids]
    if run_gains:
        for row in rows:
            row["run_gains"] = [result["run_gains"] for result in by_task[row["task"]]]

    summary: Summary = {
        "score": None,
        "score_ci": [None, None],
        "iqm": None,
        "iqm_ci": [None, None],
        "seeds": len(all_seeds),
        "complete": False,
        "tasks": rows,
    }
    every_task_has_every_seed = all(len(row["seed_scores"]) == len(all_seeds) for row in rows)
    if every_task_has_every_seed and not errors:  # leaving a score out could raise the total
        scores = np.array([row["seed_scores"] for row in rows])
        run_half_widths = np.array([_run_half_width(by_task[task_id]) for task_id in task_ids])
        summary["score"], summary["score_ci"] = trimmed_mean_with_interval(scores, run_half_widths)
        summary["iqm"], summary["iqm_ci"] = trimmed_mean_with_interval(
            scores, run_half_widths, trim=_QUARTER
        )
        summary["complete"] = set(task_ids) == set(TASKS)
    return plain(summary)
