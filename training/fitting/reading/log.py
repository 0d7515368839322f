"""From a table's cells to the bids, features and names that a fit uses. Lost rows are counted."""

import copy
import re
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from corp_env.arrays import Bools, Floats
from corp_env.errors import InputError
from corp_env.findings import Finding
from training.fitting.reading import notes
from training.fitting.reading.bids import marks_of_no_bid, require_amounts, ties_lost_to_rounding
from training.fitting.reading.cells import Kind, LogTable
from training.fitting.reading.dates import read_dates, seem_serial_dates
from training.fitting.reading.encoding import Rows
from training.fitting.reading.names import code_key, level_key, nobody, quoted
from training.fitting.reading.numbers import (
    MISSING,
    NUMERIC_SHARE,
    Column,
    are_percentages,
    read_numbers,
    typical_size,
)
from training.fitting.reading.spellings import Levels, join_buyers, join_spellings
from training.fitting.reading.totals import total_rows
from training.results.encoding import NumberFormat
from training.results.fit import Dropped

Mask = Bools
# If this count and this share of the rows lack a feature, they are marked and not dropped.
_OFTEN_MISSING_ROWS = 10
_OFTEN_MISSING_SHARE = 0.05
_FEW_CODES = 12  # more distinct texts like 1.10 are amounts
_MANY_LEVELS = 50  # a category with more, all with digits, may be amounts in an unknown form
_CURRENCIES_TRIED = 200  # more than the world has, and it bounds the work on a column of ids
_DIGIT = re.compile(r"\d")


def _are_codes(cells: pd.Series) -> bool:
    """Whether the texts are all like 02134, or are a few like 1.10."""
    levels = [text for text in cells.unique() if text]
    if all(level.isdigit() for level in levels):
        return True
    return len(levels) <= _FEW_CODES and all(level.replace(".", "").isdigit() for level in levels)


def _lower_reading(cells: pd.Series) -> Floats:
    """Each cell's number under whichever decimal mark makes it smaller. Nothing is refused."""
    column = Column.read(cells)
    return np.fmin(column.readings["."], column.readings[","])[column.codes]


class Log:
    """The parsed columns of a log, and which of its rows are still in use.

    Every array has one entry for each row that was read, whether it is in use or not.

    Args:
        table: The cells.
        bid: The column of bids.
        features: The columns that describe an item.
        categorical: The features whose numbers are codes.
        decimal: The decimal mark. By default it is detected.
        floor: The column of floors, or one amount.
    """

    def __init__(
        self,
        table: LogTable,
        bid: str,
        features: Sequence[str],
        categorical: Sequence[str],
        decimal: str | None,
        floor: str | float | None = None,
    ) -> None:
        self.bid = bid
        """The name of the column of bids."""
        self.cells = table.cells
        """The text of each column, indexed by line."""
        self.used = np.ones(len(self.cells), dtype=bool)
        self.notes: list[Finding] = list(table.notes)
        self.dropped: list[Dropped] = []
        self.numbers: dict[str, Floats] = {}
        """The features that are numbers. NaN is a missing one."""
        self.number_formats: dict[str, NumberFormat] = {}
        """How those were written, if they were text."""
        self.dates: dict[str, Floats] = {}
        """The features that are dates, in seconds since 1970. NaN is a missing one."""
        self.day_first: dict[str, bool] = {}
        """How those were read, where the order of day and month matters."""
        self._kinds = table.kinds
        self._levels: dict[str, tuple[Rows, list[str]]] = {}
        """For the categories, the buyers and the auctions: each row's code, and the names."""

        self._parse_columns(table, features, categorical, decimal, floor)
        self.bids = self.numbers.pop(bid)
        self.drop(table.repeated_headers, "the header again")
        if table.total_signs is not None:
            self.drop(total_rows(self.bids, table.total_signs), "a row of totals", bid)

        self.floors = self._read_floors(floor, features)
        """0 for a row without one."""
        self.floor_columns: dict[str, Floats] = {}
        """If no floor was given, the columns that are named like one."""
        if floor is None:
            for name, cells in table.floor_columns.items():
                self.floor_columns[name] = _lower_reading(cells)
        self._correct_bids_at_floors()
        self.unbid = (self.bids == 0) & (self.floors > 0)
        """The rows that stand for a bid under the floor, and do not show its amount."""
        self.unread = self._count_unread_bids()
        """How many bids were lost because they are negative or cannot be read."""

        self._drop_unreadable_rows()
        for name, cells in table.currency_columns.items():
            self._note_several_currencies(name, cells)

    def _parse_columns(
        self,
        table: LogTable,
        features: Sequence[str],
        categorical: Sequence[str],
        decimal: str | None,
        floor: str | float | None,
    ) -> None:
        """Parse the bids, the features and the floors into `numbers`, `dates` and `_levels`.

        The bids and the floors are among `numbers` until the constructor takes them out. Any
        guesses go to `notes`.
        """
        amounts = {self.bid: self._numbers_or_text(table, self.bid)}
        bids = amounts[self.bid]
        if isinstance(bids, Column):
            require_amounts(bids)
        elif np.isnan(bids).all():
            raise InputError(f"The column {self.bid!r} holds no numbers. Check --bid.")
        for name in features:
            kind = "category" if name in categorical else table.kinds.get(name)
            if kind == "number":
                amounts[name] = self._numbers_or_text(table, name)
            elif kind == "date":
                self.dates[name] = table.typed_values[name]
            else:
                column = self._record_unless_numbers(name, kind)
                if column is not None:
                    amounts[name] = column
        if isinstance(floor, str) and floor not in amounts:
            amounts[floor] = self._numbers_or_text(table, floor)

        written = [column for column in amounts.values() if isinstance(column, Column)]
        parsed = read_numbers(written, table.separator, decimal)
        for name, amount in amounts.items():
            if isinstance(amount, Column):
                self.numbers[name], self.number_formats[name] = parsed[name]
                self._rescale_bare_percentages(amount)
            else:
                self.numbers[name] = amount
            if name in features and seem_serial_dates(name, self.numbers[name]):
                self.notes.append(notes.SerialDatesReadAsNumbers(name))

    def _numbers_or_text(self, table: LogTable, name: str) -> Floats | Column:
        """A column's numbers if it is typed as such, or else its text, ready to be parsed."""
        if table.kinds.get(name) == "number":
            return table.typed_values[name].copy()
        return Column.read(self.cells[name])

    def _record_unless_numbers(self, name: str, kind: Kind | None) -> Column | None:
        """Record a feature of text in `dates` or `_levels`, and return None.

        If it holds numbers, return those instead, since all columns together decide the decimal
        mark.
        """
        cells = self.cells[name]
        if kind == "text" and _are_codes(cells):
            self.notes.append(notes.DigitsStoredAsText(name))
        elif kind != "category":
            dates = read_dates(cells)
            if dates is not None:
                self.dates[name] = dates.seconds
                self.notes += dates.notes
                if dates.day_first is not None:
                    self.day_first[name] = dates.day_first
                return None
            column = Column.read(cells)
            if column.numeric_share >= NUMERIC_SHARE or column.is_numbers_with_placeholders:
                return column
            self._note_possible_amounts(column)
        self._set_levels(name, self._joined_levels(name, level_key))
        return None

    def _note_possible_amounts(self, category: Column) -> None:
        """Say so if a column that is read as a category may have been meant as amounts."""
        texts = category.texts
        if category.numeric_share > 0.5:
            self.notes.append(notes.NumbersMixedWithText(category.name))
        elif len(texts) > _MANY_LEVELS and all(map(_DIGIT.search, texts[:_MANY_LEVELS])):
            self.notes.append(notes.LevelsWithDigits(category.name, texts[0]))

    def _rescale_bare_percentages(self, column: Column) -> None:
        """In a column where only some cells have a percent sign, put the others on the same scale.

        Beside 45%, a bare number is a share such as 0.45, or a percentage without its sign. In the
        second case it is divided by 100, in `numbers`. A note says which was assumed.
        """
        typical_percent = self.number_formats[column.name].get("typical_percent")
        if typical_percent is None:
            return
        numbers = self.numbers[column.name]
        bare = ~column.has_percent_sign()
        if typical_size(numbers[bare]) is None:
            return
        bare_are_percentages = are_percentages(numbers[bare], typical_percent)
        if bare_are_percentages:
            numbers[bare] /= 100
        self.notes.append(notes.SomePercentSigns(column.name, bare_are_percentages))

    def _joined_levels(self, name: str, key: Callable[[str], str]) -> Levels:
        """A column's levels, with spellings joined by `key`. Typed categories are never joined."""
        is_typed = self._kinds.get(name) == "category"
        return join_spellings(self.cells[name], str if is_typed else key)

    def _set_levels(self, name: str, levels: Levels) -> None:
        """Record a column's levels, and note any spellings that were joined."""
        self._levels[name] = (levels.codes, levels.names)
        if levels.joined:
            self.notes.append(notes.SpellingsJoined(name, levels.joined))

    def _read_floors(self, floor: str | float | None, features: Sequence[str]) -> Floats:
        """Each row's floor, or 0. Rows whose floor cannot be read are dropped.

        A column of floors is taken out of `numbers`, unless it is also a feature that is a number.
        """
        if not isinstance(floor, str):
            return np.full(len(self.bids), floor or 0.0)
        floors = self.numbers[floor]
        if floor not in features or floor in self._levels:
            del self.numbers[floor]
        is_amount = floors >= 0
        if not is_amount.any():
            raise InputError(
                f"The column {floor!r} holds no floors: it has no amount of 0 or more."
            )
        blank = self.cells[floor].str.casefold().isin(MISSING).to_numpy() & self.used
        if blank.any():
            self.notes.append(notes.BlankFloors(floor, int(blank.sum())))
        self.drop(~blank & ~is_amount, f"{floor} is negative or not a number", floor)
        return np.where(is_amount, floors, 0)

    def _correct_bids_at_floors(self) -> None:
        """Change `bids` where there is a floor: a mark such as "No bid" becomes 0.

        And a bid that differs from its floor only by a float32's rounding becomes equal to it.
        """
        no_number = np.flatnonzero(np.isnan(self.bids) & (self.floors > 0))
        is_mark = marks_of_no_bid(self.cells[self.bid].iloc[no_number])
        self.bids[no_number[is_mark]] = 0
        ties = ties_lost_to_rounding(self.bids, self.floors)
        self.bids[ties] = self.floors[ties]

    def _count_unread_bids(self) -> int:
        """How many rows in use have a bid that is negative or no number.

        Text without a digit, such as "Withdrawn", hides no amount. It counts only in a row with a
        floor.
        """
        lost = self.used & ~(self.bids >= 0)
        has_digit = self.cells[self.bid][lost].str.contains(_DIGIT).to_numpy(bool)
        return int(np.sum(has_digit | (self.floors[lost] > 0)))

    def _drop_unreadable_rows(self) -> None:
        """Drop the rows with an unreadable or negative bid, or without a feature that few lack."""
        self.drop(np.isnan(self.bids), f"{self.bid} is not a number", self.bid)
        for name, numbers in self.numbers.items():
            self._drop_or_mark(name, np.isnan(numbers), "number")
        for name, seconds in self.dates.items():
            self._drop_or_mark(name, np.isnan(seconds), "date")
        self.drop(self.bids < 0, f"{self.bid} is negative", self.bid)

    def _drop_or_mark(self, name: str, missing: Mask, kind: str) -> None:
        """Drop the rows that lack a feature. If many do, but not all, keep them and add a note.

        `kind` is what the feature holds, for the message: "number" or "date".
        """
        n_missing = int(np.sum(missing & self.used))
        n_used = int(self.used.sum())
        if max(_OFTEN_MISSING_ROWS, _OFTEN_MISSING_SHARE * n_used) <= n_missing < n_used:
            self.notes.append(notes.MissingValuesMarked(name, kind, n_missing))
        else:
            self.drop(missing, f"{name} is not a {kind}", name, "; --categorical keeps them")

    def _note_several_currencies(self, name: str, cells: pd.Series) -> None:
        """If this column names several currencies, make that the first note."""
        currencies = join_spellings(cells, level_key)
        median_bids = {}
        for code, currency in enumerate(currencies.names[:_CURRENCIES_TRIED]):
            rows = self.used & (currencies.codes == code)
            if currency.casefold() not in MISSING and rows.any():
                median_bids[currency] = float(np.median(self.bids[rows]))
        if len(median_bids) > 1:
            self.notes.insert(0, notes.SeveralCurrenciesNamed(name, median_bids))

    def name_parties(self, buyer: str | None, auction: str | None) -> None:
        """Read the columns of buyers and of auctions, and drop the rows that leave one unnamed.

        A row with neither a buyer nor a bid may mark a lot that went unsold, and stays.
        """
        auction_of_row = np.full(len(self.used), -1)
        if auction:
            self._set_levels(
                auction, self._joined_levels(auction, code_key)
            )  # their case may matter
            in_an_auction = self.used & ~self.unnamed(auction)
            auction_of_row[in_an_auction] = self.codes(auction)[in_an_auction]
        if buyer:
            self._set_levels(buyer, self._joined_buyers(buyer, auction_of_row))
            self.drop(self.unnamed(buyer) & ~self.unbid, f"{buyer} is blank or missing", buyer)
        if auction:
            self.drop(self.unnamed(auction), f"{auction} is blank or missing", auction)

    def _joined_buyers(self, name: str, auction_of_row: Rows) -> Levels:
        """The levels of the column of buyers, with each buyer's spellings joined.

        Similar names that keep meeting in one auction stay apart, and get a note. `auction_of_row`
        is -1 where the auction is unknown.
        """
        if self._kinds.get(name) == "category":
            return join_spellings(self.cells[name], str)
        buyers, kept_apart = join_buyers(self.cells[name], auction_of_row)
        if kept_apart:
            self.notes.append(notes.SpellingsKeptApart(name, kept_apart))
        return buyers

    @property
    def cleared(self) -> Mask:
        """The rows whose bid reaches its floor."""
        return (self.bids >= self.floors) & ~self.unbid

    def unnamed(self, name: str) -> Mask:
        """The rows in which a column of buyers or of auctions is blank, "NULL" or the like."""
        codes, levels = self._levels[name]
        return np.array([not level.isdigit() and nobody(level) for level in levels])[codes]

    def codes(self, name: str) -> Rows:
        """For each row, a number that stands for its buyer, auction or level."""
        return self._levels[name][0]

    def levels(self, name: str) -> tuple[Rows, list[str], Rows]:
        """Each row's level, the levels, and their counts in the used rows, commonest first.

        Ties go by first appearance, so the order does not depend on how the names are spelt. In a
        column of numbers, each distinct number is a level.
        """
        if name not in self._levels:
            codes, numbers = pd.factorize(self.numbers[name], use_na_sentinel=False)
            self._levels[name] = (codes, [number_as_level(number) for number in numbers])
        codes, levels = self._levels[name]
        counts = np.bincount(codes[self.used], minlength=len(levels))
        commonest_first = np.argsort(-counts, kind="stable")
        rank_of_level = np.argsort(commonest_first)
        ordered_levels = [levels[place] for place in commonest_first.tolist()]
        return rank_of_level[codes], ordered_levels, counts[commonest_first]

    def matching(self, name: str) -> Literal["exact", "any case", "number"]:
        """How the cells of a feature are compared when it is read as a category."""
        if name in self.numbers:
            return "number"
        return "exact" if self._kinds.get(name) == "category" else "any case"

    def drop(self, rows: Mask, reason: str, column: str | None = None, hint: str = "") -> None:
        """Stop using `rows`, and record why. The first is named, with its cell in `column`."""
        rows = rows & self.used
        if not rows.any():
            return
        first = int(rows.argmax())
        example = f"first in line {self.cells.index[first]}"
        if column:
            example += f": {quoted(self.cells[column].iloc[first])}"
        self.dropped.append({"reason": f"{reason} ({example}{hint})", "rows": int(rows.sum())})
        self.used &= ~rows

    def fork(self) -> "Log":
        """A copy whose rows can be dropped without touching this one's."""
        other = copy.copy(self)
        other.used = self.used.copy()
        other.dropped = list(self.dropped)
        other.notes = list(self.notes)
        return other

    def part(self, rows: Rows) -> "Log":
        """A copy that has only these rows, in this order. A row may come several times."""
        other = self.fork()
        other.cells = self.cells.iloc[rows]
        other.used = self.used[rows]
        other.bids = self.bids[rows]
        other.floors = self.floors[rows]
        other.unbid = self.unbid[rows]
        other.numbers = {name: numbers[rows] for name, numbers in self.numbers.items()}
        other.dates = {name: seconds[rows] for name, seconds in self.dates.items()}
        other._levels = {
            name: (codes[rows], levels) for name, (codes, levels) in self._levels.items()
        }
        return other


def number_as_level(number: float) -> str:
    """The name of the level that a number stands for, when numbers are read as codes."""
    return f"{number:.15g}"
