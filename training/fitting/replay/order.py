"""Putting a log's auctions in the order of time, so that later ones can test a rule that was fitted
to earlier ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from corp_env.findings import Finding
from training.fitting.attendance import Roles
from training.fitting.reading.rows import Log, Rows

_DAY = 86_400
_DAY_OF_BARE_TIMES = pd.Timestamp("1900-01-01", tz="UTC").timestamp() // _DAY
"""A time of day without a date is read as one of this day."""
_LEAST_ROWS_PER_RUN = 10
"""With longer runs of one buyer's rows, a log has been sorted by buyer."""


@dataclass(frozen=True)
class OrderedByDate(Finding):
    """The log's rows were not in the order of time, and a date feature gave that order."""

    feature: str

    def sentence(self) -> str:
        return f"The log is not in the order of {self.feature}, so its auctions were sorted by it."


@dataclass(frozen=True)
class NotInOrderOfTime(Finding):
    """The log is sorted by another column than time, and no date restores the order."""

    sorted_by: str

    def sentence(self) -> str:
        return (
            f"The log is sorted by {self.sorted_by}, so its last auctions may be unlike its first, "
            "and a rule that is tested on them may be misjudged. Sort it by time, or add a date "
            "to --features."
        )


def _auction_dates(log: Log, first_rows: Rows) -> dict[str, Floats]:
    """The date features that can order the auctions. An undated auction follows its neighbour."""
    dates = {}
    for name, seconds in log.dates.items():
        filled = pd.Series(seconds[first_rows]).ffill().bfill().to_numpy()
        only_times_of_day = np.all(filled // _DAY == _DAY_OF_BARE_TIMES)
        if np.ptp(filled) > 0 and not only_times_of_day:
            dates[name] = filled
    return dates


def _never_falls(values: Floats) -> bool:
    return bool(np.all(np.diff(values) >= 0))


def _other_sort_column(log: Log, roles: Roles) -> str | None:
    """The column of bids or of buyers, if the rows are sorted by it."""
    bids = log.bids[log.used]
    if _never_falls(bids) or _never_falls(-bids):
        return log.bid
    if roles.buyer and roles.auction:
        buyers = log.codes(roles.buyer)[log.used]
        n_runs = 1 + np.count_nonzero(np.diff(buyers))
        one_run_each = n_runs == len(pd.unique(buyers))
        # If the first buyer attends every auction, his rows alone give the order.
        n_auctions = len(pd.unique(log.codes(roles.auction)[log.used]))
        first_misses_some = np.sum(buyers == buyers[0]) < n_auctions
        if one_run_each and first_misses_some and len(buyers) >= _LEAST_ROWS_PER_RUN * n_runs:
            return roles.buyer
    return None


def order_of_time(log: Log, roles: Roles, first_rows: Rows) -> tuple[Rows, list[Finding]]:
    """The auctions from the earliest to the latest, and what the user should know of that order.

    It is the log's own order, unless there are date features and none of them runs forwards. Then
    a date that runs backwards decides, or else the first.

    Args:
        first_rows: The log's first row of each auction, in order of appearance.
    """
    as_logged = np.arange(len(first_rows))
    dates = _auction_dates(log, first_rows)
    if not dates:
        sort_column = _other_sort_column(log, roles)
        if sort_column is not None:
            return as_logged, [NotInOrderOfTime(sort_column)]
        return as_logged, []
    if any(_never_falls(seconds) for seconds in dates.values()):
        return as_logged, []
    for name, seconds in dates.items():
        if _never_falls(-seconds):
            return as_logged[::-1], [OrderedByDate(name)]
    name = next(iter(dates))
    return np.argsort(dates[name], kind="stable"), [OrderedByDate(name)]
