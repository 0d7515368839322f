"""From a log's text to the bids, buyers and contexts that a fit uses. Every lost row is counted."""

import copy
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.errors import InputError
from training.fitting.reading import names as spelling
from training.fitting.reading.dates import calendar, read_dates
from training.fitting.reading.names import listing, quoted
from training.fitting.reading.numbers import MISSING, Column, read_numbers
from training.fitting.reading.table import LogTable
from training.fitting.reading.totals import total_rows
from training.results.fit import Dropped

MAX_FEATURES = 256
"""After encoding, with the intercept."""
_NUMERIC = 0.9  # a column is numeric if this share of its filled cells are numbers
_RARE_ROWS, _RARE_SHARE = 10, 0.002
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


@dataclass(frozen=True)
class Block:
    """The columns that stand for one feature."""

    names: list[str]
    values: Floats | Rows
    """(rows, columns) within [0, 1]; or each row's level, where 0 is the intercept's."""

    def __call__(self, rows: Rows) -> Any:
        if self.values.ndim == 2:
            return self.values[rows]
        return self.values[rows, None] == np.arange(1, len(self.names) + 1)

    def times(self, weights: Floats, rows: Rows) -> Any:
        """self(rows) @ weights, without a column for each level."""
        values = self.values[rows]
        return values @ weights if values.ndim == 2 else np.r_[0, weights][values]


def _categories(log: Log, name: str) -> Block:
    """Rare levels are pooled, and join the commonest if even together they are rare."""
    codes, levels, counts = log.levels(name)
    least = max(_RARE_ROWS, _RARE_SHARE * counts.sum())
    if counts.sum() < 10 * _RARE_ROWS:
        least = max(3, counts.sum() / 10)
    common = int((counts >= least).sum())
    kept = [level or "(blank)" for level in levels[:common]]
    if pooled := counts[common:].sum() >= least:
        kept.append(f"({int((counts[common:] > 0).sum())} rare)")
    codes = np.where(codes < common, codes, common if pooled else 0)
    return Block([f"{name}={level}" for level in kept[1:]], codes)


def _scaled(
    log: Log, name: str, columns: dict[str, Floats], missing: Mask, mark: str = "missing"
) -> Block:
    """Numbers scaled to [0, 1]. A missing one takes the median, and a column marks it."""
    if (missing & log.used).any():
        known = log.used & ~missing
        columns = {
            key: np.where(missing, np.median(values[known]) if known.any() else 0, values)
            for key, values in columns.items()
        } | {f"{name}=({mark})": missing.astype(float)}
    scaled = {
        key: np.where(log.used, (values - values[log.used].min()) / spread, 0)
        for key, values in columns.items()
        if (spread := np.ptp(values[log.used])) > 0
    }
    return Block(list(scaled), np.reshape(list(scaled.values()), (-1, len(missing))).T)


def block(log: Log, name: str, form: str = "plain") -> Block:
    """A feature as columns. Numbers take the `form` "plain", "log", "sqrt" or "category".

    With "+" after the form, a number that is not positive stands for a missing one.
    """
    if name in log.dates:
        return _scaled(log, name, calendar(name, log.dates[name]), np.isnan(log.dates[name]))
    if name not in log.numbers or form == "category":
        return _categories(log, name)
    values, label = np.where(log.used, log.numbers[name], np.nan), name
    mark = "missing"
    if form.endswith("+"):
        values[values <= 0], form, mark = np.nan, form[:-1], "not positive"
    if form == "sqrt":
        values, label = np.sign(values) * np.sqrt(np.abs(values)), f"sqrt({name})"
    elif form == "log" and np.nanmin(values) > 0:
        values, label = np.log(values), f"log({name})"
    elif form == "log":  # straight near 0, and the logarithm elsewhere
        knee = np.quantile(np.abs(values[np.abs(values) > 0]), 0.05)
        values, label = np.arcsinh(values / knee), f"asinh({name} / {knee:.3g})"
    return _scaled(log, name, {label: values}, np.isnan(values), mark)


class Encoder:
    """Maps the used rows to an intercept and the columns of each feature in its form."""

    def __init__(
        self, log: Log, features: Sequence[str], forms: dict[str, str] | None = None
    ) -> None:
        self.names, self.notes = ["intercept"], list[str]()
        self._blocks = [block(log, name, (forms or {}).get(name, "plain")) for name in features]
        for name, columns in zip(features, self._blocks, strict=True):
            self.names += columns.names
            if not columns.names:
                self.notes.append(f"{name} is constant, or has only rare levels, and was left out.")
            if len(self.names) > MAX_FEATURES:
                raise InputError(
                    f"With {name!r} the features encode to {len(self.names)} columns, past the "
                    f"limit of {MAX_FEATURES}. Leave out a feature with many levels."
                )

    def __call__(self, rows: Rows) -> Floats:
        """(len(rows), len(names))."""
        contexts, first = np.zeros((len(rows), len(self.names))), 1
        for one in self._blocks:
            values = one.values[rows]
            if values.ndim == 2:
                contexts[:, first : first + len(one.names)] = values
            else:
                contexts[np.arange(len(rows)), np.where(values, first - 1 + values, 0)] = 1
            first += len(one.names)
        contexts[:, 0] = 1
        return contexts

    def times(self, weights: Floats, rows: Rows) -> Floats:
        """self(rows) @ weights, in bounded memory."""
        total, first = np.full(len(rows), weights[0]), 1
        for one in self._blocks:
            total += one.times(weights[first : (first := first + len(one.names))], rows)
        return total
