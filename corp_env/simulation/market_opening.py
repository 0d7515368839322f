"""From a user's keywords to a market that is ready to play, with its rivals seated."""

import os
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.market.keywords import make_market, rival_seats
from corp_env.plugins import is_reference
from corp_env.sellers.catalogue import with_market_defaults
from corp_env.sellers.floors import Outlook, best_floor
from corp_env.simulation.bidder_loading import (
    adapt_bidder,
    adapt_to_seat,
    call_with_env,
    load_bidder,
)
from corp_env.simulation.past_auctions import past_auctions
from corp_env.simulation.static_fit import fit_static


def open_market(**keywords: Any) -> Market:
    """Make the market for an environment's keywords, ready to play.

    It is the middle one of three functions, each of which calls the one before:

    - `make_market` only checks the keywords. Its rivals must be ready objects, and the seller's
      defaults that depend on the market, such as the floor of `flat`, are not filled in.
    - `open_market` fills in those defaults, and loads and seats the rivals. A rival may be a class,
      or anything that `load_bidder` or `adapt_bidder` takes. The environments use it.
    - `build_market`, in `training`, also gives a user's seller and rivals a short trial, and
      refuses those that would falsify a result. The commands use it.
    """
    without_rivals = {key: value for key, value in keywords.items() if key != "rivals"}
    market = _fill_in_seller_defaults(make_market(**without_rivals))
    rivals = _seat_rivals(keywords.get("rivals"), market)
    return replace(market, rivals=rivals, keywords=keywords | market.keywords)


def best_flat_floor(market: Market) -> float:
    """The one reserve that earns most from truthful buyers, in `past_auctions`."""
    past = past_auctions(market)
    bids = past.bids
    if market.floors is not None:
        bids = _with_floors_as_bids(bids, past.floors)
    return best_floor(bids)


def _with_floors_as_bids(bids: Floats, floors: Floats) -> Floats:
    """Bids that earn, at any reserve, what these (auctions, buyers) bids earn above the floors.

    A floor that some bid meets acts as one more bid. An auction in which none does earns nothing.
    """
    can_sell = bids.max(axis=1) >= floors
    return np.where(can_sell[:, None], np.column_stack([bids, floors]), 0.0)


def _fill_in_seller_defaults(market: Market) -> Market:
    """The market with those parameters of its seller set whose defaults depend on the market."""
    outlook = Outlook(
        horizon=market.horizon,
        gamma=market.gamma,
        dim=market.known.dim,
        floor=partial(best_flat_floor, market),
        static_weights=partial(fit_static, market),
    )
    return replace(market, seller=with_market_defaults(market.seller, outlook))


def _seat_rivals(given: object, market: Market) -> dict[int, Bidder]:
    """The bidders by seat, for the keyword `rivals`."""
    loaded: dict[Hashable, Bidder] = {}
    rivals = {}
    for seat, rival in rival_seats(given, market.known.n_buyers).items():
        key = _sharing_key(rival, seat)
        if key not in loaded:
            loaded[key] = _load_rival(rival, market)
        rivals[seat] = adapt_to_seat(loaded[key], market, seat)
    return rivals


def _sharing_key(rival: object, seat: int) -> Hashable:
    """A key that is equal for the seats which can share one loaded bidder.

    A user's class or reference is loaded once for each seat, so that no two share their state.
    """
    if isinstance(rival, type) or is_reference(rival):
        return ("seat", seat)
    if isinstance(rival, str | os.PathLike):
        return ("name", os.fspath(rival))
    return ("object", id(rival))


def _load_rival(rival: Any, market: Market) -> Bidder:
    if isinstance(rival, str | os.PathLike):
        return load_bidder(rival, market)
    if isinstance(rival, type):
        rival = call_with_env(rival, market, {})
    return adapt_bidder(rival, market)
