"""From a log's text to the bids, buyers and contexts that a fit uses. Every lost row is counted."""

import copy
import re
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.errors import InputError
from training.fitting.reading import names as spelling
from training.fitting.reading.dates import read_dates
from training.fitting.reading.names import listing, quoted
from training.fitting.reading.numbers import MISSING, Column, read_numbers
from training.fitting.reading.table import LogTable
from training.fitting.reading.totals import total_rows
from training.results.encoding import NumberFormat
from training.results.fit import Dropped

_NUMERIC = 0.9  # a column is numeric if this share of its filled cells are numbers
_RARE_ROWS = 10
_OFTEN_MISSING = 0.05  # beyond this share, rows that lack a feature are marked and kept
_DIGIT = re.compile(r"\d")
_HEX = re.compile(r"(0x|#)?[\da-f]+", re.IGNORECASE)
Mask = NDArray[np.bool_]
Rows = NDArray[np.int64]


def _in_hexadecimal(texts: list[str]) -> bool:
    return len(texts) > 5 and sum(map(bool, map(_HEX.fullmatch, texts))) > _NUMERIC * len(texts)


def _are_codes(cells: pd.Series) -> bool:
    """Whether texts are like 02134, or a few like 1.10. Others are read as in a file of text."""
    levels = list(filter(None, cells.unique()))
    return all(map(str.isdigit, levels)) or (
        len(levels) <= 12 and all(level.replace(".", "").isdigit() for level in levels)
    )


class Log:
    """The parsed columns, and which rows are still in use."""

    def __init__(
        self,
        table: LogTable,
        bid: str,
        features: Sequence[str],
        categorical: Sequence[str],
        decimal: str | None,
        floor: str | float | None = None,
    ) -> None:
        self.cells, self.notes, self.bid = table.cells, list(table.notes), bid
        self.used = np.ones(len(self.cells), dtype=bool)
        self.dropped: list[Dropped] = []
        self.dates: dict[str, Floats] = {}
        self.number_formats: dict[str, NumberFormat] = {}
        self.day_first: dict[str, bool] = {}
        self._labels: dict[str, tuple[Rows, list[str]]] = {}
        columns = [Column.read(self.cells[bid], table.kinds.get(bid) == "number")]
        texts = [text for text in columns[0].texts[:200] if text.casefold() not in MISSING]
        if columns[0].numeric_share < _NUMERIC and _in_hexadecimal(texts):
            raise InputError(
                f"The column {bid!r} is in hexadecimal, as in {quoted(max(texts, key=len))}. "
                "Convert the bids to decimal numbers."
            )
        if columns[0].numeric_share * len(self.cells) < min(20, len(self.cells) / 2):
            raise InputError(
                f"The column {bid!r} holds no numbers: it starts with "
                f"{quoted(columns[0].texts[0])}. Check --bid, and --encoding if a currency sign "
                "looks wrong."
            )
        kinds = table.kinds | dict.fromkeys(categorical, "category")
        columns += filter(None, (self._feature(name, kinds.get(name)) for name in features))
        if isinstance(floor, str) and floor not in (column.name for column in columns):
            columns.append(Column.read(self.cells[floor], table.kinds.get(floor) == "number"))
        self.numbers = read_numbers(columns, table.separator, decimal)
        for column in columns:
            self._settle_percents(column)
        self.bids = self.numbers.pop(bid)
        self.floors = np.full(len(self.bids), 0.0 if isinstance(floor, str) else floor or 0.0)
        self.floor_columns = {
            name: np.fmin(*(column := Column.read(cells)).readings.values())[column.codes]
            for name, cells in (table.floors.items() if floor is None else ())
        }
        self.drop(table.headers, "the header again")
        self.drop(total_rows(self.bids, table.totals, table.gaps), "a row of totals", bid)
        if isinstance(floor, str):
            self._read_floors(floor, floor in features and floor not in self._labels)
        blank = np.isnan(self.bids) & (self.floors > 0)
        blank[blank] = ~self.cells[bid][blank].str.contains(_DIGIT).to_numpy(bool)
        self.bids[blank] = 0
        self.unbid = (self.bids == 0) & (self.floors > 0)
        """The rows that stand for a bid under the floor, and do not show its amount."""
        self.unread = int(self.cells[bid][self.used & ~(self.bids >= 0)].str.contains(_DIGIT).sum())
        """The bids that are negative, or hold a digit and are no number. "No bid" is not one."""
        self.drop(np.isnan(self.bids), f"{bid} is not a number", bid)
        for kind, known in (("number", self.numbers), ("date", self.dates)):
            for name, values in known.items():
                self._missing(name, np.isnan(values), kind)
        self.drop(self.bids < 0, f"{bid} is negative", bid)
        for name, cells in table.currencies.items():
            self._check_currencies(name, cells)

    def _read_floors(self, name: str, feature: bool) -> None:
        floors = self.numbers[name] if feature else self.numbers.pop(name)
        if not (floors >= 0).any():
            raise InputError(f"The column {name!r} holds no floors: it has no amount of 0 or more.")
        if (blank := self.cells[name].str.casefold().isin(MISSING).to_numpy() & self.used).any():
            self.notes.append(
                f"{name} is blank in {blank.sum():,} rows, which count as having none."
            )
        self.drop(~blank & ~(floors >= 0), f"{name} is negative or not a number", name)
        self.floors = np.where(floors >= 0, floors, 0)

    @property
    def cleared(self) -> Mask:
        """The rows whose bid reaches its floor."""
        return (self.bids >= self.floors) & ~self.unbid

    def _feature(self, name: str, kind: str | None) -> Column | None:
        """The column if it holds numbers. Dates and categories are recorded here."""
        if kind == "number":
            return Column.read(self.cells[name], typed=True)
        if kind == "text" and _are_codes(self.cells[name]):
            self.notes.append(
                f"{name} is stored as text, and was read as categories. If it holds amounts or "
                "dates, give it that type."
            )
        elif kind != "category":
            if dates := read_dates(self.cells[name]):
                self.dates[name] = dates[0]
                self.notes += dates[1]
                return None
            column = Column.read(self.cells[name])
            if column.numeric_share >= _NUMERIC or column.few_words:
                return column
            if column.numeric_share > 0.5:
                self.notes.append(f"{name} mixes numbers and text, and was read as categories.")
            elif len(column.texts) > 50 and all(map(_DIGIT.search, column.texts[:50])):
                self.notes.append(
                    f"{name} holds texts such as {quoted(column.texts[0])}, and was read as "
                    "categories. If they are amounts, write them as plain numbers."
                )
        self._label(name, spelling.level_key)
        return None

    def _label(self, name: str, key: Any) -> None:
        codes, levels, joined = spelling.merged(self.cells[name], key)
        self._labels[name] = codes, levels
        if joined:
            self.notes.append(f"Spellings in {name} were joined: {listing(joined, 5)}.")

    def _settle_percents(self, column: Column) -> None:
        """Beside 45%, a bare number is a share such as 0.45, or a percentage without its sign."""
        values, signed = self.numbers[column.name], column.percents()
        bare = ~signed & (np.abs(values) > 0)
        if not bare.any() or not (shown := signed & (np.abs(values) > 0)).any():
            return
        unsigned = np.median(np.abs(values[bare])) > 10 * np.median(np.abs(values[shown]))
        values[bare] /= 100 if unsigned else 1
        self.notes.append(
            f"Only some cells of {column.name} have a percent sign. 45% was read as the same as "
            f"{45 if unsigned else 0.45}."
        )

    def _missing(self, name: str, rows: Mask, kind: str) -> None:
        count = int((rows & self.used).sum())
        if max(_RARE_ROWS, _OFTEN_MISSING * self.used.sum()) <= count < self.used.sum():
            self.notes.append(
                f"{name} is not a {kind} in {count:,} rows, which are kept and marked as missing."
            )
        else:
            self.drop(rows, f"{name} is not a {kind}", name, "; --categorical keeps them")

    def _check_currencies(self, name: str, cells: pd.Series) -> None:
        codes, levels, _ = spelling.merged(cells, spelling.level_key)
        shown = [
            f"{level} (median bid {np.median(self.bids[rows]):,.4g})"
            for code, level in enumerate(levels[:200])
            if level.casefold() not in MISSING and (rows := self.used & (codes == code)).any()
        ]
        if len(shown) > 1:
            self.notes.insert(
                0,
                f"The column {name} names several currencies: {listing(shown, 4)}. The bids were "
                "taken as they stand, so convert them to one unless that has been done.",
            )

    def name_buyers(self, name: str) -> None:
        """Take a column as the buyers' names, and drop the rows that name nobody. One with no
        bid may mark a lot that went unsold, and stays."""
        self._label(name, lambda text: text if spelling.nobody(text) else spelling.buyer_key(text))
        self.drop(self.unnamed(name) & ~self.unbid, f"{name} is blank or missing", name)

    def name_auctions(self, name: str) -> None:
        """The same for the auctions' names, whose case may matter."""
        self._label(name, spelling.code_key)
        self.drop(self.unnamed(name), f"{name} is blank or missing", name)

    def unnamed(self, name: str) -> Mask:
        """The rows in which that column names nobody."""
        codes, levels = self._labels[name]
        return np.array([not level.isdigit() and spelling.nobody(level) for level in levels])[codes]

    def fork(self) -> "Log":
        """A copy whose rows can be dropped without touching this one's."""
        other = copy.copy(self)
        other.used, other.dropped, other.notes = self.used.copy(), [*self.dropped], [*self.notes]
        return other

    def part(self, rows: Rows) -> "Log":
        """The parsed columns of some rows alone."""
        other = self.fork()
        other.cells, other.used, other.bids = (
            self.cells.iloc[rows],
            self.used[rows],
            self.bids[rows],
        )
        other.floors, other.unbid = self.floors[rows], self.unbid[rows]
        other.numbers = {name: values[rows] for name, values in self.numbers.items()}
        other.dates = {name: values[rows] for name, values in self.dates.items()}
        other._labels = {
            name: (codes[rows], names) for name, (codes, names) in self._labels.items()
        }
        return other

    def matching(self, name: str) -> Literal["exact", "any case", "number"]:
        """How the cells of a category were compared with each other."""
        return "number" if name in self.numbers else "any case"

    def codes(self, name: str) -> Rows:
        """For each row, a number that stands for its buyer, auction or level."""
        return self._labels[name][0]

    def drop(self, rows: Mask, reason: str, column: str | None = None, hint: str = "") -> None:
        """Stop using `rows`, and record why, with the first as an example."""
        rows = rows & self.used
        if rows.any():
            first = self.cells.index[rows.argmax()]
            text = f": {quoted(self.cells.at[first, column])}" if column else ""
            self.dropped.append(
                {"reason": f"{reason} (first in line {first}{text}{hint})", "rows": int(rows.sum())}
            )
            self.used &= ~rows

    def levels(self, name: str) -> tuple[Rows, list[str], Rows]:
        """Each row's level, the levels and their counts in the used rows, commonest first.

        Ties go by first appearance, so the order does not depend on how the names are encoded.
        """
        if name not in self._labels:  # numbers, taken as codes
            codes, numbers = pd.factorize(self.numbers[name], use_na_sentinel=False)
            self._labels[name] = codes, [f"{number:.15g}" for number in numbers]
        codes, levels = self._labels[name]
        counts = np.bincount(codes[self.used], minlength=len(levels))
        order = np.argsort(-counts, kind="stable")
        return np.argsort(order)[codes], [levels[i] for i in order.tolist()], counts[order]
