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
from corp_env.sellers.online import Online, OnlineSellerBatch
from corp_env.simulation import auction
from corp_env.simulation.draws import Draws
from corp_env.simulation.seat import Leaders, Seat, results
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
    """Plays `draws` in `market`. Buyer 0 acts through `step`; `row` periods are over."""

    def __init__(self, market: Market, draws: Draws) -> None:
        self.market, self.draws, self.row, self.runs = market, draws, 0, len(draws.values)
        self.bids = draws.values.clip(0, market.known.max_bid)
        """(runs, horizon, buyers): truthful until an action says otherwise."""
        self.offers = market.schedule.offers(draws.exploration)
        self._states: dict[int, Any] = {}
        self._clear()
        self.learner.price(self._seat)

    def _clear(self) -> None:
        """Start over with all that follows from the bids."""
        self._seats: dict[int, Seat] = {}
        self._leaders: Leaders | None = None
        self._shops: OnlineSellerBatch | None = None
        if isinstance(seller := self.market.seller, Online):
            seeds = self.draws.exploration[:, 0]  # spare, since such a seller posts no prices
            self._shops = OnlineSellerBatch(
                seller, self.market.known, seeds, self.draws.contexts, self.bids
            )
        self.learner = self._seat(0)

    def seat(self, buyer: int) -> Seat:
        """A buyer's seat, worked out up to now."""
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
        states = self._states
        try:
            if self.learner.settled != self.row:
                self.seat(0)
            if others or self.market.rivals:
                self._rivals_bid(others or {})
            observations = self.learner.play(actions, self._seat)
            if self._shops:
                self._shops.tell(self.row + 1, results(self.market, self._seat))
        except BaseException:
            self._states, top = states, self.market.known.max_bid
            self.bids[:, self.row] = self.draws.values[:, self.row].clip(0, top)
            self._clear()
            raise
        self.row += 1
        return observations

    def skip(self, until: int) -> None:
        """Let buyer 0 bid exactly his value up to row `until`."""
        while self.market.rivals and self.row < until:
            if self.market.rivals_active[self.row]:
                self._rivals_bid({})
            self.row += 1
        self.row = until
        self.learner.settle(until, self._seat)
        if self._shops:
            self._shops.tell(until, results(self.market, self._seat))

    def play(
        self, bidder: Bidder | None, until: int | None = None, truthful: range = range(0)
    ) -> "Simulator":
        """Play to the end, or to row `until`, with `bidder` as buyer 0.

        He is overruled in the rows `truthful`. None bids truthfully throughout.
        """
        until = until or self.market.horizon
        if bidder is None:
            self.skip(until)
            return self
        observations = self.observe()
        while self.row < until:
            actions, self._states[0] = self._ask(bidder, 0, observations)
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
        known, rows = self.market.known, slice(self.row)
        seats = [self.seat(buyer) for buyer in range(known.n_buyers)]
        draws = self.draws
        preferences = draws.drifting[run, rows] if self.market.drift else draws.preferences[run]
        return History(
            contexts=known.valuation.contexts(self.draws.contexts[run, rows]).copy(),
            values=self.draws.values[run, rows].copy(),
            bids=self.bids[run, rows].copy(),
            reserves=np.stack([seat.faced(rows)[run] for seat in seats], axis=1),
            allocations=np.stack([seat.won[run, rows] for seat in seats], axis=1),
            payments=np.stack([seat.payments(rows)[run] for seat in seats], axis=1),
            exploring=self.offers[run, rows] >= 0,
            preferences=preferences.copy(),
            estimates=np.stack(
                [seat.estimates_by_row(run, range(self.row)) for seat in seats], axis=1
            ),
        )

    def _seat(self, buyer: int) -> Seat:
        if buyer not in self._seats:
            buyer = integer("buyer", buyer, 0, self.market.known.n_buyers - 1)
            if buyer and not self._leaders:
                self._leaders = Leaders(self.bids)
            self._seats[buyer] = Seat(
                self.market, self.draws, self.bids, self.offers, buyer, self._leaders, self._shops
            )
        return self._seats[buyer]

    def _ask(self, bidder: Bidder, buyer: int, seen: NDArray[np.float32]) -> tuple[Floats, Any]:
        answer = bidder.predict(
            seen,
            state=self._states.get(buyer),
            episode_start=np.full(self.runs, self.row == 0),
            deterministic=True,
        )
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise InputError(f"{type(bidder).__name__}.predict must return (actions, state).")
        actions, state = answer
        owner = f"The action of {type(bidder).__name__}, as buyer {buyer} in {self.runs} runs,"
        return read_actions(actions, self.runs, self.market.action, owner), state

    def _rivals_bid(self, given: Mapping[int, Floats]) -> None:
        market = self.market
        for buyer in given:
            integer("Another buyer's number", buyer, 1, market.known.n_buyers - 1)
        asked = ((i, rival) for i, rival in market.rivals.items() if i not in given)
        answers = {i: self._ask(rival, i, self.observe(i)) for i, rival in asked}
        self._states = self._states | {buyer: state for buyer, (_, state) in answers.items()}
        absolute, max_bid = market.action == "bid", market.known.max_bid
        for buyer, actions in (
            {i: answer[0] for i, answer in answers.items()} | dict(given)
        ).items():
            auction.place_bids(
                self.row, buyer, actions, absolute, max_bid, self.draws.values, self.bids
            )
