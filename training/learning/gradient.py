"""Learning by a gradient: building and training a Stable-Baselines3 model from a recipe."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

import baselines
from corp_env.market.definition import Market
from corp_env.simulation.buyer_statistics import PAST
from corp_env.simulation.draws import Seed
from corp_env.simulation.spaces import Reader
from training.learning.checkpoints import Checkpoints, Lesson
from training.learning.network import BidNetwork, algorithm_class, network_keywords, one_thread
from training.learning.ppo import action_unit
from training.learning.protocols import Observations
from training.learning.recipes import FEWEST_ENVS, LATE_WEIGHT, RECIPES, Recipe
from training.learning.vec_env import GROUP, Focus, ManipulationEnv, bids_per_round
from training.random_streams import Stream
from training.results.bidders import Start
from training.results.schema import Parameters

_BATCH_BUDGET = 2**24  # envs x the market's size, past which no envs are added to fill a rollout
_LONG_RUN_BUDGET = 2**26  # the same, past which even the recipe's own number of envs is cut
_WARM_UP_DIVISOR = 4  # an off-policy algorithm starts to learn after at most a quarter of its bids
_FEWEST_UPDATES = 50  # a short training shrinks its rollouts to get this many
_TYPICAL_RUN = 256  # bids; a short training keeps as many envs as runs of this length allow
_FEWEST_GRADIENT_STEPS = 2000  # a short training of `ppo` shrinks its minibatches to get these
_SMALLEST_MINIBATCH = 128
# A training that weighs all epochs alike ("even") has few useful samples in a rollout, so it takes
# more and smaller gradient steps.
_EVEN_BATCH_DIVISOR = 4
_EVEN_RATE_FACTOR = 0.6
# The pilot runs bid a little under the value, and noisily, as a learner does early on.
_PILOT_ENVS = 64
_PILOT_ACTION_MEAN = -0.1
_PILOT_ACTION_DEVIATION = 0.3
_PILOT_PERIODS = 512  # whose observations are kept, at most
# Far from a refit hardly a bid changes an outcome, so nothing can be learned there. In even
# training the place in a window reaches only the network's factor, whose trend then carries over.
_TIMING_INPUTS = (
    "epoch_progress",
    "window_progress",
    "time_left",
    "leverage",
    "refit_nearness",
    "refit_discount",
    "log_nearness",
    "log_progress",
    "log_leverage",
)


def describe(market: Market, algorithm: str, even: bool) -> Parameters:
    """The keywords of the network, as stored with its weights.

    `even` says whether the training weighs late epochs as much as early ones.
    """
    recipe = RECIPES[algorithm]
    if not recipe.whole_runs:
        return recipe.network
    names = list(Reader.of(market).names)
    return recipe.network | {
        "names": names,
        "hidden": _masked_inputs(market, names, even),  # hidden from the layers
        "unit": action_unit(market),
    }


def _masked_inputs(market: Market, names: list[str], even: bool) -> list[str]:
    """The names of the inputs that a `BidNetwork` sets to 0 before its layers.

    `names` are the entries of an observation. `even` says whether the training weighs late epochs
    as much as early ones. Such a training also masks the time and most summaries of the past.
    """
    masked: list[str] = []
    # Where only winning or losing matters, `ppo` learns from the chance of a win and not from the
    # bid. That is unbiased only if the bid affects nothing else, such as the policy's own inputs.
    outcomes_only = market.influence.through_outcomes_only
    if outcomes_only:
        masked += [name for name in names if _summarises_bids(name)]
    if even:
        masked += _TIMING_INPUTS  # far from a refit, the layers could learn nothing about them
        # `PAST` names the entries of an observation that summarise the buyer's past. A summary of
        # one window says little in a long one, and is easily overfitted. Only the win rate is
        # kept, and the mean bids where the amount of a bid matters.
        for name in PAST:
            is_kept = name == "win_rate" or (_summarises_bids(name) and not outcomes_only)
            if not is_kept:
                masked.append(name)
    return masked


def _summarises_bids(name: str) -> bool:
    """Whether this entry of an observation is a mean of the buyer's own bids."""
    return name.endswith("mean_bid")


def learn(lesson: Lesson, checkpoints: Checkpoints) -> None:
    """Train an SB3 model, and replace the network of the lesson's policy with the model's."""
    policy = lesson.policy
    with one_thread():
        model = build_model(
            lesson.market,
            lesson.algorithm,
            lesson.steps,
            lesson.seed,
            "even" if lesson.even else "early",
            policy.settings.get("start"),
            policy.settings["network"],
            lesson.late_weight,
        )
        model.set_logger(checkpoints.logger or Logger(None, []))
        if lesson.resumed:
            model.policy.load_state_dict(policy.network.state_dict())
        policy.network = model.policy
        # None turns off the log of an off-policy algorithm, which would write after every episode.
        log_interval = 1 if RECIPES[lesson.algorithm].rollout else None
        model.learn(lesson.steps, _CheckpointCallback(checkpoints), cast(int, log_interval))


def build_model(
    market: Market,
    algorithm: str,
    steps: int,
    seed: list[int],
    focus: Focus,
    start: Start | None = None,
    network: Parameters | None = None,
    late_weight: float = LATE_WEIGHT,
) -> BaseAlgorithm:
    """An untrained SB3 model with its environment.

    Args:
        market: The market to train in.
        algorithm: The name of a recipe.
        steps: The bids that the training will make. A short one gets smaller batches.
        seed: The user's seed, and the number of this replica of the training.
        focus: "early" favours the periods that the discount favours, and "even" weighs late epochs
            as much as early ones.
        start: The analytic bidder to whose bids `ppo` adds its own.
        network: The network's keywords, by default those of `describe`.
        late_weight: What `ppo` adds to the discount by which it weighs each bid.
    """
    recipe = RECIPES[algorithm]
    sizes = _training_sizes(market, recipe, steps, focus)
    pilot = _play_pilot_runs(market, [*seed, Stream.PILOT], min(sizes.envs, _PILOT_ENVS), focus)
    env = ManipulationEnv(
        market,
        sizes.envs,
        discrete=recipe.discrete,
        dead_zone=recipe.dead_zone,
        reward_unit=pilot.typical_return,
        focus=focus,
    )

    network = network or describe(market, algorithm, focus == "even")
    options = recipe.options | sizes.options
    first_rate = recipe.learning_rate
    if recipe.whole_runs:
        options["late_weight"] = late_weight
        if focus == "even":
            first_rate *= _EVEN_RATE_FACTOR
        if start:
            options["start"] = baselines.make(start["name"], market, **start["parameters"])
    else:
        network = network_keywords(network) | {
            "features_extractor_kwargs": {"sample": pilot.observations},
            "optimizer_kwargs": {"fused": True, "eps": 1e-5},
        }

    model_class, policy_class = algorithm_class(algorithm)
    make_model: Callable[..., BaseAlgorithm] = model_class
    with warnings.catch_warnings():
        # The minibatches divide a rollout up to a few samples, of which SB3 would warn.
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        model = make_model(
            policy_class,
            env,
            learning_rate=lambda share_left: first_rate * max(share_left, 0),
            gamma=market.gamma,
            policy_kwargs=network,
            seed=int(np.random.SeedSequence([*seed, Stream.WEIGHTS]).generate_state(1)[0]),
            device="cpu",
            **options,
        )
    if isinstance(model.policy, BidNetwork):
        model.policy.standardise(pilot.observations)
    env.seed_runs([*seed, Stream.TRAINING])
    return model


@dataclass(frozen=True)
class _Sizes:
    """A recipe's sizes, fitted to a market and to the length of a training."""

    envs: int
    options: dict[str, int]
    """Keywords of the SB3 algorithm."""


def _training_sizes(market: Market, recipe: Recipe, steps: int, focus: Focus) -> _Sizes:
    """How many environments to run, and the sizes of a rollout and a minibatch."""
    round_bids = bids_per_round(market, focus)
    if not recipe.rollout:  # an off-policy algorithm
        warm_up = min(recipe.envs * round_bids, steps // _WARM_UP_DIVISOR)
        return _Sizes(recipe.envs, {"batch_size": recipe.batch, "learning_starts": warm_up})

    if not recipe.whole_runs:  # one of SB3's own on-policy algorithms
        envs = _on_policy_envs(market, recipe, steps, round_bids)
        samples = envs * round_bids
        minibatches = max(1, round(samples / recipe.batch))
        return _Sizes(envs, {"batch_size": math.ceil(samples / minibatches), "n_steps": round_bids})

    if focus == "even":
        envs = _on_policy_envs(market, recipe, steps, round_bids)
        batch = recipe.batch // _EVEN_BATCH_DIVISOR
    else:
        envs = _on_policy_envs(market, recipe, steps, len(market.influence.decision_rows))
        batch = recipe.batch
    batch = min(batch, max(_SMALLEST_MINIBATCH, steps // _FEWEST_GRADIENT_STEPS))
    return _Sizes(envs, {"batch_size": batch, "n_steps": 1})  # SB3's rollout buffer is not used


def _on_policy_envs(market: Market, recipe: Recipe, steps: int, bids_per_env: int) -> int:
    """How many runs to play side by side so as to fill a rollout, in whole groups."""
    assert recipe.rollout
    bids_per_update = steps // _FEWEST_UPDATES
    envs_to_fill = min(recipe.rollout, bids_per_update) // bids_per_env
    envs_to_fill = min(envs_to_fill, _BATCH_BUDGET // market.size)
    # Long runs would fill a rollout with too few different draws.
    affordable = min(bids_per_update // _TYPICAL_RUN, _LONG_RUN_BUDGET // market.size)
    fewest = min(recipe.envs, max(FEWEST_ENVS, affordable))
    return max(fewest, envs_to_fill) // GROUP * GROUP


@dataclass(frozen=True)
class _Pilot:
    """What a few runs with noisy bids show, by which to scale a model's inputs and rewards."""

    observations: Observations
    typical_return: float
    """The root mean square of a discounted sum of rewards, or 1 if all rewards were 0."""


def _play_pilot_runs(market: Market, seed: Seed, envs: int, focus: Focus) -> _Pilot:
    """Play one round of runs with random bids, to sample the observations and the returns."""
    if focus == "early":  # its extra short runs would leave late periods rare in the sample
        focus = None
    env = ManipulationEnv(market, envs, seed, focus=focus)
    rng = np.random.default_rng(seed)
    bids = bids_per_round(market, focus)
    stride = bids // _PILOT_PERIODS + 1

    sample = []
    summed_squares = 0.0
    observations = env.reset()
    for bid in range(bids):
        if bid % stride == 0:
            sample.append(observations)
        env.step_async(rng.normal(_PILOT_ACTION_MEAN, _PILOT_ACTION_DEVIATION, envs))
        observations, rewards, _, _ = env.step_wait()
        summed_squares += float(np.square(rewards, dtype=np.float64).mean())

    # The variance of a discounted sum of independent rewards is that of so many of them.
    effective_rewards = min(bids, 1 / max(1 - market.gamma**2, 1e-12))
    typical_return = math.sqrt(summed_squares / bids * effective_rewards)
    return _Pilot(np.vstack(sample), typical_return or 1.0)


class _CheckpointCallback(BaseCallback):
    """Reports to the checkpoints between rollouts, and sets the model's step count to their
    clock, so that SB3's schedules and its end of training follow that clock."""

    def __init__(self, checkpoints: Checkpoints) -> None:
        super().__init__()
        self._checkpoints = checkpoints

    def _on_training_start(self) -> None:
        self.model.num_timesteps = self._checkpoints.first_clock

    def _on_rollout_start(self) -> None:
        self.model.num_timesteps = self._checkpoints.advance(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._checkpoints.finish(self.model.num_timesteps)
