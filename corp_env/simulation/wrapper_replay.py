"""Replaying an environment's wrappers around a bidder, for a whole batch of runs.

The wrappers are only read: their statistics are copied, and their code runs on a copy.
Stable-Baselines3 is recognised by its class names, so nothing here imports it.
"""

import copy
import operator
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from corp_env.errors import InputError
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.simulation.spaces import Reader

_LIBRARIES = ("gymnasium", "stable_baselines3", "minari", "supersuit")
_PASSIVE = re.compile(
    r"(Vector)?(Reward)?Wrapper|VecEnvWrapper|SB3VecEnvWrapper|\w+Reward|(Vec)?Monitor|TimeLimit"
    r"|Autoreset|PassiveEnvChecker|OrderEnforcing|RecordEpisodeStatistics|RenderCollection"
    r"|RecordVideo|HumanRendering|DictInfoToList|VecVideoRecorder|VecCheckNan|DataCollector"
)
"""The libraries' wrappers that leave observations and actions alone."""
_PASSIVE_ZOO = re.compile(r"\w+_to_(aec|parallel)_wrapper|\w+_reward_lambda|OrderEnforcingWrapper")
"""Those of PettingZoo and SuperSuit, whose subclasses may do anything."""
_PLAY = {"step", "reset", "step_async", "step_wait", "normalize_obs", "_normalize_obs"}
_PROBE_STEPS, _LONGEST_PROBE = 64, 4096


def warn(message: str) -> None:
    """Warn at the user's own line: Python shows a message only once for each place."""
    frames = traceback.walk_stack(sys._getframe())
    modules = (frame.f_globals.get("__name__", "") for frame, _ in frames)
    ours = takewhile(lambda name: name.startswith(("corp_env.", "training.")), modules)
    warnings.warn(message, stacklevel=len(list(ours)) + 1)


@dataclass
class Stage:
    """What one wrapper does to a batch. This base class does nothing."""

    name: str

    def observe(self, batch: Any, memory: Any) -> tuple[Any, Any]:
        """The observations as the wrapper shows them, and its memory, which starts as None."""
        return batch, memory

    def act(self, actions: Any) -> Any:
        """The actions that it passes on."""
        return actions


@dataclass
class Unknown(Stage):
    """A wrapper that may change observations or actions, and cannot be replayed."""

    cause: str


@dataclass
class Normalise(Stage):
    """Normalisation by frozen statistics."""

    statistics: Any
    epsilon: float
    clip: float
    pooled: bool = False
    """Whether this is a `VecNormalize`, which counts all copies and keeps the raw space."""

    def observe(self, batch: Any, memory: Any) -> tuple[Any, Any]:
        scaled = (batch - self.statistics.mean) / np.sqrt(self.statistics.var + self.epsilon)
        return scaled.clip(-self.clip, self.clip).astype(np.float32), None


@dataclass
class Stack(Stage):
    """The last `size` observations, oldest first."""

    size: int
    padding: Any
    """Stands for those before the first. None repeats the first."""
    axis: int | None
    """Along which they are joined. None makes a new one."""

    def observe(self, batch: Any, memory: Any) -> tuple[Any, Any]:
        if memory is None:
            first = batch if self.padding is None else np.zeros_like(batch) + self.padding
            memory = (first,) * self.size
        frames = (*memory[1:], batch)
        joined = np.stack(frames, 1) if self.axis is None else np.concatenate(frames, self.axis)
        return joined, frames


@dataclass
class Map(Stage):
    """A wrapper's own `observation` or `action` method, called for each run."""

    wrapper: Any

    def observe(self, batch: Any, memory: Any) -> tuple[Any, Any]:
        outer = self.wrapper
        if isinstance(outer, gym.ObservationWrapper):
            spaces = outer.env.observation_space, outer.observation_space
            batch = _each(outer.observation, batch, *spaces)
        return batch, None

    def act(self, actions: Any) -> Any:
        outer = self.wrapper
        if not isinstance(outer, gym.ActionWrapper):
            return actions
        shaped = np.reshape(actions, (-1, *(outer.action_space.shape or ())))
        return np.array([outer.action(action) for action in shaped])


@dataclass
class Lambda(Stage):
    """One of SuperSuit's functions of an observation or an action, called for each run."""

    wrapper: Any
    agent: tuple[str, ...]
    """Whose they are. Empty around a Gymnasium environment."""

    def observe(self, batch: Any, memory: Any) -> tuple[Any, Any]:
        if "observation" in self.name:
            batch = np.array([self.wrapper._modify_observation(*self.agent, row) for row in batch])
        return batch, None

    def act(self, actions: Any) -> Any:
        if "action" not in self.name:
            return actions
        shape = space_of(self.wrapper, "action_space").shape
        shaped = np.reshape(actions, (-1, *shape))
        return np.array([self.wrapper._modify_action(*self.agent, one) for one in shaped])


def space_of(env: Any, key: str) -> Any:
    """Buyer 0's "observation_space" or "action_space", in any kind of environment."""
    space = getattr(env, f"single_{key}", None) if isinstance(env, gym.vector.VectorEnv) else None
    space = space or getattr(env, key, None)
    return space("buyer_0") if callable(space) else space


def _each(function: Any, batch: Any, source: gym.Space[Any], target: gym.Space[Any]) -> Any:
    if isinstance(source, gym.spaces.Box):
        rows = [function(row) for row in batch]
    else:
        rows = [function(row) for row in iterate(batch_space(source), batch)]
    if isinstance(target, gym.spaces.Box):
        return np.array(rows)
    empty: Any = create_empty_array(target, len(rows))
    return concatenate(target, rows, empty)


class _Feed(gym.Wrapper[Any, Any, Any, Any]):
    """Stands for all that is inside a copied wrapper: it shows random observations, and pays the
    largest bid in every period."""

    def __init__(self, inner: Any) -> None:
        idle = copy.copy(inner.unwrapped)
        idle._simulator = None  # so a wrapper that looks into the run fails
        super().__init__(idle)
        for key in ("observation_space", "action_space"):  # a vector wrapper's has only one
            setattr(self, key, copy.deepcopy(getattr(inner, key, gym.spaces.Discrete(1))))
            getattr(self, key).seed(0)
        self.taken: list[Any] = []

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        self.shown = self.observation_space.sample()
        return copy.deepcopy(self.shown), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.taken.append(action)
        return self.reset()[0], getattr(self.env, "max_bid", 1.0), False, False, {}


def _detached(wrapper: Any) -> Any:
    feed = _Feed(wrapper.env)
    return copy.deepcopy(wrapper, {id(wrapper.env.unwrapped): feed.env, id(wrapper.env): feed})


def _passes_through(wrapper: Any) -> bool:
    """Whether a copy, played for a run, hands on every observation and action as it is."""
    outer, horizon = _detached(wrapper), getattr(wrapper.unwrapped, "horizon", _PROBE_STEPS)
    same, actions = data_equivalence(outer.reset(seed=0)[0], outer.env.shown), []
    for period in range(1, min(horizon, _LONGEST_PROBE) + 1):
        actions.append(outer.env.action_space.sample())
        shown, _, terminated, truncated, _ = outer.step(copy.copy(actions[-1]))
        same &= data_equivalence(shown, outer.env.shown)
        if (terminated or truncated) and period < horizon:
            warnings.warn(
                f"Whole runs are scored, although {type(wrapper).__name__} can end one sooner. "
                "For shorter ones, set horizon.",
                stacklevel=1,
            )
            break
    return same and np.array_equal(actions, outer.env.taken)


def _is_function(outer: Any, method: Any, observes: bool) -> bool:
    """Whether the answers of a wrapper's method depend on its argument alone."""
    place = (outer.env, "observation_space") if observes else (outer, "action_space")
    space = copy.deepcopy(space_of(*place))
    space.seed(0)
    inputs = [space.sample() for _ in range(_PROBE_STEPS)]
    forwards, backwards = (
        [copy.deepcopy(method(copy.deepcopy(one))) for one in order]
        for order in (inputs, inputs[::-1])
    )
    return data_equivalence(forwards, backwards[::-1], exact=True)


def _playing(kind: type) -> str:
    """The library class that does the stepping for this one, or "" if a user's code does."""
    owner = next((base for base in kind.__mro__ if _PLAY & vars(base).keys()), kind)
    return owner.__name__ if owner.__module__.partition(".")[0] in _LIBRARIES else ""


def _stage(wrapper: Any) -> Stage | None:
    """None for a wrapper that changes neither observations nor actions."""
    name, playing = type(wrapper).__name__, _playing(type(wrapper))
    if _PASSIVE.fullmatch(playing) or _PASSIVE_ZOO.fullmatch(name):
        return None
    if playing == "VecNormalize" and not wrapper.norm_obs:
        return Stage(name)
    if playing == "VecNormalize" and not isinstance(wrapper.obs_rms, dict):
        statistics = copy.deepcopy(wrapper.obs_rms)
        return Normalise(name, statistics, wrapper.epsilon, wrapper.clip_obs, pooled=True)
    if type(wrapper) in (
        gym.wrappers.NormalizeObservation,
        gym.wrappers.vector.NormalizeObservation,
    ):
        return Normalise(name, copy.deepcopy(wrapper.obs_rms), wrapper.epsilon, np.inf)
    if playing == "VecFrameStack" and isinstance(wrapper.observation_space, gym.spaces.Box):
        return Stack(name, wrapper.stacked_obs.n_stack, 0, wrapper.stacked_obs.stack_dimension)
    if playing == "FrameStackObservation" and isinstance(wrapper.observation_space, gym.spaces.Box):
        padding = None if wrapper.padding_type == "reset" else wrapper.padding_value
        return Stack(name, wrapper.stack_size, padding, None)
    if playing.startswith("Vector") and "wrapper" in vars(wrapper):  # Gymnasium's vectorised ones
        return _stage(wrapper.wrapper)
    try:
        if found := re.fullmatch("(aec|gym)_(observation|action)_lambda", name):
            agent = ("buyer_0",) * (found[1] == "aec")
            method = partial(getattr(wrapper, f"_modify_{found[2]}"), *agent)
            if _is_function(wrapper, method, found[2] == "observation"):
                return Lambda(name, wrapper, agent)
        elif not isinstance(wrapper, gym.Wrapper):
            return Unknown(name, "works on several environments or agents at once")
        elif playing in ("ObservationWrapper", "ActionWrapper"):
            outer, observes = _detached(wrapper), playing == "ObservationWrapper"
            if _is_function(outer, outer.observation if observes else outer.action, observes):
                return Map(name, outer)
        elif not playing and _passes_through(wrapper):
            return None
    except Exception as error:
        return Unknown(name, f"does not run apart from its environment ({type(error).__name__})")
    return Unknown(name, "keeps state, draws random numbers or has a step() of its own")


def _subclasses(kind: Any) -> Iterator[type]:
    for child in kind.__subclasses__():
        yield child
        yield from _subclasses(child)


def _remote(text: str) -> list[Stage]:
    """The wrappers of an environment in another process, from its `str`, innermost first."""
    stages: list[Stage] = []
    for name in re.findall(r"<(\w+)", text.partition("<AuctionEnv")[0])[::-1]:
        kinds = [kind for kind in _subclasses(gym.Wrapper) if kind.__name__ == name]
        if not kinds or not all(_PASSIVE.fullmatch(_playing(kind)) for kind in kinds):
            stages.append(Unknown(name, "is in another process (a DummyVecEnv keeps it here)"))
    return stages


@dataclass
class Chain:
    """An environment's wrappers that matter to a bidder."""

    stages: list[Stage] = field(default_factory=list)
    """Innermost first."""
    market: Market | None = None
    """Inside them, if it can be reached."""
    core: Any = None
    """The innermost environment that can be reached."""

    @classmethod
    def of(cls, env: Any) -> "Chain":
        """Of a vector environment's copies, the first one counts."""
        held = getattr(env, "__dict__", {})
        for key in ("venv", "env", "aec_env"):
            if held.get(key) is not None:
                chain, stage = cls.of(held[key]), _stage(env)
                chain.stages += [stage] if stage else []
                return chain
        if "venv" in held:  # a VecNormalize keeps only its statistics through a copy or a pickle
            return cls([stage] if (stage := _stage(env)) else [], None, env)
        if inner := held.get("envs") or held.get("vec_envs"):
            return cls.of(inner[0])
        if "par_env" in held:
            return cls.of(held["par_env"])
        if "processes" in held and not env.closed:
            ask = getattr(env, "env_method", None) or env.call
            return cls(_remote(ask("__str__")[0]), env.get_attr("market")[0], env)
        return cls([], env if isinstance(env, Market) else held.get("market"), env)

    @property
    def changing(self) -> list[str]:
        """The names of those that change observations or actions, or may."""
        return [stage.name for stage in self.stages if type(stage) is not Stage]


def check_layout(name: str, made_for: Market, market: Market) -> None:
    """Refuse a bidder who would misread the observations or be misread."""
    if made_for.action != market.action:
        raise InputError(
            f"{name} was made for action={made_for.action!r}, and this market has "
            f"action={market.action!r}. Give the market the same action mode."
        )
    if Reader.of(made_for).names != Reader.of(market).names:
        raise InputError(
            f"{name} was made for another observation layout. Match dim and information, and "
            "with transparent information the seller, to those that it was made for."
        )


class Wrapped:
    """A bidder behind the stages of a chain. He takes raw observations of runs in lockstep."""

    def __init__(self, bidder: Bidder, stages: Sequence[Stage], market: Market) -> None:
        self.bidder, self._stages, self._market = bidder, stages, market
        self._reader = Reader.of(market)
        for stage in stages:
            if isinstance(stage, Unknown):
                raise InputError(
                    f"The wrapper {stage.name} cannot be applied to a batch of runs: it "
                    f"{stage.cause}. Do its work in the predict method of a bidder of your own."
                )

    def for_market(self, market: Market) -> "Wrapped":
        """Himself, if the market has the same observations and actions."""
        check_layout(type(self.bidder).__name__, self._market, market)
        return self

    def for_seat(self, market: Market, seat: int) -> "Wrapped":
        """As the agent of that seat, if a wrapper is told whose observations it has."""
        stages, agent = list(self._stages), f"buyer_{seat}"
        for place, stage in enumerate(self._stages):
            if isinstance(stage, Lambda) and stage.agent:
                if agent not in stage.wrapper.possible_agents:
                    raise InputError(
                        f"This rival's wrapper {stage.name} knows no {agent}. Train him in a "
                        "parallel_env where that seat is an agent."
                    )
                stages[place] = replace(stage, agent=(agent,))
        same = all(map(operator.is_, stages, self._stages))
        return self if same else Wrapped(self.bidder, stages, self._market)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The raw action. The state holds the bidder's own and the stages' memories."""
        fresh = state is None or (episode_start is not None and np.all(episode_start))
        own, memories = (None, [None] * len(self._stages)) if fresh else state
        batch, kept = self._reader.batch(observation).copy(), []
        for stage, memory in zip(self._stages, memories, strict=True):
            batch, memory = stage.observe(batch, memory)
            kept.append(memory)
        actions, own = self.bidder.predict(
            batch, state=own, episode_start=episode_start, deterministic=deterministic
        )
        for stage in reversed(self._stages):
            actions = stage.act(actions)
        return actions if np.ndim(observation) == 2 else actions[0], (own, kept)


class Function:
    """A function from one observation to one action, as a bidder. It is called for each run."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function, self.name = function, getattr(function, "__name__", type(function).__name__)

    def predict(self, observation: Any, state: Any = None, *_: Any, **__: Any) -> tuple[Any, Any]:
        """The function's answers, batched if `observation` is."""
        try:
            rows = np.atleast_2d(observation)
            actions = np.array([[np.asarray(self.function(row), float).item()] for row in rows])
        except Exception as error:
            raise InputError(
                f"The function {self.name} failed with {type(error).__name__}: {error}. It is "
                "called with one observation, and must return one number. For a batch of runs, "
                "or a memory, pass an object with a predict method."
            ) from error
        return actions if np.ndim(observation) == 2 else actions[0], state


def unwrapped(bidder: Any) -> Any:
    """The bidder behind any stages."""
    return bidder.bidder if isinstance(bidder, Wrapped) else bidder


def name_of(bidder: Any) -> str:
    """What a message calls him."""
    bidder = unwrapped(bidder)
    return bidder.name if isinstance(bidder, Function) else type(bidder).__name__
