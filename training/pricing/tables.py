"""Reading a table that has the columns of a rule's log: its items, and their floors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.findings import Finding
from training.fitting.reading.cells import LogTable
from training.fitting.reading.items import Items, encode_table
from training.fitting.reading.names import quoted, simplify
from training.fitting.reading.notes import BlankFloors
from training.fitting.reading.numbers import MISSING, Column, check_decimal, marks_shown
from training.fitting.reading.table import Source
from training.pricing.rule_format import RuleFile
from training.results.encoding import Encoding

Table: TypeAlias = PathLike | pd.DataFrame


@dataclass(frozen=True)
class Reading:
    """How a file is to be read, as `fit_market` takes it. None leaves a choice to detection."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    no_header: bool = False

    def __post_init__(self) -> None:
        check_decimal(self.decimal)

    def open(self, table: Table, wanted: Sequence[str]) -> Source:
        """The table, with the header found that has the `wanted` columns."""
        return Source(table, wanted, self.separator, self.encoding, self.sheet, self.no_header)


@dataclass(frozen=True)
class ItemsForSale:
    """The items to be priced."""

    items: Items
    floors: Floats
    """The least reserve of each."""
    notes: list[Finding]
    """On how the table was read."""


def encoding_of(rule: RuleFile) -> Encoding:
    """The rule's encoding, or else one that reads no feature and gives contexts of zeros."""
    return rule["encoding"] or {"features": [], "centre": [0.0], "scales": [0.0]}


def feature_columns(rule: RuleFile) -> list[str]:
    """The columns that describe an item."""
    return [feature["column"] for feature in encoding_of(rule)["features"]]


def floor_column(rule: RuleFile) -> str | None:
    """The column of floors, if the log had one. If it is a feature too, it is spelt as that is."""
    floor = rule["columns"].get("floor") if rule["columns"] else None
    if not isinstance(floor, str):
        return None
    features_by_key = {simplify(name): name for name in feature_columns(rule)}
    return features_by_key.get(simplify(floor), floor)


def item_columns(rule: RuleFile) -> list[str]:
    """The columns that a table of items must have."""
    columns = feature_columns(rule)
    floor = floor_column(rule)
    if floor is not None and floor not in columns:
        columns.append(floor)
    return columns


def read_amounts(
    table: LogTable, names: Sequence[str], encoding: Encoding, decimal: str | None
) -> dict[str, Floats]:
    """The numbers in some columns of money, by name, with NaN for a cell that holds none.

    An amount such as 1.234 takes its decimal mark from its own column, or else from the table's
    other numbers and the log's. If those disagree, it is refused.
    """
    amounts = {}
    written = []
    for name in names:
        if table.kinds.get(name) == "number":
            amounts[name] = table.typed_values[name]
        else:
            written.append(Column.read(table.cells[name]))
    for column in written:
        is_ambiguous = np.any(np.abs(column.readings["."] - column.readings[","]) > 0)
        needs_other_columns = is_ambiguous and not column.proven_marks()
        marks = _decimal_marks(table, written, encoding) if needs_other_columns else set()
        mark = decimal or column.decimal_mark(marks, stores_numbers=not table.separator)
        amounts[column.name] = column.values(mark)
    return amounts


def _decimal_marks(table: LogTable, amounts: list[Column], encoding: Encoding) -> set[str]:
    """The decimal marks of the table's amounts and features, and those of the log's features."""
    columns = list(amounts)
    marks_of_log = set()
    for feature in encoding["features"]:
        if feature["kind"] != "number" or table.kinds.get(feature["column"]) == "number":
            continue
        columns.append(Column.read(table.cells[feature["column"]]))
        if "decimal" in feature["number_format"]:
            marks_of_log.add(feature["number_format"]["decimal"])
    proven = {mark for column in columns for mark in column.proven_marks()}
    return proven or (marks_shown(columns, table.separator) | marks_of_log)


def _floors_in_column(
    table: LogTable, name: str, encoding: Encoding, decimal: str | None
) -> tuple[Floats, list[Finding]]:
    """The floors in a column, with 0 for a blank as in a log, and a note if there is a blank.

    Any other cell that is no amount is refused, since no reserve is known to be above it.
    """
    floors = read_amounts(table, [name], encoding, decimal)[name]
    is_amount = np.isfinite(floors) & (floors >= 0)
    others = table.cells[name][~is_amount]
    unreadable = others[~others.str.casefold().isin(MISSING)]
    if len(unreadable):
        raise InputError(
            f"In line {unreadable.index[0]} of the items, {name} is {quoted(unreadable.iloc[0])}. "
            "Write a floor as an amount of 0 or more, or leave it blank for none."
        )
    if not is_amount.any():
        raise InputError(f"The column {name!r} of the items is blank. Give each item its floor.")
    notes: list[Finding] = [BlankFloors(name, len(others))] if len(others) else []
    return np.where(is_amount, floors, 0.0), notes


def read_items(rule: RuleFile, source: Table, reading: Reading) -> ItemsForSale:
    """The context and the floor of each row of a table."""
    columns = item_columns(rule)
    encoding = encoding_of(rule)
    table = reading.open(source, columns).read_items(columns)
    items = encode_table(table, encoding, reading.decimal)
    floors = np.full(len(items.contexts), float(rule["least_reserve"]))
    notes = list(items.notes)
    floor_name = floor_column(rule)
    if floor_name is not None:
        item_floors, floor_notes = _floors_in_column(table, floor_name, encoding, reading.decimal)
        floors = np.maximum(floors, item_floors)
        notes += floor_notes
    return ItemsForSale(items, floors, notes)
