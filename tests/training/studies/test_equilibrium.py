import numpy as np
import pytest
from commands import results, run
from playing import make, tabled_market

import baselines
from corp_env import OnlineSeller, evaluate
from corp_env.measuring.evaluation import batches
from training import load_policy
from training.studies import responses
from training.studies.equilibrium_verdict import (
    NotSettled,
    Settled,
    UnequalSeat,
    opening_finding,
)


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
    origins, real = [], responses.train_deviator
    monkeypatch.setattr(responses.intervals, "significantly_positive", lambda _: beaten)

    def recorded(market, algorithm, steps, seed, origin, progress):
        origins.append((algorithm, hasattr(origin, "weights")))
        return real(market, algorithm, steps, seed, origin, progress)

    monkeypatch.setattr(responses, "train_deviator", recorded)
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
    ],
)
def test_the_wording_of_an_ending(finding, words):
    assert words in finding.sentence()


def test_a_buyer_takes_his_residuals_to_the_first_seat():
    tables = tabled_market(absent=0.3)
    tables["residuals"][:, 2] = tables["residuals"][:, 0]
    market = make(horizon=15, preferences=[[0.5] * 3] * 3, **tables).unwrapped.market
    assert responses.kinds(market) == [0, 1, 0]
    moved = responses.seen_from(market, 1, {0: None, 1: None})
    before, after = (next(batches(one, 5, 0)) for one in (market, moved))
    np.testing.assert_array_equal(after.values, before.values[..., [1, 0, 2]])
    np.testing.assert_array_equal(after.present, before.present[..., [1, 0, 2]])
