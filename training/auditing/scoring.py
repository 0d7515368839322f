"""Evaluations and bound checks as the entries of a results file."""

import itertools
from dataclasses import asdict
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.measuring import intervals
from corp_env.measuring.bound_checks import check_bounds
from corp_env.measuring.evaluation import Evaluation
from corp_env.measuring.intervals import Curve
from training.results.audit import BidderCurves, Comparison, Curves, Spread
from training.results.bidders import BidderRow, Kind, Learning, PolicySettings
from training.results.bounds import EpochRow
from training.results.schema import Number, Parameters

Rows = NDArray[np.int64]

# These limits keep a results file small at any horizon.
_MOST_BINS = 512
_MOST_WAIT_EDGES = 48
_MOST_REFITS = 64

_UNSEEN_LEAD = 1.0
"""The interval of one bidder's lead over another allows for a rare run, not among those played, in
which the lead is this many times a typical run's truthful utility."""


def bidder_entry(name: str, kind: Kind, played: Evaluation, parameters: Parameters) -> BidderRow:
    """One bidder's means over the runs, with 95% intervals."""
    revenue_change, revenue_change_ci = intervals.ratio(
        played.revenue - played.truthful_revenue, played.truthful_revenue
    )
    if played.truthful:  # every run equals its twin, so the change is exact
        revenue_change_ci = (revenue_change, revenue_change)
    return {
        "name": name,
        "kind": kind,
        "utility": played.utility.mean(),
        "utility_ci": intervals.mean_interval(played.utility),
        "truthful_utility": played.truthful_utility.mean(),
        "gain": played.gain,
        "gain_ci": played.gain_ci,
        "regret": played.regret.mean(),
        "regret_ci": intervals.mean_interval(played.regret),
        "revenue": played.revenue.mean(),
        "truthful_revenue": played.truthful_revenue.mean(),
        "revenue_change": revenue_change,
        "revenue_change_ci": revenue_change_ci,
        "parameters": parameters,
    }


def add_share_of_optimal(entry: BidderRow, played: Evaluation, optimal: Evaluation) -> None:
    """Add to a bidder's `entry`, in place, his gain as a share of the exact best response's."""
    share, interval = intervals.ratio(
        played.utility - played.truthful_utility, optimal.utility - optimal.truthful_utility
    )
    entry["share_of_optimal"] = share
    entry["share_of_optimal_ci"] = interval


def comparison_entry(learned: str, analytic: str, played: dict[str, Evaluation]) -> Comparison:
    """How much more the bidder named `learned` gains than `analytic`, on the same runs."""
    lead = played[learned].utility - played[analytic].utility
    truthful_utility = played[learned].truthful_utility
    difference, interval = intervals.ratio(lead, truthful_utility, size=_UNSEEN_LEAD)
    return {
        "learned": learned,
        "analytic": analytic,
        "difference": difference,
        "difference_ci": interval,
    }


def spread_entry(algorithm: str, gains: list[float]) -> Spread:
    """The median and the range of the gains from an algorithm's trainings."""
    return {
        "algorithm": algorithm,
        "gains": list(gains),
        "median": float(np.median(gains)),
        "range": (min(gains), max(gains)),
    }


def _five_digits(values: ArrayLike) -> list[Number]:
    """Round to five significant digits, which is all that a plot can show."""
    return [float(f"{value:.5g}") for value in np.asarray(values)]


def _rows_by_wait(market: Market) -> list[Rows]:
    """Group the rows that the seller reads by their distance to its next refit, on a log scale."""
    watched = np.flatnonzero(market.influence.watched)
    waits = market.schedule.to_refit[watched]
    longest = waits.max(initial=1)
    edges = np.unique(np.geomspace(1, longest + 1, _MOST_WAIT_EDGES).round().astype(int))
    groups = [watched[(low <= waits) & (waits < high)] for low, high in itertools.pairwise(edges)]
    return [group for group in groups if len(group) > 0]


def _bin_means(curve: Curve, edges: Rows) -> list[Number]:
    """The mean of a curve in each bin of rows. A bin runs from one of `edges` up to the next."""
    return _five_digits(np.add.reduceat(curve.mean, edges[:-1]) / np.diff(edges))


def _bidder_curves(played: Evaluation, edges: Rows, rows_by_wait: list[Rows]) -> BidderCurves:
    """One bidder's curves, in the bins of periods between `edges`, and his share of lies in each
    group of `rows_by_wait`."""
    regret = played.curves["regret"]
    lies = played.curves["lies"]
    last_rows = edges[1:] - 1  # regret is cumulative, so a bin has that of its last row
    return {
        "regret": _five_digits(regret.mean[last_rows]),
        "lies": _bin_means(lies, edges),
        "shading": _bin_means(played.curves["shading"], edges),
        "reserve": _bin_means(played.curves["reserve"], edges),
        "regret_error": _five_digits(regret.half_width[last_rows]),
        "lies_to_refit": _five_digits([lies.mean[rows].mean() for rows in rows_by_wait]),
    }


def curve_entries(market: Market, played: dict[str, Evaluation]) -> Curves:
    """Means by period, and lies by periods to the next refit. Long runs are binned."""
    schedule = market.schedule
    edges = np.unique(np.linspace(0, market.horizon, _MOST_BINS + 1).astype(int))
    rows_by_wait = _rows_by_wait(market)
    return {
        "period": edges[1:].tolist(),
        "to_refit": [schedule.to_refit[rows].mean() for rows in rows_by_wait],
        "refits": [window.effect + 1 for window in schedule.windows[:_MOST_REFITS]],
        "bidders": {
            name: _bidder_curves(evaluation, edges, rows_by_wait)
            for name, evaluation in played.items()
        },
    }


def bound_entries(
    bidder: Bidder, market: Market, runs: int, seed: int, **options: Any
) -> list[EpochRow]:
    """Run `check_bounds` with these `options`, and return each epoch's checks as a plain dict."""
    epochs = check_bounds(bidder, market, runs, seed, **options)
    return [cast(EpochRow, asdict(epoch)) for epoch in epochs]


def learning_entry(settings: PolicySettings) -> Learning:
    """How a policy learned, from its settings."""
    return {
        "name": settings["name"],
        "algorithm": settings["algorithm"],
        "curve": settings["curve"],
        "kept_steps": settings["kept_steps"],
        "start": settings.get("start"),
        "rising": settings.get("rising"),
        "steps": settings["training"]["steps"],
    }
