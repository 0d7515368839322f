"""A seller's timetable: epochs, exploration and refits. It is public, and the same in every run.

Arrays are indexed by period - 1, and have one more row for the moment after the last period.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Bools, Floats
from corp_env.checks import integer, number
from corp_env.errors import InputError
from corp_env.sellers.catalogue import seller_name
from corp_env.sellers.interface import Seller, epoch_lengths

# Longer delays and windows are cut to this, which outlasts any run and still fits in 32 bits.
_NEVER = 2**31 - 1

Span = tuple[int, int]
"""The rows [start, stop)."""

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
"""The entries of an observation that come from the timetable, in their order."""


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

    in_phase: Bools
    """Whether the period lies in an announced phase of posted prices."""
    rate: Floats
    """The chance of a posted price."""
    turn: NDArray[np.int32]
    """Whose turn it is to be offered one, or -1 if the buyer is drawn at random."""
    delay: int
    """The periods between a window's end and the first that its estimate prices."""
    windows: list[Window]
    """Those whose estimate takes effect within the horizon."""
    progress: NDArray[np.int32]
    """Periods of the current window gone by, and its length; zeros outside a window."""
    to_refit: NDArray[np.int32]
    """Periods to the next refit: 1 in the period just before it, 0 if none is left."""
    to_effect: NDArray[np.integer]
    """Periods until that refit's estimate sets a reserve."""
    leverage: Floats
    """The discounted number of auctions that this period helps to price, per period read."""
    watched: Bools
    """Whether the seller reads this period for a refit that can still set a reserve."""

    def __init__(self, seller: Seller, horizon: int, n_buyers: int, gamma: float) -> None:
        self.horizon = horizon
        self.n_buyers = n_buyers
        self.gamma = gamma
        owner = f"the seller {seller_name(seller)}"
        self._in_turn = seller.in_turn
        self._plan_exploration(seller, owner)
        spans = _checked_spans(seller, horizon, owner)
        self.delay = min(integer(f"fit_delay of {owner}", seller.fit_delay, 0), _NEVER)
        self.windows = _windows_in_effect(spans, self.delay, horizon)
        self.progress = _progress(spans, horizon)
        self._plan_refits()
        self._clocks: dict[int, NDArray[np.float32]] = {}

    def _plan_exploration(self, seller: Seller, owner: str) -> None:
        """Set `in_phase`, `rate` and `turn`. Errors call the seller `owner`."""
        horizon = self.horizon
        self.in_phase = np.zeros(horizon + 1, dtype=bool)
        self.rate = np.zeros(horizon + 1)
        for length in epoch_lengths(horizon):
            rate = seller.exploration_rate(length)
            rate = number(f"exploration_rate({length}) of {owner}", rate, 0, 1, closed=True)
            phase = integer(f"phase({length}) of {owner}", seller.phase(length), 0, length)
            start = length - 1  # the epoch's first row
            self.rate[start : min(start + length, horizon)] = rate
            self.in_phase[start : min(start + phase, horizon)] = True
        self.rate[self.in_phase] = 1.0
        self.turn = np.full(horizon + 1, -1, dtype=np.int32)
        if self._in_turn:
            self.turn[self.in_phase] = np.arange(self.in_phase.sum()) % self.n_buyers

    def _plan_refits(self) -> None:
        """Set `to_refit`, `to_effect`, `leverage` and `watched`, from the windows."""
        horizon = self.horizon
        self.to_refit = np.zeros(horizon + 1, dtype=np.int32)
        self.leverage = np.zeros(horizon + 1)
        self.watched = np.zeros(horizon + 1, dtype=bool)
        auction_rows = np.flatnonzero(self.rate[:horizon] < 1)
        last_auction = auction_rows[-1] if len(auction_rows) else -1
        last_refit = 0
        for window in self.windows:
            self.to_refit[last_refit : window.stop] = np.arange(window.stop - last_refit, 0, -1)
            rows_read = slice(window.start, window.stop)
            worth_per_row = self.auctions_priced(window) / (window.stop - window.start)
            discounts = self.gamma ** (self.to_refit[rows_read] + self.delay)
            self.leverage[rows_read] = worth_per_row * discounts
            self.watched[rows_read] = window.effect <= last_auction
            last_refit = window.stop
        self.to_effect = self.to_refit + np.where(self.to_refit > 0, min(self.delay, horizon), 0)

    def auctions_priced(self, window: Window) -> float:
        """The expected number of auctions under a window's estimate, discounted to the first."""
        chance = 1 - self.rate[window.effect : window.until]
        return float((chance * self.gamma ** np.arange(len(chance))).sum())

    def offers(self, uniforms: Floats) -> NDArray[np.int32]:
        """(runs, horizon): the buyer who is offered a posted price, or -1 in an auction.

        `uniforms` holds one random number from [0, 1) for each run and period.
        """
        offers = np.full(uniforms.shape, -1, dtype=np.int32)
        posts_a_price = uniforms < self.rate[:-1]
        runs, rows = np.divmod(np.flatnonzero(posts_a_price), self.horizon)
        # Given that it is under the rate, the same number is uniform again, and picks the buyer.
        uniform_again = uniforms[runs, rows] / self.rate[rows]
        drawn = np.minimum(uniform_again * self.n_buyers, self.n_buyers - 1)
        offers[runs, rows] = np.where(self.turn[rows] < 0, drawn, self.turn[rows])
        return offers

    def offer_chance(self, buyer: int) -> Floats:
        """(horizon + 1,): the chance that this buyer is offered a posted price in each row."""
        return np.where(self.turn < 0, self.rate / self.n_buyers, self.turn == buyer)

    def clock(self, buyer: int) -> NDArray[np.float32]:
        """(horizon + 1, len(CLOCK)): the clock entries of this buyer's observations."""
        key = buyer if self._in_turn else 0  # without turns, all buyers have the same clock
        if key not in self._clocks:
            self._clocks[key] = self._make_clock(buyer)
        return self._clocks[key]

    def _make_clock(self, buyer: int) -> NDArray[np.float32]:
        """Work out `clock`. `spaces.MEANINGS` says what each entry is."""
        period = np.arange(1, self.horizon + 2)
        # period = mantissa * 2**epoch, and the mantissa runs from 1/2 to 1 during the epoch.
        mantissa, epoch = np.frexp(np.minimum(period, self.horizon))
        refit_is_coming = self.to_refit > 0
        periods_gone, window_length = self.progress.T
        columns = {
            "epoch": epoch / epoch[-1],
            "epoch_progress": 2 * mantissa - 1,
            "in_phase": self.in_phase,
            "offer_chance": self.offer_chance(buyer),
            "watched": self.watched,
            "window_progress": periods_gone / np.maximum(window_length, 1),
            "refit_nearness": np.where(refit_is_coming, 1 / np.maximum(self.to_refit, 1), 0),
            "refit_discount": np.where(refit_is_coming, self.gamma**self.to_effect, 0),
            "leverage": self.leverage / (1 + self.leverage),
            "time_left": (self.horizon + 1 - period) / self.horizon,
        }
        return np.stack([columns[name] for name in CLOCK], axis=1, dtype=np.float32)


def _checked_spans(seller: Seller, horizon: int, owner: str) -> list[Span]:
    """The seller's windows as spans of rows. Errors call the seller `owner`."""
    spans = []
    previous_last = 0
    for first, last in seller.windows(horizon):
        if not previous_last < first <= last:
            raise InputError(f"The windows of {owner} must be ordered, disjoint and from 1 up.")
        spans.append((int(first) - 1, int(last)))
        previous_last = last
    return spans


def _windows_in_effect(spans: list[Span], delay: int, horizon: int) -> list[Window]:
    """A window for each span whose estimate takes effect within the horizon."""
    in_effect = [(start, stop) for start, stop in spans if stop + delay < horizon]
    windows = []
    for place, (start, stop) in enumerate(in_effect):
        if place + 1 < len(in_effect):
            _, next_stop = in_effect[place + 1]
            until = next_stop + delay
        else:
            until = horizon
        windows.append(Window(start, stop, until, delay))
    return windows


def _progress(spans: list[Span], horizon: int) -> NDArray[np.int32]:
    """(horizon + 1, 2): in each row, the periods of its span gone by, and the span's length."""
    progress = np.zeros((horizon + 1, 2), dtype=np.int32)
    for start, stop in spans:
        rows = progress[start:stop]
        rows[:, 0] = np.arange(len(rows))
        rows[:, 1] = min(stop - start, _NEVER)
    return progress
