import numpy as np
import pytest
from audits import findings_of
from cases import TWO_UNIFORM, RunningMean
from commands import results, run
from playing import make

import baselines
import corp_env
import training
from corp_env.measuring import ceiling
from training.auditing import findings, verdicts
from training.auditing.strategy import bidding_pattern, sample_bids, strategy


def described(name, **keywords):
    env = make(**keywords)
    return strategy(name, baselines.make(name, env), env.unwrapped.market, 200, 0)


def pattern(name, **keywords):
    env = make(**keywords)
    sample = sample_bids(baselines.make(name, env), env.unwrapped.market, 200, 0)
    return bidding_pattern(name, sample)


def test_a_constant_shading_is_a_straight_line():
    found = described("shade(factor=0.7)", horizon=63)
    summary = pattern("shade(factor=0.7)", horizon=63)
    assert (summary.markup, summary.by_value, summary.by_stage) == (pytest.approx(-0.3), None, None)
    assert found["words"] == summary.sentence()
    assert found["capped"] == 0
    for curve in found["curves"]:
        np.testing.assert_allclose(curve["bid"], 0.7 * np.array(curve["value"]), rtol=1e-5)


def test_timing_is_told_by_window():
    found = described("late_liar(factor=0.5, periods=4)", horizon=127)
    early, late = found["curves"]
    assert (early["stage"], late["stage"]) == ("early in a window", "late in a window")
    assert min(np.divide(early["bid"], early["value"])) > 0.9
    assert max(np.divide(late["bid_low"], late["value"])) < 0.6
    markups = pattern("late_liar(factor=0.5, periods=4)", horizon=127).by_stage
    assert markups["late in a window"] < markups["early in a window"] <= 0


def test_a_curve_is_told_by_value_and_presses_on_the_cap_unless_bids_are_free():
    name = "threshold(quantile=0.85, tilt=0.1)"
    market = {"seller": "monopoly", "horizon": 99, **TWO_UNIFORM}
    found = described(name, **market)
    low, middling, _ = pattern(name, **market).by_value
    assert low > 0.02 and middling < -0.02
    assert found["curves"][0]["stage"] == "early in the run"
    # His bid is at least 2 v where r (1 - r) + tilt (r - v) >= 2 v (1 - v).
    assert found["capped"] == pytest.approx(min(np.roots([2, -2.1, 0.85 * 0.25])), abs=0.006)
    assert described(name, action="bid", **market)["capped"] == 0


def test_a_truthful_bidder_has_no_strategy():
    assert described("truthful") is None
    assert described("shade", seller="clairvoyant") is None


@pytest.mark.slow
def test_the_report_shows_the_strategy_and_names_the_way_past_the_cap():
    market = "--contexts [[1]] --preferences [[0.5],[0.5]] --noise uniform --noise-bound 0.5"
    line = f"audit --seller 'monopoly(memory=16)' {market} --gamma 1 --horizon 63"
    assert run(f"{line} --steps 3000 --runs 100 --out a") == 0
    stored = results("a")
    assert [one["algorithm"] for one in stored["learning"]] == ["ppo", "cma"]
    assert (
        stored["strategy"]["bidder"] == max(stored["bidders"], key=lambda b: b["utility"])["name"]
    )
    assert findings.BidsAtLimit(stored["strategy"]["capped"]).sentence() in stored["verdict"]
    assert run("report a --figures plots") == 0
    assert run("evaluate a/cma.safetensors --runs 100 --out e") == 0
    assert results("e")["bidders"][0]["utility"] == stored["bidders"][-1]["utility"]


@pytest.mark.slow
def test_a_users_bidder_keeps_a_name_that_the_audit_has_since_taken():
    env = make(seller="naive", horizon=7)
    own = {"cma": "shade", "threshold": "overbid", "withholder": "shade"}
    found = training.audit(env, own, steps=99, runs=9)
    kinds = {one["name"]: one["kind"] for one in found["bidders"]}
    assert kinds["cma"] == kinds["threshold"] == kinds["withholder"] == "user"
    assert (kinds["cma (built in)"], kinds["threshold (built in)"]) == ("learned", "analytic")


class Boastful(corp_env.Seller):
    """Says that it prices by context, but waives its reserve for a while after eight losses."""

    reads, prices_by_context = "outcomes", True

    def estimate_size(self, market):
        return 1

    def windows(self, horizon):
        return [(1, 8)]

    def fit(self, market, auctions):
        return 1.0 * (auctions.won.sum(axis=1, keepdims=True) == 0)

    def reserves(self, market, contexts, estimate):
        early = np.arange(contexts.shape[1]) < 30
        return 0.4 * (1 - estimate * early * (contexts.shape[1] > 128))


@pytest.mark.slow
def test_a_ceiling_that_a_bidder_passes_is_withdrawn():
    market = {"seller": Boastful, "n_buyers": 1, "gamma": 0.97, "horizon": 200}
    found = training.audit(make(**market), steps=99, runs=100)
    assert found["ceiling"] is None
    assert found["withdrawn_ceiling"]["gain"] < max(one["gain"] for one in found["bidders"])
    verdict = findings_of(found, **market)
    assert verdict[findings.GainRange].at_most is None
    assert verdict[findings.CeilingWithdrawn].gain == found["withdrawn_ceiling"]["gain"]


class Rising(RunningMean):
    monotone = True


class Falling(RunningMean):
    """Asks less of a buyer who has bid more, and still promises to be monotone."""

    monotone = True

    def reserves(self, market, contexts, estimate):
        return np.maximum(1 - super().reserves(market, contexts, estimate), 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::corp_env.MarketWarning")
@pytest.mark.parametrize(
    ("seller", "method"), [(Rising, ceiling.MONOTONE), (Falling, ceiling.FREE)]
)
def test_the_promise_monotone_is_used_if_true_and_reported_if_false(seller, method):
    found = training.audit(make(seller=seller, horizon=7), algorithms=(), runs=9)
    assert found["details"] == [findings.CeilingMethod(method).sentence()]
    verdict = findings_of(found, seller=seller, horizon=7)
    assert (ceiling.NotMonotone in verdict) == (seller is Falling)


@pytest.mark.parametrize(("gain", "passed"), [(0.14, False), (0.16, True)])
def test_a_bidder_passes_the_ceiling_only_by_more_than_the_noise(gain, passed):
    bidder = {"gain": gain, "gain_ci": [gain - 0.03, gain + 0.03]}
    unsure = {"gain": 9.0, "gain_ci": [None, None]}
    assert (
        verdicts.exceeds_ceiling({"gain": 0.1, "gain_ci": [0.06, 0.14]}, [unsure, bidder], 99)
        == passed
    )
