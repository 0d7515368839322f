"""Finding the few bids and features that would drag a regression along, and keeping them out."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from corp_env.findings import Finding
from training.fitting.attendance import ROWS_FOR_A_SEAT, Attendance
from training.fitting.reading.names import listing, quoted
from training.fitting.reading.rows import Encoder, Log, Mask, Rows
from training.fitting.regression import least_norm

_FENCE = 2.0
"""An outlier lies this many widths of the middle 90% outside it: 8 deviations of a normal law."""
_NEAR_FENCE = _FENCE / 4
"""The same for a bid that dwarfs all but the very highest."""
_REWEIGHTINGS = 12
_ROWS_NAMED = 5
_MOST_LEVELS_OF_A_CODE = 12
"""A feature with no more distinct numbers may be a code, in which a far number is no outlier."""
_MOST_TOWERING_BIDS = 3
"""So many of the highest bids are measured against the next one, as slips may hide each other."""
_TOWERING_RATIO = 10
"""A bid towers if it is over this many times that next one, as a misplaced digit would make it."""


@dataclass(frozen=True)
class KeptOut(Finding):
    """Rows that the regression leaves out as outliers."""

    reason: str
    examples: tuple[str, ...]
    """The line and the text of each, the most extreme first."""

    def sentence(self) -> str:
        return f"Kept out, since {self.reason}: {listing(self.examples, _ROWS_NAMED)}."


def _beyond_fence(values: Floats, fence: float = _FENCE) -> Mask:
    """A mask of the values that lie over `fence` widths of the middle 90% outside that range.

    If the range has no width, no value is marked.
    """
    low = np.quantile(values, 0.05, method="higher")
    high = np.quantile(values, 0.95, method="lower")
    if high - low <= 1e-9 * max(-low, high):
        return np.zeros(len(values), bool)
    reach = fence * (high - low)
    return np.asarray((values < low - reach) | (values > high + reach))


def far_outliers(values: Floats, among: Mask) -> Mask:
    """A mask of the values, `among` those marked, that lie far from the others even if those are
    taken to have a long tail."""
    among = among & ~np.isnan(values)
    found = np.zeros(len(values), bool)
    magnitudes = np.abs(values[among])
    if magnitudes.any():
        compressed = np.arcsinh(values[among] / np.median(magnitudes[magnitudes > 0]))
        found[among] = _beyond_fence(values[among]) & _beyond_fence(compressed)
    return found


def _drop_and_note(log: Log, outliers: Mask, extremity: Floats, column: str, reason: str) -> None:
    """Drop the outliers from `log`, and note them with those of greatest `extremity` first."""
    rows = np.flatnonzero(outliers)
    if not len(rows):
        return
    rows = rows[np.argsort(-extremity[rows], kind="stable")]
    cells = log.cells[column].iloc[rows]
    examples = tuple(f"line {line} ({quoted(text)})" for line, text in cells.items())
    log.notes.append(KeptOut(reason, examples))
    log.drop(outliers, reason, column)


def drop_rows_with_outlying_features(log: Log) -> None:
    """Drop the rows with one of a few wild numbers in a feature.

    Those would set the feature's slope, and squeeze all its other numbers together.
    """
    for name, values in log.numbers.items():
        outliers = far_outliers(values, log.used)
        are_few = 0 < outliers.sum() <= max(2, 0.01 * log.used.sum())
        if are_few and len(pd.unique(values[log.used])) > _MOST_LEVELS_OF_A_CODE:
            _drop_and_note(
                log, outliers, np.abs(values), name, f"{name} is far from all the others"
            )


def _median_regression(contexts: Floats, targets: Floats) -> Floats:
    """Coefficients of least absolute error, by iteratively reweighted least squares."""
    tiny = 1e-9 * (np.abs(targets).mean() or 1)
    weights = np.ones(len(targets))
    for _ in range(_REWEIGHTINGS):
        coefficients = least_norm((contexts.T * weights) @ np.c_[contexts, targets])
        errors = np.abs(targets - contexts @ coefficients)
        weights = 1 / np.maximum(errors, np.median(errors) + tiny)
    return coefficients


def _less_buyer_medians(residuals: Floats, buyers: Rows) -> Floats:
    """Each residual less its buyer's median, or less the overall one if he has few rows."""
    by_buyer = pd.Series(residuals).groupby(buyers)
    has_enough_rows = by_buyer.transform("size") >= ROWS_FOR_A_SEAT
    return residuals - np.where(has_enough_rows, by_buyer.transform("median"), np.median(residuals))


def _on_unusual_items(wild: Mask, attendance: Attendance) -> Mask:
    """The wild bids of auctions in which all bids are wild, if there are many such auctions.

    Those are unusual items, and not slips. Both masks have an entry for each row in use.
    """
    sizes = attendance.auction_sizes
    all_wild = (np.bincount(attendance.row_auctions, wild) == sizes) & (sizes > 1)
    if all_wild.sum() > 3 + attendance.n_auctions / 100:
        return np.asarray(all_wild[attendance.row_auctions])
    return np.zeros(len(wild), bool)


def drop_wild_bids(log: Log, encode: Encoder, targets: Floats, attendance: Attendance) -> Mask:
    """Drop from `log` the bids far from a median regression, and note them there.

    `targets` are what is regressed, for every row of the log. The result is a mask of the rows that
    were dropped, which the rest of the fit calls wild.
    """
    sample = np.concatenate(attendance.folds())
    coefficients = _median_regression(encode(sample), targets[sample])
    rows = attendance.rows
    residuals = targets[rows] - encode.times(coefficients, rows)
    residuals = _less_buyer_medians(residuals, attendance.row_buyers)

    bids = log.bids[rows]
    next_highest = np.sort(bids)[-(_MOST_TOWERING_BIDS + 1)]
    towering = (bids > _TOWERING_RATIO * next_highest) & _beyond_fence(residuals, _NEAR_FENCE)
    more_than_rounding = np.abs(residuals) > 1e-6 * np.abs(targets[sample]).mean()
    far = (_beyond_fence(residuals) | towering) & more_than_rounding

    wild = np.zeros(len(targets), bool)
    wild[rows] = far & ~_on_unusual_items(far, attendance)
    extremity = np.zeros(len(targets))
    extremity[rows] = np.abs(residuals)
    _drop_and_note(log, wild, extremity, log.bid, f"{log.bid} is wildly off the fit")
    return wild
