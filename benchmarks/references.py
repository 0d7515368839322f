"""Train and choose the tasks' reference bidders: python benchmarks/references.py FOLDER [TASK ...]

The package's own are in training/benchmarking/data. A task that FOLDER already holds is left as it
is, so an interrupted run resumes, and a frozen figure is never replaced.
"""

import argparse
import json
from pathlib import Path

import baselines
import corp_env
import training
from baselines import optimal
from baselines.catalogue import baseline_label
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.measuring import ceiling
from corp_env.measuring.evaluation import scores
from corp_env.suite.tasks import Task, task_of
from training.benchmarking.references import market_for
from training.benchmarking.scoring import gain_on
from training.learning.tuning import ANALYTIC, strongest, tune_baselines
from training.random_streams import Stream
from training.results.benchmark import Reference
from training.storage import plain, write_atomic

CHOOSING_SEED = [0, 0, Stream.PILOT]
"""The seed of runs that nobody is trained, tuned or scored on."""
LEARNERS = ("ppo", "cma")
OPTIMAL = "optimal"


def candidate_bidders(market: Market) -> dict[str, Bidder]:
    """By label: the tuned formulas, the trained learners, and the optimum where it is known."""
    parameters = {name: tune_baselines(market, name, 0) for name in ANALYTIC}
    bidders = {}
    for name in ANALYTIC:
        formula = baselines.make(name, market, **parameters[name])
        bidders[baseline_label(formula)] = formula
    start = strongest(parameters, market, 0)
    for algorithm in LEARNERS:
        bidders[algorithm] = training.train(market, algorithm, start=start)
    if not optimal.obstacle(market):
        bidders[OPTIMAL] = baselines.make(OPTIMAL, market)
    return bidders


def gains_on_choosing_runs(
    bidders: dict[str, Bidder], market: Market, runs: int
) -> dict[str, float]:
    """Each bidder's gain over truthful bidding, by label."""
    utilities = scores([None, *bidders.values()], market, runs, CHOOSING_SEED)
    truthful, *means = utilities.mean(axis=1)
    return {label: mean / truthful - 1 for label, mean in zip(bidders, means, strict=True)}


def ceiling_gain(task: Task, market: Market) -> float | None:
    """The gain that no bidder can expect to pass on the scoring runs, where a bound is valid."""
    if ceiling.obstacle(market):
        return None
    return corp_env.ceiling(market, task.runs, task.seed).gain


def freeze(task: Task, folder: Path) -> Reference:
    """Find the task's best bidder, and save it in `folder` if it is a trained policy."""
    market = market_for(task)
    bidders = candidate_bidders(market)
    gains = gains_on_choosing_runs(bidders, market, task.runs // 2)
    # Only luck can beat the optimum.
    best = OPTIMAL if OPTIMAL in bidders else max(gains, key=gains.get)
    if best in LEARNERS:
        bidders[best].save(folder / f"{task.name}.safetensors")
    measured = gain_on(task, bidders[best])
    return {
        "bidder": best,
        "gain": measured.gain,
        "gain_ci": measured.interval,
        "ceiling": measured.gain if best == OPTIMAL else ceiling_gain(task, market),
        "candidates": gains,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("tasks", nargs="*", metavar="TASK", default=corp_env.TASKS)
    arguments = parser.parse_args()
    path = arguments.folder / "references.json"
    frozen = json.loads(path.read_text()) if path.exists() else {}
    for task in map(task_of, arguments.tasks):
        if task.id not in frozen:
            frozen[task.id] = plain(freeze(task, arguments.folder))
            write_atomic(path, json.dumps(frozen, indent=1) + "\n")
        print(task.id, frozen[task.id], flush=True)


if __name__ == "__main__":
    main()
