"""A bidder's score on a task, and the summary of many."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from corp_env.measuring.bidder_trial import check_bidders, seeded_global_generators
from corp_env.measuring.evaluation import (
    batches,
    departures,
    discounted_utility,
    play,
    relative_gain,
)
from corp_env.measuring.intervals import OPEN, Interval
from corp_env.measuring.wrappers import apply_env_wrappers
from corp_env.simulation.bidder_loading import load_bidder
from corp_env.suite.tasks import SUITE, Task
from training.benchmarking.references import market_for, references
from training.benchmarking.totals import task_mean, total
from training.results.benchmark import Summary, TaskRow
from training.storage import plain

Measured = Sequence[tuple[float, Interval]]
"""The gain of each training seed, with its interval."""


def gain_on(task: Task, bidder: Any) -> tuple[float, Interval]:
    """What `corp_env.evaluate` finds on the scoring runs, without its work on the seller."""
    market = market_for(task)
    if isinstance(bidder, str | PathLike):
        played = load_bidder(bidder, market)
    else:
        played = apply_env_wrappers(bidder, market)
    check_bidders(played, market)
    utilities, truthful = [], True
    with seeded_global_generators(task.seed, bidder):
        for draws in batches(market, task.runs, task.seed):
            own = play(played, market, draws)
            truthful = truthful and not departures(own).any()
            utilities.append([discounted_utility(one) for one in (own, play(None, market, draws))])
    return (0.0, (0.0, 0.0)) if truthful else relative_gain(*np.hstack(utilities))


def summary(outcomes: Mapping[str, Measured | str], seeds: int) -> Summary:
    """From what was measured on each task, or the cause of its failure, by the task's id."""
    rows, margins, frozen = list[TaskRow](), list[float](), references()
    for task_id, outcome in outcomes.items():
        unit, top = (frozen[task_id]["gain"] or math.nan) / 100, frozen[task_id]["ceiling"]
        row: TaskRow = {
            "task": task_id,
            "score": None,
            "score_ci": OPEN,
            "gain": None,
            "seed_scores": [],
            "ceiling": top and top / unit,
        }
        if isinstance(outcome, str):
            row["error"] = outcome
        else:
            gains = np.array([gain for gain, _ in outcome])
            margins.append(float(np.mean([high - low for _, (low, high) in outcome])) / 2 / unit)
            row["gain"], row["seed_scores"] = float(gains.mean()), (gains / unit).tolist()
            row["score"], row["score_ci"] = task_mean(gains / unit, margins[-1])
        rows.append(row)
    mean = middle = (math.nan, OPEN)
    if len(margins) == len(rows):  # leaving a failed task out could raise the total
        scores = np.array([row["seed_scores"] for row in rows])
        mean, middle = (total(scores, np.array(margins), trim) for trim in (0, 0.25))
    found: Summary = {
        "score": mean[0],
        "score_ci": mean[1],
        "iqm": middle[0],
        "iqm_ci": middle[1],
        "seeds": seeds,
        "complete": len(margins) == len(SUITE),
        "tasks": rows,
    }
    return plain(found)
