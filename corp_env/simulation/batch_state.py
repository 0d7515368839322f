"""What all the seats of a batch of runs share."""

import functools

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Bools, Floats
from corp_env.market.definition import Market
from corp_env.sellers.online import Online, OnlineSellerBatch
from corp_env.simulation import clearing
from corp_env.simulation.draws import Draws

Buyers = slice | NDArray[np.intp]
"""Some of the buyers, as an index."""


def _first_entry_bids(market: Market, draws: Draws) -> Floats:
    """(runs, horizon, buyers): the entry bids before any reserve is known.

    They are NaN for the absent, and else 0. The array is empty where every bid always enters.
    """
    if draws.absent.size:
        return np.where(draws.absent, np.nan, 0.0)
    return np.zeros(draws.values.shape) if market.eager else np.empty((0, 0, 0))


class BatchState:
    """The draws, bids and offers of a batch of runs, and what is derived once for all buyers."""

    def __init__(
        self, market: Market, draws: Draws, bids: Floats, offers: NDArray[np.int32]
    ) -> None:
        self.market = market
        self.draws = draws
        self.bids = bids
        self.offers = offers
        self.entry_bids = _first_entry_bids(market, draws)
        """The least bid with which each buyer takes part, as `clearing` explains."""
        self.entry_bids_known = 0 if market.eager else market.horizon
        """The first row whose entry bids are not yet set. Eager ones wait for the reserves."""
        self._ranked = 0
        """The first row whose `top_bids` are not yet filled in."""
        self._bids_shown_online = np.empty_like(bids) if market.slow and market.censored else bids
        self.online_sellers: OnlineSellerBatch | None = None
        """The objects of a user's `OnlineSeller`, one for each run."""
        if isinstance(market.seller, Online):
            seeds = draws.exploration[:, 0]  # spare, since such a seller posts no prices
            self.online_sellers = OnlineSellerBatch(
                market.seller, market.known, seeds, draws.contexts, self._bids_shown_online
            )

    @functools.cached_property
    def top_bids(self) -> Floats:
        """(runs, horizon, 2): the two highest bids, so that each seat need not read every bid."""
        return np.empty((*self.offers.shape, 2))

    def set_entry_bids(self, buyer: int, rows: slice, reserves: Floats) -> None:
        """Under eager clearing, make a buyer's reserves his entry bids wherever he attends."""
        entry_bids = self.entry_bids[:, rows, buyer]
        np.maximum(entry_bids, reserves, out=entry_bids)  # which leaves NaN as it is

    def present(self, rows: slice, buyers: Buyers) -> Bools:
        """(runs, rows, buyers): who attended."""
        if self.draws.absent.size:
            return ~self.draws.absent[:, rows, buyers]
        return np.ones(self.bids[:, rows, buyers].shape, dtype=bool)

    def censoring_points(self, rows: slice, buyers: Buyers) -> Floats:
        """(runs, rows, buyers): under censored clearing, the amount below which a bid is unseen.

        That is the reserve, or the posted price, or inf for a buyer who was not offered it.
        """
        offered_to = self.offers[:, rows, None]
        posted_prices = self.draws.lottery[:, rows, None] * self.market.known.max_bid
        numbers = np.arange(self.market.known.n_buyers)[buyers]
        if_posted = np.where(offered_to == numbers, posted_prices, np.inf)
        return np.where(offered_to < 0, self.entry_bids[:, rows, buyers], if_posted)

    def bids_as_seen(self, rows: slice, buyers: Buyers) -> tuple[Floats, Bools]:
        """(runs, rows, buyers): new arrays of the bids, 0 where unseen, and of which were seen."""
        bids = self.bids[:, rows, buyers]
        seen = self.present(rows, buyers)
        if self.market.censored:
            seen &= bids >= self.censoring_points(rows, buyers)
        return bids * seen, seen

    def show_bids_online(self, row: int) -> None:
        """Copy a cleared row's bids, as the seller sees them, to where an online one reads them."""
        if self._bids_shown_online is not self.bids:
            rows = slice(row, row + 1)
            self._bids_shown_online[:, rows], _ = self.bids_as_seen(rows, slice(None))

    def rank_bids(self, until: int) -> None:
        """Fill `top_bids` in the rows before `until`, whose bids are final."""
        if self._ranked < until:
            clearing.rank_bids(self._ranked, until, self.bids, self.entry_bids, self.top_bids)
            self._ranked = until
