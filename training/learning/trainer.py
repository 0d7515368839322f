"""Training a bidder, with any of the recipes."""

import importlib
import importlib.util
import os
from dataclasses import asdict, replace
from typing import Any

import numpy as np

import baselines
from corp_env.checks import choice, integer
from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.market.definition import Market, market_of
from corp_env.moved import forwarding
from corp_env.simulation.seller_probe import tolerant_deepcopy
from corp_env.simulation.spaces import Reader
from training.learning.checkpoints import Checkpoints, Lesson
from training.learning.policy import POLICY_FORMAT, Policy
from training.learning.recipes import DEFAULT, RECIPES, decision_rows, default_steps, needs_start
from training.learning.tuning import ANALYTIC, strongest, tune_baselines
from training.market_record import record
from training.progress import Progress, silent
from training.results.bidders import PolicySettings, Start
from training.storage import plain, versions

__getattr__ = forwarding(__name__)


def _logger(tensorboard: PathLike | None, name: str) -> Any:
    if tensorboard is None:
        return None
    from stable_baselines3.common.logger import configure

    return configure(os.path.join(tensorboard, name), ["tensorboard"])


def _knowledge(start: Start | None, market: Market) -> Any:
    return start and baselines.make(start["name"], market, **start["parameters"]).knowledge


def train(
    env: Any,
    algorithm: str = DEFAULT,
    steps: int | None = None,
    seed: int = 0,
    *,
    replica: int = 0,
    even: bool = False,
    tensorboard: PathLike | None = None,
    progress: Progress = silent,
    start: Start | None = None,
) -> Policy:
    """Train a bidder for a market.

    Training favours the periods that the discount favours. It returns the last checkpoint, unless
    another earned clearly more on validation runs.

    Args:
        env: Gives the market, and is left as it is.
        algorithm: "ppo", "cma", "sac", "dqn" or "recurrent-ppo".
        steps: The bids to make. By default the recipe's, and the training then ends early once it
            has stopped improving on the validation runs.
        seed: Fixes the training.
        replica: Numbers independent trainings under one seed.
        even: Whether late epochs weigh as much as early ones, as a test of the bounds needs. The
            last checkpoint is then returned.
        tensorboard: A folder for training logs. It needs the extra `tensorboard`.
        progress: Is told each stage's name and the share of it that is done.
        start: The `name` and `parameters` of a baseline on whose bids to build; by default the best
            tuned one. "cma" always builds on one. So does "ppo" where the seller reads bids or a
            rival may react, and with `even` on a given `start` in any market.

    Returns:
        The policy. It is a bidder, and `save` writes its file.

    Raises:
        InputError: For a bad argument, or for `even` with "cma".
    """
    market, recipe = market_of(env), RECIPES[choice("algorithm", algorithm, RECIPES)]
    if even and not recipe.even_steps:
        raise InputError(
            f"{algorithm} maximises the discounted utility of a whole run, so it cannot give late "
            f"epochs the weight that this needs. Use {DEFAULT}."
        )
    if tensorboard is not None and importlib.util.find_spec("tensorboard") is None:
        raise InputError(
            "TensorBoard logs need a package that is missing: pip install tensorboard."
        )
    may_stop = steps is None and not even
    steps = default_steps(market, algorithm, even) if steps is None else integer("steps", steps)
    root = [integer("seed", seed, 0), integer("replica", replica, 0)]
    if not (needs_start(market, algorithm) or (even and start and recipe.adds_to_start)):
        start = None
    elif start is None:
        runs = max(32, steps // 1000)
        found = {one: tune_baselines(market, one, seed, runs) for one in ANALYTIC}
        start = strongest(found, market, seed, algorithm)
    policy = untrained(market, algorithm, steps, root, start, even)
    lesson = Lesson(market, algorithm, policy, steps, root, even, may_stop=may_stop)
    return teach(lesson, progress, tensorboard)


def untrained(
    market: Market, algorithm: str, steps: int, seed: list[int], start: Start | None, even: bool
) -> Policy:
    """A policy for the market that has learned nothing yet."""
    recipe, reader, contexts = RECIPES[algorithm], Reader.of(market), None
    settings: PolicySettings = {
        "format": POLICY_FORMAT,
        "name": algorithm if seed[1] == 0 else f"{algorithm}-{seed[1] + 1}",
        "algorithm": algorithm,
        "network": importlib.import_module(recipe.learner).describe(market, algorithm, even),
        "dead_zone": recipe.dead_zone,
        "start": start,
        "start_knowledge": _knowledge(start, market),
        "every_period": market.rivals_react,
        "observation_names": list(reader.names),
        "market": record(market),
        "training": {"steps": steps, "seed": seed[0], "replica": seed[1], "recipe": asdict(recipe)},
        "versions": versions(),
        "curve": [],
        "kept_steps": 0,
    }
    if isinstance(market.contexts, np.ndarray):
        contexts = market.known.valuation.contexts(market.contexts)
    return Policy.of(plain(settings), None, reader, contexts)


def teach(
    lesson: Lesson, progress: Progress = silent, tensorboard: PathLike | None = None
) -> Policy:
    """The lesson's policy, trained."""
    market, policy, recipe = lesson.market, lesson.policy, RECIPES[lesson.algorithm]
    if not len(decision_rows(market)):  # no bid moves a reserve: the network is never asked
        return policy
    if not recipe.rollout:  # validation may interrupt a run, which a rival may remember
        market = replace(
            market, rivals={i: tolerant_deepcopy(one) for i, one in market.rivals.items()}
        )
    logger = _logger(tensorboard, policy.settings["name"])
    checkpoints = Checkpoints(lesson, market, progress, logger)
    importlib.import_module(recipe.learner).learn(lesson, checkpoints)
    if logger:
        logger.close()
    settings = policy.settings
    settings["kept_steps"], weights = checkpoints.kept(last=lesson.even)
    settings["curve"] = plain(checkpoints.curve)
    settings["rising"] = lesson.validated and not lesson.even and checkpoints.rising
    policy.set_weights(weights)
    return policy


def train_deviator(
    market: Market,
    algorithm: str,
    steps: int,
    seed: list[int],
    origin: Policy | Start | None,
    progress: Progress = silent,
) -> Policy:
    """A bidder who will be scored anyway, so that only an unsteady algorithm is validated.

    `origin` is his analytic start, or a policy from a market with other rivals, from which he goes
    on with about a third of the steps.
    """
    last = origin if isinstance(origin, Policy) else None
    start = origin.settings.get("start") if isinstance(origin, Policy) else origin
    policy = untrained(market, algorithm, steps, seed, start, False)
    if last:
        policy.settings["network"] = last.settings["network"]
        policy.set_weights(last.weights())
    steady = RECIPES[algorithm].adds_to_start
    lesson = Lesson(market, algorithm, policy, steps, seed, False, bool(last), validated=not steady)
    return teach(lesson, progress)
