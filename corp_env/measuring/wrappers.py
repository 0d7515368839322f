"""Deciding which of an environment's wrappers count when a bidder is scored."""

import warnings
from typing import Any

from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market, market_of
from corp_env.simulation.bidder_loading import adapt_bidder
from corp_env.simulation.bidder_proxy import name_of
from corp_env.simulation.object_graph import is_sb3_instance, sb3_objects
from corp_env.simulation.sb3_checks import check_normalisation, training_wrappers
from corp_env.simulation.wrapper_chain import WrapperChain, read_wrappers
from corp_env.simulation.wrapper_replay import WrappedBidder

_USERS_STACK_LEVEL = 4
"""From a function here that warns: past `apply_env_wrappers` and its caller, such as `evaluate`."""


def apply_env_wrappers(bidder: Any, env: Any, wrappers: bool = False) -> Bidder:
    """Make a user's bidder ready for the raw observations of the market of `env`.

    A Stable-Baselines3 model plays through the wrappers of its training, with their statistics
    frozen. If it was loaded from a file, it plays through those of `env`.

    Any other bidder plays through the wrappers of `env` only if `wrappers` is true. Otherwise it
    gets raw observations, with a warning if `env` would change them or the actions.
    """
    market = market_of(env)
    _warn_of_time_limit(env, market)
    if isinstance(bidder, WrappedBidder):
        return bidder.for_market(market)

    chain = read_wrappers(env)
    if is_sb3_instance(bidder, "BaseAlgorithm"):
        own_stages = training_wrappers(bidder, market, env).stages
        if own_stages:
            return WrappedBidder(bidder, own_stages, market)
    if wrappers and chain.changing_wrappers:
        return _behind_wrappers(bidder, chain, market)

    adapted = _adapt_unless_model(bidder, market)
    _warn_of_ignored_wrappers(adapted, chain)
    return adapted


def _adapt_unless_model(bidder: Any, market: Market) -> Bidder:
    """`adapt_bidder`, except for a plain SB3 model, which it would check a second time."""
    if is_sb3_instance(bidder, "BaseAlgorithm") and not hasattr(bidder, "for_market"):
        return bidder
    return adapt_bidder(bidder, market)


def _behind_wrappers(bidder: Any, chain: WrapperChain, market: Market) -> Bidder:
    """Put a bidder behind `chain`, and check the normalisation of any SB3 model that it holds."""
    is_model = is_sb3_instance(bidder, "BaseAlgorithm")
    if is_sb3_instance(bidder, "BasePolicy"):
        check_normalisation(bidder, chain)
    else:
        bidder = _adapt_unless_model(bidder, market)
    if chain.normalisers and not is_model:
        for held in sb3_objects(bidder).values():
            if is_sb3_instance(held, "BaseAlgorithm"):
                check_normalisation(held, chain, inside_bidder=True)
    return WrappedBidder(bidder, chain.stages, market)


def _warn_of_time_limit(env: object, market: Market) -> None:
    """Warn if `env` cuts its runs short, which scoring does not."""
    spec = getattr(env, "spec", None)
    limit = getattr(env, "max_episode_steps", None) or getattr(spec, "max_episode_steps", None)
    if limit and 0 < limit < market.horizon:
        warnings.warn(
            f"Whole runs of {market.horizon:,} periods are scored, although env stops at "
            f"{limit:,}. For shorter ones, set horizon.",
            stacklevel=_USERS_STACK_LEVEL,
        )


def _warn_of_ignored_wrappers(bidder: Bidder, chain: WrapperChain) -> None:
    """Warn if a bidder that gets raw observations is scored without wrappers that change them."""
    if chain.changing_wrappers:
        warnings.warn(
            f"{name_of(bidder)} is scored on raw observations and actions, without "
            f"{', '.join(chain.changing_wrappers)}. Pass wrappers=True to apply them, or "
            "env.unwrapped.",
            stacklevel=_USERS_STACK_LEVEL,
        )
