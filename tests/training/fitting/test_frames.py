import numpy as np
import pandas as pd
import pytest

from corp_env import InputError, read_config
from training import fit_market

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
