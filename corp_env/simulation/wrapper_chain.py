"""Reading an environment's wrappers, and choosing the stage that replays each.

The wrappers are only read: their statistics are copied, and their code runs on a copy.
Stable-Baselines3, PettingZoo and SuperSuit are recognised by their class names, so nothing here
imports them, and their objects have no type here.
"""

import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from corp_env.market.definition import Market
from corp_env.simulation.wrapper_probe import (
    detached_copy,
    is_pure_function,
    passes_everything_through,
)
from corp_env.simulation.wrapper_stages import (
    FrameStackStage,
    NormaliseStage,
    Stage,
    SuperSuitStage,
    UnsupportedStage,
    WrapperMethodStage,
    space_of,
)

_WRAPPER_LIBRARIES = ("gymnasium", "stable_baselines3", "minari", "supersuit")
_PASSIVE_CLASSES = re.compile(
    r"(Vector)?(Reward)?Wrapper|VecEnvWrapper|SB3VecEnvWrapper|\w+Reward|(Vec)?Monitor|TimeLimit"
    r"|Autoreset|PassiveEnvChecker|OrderEnforcing|RecordEpisodeStatistics|RenderCollection"
    r"|RecordVideo|HumanRendering|DictInfoToList|VecVideoRecorder|VecCheckNan|DataCollector"
)
"""The libraries' wrappers that leave observations and actions alone."""
_PASSIVE_PETTINGZOO_CLASSES = re.compile(
    r"\w+_to_(aec|parallel)_wrapper|\w+_reward_lambda|OrderEnforcingWrapper"
)
"""The same for PettingZoo and SuperSuit. These count only as themselves, and not as base classes,
since their subclasses may do anything."""
_SUPERSUIT_LAMBDAS = re.compile(r"(?P<api>aec|gym)_(?P<changes>observation|action)_lambda")
_STEPPING_METHODS = {"step", "reset", "step_async", "step_wait", "normalize_obs", "_normalize_obs"}
"""A subclass that overrides one of these no longer behaves as its base class does."""
_GYMNASIUM_NORMALISERS = (
    gym.wrappers.NormalizeObservation,
    gym.wrappers.vector.NormalizeObservation,
)


@dataclass
class WrapperChain:
    """An environment's wrappers that matter to a bidder."""

    stages: list[Stage] = field(default_factory=list)
    """Innermost first."""
    market: Market | None = None
    """The market inside them, if it can be reached."""
    innermost_env: object = None
    """The innermost environment that can be reached."""

    @property
    def changing_wrappers(self) -> list[str]:
        """The names of the wrappers that change observations or actions, or may."""
        return [stage.name for stage in self.stages if type(stage) is not Stage]

    @property
    def normalisers(self) -> list[NormaliseStage]:
        """The stages that normalise observations."""
        return [stage for stage in self.stages if isinstance(stage, NormaliseStage)]

    def add_outermost(self, wrapper: object) -> None:
        """Append the stage for a wrapper around all the others, if it needs one."""
        stage = _stage_for(wrapper)
        if stage is not None:
            self.stages.append(stage)


def read_wrappers(env: Any) -> WrapperChain:
    """Read the wrappers of an environment of any library. A `Market` or None has none.

    Of a vector environment's copies, the first one counts.
    """
    attributes = getattr(env, "__dict__", {})  # `getattr` on a wrapper would reach inside it
    for key in ("venv", "env", "aec_env"):  # where SB3, Gymnasium and PettingZoo keep the inside
        if attributes.get(key) is not None:
            chain = read_wrappers(attributes[key])
            chain.add_outermost(env)
            return chain
    if "venv" in attributes:  # a VecNormalize keeps only its statistics through a copy or a pickle
        chain = WrapperChain(innermost_env=env)
        chain.add_outermost(env)
        return chain
    copies = attributes.get("envs") or attributes.get("vec_envs")
    if copies:
        return read_wrappers(copies[0])
    if "par_env" in attributes:  # SuperSuit's vector form of a PettingZoo environment
        return read_wrappers(attributes["par_env"])
    if "processes" in attributes and not env.closed:
        return _read_wrappers_in_subprocess(env)
    market = env if isinstance(env, Market) else attributes.get("market")
    return WrapperChain(market=market, innermost_env=env)


def _read_wrappers_in_subprocess(vector_env: Any) -> WrapperChain:
    """Read the first copy's wrappers from its `str`, such as "<Monitor<AuctionEnv ...>>".

    They cannot be copied from there, so any that is not known to be passive is unsupported.
    """
    call_in_each_copy = getattr(vector_env, "env_method", None) or vector_env.call
    description = call_in_each_copy("__str__")[0]
    outermost_first = re.findall(r"<(\w+)", description.partition("<AuctionEnv")[0])
    stages: list[Stage] = [
        UnsupportedStage(name, "is in another process (a DummyVecEnv keeps it here)")
        for name in reversed(outermost_first)
        if not _is_name_of_passive_wrapper(name)
    ]
    return WrapperChain(stages, vector_env.get_attr("market")[0], vector_env)


def _is_name_of_passive_wrapper(name: str) -> bool:
    """Whether this process has Gymnasium wrappers of that name, and all of them are passive."""
    namesakes = [cls for cls in _all_subclasses(gym.Wrapper) if cls.__name__ == name]
    if not namesakes:
        return False
    return all(_PASSIVE_CLASSES.fullmatch(_stepping_class(cls)) for cls in namesakes)


def _all_subclasses(cls: type) -> Iterator[type]:
    subclasses: list[type] = cls.__subclasses__()
    for subclass in subclasses:
        yield subclass
        yield from _all_subclasses(subclass)


def _stepping_class(cls: type) -> str:
    """The name of the library class whose code steps this wrapper, or "" if a user's code does."""
    owner = cls
    for base in cls.__mro__:
        if _STEPPING_METHODS & vars(base).keys():
            owner = base
            break
    if owner.__module__.partition(".")[0] in _WRAPPER_LIBRARIES:
        return owner.__name__
    return ""


def _stage_for(wrapper: Any) -> Stage | None:
    """The stage that replays a wrapper, or None if it changes neither observations nor actions."""
    name = type(wrapper).__name__
    stepping_class = _stepping_class(type(wrapper))
    if _PASSIVE_CLASSES.fullmatch(stepping_class) or _PASSIVE_PETTINGZOO_CLASSES.fullmatch(name):
        return None
    known_stage = _stage_for_known_class(wrapper, stepping_class)
    if known_stage is not None:
        return known_stage
    if stepping_class.startswith("Vector") and "wrapper" in vars(wrapper):
        return _stage_for(wrapper.wrapper)  # Gymnasium's vectorised form of a single wrapper
    try:
        return _stage_by_probing(wrapper, stepping_class)
    except Exception as error:
        cause = f"does not run apart from its environment ({type(error).__name__})"
        return UnsupportedStage(name, cause)


def _stage_for_known_class(wrapper: Any, stepping_class: str) -> Stage | None:
    """The stage for a library's wrapper that normalises or stacks frames, or else None."""
    name = type(wrapper).__name__
    if stepping_class == "VecNormalize" and not wrapper.norm_obs:
        return Stage(name)
    if stepping_class == "VecNormalize" and not isinstance(wrapper.obs_rms, dict):
        statistics = copy.deepcopy(wrapper.obs_rms)
        return NormaliseStage(
            name, statistics, wrapper.epsilon, wrapper.clip_obs, is_vec_normalize=True
        )
    if type(wrapper) in _GYMNASIUM_NORMALISERS:
        return NormaliseStage(name, copy.deepcopy(wrapper.obs_rms), wrapper.epsilon, clip=np.inf)
    if stepping_class == "VecFrameStack" and _shows_arrays(wrapper):
        stacked = wrapper.stacked_obs
        return FrameStackStage(name, stacked.n_stack, padding=0, axis=stacked.stack_dimension)
    if stepping_class == "FrameStackObservation" and _shows_arrays(wrapper):
        padding = None if wrapper.padding_type == "reset" else wrapper.padding_value
        return FrameStackStage(name, wrapper.stack_size, padding, axis=None)
    return None


def _shows_arrays(wrapper: Any) -> bool:
    """Whether the wrapper's observations are plain arrays, and not dicts or tuples."""
    return isinstance(wrapper.observation_space, gym.spaces.Box)


def _stage_by_probing(wrapper: Any, stepping_class: str) -> Stage | None:
    """The stage for any other wrapper, from what it does to random input. None if it is passive."""
    name = type(wrapper).__name__
    unsupported = UnsupportedStage(
        name, "keeps state, draws random numbers or has a step() of its own"
    )
    supersuit = _SUPERSUIT_LAMBDAS.fullmatch(name)
    if supersuit:
        agent = "buyer_0" if supersuit["api"] == "aec" else None
        stage = SuperSuitStage(name, wrapper, supersuit["changes"], agent)
        input_space = _input_space(wrapper, stage.changes)
        return stage if is_pure_function(stage.modify, input_space) else unsupported
    if not isinstance(wrapper, gym.Wrapper):
        return UnsupportedStage(name, "works on several environments or agents at once")
    if stepping_class in ("ObservationWrapper", "ActionWrapper"):
        changes = "observation" if stepping_class == "ObservationWrapper" else "action"
        detached = detached_copy(wrapper)
        if is_pure_function(getattr(detached, changes), _input_space(detached, changes)):
            return WrapperMethodStage(name, detached)
        return unsupported
    if not stepping_class and passes_everything_through(wrapper):
        return None
    return unsupported


def _input_space(wrapper: Any, changes: str) -> gym.Space[Any]:
    """What a wrapper's function gets: observations from the inside, or actions from the outside."""
    if changes == "observation":
        return space_of(wrapper.env, "observation_space")
    return space_of(wrapper, "action_space")
