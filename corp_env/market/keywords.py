"""Checking the environment's keywords, and building a `Market` from them."""

import inspect
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.checks import check_keywords, choice, integer, matrix, number
from corp_env.errors import InputError, MarketWarning
from corp_env.files import PathLike
from corp_env.market.bidder import Bidder
from corp_env.market.definition import (
    MAX_HORIZON,
    NARROW_NOISE,
    SLACK,
    Market,
    checked_features,
    default_radius,
    sample_features,
)
from corp_env.sellers.catalogue import make_seller
from corp_env.sellers.interface import Knowledge
from corp_env.sellers.paper import SCORP
from corp_env.values.noise import Noise, make_noise
from corp_env.values.valuation import VALUATIONS, Valuation

MAX_DIM = 512
MAX_BUYERS = 10_000
MAX_INDEX = 30
"""Of the largest bid under nonlinear valuations: B_p + B_n, unless `max_bid` is lower."""
MAX_CAPPED_INDEX = 150
"""Of B_p + B_n in that case. Reserves are tabulated to twice as far, and must stay finite."""


def load_contexts(path: PathLike) -> Any:
    """The array in a .npy file. Nothing is unpickled."""
    try:
        return np.array(np.lib.format.open_memmap(path, mode="r"))
    except OSError as error:
        raise InputError(
            f"Cannot read the contexts {path}: {error.strerror}. Keep them beside the market file."
        ) from error
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} is truncated or not a NumPy array file: {error}") from error


def _agreed(name: str, default: int, limit: int, sizes: dict[str, Any]) -> int:
    """The size that all the keywords which imply one agree on."""
    given = {key: integer(name, size, 1, limit) for key, size in sizes.items() if size is not None}
    if len(set(given.values())) > 1:
        listing = ", ".join(f"{size} from {key}" for key, size in given.items())
        raise InputError(f"The shapes disagree on {name}: {listing}.")
    return next(iter(given.values()), default)


def _noise_range(noise: Noise, given: Any) -> tuple[float, float]:
    if given is None:
        return noise.bound / 2, noise.bound
    if np.array(given, dtype=object).shape != (2,):
        raise InputError(f"noise_range must be a pair (lowest, highest), not {given!r}.")
    low, high = (number("Each end of noise_range", end) for end in given)
    if not low <= noise.bound <= high:
        raise InputError(
            f"noise_range ({low:g}, {high:g}) must be ordered and hold noise_bound {noise.bound:g}."
        )
    return low, high


def _ambiguity(given: Any) -> tuple[Noise, ...] | None:
    if given is None:
        return None
    if not isinstance(given, list | tuple) or not given:
        raise InputError("ambiguity must be a list of SciPy distributions or (name, bound) pairs.")
    pairs = (law if isinstance(law, list | tuple) and len(law) == 2 else [law] for law in given)
    return tuple(make_noise(*pair) for pair in pairs)


def _noise_schedule(given: Any, horizon: int, known: Knowledge) -> str | Floats:
    if not callable(given):
        return choice("noise_schedule", given, ("fixed", "random"))

    def at(period: int) -> float:
        name = f"noise_schedule({period})"
        if known.ambiguity:
            return integer(
                f"{name}, a place in ambiguity,", given(period), 0, len(known.ambiguity) - 1
            )
        return number(
            f"{name}, a bound in noise_range,", given(period), *known.noise_range, closed=True
        )

    return np.array([at(period) for period in range(1, horizon + 1)], dtype=np.float64)


def rival_seats(given: Any, n_buyers: int) -> dict[int, Any]:
    """What the keyword `rivals` gives for each seat that is not truthful."""
    each = given if isinstance(given, list | tuple) else [given] * (n_buyers - 1)
    if len(each) != n_buyers - 1:
        raise InputError(f"rivals must be one bidder or a list of {n_buyers - 1}, not {len(each)}.")
    return {seat: r for seat, r in enumerate(each, 1) if r is not None and r != "truthful"}


def _rivals(given: Any, n_buyers: int) -> dict[int, Bidder]:
    rivals = rival_seats(given, n_buyers)
    for rival in rivals.values():
        if not callable(getattr(rival, "predict", None)):
            raise InputError(
                f"A rival must be 'truthful' or have a predict method, not {rival!r}. "
                "baselines.make(name, env) builds one."
            )
    return rivals


def _build(
    *,
    seller: Any = "corp",
    horizon: int = 511,
    gamma: float = 0.99,
    n_buyers: int | None = None,
    dim: int | None = None,
    noise: Any = "logistic",
    noise_bound: float | None = None,
    noise_range: Any = None,
    noise_schedule: Any = "fixed",
    ambiguity: Any = None,
    preference_bound: float | None = None,
    preferences: Any = None,
    contexts: Any = None,
    valuation: str = "linear",
    unit: float = 1.0,
    max_bid: float | None = None,
    rivals: Any = None,
    action: str = "multiplier",
    reward: str = "discounted",
    information: str = "private",
    drift: float | None = None,
    fit: Mapping[str, Any] | None = None,
) -> Market:
    if fit is not None and not isinstance(fit, Mapping):
        raise InputError(f"fit must be the table that `corp-env fit` writes, not {fit!r}.")
    model = Valuation(choice("valuation", valuation, VALUATIONS), number("unit", unit))
    dims, buyers, context_bound = {"dim": dim}, {"n_buyers": n_buyers}, 1.0
    if preferences is not None:
        preferences = matrix("preferences", preferences, "(n_buyers, dim)")
        buyers["preferences"], dims["preferences"] = preferences.shape
    if callable(contexts):
        dims["contexts"] = sample_features(contexts, np.random.default_rng(0), 2, model).shape[1]
    elif contexts is not None:
        # Logarithms leave the unit ball easily; B then grows with them.
        contexts = checked_features(
            "contexts", contexts, model, np.inf if valuation == "loglog" else 1
        )
        dims["contexts"] = contexts.shape[1]
        if valuation == "loglog":
            context_bound = max(1.0, float(np.linalg.norm(contexts, axis=1).max()))
    n_buyers, dim = _agreed("n_buyers", 2, MAX_BUYERS, buyers), _agreed("dim", 3, MAX_DIM, dims)

    law, laws = make_noise(noise, noise_bound), _ambiguity(ambiguity)
    if laws and noise_range is not None:
        raise InputError("Give either ambiguity or noise_range: each defines the ambiguity set.")
    bounds = _noise_range(law, noise_range)
    if preference_bound is None:
        preference_bound = default_radius(law, dim)
    radius = number("preference_bound", preference_bound)
    if preferences is not None:
        norm = np.linalg.norm(preferences, axis=1).max()
        if norm > radius * SLACK:
            raise InputError(
                f"preferences lie outside the ball: one has norm {norm:.6g}, and preference_bound "
                f"is {radius:.6g}. Raise the bound."
            )
    index_bound = context_bound * radius + max([bounds[1], *(one.bound for one in laws or ())])
    max_bid = _largest_bid(model, index_bound, max_bid)
    known = Knowledge(n_buyers, dim, radius, index_bound, max_bid, model, law, bounds, laws)

    market = Market(
        seller=make_seller(seller),
        known=known,
        horizon=integer("horizon", horizon),
        gamma=number("gamma", gamma, 0, 1),
        noise_schedule="fixed",
        preferences=preferences,
        contexts=contexts,
        context_bound=context_bound,
        rivals=_rivals(rivals, n_buyers),
        action=choice("action", action, ("multiplier", "bid", "discrete")),
        reward=choice("reward", reward, ("discounted", "undiscounted")),
        information=choice("information", information, ("private", "transparent")),
        drift=None if drift is None else number("drift", drift),
    )
    if market.drift and preferences is not None and market.wander < law.bound / 100:
        needed = np.linalg.norm(preferences, axis=1).max() + law.bound * dim**0.5
        raise InputError(
            f"drift moves the given preferences, but preference_bound {radius:.4g} leaves them no "
            f"room. Raise it to {needed:.4g}."
        )
    market.check_size(1)
    if market.horizon > MAX_HORIZON:
        raise InputError(f"horizon {horizon:,} is past the limit of {MAX_HORIZON:,}. Lower it.")
    market.seller.check(known)
    return replace(market, noise_schedule=_noise_schedule(noise_schedule, market.horizon, known))


KEYWORDS = tuple(inspect.signature(_build).parameters)


def _largest_bid(model: Valuation, index_bound: float, max_bid: Any) -> float:
    """B: `max_bid`, or else the largest value that the ball and the noise allow."""
    cap = None if max_bid is None else number("max_bid", max_bid)
    capped = cap is not None and model.index(np.array(cap), 0) <= MAX_INDEX
    if not model.linear and index_bound > (limit := MAX_CAPPED_INDEX if capped else MAX_INDEX):
        raise InputError(
            f"{model.name} valuations of an index as large as {index_bound:.4g} lose all "
            f"precision. Keep preference_bound plus the noise bound below {limit}"
            f"{'' if capped else ', or set max_bid near the top values'}."
        )
    return cap or float(model.money(np.array(index_bound)))


def make_market(**keywords: Any) -> Market:
    """Check the keywords that `AuctionEnv` documents."""
    check_keywords("keyword", keywords, KEYWORDS)
    if isinstance(keywords.get("contexts"), str | os.PathLike):
        keywords["contexts"] = load_contexts(keywords["contexts"])
    market = replace(_build(**keywords), keywords=keywords)
    if isinstance(market.seller, SCORP) and market.allows_negative_values():
        warnings.warn(
            "Values can fall below 0 in this market, which biases SCORP's estimates.",
            MarketWarning,
            stacklevel=1,  # one location, so that Python shows it once
        )
    if market.starves_corp():
        warnings.warn(NARROW_NOISE, MarketWarning, stacklevel=1)
    return market
