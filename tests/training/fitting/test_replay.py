"""A fitted market replays its log. The expected figures are worked out from the log by pandas."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import TINY, run
from playing import make, play

from corp_env import read_config
from training import fit_market
from training.fitting import cautions, faults
from training.fitting.floors.detection import ManyZeros
from training.fitting.replay import market as replay_market
from training.fitting.replay.item_features import BidFeaturesLeftOut
from training.fitting.replay.order import NotInOrderOfTime, OrderedByDate
from training.report.fit import checked_fit

FLOOR = 20.0


def lots(count=200, attendance=(0.9, 0.8, 0.6), shared=3.0):
    """Bids of about 16 to 26, with a shock that a lot's bidders share."""
    rng = np.random.default_rng(0)
    lot, firm = np.nonzero(rng.random((count, len(attendance))) < attendance)
    x = rng.uniform(0, 10, count)[lot]
    bid = 16 + x + rng.uniform(-shared, shared, count)[lot] + rng.uniform(-3, 3, len(lot))
    names = [f"firm {number}" for number in firm]
    return pd.DataFrame({"lot": lot, "firm": names, "x": x, "bid": bid}).round(2)


def with_zeros(log, floor=FLOOR):
    return log.assign(bid=log.bid.where(log.bid >= floor, 0))


def fit(log, features="x", buyer="firm", **options):
    options = {"auction": "lot", "valuation": "linear"} | options
    return fit_market(log, "bid", features, buyer, **options)


def values(keywords):
    """(auctions, seats) in money, with NaN for an absent buyer."""
    index = keywords["contexts"] @ np.transpose(keywords["preferences"]) + keywords["residuals"]
    return keywords["unit"] * (np.exp(index) if keywords["valuation"] == "semilog" else index)


def top_two(keywords):
    ranked = np.sort(np.nan_to_num(values(keywords)), axis=1)
    return ranked[:, -1], ranked[:, -2]


def logged_top_two(log):
    by_lot = log.groupby("lot", sort=False).bid
    second = by_lot.agg(lambda bids: sorted([0, *bids])[-2])
    return by_lot.max().to_numpy(), second.to_numpy()


def paid(highest, second, floors):
    return np.where(highest >= floors, np.maximum(second, floors), 0)


def by_seat(log, fitted):
    """The log's bids as (auctions, seats)."""
    buyers = [seat["buyer"] for seat in fitted.summary["replay"]["seats"]]
    return log.pivot(index="lot", columns="firm", values="bid")[buyers].to_numpy()


def found(fitted, kind):
    return [finding for finding in fitted.findings if isinstance(finding, kind)]


@pytest.mark.parametrize("valuation", ["linear", "semilog"])
def test_the_values_are_the_logged_bids_in_the_logs_order(valuation):
    log = lots()
    shuffled_names = log.assign(lot=(log.lot * 37) % 200)
    fitted = fit(shuffled_names, valuation=valuation)
    np.testing.assert_allclose(values(fitted.keywords), by_seat(log, fitted), rtol=1e-9)
    assert np.nanmax(values(fitted.keywords)) < fitted.keywords["max_bid"]
    assert not {"floors", "clearing"} & set(fitted.keywords)
    assert not {"no_replay", "mismatch"} & set(fitted.summary)


def test_the_summary_gives_each_seats_attendance_and_share_of_revenue():
    log = lots()
    replay = fit(log, learner="firm 2").summary["replay"]
    winners = log.firm[log.groupby("lot").bid.idxmax()].to_numpy()
    payments = pd.Series(logged_top_two(log)[1]).groupby(winners).sum()
    assert replay["seats"][0]["buyer"] == "firm 2"
    assert replay["auctions"] == replay["log_auctions"] == log.lot.nunique()
    for seat in replay["seats"]:
        assert seat["revenue_share"] == pytest.approx(payments[seat["buyer"]] / payments.sum())
        assert seat["attendance"] == (log.firm == seat["buyer"]).sum() / log.lot.nunique()


@pytest.mark.slow
@pytest.mark.parametrize("valuation", ["linear", "semilog"])
def test_truthful_buyers_pay_the_logs_own_prices_in_the_environment(valuation):
    log = lots()
    log["low"] = 18.1 + log.lot % 4
    log["bid"] = log.bid.mask(log.index % 5 == 0, log.low)
    log = with_zeros(log, log.low)
    fitted = fit(log, floor="low", bids_at_floor=True, valuation=valuation, out="m.toml")
    floors = log.groupby("lot").low.first().to_numpy()
    expected = paid(*logged_top_two(log), floors)
    assert fitted.summary["replay"]["revenue"] == pytest.approx(expected.mean(), rel=1e-12)

    keywords = read_config("m.toml")
    assert keywords["clearing"] == "censored"
    np.testing.assert_array_equal(keywords["floors"], floors)
    np.testing.assert_allclose(paid(*top_two(keywords), floors), expected, rtol=1e-9)
    history = play(make(seller="no-reserve", horizon=2000, **keywords))[2]
    highest, _ = top_two(keywords)
    same_item = np.isclose(history.contexts[:, None], keywords["contexts"]).all(axis=2)
    same_bids = np.isclose(history.values.max(axis=1)[:, None], highest)
    rows = (same_item & same_bids).argmax(axis=1)
    np.testing.assert_allclose(history.payments.sum(axis=1), expected[rows], rtol=1e-9)


@pytest.mark.slow
def test_hidden_bids_are_filled_in_under_the_floor_and_absent_buyers_stay_absent():
    log = lots(600, shared=0)
    fitted = fit(with_zeros(log), floor=FLOOR)
    truth, replayed = by_seat(log, fitted), values(fitted.keywords)
    hidden = truth < FLOOR
    np.testing.assert_allclose(replayed[~hidden], truth[~hidden], rtol=1e-9)
    assert (replayed[hidden] < FLOOR).all()
    assert fitted.summary["floor"]["under"] == np.mean(log.bid < FLOOR)
    assert replayed[hidden].mean() == pytest.approx(truth[hidden].mean(), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("buyer", ["firm", None])
@pytest.mark.parametrize("marks_unsold_lots", [False, True])
def test_a_log_without_rows_under_the_floor_replays_its_own_auctions(buyer, marks_unsold_lots):
    whole = lots(attendance=(1, 1, 1), shared=0)
    log = whole[whole.bid >= FLOOR]
    if marks_unsold_lots:
        unsold = whole[~whole.lot.isin(log.lot)].drop_duplicates("lot")
        log = pd.concat([log, unsold.assign(firm="", bid=0)])
    fitted = fit(log, buyer=buyer, floor=FLOOR)
    earned = paid(*top_two(fitted.keywords), FLOOR)
    np.testing.assert_allclose(earned, paid(*logged_top_two(log), FLOOR), rtol=1e-9)
    assert (values(fitted.keywords) < FLOOR).any()
    assert bool(found(fitted, cautions.UnsoldLotsMissing)) != marks_unsold_lots


@pytest.mark.parametrize("buyer", ["firm", None])
def test_minor_buyers_share_two_seats_that_keep_the_top_two_bids_and_look_alike(buyer):
    log = lots(600, attendance=(0.9, 0.5, *[0.01] * 200))
    fitted = fit(log, buyer=buyer)
    seats = fitted.summary["replay"]["seats"]
    named = ["firm 0", "firm 1"] if buyer else []
    assert [seat.get("buyer") for seat in seats] == [*named, None, None]
    assert [seat["shared"] for seat in seats] == [False] * len(named) + [True, True]
    np.testing.assert_allclose(top_two(fitted.keywords), logged_top_two(log), rtol=1e-9)
    shared = np.nan_to_num(values(fitted.keywords)[:, -2:])
    assert np.mean(shared[:, 0] > shared[:, 1]) == pytest.approx(
        np.mean(shared[:, 0] < shared[:, 1]), abs=0.12
    )
    assert np.nanmean(fitted.keywords["residuals"][:, -2:]) == pytest.approx(0, abs=1e-6)


def test_one_shared_seat_does_if_minor_buyers_never_meet():
    log = lots(attendance=(1, 1))
    log["firm"] = log.firm.mask(log.firm == "firm 1", "guest " + log.lot.astype(str))
    assert fit(log).summary["buyers"] == ["firm 0", "1 shared by 200 others"]


def test_a_learner_who_seldom_attends_is_named():
    fitted = fit(lots(attendance=(1, 1, 0.03)), learner="firm 2")
    (finding,) = found(fitted, replay_market.LearnerSeldomAttends)
    assert finding.attendance < 0.1


def test_a_wild_winning_bid_is_cut_and_pays_as_logged_and_a_wild_price_is_left_out():
    log = lots(attendance=(1, 1, 1))
    log.loc[[0, 30, 31], "bid"] = 1e9, 2e9, 3e9
    fitted = fit(log)
    highest, second = top_two(fitted.keywords)
    np.testing.assert_allclose(second, logged_top_two(log[log.lot != 10])[1], rtol=1e-9)
    assert highest[0] == pytest.approx(fitted.keywords["max_bid"])
    assert highest[0] < 2 * highest[1:].max()
    assert found(fitted, replay_market.WildBidsReplayed)[0].cut == 1
    assert found(fitted, replay_market.WildPricesLeftOut)[0].count == 1
    assert fitted.summary["replay"]["log_auctions"] == 200


def test_an_auction_whose_bids_are_all_wild_keeps_its_own_item():
    log = lots(attendance=(1, 1))
    log.loc[log.lot == 7, "bid"] = 0.01, 0.02
    fitted = fit(log, valuation="semilog")
    assert fitted.summary["rows_used"] == len(log) - 2
    np.testing.assert_allclose(values(fitted.keywords), by_seat(log, fitted), rtol=1e-9)
    ranks = pd.Series(fitted.keywords["contexts"][:, 1]).rank()
    np.testing.assert_array_equal(ranks, log.groupby("lot").x.first().rank())


@pytest.mark.slow
def test_max_bid_lies_above_a_floor_that_nobody_met():
    log = lots().assign(low=lambda log: np.where(log.lot == 3, 500, FLOOR))
    assert fit(with_zeros(log, log.low), floor="low").keywords["max_bid"] > 500


def dated(log):
    return log.assign(day=pd.Timestamp("2024-01-01") + pd.to_timedelta(log.lot, unit="D"))


@pytest.mark.parametrize(
    "arrange",
    [lambda log: log, lambda log: log[::-1], lambda log: log.sample(frac=1, random_state=0)],
    ids=["forwards", "backwards", "shuffled"],
)
def test_a_date_puts_the_auctions_in_the_order_of_time(arrange):
    log = dated(lots())
    arranged = arrange(log)
    fitted = fit(arranged, "x,day")
    np.testing.assert_allclose(values(fitted.keywords), by_seat(log, fitted), rtol=1e-9)
    assert found(fitted, OrderedByDate) == ([] if arranged is log else [OrderedByDate("day")])


def test_a_date_that_runs_forwards_outweighs_one_that_does_not():
    log = dated(lots())
    log["built"] = pd.Timestamp("2010-01-01") + pd.to_timedelta(log.lot * 37 % 200, unit="D")
    fitted = fit(log, "x,built,day")
    np.testing.assert_allclose(values(fitted.keywords), by_seat(log, fitted), rtol=1e-9)


@pytest.mark.parametrize("column", ["bid", "firm"])
def test_a_log_that_is_sorted_by_something_else_than_time_is_said_to_be(column):
    fitted = fit(lots().sort_values(column, kind="stable"))
    assert found(fitted, NotInOrderOfTime) == [NotInOrderOfTime(column)]


def test_a_sample_of_a_long_log_keeps_its_order_and_covers_it(monkeypatch):
    monkeypatch.setattr(replay_market, "MAX_CONTEXTS", 100)
    log = lots(1000, attendance=(1, 1)).assign(x=lambda log: log.lot)
    fitted = fit(log)
    position = fitted.keywords["contexts"][:, 1]
    assert len(position) == fitted.summary["replay"]["auctions"] == 100
    assert (np.diff(position) > 0).all()
    kept = (
        np.isclose(by_seat(log, fitted)[:, None], values(fitted.keywords)).all(axis=2).any(axis=1)
    )
    assert kept.reshape(5, 200).sum(axis=1).min() >= 10


def test_a_seller_sees_nothing_that_comes_from_the_bids():
    log = dated(lots(attendance=(1, 1, 1), shared=15)).assign(bid=lambda log: log.bid + 20)
    log["rank"] = log.groupby("lot").bid.rank().mask(log.index == 5)
    log["day"] += pd.to_timedelta(log.index % 3, unit="h")
    fitted = fit(log, "x,rank,day")
    assert found(fitted, BidFeaturesLeftOut) == [BidFeaturesLeftOut(("rank",))]
    assert fitted.summary["features"] == ["intercept", "x", "day: trend", "day: weekend"]
    assert fitted.summary["rows_used"] == len(log)


def test_a_poor_model_is_a_note_on_a_replay_and_a_mismatch_without_one():
    log = lots(attendance=(1, 1, 1), shared=15).assign(bid=lambda log: log.bid + 20)
    replayed, drawn = fit(log), fit(log, replay=False)
    assert "mismatch" not in replayed.summary
    assert faults.BidsTooFarApart() in found(replayed, faults.PoorBelief)[0].faults
    assert faults.BidsTooFarApart() in found(drawn, faults.UnlikeLog)[0].faults
    assert drawn.summary["features"] == ["intercept", "x"]


def test_an_undeclared_floor_is_a_mismatch_on_a_replay_too():
    fitted = fit(with_zeros(lots()))
    assert "replay" in fitted.summary
    assert fitted.summary["mismatch"] == found(fitted, ManyZeros)[0].sentence()


def with_own_floors(log):
    log = log.assign(low=np.where(log.firm == "firm 0", 18, FLOOR))
    return with_zeros(log, log.low)


NOT_REPLAYED = {
    "no_auction_column": (lots(), {"auction": None}),
    "winners_only": (lots().sort_values("bid").drop_duplicates("lot"), {"replay": False}),
    "prices_only": (lots().assign(bid=lambda log: log.groupby("lot").bid.transform("max")), {}),
    "amounts_at_floor": (lots().eval("bid = bid.clip(20)"), {"floor": FLOOR}),
    "floors_differ": (with_own_floors(lots()), {"floor": "low"}),
    "n_buyers": (lots(), {"n_buyers": 3}),
    "turned_off": (lots(), {"replay": False}),
}


@pytest.mark.slow
@pytest.mark.parametrize("code", NOT_REPLAYED)
def test_a_log_that_is_not_replayed_has_its_reason_stored(code):
    log, options = NOT_REPLAYED[code]
    fitted = fit(log, **options)
    assert checked_fit(fitted.summary)["no_replay"]["code"] == code
    assert "replay" not in fitted.summary
    assert not {"residuals", "floors", "clearing"} & set(fitted.keywords)


@pytest.mark.slow
def test_bids_at_the_floor_sell_their_lots_once_they_are_said_to_be_bids():
    log = lots().query("bid >= 20")
    log["bid"] = log.bid.where(log.duplicated("lot", keep=False), FLOOR)
    assert "--bids-at-floor" in fit(log, floor=FLOOR).summary["mismatch"]
    fitted = fit(log, floor=FLOOR, bids_at_floor=True)
    assert fitted.summary["floor"]["sold"] == {"logged": 1, "simulated": 1}
    assert (top_two(fitted.keywords)[0] >= FLOOR).all()


@pytest.mark.parametrize("replay", [True, False])
def test_the_stored_encoding_turns_the_logs_items_into_the_contexts(replay):
    log = lots()
    fitted = fit(log, valuation="semilog", replay=replay, out="m.toml")
    encoding = read_config("m.toml")["fit"]["encoding"]
    (feature,) = encoding["features"]
    (column,) = feature["outputs"]
    assert feature["transform"] == "plain"
    x = (log.groupby("lot").x.first() - column["low"]) / column["spread"]
    contexts = (np.c_[np.ones(len(x)), x] - encoding["centre"]) * encoding["scales"]
    np.testing.assert_allclose(fitted.keywords["contexts"], contexts, atol=1e-12)


@pytest.mark.slow
def test_the_command_ends_in_the_next_one_and_leaves_no_array_of_a_replaced_market(capsys):
    with_zeros(lots()).to_csv("log.csv", index=False)
    command = "fit log.csv --bid bid --features x --buyer firm --auction lot --floor 20"
    assert run(command) == 0
    assert capsys.readouterr().out.endswith("Next: corp-env compare --config market.toml\n")
    assert len(list(Path().glob("market.*.npy"))) == 3
    assert run(f"{command} --no-replay --overwrite") == 0
    printed = capsys.readouterr().out
    assert tomllib.loads(Path("market.toml").read_text())["fit"]["no_replay"]["remedy"] in printed
    assert printed.endswith("Next: corp-env audit --config market.toml\n")
    assert [path.name for path in Path().glob("market.*.npy")] == ["market.contexts.npy"]


@pytest.mark.slow
def test_an_audit_of_a_replay_reports_its_seats_as_text():
    log = lots().replace("firm 1", "<b>elm")
    fit(log, out="market.toml")
    assert run(f"audit {TINY} --config market.toml --out a") == 0
    page = Path("a/report.html").read_text()
    assert "share of revenue" in page
    assert "&lt;b&gt;elm" in page
    assert "<b>" not in page
