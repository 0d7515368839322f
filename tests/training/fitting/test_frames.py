from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from corp_env import InputError, read_config
from training import fit_market
from training.fitting.reading.rows import read_rows
from training.fitting.reading.table import Source

rng = np.random.default_rng(0)
LOG = pd.DataFrame({"firm": rng.choice(["Oak", "Fir"], 300), "size": rng.uniform(5, 60, 300)})
LOG["bid"] = 30 + LOG["size"] + rng.uniform(-9, 9, 300)
CYCLE = np.arange(300) % 3


@pytest.fixture(params=["frame", "parquet"])
def typed(request):
    def stored(frame):
        pytest.importorskip("pyarrow")
        frame.to_parquet("log.parquet")
        return "log.parquet"

    return stored if request.param == "parquet" else lambda frame: frame


def test_a_frame_gives_the_market_of_its_file_and_is_left_as_it_was():
    LOG.to_csv("log.csv", index=False)
    frame = LOG.set_index("firm")
    fitted = fit_market(frame, "bid", "size", "firm", out="m.toml")
    from_file = fit_market("log.csv", "bid", "size", "firm").keywords
    from_file["fit"]["log"] = "a DataFrame"
    from_file["fit"]["encoding"]["features"][0]["number_format"] = {}  # a frame has no decimal mark
    np.testing.assert_equal(fitted.keywords, from_file)
    assert read_config("m.toml")["unit"] == fitted.keywords["unit"]
    pd.testing.assert_frame_equal(frame, LOG.set_index("firm"))


@pytest.mark.parametrize(
    ("column", "names"),
    [
        (np.array(["01", "02", "10"])[CYCLE], ["x=02", "x=10"]),
        (np.array(["1.1", "1.10", "1.2"])[CYCLE], ["x=1.10", "x=1.2"]),
        (pd.Categorical(CYCLE), ["x=1", "x=2"]),
        (20240101 + CYCLE, ["x"]),
        (pd.to_datetime(19_000 + CYCLE, unit="D"), ["x: trend", "x: weekend"]),
    ],
    ids=["codes", "versions", "categorical", "integers like dates", "dates"],
)
def test_a_column_keeps_its_type(column, names, typed):
    assert fit_market(typed(LOG.assign(x=column)), "bid", "x").summary["features"][1:] == names


def test_typed_numbers_need_no_decimal_mark_and_heed_none(typed):
    log = LOG.assign(bid=(LOG.bid / 10).round(3))
    summary = fit_market(typed(log), "bid", "size", decimal=",").summary
    assert summary["mean_bid"] == pytest.approx(log.bid.mean())


def test_missing_cells_are_counted_and_amounts_in_text_are_read(typed):
    log = LOG.assign(bid=LOG.bid.map("${:.2f}".format)).convert_dtypes()
    log.loc[3, "size"] = log.loc[8, "bid"] = log.loc[9, "firm"] = pd.NA
    assert fit_market(typed(log), "bid", "size", "firm").summary["rows_used"] == 297


@pytest.mark.parametrize(
    ("log", "words"), [(LOG[:0], "no rows"), (LOG[["size"]], "Unknown column")]
)
def test_a_frame_is_refused_in_one_line(log, words):
    with pytest.raises(InputError, match=words) as refused:
        fit_market(log, "bid")
    assert "\n" not in str(refused.value)


def rows(log, features=(), **columns):
    return read_rows(Source(log, ["bid"]), "bid", features, **columns)


def as_type(values, dtype):
    if "pyarrow" in dtype:
        pytest.importorskip("pyarrow")
    return pd.Series(values).astype(dtype)


@pytest.mark.parametrize("text", ["wet\rsteep", 'a "b', "a,b\nc,d", "Total", "bid", "\0"])
def test_no_text_in_an_unused_column_changes_the_rows(text, typed):
    log = rows(typed(LOG.assign(note=np.where(np.arange(300) % 100 == 5, text, "x"))), floor=8)
    assert log.used.all()
    np.testing.assert_array_equal(log.bids, LOG.bid)


def test_columns_of_lists_and_other_objects_are_no_obstacle():
    odd = LOG.assign(tags=[[1, 2]] * 300, span=pd.Interval(0, 1), raw=b"\xff", z=1j)
    assert rows(odd, ["tags"]).used.all()


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float[pyarrow]", "Sparse[float32]"])
@pytest.mark.parametrize("floor", [8.1, 8.2, float(np.float32(8.1)), "wide", "narrow", "widened"])
def test_a_float32_bid_reaches_an_equal_floor(dtype, floor):
    amount = 8.2 if floor == 8.2 else 8.1  # as float32, one is rounded down and one up
    log = pd.DataFrame({"bid": as_type([amount, 8.09, 9.0], dtype), "wide": amount})
    log["narrow"] = log.wide.astype("float32")
    log["widened"] = log.narrow.astype(float)
    found = rows(log, floor=floor)
    assert found.cleared.tolist() == [True, False, True]
    assert found.bids[0] == found.floors[0]


def test_a_large_bid_just_under_its_floor_stays_under_it():
    assert not rows(pd.DataFrame({"bid": [2e7 - 0.5, 3e7]}), floor=2e7).cleared[0]


@pytest.mark.parametrize(
    "dtype", ["float64", "Int64", "Float64", "UInt8", "int32[pyarrow]", "double[pyarrow]", "object"]
)
def test_numbers_of_every_type_keep_their_values_and_gaps(dtype):
    log = rows(pd.DataFrame({"bid": as_type([5, None, 7], dtype)}), decimal=",")
    assert log.bids[log.used].tolist() == [5, 7]


def test_decimals_are_numbers(typed):
    log = pd.DataFrame({"bid": [Decimal("1.234"), Decimal("831.000")]})
    assert rows(typed(log), decimal=",").bids.tolist() == [1.234, 831]


def test_an_infinite_bid_is_no_bid_under_the_floor():
    log = rows(LOG.assign(bid=[np.inf, np.nan, *LOG.bid[2:]]), floor=8)
    assert (log.used[:2].tolist(), log.unbid[:2].tolist()) == ([False, True], [False, True])


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_categories_of_digits_stay_categories_under_each_backend(backend):
    pytest.importorskip("pyarrow")
    LOG.assign(zone=pd.Categorical(np.array(["00", "01", "02"])[CYCLE])).to_parquet("log.parquet")
    log = rows(pd.read_parquet("log.parquet", dtype_backend=backend), ["zone"])
    assert (log.numbers, log.levels("zone")[1]) == ({}, ["00", "01", "02"])


@pytest.mark.parametrize("names", [("xK9f", "Xk9F"), ("7", "7.0"), ("Elm", "Elm "), ("2", "²")])
@pytest.mark.parametrize("role", ["features", "buyer", "auction"])
def test_typed_categories_are_never_merged(names, role, typed):
    log = typed(LOG.assign(x=pd.Categorical(names * 150)))
    found = rows(log, **{role: ["x"] if role == "features" else "x"})
    assert (found.levels("x")[1], found.notes) == (list(names), [])


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_typed_times_are_read_by_their_own_clock(zone, backend, typed):
    pytest.importorskip("pyarrow")
    times = pd.Series(pd.to_datetime(["2024-03-01 23:30", None, "1700-01-01 00:00"]))
    log = pd.DataFrame({"bid": [1, 2, 3], "when": times.dt.tz_localize(zone)})
    found = rows(typed(log.convert_dtypes(dtype_backend=backend)), ["when"])
    np.testing.assert_array_equal(found.dates["when"], [1_709_335_800, np.nan, np.nan])


def test_typed_numbers_are_filled_down_with_their_auction(typed):
    sizes = LOG["size"].where(CYCLE == 0)
    log = rows(typed(LOG.assign(lot=np.arange(300) // 3, size=sizes)), ["size"], auction="lot")
    np.testing.assert_array_equal(log.numbers["size"], sizes.ffill())


def test_columns_may_be_named_by_integers():
    source = Source(LOG.set_axis([0, 1, 2], axis=1), [2, 1, 0])
    log = read_rows(source, "2", source.header.split([1]), buyer="0")
    np.testing.assert_array_equal(log.numbers["1"], LOG["size"])
    assert source.header.split(None) == []


@pytest.mark.parametrize("log", [LOG.bid, LOG.to_numpy(), None], ids=["Series", "array", "None"])
def test_what_is_neither_a_frame_nor_a_path_is_refused(log):
    with pytest.raises(InputError, match="Expected a DataFrame or the path of a file"):
        Source(log, ["bid"])
