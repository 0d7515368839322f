"""The record of a market in a stored file."""

import hashlib
import os
from typing import Any

import numpy as np

from baselines.catalogue import baseline_label
from corp_env.market.definition import Market
from corp_env.sellers.catalogue import built_in_label, seller_label, seller_name
from corp_env.sellers.interface import Seller
from corp_env.simulation.bidder_loading import bidder_label

_INLINE = 1024  # contexts with more entries are recorded by their digest


def _entry(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_entry(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Seller):
        return built_in_label(value) or {"object": seller_name(value)}
    if label := baseline_label(value):
        return label
    return {"object": getattr(value, "__name__", type(value).__name__)}


def _rivals(given: Any) -> Any:
    if isinstance(given, list | tuple):
        return [_rivals(one) for one in given]
    return bidder_label(given) if isinstance(given, str) else given


def record(market: Market) -> dict[str, Any]:
    """The keywords that were given, as JSON. What cannot be typed becomes a table that names it."""
    contexts, entries = market.contexts, dict[str, Any]()
    for key, value in market.keywords.items():
        if key == "fit":  # results store it under a key of its own
            continue
        if key == "contexts" and isinstance(contexts, np.ndarray) and contexts.size > _INLINE:
            digest = hashlib.sha256(contexts.data).hexdigest()
            entries[key] = {"shape": list(contexts.shape), "sha256": digest}
        elif key == "seller" and isinstance(value, str):
            entries[key] = seller_label(value, market.seller)
        else:
            entries[key] = _entry(_rivals(value) if key == "rivals" else value)
    return entries


def describe(market: Market, **flags: Any) -> Any:
    """`record` with the defaults filled in, and then a command's flags: a result's `config`."""
    known = market.known
    filled = {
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
        "rivals": "truthful",
        "action": market.action,
        "reward": market.reward,
        "information": market.information,
    }
    given = filled | record(market)
    return {key: value for key, value in given.items() if value is not None} | flags
