"""Checking a fitted market by simulating it, and comparing what comes out with the log."""

import math
from typing import Any, Literal

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from corp_env.market.keywords import make_market
from corp_env.simulation.draws import draw, generators
from training.fitting.reading.rows import Mask
from training.fitting.seats import MANY, Attendance
from training.results.fit import Amounts, Check, Pair

_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")
_AUCTIONS = 20_000
_LEVELS = np.r_[0.1, 1, 2, 5:100:5, 98, 99, 99.9] / 100


def _compared(logged: Floats | None, simulated: Floats) -> Amounts:
    """Quantiles, means and Kolmogorov's distance. The log may not show the quantity."""
    found: Amounts = {
        "simulated": np.quantile(simulated, _LEVELS).tolist(),
        "simulated_mean": float(simulated.mean()),
    }
    if logged is None:
        return found
    # By hand, since SciPy spends most of its time on a p-value that is not wanted.
    logged, simulated = np.sort(logged), np.sort(simulated)
    distance = max(
        np.abs(
            logged.searchsorted(logged, side) / len(logged)
            - simulated.searchsorted(logged, side) / len(simulated)
        ).max()
        for side in _SIDES
    )
    found["logged"] = np.quantile(logged, _LEVELS).tolist()
    found["logged_mean"], found["distance"] = float(logged.mean()), float(distance)
    return found


def simulate(keywords: dict[str, Any]) -> Floats:
    """The market's values, (auctions, seats), drawn as the environment draws them."""
    return draw(make_market(**keywords, horizon=_AUCTIONS), generators(0, range(1))).values[0]


def compare(
    values: Floats, cap: float, bids: Floats, who: Attendance, cleared: Mask | None = None
) -> Check:
    """The log's used bids beside truthful bids of those `values`, or of the `cleared` ones alone.

    To win is here to bid highest among them.
    """
    cleared = np.ones(values.shape, bool) if cleared is None else cleared
    offers, logged, auctions = np.maximum(values, 0), bids[who.rows], who.auctions[who.rows]
    sold, tops = cleared.any(axis=1), (offers * cleared).max(axis=1)
    best = offers * cleared == tops[:, None]
    bidders: Pair = {"simulated": float(cleared[sold].sum(axis=1).mean())}
    wins: Pair = {"simulated": float(np.mean((best[:, 0] / best.sum(axis=1))[cleared[:, 0]]))}
    highest = np.zeros(len(who.sizes))
    np.maximum.at(highest, auctions, logged)
    if who.roles.auction:
        bidders["logged"] = float(who.sizes.mean())
        if who.roles.buyer:
            wins["logged"] = float(who.wins(bids)[who.buyers[who.rows] == who.learner].mean())
    return {
        "levels": _LEVELS.tolist(),
        "bids": _compared(logged, offers[cleared]),
        "winning_bid": _compared(highest if who.roles.auction else None, tops[sold]),
        "bidders": bidders,
        "learner_wins": wins,
        "learner_median": float(np.median(offers[:, 0])),
        "negative": float(np.mean(values < 0)),
        "capped": float(np.mean(values >= cap)),
    }


def _one_price_each(logged: Floats, who: Attendance) -> bool:
    if np.sum(who.sizes > 1) < 10:
        return False
    spans = pd.Series(logged).groupby(who.auctions[who.rows]).agg(["min", "max"])[who.sizes > 1]
    return bool(np.mean(spans["min"] == spans["max"]) > 0.9)


def chance(who: Attendance) -> float:
    """How far chance alone may take a share, in a log of this size."""
    return min(1.36 / math.sqrt(len(who.sizes)), 0.2)


def winning_limit(who: Attendance) -> float:
    """The largest Kolmogorov distance at which the winning bids resemble the log's."""
    return max(0.15, chance(who))


def differences(check: Check, bids: Floats, who: Attendance, hidden: float = 0) -> list[str]:
    """How the market departs from the log, by enough to matter and by more than chance would.

    The share of the values that a floor has `hidden` may be negative.
    """
    logged, found = bids[who.rows], []
    room = chance(who)
    own_seats = who.roles.n_buyers is None  # otherwise the user has asked for other competition
    if (distance := check["bids"]["distance"]) > max(0.1, room):
        found.append(
            f"its bids are at a Kolmogorov distance of {distance:.2f} from the logged ones"
        )
    if check["negative"] > 0.01 + hidden + np.mean(logged == 0):
        found.append(f"{check['negative']:.1%} of its values are negative")
    if check["capped"] > 0.02 + 3 / len(logged):
        found.append(f"{check['capped']:.0%} of its values lie above the log's top bids")
    mean, simulated = logged.mean(), check["bids"]["simulated_mean"]
    if abs(simulated - mean) > max(0.25 * mean, 2 * room * logged.std()):
        found.append(f"its mean bid is {simulated / mean:.2g} times the log's")
    if own_seats and (distance := check["winning_bid"].get("distance", 0)) > winning_limit(who):
        found.append(f"its winning bids are at a distance of {distance:.2f} from the logged ones")
    wins = check["learner_wins"]
    gap = abs(wins.get("logged", wins["simulated"]) - wins["simulated"])
    if own_seats and gap > max(0.15, 1.5 / math.sqrt(who.counts[who.learner])):
        found.append(
            f"the learner bids highest in {wins['simulated']:.0%} of its auctions, against "
            f"{wins['logged']:.0%} in the log"
        )
    if _one_price_each(logged, who):
        found.append("all rows of an auction have one amount there, as if it were the final price")
    apart = who.seats < 0.9 * np.count_nonzero(who.counts)
    if own_seats and not who.roles.auction and who.seats > MANY and apart:
        found.append(
            f"{who.seats} buyers bid in each of its auctions, which nothing in the log supports "
            "(pass --auction or --n-buyers)"
        )
    return found
