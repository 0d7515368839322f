"""Evaluations and bound checks as the entries of a results file."""

import itertools
from dataclasses import asdict
from typing import Any, cast

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.measuring import intervals
from corp_env.measuring.bound_checks import check_bounds
from corp_env.measuring.evaluation import Evaluation
from corp_env.measuring.intervals import Curve
from training.results.audit import BidderCurves, Curves
from training.results.bidders import BidderRow, Kind, Learning, PolicySettings
from training.results.bounds import EpochRow
from training.results.schema import Number, Parameters

_POINTS = 512  # a stored curve has at most this many


def bidder_entry(name: str, kind: Kind, played: Evaluation, parameters: Parameters) -> BidderRow:
    """One bidder's means over the runs, with 95% intervals."""
    change = intervals.ratio(played.revenue - played.truthful_revenue, played.truthful_revenue)
    if played.truthful:
        change = (change[0], (change[0], change[0]))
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
        "revenue_change": change[0],
        "revenue_change_ci": change[1],
        "parameters": parameters,
    }


def _rounded(values: Floats) -> list[Number]:
    return [float(f"{value:.5g}") for value in values]


def curve_entries(market: Market, played: dict[str, Evaluation]) -> Curves:
    """Means by period, and lies by periods to the next refit. Long runs are binned."""
    schedule = market.schedule
    edges = np.unique(np.linspace(0, market.horizon, _POINTS + 1).astype(int))
    watched = np.flatnonzero(schedule.watched)
    waits = schedule.to_refit[watched]
    steps = np.unique(np.geomspace(1, waits.max(initial=1) + 1, 48).round().astype(int))
    groups = [watched[(low <= waits) & (waits < high)] for low, high in itertools.pairwise(steps)]

    def binned(curve: Curve) -> list[Number]:
        return _rounded(np.add.reduceat(curve.mean, edges[:-1]) / np.diff(edges))

    def one(result: Evaluation) -> BidderCurves:
        curves, lied = result.curves, result.curves["lies"].mean
        return {
            "regret": _rounded(curves["regret"].mean[edges[1:] - 1]),
            "lies": binned(curves["lies"]),
            "shading": binned(curves["shading"]),
            "reserve": binned(curves["reserve"]),
            "regret_error": _rounded(curves["regret"].half_width[edges[1:] - 1]),
            "lies_to_refit": _rounded(np.array([lied[g].mean() for g in groups if len(g)])),
        }

    return {
        "period": edges[1:].tolist(),
        "to_refit": [schedule.to_refit[group].mean() for group in groups if len(group)],
        "refits": [window.effect + 1 for window in schedule.windows[:64]],
        "bidders": {name: one(result) for name, result in played.items()},
    }


def bound_entries(
    bidder: Bidder, market: Market, runs: int, seed: int, **options: Any
) -> list[EpochRow]:
    """`check_bounds`, as tables."""
    return [cast(EpochRow, asdict(e)) for e in check_bounds(bidder, market, runs, seed, **options)]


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
