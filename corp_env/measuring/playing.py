"""Playing a batch of runs with a bidder as buyer 0, and reading off what he bid and earned."""

import math

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.market.bidder import Bidder, is_built_in
from corp_env.market.definition import MAX_HORIZON, Market
from corp_env.simulation.draws import Draws
from corp_env.simulation.simulator import Simulator

ROUNDING = 1e-6
"""Of a value: float32 actions and tabulated reserves are this exact."""
_ALL_ROWS = slice(None)


def active_rows(bidder: Bidder | None, market: Market) -> NDArray[np.bool_]:
    """(horizon,): the rows in which a bidder may bid anything but the value.

    That is all rows for a user's bidder, and none for None, which stands for truthful bidding. A
    built-in bidder says which.
    """
    if is_built_in(bidder):
        return bidder.active(market.schedule)[: market.horizon]
    return np.full(market.horizon, bidder is not None)


def _true_stretches(mask: NDArray[np.bool_]) -> NDArray[np.int64]:
    """(stretches, 2): the start and the stop of each stretch of consecutive true entries."""
    changes = np.diff(mask, prepend=False, append=False)
    return np.flatnonzero(changes).reshape(-1, 2)


def resume(played: Simulator, bidder: Bidder | None, active: NDArray[np.bool_]) -> Simulator:
    """Play on up to row `len(active)`. Buyer 0 bids his value in the rows that are not active."""
    stretches = played.row + _true_stretches(active[played.row :])
    for start, stop in stretches.tolist():
        played.skip(start)
        played.play(bidder, stop)
    played.skip(len(active))
    return played


def play(
    bidder: Bidder | None, market: Market, draws: Draws, until: int | None = None
) -> Simulator:
    """Play `draws` to the end, or up to row `until`, with `bidder` as buyer 0. None is truthful."""
    return resume(Simulator(market, draws), bidder, active_rows(bidder, market)[:until])


def discounted_utility(played: Simulator) -> Floats:
    """(runs,): buyer 0's utility so far, with period t discounted by gamma^t."""
    weights = played.market.gamma ** np.arange(1, played.row + 1)
    return (played.learner.utilities(slice(played.row)) * weights).sum(axis=1)


def periods_until(discount: float, gamma: float) -> int:
    """How many periods it takes gamma^t to fall to `discount`. At gamma 1, the longest horizon."""
    if gamma >= 1:
        return MAX_HORIZON
    return math.ceil(math.log(discount) / math.log(gamma))


def truthful_bids(played: Simulator, rows: slice = _ALL_ROWS) -> Floats:
    """(runs, rows): buyer 0's value, clipped to the range of bids."""
    return played.draws.values[:, rows, 0].clip(0, played.market.known.max_bid)


def departures(played: Simulator, rows: slice = _ALL_ROWS) -> NDArray[np.bool_]:
    """(runs, rows): where buyer 0's bid differs from the truthful one by more than rounding."""
    truthful = truthful_bids(played, rows)
    # An absolute action is rounded on the scale of all bids, however small this value is.
    typical = truthful_bids(played).mean(axis=1, keepdims=True)
    return np.abs(truthful - played.bids[:, rows, 0]) > ROUNDING * np.maximum(truthful, typical)


def lies(played: Simulator) -> NDArray[np.bool_]:
    """(runs, horizon): where buyer 0's value and bid fall on different sides of his price."""
    prices = played.learner.prices
    return (truthful_bids(played) > prices) != (played.bids[..., 0] > prices)
