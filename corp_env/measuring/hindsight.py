"""The most that a buyer who sees the draws in advance can gain from a seller that reads outcomes.

Such a buyer only chooses which periods to win. The search goes window by window and keeps the
patterns that have cost least. Any that it drops, or cannot follow to the end, is credited with
free reserves from there on. So a small budget loosens the bound and never breaks it.

A seller is asked for reserves exactly as the simulator asks it, for all rows between two refits.
Only one that declares `prices_by_context` is asked about other rows.

Where it does and the periods are alike, the auctions that an estimate prices count at their
expectation, taken over later periods. That is a penalty for foresight: it has mean zero for a real
buyer, and it stops this one from aiming the estimate at the particular auctions to come.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import batches, play
from corp_env.sellers.interface import Excerpt, declared
from corp_env.sellers.schedule import Window
from corp_env.simulation.simulator import Simulator

WIDTH = 128
"""The fits for one window of one run."""
EXHAUSTIVE = 14
"""With no more watched periods than this, every pattern is followed."""
_DEPTH, _LONGEST, _FAINT = 12, 62, 1e-4  # windows searched: how many, how long, at what discount
_BLOCK = 1024  # the most rows that are priced for each pattern, unless by context
_SAMPLE = (32, 128)
_PIECE = 2**18


@dataclass(frozen=True)
class _Nodes:
    """Open patterns, each with its run."""

    runs: Any
    scores: Floats
    """Utility over the twin's, up to the end of what `estimates` price."""
    estimates: Floats


class Search:
    """Over the runs of a truthful `twin`."""

    def __init__(self, twin: Simulator) -> None:
        self.twin, self.market = twin, twin.market
        self.values = twin.draws.values[..., 0]
        self.rivals = twin.bids[..., 1:].max(axis=2, initial=0)
        self.discounts = self.market.gamma ** np.arange(1, self.market.horizon + 1)
        self.by_context = prices_by_context(self.market)
        self.searched = searched_windows(self.market, self.by_context)
        ends = [0, *(window.stop for window in self.market.schedule.windows)]
        self._since = dict(zip(ends[1:], ends, strict=False))
        """By a window's stop: the first row that the estimate before it priced."""

    def excess(self) -> Floats:
        """(runs,): the bound on what the lies add to the surplus at the twin's prices."""
        windows, rate = self.market.schedule.windows, self.market.schedule.rate
        apart = declared(self.market.seller, "independent_windows") and all(
            (rate[window.start : window.stop] == 1).all() for window in windows
        )
        return sum(
            map(self._chain, [[one] for one in windows] if apart else [windows]),
            np.zeros(self.twin.runs),
        )

    def _priced(self, window: Window) -> tuple[slice, Floats]:
        """The rows that stand for the auctions under a window's estimate, and their weights."""
        market = self.market
        count, worth = (
            min(market.horizon - window.stop, _SAMPLE[1]),
            market.schedule.auctions_priced(window),
        )
        timed = callable(market.contexts) or not isinstance(market.noise_schedule, str)
        if (
            self.by_context
            and not (timed or market.rivals or market.drift)
            and window in self.searched
            and count >= max(_SAMPLE[0], 2 * worth)
        ):
            weight = worth * self.discounts[window.stop] / count
            return slice(market.horizon - count, market.horizon), np.full(
                (self.twin.runs, count), weight
            )
        rows = slice(window.stop, window.until)
        return rows, self.discounts[rows] * (self.twin.offers[:, rows] < 0)

    def _reserves(self, runs: Any, rows: slice, estimates: Floats) -> Floats:
        contexts = self.twin.draws.contexts[runs, rows]
        return np.asarray(
            self.market.seller.reserves(self.market.known, contexts, estimates.copy())
        )

    def _surplus(self, runs: Any, rows: slice, weights: Floats, reserves: Any) -> Floats:
        margins = self.values[runs, rows] - np.maximum(self.rivals[runs, rows], reserves)
        return np.einsum("ij,ij->i", np.maximum(margins, 0), weights[runs])

    def _twin_estimates(self, row: int) -> Floats:
        return self.twin.learner.estimates_by_row(slice(None), [row])[:, 0]

    def _chain(self, windows: list[Window]) -> Floats:
        everyone, priced, honest, free = np.arange(self.twin.runs), [], [], []
        for window in windows:
            rows, weights = self._priced(window)
            reserves = self.twin.learner.reserves[:, rows]
            if rows != slice(window.stop, window.until):
                reserves = self._reserves(everyone, rows, self._twin_estimates(window.stop))
            priced.append((rows, weights))
            honest.append(self._surplus(everyone, rows, weights, reserves))
            free.append(self._surplus(everyone, rows, weights, 0.0) - honest[-1])
        onward = np.cumsum([np.zeros(len(everyone)), *free[::-1]], axis=0)[::-1]

        bound, depth = np.zeros(len(everyone)), 0
        nodes = _Nodes(everyone, bound.copy(), self._twin_estimates(windows[0].start))
        while depth < len(windows) and windows[depth] in self.searched and len(nodes.runs):
            nodes = self._branch(nodes, windows[depth], onward[depth], bound)
            rows, weights = priced[depth]
            for part in _pieces(len(nodes.runs), weights.shape[1] * self.market.known.dim):
                runs = nodes.runs[part]
                reserves = self._reserves(runs, rows, nodes.estimates[part])
                nodes.scores[part] += (
                    self._surplus(runs, rows, weights, reserves) - honest[depth][runs]
                )
            depth += 1
        np.maximum.at(bound, nodes.runs, nodes.scores + onward[depth][nodes.runs])
        return bound

    def _branch(self, nodes: _Nodes, window: Window, onward: Floats, bound: Floats) -> _Nodes:
        """The best patterns through a window, refitted. Raises `bound` to cover the others."""
        twin, rows, runs = self.twin, slice(window.start, window.stop), nodes.runs
        auction = twin.offers[runs, rows] < 0
        posted = twin.learner.prices[runs, rows]
        faced, first = posted.copy(), rows.start if self.by_context else self._since[rows.stop]
        for part in _pieces(len(runs), (rows.stop - first) * self.market.known.dim) * int(
            auction.any()
        ):
            block = self._reserves(runs[part], slice(first, rows.stop), nodes.estimates[part])
            faced[part] = np.where(auction[part], block[:, rows.start - first :], posted[part])
        prices = np.where(auction, np.maximum(faced, self.rivals[runs, rows]), posted)
        margins = self.values[runs, rows] - prices
        costs = np.where(prices <= self.market.known.max_bid, np.abs(margins), np.inf)
        parents, flips, scores = _cheapest(
            nodes, costs * self.discounts[rows], _width(self.market), onward, bound
        )

        estimates = np.empty((len(parents), nodes.estimates.shape[1]))
        for part in _pieces(len(parents), costs.shape[1] * self.market.known.dim):
            own = parents[part]
            flipped = flips[part, None] >> np.arange(costs.shape[1]) & 1 > 0
            seen = Excerpt(
                buyer=0,
                first_period=window.start + 1,
                contexts=twin.draws.contexts[runs[own], rows],
                reserves=faced[own],
                prices=prices[own],
                won=(margins[own] >= 0) ^ flipped,
                previous=nodes.estimates[own],
            )
            estimates[part] = self.market.seller.fit(self.market.known, seen)
        return _Nodes(runs[parents], scores, estimates)


def _width(market: Market) -> int:
    watched = int(market.schedule.watched.sum())
    return 2**watched if watched <= EXHAUSTIVE else WIDTH


def most_runs(market: Market) -> int:
    """How many runs can be searched at a time, in bounded memory."""
    return max(
        1, 2**23 // (_width(market) * (_LONGEST + market.seller.estimate_size(market.known)))
    )


def prices_by_context(market: Market) -> bool:
    """Whether the seller says that a reserve depends on its own context alone, and not on its place
    after the refit, and a few truthful runs bear that out."""
    if not declared(market.seller, "prices_by_context"):
        return False
    twin = play(None, market, next(batches(market, 8, 0)))
    for window in searched_windows(market, True):
        estimates = twin.learner.estimates_by_row(slice(None), [window.stop])[:, 0]
        block = np.arange(window.stop, window.until)
        for rows in (block[::-1], block[-1:], np.tile(block[:1], _SAMPLE[1])):
            again = market.seller.reserves(
                market.known, twin.draws.contexts[:, rows], estimates.copy()
            )
            tolerance = 1e-6 * market.known.max_bid
            if not np.allclose(again, twin.learner.reserves[:, rows], atol=tolerance):
                return False
    return True


def searched_windows(market: Market, by_context: bool) -> list[Window]:
    """The windows that the budget reaches."""
    windows = market.schedule.windows
    if market.schedule.watched.sum() > EXHAUSTIVE:
        windows = [window for window in windows[:_DEPTH] if market.gamma**window.stop > _FAINT]
    return [
        window
        for window in windows
        if window.stop - window.start <= _LONGEST
        and (by_context or window.until - window.start <= _BLOCK)
    ]


def _pieces(count: int, each: int) -> list[slice]:
    stride = max(1, _PIECE // each)
    return [slice(first, first + stride) for first in range(0, count, stride)]


def _cheapest(
    nodes: _Nodes, costs: Floats, width: int, onward: Floats, bound: Floats
) -> tuple[Any, Any, Floats]:
    """For each run, the `width` best ways to flip some of a node's outcomes: the node, the flips
    as bits, and the score. A way that cannot beat `bound` even with `onward` added is dropped."""
    parents, scores = np.arange(len(costs)), nodes.scores
    flips = np.zeros(len(costs), dtype=np.int64)
    for place in range(costs.shape[1]):
        scores = np.r_[scores, scores - costs[parents, place]]
        parents, flips = np.r_[parents, parents], np.r_[flips, flips | 1 << place]
        runs = nodes.runs[parents]
        kept = np.flatnonzero(scores + onward[runs] > bound[runs])
        if np.bincount(runs[kept]).max(initial=0) > width:
            kept = kept[np.lexsort((-scores[kept], runs[kept]))]
            rank = np.arange(len(kept)) - np.searchsorted(runs[kept], runs[kept])
            best_dropped, kept = kept[rank == width], kept[rank < width]
            bound[runs[best_dropped]] = scores[best_dropped] + onward[runs[best_dropped]]
        parents, flips, scores = parents[kept], flips[kept], scores[kept]
    return parents, flips, scores
