"""Filling down a table that describes an auction on its first row alone, or in merged cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from corp_env.errors import InputError
from training.fitting.reading.cells import LogTable
from training.fitting.reading.encoding import Rows
from training.fitting.reading.notes import FilledDown

_LEAST_LATER_ROWS = 0.1  # with a smaller share of them, blanks are slips and not the layout
_NEARLY_ALL = 0.95
# Rows belong together if shuffling them multiplies a buyer's repeats within an auction by this
# factor, and adds this many more, so that a small log cannot pass by luck.
_SHUFFLED_REPEATS_FACTOR = 4
_SHUFFLED_REPEATS_EXCESS = 5


def _auction_starts(auctions: np.ndarray) -> tuple[np.ndarray, Rows]:
    """By row: whether it starts an auction, and the number of its auction's first row, from 0.

    `auctions` holds each row's name of an auction, or a blank. A new name starts an auction.
    """
    is_named = auctions != ""
    names = auctions[is_named]
    starts = is_named.copy()
    starts[is_named] = np.r_[True, names[1:] != names[:-1]]
    return starts, np.maximum.accumulate(np.where(starts, np.arange(len(auctions)), 0))


def _numbering_is_consecutive(auctions: pd.Series, first_rows: Rows) -> bool:
    """Whether unnamed rows mostly lie between consecutive numbers, as between lots 7 and 8.

    They then cannot be auctions of their own, for which no number would be left.
    """
    starts, sizes = np.unique(first_rows, return_counts=True)
    numbers = auctions.iloc[starts].str.extract(r"(\d+)\D*$")[0].astype(float)
    next_is_consecutive = np.abs(np.diff(numbers)) == 1
    has_later_rows = sizes[:-1] > 1
    return bool(2 * next_is_consecutive[has_later_rows].sum() > has_later_rows.sum())


def _buyers_seldom_repeat(buyers: pd.Series, first_rows: Rows) -> bool:
    """Whether a buyer comes twice in one auction far more seldom than in shuffled rows."""

    def count_repeats(names: np.ndarray) -> int:
        return int(pd.DataFrame({"auction": first_rows, "buyer": names}).duplicated().sum())

    shuffled = np.random.default_rng(0).permutation(buyers.to_numpy())
    repeats = count_repeats(buyers.to_numpy())
    return count_repeats(shuffled) > _SHUFFLED_REPEATS_FACTOR * repeats + _SHUFFLED_REPEATS_EXCESS


def _require_rows_to_belong(
    cells: pd.DataFrame, auction: str, buyer: str | None, first_rows: Rows
) -> None:
    """Refuse rows without an auction's name, unless they seem to belong to the auction above.

    The evidence is the numbering of the auctions, or else who bids in them.
    """
    if _numbering_is_consecutive(cells[auction], first_rows):
        return
    if buyer and _buyers_seldom_repeat(cells[buyer], first_rows):
        return
    first_blank = cells.index[cells[auction] == ""][0]
    raise InputError(
        f"{auction} is blank in many rows (first in line {first_blank}), and nothing shows whether "
        "they belong to the auction above or are sales of their own. Name the auction in every "
        "row, or pass --features that describe the item."
    )


def _copied_down(table: LogTable, columns: list[str], first_rows: Rows) -> LogTable:
    """The table in which each blank cell of these columns is that of its auction's first row."""
    cells = table.cells.copy(deep=False)
    typed_values = dict(table.typed_values)
    for name in columns:
        texts = cells[name].to_numpy(object)
        source_rows = np.where(texts == "", first_rows, np.arange(len(cells)))
        cells[name] = pd.Series(texts[source_rows], cells.index, object)
        if name in typed_values:
            typed_values[name] = typed_values[name][source_rows]
    notes = [*table.notes, FilledDown(columns)]
    return replace(table, cells=cells, typed_values=typed_values, notes=notes)


def filled_down(
    table: LogTable,
    auction: str,
    features: Sequence[str],
    buyer: str | None = None,
    floor: str | None = None,
) -> LogTable:
    """The table with an auction's name, features and floor repeated on its later rows.

    A column is filled only if such rows are common, and it is blank in nearly all of them. Rows
    that differ from the first in every feature are other auctions, whose names are missing.
    """
    cells = table.cells
    auctions = cells[auction].to_numpy(object)
    if np.all(auctions == ""):
        return table
    starts, first_rows = _auction_starts(auctions)
    later = ~starts
    if later.mean() <= _LEAST_LATER_ROWS:
        return table

    def is_blank_later(name: str) -> bool:
        return bool(np.sum(cells[name].to_numpy(object)[later] == "") >= _NEARLY_ALL * later.sum())

    def agrees_with_first_row(name: str) -> bool:
        texts = cells[name].to_numpy(object)
        agrees = (texts == "") | (texts == texts[first_rows])
        return bool(agrees[later].mean() >= _NEARLY_ALL)

    to_fill = [name for name in (auction, *features, floor) if name and is_blank_later(name)]
    if not to_fill or (features and not any(map(agrees_with_first_row, features))):
        return table
    if auction in to_fill and auctions[0] == "":
        raise InputError(
            f"{auction} is blank in many rows, the first among them (line {cells.index[0]}), so it "
            "is unclear which auction those belong to. Name the auction in every row."
        )
    if auction in to_fill and not features:
        _require_rows_to_belong(cells, auction, buyer, first_rows)
    return _copied_down(table, to_fill, first_rows)
