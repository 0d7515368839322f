import numpy as np
import pytest
from commands import results, run
from playing import make, tabled_market

import baselines
from corp_env import OnlineSeller, evaluate
from corp_env.measuring.evaluation import batches
from corp_env.simulation.simulator import Simulator
from training import load_policy
from training.auditing.auditor import Plan
from training.studies import deviator, profiles
from training.studies.equilibrium import study_equilibrium
from training.studies.equilibrium_verdict import (
    BuyersLeftTruthful,
    CheapLieTaken,
    LateDeviation,
    NotSettled,
    Settled,
    UnequalSeat,
    findings,
    opening_finding,
)
from training.studies.responses import best_responses
from training.studies.revenue_range import profile_revenues, revenue_range


def test_against_the_clairvoyant_seller_it_finds_truthful_bidding():
    assert run("equilibrium --seller clairvoyant --out e --runs 50") == 0
    stored = results("e")
    (only,) = stored["rounds"]
    assert stored["settled"]
    assert (only["lies"], only["regret"], only["gain_ci"]) == (0, 0, [0, 0])
    assert opening_finding(stored) == Settled(round=0, gain=0, gain_ci=(0, 0))
    assert stored["verdict"][0] == opening_finding(stored).sentence()


@pytest.mark.slow
def test_a_round_is_what_its_saved_policies_earn_and_not_settling_is_said():
    line = "equilibrium --horizon 31 --steps 150000 --runs 200 --rounds 1 --tolerance 0.0001"
    assert run(f"{line} --out e") == 0
    stored, policy = results("e"), load_policy("e/buyer_0.safetensors")
    alone, everyone = (evaluate(policy, make(horizon=31, rivals=r), 200) for r in (None, policy))
    first, second = stored["rounds"]
    assert first["gain"] == pytest.approx(alone.gain)
    assert stored["one_liar"]["regret"] == pytest.approx(alone.regret.mean())
    assert second["utility"] == pytest.approx(everyone.utility.mean())
    assert second["regret"] == pytest.approx(everyone.regret.mean())
    assert everyone.regret.mean() > alone.regret.mean() > first["regret"]
    assert isinstance(opening_finding(stored), NotSettled)


def test_buyers_with_other_preferences_get_strategies_of_their_own():
    market = "--preferences [[1],[0.8],[1]] --contexts [[1]] --seller clairvoyant --horizon 15"
    assert run(f"equilibrium {market} --runs 400 --out e") == 0
    orders = ([[1], [0.8], [1]], [[0.8], [1], [1]])
    envs = (make(seller="clairvoyant", horizon=15, preferences=p, contexts=[[1]]) for p in orders)
    strong, weak = (evaluate(baselines.make("truthful", e), e, 400).utility.mean() for e in envs)
    assert results("e")["rounds"][0]["utility"] == pytest.approx((2 * strong + weak) / 3)


@pytest.mark.slow
def test_a_learner_who_learns_nothing_does_not_make_the_truth_an_equilibrium():
    assert (
        run("equilibrium --horizon 63 --runs 50 --steps 9 --rounds 1 --tolerance 0.1 --out e") == 0
    )
    first = results("e")["rounds"][0]
    assert first["gain"] > 0.1
    assert first["deviator"] in baselines.NAMES


class Contract(OnlineSeller):
    """Buyer 0 has a fixed floor, and each other buyer his own highest bid so far."""

    highest = 0.0

    def reserves(self, context):
        return np.where(np.arange(self.market.n_buyers), self.highest, 0.9)

    def observe(self, context, bids, winner, payment):
        self.highest = np.maximum(self.highest, bids)


@pytest.mark.slow
def test_the_first_seat_does_not_stand_for_one_that_the_seller_treats_otherwise():
    line = f"equilibrium --seller {__file__}:Contract --horizon 31 --steps 500 --runs 400"
    assert run(f"{line} --rounds 1 --out e") == 0
    assert not results("e")["settled"]
    ending = opening_finding(results("e"))
    assert isinstance(ending, UnequalSeat)
    assert ending.seat == 1


@pytest.mark.slow
@pytest.mark.parametrize("beaten", [False, True])
def test_deviators_go_on_from_the_last_and_a_settled_verdict_rests_on_a_fresh_one(
    beaten, monkeypatch
):
    origins, real = [], deviator.train_deviator
    monkeypatch.setattr(deviator.intervals, "significantly_positive", lambda _: beaten)

    def recorded(market, algorithm, steps, seed, origin, *others):
        origins.append((algorithm, hasattr(origin, "weights")))
        return real(market, algorithm, steps, seed, origin, *others)

    monkeypatch.setattr(deviator, "train_deviator", recorded)
    line = (
        "equilibrium --seller naive --horizon 7 --steps 300 --runs 300 --rounds 1 --tolerance 0.1"
    )
    assert run(f"{line} --out e") == 0
    assert results("e")["settled"]
    later = [(name, warm) for warm in (True, False) for name in ("ppo", "cma")[: 2 - beaten]]
    assert origins == [("ppo", False), ("cma", False), *later]


@pytest.mark.parametrize(
    ("finding", "words"),
    [
        (Settled(0, 0.01, (0, 0.015)), "settled on truthful bidding: a fresh deviator gains +1.0%"),
        (Settled(2, 0.01, (0, 0.015)), "settled in round 2"),
        (NotSettled(3, 0.05, (0.04, 0.06), 0.02), "(95% interval: +4.0% to +6.0%), which is not"),
        (UnequalSeat(1, 0.0, (None, None), 4), "treats seat 4 otherwise than seat 0"),
        (LateDeviation(1200), "deviates from period 1,200"),
        (CheapLieTaken(), "left it because a lie surely pays"),
        (
            BuyersLeftTruthful((3,), 0.12),
            "buyer in seat 3 was left truthful, to save time. That is 12%",
        ),
        (BuyersLeftTruthful(tuple(range(12)), 0.2), "8, 9 and 2 more were left truthful"),
    ],
)
def test_the_wording_of_a_finding(finding, words):
    assert words in finding.sentence()


def test_a_buyer_takes_his_residuals_to_the_first_seat():
    tables = tabled_market(absent=0.3)
    tables["residuals"][:, 2] = tables["residuals"][:, 0]
    market = make(horizon=15, preferences=[[0.5] * 3] * 3, **tables).unwrapped.market
    assert profiles.kinds(market) == [0, 1, 0]
    moved = profiles.seen_from(market, 1, {0: None, 1: None})
    before, after = (next(batches(one, 5, 0)) for one in (market, moved))
    np.testing.assert_array_equal(after.values, before.values[..., [1, 0, 2]])
    np.testing.assert_array_equal(after.present, before.present[..., [1, 0, 2]])


@pytest.mark.slow
@pytest.mark.parametrize("censor", [False, True])
def test_a_free_lie_is_told_however_late_it_pays(censor):
    market = make(seller=f"delayed(delay=150, censor={censor})", gamma=0.9).unwrapped.market
    found = best_responses(market, Plan(steps=1000, runs=400), 4, 0.02, 1)
    assert found.settled
    truthful = profile_revenues(market, {0: None}, 200, 0)
    judged = found.profiles[-2]
    revenues = profile_revenues(market, judged, 200, 0)
    if censor:
        assert judged == {0: None}
        return
    by_hand = Simulator(market, next(batches(market, 200, 0)))
    opening = by_hand.bids[:, : market.schedule.windows[0].stop]
    opening[opening < market.seller.floor] = 0
    free_lie = by_hand.play(None).revenues().sum(axis=1).mean()
    assert free_lie < 0.98 * truthful.mean()
    assert revenues.mean() == pytest.approx(free_lie, rel=0.002)
    assert revenue_range(market, found, judged, revenues, 0)[1] >= truthful.mean() - 1e-9


@pytest.mark.slow
def test_the_results_say_who_withholds_and_why_the_truth_was_left():
    market = make(seller="delayed(delay=40)", gamma=0.7, horizon=130).unwrapped.market
    stored, policies = study_equilibrium(market, Plan(runs=1000), 2, 0.02)
    assert CheapLieTaken() in findings(stored)
    assert {stretch["bidder"] for stretch in stored["strategies"]} == {"withholder"}
    assert not policies


def test_among_many_kinds_only_those_who_carry_the_revenue_adapt():
    preferences = [[0.5], [0.1], [1.0], [0.11], [0.1], [0.98]]
    market = make(horizon=15, preferences=preferences, contexts=[[1]]).unwrapped.market
    adapting, left = profiles.adapting_kinds(market)
    assert adapting == [0, 2, 5]
    assert left["buyers"] == [1, 3, 4]
    assert 0 < left["revenue_share"] < 0.2


@pytest.mark.slow
def test_the_results_say_who_was_left_truthful():
    keywords = {"preferences": [[1.0], [0.1], [0.11], [0.12]], "contexts": [[1]]}
    market = make(horizon=7, **keywords).unwrapped.market
    stored, _ = study_equilibrium(market, Plan(steps=300, runs=50), 1, 0.02)
    left = findings(stored)[-1]
    assert isinstance(left, BuyersLeftTruthful)
    assert list(left.buyers) == stored["left_truthful"]["buyers"] == [1, 2, 3]
    assert {stretch["buyer"] for stretch in stored["strategies"]} == {0}


@pytest.mark.parametrize(("gamma", "hidden"), [(0.5, True), (0.99, False)])
def test_late_bids_are_trained_where_the_discount_would_hide_them(gamma, hidden, monkeypatch):
    weights = []
    monkeypatch.setattr(deviator, "train_deviator", lambda *given: weights.append(given[-1]))
    market = make(horizon=31, gamma=gamma).unwrapped.market
    deviator._train_reply(market, 0, {0: None}, Plan(steps=100), "ppo", 0, None)
    assert (weights[0] > 0.1) == hidden
