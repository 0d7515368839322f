"""Auctions under the logged floors, and the flat floor that stands for them."""

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from training.fitting.reading.rows import Rows
from training.results.fit import Floor


def prices(bids: Floats, floors: Floats, auctions: Rows) -> Floats:
    """What each auction earns, or NaN if it is unsold. The highest bid that clears its floor wins,
    and pays that floor or the next such bid."""
    earned, cleared = np.full(auctions.max() + 1, np.nan), np.flatnonzero(bids >= floors)
    order = cleared[np.lexsort((-bids[cleared], auctions[cleared]))]
    ranked = pd.Series(bids[order]).groupby(auctions[order])
    first = ranked.cumcount().to_numpy() == 0
    earned[auctions[order[first]]] = np.fmax(ranked.shift(-1).to_numpy(), floors[order])[first]
    return earned


def market_prices(values: Floats, floors: Floats) -> Floats:
    """`prices` of truthful bids. Both arrays are (auctions, seats)."""
    auctions = np.repeat(np.arange(len(values)), values.shape[1])
    return prices(values.clip(0).ravel(), floors.ravel(), auctions)


def revenue(earned: Floats) -> float:
    """For each auction, sold or not."""
    return float(np.nan_to_num(earned).mean())


def floor_table(logged: Floats, values: Floats, earned: Floats) -> Floor:
    """The `logged` floors, and one to measure other sellers from.

    `values` are the market's, (auctions, seats), and `earned` is what they earn under those floors.
    """
    lowest = float(logged.min())
    if lowest == logged.max():
        note = f"The baseline is the log's one floor, {lowest:,.6g}."
        return {"varies": False, "lowest": lowest, "baseline": lowest, "baseline_note": note}
    second, top = np.sort(np.c_[np.zeros(len(values)), values], axis=1)[:, -2:].T
    flats = np.r_[0, np.quantile(top, np.linspace(0, 0.99, 400))]
    today, sold = revenue(earned), np.mean(~np.isnan(earned))
    gaps = (
        np.array([np.mean((top >= flat) * np.maximum(second, flat)) for flat in flats]) / today - 1
    )
    shares = np.array([np.mean(top >= flat) for flat in flats])
    best = np.argmin(np.abs(gaps) + 0.02 * np.abs(shares - sold))  # revenue rises and then falls
    baseline = float(f"{flats[best]:.4g}")
    note = f"The logged floors vary, so the baseline is the flat floor, {baseline:,.6g}, that " + (
        "earns as much as they do from truthful bids in the fitted market."
        if abs(gaps[best]) < 0.01
        else "comes nearest to their revenue from truthful bids in the fitted market, but it earns "
        f"{gaps[best]:+.0%} against them, and a lift over it is off by as much."
    )
    return {"varies": True, "lowest": lowest, "baseline": baseline, "baseline_note": note}
