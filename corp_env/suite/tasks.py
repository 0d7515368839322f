"""What each task is. Nothing here may change under its id: add a `-v1` instead."""

from dataclasses import dataclass
from typing import Any

from corp_env.errors import InputError, unknown


@dataclass(frozen=True)
class Task:
    """One market that isolates one difficulty."""

    name: str
    runs: int
    """How many runs a score is a mean over."""
    keywords: dict[str, Any]
    """Of `AuctionEnv`. All are JSON."""

    @property
    def id(self) -> str:
        """For `gym.make`."""
        return f"corp_env/Bench-{self.name}-v0"

    @property
    def seed(self) -> list[int]:
        """Of the scoring runs. A training's seed has at most three words, so none meets them."""
        return [0x9E3779B9, 0x7F4A7C15, 0xF39CC060, int.from_bytes(self.name.encode())]


_PAPER = {"seller": "corp", "horizon": 511, "gamma": 0.99}
_UNIFORM = {"contexts": [[1.0]], "noise": "uniform", "noise_bound": 0.5}
_ALONE = _UNIFORM | {"preferences": [[1.0]], "preference_bound": 1.5}
_PAIR = _UNIFORM | {"preferences": [[0.5], [0.5]], "preference_bound": 0.5}
_ALL = (
    Task("Short", 10_000, _PAPER | {"horizon": 31}),
    Task("Default", 2000, _PAPER),
    Task("Exact", 10_000, _ALONE | {"seller": "scorp", "horizon": 63, "gamma": 0.9}),
    Task("Impatient", 20_000, _PAPER | {"horizon": 63, "gamma": 0.9}),
    Task("Long", 500, _PAPER | {"horizon": 4095, "gamma": 0.999}),
    Task("Thick", 3000, _PAPER | {"n_buyers": 5}),
    Task("Curve", 1000, _PAIR | {"seller": "monopoly", "horizon": 511, "gamma": 1.0}),
    Task("Duel", 2000, _PAPER | {"rivals": "shadow(power=1)"}),
    Task("Drift", 2000, _PAPER | {"drift": 64}),
)
SUITE = {task.id: task for task in _ALL}
TASKS = tuple(SUITE)


def task_of(given: Any) -> Task:
    """The task with this id, or with this name alone, such as "Short"."""
    for task in _ALL:
        if isinstance(given, str) and given.removeprefix("corp_env:") in (task.id, task.name):
            return task
    raise InputError(unknown("task", given, [task.name for task in _ALL]))
