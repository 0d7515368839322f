"""What the two modules that a `Recipe` names must provide.

A recipe's `learner` trains a model, and its `body` rebuilds and runs the trained model. Both are
imported only when they are needed, since some of them need torch, which is slow to import.
"""

import importlib
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from training.learning.recipes import RECIPES
from training.results.bidders import PolicySettings
from training.results.schema import Parameters

if TYPE_CHECKING:
    from training.learning.checkpoints import Checkpoints, Lesson

Network = TypeVar("Network")
Observations = NDArray[np.float32]
"""(runs, entries)."""
Weights = dict[str, NDArray[np.floating]]
"""A model's arrays by name, as they are stored in a policy file."""
RecurrentState = tuple[NDArray[np.floating], ...] | None
"""The hidden state of a recurrent network, or None for any other model."""


class Learner(Protocol):
    """A module that trains one kind of model."""

    def describe(self, market: Market, algorithm: str, even: bool) -> Parameters:
        """The settings of a model for this market, which are stored with its weights.

        `even` says whether the training weighs late epochs as much as early ones.
        """

    def learn(self, lesson: "Lesson", checkpoints: "Checkpoints") -> None:
        """Train the model of `lesson.policy` in place, and report its progress to `checkpoints`."""


class Body(Protocol[Network]):
    """A module that builds and runs one kind of model."""

    def rebuild(self, settings: PolicySettings, weights: Weights | None) -> Network:
        """The model of these settings, with the given weights or else with initial ones."""

    def weights_of(self, network: Network) -> Weights:
        """A copy of the model's weights."""

    def act(
        self,
        network: Network,
        settings: PolicySettings,
        batch: Observations,
        start_multipliers: Floats | None,
        state: RecurrentState,
        episode_start: NDArray[np.bool_] | None,
        deterministic: bool,
    ) -> tuple[Floats, RecurrentState]:
        """Each run's bid as a multiple of its value, and the next recurrent state.

        `start_multipliers` are those of the analytic bidder that the model builds on, if any.
        """


def learner_of(algorithm: str) -> Learner:
    """The module that trains this algorithm's model."""
    return importlib.import_module(RECIPES[algorithm].learner)


def body_of(algorithm: str) -> Body[Any]:
    """The module that builds and runs this algorithm's model."""
    return importlib.import_module(RECIPES[algorithm].body)


if TYPE_CHECKING:  # so that mypy checks the built-in modules against the protocols
    from stable_baselines3.common.policies import BasePolicy

    from training.learning import cma_search, curve_policy, gradient, network

    _LEARNERS: list[Learner] = [cma_search, gradient]
    _CURVE_BODY: Body[curve_policy.Curve] = curve_policy
    _TORCH_BODY: Body[BasePolicy] = network
