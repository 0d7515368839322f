"""Between typed settings, markets and the record of a market in a stored file."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

import baselines
from corp_env.config import POLICY_SUFFIX
from corp_env.errors import InputError, unknown
from corp_env.keywords import make_market
from corp_env.market import Bidder, Market
from corp_env.seller import Seller
from corp_env.sellers import SELLERS, seller_name

_INLINE = 1024  # contexts with more entries are recorded by their digest


def named_bidder(name: Any, market: Market | None, **parameters: Any) -> Bidder:
    """The baseline of this name, or the policy in this file."""
    if name in baselines.NAMES:
        return baselines.make(name, market, **parameters)
    if not isinstance(name, str) or not (name.endswith(POLICY_SUFFIX) or {".", "/"} & set(name)):
        raise InputError(f"{unknown('bidder', name, baselines.NAMES)} Or give a policy file.")
    if parameters:
        raise InputError("A policy file takes no parameters. Leave out --set.")
    from training.policy import load_policy

    return load_policy(name, market)


def build_market(settings: dict[str, Any]) -> Market:
    """The market for typed keywords, in which a rival is a baseline's name or a policy file."""
    rivals = settings.get("rivals", "truthful")
    market = make_market(**{key: value for key, value in settings.items() if key != "rivals"})
    if rivals != "truthful":
        names = rivals if isinstance(rivals, list) else [rivals]
        bidders = [None if name == "truthful" else named_bidder(name, market) for name in names]
        market = make_market(**settings | {"rivals": bidders if names is rivals else bidders[0]})
    return replace(market, keywords=settings)


def _entry(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_entry(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Seller) and SELLERS.get(seller_name(value)) == value:
        return seller_name(value)
    return {"object": getattr(value, "__name__", type(value).__name__)}


def record(market: Market) -> dict[str, Any]:
    """The keywords that were given, as JSON. What cannot be typed becomes a table that names it."""
    contexts, entries = market.contexts, {}
    for key, value in market.keywords.items():
        if key == "contexts" and isinstance(contexts, np.ndarray) and contexts.size > _INLINE:
            digest = hashlib.sha256(contexts.data).hexdigest()
            entries[key] = {"shape": list(contexts.shape), "sha256": digest}
        else:
            entries[key] = _entry(value)
    return entries


def describe(market: Market) -> dict[str, Any]:
    """`record`, with the defaults filled in."""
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
    return {key: value for key, value in (filled | record(market)).items() if value is not None}
