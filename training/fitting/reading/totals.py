"""Finding the rows of totals and means in a file, wherever they stand, labelled or not."""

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
_USUALLY_FILLED = 0.95
_COMMON_GAPS = 0.6  # in this share of the rows, a blank cell says nothing


class TotalSigns(NamedTuple):
    """By row, what its cells show besides the bid."""

    labels: Labels
    """How plainly a cell says "Total" or the like: not at all, among other words, or alone."""
    label_leads: Bools
    """Whether the first filled cell is such a label."""
    has_gap: Bools
    """Whether the first cell, or a wanted one, is blank."""
    is_complete: Bools
    """Whether the row has all that a bid has."""


def _label(text: str, place: int) -> int:
    """The label of a cell in the column at `place`."""
    if len(text) >= _LONGEST_LABEL:
        return _NO_LABEL
    text = text.lower()
    if _WORD_ALONE.fullmatch(text):
        is_mean = "average" in text or "mean" in text
        return _ALONE + 2 * (place % _COLUMNS_TOLD_APART) + int(is_mean)
    return _AMONG_WORDS if _WORD_AT_AN_END.fullmatch(text) else _NO_LABEL


def _row_labels(rows: pd.DataFrame) -> Labels:
    """Each row's first label that stands alone in its cell, or else any that it has."""
    labels = np.zeros(len(rows), np.int8)
    for place, (_, column) in enumerate(rows.items()):
        joined = "\n".join(column.tolist()).lower()
        if not any(stem in joined for stem in _STEMS):
            continue
        codes, texts = pd.factorize(column)
        in_column = np.array([_label(text, place) for text in texts], np.int8)[codes]
        labels = np.where(labels >= _ALONE, labels, np.maximum(labels, in_column))
    return labels


def total_signs(rows: pd.DataFrame, wanted_places: Sequence[int], has_gap: Bools) -> TotalSigns:
    """The signs in a table of text that has all of a file's columns.

    A row without a label is complete if it has no gap. One with a label is complete if it fills
    the wanted columns that other rows fill. If its label leads, that holds of all the columns.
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
        leads = np.array([_label(text, 0) != _NO_LABEL for text in first_cells])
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
        if marked[row] or amounts[run_start:row].max(initial=0) < 0.9 * amount:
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
    if np.sum(amounts > 0.9 * amounts.max()) != 1:
        return np.zeros(len(amounts), bool)
    return np.abs(amounts.sum() - 2 * amounts) < _GRAND_TOTAL_TOLERANCE * amounts


class _Comparison(NamedTuple):
    """For some rows, how well each would sum up the run of bids before it."""

    bids: Floats
    misses: Floats
    """The distance from the nearest of the run's sum, its mean, and the sum of all runs so far."""
    steps: Floats
    """The distance from the bid before."""


def _compare_with_runs(bids: Floats, rows: Bools, breaks: Bools) -> _Comparison:
    """Set `rows` beside the runs before them. The `breaks` end a run and are no part of it."""
    run_of_row = np.cumsum(np.r_[False, breaks[:-1] & ~breaks[1:]])
    counted = ~breaks & ~np.isnan(bids)
    sums = np.bincount(run_of_row, np.where(counted, bids, 0))
    means = sums / np.maximum(np.bincount(run_of_row, counted), 1)
    figures = np.array([sums, np.cumsum(sums), means])
    misses = np.abs(figures[:, run_of_row[rows]] - bids[rows]).min(axis=0)
    return _Comparison(bids[rows], misses, np.abs(np.diff(bids, prepend=0))[rows])


def _comparisons(bids: Floats, rows: Bools, labelled: Bools) -> Iterator[_Comparison]:
    """The rows beside the runs above them and below them, which end at these or at any label."""
    for breaks in (rows, labelled):
        yield _compare_with_runs(bids, rows, breaks)
        yield _compare_with_runs(bids[::-1], rows[::-1], breaks[::-1])


def _mostly_near(comparison: _Comparison) -> bool:
    """Whether most rows are far nearer to their run's sum or mean than to the bid before."""
    is_near = comparison.misses < 0.1 * comparison.steps
    return bool(2 * is_near.sum() >= np.sum(comparison.steps > 0))


def _nearly_all_equal(comparison: _Comparison) -> bool:
    """Whether nearly all rows equal their run's sum or mean, but for rounding."""
    return bool(np.mean(comparison.misses <= _MEAN_TOLERANCE * comparison.bids) >= _NEARLY_ALL)


def _common_labels(labels: Labels) -> list[int]:
    """The labels that more than a few rows carry."""
    common = np.flatnonzero(np.bincount(labels) > _FEW).tolist()
    return [label for label in common if label != _NO_LABEL]


def _test_common_labels(bids: Floats, labels: Labels) -> tuple[Bools, Labels]:
    """The rows of the common labels that the numbers bear out, and the labels without the rest.

    A firm may be called Total, and a condition Average.
    """
    borne_out = np.zeros(len(bids), bool)
    for label in _common_labels(labels):
        if label == _AMONG_WORDS:
            continue
        rows = labels == label
        if any(map(_mostly_near, _comparisons(bids, rows, labels != _NO_LABEL))):
            borne_out |= rows
        else:
            labels = np.where(rows, _NO_LABEL, labels)
    return borne_out, labels


def _suspects(bids: Floats, signs: TotalSigns) -> tuple[Bools, Bools]:
    """The rows that look like totals, complete or not, and those of them that hold a sum."""
    borne_out, labels = _test_common_labels(bids, signs.labels)
    labelled = labels != _NO_LABEL
    gaps = signs.has_gap & (signs.has_gap.mean() < _COMMON_GAPS)
    marked = labelled | gaps
    amounts = np.nan_to_num(bids)
    sums = _sums_of_runs(amounts, marked) | _grand_total(amounts)

    # One row that repeats its neighbour is chance. Most marked rows, or a huge one, are not.
    most_marked = 0.5 * labelled.sum() + _NEARLY_ALL * np.sum(gaps & ~labelled)
    if sums[marked].sum() < max(_FEW, most_marked):
        sums &= amounts > _LONG_RUN * np.median(amounts)
    if 0 < labelled.sum() <= 2 * sums[labelled].sum():
        return sums | labelled, sums
    plainly_labelled = labels >= _ALONE
    if plainly_labelled.sum() > _FEW:
        plainly_labelled &= gaps
    return sums | borne_out | plainly_labelled, sums


def _closing_means(bids: Floats, suspects: Bools) -> Bools:
    """The rows above or below all the bids that hold the mean of those bids."""
    ordinary = np.flatnonzero(~suspects & ~np.isnan(bids))
    if len(ordinary) == 0:
        return np.zeros(len(bids), bool)
    rows = np.arange(len(bids))
    outside = (rows < ordinary[0]) | (rows > ordinary[-1])
    return outside & (np.abs(bids - bids[ordinary].mean()) <= _MEAN_TOLERANCE * bids)


def _proven(bids: Floats, signs: TotalSigns, suspects: Bools, sums: Bools) -> Bools:
    """The rows whose amount is a sum or a mean beyond what chance would give a real bid."""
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
        if any(map(_nearly_all_equal, _comparisons(bids, rows, labelled))):
            proven |= rows
    return proven


def total_rows(bids: Floats, signs: TotalSigns) -> Bools:
    """The rows of totals or means.

    A row that has all that a bid has is a bid, whatever its words, unless its amount proves that
    it sums up others.
    """
    suspects, sums = _suspects(bids, signs)
    if not np.any(suspects & signs.is_complete):
        return suspects
    return suspects & (~signs.is_complete | _proven(bids, signs, suspects, sums))
