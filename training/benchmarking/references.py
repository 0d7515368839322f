"""The reference bidders and the figures in the package, which scripts in benchmarks/ write."""

import json
from pathlib import Path
from typing import cast

from corp_env.market.bidder import Bidder
from corp_env.market.config import POLICY_SUFFIX
from corp_env.market.definition import Market
from corp_env.simulation.bidder_loading import load_bidder
from corp_env.simulation.market_opening import open_market
from corp_env.suite.tasks import Task, task_of
from training.learning.recipes import RECIPES
from training.results.benchmark import Published, Reference

DATA = Path(__file__).with_name("data")


def market_for(task: Task) -> Market:
    """The task's market, whatever has been registered under its id."""
    return open_market(**task.keywords)


def references() -> dict[str, Reference]:
    """What was frozen of each task's reference bidder, by the task's id."""
    return json.loads((DATA / "references.json").read_text())


def frozen_gain(task: Task) -> float:
    """The reference's gain on the task's own scoring runs, which is the score of 100."""
    return cast(float, references()[task.id]["gain"])


def published() -> list[Published]:
    """The methods that a new score stands beside."""
    return json.loads((DATA / "published.json").read_text())


def reference_bidder(task_id: str) -> Bidder:
    """The bidder that scores 100 on a task.

    Args:
        task_id: One of `corp_env.TASKS`, or its name alone, such as "Short".

    Returns:
        A bidder, which can also be a rival, or an expert to record.

    Raises:
        InputError: For an unknown task.
    """
    task = task_of(task_id)
    name = references()[task.id]["bidder"]
    if name in RECIPES:  # it was trained, and its policy ships with the package
        return load_bidder(DATA / f"{task.name}{POLICY_SUFFIX}", market_for(task))
    return load_bidder(name, market_for(task))
