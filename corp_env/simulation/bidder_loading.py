"""From a name, a file, a class or an object that a user hands over, to a bidder for a market."""

import contextlib
import importlib
import os
import zipfile
from collections.abc import Callable
from functools import partial, update_wrapper
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from corp_env import names
from corp_env.errors import InputError, unknown
from corp_env.files import PathLike
from corp_env.market.bidder import Bidder, MarketAwareBidder, SeatAwareBidder
from corp_env.market.config import POLICY_SUFFIX
from corp_env.market.definition import Market
from corp_env.plugins import is_reference, load_object
from corp_env.simulation import spaces
from corp_env.simulation.bidder_proxy import FunctionBidder
from corp_env.simulation.object_graph import PROJECT_ROOT, is_sb3_instance
from corp_env.simulation.sb3_checks import (
    HOW_TO_LOAD,
    check_normalisation,
    check_spaces,
    training_wrappers,
)
from corp_env.simulation.wrapper_chain import WrapperChain
from corp_env.simulation.wrapper_replay import WrappedBidder


def load_bidder(name: PathLike, market: Market | None, **parameters: Any) -> Bidder:
    """The bidder that `name` stands for, ready to play in `market`.

    `name` is a baseline's name, the path of a policy file, or `module:Name` or `file.py:Name`.
    Name is an object with `predict`, a function of one observation, or a class or function that is
    called with a single environment of the market. Those that are called get `parameters`, which
    may also be part of the name. Only a policy file may do without a market.
    """
    text = os.fspath(name) if isinstance(name, os.PathLike) else name
    text, parameters = names.parse_with_parameters(text, parameters)
    if is_reference(text):
        return _load_users_bidder(text, market, parameters)
    if isinstance(text, str):
        _refuse_zip_file(text)
        if text.endswith(POLICY_SUFFIX) or "." in text or "/" in text:
            return _load_policy_file(text, market, parameters)
    baselines = _import_higher_layer("baselines")
    if text not in baselines.NAMES:
        raise InputError(
            f"{unknown('bidder', text, baselines.NAMES)} Or give a policy file, module:Name or "
            "file.py:Name."
        )
    return baselines.make(text, market, **parameters)


def _import_higher_layer(module_name: str) -> ModuleType:
    """Import a module of this project that itself imports this one, at the time of need.

    A user's package of the same name that comes first on the path is refused.
    """
    spec = find_spec(module_name)
    location = None
    if spec is not None:
        if spec.origin and Path(spec.origin).resolve().parent.parent == PROJECT_ROOT:
            return importlib.import_module(module_name)
        folders = spec.submodule_search_locations or ()
        location = spec.origin or next(iter(folders), None)
    raise InputError(
        f"A bidder given by name needs corp-env's own package {module_name!r}, but {location} is "
        "in its way. Rename that, or pass the bidder as an object."
    )


def _refuse_zip_file(path: str) -> None:
    if path.endswith(".zip") or zipfile.is_zipfile(path):
        raise InputError(
            f"{path} is a zip file, as Stable-Baselines3 saves, which could run code if loaded. "
            "If you trust it, return the loaded model from a function of the environment and give "
            "that as module:Name or file.py:Name, or pass the model to training.audit or "
            f"corp_env.evaluate in Python. If it was trained under VecNormalize: {HOW_TO_LOAD}"
        )


def _load_policy_file(path: str, market: Market | None, parameters: dict[str, Any]) -> Bidder:
    if path.endswith(".py"):
        raise InputError(f"Name the bidder's class too, as {path}:Name.")
    if parameters:
        raise InputError("A policy file takes no parameters.")
    return _import_higher_layer("training").load_policy(path, market)


def _load_users_bidder(reference: str, market: Market | None, parameters: dict[str, Any]) -> Bidder:
    """The bidder for `module:Name` or `file.py:Name`."""
    if market is None:
        raise InputError(f"The bidder {reference} needs a market, which only a policy file holds.")
    found = load_object("bidder", reference)
    if isinstance(found, type):
        found = call_with_env(found, market, parameters)
    elif _is_plain_function(found):
        found = _bidder_from_function(found, market, parameters)
    elif parameters:
        raise InputError(f"{reference} is a ready object and takes no parameters.")
    return adapt_bidder(found, market)


def _is_plain_function(thing: object) -> bool:
    """Whether this can be called and, unlike a torch policy, has no `predict`."""
    return callable(thing) and not hasattr(thing, "predict")


def call_with_env(maker: Callable[..., Any], market: Market, parameters: dict[str, Any]) -> Any:
    """Call a user's class or function as `maker(env, **parameters)`, with a new env of `market`."""
    env = _import_higher_layer("corp_env.env").AuctionEnv.hosting(market)
    try:
        return names.build(getattr(maker, "__name__", "the bidder"), maker, parameters, env)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The bidder {getattr(maker, '__name__', maker)} is called with the environment, as "
            f"Name(env), and that raised {type(error).__name__}: {error}."
        ) from error


def _bidder_from_function(
    function: Callable[..., Any], market: Market, parameters: dict[str, Any]
) -> object:
    """The bidder that a user's function stands for.

    The function either builds a bidder from an environment, or is itself a rule from an observation
    to an action. Only a call can tell, so the first is tried first.
    """
    try:
        built = call_with_env(function, market, parameters)
        if not callable(built):
            check_bidder(built)
        return built
    except InputError as error:
        rule = FunctionBidder(update_wrapper(partial(function, **parameters), function))
        if _answers_with_a_number(rule, market):
            return rule
        raise InputError(f"{error} Nor does it return a number for one observation.") from error


def _answers_with_a_number(rule: FunctionBidder, market: Market) -> bool:
    """Whether the function returns a number for an observation of ones."""
    observation = np.ones(len(spaces.observation_bounds(market)), np.float32)
    try:
        action, _ = rule.predict(observation)
    except InputError:
        return False
    return not np.isnan(action).any()  # an answer of None has become NaN


def check_bidder(bidder: object) -> None:
    """Refuse something that has no `predict` method."""
    if not callable(getattr(bidder, "predict", None)):
        raise InputError(
            f"A bidder needs a predict method, and {bidder!r} has none. Or pass a function from "
            "one observation to an action, or a baseline from baselines.make(name, env)."
        )


def adapt_bidder(bidder: Any, market: Market) -> Bidder:
    """Make a user's object take this market's raw observations and answer in its action mode.

    A plain function gets a `predict`. A bidder with a `for_market` method is converted by it. A
    Stable-Baselines3 model is put behind the wrappers of its training. What cannot fit is refused.
    """
    if isinstance(bidder, type):
        raise InputError(f"{bidder.__name__} is a class. Pass an object: {bidder.__name__}(env).")
    if _is_plain_function(bidder):
        return FunctionBidder(bidder)
    check_bidder(bidder)
    # The method must be the class's own. A user's object that forwards unknown attributes to a
    # baseline inside it would else be replaced with that baseline.
    if hasattr(type(bidder), "for_market") and isinstance(bidder, MarketAwareBidder):
        return bidder.for_market(market)
    if is_sb3_instance(bidder, "BasePolicy"):
        check_spaces(bidder, None, market)
        check_normalisation(bidder, WrapperChain())
    if is_sb3_instance(bidder, "BaseAlgorithm"):
        stages = training_wrappers(bidder, market).stages
        if stages:
            return WrappedBidder(bidder, stages, market)
    return bidder


def adapt_to_seat(bidder: Bidder, market: Market, seat: int) -> Bidder:
    """Tell a bidder its seat, if its class has a `for_seat` method. Any other is left as it is."""
    if hasattr(type(bidder), "for_seat") and isinstance(bidder, SeatAwareBidder):
        return bidder.for_seat(market, seat)
    return bidder


def bidder_label(name: str) -> str:
    """A bidder's name in its standard form: parameters in order, less those at their defaults."""
    head, parameters = names.parse(name)
    if not parameters:
        return head
    maker = _import_higher_layer("baselines").catalogue.BIDDERS.get(head)
    if is_reference(head):
        with contextlib.suppress(InputError):  # a sweep's worker may hold the file in another place
            maker = load_object("bidder", head)
    defaults = names.defaults(maker, 1) if callable(maker) else {}
    return names.label(head, parameters, defaults)
