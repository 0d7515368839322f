"""Columns of numbers written as text, and the choice of their decimal mark."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from corp_env.arrays import Bools, Floats
from corp_env.errors import InputError
from training.fitting.reading.currencies import are_one_currency
from training.fitting.reading.names import listing, quoted
from training.fitting.reading.number_parsing import (
    DECIMAL_MARKS,
    OTHER_MARK,
    parse_numbers,
    strip_unit,
)
from training.results.encoding import NumberFormat

MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
"""What stands for a missing number. In a column of categories these are categories."""
NUMERIC_SHARE = 0.9
"""A column holds numbers if this share of its filled cells are numbers."""
# A column also holds numbers if it has at most so few distinct words, and over so many numbers.
_FEW_WORDS = 5
_MANY_NUMBERS = 20
_PRINTED_FLOAT = re.compile(r"-?\d+\.\d*[1-9]")  # as a program writes one: no zero at the end
_LARGE_QUANTILE = 0.9  # stands for the largest numbers, without their outliers
_PERCENT_RATIO = 10  # halfway, as a factor, between a share and a percentage


@dataclass(frozen=True)
class Column:
    """A column's distinct texts, each read under both decimal marks."""

    name: str
    lines: pd.Index
    """Each row's line in the file."""
    codes: NDArray[np.intp]
    """Each row's place in `texts`."""
    texts: list[str]
    readings: dict[str, Floats]
    """By decimal mark, the value of each text. NaN where it is no number."""
    currencies: set[str]
    unit: str
    """What follows the numbers, such as "kg", or a blank."""

    @classmethod
    def read(cls, cells: pd.Series) -> "Column":
        """Parse each distinct text of the cells once."""
        codes, distinct = pd.factorize(cells.to_numpy(object))
        texts = distinct.tolist()
        bare_texts, unit = strip_unit(texts, codes)
        readings, currencies = parse_numbers(bare_texts)
        return cls(str(cells.name), cells.index, codes, texts, readings, currencies, unit)

    def _is_number(self) -> Bools:
        """By text, whether either decimal mark makes a number of it."""
        return ~np.isnan(np.fmax(self.readings["."], self.readings[","]))

    @property
    def numeric_share(self) -> float:
        """Of the cells that are not missing, the share that are numbers."""
        is_number = self._is_number()
        is_filled = is_number.copy()
        for place in np.flatnonzero(~is_number):
            is_filled[place] = self.texts[place].casefold() not in MISSING
        return float(is_number[self.codes].sum() / max(is_filled[self.codes].sum(), 1))

    @property
    def is_numbers_with_placeholders(self) -> bool:
        """Whether many distinct numbers stand beside a few words, such as "unknown"."""
        n_numbers = int(self._is_number().sum())
        n_words = len(self.texts) - n_numbers
        return n_words <= _FEW_WORDS and n_numbers > _MANY_NUMBERS

    def has_percent_sign(self) -> Bools:
        """By row, whether the cell has a percent sign."""
        if "%" not in "".join(self.texts):
            return np.zeros(len(self.codes), bool)
        return np.array(["%" in text for text in self.texts])[self.codes]

    def _example(self, chosen_texts: Bools) -> str:
        """The first cell with one of these texts, and its line, for a message."""
        row = int(chosen_texts[self.codes].argmax())
        return f"{quoted(self.texts[self.codes[row]])} in line {self.lines[row]}"

    def proven_marks(self) -> dict[str, str]:
        """The decimal marks that some cell needs in order to be a number, each with an example."""
        proven = {}
        for mark in DECIMAL_MARKS:
            only_this = ~np.isnan(self.readings[mark]) & np.isnan(self.readings[OTHER_MARK[mark]])
            if only_this.any():
                proven[mark] = self._example(only_this)
        return proven

    def _seems_to_group_thousands(self, mark: str, stores_numbers: bool) -> bool:
        """Whether the numbers without `mark` fit in size only if it groups thousands.

        An example is 831 beside 4.453. In a format that `stores_numbers`, such as JSON, texts
        that look like printed floats are taken to be so.
        """
        as_decimals = np.abs(self.readings[mark])
        as_thousands = np.abs(self.readings[OTHER_MARK[mark]])
        has_mark = as_thousands > as_decimals
        marked = as_decimals[has_mark]
        unmarked = as_decimals[(as_thousands == as_decimals) & (as_decimals > 0)]
        if len(marked) == 0 or len(unmarked) == 0 or unmarked.max() >= 1000:
            return False
        marked_texts = (self.texts[place] for place in np.flatnonzero(has_mark))
        if stores_numbers and all(map(_PRINTED_FLOAT.fullmatch, marked_texts)):
            return False
        typical = np.median(unmarked)
        gap_if_decimals = typical / np.quantile(marked, _LARGE_QUANTILE)
        gap_if_thousands = 1000 * marked.min() / typical
        return bool(gap_if_decimals > gap_if_thousands)

    def decimal_mark(self, marks_of_file: set[str], stores_numbers: bool) -> str | None:
        """The column's own decimal mark, or else the file's. None if it makes no difference.

        `marks_of_file` are those that the file's columns show between them. `stores_numbers` says
        that its format has numbers of its own, as JSON and xlsx have.

        Raises:
            InputError: If the column has both marks, or a number that could be read either way.
        """
        proven = self.proven_marks()
        if len(proven) == 2:
            raise InputError(
                f"The column {self.name!r} mixes decimal marks: {proven['.']} and {proven[',']}. "
                "Pass --decimal, and the rows in the other style are dropped."
            )
        if proven:
            return next(iter(proven))
        mark = next(iter(marks_of_file)) if len(marks_of_file) == 1 else None
        is_ambiguous = np.abs(self.readings["."] - self.readings[","]) > 0
        if not is_ambiguous.any():
            return None
        if mark is None or self._seems_to_group_thousands(mark, stores_numbers):
            raise InputError(
                f"In the column {self.name!r}, {self._example(is_ambiguous)} could have a decimal "
                "mark or a thousands separator. Pass --decimal . or --decimal , to settle it."
            )
        return mark

    def values(self, mark: str | None) -> Floats:
        """One number for each row, NaN where there is none. Several currencies are refused."""
        if not are_one_currency(self.currencies):
            signs = listing(sorted(self.currencies))
            raise InputError(
                f"The column {self.name!r} mixes the currencies {signs}. Convert it to one."
            )
        return self.readings[mark or "."][self.codes]


def check_decimal(decimal: str | None) -> None:
    """Refuse anything but a decimal mark or None."""
    if decimal not in (None, *DECIMAL_MARKS):
        raise InputError(f"--decimal must be . or , and not {decimal!r}.")


def marks_shown(columns: Sequence[Column], separator: str) -> set[str]:
    """The decimal marks that a file's columns show between them."""
    shown = {mark for column in columns for mark in column.proven_marks()}
    if shown or separator not in (",", ""):
        return shown
    # With commas between the fields and none in a number, a point is a decimal point.
    has_comma = any("," in "".join(column.texts) for column in columns)
    return set() if has_comma else {"."}


def typical_size(numbers: Floats) -> float | None:
    """The median size of the numbers that are neither 0 nor missing, if there are any."""
    sizes = np.abs(numbers)
    sizes = sizes[sizes > 0]
    return float(np.median(sizes)) if len(sizes) else None


def are_percentages(bare_numbers: Floats, typical_percent: float) -> bool:
    """Whether numbers without a percent sign are like 45, and not like 0.45.

    `typical_percent` is the typical size of those that have the sign, as a share.
    """
    return (typical_size(bare_numbers) or 0) > _PERCENT_RATIO * typical_percent


def read_numbers(
    columns: Sequence[Column], separator: str, decimal: str | None
) -> dict[str, tuple[Floats, NumberFormat]]:
    """Each column's values and how they were written, by its name.

    The decimal mark is `decimal`, or the column's own, or else the one that the others show.
    `separator` is the file's, and is blank for a format that stores numbers as such.
    """
    check_decimal(decimal)
    shown = marks_shown(columns, separator)
    numbers = {}
    for column in columns:
        mark = decimal or column.decimal_mark(shown, stores_numbers=not separator)
        values = column.values(mark)
        written: NumberFormat = {}
        if mark:
            written["decimal"] = mark
        if column.unit:
            written["unit"] = column.unit
        if column.currencies:
            written["currencies"] = sorted(column.currencies)
        typical_percent = typical_size(values[column.has_percent_sign()])
        if typical_percent is not None:
            written["typical_percent"] = typical_percent
        numbers[column.name] = (values, written)
    return numbers
