"""Training a bidder with Stable-Baselines3."""

import copy
import importlib.util
import math
import os
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, configure

from corp_env.arrays import Floats
from corp_env.checks import choice, integer
from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.market.definition import Market, market_of
from corp_env.measuring.evaluation import relative_gain, scores
from corp_env.moved import forwarding
from corp_env.simulation.draws import Seed
from corp_env.simulation.probe import copied
from corp_env.simulation.spaces import Reader
from training.learning.gradient import build_model, describe
from training.learning.network import (
    blank_network,
    one_thread,
)
from training.learning.policy import POLICY_FORMAT, Policy
from training.learning.recipes import (
    DEFAULT,
    RECIPES,
    default_steps,
    needs_start,
)
from training.learning.tuning import ANALYTIC, affordable, strongest, tuned
from training.learning.vec_env import decision_rows
from training.progress import Progress, silent
from training.record import record
from training.results.bidders import Checkpoint, PolicySettings, Start
from training.storage import plain, versions
from training.streams import Stream

_CHECKPOINTS = 6

__getattr__ = forwarding(__name__)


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
        "network": describe(market, algorithm, even),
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
