"""Playing a bidder on a task's scoring runs, and turning its gain into a score."""

from dataclasses import dataclass
from os import PathLike

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.measuring.bidder_trial import check_bidders
from corp_env.measuring.evaluation import (
    Evaluation,
    batches,
    departures,
    discounted_utility,
    play,
    relative_gain,
)
from corp_env.measuring.intervals import Interval
from corp_env.measuring.random_state import seeded_global_generators
from corp_env.measuring.wrappers import apply_env_wrappers
from corp_env.simulation.bidder_loading import load_bidder
from corp_env.suite.tasks import Task, task_of
from training.benchmarking.references import frozen_gain, market_for, reference_bidder
from training.results.benchmark import Score, SeedResult
from training.storage import plain

REFERENCE_SCORE = 100
"""What a task's reference scores. Truthful bidding scores 0."""


@dataclass(frozen=True)
class MeasuredGain:
    """A bidder's gain over truthful bidding on the scoring runs."""

    gain: float
    interval: Interval
    run_gains: Floats
    """(runs,): each run's utility less its truthful twin's, over the mean truthful utility."""


def _ready_to_play(bidder: object, market: Market) -> Bidder:
    """The bidder that a name or a path stands for, or a model behind its training's wrappers."""
    if isinstance(bidder, str | PathLike):
        return load_bidder(bidder, market)
    return apply_env_wrappers(bidder, market)


def gain_on(task: Task, bidder: object, scoring_seed: int | None = None) -> MeasuredGain:
    """What `corp_env.evaluate` finds on the scoring runs, without its work on the seller.

    Each `scoring_seed` gives as many other runs, which no training meets either.
    """
    market = market_for(task)
    player = _ready_to_play(bidder, market)
    check_bidders(player, market)
    seed = task.seed if scoring_seed is None else [*task.seed, scoring_seed]
    utilities = []
    truthful_utilities = []
    has_lied = False
    with seeded_global_generators(seed, bidder):
        for draws in batches(market, task.runs, seed):
            played = play(player, market, draws)
            has_lied = has_lied or bool(departures(played).any())
            utilities.append(discounted_utility(played))
            truthful_utilities.append(discounted_utility(play(None, market, draws)))
    if not has_lied:  # exactly 0, whatever the rounding of its actions did
        return MeasuredGain(0.0, (0.0, 0.0), np.zeros(task.runs))
    utility = np.concatenate(utilities)
    truthful_utility = np.concatenate(truthful_utilities)
    gain, interval = relative_gain(utility, truthful_utility)
    return MeasuredGain(gain, interval, (utility - truthful_utility) / truthful_utility.mean())


def reference_gain_on(task: Task, scoring_seed: int | None) -> float:
    """The gain that scores 100: frozen for the task's own runs, and measured on any others."""
    if scoring_seed is None:
        return frozen_gain(task)
    return gain_on(task, reference_bidder(task.id), scoring_seed).gain


def seed_result(task: Task, seed: int, measured: MeasuredGain, reference_gain: float) -> SeedResult:
    """A measured gain in the form in which it is stored."""
    result: SeedResult = {
        "task": task.id,
        "seed": seed,
        "gain": measured.gain,
        "gain_ci": measured.interval,
        "reference_gain": reference_gain,
        "run_gains": measured.run_gains.tolist(),
    }
    return plain(result)


def gain_per_point(reference_gain: float) -> float:
    """The gain that is worth one point of score."""
    return reference_gain / REFERENCE_SCORE


def to_score(evaluation: Evaluation, task_id: str) -> Score:
    """Put a gain on a task's scale of scores, without touching the task's scoring runs.

    Use it for a learning curve, or to compare settings.

    Args:
        evaluation: What `corp_env.evaluate` returned for a bidder in the task's environment.
        task_id: One of `corp_env.TASKS`, or its name alone, such as "Short".

    Returns:
        A dict with the `score` and its 95% interval `score_ci`, whose ends are None if the runs
        are too few.

    Raises:
        InputError: For an unknown task, or an evaluation at another horizon than the task's. An
            evaluation does not record the rest of its market, so that is not checked.
    """
    if not isinstance(evaluation, Evaluation):
        raise InputError(
            "to_score takes the result of corp_env.evaluate and then a task, not "
            f"{type(evaluation).__name__} first."
        )
    task = task_of(task_id)
    horizon = len(evaluation.curves["lies"].mean)
    if horizon != task.keywords["horizon"]:
        raise InputError(
            f"The evaluation is of {horizon} periods, and {task.name} has "
            f"{task.keywords['horizon']}. Evaluate the bidder in gym.make({task.id!r})."
        )
    point = gain_per_point(frozen_gain(task))
    low, high = evaluation.gain_ci
    score: Score = {"score": evaluation.gain / point, "score_ci": [low / point, high / point]}
    return plain(score)
