"""Training a bidder, with any of the recipes."""

import importlib.util
import os
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import baselines
from corp_env.checks import choice, integer
from corp_env.copying import tolerant_deepcopy
from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.market.definition import Market, market_of
from corp_env.moved import forwarding
from corp_env.simulation.spaces import Reader
from training.learning.checkpoints import Checkpoints, Lesson
from training.learning.policy import POLICY_FORMAT, Policy, market_tables
from training.learning.protocols import learner_of
from training.learning.recipes import DEFAULT, LATE_WEIGHT, RECIPES, default_steps, needs_start
from training.learning.tuning import ANALYTIC, strongest, tune_baselines
from training.market_record import record
from training.progress import Progress, silent
from training.results.bidders import PolicySettings, Start
from training.storage import plain, versions

if TYPE_CHECKING:
    from stable_baselines3.common.logger import Logger

__getattr__ = forwarding(__name__)

_BIDS_PER_TUNING_RUN = 1000  # so that a short training is not kept waiting by tuning its start
_FEWEST_TUNING_RUNS = 32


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
    market = market_of(env)
    recipe = RECIPES[choice("algorithm", algorithm, RECIPES)]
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
    if steps is None:
        steps = default_steps(market, algorithm, even)
    steps = integer("steps", steps)
    seeds = [integer("seed", seed, 0), integer("replica", replica, 0)]

    if needs_start(market, algorithm):
        start = start or _best_analytic_start(market, algorithm, steps, seed)
    elif not (even and recipe.adds_to_start):
        start = None

    policy = untrained(market, algorithm, steps, seeds, start, even)
    lesson = Lesson(market, algorithm, policy, steps, seeds, even=even, may_stop=may_stop)
    return _run_lesson(lesson, progress, tensorboard)


def train_deviator(
    market: Market,
    algorithm: str,
    steps: int,
    seed: list[int],
    origin: Policy | Start | None,
    progress: Progress = silent,
    late_weight: float = LATE_WEIGHT,
) -> Policy:
    """Train a buyer's reply to the rivals of `market`, for a search of best responses.

    `origin` is the analytic bidder to build on, or else a policy that was trained against other
    rivals. Training then goes on from that policy's weights, for about a third of the steps.
    `ppo` weighs each bid by its discount plus `late_weight`.
    """
    if isinstance(origin, Policy):
        policy = untrained(market, algorithm, steps, seed, origin.settings.get("start"), False)
        policy.settings["network"] = origin.settings["network"]
        policy.set_weights(origin.weights())
    else:
        policy = untrained(market, algorithm, steps, seed, origin, False)
    # The caller scores the result anyway. So validation is needed only by SB3's own algorithms,
    # whose last weights may be much worse than earlier ones.
    improves_steadily = RECIPES[algorithm].adds_to_start
    lesson = Lesson(
        market,
        algorithm,
        policy,
        steps,
        seed,
        even=False,
        resumed=isinstance(origin, Policy),
        validated=not improves_steadily,
        late_weight=late_weight,
    )
    return _run_lesson(lesson, progress)


def untrained(
    market: Market, algorithm: str, steps: int, seed: list[int], start: Start | None, even: bool
) -> Policy:
    """A policy for the market that has learned nothing yet.

    `seed` is (seed, replica), and the other arguments are those of `train`.
    """
    recipe = RECIPES[algorithm]
    reader = Reader.of(market)
    user_seed, replica = seed
    start_knowledge = None
    if start:
        start_knowledge = baselines.make(start["name"], market, **start["parameters"]).knowledge
    settings: PolicySettings = {
        "format": POLICY_FORMAT,
        "name": algorithm if replica == 0 else f"{algorithm}-{replica + 1}",
        "algorithm": algorithm,
        "network": learner_of(algorithm).describe(market, algorithm, even),
        "dead_zone": recipe.dead_zone,
        "start": start,
        "start_knowledge": start_knowledge,
        "every_period": market.influence.rivals_react,
        "observation_names": list(reader.names),
        "market": record(market),
        "training": {
            "steps": steps,
            "seed": user_seed,
            "replica": replica,
            "recipe": asdict(recipe),
        },
        "versions": versions(),
        "curve": [],
        "kept_steps": 0,
    }
    return Policy.of(plain(settings), None, reader, **market_tables(market))


def _best_analytic_start(market: Market, algorithm: str, steps: int, seed: int) -> Start:
    """Tune every analytic bidder, and pick the one that the algorithm should build on."""
    runs = max(_FEWEST_TUNING_RUNS, steps // _BIDS_PER_TUNING_RUN)
    tuned = {name: tune_baselines(market, name, seed, runs) for name in ANALYTIC}
    return strongest(tuned, market, seed, algorithm)


def _run_lesson(
    lesson: Lesson, progress: Progress = silent, tensorboard: PathLike | None = None
) -> Policy:
    """Train the lesson's policy, give it the weights of the chosen checkpoint, and return it."""
    policy = lesson.policy
    if not lesson.market.influence.lying_may_pay:  # the policy will never consult its network
        return policy

    logger = _tensorboard_logger(tensorboard, policy.settings["name"])
    checkpoints = Checkpoints(lesson, _validation_market(lesson), progress, logger)
    learner_of(lesson.algorithm).learn(lesson, checkpoints)
    if logger:
        logger.close()

    kept_steps, weights = checkpoints.kept(last=lesson.even)
    policy.set_weights(weights)
    policy.settings["kept_steps"] = kept_steps
    policy.settings["curve"] = plain(checkpoints.curve)
    policy.settings["rising"] = lesson.validated and not lesson.even and checkpoints.rising
    return policy


def _validation_market(lesson: Lesson) -> Market:
    """The market to validate in.

    An off-policy algorithm is validated in the middle of a training run. Its validation gets
    copies of the rivals, so that it cannot disturb what they remember of that run.
    """
    market = lesson.market
    if RECIPES[lesson.algorithm].rollout:
        return market
    copies = {seat: tolerant_deepcopy(rival) for seat, rival in market.rivals.items()}
    return replace(market, rivals=copies)


def _tensorboard_logger(folder: PathLike | None, name: str) -> "Logger | None":
    """A logger that writes to the subfolder `name` of `folder`, or None without a folder."""
    if folder is None:
        return None
    from stable_baselines3.common.logger import configure

    return configure(os.path.join(folder, name), ["tensorboard"])
