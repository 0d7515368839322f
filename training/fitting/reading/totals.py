"""Finding the rows of totals and means in a file, wherever they stand, labelled or not.

A *label* is a word such as "Total" or "Average" in a row. A *run* is the consecutive bids that one
row of totals sums up. A `Bools` has one entry for each row of the file.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from corp_env.arrays import Bools, Floats

Labels = NDArray[np.int8]
_NO_LABEL = 0
_AMONG_WORDS = 1  # as in "Week total"
_ALONE = 2  # and higher: the number tells the columns apart, and sums from means
_COLUMNS_TOLD_APART = 63  # what fits in an int8

_STEMS = ("total", "sum", "gesamt", "average", "mean", "итого", "合计", "合計")
_WORD = (
    r"(grand |sub-?)?total(s|e|es)?|sum|(zwischen|gesamt)?summe|gesamt|average|mean|итого|合[计計]"
)
_WORD_ALONE = re.compile(rf"\W*({_WORD})[\W\d]*")
_WORD_AT_AN_END = re.compile(rf"\W*({_WORD})\b.*|.*\b({_WORD})\W*")
_LONGEST_LABEL = 80

_LONG_RUN = 10  # a bid can be the sum of fewer by chance
_FEW = 3  # so many rows can look like totals by chance
_SUM_TOLERANCE = 1e-3  # for rounded figures
_GRAND_TOTAL_TOLERANCE = 1e-4
_MEAN_TOLERANCE = 0.01  # a mean is often rounded to a whole number
_NEARLY_ALL = 0.8
_NEARLY_AS_LARGE = 0.9  # of a sum; a single amount so large shows that it is no sum of many
_FAR_NEARER = 0.1  # a total's distance from its run's sum, over its distance from the bid before
_USUALLY_FILLED = 0.95  # of the rows without a label, for a column to be one that a bid fills
_COMMON_GAPS = 0.6  # in this share of the rows, a blank cell says nothing


class TotalSigns(NamedTuple):
    """By row, what its cells besides the bid say about whether it is a total."""

    labels: Labels
    """How plainly a cell says "Total" or the like: not at all, among other words, or alone."""
    label_leads: Bools
    """Whether the first filled cell is such a label."""
    has_gap: Bools
    """Whether the first cell, or a wanted one, is blank."""
    is_complete: Bools
    """Whether the row fills the columns that a row with a bid fills."""


def _label_code(text: str, place: int) -> int:
    """How plainly a cell of the column at `place` says "Total" or the like.

    The code is `_NO_LABEL`, `_AMONG_WORDS`, or from `_ALONE` upwards if the word stands alone. It
    then differs between columns, and between words for a sum and for a mean.
    """
    if len(text) >= _LONGEST_LABEL:
        return _NO_LABEL
    text = text.lower()
    if _WORD_ALONE.fullmatch(text):
        is_mean = "average" in text or "mean" in text
        return _ALONE + 2 * (place % _COLUMNS_TOLD_APART) + int(is_mean)
    return _AMONG_WORDS if _WORD_AT_AN_END.fullmatch(text) else _NO_LABEL


def _row_labels(rows: pd.DataFrame) -> Labels:
    """By row, the code of its first label that stands alone in a cell, or else of any label."""
    labels = np.zeros(len(rows), np.int8)
    for place, (_, column) in enumerate(rows.items()):
        joined = "\n".join(column.tolist()).lower()
        if not any(stem in joined for stem in _STEMS):
            continue
        codes, texts = pd.factorize(column)
        in_column = np.array([_label_code(text, place) for text in texts], np.int8)[codes]
        labels = np.where(labels >= _ALONE, labels, np.maximum(labels, in_column))
    return labels


def total_signs(rows: pd.DataFrame, wanted_places: Sequence[int], has_gap: Bools) -> TotalSigns:
    """What hints that a row is a total, for a table of text that has all of a file's columns.

    `has_gap` marks the rows whose first cell, or a wanted one, is blank. A row without a label is
    complete if it has no gap. One with a label is complete if it fills the wanted columns that
    other rows fill. If the label is its first filled cell, it must fill the unwanted ones too.
    """
    labels = _row_labels(rows)
    labelled = labels != _NO_LABEL
    label_leads = np.zeros(len(rows), bool)
    is_complete = ~has_gap
    if labelled.any():
        cells = rows.to_numpy(object)
        is_filled = cells != ""
        ordinary = ~labelled & is_filled.any(axis=1)
        usually_filled = is_filled[ordinary].sum(axis=0) >= _USUALLY_FILLED * ordinary.sum()
        lacks = ~is_filled[labelled] & usually_filled
        first_cells = cells[labelled, is_filled[labelled].argmax(axis=1)]
        leads = np.array([_label_code(text, 0) != _NO_LABEL for text in first_cells])
        lacks_wanted = lacks[:, list(wanted_places)].any(axis=1)
        label_leads[labelled] = leads
        is_complete[labelled] = ~(lacks_wanted | (leads & lacks.any(axis=1)))
    return TotalSigns(labels, label_leads, has_gap, is_complete)


def _sums_of_rows_above(amounts: Floats, marked: Bools) -> Bools:
    """The rows that hold the sum of the run since the last such row, or of all rows above.

    The run must be long, unless the row is `marked` by a label or a gap.
    """
    sum_above = np.r_[0, np.cumsum(amounts)]
    rows = np.arange(len(amounts))
    shortest_run = np.where(marked, 1, _LONG_RUN)
    least_sum = sum_above[rows] - sum_above[np.maximum(rows - shortest_run, 0)]
    large_enough = (amounts >= (1 - _SUM_TOLERANCE) * least_sum) & (amounts > 0)

    is_sum = np.zeros(len(amounts), bool)
    run_start = 0
    sum_of_totals = 0.0
    for row in np.flatnonzero(large_enough).tolist():
        amount = amounts[row]
        tolerance = _SUM_TOLERANCE * amount
        run_sum = sum_above[row] - sum_above[run_start]
        sums_run = row - run_start >= shortest_run[row] and abs(run_sum - amount) <= tolerance
        sums_all = row >= _LONG_RUN and abs(sum_above[row] - sum_of_totals - amount) <= tolerance
        if not (sums_run or sums_all):
            continue
        # A placeholder such as 999999 is nearly the sum of any run that holds another.
        if marked[row] or amounts[run_start:row].max(initial=0) < _NEARLY_AS_LARGE * amount:
            is_sum[row] = True
            run_start = row + 1
            sum_of_totals += amount
    return is_sum


def _sums_of_runs(amounts: Floats, marked: Bools) -> Bools:
    """The rows that hold the sum of a run above them or below them."""
    below = _sums_of_rows_above(amounts[::-1], marked[::-1])[::-1]
    return _sums_of_rows_above(amounts, marked) | below


def _grand_total(amounts: Floats) -> Bools:
    """The row that holds the sum of all the others, if there is one."""
    if np.sum(amounts > _NEARLY_AS_LARGE * amounts.max()) != 1:
        return np.zeros(len(amounts), bool)
    return np.abs(amounts.sum() - 2 * amounts) < _GRAND_TOTAL_TOLERANCE * amounts


class _RunComparison(NamedTuple):
    """For some rows, how well each would sum up the run of bids before it."""

    bids: Floats
    """What these rows have in the column of bids."""
    distance_to_total: Floats
    """To the nearest of the run's sum, its mean, and the sum of all runs so far."""
    distance_to_previous_bid: Floats


def _compare_with_runs(bids: Floats, rows: Bools, breaks: Bools) -> _RunComparison:
    """Compare the amount in each of the marked `rows` with the run of bids before it.

    The rows marked as `breaks` end a run, and are no part of it.
    """
    run_of_row = np.cumsum(np.r_[False, breaks[:-1] & ~breaks[1:]])
    is_bid = ~breaks & ~np.isnan(bids)
    sums = np.bincount(run_of_row, np.where(is_bid, bids, 0))
    means = sums / np.maximum(np.bincount(run_of_row, is_bid), 1)
    figures = np.array([sums, np.cumsum(sums), means])
    distance_to_total = np.abs(figures[:, run_of_row[rows]] - bids[rows]).min(axis=0)
    return _RunComparison(bids[rows], distance_to_total, np.abs(np.diff(bids, prepend=0))[rows])


def _comparisons_above_and_below(
    bids: Floats, rows: Bools, labelled: Bools
) -> Iterator[_RunComparison]:
    """Four comparisons of the marked `rows`: with the runs above them, and with those below.

    In two of them a run ends at the next of `rows`, and in the other two at any `labelled` row.
    """
    for breaks in (rows, labelled):
        yield _compare_with_runs(bids, rows, breaks)
        yield _compare_with_runs(bids[::-1], rows[::-1], breaks[::-1])


def _mostly_near(comparison: _RunComparison) -> bool:
    """Whether most rows are far nearer to their run's sum or mean than to the bid before."""
    is_near = comparison.distance_to_total < _FAR_NEARER * comparison.distance_to_previous_bid
    return bool(2 * is_near.sum() >= np.sum(comparison.distance_to_previous_bid > 0))


def _nearly_all_equal(comparison: _RunComparison) -> bool:
    """Whether nearly all rows equal their run's sum or mean, but for rounding."""
    return bool(
        np.mean(comparison.distance_to_total <= _MEAN_TOLERANCE * comparison.bids) >= _NEARLY_ALL
    )


def _common_labels(labels: Labels) -> list[int]:
    """The labels that more than a few rows carry."""
    common = np.flatnonzero(np.bincount(labels) > _FEW).tolist()
    return [label for label in common if label != _NO_LABEL]


def _check_common_labels(bids: Floats, labels: Labels) -> tuple[Bools, Labels]:
    """Check each label that stands alone in many rows against the amounts in those rows.

    A firm may be called Total, and a condition Average. Returns the rows whose label is confirmed,
    since most of them are near a sum or a mean, and `labels` with the refuted ones erased.
    """
    confirmed = np.zeros(len(bids), bool)
    for label in _common_labels(labels):
        if label == _AMONG_WORDS:
            continue
        rows = labels == label
        if any(map(_mostly_near, _comparisons_above_and_below(bids, rows, labels != _NO_LABEL))):
            confirmed |= rows
        else:
            labels = np.where(rows, _NO_LABEL, labels)
    return confirmed, labels


def _suspected_totals(bids: Floats, signs: TotalSigns) -> tuple[Bools, Bools]:
    """The rows that look like totals by label or by amount, and those that do so by amount.

    The latter hold the sum of a run or of all rows. It does not matter here whether a row is
    complete.
    """
    confirmed, labels = _check_common_labels(bids, signs.labels)
    labelled = labels != _NO_LABEL
    gaps = signs.has_gap & (signs.has_gap.mean() < _COMMON_GAPS)
    marked = labelled | gaps
    amounts = np.nan_to_num(bids)
    sums = _sums_of_runs(amounts, marked) | _grand_total(amounts)

    # A bid may equal a short run's sum by accident. So unless most marked rows hold sums, only
    # those count that are far larger than a typical bid.
    needed_sums = 0.5 * labelled.sum() + _NEARLY_ALL * np.sum(gaps & ~labelled)
    if sums[marked].sum() < max(_FEW, needed_sums):
        sums &= amounts > _LONG_RUN * np.median(amounts)
    half_of_labels_hold_sums = 0 < labelled.sum() <= 2 * sums[labelled].sum()
    if half_of_labels_hold_sums:
        return sums | labelled, sums
    plainly_labelled = labels >= _ALONE
    if plainly_labelled.sum() > _FEW:
        plainly_labelled &= gaps
    return sums | confirmed | plainly_labelled, sums


def _closing_means(bids: Floats, suspects: Bools) -> Bools:
    """The rows above or below all the bids that hold the mean of those bids."""
    ordinary = np.flatnonzero(~suspects & ~np.isnan(bids))
    if len(ordinary) == 0:
        return np.zeros(len(bids), bool)
    rows = np.arange(len(bids))
    outside = (rows < ordinary[0]) | (rows > ordinary[-1])
    return outside & (np.abs(bids - bids[ordinary].mean()) <= _MEAN_TOLERANCE * bids)


def _proven_totals(bids: Floats, signs: TotalSigns, suspects: Bools, sums: Bools) -> Bools:
    """The rows whose amount equals a sum or a mean in a way that a real bid hardly would.

    `suspects` marks the rows that look like totals, and `sums` those among them that hold a sum.
    """
    labelled = signs.labels != _NO_LABEL
    proven = _grand_total(np.nan_to_num(bids))
    proven |= signs.label_leads & _closing_means(bids, suspects)

    equals_next = bids[:-1] == bids[1:]
    repeats_neighbour = np.r_[equals_next, False] | np.r_[False, equals_next]
    sums_of_several = sums & ~repeats_neighbour
    if sums_of_several.sum() > _FEW:
        proven |= sums_of_several
    else:
        proven |= sums_of_several & labelled

    labels_of_complete_rows = np.where(signs.is_complete, signs.labels, _NO_LABEL)
    for label in _common_labels(labels_of_complete_rows):
        rows = labels_of_complete_rows == label
        if any(map(_nearly_all_equal, _comparisons_above_and_below(bids, rows, labelled))):
            proven |= rows
    return proven


def total_rows(bids: Floats, signs: TotalSigns) -> Bools:
    """By row, whether it holds a total or a mean, and not a bid. `bids` is NaN for no number.

    A row that fills all the columns that a bid fills is a bid, whatever its words, unless its
    amount proves that it sums up others.
    """
    suspects, sums = _suspected_totals(bids, signs)
    if not np.any(suspects & signs.is_complete):
        return suspects
    return suspects & (~signs.is_complete | _proven_totals(bids, signs, suspects, sums))
