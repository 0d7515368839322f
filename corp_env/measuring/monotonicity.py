"""Using and checking a seller's promise that a lower bid never raises the bidder's later reserves.

If it holds, a buyer who always bids 0 meets the lowest reserves that he can bring about.
"""

import functools
import itertools
from dataclasses import replace

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import batches, play
from corp_env.sellers.interface import declared
from corp_env.simulation.simulator import Simulator

_RUNS = 16  # of the short play that tries the promise
_PERIODS = 2048  # a longer run is cut short here
_TOKEN_SHARE = 1e-6  # of the value: a bid that tells 0 from very little
_ROUNDING = 1e-9  # of the largest bid


class NotMonotoneError(Exception):
    """A seller that declares `monotone` asked more of a buyer who had bid less."""


def _reserves_after(twin: Simulator, bids: Floats | float) -> Floats:
    """(runs, rows played): buyer 0's reserves had he made these bids, and his rivals the same."""
    replay = Simulator(replace(twin.market, rivals={}), twin.draws)
    replay.bids[:] = twin.bids
    replay.bids[..., 0] = bids * twin.draws.present[..., 0]
    return replay.play(None, twin.row).learner.reserves[:, : twin.row]


def _any_higher(reserves: Floats, others: Floats, market: Market) -> bool:
    """Whether any of `reserves` is above its match in `others`, by more than rounding."""
    return bool((reserves > others + _ROUNDING * market.known.max_bid).any())


def lowest_reserves(twin: Simulator) -> Floats:
    """(runs, horizon): the reserves that buyer 0 would meet in the twin's runs if he always bid 0.

    Raises:
        NotMonotoneError: If one of them is above the twin's own.
    """
    reserves = _reserves_after(twin, 0.0)
    if _any_higher(reserves, twin.learner.reserves, twin.market):
        raise NotMonotoneError
    return reserves


@functools.lru_cache(maxsize=1)
def broken_monotonicity(market: Market) -> bool:
    """Whether the seller declares `monotone`, and a short play shows that it is not.

    The same runs are played with bids that rise from 0 to the largest, and the reserves must rise
    with them. The promise is not tried where no ceiling could rest on it.
    """
    if not declared(market.seller, "monotone") or market.influence.moves_competition:
        return False
    twin = play(None, market, next(batches(market, _RUNS, 0)), min(market.horizon, _PERIODS))
    truthful = twin.bids[..., 0]
    max_bid = market.known.max_bid
    shares = np.random.default_rng(0).uniform(_TOKEN_SHARE, 1, truthful.shape)
    in_half_the_rows = shares > 0.5
    rising_bids: list[Floats | float] = [
        0.0,
        _TOKEN_SHARE * truthful * in_half_the_rows,
        truthful * shares * in_half_the_rows,
        truthful * shares,
        truthful,
        truthful + shares * (max_bid - truthful),
        max_bid,
    ]
    reserves = [_reserves_after(twin, bids) for bids in rising_bids]
    return any(_any_higher(lower, higher, market) for lower, higher in itertools.pairwise(reserves))
