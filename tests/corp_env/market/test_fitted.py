from pathlib import Path

import numpy as np
import pytest
from playing import make

from corp_env import InputError, read_config
from corp_env.market.fitted import fit_of

MARKET = Path(__file__).parents[2] / "training/stored/format-3/floored.toml"


def summary_of(keywords):
    return fit_of(make(horizon=7, seller="flat", **keywords).unwrapped.market.keywords)


@pytest.mark.parametrize("convert", [np.asarray, np.array, np.ndarray.tolist])
def test_a_market_stays_fitted_while_its_contexts_hold_the_same_numbers(convert):
    keywords = read_config(MARKET)
    keywords["contexts"] = convert(keywords["contexts"])
    assert summary_of(keywords)["rows_read"] == 600


def test_a_market_with_other_contexts_is_not_the_fitted_one():
    keywords = read_config(MARKET)
    keywords["contexts"] = keywords["contexts"] * 0.1
    assert summary_of(keywords) is None


def test_a_fit_that_is_no_table_is_refused():
    with pytest.raises(InputError, match="fit must be the table"):
        make(fit="market.toml")
