"""What a seller is handed of one buyer's window of past periods, when it refits."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.sellers.interface import Auctions, Excerpt
from corp_env.simulation.batch_state import BatchState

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
        return Excerpt(**fields, **_rivals_as_seen(state, rows, seat.buyer))

    himself = slice(seat.buyer, seat.buyer + 1)
    fields["present"] = state.present(rows, himself)[..., 0]
    fields["reserves"] = seat.faced(rows)
    fields["prices"] = seat.prices[:, rows].copy()
    fields["won"] = seat.won[:, rows].copy()
    if seat.market.reads == "outcomes":
        return Excerpt(**fields)

    bids, seen = state.bids_as_seen(rows, himself)
    fields["bids"] = bids[..., 0]
    fields["seen"] = seen[..., 0]
    fields["of"] = functools.partial(_window_of_buyer, seats, refit)
    if previous is None:
        recompute = functools.partial(seat.recompute_estimate, refit, seats)
        return _AuctionsWithLazyPrevious(recompute, fields)
    return Auctions(**fields)


def _rivals_as_seen(state: BatchState, rows: slice, buyer: int) -> dict[str, np.ndarray]:
    """The fields of a window for a seller that reads only the other buyers' bids."""
    rivals = np.delete(np.arange(state.market.known.n_buyers), buyer)
    bids, seen = state.bids_as_seen(rows, rivals)
    present = state.present(rows, rivals)
    # Any other reserve of a rival is withheld, since it may tell of this buyer's own bids.
    missed_reserves = np.zeros(bids.shape)
    if state.market.censored:
        missed_reserves = np.where(present & ~seen, state.censoring_points(rows, rivals), 0.0)
    return {
        "rival_bids": np.ascontiguousarray(bids),
        "rival_present": present,
        "rival_seen": seen,
        "rival_reserves": missed_reserves,
    }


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
