"""The paper's incentive bounds as formulas (`propo:lies` and its proof).

Money is counted in the market's `unit`, since the bounds compare amounts with 1 / epoch length.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from corp_env.checks import number
from corp_env.errors import InputError
from corp_env.market.definition import Market, market_of

_SLOPE_STEP = 1e-6
"""Of the finite difference for the slope of the valuation."""
_EPOCHS_THAT_BITE = 3
"""How many epochs in which every bound can be exceeded make a study worth running."""
_MOST_EPOCHS = 63
"""A later epoch's length would not fit in a 64-bit integer."""


@dataclass(frozen=True)
class Limit:
    """A bound on a total over an epoch, which a share `allowed` of the runs may exceed."""

    bound: float
    allowed: float
    per_period: float
    """The most that one period adds. The bound is vacuous unless all together can pass it."""


def bounds_obstacle(market: Market) -> str | None:
    """Why the paper's bounds are not claimed for this market, or None if they are."""
    if market.is_papers_auction:
        return None
    if market.eager:
        return f"the clearing is {market.known.clearing}"
    if market.residuals is not None:
        return "residuals take the place of the noise"
    return "the market has floors"


def require_papers_auction(market: Market) -> None:
    """Refuse a market whose rules are not those for which the paper proves its bounds."""
    reason = bounds_obstacle(market)
    if reason:
        raise InputError(
            f"The paper's bounds are proved only for its own auction, and here {reason}. Use lazy "
            "clearing, and neither residuals nor floors."
        )


def _max_density(market: Market) -> float:
    """c in the paper: the largest density of a value, given the context."""
    known = market.known
    if market.noise_varies:
        narrowest = known.noise.scaled(known.noise_range[0])
        density = max(law.max_density for law in known.ambiguity or [narrowest])
    else:
        density = known.noise.max_density
    if known.valuation.linear:
        return density
    # Values crowd most where the map from the index to money is flattest, at the lowest index.
    low, high = known.valuation.money(-known.index_bound + np.array([0, _SLOPE_STEP]))
    return density * known.valuation.unit * _SLOPE_STEP / float(high - low)


def _most_large_deviations(market: Market, gamma: float, length: int) -> float:
    """m in the paper: how many bids in an epoch can be far from the value and still pay."""
    if gamma >= 1:
        return math.inf
    known = market.known
    max_bid = known.max_bid / known.valuation.unit
    return math.log1p(2 * max_bid**2 * known.n_buyers * length**4) / -math.log(gamma)


def limits(market: Market, gamma: float, length: int, delta: float) -> dict[str, Limit]:
    """The bounds that a utility maximiser keeps with high probability, in an epoch of `length`."""
    require_papers_auction(market)
    max_bid = market.known.max_bid / market.known.valuation.unit
    deviations = _most_large_deviations(market, gamma, length)
    near_misses = 2 * _max_density(market) + 4 * math.log(length / delta)
    total_deviation = Limit(max_bid * deviations + 1, allowed=1 / length, per_period=max_bid)
    return {
        "large_deviations": Limit(deviations, allowed=1 / length, per_period=1),
        # Near misses are bounded on either side of the price, and each side may fail.
        "lies": Limit(deviations + 2 * near_misses, allowed=(1 + 2 * delta) / length, per_period=1),
        "shading_when_losing": total_deviation,
        "overbidding_when_winning": total_deviation,
    }


def _periods_read(market: Market, length: int) -> int:
    """How many of one buyer's periods the seller reads in an epoch of this length."""
    phase = market.seller.phase(length)
    if not phase:
        return length
    if market.seller.in_turn:
        return phase // market.known.n_buyers
    return phase


def horizon_for_bounds(env: Any, gamma: float | None = None, delta: float = 1.0) -> int | None:
    """Find the shortest horizon at which a buyer could exceed every bound in three epochs.

    Args:
        env: Gives the market.
        gamma: The discount that the bounds assume, by default the buyer's own.
        delta: As in `check_bounds`.

    Returns:
        A horizon of whole epochs. None if there is none, as for a buyer who does not discount.

    Raises:
        InputError: If `gamma` or `delta` is outside (0, 1], or for a market that `check_bounds`
            refuses.
    """
    market = market_of(env)
    gamma = market.gamma if gamma is None else number("gamma", gamma, 0, 1)
    delta = number("delta", delta, 0, 1)
    epochs_that_bite = 0
    for epoch in range(_MOST_EPOCHS):
        length = 2**epoch
        periods = _periods_read(market, length)
        bounds = limits(market, gamma, length, delta).values()
        if all(limit.bound < periods * limit.per_period for limit in bounds):
            epochs_that_bite += 1
        if epochs_that_bite == _EPOCHS_THAT_BITE:
            # The horizon must also hold the periods that this epoch's estimate prices: the rest of
            # the epoch after a phase, and else the next epoch.
            return 2 * length - 1 if market.seller.phase(length) else 4 * length - 1
    return None
