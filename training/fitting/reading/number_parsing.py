"""Parsing texts such as "(1.234,50 €)", "45%" and "1,064 kg", under each decimal mark."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from corp_env.arrays import Floats
from training.fitting.reading.currencies import CURRENCY

DECIMAL_MARKS = (".", ",")
OTHER_MARK = {".": ",", ",": "."}
_SAMPLE = 100  # texts that show whether a pass over the whole column is worth its time


def _numeral_regex(mark: str) -> re.Pattern[str]:
    """Matches an unsigned number with this decimal mark. Digits may be grouped in twos too."""
    separator = rf"[{OTHER_MARK[mark]}'\u2019 ]"
    grouped = rf"[1-9]\d{{0,2}}(?:{separator}\d{{2,3}})*{separator}\d{{3}}"
    mantissa = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"(?:{mantissa})(?:[eE][+-]?\d+)?", re.ASCII)


_NUMERALS = {mark: _numeral_regex(mark) for mark in DECIMAL_MARKS}
# With other than three digits after it, a mark cannot be a thousands separator.
_PLAIN_DECIMALS = {
    mark: re.compile(rf"-?\d{{1,99}}[{mark}](?:\d{{4,}}|\d\d?)", re.ASCII) for mark in DECIMAL_MARKS
}
_TO_PYTHON_SYNTAX = {
    ".": str.maketrans("\u2212\u2013", "--", ",'\u2019 "),
    ",": str.maketrans("\u2212\u2013,", "--.", ".'\u2019 "),
}
_FIRST_TO_LAST_DIGIT = re.compile(r"[.,]?\d(?:.*\d)?[.,]?", re.ASCII)
_DASH_FOR_CENTS = re.compile(r"(?<=[.,])[-\u2014]{1,2}|/-")  # as in 1232,- and 1232/-

# A text's pattern has 1 for every digit but a leading zero, so that few patterns cover a column.
_LEADING_ZERO = re.compile(r"0(?<![\d.,']0)(?<!\d 0)")
_LEADING_ZERO_STAND_IN = "\0"
_TO_PATTERN = str.maketrans("023456789\0\u2212\u2013", "1111111110--")
_LETTERS_BETWEEN_DIGITS = re.compile(r"1[a-df-zA-DF-Z]+1")  # an id, which is quick to rule out

_SIGNS = {"#": 1, "+#": 1, "-#": -1, "#-": -1, "(#)": -1}
"""By what stands around the numeral, which is written #."""
_SURE_MULTIPLIERS = {
    "k": 1e3,
    "thousand": 1e3,
    "million": 1e6,
    "mio": 1e6,
    "bn": 1e9,
    "billion": 1e9,
}
_DOUBTFUL_MULTIPLIERS = {"m": 1e6, "mm": 1e6, "mn": 1e6, "b": 1e9}
"""These multiply only in a column that has a currency or a sure multiplier: 5m may be metres."""
_MULTIPLIERS = _SURE_MULTIPLIERS | _DOUBTFUL_MULTIPLIERS
_NUMBER_WITH_UNIT = re.compile(
    r"[-+\u2212]?[\d.,'\u2019 ]{0,30}\d(?![A-KM-UX-Z]$) ?"  # 12A is a code, and 2L or 60W is not
    r"(?P<unit>(?:°|[^\W\d_]){1,12}(?:[ ./]{1,2}[^\W\d_]{1,6})?(?:(?<=[mtd])[23])?\.?)"
)


def _unit_of(text: str) -> str:
    """What follows the number in a text such as "1,064 kg", or else a blank."""
    match = _NUMBER_WITH_UNIT.fullmatch(text)
    return match["unit"] if match else ""


def strip_unit(texts: list[str], codes: NDArray[np.intp]) -> tuple[list[str], str]:
    """The texts without their unit, and that unit, if most numbers have it and none has another.

    Otherwise the texts stay as they are, and the unit is blank. `codes` gives each row's text.
    """
    sampled_units = set(map(_unit_of, texts[:_SAMPLE])) - {""}
    if len(sampled_units) != 1:
        return texts, ""
    unit = sampled_units.pop()
    word = CURRENCY.sub("", unit).strip(" .").lower()
    multipliers = _MULTIPLIERS if CURRENCY.search(unit) else _SURE_MULTIPLIERS
    if not word or word in multipliers:
        return texts, ""

    units = [_unit_of(text) for text in texts]
    if set(units) - {unit, ""}:
        return texts, ""
    rows_of_text = np.bincount(codes)
    has_unit = np.array(units, object) == unit
    bare = [i for i in np.flatnonzero(~has_unit) if _FIRST_TO_LAST_DIGIT.search(texts[i])]
    if rows_of_text[bare].sum() >= rows_of_text[has_unit].sum():
        return texts, ""
    if bare and word in _DOUBTFUL_MULTIPLIERS:  # 5m beside 950,000
        return texts, ""
    return list(map(str.removesuffix, texts, units)), unit


@dataclass(frozen=True)
class _Layout:
    """How to read the texts that share one pattern."""

    numeral: slice
    """Where the digits stand."""
    marks: list[str]
    """The decimal marks under which they are a number."""
    sign: int
    is_percent: bool
    multiplier: str
    """A word such as "k", or a blank."""
    currencies: set[str]

    def numbers(self, texts: list[str], mark: str) -> Floats:
        """The value of each text under one of the `marks`. NaN where it is too large."""
        numerals = "\n".join([text[self.numeral] for text in texts])
        numerals = numerals.translate(_TO_PYTHON_SYNTAX[mark])
        numbers = np.array(list(map(float, numerals.split("\n"))))
        if self.is_percent:
            numbers /= 100
        if self.multiplier:
            with np.errstate(over="ignore"):
                numbers *= _MULTIPLIERS[self.multiplier]
        return np.where(np.isfinite(numbers), self.sign * numbers, np.nan)


def _layout_of(pattern: str) -> _Layout | None:
    """The layout of a pattern such as "($1,111.11)", or None if it is no number."""
    if _LETTERS_BETWEEN_DIGITS.search(pattern):
        return None
    without_currency = CURRENCY.sub(lambda sign: " " * len(sign[0]), pattern, count=2)
    numeral = _FIRST_TO_LAST_DIGIT.search(without_currency)
    if not numeral:
        return None
    dash = _DASH_FOR_CENTS.match(without_currency, numeral.end())
    before = without_currency[: numeral.start()]
    after = without_currency[(dash or numeral).end() :].lower()

    multiplier = after.strip(" .)-")
    if multiplier in _MULTIPLIERS:
        after = after.replace(multiplier, "").replace(".", "")
    else:
        multiplier = ""
    surroundings = f"{before}#{after}".replace(" ", "")
    surroundings = surroundings.removeprefix("'")  # a spreadsheet's mark of a number kept as text
    sign = _SIGNS.get(surroundings.replace("#%", "#"))
    marks = [mark for mark in DECIMAL_MARKS if _NUMERALS[mark].fullmatch(numeral[0])]
    if not sign or not marks:
        return None

    currencies = set(CURRENCY.findall(pattern))
    if len(currencies) > 1:
        currencies.discard("$")  # in "$5 CAD" the code says which dollar
    return _Layout(slice(*numeral.span()), marks, sign, "%" in surroundings, multiplier, currencies)


def _group_by_pattern(texts: list[str]) -> dict[str, NDArray[np.intp]]:
    """For each pattern, such as "$11.11" for "$25.90", the indices of the texts that have it."""
    joined = _LEADING_ZERO.sub(_LEADING_ZERO_STAND_IN, "\n".join(texts))
    pattern_of_text = np.array(joined.translate(_TO_PATTERN).split("\n"), object)
    codes, patterns = pd.factorize(pattern_of_text)
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(patterns, groups, strict=True))


def _parse_by_pattern(texts: list[str]) -> tuple[dict[str, Floats], set[str]]:
    """The texts' values under each decimal mark, NaN where there is none, and their currencies.

    Texts that differ only in their digits are judged together.
    """
    readings = {mark: np.full(len(texts), np.nan) for mark in DECIMAL_MARKS}
    currencies: set[str] = set()
    multipliers: set[str] = set()
    is_multiplied = np.zeros(len(texts), bool)
    for pattern, places in _group_by_pattern(texts).items():
        layout = _layout_of(pattern)
        if layout is None:
            continue
        alike = [texts[place] for place in places.tolist()]
        for mark in layout.marks:
            readings[mark][places] = layout.numbers(alike, mark)
        currencies |= layout.currencies
        if layout.multiplier:
            multipliers.add(layout.multiplier)
            is_multiplied[places] = True
    if not currencies and multipliers.isdisjoint(_SURE_MULTIPLIERS):
        for numbers in readings.values():
            numbers[is_multiplied] = np.nan
    return readings, currencies


def parse_numbers(texts: list[str]) -> tuple[dict[str, Floats], set[str]]:
    """The texts' values under each decimal mark, NaN where there is none, and their currencies.

    Most cells of a large log are plain decimals that only one mark can read. Those go first, by a
    quicker way.
    """
    cells = np.array(texts, object)
    readings = {mark: np.full(len(texts), np.nan) for mark in DECIMAL_MARKS}
    unread = np.ones(len(texts), bool)
    for mark, plain_decimal in _PLAIN_DECIMALS.items():
        if not any(map(plain_decimal.fullmatch, texts[:_SAMPLE])):
            continue
        is_plain = np.fromiter(map(bool, map(plain_decimal.fullmatch, texts)), bool, len(texts))
        numerals = cells[is_plain].tolist()
        if mark == ",":
            numerals = [text.replace(",", ".") for text in numerals]
        readings[mark][is_plain] = np.fromiter(map(float, numerals), float, len(numerals))
        unread &= ~is_plain
    if not unread.any():
        return readings, set()
    other_readings, currencies = _parse_by_pattern(cells[unread].tolist())
    for mark, numbers in other_readings.items():
        readings[mark][unread] = numbers
    return readings, currencies
