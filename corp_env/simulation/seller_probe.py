"""Trying a user's seller on a short play, for the faults that would silently falsify a result.

Only behaviour counts: a cache, a counter or a generator seeded afresh in each call is no fault.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.copying import tolerant_deepcopy
from corp_env.errors import InputError
from corp_env.market.definition import MAX_SIZE, Market
from corp_env.sellers.catalogue import SELLERS, seller_name
from corp_env.sellers.interface import Seller
from corp_env.simulation import seller_faults
from corp_env.simulation.draws import Draws, draw, generators
from corp_env.simulation.seller_faults import SellerFault
from corp_env.simulation.simulator import Simulator

_RUNS = 4
"""Enough to replace half of a batch and still keep more than one run."""
_PERIODS = 511
"""The default horizon. The play is longer only if it must be to reach the first refits."""
_FEWEST_REFITS = 3
_MOST_REFITS = 128
"""Each refit's calls are repeated, so this bounds the work for a seller that refits often."""
_BUYERS_CHECKED = 2
"""Enough to show state that is carried from one buyer's call to another's."""
_TOLERANCE = 1e-4
"""Of the largest bid. It lets through a solver's warm start or stopping rule."""
_SHARE_OF_BIDS_SHADED = 1 / 3
_SHADING_FACTOR = 0.5


def find_seller_fault(market: Market) -> SellerFault | None:
    """The first way in which the market's seller, or its benchmark, breaks the interface.

    The play is short, so a fault that shows only late in a run can pass.
    """
    try:
        benchmark = market.benchmark
    except InputError as error:
        return seller_faults.WrongBenchmark(seller_name(market.seller), str(error))
    markets = [market]
    if benchmark.seller is not market.seller:
        markets.append(benchmark)
    for probed in markets:
        if _is_built_in(probed.seller):
            continue
        fault = _Probe(probed).fault()
        if fault is not None:
            return fault
    return None


def seller_fault(market: Market) -> str | None:
    """The sentence for `find_seller_fault`: the cause and the fix in one line, or None."""
    fault = find_seller_fault(market)
    return None if fault is None else fault.sentence()


def _is_built_in(seller: Seller) -> bool:
    """Whether the seller's class is exactly one of the catalogue's, and not a user's subclass."""
    return any(type(seller) is type(built_in) for built_in in SELLERS.values())


class _PricingCall(NamedTuple):
    """One call of the seller's `reserves` in a play."""

    buyer: int
    refits: int
    """How many refits came before it, which is the index of its estimate."""
    rows: slice
    """The rows that it priced."""


def _mix_draws(keep: NDArray[np.bool_], first: Draws, second: Draws) -> Draws:
    """The runs of `first` where `keep` is true, and those of `second` elsewhere."""
    mixed = {}
    for name, array in vars(first).items():
        mixed[name] = array.copy()
        mixed[name][~keep] = getattr(second, name)[~keep]
    return Draws(**mixed)


class _Probe:
    """Plays a few short runs of a market, and repeats the seller's calls in other circumstances."""

    def __init__(self, market: Market) -> None:
        first_refits = market.schedule.windows[:_FEWEST_REFITS]
        periods = max([_PERIODS, *(window.effect + 1 for window in first_refits)])
        horizon = min(market.horizon, periods)
        # Floors would hide what the seller asks wherever they are higher.
        self._market = replace(
            market, horizon=horizon, noise_schedule="fixed", rivals={}, floors=None
        )

        windows = self._market.schedule.windows
        self._until = horizon
        if len(windows) > _MOST_REFITS and not market.slow:
            self._until = windows[_MOST_REFITS].effect

        self._buyers = range(min(market.known.n_buyers, _BUYERS_CHECKED))
        runs = range(min(max(MAX_SIZE // self._market.size, 1), _RUNS))
        self._draws = draw(self._market, generators(0, runs))
        self._other_draws = draw(self._market, generators(1, runs))

    def fault(self) -> SellerFault | None:
        """The first fault that shows, if any."""
        name = seller_name(self._market.seller)
        played = self._play(self._draws)
        reserves = self._reserves_in(played)
        if self._market.slow:  # one object for each run rules out the other faults
            return seller_faults.ObjectsShareState(name) if self._mixes_runs(reserves) else None
        if self._differ(reserves, self._reserves_in(self._play(self._draws))):
            return seller_faults.NotRepeatable(name)
        if self._keeps_state(played):
            return seller_faults.KeepsState(name)
        if self._mixes_runs(reserves):
            return seller_faults.MixesRuns(name)
        if self._looks_ahead(played):
            return seller_faults.LooksAhead(name)
        return None

    def _play(self, draws: Draws) -> Simulator:
        """Play a new copy of the seller against a buyer who shades some of his bids."""
        market = replace(self._market, seller=tolerant_deepcopy(self._market.seller))
        played = Simulator(market, draws)
        shaded = draws.lottery < _SHARE_OF_BIDS_SHADED
        played.bids[..., 0] *= np.where(shaded, _SHADING_FACTOR, 1.0)
        for buyer in self._buyers:
            played.seat(buyer).keeps = True
        return played.play(None, self._until)

    def _reserves_in(self, played: Simulator) -> Floats:
        """(runs, rows played, buyers checked): the reserves that the seller asked in a play."""
        by_buyer = [played.seat(buyer).reserves[:, : self._until] for buyer in self._buyers]
        return np.stack(by_buyer, axis=2)

    def _differ(self, first: Floats, second: Floats, scale: float | None = None) -> bool:
        """Whether two arrays differ noticeably beside `scale`, by default the largest bid."""
        if scale is None:
            scale = self._market.known.max_bid
        return not np.allclose(first, second, rtol=_TOLERANCE, atol=_TOLERANCE * scale)

    def _mixes_runs(self, reserves: Floats) -> bool:
        """Whether half of the runs get other reserves than these when the rest are replaced."""
        is_even = np.arange(len(reserves)) % 2 == 0
        for keep in (is_even, ~is_even):
            mixed = _mix_draws(keep, self._draws, self._other_draws)
            reserves_now = self._reserves_in(self._play(mixed))
            if self._differ(reserves[keep], reserves_now[keep]):
                return True
        return False

    def _pricing_calls(self, played: Simulator) -> list[_PricingCall]:
        """The calls of `reserves` for the buyers checked, from the last one back to the first."""
        effects = [window.effect for window in self._market.schedule.windows]
        edges = [0, *effects, self._market.horizon]
        calls = []
        for refits in reversed(range(len(played.learner.estimates))):
            rows = slice(edges[refits], edges[refits + 1])
            calls += [_PricingCall(buyer, refits, rows) for buyer in self._buyers]
        return calls

    def _price_again(self, played: Simulator, call: _PricingCall, contexts: Floats) -> Floats:
        """Repeat a call of `reserves` on the seller that has played, with these contexts."""
        market = played.market
        estimate = played.seat(call.buyer).estimates[call.refits]
        return np.asarray(market.seller.reserves(market.known, contexts.copy(), estimate.copy()))

    def _keeps_state(self, played: Simulator) -> bool:
        """Whether the seller that has played answers the same calls differently, in reverse."""
        try:
            for call in self._pricing_calls(played):
                if self._reserves_change(played, call) or self._estimate_changes(played, call):
                    return True
        except Exception:  # the same call went through before
            return True
        return False

    def _reserves_change(self, played: Simulator, call: _PricingCall) -> bool:
        """Whether the call gives other reserves when it is repeated."""
        again = self._price_again(played, call, self._draws.contexts[:, call.rows])
        return self._differ(played.seat(call.buyer).reserves[:, call.rows], again)

    def _estimate_changes(self, played: Simulator, call: _PricingCall) -> bool:
        """Whether the fit behind the call gives another estimate when it is repeated."""
        if call.refits == 0:
            return False
        seat = played.seat(call.buyer)
        before = seat.estimates[call.refits]
        again = seat.fit(call.refits - 1, seat.estimates[call.refits - 1], played.seat)
        scale = np.abs(before[np.isfinite(before)]).max(initial=0)
        return self._differ(before, again, scale)

    def _looks_ahead(self, played: Simulator) -> bool:
        """Whether a reserve changes when the later contexts of its call are replaced."""
        for call in self._pricing_calls(played):
            before = played.seat(call.buyer).reserves[:, call.rows]
            length = call.rows.stop - call.rows.start
            for kept in {1, length // 2, length - 1} - {0, length}:
                contexts = self._draws.contexts[:, call.rows].copy()
                contexts[:, kept:] = self._other_draws.contexts[:, call.rows][:, kept:]
                after = self._price_again(played, call, contexts)
                if self._differ(before[:, :kept], after[:, :kept]):
                    return True
        return False
