import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import baselines
import corp_env
import training
from training.benchmarking.batch import in_place_of

ID = "corp_env/CORP-v0"


def played(envs, steps=12):
    """Observations, rewards, dones and infos, under actions that differ between the copies."""
    envs.reset()
    actions = np.random.default_rng(0).uniform(-0.5, 0, (steps, envs.num_envs, 1))
    *arrays, infos = zip(*(envs.step(one) for one in actions.astype(np.float32)), strict=True)
    return *map(np.array, arrays), infos


@pytest.mark.parametrize("limit", [None, 4])
def test_it_steps_as_sb3s_own_copies_do(limit):
    keywords = {"horizon": 5, "max_episode_steps": limit}
    ours, theirs = training.BatchEnv(ID, 3, **keywords), make_vec_env(ID, 3, env_kwargs=keywords)
    theirs._seeds = ours.seed(7)
    (*found, infos), (*expected, wanted) = played(ours), played(theirs)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)
    end = (limit or 5) - 1
    for one, other in zip(infos[end], wanted[end], strict=True):
        np.testing.assert_array_equal(one["terminal_observation"], other["terminal_observation"])
        assert one["TimeLimit.truncated"] == other["TimeLimit.truncated"] == bool(limit)
        assert one["episode"]["r"] == pytest.approx(other["episode"]["r"], abs=1e-6)


def test_a_group_shares_its_draws_in_every_run_and_its_rewards_are_relative():
    grouped, bare = training.BatchEnv(ID, 6, 3, horizon=5), training.BatchEnv(ID, 6, horizon=5)
    bare._seeds = grouped.seed(0)
    (seen, relative, *_), (_, rewards, *_) = played(grouped), played(bare)
    contexts = seen[..., 0]
    assert (contexts[:, 0] == contexts[:, 2]).all() and (contexts[:, 2] != contexts[:, 3]).all()
    np.testing.assert_allclose(relative[:, 3], rewards[:, 3] - rewards[:, 4:].mean(1), atol=1e-6)
    assert relative[:, 3].any()


def test_two_seeds_share_no_run():
    envs = training.BatchEnv(ID, 8)
    assert envs.seed(0) == envs.seed(0) and not set(envs.seed(0)) & set(envs.seed(1))


def test_sb3s_evaluation_reads_real_returns_despite_groups():
    envs = training.BatchEnv(ID, 8, 4, horizon=31)
    envs.seed(0)
    assert evaluate_policy(baselines.make("truthful", envs), envs, 8)[0] > 0.1


def test_it_takes_the_place_of_zoos_copies_unless_they_are_wrapped():
    copies = make_vec_env(ID, 4, env_kwargs={"horizon": 7, "max_episode_steps": 5})
    batch = in_place_of(copies, group=2)
    assert (batch.num_envs, batch.market.horizon) == (4, 7)
    assert np.flatnonzero(played(batch)[2][:, 0]).tolist() == [4, 9]
    assert played(batch)[1].sum(axis=1) == pytest.approx(0, abs=1e-6)
    assert played(in_place_of(make_vec_env(ID, 1), group=2))[1].any()
    with pytest.raises(corp_env.InputError, match="would drop NormalizeReward"):
        in_place_of(make_vec_env(ID, 2, wrapper_class=gym.wrappers.NormalizeReward))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((ID, 6, 4), "multiple of group"), (("CartPole-v1",), "takes an id"), ((ID, 0), "n_envs")],
)
def test_bad_input_is_refused(arguments, words):
    with pytest.raises(corp_env.InputError, match=words):
        training.BatchEnv(*arguments)
