"""A short play of users' bidders, so that a fault of theirs shows before any work is done.

One object plays every batch of runs, for the bidder and for his truthful twin alike. What it
carries from one batch to the next, or from one seat to another, would silently falsify the
comparison.
"""

import contextlib
import copy
import random
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from inspect import ismodule, isroutine
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from gymnasium import Space

from corp_env.arrays import Floats
from corp_env.errors import InputError, describe_error_location
from corp_env.market.bidder import Bidder, is_built_in
from corp_env.market.definition import Market
from corp_env.simulation.bidder_loading import UnscaledError, check_statistics
from corp_env.simulation.draws import Draws, Seed, draw, generators
from corp_env.simulation.object_graph import is_sb3_instance, reachable_objects, sb3_objects
from corp_env.simulation.simulator import Simulator
from corp_env.simulation.spaces import MULTIPLIERS, observation_space
from corp_env.simulation.wrapper_replay import Chain, Function, name_of, unwrapped, warn

_RUNS, _PERIODS, _SIZE = 3, 511, 2**22
_SB3 = ("BaseAlgorithm", "BasePolicy")
Cast = dict[int, Bidder]
"""The bidders by seat."""
_FORGETFUL: WeakValueDictionary[int, Any] = WeakValueDictionary()
"""By id, those whom `evaluate` has caught. Once a memory is spent, no later trial can show it."""
_AGAIN = (
    "bids differently when he plays the same run again, so he probably remembers earlier runs. "
    "Clear his memory where episode_start is true, or return it as the state. If he draws random "
    "numbers, keep a seeded generator on self."
)


class _OtherBidsError(InputError):
    """The bidder in `seat` bid otherwise in a replay."""

    seat = 0


@contextlib.contextmanager
def seeded_global_generators(seed: Seed, bidder: Any) -> Iterator[None]:
    """Seed the generators that policies draw from, and put them back afterwards."""
    number = int(generators(seed, range(1))[0].spawn(1)[0].integers(2**32))
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        random.seed(number)
        np.random.seed(number)
        if torch := sys.modules.get("torch"):
            stack.enter_context(torch.random.fork_rng(devices=[]))
            torch.manual_seed(number)
        if isinstance(
            space := getattr(bidder, "action_space", None), Space
        ):  # DQN explores with it
            stack.callback(setattr, space, "_np_random", space._np_random)
            space.seed(number)
        yield


def _is_plain(bidder: Any) -> bool:
    """Whether all his code is ours or Stable-Baselines3's, so that there is nothing to try."""
    home = type(unwrapped(bidder)).__module__
    return is_built_in(bidder) or home.startswith(("stable_baselines3.", "sb3_contrib."))


class _Watched:
    """A bidder whose answers are kept, and whose exception becomes one line that names him."""

    def __init__(self, bidder: Bidder) -> None:
        self.bidder, self.name, self.actions = bidder, name_of(bidder), list[Any]()
        self.shown: Any = None

    def predict(self, observation: Any, **keywords: Any) -> Any:
        self.shown = observation.copy()
        try:
            answer = self.bidder.predict(observation, **keywords)
        except InputError:
            raise
        except Exception as error:
            location = describe_error_location(error, type(self.bidder))
            raise InputError(
                f"The bidder {self.name} failed{location}. He is "
                "called as predict(observation, state, episode_start, deterministic), on a batch "
                "of runs."
            ) from error
        with contextlib.suppress(Exception):  # the simulator names a malformed answer
            self.actions.append(np.array(answer[0], float).ravel())
        return answer

    def check_actions(self, mode: str) -> None:
        """Warn if many of his actions were far outside the space, and so were clipped."""
        low, high = (0, len(MULTIPLIERS) - 1) if mode == "discrete" else (-1, 1)
        actions = np.concatenate(self.actions)
        far = actions[(actions <= low - 0.5) | (actions >= high + 0.5)]
        if len(far) > len(actions) / 4:
            hint = "An action is not a bid in money or a factor: see the action modes."
            if mode != "discrete" and np.isin(actions, range(len(MULTIPLIERS))).all():
                hint = "He seems to be made for action='discrete'."
            elif mode == "discrete" and np.abs(actions).max() <= 1:
                hint = "He seems to be made for action='multiplier' or 'bid'."
            warn(
                f"{len(far) / len(actions):.0%} of the actions of {self.name}, such as {far[0]:g}, "
                f"are far outside the range {low} to {high} of action={mode!r}, and are clipped. "
                f"{hint}"
            )


@contextlib.contextmanager
def _checking_models(players: list[_Watched], market: Market) -> Iterator[None]:
    """Check each Stable-Baselines3 model inside a user's bidder that is seen to get raw input."""
    raw: dict[int, Any] = {}

    def note(model: Any, holder: _Watched, _: Any, inputs: Any) -> None:
        if holder.shown is not None and holder.shown.shape[1:] == inputs[0].shape[1:]:
            row = inputs[0][0].detach().cpu().numpy()
            if np.isclose(holder.shown, row, 1e-4, 1e-6).all(axis=1).any():
                raw[id(model)] = model

    with contextlib.ExitStack() as hooks:
        for holder in players:
            if _is_plain(holder.bidder) or is_sb3_instance(unwrapped(holder.bidder), *_SB3):
                continue
            claimed: set[Any] = set()
            held = [
                one for one in sb3_objects(holder.bidder).values() if is_sb3_instance(one, *_SB3)
            ]
            for model in sorted(held, key=lambda one: is_sb3_instance(one, "BasePolicy")):
                for part in getattr(model, "policy", model).modules():
                    if is_sb3_instance(part, "BaseFeaturesExtractor") and part not in claimed:
                        claimed.add(part)
                        hook = part.register_forward_pre_hook(partial(note, model, holder))
                        hooks.callback(hook.remove)
        yield
    for model in raw.values():
        check_statistics(model, Chain(), held=True)
        home = Chain.of(getattr(model, "env", None))
        other = (home.market or market).action != market.action
        if home.changing or other or model.observation_space != observation_space(market):
            warn(
                f"This {type(model).__name__} was trained through wrappers or in another action "
                "mode, and its holder shows it raw observations. Unless he makes up for that, "
                "these numbers are wrong. Hand over the model itself."
            )


def _generators(*things: Any) -> dict[int, Any]:
    """By id, the random generators that they hold: Python's, NumPy's and torch's."""
    kinds = [random.Random, np.random.Generator, np.random.RandomState]
    kinds.append(getattr(sys.modules.get("torch"), "Generator", random.Random))
    return {id(one): one for one in reachable_objects(*things) if type(one) in kinds}


def _rewinder(generator: Any) -> Callable[[], Any]:
    """The call that puts a generator back where it is now."""
    if isinstance(generator, np.random.Generator):
        return partial(setattr, generator.bit_generator, "state", generator.bit_generator.state)
    if isinstance(generator, random.Random):
        return partial(generator.setstate, generator.getstate())
    return partial(generator.set_state, generator.get_state())


def _copy(bidder: Bidder, shared: dict[int, Any]) -> Bidder:
    """A copy that shares his models, his functions and `shared`; or himself, if there is none."""
    parts = getattr(bidder, "__dict__", {}).values()
    kept = {id(part): part for part in parts if ismodule(part) or isroutine(part)}
    try:
        return copy.deepcopy(bidder, kept | sb3_objects(bidder) | shared)
    except Exception:
        return bidder


def _bids(players: dict[int, Any], market: Market, draws: Draws, seed: int = 0) -> Floats:
    stage = replace(market, rivals={seat: players[seat] for seat in market.rivals})
    with seeded_global_generators(seed, None):
        played = Simulator(stage, draws)
        return played.play(players.get(0), min(market.horizon, _PERIODS)).bids


def _watched(cast: Cast) -> dict[int, _Watched]:
    return {seat: _Watched(one) for seat, one in cast.items()}


def _try(cast: Cast, market: Market) -> None:
    def replay(players: Cast, fault: str, part: Draws | None = None) -> None:
        for rewind in rewinders:
            rewind()
        again = _bids(_watched(players), market, part or draws)
        if len(
            changed := np.argwhere(~np.isclose(first[: len(again)], again, 1e-5, 0).all(axis=0))
        ):
            seat = changed[0, 1]
            error = _OtherBidsError(f"The bidder {name_of(cast[seat])} {fault}")
            error.seat = seat
            raise error

    held, watched = _generators(*cast.values()), _watched(cast)
    rewinders = list(map(_rewinder, held.values()))
    runs = range(min(_RUNS, max(1, _SIZE // market.size)))
    with seeded_global_generators(0, None):
        draws, others = (draw(market, generators(seed, runs)) for seed in (0, 1))
    with _checking_models(list(watched.values()), market):
        first = _bids(watched, market, draws)
    for one in watched.values():
        one.check_actions(market.action)
    _bids(_watched(cast), market, others)
    if _generators(*cast.values()).keys() - held.keys():
        return  # one was made during the play, so the run cannot be repeated
    replay(cast, _AGAIN)
    seats = Counter(map(id, cast.values()))
    several = {
        seat: one for seat, one in cast.items() if seats[id(one)] > 1 and not is_built_in(one)
    }
    if several:  # the copies draw from the same generators, and so get the same numbers
        replay(
            cast | {seat: _copy(one, held) for seat, one in several.items()},
            "has one memory for several seats. Give each seat an object of its own, or return his "
            "memory as the state.",
        )
    functions = any(isinstance(unwrapped(one), Function) for one in cast.values())
    if functions and np.array_equal(first, _bids(_watched(cast), market, draws, 1)):  # no chance
        replay(
            cast,
            "seems to keep a memory, which a plain function cannot do, since it is called for many "
            "runs in turn. Write a class with a predict method.",
            draw(market, generators(0, range(1))),
        )


def check_bidders(bidder: Bidder | None, market: Market) -> None:
    """Refuse a bidder, or one of the market's rivals, who fails, remembers earlier runs, has one
    memory for several seats, or shows a model raw observations that it was not trained on."""
    cast = market.rivals | ({} if bidder is None else {0: bidder})
    if not all(map(is_built_in, cast.values())):
        _try(cast, market)


def warn_of_bidders(bidder: Bidder, market: Market) -> None:
    """`check_bidders`, with a warning unless the score would surely be wrong.

    Copies play, and every generator is put back, so that the trial changes no later number.
    """
    cast = market.rivals | {0: bidder}
    if all(map(_is_plain, cast.values())):
        return
    originals = {id(one): one for one in cast.values()}
    copies = {key: one if _is_plain(one) else _copy(one, {}) for key, one in originals.items()}
    players = {seat: unwrapped(one) for seat, one in cast.items()}
    faults = [
        f"The bidder {name_of(one)} {_AGAIN}" for one in players.values() if id(one) in _FORGETFUL
    ]
    with contextlib.ExitStack() as stack:
        for generator in _generators(*cast.values(), market).values():
            stack.callback(_rewinder(generator))
        try:
            _try({seat: copies[id(one)] for seat, one in cast.items()}, market)
        except UnscaledError:
            raise
        except Exception as error:
            faults.append(str(error))
            if isinstance(error, _OtherBidsError) and _AGAIN in str(error):
                with contextlib.suppress(TypeError):  # he has slots, and no weak reference
                    _FORGETFUL[id(players[error.seat])] = players[error.seat]
    if faults:
        warn(f"These numbers may be wrong, since a short trial of the bidders failed. {faults[0]}")
