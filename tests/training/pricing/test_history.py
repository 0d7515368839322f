"""Reading a history. Most tests write one history in two ways, and expect the same reserves."""

import json

import numpy as np
import pandas as pd
import pytest
from rules import fit_log, fitted, items_of, make_log, market_with, priced, write_rule

from corp_env.errors import InputError
from training.pricing import findings
from training.pricing.history import read_history
from training.pricing.tables import Reading

FLOOR = 15.0


@pytest.fixture
def price(tmp_path):
    """Prices a few items by `naive`, in the market of a log, from a history."""

    def price_from(history, keywords=None, **changes):
        path = write_rule(tmp_path, "naive", keywords or fitted()[1], **changes)
        return priced(path, items_of(fitted()[0])[:40].assign(day="2024-03-01"), history)

    return price_from


def kinds(result):
    return [type(finding) for finding in result.findings]


def test_a_file_gives_what_a_dataframe_does(tmp_path, price):
    log = fitted()[0]
    log.to_csv(tmp_path / "bids.csv", sep=";", decimal=",", index=False)
    assert price(tmp_path / "bids.csv").reserves.equals(price(log).reserves)


def test_an_auction_may_be_described_on_its_first_row_alone(price):
    log = fitted()[0]
    merged = log.copy()
    merged.loc[log["lot"].duplicated(), ["lot", "volume", "grade"]] = None
    assert price(merged).reserves.equals(price(log).reserves)


def test_a_buyer_is_known_in_another_spelling(price):
    log = fitted()[0]
    result = price(log.assign(mill=log["mill"].str.upper() + " Inc."))
    assert result.reserves.equals(price(log).reserves)
    assert result.findings == []


def test_a_similar_name_that_bids_against_a_buyer_is_not_his(price):
    log = fitted()[0]
    rival = log[log["mill"] == "Cedar"].assign(mill="CEDAR", bid=20)
    result = price(pd.concat([log, rival]).sort_values("lot", kind="stable"))
    assert result.reserves.equals(price(log).reserves)
    assert findings.BidsWithoutSeat(300) in result.findings


def test_only_a_buyers_highest_bid_in_an_auction_counts(price):
    log = fitted()[0]
    earlier = log.assign(bid=log["bid"] / 2)
    both = pd.concat([log, earlier]).sort_values("lot", kind="stable")
    assert price(both).reserves.equals(price(log).reserves)


def test_a_buyer_whom_the_history_lacks_is_named(price):
    log = fitted()[0]
    assert price(log[log["mill"] != "Birch"]).findings == [findings.BuyersWithoutBids(["Birch"])]


def test_a_date_puts_the_auctions_in_order(price):
    log = make_log(auctions=100)
    log["day"] = (pd.Timestamp("2024-01-01") + pd.to_timedelta(log["lot"], unit="D")).astype(str)
    keywords = fit_log(log, features="volume,grade,day")
    shuffled = log.sample(frac=1, random_state=0)
    assert price(shuffled, keywords).reserves.equals(price(log, keywords).reserves)


def test_a_history_sorted_by_bid_is_noted(price):
    assert findings.HistoryOutOfOrder("bid") in price(fitted()[0].sort_values("bid")).findings


def test_a_history_of_winners_is_noted(price):
    log = fitted()[0]
    winners = log.loc[log.groupby("lot")["bid"].idxmax()]
    assert findings.OneAmountPerAuction() in price(winners).findings


def test_auctions_of_items_unlike_the_logs_are_left_out(price):
    log = fitted()[0]
    is_odd = log["lot"] == 200
    result = price(log.assign(volume=log["volume"].mask(is_odd, 900)))
    assert result.reserves.equals(price(log[~is_odd]).reserves)
    assert [finding.dropped["rows"] for finding in result.findings] == [3]


def test_a_wild_bid_is_cut_and_bids_in_other_money_are_refused(price):
    log = fitted()[0]
    assert kinds(price(log.assign(bid=log["bid"].mask(log.index == 5, 1e6)))) == [findings.BidsCut]
    with pytest.raises(InputError, match="log's money"):
        price(log.assign(bid=100 * log["bid"]))


@pytest.mark.parametrize("column", ["bid", "mill", "lot", "volume"])
def test_a_missing_column_is_refused(price, column):
    with pytest.raises(InputError, match=f"In the history: Unknown column '{column}'"):
        price(fitted()[0].drop(columns=column))


@pytest.mark.parametrize("change", [{"bid": "soon"}, {"grade": "superb"}, {"lot": None}])
def test_a_history_without_a_usable_row_is_refused(price, change):
    with pytest.raises(InputError, match="In the history"):
        price(fitted()[0].assign(**change))


@pytest.mark.parametrize("clearing", ["censored", "eager", "lazy"])
def test_a_blank_bid_is_under_the_floor_and_never_an_amount_of_zero(price, clearing):
    log, keywords = fitted(floor=FLOOR)
    blanked = log.assign(bid=log["bid"].mask(log["bid"] < FLOOR))
    assert price(blanked, keywords, clearing=clearing).reserves.equals(
        price(log, keywords).reserves
    )


def test_buyers_who_always_attend_were_under_the_floor_where_they_have_no_row(price):
    log, keywords = fitted(floor=FLOOR)
    sold = log[log.groupby("lot")["bid"].transform("max") >= FLOOR]
    result = price(sold[sold["bid"] >= FLOOR], keywords)
    assert result.findings == [
        findings.HiddenBidsDrawn(pytest.approx(sum(sold["bid"] < FLOOR), 5e-2))
    ]
    np.testing.assert_allclose(result.reserves, price(sold, keywords).reserves, rtol=0.01)


@pytest.mark.slow
def test_missing_rows_are_split_between_absences_and_bids_under_the_floor(tmp_path):
    keywords = fitted(attendance=0.6, strangers=2, floor=FLOOR)[1]
    rule = json.loads(write_rule(tmp_path, "naive", keywords).read_text())
    log = make_log(auctions=1500, attendance=0.6, strangers=2, seed=1)
    sold = log[log.groupby("lot")["bid"].transform("max") >= FLOOR]
    known = market_with("naive", keywords).known
    history = read_history(rule, known, sold[sold["bid"] >= FLOOR], Reading())
    cedar = [seat["buyer"] for seat in rule["seats"]].index("Cedar")
    truly_hidden = np.sum((sold["mill"] == "Cedar") & (sold["bid"] < FLOOR))
    # Taking every missing row for such a bid would give about three times as many.
    assert history.hidden[:, cedar].sum() == pytest.approx(truly_hidden, rel=0.25)
