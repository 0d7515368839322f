"""A seller's timetable: epochs, exploration and refits. It is public, and the same in every run.

Arrays are indexed by period - 1, and have one more row for the moment after the last period.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.checks import integer, number
from corp_env.errors import InputError
from corp_env.sellers.catalogue import seller_name
from corp_env.sellers.interface import Seller, epoch_lengths

CLOCK = (
    "epoch",
    "epoch_progress",
    "in_phase",
    "offer_chance",
    "watched",
    "window_progress",
    "refit_nearness",
    "refit_discount",
    "leverage",
    "time_left",
)


@dataclass(frozen=True)
class Window:
    """The rows [start, stop) that one refit reads. Its estimate then prices [effect, until)."""

    start: int
    stop: int
    until: int
    delay: int = 0

    @property
    def effect(self) -> int:
        """The first row that its estimate prices."""
        return self.stop + self.delay


class Schedule:
    """The timetable of `seller` over a horizon, as a buyer with discount `gamma` sees it."""

    def __init__(self, seller: Seller, horizon: int, n_buyers: int, gamma: float) -> None:
        self.horizon, self.n_buyers, self.gamma = horizon, n_buyers, gamma
        owner = f"the seller {seller_name(seller)}"
        self.in_phase = np.zeros(horizon + 1, dtype=bool)
        self.rate = np.zeros(horizon + 1)
        """The chance of a posted price."""
        for n in epoch_lengths(horizon):
            rate, phase = seller.exploration_rate(n), seller.phase(n)
            rate = number(f"exploration_rate({n}) of {owner}", rate, 0, 1, closed=True)
            phase = integer(f"phase({n}) of {owner}", phase, 0, n)
            self.rate[n - 1 : min(2 * n - 1, horizon)] = rate
            self.in_phase[n - 1 : min(n - 1 + phase, horizon)] = True
        self.rate[self.in_phase] = 1.0
        self.turn = np.full(horizon + 1, -1, dtype=np.int32)
        """Whose turn it is, or -1 if the buyer is drawn at random."""
        self._in_turn = seller.in_turn
        if seller.in_turn:
            self.turn[self.in_phase] = np.arange(self.in_phase.sum()) % n_buyers

        spans, reached = [], 0
        for first, last in seller.windows(horizon):
            if not reached < first <= last:
                raise InputError(f"The windows of {owner} must be ordered, disjoint and from 1 up.")
            spans.append((int(first) - 1, int(last)))
            reached = last
        self.delay = delay = integer(f"fit_delay of {owner}", seller.fit_delay, 0)
        effects = [stop + delay for _, stop in spans if stop + delay < horizon]
        self.windows = [
            Window(start, stop, until, delay)
            for (start, stop), until in zip(spans, [*effects[1:], horizon], strict=False)
            if stop + delay < horizon
        ]
        """Those whose estimate takes effect within the horizon."""

        self.progress = np.zeros((horizon + 1, 2), dtype=np.int32)
        """Periods of the current window gone by, and its length; zeros outside a window."""
        for start, stop in spans:
            rows = self.progress[start:stop]
            rows[:, 0], rows[:, 1] = np.arange(len(rows)), stop - start
        self.to_refit = np.zeros(horizon + 1, dtype=np.int32)
        """Periods to the next refit: 1 in the period just before it, 0 if none is left."""
        self.leverage = np.zeros(horizon + 1)
        """The discounted number of auctions that this period helps to price, per period read."""
        self.watched = np.zeros(horizon + 1, dtype=bool)
        """Whether the seller reads this period for a refit that can still set a reserve."""
        auctions = np.flatnonzero(self.rate[:horizon] < 1)
        last_auction, reached = auctions[-1] if len(auctions) else -1, 0
        for window in self.windows:
            read = slice(window.start, window.stop)
            self.to_refit[reached : window.stop] = np.arange(window.stop - reached, 0, -1)
            worth = self.auctions_priced(window) / (window.stop - window.start)
            self.leverage[read] = worth * gamma ** (self.to_refit[read] + delay)
            self.watched[read] = window.effect <= last_auction
            reached = window.stop
        self.to_effect = self.to_refit + min(delay, horizon) * (self.to_refit > 0)
        """Periods until that refit's estimate sets a reserve."""
        self._clocks: dict[int, NDArray[np.float32]] = {}

    def auctions_priced(self, window: Window) -> float:
        """The expected number of auctions under a window's estimate, discounted to the first."""
        chance = 1 - self.rate[window.effect : window.until]
        return float((chance * self.gamma ** np.arange(len(chance))).sum())

    def offers(self, uniforms: Floats) -> NDArray[np.int32]:
        """(runs, horizon): the buyer who is offered a posted price, or -1 in an auction."""
        offers = np.full(uniforms.shape, -1, dtype=np.int32)
        runs, rows = np.divmod(np.flatnonzero(uniforms < self.rate[:-1]), self.horizon)
        drawn = np.minimum(
            uniforms[runs, rows] / self.rate[rows] * self.n_buyers, self.n_buyers - 1
        )
        offers[runs, rows] = np.where(self.turn[rows] < 0, drawn, self.turn[rows])
        return offers

    def offer_chance(self, buyer: int) -> Floats:
        """The chance that this buyer is the one offered a posted price."""
        return np.where(self.turn < 0, self.rate / self.n_buyers, self.turn == buyer)

    def clock(self, buyer: int) -> NDArray[np.float32]:
        """(horizon + 1, len(CLOCK)): the clock entries of this buyer's observations."""
        key = buyer if self._in_turn else 0
        if key not in self._clocks:
            period = np.arange(1, self.horizon + 2)
            mantissa, epoch = np.frexp(np.minimum(period, self.horizon))
            coming = self.to_refit > 0
            columns = (
                epoch / epoch[-1],
                2 * mantissa - 1,
                self.in_phase,
                self.offer_chance(buyer),
                self.watched,
                self.progress[:, 0] / np.maximum(self.progress[:, 1], 1),
                coming / np.maximum(self.to_refit, 1),
                coming * self.gamma**self.to_effect,
                self.leverage / (1 + self.leverage),
                (self.horizon + 1 - period) / self.horizon,
            )
            self._clocks[key] = np.stack(columns, axis=1, dtype=np.float32)
        return self._clocks[key]
