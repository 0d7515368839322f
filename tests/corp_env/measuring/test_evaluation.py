import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3
import torch
from playing import IDS, make, play
from scipy import stats

import baselines
from corp_env import InputError, evaluate
from corp_env.measuring import evaluation, intervals
from corp_env.simulation.draws import generators


@pytest.mark.parametrize(("seller", "benchmark"), [("corp", "clairvoyant"), ("scorp", "robust")])
def test_it_adds_up_what_the_environment_pays(seller, benchmark):
    env = make(seller=seller, horizon=60)
    result = evaluate(baselines.make("shade", env, factor=0.75), env, runs=3, seed=4)

    def by_hand(name, action, run):
        one = make(seller=name, horizon=60)
        one.unwrapped.np_random = generators(4, range(run, run + 1))[0]
        _, rewards, history = play(one, action, seed=None)
        return rewards.sum(), history.payments.sum()

    for run in range(3):
        utility, revenue = by_hand(seller, -0.25, run)
        assert (result.utility[run], result.revenue[run]) == pytest.approx((utility, revenue))
        assert result.truthful_utility[run] == pytest.approx(by_hand(seller, 0, run)[0])
        assert result.regret[run] == pytest.approx(by_hand(benchmark, 0, run)[1] - revenue)
    assert result.gain == pytest.approx(result.utility.mean() / result.truthful_utility.mean() - 1)


@pytest.mark.slow
def test_batches_bound_the_memory_and_change_no_number(monkeypatch):
    env = gym.make_vec(IDS[0], 2)
    bidder = baselines.make("late_liar", env)
    whole = evaluate(bidder, env, 400)
    monkeypatch.setattr(evaluation, "BATCH_SIZE", 50 * 511 * 5)
    peaks = []
    for runs in (100, 400):
        tracemalloc.start()
        pieces = evaluate(bidder, env, runs)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
    np.testing.assert_array_equal(pieces.utility, whole.utility)
    np.testing.assert_array_equal(pieces.regret, whole.regret)
    np.testing.assert_allclose(
        pieces.curves["regret"].half_width[-1], stats.t.ppf(0.975, 399) * stats.sem(whole.regret)
    )


def test_neighbouring_seeds_share_no_run():
    env = make(horizon=30)
    first, second = (
        evaluate(baselines.make("truthful", env), env, 50, seed).revenue for seed in (0, 1)
    )
    assert not set(first) & set(second)


@pytest.mark.slow
def test_the_interval_of_a_gain_covers_the_truth_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(2000):
        truthful = rng.gamma(4, 1, 300)
        low, high = evaluation.relative_gain(1.2 * truthful + rng.normal(0.4, 1, 300), truthful)[1]
        covered += low <= 0.3 <= high
    assert stats.binomtest(covered, 2000, 0.95, "less").pvalue > 1e-3
    assert covered < 0.97 * 2000


@pytest.mark.parametrize("count", [0, 3, 40])
def test_the_interval_of_a_share_is_scipys(count):
    assert intervals.share_interval(count, 40) == pytest.approx(
        stats.binomtest(count, 40).proportion_ci()
    )


def test_there_is_no_relative_gain_over_nothing():
    env = make(preferences=[[0.3], [1.2]], seller="clairvoyant", horizon=20)
    result = evaluate(baselines.make("truthful", env), env, 5)
    assert not result.truthful_utility.any()
    assert np.isnan([result.gain, *result.gain_ci]).all()


def test_bad_arguments_are_named():
    env = make()
    bidder = baselines.make("truthful", env)
    for arguments, words in (
        (("truthful", env), "predict"),
        ((bidder, gym.make("CartPole-v1")), "corp_env environment"),
        ((bidder, env, 0), "runs"),
        ((bidder, env, 5, 0.5), "seed"),
        ((bidder, make(dim=5), 5), "25 entries"),
    ):
        with pytest.raises(InputError, match=words):
            evaluate(*arguments)


@pytest.mark.parametrize("other", [{"action": "bid"}, {"action": "discrete"}, {"horizon": 9}])
@pytest.mark.parametrize("name", ["truthful", "early_liar"])
def test_a_baseline_made_for_another_mode_or_horizon_is_converted(name, other):
    env = make(horizon=63)
    native, foreign = (
        evaluate(baselines.make(name, home), env, 50)
        for home in (env, make(**{"horizon": 63} | other))
    )
    np.testing.assert_array_equal(foreign.utility, native.utility)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This .* has no record")
@pytest.mark.parametrize("algorithm", ["PPO", "DQN"])
def test_sampled_actions_follow_the_seed_and_leave_the_callers_generators_alone(algorithm):
    env = make(horizon=15, action="discrete")
    model = getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=0)
    model.exploration_rate, state = 0.5, torch.get_rng_state()
    first, again = (evaluate(model, env, 20, deterministic=False).utility for _ in range(2))
    assert (torch.get_rng_state() == state).all()
    np.testing.assert_array_equal(first, again)
    assert (first != evaluate(model, env, 20).utility).any()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "parameters"), [("shadow", {}), ("shade", {"factor": 0.98})])
def test_the_interval_covers_where_few_runs_differ_from_their_twins(name, parameters):
    env, rng = make(seller="corp2", gamma=0.8, horizon=31), np.random.default_rng(0)
    pool = evaluate(baselines.make(name, env, **parameters), env, 20_000)
    for runs in (50, 300, 2000):
        picks = rng.integers(20_000, size=(500, runs))
        ends = [
            evaluation.relative_gain(pool.utility[i], pool.truthful_utility[i])[1] for i in picks
        ]
        assert np.mean([low <= pool.gain <= high for low, high in ends]) >= 0.93
    assert np.isfinite(ends).all()


@pytest.mark.parametrize("action", ["multiplier", "bid"])
def test_only_a_bidder_who_never_left_his_value_has_an_exact_gain(action):
    env = make(horizon=7, action=action)
    honest, timid = (evaluate(baselines.make("shade", env, factor=f), env, 20) for f in (1, 0.9999))
    assert (honest.gain, honest.gain_ci) == (0, (0, 0))
    assert (timid.gain, timid.gain_ci) == (0, (-np.inf, np.inf))
    assert repr(timid).startswith("<Evaluation of 20 runs: gain +0.00% (too few runs)")


@pytest.mark.parametrize(
    "keywords",
    [{"n_buyers": 60, "horizon": 3}, {"horizon": 70, "rivals": "shadow"}, {"seller": "ucb"}],
    ids=["many buyers", "rivals", "online"],
)
def test_progress_advances_within_one_batch_and_changes_no_number(keywords):
    env, shares = make(**{"horizon": 40} | keywords), []
    bidders = [baselines.make(name, env) for name in ("shade", "late_liar")]
    silent = evaluation.compare(bidders, env.unwrapped.market, 2, 0)
    told = evaluation.compare(bidders, env.unwrapped.market, 2, 0, shares.append)
    steps = np.diff([0, *shares])
    assert shares[-1] == 1 and steps.min() > 0 and np.sort(steps)[-2] < 0.02
    for one, other in zip(silent, told, strict=True):
        np.testing.assert_array_equal([one.utility, one.regret], [other.utility, other.regret])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("runs", [1, 25], ids=["one", "as many as an observation has entries"])
def test_a_function_bids_as_when_it_steps_the_environment(runs):
    def shade(observation):
        return -0.5 if observation[0] > 0.5 else np.float32([0.1])

    env, earned = make(horizon=9), []
    for rng in generators(0, range(runs)):
        env.unwrapped.np_random = rng
        seen, total = env.reset()[0], 0
        for _ in range(9):
            seen, reward, *_ = env.step(shade(seen))
            total += reward
        earned.append(total)
    np.testing.assert_allclose(evaluate(shade, env, runs).utility, earned)


@pytest.mark.filterwarnings("ignore:These numbers may be wrong")
@pytest.mark.parametrize("function", [lambda o: o[:, 0], lambda o: o, lambda o: (0.0, None)])
def test_a_function_of_another_form_is_told_what_to_write(function):
    with pytest.raises(InputError, match="one observation, and must return one number"):
        evaluate(function, make(horizon=9), 25)
