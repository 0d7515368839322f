"""A copy of the coming periods' items, laid out for stepping many runs at once.

The draws are stored run by run, and a step reads one row of every run. In the cache one row's runs
lie side by side in memory, which makes the step of a large batch a fifth faster.

The cache is (rows, runs, dim + 2). Each item is its context, then the buyer's value, and then his
mean value. The array `cached_rows` holds the first row that is in the cache, and the row after the
last.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.compiling import compiled
from corp_env.simulation import prefetch as prefetching
from corp_env.simulation.prefetch import prefetch

_ROWS = 16
_SPARE_RUNS = 2  # so that successive rows do not compete for one place in the processor's cache
_RUNS_AHEAD = 3  # how far ahead of the copying the memory is prefetched


def empty_cache(runs: int, horizon: int, dim: int) -> tuple[Floats, NDArray[np.int32]]:
    """A cache that holds no row yet, and its `cached_rows`."""
    cache = np.empty((min(_ROWS, horizon), runs + _SPARE_RUNS, dim + 2))
    return cache, np.zeros(2, np.int32)


@functools.partial(compiled, depends_on=[prefetching], _nrt=False)
def fill_cache(
    cache: Floats,
    cached_rows: NDArray[np.int32],
    row: int,
    buyer: int,
    contexts: Floats,
    values: Floats,
    mean_values: Floats,
) -> None:
    """Fill the cache from `row` on. If rows were skipped to reach it, copy that row alone."""
    runs, horizon, dim = contexts.shape
    is_next_row = row == cached_rows[1]
    count = min(len(cache), horizon - row) if is_next_row else 1
    cached_rows[0] = row
    cached_rows[1] = row + count

    # Unsigned indices spare Numba its test for negative ones.
    seat = np.uint32(buyer)
    value_column = np.intp(np.uint32(dim))
    for run in range(runs):
        for offset in range(0, count, 2):
            prefetch(contexts, run + _RUNS_AHEAD, row + offset)
        for offset in range(0, count + 3, 4):
            prefetch(values, run + _RUNS_AHEAD, row + offset)
            prefetch(mean_values, run + _RUNS_AHEAD, row + offset)
        for feature in range(dim):
            for offset in range(count):
                cache[offset, run, feature] = contexts[run, np.uint32(row + offset), feature]
        for offset in range(count):
            cache[offset, run, value_column] = values[run, np.uint32(row + offset), seat]
            cache[offset, run, value_column + 1] = mean_values[run, np.uint32(row + offset)]
