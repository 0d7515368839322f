from types import SimpleNamespace

import numpy as np
import pytest
from cases import RunningMean
from playing import make, play, tabled_market
from scipy import stats

import baselines
from baselines import racing
from corp_env import InputError, evaluate
from corp_env.measuring.evaluation import scores

GENERAL = [name for name in baselines.NAMES if name != "optimal"]


def multipliers(name, parameters=None, **keywords):
    env = make(**keywords)
    bidder, observation = baselines.make(name, env, **parameters or {}), env.reset(seed=0)[0]
    for _ in range(env.unwrapped.market.horizon):
        action = bidder.predict(observation)[0]
        assert action in env.action_space
        observation = env.step(action)[0]
    history = env.unwrapped.history()
    return history.bids[:, 0] / history.values[:, 0], history


@pytest.mark.parametrize("action", ["multiplier", "bid", "discrete"])
def test_a_baseline_bids_the_same_in_every_action_mode(action):
    for name, parameters, factor in (("truthful", {}, 1), ("shade", {}, 0.9), ("overbid", {}, 1.1)):
        np.testing.assert_allclose(
            multipliers(name, parameters, action=action, horizon=30)[0], factor, rtol=1e-5
        )


@pytest.mark.parametrize(
    ("seller", "periods"),
    [("corp", [1, 2, 3, 6, 7, 14, 15]), ("scorp", [1, 2, 3, 5, 6, 10, 11, 21, 22])],
)
def test_the_late_liar_lies_just_before_each_refit(seller, periods):
    shares = multipliers("late_liar", {"factor": 0.5, "periods": 2}, seller=seller, horizon=31)[0]
    assert (1 + np.flatnonzero(shares != 1)).tolist() == periods
    assert set(shares) == {0.5, 1}


def test_the_dodger_refuses_exactly_the_announced_offers():
    shares, history = multipliers("dodger", seller="corp2")
    np.testing.assert_array_equal(shares, ~history.exploring)
    assert (multipliers("dodger", seller="corp")[0] == 1).all()


@pytest.mark.slow
def test_the_random_bidder_is_uniform_uncorrelated_and_seeded():
    market = {"horizon": 3000, "preferences": [[0.5]], "preference_bound": 2}
    first, again, other = (multipliers("random", {"seed": seed}, **market)[0] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert stats.kstest(first, stats.uniform(0, 2).cdf).pvalue > 1e-3
    assert stats.pearsonr(first[1:], first[:-1]).pvalue > 1e-3
    assert stats.pearsonr(first, other).pvalue > 1e-3


def test_the_shadow_price_is_the_discounted_future_per_period_read():
    shares, history = multipliers(
        "shadow", {"scale": 0.1, "cap": 9}, seller="naive", gamma=0.9, horizon=31
    )
    means = history.contexts @ history.preferences[0]
    shadow = (1 - shares) * history.values[:, 0] / means
    expected = [0.1 * sum(0.9 ** (s - t) for s in range(16, 32)) / 8 for t in range(8, 16)]
    np.testing.assert_allclose(shadow[7:], expected + [0] * 16, atol=1e-6)


@pytest.mark.parametrize("name", GENERAL)
def test_nobody_gains_on_any_run_against_the_clairvoyant_seller(name):
    env = make(seller="clairvoyant")
    result = evaluate(baselines.make(name, env), env, 200)
    assert (result.utility <= result.truthful_utility).all()


def test_a_batch_gets_the_actions_of_its_rows():
    env = make(seller="scorp", horizon=40)
    observations = play(env)[0]
    for name in GENERAL:
        bidder = baselines.make(name, env)
        one_by_one = [bidder.predict(observation)[0] for observation in observations]
        np.testing.assert_array_equal(bidder.predict(observations)[0], one_by_one)


def test_tuning_finds_the_best_of_the_grid():
    env = make(seller="naive", horizon=63)
    factors = baselines.make("shade", env).grid["factor"]
    bidders = [baselines.make("shade", env, factor=factor) for factor in factors]
    best = factors[scores(bidders, env.unwrapped.market, 400, 0).mean(axis=1).argmax()]
    assert baselines.tune("shade", env, 400) == {"factor": best}


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("late-liar", {}, "Did you mean 'late_liar'"),
        ("shade", {"factr": 1}, "Did you mean 'factor'"),
        ("shade", {"factor": np.nan}, "factor must be"),
    ],
)
def test_bad_names_and_parameters_are_refused(name, parameters, words):
    with pytest.raises(InputError, match=words):
        baselines.make(name, make(), **parameters)


@pytest.mark.slow
@pytest.mark.parametrize("seller", ["corp", "scorp"])
@pytest.mark.parametrize("name", baselines.NAMES[:-1])
def test_skipping_the_rows_where_a_baseline_is_truthful_changes_nothing(name, seller):
    env = make(seller=seller, horizon=100)
    bidder = baselines.make(name, env)
    opaque = SimpleNamespace(predict=bidder.predict)
    both = [evaluate(one, env, 20).utility for one in (bidder, opaque)]
    np.testing.assert_array_equal(*both)


@pytest.mark.slow
def test_lying_early_beats_the_other_rules_against_a_seller_who_never_forgets():
    env = make(seller=RunningMean, horizon=63)
    utility = {
        name: evaluate(baselines.make(name, env, **baselines.tune(name, env, 256, 1)), env, 400)
        for name in ("early_liar", "late_liar", "shade", "shadow")
    }
    early = utility.pop("early_liar")
    assert all(early.gain > other.gain + 0.03 for other in utility.values())


@pytest.mark.slow
@pytest.mark.parametrize("seller", ["monopoly", "corp"])
@pytest.mark.parametrize("name", ["late_liar", "early_liar"])
def test_candidates_that_bid_alike_are_played_once_with_the_same_result(name, seller, monkeypatch):
    env = make(seller=seller, horizon=20)
    once = baselines.tune(name, env, 32)
    monkeypatch.setattr(baselines.rules.Shade, "conduct", lambda *_: None)
    assert baselines.tune(name, env, 32) == once


@pytest.mark.parametrize("seller", ["corp", "monopoly"])
def test_bidders_in_one_batch_earn_what_each_earns_alone(seller, monkeypatch):
    monkeypatch.setattr(racing, "_EFFICIENT_BATCH_RUNS", 80)
    env = make(seller=seller, horizon=15)
    names = ["shade", "shadow", "shade(factor=0.5)", "late_liar", "random", "truthful", "shade"]
    bidders, market = [baselines.make(name, env) for name in names], env.unwrapped.market
    np.testing.assert_allclose(
        racing._scores(bidders, market, 40, 0), scores(bidders, market, 40, 0)
    )


def test_only_a_plainly_beaten_candidate_is_left_out():
    env = make(seller="clairvoyant", horizon=63)
    bidders = [baselines.make("shade", env, factor=factor) for factor in (0.2, 0.999, 1)]
    assert sorted(racing.leaders(bidders, env.unwrapped.market, 40, 0, 3)) == [1, 2]
    assert len(racing.leaders(bidders, env.unwrapped.market, 20, 0, 3)) == 3


@pytest.mark.parametrize("name", GENERAL)
def test_a_baseline_carries_nothing_over_from_the_market_that_it_was_made_for(name):
    env = make(seller="delayed", horizon=40, gamma=0.9, preferences=[[0.9, 0.3], [0.2, 0.5]])
    other = make(seller="naive", horizon=7, gamma=0.5, dim=2, unit=30, noise="uniform")
    expected = evaluate(baselines.make(name, env), env, 10)
    result = evaluate(baselines.make(name, other), env, 10)
    np.testing.assert_array_equal(result.revenue, expected.revenue)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("action", ["multiplier", "bid", "discrete"])
def test_every_baseline_gives_valid_actions_when_it_is_absent(action):
    env = make(seller="naive", horizon=30, action=action, **tabled_market(absent=0.4))
    observations, _, history = play(env, env.action_space.sample())
    assert not history.present[:, 0].all()
    for name in [*GENERAL, "threshold(contextual=1)", "shadow(power=1)"]:
        actions, _ = baselines.make(name, env).predict(observations)
        assert all(action in env.action_space for action in actions), name


@pytest.mark.parametrize("clearing", ["eager", "censored"])
def test_racing_agrees_with_plain_scores_on_an_exchange(clearing):
    table = tabled_market(absent=0.3)
    env = make(seller="naive", horizon=15, clearing=clearing, rivals="shadow", floors=0.3, **table)
    market = env.unwrapped.market
    bidders = [baselines.make(name, env) for name in GENERAL]
    np.testing.assert_allclose(
        racing._scores(bidders, market, 10, 0), scores(bidders, market, 10, 0)
    )
