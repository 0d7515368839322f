"""Evidence beside a test of the bounds: the best analytic attack on a late epoch, how its lies
grow with patience, and how far lies move the seller's estimate."""

import itertools
import math

import numpy as np

import baselines
from baselines.rules import Shadow
from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.advantage import surplus_over
from corp_env.measuring.evaluation import batches
from corp_env.measuring.intervals import mean_interval
from corp_env.measuring.paper_bounds import limits
from corp_env.measuring.playing import lies, periods_until, play, resume
from corp_env.sellers.interface import epoch_lengths
from corp_env.sellers.schedule import Window
from corp_env.simulation.draws import Draws
from corp_env.simulation.market_opening import open_market
from corp_env.simulation.simulator import Simulator
from training.learning.tuning import affordable_runs
from training.random_streams import Stream
from training.results.bounds import ErrorStudy, Patience, PatiencePoint
from training.results.schema import Parameters

_NEGLIGIBLE_DISCOUNT = 1e-3
_BATCH_SCALE = 2  # runs are long here, and small batches would spend their time in Python
# Each part's limit on runs x the market's size.
_TUNING_BUDGET = 2**25
_PATIENCE_BUDGET = 2**24
_ERROR_BUDGET = 2**23

_LATE_CAP = 0.45  # `shadow`'s cap is not tuned, since the shading of a late epoch stays under it
_GAMMA_POWERS = (8, 4, 2, 1)  # each doubles the patience of the one before

# The study of the estimation error.
_ZEROED_SHARES = (0, 1 / 64, 1 / 16, 1 / 4, 1)  # of a window's bids
_SHORTEST_WINDOW = 16
_LONGEST_WINDOW = 4096
_MOST_WINDOWS = 4
_MOST_ERROR_RUNS = 400


def first_biting(market: Market, delta: float) -> Window | None:
    """Find the first epoch in which buyer 0 could tell more lies than the paper's bound allows.

    Returns:
        The window from the epoch's first row in which the seller reads his bid, up to the refit
        after the last such row. It is None if there is no such epoch.
    """
    schedule = market.schedule
    for length in epoch_lengths(market.horizon):
        epoch = _epoch_rows(length)
        open_to_buyer_0 = schedule.turn[epoch] <= 0  # a turn of -1 is nobody's in particular
        rows = epoch.start + np.flatnonzero(schedule.watched[epoch] & open_to_buyer_0)
        if limits(market, market.gamma, length, delta)["lies"].bound < len(rows):
            last_refit = int(rows[-1] + schedule.to_refit[rows[-1]])
            return Window(int(rows[0]), last_refit, market.horizon, schedule.delay)
    return None


def late_shadow(market: Market, window: Window, runs: int, seed: int) -> dict[str, float]:
    """The parameters with which `shadow` earns most from lying in this window alone."""
    market = _ended_after(market, window)
    grid = dict(Shadow.grid) | {"cap": [_LATE_CAP]}
    candidates = [
        dict(zip(grid, point, strict=True)) for point in itertools.product(*grid.values())
    ]
    first_lie = max(window.start, window.stop - periods_until(_NEGLIGIBLE_DISCOUNT, market.gamma))
    lying_rows = np.zeros(market.horizon, dtype=bool)
    lying_rows[first_lie : window.stop] = True
    scored_rows = slice(first_lie, market.horizon)
    discounts = market.gamma ** np.arange(market.horizon - first_lie)

    surpluses = np.zeros(len(candidates))  # over a truthful twin, summed over the runs
    runs = affordable_runs(market, runs, _TUNING_BUDGET)
    for draws in batches(market, runs, [seed, 0, Stream.TUNING], _BATCH_SCALE):
        twin = play(None, market, draws)
        for place, candidate in enumerate(candidates):
            bidder = baselines.make("shadow", market, **candidate)
            played = resume(Simulator(market, draws), bidder, lying_rows)
            surpluses[place] += (surplus_over(played, twin, scored_rows) @ discounts).sum()
    return candidates[int(surpluses.argmax())]


def lies_by_patience(
    market: Market,
    window: Window,
    name: str,
    parameters: Parameters,
    runs: int,
    seed: int,
    delta: float,
) -> Patience:
    """A baseline's lies in the window's epoch, and the bound on them, at several gammas.

    Patience, 1 / log(1 / gamma), doubles from one gamma to the next, up to the market's own.
    """
    length = 2 ** ((window.start + 1).bit_length() - 1)  # of the epoch in which the window starts
    points: list[PatiencePoint] = []
    for power in _GAMMA_POWERS:
        gamma = market.gamma**power
        hastier = _ended_after(market, window, gamma=gamma)
        counts = _lies_in_epoch(hastier, name, parameters, length, runs, seed)
        points.append(
            {
                "gamma": gamma,
                "lies": counts.mean(),
                "lies_ci": mean_interval(counts),
                "bound": limits(hastier, gamma, length, delta)["lies"].bound,
            }
        )
    return {"bidder": name, "length": length, "points": points}


def _lies_in_epoch(
    market: Market, name: str, parameters: Parameters, length: int, runs: int, seed: int
) -> Floats:
    """(runs,): how often a baseline lies in the watched periods of the epoch of this length."""
    bidder = baselines.make(name, market, **parameters)
    epoch = _epoch_rows(length)
    watched = market.influence.watched[epoch]
    runs = affordable_runs(market, runs, _PATIENCE_BUDGET)
    counts = []
    for draws in batches(market, runs, seed, _BATCH_SCALE):
        lied = lies(play(bidder, market, draws))[:, epoch]
        counts.append((lied & watched).sum(axis=1, dtype=np.float64))
    return np.concatenate(counts)


def error_by_lies(market: Market, runs: int, seed: int) -> list[ErrorStudy]:
    """For a few long windows: the estimate's error against the share of lies (`propo:learning`).

    For a window of n periods the paper bounds the squared error by a constant times
    share^2 + log(n d) / n. `ratio` is the error over that term, so it should not grow without end.
    """
    if not market.estimates_preferences:
        return []
    studies: list[ErrorStudy] = []
    for window in _studied_windows(market):
        lie_shares, squared_errors = _mean_errors(market, window, runs, seed)
        periods = window.stop - window.start
        papers_term = lie_shares**2 + math.log(periods * market.known.dim) / periods
        studies.append(
            {
                "periods": periods,
                "share": lie_shares.tolist(),
                "error": np.sqrt(squared_errors).tolist(),
                "ratio": (squared_errors / papers_term).tolist(),
            }
        )
    return studies


def _studied_windows(market: Market) -> list[Window]:
    """Every second one of the last windows that the seller reads and that are neither too short
    nor too long to study, in the order of time."""
    schedule = market.schedule
    usable = [
        window
        for window in schedule.windows
        if schedule.watched[window.start]
        and _SHORTEST_WINDOW <= window.stop - window.start <= _LONGEST_WINDOW
    ]
    latest_first = usable[::-2][:_MOST_WINDOWS]
    return latest_first[::-1]


def _mean_errors(market: Market, window: Window, runs: int, seed: int) -> tuple[Floats, Floats]:
    """For each of `_ZEROED_SHARES`: the mean share of lies, and the mean squared error."""
    market = _ended_after(market, window)
    runs = affordable_runs(market, min(runs, _MOST_ERROR_RUNS), _ERROR_BUDGET)
    by_batch = [
        np.array([_play_with_zeroed_bids(market, draws, window, share) for share in _ZEROED_SHARES])
        for draws in batches(market, runs, seed)
    ]
    means = np.concatenate(by_batch, axis=2).mean(axis=2)  # (shares, the two figures)
    return means[:, 0], means[:, 1]


def _play_with_zeroed_bids(
    market: Market, draws: Draws, window: Window, share: float
) -> tuple[Floats, Floats]:
    """Let buyer 0 bid 0 in an evenly spread share of the window's rows.

    Returns:
        For each run, the share of the window in which that was a lie, and the squared distance of
        the seller's next estimate from his preferences.
    """
    rows = np.arange(window.start, window.stop)
    zeroed_so_far = np.floor(share * np.arange(len(rows) + 1))
    played = Simulator(market, draws)
    played.bids[:, rows[np.diff(zeroed_so_far) > 0], 0] = 0
    played.play(None)
    estimates = played.learner.estimates_by_row(slice(None), [window.effect])[:, 0]
    preferences = draws.preferences_in([window.effect])[:, 0, 0]
    squared_errors = np.square(estimates[:, : market.known.dim] - preferences).sum(axis=1)
    return lies(played)[:, rows].mean(axis=1), squared_errors


def _epoch_rows(length: int) -> slice:
    """The rows of the epoch of this length."""
    return slice(length - 1, 2 * length - 1)


def _ended_after(market: Market, window: Window, **changes: float) -> Market:
    """The market, ended once the window's estimate has stopped mattering to the buyer.

    `changes` replace other keywords of it.
    """
    end = window.effect + periods_until(_NEGLIGIBLE_DISCOUNT, market.gamma)
    return open_market(**market.keywords | {"horizon": min(market.horizon, end)} | changes)
