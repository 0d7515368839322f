"""One buyer's side of a batch of runs: the seller's estimates of him, his prices and his wins.

Given everyone's bids, a seat needs nothing from the others. So a truthful rival's seat is not
worked out, and the seller does not fit him, until somebody asks for revenue or history.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy import ascontiguousarray as contiguous
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.market.definition import Market
from corp_env.sellers.catalogue import seller_name
from corp_env.sellers.interface import Auctions, Excerpt
from corp_env.sellers.online import OnlineSellerBatch, Results
from corp_env.sellers.paper import Informed
from corp_env.sellers.schedule import CLOCK
from corp_env.simulation import auction
from corp_env.simulation.draws import Draws, empty_in_one_block

_NO_ACTIONS = np.empty(0)
_NO_OBSERVATIONS = np.empty((0, 0), dtype=np.float32)
_NO_LEADERS = np.empty((0, 0, 2))
Seats = Callable[[int], "Seat"]


class Leaders:
    """The two highest bids of each row, found once, so that a seat need not read every bid."""

    def __init__(self, bids: Floats) -> None:
        self._bids, self._ranked, self.top = bids, 0, np.empty((*bids.shape[:2], 2))

    def rank(self, until: int) -> None:
        """Fill `top` in the rows before `until`, whose bids are final."""
        if self._ranked < until:
            auction.rank_bids(self._ranked, until, self._bids, self.top)
            self._ranked = until


class Seat:
    """Arrays are (runs, horizon), and valid up to row `settled`.

    Methods that may refit take `seats`, the way to the other buyers' seats. A seat does not keep
    it, since a reference cycle would hold a finished run's memory until the next collection.
    """

    def __init__(
        self,
        market: Market,
        draws: Draws,
        bids: Floats,
        offers: NDArray[np.int32],
        buyer: int,
        leaders: Leaders | None = None,
        shops: OnlineSellerBatch | None = None,
    ) -> None:
        self.market, self.buyer, self.settled = market, buyer, 0
        self._draws, self._bids, self._offers, self._leaders = draws, bids, offers, leaders
        self._shops, known, runs = shops, market.known, len(bids)
        preferences = draws.preferences[:, buyer]
        size = market.seller.estimate_size(known)
        self.estimate = (
            preferences.copy() if isinstance(market.seller, Informed) else np.zeros((runs, size))
        )
        """The one that set the latest reserves."""
        follows = market.drift and isinstance(market.seller, Informed)
        self._followed = draws.drifting[:, :, buyer] if follows else None
        """By row, the estimates of a benchmark that follows drifting preferences."""
        self.estimates, self.keeps = [self.estimate], market.keeps_estimates
        """The first estimate and, while `keeps`, one for each refit so far."""
        means, self.reserves, self.prices = empty_in_one_block(*[offers.shape] * 3)
        """A reserve is what the estimate implies, even if the period turns out to explore."""
        means[:] = known.valuation.money(draws.mean_indices(buyer))
        self.won = np.empty(offers.shape, dtype=bool)
        self.utility = np.zeros(runs)
        """(runs,): of the last settled row."""
        self._priced = self._refits = 0
        self._private = (runs, known.dim + 2 + len(CLOCK) + len(auction.PAST))
        self._transparent = market.information == "transparent"
        schedule, top = market.schedule, leaders.top if leaders else _NO_LEADERS
        groups = (
            auction.Rules(
                buyer=buyer,
                absolute=market.action == "bid",
                max_bid=known.max_bid,
                context_scale=1 / market.context_bound,
                progress=schedule.progress,
                clock=schedule.clock(buyer),
            ),
            auction.Table(draws.contexts, draws.values, bids, top, offers, draws.lottery),
            auction.Ledger(
                means=means,
                reserves=self.reserves,
                prices=self.prices,
                won=self.won,
                memory=auction.FRESH_MEMORY[None].repeat(runs, axis=0),
                utility=self.utility,
                # Two spare runs keep the rows from falling on the same places in the cache.
                preview=np.empty((min(auction.AHEAD, market.horizon), runs + 2, known.dim + 2)),
                previewed=np.zeros(2, np.int32),
            ),
        )
        self._arguments: Any = tuple(map(tuple, groups))

    def settle(self, until: int, seats: Seats) -> None:
        """Work out the rows before `until`, whose bids are final."""
        if self._leaders:
            self._leaders.rank(until)
        while self.settled < until:
            self.price(seats)
            stop = min(until, self._priced)
            auction.unchecked_advance()(
                self.settled, stop, _NO_ACTIONS, _NO_OBSERVATIONS, *self._arguments
            )
            self.settled = stop

    def play(self, actions: Floats, seats: Seats) -> NDArray[np.float32]:
        """Bid in the next row, settle it, and observe the one after. Not with `leaders`."""
        row = self.settled
        if row == self._priced:
            self.price(seats)
        observations, actions = np.empty(self._private, np.float32), contiguous(actions, float)
        if actions.shape != self.utility.shape:
            raise ValueError(f"actions must have shape {self.utility.shape}, as from read_actions.")
        auction.unchecked_advance()(row, row + 1, actions, observations, *self._arguments)
        self.settled = row + 1
        return self._disclose(observations, seats) if self._transparent else observations

    def observe(self, seats: Seats) -> NDArray[np.float32]:
        """(runs, entries): the observation before the next row."""
        observations = np.empty(self._private, np.float32)
        auction.unchecked_advance()(
            self.settled, self.settled, _NO_ACTIONS, observations, *self._arguments
        )
        return self._disclose(observations, seats) if self._transparent else observations

    def faced(self, rows: slice) -> Floats:
        """The reserves that applied: the posted price in an exploration, or inf if left out."""
        return np.where(self._offers[:, rows] < 0, self.reserves[:, rows], self.prices[:, rows])

    def payments(self, rows: slice) -> Floats:
        """What he paid."""
        return np.where(self.won[:, rows], self.prices[:, rows], 0.0)

    def utilities(self, rows: slice) -> Floats:
        """Value less payment where he won, undiscounted."""
        return self._draws.values[:, rows, self.buyer] * self.won[:, rows] - self.payments(rows)

    def estimates_by_row(self, runs: Any, rows: Sequence[int]) -> Floats:
        """(..., rows, estimate size): the estimate in force in each row, for some runs.

        Those that were not kept are fitted again.
        """
        if self._followed is not None:
            return self._followed[runs][..., list(rows), :]
        refits = [window.effect for window in self.market.schedule.windows]
        in_force = np.searchsorted(refits, rows, side="right")
        first = self.estimates[0][runs]
        found = np.empty((*first.shape[:-1], len(in_force), first.shape[-1]))
        if found.size:
            if in_force.max() > self._refits:
                raise IndexError("A row has no estimate yet.")
            order, estimate = np.argsort(in_force), self.estimates[0]
            places = np.split(order, np.searchsorted(in_force[order], range(1, in_force.max() + 1)))
            seats = self._neighbours()
            for refit, where in enumerate(places):
                kept = refit < len(self.estimates)
                estimate = self.estimates[refit] if kept else self.fit(refit - 1, estimate, seats)
                found[..., where, :] = estimate[runs][..., None, :]
        return found

    def price(self, seats: Seats) -> None:
        """If the next row has no reserve yet, refit and set all reserves up to the next refit."""
        market, start = self.market, self._priced
        if self.settled < start or start == market.horizon:
            return
        if self._shops:
            reserves = self._shops.reserves(start, results(market, seats))
            self.reserves[:, start], self._priced = reserves[:, self.buyer], start + 1
            return
        windows, estimate = market.schedule.windows, self.estimate
        stop = windows[0].effect if windows else market.horizon
        if start > 0:
            estimate, stop = self.fit(self._refits, estimate, seats), windows[self._refits].until
        contexts = self._draws.contexts[:, start:stop].copy()
        if self._followed is None:
            reserves = market.seller.reserves(market.known, contexts, estimate.copy())
        else:  # each period is priced as a run of its own
            dim, each = market.known.dim, self._followed.reshape(-1, market.known.dim).copy()
            reserves = market.seller.reserves(market.known, contexts.reshape(-1, 1, dim), each)
            reserves = reserves.reshape(contexts.shape[:2])
        self.reserves[:, start:stop] = self._checked("reserves", reserves, contexts.shape[:2], 0.0)
        if start > 0:
            self.estimate, self._refits = estimate, self._refits + 1
            if self.keeps:
                self.estimates.append(estimate)
        self._priced = stop

    def fit(self, refit: int, previous: Floats, seats: Seats) -> Floats:
        """What the seller makes of the window of this number, which has ended."""
        fitted = self.market.seller.fit(self.market.known, self._auctions(refit, previous, seats))
        return self._checked("estimates", fitted, previous.shape, -np.inf).copy()

    def _neighbours(self) -> Seats:
        """This seat, and new ones for the other buyers."""
        new = functools.cache(
            functools.partial(Seat, self.market, self._draws, self._bids, self._offers)
        )
        return lambda buyer: self if buyer == self.buyer else new(buyer)

    def _recalled(self, refit: int, seats: Seats) -> Floats:
        """The estimate that a window's fit replaced, kept from now on with all before it."""
        while len(self.estimates) <= refit:
            self.estimates.append(self.fit(len(self.estimates) - 1, self.estimates[-1], seats))
        return self.estimates[refit].copy()

    def _auctions(self, refit: int, previous: Floats | None, seats: Seats) -> Auctions:
        window = self.market.schedule.windows[refit]
        self.settle(window.stop, seats)
        rows = slice(window.start, window.stop)
        fields: dict[str, Any] = {
            "buyer": self.buyer,
            "first_period": window.start + 1,
            "contexts": self._draws.contexts[:, rows].copy(),
        }
        if previous is None and (refit == self._refits or refit < len(self.estimates)):
            previous = self.estimate if refit == self._refits else self.estimates[refit]
        if previous is not None:
            fields["previous"] = previous.copy()
        if self.market.reads == "rivals":
            return Excerpt(**fields, rival_bids=np.delete(self._bids[:, rows], self.buyer, axis=2))
        fields |= {
            "reserves": self.faced(rows),
            "prices": self.prices[:, rows].copy(),
            "won": self.won[:, rows].copy(),
        }
        if self.market.reads == "outcomes":
            return Excerpt(**fields)
        fields["bids"] = self._bids[:, rows, self.buyer].copy()
        fields["of"] = functools.partial(_auctions_of, seats, refit)
        if previous is None:
            return _Forgotten(functools.partial(self._recalled, refit, seats), fields)
        return Auctions(**fields)

    def _checked(self, what: str, given: Any, shape: tuple[int, ...], least: float) -> Floats:
        try:
            array = np.asarray(given, dtype=np.float64)
        except (TypeError, ValueError):
            fault = f"{what} that are not an array of numbers"
        else:
            if array.shape != shape:
                fault = f"{what} of shape {array.shape}, where {shape} is needed"
            elif (lowest := array.min()) >= least:
                return array
            else:
                fault = f"NaN {what}" if np.isnan(lowest) else f"negative {what}"
        name = seller_name(self.market.seller)
        raise InputError(f"The seller {name} returned {fault}, for period {self._priced + 1}.")

    def _disclose(self, observations: NDArray[np.float32], seats: Seats) -> NDArray[np.float32]:
        """Append the seller's estimate, and the reserve that it implies in an auction."""
        self.price(seats)
        known, row = self.market.known, self.settled
        live = row < self.market.horizon
        reserve = self.reserves[:, row, None] if live else np.zeros((len(observations), 1))
        estimate = self.estimate if self._followed is None else self._followed[:, row - (not live)]
        extra = np.hstack([estimate / known.index_bound, reserve / known.max_bid])
        return np.hstack([observations, np.clip(extra, -1, 1)], dtype=np.float32)


def results(market: Market, seats: Seats) -> Results:
    """What an online seller is told of a row, gathered from every seat."""

    def of(row: int) -> tuple[list[int | None], list[float]]:
        winners: Any = None
        payments: Any = 0.0
        for buyer in range(market.known.n_buyers):
            seat = seats(buyer)
            seat.settle(row + 1, seats)
            winners = np.where(seat.won[:, row], buyer, winners)
            payments = np.where(seat.won[:, row], seat.prices[:, row], payments)
        return winners.tolist(), payments.tolist()

    return of


class _Forgotten(Auctions):
    """Another buyer's window, whose `previous` was not kept. Few sellers will ask for it."""

    def __init__(self, recall: Callable[[], Floats], fields: dict[str, Any]) -> None:
        vars(self).update(fields, _recall=recall)

    def __getattr__(self, name: str) -> Any:
        if name != "previous":
            raise AttributeError(name)
        return vars(self).setdefault(name, self._recall())


def _auctions_of(seats: Seats, refit: int, buyer: int) -> Auctions:
    return seats(buyer)._auctions(refit, None, seats)
