"""Trying a user's seller on a short play, for the faults that would silently falsify a result.

Only behaviour counts: a cache, a counter or a generator seeded afresh in each call is no fault.
"""

import contextlib
import copy
from dataclasses import replace
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.market.definition import MAX_SIZE, Market
from corp_env.sellers.catalogue import seller_name
from corp_env.simulation.draws import Draws, draw, generators
from corp_env.simulation.simulator import Simulator

_RUNS, _PERIODS, _REFITS = 4, 511, 128
_TOLERANCE = 1e-4  # of the largest bid; it lets through a solver's warm start or stopping rule
_ONLINE = "or write it as a corp_env.OnlineSeller"
_STATE = (
    "keeps state between calls, but one object serves all runs and buyers in no fixed order. "
    f"Put what it must remember into the estimate that fit() returns, {_ONLINE}."
)
_RANDOM = (
    "answers differently when a new copy plays the same run, so it draws unseeded random numbers "
    "or keeps state outside the object. Seed a generator afresh in each call and remember through "
    f"the estimate alone, {_ONLINE}, which is given a seeded generator."
)
_MIXING = (
    "mixes the runs of a batch: one run's reserves change with another's bids. The first axis of "
    f"every array is the run, so never sum or average over it, {_ONLINE}."
)
_SHARING = (
    "answers differently when new objects play the same run, so it keeps state on the class or in "
    "the module, or draws unseeded random numbers. Set up all state on self in __init__, and take "
    "random numbers, and any model's random_state, from rng."
)
_FORESIGHT = (
    "prices from later contexts: a reserve changes with an item that has not yet arrived. "
    f"In reserves(), let each period depend on its own context alone, {_ONLINE}."
)


def seller_fault(market: Market) -> str | None:
    """The cause and the fix, in one line, if the seller or its benchmark breaks the interface.

    The play is short, so a fault that shows only late in a run can pass.
    """
    try:
        benchmark = market.benchmark
    except InputError as error:
        return f"The benchmark of the seller {seller_name(market.seller)} is wrong. {error}"
    for one in [market] if benchmark.seller is market.seller else [market, benchmark]:
        ours = type(one.seller).__module__.startswith("corp_env.")
        if (one.slow or not ours) and (fault := _Probe(one).fault()):
            return f"The seller {seller_name(one.seller)} {fault}"
    return None


def tolerant_deepcopy(thing: Any) -> Any:
    """A deep copy, which shares with the original only the attributes that cannot be copied."""
    with contextlib.suppress(Exception):
        return copy.deepcopy(thing)
    try:
        clone = copy.copy(thing)
    except Exception:
        return thing
    for name, value in list(vars(clone).items()):
        with contextlib.suppress(Exception):
            vars(clone)[name] = copy.deepcopy(value)
    return clone


class _Probe:
    def __init__(self, market: Market) -> None:
        early = [window.effect + 1 for window in market.schedule.windows[:3]]
        horizon = min(market.horizon, max([_PERIODS, *early]))
        self._market = replace(market, horizon=horizon, noise_schedule="fixed", rivals={})
        late = [] if market.slow else self._market.schedule.windows[_REFITS:]
        self._until = late[0].effect if late else horizon
        self._buyers = range(min(market.known.n_buyers, 2))
        runs = min(max(MAX_SIZE // self._market.size, 1), _RUNS)
        self._draws, self._spare = (
            draw(self._market, generators(seed, range(runs))) for seed in (0, 1)
        )

    def fault(self) -> str | None:
        played = self._play(self._draws)
        reserves = self._reserves(played)
        if self._market.slow:  # one object for each run rules out the other faults
            return _SHARING if self._mixes(reserves) else None
        if self._differ(reserves, self._reserves(self._play(self._draws))):
            return _RANDOM
        if self._remembers(played):
            return _STATE
        if self._mixes(reserves):
            return _MIXING
        return _FORESIGHT if self._looks_ahead(played) else None

    def _mixes(self, reserves: Floats) -> bool:
        """Whether half of the runs get other reserves when the rest are replaced."""
        for half in (0, 1):
            kept = np.arange(len(reserves)) % 2 == half
            arrays = zip(vars(self._draws).values(), vars(self._spare).values(), strict=True)
            mixed = Draws(*(np.where(kept, ours.T, theirs.T).T for ours, theirs in arrays))
            if self._differ(reserves[kept], self._reserves(self._play(mixed))[kept]):
                return True
        return False

    def _play(self, draws: Draws) -> Simulator:
        """With a new copy of the seller, against a buyer who halves a third of his bids."""
        played = Simulator(
            replace(self._market, seller=tolerant_deepcopy(self._market.seller)), draws
        )
        played.bids[..., 0] *= np.where(draws.lottery < 1 / 3, 0.5, 1.0)
        for buyer in self._buyers:
            played.seat(buyer).keeps = True
        return played.play(None, self._until)

    def _reserves(self, played: Simulator) -> Floats:
        return np.stack([played.seat(b).reserves[:, : self._until] for b in self._buyers], axis=2)

    def _differ(self, one: Any, other: Any, scale: float | None = None) -> bool:
        least = _TOLERANCE * (self._market.known.max_bid if scale is None else scale)
        return not np.allclose(one, other, rtol=_TOLERANCE, atol=least)

    def _calls(self, played: Simulator) -> list[tuple[int, int, slice]]:
        """The buyer, the number of the estimate and the rows it priced, from the last one back."""
        edges = [
            0,
            *(window.effect for window in self._market.schedule.windows),
            played.market.horizon,
        ]
        return [
            (buyer, number, slice(edges[number], edges[number + 1]))
            for number in reversed(range(len(played.learner.estimates)))
            for buyer in self._buyers
        ]

    def _price(self, played: Simulator, buyer: int, number: int, contexts: Floats) -> Floats:
        market, estimate = played.market, played.seat(buyer).estimates[number]
        return np.asarray(market.seller.reserves(market.known, contexts.copy(), estimate.copy()))

    def _remembers(self, played: Simulator) -> bool:
        """Whether the seller that has played answers the same calls otherwise, in reverse."""
        for buyer, number, rows in self._calls(played):
            seat = played.seat(buyer)
            try:
                again = self._price(played, buyer, number, self._draws.contexts[:, rows])
                if self._differ(seat.reserves[:, rows], again):
                    return True
                if number:
                    expected = seat.estimates[number]
                    fitted = seat.fit(number - 1, seat.estimates[number - 1], played.seat)
                    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
                    if self._differ(expected, fitted, scale):
                        return True
            except Exception:  # the same call went through before
                return True
        return False

    def _looks_ahead(self, played: Simulator) -> bool:
        for buyer, number, rows in self._calls(played):
            length = rows.stop - rows.start
            for cut in {1, length // 2, length - 1} - {0, length}:
                contexts = self._draws.contexts[:, rows].copy()
                contexts[:, cut:] = self._spare.contexts[:, rows][:, cut:]
                before = played.seat(buyer).reserves[:, rows]
                if self._differ(
                    before[:, :cut], self._price(played, buyer, number, contexts)[:, :cut]
                ):
                    return True
        return False
