"""One buyer's side of a batch of runs: the seller's estimates of him, his prices and his wins.

Under lazy clearing a seat needs nothing from the others but their bids. So a truthful rival's seat
is not worked out, and the seller does not fit him, until somebody asks for revenue or history.
Under eager clearing it needs their reserves too, and so all seats are priced together.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.sellers.catalogue import seller_name
from corp_env.sellers.online import Results
from corp_env.sellers.paper import Informed
from corp_env.sellers.schedule import CLOCK
from corp_env.sellers.static import Static
from corp_env.simulation import auction, item_cache
from corp_env.simulation.batch_state import BatchState
from corp_env.simulation.buyer_statistics import FRESH_MEMORY, PAST
from corp_env.simulation.draws import empty_in_one_block
from corp_env.simulation.seller_view import window_as_seen

_NO_ACTIONS = np.empty(0)
_NO_OBSERVATIONS = np.empty((0, 0), dtype=np.float32)
_NO_TOP_BIDS = np.empty((0, 0, 2))
Seats = Callable[[int], "Seat"]
"""From a buyer's number to his seat."""


class Seat:
    """One buyer in a batch of runs. Its arrays are (runs, horizon), and valid before row `settled`.

    Methods that may refit take `seats`, the way to the other buyers' seats. A seat does not keep
    it, since a reference cycle would hold a finished run's memory until the next collection.
    """

    def __init__(self, state: BatchState, buyer: int) -> None:
        market = state.market
        draws = state.draws
        runs = len(state.bids)
        self.state = state
        self.market = market
        self.buyer = buyer
        self.settled = 0
        """The first row that is not yet cleared."""
        self.priced = 0
        """The first row that has no reserve yet."""
        self._clearable_until = 0
        """The first row that cannot yet be cleared, for want of his reserve or a rival's."""
        self.refits = 0
        """How many of the seller's refits have taken effect."""

        self._drifting_estimates = None
        """By row, the estimates of a benchmark seller that follows drifting preferences."""
        self.estimate = np.zeros((runs, market.seller.estimate_size(market.known)))
        """The seller's estimate of him that set the latest reserves."""
        if isinstance(market.seller, Informed):
            self.estimate = draws.preferences[:, buyer].copy()
            if market.drift:
                self._drifting_estimates = draws.drifting[:, :, buyer]
        elif isinstance(market.seller, Static):
            self.estimate[:] = market.seller.estimate_of(buyer)
        self.keeps = market.keeps_estimates
        """Whether `estimates` grows with each refit."""
        self.estimates = [self.estimate]
        """The first estimate and, while `keeps`, one for each refit so far."""

        shape = state.offers.shape
        mean_values, reserves, prices = empty_in_one_block(shape, shape, shape)
        mean_values[:] = market.known.valuation.money(draws.mean_indices(buyer))
        self.reserves = reserves
        """His reserve in an auction, even if the period turns out to post a price."""
        self.prices = prices
        """The least bid with which he would have won, which is also what a win costs."""
        self.won = np.empty(shape, dtype=bool)
        self.utility = np.zeros(runs)
        """(runs,): of the last settled row."""

        # Buyer 0 bids as the run goes on, so the other seats alone can share ranked bids.
        self._shares_top_bids = buyer != 0
        self._observation_shape = (runs, market.known.dim + 2 + len(CLOCK) + len(PAST))
        self._transparent = market.information == "transparent"
        self._arguments = self._arguments_of_advance(mean_values)

    def _arguments_of_advance(self, mean_values: Floats) -> tuple[tuple[object, ...], ...]:
        """The last three arguments of `auction.advance`, as plain tuples."""
        market = self.market
        state = self.state
        runs = len(state.bids)
        rules = auction.Rules(
            buyer=self.buyer,
            absolute=market.action == "bid",
            max_bid=market.known.max_bid,
            context_scale=1 / market.context_bound,
            progress=market.schedule.progress,
            clock=market.schedule.clock(self.buyer),
        )
        table = auction.Table(
            contexts=state.draws.contexts,
            values=state.draws.values,
            bids=state.bids,
            entry_bids=state.entry_bids,
            top_bids=state.top_bids if self._shares_top_bids else _NO_TOP_BIDS,
            offers=state.offers,
            lottery=state.draws.lottery,
        )
        cache, cached_rows = item_cache.empty_cache(runs, market.horizon, market.known.dim)
        ledger = auction.Ledger(
            mean_values=mean_values,
            reserves=self.reserves,
            prices=self.prices,
            won=self.won,
            memory=FRESH_MEMORY[None].repeat(runs, axis=0),
            utility=self.utility,
            cache=cache,
            cached_rows=cached_rows,
        )
        return tuple(rules), tuple(table), tuple(ledger)

    def _prepare_next_rows(self, seats: Seats) -> None:
        """Get all the reserves that are needed to clear his rows up to the next refit.

        Under eager clearing, the first seat to get here prices all seats and sets the entry bids.
        """
        self.price(seats)
        state = self.state
        start = self.settled
        if state.entry_bids_known == start:
            rows = slice(start, self.priced)
            for buyer in range(self.market.known.n_buyers):
                seat = seats(buyer)
                seat.settle(start, seats)
                seat.price(seats)
                state.set_entry_bids(buyer, rows, seat.reserves[:, rows])
            state.entry_bids_known = rows.stop
        self._clearable_until = self.priced

    def settle(self, until: int, seats: Seats) -> None:
        """Clear the rows before `until`, whose bids are final."""
        while self.settled < until:
            if self.settled == self._clearable_until:
                self._prepare_next_rows(seats)
            stop = min(until, self._clearable_until)
            if self._shares_top_bids:
                self.state.rank_bids(stop)
            advance = auction.unchecked_advance()
            advance(self.settled, stop, _NO_ACTIONS, _NO_OBSERVATIONS, *self._arguments)
            self.settled = stop

    def play(self, actions: Floats, seats: Seats) -> NDArray[np.float32]:
        """Bid in the next row and clear it, and return the next observations. For buyer 0 alone."""
        row = self.settled
        if row == self._clearable_until:
            self._prepare_next_rows(seats)
        actions = np.ascontiguousarray(actions, float)
        if actions.shape != self.utility.shape:
            raise ValueError(f"actions must have shape {self.utility.shape}, as from read_actions.")
        observations = np.empty(self._observation_shape, np.float32)
        auction.unchecked_advance()(row, row + 1, actions, observations, *self._arguments)
        self.settled = row + 1
        return self._with_estimate(observations, seats) if self._transparent else observations

    def observe(self, seats: Seats) -> NDArray[np.float32]:
        """(runs, entries): the observation before the next row."""
        row = self.settled
        observations = np.empty(self._observation_shape, np.float32)
        auction.unchecked_advance()(row, row, _NO_ACTIONS, observations, *self._arguments)
        return self._with_estimate(observations, seats) if self._transparent else observations

    def _with_estimate(
        self, observations: NDArray[np.float32], seats: Seats
    ) -> NDArray[np.float32]:
        """Append what transparent information adds: the seller's estimate, and his reserve."""
        self.price(seats)
        known = self.market.known
        row = self.settled
        if row < self.market.horizon:
            reserve = self.reserves[:, row, None]
        else:
            reserve = np.zeros((len(observations), 1))
        estimate = self.estimate
        if self._drifting_estimates is not None:
            estimate = self._drifting_estimates[:, min(row, self.market.horizon - 1)]
        extra = np.hstack([estimate / known.index_bound, reserve / known.max_bid])
        return np.hstack([observations, np.clip(extra, -1, 1)], dtype=np.float32)

    def faced(self, rows: slice) -> Floats:
        """(runs, rows): his reserve, or the posted price, or inf if that was not offered to him."""
        is_auction = self.state.offers[:, rows] < 0
        return np.where(is_auction, self.reserves[:, rows], self.prices[:, rows])

    def payments(self, rows: slice) -> Floats:
        """(runs, rows): what he paid."""
        return np.where(self.won[:, rows], self.prices[:, rows], 0.0)

    def utilities(self, rows: slice) -> Floats:
        """(runs, rows): value less payment where he won, undiscounted."""
        values = self.state.draws.values[:, rows, self.buyer]
        return values * self.won[:, rows] - self.payments(rows)

    def price(self, seats: Seats) -> None:
        """If the next row has no reserve yet, refit and set all reserves up to the next refit."""
        start = self.priced
        if self.settled < start or start == self.market.horizon:
            return
        online_sellers = self.state.online_sellers
        if online_sellers:
            everyones = online_sellers.reserves(start, results_by_row(self.state, seats))
            self._store_reserves(start, start + 1, everyones[:, self.buyer, None])
            return

        windows = self.market.schedule.windows
        if start == 0:
            stop = windows[0].effect if windows else self.market.horizon
            self._ask_for_reserves(start, stop, self.estimate)
            return
        estimate = self.fit(self.refits, self.estimate, seats)
        self._ask_for_reserves(start, windows[self.refits].until, estimate)
        self.estimate = estimate
        self.refits += 1
        if self.keeps:
            self.estimates.append(estimate)

    def _ask_for_reserves(self, start: int, stop: int, estimate: Floats) -> None:
        """Ask the seller for the reserves of the rows [start, stop), and store them."""
        seller = self.market.seller
        known = self.market.known
        contexts = self.state.draws.contexts[:, start:stop].copy()
        shape = contexts.shape[:2]
        if self._drifting_estimates is None:
            reserves = seller.reserves(known, contexts, estimate.copy())
        else:  # each period has its own estimate, so it is priced as a run of its own
            estimates = self._drifting_estimates.reshape(-1, known.dim).copy()
            single_periods = contexts.reshape(-1, 1, known.dim)
            reserves = seller.reserves(known, single_periods, estimates).reshape(shape)
        self._store_reserves(
            start, stop, self._checked_answer("reserves", reserves, shape, least=0.0)
        )

    def _store_reserves(self, start: int, stop: int, asked: Floats) -> None:
        """Keep what the seller asks in the rows [start, stop), raised to the market's floors."""
        floors = self.state.draws.floors
        if floors.size:
            asked = np.maximum(asked, floors[:, start:stop])
        self.reserves[:, start:stop] = asked
        self.priced = stop

    def fit(self, refit: int, previous: Floats, seats: Seats) -> Floats:
        """Return the seller's estimate from window number `refit`, which has ended.

        `previous` is the estimate before it. The result is not stored.
        """
        auctions = window_as_seen(self, refit, previous, seats)
        fitted = self.market.seller.fit(self.market.known, auctions)
        return self._checked_answer("estimates", fitted, previous.shape, least=-np.inf).copy()

    def _checked_answer(
        self, what: str, answer: ArrayLike, shape: tuple[int, ...], least: float
    ) -> Floats:
        """The seller's answer as an array, if it has this shape and nothing under `least`."""
        try:
            array = np.asarray(answer, dtype=np.float64)
        except (TypeError, ValueError):
            raise self._error_for_answer(f"{what} that are not an array of numbers") from None
        if array.shape != shape:
            raise self._error_for_answer(f"{what} of shape {array.shape}, where {shape} is needed")
        lowest = array.min()
        if lowest >= least:
            return array
        raise self._error_for_answer(f"NaN {what}" if np.isnan(lowest) else f"negative {what}")

    def _error_for_answer(self, fault: str) -> InputError:
        """The error to raise. `fault` completes the sentence "The seller returned ..."."""
        name = seller_name(self.market.seller)
        return InputError(f"The seller {name} returned {fault}, for period {self.priced + 1}.")

    def kept_estimate(self, refits: int) -> Floats | None:
        """The estimate in force after so many refits, or None if it was not kept."""
        if refits == self.refits:
            return self.estimate
        return self.estimates[refits] if refits < len(self.estimates) else None

    def recompute_estimate(self, refits: int, seats: Seats) -> Floats:
        """The estimate after so many refits. From now on it is kept, with all before it."""
        while len(self.estimates) <= refits:
            window_number = len(self.estimates) - 1
            self.estimates.append(self.fit(window_number, self.estimates[-1], seats))
        return self.estimates[refits].copy()

    def estimates_by_row(self, runs: int | slice, rows: Sequence[int]) -> Floats:
        """(..., rows, estimate size): the estimate in force in each row, for one run or several.

        Those that were not kept are fitted again.
        """
        if self._drifting_estimates is not None:
            return self._drifting_estimates[runs][..., list(rows), :]
        effects = [window.effect for window in self.market.schedule.windows]
        refits_by_row = np.searchsorted(effects, rows, side="right")
        estimate = self.estimates[0]
        *run_axes, size = estimate[runs].shape
        found = np.empty((*run_axes, len(refits_by_row), size))
        if not found.size:
            return found
        most_refits = refits_by_row.max()
        if most_refits > self.refits:
            raise IndexError("A row has no estimate yet.")

        order = np.argsort(refits_by_row)
        boundaries = np.searchsorted(refits_by_row[order], range(1, most_refits + 1))
        seats = self._with_fresh_rival_seats()
        for refits, positions in enumerate(np.split(order, boundaries)):
            if refits < len(self.estimates):
                estimate = self.estimates[refits]
            else:
                estimate = self.fit(refits - 1, estimate, seats)
            found[..., positions, :] = estimate[runs][..., None, :]
        return found

    def _with_fresh_rival_seats(self) -> Seats:
        """This seat, and for the other buyers new ones that start from the first row."""
        fresh_seat = functools.cache(functools.partial(Seat, self.state))
        return lambda buyer: self if buyer == self.buyer else fresh_seat(buyer)


def results_by_row(state: BatchState, seats: Seats) -> Results:
    """The function that tells an online seller who won a row of each run, and what he paid.

    Calling it clears that row for every seat, and lets the seller read the row's bids.
    """

    def results(row: int) -> tuple[list[int | None], list[float]]:
        winners = np.array(None)
        payments = np.array(0.0)
        for buyer in range(state.market.known.n_buyers):
            seat = seats(buyer)
            seat.settle(row + 1, seats)
            winners = np.where(seat.won[:, row], buyer, winners)
            payments = np.where(seat.won[:, row], seat.prices[:, row], payments)
        state.show_bids_online(row)
        return winners.tolist(), payments.tolist()

    return results
