"""A recommendation on a fitted market rests only on what its log shows."""

import functools
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playing import make

import corp_env
import training
from training.comparing import findings
from training.comparing.candidates import CandidateSet
from training.comparing.log_support import was_changed_since_the_fit

PERSONAL = "static(personal=True)"
COLUMNS = {"bid": "bid", "features": ["volume"], "buyer": "mill", "auction": "lot"}


def mills(lots=600, floor=8, rates=(0.2, 0.12), seed=0):
    """A log of two buyers, with 0 for a bid under the floor."""
    rng = np.random.default_rng(seed)
    volume = rng.uniform(20, 80, lots).round()
    bids = (4 + volume[:, None] * rates + rng.normal(0, 1.5, (lots, 2))).round(2)
    floors = np.broadcast_to(floor(volume) if callable(floor) else floor, lots)
    log = pd.DataFrame({"lot": range(lots), "volume": volume, "floor": floors}).loc[
        np.repeat(range(lots), 2)
    ]
    log = log.assign(mill=["ash", "elm"] * lots, bid=bids.ravel()).reset_index(drop=True)
    return log.assign(bid=log.bid.where(log.bid >= log.floor, 0))


@functools.cache
def fitted_mills(**options):
    return training.fit_market(mills(), **COLUMNS | {"floor": 8} | options).keywords


def compare(keywords, sellers=(PERSONAL,), runs=200, **more):
    return training.compare(make(horizon=63, seller="flat", **keywords), sellers, runs=runs, **more)


def row_of(found, seller):
    (row,) = (row for row in found["candidates"] if row["seller"] == seller)
    return row


def revenue_by_lot(log):
    bids = np.sort(log.bid.to_numpy().reshape(-1, 2))
    floors = log.floor.to_numpy()[::2]
    return np.where(bids[:, 1] >= floors, np.maximum(bids[:, 0], floors), 0)


def test_the_lift_is_that_of_the_later_auctions_over_the_logged_floor(stated):
    found = compare(fitted_mills(), runs=2000)
    assert (found["recommended"], found["baseline"]) == (PERSONAL, "flat(floor=8.0)")
    later = revenue_by_lot(mills())[420:]
    assert row_of(found, "flat(floor=8.0)")["revenue"] == pytest.approx(63 * later.mean(), 0.003)
    assert stated[findings.RestsOnTheLog] == findings.RestsOnTheLog(180, 600, "censored", True)
    assert findings.RefittingMakesALearner in stated
    assert findings.AssumesFixedPreferences not in stated
    assert [row["under_floor"] for row in found["candidates"]] == [0] * len(found["candidates"])
    assert (found["patient"], found["caveats"]) == (None, [])


def test_floors_that_vary_are_the_baseline_row_by_row():
    log = mills(floor=lambda volume: np.round(4 + 0.1 * volume))
    found = compare(training.fit_market(log, **COLUMNS, floor="floor").keywords, runs=2000)
    assert found["baseline"] == "logged floors"
    expected = 63 * revenue_by_lot(log)[420:].mean()
    assert row_of(found, "logged floors")["revenue"] == pytest.approx(expected, 0.003)


@pytest.mark.parametrize("replay", [True, False])
def test_without_a_floor_the_baseline_is_no_reserve(replay):
    found = compare(training.fit_market(mills(floor=0), **COLUMNS, replay=replay).keywords)
    assert found["baseline"] == "no-reserve"
    assert found["experiment"] is None


def test_a_rule_that_suits_only_the_earlier_auctions_is_not_recommended():
    later = mills(180, rates=(0.12, 0.12), seed=1)
    log = pd.concat([mills(420), later.assign(lot=later.lot + 420)], ignore_index=True)
    found = compare(training.fit_market(log, **COLUMNS, floor=8).keywords)
    assert row_of(found, PERSONAL)["lift"] < 0
    assert found["recommended"] == found["baseline"]


@pytest.mark.slow
def test_more_runs_cannot_shrink_the_interval_below_the_luck_of_the_log():
    keywords = fitted_mills()
    row = row_of(compare(keywords, runs=20_000), PERSONAL)
    weights = np.array(make(seller=PERSONAL, **keywords).unwrapped.market.seller.weights)
    later = np.column_stack([keywords["contexts"], np.ones(600)])[420:]
    reserves = np.maximum(keywords["unit"] * later @ weights.T, 8)
    bids = mills().bid.to_numpy().reshape(-1, 2)[420:]
    entered = bids * (bids >= reserves)
    winners_reserve = reserves[range(180), entered.argmax(axis=1)]
    revenues = np.maximum(winners_reserve, entered.min(axis=1)) * entered.any(axis=1)
    today = revenue_by_lot(mills())[420:]
    samples = np.random.default_rng(0).integers(180, size=(4000, 180))
    lifts = revenues[samples].sum(axis=1) / today[samples].sum(axis=1) - 1
    assert row["lift"] == pytest.approx(revenues.sum() / today.sum() - 1, abs=0.001)
    assert 1 < (row["lift_ci"][1] - row["lift"]) / (1.96 * lifts.std()) < 1.5


@pytest.mark.slow
def test_the_interval_of_a_seller_that_learns_has_the_luck_of_the_log_too():
    def margin(runs):
        found = compare(fitted_mills(), None, runs)
        (row, *_) = (row for row in found["candidates"] if row["seller"].startswith("delayed"))
        assert not row["attacked"]
        return row["lift_ci"][1] - row["lift"]

    assert margin(1000) > 0.6 * margin(100) > 0.005


def test_a_lift_that_rests_on_a_few_huge_bids_is_not_recommended(stated):
    keywords = dict(fitted_mills())
    log = mills()
    lucky = np.array([100, 350, 450, 500, 550])
    log.loc[2 * lucky, "bid"] = 3000
    keywords["residuals"] = keywords["residuals"].copy()
    keywords["residuals"][lucky, 0] = 3000 / keywords["unit"]
    replay = keywords["fit"]["replay"] | {"revenue": float(revenue_by_lot(log).mean())}
    keywords |= {"max_bid": 5000, "fit": keywords["fit"] | {"replay": replay}}
    found = compare(keywords, ["flat(floor=2000)"], runs=2000)
    assert row_of(found, "flat(floor=2000)")["lift"] > 1
    assert findings.KeepForLackOfEvidence not in stated
    assert found["recommended"] == found["baseline"]


def test_what_a_lower_floor_might_earn_is_reported_apart(stated):
    found = compare(training.fit_market(mills(floor=13), **COLUMNS, floor=13).keywords)
    assert found["experiment"]["lift"] > row_of(found, found["recommended"])["lift"] + 0.05
    assert stated[findings.LowerFloorIsWorthTrying].seller == found["experiment"]["seller"]
    assert not found["extrapolated"]


EARLIER_RELEASE = Path(__file__).parents[1] / "stored/format-3/floored.toml"
UNSUPPORTED = {
    "no auction column": lambda: fitted_mills(auction=None),
    "an earlier release": lambda: corp_env.read_config(EARLIER_RELEASE),
    "floors lifted": lambda: fitted_mills() | {"floors": 0},
    "drift": lambda: fitted_mills() | {"drift": 1000},
    "a doubtful log": lambda: (
        fitted_mills() | {"fit": fitted_mills()["fit"] | {"mismatch": "Odd."}}
    ),
    "a model unlike its log": lambda: (
        fitted_mills(replay=False)
        | {"fit": fitted_mills(replay=False)["fit"] | {"mismatch": "Odd."}}
    ),
}


@pytest.mark.parametrize("case", UNSUPPORTED)
def test_where_the_log_cannot_bear_advice_the_table_is_shown_and_the_baseline_kept(case, stated):
    found = compare(UNSUPPORTED[case]())
    assert row_of(found, PERSONAL)["lift_ci"][0] > 0
    assert found["recommended"] == found["baseline"]
    assert findings.KeepForLackOfEvidence in stated
    assert findings.UseSeller not in stated


def test_a_model_that_the_user_chose_keeps_the_floor_and_says_what_it_leaves_out(stated):
    found = compare(fitted_mills(replay=False))
    assert stated[findings.RestsOnAModel].clearing == "censored"
    assert row_of(found, found["recommended"])["under_floor"] == 0
    compare(fitted_mills(replay=False) | {"clearing": "lazy"})
    assert stated[findings.RestsOnAModel].clearing == "lazy"


@pytest.mark.parametrize(
    ("lots", "seller", "objection"),
    [
        (600, "corp", findings.PostsUnderTheFloor()),
        (150, "naive", findings.TooFewAuctionsToLearnFrom(45, 60)),
        (600, "naive", None),
    ],
)
def test_some_sellers_cannot_be_recommended_from_a_log(lots, seller, objection):
    keywords = training.fit_market(mills(lots), **COLUMNS, floor=8).keywords
    candidates = CandidateSet(make(seller="flat", **keywords).unwrapped.market)
    assert candidates.add(seller).objection == objection


class Mine(corp_env.CORP):
    """A user's seller that never refits, and asks the log's floor."""

    def exploration_rate(self, length):
        return 0.0

    def windows(self, horizon):
        return []

    def reserves(self, market, contexts, estimate):
        return np.full(contexts.shape[:2], 8.0)


def test_the_recommended_rule_is_written_and_a_stale_one_removed(stated, in_this_process):
    found = compare(fitted_mills(), out="c")
    assert found["verdict"][-1] == findings.NextCommand(needs_history=False).sentence()
    items = pd.DataFrame({"volume": [20, 70]})
    reserves = training.load_rule(Path("c", found["rule"])).reserves(items)
    assert reserves["reserve_elm"][0] == 8 < reserves["reserve_elm"][1] < reserves["reserve_ash"][1]

    compare(fitted_mills(), ["flat(floor=30)"], out="c")
    assert training.load_rule("c/rule.json").reserves(items)["reserve"].tolist() == [8, 8]

    found = compare(fitted_mills(), ["flat(floor=30)"], baseline=Mine, out="c")
    assert (found["recommended"], found["rule"]) == ("Mine", None)
    assert not Path("c/rule.json").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("world", "changes_the_rule"),
    [("small log", True), ("floors by item", True), ("nothing to gain", False)],
)
def test_the_advice_holds_in_a_world_that_we_did_not_simulate(world, changes_the_rule):
    script = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/advice.py"))
    changed, (low, high), truth = script["trial"](script["WORLDS"][world], 0, 50_000)
    assert changed == changes_the_rule
    assert low <= truth <= high


@pytest.mark.parametrize(
    "change",
    [
        lambda keywords: {"floors": 15},
        lambda keywords: {"unit": 2 * keywords["unit"]},
        lambda keywords: {"residuals": keywords["residuals"] / 2},
        lambda keywords: {"preferences": np.array(keywords["preferences"]) / 2},
        lambda keywords: {"max_bid": 12},
    ],
)
def test_a_market_that_was_changed_since_its_fit_gets_no_advice_and_no_rule(change, stated):
    found = compare(fitted_mills() | change(fitted_mills()), runs=20, out="c")
    assert stated[findings.KeepForLackOfEvidence].obstacle == findings.ChangedSinceTheFit()
    assert (found["recommended"], found["rule"]) == (found["baseline"], None)


@pytest.mark.parametrize("replay", [True, False])
def test_floors_that_the_log_did_not_have_are_a_change(replay):
    keywords = training.fit_market(mills(floor=0), **COLUMNS, replay=replay).keywords
    for floors, changed in ((None, False), (0.01, True)):
        market = make(seller="flat", **keywords | {"floors": floors}).unwrapped.market
        assert was_changed_since_the_fit(market) == changed


@pytest.mark.parametrize("key", ["max", "min", np.ptp, "volume"])
def test_a_log_that_is_sorted_by_its_bids_or_a_feature_gets_no_advice(key, stated):
    log = mills(floor=0, rates=(0.03, 0.02))
    order = log.volume if key == "volume" else log.groupby("lot").bid.transform(key)
    log = log.assign(order=order).sort_values(["order", "lot"])
    compare(training.fit_market(log, **COLUMNS).keywords, runs=20)
    assert isinstance(stated[findings.KeepForLackOfEvidence].obstacle, findings.LogIsSorted)


def test_a_date_may_follow_the_order_of_the_log():
    log = mills().assign(day=lambda log: pd.Timestamp("2024") + pd.to_timedelta(log.lot, "D"))
    keywords = training.fit_market(
        log, **COLUMNS | {"features": ["volume", "day"]}, floor=8
    ).keywords
    assert compare(keywords)["recommended"] == PERSONAL


def test_a_users_own_rule_file_is_not_replaced():
    Path("c").mkdir()
    Path("c/rule.json").write_text("mine")
    with pytest.raises(corp_env.InputError, match=r"rule\.json already exists"):
        compare(fitted_mills(), out="c")
    assert Path("c/rule.json").read_text() == "mine"
