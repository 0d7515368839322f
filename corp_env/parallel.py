"""The PettingZoo environment, in which every buyer is an agent."""

import functools
import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.checks import choice, integer
from corp_env.env import AuctionEnv, MarketHost
from corp_env.errors import InputError
from corp_env.simulation import spaces
from corp_env.simulation.simulator import History

Observations = dict[str, NDArray[np.float32]]


class _ParallelAuction(MarketHost):
    """All of `ParallelAuctionEnv` but its base class, which needs PettingZoo."""

    metadata = AuctionEnv.metadata | {"name": "corp_env_v0", "is_parallelizable": True}

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        self._configure(render_mode, keywords)
        market = self.market
        self._seats = {
            f"buyer_{seat}": seat
            for seat in range(market.known.n_buyers)
            if seat not in market.rivals
        }
        self.possible_agents = list(self._seats)
        self.agents: list[str] = []
        self.observation_spaces = {name: spaces.observation_space(market) for name in self._seats}
        self.action_spaces = {name: spaces.action_space(market.action) for name in self._seats}

    @functools.cached_property
    def np_random(self) -> np.random.Generator:
        """The source of all runs, once it is seeded, set or read. Until then each run has a fresh
        one, so that copies of the environment do not repeat each other."""
        return seeding.np_random()[0]

    def observation_space(self, agent: str) -> Space[Any]:
        """The same object at every call."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        """The same object at every call."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Any = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start a run. Options are ignored, as PettingZoo's tests require."""
        if seed is not None:
            self.np_random = seeding.np_random(integer("seed", seed, 0))[0]
        # Reading `self.np_random` would fix it, and copies of this environment would share it.
        rng = vars(self).get("np_random") or seeding.np_random()[0]
        simulator = self._start_runs([rng])
        self.agents = list(self._seats)
        observations = {agent: simulator.observe(seat)[0] for agent, seat in self._seats.items()}
        return observations, {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[Observations, Any, Any, Any, Any]:
        """Play one auction, with an action for each agent."""
        simulator = self._require_simulator("step")
        if not self.agents:
            raise ResetNeeded("The run has ended. Call reset() before the next step().")
        actions_by_seat = self._read_actions(actions)
        learners_action = actions_by_seat.pop(0)
        learners_observation = simulator.step(learners_action, others=actions_by_seat)
        row = simulator.row
        observations = {}
        rewards = {}
        for agent, seat in self._seats.items():
            batch = learners_observation if seat == 0 else simulator.observe(seat)
            observations[agent] = batch[0]
            utility = simulator.seat(seat).utilities(slice(row - 1, row)).item()
            rewards[agent] = utility * self._reward_discount**row
        if self.render_mode == "human":
            self.render()
        ended = row == self.horizon
        terminations = dict.fromkeys(self.agents, ended)
        truncations = dict.fromkeys(self.agents, False)
        infos: dict[str, dict[str, Any]] = {agent: {} for agent in self.agents}
        if ended:
            self.agents = []
        return observations, rewards, terminations, truncations, infos

    def _read_actions(self, actions: object) -> dict[int, Floats]:
        """The agents' actions, checked, by seat."""
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict by agent, not a {type(actions).__name__}.")
        if actions.keys() != self._seats.keys():
            for name in actions:
                choice("agent", name, self._seats)
            lacking = next(name for name in self._seats if name not in actions)
            raise InputError(f"Every agent bids in every period, but {lacking} has no action.")
        return {
            seat: spaces.read_actions(actions[name], 1, self.market.action, f"The action of {name}")
            for name, seat in self._seats.items()
        }

    def history(self) -> History:
        """The run so far, with what the buyers cannot see. For analysis, not for bidding."""
        return self._require_simulator("history").history(0)

    def render(self) -> Any:
        """Buyer 0's run so far as text or as a picture."""
        return self._render_run(0)


@functools.cache
def _environment_class() -> type:
    """`ParallelAuctionEnv`, made on first use so that PettingZoo stays optional."""
    try:
        base = importlib.import_module("pettingzoo").ParallelEnv
    except ImportError:
        raise InputError("parallel_env needs PettingZoo: pip install pettingzoo.") from None
    return type("ParallelAuctionEnv", (_ParallelAuction, base), {"__module__": __name__})


def __getattr__(name: str) -> type:
    """Lets pickle find the class."""
    if name != "ParallelAuctionEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _environment_class()


def parallel_env(**keywords: Any) -> Any:
    """Make a PettingZoo environment in which every buyer is an agent.

    The agents are "buyer_0", "buyer_1", and so on, less any seat that `rivals` fills with a bidder.
    Each has the spaces of the single environment, and his own observation and reward. If the others
    bid their values, "buyer_0" gets the single environment's run for the same seed. Until the
    environment is seeded, every run has fresh randomness, so a copy of it finishes the current run
    alike and then goes its own way.

    Args:
        **keywords: Those of `AuctionEnv`.

    Returns:
        A `pettingzoo.ParallelEnv`, which also has `history()`.

    Raises:
        InputError: For a bad keyword, or if PettingZoo is not installed.
    """
    return _environment_class()(**keywords)
