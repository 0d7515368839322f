import math
from types import SimpleNamespace

import numpy as np
import pytest
from cases import Padder
from playing import ONE_BUYER, make, play
from reference import Law
from scipy import integrate

import baselines
import corp_env
from corp_env import check_bounds, horizon_for_bounds
from corp_env.sellers.schedule import Schedule
from corp_env.simulation.draws import generators

TOP = 0.25 * 3**0.5 + 1.25


def checked(name, env, runs=100, parameters=None, **options):
    return check_bounds(baselines.make(name, env, **parameters or {}), env, runs, **options)


def verdicts(epochs, quantity):
    return {epoch.length: epoch.checks[quantity].verdict for epoch in epochs}


@pytest.mark.parametrize(("gamma", "first"), [(0.8, 128), (0.9, 256), (0.99, 4096)])
def test_a_truthful_bidder_keeps_every_bound_that_is_not_vacuous(gamma, first):
    epochs = checked("truthful", make(gamma=gamma, horizon=4 * first - 1), 4)
    expected = {2**k: "holds" if 2**k == first else "vacuous" for k in range(len(epochs))}
    assert verdicts(epochs, "large_deviations") == expected
    assert {c.verdict for epoch in epochs for c in epoch.checks.values()} == {"holds", "vacuous"}


def test_quantities_and_bounds_are_those_worked_out_by_hand():
    env, factor = make(gamma=0.8, horizon=100), 0.75
    checks = checked("late_liar", env, 1, {"factor": factor, "periods": 20})[5].checks
    env.unwrapped.np_random = generators(0, range(1))[0]
    late = [2 ** t.bit_length() - t <= 20 and t < 64 for t in range(1, 101)]
    history, rows = play(env, np.where(late, factor - 1, 0), seed=None)[2], slice(31, 63)
    value, bid, won = history.values[rows, 0], history.bids[rows, 0], history.allocations[rows, 0]
    rival = np.where(history.exploring[rows], 0, history.bids[rows, 1])
    price = np.maximum(history.reserves[rows, 0], rival)
    lied = (value > price) != (bid > price)
    given_up = np.where(lied, value - price, 0)
    m = math.log(2 * TOP**2 * 2 * 32**4 + 1) / math.log(1 / 0.8)
    c = Law("logistic", 0.25).pdf(0)
    expected = {
        "large_deviations": (((value - bid >= 1 / 32) & ~won).sum(), m),
        "lies": (lied.sum(), m + 2 * (2 * c + 4 * math.log(32))),
        "shading_when_losing": (((value - bid) * ~won).sum(), TOP * m + 1),
        "overbidding_when_winning": (0, TOP * m + 1),
        "utility_given_up": (given_up @ 0.8 ** np.arange(32), TOP * 0.8**32 / 0.2),
        "shading_cost": (given_up.sum(), ((value - bid) ** 2).sum() / (2 * TOP * 2 * 32)),
    }
    assert lied.any()
    for name, pair in expected.items():
        assert (checks[name].mean, checks[name].bound) == pytest.approx(pair), name


def test_a_random_bidder_exceeds_the_bounds_and_would_do_better_truthful():
    epoch = checked("random", make(gamma=0.8, horizon=1023))[8]
    for quantity in ("large_deviations", "utility_given_up"):
        assert epoch.checks[quantity].verdict == "suboptimal"
    assert epoch.advantage_ci[1] < 0
    assert epoch.checks["shading_cost"].verdict == epoch.checks["reserve_error"].verdict == "holds"


def test_a_patient_best_response_violates_the_bound_for_an_impatient_buyer():
    env = make(gamma=0.999, horizon=1023, **ONE_BUYER)
    impatient, own = (checked("optimal", env, **options)[-1] for options in ({"gamma": 0.3}, {}))
    assert impatient.checks["large_deviations"].verdict == "violated"
    assert impatient.advantage_ci[0] > 0
    assert own.checks["large_deviations"].verdict == "vacuous"


@pytest.mark.slow
def test_the_best_response_keeps_the_bounds_where_they_bite():
    env = make(gamma=0.5, **ONE_BUYER)
    epochs = checked("optimal", make(gamma=0.5, horizon=horizon_for_bounds(env), **ONE_BUYER), 50)
    assert list(verdicts(epochs, "lies").values())[-4:] == ["vacuous", "holds", "holds", "holds"]
    assert {c.verdict for epoch in epochs for c in epoch.checks.values()} == {"holds", "vacuous"}


def test_late_lies_are_judged_although_their_discount_underflows():
    assert 0.5**1500 == 0
    epoch = checked("late_liar", make(gamma=0.5, horizon=4200), 20, {"factor": 0, "periods": 500})[
        11
    ]
    assert epoch.checks["large_deviations"].verdict == "suboptimal"
    assert epoch.checks["utility_given_up"].verdict == "suboptimal"
    assert epoch.advantage_ci[1] < 0


@pytest.mark.slow
def test_late_gains_in_some_runs_do_not_turn_early_sloppiness_in_others_into_a_violation():
    env = make(gamma=0.8, horizon=1023, **ONE_BUYER)
    best = baselines.make("optimal", env)

    class Mixed:
        def predict(self, observation, **_):
            rows, sloppy = best.reader.rows(observation), np.arange(len(observation)) % 10 == 0
            late = np.where(rows == 511 + 63, best.predict(observation)[0][:, 0], 0)
            return np.where(sloppy & (rows == 511), -0.06, late), None

    epoch = check_bounds(Mixed(), env, 8000)[-1]
    assert epoch.advantage_ci[0] > 0
    assert epoch.checks["utility_given_up"].verdict == "suboptimal"


@pytest.mark.slow
def test_a_rare_excess_is_within_the_bounds_probability():
    env = make(gamma=0.1, horizon=127)

    class Sometimes:
        def __init__(self, runs):
            self.runs = runs

        def predict(self, observation, **_):
            return np.where(np.arange(len(observation)) < self.runs, -1.0, 0), None

    rare, common = (
        check_bounds(Sometimes(n), env, 320)[5].checks["large_deviations"] for n in (8, 40)
    )
    assert rare.allowed == 1 / 32
    assert (rare.verdict, common.verdict) == ("holds", "suboptimal")


def test_a_reserve_rule_that_overreacts_is_caught(monkeypatch):
    honest = corp_env.CORP.reserves
    monkeypatch.setattr(corp_env.CORP, "reserves", lambda *given: 1.2 * honest(*given))
    assert checked("truthful", make(), 20)[-1].checks["reserve_error"].verdict == "violated"


def test_only_a_buyers_own_turns_of_a_phase_count():
    periods = {
        s: checked("dodger", make(seller=s), 2)[-1].periods for s in ("corp", "corp2", "scorp")
    }
    assert periods == {"corp": 0, "corp2": 8, "scorp": 41}


def test_the_horizon_for_the_bounds():
    assert [horizon_for_bounds(make(gamma=gamma)) for gamma in (0.8, 0.99, 1)] == [
        4095,
        65535,
        None,
    ]


@pytest.mark.slow
def test_a_bound_that_is_an_equality_is_not_violated_by_chance():
    env = make(seller="scorp", horizon=127)
    found = [verdicts(checked("dodger", env, 100, seed=seed), "shading_cost") for seed in range(60)]
    assert {verdict for one in found for verdict in one.values()} == {"holds"}


def test_offers_that_punish_shading_too_little_are_caught(monkeypatch):
    honest = Schedule.offers

    def fewer(self, uniforms):
        return np.where(uniforms < 0.1, 1, honest(self, uniforms)).astype(np.int32)

    monkeypatch.setattr(Schedule, "offers", fewer)
    epochs = checked("dodger", make(seller="scorp"), 500)
    assert epochs[-1].checks["shading_cost"].verdict == "violated"


@pytest.mark.slow
def test_overbids_that_cost_only_in_unsampled_offers_refute_nothing():
    env = make(n_buyers=1, gamma=0.9, horizon=2197)
    epoch = check_bounds(Padder(env), env, 300)[10]
    assert epoch.checks["large_deviations"].verdict == "suboptimal"
    assert epoch.advantage < 0
    assert not epoch.paid


@pytest.mark.slow
def test_a_posted_price_counts_at_its_expectation():
    env = make(seller="scorp", horizon=1, preferences=[[1.0], [1.0]], contexts=[[1.0]])
    (epoch,) = checked("shade", env, 4000, {"factor": 0.5}, replay_all=True)
    law = Law("logistic", 0.25)
    square = integrate.quad(lambda z: (0.5 * (1 + z)) ** 2 * law.pdf(z), -0.25, 0.25)[0]
    assert epoch.advantage == pytest.approx(-square / (2 * 1.5 * 2), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("rivals", [None, "shadow"])
def test_a_replay_that_takes_over_midway_equals_one_from_the_start(rivals):
    env = make(gamma=0.9, horizon=63, rivals=rivals)
    bidder = baselines.make("shadow", env, power=1)
    quick, slow = (
        [epoch.at_refit for epoch in check_bounds(one, env, 20, replay_all=True)]
        for one in (bidder, SimpleNamespace(predict=bidder.predict))
    )
    assert any(slow)
    assert quick == pytest.approx(slow)
