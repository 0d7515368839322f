"""Checking a fitted model by simulating it, and comparing what comes out with the log."""

import math
from typing import Any, Literal

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from corp_env.market.keywords import make_market
from corp_env.simulation.draws import draw, generators
from training.fitting import faults
from training.fitting.attendance import MANY_BUYERS, Attendance
from training.fitting.reading.rows import Mask, Rows
from training.results.fit import Amounts, Check, Pair

_SIMULATED_AUCTIONS = 20_000
_QUANTILE_LEVELS = np.r_[0.1, 1, 2, 5:100:5, 98, 99, 99.9] / 100
_SIDES_OF_A_STEP: tuple[Literal["left", "right"], ...] = ("left", "right")

# The largest departures that do not matter to a result. A small log gets more room for chance.
_BID_DISTANCE_LIMIT = 0.1
_WINNING_DISTANCE_LIMIT = 0.15
_MEAN_BID_LIMIT = 0.25
_LEARNER_WINS_LIMIT = 0.15
_NEGATIVE_LIMIT = 0.01
_CAPPED_LIMIT = 0.02

_KOLMOGOROV_CRITICAL_VALUE = 1.36
"""Times one over the root of a sample's size, the distance that chance passes 5% of the time."""
_LEAST_CONTESTED_AUCTIONS = 10
_WINNERS_ONLY_SIZE = 1.05
"""A log with fewer rows to an auction seems to list only the winners."""


def _kolmogorov_distance(logged: Floats, simulated: Floats) -> float:
    """The largest gap between the distribution functions of two sorted samples.

    SciPy's test would spend most of its time on a p-value that is not wanted.
    """
    distance = 0.0
    for side in _SIDES_OF_A_STEP:
        logged_cdf = logged.searchsorted(logged, side) / len(logged)
        simulated_cdf = simulated.searchsorted(logged, side) / len(simulated)
        distance = max(distance, float(np.abs(logged_cdf - simulated_cdf).max()))
    return distance


def _compare_amounts(logged: Floats | None, simulated: Floats) -> Amounts:
    """Quantiles, means and their distance. `logged` is None if the log does not show the amount."""
    amounts: Amounts = {
        "simulated": np.quantile(simulated, _QUANTILE_LEVELS).tolist(),
        "simulated_mean": float(simulated.mean()),
    }
    if logged is not None:
        logged = np.sort(logged)
        amounts["logged"] = np.quantile(logged, _QUANTILE_LEVELS).tolist()
        amounts["logged_mean"] = float(logged.mean())
        amounts["distance"] = _kolmogorov_distance(logged, np.sort(simulated))
    return amounts


def simulate(keywords: dict[str, Any]) -> Floats:
    """The market's values, (auctions, seats), drawn as the environment draws them."""
    market = make_market(**keywords, horizon=_SIMULATED_AUCTIONS)
    return draw(market, generators(0, range(1))).values[0]


def compare(
    values: Floats,
    max_bid: float,
    logged_bids: Floats,
    attendance: Attendance,
    cleared: Mask | None = None,
) -> Check:
    """The log's bids beside truthful bids of simulated `values`, (auctions, seats).

    If `cleared` is given, only the simulated bids that it marks count. To win is here to bid
    highest among those that count.
    """
    if cleared is None:
        cleared = np.ones(values.shape, bool)
    bids = np.maximum(values, 0)
    counted_bids = np.where(cleared, bids, 0)
    sold = cleared.any(axis=1)
    highest = counted_bids.max(axis=1)
    is_highest = counted_bids == highest[:, None]
    learner_shares = is_highest[:, 0] / is_highest.sum(axis=1)
    bidders: Pair = {"simulated": float(cleared[sold].sum(axis=1).mean())}
    learner_wins: Pair = {"simulated": float(learner_shares[cleared[:, 0]].mean())}

    logged_highest = None
    if attendance.roles.auction:
        logged_highest = attendance.highest_bids(logged_bids).clip(0)
        bidders["logged"] = float(attendance.auction_sizes.mean())
        if attendance.roles.buyer:
            own_rows = attendance.row_buyers == attendance.learner
            learner_wins["logged"] = float(attendance.wins(logged_bids)[own_rows].mean())
    return {
        "levels": _QUANTILE_LEVELS.tolist(),
        "bids": _compare_amounts(logged_bids[attendance.rows], bids[cleared]),
        "winning_bid": _compare_amounts(logged_highest, highest[sold]),
        "bidders": bidders,
        "learner_wins": learner_wins,
        "learner_median": float(np.median(bids[:, 0])),
        "negative": float(np.mean(values < 0)),
        "capped": float(np.mean(values >= max_bid)),
    }


def has_one_amount_per_auction(amounts: Floats, auctions: Rows) -> bool:
    """Whether nearly every auction with several rows has the same amount on all of them."""
    ranges = pd.Series(amounts).groupby(auctions).agg(["min", "max", "size"])
    contested = ranges[ranges["size"] > 1]
    if len(contested) < _LEAST_CONTESTED_AUCTIONS:
        return False
    return bool(np.mean(contested["min"] == contested["max"]) > 0.9)


def has_one_bid_per_auction(auction_sizes: Rows) -> bool:
    """Whether hardly any auction has a second row."""
    return bool(auction_sizes.mean() < _WINNERS_ONLY_SIZE)


def critical_distance(sample_size: int) -> float:
    """The Kolmogorov distance that chance alone may give a sample of this size."""
    return _KOLMOGOROV_CRITICAL_VALUE / math.sqrt(sample_size)


def sampling_allowance(attendance: Attendance) -> float:
    """How far chance alone may take a share or a distance, in a log with so many auctions."""
    return min(critical_distance(attendance.n_auctions), 0.2)


def winning_bids_differ(check: Check, attendance: Attendance) -> bool:
    """Whether the simulated winning bids are far from the logged ones."""
    limit = max(_WINNING_DISTANCE_LIMIT, sampling_allowance(attendance))
    return check["winning_bid"].get("distance", 0) > limit


def _faults_in_bids(
    check: Check, logged: Floats, allowance: float, share_under_floor: float
) -> list[faults.Fault]:
    """How the simulated bids depart from the `logged` ones, in distribution, range and mean.

    `allowance` is how far sampling error alone may take a share or a distance.
    """
    found: list[faults.Fault] = []
    if check["bids"]["distance"] > max(_BID_DISTANCE_LIMIT, allowance):
        found.append(faults.BidsDiffer(check["bids"]["distance"]))
    if check["negative"] > _NEGATIVE_LIMIT + share_under_floor + np.mean(logged == 0):
        found.append(faults.NegativeValues(check["negative"]))
    if check["capped"] > _CAPPED_LIMIT + 3 / len(logged):
        found.append(faults.CappedValues(check["capped"]))
    logged_mean = logged.mean()
    simulated_mean = check["bids"]["simulated_mean"]
    mean_limit = max(_MEAN_BID_LIMIT * logged_mean, 2 * allowance * logged.std())
    if abs(simulated_mean - logged_mean) > mean_limit:
        found.append(faults.MeanBidDiffers(simulated_mean / logged_mean))
    return found


def _faults_in_competition(check: Check, attendance: Attendance) -> list[faults.Fault]:
    """How the market departs from the log in its winning bids, the learner's wins and its seats."""
    found: list[faults.Fault] = []
    if winning_bids_differ(check, attendance):
        found.append(faults.WinningBidsDiffer(check["winning_bid"]["distance"]))
    wins = check["learner_wins"]
    learner_bids = attendance.bid_counts[attendance.learner]
    wins_limit = max(_LEARNER_WINS_LIMIT, 1.5 / math.sqrt(learner_bids))
    if "logged" in wins and abs(wins["logged"] - wins["simulated"]) > wins_limit:
        found.append(faults.LearnerWinsDiffer(wins["simulated"], wins["logged"]))
    not_all_met = attendance.n_seats < 0.9 * np.count_nonzero(attendance.bid_counts)
    if not attendance.roles.auction and attendance.n_seats > MANY_BUYERS and not_all_met:
        found.append(faults.UnsupportedSeats(attendance.n_seats))
    return found


def find_faults(
    check: Check, logged_bids: Floats, attendance: Attendance, share_under_floor: float = 0
) -> list[faults.Fault]:
    """How the market departs from the log, by enough to matter and by more than chance would.

    Values under a floor may be negative, so `share_under_floor` of them are excused for that.
    """
    logged = logged_bids[attendance.rows]
    found = _faults_in_bids(check, logged, sampling_allowance(attendance), share_under_floor)
    if attendance.roles.n_buyers is None:  # otherwise the user has asked for other competition
        found += _faults_in_competition(check, attendance)
    if attendance.roles.auction and has_one_amount_per_auction(logged, attendance.row_auctions):
        found.append(faults.OneAmountPerAuction())
    return found
