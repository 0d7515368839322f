"""One buyer's step through a batch of runs, as a single compiled call.

`advance` places his bids, clears the auctions with `clearing`, updates `buyer_statistics`, and
writes his next observation. They share one call because, for a single environment, calling compiled
code costs more than running it.

Indices are made unsigned where that spares Numba its test for negative ones.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.compiling import compiled, inlined
from corp_env.sellers import schedule
from corp_env.simulation import buyer_statistics, clearing, item_cache
from corp_env.simulation import prefetch as prefetching
from corp_env.simulation.buyer_statistics import (
    close_window,
    price_share,
    record_period,
    record_window_period,
    write_statistics,
)
from corp_env.simulation.clearing import clear, is_absent
from corp_env.simulation.item_cache import fill_cache
from corp_env.simulation.prefetch import prefetch

Singles = NDArray[np.float32]
Ints = NDArray[np.int32]

_CLOCK_ENTRIES = len(schedule.CLOCK)  # as a constant, it lets the compiler unroll their copy
_RUNS_AHEAD = 8  # how far ahead of the clearing the memory is prefetched

# Nothing here allocates, so Numba need not count references to the arrays in every call.
_compiled = functools.partial(
    compiled,
    depends_on=[buyer_statistics, clearing, item_cache, prefetching, schedule],
    _nrt=False,
)


class Rules(NamedTuple):
    """What is the same in every run, for one buyer."""

    buyer: int
    absolute: bool
    """Whether an action is a share of the largest bid rather than of the value."""
    max_bid: float
    context_scale: float
    """The factor that brings a context's entries within [-1, 1]."""
    progress: Ints
    """(horizon + 1, 2): the periods of the current window gone by, and its length."""
    clock: Singles
    """(horizon + 1, entries): the entries of the observation that show the timetable."""


class Table(NamedTuple):
    """What all the buyers of a batch share. The first two axes are the run and the row."""

    contexts: Floats
    values: Floats
    bids: Floats
    entry_bids: Floats
    """The least bid with which each buyer takes part, as `clearing` explains."""
    top_bids: Floats
    """The two highest bids, from `clearing.rank_bids`, or an empty array to have them looked up."""
    offers: Ints
    """The buyer who is offered a posted price, or -1 in an auction."""
    lottery: Floats
    """Uniforms that set a posted price, or break a tie."""


class Ledger(NamedTuple):
    """One buyer's own arrays."""

    mean_values: Floats
    """(runs, horizon), like the next three."""
    reserves: Floats
    prices: Floats
    won: NDArray[np.bool_]
    memory: Floats
    """(runs, columns): see `buyer_statistics`."""
    utility: Floats
    """(runs,): of the last row that was cleared."""
    cache: Floats
    """See `item_cache`, which also explains the next."""
    cached_rows: Ints


@inlined
def _clip(x: float, low: float, high: float) -> float:
    x = low if x < low else x
    return high if x > high else x


@inlined
def _bid_of_action(action: float, value: float, absolute: bool, max_bid: float) -> float:
    """The range [-1, 1] spans 0 to `max_bid` if `absolute`, and else 0 to twice the value."""
    middle = max_bid / 2 if absolute else value
    return _clip(middle * (1 + _clip(action, -1.0, 1.0)), 0.0, max_bid)


@_compiled
def place_bids(
    row: int,
    buyer: int,
    actions: Floats,
    absolute: bool,
    max_bid: float,
    values: Floats,
    bids: Floats,
    entry_bids: Floats,
) -> None:
    """Turn one buyer's actions, one for each run, into his bids in `row`, if he attends."""
    for run in range(len(actions)):
        if not is_absent(buyer, run, row, entry_bids):
            value = values[run, row, buyer]
            bids[run, row, buyer] = _bid_of_action(actions[run], value, absolute, max_bid)


@inlined
def _play_rows(
    start: int, stop: int, actions: Floats, rules: Rules, table: Table, ledger: Ledger
) -> None:
    """Clear the rows [start, stop) for one buyer, and record what came of them."""
    buyer, absolute, max_bid, _, progress, _ = rules
    contexts, values, bids, entry_bids, top_bids, offers, lottery = table
    mean_values, reserves, prices, won, memory, utility, cache, cached_rows = ledger
    runs, _, dim = contexts.shape
    seat = np.uint32(buyer)
    per_max_bid = 1 / max_bid
    value_column = np.intp(np.uint32(dim))
    first_cached = cached_rows[0]
    all_cached = first_cached <= start and stop <= cached_rows[1]

    for run in range(np.uint32(runs)):
        later_run = run + _RUNS_AHEAD
        prefetch(bids, later_run, start)
        prefetch(offers, later_run, start)
        prefetch(reserves, later_run, start)
        prefetch(prices, later_run, start)
        prefetch(won, later_run, start)
        for row in range(np.uint32(start), np.uint32(stop)):
            if all_cached:
                slot = np.uint32(row - first_cached)
                value = cache[slot, run, value_column]
                mean_value = cache[slot, run, value_column + 1]
            else:
                value = values[run, row, seat]
                mean_value = mean_values[run, row]
            if len(actions) and row == start and not is_absent(buyer, run, row, entry_bids):
                bids[run, row, seat] = _bid_of_action(actions[run], value, absolute, max_bid)
            bid = bids[run, row, seat]

            price, wins = clear(
                buyer, run, row, bids, entry_bids, top_bids, reserves, offers, lottery, max_bid
            )
            prices[run, row] = price
            won[run, row] = wins
            payment = min(price, max_bid) * wins  # a price may be infinite, and inf * 0 is NaN
            utility[run] = value * wins - payment

            share = price_share(payment, mean_value)
            record_period(memory, run, wins, share, utility[run] * per_max_bid)
            window_length = progress[row, 1]
            if window_length:
                record_window_period(memory, run, wins, share, bid, value)
                if progress[row, 0] + 1 == window_length:
                    close_window(memory, run, window_length)


@inlined
def _write_observations(
    row: int, observations: Singles, rules: Rules, table: Table, ledger: Ledger
) -> None:
    """Write what one buyer sees before he bids in `row`. After the last row there is no item."""
    buyer, _, max_bid, context_scale, progress, clock = rules
    contexts, values, _, _, _, _, _ = table
    mean_values, _, _, _, memory, _, cache, cached_rows = ledger
    _, horizon, dim = contexts.shape

    has_item = row < horizon
    item_row = min(row, horizon - 1)
    if not cached_rows[0] <= item_row < cached_rows[1]:
        fill_cache(cache, cached_rows, item_row, buyer, contexts, values, mean_values)
    slot = np.uint32(item_row - cached_rows[0])

    now = np.uint32(row)
    per_max_bid = 1 / max_bid
    window_periods = progress[now, 0]
    window_length = progress[now, 1]
    clock_start = np.intp(np.uint32(dim)) + 2
    past_start = clock_start + _CLOCK_ENTRIES
    for run in range(np.uint32(len(observations))):
        for entry in range(np.uint32(dim + 2)):
            scale = context_scale if entry < dim else per_max_bid
            observations[run, entry] = _clip(cache[slot, run, entry] * scale * has_item, -1.0, 1.0)
        for tick in range(_CLOCK_ENTRIES):
            observations[run, clock_start + tick] = clock[now, tick]
        write_statistics(observations, run, past_start, memory, row, window_periods, window_length)


@_compiled
def advance(
    start: int,
    stop: int,
    actions: Floats,
    observations: Singles,
    rules: Rules,
    table: Table,
    ledger: Ledger,
) -> None:
    """Play the rows [start, stop) for one buyer, and write his observation of row `stop`.

    `actions` become his bids in row `start`. If it is empty, his bids are left as they are. If
    `observations` is empty, none is written.
    """
    if start < stop:
        _play_rows(start, stop, actions, rules, table, ledger)
    if len(observations):
        _write_observations(stop, observations, rules, table, ledger)


@functools.cache
def unchecked_advance() -> Callable[..., None]:
    """`advance` without Numba's look at the arguments' types, which costs a quarter of a single
    environment's step. The groups must be plain tuples, and every array C-contiguous."""
    if not hasattr(advance, "compile"):  # Numba's compiler is switched off
        return advance
    floats_1d = "f8[::1]"
    floats_2d = "f8[:, ::1]"
    floats_3d = "f8[:, :, ::1]"
    singles_2d = "f4[:, ::1]"
    ints_2d = "i4[:, ::1]"
    rules = ["intp", "b1", "f8", "f8", ints_2d, singles_2d]
    table = [floats_3d] * 5 + [ints_2d, floats_2d]
    ledger = [floats_2d] * 3 + ["b1[:, ::1]", floats_2d, floats_1d, floats_3d, "i4[::1]"]
    groups = [f"Tuple(({', '.join(group)}))" for group in (rules, table, ledger)]
    return advance.compile(f"(intp, intp, {floats_1d}, {singles_2d}, {', '.join(groups)})")
