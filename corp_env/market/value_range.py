"""What follows from a market's contexts, preferences and noise about the values in it."""

import math
from typing import TYPE_CHECKING

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.contexts import sample_features
from corp_env.sellers.paper import CORP
from corp_env.sellers.pricing import refusal_chances

if TYPE_CHECKING:
    from corp_env.market.definition import Market

# CORP learns badly where the chance that a best reserve is refused has both a median and a mean
# below these.
_RARE_REFUSALS_MEDIAN = 0.004
_RARE_REFUSALS_MEAN = 0.05
_SAMPLE_SIZE = 1024  # of contexts, and of preferences, from which typical means are taken
_ROUNDING = 1e-9  # a value that passes a limit by less than this does not count
_SHORTEST_TASTE = 0.6  # the least norm of the random part of drawn preferences


def _lowest_mean_index(market: "Market") -> float:
    """A lower bound on <x, beta> over all contexts and buyers, drift included."""
    known = market.known
    preferences = market.preferences
    contexts = market.contexts
    if callable(contexts):
        contexts = sample_features(contexts, np.random.default_rng(0), 1000, known.valuation)

    if contexts is None:  # then a context can be any unit vector without a negative entry
        if preferences is None:
            return market.preference_shrink * known.noise.bound
        lowest_preferences = preferences - market.wander
        negative_part = np.linalg.norm(np.minimum(lowest_preferences, 0), axis=1).max()
        return -negative_part if negative_part > 0 else lowest_preferences.min()

    if preferences is not None:
        drift_reach = market.wander * np.abs(contexts).sum(axis=1)
        return min((contexts @ beta - drift_reach).min() for beta in preferences)

    # Drawn preferences are the noise bound in each coordinate, plus a non-negative taste.
    negative_part = np.linalg.norm(np.minimum(contexts, 0), axis=1)
    from_taste = np.where(negative_part > 0, -negative_part, _SHORTEST_TASTE * contexts.min(axis=1))
    from_base = known.noise.bound * contexts.sum(axis=1)
    return market.preference_shrink * (from_base + from_taste).min()


def _lowest_noise(market: "Market") -> float:
    """The least that the noise can be in any period."""
    known = market.known
    if market.residuals is not None:
        return float(np.nanmin(market.residuals))
    if not market.noise_varies:
        return known.noise.low
    laws = known.ambiguity or [known.noise.scaled(known.noise_range[1])]
    return min(law.low for law in laws)


def _tabulated_indices(market: "Market") -> Floats | None:
    """(n, buyers): every <x, beta> + noise that can occur, if tables fix them all. Else None."""
    if market.residuals is None or market.preferences is None or market.drift:
        return None
    return np.asarray(market.contexts) @ market.preferences.T + market.residuals


def allows_negative_values(market: "Market") -> bool:
    """Whether a buyer's value can be below 0, where he cannot bid it."""
    if not market.known.valuation.linear:
        return False
    indices = _tabulated_indices(market)
    if indices is not None:
        return bool(np.nanmin(indices) < -_ROUNDING)
    return bool(_lowest_mean_index(market) + _lowest_noise(market) < -_ROUNDING)


def caps_values(market: "Market") -> bool:
    """Whether `max_bid` cuts off some values that the market would otherwise have."""
    known = market.known
    indices = _tabulated_indices(market)
    if indices is None:
        return known.cap < math.inf
    highest_value = known.valuation.money(np.array(np.nanmax(indices)))
    return bool(highest_value > known.max_bid * (1 + _ROUNDING))


def _random_directions(rng: np.random.Generator, dim: int, power: float) -> Floats:
    """Unit vectors made of exponential draws to a power, as the default market draws them."""
    rows = rng.standard_exponential((_SAMPLE_SIZE, dim)) ** power
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def typical_mean_indices(market: "Market") -> Floats:
    """Evenly spaced quantiles of <x, beta>: of the keenest buyer, if preferences are given."""
    known = market.known
    rng = np.random.default_rng(0)
    contexts = market.contexts
    if contexts is None:
        contexts = _random_directions(rng, known.dim, power=1.5)
    elif callable(contexts):
        count = min(market.horizon, _SAMPLE_SIZE)
        contexts = sample_features(contexts, rng, count, known.valuation)
    contexts = contexts[rng.integers(len(contexts), size=_SAMPLE_SIZE)]

    if market.preferences is None:
        directions = _random_directions(rng, known.dim, power=2)
        tastes = directions * rng.uniform(_SHORTEST_TASTE, 1, (_SAMPLE_SIZE, 1))
        means = market.preference_shrink * (contexts * (known.noise.bound + tastes)).sum(axis=1)
    else:
        keenest = (market.preferences @ contexts.mean(axis=0)).argmax()
        means = contexts @ market.preferences[keenest]
    return np.sort(means)[8::16]  # the middle one of every 16


def starves_corp(market: "Market") -> bool:
    """Whether the seller is CORP, and the best reserves are refused too rarely to teach it."""
    if not isinstance(market.seller, CORP) or market.noise_varies or market.residuals is not None:
        return False
    known = market.known
    means = typical_mean_indices(market)
    chances = refusal_chances(means, known.noise, known.valuation, known.cap)
    chances = chances[~np.isnan(chances)]
    if not len(chances):
        return False
    return bool(np.median(chances) < _RARE_REFUSALS_MEDIAN and chances.mean() < _RARE_REFUSALS_MEAN)
