"""What all the seats of a batch of runs share."""

import functools

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.sellers.online import Online, OnlineSellerBatch
from corp_env.simulation import clearing
from corp_env.simulation.draws import Draws


class BatchState:
    """The draws, bids and offers of a batch of runs, and what is derived once for all buyers."""

    def __init__(
        self, market: Market, draws: Draws, bids: Floats, offers: NDArray[np.int32]
    ) -> None:
        self.market = market
        self.draws = draws
        self.bids = bids
        self.offers = offers
        self._ranked = 0
        self.online_sellers: OnlineSellerBatch | None = None
        """The objects of a user's `OnlineSeller`, one for each run."""
        if isinstance(market.seller, Online):
            seeds = draws.exploration[:, 0]  # spare, since such a seller posts no prices
            self.online_sellers = OnlineSellerBatch(
                market.seller, market.known, seeds, draws.contexts, bids
            )

    @functools.cached_property
    def top_bids(self) -> Floats:
        """(runs, horizon, 2): the two highest bids, so that each seat need not read every bid."""
        return np.empty((*self.offers.shape, 2))

    def rank_bids(self, until: int) -> None:
        """Fill `top_bids` in the rows before `until`, whose bids are final."""
        if self._ranked < until:
            clearing.rank_bids(self._ranked, until, self.bids, self.top_bids)
            self._ranked = until
