"""The native vector environment behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from corp_env.checks import check_keywords, integer
from corp_env.env import AuctionEnv, MarketHost
from corp_env.errors import InputError
from corp_env.simulation import spaces
from corp_env.simulation.simulator import History


class AuctionVectorEnv(MarketHost, VectorEnv[Any, Any, Any]):
    """`num_envs` copies of `AuctionEnv` in lockstep, which `gym.make_vec` returns.

    All runs end together, and the step after that starts new ones and ignores its actions. Setting
    `np_random` fixes all runs until the next seed.

    Args:
        num_envs: How many copies.
        render_mode: As in `AuctionEnv`.
        max_episode_steps: Truncates the runs, as it does in `gym.make`.
        **keywords: Those of `AuctionEnv`.

    Raises:
        InputError: For a bad keyword, or a batch that is too large.
    """

    metadata = AuctionEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        self._configure(render_mode, keywords)
        self.max_episode_steps: int | None = None
        if max_episode_steps not in (None, -1):  # Gymnasium writes -1 for no limit
            self.max_episode_steps = integer("max_episode_steps", max_episode_steps)
        self.num_envs = integer("num_envs", num_envs)
        self.market.check_size(self.num_envs)
        self.single_observation_space = spaces.observation_space(self.market)
        self.single_action_space = spaces.action_space(self.market.action)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._own_rngs: list[np.random.Generator | None] = [None] * self.num_envs
        """The generator of each copy that was given a seed. The others draw from `np_random`."""
        self._np_random_at_reset: np.random.Generator | None = None
        """If `np_random` has since been set to another generator, `_own_rngs` lapse."""

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start all runs.

        Args:
            seed: Copy i takes `seed + i`, or entry i of a list, as in `SyncVectorEnv`. A copy that
                has had no seed since `np_random` was last set takes its draws from that.
            options: Only a `reset_mask` that is true for every copy.

        Returns:
            The first observations, (num_envs, entries), and an empty info.

        Raises:
            InputError: For a bad seed, or a partial `reset_mask`. For that, pass
                `vectorization_mode="sync"` to `gym.make_vec`.
        """
        check_keywords("reset option", options or (), ["reset_mask"])
        if options and not np.all(options["reset_mask"]):
            raise InputError(
                "These environments run in lockstep and reset together. For a partial reset_mask, "
                "pass vectorization_mode='sync' to gym.make_vec."
            )
        seeds = self._seed_of_each_copy(seed)
        own_rngs = list(self._own_rngs)
        if self.np_random is not self._np_random_at_reset:
            own_rngs = [None] * self.num_envs
        super().reset(seed=seeds[0])
        for copy, own_seed in enumerate(seeds):
            if own_seed is not None:
                own_rngs[copy], _ = seeding.np_random(own_seed)
        simulator = self._start_runs([rng or self.np_random for rng in own_rngs])
        observations = simulator.observe()
        self._own_rngs = own_rngs
        self._np_random_at_reset = self.np_random
        return observations, {}

    def _seed_of_each_copy(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        """The argument of `reset`, checked, as one seed or None for each copy."""
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, Sequence) or (isinstance(seed, np.ndarray) and seed.ndim):
            if len(seed) != self.num_envs:
                raise InputError(f"seed must list {self.num_envs} seeds, not {len(seed)}.")
            return [None if one is None else integer("seed", one, 0) for one in seed]
        first = integer("seed", seed, 0)
        return list(range(first, first + self.num_envs))

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Bid once in every run.

        Args:
            actions: Of shape (num_envs,) or (num_envs, 1).

        Returns:
            What `AuctionEnv.step` returns, as arrays with a row for each copy.

        Raises:
            InputError: For actions of another shape, or that are not finite.
            ResetNeeded: Before `reset`.
        """
        simulator = self._require_simulator("step")
        runs = self.num_envs
        last_rows = (self.horizon, self.max_episode_steps)
        terminated = np.zeros(runs, bool)
        truncated = np.zeros(runs, bool)
        if simulator.row in last_rows:
            observations, _ = self.reset()
            return observations, np.zeros(runs), terminated, truncated, {}
        observations = simulator.step(spaces.read_actions(actions, runs, self.market.action))
        rewards = simulator.learner.utility * self._reward_discount**simulator.row
        if self.render_mode == "human":
            self.render()
        if simulator.row in last_rows:
            terminated[:] = simulator.row == self.horizon
            truncated[:] = simulator.row == self.max_episode_steps
        return observations, rewards, terminated, truncated, {}

    def history(self, index: int = 0) -> History:
        """The run so far of one of the copies.

        Args:
            index: Which copy, from 0.

        Returns:
            What `AuctionEnv.history` returns.

        Raises:
            InputError: If there is no such copy.
            ResetNeeded: Before `reset`.
        """
        return self._require_simulator("history").history(
            integer("index", index, 0, self.num_envs - 1)
        )

    def render(self) -> tuple[Any, ...]:
        """One frame for each environment."""
        return tuple(self._render_run(run) for run in range(self.num_envs))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method of every copy, or read an attribute of each, as `SyncVectorEnv` does.

        Args:
            name: "render", "history", or an attribute of `AuctionEnv`.
            *args: Passed to the method.
            **kwargs: Passed to the method.

        Returns:
            One result for each copy.

        Raises:
            InputError: For another method, since the copies cannot act one by one.
        """
        if name == "render":
            return self.render(*args, **kwargs)
        if name == "history":
            return tuple(self.history(index, *args, **kwargs) for index in range(self.num_envs))
        if name in ("observation_space", "action_space"):
            name = f"single_{name}"
        attribute = getattr(self, name)
        if callable(attribute):
            raise InputError(
                f"These environments run in lockstep, so {name}() cannot be called on each. Call "
                "it on the vector environment, or pass vectorization_mode='sync' to gym.make_vec."
            )
        return (attribute,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of every copy.

        Args:
            name: An attribute of `AuctionEnv`, such as "gamma".

        Returns:
            Its value, once for each copy.
        """
        return self.call(name)

    def set_attr(self, name: str, values: object) -> None:
        """Refuse to change an attribute, since all copies share one frozen market.

        Args:
            name: The attribute.
            values: What it was to become.

        Raises:
            InputError: Always.
        """
        raise InputError(f"The copies share one market, so give {name} as a keyword of make_vec.")
