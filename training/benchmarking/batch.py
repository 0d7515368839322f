"""The native vector environment as a Stable-Baselines3 `VecEnv`. It uses nothing hidden."""

import re
import time
import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor, ResultsWriter
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from corp_env.checks import check_keywords, integer
from corp_env.env import AuctionEnv
from corp_env.errors import InputError
from corp_env.vector import AuctionVectorEnv
from training.learning.groups import relative_to_group

Observations = NDArray[np.float32]
"""(copies, entries)."""

_REPRODUCED_WRAPPERS = {"Monitor", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit"}
"""The wrappers whose work a batch does itself, so that nothing is lost by dropping them."""


class BatchEnv(VecEnv):
    """`n_envs` copies of `gym.make(env_id, **keywords)`, simulated as one batch.

    With `group` above 1, that many copies get the same seed, and so meet the same draws. Each
    reward is then less the mean reward of the rest of its group, which removes the market's luck
    and leaves the best policy as it was. The `episode` of a last info holds the real return.
    Groups are for training. To evaluate, make a batch without them.
    """

    def __init__(self, env_id: str, n_envs: int = 64, group: int = 1, **keywords: Any) -> None:
        n_envs = integer("n_envs", n_envs)
        self._group = integer("group", group)
        if n_envs % self._group:
            raise InputError(f"n_envs must be a multiple of group, {group}, and not {n_envs}.")
        self._batch = _make_vector_env(env_id, n_envs, keywords)
        self.market = self._batch.market
        self._created_at = time.time()
        self._attributes_of_one_copy = {
            "observation_space": self._batch.single_observation_space,
            "action_space": self._batch.single_action_space,
            "metadata": AuctionEnv.metadata,
        }
        super().__init__(
            n_envs, self._batch.single_observation_space, self._batch.single_action_space
        )
        self.metadata = dict(AuctionEnv.metadata)
        self.seed()  # even unseeded, the copies of a group must share their seed

    def seed(self, seed: int | None = None) -> list[int | None]:
        """Seed the runs from the next reset on. Unlike with `seed + i`, two seeds share no run."""
        entropy = None if seed is None else integer("seed", seed, 0)
        groups = self.num_envs // self._group
        group_seeds = np.random.SeedSequence(entropy).generate_state(groups, np.uint64)
        self._seeds = list(group_seeds.repeat(self._group).tolist())
        return list(self._seeds)

    def reset(self) -> Observations:
        for options in self._options:
            check_keywords("reset option", options or (), ())  # a single environment has none
        observations = self._start_runs(self._seeds)
        self._reset_seeds()
        return observations

    def _start_runs(self, seeds: Sequence[int | None] | None) -> Observations:
        """Start a run in every copy. Without seeds, each goes on with its own random stream."""
        observations, _ = self._batch.reset(seed=seeds)
        self._returns = np.zeros(self.num_envs)
        self._length = 0
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, _ = self._batch.step(self._actions)
        self._returns = self._returns + rewards
        self._length += 1
        dones = terminated | truncated
        if dones[0]:  # all copies end together
            infos = self._last_infos(observations, cut_short=not terminated[0])
            observations = self._start_runs(None)  # a pending seed waits for reset()
        else:
            infos = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        rewards = relative_to_group(rewards, self._group)
        return observations, rewards.astype(np.float32), dones, infos

    def _last_infos(self, observations: Observations, cut_short: bool) -> list[dict[str, Any]]:
        """The infos of the runs' last step, with the `episode` that `Monitor` would add."""
        seconds = time.time() - self._created_at
        infos = []
        for observation, real_return in zip(observations, self._returns.tolist(), strict=True):
            infos.append(
                {
                    "terminal_observation": observation,
                    "TimeLimit.truncated": cut_short,
                    "episode": {"r": real_return, "l": self._length, "t": seconds},
                }
            )
        return infos

    def close(self) -> None:
        self._batch.close()

    def get_images(self) -> list[NDArray[np.uint8] | None]:
        if self.render_mode != "rgb_array":
            warnings.warn(
                f"Images need render_mode='rgb_array', and not {self.render_mode!r}.", stacklevel=2
            )
            return [None] * self.num_envs
        return list(self._batch.render())

    def _copy_numbers(self, indices: VecEnvIndices) -> list[int]:
        """The numbers of the chosen copies. As in a list, a negative index counts from the end."""
        all_copies = range(self.num_envs)
        return [all_copies[index] for index in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in self._attributes_of_one_copy:
            value = self._attributes_of_one_copy[attr_name]
        else:
            value = getattr(self._batch, attr_name)
        return [value for _ in self._copy_numbers(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise InputError(f"The copies are one batch, so give {attr_name} as a keyword of BatchEnv.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kw: Any
    ) -> list[Any]:
        if method_name == "history":
            return [self._batch.history(copy) for copy in self._copy_numbers(indices)]
        if method_name == "render":
            frames = self._batch.render()
            return [frames[copy] for copy in self._copy_numbers(indices)]
        if method_name == "get_wrapper_attr":
            (attr_name,) = args
            return self.get_attr(attr_name, indices)
        raise InputError(
            "The copies are one batch, and offer history, render and get_wrapper_attr, but not "
            f"{method_name}."
        )

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        """True of `Monitor`, whose work it does, so that `evaluate_policy` reads real returns.

        Only code that is about to measure returns asks this, so a batch with groups warns here.
        """
        if wrapper_class is Monitor and self._group > 1:
            warnings.warn(
                f"In this BatchEnv every {self._group} copies play the same run and get relative "
                "rewards. So evaluate_policy counts one run several times, and a VecMonitor "
                "records returns near 0. Measure on a BatchEnv without group, or with "
                "corp_env.evaluate.",
                stacklevel=2,
            )
        return [wrapper_class is Monitor for _ in self._copy_numbers(indices)]


def _make_vector_env(env_id: object, n_envs: int, keywords: dict[str, Any]) -> AuctionVectorEnv:
    """The native vector environment. An id or a keyword that gives any other kind is refused."""
    if isinstance(env_id, str) and "corp_env/" in env_id:
        vector_env = gym.make_vec(env_id, n_envs, **keywords)
        if isinstance(vector_env, AuctionVectorEnv):
            return vector_env
    raise InputError(
        "BatchEnv takes an id such as 'corp_env/CORP-v0' and the keywords of its market, "
        f"not {env_id!r} with {keywords}."
    )


class _ZooBatchEnv(BatchEnv):
    """A batch that takes over the seeds and the episode logs of the copies that it replaces."""

    def __init__(self, copies: VecEnv, group: int, logs: list[ResultsWriter]) -> None:
        spec = copies.get_attr("spec", 0)[0]
        keywords = spec.kwargs | {"max_episode_steps": spec.max_episode_steps}
        super().__init__(spec.id, copies.num_envs, group, **keywords)
        self._logs = logs
        # Zoo seeds the copies before it hands them over. It seeds a training's batch once more,
        # through `seed`, so that a training and its evaluation share no run.
        if None not in copies._seeds:
            self._seeds = [copies._seeds[copy // group] for copy in range(self.num_envs)]

    def _last_infos(self, observations: Observations, cut_short: bool) -> list[dict[str, Any]]:
        infos = super()._last_infos(observations, cut_short)
        for log, info in zip(self._logs, infos, strict=False):
            log.write_row(info["episode"])
        return infos

    def close(self) -> None:
        super().close()
        for log in self._logs:
            log.close()


def _refuse_other_wrappers(copies: VecEnv) -> None:
    """Refuse copies with a wrapper whose work would be lost if a batch replaced them."""
    # The text, as in "<Monitor<TimeLimit<AuctionEnv...", can also come from another process.
    description = copies.env_method("__str__", indices=0)[0]
    wrappers = re.findall(r"<(\w+)", description.partition("<AuctionEnv")[0])
    lost = set(wrappers) - _REPRODUCED_WRAPPERS
    if lost:
        raise InputError(f"The batch would drop {min(lost)}. Leave out that, or vec_env_wrapper.")


def _episode_logs(copies: VecEnv) -> list[ResultsWriter]:
    """The open monitor file of each copy, or none if the copies record no episodes."""
    if not isinstance(copies, DummyVecEnv):
        warnings.warn(
            "The batch runs in one process, and cannot write the monitor files of others. To "
            "record the episodes, leave out --vec-env subproc.",
            stacklevel=3,
        )
        return []
    if not copies.has_attr("results_writer"):
        return []
    logs = copies.get_attr("results_writer")
    return [] if None in logs else logs


def in_place_of(copies: VecEnv, group: int = 1) -> BatchEnv:
    """For RL Zoo's `vec_env_wrapper`: the batch that replaces the copies which Zoo has made.

    Zoo calls this for its evaluation too, which must not have groups, and does not say which call
    is which. Copies count as a training's if they record episodes, or fill several whole groups.
    """
    _refuse_other_wrappers(copies)
    group = integer("group", group)
    logs = _episode_logs(copies)
    records_several = len(logs) > 1
    fills_several_groups = copies.num_envs > group and copies.num_envs % group == 0
    is_for_training = records_several or fills_several_groups
    batch = _ZooBatchEnv(copies, group if is_for_training else 1, logs)
    if not logs:  # closing the copies would close their files
        copies.close()
    return batch
