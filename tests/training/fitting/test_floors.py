from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import refusal, run
from playing import make
from scipy import optimize, stats

from corp_env import InputError
from corp_env.market.config import read_market_file
from corp_env.simulation.draws import draw, generators
from training import fit_market
from training.fitting import faults
from training.fitting.floors import detection, floored, revenue
from training.fitting.floors.likelihood import Indices, Likelihood, Opportunities
from training.report.fit import checked_fit

DATA = Path(__file__).parents[4] / "shared" / "data"
LAWS = {
    "uniform": stats.uniform(-6, 12),
    "normal": stats.norm(0, 3),
    "gumbel": stats.gumbel_r(-1.4, 2.5),
}


def bids(law="uniform", lots=1500, seats=3, floor=20.0):
    """Values of 16 to 26 on average, whose auctions have the `floor`, or one each."""
    rng, lot = np.random.default_rng(0), np.repeat(np.arange(lots), seats)
    x = rng.uniform(0, 10, lots)[lot]
    bid = 16 + x + LAWS[law].rvs(len(lot), random_state=rng)
    floors = rng.uniform(16, 23, lots)[lot] if floor is None else floor
    firm = np.tile(np.arange(seats), lots)
    return pd.DataFrame({"lot": lot, "firm": firm, "x": x, "bid": bid, "low": floors}).round(2)


def missing(log):
    return log[log.bid >= log.low]


def zeros(log, mark=0):
    return log.assign(bid=log.bid.astype(object).where(log.bid >= log.low, mark))


def fit(log, features="x", buyer="firm", auction="lot", floor="low", **options):
    return fit_market(
        log, "bid", features, buyer, auction=auction, floor=floor, replay=False, **options
    )


def kinds(fitted):
    """The classes of the fit's findings, and of the faults that its mismatch lists."""
    found = list(fitted.findings)
    for finding in fitted.findings:
        if isinstance(finding, faults.UnlikeLog):
            found += finding.faults
    return [type(finding) for finding in found]


def values(fitted):
    market = make(horizon=40_000, **fitted.keywords).unwrapped.market
    return draw(market, generators(7, range(1))).values[0]


def earned(offers, floor):
    second, top = np.sort(offers, axis=1)[:, -2:].T
    return np.mean((top >= floor) * np.maximum(second, floor))


def lift(offers, floor=20):
    return earned(offers, 0) / earned(offers, floor) - 1


def wide(log, column="bid"):
    return log.pivot(index="lot", columns="firm", values=column).to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize(("law", "mark", "floor"), [("uniform", 0, 20), ("gumbel", "", None)])
def test_rows_that_hide_their_bids_give_the_lift_from_removing_the_floor(law, mark, floor):
    log = bids(law, floor=floor)
    fitted = fit(zeros(log, mark))
    assert lift(values(fitted)) == pytest.approx(lift(wide(log)), abs=0.03)
    assert (fitted.keywords["valuation"], fitted.keywords["noise"]) == ("linear", law)
    assert "mismatch" not in fitted.summary
    table, floors = fitted.summary["floor"], wide(log, "low")[:, 0]
    assert (table["varies"], table["lowest"]) == (floor is None, floors.min())
    for key, truth in (
        ("revenue", earned(wide(log), floors)),
        ("sold", np.mean(wide(log).max(axis=1) >= floors)),
    ):
        assert table[key]["logged"] == pytest.approx(truth)
        assert table[key]["simulated"] == pytest.approx(truth, rel=0.03)
    flat = earned(wide(log), table["baseline"])
    assert flat == pytest.approx(table["revenue"]["logged"], rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "seats", "floor", "buyer"), [("uniform", 3, 20, "firm"), ("normal", 5, None, None)]
)
def test_bids_that_left_no_row_are_made_up_for(law, seats, floor, buyer):
    log = bids(law, seats=seats, floor=floor)
    fitted = fit(missing(log), buyer=buyer)
    keywords = fitted.keywords
    assert (keywords["valuation"], len(keywords["preferences"])) == ("linear", seats)
    means = keywords["unit"] * keywords["contexts"] @ keywords["preferences"].T
    np.testing.assert_allclose([means.min(axis=0), means.max(axis=0)] / np.c_[[16, 26]], 1, 0.05)
    unsold = 1 - missing(log).lot.nunique() / log.lot.nunique()
    # Each sold lot stands for the odds against its sale, which gives the count this standard error.
    sold = missing(log).drop_duplicates("lot")
    odds = 1 / (1 - LAWS[law].cdf(sold.low - 16 - sold.x) ** seats) - 1
    error = np.sqrt(np.sum(odds * (1 + odds))) / log.lot.nunique()
    assert fitted.summary["floor"]["unseen"] == pytest.approx(unsold, abs=2 * error)
    assert 2 * error < unsold
    assert fitted.summary["rows_used"] == fitted.summary["rows_read"] == len(missing(log))
    assert "mismatch" not in fitted.summary
    assert {floored.ValuesExtrapolated, floored.UnsoldLotsEstimated} <= set(kinds(fitted))


@pytest.mark.slow
def test_semilog_values_are_known_as_such_under_a_floor():
    log = bids("normal").eval("bid = 20 * exp((bid - 20) / 6)")
    fitted = fit(zeros(log))
    assert fitted.keywords["valuation"] == "semilog"
    assert stats.ks_2samp(values(fitted).ravel(), log.bid).statistic < 0.03


def with_unsold_lots(log):
    unsold = log[~log.lot.isin(missing(log).lot)].drop_duplicates("lot")
    return pd.concat([missing(log), unsold.assign(firm=None, bid=None)])


def with_a_few_blanks(log):
    return missing(log).assign(bid=lambda log: log.bid.mask(log.index % 97 == 0))


def with_own_floors(log):
    return missing(log.assign(low=18 + 2 * log.firm))


@pytest.mark.slow
@pytest.mark.parametrize("spoil", [with_unsold_lots, with_a_few_blanks])
def test_other_ways_to_log_under_a_floor_give_the_same_values(spoil):
    offers = values(fit(spoil(log := bids()), valuation="linear"))
    assert offers.shape[1] == 3
    assert offers.mean() == pytest.approx(log.bid.mean(), rel=0.03)


@pytest.mark.slow
def test_missing_bids_under_each_buyers_own_floor_are_fitted_one_by_one():
    fitted = fit(with_own_floors(log := bids("normal", lots=3000)), valuation="linear")
    assert values(fitted).mean(axis=0) == pytest.approx([log.bid.mean()] * 3, rel=0.05)
    assert floored.BidsFittedSingly in kinds(fitted)


@pytest.mark.slow
def test_buyers_who_stay_away_are_not_taken_for_bids_under_the_floor():
    log = bids("gumbel", seats=6).sample(frac=0.4, random_state=0)
    offers = values(fit(missing(log), valuation="linear"))
    assert offers.shape[1] == 3  # the learner, and 40% of five rivals
    assert offers.mean() == pytest.approx(log.bid.mean(), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("log", "options", "kind"),
    [
        (
            missing(bids(lots=500).eval("bid = bid - x + 4")),
            {"auction": None},
            faults.MeanValueUnsettled,
        ),
        (missing(bids(seats=6).sample(frac=0.5, random_state=0)), {}, faults.MeanValueUnsettled),
        (with_own_floors(bids()), {}, faults.MostlyUnderFloor),
        (missing(bids("normal")), {"features": ""}, faults.CorrelationHidesCount),
        (bids(lots=300).eval("bid = bid.clip(20)"), {}, faults.AmountsAtFloor),
        (missing(bids(lots=600)), {"floor": 12}, detection.EdgeAboveFloor),
    ],
    ids=[
        "no count of bidders",
        "absent or under the floor",
        "flat noise under own floors",
        "no features",
        "prices",
        "a wrong floor",
    ],
)
def test_what_a_floored_log_cannot_show_is_said_first(log, options, kind):
    fitted = fit(log, valuation="linear", **options)
    assert kind in kinds(fitted)
    assert "mismatch" in fitted.summary


@pytest.mark.slow
def test_the_command_takes_an_amount_and_prints_todays_figures(capsys):
    zeros(bids(lots=200)).to_csv("log.csv", index=False)
    assert run("fit log.csv --bid bid --features x --auction lot --floor 20") == 0
    assert "revenue per auction" in capsys.readouterr().out
    assert checked_fit(read_market_file("market.toml")["fit"])["floor"]["baseline"] == 20
    for floor, words in (("-1", "floor must be"), ("lows", "mean 'low'"), ("90", "not clear")):
        assert words in refusal(capsys, f"fit log.csv --bid bid --floor {floor} --out other.toml")


def test_unknown_floors_of_unknown_buyers_are_refused():
    with pytest.raises(InputError, match="floors differ within an auction"):
        fit(with_own_floors(bids(lots=50)), buyer=None)


@pytest.mark.skipif(not DATA.exists(), reason="the public logs are not part of the project")
@pytest.mark.slow
def test_a_real_log_of_prices_is_called_one():
    fitted = fit_market(DATA / "ipinyou_2259.csv", "payprice", "slotvisibility", floor="slotprice")
    (unlike,) = (finding for finding in fitted.findings if isinstance(finding, faults.UnlikeLog))
    assert faults.AmountsAtFloor(pytest.approx(0.25, abs=0.005)) in unlike.faults


FLOORED = [
    (detection.CommonLowerEdge(pytest.approx(20, abs=0.05)), missing(bids())),
    (detection.ManyZeros(pytest.approx(np.mean(bids().bid < 20))), zeros(bids())),
    (
        detection.HeapAtLowestBid(pytest.approx(np.mean(bids().bid <= 20)), 20),
        bids().eval("bid = bid.clip(20)"),
    ),
    (
        detection.EdgeAtColumn("Reserve"),
        missing(bids(floor=None)).rename(columns={"low": "Reserve"}),
    ),
]


@pytest.mark.parametrize(("sign", "log"), FLOORED, ids=["edge", "zeros", "heap", "column"])
def test_a_floor_that_was_not_declared_is_noticed(sign, log):
    fitted = fit(log, floor=None)
    assert fitted.findings[0] == sign
    assert fitted.summary["mismatch"].startswith(fitted.findings[0].sentence())


@pytest.mark.parametrize(
    "bid",
    [
        "bid",
        "bid // 2",
        "bid - x",
        "bid - 0.9 * x",
        "(bid - x) * (1 + x)",
        "(bid - 14).clip(0)",
        "(bid - x - 8.5) * (5 + x)",
    ],
)
def test_a_whole_log_with_a_hard_edge_or_coarse_bids_is_not_taken_for_floored(bid):
    log = bids().eval(f"bid = {bid}").rename(columns={"low": "floor"})
    assert not any(issubclass(kind, detection.FloorSign) for kind in kinds(fit(log, floor=None)))


@pytest.mark.slow
@pytest.mark.parametrize("law", ["uniform", "normal"])
@pytest.mark.parametrize("floor", [14, 15.2])
def test_a_few_zeros_leave_linear_values_linear(law, floor):
    fitted = fit(zeros(bids(law, floor=floor)), floor=None)
    assert fitted.summary["valuation"] == "linear"
    assert detection.ManyZeros in kinds(fitted)


def test_a_bid_must_clear_its_own_floor_to_win_or_to_set_the_price():
    offers = np.array([[9.0, 7, 1], [9, 7, 1], [9, 7, 6], [3, 2, 1]])
    floors = np.array([[5.0, 5, 5], [8, 8, 8], [10, 4, 4], [5, 5, 5]])
    np.testing.assert_equal(revenue.market_prices(offers, floors), [7, 8, 6, np.nan])


def test_floors_that_no_flat_one_can_match_are_said_to_earn_more():
    worth = np.random.default_rng(0).uniform(1, 10, (5000, 1))
    stand_in = revenue.flat_stand_in(worth, revenue.market_prices(worth, 0.99 * worth))
    assert stand_in.floor == pytest.approx(5, rel=0.1)  # the monopoly price
    assert stand_in.revenue_gap == pytest.approx(5 * 5 / 9 / (0.99 * 5.5) - 1, abs=0.01)


@pytest.mark.parametrize("sold_only", [False, True])
def test_the_likelihood_and_its_gradient_agree_with_scipy(sold_only):
    """One auction open to four buyers, two of whom clear a floor of 0."""
    amounts, rows = np.array([0.4, 1.5, 0]), np.arange(3)
    opportunities = Opportunities(
        rows, 0 * rows, 0 * rows, rows < 2, np.array([-1, -1, 2]), sold_only
    )
    likelihood = Likelihood(
        opportunities, np.ones((3, 1)), Indices(amounts, amounts, 0 * amounts), 2
    )

    def at(x):
        slopes, (deviation, seats), presence = x[:1], np.exp(x[1:3]), x[3:]
        start = replace(likelihood.start, slopes=slopes, deviation=deviation, presence=presence)
        return likelihood.at(replace(start, seats=seats))

    x = np.array([0.31, np.log(1.2), np.log(4), 0.8])
    law = stats.truncnorm(-3, 3, 0.31, 1.2 / stats.truncnorm(-3, 3).std())
    count = stats.binom(4, 0.8 * law.sf(0))
    expected = 2 * count.pmf(2) * np.prod(law.pdf(amounts[:2]) / law.sf(0))
    assert np.exp(at(x)[0][0]) == pytest.approx(expected / count.sf(0) ** sold_only, rel=0.01)
    slope = optimize.approx_fprime(x, lambda x: at(x)[0][0], 1e-7)
    np.testing.assert_allclose(at(x)[1], slope, atol=1e-4)
