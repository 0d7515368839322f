"""From what a user hands over to a bidder who reads this market rightly, in any seat."""

import contextlib
import importlib
import os
import zipfile
from dataclasses import replace
from functools import partial, update_wrapper
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from corp_env import names
from corp_env.errors import InputError, unknown
from corp_env.market.bidder import Bidder
from corp_env.market.config import POLICY_SUFFIX
from corp_env.market.definition import Market
from corp_env.market.keywords import make_market, rival_seats
from corp_env.plugins import is_reference, load_object
from corp_env.sellers.catalogue import with_market_defaults
from corp_env.sellers.floors import Outlook, best_floor
from corp_env.simulation import spaces
from corp_env.simulation.draws import typical_draws
from corp_env.simulation.object_graph import is_sb3_instance
from corp_env.simulation.wrapper_replay import (
    Chain,
    Function,
    Normalise,
    Wrapped,
    check_layout,
    space_of,
    warn,
)

_FEW_SAMPLES = 100  # statistics of fewer observations than this were never trained
_LOADING = (
    "Load a saved model with env=VecNormalize.load(file, envs), as saved in training, and "
    "force_reset=False, and hand over the model itself."
)


class UnscaledError(InputError):
    """A model would surely be shown other observations than it learned on."""


def _above(name: str) -> Any:
    """A module of this project that builds on this one, and so is reached by name when needed."""
    spec, root = find_spec(name), Path(__file__).resolve().parents[2]
    if spec is None or Path(spec.origin or "").resolve().parents[1:2] != (root,):
        place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        raise InputError(
            f"A bidder given by name needs corp-env's own package {name!r}, but {place} is in its "
            "way. Rename that, or pass the bidder as an object."
        )
    return importlib.import_module(name)


def _built(kind: Any, market: Market, parameters: dict[str, Any]) -> Any:
    """A user's class, or function, called with an environment of this market."""
    env = _above("corp_env.env").AuctionEnv.hosting(market)
    try:
        return names.build(getattr(kind, "__name__", "the bidder"), kind, parameters, env)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The bidder {getattr(kind, '__name__', kind)} is called with the environment, as "
            f"Name(env), and that raised {type(error).__name__}: {error}."
        ) from error


def _called(function: Any, market: Market, parameters: dict[str, Any]) -> Any:
    """What a function builds from the environment; or itself, if it answers an observation."""
    try:
        built = _built(function, market, parameters)
        if not callable(built):
            check_bidder(built)
        return built
    except InputError as error:
        plain = Function(update_wrapper(partial(function, **parameters), function))
        with contextlib.suppress(InputError):
            ones = np.ones(len(spaces.observation_bounds(market)), np.float32)
            if not np.isnan(plain.predict(ones)[0]).any():  # which None would be
                return plain
        raise InputError(f"{error} Nor does it return a number for one observation.") from error


def load_bidder(name: Any, market: Market | None, **parameters: Any) -> Bidder:
    """The bidder that `name` stands for, seated in `market`.

    `name` is a baseline's name, the path of a policy file, or `module:Name` or `file.py:Name`.
    Name is an object with `predict`, a function of one observation, or a class or function that is
    called with a single environment of the market. Those that are called get `parameters`, which
    may also be part of the name. Only a policy file may do without a market.
    """
    name = os.fspath(name) if isinstance(name, os.PathLike) else name
    name, parameters = names.parse_with_parameters(name, parameters)
    if is_reference(name):
        if market is None:
            raise InputError(f"The bidder {name} needs a market, which only a policy file holds.")
        found = load_object("bidder", name)
        if isinstance(found, type):
            found = _built(found, market, parameters)
        elif callable(found) and not hasattr(found, "predict"):
            found = _called(found, market, parameters)
        elif parameters:
            raise InputError(f"{name} is a ready object and takes no parameters.")
        return adapt_bidder(found, market)
    if isinstance(name, str) and (name.endswith(".zip") or zipfile.is_zipfile(name)):
        raise InputError(
            f"{name} is a zip file, as Stable-Baselines3 saves, which could run code if loaded. "
            "If you trust it, return the loaded model from a function of the environment and give "
            "that as module:Name or file.py:Name, or pass the model to training.audit or "
            f"corp_env.evaluate in Python. If it was trained under VecNormalize: {_LOADING}"
        )
    if isinstance(name, str) and (name.endswith(POLICY_SUFFIX) or {".", "/"} & set(name)):
        if name.endswith(".py"):
            raise InputError(f"Name the bidder's class too, as {name}:Name.")
        if parameters:
            raise InputError("A policy file takes no parameters.")
        return _above("training").load_policy(name, market)
    baselines = _above("baselines")
    if name not in baselines.NAMES:
        raise InputError(
            f"{unknown('bidder', name, baselines.NAMES)} Or give a policy file, module:Name or "
            "file.py:Name."
        )
    return baselines.make(name, market, **parameters)


def _check_spaces(model: Any, env: Any, market: Market) -> None:
    """`env` is what shows the model its observations: None for the bare market."""
    bare = spaces.observation_space(market), spaces.action_space(market.action)
    for key, space in zip(("observation_space", "action_space"), bare, strict=True):
        space = space_of(env, key) or space
        own = getattr(model, key)
        if own != space:
            shapes = [f"{type(one).__name__}{one.shape or ''}" for one in (own, space)]
            other = f"{shapes[1]}{' with other bounds' * (shapes[0] == shapes[1])}"
            raise InputError(
                f"The {key} of this {type(model).__name__} is {shapes[0]}, and the market's is "
                f"{other}. Use the dim, information, action and wrappers of its training."
            )


def _loaded(model: Any) -> bool:
    """Whether a model has left the environment that it learned in. Its logger is never saved."""
    moved = model._last_obs is None or "_logger" not in vars(model)
    return model.get_env() is None or (moved and model.num_timesteps > 0)


def _scaled(model: Any, chain: Chain) -> bool | None:
    """Whether a model learned on observations outside its space, as under `VecNormalize`.

    None if it has no record of that. `load` erases the best one, its last observation, when it is
    given an environment.
    """
    last, space = getattr(model, "_last_obs", None), model.observation_space
    if isinstance(last, np.ndarray) and np.isfinite(space.low).all():
        high = np.inf if chain.changing else space.high  # SuperSuit's indicator passes its own
        return bool(((last < space.low - 1e-3) | (last > high + 1e-3)).any())
    return False if _never_normalised(model) else None


def _never_normalised(model: Any) -> bool:
    """An on-policy model has an original observation only after training under `VecNormalize`."""
    trained = is_sb3_instance(model, "OnPolicyAlgorithm") and model.num_timesteps > 0
    return trained and model._last_original_obs is None


def check_statistics(model: Any, chain: Chain, held: bool = False) -> None:
    """Refuse a model or a policy that `chain` surely scales otherwise than in its training, and
    say what is assumed where that cannot be known. One that is `held` is inside a user's bidder,
    and so apart from its own environment."""
    name, steps = type(model).__name__, getattr(model, "num_timesteps", 0)
    away, scaled = held or not steps or _loaded(model), _scaled(model, chain)
    scalers = [stage for stage in chain.stages if isinstance(stage, Normalise)]
    copies = np.size(getattr(model, "_last_episode_starts", 1))
    counts = [one.statistics.count * (1 if one.pooled else copies) for one in scalers]
    fresh = min(counts, default=np.inf) < min(_FEW_SAMPLES, steps)
    other = chain.changing and (not away or _never_normalised(model))  # may leave the space too
    if (scaled and not (scalers or other)) or (fresh and (scaled or away)):
        how = "its holder shows it raw ones" if held else "their statistics are not at hand"
        raise UnscaledError(
            f"This {name} was trained on normalised observations, and {how}. {_LOADING}"
        )
    if away and scaled is False and any(one.pooled for one in scalers):
        raise UnscaledError(
            f"This {name} was trained on raw observations, but env normalises them. Pass the "
            "environment without that wrapper."
        )
    if min(counts, default=np.inf) < (steps / 2 or _FEW_SAMPLES):
        warn(
            f"This {name} is scored with statistics of only {min(counts):,.0f} observations, which "
            f"are taken to be those of its training. {_LOADING}"
        )
    elif away and scaled is None and not scalers and (steps or not chain.changing):
        warn(
            f"This {name} has no record of whether it was trained on normalised observations, and "
            f"is taken to need raw ones. If it was, these numbers are wrong. {_LOADING}"
        )


def trained_chain(model: Any, market: Market, env: Any = None) -> Chain:
    """The wrappers that a Stable-Baselines3 model was trained with, once it is seen to fit.

    A model that was loaded from a file, with no wrappers of its own, takes those of `env`.
    """
    home = model.get_env()
    chain = Chain.of(home)
    if chain.market is not None:
        check_layout(f"This {type(model).__name__}", chain.market, market)
    elif home is not None:
        _check_spaces(chain.core, None, market)
        warn(
            f"The {type(chain.core).__name__} that this model was trained in is closed or cannot "
            "be looked into. It is taken to hold this market's action mode and no wrappers."
        )
    if _loaded(model) and not chain.stages:
        home, chain = env, Chain.of(env)
    _check_spaces(model, home if chain.stages else None, market)
    check_statistics(model, chain)
    return chain


def check_bidder(bidder: Any) -> None:
    """Refuse something that cannot bid."""
    if not callable(getattr(bidder, "predict", None)):
        raise InputError(
            f"A bidder needs a predict method, and {bidder!r} has none. Or pass a function from "
            "one observation to an action, or a baseline from baselines.make(name, env)."
        )


def adapt_bidder(bidder: Any, market: Market) -> Bidder:
    """`bidder` as one who takes this market's raw observations and answers in its action mode.

    One with a `for_market` method is converted by it. A Stable-Baselines3 model goes behind the
    wrappers of its training. One who cannot fit is refused.
    """
    if isinstance(bidder, type):
        raise InputError(f"{bidder.__name__} is a class. Pass an object: {bidder.__name__}(env).")
    if callable(bidder) and not hasattr(bidder, "predict"):
        return Function(bidder)
    check_bidder(bidder)
    if callable(getattr(type(bidder), "for_market", None)):
        return bidder.for_market(market)
    if is_sb3_instance(bidder, "BasePolicy"):
        _check_spaces(bidder, None, market)
        check_statistics(bidder, Chain())
    if is_sb3_instance(bidder, "BaseAlgorithm") and (
        stages := trained_chain(bidder, market).stages
    ):
        return Wrapped(bidder, stages, market)
    return bidder


def best_flat_floor(market: Market) -> float:
    """The one reserve that earns most from truthful buyers in this market."""
    return best_floor(typical_draws(market).values.reshape(-1, market.known.n_buyers).clip(0))


def open_market(**keywords: Any) -> Market:
    """`make_market`, where a rival may also be anything that `load_bidder` takes, or a class.

    Every rival is seated. A class is called once for each seat, so that no two share their state.
    """
    market = make_market(**{key: value for key, value in keywords.items() if key != "rivals"})
    outlook = Outlook(
        market.horizon, market.gamma, market.known.dim, partial(best_flat_floor, market)
    )
    market = replace(market, seller=with_market_defaults(market.seller, outlook))
    rivals: dict[int, Bidder] = {}
    shared: dict[Any, Bidder] = {}
    for seat, rival in rival_seats(keywords.get("rivals"), market.known.n_buyers).items():
        named = isinstance(rival, str | os.PathLike)
        own = isinstance(rival, type) or is_reference(rival)
        key = (seat,) if own else rival if named else id(rival)
        if key not in shared:
            rival = _built(rival, market, {}) if isinstance(rival, type) else rival
            shared[key] = load_bidder(rival, market) if named else adapt_bidder(rival, market)
        rivals[seat] = one = shared[key]
        if callable(getattr(type(one), "for_seat", None)):  # he knows something of his own seat
            rivals[seat] = one.for_seat(market, seat)  # type: ignore[attr-defined]
    return replace(market, rivals=rivals, keywords=keywords | market.keywords)


def bidder_label(name: str) -> str:
    """The text of a bidder with his parameters in order, and less those at their defaults."""
    head, parameters = names.parse(name)
    if not parameters:
        return head
    kind = _above("baselines").catalogue.BIDDERS.get(head)
    if is_reference(head):
        with contextlib.suppress(InputError):  # a sweep's worker may hold the file in another place
            kind = load_object("bidder", head)
    return names.label(head, parameters, names.defaults(kind, 1) if callable(kind) else {})
