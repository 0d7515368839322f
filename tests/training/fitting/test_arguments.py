"""The arguments of a fit that name columns or give the floor."""

import numpy as np
import pandas as pd
import pytest

from corp_env import InputError
from training import fit_market
from training.fitting.arguments import resolve_floor
from training.fitting.reading.table import Source

RNG = np.random.default_rng(0)
SIZES = np.repeat(RNG.uniform(1, 9, 50), 2).round(1)
LOG = pd.DataFrame(
    {
        "firm": [7, 8] * 50,
        "lot": np.arange(100) // 2,
        "size": SIZES,
        "bid": (10 + SIZES + RNG.normal(0, 1, 100)).round(2),
        "low": 5,
    }
)


def floor_of(text, log=LOG, no_header=False):
    log.to_csv("log.csv", index=False, header=not no_header)
    return resolve_floor(text, Source("log.csv", ["bid"], no_header=no_header))


@pytest.mark.parametrize(
    ("text", "meaning"),
    [("8", 8), (" 8.5 ", 8.5), ("1e3", 1000), (0, 0), ("low", "low"), ("column:low", "low")],
)
def test_a_floor_is_an_amount_or_a_column(text, meaning):
    assert floor_of(text) == meaning


@pytest.mark.parametrize("text", ["8,0", "$8", "8 €", "1,250.50", "USD 8", "8 EUR", "R$8", "8k"])
def test_an_amount_that_is_no_plain_number_is_refused_as_that(text):
    with pytest.raises(InputError, match="neither a column nor a plain number"):
        floor_of(text)


@pytest.mark.parametrize("text", ["floor2", "q3", "2nd floor"])
def test_a_name_with_a_digit_is_still_taken_for_a_column(text):
    assert floor_of(text) == text


@pytest.mark.parametrize("floor", ["", "  ", "-1", "nan", "inf", True, [8]], ids=repr)
def test_a_floor_that_is_no_amount_is_refused(floor):
    with pytest.raises(InputError, match=r"floor (is empty|must be a number)"):
        fit_market(LOG, "bid", floor=floor)


def test_a_number_that_is_also_a_column_must_say_which_it_means():
    with pytest.raises(InputError, match=r"Write 5\.0 for the amount, or column:5 for the column"):
        floor_of("5", no_header=True)
    meanings = [floor_of(text, no_header=True) for text in ("5.0", "column:5", "6", 5)]
    assert meanings == [5, "5", 6, 5]
    with pytest.raises(InputError, match="column:5"):
        floor_of("5", LOG.rename(columns={"low": "5"}))
    with pytest.raises(InputError, match="column:4"):
        fit_market(LOG.set_axis(range(5), axis=1), 3, floor=4)


@pytest.mark.parametrize("features", [2, [2], (2,), np.array([2]), "2"], ids=repr)
def test_columns_may_go_by_whole_numbers(features):
    named = fit_market(LOG, "bid", "size", "firm", auction="lot", learner="8")
    numbered = fit_market(LOG.set_axis(range(5), axis=1), 3, features, 0, auction=1, learner=8)
    np.testing.assert_array_equal(numbered.keywords["residuals"], named.keywords["residuals"])
    assert numbered.summary["buyers"] == ["8", "7"]


def test_none_means_no_features():
    assert fit_market(LOG, "bid", None, categorical=None).summary["features"] == ["intercept"]


@pytest.mark.parametrize("log", [LOG.bid, LOG.to_numpy(), None], ids=["series", "array", "none"])
def test_a_log_that_is_no_table_or_path_is_refused(log):
    with pytest.raises(InputError, match="Expected a DataFrame or the path"):
        fit_market(log, "bid")


def test_bids_at_the_floor_need_a_floor():
    with pytest.raises(InputError, match="--floor"):
        fit_market(LOG, "bid", bids_at_floor=True)
