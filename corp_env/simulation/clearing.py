"""Clearing an auction: what a buyer must bid to win it, and whether he does.

The winner of a second-price auction pays the least bid with which he would have won. So one number,
his *price*, is both his threshold and his payment.

One rule serves all clearings. A bid enters the auction if it meets its *entry bid*. The highest
that entered wins if it meets its own reserve. Under lazy clearing every entry bid is 0, and under
eager clearing it is the buyer's reserve. For an absent buyer it is NaN, which no bid meets. An
empty array of entry bids lets all bids enter.

The compiled functions use unsigned indices, which spare Numba its test for negative ones.
"""

import math

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.compiling import compiled, inlined
from corp_env.simulation.draws import Draws


@inlined
def is_absent(buyer: int, run: int, row: int, entry_bids: Floats) -> bool:
    """Whether a buyer stays away from one period."""
    return len(entry_bids) > 0 and math.isnan(entry_bids[run, row, buyer])


@inlined
def _enters(buyer: int, run: int, row: int, bids: Floats, entry_bids: Floats) -> bool:
    """Whether a buyer's bid takes part in one auction."""
    return len(entry_bids) == 0 or bids[run, row, buyer] >= entry_bids[run, row, buyer]


@inlined
def _two_highest_bids(bids: Floats, entry_bids: Floats, run: int, row: int) -> tuple[float, float]:
    """The two highest bids that entered one auction. One that is lacking counts as 0."""
    first = 0.0
    second = 0.0
    for buyer in range(np.uint32(bids.shape[2])):
        bid = bids[run, row, buyer] if _enters(buyer, run, row, bids, entry_bids) else 0.0
        second = max(second, min(first, bid))
        first = max(first, bid)
    return first, second


@compiled
def rank_bids(start: int, stop: int, bids: Floats, entry_bids: Floats, top_bids: Floats) -> None:
    """Write the two highest bids of each auction in the rows [start, stop) into `top_bids`."""
    for run in range(np.uint32(len(bids))):
        for row in range(np.uint32(start), np.uint32(stop)):
            first, second = _two_highest_bids(bids, entry_bids, run, row)
            top_bids[run, row, 0] = first
            top_bids[run, row, 1] = second


@inlined
def _wins_tie(
    buyer: int, run: int, row: int, bids: Floats, entry_bids: Floats, lottery: Floats
) -> bool:
    """Whether the lottery picks this buyer among all who entered with the same bid."""
    bid = bids[run, row, buyer]
    tied = 0
    seated_before_him = 0
    for other in range(bids.shape[2]):
        if bids[run, row, other] == bid and _enters(other, run, row, bids, entry_bids):
            tied += 1
            seated_before_him += other < buyer
    return int(lottery[run, row] * tied) == seated_before_him


@inlined
def clear(
    buyer: int,
    run: int,
    row: int,
    bids: Floats,
    entry_bids: Floats,
    top_bids: Floats,
    reserves: Floats,
    offers: NDArray[np.int32],
    lottery: Floats,
    max_bid: float,
) -> tuple[float, bool]:
    """One buyer's price in one period, and whether he wins. `auction.Table` explains the arrays."""
    bid = bids[run, row, np.uint32(buyer)]
    offered_to = offers[run, row]
    if is_absent(buyer, run, row, entry_bids):
        price = math.inf
        wins = False
    elif offered_to >= 0:  # a posted price, in which the other bids play no part
        price = lottery[run, row] * max_bid if offered_to == buyer else math.inf
        wins = bid >= price
    else:
        if len(top_bids):
            first = top_bids[run, row, 0]
            second = top_bids[run, row, 1]
        else:
            first, second = _two_highest_bids(bids, entry_bids, run, row)
        is_highest = bid == first and _enters(buyer, run, row, bids, entry_bids)
        best_rival_bid = second if is_highest else first
        price = max(reserves[run, row], best_rival_bid)
        wins = bid >= price
        if wins & (bid == best_rival_bid):
            wins = _wins_tie(buyer, run, row, bids, entry_bids, lottery)
    return price, wins


class Competition:
    """The rivals' bids in some finished runs, against which buyer 0 can be priced at any reserves.

    It serves the ceilings, which ask what he would have paid had his reserves been others. It
    takes the clearing to be lazy, unless he is the only buyer.
    """

    def __init__(self, draws: Draws, bids: Floats) -> None:
        least_prices = bids[..., 1:].max(axis=2, initial=0)
        if draws.floors.size:
            least_prices = np.maximum(least_prices, draws.floors)
        self._least_prices = np.where(draws.present[..., 0], least_prices, np.inf)

    def prices(
        self, runs: slice | NDArray[np.intp], rows: slice, reserves: Floats | float
    ) -> Floats:
        """His prices in these runs and rows, had they been auctions with these reserves."""
        return np.maximum(self._least_prices[runs, rows], reserves)


@compiled
def auction_revenues(bids: Floats, reserves: Floats, eager: bool) -> Floats:
    """What each of many separate auctions earns, from (auctions, buyers) bids and reserves.

    It serves searches over reserves, where a whole simulation would be too slow. Of buyers who tie,
    the first wins.
    """
    revenues = np.zeros(len(bids))
    for auction in range(len(bids)):
        first = 0.0
        second = 0.0
        winners_reserve = math.inf
        for buyer in range(bids.shape[1]):
            bid = bids[auction, buyer]
            if eager and bid < reserves[auction, buyer]:
                continue
            if bid > first:
                winners_reserve = reserves[auction, buyer]
            second = max(second, min(first, bid))
            first = max(first, bid)
        if first >= winners_reserve:
            revenues[auction] = max(winners_reserve, second)
    return revenues
