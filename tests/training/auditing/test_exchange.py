"""Audits of markets with eager or censored clearing, absent buyers and floors."""

import numpy as np
import pytest
from audits import findings_of
from cases import RunningMean
from playing import make, tabled_market

import baselines
import training
from corp_env.market.caveats import MissingBidsAreZero, market_caveats
from corp_env.measuring.evaluation import batches
from corp_env.measuring.paper_bounds import bounds_obstacle
from training.auditing import findings
from training.auditing.auditor import Plan
from training.auditing.bound_findings import NotThePapersAuction
from training.auditing.doing_nothing import simple_revenues
from training.auditing.strategy import bidding_pattern, sample_bids
from training.report.contents import sections

CLEARINGS = ["lazy", "eager", "censored"]


def second_price_revenue(values, floor):
    """(runs,): with one floor for all, the highest bid pays the larger of it and the second."""
    second, highest = np.sort(values.clip(0), axis=2).transpose(2, 0, 1)[-2:]
    return np.where(highest > floor, np.maximum(second, floor), 0).sum(axis=1)


@pytest.mark.parametrize("clearing", CLEARINGS)
@pytest.mark.parametrize("floors", [0, 0.8])
def test_doing_nothing_earns_what_a_second_price_auction_does(clearing, floors):
    env = make(horizon=20, clearing=clearing, floors=floors, **tabled_market(absent=0.5))
    market = env.unwrapped.market
    values = next(batches(market, 30, 4)).values
    simple = simple_revenues(market, 30, 4)
    np.testing.assert_allclose(simple.no_reserve, second_price_revenue(values, floors))
    np.testing.assert_allclose(simple.flat, second_price_revenue(values, max(floors, simple.floor)))
    assert simple.has_floors == (floors > 0)


@pytest.mark.parametrize("clearing", CLEARINGS)
def test_a_strategy_leaves_out_the_auctions_that_the_buyer_misses(clearing):
    env = make(horizon=31, clearing=clearing, **tabled_market(absent=0.5))
    sample = sample_bids(baselines.make("shade", env, factor=0.7), env.unwrapped.market, 50, 0)
    assert sample.values.min() > 0
    pattern = bidding_pattern("shade", sample)
    assert (pattern.markup, pattern.by_value) == (pytest.approx(-0.3), None)


@pytest.mark.parametrize(
    ("seller", "clearing", "learners"),
    [
        ("corp", "lazy", ["ppo"]),
        ("corp", "eager", ["ppo", "cma"]),
        ("corp", "censored", ["ppo", "cma"]),
        ("clairvoyant", "eager", ["ppo"]),
    ],
)
def test_the_search_joins_where_a_bid_can_move_a_rivals_reserve(seller, clearing, learners):
    market = make(seller=seller, clearing=clearing, horizon=15).unwrapped.market
    assert list(Plan().learners(market)) == learners


@pytest.mark.slow
def test_a_censored_audit_says_what_it_cannot_claim():
    keywords = {"seller": RunningMean, "clearing": "censored", "horizon": 15}
    keywords |= tabled_market(absent=0.3)
    env = make(**keywords)
    found = training.audit(env, steps=500, runs=16, out="a")
    verdict = findings_of(found, **keywords)
    assert verdict[findings.EagerClearing].censored
    assert findings.NoCeiling in verdict
    assert verdict[findings.GainRange].at_most is None
    assert found["bounds"] == {}
    reason = bounds_obstacle(env.unwrapped.market)
    assert found["bounds_verdict"] == [NotThePapersAuction(reason).sentence()]
    caveats = {type(caveat): caveat for caveat in market_caveats(env.unwrapped.market)}
    assert caveats[MissingBidsAreZero].sentence() in found["caveats"]
    for curves in found["curves"]["bidders"].values():
        assert None not in curves["reserve"] + curves["lies"] + curves["shading"] + curves["regret"]
    regret = next(section for section in sections(found.results) if section.figure == "regret")
    assert "the seller 'clairvoyant'" in regret.words[0]
    assert "regret can be negative" in regret.words[0]


@pytest.mark.slow
def test_a_seller_that_never_refits_keeps_its_ceiling_under_eager_clearing():
    keywords = {"seller": "clairvoyant", "clearing": "eager", "horizon": 15}
    verdict = findings_of(training.audit(make(**keywords), steps=500, runs=16), **keywords)
    assert verdict[findings.GainRange].at_most == 0
    assert not verdict[findings.EagerClearing].censored
