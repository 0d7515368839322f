"""Checking the arguments of a fit that name a log's columns, and reading those columns."""

import numbers
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import pandas as pd

from corp_env.checks import number
from corp_env.errors import InputError
from training.fitting.attendance import Roles, drop_lower_rebids
from training.fitting.candidate import require_rows
from training.fitting.outliers import drop_rows_with_outlying_features
from training.fitting.reading.names import column_names, not_among, quoted, simplify
from training.fitting.reading.rows import Log, read_rows
from training.fitting.reading.table import Source
from training.results.fit import LogColumns

Labels = Hashable | Iterable[Hashable] | None
"""No column, one, several, or their names in one text with commas."""

_COLUMN_PREFIX = "column:"
"""Before the value of --floor, it says that a number is the name of a column."""
_WRITTEN_AMOUNT = re.compile(r"(?:[A-Z]{3}|\w{0,2}[^\w\s.,])?\W*\d[\d\s.,']*\W*(?:[A-Z]{3}|k|kr)?")
"""Digits with any separators, and a currency before or after them."""


@dataclass(frozen=True)
class Request:
    """What to read from a log, with the columns resolved against its header."""

    bid: str
    features: list[str]
    categorical: list[str]
    roles: Roles
    floor: str | float | None
    decimal: str | None

    def read(self, source: Source) -> tuple[Log, int]:
        """The usable rows, and how many were dropped because their buyer bid again."""
        log = read_rows(
            source,
            self.bid,
            self.features,
            [name for name in self.categorical if name in self.features],
            buyer=self.roles.buyer,
            auction=self.roles.auction,
            decimal=self.decimal,
            floor=self.floor,
        )
        require_rows(log)
        n_rebids = drop_lower_rebids(log, self.roles)
        drop_rows_with_outlying_features(log)
        return log, n_rebids

    def columns(self) -> LogColumns:
        """The table `columns` of the fit's summary."""
        columns: LogColumns = {"bid": self.bid, "features": self.features}
        if self.roles.buyer:
            columns["buyer"] = self.roles.buyer
        if self.roles.auction:
            columns["auction"] = self.roles.auction
        if self.floor is not None:
            columns["floor"] = self.floor
        return columns


def header_hints(bid: str, features: Labels, roles: Roles, floor: object) -> list[str]:
    """The names by which the log's header can be told from the lines above it."""
    hints = [bid, *column_names(features)]
    hints += [name for name in (roles.buyer, roles.auction) if name]
    if isinstance(floor, str):
        hints.append(floor.removeprefix(_COLUMN_PREFIX))
    return hints


def resolve_features(given: Labels, source: Source) -> list[str]:
    """The names of the columns. In a text with commas, a column's own name may hold commas too."""
    return source.header.split(given if isinstance(given, str) else column_names(given))


def resolve_categorical(given: Labels, features: list[str], source: Source) -> list[str]:
    """The features that --categorical names, as --features spells them."""
    spellings = {simplify(name): name for name in features}
    marked = []
    for name in resolve_features(given, source):
        if simplify(name) not in spellings:
            unknown = not_among("feature", name, features)
            raise InputError(f"{unknown} --categorical marks --features.")
        marked.append(spellings[simplify(name)])
    return marked


def _ambiguous_floor(text: str) -> InputError:
    """The error for a --floor that is both a number and the name of a column."""
    as_amount = f"{text}0" if "." in text else f"{text}.0"
    return InputError(
        f"--floor {text} may be an amount or the column {text}. Write {as_amount} for the amount, "
        f"or {_COLUMN_PREFIX}{text} for the column."
    )


def refuse_floor_like_label(floor: object, log: object) -> None:
    """Refuse a whole number as the floor if it also labels one of a DataFrame's columns."""
    is_whole = isinstance(floor, numbers.Integral) and not isinstance(floor, bool)
    if is_whole and isinstance(log, pd.DataFrame) and floor in log.columns.tolist():
        raise _ambiguous_floor(str(floor))


def resolve_floor(floor: object, source: Source) -> str | float | None:
    """The floor as an amount, or else as the name of a column."""
    if floor is None:
        return None
    if not isinstance(floor, str):
        return number("floor", floor, closed=True)
    text = floor.strip()
    if not simplify(text):
        raise InputError("--floor is empty. Give a column or an amount, or leave it out.")
    names_a_column = simplify(text) in map(simplify, source.header.names)
    if text.startswith(_COLUMN_PREFIX) and not names_a_column:
        return text.removeprefix(_COLUMN_PREFIX)
    try:
        amount = float(text)
    except ValueError:
        if not names_a_column and _WRITTEN_AMOUNT.fullmatch(text):
            raise InputError(
                f"--floor {quoted(text)} is neither a column nor a plain number. Write an amount "
                "with a decimal point, and without a currency or separators, as in 1250.5."
            ) from None
        return floor
    if names_a_column and text.isalpha():  # such as "inf", which Python reads as a number
        return floor
    amount = number("floor", amount, closed=True)
    if names_a_column:
        raise _ambiguous_floor(text)
    return amount
