import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import TINY, results, run
from playing import make
from scipy import stats

import baselines
from corp_env import InputError, evaluate, read_config
from corp_env.market.config import read_market_file
from corp_env.simulation.draws import draw, generators
from training import fit_market
from training.fitting import cautions, faults
from training.fitting.candidate import DrawnTowardsPooled
from training.fitting.floors.detection import FloorSign
from training.fitting.forms import MayBeCode
from training.report.fit import checked_fit, fit_section
from training.report.plots import drawing
from training.report.plots import fit as fit_plots

DATA = Path(__file__).parents[4] / "shared" / "data"
STORED = Path(__file__).parents[1] / "stored"


def fit(log, features="x", buyer=None, **options):
    log.to_csv("log.csv", index=False)
    return fit_market("log.csv", "bid", features, buyer, replay=False, **options)


def without_summary(fitted):
    return {name: value for name, value in fitted.keywords.items() if name != "fit"}


def found(fitted, kind):
    return [finding for finding in fitted.findings if isinstance(finding, kind)]


def faults_of(fitted):
    """The classes of the ways in which the market does not resemble its log."""
    return [type(fault) for unlike in found(fitted, faults.UnlikeLog) for fault in unlike.faults]


def simulate(keywords, periods=20_000):
    return draw(make(horizon=periods, **keywords).unwrapped.market, generators(7, range(1)))


def values(keywords):
    return simulate(keywords).values[0]


def means(keywords):
    """(contexts, buyers), in money, under linear valuations."""
    return keywords["unit"] * keywords["contexts"] @ keywords["preferences"].T


def said(fitted):
    return " ".join(fitted.summary["warnings"])


def power_law(rows=3000):
    rng = np.random.default_rng(1)
    x = rng.lognormal(5, 1.3, rows)
    return pd.DataFrame({"x": x, "bid": 3 * x**0.8 * rng.lognormal(0, 0.25, rows)})


def straight(rows=2000):
    rng = np.random.default_rng(2)
    x = rng.uniform(0, 100, rows)
    return pd.DataFrame({"x": x, "bid": 40 + x + rng.uniform(-10, 10, rows)})


def auctions(count=800, firms=60, size=4, spread=0.0, shared=0.0):
    rng = np.random.default_rng(3)
    firm = np.concatenate([rng.choice(firms, size, replace=False) for _ in range(count)])
    lot, x = np.repeat(np.arange(count), size), np.repeat(rng.uniform(0, 50, count), size)
    bid = 100 + x + spread * (firm / firms - 0.5) + shared * rng.uniform(-1, 1, count)[lot]
    bid += rng.uniform(-8, 8, len(lot))
    return pd.DataFrame({"lot": lot, "firm": firm, "x": x, "bid": bid})


def test_a_skewed_feature_enters_by_its_logarithm_only_where_that_fits():
    log = power_law()
    fitted = fit(log)
    assert fitted.summary["features"] == ["intercept", "log(x)"]
    assert fitted.summary["r2"]["semilog"] == pytest.approx(1.04**2 / (1.04**2 + 0.25**2), abs=0.01)
    assert stats.ks_2samp(values(fitted.keywords)[:, 0], log.bid).statistic < 0.03
    assert "mismatch" not in fitted.summary
    plain = fit(log.assign(bid=log.x + straight(3000).bid))
    assert (plain.summary["features"][1], plain.summary["valuation"]) == ("x", "linear")


@pytest.mark.parametrize(
    ("log", "column", "lines", "wild"),
    [
        (power_law(), "bid", [12], 4e9),
        (power_law(), "bid", [12, 500], 1e-4),
        (straight(), "bid", [12], 1400),
        (straight(), "bid", range(12, 2000, 40), 999_999),
        (straight(), "x", [12], 80_000),
    ],
    ids=["typo", "pennies", "slipped point", "placeholders", "feature"],
)
def test_wild_rows_are_named_and_leave_the_market_as_it_is_without_them(log, column, lines, wild):
    places = np.array(lines) - 2
    spoilt = fit(log.assign(**{column: log[column].mask(log.index.isin(places), wild)}))
    np.testing.assert_equal(without_summary(spoilt), without_summary(fit(log.drop(places))))
    (drop,) = spoilt.summary["dropped"]
    assert drop["rows"] == len(lines)
    assert "line 12" in drop["reason"]


def test_a_stray_level_joins_the_base_level():
    log = power_law().assign(kind=["a", "a", "b"] * 1000)
    plain = fit(log, "x,kind")
    log.loc[5, ["kind", "bid"]] = "odd", log.bid[5] / 3
    stray = fit(log, "x,kind")
    assert stray.summary["features"] == plain.summary["features"]
    for key in ("max_bid", "preference_bound", "unit", "noise_bound"):
        assert stray.keywords[key] == pytest.approx(plain.keywords[key], rel=0.02)


def test_a_number_that_behaves_like_a_code_is_a_category_and_one_named_so_gets_a_hint():
    site = np.random.default_rng(0).integers(12, size=2000)
    log = straight().assign(site=500 + 7 * site, user_id=np.arange(2000))
    fitted = fit(log.assign(bid=log.bid + 50 * (site % 3)), "x,site,user_id")
    assert sum(name.startswith("site=") for name in fitted.summary["features"]) == 11
    assert fitted.summary["r2_features"] > 0.98
    assert MayBeCode("user_id") in fitted.findings


@pytest.mark.parametrize("rows", [6, 30])
def test_a_small_buyer_is_kept_and_follows_the_others_where_he_never_bid(rows):
    log, rng = straight().assign(who="big"), np.random.default_rng(0)
    small = pd.DataFrame({"who": "small", "x": rng.uniform(0, 0.02, rows)})
    fitted = fit(pd.concat([log, small.assign(bid=rng.uniform(30, 50, rows))]), buyer="who")
    assert fitted.summary["buyers"] == ["big", "small"]
    assert fitted.summary["dropped"] == []
    assert np.ptp(means(fitted.keywords), axis=1).max() < 10


def test_a_steep_buyer_is_not_extrapolated_far_outside_the_log():
    log = straight().assign(who="flat")
    steep = log[:500].assign(who="steep", x=log.x / 10)  # 1,040 at the far end, by his own slope
    fitted = fit(pd.concat([log, steep]), buyer="who", valuation="linear")
    assert means(fitted.keywords).max() < 1.1 * log.bid.max()
    assert DrawnTowardsPooled(("steep",)) in fitted.findings


@pytest.mark.parametrize("law", ["exponential", "gumbel-left", "normal", "uniform"])
def test_a_skewed_law_is_chosen_for_skewed_residuals_alone(law):
    parent = {"exponential": stats.expon, "gumbel-left": stats.gumbel_l, "normal": stats.norm}
    log = straight(8000)
    noise = parent.get(law, stats.uniform).rvs(size=8000, random_state=4)
    keywords = fit(log.assign(bid=40 + log.x + 3 * noise)).keywords
    assert (keywords["valuation"], keywords["noise"]) == ("linear", law)


def test_each_auction_gives_one_context_and_a_buyers_highest_bid_counts():
    log = auctions()
    fitted = fit(log, buyer="firm", auction="lot")
    assert fitted.keywords["contexts"].shape == (800, 2)
    wins = np.mean(values(fitted.keywords).argmax(axis=1) == 0)
    assert (len(fitted.keywords["preferences"]), wins) == (4, pytest.approx(0.25, abs=0.05))
    again = fit(pd.concat([log.assign(bid=0.7 * log.bid), log, log]), buyer="firm", auction="lot")
    np.testing.assert_equal(without_summary(again), without_summary(fitted))
    assert again.summary["warnings"] == fitted.summary["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize("learner", [10, 55])
def test_the_learner_wins_about_as_often_as_in_the_log(learner):
    log = auctions(3000, spread=25)
    fitted = fit(log, buyer="firm", auction="lot", learner=str(learner))
    logged = (log.bid == log.groupby("lot").bid.transform("max"))[log.firm == learner].mean()
    simulated = values(fitted.keywords)
    wins = np.mean(simulated.argmax(axis=1) == 0)
    assert wins == pytest.approx(logged, abs=0.08)
    check = fitted.summary["check"]
    assert check["learner_wins"] == pytest.approx({"logged": logged, "simulated": wins}, abs=0.015)
    assert check["bidders"] == {"logged": 4, "simulated": 4}
    assert check["winning_bid"]["logged_mean"] == pytest.approx(log.groupby("lot").bid.max().mean())
    assert check["winning_bid"]["simulated_mean"] == pytest.approx(simulated.max(1).mean(), 0.01)


def test_rivals_who_always_meet_keep_their_own_seats():
    fitted = fit(auctions(firms=3, size=3, spread=30), buyer="firm", auction="lot", learner="1")
    order = np.array(fitted.summary["buyers"], int)
    assert order[0] == 1
    np.testing.assert_allclose(means(fitted.keywords).mean(axis=0), 110 + 10 * order, atol=2)


@pytest.mark.parametrize("auction", ["lot", None])
def test_the_default_learner_matters_to_revenue_and_bidders_are_counted_over_all_auctions(auction):
    log = auctions(200, firms=20, size=2)
    idle = log[log.lot < 60].drop_duplicates("lot").assign(firm=99, bid=lambda log: log.bid - 50)
    fitted = fit(pd.concat([log, idle]), buyer="firm", auction=auction)
    summary = fitted.summary
    assert summary["check"]["learner_wins"]["simulated"] > 0.1
    assert cautions.BusiestBuyerPassedOver("99", summary["buyers"][0]) in fitted.findings
    if auction:
        won = log.loc[log.groupby("lot").bid.idxmax()].groupby("firm").bid.sum()
        assert summary["buyers"][0] == str(won.idxmax())
        chosen = fit(pd.concat([log, idle]), buyer="firm", auction=auction, learner="99")
        assert chosen.summary["check"]["bidders"] == {"logged": 2.3, "simulated": 3}


@pytest.mark.slow
def test_many_buyers_without_auctions_get_a_warning():
    assert found(fit(auctions(), buyer="firm"), cautions.MeetingsUnknown)
    fitted = fit(auctions(), buyer="firm", n_buyers=4)
    assert (len(fitted.keywords["preferences"]), fitted.summary["warnings"]) == (4, [])


UNLIKE = {
    faults.BidsDiffer: (
        straight().assign(bid=lambda log: log.bid * np.tile([1, 200], 1000)),
        {"features": ""},
    ),
    faults.NegativeValues: (straight().eval("bid = 1.04**bid"), {"valuation": "linear"}),
    faults.ManyWildBids: (
        power_law().eval("bid = bid**2"),
        {"features": "", "valuation": "linear"},
    ),
    faults.UnsupportedSeats: (auctions(), {"features": "", "buyer": "firm"}),
    faults.OneBidPerAuction: (
        auctions().sort_values("bid").groupby("lot").tail(1),
        {"features": "", "auction": "lot", "n_buyers": 4},
    ),
    faults.WinningBidsDiffer: (
        auctions(size=2).eval("bid = bid - x"),
        {"features": "", "auction": "lot", "n_buyers": 6},
    ),
    faults.BidsTooFarApart: (auctions(size=6, shared=50), {"auction": "lot"}),
}


@pytest.mark.parametrize("fault", UNLIKE, ids=lambda fault: fault.__name__)
def test_a_market_unlike_its_log_has_the_fault(fault):
    log, options = UNLIKE[fault]
    assert fault in faults_of(fit(log, **options))


def test_the_command_says_first_that_a_market_is_unlike_its_log(capsys):
    straight().eval("bid = 1.04**bid").to_csv("log.csv")
    assert run("fit log.csv --bid bid --features x --valuation linear") == 0
    first = capsys.readouterr().out.splitlines()[0]
    assert tomllib.loads(Path("market.toml").read_text())["fit"]["mismatch"] == first


def test_the_summary_reports_the_market_that_was_written():
    log = straight().eval("bid = 1.03**bid")
    check = fit(log, valuation="linear", out="m.toml").summary["check"]
    simulated, summary = values(read_config("m.toml")), read_market_file("m.toml")["fit"]
    kept = log.bid[log.bid <= summary["highest_bid"]]
    distance = stats.ks_2samp(simulated.ravel().clip(0), kept).statistic
    assert check["bids"]["distance"] == pytest.approx(distance, abs=0.01)
    assert 0.03 < check["negative"] == pytest.approx(np.mean(simulated < 0), abs=0.01)
    assert check["bids"]["logged"] == pytest.approx(np.quantile(kept, check["levels"]))
    assert tomllib.loads(Path("m.toml").read_text())["format"] == 4


@pytest.mark.slow
def test_a_tuned_bidder_gains_about_as_much_in_the_fitted_market_as_in_the_true_one():
    rng = np.random.default_rng(8)
    truth = {
        "contexts": np.c_[np.ones(3000), rng.random((3000, 3))] / 2,
        "preferences": [[1.1, 0.7, 0.1, 0.5], [1.0, 0.2, 0.6, 0.3], [0.9, 0.4, 0.4, 0.2]],
        "noise": "normal",
        "noise_bound": 0.35,
    }
    drawn = simulate(truth, 3000)
    items = pd.DataFrame(drawn.contexts[0, :, 1:], columns=list("abc")).rename_axis("lot")
    log = pd.concat(items.assign(who=i, bid=drawn.values[0, :, i]) for i in range(3)).reset_index()
    gains = []
    for keywords in (truth, fit(log, "a,b,c", "who", auction="lot").keywords):
        env = make(horizon=127, seller="naive", **keywords)
        bidder = baselines.make("shade", env, **baselines.tune("shade", env, 128))
        gains.append(evaluate(bidder, env, 1000, seed=1).gain)
    assert gains[0] > 0.02
    assert gains[1] == pytest.approx(gains[0], rel=0.2)


@pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda path: path.name)
@pytest.mark.pixels
def test_a_stored_summary_still_shows(folder):
    summary = checked_fit(read_market_file(folder / "market.toml")["fit"])
    section = fit_section(summary)
    assert len(section.tables) == {"format-1": 2, "format-2": 3, "format-3": 4}[folder.name]
    assert drawing.png(getattr(fit_plots, section.figure), summary).startswith(b"\x89PNG")


@pytest.mark.skipif(not DATA.exists(), reason="the public logs are not part of the project")
@pytest.mark.parametrize(
    ("name", "bid", "flags", "seats"),
    [
        (
            "timber.csv.gz",
            "actual_bid",
            "adv_value,volume_total_1,hhi --auction auctionid --no-replay",
            (3, 4),
        ),
        ("ipinyou_2259.csv", "payprice", "adexchange,slotvisibility,slotwidth,slotheight", (2,)),
    ],
    ids=["timber", "ipinyou"],
)
def test_a_real_log_gives_a_market_that_resembles_it(name, bid, flags, seats):
    assert run(f"fit {DATA / name} --bid {bid} --features {flags}") == 0
    assert run(f"audit {TINY} --config market.toml --out a") == 0
    keywords, summary = read_config("market.toml"), results("a")["fit"]
    simulated = values(keywords)
    assert stats.ks_2samp(simulated.ravel(), pd.read_csv(DATA / name)[bid]).statistic < 0.1
    assert np.mean(simulated < 0) < 0.01
    assert keywords["max_bid"] <= 2 * summary["highest_bid"]
    assert simulated.shape[1] in seats
    assert "mismatch" not in summary
    assert ("explain little" in Path("a/report.html").read_text()) == (bid == "payprice")


def test_the_stored_market_of_format_2_keeps_its_cap_and_its_skewed_law():
    keywords = read_config(STORED / "format-2" / "market.toml")
    drawn = simulate(keywords)
    assert drawn.values.max() == keywords["max_bid"]
    noise = np.log(drawn.values / keywords["unit"]) - drawn.contexts @ drawn.preferences[0].T
    assert stats.skew(noise.ravel()) > 1


@pytest.mark.slow
@pytest.mark.parametrize("columns", [["lot", "x"], ["x"], ["lot"]], ids=" ".join)
def test_what_is_written_on_an_auctions_first_row_holds_for_its_others(columns):
    log = auctions().round(2)
    whole, sparse = fit(log, "x", "firm", auction="lot"), log.astype(object)
    sparse.loc[log.lot.duplicated(), columns] = ""
    fitted = fit(sparse, "x", "firm", auction="lot")
    np.testing.assert_equal(without_summary(fitted), without_summary(whole))
    assert "filled from the auction's first row" in said(fitted)


@pytest.mark.parametrize("place", [1, 3], ids=["middle", "last"])
def test_an_auction_that_is_named_on_a_later_row_is_not_filled_down(place):
    log = auctions().astype(object)
    log.loc[log.index % 4 != place, ["lot", "x"]] = ""
    with pytest.raises(InputError, match=r"lot is blank in many rows.*line 2"):
        fit(log, "x", "firm", auction="lot")


def test_a_few_rows_without_an_auction_join_none():
    log = auctions().astype(object)
    log.loc[::7, "lot"] = ""
    assert fit(log, "x", "firm", auction="lot").summary["rows_used"] == (log.lot != "").sum()


def test_nor_do_many_that_describe_other_items():
    log = straight().assign(lot=[str(row) * (row % 3 < 2) for row in range(2000)])
    assert fit(log, auction="lot").summary["rows_used"] == (log.lot != "").sum()


@pytest.mark.parametrize("buyer", [None, "firm"])
def test_sales_without_a_lot_number_do_not_become_rivals(buyer):
    log = straight().assign(lot=[str(row) * (row % 2 == 0) for row in range(2000)])
    log["firm"] = np.random.default_rng(0).choice(list("abc"), 2000)
    with pytest.raises(InputError, match=r"first in line 3.*sales of their own"):
        fit(log, "", buyer, auction="lot")


@pytest.mark.parametrize(("step", "buyer"), [(1, None), (7, "firm")], ids=["numbers", "buyers"])
def test_without_features_rows_are_filled_down_on_other_evidence(step, buyer):
    log = auctions(200, firms=6).assign(lot=lambda log: step * log.lot)
    sparse = log.assign(lot=log.lot.astype(str).mask(log.lot.duplicated(), ""))
    assert fit(sparse, "", buyer, auction="lot").summary["check"]["bidders"]["logged"] == 4


@pytest.mark.slow
def test_a_column_of_final_prices_is_not_taken_for_bids():
    log = auctions().assign(bid=lambda log: log.groupby("lot").bid.transform("max"))
    assert faults.OneAmountPerAuction in faults_of(fit(log, buyer="firm", auction="lot"))


def test_costly_items_are_no_wild_bids_if_there_are_many_and_all_their_bidders_agree():
    log = auctions().assign(bid=lambda log: log.bid * np.where(log.lot % 30, 1, 8))
    fitted = fit_market(log, "bid", "x", auction="lot")
    assert fitted.summary["rows_used"] == len(log)
    winning = values(fitted.keywords).max(axis=1)
    assert winning.mean() == pytest.approx(log.groupby("lot").bid.max().mean(), rel=0.05)


@pytest.mark.parametrize(
    ("lost", "fault"),
    [(0, faults.ZerosLost), (-5, faults.UnreadableBidsLost), ("7 or 8", faults.UnreadableBidsLost)],
)
def test_a_market_that_leaves_out_many_bids_for_their_amount_says_so_first(lost, fault):
    log = power_law().astype(object)
    log.loc[::5, "bid"] = lost
    (unlike,) = found(fit(log, valuation="semilog"), faults.UnlikeLog)
    assert fault(0.2) in unlike.faults


@pytest.mark.slow
@pytest.mark.parametrize(("lost", "every"), [("no bid", 5), (0, 13)])
def test_rows_without_a_bid_or_a_few_zeros_leave_the_market_of_the_others(lost, every):
    log = power_law().astype(object)
    log.loc[::every, "bid"] = lost
    fitted = fit(log)
    assert bool(found(fitted, FloorSign)) == (lost == 0)
    assert faults_of(fitted) == []
    assert stats.ks_2samp(values(fitted.keywords)[:, 0], power_law().bid).statistic < 0.03


@pytest.mark.parametrize("unknown", [0, -1])
def test_a_number_that_stands_for_unknown_gets_a_column_of_its_own(unknown):
    log = power_law()
    log.loc[::15, "x"] = unknown
    summary = fit(log).summary
    assert summary["features"] == ["intercept", "log(x)", "x=(not positive)"]
    assert summary["r2"]["semilog"] == pytest.approx(
        14 / 15 * 1.04**2 / (1.04**2 + 0.25**2), abs=0.02
    )


def test_amounts_that_were_read_as_text_are_named():
    log = straight().assign(x=lambda log: [f"{x:.0f} to {x + 5:.0f}" for x in log.x])
    assert "write them as plain numbers" in said(fit(log))


def test_a_learner_who_keeps_to_cheap_items_is_told_that_the_market_has_all():
    log = auctions(firms=8).assign(bid=lambda log: log.bid + 10 * log.x)
    options = {"buyer": "firm", "auction": "lot", "learner": "0"}
    assert not found(fit(log, **options), cautions.LearnerKeepsToSomeItems)
    log = log[(log.firm != 0) | (log.x < 10)]
    assert found(fit(log, **options), cautions.LearnerKeepsToSomeItems)


@pytest.mark.filterwarnings("error::corp_env.MarketWarning")
def test_a_caveat_of_the_fitted_market_is_in_the_summary_and_raises_no_warning():
    summary = fit(straight().eval("bid = bid + 1000")).summary
    assert "noise is so narrow" in " ".join(summary["assumptions"])
