import copy
import hashlib
import itertools
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from playing import IDS, LEARNERS, make, play
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import baselines
from corp_env import InputError

MODES = list(
    itertools.product(
        ["multiplier", "bid", "discrete"],
        ["discounted", "undiscounted"],
        ["private", "transparent"],
    )
)


@pytest.mark.slow
@pytest.mark.parametrize(("action", "reward", "information"), MODES)
@pytest.mark.parametrize("env_id", IDS)
def test_both_checkers_pass_without_a_warning(env_id, action, reward, information):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make(env_id, action=action, reward=reward, information=information)
        check_env(env.unwrapped)
        check_sb3_env(env.unwrapped)
        env.reset(seed=0)
        env.action_space.seed(0)
        for period in range(1, 512):
            observation, _, terminated, truncated, _ = env.step(env.action_space.sample())
            assert observation in env.observation_space
            assert (terminated, truncated) == (period == 511, False)
    assert len(env.unwrapped.observation_names) == len(observation)


@pytest.mark.slow
def test_importing_the_package_loads_nothing_heavy_and_one_seed_gives_one_run():
    code = (
        "import sys, hashlib, gymnasium as gym\n"
        "env = gym.make('corp_env:corp_env/CORP-v0'); env.reset(seed=5)\n"
        "run = b''.join(env.step(-0.2)[0].tobytes() for _ in range(511))\n"
        "heavy = {'torch', 'matplotlib', 'baselines', 'training'} & set(sys.modules)\n"
        "print(hashlib.sha256(run).hexdigest(), *heavy)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, timeout=300
    )
    here = play(make(), -0.2, seed=5)[0][1:]
    assert printed.stdout.split() == [hashlib.sha256(here.tobytes()).hexdigest()]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("seller", LEARNERS)
def test_a_copy_taken_mid_run_continues_identically(seller, clone):
    env = make(seller=seller, horizon=80, rivals=baselines.make("random", make(horizon=80)))
    env.reset(seed=1)
    for _ in range(21):
        env.step(-0.1)

    def rest(one):
        steps = [np.append(*one.step(-0.3)[:2]) for _ in range(59)]
        return np.array(steps), one.unwrapped.history().payments, one.reset()[0]

    twin = clone(env)
    for ours, theirs in zip(rest(env), rest(twin), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_the_draws_depend_on_neither_the_bids_nor_the_seller():
    first, second = (play(make(horizon=100), action)[2] for action in (0.0, -0.7))
    other = play(make(seller="scorp", horizon=100))[2]
    assert (first.allocations != second.allocations).any()
    np.testing.assert_array_equal(first.exploring, second.exploring)
    for history in (second, other):
        np.testing.assert_array_equal(first.values, history.values)
        np.testing.assert_array_equal(first.contexts, history.contexts)


def test_each_action_mode_places_the_documented_bid():
    history = play(make(horizon=8), [0, -1, 1, -0.25, 7, -7, 0, 0])[2]
    top, values = 0.25 * 3**0.5 + 1.25, history.values[:, 0]
    assert history.bids[0, 0] == values[0]
    np.testing.assert_allclose(
        history.bids[:, 0], np.minimum(values * [1, 0, 2, 0.75, 2, 0, 1, 1], top)
    )
    history = play(make(horizon=4, action="bid"), [-1, 0, 1, 3])[2]
    np.testing.assert_allclose(history.bids[:, 0], [0, top / 2, top, top])
    env = make(horizon=3, action="discrete")
    history = play(env, [env.unwrapped.multipliers.index(1), -4, 3])[2]
    np.testing.assert_array_equal(history.bids[:, 0], history.values[:, 0] * [1, 0, 0.5])


def test_the_discounted_reward_is_gamma_to_the_period_times_the_other():
    plain, discounted = (
        play(make(gamma=0.9, reward=mode))[1] for mode in ("undiscounted", "discounted")
    )
    assert plain.sum() > 0
    np.testing.assert_allclose(discounted, plain * 0.9 ** np.arange(1, 512))


def test_every_form_of_action_and_seed_is_the_same():
    forms = [-0.5, np.float32(-0.5), np.array(-0.5), np.array([-0.5]), np.float32([-0.5]), [-0.5]]
    for action, seed in zip(forms, itertools.cycle([3, np.int64(3), np.uint8(3)])):
        env = make()
        env.reset(seed=seed)
        env.step(action)
        assert env.unwrapped.history().bids[0, 0] == play(make(horizon=511), -0.5, 3)[2].bids[0, 0]


BAD_ACTIONS = [np.nan, np.inf, np.float32([np.nan]), [0.1, 0.2], [], "0.1", None, [[[0.1]]], 1j]


@pytest.mark.parametrize("action", BAD_ACTIONS, ids=repr)
def test_a_bad_action_or_seed_leaves_the_run_as_it_was(action):
    env, expected = make(horizon=20), play(make(horizon=20), -0.2)[0]
    env.reset(seed=0)
    for period in range(20):
        with pytest.raises(InputError, match="The action must"):
            env.step(action) if period else env.unwrapped.step(action)
        with pytest.raises(InputError, match="seed"):
            env.reset(seed=-1)
        np.testing.assert_array_equal(env.step(-0.2)[0], expected[period + 1])


@pytest.mark.parametrize("action", [0.5, -0.1, 99.5])
def test_a_discrete_action_must_be_whole(action):
    env = make(action="discrete").unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="whole number"):
        env.step(action)


def test_a_step_outside_a_run_is_refused():
    env = make(horizon=2).unwrapped
    for call in (lambda: env.step(0), env.history):
        with pytest.raises(ResetNeeded, match="reset"):
            call()
    history = play(env)[2]
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step(0)
    np.testing.assert_array_equal(env.history().bids, history.bids)


def test_history_has_the_documented_shapes_and_does_not_disturb_the_run():
    env = make(n_buyers=3, dim=4, horizon=40)
    expected = play(make(n_buyers=3, dim=4, horizon=40), -0.3)[2]
    env.reset(seed=0)
    for t in range(40):
        history = env.unwrapped.history()
        shapes = {
            "contexts": (t, 4),
            "exploring": (t,),
            "preferences": (3, 4),
            "estimates": (t, 3, 4),
        }
        for name, array in history.items():
            assert array.shape == shapes.get(name, (t, 3))
            array[...] = 0
        env.step(-0.3)
    for name, array in dict(env.unwrapped.history()).items():
        np.testing.assert_array_equal(array, expected[name])


def test_the_observation_says_what_its_names_say():
    env = make(gamma=0.9, horizon=100)
    observations, _, history = play(env, -0.05)
    seen = dict(zip(env.unwrapped.observation_names, observations[44], strict=True))  # period 45
    top, won, paid = env.unwrapped.max_bid, history.allocations[:44, 0], history.payments[:44, 0]
    means = history.contexts @ history.preferences[0]
    shares = (paid / means[:44])[won]
    recent = (paid / means[:44])[31:][won[31:]]
    worth = sum(0.9**k * (1 - 1 / 64) for k in range(37)) * 0.9**19 / 32
    expected = {
        **{f"context_{i}": history.contexts[44, i] for i in range(3)},
        "value": history.values[44, 0] / top,
        "mean_value": means[44] / top,
        "epoch": 6 / 7,
        "epoch_progress": 13 / 32,
        "in_phase": 0,
        "offer_chance": 1 / 64,
        "watched": 1,
        "window_progress": 13 / 32,
        "refit_nearness": 1 / 19,
        "refit_discount": 0.9**19,
        "leverage": worth / (1 + worth),
        "time_left": 56 / 100,
        "win_rate": won.mean(),
        "mean_price": shares.mean(),
        "mean_utility": (history.values[:44, 0] * won - paid).mean() / top,
        "lowest_price_since_refit": min(1, recent.min()),
        "window_wins": won[31:].sum() / 32,
        "window_win_rate": won[31:].mean(),
        "window_highest_price": recent.max(),
        "window_mean_bid": 0.95,
        "last_window_win_rate": won[15:31].mean(),
        "last_window_mean_bid": 0.95,
    }
    assert seen == pytest.approx(expected, rel=1e-5)


def test_a_buyer_who_never_wins_learns_nothing_of_reserves_rivals_or_exploration():
    def observed(change):
        env = make(horizon=64)
        env.reset(seed=0)
        simulator = env.unwrapped._simulator
        steps = []
        for _ in range(64):
            if change:
                simulator.bids[:, :, 1] = 0.3
                simulator.offers[:, 1::3] = 1
                simulator.learner.reserves[:] = 1.5
            steps.append(env.step(-1.0)[0])
        assert not simulator.learner.won.any()
        return np.array(steps), simulator.learner.prices

    (plain, prices), (changed, other_prices) = observed(False), observed(True)
    assert (prices != other_prices).mean() > 0.9
    np.testing.assert_array_equal(plain, changed)


def test_the_coming_period_leaks_no_reserve_rival_bid_or_exploration():
    """Whatever is hidden about this period and later ones, a winning buyer sees the same."""
    for row in (3, 20, 31, 50):
        views = []
        for hidden in (False, True):
            env = make(horizon=64)
            env.reset(seed=0)
            for _ in range(row - 1):
                env.step(0.0)
            simulator = env.unwrapped._simulator
            if hidden:
                simulator.bids[:, row:, 1] = 0.01
                simulator.offers[:, row:] = 0
                simulator.draws.exploration[:, row:] = 0
                simulator.learner.reserves[:, row:] = 1.5
            views.append(env.step(0.0)[0])
        assert simulator.learner.won[:, :row].any()
        np.testing.assert_array_equal(*views)


def test_the_transparent_observation_adds_the_estimate_in_force():
    env = make(horizon=64, information="transparent")
    observations, _, history = play(env)
    auctions, top = ~history.exploring, env.unwrapped.max_bid
    np.testing.assert_array_equal(observations[:, :25], play(make(horizon=64))[0])
    np.testing.assert_allclose(observations[:-1, 25:28] * top, history.estimates[:, 0], atol=1e-6)
    np.testing.assert_allclose(
        observations[:-1, 28][auctions] * top, history.reserves[auctions, 0], atol=1e-6
    )
