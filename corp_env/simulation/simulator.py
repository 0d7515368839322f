"""The one simulator: a batch of independent runs, played in lockstep."""

from collections.abc import ItemsView, Iterator, KeysView, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.checks import integer
from corp_env.errors import InputError
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.simulation import auction
from corp_env.simulation.batch_state import BatchState
from corp_env.simulation.bidder_proxy import name_of
from corp_env.simulation.draws import Draws
from corp_env.simulation.seat import Seat, results_by_row
from corp_env.simulation.spaces import read_actions


@dataclass(frozen=True)
class History:
    """One run after t periods. Read the arrays as attributes or by key; `dict(history)` works."""

    contexts: Floats
    """(t, dim)."""
    values: Floats
    """(t, buyers)."""
    bids: Floats
    """(t, buyers)."""
    reserves: Floats
    """(t, buyers). In an exploration, the posted price, or inf for a buyer left out of it."""
    allocations: NDArray[np.bool_]
    """(t, buyers): who won."""
    payments: Floats
    """(t, buyers)."""
    exploring: NDArray[np.bool_]
    """(t,): whether the seller posted a price."""
    preferences: Floats
    """(buyers, dim), or (t, buyers, dim) in a market with drift."""
    estimates: Floats
    """(t, buyers, estimate size): those in force in each period. CORP-II's last column is its
    estimate of the noise bound, and an `OnlineSeller` has no columns."""
    present: NDArray[np.bool_]
    """(t, buyers): who attended. An absent buyer has a value and a bid of 0."""

    def __getitem__(self, name: str) -> NDArray[Any]:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def keys(self) -> KeysView[str]:
        """The arrays' names."""
        return vars(self).keys()

    def items(self) -> ItemsView[str, NDArray[Any]]:
        """The arrays with their names."""
        return vars(self).items()


class Simulator:
    """Plays the runs of `draws` in `market`. Buyer 0, the learner, acts through `step`."""

    def __init__(self, market: Market, draws: Draws) -> None:
        self.market = market
        self.draws = draws
        self.runs = len(draws.values)
        self.row = 0
        """The row that is played next, which is also the number of periods that are over."""
        self.bids = draws.values.clip(0, market.known.max_bid)
        """(runs, horizon, buyers): truthful until an action says otherwise."""
        self.offers = market.schedule.offers(draws.exploration)
        """(runs, horizon): the buyer who is offered a posted price, or -1 in an auction."""
        self._bidder_states: dict[int, object] = {}
        """By buyer, the state that his bidder's `predict` last returned."""
        self._reset_seats()
        self.learner.price(self._seat)

    def _reset_seats(self) -> None:
        """Forget all that was derived from the bids. It is worked out again when it is needed."""
        self._state = BatchState(self.market, self.draws, self.bids, self.offers)
        self._seats: dict[int, Seat] = {}
        self.learner = self._seat(0)

    def _seat(self, buyer: int) -> Seat:
        """A buyer's seat, made on first use. Unlike `seat`, it does not clear any row."""
        if buyer not in self._seats:
            buyer = integer("buyer", buyer, 0, self.market.known.n_buyers - 1)
            self._seats[buyer] = Seat(self._state, buyer)
        return self._seats[buyer]

    def seat(self, buyer: int) -> Seat:
        """A buyer's seat, with all the periods that are over cleared for him."""
        seat = self._seat(buyer)
        seat.settle(self.row, self._seat)
        return seat

    def observe(self, buyer: int = 0) -> NDArray[np.float32]:
        """(runs, entries): what a buyer sees before he bids."""
        return self.seat(buyer).observe(self._seat)

    def step(
        self, actions: Floats, others: Mapping[int, Floats] | None = None
    ) -> NDArray[np.float32]:
        """Play one period with actions from `read_actions`, and return the next observations.

        The buyers in `others` take the actions given there, whoever sits in their seats.
        If a seller or a rival raises, the period has not happened.
        """
        states_before = self._bidder_states
        try:
            if self.learner.settled != self.row:  # after a period that failed
                self.learner.settle(self.row, self._seat)
            if others or self.market.rivals:
                self._place_rival_bids(others or {})
            observations = self.learner.play(actions, self._seat)
            if self._state.online_sellers:
                self._report_to_online_sellers(self.row + 1)
        except BaseException:
            self._bidder_states = states_before
            values = self.draws.values[:, self.row]
            self.bids[:, self.row] = values.clip(0, self.market.known.max_bid)
            self._reset_seats()
            raise
        self.row += 1
        return observations

    def skip(self, until: int) -> None:
        """Play on up to row `until`, with buyer 0's bids left as they are in `bids`.

        They are truthful unless the caller has overwritten them.
        """
        while self.market.rivals and self.row < until:
            if self.market.rivals_active[self.row]:
                self._place_rival_bids({})
            self.row += 1
        self.row = until
        self.learner.settle(until, self._seat)
        self._report_to_online_sellers(until)

    def play(
        self, bidder: Bidder | None, until: int | None = None, truthful: range = range(0)
    ) -> "Simulator":
        """Play to the end, or to row `until`, with `bidder` as buyer 0.

        In the rows `truthful` he bids his value whatever the bidder answers. For None he does so
        throughout. Returns the simulator itself.
        """
        until = until or self.market.horizon
        if bidder is None:
            self.skip(until)
            return self
        observations = self.observe()
        while self.row < until:
            actions, state = self._ask_bidder(bidder, 0, observations)
            self._bidder_states[0] = state
            if self.row in truthful:
                self.skip(self.row + 1)
                observations = self.observe()
            else:
                observations = self.step(actions)
        return self

    def revenues(self) -> Floats:
        """(runs, row): the seller's revenue in each period."""
        total = np.zeros((self.runs, self.row))
        for buyer in range(self.market.known.n_buyers):
            total += self.seat(buyer).payments(slice(self.row))
        return total

    def history(self, run: int) -> History:
        """Copies of one run's arrays."""
        known = self.market.known
        draws = self.draws
        rows = slice(self.row)
        seats = [self.seat(buyer) for buyer in range(known.n_buyers)]
        preferences = draws.drifting[run, rows] if self.market.drift else draws.preferences[run]
        estimates = [seat.estimates_by_row(run, range(self.row)) for seat in seats]
        return History(
            contexts=known.valuation.contexts(draws.contexts[run, rows]).copy(),
            values=draws.values[run, rows].copy(),
            bids=self.bids[run, rows].copy(),
            reserves=np.stack([seat.faced(rows)[run] for seat in seats], axis=1),
            allocations=np.stack([seat.won[run, rows] for seat in seats], axis=1),
            payments=np.stack([seat.payments(rows)[run] for seat in seats], axis=1),
            exploring=self.offers[run, rows] >= 0,
            preferences=preferences.copy(),
            estimates=np.stack(estimates, axis=1),
            present=self._state.present(rows, slice(None))[run],
        )

    def _report_to_online_sellers(self, until: int) -> None:
        """If the seller is an `OnlineSeller`, tell it the results of the rows before `until`."""
        if self._state.online_sellers:
            self._state.online_sellers.tell(until, results_by_row(self._state, self._seat))

    def _ask_bidder(
        self, bidder: Bidder, buyer: int, observations: NDArray[np.float32]
    ) -> tuple[Floats, object]:
        """A bidder's checked actions in this row, and the state to hand back to it in the next."""
        answer = bidder.predict(
            observations,
            state=self._bidder_states.get(buyer),
            episode_start=np.full(self.runs, self.row == 0),
            deterministic=True,
        )
        name = name_of(bidder)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise InputError(f"{name}.predict must return (actions, state).")
        actions, state = answer
        owner = f"The action of {name}, as buyer {buyer} in {self.runs} runs,"
        return read_actions(actions, self.runs, self.market.action, owner), state

    def _place_rival_bids(self, given_actions: Mapping[int, Floats]) -> None:
        """Enter this row's bids of the buyers in `given_actions`, and of the market's rivals."""
        market = self.market
        for buyer in given_actions:
            integer("Another buyer's number", buyer, 1, market.known.n_buyers - 1)

        actions_by_buyer = dict(given_actions)
        states = dict(self._bidder_states)  # a copy, so that `step` can return to the old ones
        for buyer, rival in market.rivals.items():
            if buyer not in given_actions:
                actions, state = self._ask_bidder(rival, buyer, self.observe(buyer))
                actions_by_buyer[buyer] = actions
                states[buyer] = state
        self._bidder_states = states

        absolute = market.action == "bid"
        max_bid = market.known.max_bid
        values = self.draws.values
        entry_bids = self._state.entry_bids
        for buyer, actions in actions_by_buyer.items():
            auction.place_bids(
                self.row, buyer, actions, absolute, max_bid, values, self.bids, entry_bids
            )
