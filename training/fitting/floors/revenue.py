"""What auctions earn under the logged floors, and the flat floor that stands for those."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from corp_env.findings import Finding
from training.fitting.reading.rows import Rows
from training.results.fit import Floor

_FLAT_FLOORS_TRIED = 400
_SAME_REVENUE = 0.01
"""A flat floor within this share of the logged floors' revenue is said to earn as much."""
_WEIGHT_OF_SALES = 0.02
"""Revenue rises with a floor and then falls, so two floors may match it. The share sold decides."""


@dataclass(frozen=True)
class OneFloor(Finding):
    """The log has a single floor, which is the baseline."""

    floor: float

    def sentence(self) -> str:
        return f"The baseline is the log's one floor, {self.floor:,.6g}."


@dataclass(frozen=True)
class FlatStandIn(Finding):
    """The logged floors vary, and the baseline is a flat floor that stands for them."""

    floor: float
    revenue_gap: float
    """Its revenue over theirs, less 1."""

    def sentence(self) -> str:
        opening = f"The logged floors vary, so the baseline is the flat floor, {self.floor:,.6g},"
        if abs(self.revenue_gap) < _SAME_REVENUE:
            return (
                f"{opening} that earns as much as they do from truthful bids in the fitted market."
            )
        return (
            f"{opening} that comes nearest to their revenue from truthful bids in the fitted "
            f"market, but it earns {self.revenue_gap:+.0%} against them, and a lift over it is off "
            "by as much."
        )


def prices(bids: Floats, floors: Floats, auctions: Rows) -> Floats:
    """What each auction earns, or NaN if it is unsold. The arguments have an entry for each bid.

    The highest bid that clears its floor wins, and pays that floor or the next such bid.
    """
    cleared = np.flatnonzero(bids >= floors)
    ranked = cleared[np.lexsort((-bids[cleared], auctions[cleared]))]
    by_auction = pd.Series(bids[ranked]).groupby(auctions[ranked])
    is_winner = by_auction.cumcount().to_numpy() == 0
    next_bids = by_auction.shift(-1).to_numpy()
    winners = ranked[is_winner]
    paid = np.full(auctions.max() + 1, np.nan)
    paid[auctions[winners]] = np.fmax(next_bids[is_winner], floors[winners])
    return paid


def market_prices(values: Floats, floors: Floats) -> Floats:
    """What each auction earns from truthful bids, or NaN if it is unsold.

    Both arguments are (auctions, seats).
    """
    n_auctions, n_seats = values.shape
    auctions = np.repeat(np.arange(n_auctions), n_seats)
    return prices(values.clip(0).ravel(), floors.ravel(), auctions)


def mean_revenue(paid: Floats) -> float:
    """The revenue per auction, sold or not, from the result of `prices`."""
    return float(np.nan_to_num(paid).mean())


def share_sold(paid: Floats) -> float:
    """The share of the auctions that sold, from the result of `prices`."""
    return float(np.mean(~np.isnan(paid)))


def flat_stand_in(values: Floats, paid: Floats) -> FlatStandIn:
    """The flat floor under which `values`, (auctions, seats), earn most nearly what was `paid`."""
    ranked = np.sort(np.c_[np.zeros(len(values)), values], axis=1)
    highest = ranked[:, -1]
    second = ranked[:, -2]
    floors = np.r_[0, np.quantile(highest, np.linspace(0, 0.99, _FLAT_FLOORS_TRIED))]
    revenues = np.empty(len(floors))
    shares_sold = np.empty(len(floors))
    for position, floor in enumerate(floors):
        sold = highest >= floor
        revenues[position] = np.mean(sold * np.maximum(second, floor))
        shares_sold[position] = np.mean(sold)
    revenue_gaps = revenues / mean_revenue(paid) - 1
    sales_gaps = shares_sold - share_sold(paid)
    best = np.argmin(np.abs(revenue_gaps) + _WEIGHT_OF_SALES * np.abs(sales_gaps))
    rounded_floor = float(f"{floors[best]:.4g}")
    return FlatStandIn(rounded_floor, float(revenue_gaps[best]))


def floor_table(logged_floors: Floats, values: Floats, paid: Floats) -> Floor:
    """The summary of the logged floors, with one flat floor to measure other sellers from.

    `values` are the market's, (auctions, seats), and `paid` is what they pay under those floors.
    """
    lowest = float(logged_floors.min())
    varies = bool(lowest < logged_floors.max())
    baseline = flat_stand_in(values, paid) if varies else OneFloor(lowest)
    return {
        "varies": varies,
        "lowest": lowest,
        "baseline": baseline.floor,
        "baseline_note": baseline.sentence(),
    }
