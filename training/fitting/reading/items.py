"""Turning new items into contexts, with the encoding that a fit has kept."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from corp_env.arrays import Bools, Floats
from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.findings import Finding
from training.fitting.reading.cells import LogTable
from training.fitting.reading.currencies import are_one_currency
from training.fitting.reading.dates import read_known_dates
from training.fitting.reading.encoding import Block, Rows, join_blocks, scaled_block, transformed
from training.fitting.reading.log import number_as_level
from training.fitting.reading.names import code_key, level_key, listing
from training.fitting.reading.numbers import (
    Column,
    are_percentages,
    check_decimal,
    marks_shown,
)
from training.fitting.reading.table import Source
from training.results.encoding import (
    CategoryEncoding,
    DateEncoding,
    Encoding,
    NumberEncoding,
    NumberFormat,
)

_FAR_SHARE = 0.5  # a number is far if it lies outside the log's range by this share of that range
_UNKNOWN = -1


@dataclass(frozen=True)
class Items:
    """The contexts of some items, in order, and which of them the log cannot speak for.

    Every context is finite. A blank counts as the log's median, an unknown level as a rare one,
    and a far number as the nearer end of the log's range.
    """

    contexts: Floats
    """(items, columns). A new item's may lie a little outside the unit ball."""
    lines: Rows
    """Each item's line in the file, or its row from 1 in a table of records."""
    unknown: Bools
    """The items with a level of a category that the log does not have."""
    blank: Bools
    """The items that lack a feature, or whose number or date cannot be read."""
    far: Bools
    """The items with a number or a date far outside the log's."""
    doubtful_columns: dict[str, int]
    """For each feature that is unknown, blank or far in some items, in how many."""
    notes: list[Finding]
    """On how the table was read."""

    @property
    def doubtful(self) -> Bools:
        """The items that are `unknown`, `blank` or `far`."""
        return self.unknown | self.blank | self.far

    def counts(self) -> dict[str, int]:
        """How many items have each kind of doubt. One item may have several."""
        return {
            "unknown": int(self.unknown.sum()),
            "blank": int(self.blank.sum()),
            "far": int(self.far.sum()),
        }


class _EncodedFeature(NamedTuple):
    """One feature's columns for some items, and by item the doubts that `Items` describes."""

    block: Block
    unknown: Bools
    blank: Bools
    far: Bools


def _require_same_unit(column: Column, in_log: NumberFormat) -> None:
    """Refuse numbers that name another unit or currency than the log's did."""
    log_units = [in_log["unit"]] if "unit" in in_log else []
    log_currencies = in_log.get("currencies", [])
    if log_units and column.unit and column.unit.casefold() != log_units[0].casefold():
        own = [column.unit]
    elif log_currencies and not are_one_currency(column.currencies.union(log_currencies)):
        own = sorted(column.currencies)
    else:
        return
    raise InputError(
        f"The column {column.name!r} is in {listing(own)}, but the log's was in "
        f"{listing(log_units + log_currencies)}. Convert it."
    )


def _parse_like_log(
    column: Column, feature: NumberEncoding | CategoryEncoding, mark: str | None
) -> Floats:
    """The column's numbers under a decimal mark, with percentages on the log's scale."""
    in_log = feature["number_format"]
    numbers = column.values(mark)
    _require_same_unit(column, in_log)
    bare = ~column.has_percent_sign()
    if "typical_percent" in in_log:
        if are_percentages(numbers[bare], in_log["typical_percent"]):
            numbers[bare] /= 100
    elif not bare.all() and (feature["kind"] == "category" or feature["highest"] > 1):
        raise InputError(
            f"The column {column.name!r} has percent signs, and the log's had none. Write its "
            "numbers as the log did."
        )
    return numbers


def _read_numbers(
    table: LogTable, features: list[NumberEncoding | CategoryEncoding], decimal: str | None
) -> dict[str, Floats]:
    """The numbers of these features, by name.

    A number such as 1.234 is read with the log's decimal mark, unless its own column proves
    another. If the rest of the table points to another, it is refused.
    """
    numbers = {}
    written = []
    for feature in features:
        name = feature["column"]
        if table.kinds.get(name) == "number":
            numbers[name] = table.typed_values[name]
        else:
            written.append((feature, Column.read(table.cells[name])))
    shown = marks_shown([column for _, column in written], table.separator)
    for feature, column in written:
        log_mark = feature["number_format"].get("decimal")
        marks = shown | {log_mark} if log_mark else shown
        if decimal:
            mark: str | None = decimal
        elif marks == {log_mark}:
            mark = log_mark
        else:
            mark = column.decimal_mark(marks, stores_numbers=not table.separator)
        numbers[column.name] = _parse_like_log(column, feature, mark)
    return numbers


def _far_outside(values: Floats, lowest: float, highest: float) -> Bools:
    """By value, whether it lies far outside the log's range, from `lowest` to `highest`."""
    reach = _FAR_SHARE * (highest - lowest)
    return (values < lowest - reach) | (values > highest + reach)


def _encode_values(
    feature: NumberEncoding | DateEncoding, values: Floats, blank: Bools, far: Bools
) -> _EncodedFeature:
    """The columns of numbers or dates, with the far ones moved to the end of the log's range."""
    within_range = np.clip(values, feature["lowest"], feature["highest"])
    block = scaled_block(feature, np.where(far, within_range, values))
    return _EncodedFeature(block, np.zeros(len(values), bool), blank, far)


def _encode_numbers(feature: NumberEncoding, numbers: Floats) -> _EncodedFeature:
    """The columns of a feature that is a number, and which items are blank or far.

    A number is far if it lies far outside the log's range, either as it stands or under the
    feature's transform.
    """
    blank = np.isnan(numbers)
    if feature["positive_only"]:
        numbers = np.where(numbers > 0, numbers, np.nan)
    ends = np.array([feature["lowest"], feature["highest"]])
    far = _far_outside(numbers, *ends)
    if feature["transform"] == "log":
        far |= numbers <= 0
    near_numbers = np.where(far, np.nan, numbers)
    shaped = transformed(near_numbers, feature["transform"], feature["knee"])
    far |= _far_outside(shaped, *transformed(ends, feature["transform"], feature["knee"]))
    return _encode_values(feature, numbers, blank, far)


def _encode_dates(feature: DateEncoding, seconds: Floats) -> _EncodedFeature:
    """The columns of a feature that is a date, and which items are blank or far.

    A date can be far outside the log's only if it gives a trend. The other parts of the calendar
    repeat.
    """
    far = np.zeros(len(seconds), bool)
    if any(output["part"] == "trend" for output in feature["outputs"]):
        far = _far_outside(seconds, feature["lowest"], feature["highest"])
    return _encode_values(feature, seconds, np.isnan(seconds), far)


def _level_places(feature: CategoryEncoding, texts: list[str]) -> Rows:
    """The place of each text among the common and then the rare levels, or `_UNKNOWN`."""
    levels = feature["levels"] + feature["rare_levels"]
    # Even an exact level such as 7 is written 7.0 in a column that has a blank.
    key = level_key if feature["matching"] == "any case" else code_key
    by_text = {level: place for place, level in enumerate(levels)}
    by_key = {key(level): place for place, level in enumerate(levels)}
    return np.array([by_text.get(text, by_key.get(key(text), _UNKNOWN)) for text in texts], int)


def _encode_levels(feature: CategoryEncoding, cells: pd.Series | Floats) -> _EncodedFeature:
    """The columns of a category, from its texts or, if it was read from numbers, from those."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    if isinstance(cells, pd.Series):
        texts = distinct.tolist()
        blank = cells.to_numpy(object) == ""
    else:
        texts = [number_as_level(number) for number in distinct]
        blank = np.isnan(cells)
    places = _level_places(feature, texts)[codes]
    n_common = len(feature["levels"])
    is_common = (places != _UNKNOWN) & (places < n_common)
    rare_column = n_common if feature["pooled"] else 0
    block = Block(feature["names"], np.where(is_common, places, rare_column))
    unknown = (places == _UNKNOWN) & ~blank
    return _EncodedFeature(block, unknown, blank, np.zeros(len(places), bool))


def encode_table(table: LogTable, encoding: Encoding, decimal: str | None = None) -> Items:
    """Give each row of a table of items its context, under the `encoding` of a fit's features.

    The table must have each feature's column. `decimal` is its decimal mark, by default its own or
    else the log's.
    """
    check_decimal(decimal)
    numeric: list[NumberEncoding | CategoryEncoding] = []
    for feature in encoding["features"]:
        if feature["kind"] == "date":
            continue
        if feature["kind"] == "number" or feature["matching"] == "number":
            numeric.append(feature)
    numbers = _read_numbers(table, numeric, decimal)

    notes = list(table.notes)
    encoded = {}
    for feature in encoding["features"]:
        name = feature["column"]
        if feature["kind"] == "number":
            encoded[name] = _encode_numbers(feature, numbers[name])
        elif feature["kind"] == "category":
            encoded[name] = _encode_levels(feature, numbers.get(name, table.cells[name]))
        elif table.kinds.get(name) == "date":
            encoded[name] = _encode_dates(feature, table.typed_values[name])
        else:
            dates = read_known_dates(table.cells[name], feature.get("day_first"))
            notes += dates.notes
            encoded[name] = _encode_dates(feature, dates.seconds)

    n_items = len(table.cells)
    contexts = join_blocks([one.block for one in encoded.values()], np.arange(n_items))
    contexts -= encoding["centre"]
    contexts *= encoding["scales"]
    unknown = np.zeros(n_items, bool)
    blank = np.zeros(n_items, bool)
    far = np.zeros(n_items, bool)
    doubtful_columns = {}
    for name, one in encoded.items():
        unknown |= one.unknown
        blank |= one.blank
        far |= one.far
        n_doubtful = int(np.sum(one.unknown | one.blank | one.far))
        if n_doubtful:
            doubtful_columns[name] = n_doubtful
    lines = table.cells.index.to_numpy()
    return Items(contexts, lines, unknown, blank, far, doubtful_columns, notes)


def encode_items(
    items: PathLike | pd.DataFrame,
    encoding: Encoding,
    *,
    separator: str | None = None,
    decimal: str | None = None,
    text_encoding: str | None = None,
    sheet: str | None = None,
    no_header: bool = False,
) -> Items:
    """Read a table with one row for each item, as a log is read, and give each its context.

    Args:
        items: A DataFrame, or the path of a file in any format that a log may have.
        encoding: That of a fit's features.
        separator: Between the fields of a text file, or "tab". By default it is detected.
        decimal: The decimal mark. By default the file's own, or else the log's.
        text_encoding: Of a text file, such as "cp1251". By default it is detected.
        sheet: Of a workbook. By default the first that has the columns.
        no_header: Whether the file lacks a header. Columns then go by number, from 1.

    Raises:
        InputError: If the table is unreadable or ambiguous, lacks the column of a feature, or has
            one in another unit than the log's.
    """
    columns = [feature["column"] for feature in encoding["features"]]
    table = Source(items, columns, separator, text_encoding, sheet, no_header).read_items(columns)
    return encode_table(table, encoding, decimal)
