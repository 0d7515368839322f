"""Training a bidder with Stable-Baselines3."""

import copy
import importlib.util
import math
import os
import warnings
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, configure

import baselines
from corp_env.arrays import Floats
from corp_env.checks import choice, integer
from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.market.definition import Market, market_of
from corp_env.measuring.evaluation import relative_gain, scores
from corp_env.simulation.auction import PAST
from corp_env.simulation.draws import Seed
from corp_env.simulation.probe import copied
from corp_env.simulation.spaces import Reader
from training.learning.policy import (
    POLICY_FORMAT,
    Policy,
    algorithm_class,
    blank_network,
    network_keywords,
    one_thread,
)
from training.learning.ppo import action_unit
from training.learning.recipes import (
    DEFAULT,
    FEWEST_ENVS,
    RECIPES,
    credits_outcomes,
    default_steps,
    needs_start,
)
from training.learning.tuning import ANALYTIC, affordable, strongest, tuned
from training.learning.vec_env import GROUP, Focus, ManipulationEnv, bids_per_round, decision_rows
from training.progress import Progress, silent
from training.record import record
from training.results.bidders import Checkpoint, PolicySettings, Start
from training.storage import plain, versions
from training.streams import Stream

_CHECKPOINTS = 6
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


def _network(market: Market, algorithm: str, even: bool) -> dict[str, Any]:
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
    network = _network(market, algorithm, focus == "even")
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


def kept_checkpoint(utilities: Floats) -> int:
    """Its place, from (checkpoints, validation runs). The last has had the most training, so
    another must lead it by more than a standard error."""
    leads = utilities - utilities[-1]
    sure = leads.mean(axis=1) - leads.std(axis=1) / math.sqrt(leads.shape[1])
    return int(sure.argmax()) if sure.max() > 0 else len(utilities) - 1


class _Checkpoints(BaseCallback):
    """Scores the policy on validation runs as it learns, and remembers its best weights."""

    def __init__(
        self, policy: Policy, market: Market, steps: int, seed: Seed, progress: Progress, stage: str
    ) -> None:
        super().__init__()
        self._policy, self._steps, self._progress, self._stage = policy, steps, progress, stage
        runs = affordable(market, min(1024, max(128, steps // 1000)), 2**21)
        self._validation = (market, runs, seed)
        self._truthful = scores([None], *self._validation)[0]
        self._utilities: list[Floats] = []
        self.curve: list[Checkpoint] = []
        self._weights: list[dict[str, Any]] = []

    def _score(self) -> None:
        utility = scores([self._policy], *self._validation)[0]
        gain, interval = relative_gain(utility, self._truthful)
        self._utilities.append(utility)
        self.curve.append({"steps": self.num_timesteps, "gain": gain, "gain_ci": interval})
        self.logger.record("validation/gain", gain)
        self.logger.dump(self.num_timesteps)
        self._weights.append(copy.deepcopy(self._policy.network.state_dict()))

    @property
    def best(self) -> tuple[int, dict[str, Any]]:
        """The steps and the weights to keep."""
        place = kept_checkpoint(np.array(self._utilities))
        return self.curve[place]["steps"], self._weights[place]

    @property
    def rising(self) -> bool:
        """Whether the last two thirds of the training added over a tenth of the gain, and more
        than a standard error. The very end is always flat, since the learning rate falls to 0."""
        early, last = self._utilities[(len(self._utilities) - 1) // 3], self._utilities[-1]
        added, gained = last - early, (last - self._truthful).mean()
        least = max(0.1 * gained, added.std() / math.sqrt(len(added)))
        return bool(gained > 0 and added.mean() > least)

    def _on_rollout_start(self) -> None:
        self._progress(self._stage, self.num_timesteps / self._steps)
        if self.num_timesteps * _CHECKPOINTS >= len(self.curve) * self._steps:
            self._score()

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._score()
        self._progress(self._stage, 1)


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
    """Train a bidder for the market of `env`, which is left as it is.

    `replica` numbers independent trainings under one seed. Training favours the periods that
    the discount favours, and returns the last checkpoint unless another earned clearly more on
    validation runs. With `even`, late epochs weigh as much as early ones, and the last is returned.

    Where the seller reads bids or a rival may react, "ppo" learns what to add to the bids of a
    baseline: `start`, with its `name` and `parameters`, or else the best tuned one. With `even`, it
    builds on a given `start` in any market.
    """
    market, recipe = market_of(env), RECIPES[choice("algorithm", algorithm, RECIPES)]
    steps = default_steps(market, algorithm, even) if steps is None else integer("steps", steps)
    root = [integer("seed", seed, 0), integer("replica", replica, 0)]
    name = algorithm if replica == 0 else f"{algorithm}-{replica + 1}"
    if tensorboard is not None and importlib.util.find_spec("tensorboard") is None:
        raise InputError(
            "TensorBoard logs need a package that is missing: pip install tensorboard."
        )
    if not (needs_start(market, algorithm) or (even and start and recipe.adds_to_start)):
        start = None
    elif start is None:
        runs = max(32, steps // 1000)
        start = strongest({one: tuned(market, one, seed, runs) for one in ANALYTIC}, market, seed)
    reader = Reader.of(market)
    settings: PolicySettings = {
        "format": POLICY_FORMAT,
        "name": name,
        "algorithm": algorithm,
        "network": _network(market, algorithm, even),
        "dead_zone": recipe.dead_zone,
        "start": start,
        "every_period": market.rivals_react,
        "observation_names": list(reader.names),
        "market": record(market),
        "training": {"steps": steps, "seed": root[0], "replica": root[1], "recipe": asdict(recipe)},
        "versions": versions(),
        "curve": [],
        "kept_steps": 0,
    }
    contexts = None
    if isinstance(market.contexts, np.ndarray):
        contexts = market.known.valuation.contexts(market.contexts)

    with one_thread():
        if not len(decision_rows(market)):  # no bid moves a reserve: the network is never asked
            network = blank_network(algorithm, settings["network"], len(reader.names))
            return Policy(network, plain(settings), reader, contexts)
        model = build_model(market, algorithm, steps, root, "even" if even else "early", start)
        folder = None if tensorboard is None else os.path.join(tensorboard, name)
        model.set_logger(configure(folder, ["tensorboard"]) if folder else Logger(None, []))
        policy = Policy(model.policy, settings, reader, contexts)
        validation = [*root, Stream.VALIDATION]
        if not recipe.rollout:  # validation then interrupts a run, which a rival may remember
            market = replace(market, rivals={i: copied(one) for i, one in market.rivals.items()})
        checkpoints = _Checkpoints(policy, market, steps, validation, progress, f"Training {name}")
        model.learn(steps, callback=checkpoints, log_interval=1 if recipe.rollout else None)
        model.logger.close()
    kept = model.num_timesteps
    if not even:
        kept, weights = checkpoints.best
        model.policy.load_state_dict(weights)
    rising = checkpoints.rising and not even
    settings["curve"], settings["kept_steps"], settings["rising"] = checkpoints.curve, kept, rising
    policy.settings = plain(settings)
    return policy
