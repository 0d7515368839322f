"""Checking a rival's promise that no bid of the buyer's changes his own.

The ceiling and credit for the outcome both take the rivals' bids as given, so a false promise
would make a bound that a bidder can pass.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import MarketWarning
from corp_env.market.bidder import Bidder, is_built_in
from corp_env.market.definition import Market
from corp_env.measuring.bidder_trial import seeded_global_generators
from corp_env.measuring.evaluation import batches
from corp_env.simulation import spaces
from corp_env.simulation.auction import PAST
from corp_env.simulation.seller_probe import tolerant_deepcopy
from corp_env.simulation.simulator import Simulator

_RUNS, _PERIODS = 32, 2048
_FACTORS = (0, 0.5, 0.8, 0.95, 1.05, 1.25, 2, np.inf)


class _Watched:
    """A copy of a rival that keeps what he sees. The entries `blurred` are replaced with any
    values that they could have, their bounds included."""

    def __init__(self, rival: Bidder, market: Market, blurred: Any) -> None:
        self._rival, self._blurred, self.seen = tolerant_deepcopy(rival), blurred, list[Any]()
        self._low, self._high = np.array(list(spaces.observation_bounds(market).values())).T
        self._rng = np.random.default_rng(0)

    def predict(self, observation: Any, **keywords: Any) -> Any:
        self.seen.append(observation.copy())
        shares = self._rng.uniform(-0.2, 1.2, observation.shape).clip(0, 1)
        shown = np.where(self._blurred, self._low + shares * (self._high - self._low), observation)
        return self._rival.predict(shown.astype(np.float32), **keywords)


def _play(
    market: Market, seats: list[int], lying: bool, blurred: Any = False
) -> tuple[Floats, Any]:
    """The bids in those seats, and what was seen there."""
    watched: dict[int, Any] = {s: _Watched(market.rivals[s], market, blurred) for s in seats}
    stage, rng = replace(market, rivals=market.rivals | watched), np.random.default_rng(0)
    with seeded_global_generators(0, None):
        played = Simulator(stage, next(batches(market, _RUNS, 0)))
        if lying:  # every second run has one factor throughout, and the others a new one each time
            factors = rng.choice(_FACTORS, played.bids.shape[:2])
            factors[::2] = np.resize(_FACTORS, len(factors[::2]))[:, None]
            bids = np.maximum(played.bids[..., 0], 1e-300) * factors
            played.bids[..., 0] = np.minimum(bids, market.known.max_bid)
        played.play(None, min(market.horizon, _PERIODS))
    return played.bids[..., seats], np.array([one.seen for one in watched.values()])


def broken_promise(market: Market) -> str | None:
    """The name of a user's rival who says `reacts = False`, and is seen to react.

    He is replayed against other bids of the buyer. Since a rare event may escape that, he is then
    shown other values of every entry that the buyer can move.
    """
    seats = [seat for seat, rival in market.rivals.items() if not is_built_in(rival)]
    if market.rivals_react or not seats:
        return None
    first, seen = _play(market, seats, False)

    def moved(bids: Floats) -> Any:
        return ~np.isclose(first, bids, 1e-5, 0).all(axis=(0, 1))

    again, (other, seen_now) = _play(market, seats, False)[0], _play(market, seats, True)
    past = np.isin(list(spaces.observation_bounds(market)), list(PAST))
    blurred = _play(market, seats, False, past | (seen != seen_now).any(axis=(0, 1, 2)))[0]
    caught = np.flatnonzero((moved(other) | moved(blurred)) & ~moved(again))
    return type(market.rivals[seats[caught[0]]]).__name__ if len(caught) else None


def verify_rivals(market: Market) -> Market:
    """`market`, in which a rival who breaks his promise counts as reacting, with a warning."""
    if not (name := broken_promise(market)):
        return market
    warnings.warn(
        f"The rival {name} says reacts = False, but his bids depend on the buyer's, through his "
        "own past or the seller's estimate of him. He is treated as reacting.",
        MarketWarning,
        stacklevel=1,
    )
    return replace(market, caught_reacting=name)
