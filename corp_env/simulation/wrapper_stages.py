"""What an environment's wrappers do to observations and actions, redone for a batch of runs.

A wrapper serves one environment, and an evaluation plays many runs at once. So each wrapper is
turned into a *stage*, which does the same to a whole batch. Behind a wrapper an observation may be
of any Gymnasium space, which is why batches are not typed as arrays here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from corp_env.arrays import Floats


class RunningStatistics(Protocol):
    """The `RunningMeanStd` of Gymnasium or of Stable-Baselines3."""

    mean: Floats
    var: Floats
    count: float


def space_of(env: object, key: str) -> Any:
    """Buyer 0's "observation_space" or "action_space" in any kind of environment, or None."""
    space = None
    if isinstance(env, gym.vector.VectorEnv):
        space = getattr(env, f"single_{key}", None)
    space = space or getattr(env, key, None)
    if callable(space):  # PettingZoo's spaces are functions of the agent
        return space("buyer_0")
    return space


@dataclass
class Stage:
    """What one wrapper does to a batch. This base class does nothing."""

    name: str
    """Of the wrapper's class."""

    def observe(self, batch: Any, memory: Any) -> tuple[Any, Any]:
        """The observations as the wrapper shows them, and its memory, which starts as None."""
        return batch, memory

    def act(self, actions: Any) -> Any:
        """The actions that the wrapper passes on to the environment."""
        return actions


@dataclass
class UnsupportedStage(Stage):
    """A wrapper that may change observations or actions, and cannot be replayed."""

    cause: str
    """Completes the sentence "It ..."."""


@dataclass
class NormaliseStage(Stage):
    """Normalisation of observations by frozen statistics."""

    statistics: RunningStatistics
    epsilon: float
    clip: float
    is_vec_normalize: bool = False
    """SB3's `VecNormalize` gathers its statistics from all copies of the environment, and leaves
    the observation space as it was. Gymnasium's wrappers do neither."""

    def observe(self, batch: Any, memory: Any) -> tuple[Any, Any]:
        scaled = (batch - self.statistics.mean) / np.sqrt(self.statistics.var + self.epsilon)
        return scaled.clip(-self.clip, self.clip).astype(np.float32), None


@dataclass
class FrameStackStage(Stage):
    """The last `size` observations, oldest first."""

    size: int
    padding: Floats | float | None
    """Stands for the observations before the first. None repeats the first."""
    axis: int | None
    """Along which they are joined. None makes a new one."""

    def observe(self, batch: Any, memory: Any) -> tuple[Any, Any]:
        if memory is None:
            before_first = batch if self.padding is None else np.zeros_like(batch) + self.padding
            memory = (before_first,) * self.size
        frames = (*memory[1:], batch)
        if self.axis is None:
            return np.stack(frames, axis=1), frames
        return np.concatenate(frames, axis=self.axis), frames


@dataclass
class WrapperMethodStage(Stage):
    """A Gymnasium wrapper's own `observation` or `action` method, called for each run."""

    wrapper: gym.Wrapper[Any, Any, Any, Any]

    def observe(self, batch: Any, memory: Any) -> tuple[Any, Any]:
        wrapper = self.wrapper
        if not isinstance(wrapper, gym.ObservationWrapper):
            return batch, None
        inner_space = wrapper.env.observation_space
        return _map_batch(wrapper.observation, batch, inner_space, wrapper.observation_space), None

    def act(self, actions: Any) -> Any:
        wrapper = self.wrapper
        if not isinstance(wrapper, gym.ActionWrapper):
            return actions
        action_shape = wrapper.action_space.shape or ()
        by_run = np.reshape(actions, (-1, *action_shape))
        return np.array([wrapper.action(action) for action in by_run])


@dataclass
class SuperSuitStage(Stage):
    """One of SuperSuit's functions of an observation or an action, called for each run."""

    wrapper: Any
    changes: str
    """Either "observation" or "action"."""
    agent: str | None
    """Whose observations or actions they are. None around a Gymnasium environment."""

    def modify(self, item: Any) -> Any:
        """Apply the wrapper's function to one observation or action."""
        method = getattr(self.wrapper, f"_modify_{self.changes}")
        if self.agent is None:
            return method(item)
        return method(self.agent, item)

    def observe(self, batch: Any, memory: Any) -> tuple[Any, Any]:
        if self.changes != "observation":
            return batch, None
        return np.array([self.modify(observation) for observation in batch]), None

    def act(self, actions: Any) -> Any:
        if self.changes != "action":
            return actions
        action_shape = space_of(self.wrapper, "action_space").shape
        by_run = np.reshape(actions, (-1, *action_shape))
        return np.array([self.modify(action) for action in by_run])


def _map_batch(
    function: Callable[[Any], Any], batch: Any, source: gym.Space[Any], target: gym.Space[Any]
) -> Any:
    """Apply `function` to each run of a batch from the space `source`, giving one of `target`."""
    is_array = isinstance(source, gym.spaces.Box)
    items = batch if is_array else iterate(batch_space(source), batch)
    results = [function(item) for item in items]
    if isinstance(target, gym.spaces.Box):
        return np.array(results)
    empty: Any = create_empty_array(target, len(results))
    return concatenate(target, results, empty)
