"""New items under the encoding that a fit has kept."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

from corp_env import InputError, read_config
from training import fit_market
from training.fitting.reading.encoding import rescaled
from training.fitting.reading.items import encode_items
from training.fitting.reading.notes import EmptyRowsSkipped
from training.fitting.reading.rows import Encoder, read_rows
from training.fitting.reading.table import Source

ROWS = np.arange(300)
rng = np.random.default_rng(0)
LOG = pd.DataFrame(
    {
        "bid": rng.uniform(5, 9, 300).round(2),
        "size": np.r_[10, 110, rng.uniform(10, 110, 298).round(2)],
        "slope": np.where(ROWS % 9 == 0, np.nan, rng.normal(0, 5, 300).round(2)),
        "age": np.where(ROWS % 7 == 0, -1, rng.integers(1, 90, 300)),
        "zone": ROWS % 3 + 10,
        "wood": np.where(
            ROWS < 30, [f"w{row}" for row in ROWS], np.array(["Oak", "Fir", "OAK"])[ROWS % 3]
        ),
        "day": pd.date_range("2023-01-01", periods=300, freq="31h"),
    }
)
FEATURES = list(LOG.columns[1:])
FORMS = {"size": "log", "slope": "log", "age": "log+", "zone": "category"}


def encoder_of(log, features, forms=None):
    return Encoder(read_rows(Source(log, ["bid"]), "bid", features), features, forms)


def file_of(text):
    Path("items.csv").write_text(text, encoding="utf-8")
    return "items.csv"


def encoding_of_column(texts):
    """The encoding of a file whose one feature is `x`."""
    pd.DataFrame({"bid": 5, "x": texts}).to_csv("log.csv", index=False, sep=";")
    return encoder_of("log.csv", ["x"]).encoding


def saved(form):
    if form == "frame":
        return LOG
    if form == "parquet":
        pytest.importorskip("pyarrow")
        LOG.to_parquet("log")
    elif form == "json":
        LOG.to_json("log", orient="records", date_format="iso")
    else:
        LOG.to_csv("log", index=False, sep=";", decimal=",", date_format="%d/%m/%Y %H:%M")
    return "log"


@pytest.mark.parametrize("forms", [FORMS, {"size": "sqrt", "age": "plain+"}], ids=["logs", "roots"])
@pytest.mark.parametrize(
    ("log_form", "items_form"),
    [("csv", "csv"), ("frame", "frame"), ("csv", "parquet"), ("frame", "csv"), ("json", "frame")],
)
def test_the_rows_of_the_log_encode_to_its_own_contexts(log_form, items_form, forms):
    encoder = encoder_of(saved(log_form), FEATURES, forms)
    stored = tomllib.loads(tomli_w.dumps(json.loads(json.dumps(encoder.encoding, allow_nan=False))))
    items = encode_items(saved(items_form), stored)
    np.testing.assert_array_equal(items.contexts, encoder(ROWS))
    np.testing.assert_array_equal(items.doubtful, LOG.slope.isna())


@pytest.mark.parametrize("valuation", ["linear", "semilog"])
def test_a_market_file_encodes_the_rows_of_its_log_to_its_contexts(valuation):
    fit_market(saved("csv"), "bid", FEATURES, valuation=valuation, out="market.toml")
    keywords = read_config("market.toml")
    items = encode_items("log", keywords["fit"]["encoding"])
    np.testing.assert_allclose(items.contexts, keywords["contexts"], atol=1e-12)


def test_an_item_has_the_same_context_alone_as_among_others():
    encoder = encoder_of(saved("csv"), FEATURES, FORMS)
    header, *lines = Path("log").read_text().splitlines()
    for row in (1, 25, 50):
        alone = encode_items(file_of(f"{header}\n{lines[row]}"), encoder.encoding)
        np.testing.assert_array_equal(alone.contexts, encoder(np.array([row])))


def test_rescaling_twice_is_the_same_as_rescaling_the_contexts():
    encoding = encoder_of(LOG, ["size"]).encoding
    encoding = rescaled(rescaled(encoding, [2, 4], [0, 0.5]), 0.1, [0, 1])
    contexts = encode_items(pd.DataFrame({"size": [10, 85]}), encoding).contexts
    np.testing.assert_allclose(contexts, [[0.2, -0.3], [0.2, 0]], atol=1e-15)


def test_unknown_blank_and_far_items_keep_their_rows_and_are_counted():
    encoder = encoder_of(LOG, ["size", "wood"])
    assert encoder.names == ["intercept", "size", "wood=Fir", "wood=(30 rare)"]
    text = "Wood,Size\nfir,60\nYew,60\nw7,120\nOak,\nOak,#REF!\n,10\nOak,1e300\nYew,-99\n"
    items = encode_items(file_of(text), encoder.encoding)
    median = (LOG["size"].median() - 10) / 100
    np.testing.assert_allclose(items.contexts[:, 1], [0.5, 0.5, 1.1, median, median, 0, 1, 0])
    assert items.contexts[:3, 2:].tolist() == [[1, 0], [0, 1], [0, 1]]
    assert items.lines[items.unknown].tolist() == [3, 9]
    assert items.lines[items.blank].tolist() == [5, 6, 7]
    assert items.lines[items.far].tolist() == [8, 9]
    assert items.counts() == {"unknown": 2, "blank": 3, "far": 2}
    assert items.doubtful_columns == {"size": 4, "wood": 3}


def test_a_number_is_far_also_if_its_logarithm_is():
    encoding = encoder_of(LOG, ["size"], {"size": "log"}).encoding
    items = encode_items(pd.DataFrame({"size": [0, -1, 0.5, 9]}), encoding)
    assert items.far.tolist() == [True, True, True, False]
    assert np.isfinite(items.contexts).all()


def test_tomorrow_is_not_far_but_years_later_is():
    encoding = encoder_of(LOG, ["day"]).encoding
    items = encode_items(file_of("day\n2024-01-24\n2030-01-01\nsoon\n"), encoding)
    assert (items.far.tolist(), items.blank.tolist()) == ([0, 1, 0], [0, 0, 1])


def test_typed_levels_match_only_as_they_are_spelt():
    encoding = encoder_of(LOG.assign(x=pd.Categorical(["aB", "Ab"] * 150)), ["x"]).encoding
    items = encode_items(file_of("x\naB\nAb\nab\n"), encoding)
    assert (items.contexts[:, 1].tolist(), items.unknown.tolist()) == ([0, 1, 0], [0, 0, 1])


def test_a_missing_column_is_refused():
    with pytest.raises(InputError, match="Unknown column 'wood'"):
        encode_items(LOG[["size"]], encoder_of(LOG, ["size", "wood"]).encoding)


def test_a_fit_without_features_gives_each_item_the_intercept():
    encoding = encoder_of(LOG, []).encoding
    for items in (LOG[:3], file_of("lot,note\n1,a\n2,b\n3,c\n")):
        assert encode_items(items, encoding).contexts.tolist() == [[1]] * 3


def test_only_empty_rows_and_repeated_headers_are_no_items():
    encoding = encoder_of(LOG, ["size"]).encoding
    items = encode_items(file_of("Lots\nlot,size\n1,20\n\nlot,size\nTotal,30\n3,\n,\n"), encoding)
    assert (items.lines.tolist(), items.notes) == ([3, 6, 7], [EmptyRowsSkipped(1, 4)])
    for table in (pd.DataFrame({"size": [20, None, 30]}), file_of("size\n20\n\n30\n")):
        assert encode_items(table, encoding).blank.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("log", "item", "expected"),
    [
        (["0,5", "2.000,5"], "1.000", 999.5 / 2000),
        (["0,5", "2.000,5"], "1000.5", 0.5),
        (["10%", "50%"], "30", 0.5),
        (["10%", "50%"], "0.3", 0.5),
        (["10 kg", "50 kg"], "30", 0.5),
        (["$10", "$50"], "30 USD", 0.5),
        (["01/02/2024", "21/02/2024"], "11/02/2024", 0.5),
        (["02/01/2024", "02/21/2024"], "02/11/2024", 0.5),
    ],
)
def test_what_an_item_leaves_open_is_read_as_in_the_log(log, item, expected):
    items = encode_items(file_of(f"lot;x\n1;{item}\n"), encoding_of_column(log))
    assert items.contexts[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("log", "item", "words"),
    [
        (["0,5", "2.000,5"], "1.000", "--decimal"),
        (["10 kg", "50 kg"], "30 lb", "is in lb, but the log's was in kg"),
        (["$10", "$50"], "€30", "is in €"),
        (["10", "50"], "30%", "percent signs"),
        (["2024-02-01", "2024-12-21"], "11/02/2024", "the day or the month first"),
    ],
)
def test_an_item_that_may_mean_something_else_is_refused(log, item, words):
    with pytest.raises(InputError, match=words):
        encode_items(file_of(f"lot,x\n1,{item}\n"), encoding_of_column(log))
