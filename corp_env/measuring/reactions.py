"""Checking a rival's promise that no bid of the buyer's changes its own.

The ceiling, and learners that give credit for an auction's outcome alone, take the rivals' bids as
given. So a false promise would make a bound that a bidder can pass.
"""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.copying import tolerant_deepcopy
from corp_env.errors import MarketWarning
from corp_env.market.bidder import Bidder, is_built_in
from corp_env.market.definition import Market
from corp_env.measuring.bidder_faults import RivalReacts
from corp_env.measuring.evaluation import batches
from corp_env.measuring.random_state import seeded_global_generators
from corp_env.simulation import spaces
from corp_env.simulation.bidder_proxy import BidderProxy, name_of
from corp_env.simulation.buyer_statistics import PAST
from corp_env.simulation.simulator import Simulator

_RUNS = 32
"""Half of them keep one of the `_BID_FACTORS` throughout, so each factor gets two."""
_PERIODS = 2048
"""A longer run is cut short here."""
_BID_FACTORS = (0, 0.5, 0.8, 0.95, 1.05, 1.25, 2, np.inf)
"""What the lying buyer multiplies his value by. The last one gives the largest bid."""
_TINY_BID = 1e-300
"""Stands in for a truthful bid of 0, whose product with inf would be NaN."""
_BID_TOLERANCE = 1e-5
"""Relative."""
_OVERSHOOT = 0.2
"""A scrambled entry is drawn this share of its range beyond each bound and then clipped, so that
the bounds themselves often come up."""


class _ProbedRival(BidderProxy):
    """A copy of a rival that records its observations, and may be shown scrambled ones."""

    def __init__(self, rival: Bidder, market: Market, scrambled: NDArray[np.bool_] | None) -> None:
        """`scrambled` marks the entries of an observation that are replaced with random values."""
        super().__init__(tolerant_deepcopy(rival))
        self.observations: list[NDArray[np.float32]] = []
        self._scrambled = scrambled
        self._low, self._high = np.array(list(spaces.observation_bounds(market).values())).T
        self._rng = np.random.default_rng(0)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        self.observations.append(observation.copy())
        if self._scrambled is not None:
            shares = self._rng.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, observation.shape).clip(0, 1)
            random_entries = self._low + shares * (self._high - self._low)
            observation = np.where(self._scrambled, random_entries, observation).astype(np.float32)
        return self.bidder.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic
        )


class _RivalsPlay(NamedTuple):
    """What the rivals under test did and saw in one play."""

    bids: Floats
    """(runs, horizon, rivals)."""
    observations: NDArray[np.float32]
    """(rivals, rows played, runs, entries), before any scrambling."""

    def bids_differ_from(self, other: "_RivalsPlay") -> NDArray[np.bool_]:
        """(rivals,): whether any bid of each differs between the two plays."""
        same = np.isclose(self.bids, other.bids, rtol=_BID_TOLERANCE, atol=0)
        return np.logical_not(same.all(axis=(0, 1)))


def _make_buyer_lie(played: Simulator) -> None:
    """Replace all bids of buyer 0, before the play.

    Every second run has one factor throughout, and the others a new one in each period.
    """
    factors = np.random.default_rng(0).choice(_BID_FACTORS, played.bids.shape[:2])
    steady_runs = factors[::2]
    steady_runs[:] = np.resize(_BID_FACTORS, len(steady_runs))[:, None]
    bids = np.maximum(played.bids[..., 0], _TINY_BID) * factors
    bids = np.minimum(bids, played.market.known.max_bid)
    played.bids[..., 0] = np.where(played.draws.present[..., 0], bids, 0.0)


def _play_rivals(
    market: Market,
    seats: list[int],
    *,
    buyer_lies: bool = False,
    scrambled: NDArray[np.bool_] | None = None,
) -> _RivalsPlay:
    """Play the same few runs each time, with new copies of the rivals in `seats`."""
    probed = {seat: _ProbedRival(market.rivals[seat], market, scrambled) for seat in seats}
    probed_market = replace(market, rivals={**market.rivals, **probed})
    with seeded_global_generators(0, None):
        played = Simulator(probed_market, next(batches(market, _RUNS, 0)))
        if buyer_lies:
            _make_buyer_lie(played)
        played.play(None, min(market.horizon, _PERIODS))
    observations = np.array([rival.observations for rival in probed.values()])
    return _RivalsPlay(played.bids[..., seats], observations)


def find_reacting_rival(market: Market) -> RivalReacts | None:
    """Find a user's rival that declares `reacts = False`, and is seen to react.

    The rival is replayed against other bids of the buyer. Since a rare event may escape that, it is
    then shown random values of every entry of its observation that the buyer can move.
    """
    seats = [seat for seat, rival in market.rivals.items() if not is_built_in(rival)]
    if market.influence.rivals_react or not seats:
        return None
    truthful = _play_rivals(market, seats)
    truthful_again = _play_rivals(market, seats)
    lying = _play_rivals(market, seats, buyer_lies=True)

    about_own_past = np.isin(list(spaces.observation_bounds(market)), list(PAST))
    moved_by_lies = (truthful.observations != lying.observations).any(axis=(0, 1, 2))
    scrambled = _play_rivals(market, seats, scrambled=about_own_past | moved_by_lies)

    changed = truthful.bids_differ_from(lying) | truthful.bids_differ_from(scrambled)
    changes_by_chance = truthful.bids_differ_from(truthful_again)
    for seat, reacts in zip(seats, changed & ~changes_by_chance, strict=True):
        if reacts:
            return RivalReacts(name_of(market.rivals[seat]), seat)
    return None


def broken_promise(market: Market) -> str | None:
    """The name of the rival that `find_reacting_rival` finds, or None."""
    finding = find_reacting_rival(market)
    return None if finding is None else finding.bidder


def verify_rivals(market: Market) -> Market:
    """Return `market`, in which a rival that breaks its promise counts as reacting, and warn."""
    finding = find_reacting_rival(market)
    if finding is None:
        return market
    warnings.warn(finding.sentence(), MarketWarning, stacklevel=1)
    return replace(market, caught_reacting=finding.bidder)
