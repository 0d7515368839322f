"""What stands around a test of the bounds: the best analytic attack on a late epoch, how its lies
grow with patience, and how far lies move the seller's estimate."""

import itertools
import math
from typing import Any

import numpy as np

import baselines
from baselines.rules import Shadow
from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.advantage import surplus_over
from corp_env.measuring.evaluation import batches, lies, periods_until, play, resume
from corp_env.measuring.intervals import mean_interval
from corp_env.measuring.paper_bounds import limits
from corp_env.sellers.interface import epoch_lengths
from corp_env.sellers.schedule import Window
from corp_env.simulation.bidder_loading import open_market
from corp_env.simulation.simulator import Simulator
from training.learning.tuning import affordable_runs
from training.random_streams import Stream
from training.results.bounds import ErrorStudy, Patience, PatiencePoint

_SHARES = (0, 1 / 64, 1 / 16, 1 / 4, 1)
_LONGEST = 4096


def first_biting(market: Market, delta: float) -> Window | None:
    """The rows that count in the first epoch where the bound on lies can be exceeded, up to their
    last refit."""
    schedule = market.schedule
    for length in epoch_lengths(market.horizon):
        span = slice(length - 1, 2 * length - 1)
        rows = length - 1 + np.flatnonzero(schedule.watched[span] & (schedule.turn[span] <= 0))
        if limits(market, market.gamma, length, delta)["lies"].bound < len(rows):
            stop = int(rows[-1] + schedule.to_refit[rows[-1]])
            return Window(int(rows[0]), stop, market.horizon, schedule.delay)
    return None


def _through(market: Market, window: Window, **changes: Any) -> Market:
    """The market, ended once the window's estimate has stopped mattering."""
    horizon = min(market.horizon, window.effect + periods_until(1e-3, market.gamma))
    return open_market(**market.keywords | {"horizon": horizon} | changes)


def late_shadow(market: Market, window: Window, runs: int, seed: int) -> dict[str, float]:
    """The parameters with which `shadow` earns most from lying in this window alone."""
    market, grid = _through(market, window), dict(Shadow.grid) | {"cap": [0.45]}
    candidates = [dict(zip(grid, one, strict=True)) for one in itertools.product(*grid.values())]
    first = max(window.start, window.stop - periods_until(1e-3, market.gamma))
    rows, earned = np.arange(market.horizon), np.zeros(len(candidates))
    active, weights = (first <= rows) & (rows < window.stop), market.gamma ** (rows[first:] - first)
    for draws in batches(market, affordable_runs(market, runs, 2**25), [seed, 0, Stream.TUNING], 2):
        twin = play(None, market, draws)
        for place, candidate in enumerate(candidates):
            bidder = baselines.make("shadow", market, **candidate)
            played = resume(Simulator(market, draws), bidder, active)
            earned[place] += (
                surplus_over(played, twin, slice(first, market.horizon)) @ weights
            ).sum()
    return candidates[int(earned.argmax())]


def lies_by_patience(
    market: Market, window: Window, attack: tuple[str, Any], runs: int, seed: int, delta: float
) -> Patience:
    """A baseline's lies in one epoch, and their bound, as 1 / log(1 / gamma) is halved in turn."""
    length, points = 1 << (window.start + 1).bit_length() - 1, list[PatiencePoint]()
    span = slice(length - 1, 2 * length - 1)
    for gamma in (market.gamma**2**k for k in (3, 2, 1, 0)):
        other = _through(market, window, gamma=gamma)
        bidder, counts = baselines.make(attack[0], other, **attack[1]), []
        for draws in batches(other, affordable_runs(other, runs, 2**24), seed, 2):
            counts.append(
                lies(play(bidder, other, draws))[:, span]
                @ other.schedule.watched[:-1][span].astype(float)
            )
        told = np.concatenate(counts)
        bound = limits(other, gamma, length, delta)["lies"].bound
        points.append(
            {"gamma": gamma, "lies": told.mean(), "lies_ci": mean_interval(told), "bound": bound}
        )
    return {"bidder": attack[0], "length": length, "points": points}


def _errors(market: Market, window: Window, runs: int, seed: int) -> tuple[Floats, Floats]:
    """By share of the window in which he bids 0: the mean share of lies, and of squared error."""
    market, found = _through(market, window), []
    rows, dim = np.arange(window.start, window.stop), market.known.dim
    for draws in batches(market, affordable_runs(market, min(runs, 400), 2**23), seed):
        each = []
        for share in _SHARES:
            played = Simulator(market, draws)
            played.bids[:, rows[np.diff(np.floor(share * np.arange(len(rows) + 1))) > 0], 0] = 0
            estimates = played.play(None).learner.estimates_by_row(slice(None), [window.effect])
            truth = draws.preferences_in([window.effect])[:, 0, 0]
            squares = np.square(estimates[:, 0, :dim] - truth).sum(axis=1)
            each.append([lies(played)[:, rows].mean(axis=1), squares])
        found.append(np.array(each))
    shares, squares = np.concatenate(found, axis=2).mean(axis=2).T
    return shares, squares


def error_by_lies(market: Market, runs: int, seed: int) -> list[ErrorStudy]:
    """For a few long windows: the estimate's error against the share of lies (`propo:learning`).

    For a window of n periods the paper bounds the squared error by a constant times
    share^2 + log(n d) / n. `ratio` is the error over that term, so it should not grow without end.
    """
    if not market.estimates_preferences:
        return []
    schedule, studies = market.schedule, list[ErrorStudy]()
    usable = [
        w
        for w in schedule.windows
        if schedule.watched[w.start] and 16 <= w.stop - w.start <= _LONGEST
    ]
    for window in usable[::-2][:4][::-1]:
        shares, squares = _errors(market, window, runs, seed)
        periods = window.stop - window.start
        term = shares**2 + math.log(periods * market.known.dim) / periods
        studies.append(
            {
                "periods": periods,
                "share": shares.tolist(),
                "error": np.sqrt(squares).tolist(),
                "ratio": (squares / term).tolist(),
            }
        )
    return studies
