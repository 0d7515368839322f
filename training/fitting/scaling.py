"""Restating a regression in the environment's terms: contexts in the unit ball, preferences in a
small ball, and a unit of money."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.market.keywords import MAX_CAPPED_INDEX, MAX_INDEX
from corp_env.values.noise import Noise

HEADROOM = 1.25
"""The seller's ball over the longest preferences, and `max_bid` over the top bids."""
_TOP_QUANTILE = 0.999
"""It stands for the top bids, since no one row can move it far."""
_INTERCEPT_WEIGHTS = np.geomspace(1, 64, 25)
_SPREAD_OFFSET = 0.01
"""Added to a column's standard deviation, so that a nearly constant one gets a finite weight."""
_LEAST_SQUARED_WEIGHT = 0.01
"""Against the heaviest column's, so that a column with no slope does not vanish."""


class TooWideError(InputError):
    """Semi-log values would span more than the environment can hold."""


@dataclass(frozen=True)
class Scaling:
    """A change of coordinates that keeps every mean value. Column 0 is the intercept."""

    centre: Floats
    """What is subtracted from each column: 0 for the intercept."""
    scales: Floats
    """What each column is then multiplied by."""

    def contexts(self, encoded: Floats) -> Floats:
        """Rows of encoded features in the new coordinates."""
        contexts = encoded - self.centre
        contexts *= self.scales
        return contexts

    def preferences(self, coefficients: Floats) -> Floats:
        """Rows of regression coefficients in the new coordinates."""
        shifted = coefficients.copy()
        shifted[:, 0] += coefficients @ self.centre
        return shifted / self.scales


@dataclass(frozen=True)
class ScaledModel:
    """A fitted model as the environment takes it."""

    keywords: dict[str, Any]
    """The environment's keywords."""
    scaling: Scaling
    """What made their contexts from the encoded features."""


def usual_max_bid(bids: Floats) -> float:
    """A cap that lies a little above all but the very highest of the bids."""
    return HEADROOM * float(np.quantile(bids[bids > 0], _TOP_QUANTILE, method="lower"))


def balance(encoded: Floats, coefficients: Floats) -> Scaling:
    """The scaling that puts the contexts in the unit ball, with the intercept weighted so that the
    preferences are shortest. A needlessly large ball would slow the seller's learning."""
    weights = _INTERCEPT_WEIGHTS
    feature_squares = np.square(encoded[:, 1:]).sum(axis=1).max()
    context_norms = np.sqrt((weights * encoded[0, 0]) ** 2 + feature_squares)
    slope_squares = np.square(coefficients[:, 1:]).sum(axis=1, keepdims=True)
    preference_norms = np.sqrt((coefficients[:, :1] / weights) ** 2 + slope_squares).max(axis=0)
    best = (context_norms * preference_norms).argmin()
    columns = encoded.shape[1]
    scales = np.r_[weights[best], np.ones(columns - 1)] / context_norms[best]
    return Scaling(np.zeros(columns), scales)


def _centre_and_balance(encoded: Floats, coefficients: Floats) -> Scaling:
    """A scaling into the unit ball that first centres the columns and weights them.

    With many features it needs a smaller ball of preferences than `balance` alone. A column is
    weighted by the square root of its slope over its spread, since that makes the product of the
    contexts' norm and the preferences' norm least.
    """
    centre = np.r_[0, encoded[:, 1:].mean(axis=0)]
    largest_slopes = np.abs(coefficients[:, 1:]).max(axis=0, initial=0)
    slope_per_spread = largest_slopes / (encoded[:, 1:].std(axis=0) + _SPREAD_OFFSET)
    relative = slope_per_spread / slope_per_spread.max(initial=1e-9)
    squared_weights = np.maximum(relative, _LEAST_SQUARED_WEIGHT)
    weighting = Scaling(centre, np.r_[1, np.sqrt(squared_weights)])
    balancing = balance(weighting.contexts(encoded), weighting.preferences(coefficients))
    return Scaling(centre, weighting.scales * balancing.scales)


def _preference_bound(preferences: Floats) -> float:
    """The radius of a ball that holds every seat's preferences, with some room to spare."""
    return HEADROOM * float(np.linalg.norm(preferences, axis=1).max())


def _semilog_scaling(encoded: Floats, coefficients: Floats, noise: Noise) -> Scaling:
    """The scaling from `balance`, or from `_centre_and_balance` if that shrinks a huge ball."""

    def index_bound(scaling: Scaling) -> float:
        return _preference_bound(scaling.preferences(coefficients)) + noise.bound

    scaling = balance(encoded, coefficients)
    if index_bound(scaling) > MAX_INDEX:
        scaling = min(scaling, _centre_and_balance(encoded, coefficients), key=index_bound)
    return scaling


def scale_model(
    valuation: str,
    encoded: Floats,
    coefficients: Floats,
    noise: Noise,
    *,
    mean_bid: float,
    max_bid: float,
) -> ScaledModel:
    """The environment's keywords for a regression of bids, or of their logarithms.

    The unit of money is the mean bid. Under semi-log valuations it is the lowest possible value, so
    that the seller's first estimate, 0, sells whatever the log's currency.

    Args:
        valuation: "linear" or "semilog".
        encoded: The items' encoded features, (items, columns).
        coefficients: Each seat's regression coefficients, (seats, columns).
        noise: The law of the regression's residuals.
        mean_bid: In the log's money.
        max_bid: The market's cap on bids, in the log's money.

    Raises:
        TooWideError: If semi-log values span too many powers of ten.
    """
    if valuation == "semilog":
        lowest_index = float((encoded @ coefficients.T).min() + noise.low)
        unit = math.exp(lowest_index)
        noise_bound = noise.bound
        coefficients = coefficients.copy()
        coefficients[:, 0] -= lowest_index
        scaling = _semilog_scaling(encoded, coefficients, noise)
        index_bound = _preference_bound(scaling.preferences(coefficients)) + noise.bound
        if index_bound > MAX_CAPPED_INDEX or math.log(max_bid) - lowest_index >= MAX_INDEX:
            raise TooWideError(
                "Semi-log valuations would need an absurdly large ball. Use fewer features, or "
                "--valuation linear."
            )
    else:
        unit = mean_bid
        noise_bound = noise.bound / unit
        coefficients = coefficients / unit
        scaling = balance(encoded, coefficients)
    preferences = scaling.preferences(coefficients)
    keywords = {
        "valuation": valuation,
        "unit": unit,
        "noise": noise.shape.name,
        "noise_bound": noise_bound,
        "preference_bound": _preference_bound(preferences),
        "preferences": preferences,
        "contexts": scaling.contexts(encoded),
        "max_bid": max_bid,
    }
    return ScaledModel(keywords, scaling)
