"""The paper's incentive bounds as formulas (`propo:lies` and its proof).

Money is counted in the market's `unit`, since the bounds compare amounts with 1 / epoch length.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from corp_env.checks import number
from corp_env.market.definition import Market, market_of


@dataclass(frozen=True)
class Limit:
    """A bound on a total over an epoch, which a share `allowed` of the runs may exceed."""

    bound: float
    allowed: float
    per_period: float
    """The most that one period adds. The bound is vacuous unless all together can pass it."""


def _max_density(market: Market) -> float:
    """c: the largest density of a value given the context."""
    known = market.known
    laws = known.ambiguity or [known.noise.scaled(known.noise_range[0])]
    density = max(law.max_density for law in (laws if market.noise_varies else [known.noise]))
    if known.valuation.linear:
        return density
    low, high = known.valuation.money(-known.index_bound + np.array([0, 1e-6]))
    return density * known.valuation.unit * 1e-6 / float(high - low)  # psi is flattest there


def limits(market: Market, gamma: float, length: int, delta: float) -> dict[str, Limit]:
    """The bounds that hold with high probability for a utility maximiser, in an epoch."""
    known = market.known
    top = known.max_bid / known.valuation.unit
    count = math.log1p(2 * top**2 * known.n_buyers * length**4)
    m = count / -math.log(gamma) if gamma < 1 else math.inf
    near_misses = 2 * _max_density(market) + 4 * math.log(length / delta)
    return {
        "large_deviations": Limit(m, 1 / length, 1),
        # Near misses are bounded on either side of the price, and each side may fail.
        "lies": Limit(m + 2 * near_misses, (1 + 2 * delta) / length, 1),
        "shading_when_losing": Limit(top * m + 1, 1 / length, top),
        "overbidding_when_winning": Limit(top * m + 1, 1 / length, top),
    }


def horizon_for_bounds(env: Any, gamma: float | None = None, delta: float = 1.0) -> int | None:
    """Find the shortest horizon at which a buyer could exceed every bound in three epochs.

    Args:
        env: Gives the market.
        gamma: The discount that the bounds assume, by default the buyer's own.
        delta: As in `check_bounds`.

    Returns:
        A horizon of whole epochs. None if there is none, as for a buyer who does not discount.

    Raises:
        InputError: If `gamma` or `delta` is outside (0, 1].
    """
    market, found = market_of(env), 0
    gamma = market.gamma if gamma is None else number("gamma", gamma, 0, 1)
    for length in (1 << k for k in range(63)):
        phase = market.seller.phase(length)
        periods = (
            (phase // market.known.n_buyers if market.seller.in_turn else phase)
            if phase
            else length
        )
        bounds = limits(market, gamma, length, number("delta", delta, 0, 1)).values()
        found += all(limit.bound < periods * limit.per_period for limit in bounds)
        if found == 3:  # and the periods that the last one's estimate prices
            return (2 if phase else 4) * length - 1
    return None
