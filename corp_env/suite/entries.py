"""The tasks' entry points for Gymnasium: `Short` for one environment, `ShortVector` for many."""

import copy
from functools import partial
from typing import Any

from corp_env.env import AuctionEnv
from corp_env.errors import InputError
from corp_env.market.keywords import KEYWORDS
from corp_env.suite.tasks import Task, task_of
from corp_env.vector import AuctionVectorEnv


def _make_task(
    kind: type[AuctionEnv | AuctionVectorEnv], task: Task, /, **given: Any
) -> AuctionEnv | AuctionVectorEnv:
    """The task's environment. Keywords that would change its market are refused."""
    # No score depends on `reward`, which only says who applies the discount.
    changed = [key for key in given if key in KEYWORDS and key != "reward"]
    if changed:
        raise InputError(
            f"{task.id} is frozen, and takes no {changed[0]}. For a market like it, change the "
            f"keywords in gym.make('corp_env/CORP-v0', **{task.keywords})."
        )
    return kind(**copy.deepcopy(task.keywords), **given)


def __getattr__(name: str) -> Any:
    """The entry point of this name, as `gym.make` looks it up."""
    try:
        task = task_of(name.removesuffix("Vector"))
    except InputError:
        raise AttributeError(name) from None
    kind = AuctionEnv if name == task.name else AuctionVectorEnv
    entry: Any = partial(_make_task, kind, task)
    entry.metadata = kind.metadata  # where gym.make looks for the render modes
    return entry
