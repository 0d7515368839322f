"""Telling the features that describe an auction's item from those that describe one bid.

A seller sets his reserves before any bid arrives, so he can use only the first kind.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from corp_env.findings import Finding
from training.fitting.attendance import first_positions
from training.fitting.reading.names import listing
from training.fitting.reading.rows import Log

_SLIPS = 0.05
"""A feature may differ from its auction's first row in this share of the rows, by mistake."""


@dataclass(frozen=True)
class BidFeaturesLeftOut(Finding):
    """Features that vary within an auction are no part of a replayed market."""

    features: tuple[str, ...]

    def sentence(self) -> str:
        return (
            f"Left out of the features: {listing(self.features)}. What differs between the rows "
            "of one auction describes a bid, and a reserve can depend only on the item."
        )


def features_varying_within_auctions(log: Log, features: Sequence[str], auction: str) -> list[str]:
    """The features in which more than a few rows differ from the first row of their auction."""
    rows = np.flatnonzero(log.used)
    auctions = pd.factorize(log.codes(auction)[rows])[0]
    first_of_auction = first_positions(auctions)[auctions]
    parsed = log.numbers | log.dates
    varying = []
    for name in features:
        values = parsed[name][rows] if name in parsed else log.codes(name)[rows]
        first_values = values[first_of_auction]
        both_missing = np.isnan(values) & np.isnan(first_values)
        if np.mean((values != first_values) & ~both_missing) > _SLIPS:
            varying.append(name)
    return varying


def date_auctions_by_first_bid(log: Log, auction: str) -> None:
    """In every date feature of `log`, replace each row's date with the earliest of its auction."""
    auctions = log.codes(auction)
    for name, seconds in list(log.dates.items()):
        earliest = np.full(auctions.max() + 1, np.nan)
        np.fmin.at(earliest, auctions[log.used], seconds[log.used])
        log.dates[name] = earliest[auctions]
