"""Numbers as people write them: decimal commas, thousands separators, currencies, percents."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.errors import InputError
from training.fitting.reading.names import listing, quoted

MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
"""What stands for a missing number. In a column of categories these are categories."""
_CODES = (
    "USD|EUR|GBP|JPY|CNY|RMB|CHF|CAD|AUD|NZD|INR|BRL|MXN|ARS|CLP|COP|SEK|NOK|DKK|PLN|CZK|HUF|RON|"
    "RUB|UAH|TRY|ILS|AED|SAR|ZAR|NGN|KRW|HKD|TWD|SGD|THB|MYR|IDR|VND|kr\\.?|zł|Kč|元|円"
)
_CURRENCY = re.compile(
    r"(?:US|CA?|AU?|NZ|HK|SG?|NT|MX|R) \$|"
    r"(?:[A-Z](?<![KM](?![A-Z]))[A-Z]?)?[$¢£¤¥\u20a0-\u20c0]|"  # the M of 5M€ is a multiplier
    rf"{_CODES}|R[sp]\.?|Fr\.|RM?(?= \d|\d+[., ]\d)"  # R1 is a code
)
_SAME = (
    "USD $ US$|EUR €|GBP £|CAD C$ CA$|AUD A$ AU$|NZD NZ$|HKD HK$|SGD S$ SG$|TWD NT$|MXN MX$|BRL R$|"
    "JPY ¥ JP¥ 円|CNY ¥ CN¥ RMB 元|INR ₹ Rs|ZAR R|MYR RM|IDR Rp|CHF Fr|SEK kr|NOK kr|DKK kr|"
    "PLN zł|CZK Kč|RUB ₽|UAH ₴|TRY ₺|ILS ₪|NGN ₦|KRW ₩|VND ₫"
)
_FORMS = {
    mark: re.compile(
        rf"(?:(?:[1-9]\d{{0,2}}(?:[{group}'\u2019 ]\d{{2,3}})*[{group}'\u2019 ]\d{{3}}|\d+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}
_BARE = {mark: re.compile(rf"-?\d{{1,99}}[{mark}](?:\d{{4,}}|\d\d?)", re.ASCII) for mark in _FORMS}
_STORED = re.compile(r"-?\d+\.\d*[1-9]")
_DIGITS = {".": str.maketrans("", "", ",'\u2019 "), ",": str.maketrans(",", ".", ".'\u2019 ")}
_CORE = re.compile(r"[.,]?\d(?:.*\d)?[.,]?", re.ASCII)
_ID = re.compile(r"1[a-df-zA-DF-Z]+1")  # no number, which is quick to see
_NO_CENTS = re.compile(r"(?:(?<=[.,])[-\u2014]{1,2}|/-)?")
_LEADING_ZERO = re.compile(r"0(?<![\d.,']0)(?<!\d 0)")
_TO_PATTERN = str.maketrans("023456789\0\u2212\u2013", "1111111110--")
_SIGNS = {"#": 1, "+#": 1, "-#": -1, "#-": -1, "(#)": -1}
_MULTIPLIERS = {"k": 1e3, "thousand": 1e3, "million": 1e6, "mio": 1e6, "bn": 1e9, "billion": 1e9}
_DOUBTFUL = {"m": 1e6, "mm": 1e6, "mn": 1e6, "b": 1e9}
"""Multipliers only in a column that has a currency or one of the others: 5m may be metres."""
_SCALES = _MULTIPLIERS | _DOUBTFUL
_MEASURE = re.compile(
    r"[-+\u2212]?[\d.,'\u2019 ]{0,30}\d(?![A-KM-UX-Z]$) ?"  # 12A is a code, and 2L or 60W is not
    r"((?:°|[^\W\d_]){1,12}(?:[ ./]{1,2}[^\W\d_]{1,6})?(?:(?<=[mtd])[23])?\.?)"
)


def is_currency(text: str) -> bool:
    """Whether the text is a currency's sign or code."""
    return bool(_CURRENCY.fullmatch(text) or _CURRENCY.fullmatch(text.upper()))


def _one_currency(signs: set[str]) -> bool:
    """Whether the signs and codes can all be one currency's."""
    signs = {sign.replace(" ", "").rstrip(".") for sign in signs}
    return len(signs) < 2 or any(signs <= set(names.split()) for names in _SAME.split("|"))


def _without_unit(texts: list[str], codes: NDArray[np.intp]) -> list[str]:
    """The texts without their unit, if most numbers have one and none has another."""
    units = {found[1] for found in map(_MEASURE.fullmatch, texts[:100]) if found}
    if len(units) != 1:
        return texts
    unit = units.pop()
    word = _CURRENCY.sub("", unit).strip(" .").lower()
    if not word or word in (_SCALES if _CURRENCY.search(unit) else _MULTIPLIERS):
        return texts
    ends = [found[1] if found else "" for found in map(_MEASURE.fullmatch, texts)]
    if set(ends) - {unit, ""}:
        return texts
    rows, measured = np.bincount(codes), np.array(ends, object) == unit
    bare = sum(rows[i] for i in np.flatnonzero(~measured) if _CORE.search(texts[i]))
    if bare >= rows[measured].sum() or (bare and word in _DOUBTFUL):  # 5m beside 950,000
        return texts
    return list(map(str.removesuffix, texts, ends))


def _readings(texts: list[str], currencies: set[str]) -> dict[str, Floats]:
    """The numbers under each decimal mark, NaN where there is none. Adds to `currencies`.

    Most cells of a large log are bare decimals that only one mark can read, which is quick to see.
    """
    cells, left = np.array(texts, object), np.ones(len(texts), bool)
    readings = {mark: np.full(len(texts), np.nan) for mark in _FORMS}
    for mark, bare in _BARE.items():
        if any(map(bare.fullmatch, texts[:100])):
            found = np.fromiter(map(bool, map(bare.fullmatch, texts)), bool, len(texts))
            digits = cells[found] if mark == "." else [t.replace(",", ".") for t in cells[found]]
            readings[mark][found] = np.fromiter(map(float, digits), float, len(digits))
            left &= ~found
    if left.any():
        for mark, numbers in _by_pattern(cells[left].tolist(), currencies).items():
            readings[mark][left] = numbers
    return readings


def _by_pattern(texts: list[str], currencies: set[str]) -> dict[str, Floats]:
    """`_readings` of any texts. Those that differ only in their digits are judged together."""
    marked = _LEADING_ZERO.sub("\0", "\n".join(texts))
    codes, patterns = pd.factorize(np.array(marked.translate(_TO_PATTERN).split("\n"), object))
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    readings = {mark: np.full(len(texts), np.nan) for mark in _FORMS}
    words: dict[str, list[NDArray[np.intp]]] = {}
    for pattern, places in zip(patterns, groups, strict=True):
        if _ID.search(pattern):
            continue
        masked = _CURRENCY.sub(lambda sign: " " * len(sign[0]), pattern, 2)
        if not (core := _CORE.search(masked)):
            continue
        start, end = core.span()
        after = _NO_CENTS.match(masked, end).end()  # type: ignore[union-attr]
        tail = masked[after:].lower()
        if (word := tail.strip(" .)-")) in _SCALES:
            tail = tail.replace(word, "").replace(".", "")
        frame = f"{masked[:start]}#{tail}".replace(" ", "")
        sign = _SIGNS.get(frame.removeprefix("'").replace("#%", "#"))
        for mark, form in _FORMS.items():
            if sign and form.fullmatch(core[0]):
                signs = set(_CURRENCY.findall(pattern))
                currencies.update(signs - {"$"} or signs)  # in "$5 CAD" the code says which dollar
                digits = "\n".join([texts[i][start:end] for i in places.tolist()])
                digits = (
                    digits.replace("\u2212", "-").replace("\u2013", "-").translate(_DIGITS[mark])
                )
                numbers = np.array(list(map(float, digits.split("\n"))))
                numbers /= 100 if "%" in frame else 1
                if word in _SCALES:
                    words.setdefault(word, []).append(places)
                    with np.errstate(over="ignore"):
                        numbers *= _SCALES[word]
                readings[mark][places] = np.where(np.isfinite(numbers), sign * numbers, np.nan)
    if words and not currencies and words.keys().isdisjoint(_MULTIPLIERS):
        for numbers in readings.values():
            numbers[np.concatenate([one for some in words.values() for one in some])] = np.nan
    return readings


@dataclass(frozen=True)
class Column:
    """A column's distinct texts, each read under both decimal marks."""

    name: str
    rows: pd.Index
    codes: NDArray[np.intp]
    texts: list[str]
    readings: dict[str, Floats]
    currencies: set[str]

    @classmethod
    def read(cls, cells: pd.Series, typed: bool = False) -> "Column":
        """Parse each distinct text once. Numbers that were `typed` as such have one reading."""
        codes, texts = pd.factorize(cells.to_numpy(object))
        texts, currencies = texts.tolist(), set[str]()
        if typed:
            numbers = np.array([float(text or "nan") for text in texts])
            readings = dict.fromkeys(_FORMS, np.where(np.isinf(numbers), np.nan, numbers))
        else:
            readings = _readings(_without_unit(texts, codes), currencies)
        return cls(str(cells.name), cells.index, codes, texts, readings, currencies)

    @property
    def numeric_share(self) -> float:
        """Of the cells that are not missing, the share that are numbers."""
        number = ~np.isnan(np.fmax(*self.readings.values()))
        present = number.copy()
        present[~number] = [
            self.texts[i].casefold() not in MISSING for i in np.flatnonzero(~number)
        ]
        return float(number[self.codes].sum() / max(present[self.codes].sum(), 1))

    @property
    def few_words(self) -> bool:
        """Whether many distinct numbers stand beside a few words, such as "unknown"."""
        words = int(np.isnan(np.fmax(*self.readings.values())).sum())
        return words <= 5 and len(self.texts) - words > 20

    def percents(self) -> NDArray[np.bool_]:
        """The rows that carry a percent sign."""
        if "%" not in "".join(self.texts):
            return np.zeros(len(self.codes), bool)
        return np.array(["%" in text for text in self.texts])[self.codes]

    def _example(self, which: NDArray[np.bool_]) -> str:
        first = int(which[self.codes].argmax())
        return f"{quoted(self.texts[self.codes[first]])} in line {self.rows[first]}"

    def evidence(self) -> dict[str, str]:
        """For each decimal mark, a cell that is a number under that mark alone."""
        point, comma = (~np.isnan(reading) for reading in self.readings.values())
        only = {".": point & ~comma, ",": comma & ~point}
        return {mark: self._example(which) for mark, which in only.items() if which.any()}

    def _seems_grouped(self, mark: str, typed: bool) -> bool:
        """Whether the unmarked numbers fit in size only if `mark` groups thousands, as 831 does
        beside 4.453. A `typed` file's own numbers are bare, and end in no needless zero."""
        sizes, grouped = (np.abs(self.readings[one]) for one in (mark, ".,".replace(mark, "")))
        marked, plain = sizes[grouped > sizes], sizes[(grouped == sizes) & (sizes > 0)]
        if not len(marked) or not len(plain) or plain.max() >= 1000:
            return False
        if typed and all(_STORED.fullmatch(self.texts[i]) for i in np.flatnonzero(grouped > sizes)):
            return False
        middle = np.median(plain)
        return bool(middle / np.quantile(marked, 0.9) > 1000 * marked.min() / middle)

    def values(self, decimal: str | None, elsewhere: set[str], typed: bool = False) -> Floats:
        """One number for each row, NaN where there is none.

        The mark is `decimal`, or the column's own, or else the one that the file shows `elsewhere`.
        """
        own, (point, comma) = self.evidence(), self.readings.values()
        if decimal is None and len(own) == 2:
            raise InputError(
                f"The column {self.name!r} mixes decimal marks: {own['.']} and {own[',']}. "
                "Pass --decimal, and the rows in the other style are dropped."
            )
        marks = {decimal} if decimal else set(own) or elsewhere
        differing = np.abs(point - comma) > 0
        if differing.any() and (
            len(marks) != 1 or (not (decimal or own) and self._seems_grouped(min(marks), typed))
        ):
            raise InputError(
                f"In the column {self.name!r}, {self._example(differing)} could have a decimal "
                "mark or a thousands separator. Pass --decimal . or --decimal , to settle it."
            )
        if not _one_currency(self.currencies):
            signs = listing(sorted(self.currencies))
            raise InputError(
                f"The column {self.name!r} mixes the currencies {signs}. Convert it to one."
            )
        return self.readings[min(marks, default=".")][self.codes]


def read_numbers(columns: list[Column], separator: str, decimal: str | None) -> dict[str, Floats]:
    """Each column's values, with the decimal mark that the columns show between them."""
    if decimal not in (None, *_FORMS):
        raise InputError(f"--decimal must be . or , and not {decimal!r}.")
    shown = {mark for column in columns for mark in column.evidence()}
    # With commas between the fields and none in a number, a point is a decimal point.
    if not shown and separator in (",", "") and not any("," in "".join(c.texts) for c in columns):
        shown = {"."}
    return {column.name: column.values(decimal, shown, not separator) for column in columns}
