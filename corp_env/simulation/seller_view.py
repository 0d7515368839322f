"""What a seller is handed of one buyer's window of past periods, when it refits."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.sellers.interface import Auctions, Excerpt

if TYPE_CHECKING:
    from corp_env.simulation.seat import Seat, Seats


def window_as_seen(seat: "Seat", refit: int, previous: Floats | None, seats: "Seats") -> Auctions:
    """Window number `refit` of this seat, less what the seller's `reads` withholds.

    `previous` is the estimate that the fit replaces, or None if it was not kept. All arrays are
    copies, which the seller may change.
    """
    state = seat.state
    window = seat.market.schedule.windows[refit]
    seat.settle(window.stop, seats)
    rows = slice(window.start, window.stop)

    fields: dict[str, Any] = {
        "buyer": seat.buyer,
        "first_period": window.start + 1,
        "contexts": state.draws.contexts[:, rows].copy(),
    }
    if previous is not None:
        fields["previous"] = previous.copy()
    if seat.market.reads == "rivals":
        return Excerpt(**fields, rival_bids=np.delete(state.bids[:, rows], seat.buyer, axis=2))

    fields["reserves"] = seat.faced(rows)
    fields["prices"] = seat.prices[:, rows].copy()
    fields["won"] = seat.won[:, rows].copy()
    if seat.market.reads == "outcomes":
        return Excerpt(**fields)

    fields["bids"] = state.bids[:, rows, seat.buyer].copy()
    fields["of"] = functools.partial(_window_of_buyer, seats, refit)
    if previous is None:
        recompute = functools.partial(seat.recompute_estimate, refit, seats)
        return _AuctionsWithLazyPrevious(recompute, fields)
    return Auctions(**fields)


def _window_of_buyer(seats: "Seats", refit: int, buyer: int) -> Auctions:
    """What `Auctions.of(buyer)` returns."""
    seat = seats(buyer)
    seat.settle(seat.market.schedule.windows[refit].stop, seats)
    return window_as_seen(seat, refit, seat.kept_estimate(refit), seats)


class _AuctionsWithLazyPrevious(Auctions):
    """Another buyer's window, whose `previous` is fitted again only if the seller asks for it."""

    def __init__(self, recompute: Callable[[], Floats], fields: dict[str, Any]) -> None:
        vars(self).update(fields, _recompute=recompute)

    def __getattr__(self, name: str) -> Floats:
        if name != "previous":
            raise AttributeError(name)
        previous = vars(self)["_recompute"]()
        vars(self)["previous"] = previous
        return previous
