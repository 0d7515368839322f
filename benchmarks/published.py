"""The published scores: python benchmarks/published.py FOLDER [METHOD ...] [--finished]

Each method, task and seed is kept in FOLDER as soon as it is scored, so a stopped run resumes. At
the end the scores go to FOLDER/published.json, of which the package holds a copy, and are printed
as tables. It needs PyYAML to read the tuned settings.
"""

import argparse
import contextlib
import json
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal, TypedDict
from unittest import mock

import torch
import yaml
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

import training
from corp_env.checks import choice
from corp_env.market.definition import Market
from corp_env.simulation.simulator import Simulator
from corp_env.suite.tasks import SUITE, TASKS, Task, task_of
from training.benchmarking.references import DATA, frozen_gain, market_for, references
from training.benchmarking.scoring import gain_on
from training.benchmarking.summary import summarise
from training.learning.recipes import decision_rows, needs_start
from training.learning.trainer import train_deviator
from training.learning.tuning import strongest, tune_baselines
from training.report.bodies.benchmark import published_tables
from training.results.benchmark import Periods, Published, SeedResult
from training.results.bidders import Start
from training.storage import write_atomic

SMALL_BUDGET = 200_000
LARGE_BUDGET = 5_000_000
"""The most periods of one training's runs, whether or not the learner bids in them."""
SEEDS = 3
"""How many times each learner is trained on each task."""
PPO_SETTINGS = {SMALL_BUDGET: DATA / "ppo.yml", LARGE_BUDGET: DATA / "ppo-5m.yml"}
WARM_START_FORMULAS = (
    "truthful",
    "shade",
    "overbid",
    "random",
    "late_liar",
    "dodger",
    "shadow",
    "early_liar",
    "threshold",
)
"""The candidates for a warm start. They are listed so that a new baseline changes no figure."""
ROLLOUT_SHARE = 0.02
"""About the share of its steps that our recipe takes in one rollout, and so may overshoot by."""


@dataclass
class PeriodCount:
    """A running count of simulated periods, summed over all runs."""

    periods: int = 0


@contextlib.contextmanager
def counting_periods() -> Iterator[PeriodCount]:
    """Count every period that any simulator plays or skips within the block."""
    count = PeriodCount()

    def counted(method: Callable[..., object]) -> Callable[..., object]:
        def advance(simulator: Simulator, *arguments: object) -> object:
            first_row = simulator.row
            result = method(simulator, *arguments)
            count.periods += simulator.runs * (simulator.row - first_row)
            return result

        return advance

    with mock.patch.multiple(Simulator, step=counted(Simulator.step), skip=counted(Simulator.skip)):
        yield count


@dataclass(frozen=True)
class Entry:
    """A bidder to be scored, and the periods that were simulated to make it."""

    bidder: object
    training_periods: int = 0
    """Of the runs that it learned from. These are held to the budget."""
    pilot_periods: int = 0
    """Of the runs that only set the scale of its inputs and actions."""
    warm_start_periods: int = 0
    """Of the runs that tuned and chose the formula from which it started."""


def tuned_formula(name: str, task: Task, seed: int) -> Entry:
    """An analytic bidder, with the parameters that references.py found for the task."""
    labels = references()[task.id]["candidates"]
    return Entry(next(label for label in labels if label.partition("(")[0] == name))


def reference_of_default(task: Task, seed: int) -> Entry:
    """The reference of the task Default, not retrained."""
    return Entry(training.reference_bidder("Default"))


def plain_ppo(budget: int, task: Task, seed: int) -> Entry:
    """Stable-Baselines3's PPO, trained with the shipped settings as RL Zoo reads them."""
    by_task = yaml.safe_load(PPO_SETTINGS[budget].read_text())
    settings = dict(by_task.get(task.id, by_task["default"]))
    (wrapper,) = settings.pop("vec_env_wrapper")
    (wrapper_keywords,) = wrapper.values()
    envs = training.BatchEnv(task.id, settings.pop("n_envs"), **wrapper_keywords)
    if settings.pop("normalize"):
        envs = VecNormalize(envs, gamma=settings["gamma"])
    first_rate = float(settings["learning_rate"].removeprefix("lin_"))
    settings["learning_rate"] = LinearSchedule(first_rate, 0, 1)
    settings["policy_kwargs"] = eval(settings["policy_kwargs"], {"nn": torch.nn})
    steps = settings.pop("n_timesteps")
    with counting_periods() as count:
        model = PPO(env=envs, seed=seed, **settings).learn(steps)
    return Entry(model, count.periods)


def warm_start(market: Market, steps: int, seed: int) -> Start | None:
    """The best tuned formula, in a market where `training.train` would start PPO from one."""
    if not needs_start(market, "ppo"):
        return None
    runs = max(32, steps // 1000)  # as many as `training.train` tunes on
    parameters = {name: tune_baselines(market, name, seed, runs) for name in WARM_START_FORMULAS}
    return strongest(parameters, market, seed, "ppo")


def train_recipe(
    market: Market, steps: int, seed: int, start: Start | None
) -> tuple[object, int, int]:
    """Train our PPO without validation. Returns it, its training periods and its pilot periods."""
    counts_at_reports = []
    with counting_periods() as count:

        def note_count(stage: str, share: float) -> None:
            counts_at_reports.append(count.periods)

        policy = train_deviator(market, "ppo", steps, [seed, 0], start, note_count)
    pilot_periods = counts_at_reports[0]  # the first report comes just before the first rollout
    return policy, count.periods - pilot_periods, pilot_periods


def our_recipe(budget: int, task: Task, seed: int) -> Entry:
    """Our PPO, held to `budget` periods. Like plain PPO, it keeps its last weights.

    The recipe counts only the periods in which it bids, and finishes its last rollout. So it is
    given fewer steps than the budget, and begins again with fewer still if it overshoots.
    """
    market = market_for(task)
    bidding_share = len(decision_rows(market)) / market.horizon
    steps = int(budget * bidding_share * (1 - ROLLOUT_SHARE))
    with counting_periods() as tuning:
        start = warm_start(market, steps, seed)
    while True:
        policy, training_periods, pilot_periods = train_recipe(market, steps, seed, start)
        if training_periods <= budget:
            return Entry(policy, training_periods, pilot_periods, tuning.periods)
        steps = int(steps * budget / training_periods * (1 - ROLLOUT_SHARE))


@dataclass(frozen=True)
class Method:
    """One column of the published table."""

    name: str
    make: Callable[[Task, int], Entry]
    """From the task and the seed."""
    group: Literal["interface", "privileged"]
    budget: int | None = None
    """None for a bidder that is not trained here."""
    tasks: tuple[Task, ...] = tuple(SUITE[task_id] for task_id in TASKS)

    @property
    def seeds(self) -> range:
        """The seeds of its trainings."""
        return range(SEEDS if self.budget else 1)


_LIKE_DEFAULT = ("Short", "Default", "Impatient", "Long", "Thick", "Duel", "Drift")
"""The tasks with the observation of Default. A policy for it cannot play the other two."""
METHODS = (
    Method("shade", partial(tuned_formula, "shade"), "interface"),
    Method("late_liar", partial(tuned_formula, "late_liar"), "interface"),
    Method("shadow", partial(tuned_formula, "shadow"), "interface"),
    Method("PPO, 200k", partial(plain_ppo, SMALL_BUDGET), "interface", SMALL_BUDGET),
    Method("PPO, 5M", partial(plain_ppo, LARGE_BUDGET), "interface", LARGE_BUDGET),
    Method("threshold", partial(tuned_formula, "threshold"), "privileged"),
    Method("recipe, 200k", partial(our_recipe, SMALL_BUDGET), "privileged", SMALL_BUDGET),
    Method("recipe, 5M", partial(our_recipe, LARGE_BUDGET), "privileged", LARGE_BUDGET),
    Method(
        "Default's reference",
        reference_of_default,
        "privileged",
        tasks=tuple(task_of(name) for name in _LIKE_DEFAULT),
    ),
)


class Cell(TypedDict):
    """What is kept of one method on one task with one seed."""

    gain: float
    gain_ci: tuple[float, float]
    training_periods: int
    pilot_periods: int
    warm_start_periods: int
    cpu_seconds: float


def cell_path(folder: Path, method: Method, task: Task, seed: int) -> Path:
    """Where a cell is kept."""
    return folder / method.name / f"{task.name}-{seed}.json"


def measure_cell(method: Method, task: Task, seed: int) -> Cell:
    """Make the method's bidder and score it."""
    began = time.process_time()
    entry = method.make(task, seed)
    measured = gain_on(task, entry.bidder)
    return {
        "gain": measured.gain,
        "gain_ci": measured.interval,
        "training_periods": entry.training_periods,
        "pilot_periods": entry.pilot_periods,
        "warm_start_periods": entry.warm_start_periods,
        "cpu_seconds": time.process_time() - began,
    }


def cells_in_order(methods: list[Method]) -> list[tuple[Method, Task, int]]:
    """All cells: the cheap ones first, and then the long trainings task by task."""
    cells = []
    for method in methods:
        for task in method.tasks:
            cells.extend((method, task, seed) for seed in method.seeds)

    def place(cell: tuple[Method, Task, int]) -> tuple[int, int]:
        method, task, _ = cell
        return method.budget or 0, TASKS.index(task.id)

    return sorted(cells, key=place)


def measure_missing_cells(folder: Path, methods: list[Method]) -> None:
    """Measure and store each cell of these methods that `folder` lacks."""
    for method, task, seed in cells_in_order(methods):
        path = cell_path(folder, method, task, seed)
        if not path.exists():
            cell = measure_cell(method, task, seed)
            write_atomic(path, json.dumps(cell))
            print(f"{method.name} on {task.name}, seed {seed}: {cell['gain']:+.2%}", flush=True)


def finished_methods(folder: Path, methods: list[Method]) -> list[Method]:
    """The methods with only those tasks of which `folder` holds every seed, if there are two."""
    finished = []
    for method in methods:
        tasks = []
        for task in method.tasks:
            if all(cell_path(folder, method, task, seed).exists() for seed in method.seeds):
                tasks.append(task)
        if len(tasks) > 1:
            finished.append(replace(method, tasks=tuple(tasks)))
    return finished


def published_entry(folder: Path, method: Method) -> Published:
    """A method's scores and costs, from its cells."""
    results: list[SeedResult] = []
    periods: dict[str, Periods] = {}
    for task in method.tasks:
        paths = [cell_path(folder, method, task, seed) for seed in method.seeds]
        cells: list[Cell] = [json.loads(path.read_text()) for path in paths]
        for seed, cell in zip(method.seeds, cells, strict=True):
            results.append(
                {
                    "task": task.id,
                    "seed": seed,
                    "gain": cell["gain"],
                    "gain_ci": cell["gain_ci"],
                    "reference_gain": frozen_gain(task),
                    "run_gains": [],
                }
            )
        periods[task.id] = {
            "training": max(cell["training_periods"] for cell in cells),
            "pilot": max(cell["pilot_periods"] for cell in cells),
            "warm_start": max(cell["warm_start_periods"] for cell in cells),
        }
    entry: Published = {
        "name": method.name,
        "group": method.group,
        "steps": method.budget,
        **summarise(results, {}),
    }
    if method.budget:
        entry["periods"] = periods
    return entry


def print_tables(entries: list[Published]) -> None:
    """Print the tables in Markdown, as the docs hold them."""
    for table in published_tables(entries, TASKS):
        print(f"\n{table.title}\n")
        rule = ["---"] * len(table.columns)
        for row in (table.columns, rule, *table.rows):
            print(f"| {' | '.join(row)} |")


def main() -> None:
    by_name = {method.name: method for method in METHODS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("methods", nargs="*", metavar="METHOD", default=list(by_name))
    parser.add_argument(
        "--finished", action="store_true", help="Run nothing, and publish what FOLDER holds."
    )
    arguments = parser.parse_args()
    methods = [by_name[choice("method", name, by_name)] for name in arguments.methods]
    if not arguments.finished:
        measure_missing_cells(arguments.folder, methods)
    methods = finished_methods(arguments.folder, methods)
    entries = [published_entry(arguments.folder, method) for method in methods]
    write_atomic(arguments.folder / "published.json", json.dumps(entries, indent=1) + "\n")
    print_tables(entries)


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # faster, to the same numbers
    warnings.filterwarnings("ignore", "The policy was trained over")  # of Default's reference
    main()
