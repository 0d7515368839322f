"""Clearing an auction: what a buyer must bid to win it, and whether he does.

The winner of a second-price auction pays the least bid with which he would have won. So one number,
his *price*, is both his threshold and his payment.

The compiled functions use unsigned indices, which spare Numba its test for negative ones.
"""

import math

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.compiling import compiled, inlined


@inlined
def _two_highest_bids(bids: Floats, run: int, row: int) -> tuple[float, float]:
    """The highest and the second highest bid of one auction. One that is lacking counts as 0."""
    first = 0.0
    second = 0.0
    for buyer in range(np.uint32(bids.shape[2])):
        bid = bids[run, row, buyer]
        second = max(second, min(first, bid))
        first = max(first, bid)
    return first, second


@compiled
def rank_bids(start: int, stop: int, bids: Floats, top_bids: Floats) -> None:
    """Write the two highest bids of each auction in the rows [start, stop) into `top_bids`."""
    for run in range(np.uint32(len(bids))):
        for row in range(np.uint32(start), np.uint32(stop)):
            first, second = _two_highest_bids(bids, run, row)
            top_bids[run, row, 0] = first
            top_bids[run, row, 1] = second


@inlined
def _wins_tie(buyer: int, run: int, row: int, bids: Floats, lottery: Floats) -> bool:
    """Whether the lottery picks this buyer among all who bid the same as he did."""
    bid = bids[run, row, buyer]
    tied = 0
    seated_before_him = 0
    for other in range(bids.shape[2]):
        if bids[run, row, other] == bid:
            tied += 1
            seated_before_him += other < buyer
    return int(lottery[run, row] * tied) == seated_before_him


@inlined
def clear(
    buyer: int,
    run: int,
    row: int,
    bids: Floats,
    top_bids: Floats,
    reserves: Floats,
    offers: NDArray[np.int32],
    lottery: Floats,
    max_bid: float,
) -> tuple[float, bool]:
    """One buyer's price in one period, and whether he wins. `auction.Table` explains the arrays."""
    bid = bids[run, row, np.uint32(buyer)]
    offered_to = offers[run, row]
    if offered_to >= 0:  # a posted price, in which the other bids play no part
        price = lottery[run, row] * max_bid if offered_to == buyer else math.inf
        wins = bid >= price
    else:
        if len(top_bids):
            first = top_bids[run, row, 0]
            second = top_bids[run, row, 1]
        else:
            first, second = _two_highest_bids(bids, run, row)
        best_rival_bid = second if bid == first else first
        price = max(reserves[run, row], best_rival_bid)
        wins = bid >= price
        if wins & (bid == best_rival_bid):
            wins = _wins_tie(buyer, run, row, bids, lottery)
    return price, wins


class Competition:
    """The rivals' bids in some finished runs, against which buyer 0 can be priced at any reserves.

    It serves the ceilings, which ask what he would have paid had his reserves been others.
    """

    def __init__(self, bids: Floats) -> None:
        self._least_prices = bids[..., 1:].max(axis=2, initial=0)

    def prices(
        self, runs: slice | NDArray[np.intp], rows: slice, reserves: Floats | float
    ) -> Floats:
        """His prices in these runs and rows, had they been auctions with these reserves."""
        return np.maximum(self._least_prices[runs, rows], reserves)
