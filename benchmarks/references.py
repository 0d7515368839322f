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
from baselines.catalogue import baseline_label
from baselines.optimal import obstacle
from corp_env.measuring import ceiling
from corp_env.measuring.evaluation import scores
from corp_env.suite.tasks import Task, task_of
from training.benchmarking.references import market_for
from training.benchmarking.scoring import gain_on
from training.learning.tuning import ANALYTIC, strongest, tune_baselines
from training.random_streams import Stream
from training.results.benchmark import Reference
from training.storage import plain, write_atomic

CHOOSING = [0, 0, Stream.PILOT]
"""The seed of runs that nobody is trained, tuned or scored on."""


def freeze(task: Task, folder: Path) -> Reference:
    """Find the best bidder, and save him if he is a policy."""
    market = market_for(task)
    parameters = {name: tune_baselines(market, name, 0) for name in ANALYTIC}
    rules = [baselines.make(name, market, **own) for name, own in parameters.items()]
    bidders, start = {baseline_label(one): one for one in rules}, strongest(parameters, market, 0)
    learned = {name: training.train(market, name, start=start) for name in ("ppo", "cma")}
    exact = {} if obstacle(market) else {"optimal": baselines.make("optimal", market)}
    bidders |= learned | exact
    honest, *earned = scores([None, *bidders.values()], market, task.runs // 2, CHOOSING).mean(1)
    candidates = {name: one / honest - 1 for name, one in zip(bidders, earned, strict=True)}
    best = "optimal" if exact else max(candidates, key=candidates.get)  # only luck can beat him
    if best in learned:
        learned[best].save(folder / f"{task.name}.safetensors")
    gain, interval = gain_on(task, bidders[best])
    top = gain if exact else None
    if not exact and not ceiling.obstacle(market):
        top = corp_env.ceiling(market, task.runs, task.seed).gain
    return {
        "bidder": best,
        "gain": gain,
        "gain_ci": interval,
        "ceiling": top,
        "candidates": candidates,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("tasks", nargs="*", metavar="TASK", default=corp_env.TASKS)
    given = parser.parse_args()
    path = given.folder / "references.json"
    frozen = json.loads(path.read_text()) if path.exists() else {}
    for task in map(task_of, given.tasks):
        if task.id not in frozen:
            frozen[task.id] = plain(freeze(task, given.folder))
            write_atomic(path, json.dumps(frozen, indent=1) + "\n")
        print(task.id, frozen[task.id], flush=True)


if __name__ == "__main__":
    main()
