import json

import numpy as np
import pytest
from rules import fitted, market_with

from corp_env import Seller
from corp_env.sellers.catalogue import SELLERS, make_seller
from corp_env.simulation.market_opening import open_market
from training.pricing import obstacles
from training.pricing.rule_file import rule_text
from training.pricing.sellers import RULE_SELLERS


class Own(Seller):
    def fit(self, market, auctions):
        return auctions.previous

    def reserves(self, market, contexts, estimate):
        return np.ones(contexts.shape[:2])


def text_for(seller, keywords, **changes):
    return rule_text(market_with(seller, keywords, **changes), "it")


def of_earlier_format(keywords):
    new_keys = ("encoding", "columns", "replay", "no_replay")
    fit = {key: value for key, value in keywords["fit"].items() if key not in new_keys}
    return keywords | {"fit": fit}


@pytest.mark.parametrize("name", SELLERS)
def test_a_built_in_seller_has_a_rule_or_a_reason(name):
    market = market_with(name, fitted()[1])
    text = rule_text(market, name)
    if name in RULE_SELLERS:
        assert (
            make_seller(json.loads(text)["seller"]).__dict__.items() <= vars(market.seller).items()
        )
    elif name in ("clairvoyant", "robust"):
        assert text == obstacles.KnowsPreferences(name)
    else:
        assert text == obstacles.PostsPrices(name)


def test_a_users_seller_has_no_rule():
    finding = text_for(Own, fitted()[1])
    assert finding == obstacles.UsersSeller("it")
    assert finding.sentence() == (
        "There is no rule.json for it: it is your own code, and a rule runs none."
    )


def test_a_market_without_a_log_has_no_rule():
    assert rule_text(open_market(seller="flat"), "it") == obstacles.NotFitted("it")


@pytest.mark.slow
def test_a_market_file_without_an_encoding_gives_only_a_flat_rule():
    keywords = of_earlier_format(fitted(floor=11.0, replay=False)[1])
    assert json.loads(text_for("flat(floor=3)", keywords))["least_reserve"] == 11
    assert text_for("static", keywords) == obstacles.NoEncoding("it")
    assert text_for("monopoly", keywords) == obstacles.NoEncoding("it")
    varying_floors = of_earlier_format(fitted(floor="floor", replay=False)[1])
    assert text_for("flat(floor=3)", varying_floors) == obstacles.NoEncoding("it")


@pytest.mark.slow
@pytest.mark.parametrize("n_buyers", [2, 4])
def test_seats_that_stand_for_bands_of_rivals_cannot_have_reserves_of_their_own(n_buyers):
    keywords = fitted(attendance=0.7, strangers=2, n_buyers=n_buyers)[1]
    assert text_for("static(personal=True)", keywords) == obstacles.UnnamedSeats("it")
    assert text_for("delayed", keywords) == obstacles.UnnamedSeats("it")
    assert json.loads(text_for("static", keywords))["seats"] == []


def test_without_a_replay_the_fits_buyers_name_the_seats():
    keywords = fitted(replay=False)[1]
    seats = json.loads(text_for("delayed", keywords))["seats"]
    assert [seat["buyer"] for seat in seats] == ["Ash", "Birch", "Cedar"]


def test_a_seller_that_learns_needs_a_column_of_auctions():
    assert text_for("delayed", fitted(auction=None)[1]) == obstacles.NoAuctionColumn("it")


def test_the_least_reserve_is_the_higher_of_the_logs_floor_and_the_markets():
    keywords = fitted(floor=11.0)[1]
    assert json.loads(text_for("no-reserve", keywords))["least_reserve"] == 11
    assert json.loads(text_for("no-reserve", keywords, floors=0))["least_reserve"] == 11
    assert json.loads(text_for("no-reserve", keywords, floors=12))["least_reserve"] == 12


def test_floors_that_no_column_of_the_log_gives_cannot_be_shipped():
    keywords = fitted()[1]
    floors = np.linspace(1, 2, len(keywords["contexts"]))
    assert text_for("static", keywords, floors=floors) == obstacles.ChangedMarket("it", "floors")
