"""Finding out what an unfamiliar wrapper does, by trying a copy of it on random input."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

_SAMPLES = 64
"""How many random inputs a wrapper gets, where no horizon says how long a run is."""
_MOST_PERIODS = 4096
"""A wrapper is played for a whole run, but for no longer than this."""


class _RandomEnv(gym.Wrapper[Any, Any, Any, Any]):
    """Stands in for everything inside a copied wrapper.

    It shows random observations, records the actions, and pays the largest bid in every period.
    """

    def __init__(self, inner: Any) -> None:
        idle = copy.copy(inner.unwrapped)
        idle._simulator = None  # so that a wrapper which looks into the run fails
        super().__init__(idle)
        for key in ("observation_space", "action_space"):
            # Inside one of Gymnasium's vectorised wrappers, only one of the two spaces exists.
            space = copy.deepcopy(getattr(inner, key, gym.spaces.Discrete(1)))
            space.seed(0)
            setattr(self, key, space)
        self.last_observation: Any = None
        self.actions_received: list[Any] = []

    def _next_observation(self) -> Any:
        self.last_observation = self.observation_space.sample()
        return copy.deepcopy(self.last_observation)

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        return self._next_observation(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.actions_received.append(action)
        reward = getattr(self.env, "max_bid", 1.0)
        return self._next_observation(), reward, False, False, {}


def detached_copy(wrapper: Any) -> Any:
    """A deep copy of one wrapper, around a stand-in that gives random observations."""
    stand_in = _RandomEnv(wrapper.env)
    replacements = {id(wrapper.env.unwrapped): stand_in.env, id(wrapper.env): stand_in}
    return copy.deepcopy(wrapper, replacements)


def passes_everything_through(wrapper: gym.Wrapper[Any, Any, Any, Any]) -> bool:
    """Whether a copy, played for a run, hands on every observation and action as it is.

    It warns if the wrapper ends the run early.
    """
    outer = detached_copy(wrapper)
    inner: _RandomEnv = outer.env
    horizon = getattr(wrapper.unwrapped, "horizon", _SAMPLES)
    observation, _ = outer.reset(seed=0)
    same_observations = data_equivalence(observation, inner.last_observation)
    actions = []
    for period in range(1, min(horizon, _MOST_PERIODS) + 1):
        action = inner.action_space.sample()
        actions.append(action)
        observation, _, terminated, truncated, _ = outer.step(copy.copy(action))
        same_observations &= data_equivalence(observation, inner.last_observation)
        if (terminated or truncated) and period < horizon:
            warnings.warn(
                f"Whole runs are scored, although {type(wrapper).__name__} can end one sooner. "
                "For shorter ones, set horizon.",
                stacklevel=1,
            )
            break
    return same_observations and np.array_equal(actions, inner.actions_received)


def is_pure_function(method: Callable[[Any], Any], input_space: gym.Space[Any]) -> bool:
    """Whether a method's answers depend on its argument alone, and not on the order of calls."""
    space = copy.deepcopy(input_space)
    space.seed(0)
    inputs = [space.sample() for _ in range(_SAMPLES)]

    def answer(item: Any) -> Any:
        return copy.deepcopy(method(copy.deepcopy(item)))

    forwards = [answer(item) for item in inputs]
    backwards = [answer(item) for item in reversed(inputs)]
    return data_equivalence(forwards, backwards[::-1], exact=True)
