"""The native vector environment as a Stable-Baselines3 `VecEnv`. It uses nothing hidden."""

import re
import time
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

from corp_env.checks import integer
from corp_env.errors import InputError
from corp_env.vector import AuctionVectorEnv


class BatchEnv(VecEnv):
    """`n_envs` copies of `gym.make(env_id, **keywords)`, simulated as one batch.

    With `group` above 1, that many copies get the same seed, and so meet the same draws. Each
    reward is then less the mean reward of the rest of its group, which removes the market's luck
    and leaves the best policy as it was. The `episode` of a last info holds the real return.
    """

    def __init__(self, env_id: str, n_envs: int = 64, group: int = 1, **keywords: Any) -> None:
        n_envs, self._group = integer("n_envs", n_envs), integer("group", group)
        if n_envs % self._group:
            raise InputError(f"n_envs must be a multiple of group, {group}, and not {n_envs}.")
        ours = isinstance(env_id, str) and "corp_env/" in env_id
        batch = gym.make_vec(env_id, n_envs, **keywords) if ours else None
        if not isinstance(batch, AuctionVectorEnv):
            raise InputError(
                "BatchEnv takes an id such as 'corp_env/CORP-v0' and the keywords of its market, "
                f"not {env_id!r} with {keywords}."
            )
        self._batch, self.market, self._begun = batch, batch.market, time.time()
        super().__init__(n_envs, batch.single_observation_space, batch.single_action_space)
        self.seed()

    def seed(self, seed: int | None = None) -> list[int | None]:
        """Seed the runs from the next reset on. Unlike with `seed + i`, two seeds share no run."""
        entropy = np.random.SeedSequence(None if seed is None else integer("seed", seed, 0))
        own = entropy.generate_state(self.num_envs // self._group, np.uint64)
        self._seeds = [*own.repeat(self._group).tolist()]
        return list(self._seeds)

    def reset(self) -> Any:
        observations, _ = self._batch.reset(seed=self._seeds)
        self._reset_seeds()
        self._returns, self._length = np.zeros(self.num_envs), 0
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        observations, rewards, ended, cut, _ = self._batch.step(self._actions)
        self._returns, self._length = self._returns + rewards, self._length + 1
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if ended[0] or cut[0]:
            for info, last, earned in zip(infos, observations, self._returns.tolist(), strict=True):
                info["terminal_observation"], info["TimeLimit.truncated"] = last, not ended[0]
                info["episode"] = {"r": earned, "l": self._length, "t": time.time() - self._begun}
            observations = self.reset()
        if self._group > 1:
            groups = rewards.reshape(-1, self._group)
            rewards = groups - (groups.sum(axis=1, keepdims=True) - groups) / (self._group - 1)
        return observations, rewards.ravel().astype(np.float32), ended | cut, infos

    def close(self) -> None:
        self._batch.close()

    def get_images(self) -> Any:
        return self._batch.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._batch, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise InputError(f"The copies are one batch, so give {attr_name} as a keyword of BatchEnv.")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kw: Any) -> list[Any]:
        if method_name != "history":
            raise InputError(f"The copies are one batch, and offer history but not {method_name}.")
        return [self._batch.history(index) for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """True of `Monitor`, whose work it does, so that `evaluate_policy` reads real returns."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


def in_place_of(copies: Any, group: int = 1) -> BatchEnv:
    """For RL Zoo's `vec_env_wrapper`: the batch that replaces the copies which Zoo has made.

    Zoo's environment for evaluation has one copy, which no group can share.
    """
    spec, shown = copies.get_attr("spec", 0)[0], copies.env_method("__str__", indices=0)[0]
    wrappers = re.findall(r"<(\w+)", shown.partition("<AuctionEnv")[0])
    if lost := set(wrappers) - {"Monitor", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit"}:
        raise InputError(f"The batch would drop {min(lost)}. Leave out that, or vec_env_wrapper.")
    copies.close()
    keywords = spec.kwargs | {"max_episode_steps": spec.max_episode_steps}
    return BatchEnv(spec.id, copies.num_envs, group if copies.num_envs > 1 else 1, **keywords)
