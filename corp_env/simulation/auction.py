"""The compiled rules of one period, as one buyer meets them, and what he remembers of it.

Numba's cache does not notice a change in another file, so all that these functions call is here.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import config, njit, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from corp_env.compiling import compiled

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int32]

# The entries of the observation that summarise the buyer's own past, and their bounds. Prices are
# shares of his mean value in the period in which he paid them, and bids are shares of his value.
PAST = {
    "win_rate": (0, 1),
    "mean_price": (0, 2),
    "mean_utility": (-2, 1),
    "lowest_price_since_refit": (0, 1),
    "window_wins": (0, 1),
    "window_win_rate": (0, 1),
    "window_highest_price": (0, 2),
    "window_mean_bid": (0, 2),
    "last_window_win_rate": (0, 1),
    "last_window_mean_bid": (0, 2),
}
_WINS, _PAID, _UTILITY, _LOWEST, _TAKEN, _HIGHEST, _BID, _LAST_TAKEN, _LAST_BID = range(9)
_TICKS = 10  # entries of the clock: a constant lets the compiler unroll their copy
AHEAD = 16
FRESH_MEMORY = np.array([0.0, 0, 0, 1, 0, 0, 0, 0, 1])


class Rules(NamedTuple):
    """What is the same in every run, for one buyer."""

    buyer: int
    absolute: bool
    """Whether an action is a share of the largest bid rather than of the value."""
    max_bid: float
    context_scale: float
    progress: Ints
    """As in `Schedule`, like the next."""
    clock: Singles


class Table(NamedTuple):
    """What all the buyers of a batch share, by run and row."""

    contexts: Floats
    values: Floats
    bids: Floats
    top: Floats
    """The two highest bids, from `rank_bids`, or an empty array to have them looked up."""
    offers: Ints
    lottery: Floats


class Ledger(NamedTuple):
    """One buyer's own arrays. The first four are by run and row, and the next two by run."""

    means: Floats
    reserves: Floats
    prices: Floats
    won: NDArray[np.bool_]
    memory: Floats
    utility: Floats
    preview: Floats
    """(AHEAD, runs, dim + 2): the context, value and mean of the coming rows. Here one row's runs
    lie side by side in memory, which makes the step of a large batch a fifth faster."""
    previewed: Ints
    """The rows [first, end) that `preview` holds."""


# Nothing here allocates, so Numba need not count references to the arrays in every call.
_compiled = functools.partial(compiled, _nrt=False)


def _load_soon(_: Any, array: Any, run: Any, row: Any) -> Any:
    """Have the processor start to load array[run, row]. A place past the end does no harm.

    One run's row lies pages from the next run's, which is further than it looks ahead by itself.
    """

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        held, word = context.make_array(array)(context, builder, given[0]), ir.IntType(32)
        address = builder.ptrtoint(held.data, cgutils.intp_t)
        strides = cgutils.unpack_tuple(builder, held.strides)
        for index, stride in zip(given[1:], strides, strict=False):
            address = builder.add(address, builder.mul(index, stride))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(hint, [builder.inttoptr(address, cgutils.voidptr_t), *map(word, (0, 3, 1))])

    return types.void(array, types.intp, types.intp), emit


_prefetch: Any = (lambda *_: None) if vars(config)["DISABLE_JIT"] else intrinsic(_load_soon)


@njit(inline="always")
def _clip(x: float, low: float, high: float) -> float:
    x = low if x < low else x
    return high if x > high else x


@njit(inline="always")
def _bid(action: float, value: float, absolute: bool, max_bid: float) -> float:
    scale = max_bid / 2 if absolute else value
    return _clip(scale * (1 + _clip(action, -1.0, 1.0)), 0.0, max_bid)


@_compiled
def place_bids(
    row: int,
    buyer: int,
    actions: Floats,
    absolute: bool,
    max_bid: float,
    values: Floats,
    bids: Floats,
) -> None:
    """Turn actions into bids: [-1, 1] spans [0, B] if `absolute`, and else 0 to twice the value."""
    for run in range(len(actions)):
        bids[run, row, buyer] = _bid(actions[run], values[run, row, buyer], absolute, max_bid)


@_compiled
def _look_ahead(
    row: int,
    buyer: int,
    contexts: Floats,
    values: Floats,
    means: Floats,
    preview: Floats,
    previewed: Ints,
) -> None:
    """Fill the preview from `row` on: with that row alone, if rows were skipped to reach it."""
    runs, horizon, dim = contexts.shape
    count = min(len(preview), horizon - row) if row == previewed[1] else 1
    previewed[0], previewed[1] = row, row + count
    who, own = np.uint32(buyer), np.intp(np.uint32(dim))
    for run in range(runs):
        for k in range(0, count, 2):
            _prefetch(contexts, run + 3, row + k)
        for k in range(0, count + 3, 4):
            _prefetch(values, run + 3, row + k)
            _prefetch(means, run + 3, row + k)
        for i in range(dim):
            for k in range(count):
                preview[k, run, i] = contexts[run, np.uint32(row + k), i]
        for k in range(count):
            preview[k, run, own] = values[run, np.uint32(row + k), who]
            preview[k, run, own + 1] = means[run, np.uint32(row + k)]


@njit(inline="always")
def _two_highest(bids: Floats, run: Any, row: Any) -> tuple[float, float]:
    first = second = 0.0
    for buyer in range(np.uint32(bids.shape[2])):
        bid = bids[run, row, buyer]
        first, second = max(first, bid), max(second, min(first, bid))
    return first, second


@_compiled
def rank_bids(start: int, stop: int, bids: Floats, top: Floats) -> None:
    """Write the two highest bids of the rows [start, stop) into `top`."""
    for run in range(np.uint32(len(bids))):
        for row in range(np.uint32(start), np.uint32(stop)):
            top[run, row, 0], top[run, row, 1] = _two_highest(bids, run, row)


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
    """Settle the rows [start, stop) for one buyer, and observe row `stop`.

    `actions` become his bids in row `start`; it and `observations` may have no rows. Fills
    `prices` and `won`, and leaves the last settled row's utility in `utility`.
    """
    buyer, absolute, max_bid, context_scale, progress, clock = rules
    contexts, values, bids, top, offers, lottery = table
    means, reserves, prices, won, memory, utility, preview, previewed = ledger
    runs, horizon, dim = contexts.shape
    per_bid, tiny, who = 1 / max_bid, 1e-300, np.uint32(buyer)
    own, near = np.intp(np.uint32(dim)), previewed[0] <= start and stop <= previewed[1]
    base = previewed[0]
    # Unsigned indices spare Numba its test for negative ones.
    for run in range(np.uint32(runs if start < stop else 0)):
        soon = run + 8
        _prefetch(bids, soon, start)
        _prefetch(offers, soon, start)
        _prefetch(reserves, soon, start)
        _prefetch(prices, soon, start)
        _prefetch(won, soon, start)
        for row in range(np.uint32(start), np.uint32(stop)):
            if near:
                slot = np.uint32(row - base)
                value, mean = preview[slot, run, own], preview[slot, run, own + 1]
            else:
                value, mean = values[run, row, who], means[run, row]
            if len(actions) and row == start:
                bids[run, row, who] = _bid(actions[run], value, absolute, max_bid)
            bid, offer = bids[run, row, who], offers[run, row]
            if offer >= 0:  # a posted price: the other bids play no part
                price = lottery[run, row] * max_bid if offer == buyer else math.inf
                wins = bid >= price
            else:  # a lazy second-price auction
                if len(top):
                    first, second = top[run, row, 0], top[run, row, 1]
                else:
                    first, second = _two_highest(bids, run, row)
                best = second if bid == first else first
                price = max(reserves[run, row], best)
                wins = bid >= price
                if wins & (bid == best):
                    tied = ahead = 0
                    for other in range(bids.shape[2]):
                        if bids[run, row, other] == bid:
                            tied += 1
                            ahead += other < buyer
                    wins = int(lottery[run, row] * tied) == ahead
            prices[run, row], won[run, row] = price, wins

            paid = min(price, max_bid) * wins
            share = min(paid / max(mean, tiny), 2.0)
            utility[run] = value * wins - paid
            memory[run, _WINS] += wins
            memory[run, _PAID] += share
            memory[run, _UTILITY] += utility[run] * per_bid
            memory[run, _LOWEST] = min(memory[run, _LOWEST], share + (1.0 - wins))
            length = progress[row, 1]
            if length:
                memory[run, _TAKEN] += wins
                memory[run, _HIGHEST] = max(memory[run, _HIGHEST], share)
                memory[run, _BID] += min(bid / value, 2.0) if value > 0 else 1.0
                if progress[row, 0] + 1 == length:
                    memory[run, _LAST_TAKEN] = memory[run, _TAKEN] / length
                    memory[run, _LAST_BID] = memory[run, _BID] / length
                    memory[run, _TAKEN] = memory[run, _HIGHEST] = memory[run, _BID] = 0.0
                    memory[run, _LOWEST] = 1.0

    live, now, last = stop < horizon, np.uint32(stop), min(stop, horizon - 1)
    if len(observations) and not previewed[0] <= last < previewed[1]:
        _look_ahead(last, buyer, contexts, values, means, preview, previewed)
    slot, elapsed, past = np.uint32(last - previewed[0]), progress[now, 0], own + 2 + _TICKS
    per_period, per_elapsed = 1 / max(stop, 1), 1 / max(elapsed, 1)
    per_length = 1 / max(progress[now, 1], 1)
    for run in range(np.uint32(len(observations))):
        for i in range(np.uint32(dim + 2)):
            scale = context_scale if i < dim else per_bid
            observations[run, i] = _clip(preview[slot, run, i] * scale * live, -1.0, 1.0)
        for i in range(_TICKS):
            observations[run, own + 2 + i] = clock[now, i]
        count = memory[run, _WINS]
        observations[run, past] = count * per_period
        observations[run, past + 1] = memory[run, _PAID] / count if count else 1.0
        observations[run, past + 2] = memory[run, _UTILITY] * per_period
        observations[run, past + 3] = memory[run, _LOWEST]
        observations[run, past + 4] = memory[run, _TAKEN] * per_length
        observations[run, past + 5] = memory[run, _TAKEN] * per_elapsed
        observations[run, past + 6] = memory[run, _HIGHEST]
        observations[run, past + 7] = memory[run, _BID] * per_elapsed if elapsed else 1.0
        observations[run, past + 8] = memory[run, _LAST_TAKEN]
        observations[run, past + 9] = memory[run, _LAST_BID]


@functools.cache
def unchecked_advance() -> Any:
    """`advance` without Numba's look at the arguments' types, which costs a quarter of a single
    environment's step. The groups must be plain tuples, and every array C-contiguous."""
    cube, sheet, ints, singles = "f8[:, :, ::1]", "f8[:, ::1]", "i4[:, ::1]", "f4[:, ::1]"
    rules = f"Tuple((intp, b1, f8, f8, {ints}, {singles}))"
    table = f"Tuple(({cube}, {cube}, {cube}, {cube}, {ints}, {sheet}))"
    ledger = f"Tuple(({sheet}, {sheet}, {sheet}, b1[:, ::1], {sheet}, f8[::1], {cube}, i4[::1]))"
    signature = f"(intp, intp, f8[::1], {singles}, {rules}, {table}, {ledger})"
    return advance.compile(signature) if hasattr(advance, "compile") else advance
