import numpy as np
import pandas as pd
import pytest

from training.fitting.reading.dates import read_dates
from training.fitting.reading.notes import DatesWithoutYear

TIMES = pd.date_range("2023-01-05 03:00", periods=90, freq="127h")


def read(texts, name="x"):
    return read_dates(pd.Series(list(texts), dtype=object, name=name))


def seconds(times):
    return [time.timestamp() for time in times]


@pytest.mark.parametrize("count", [3, 90])
@pytest.mark.parametrize(
    ("form", "far"),
    [
        *[("%Y-%m-%d", far) for far in ("9999-12-31", "0001-01-01", "0023-03-01", "2203-03-01")],
        ("%Y-%m-%d", "1700-01-01"),
        ("%Y-%m-%d %H:%M:%S", "9999-12-31 23:59:59"),
        ("%m/%d/%Y", "12/31/9999"),
        ("%m/%d/%Y", "01/01/0001"),
    ],
)
def test_a_far_off_date_is_missing(form, far, count):
    days = TIMES.normalize()[:count]
    found = read([far, *days.strftime(form), far]).seconds
    np.testing.assert_array_equal(found, [np.nan, *seconds(days), np.nan])


@pytest.mark.parametrize(
    ("name", "texts"),
    [
        ("x", ["14.2.10", "15.1.12", "16.3.11", "13.7.10"]),
        ("x", [f"14.2.{patch}" for patch in range(10, 30)]),
        ("app_version", ["14.2.10", "14.3.10", "15.2.10"]),
    ],
    ids=["scattered", "patches", "named"],
)
def test_version_numbers_are_no_dates(name, texts):
    assert read(texts, name) is None


@pytest.mark.parametrize(
    ("name", "step", "padded"), [("x", "5D", False), ("x", "200D", True), ("date", "200D", False)]
)
def test_dotted_dates_with_short_years_are_still_dates(name, step, padded):
    days = pd.date_range("2014-02-14", periods=9, freq=step)
    texts = days.strftime("%d.%m.%y") if padded else [f"{d.day}.{d.month}.{d:%y}" for d in days]
    assert read(texts, name)[0].tolist() == seconds(days)


@pytest.mark.slow
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S EST",
        "%Y-%m-%d %H:%M:%S +0100 (CET)",
        "%b-%d-%y %H:%M:%S PDT",
        "%d %b %Y at %I:%M:%S%p PST",
        "%m/%d/%Y %I:%M %p ET",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
        "%d/%b/%Y:%H:%M:%S +0000",
    ],
)
def test_common_timestamps_are_read_by_their_own_clock(form):
    for start in range(24):  # the format is guessed from the first, which may have any hour
        found, notes, _ = read(TIMES[start:].strftime(form))
        assert (found.tolist(), notes) == (seconds(TIMES[start:]), [])


def test_days_without_a_year_are_read_with_a_note():
    days = pd.date_range("2000-02-20", periods=90)
    found, notes, _ = read(days.strftime("%d-%b"))
    assert found.tolist() == seconds(days)
    assert notes == [DatesWithoutYear("x")]
