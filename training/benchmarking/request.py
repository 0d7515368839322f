"""What one call of the benchmark asks for, checked before any work begins."""

from collections.abc import Iterable
from dataclasses import dataclass

import corp_env
from corp_env.checks import integer
from corp_env.errors import InputError
from corp_env.suite.tasks import SUITE, TASKS, Task, task_of
from training.auditing.auditor import MAX_TRAININGS
from training.results.benchmark import Method

MAX_SEED = 2**32 - 1
"""The largest training seed that NumPy's global generator, and so Stable-Baselines3, takes."""


@dataclass(frozen=True)
class Request:
    """A method, and the tasks and seeds on which to score it."""

    method: Method
    tasks: list[Task]
    seeds: list[int]
    run_gains: bool = False
    """Whether the results keep the gain of each run."""

    def cells(self) -> list[tuple[Task, int]]:
        """Every task with every seed, task by task."""
        return [(task, seed) for task in self.tasks for seed in self.seeds]


def chosen_tasks(tasks: str | Iterable[str] | None) -> list[Task]:
    """The tasks with these ids or names, once each and in the suite's order. None means all."""
    if tasks is None:
        tasks = TASKS
    if isinstance(tasks, str) or not isinstance(tasks, Iterable):
        tasks = [tasks]
    ids = {task_of(task).id for task in tasks}
    if not ids:
        raise InputError("tasks is empty. Name some of corp_env.TASKS, or pass None for all.")
    return [task for task in SUITE.values() if task.id in ids]


def chosen_seeds(seeds: int | Iterable[int]) -> list[int]:
    """The training seeds in rising order, from their number or from a list of them."""
    if isinstance(seeds, str | bytes) or not isinstance(seeds, Iterable):
        return list(range(integer("seeds", seeds, 1, MAX_TRAININGS)))
    listed = [integer("A seed", seed, 0, MAX_SEED) for seed in seeds]
    if not 1 <= len(listed) <= MAX_TRAININGS:
        raise InputError(f"List from 1 to {MAX_TRAININGS} seeds, not {len(listed)}.")
    repeated = [seed for seed in listed if listed.count(seed) > 1]
    if repeated:
        raise InputError(f"Seed {repeated[0]} is listed twice. List each seed once.")
    return sorted(listed)


def describe_method(
    name: str | None, steps: int | None, scoring_seed: int | None, bidder: str | None = None
) -> Method:
    """Check these arguments of the benchmark, and put them in the form in which they are stored."""
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise InputError(f"name must be some text, such as 'ppo-lstm', not {name!r}.")
    if steps is not None:
        steps = integer("steps", steps, 0)
    if scoring_seed is not None:
        scoring_seed = integer("scoring_seed", scoring_seed, 0)
    return {
        "name": name,
        "steps": steps,
        "scoring_seed": scoring_seed,
        "bidder": bidder,
        "version": corp_env.__version__,
    }
