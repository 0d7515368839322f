import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from playing import IDS

from corp_env import InputError


@pytest.mark.slow
@pytest.mark.parametrize("seed", [[7, np.int64(3), 7, 11], 5])
@pytest.mark.parametrize("action", ["multiplier", "discrete"])
@pytest.mark.parametrize("env_id", IDS)
def test_it_matches_single_environments_over_several_runs(env_id, action, seed):
    keywords = {"horizon": 40, "action": action, "information": "transparent"}
    native = gym.make_vec(env_id, 4, **keywords)
    singles = gym.make_vec(env_id, 4, vectorization_mode="sync", **keywords)
    assert type(native).__name__ == "AuctionVectorEnv"
    np.testing.assert_array_equal(native.reset(seed=seed)[0], singles.reset(seed=seed)[0])
    native.action_space.seed(0)
    for _ in range(100):
        actions = native.action_space.sample()
        for ours, theirs in zip(native.step(actions)[:4], singles.step(actions)[:4], strict=True):
            np.testing.assert_array_equal(ours, theirs, strict=True)
    for name, array in native.history(3).items():
        np.testing.assert_array_equal(array, singles.envs[3].unwrapped.history()[name])
    np.testing.assert_array_equal(native.reset()[0], singles.reset()[0])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically_into_the_next_run(clone):
    envs = gym.make_vec(IDS[0], 3, horizon=20)
    envs.reset(seed=0)
    envs.step(np.zeros(3))
    twin = clone(envs)
    for _ in range(30):
        np.testing.assert_array_equal(envs.step([-0.2] * 3)[0], twin.step([-0.2] * 3)[0])


def test_bad_calls_are_refused_and_change_nothing():
    envs = gym.make_vec(IDS[0], 3)
    with pytest.raises(ResetNeeded):
        envs.step(np.zeros(3))
    envs.reset(seed=0)
    twin = copy.deepcopy(envs)
    for call, words in (
        (lambda: envs.step([0, np.nan, 0]), "finite"),
        (lambda: envs.step(np.zeros((1, 3))), r"shape \(3,\)"),
        (lambda: envs.reset(seed=[1, 2]), "3 seeds"),
        (lambda: envs.reset(options={"reset_mask": np.array([True, False, True])}), "lockstep"),
        (lambda: gym.make_vec(IDS[0], 10**9), "limit"),
    ):
        with pytest.raises(InputError, match=words):
            call()
    np.testing.assert_array_equal(envs.step(np.zeros(3))[0], twin.step(np.zeros(3))[0])


@pytest.mark.parametrize("vector", [False, True])
def test_what_was_handed_out_is_not_changed_by_later_steps(vector):
    env = gym.make_vec(IDS[0], 2, horizon=10) if vector else gym.make(IDS[0], horizon=25)
    env.action_space.seed(0)
    outputs = [env.reset(seed=0)]
    copies = [copy.deepcopy(outputs[0])]
    for _ in range(25):
        outputs.append(env.step(env.action_space.sample()))
        copies.append(copy.deepcopy(outputs[-1]))
    np.testing.assert_equal(outputs, copies)
    assert len({id(output[-1]) for output in outputs}) == len(outputs)


@pytest.mark.parametrize("limit", [4, 10, 30, -1])
def test_max_episode_steps_truncates_as_in_single_environments(limit):
    native, singles = (
        gym.make_vec(IDS[0], 2, mode, horizon=10, max_episode_steps=limit)
        for mode in (None, "sync")
    )
    native.reset(seed=0)
    singles.reset(seed=0)
    for _ in range(25):
        np.testing.assert_equal(native.step(np.zeros(2))[:4], singles.step(np.zeros((2, 1)))[:4])


def test_setting_np_random_fixes_every_run():
    def runs(seed, earlier):
        envs = gym.make_vec(IDS[0], 3, horizon=2)
        envs.reset(seed=earlier)
        envs.np_random = np.random.default_rng(seed)
        return np.array([envs.reset()[0], *(envs.step(np.zeros(3))[0] for _ in range(4))])

    first = runs(5, None)
    np.testing.assert_array_equal(first, runs(5, 1))
    assert len(np.unique(first[[0, 3], :, 0])) == 6
    assert (first[0, :, 0] != runs(6, 1)[0, :, 0]).all()


@pytest.mark.parametrize(
    "name", ["render", "gamma", "max_bid", "render_mode", "observation_space", "action_space"]
)
def test_call_answers_as_gymnasiums_own_vector_environment_does(name):
    answers = []
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec("corp_env/CORP-v0", 2, mode, horizon=7, render_mode="ansi")
        envs.reset(seed=0)
        envs.step(np.zeros((2, 1)))
        answers.append(envs.call(name))
    assert answers[0] == answers[1]


def test_the_copies_cannot_be_changed_or_stepped_one_by_one():
    envs = gym.make_vec("corp_env/CORP-v0", 2, horizon=7)
    envs.reset(seed=0)
    envs.step(np.zeros(2))
    assert [one.values.item(0) for one in envs.call("history")] == [
        envs.history(index).values.item(0) for index in (0, 1)
    ]
    with pytest.raises(InputError, match="lockstep"):
        envs.call("reset")
    with pytest.raises(InputError, match="give gamma as a keyword"):
        envs.set_attr("gamma", 0.5)
