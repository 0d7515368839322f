"""The beam search behind the hindsight ceiling: which outcomes of a window are cheapest to flip.

A *pattern* says which periods the buyer wins. It is stored as the periods in which he flips the
outcome of a truthful bid, and each flip costs him the gap between his value and his price.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats

Indices = NDArray[np.intp]


class Extensions(NamedTuple):
    """Patterns that continue earlier ones through one more window."""

    parents: Indices
    """Which earlier pattern each continues."""
    flips: NDArray[np.int64]
    """Bit t is set if the outcome of the window's period t is flipped."""
    scores: Floats
    """The parent's score, less the cost of the flips."""


def cheapest_extensions(
    runs: Indices, scores: Floats, costs: Floats, width: int, optimism: Floats, bound: Floats
) -> Extensions:
    """For each run, the `width` best ways to continue its patterns through a window.

    Args:
        runs: (patterns,): the run of each pattern so far.
        scores: (patterns,): what each has gained so far.
        costs: (patterns, periods): the cost of flipping each outcome of the window.
        width: How many patterns a run may keep.
        optimism: By run, the most that any pattern can still gain after this window.
        bound: By run, the ceiling so far. A pattern that cannot pass it is dropped. It is raised in
            place to cover the patterns that are dropped for want of room.
    """
    parents = np.arange(len(costs))
    flips = np.zeros(len(costs), dtype=np.int64)
    for period in range(costs.shape[1]):
        # Each pattern goes on both without a flip in this period, and with one.
        scores = np.concatenate([scores, scores - costs[parents, period]])
        flips = np.concatenate([flips, flips | (1 << period)])
        parents = np.concatenate([parents, parents])

        own_runs = runs[parents]
        kept = np.flatnonzero(scores + optimism[own_runs] > bound[own_runs])
        if np.bincount(own_runs[kept]).max(initial=0) > width:
            kept = kept[np.lexsort((-scores[kept], own_runs[kept]))]  # by run, the best first
            first_of_run = np.searchsorted(own_runs[kept], own_runs[kept])
            rank = np.arange(len(kept)) - first_of_run
            best_dropped = kept[rank == width]
            crowded_runs = own_runs[best_dropped]
            bound[crowded_runs] = scores[best_dropped] + optimism[crowded_runs]
            kept = kept[rank < width]
        parents = parents[kept]
        flips = flips[kept]
        scores = scores[kept]
    return Extensions(parents, flips, scores)
