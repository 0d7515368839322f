"""Dates and times written as text. They are read by the log's own clock, without their zones."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.findings import Finding
from training.fitting.reading.calendar import SECONDS_PER_DAY
from training.fitting.reading.names import quoted
from training.fitting.reading.notes import DateOrderGuessed, DatesWithoutYear

_MONTH = r"(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]{0,6}"
_LOOKS_LIKE_DATE = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b.*"  # 01/02/2024, and anything after it
    r"|\d{4}-\d\d(-\d\dT.*)?"  # 2024-03 or 2024-03-01T12:00
    r"|\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?"  # 3:15 PM
    rf"|(?=.*\d\d)(.*[\d\W])?{_MONTH}[\d\W].*"  # March 1, 2024
    rf"|\d\d?[-/ ]{_MONTH}"  # 14-Feb
    r"|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d[0-5]\d(\d{3})?)?",  # 20240301
    re.IGNORECASE,
)
_ZONE = (
    r"(?=[^\d:])(?:(?<=:\d\d)(?:\.\d+)?|(?<=\d[AP]M)|(?<=\d [AP]M)) ?"  # after the time
    r"(?:Z|UTC|MES?Z|MSK|[A-Z]{1,4}T)? ?"  # a name
    r"(?:[+-]\d\d?(?::?\d\d)?)?"  # an offset
    r"(?: \(.*\))?$"  # a name in brackets
)
_WITHOUT_YEAR = re.compile(rf"\d\d?[-/ ]{_MONTH}", re.IGNORECASE)
_LEAP_YEAR = "2000"  # given to dates without a year, so that 29 February is one

_UNIX_TIME = re.compile(r"1\d{9}(\d{3})?(\.\d+)?")  # in seconds or milliseconds
_NAMED_AS_TIME = re.compile(r"time|date|epoch|(^|_)(ts|at)$", re.IGNORECASE)
_MOST_SECONDS = 1e11  # a larger Unix time is in milliseconds

# The formats that are tried where pandas cannot guess one.
_DAY_FORMATS = (
    "%m/%d/%y",
    "%d/%m/%y",
    "%d.%m.%y",
    "%d-%b-%y",
    "%m-%d-%y",
    "%d-%m-%y",
    "%m/%d/%Y",
    "%d/%m/%Y",
    "%b-%d-%y",
    "%d %b %Y at",
)
_CLOCK_FORMATS = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p", "%I:%M%p", "%I:%M:%S%p")
_WHOLE_FORMATS = ("%Y%m%d%H%M%S%f", "%d/%b/%Y:%H:%M:%S")
_MOST_FORMATS = 8  # in one column

# A date outside these, such as 9999-12-31, stands for none.
_EARLIEST = pd.Timestamp("1800", tz="UTC")
_LATEST = pd.Timestamp("2100", tz="UTC")
_FAR_OFF_YEAR = re.compile(r"(?<![\d:+])(?!1[89]|20)\d{4}(?![\d:])")

_UNPADDED_DOTTED = re.compile(r"[1-9]\d?\.[1-9]\d?\.\d\d?")
_NAMED_AS_DATE = re.compile(r"dat[eu]|day|time", re.IGNORECASE)
_NAMED_AS_VERSION = re.compile(r"version|build|firmware|sdk|(^|[\W_])(v|ver|os)$", re.IGNORECASE)
_SCATTERED_GAP_DAYS = 100  # the dates of a log lie closer together than this

_SERIAL_DAYS = (32_874, 54_789)  # how a spreadsheet counts the first days of 1990 and of 2050

_DATE_SHARE = 0.9  # a column holds dates if this share of its filled cells are dates
_SAMPLE = 500  # cells that show what a column holds
_SHORTEST_DATE = 4  # characters, as in 3:15
_LONGEST_DATE = 80


class Dates(NamedTuple):
    """A column of dates."""

    seconds: Floats
    """Since 1970. NaN where a cell is no date."""
    notes: list[Finding]
    day_first: bool | None = None
    """How 01/02/2024 was read. None if the order makes no difference."""


def seconds_since_1970(times: pd.Series) -> Floats:
    """The seconds of times in UTC. NaN for a missing one, and for one in a far-off year."""
    times = times.where(times.between(_EARLIEST, _LATEST, inclusive="left"))
    return np.array((times - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), float)


def _parse_as(texts: pd.Series, date_format: str) -> Floats:
    """Seconds since 1970 for the texts that have this format, and NaN for the others."""
    return seconds_since_1970(pd.to_datetime(texts, format=date_format, errors="coerce", utc=True))


def _formats_to_try(text: str, day_first: bool) -> list[str]:
    """The format that pandas guesses, and then the known ones, with the wanted order first."""
    starts_with_year = text[:4].isdigit()
    formats = [guess_datetime_format(text, dayfirst=day_first and not starts_with_year)]
    day_formats = sorted(_DAY_FORMATS, key=lambda day: day.startswith("%d") != day_first)
    for day in ("", *day_formats):
        for clock in ("", *_CLOCK_FORMATS):
            formats.append(f"{day} {clock}".strip())
    formats += _WHOLE_FORMATS
    return [date_format for date_format in formats if date_format]


def _format_of(text: str, day_first: bool) -> str | None:
    """The format of one date. None if it has none, or if only the other order can read it."""
    alone = pd.Series([text], dtype=object)
    for date_format in _formats_to_try(text, day_first):
        if np.isnan(_parse_as(alone, date_format)[0]):
            continue
        has_an_order = date_format.startswith(("%d", "%m")) and "%m" in date_format
        if has_an_order and date_format.startswith("%d") != day_first:
            return None
        return date_format
    return None


def _parse_mixed_formats(texts: pd.Series, day_first: bool) -> Floats:
    """Seconds since 1970 for each text, and NaN for one that is no date.

    The texts may have several formats. The first that is still unread gives the next one to try.
    """
    seconds = np.full(len(texts), np.nan)
    tried = np.zeros(len(texts), bool)
    for _ in range(_MOST_FORMATS):
        unread = np.flatnonzero(np.isnan(seconds) & ~tried)
        if len(unread) == 0:
            break
        tried[unread[0]] = True
        date_format = _format_of(texts.iloc[unread[0]], day_first)
        if date_format:
            seconds[unread] = _parse_as(texts.iloc[unread], date_format)
    return seconds


def _sample_texts(cells: pd.Series) -> list[str]:
    """Evenly spaced cells, without those that are too short for a date."""
    step = max(1, len(cells) // _SAMPLE)
    return [text for text in cells.iloc[::step] if len(text) >= _SHORTEST_DATE]


def _looks_like_date(text: str) -> bool:
    return len(text) < _LONGEST_DATE and bool(_LOOKS_LIKE_DATE.fullmatch(text))


def _unix_seconds(cells: pd.Series) -> Floats:
    """Seconds since 1970 for Unix times in seconds or milliseconds, and NaN for other text."""
    numbers = np.array(pd.to_numeric(cells, errors="coerce"), float)
    return np.where(numbers > _MOST_SECONDS, numbers / 1000, numbers)


class _DateColumn:
    """A column's distinct texts, read as dates with the month first and with the day first.

    `sample` holds some of the `cells`, and decides whether they have a zone, a year and an order.
    """

    def __init__(self, cells: pd.Series, sample: list[str]) -> None:
        self._name = str(cells.name)
        self._codes, distinct = pd.factorize(cells)
        self._is_filled = np.fromiter(map(len, distinct.tolist()), int) > len("null")
        """By distinct text, whether it is too long to be a mark of a missing date."""
        self._texts = pd.Series(distinct, dtype=object)
        if any(re.search(_ZONE, text) for text in sample):
            self._texts = self._texts.str.replace(_ZONE, "", regex=True)
        self._lacks_year = all(map(_WITHOUT_YEAR.fullmatch, sample))
        if self._lacks_year:
            self._texts = self._texts.str.replace(r"\W+", " ", regex=True) + f" {_LEAP_YEAR}"

        shows_order = all(text[:4].isdigit() or re.search(_MONTH, text.lower()) for text in sample)
        orders = [False] if shows_order else [False, True]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas remarks on the order that it guessed
            self._seconds = {
                day_first: _parse_mixed_formats(self._texts, day_first) for day_first in orders
            }
        counts = {order: int(np.sum(~np.isnan(self._seconds[order]))) for order in orders}
        self._n_read = max(counts.values())
        self.best_orders = [order for order in orders if counts[order] == self._n_read]
        """The values of `day_first` under which most texts are dates."""

    @property
    def _order_matters(self) -> bool:
        """Whether some text reads otherwise with the day first than with the month first."""
        if len(self._seconds) == 1:
            return False
        return not np.array_equal(self._seconds[False], self._seconds[True], equal_nan=True)

    @property
    def is_ambiguous(self) -> bool:
        """Whether both orders read equally many texts, but as different dates."""
        return len(self.best_orders) == 2 and self._order_matters

    def ambiguous_example(self) -> str:
        """A text that the two orders read differently."""
        differs = np.nan_to_num(self._seconds[False]) != np.nan_to_num(self._seconds[True])
        return str(self._texts.iloc[differs.argmax()])

    def is_mostly_dates(self) -> bool:
        """Whether nearly all filled texts were read, apart from those with a far-off year."""
        unread = self._texts[self._is_filled & np.isnan(self._seconds[self.best_orders[0]])]
        n_far_off = sum(1 for text in unread if _FAR_OFF_YEAR.search(text))
        return bool(self._n_read >= max(1, _DATE_SHARE * (self._is_filled.sum() - n_far_off)))

    def holds_versions(self, day_first: bool) -> bool:
        """Whether what reads as a date in this order is a version number such as 14.2.10.

        Those are never padded with a zero. The column is either named for a version, or so
        scattered that most of its dates would lie many months apart.
        """
        seconds = self._seconds[day_first]
        is_read = ~np.isnan(seconds)
        if _NAMED_AS_DATE.search(self._name):
            return False
        if not all(map(_UNPADDED_DOTTED.fullmatch, self._texts[is_read])):
            return False
        if _NAMED_AS_VERSION.search(self._name):
            return True
        if not any(re.search(r"\b\d\.", text) for text in self._texts):
            return False  # dates such as 15.10.23 need no padding
        gaps = np.diff(np.unique(seconds[is_read]))
        return bool(len(gaps) and np.median(gaps) > _SCATTERED_GAP_DAYS * SECONDS_PER_DAY)

    def span(self, day_first: bool) -> float:
        """The seconds from the first date to the last, in this order."""
        seconds = self._seconds[day_first]
        return float(np.nanmax(seconds) - np.nanmin(seconds))

    def dates(self, day_first: bool) -> Dates:
        """The column's rows, read in this order."""
        notes: list[Finding] = [DatesWithoutYear(self._name)] if self._lacks_year else []
        seconds = self._seconds[day_first][self._codes]
        return Dates(seconds, notes, day_first if self._order_matters else None)


def read_dates(cells: pd.Series) -> Dates | None:
    """The dates in a column of text, or None if it holds something else.

    If the day and the month could be swapped, the order that gives the shorter span is taken.
    """
    sample = _sample_texts(cells)
    if not sample:
        return None
    if _NAMED_AS_TIME.search(str(cells.name)) and all(map(_UNIX_TIME.fullmatch, sample)):
        return Dates(_unix_seconds(cells), [])
    if np.mean([_looks_like_date(text) for text in sample]) < _DATE_SHARE:
        return None
    column = _DateColumn(cells, sample)
    if not column.is_mostly_dates() or all(map(column.holds_versions, column.best_orders)):
        return None
    if not column.is_ambiguous:
        return column.dates(column.best_orders[0])
    day_first = min(column.best_orders, key=column.span)
    dates = column.dates(day_first)
    return dates._replace(notes=[DateOrderGuessed(str(cells.name), day_first), *dates.notes])


def seem_serial_dates(name: str, numbers: Floats) -> bool:
    """Whether a column is named as a date, and all its numbers are recent days to a spreadsheet."""
    known = numbers[~np.isnan(numbers)]
    if len(known) == 0 or not _NAMED_AS_DATE.search(name):
        return False
    earliest, latest = _SERIAL_DAYS
    return bool(earliest <= known.min() and known.max() < latest)


def read_known_dates(cells: pd.Series, day_first: bool | None) -> Dates:
    """The dates in a column that is known to hold them, however few of its cells do.

    `day_first` settles dates such as 01/02/2024. If it is None, they are refused.
    """
    distinct = cells.unique()
    unix_times = [text for text in distinct if _UNIX_TIME.fullmatch(text)]
    written = [text for text in distinct if _looks_like_date(text)]
    if len(unix_times) >= len(written):
        return Dates(_unix_seconds(cells.where(cells.isin(unix_times), "")), [])
    column = _DateColumn(cells.where(cells.isin(written), ""), _sample_texts(pd.Series(written)))
    if not column.is_ambiguous:
        return column.dates(column.best_orders[0])
    if day_first is None:
        raise InputError(
            f"In the column {cells.name!r}, {quoted(column.ambiguous_example())} could have the "
            "day or the month first. Write the dates as 2024-03-01."
        )
    return column.dates(day_first)
