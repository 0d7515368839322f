"""Which of an environment's wrappers count when a bidder is scored."""

import warnings
from typing import Any

from corp_env.market.bidder import Bidder
from corp_env.market.definition import market_of
from corp_env.simulation.bidder_loading import adapt_bidder, check_statistics, trained_chain
from corp_env.simulation.object_graph import is_sb3_instance, sb3_objects
from corp_env.simulation.wrapper_replay import Chain, Normalise, Wrapped, name_of


def apply_env_wrappers(bidder: Any, env: Any, wrappers: bool = False) -> Bidder:
    """`bidder`, seated in the market of `env` and ready for its raw observations.

    A Stable-Baselines3 model plays through the wrappers of its training, with their statistics
    frozen; one loaded from a file, through those of `env`. Anyone else gets raw observations, with
    a warning if `env` would change them or the actions, unless `wrappers` asks to apply those.
    """
    market = market_of(env)
    spec = getattr(env, "spec", None)
    limit = getattr(env, "max_episode_steps", None) or getattr(spec, "max_episode_steps", None)
    if limit and 0 < limit < market.horizon:
        warnings.warn(
            f"Whole runs of {market.horizon:,} periods are scored, although env stops at "
            f"{limit:,}. For shorter ones, set horizon.",
            stacklevel=3,
        )
    if isinstance(bidder, Wrapped):
        return bidder.for_market(market)
    model, chain = is_sb3_instance(bidder, "BaseAlgorithm"), Chain.of(env)
    if model and (stages := trained_chain(bidder, market, env).stages):
        return Wrapped(bidder, stages, market)
    applied = wrappers and chain.changing
    if applied and is_sb3_instance(bidder, "BasePolicy"):
        check_statistics(bidder, chain)
    elif not model or hasattr(bidder, "for_market"):
        bidder = adapt_bidder(bidder, market)
    if applied and not model and any(isinstance(stage, Normalise) for stage in chain.stages):
        for held in sb3_objects(bidder).values():
            if is_sb3_instance(held, "BaseAlgorithm"):
                check_statistics(held, chain, held=True)
    if applied:
        return Wrapped(bidder, chain.stages, market)
    if chain.changing:
        warnings.warn(
            f"{name_of(bidder)} is scored on raw observations and actions, without "
            f"{', '.join(chain.changing)}. Pass wrappers=True to apply them, or env.unwrapped.",
            stacklevel=3,
        )
    return bidder
