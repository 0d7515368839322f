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

from dataclasses import dataclass, replace

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.beam_search import Indices, cheapest_extensions
from corp_env.measuring.evaluation import batches, play
from corp_env.sellers.interface import Excerpt, declared
from corp_env.sellers.schedule import Window
from corp_env.simulation.clearing import Competition
from corp_env.simulation.simulator import Simulator

WIDTH = 128
"""How many patterns of one run are refitted in each window."""
EXHAUSTIVE = 14
"""With no more watched periods than this, every pattern is followed."""
_MOST_WINDOWS = 12
_LONGEST_WINDOW = 62  # a pattern's flips are the bits of one integer
_LEAST_DISCOUNT = 1e-4  # a window that ends at a smaller one is not worth searching
_MOST_ROWS_PRICED = 1024  # for each pattern, unless the seller prices by context
_FEWEST_SAMPLE_ROWS = 32  # the later periods over which an estimate's worth is averaged
_MOST_SAMPLE_ROWS = 128
_CHUNK_SIZE = 2**18  # numbers handed to the seller at a time
_MOST_NUMBERS_HELD = 2**23  # by the patterns of all the runs that are searched together
_PROBE_RUNS = 8  # in which the promise `prices_by_context` is tried


@dataclass(frozen=True)
class _Patterns:
    """The patterns that are still being followed, of all runs together."""

    runs: Indices
    """The run of each."""
    scores: Floats
    """Its utility over the twin's, up to the end of what its estimate prices."""
    estimates: Floats
    """The seller's estimate that it leads to."""


@dataclass(frozen=True)
class _PricedAuctions:
    """The periods that stand for the auctions under one window's estimate."""

    rows: slice
    weights: Floats
    """(runs, rows): what a unit of surplus in each counts for, with the discount."""


class Search:
    """The search for the best patterns of wins and losses, in the runs of a truthful `twin`."""

    def __init__(self, twin: Simulator) -> None:
        market = twin.market
        self._twin = twin
        self._market = market
        self._all_runs = np.arange(twin.runs)
        self._values = twin.draws.values[..., 0]
        self._present = twin.draws.present[..., 0]
        self._competition = Competition(twin.draws, twin.bids)
        self._discounts = market.gamma ** np.arange(1, market.horizon + 1)
        self._by_context = prices_by_context(market)
        self._searched_windows = searched_windows(market, self._by_context)
        stops = [window.stop for window in market.schedule.windows]
        self._previous_refit = dict(zip(stops, [0, *stops], strict=False))
        """By a window's stop: the first row that the estimate before it priced."""

    def excess(self) -> Floats:
        """(runs,): the bound on what lies add to the surplus at the twin's prices."""
        schedule = self._market.schedule
        windows = schedule.windows
        only_posted_prices = all(
            (schedule.rate[one.start : one.stop] == 1).all() for one in windows
        )
        if not (only_posted_prices and declared(self._market.seller, "independent_windows")):
            return self._search_windows(windows)
        # No estimate then bears on what happens in another window, so each is searched alone.
        total = np.zeros(self._twin.runs)
        for window in windows:
            total += self._search_windows([window])
        return total

    def _search_windows(self, windows: list[Window]) -> Floats:
        """(runs,): the bound on what lies in these consecutive windows gain."""
        runs = self._twin.runs
        priced = [self._priced_auctions(window) for window in windows]
        truthful_surplus = []
        gains_if_free = []
        for window, auctions in zip(windows, priced, strict=True):
            truthful = self._best_surplus(
                self._all_runs, auctions, self._twin_reserves(window, auctions)
            )
            truthful_surplus.append(truthful)
            gains_if_free.append(self._best_surplus(self._all_runs, auctions, 0.0) - truthful)
        # Entry k is what he would gain if all reserves were 0 from window k's refit on.
        optimism = np.cumsum([np.zeros(runs), *gains_if_free[::-1]], axis=0)[::-1]

        bound = np.zeros(runs)
        patterns = _Patterns(self._all_runs, np.zeros(runs), self._twin_estimates(windows[0].start))
        depth = 0
        while (
            depth < len(windows) and windows[depth] in self._searched_windows and len(patterns.runs)
        ):
            patterns = self._extend_patterns(patterns, windows[depth], optimism[depth], bound)
            self._credit_new_reserves(patterns, priced[depth], truthful_surplus[depth])
            depth += 1
        np.maximum.at(bound, patterns.runs, patterns.scores + optimism[depth][patterns.runs])
        return bound

    def _priced_auctions(self, window: Window) -> _PricedAuctions:
        """The auctions that a window's estimate prices, or where valid a sample of later ones."""
        market = self._market
        sample_size = min(market.horizon - window.stop, _MOST_SAMPLE_ROWS)
        discounted_count = market.schedule.auctions_priced(window)
        large_enough = sample_size >= max(_FEWEST_SAMPLE_ROWS, 2 * discounted_count)
        may_sample = (
            self._by_context and _periods_are_alike(market) and window in self._searched_windows
        )
        if may_sample and large_enough:
            weight = discounted_count * self._discounts[window.stop] / sample_size
            last_rows = slice(market.horizon - sample_size, market.horizon)
            return _PricedAuctions(last_rows, np.full((self._twin.runs, sample_size), weight))
        rows = slice(window.stop, window.until)
        is_auction = self._twin.offers[:, rows] < 0
        return _PricedAuctions(rows, self._discounts[rows] * is_auction)

    def _ask_seller(self, runs: Indices, rows: slice, estimates: Floats) -> Floats:
        """What the seller would ask in these rows, with one estimate for each entry of `runs`."""
        contexts = self._twin.draws.contexts[runs, rows]
        seller = self._market.seller
        return np.asarray(seller.reserves(self._market.known, contexts, estimates.copy()))

    def _twin_estimates(self, row: int) -> Floats:
        """(runs, estimate size): the seller's estimate of the twin that is in force in this row."""
        return self._twin.learner.estimates_by_row(slice(None), [row])[:, 0]

    def _twin_reserves(self, window: Window, auctions: _PricedAuctions) -> Floats:
        """The reserves in `auctions` under the estimate that the twin's window led to."""
        if auctions.rows == slice(window.stop, window.until):
            return self._twin.learner.reserves[:, auctions.rows]
        return self._ask_seller(self._all_runs, auctions.rows, self._twin_estimates(window.stop))

    def _best_surplus(
        self, runs: Indices, auctions: _PricedAuctions, reserves: Floats | float
    ) -> Floats:
        """For each entry of `runs`: his weighted surplus in `auctions`, at these reserves.

        He wins just where his value is above his price.
        """
        prices = self._competition.prices(runs, auctions.rows, reserves)
        margins = self._values[runs, auctions.rows] - prices
        return np.einsum("ij,ij->i", np.maximum(margins, 0), auctions.weights[runs])

    def _credit_new_reserves(
        self, patterns: _Patterns, auctions: _PricedAuctions, truthful_surplus: Floats
    ) -> None:
        """Add to each pattern's score what its estimate saves in the auctions that it prices."""
        numbers_each = auctions.weights.shape[1] * self._market.known.dim
        for chunk in _chunks(len(patterns.runs), numbers_each):
            runs = patterns.runs[chunk]
            reserves = self._ask_seller(runs, auctions.rows, patterns.estimates[chunk])
            patterns.scores[chunk] += (
                self._best_surplus(runs, auctions, reserves) - truthful_surplus[runs]
            )

    def _reserves_and_prices(self, patterns: _Patterns, window: Window) -> tuple[Floats, Floats]:
        """(patterns, periods): his reserves and prices in a window, as `Auctions` reports them."""
        twin = self._twin
        runs = patterns.runs
        rows = slice(window.start, window.stop)
        is_auction = twin.offers[runs, rows] < 0
        posted_prices = twin.learner.prices[runs, rows]
        if not is_auction.any():
            return posted_prices, posted_prices

        first_row = window.start if self._by_context else self._previous_refit[window.stop]
        asked_rows = slice(first_row, window.stop)
        reserves = np.empty(posted_prices.shape)
        for chunk in _chunks(len(runs), (window.stop - first_row) * self._market.known.dim):
            asked = self._ask_seller(runs[chunk], asked_rows, patterns.estimates[chunk])
            reserves[chunk] = asked[:, window.start - first_row :]
        if twin.draws.floors.size:
            reserves = np.maximum(reserves, twin.draws.floors[runs, rows])
        prices = self._competition.prices(runs, rows, reserves)
        return (
            np.where(is_auction, reserves, posted_prices),
            np.where(is_auction, prices, posted_prices),
        )

    def _extend_patterns(
        self, patterns: _Patterns, window: Window, optimism: Floats, bound: Floats
    ) -> _Patterns:
        """Continue the patterns through one more window, and return the best ones, refitted.

        By run, `optimism` is the most that can still be gained after the window, and `bound` is the
        ceiling so far. It is increased in place to cover the patterns that are dropped.
        """
        market = self._market
        rows = slice(window.start, window.stop)
        periods = window.stop - window.start
        reserves, prices = self._reserves_and_prices(patterns, window)
        margins = self._values[patterns.runs, rows] - prices
        can_win = prices <= market.known.max_bid
        costs = np.where(can_win, np.abs(margins), np.inf) * self._discounts[rows]
        extensions = cheapest_extensions(
            patterns.runs, patterns.scores, costs, _beam_width(market), optimism, bound
        )

        runs = patterns.runs[extensions.parents]
        estimates = np.empty((len(runs), patterns.estimates.shape[1]))
        for chunk in _chunks(len(runs), periods * market.known.dim):
            parents = extensions.parents[chunk]
            flipped = (extensions.flips[chunk, None] >> np.arange(periods)) & 1 > 0
            seen = Excerpt(
                buyer=0,
                first_period=window.start + 1,
                contexts=self._twin.draws.contexts[runs[chunk], rows],
                reserves=reserves[parents],
                prices=prices[parents],
                won=(margins[parents] >= 0) ^ flipped,
                present=self._present[runs[chunk], rows],
                previous=patterns.estimates[parents],
            )
            estimates[chunk] = market.seller.fit(market.known, seen)
        return _Patterns(runs, extensions.scores, estimates)


def _periods_are_alike(market: Market) -> bool:
    """Whether contexts, values and rivals' bids have one distribution in every period."""
    follows_the_period = callable(market.contexts) or not isinstance(market.noise_schedule, str)
    return not (follows_the_period or market.rivals or market.drift)


def _beam_width(market: Market) -> int:
    """How many patterns each run keeps."""
    watched = int(market.influence.watched.sum())
    return 2**watched if watched <= EXHAUSTIVE else WIDTH


def most_runs(market: Market) -> int:
    """How many runs can be searched at a time, in bounded memory."""
    numbers_per_pattern = _LONGEST_WINDOW + market.seller.estimate_size(market.known)
    return max(1, _MOST_NUMBERS_HELD // (_beam_width(market) * numbers_per_pattern))


def prices_by_context(market: Market) -> bool:
    """Whether the seller says that a reserve depends on its own context alone, and not on its place
    after the refit, and a few truthful runs bear that out."""
    if not declared(market.seller, "prices_by_context"):
        return False
    if market.floors is not None:  # they would hide what the seller asks
        market = replace(market, floors=None)
    twin = play(None, market, next(batches(market, _PROBE_RUNS, seed=0)))
    tolerance = 1e-6 * market.known.max_bid
    for window in searched_windows(market, by_context=True):
        estimates = twin.learner.estimates_by_row(slice(None), [window.stop])[:, 0]
        priced_rows = np.arange(window.stop, window.until)
        rearrangements = (
            priced_rows[::-1],
            priced_rows[-1:],
            np.tile(priced_rows[:1], _MOST_SAMPLE_ROWS),
        )
        for rows in rearrangements:
            contexts = twin.draws.contexts[:, rows]
            asked_again = market.seller.reserves(market.known, contexts, estimates.copy())
            if not np.allclose(asked_again, twin.learner.reserves[:, rows], atol=tolerance):
                return False
    return True


def searched_windows(market: Market, by_context: bool) -> list[Window]:
    """The windows that the search can afford."""
    windows = market.schedule.windows
    if market.influence.watched.sum() > EXHAUSTIVE:
        earliest = windows[:_MOST_WINDOWS]
        windows = [window for window in earliest if market.gamma**window.stop > _LEAST_DISCOUNT]
    return [
        window
        for window in windows
        if window.stop - window.start <= _LONGEST_WINDOW
        and (by_context or window.until - window.start <= _MOST_ROWS_PRICED)
    ]


def _chunks(count: int, numbers_each: int) -> list[slice]:
    """Slices of `range(count)` that each hold about `_CHUNK_SIZE` numbers."""
    stride = max(1, _CHUNK_SIZE // numbers_each)
    return [slice(first, first + stride) for first in range(0, count, stride)]
