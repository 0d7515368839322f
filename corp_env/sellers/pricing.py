"""Reserve rules: the price that maximises the worst case of an objective over some noise laws.

With one law and revenue as the objective this is the paper's `def:r`; with several, `def:r-WC`.
A rule depends on the buyer's mean index alone, so it is solved once on an adaptive grid and
interpolated from then on.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.compiling import compiled
from corp_env.values.noise import Noise
from corp_env.values.valuation import Valuation

Objective = Callable[[Floats, Floats, Noise], Floats]
"""The paper's G(y, w, F): (price, mean value, noise law) to the seller's expected payoff."""

_TOLERANCE = 3e-7  # of interpolation, relative to the noise bound
# An objective other than revenue is tried on a grid of noise scales, which limits its accuracy.
_OBJECTIVE_SLACK = 100
_FIRST_KNOTS = 129  # over the whole reach, and as many again near 0
_NEAR_ZERO = 8  # in noise bounds: the rule bends most at means within this of 0
_CLOSEST_KNOTS = 1e-9  # in noise bounds: a jump in the rule never smooths, so halving stops here
_MAX_KNOTS = 50_000
_BUCKETS = 2**16  # so many that a bucket rarely holds more than one knot
_SCAN_POINTS = 65
_CLOSE_UP_POINTS = 9  # each close-up narrows the bracket fourfold
_CLOSE_UPS = 13


def _maximise(
    payoff: Callable[[Floats], Floats], low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Row by row, the best point of [low, high] and its payoff: a wide scan, then close-ups."""
    rows = np.arange(len(low))
    for attempt in range(1 + _CLOSE_UPS):
        points = _SCAN_POINTS if attempt == 0 else _CLOSE_UP_POINTS
        grid = np.linspace(low, high, points, axis=1)
        payoffs = payoff(grid)
        best = payoffs.argmax(axis=1)
        low = grid[rows, np.maximum(best - 1, 0)]
        high = grid[rows, np.minimum(best + 1, points - 1)]
    return grid[rows, best], payoffs[rows, best]


@compiled
def _interpolate(
    means: Floats, knots: Floats, heights: Floats, slopes: Floats, buckets: NDArray[np.int32]
) -> Floats:
    """`np.interp` that extrapolates, and finds its segment through equal-width buckets.

    `buckets` holds the segment in which each bucket starts. The indices are unsigned, so that Numba
    does not test them for being negative.
    """
    result = np.empty(len(means))
    buckets_per_unit = len(buckets) / (knots[-1] - knots[0])
    last_bucket = len(buckets) - 1.0
    last_segment = np.uint64(len(slopes) - 1)
    one = np.uint64(1)
    for i in range(len(means)):
        position = (means[i] - knots[0]) * buckets_per_unit
        bucket = min(position, last_bucket) if position > 0 else 0.0
        segment = np.uint64(buckets[np.uint32(bucket)])
        # The first move is made without a branch, which the processor would often mispredict.
        segment += np.uint64((segment < last_segment) & (means[i] > knots[segment + one]))
        while segment < last_segment and means[i] > knots[segment + one]:
            segment += one
        result[i] = heights[segment] + slopes[segment] * (means[i] - knots[segment])
    return result


class ReserveRule:
    """Maps mean indices <x, beta>, of any shape, to reserves. Tabulated on [-reach, reach].

    No value passes `cap`, and so no reserve does.
    """

    def __init__(
        self,
        laws: tuple[Noise, ...],
        valuation: Valuation,
        reach: float,
        objective: Objective | None = None,
        cap: float = math.inf,
    ) -> None:
        self._laws = laws
        self._valuation = valuation
        self._objective = objective
        self._cap = cap
        bound = max(law.bound for law in laws)
        knots, heights = self._tabulate(_first_knots(reach, bound), bound)
        slopes = np.diff(heights) / np.diff(knots)
        bucket_starts = np.linspace(knots[0], knots[-1], _BUCKETS, endpoint=False)
        buckets = np.searchsorted(knots, bucket_starts, side="right") - 1
        self._table = (knots, heights, slopes, buckets.astype(np.int32))

    def __call__(self, means: Floats) -> Floats:
        means = np.asarray(means, dtype=np.float64)
        index = _interpolate(means.ravel(), *self._table).reshape(means.shape)
        return self._valuation.money(index).clip(0.0, self._cap)

    def _tabulate(self, knots: Floats, bound: float) -> tuple[Floats, Floats]:
        """Halve the segments between knots until a line fits each. Return the knots and heights."""
        tolerance = _TOLERANCE * bound
        if self._objective is not None:
            tolerance *= _OBJECTIVE_SLACK
        heights = self._best_index(knots)
        is_rough = np.ones(len(knots) - 1, dtype=bool)  # by segment
        while is_rough.any() and len(knots) < _MAX_KNOTS:
            left = np.flatnonzero(is_rough)
            right = left + 1
            middles = (knots[left] + knots[right]) / 2
            exact = self._best_index(middles)
            interpolated = (heights[left] + heights[right]) / 2
            can_be_halved = middles - knots[left] > _CLOSEST_KNOTS * bound
            is_rough[left] = (np.abs(exact - interpolated) > tolerance) & can_be_halved
            is_rough = np.insert(is_rough, right, is_rough[left])  # both halves alike
            knots = np.insert(knots, right, middles)
            heights = np.insert(heights, right, exact)
        return knots, heights

    def _best_index(self, means: Floats) -> Floats:
        """The index of the best price at each mean."""
        payoff = functools.partial(self._worst_payoff, means[:, None])
        candidates = []
        payoffs = []
        for low, high in itertools.pairwise(self._search_edges(means)):
            candidate, its_payoff = _maximise(payoff, low, high)
            candidates.append(candidate)
            payoffs.append(its_payoff)
        best_stretch = np.argmax(payoffs, axis=0)
        return np.array(candidates)[best_stretch, np.arange(len(means))]

    def _worst_payoff(self, means: Floats, index: Floats) -> Floats:
        """The least payoff over the laws, at the prices with this index."""
        if self._objective is None:
            price = self._valuation.money(index)
            payoffs = (price * law.survival(index - means) for law in self._laws)
        else:
            payoffs = (self._objective(index, means, law) for law in self._laws)
        return functools.reduce(np.minimum, payoffs)

    def _search_edges(self, means: Floats) -> list[Floats]:
        """For each mean, the edges of the stretches of the index that may hold the best price."""
        always_sells = means + min(law.low for law in self._laws)
        may_never_sell = means + min(law.high for law in self._laws)
        edges = [always_sells, may_never_sell]  # revenue peaks between these two
        if self._objective is not None:
            never_sells = means + max(law.high for law in self._laws)
            edges = [np.minimum(always_sells, 0), *edges, never_sells]
        if self._valuation.linear:
            edges = [np.maximum(edge, 0) for edge in edges]
        if self._cap < math.inf:
            highest = self._valuation.index(np.array(self._cap), -math.inf)
            edges = [np.minimum(edge, highest) for edge in edges]
        return edges


def _first_knots(reach: float, bound: float) -> Floats:
    """An even grid over [-reach, reach], joined with a finer one around 0."""
    whole = np.linspace(-reach, reach, _FIRST_KNOTS)
    near_zero = np.linspace(-1, 1, _FIRST_KNOTS) * min(_NEAR_ZERO * bound, reach)
    knots = np.union1d(whole, near_zero)
    is_distinct = np.append(True, np.diff(knots) > _CLOSEST_KNOTS * bound)
    return knots[is_distinct]


reserve_rule = functools.lru_cache(maxsize=64)(ReserveRule)
"""`ReserveRule`, but tabulated only once for the same arguments."""


def refusal_chances(means: Floats, noise: Noise, valuation: Valuation, cap: float) -> Floats:
    """At each mean, roughly, the chance that a value misses its best reserve.

    It is NaN where no price earns anything or the best is the cap, since a small error in the mean
    costs nothing there. This tabulates and compiles nothing, so any new market can afford it.
    """
    shape = noise.shape
    prices = valuation.money(means[:, None] + noise.bound * shape.knots).clip(0.0, cap)
    best = (prices * (1 - shape.knot_cdf)).argmax(axis=1)
    price = prices[np.arange(len(means)), best]
    return np.where((price > 0) & (price < cap), shape.knot_cdf[best], np.nan)
