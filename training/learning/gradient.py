"""Learning by a gradient, with Stable-Baselines3."""

import math
import warnings
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

import baselines
from corp_env.market.definition import Market
from corp_env.simulation.auction import PAST
from corp_env.simulation.draws import Seed
from corp_env.simulation.spaces import Reader
from training.learning.checkpoints import Checkpoints, Lesson
from training.learning.network import (
    algorithm_class,
    network_keywords,
    one_thread,
)
from training.learning.ppo import action_unit
from training.learning.recipes import (
    FEWEST_ENVS,
    RECIPES,
    credits_outcomes,
)
from training.learning.vec_env import GROUP, Focus, ManipulationEnv, bids_per_round, decision_rows
from training.random_streams import Stream
from training.results.bidders import Start

_ROOM = 2**24  # envs x horizon x (buyers + dim), past which no more envs are added
_UPDATES = 50  # a short training shrinks its rollouts to get this many
# Far from a refit hardly a bid changes an outcome, so nothing can be learned there. In even
# training the place in a window reaches only the network's factor, whose trend then carries over.
_TIMING = [
    *("epoch_progress", "window_progress", "time_left", "leverage"),
    *("refit_nearness", "refit_discount", "log_nearness", "log_progress", "log_leverage"),
]


def _pilot(
    market: Market, seed: Seed, envs: int, focus: Focus
) -> tuple[NDArray[np.float32], float]:
    """A sample of observations, and the size of a return, from runs with noisy bids."""
    focus = focus if focus == "even" else None
    env, rng = ManipulationEnv(market, envs, seed, focus=focus), np.random.default_rng(seed)
    decisions = bids_per_round(market, focus)
    sample, squares = [], 0.0
    observations: Any = env.reset()
    for made in range(decisions):
        if made % (decisions // 512 + 1) == 0:
            sample.append(observations)
        observations, rewards, _, _ = env.step(rng.normal(-0.1, 0.3, envs))
        squares += float(np.square(rewards, dtype=np.float64).mean())
    memory = min(decisions, 1 / max(1 - market.gamma**2, 1e-12))
    return np.vstack(sample), math.sqrt(squares / decisions * memory) or 1.0


def describe(market: Market, algorithm: str, even: bool) -> dict[str, Any]:
    """The settings of the network, as stored with its weights."""
    if not RECIPES[algorithm].whole_runs:
        return RECIPES[algorithm].network
    # Credit for the outcome is unbiased only if a bid reaches nothing else, the policy included.
    names = list(Reader.of(market).names)
    hidden = [name for name in names if name.endswith("mean_bid") and credits_outcomes(market)]
    if even:  # a summary of one window says little in a long one, and is easily overfitted
        hidden += [
            *_TIMING,
            *(name for name in PAST if name != "win_rate" and (hidden or "bid" not in name)),
        ]
    return RECIPES[algorithm].network | {
        "names": names,
        "hidden": hidden,
        "unit": action_unit(market),
    }


def build_model(
    market: Market,
    algorithm: str,
    steps: int,
    seed: list[int],
    focus: Focus,
    start: Start | None = None,
    network: dict[str, Any] | None = None,
) -> Any:
    """An untrained SB3 model and its environment. `seed` is (the user's seed, the replica)."""
    recipe = RECIPES[algorithm]
    decisions, options = bids_per_round(market, focus), dict(recipe.options)
    envs, batch, rate = recipe.envs, recipe.batch, recipe.learning_rate
    if recipe.rollout:
        each = len(decision_rows(market)) if recipe.whole_runs and focus != "even" else decisions
        wanted = min(min(recipe.rollout, steps // _UPDATES) // each, _ROOM // market.size)
        least = min(envs, max(FEWEST_ENVS, min(steps // _UPDATES // 256, 4 * _ROOM // market.size)))
        envs = max(least, wanted) // GROUP * GROUP
        batch = math.ceil(envs * decisions / max(1, round(envs * decisions / batch)))
        options["n_steps"] = decisions
    else:
        options["learning_starts"] = min(envs * decisions, steps // 4)
    sample, unit = _pilot(market, [*seed, Stream.PILOT], min(envs, 64), focus)
    network = network or describe(market, algorithm, focus == "even")
    if recipe.whole_runs:
        batch = min(recipe.batch // (4 if focus == "even" else 1), max(128, steps // 2000))
        rate *= 0.6 if focus == "even" else 1
        options |= {
            "n_steps": 1,
            "start": start and baselines.make(start["name"], market, **start["parameters"]),
        }
    else:
        network = network_keywords(network) | {
            "features_extractor_kwargs": {"sample": sample},
            "optimizer_kwargs": {"fused": True, "eps": 1e-5},
        }
    env = ManipulationEnv(
        market,
        envs,
        discrete=recipe.discrete,
        dead_zone=recipe.dead_zone,
        reward_unit=unit,
        focus=focus,
    )
    kind, policy = algorithm_class(algorithm)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")  # off by a few
        model = kind(
            policy,
            env,
            learning_rate=lambda left: rate * max(left, 0),
            batch_size=batch,
            gamma=market.gamma,
            policy_kwargs=network,
            seed=int(np.random.SeedSequence([*seed, Stream.WEIGHTS]).generate_state(1)[0]),
            device="cpu",
            **options,
        )
    if recipe.whole_runs:
        model.policy.standardise(sample)
    env.seed_runs([*seed, Stream.TRAINING])
    return model


class _Visits(BaseCallback):
    """Reports to the checkpoints, whose clock becomes the model's."""

    def __init__(self, checkpoints: Checkpoints) -> None:
        super().__init__()
        self._checkpoints = checkpoints

    def _on_training_start(self) -> None:
        self.model.num_timesteps = self._checkpoints.begun

    def _on_rollout_start(self) -> None:
        self.model.num_timesteps = self._checkpoints.visit(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._checkpoints.finish(self.model.num_timesteps)


def learn(lesson: Lesson, checkpoints: Checkpoints) -> None:
    """Train a model, whose network becomes the policy's."""
    policy, focus = lesson.policy, cast(Focus, "even" if lesson.even else "early")
    with one_thread():
        start = policy.settings.get("start")
        model = build_model(
            lesson.market,
            lesson.algorithm,
            lesson.steps,
            lesson.seed,
            focus,
            start,
            policy.settings["network"],
        )
        model.set_logger(checkpoints.logger or Logger(None, []))
        if lesson.resumed:
            model.policy.load_state_dict(policy.network.state_dict())
        policy.network, on_policy = model.policy, RECIPES[lesson.algorithm].rollout
        model.learn(lesson.steps, _Visits(checkpoints), log_interval=1 if on_policy else None)
