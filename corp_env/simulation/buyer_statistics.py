"""What a buyer remembers of his own past, and the entries of his observation that show it.

Prices are kept as shares of his mean value in the period in which he paid them, and bids as shares
of his value.
"""

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.compiling import inlined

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
"""The entries of an observation that summarise the buyer's past, in order, with their bounds."""

# Where each of those entries stands, counted from the first.
(
    _WIN_RATE_ENTRY,
    _MEAN_PRICE_ENTRY,
    _MEAN_UTILITY_ENTRY,
    _LOWEST_PRICE_ENTRY,
    _WINDOW_WINS_ENTRY,
    _WINDOW_WIN_RATE_ENTRY,
    _WINDOW_HIGHEST_PRICE_ENTRY,
    _WINDOW_MEAN_BID_ENTRY,
    _LAST_WINDOW_WIN_RATE_ENTRY,
    _LAST_WINDOW_MEAN_BID_ENTRY,
) = range(len(PAST))

# The columns of `memory`, the running totals from which the entries are computed.
_COLUMNS = 9
(
    _WINS,
    _TOTAL_PRICE,
    _TOTAL_UTILITY,
    _LOWEST_PRICE,
    _WINDOW_WINS,
    _WINDOW_HIGHEST_PRICE,
    _WINDOW_TOTAL_BID,
    _LAST_WINDOW_WIN_RATE,
    _LAST_WINDOW_MEAN_BID,
) = range(_COLUMNS)

FRESH_MEMORY = np.zeros(_COLUMNS)
"""One run's memory before its first period."""
FRESH_MEMORY[[_LOWEST_PRICE, _LAST_WINDOW_MEAN_BID]] = 1.0

_LARGEST_SHARE = 2.0  # of a price over the mean value, and of a bid over the value
_TINY = 1e-300  # stands in for a mean value of 0 or less, which cannot be divided by


@inlined
def price_share(payment: float, mean_value: float) -> float:
    """A payment as the memory keeps it."""
    return min(payment / max(mean_value, _TINY), _LARGEST_SHARE)


@inlined
def record_period(memory: Floats, run: int, wins: bool, price: float, utility: float) -> None:
    """Add a period to the run's totals. `price` is a `price_share`, and is 0 for a loss."""
    memory[run, _WINS] += wins
    memory[run, _TOTAL_PRICE] += price
    memory[run, _TOTAL_UTILITY] += utility
    price_or_one = price + (1.0 - wins)  # without a branch, since wins cannot be predicted
    memory[run, _LOWEST_PRICE] = min(memory[run, _LOWEST_PRICE], price_or_one)


@inlined
def record_window_period(
    memory: Floats, run: int, wins: bool, price: float, bid: float, value: float
) -> None:
    """Add a period to the totals of the window that it lies in."""
    memory[run, _WINDOW_WINS] += wins
    memory[run, _WINDOW_HIGHEST_PRICE] = max(memory[run, _WINDOW_HIGHEST_PRICE], price)
    memory[run, _WINDOW_TOTAL_BID] += min(bid / value, _LARGEST_SHARE) if value > 0 else 1.0


@inlined
def close_window(memory: Floats, run: int, length: int) -> None:
    """Keep the means of the window that has just ended, and start the next one's totals."""
    memory[run, _LAST_WINDOW_WIN_RATE] = memory[run, _WINDOW_WINS] / length
    memory[run, _LAST_WINDOW_MEAN_BID] = memory[run, _WINDOW_TOTAL_BID] / length
    memory[run, _WINDOW_WINS] = 0.0
    memory[run, _WINDOW_HIGHEST_PRICE] = 0.0
    memory[run, _WINDOW_TOTAL_BID] = 0.0
    memory[run, _LOWEST_PRICE] = 1.0


@inlined
def write_statistics(
    observations: NDArray[np.float32],
    run: int,
    first: int,
    memory: Floats,
    periods: int,
    window_periods: int,
    window_length: int,
) -> None:
    """Write the entries `PAST` of one run's observation, from column `first` on.

    So far `periods` have been played, and `window_periods` of them in the current window.
    """
    per_period = 1 / max(periods, 1)
    per_window_period = 1 / max(window_periods, 1)
    per_window_length = 1 / max(window_length, 1)

    wins = memory[run, _WINS]
    mean_price = memory[run, _TOTAL_PRICE] / wins if wins else 1.0
    observations[run, first + _WIN_RATE_ENTRY] = wins * per_period
    observations[run, first + _MEAN_PRICE_ENTRY] = mean_price
    observations[run, first + _MEAN_UTILITY_ENTRY] = memory[run, _TOTAL_UTILITY] * per_period
    observations[run, first + _LOWEST_PRICE_ENTRY] = memory[run, _LOWEST_PRICE]

    window_wins = memory[run, _WINDOW_WINS]
    mean_bid = memory[run, _WINDOW_TOTAL_BID] * per_window_period if window_periods else 1.0
    observations[run, first + _WINDOW_WINS_ENTRY] = window_wins * per_window_length
    observations[run, first + _WINDOW_WIN_RATE_ENTRY] = window_wins * per_window_period
    observations[run, first + _WINDOW_HIGHEST_PRICE_ENTRY] = memory[run, _WINDOW_HIGHEST_PRICE]
    observations[run, first + _WINDOW_MEAN_BID_ENTRY] = mean_bid

    observations[run, first + _LAST_WINDOW_WIN_RATE_ENTRY] = memory[run, _LAST_WINDOW_WIN_RATE]
    observations[run, first + _LAST_WINDOW_MEAN_BID_ENTRY] = memory[run, _LAST_WINDOW_MEAN_BID]
