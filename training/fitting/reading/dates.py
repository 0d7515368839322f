"""Dates and times, and the few calendar features that stand for them."""

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from corp_env.arrays import Floats

_MONTH = r"(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]{0,6}"
_SHAPE = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b.*|\d{4}-\d\d(-\d\dT.*)?|\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?"
    rf"|(?=.*\d\d)(.*[\d\W])?{_MONTH}[\d\W].*|\d\d?[-/ ]{_MONTH}"
    r"|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d[0-5]\d(\d{3})?)?",
    re.IGNORECASE,
)
_ZONE = (
    r"(?=[^\d:])(?:(?<=:\d\d)(?:\.\d+)?|(?<=\d[AP]M)|(?<=\d [AP]M)) ?"
    r"(?:Z|UTC|MES?Z|MSK|[A-Z]{1,4}T)? ?(?:[+-]\d\d?(?::?\d\d)?)?(?: \(.*\))?$"
)
_EPOCH = re.compile(r"1\d{9}(\d{3})?(\.\d+)?")
_TIMELY = re.compile(r"time|date|epoch|(^|_)(ts|at)$", re.IGNORECASE)
_SHORT_YEARS = ("%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%d-%b-%y", "%m-%d-%y", "%d-%m-%y")
_OTHER_DAYS = ("%m/%d/%Y", "%d/%m/%Y", "%b-%d-%y", "%d %b %Y at")
_WHOLE = ("%Y%m%d%H%M%S%f", "%d/%b/%Y:%H:%M:%S")
_YEARLESS = re.compile(rf"\d\d?[-/ ]{_MONTH}", re.IGNORECASE)
_CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p", "%I:%M%p", "%I:%M:%S%p")
_SANE = pd.Timestamp("1800", tz="UTC"), pd.Timestamp("2100", tz="UTC")
_FAR = re.compile(r"(?<![\d:+])(?!1[89]|20)\d{4}(?![\d:])")
_DOTTED = re.compile(r"[1-9]\d?\.[1-9]\d?\.\d\d?")
_DATED = re.compile(r"dat[eu]|day|time", re.IGNORECASE)
_VERSIONED = re.compile(r"version|build|firmware|sdk|(^|[\W_])(v|ver|os)$", re.IGNORECASE)
_SHARE = 0.9
_DAY = 86_400


def _seconds(texts: pd.Series, form: str) -> Floats:
    times = pd.to_datetime(texts, format=form, errors="coerce", utc=True)
    times = times.where(times.between(*_SANE, inclusive="left"))
    return np.array((times - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), float)


def _parsed(texts: pd.Series, dayfirst: bool) -> Floats:
    """Seconds since 1970, trying a few formats in turn on what the earlier ones left unread."""
    seconds, tried = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
    for _ in range(8):
        if not len(left := np.flatnonzero(np.isnan(seconds) & ~tried)):
            break
        tried[left[0]], text = True, texts.iloc[left[0]]
        guess = guess_datetime_format(text, dayfirst=dayfirst and not text[:4].isdigit())
        days = sorted(
            _SHORT_YEARS + _OTHER_DAYS, key=lambda form: form.startswith("%d") != dayfirst
        )
        others = [f"{day} {clock}".strip() for day in ("", *days) for clock in ("", *_CLOCKS)]
        for form in filter(None, [guess, *others, *_WHOLE]):
            if not np.isnan(_seconds(texts.iloc[left[:1]], form)[0]):
                if (
                    form.startswith(("%d", "%m"))
                    and "%m" in form
                    and form.startswith("%d") != dayfirst
                ):
                    break  # a date that only the other order can read
                seconds[left] = _seconds(texts.iloc[left], form)
                break
    return seconds


def _versions(name: str, texts: pd.Series, seconds: Floats) -> bool:
    """Whether what reads as d.m.yy is like 14.2.10: never padded with a zero, and either named as
    a version or so scattered that most dates would lie many months apart."""
    if _DATED.search(name) or not all(map(_DOTTED.fullmatch, texts[~np.isnan(seconds)])):
        return False
    gaps = np.diff(np.unique(seconds[~np.isnan(seconds)]))
    short = any(re.search(r"\b\d\.", text) for text in texts)  # or else 15.10.23 may be padded
    return bool(_VERSIONED.search(name) or (short and len(gaps) and np.median(gaps) > 100 * _DAY))


def read_dates(cells: pd.Series) -> tuple[Floats, list[str]] | None:
    """Seconds since 1970 by the log's own clock, NaN where there is no date, and notes. None if
    the column does not hold dates."""
    sample = [text for text in cells.iloc[:: max(1, len(cells) // 500)] if len(text) > 3]
    if not sample:
        return None
    if _TIMELY.search(str(cells.name)) and all(map(_EPOCH.fullmatch, sample)):
        numbers = np.array(pd.to_numeric(cells, errors="coerce"), float)
        return np.where(numbers > 1e11, numbers / 1000, numbers), []
    if np.mean([len(text) < 80 and bool(_SHAPE.fullmatch(text)) for text in sample]) < _SHARE:
        return None
    codes, levels = pd.factorize(cells)
    texts = pd.Series(levels, dtype=object)
    if any(re.search(_ZONE, text) for text in sample):
        texts = texts.str.replace(_ZONE, "", regex=True)
    if yearless := all(map(_YEARLESS.fullmatch, sample)):
        texts = texts.str.replace(r"\W+", " ", regex=True) + " 2000"  # which has 29 February
    present = np.fromiter(map(len, levels.tolist()), int) > 4
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on the order that it guessed
        settled = all(text[:4].isdigit() or re.search(_MONTH, text.lower()) for text in sample)
        orders = [False] if settled else [False, True]
        readings = [_parsed(texts, dayfirst) for dayfirst in orders]
    counts = [int((~np.isnan(one)).sum()) for one in readings]
    best, notes = int(np.argmax(counts)), []
    unread = texts[present & np.isnan(readings[best])]
    far = sum(map(bool, map(_FAR.search, unread)))  # such as 9999-12-31, which stands for none
    if counts[best] < max(1, _SHARE * (present.sum() - far)):
        return None
    fullest = (one for one, count in zip(readings, counts, strict=True) if count == counts[best])
    if all(_versions(str(cells.name), texts, one) for one in fullest):
        return None
    if counts.count(counts[best]) > 1 and not np.array_equal(readings[0], readings[1], True):
        best = int(np.argmin([np.nanmax(one) - np.nanmin(one) for one in readings]))
        notes.append(
            f"The dates in {cells.name} could have the day or the month first, and were read with "
            f"the {'day' if best else 'month'} first. Write them as 2024-03-01 to settle it."
        )
    if yearless:
        notes.append(
            f"The dates in {cells.name} have no year, so their order and weekends may be wrong. "
            "Write them as 2024-03-01."
        )
    return readings[best][codes], notes
