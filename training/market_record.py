"""The record of a market in a results file or a policy file, in JSON's types."""

import hashlib
import math
from typing import Any

import numpy as np

from baselines.catalogue import baseline_label
from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.market.tables import TABLE_KEYWORDS
from corp_env.plain import to_plain
from corp_env.sellers.catalogue import built_in_label, seller_label, seller_name
from corp_env.sellers.interface import Seller
from corp_env.simulation.bidder_loading import bidder_label

_MOST_INLINE_ENTRIES = 1024
"""A larger array is recorded by its shape and digest, so that the file stays small."""


def _as_json_value(value: object) -> object:
    """A JSON scalar as it is, a built-in seller or bidder as its label, and any other object as a
    table that only names it. NaN, which marks an absent buyer, becomes None."""
    if isinstance(value, float) and math.isnan(value):
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Seller):
        return built_in_label(value) or {"object": seller_name(value)}
    name = getattr(value, "__name__", type(value).__name__)
    return baseline_label(value) or {"object": name}


def _labelled_rivals(rivals: object) -> object:
    """The keyword `rivals`, with each one that is given as text in its standard spelling."""
    if isinstance(rivals, list | tuple):
        return [_labelled_rivals(rival) for rival in rivals]
    if isinstance(rivals, str):
        return bidder_label(rivals)
    return rivals


def _digest_entry(array: Floats) -> dict[str, object]:
    """What stands for a large array: enough to tell it from another, but not to rebuild it."""
    numbers = np.where(np.isnan(array), np.nan, array)  # NaN has many bit patterns
    return {"shape": list(array.shape), "sha256": hashlib.sha256(numbers.tobytes()).hexdigest()}


def _table_of(market: Market, key: str) -> Floats | None:
    """The array that a keyword gave the market, or None if it gave none."""
    if key == "contexts":
        return market.contexts if isinstance(market.contexts, np.ndarray) else None
    if key in TABLE_KEYWORDS and market.keywords[key] is not None:
        return np.asarray(market.keywords[key], dtype=np.float64)
    return None


def _keyword_entry(market: Market, key: str) -> object:
    """The record of one keyword that the market was given."""
    table = _table_of(market, key)
    if table is not None and table.size > _MOST_INLINE_ENTRIES:
        return _digest_entry(table)
    value = market.keywords[key]
    if key == "seller" and isinstance(value, str):
        return seller_label(value, market.seller)
    if key == "rivals":
        value = _labelled_rivals(value)
    return to_plain(value, _as_json_value)


def record(market: Market) -> dict[str, Any]:
    """The keywords that the market was given, in JSON's types.

    A large array or a user's object becomes a table that only identifies it. The keyword `fit` is
    left out, since results store it under a key of their own.
    """
    return {key: _keyword_entry(market, key) for key in market.keywords if key != "fit"}


def describe(market: Market, **flags: object) -> Any:
    """A result's `config`: the `record` with the defaults filled in, and then a command's flags."""
    known = market.known
    defaults = {
        "seller": seller_name(market.seller),
        "horizon": market.horizon,
        "gamma": market.gamma,
        "n_buyers": known.n_buyers,
        "dim": known.dim,
        "noise": known.noise.shape.name,
        "noise_bound": known.noise.bound,
        "noise_range": None if known.ambiguity else known.noise_range,
        "noise_schedule": "fixed",
        "preference_bound": known.preference_bound,
        "valuation": known.valuation.name,
        "unit": known.valuation.unit,
        "clearing": known.clearing,
        "rivals": "truthful",
        "action": market.action,
        "reward": market.reward,
        "information": market.information,
    }
    settings = defaults | record(market)
    return {key: value for key, value in settings.items() if value is not None} | flags
