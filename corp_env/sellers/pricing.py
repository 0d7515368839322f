"""Reserve rules: the price that maximises the worst case of an objective over some noise laws.

With one law and revenue as the objective this is the paper's `def:r`; with several, `def:r-WC`.
A rule depends on the buyer's mean index alone, so it is solved once on an adaptive grid and
interpolated from then on.
"""

import functools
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
_BUCKETS = 2**16
_MAX_KNOTS = 50_000


def _maximise(
    payoff: Callable[[Floats], Floats], low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Row by row, the best point of [low, high] and its payoff: a wide scan, then close-ups."""
    rows = np.arange(len(low))
    for points in (65, *[9] * 13):
        grid = np.linspace(low, high, points, axis=1)
        payoffs = payoff(grid)
        best = payoffs.argmax(axis=1)
        low, high = (grid[rows, np.clip(best + side, 0, points - 1)] for side in (-1, 1))
    return grid[rows, best], payoffs[rows, best]


@compiled
def _interpolate(
    means: Floats, knots: Floats, heights: Floats, slopes: Floats, buckets: NDArray[np.int32]
) -> Floats:
    """`np.interp` that extrapolates, and finds its segment through equal-width buckets."""
    out = np.empty(len(means))
    scale = len(buckets) / (knots[-1] - knots[0])
    top, last = len(buckets) - 1.0, np.uint64(len(slopes) - 1)
    for i in range(len(means)):
        position = (means[i] - knots[0]) * scale
        k = np.uint64(buckets[np.uint32(min(position, top) if position > 0 else 0.0)])
        k += np.uint64((k < last) & (means[i] > knots[k + np.uint64(1)]))  # no branch to mispredict
        while k < last and means[i] > knots[k + np.uint64(1)]:
            k += np.uint64(1)
        out[i] = heights[k] + slopes[k] * (means[i] - knots[k])
    return out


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
        self._cap = cap
        self._laws, self._valuation, self._objective = laws, valuation, objective
        bound = max(law.bound for law in laws)
        near = np.linspace(-1, 1, 129) * min(8 * bound, reach)
        knots = np.union1d(np.linspace(-reach, reach, 129), near)
        knots = knots[np.r_[True, np.diff(knots) > 1e-9 * bound]]
        heights = self._solve(knots)
        # Another objective meets a scale family on a grid of scales, which limits its accuracy.
        tolerance = _TOLERANCE * bound * (1 if objective is None else 100)
        rough = np.ones(len(knots) - 1, dtype=bool)
        while rough.any() and len(knots) < _MAX_KNOTS:
            left = np.flatnonzero(rough)
            middles = (knots[left] + knots[left + 1]) / 2
            exact = self._solve(middles)
            missed = np.abs(exact - (heights[left] + heights[left + 1]) / 2) > tolerance
            rough[left] = missed & (middles - knots[left] > 1e-9 * bound)  # a jump never smooths
            rough = np.insert(rough, left + 1, rough[left])
            knots = np.insert(knots, left + 1, middles)
            heights = np.insert(heights, left + 1, exact)
        edges = np.linspace(knots[0], knots[-1], _BUCKETS, endpoint=False)
        buckets = np.searchsorted(knots, edges, side="right") - 1
        self._table = (knots, heights, np.diff(heights) / np.diff(knots), buckets.astype(np.int32))

    def __call__(self, means: Floats) -> Floats:
        means = np.asarray(means, dtype=np.float64)
        index = _interpolate(means.ravel(), *self._table).reshape(means.shape)
        return self._valuation.money(index).clip(0.0, self._cap)

    def _solve(self, means: Floats) -> Floats:
        """The index of the best price at each mean."""
        money, column = self._valuation.money, means[:, None]

        def payoff(index: Floats) -> Floats:
            if self._objective is None:
                each = (money(index) * law.survival(index - column) for law in self._laws)
            else:
                each = (self._objective(index, column, law) for law in self._laws)
            return functools.reduce(np.minimum, each)

        # Revenue peaks where a sale is neither certain nor, under some law, impossible.
        highs = [law.high for law in self._laws]
        edges = [means + min(law.low for law in self._laws), means + min(highs)]
        if self._objective is not None:
            edges = [np.minimum(edges[0], 0), *edges, means + max(highs)]
        if self._valuation.linear:
            edges = [np.maximum(edge, 0) for edge in edges]
        highest = self._valuation.index(np.array(self._cap), -math.inf)
        edges = [np.minimum(edge, highest) for edge in edges] if self._cap < math.inf else edges
        best, payoffs = np.stack(
            [_maximise(payoff, edges[i], edges[i + 1]) for i in range(len(edges) - 1)], axis=1
        )
        return best[payoffs.argmax(axis=0), np.arange(len(means))]


reserve_rule = functools.lru_cache(maxsize=64)(ReserveRule)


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
