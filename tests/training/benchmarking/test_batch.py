import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor, load_results
from stable_baselines3.common.vec_env import VecNormalize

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


def ours_and_dummy(n_envs=3, **keywords):
    """A batch and a `DummyVecEnv`, about to play the same runs."""
    keywords = {"horizon": 5, "render_mode": None} | keywords
    ours = training.BatchEnv(ID, n_envs, **keywords)
    dummy = make_vec_env(ID, n_envs, env_kwargs=keywords)
    dummy._seeds = ours.seed(7)
    return ours, dummy


@pytest.mark.parametrize("limit", [None, 4])
def test_it_steps_as_sb3s_own_copies_do(limit):
    ours, theirs = ours_and_dummy(max_episode_steps=limit)
    (*found, infos), (*expected, wanted) = played(ours), played(theirs)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)
    assert infos[0] == wanted[0]
    assert ours.reset_infos == theirs.reset_infos
    end = (limit or 5) - 1
    for one, other in zip(infos[end], wanted[end], strict=True):
        np.testing.assert_array_equal(one["terminal_observation"], other["terminal_observation"])
        assert one["TimeLimit.truncated"] == other["TimeLimit.truncated"] == bool(limit)
        assert one["episode"]["r"] == pytest.approx(other["episode"]["r"], abs=1e-6)
        assert one["episode"]["l"] == other["episode"]["l"]
        assert one.keys() == other.keys()


@pytest.mark.parametrize("indices", [None, 1, [2, 0], -1])
@pytest.mark.parametrize(
    "name",
    ["observation_space", "action_space", "metadata", "render_mode", "horizon", "max_bid"],
)
def test_an_attribute_is_that_of_a_single_copy(name, indices):
    ours, dummy = ours_and_dummy()
    expected = dummy.get_attr(name, indices)
    assert ours.get_attr(name, indices) == expected
    assert ours.env_method("get_wrapper_attr", name, indices=indices) == expected


@pytest.mark.parametrize(
    "ask",
    [
        lambda envs: (envs.num_envs, envs.observation_space, envs.action_space),
        lambda envs: (envs.metadata, envs.render_mode),
        lambda envs: (envs.has_attr("gamma"), envs.has_attr("action_masks")),
        lambda envs: envs.env_is_wrapped(Monitor, [0, 1]),
        lambda envs: envs.env_is_wrapped(gym.wrappers.ClipAction),
        lambda envs: envs.env_method("history", indices=-1)[0].bids.tolist(),
        lambda envs: envs.env_method("render", indices=[2, 1]),
        lambda envs: envs.render(),
    ],
)
def test_a_member_answers_as_that_of_sb3s_own_copies(ask):
    ours, dummy = ours_and_dummy(render_mode="ansi")
    played(ours, 3)
    played(dummy, 3)
    assert ask(ours) == ask(dummy)


def test_bad_calls_fail_as_with_sb3s_own_copies():
    for envs in ours_and_dummy():
        with pytest.raises(IndexError):
            envs.get_attr("horizon", 3)
        with pytest.warns(UserWarning, match="rgb_array"):
            assert envs.get_images() == [None] * 3
        envs.set_options([{}, {"horizon": 9}, {}])
        with pytest.raises(corp_env.InputError, match="reset option 'horizon'"):
            envs.reset()
        envs.set_options(None)
        envs.reset()


@pytest.mark.slow
def test_it_draws_the_pictures_of_sb3s_own_copies():
    ours, dummy = ours_and_dummy(2, render_mode="rgb_array")
    played(ours, 3)
    played(dummy, 3)
    np.testing.assert_array_equal(ours.render(), dummy.render())


def test_a_pending_seed_outlasts_an_automatic_reset():
    ours, dummy = ours_and_dummy()
    ours.reset()
    dummy.reset()
    dummy._seeds = ours.seed(8)
    actions = np.zeros((3, 1), np.float32)
    for _ in range(7):
        np.testing.assert_array_equal(ours.step(actions)[0], dummy.step(actions)[0])
    np.testing.assert_array_equal(ours.reset(), dummy.reset())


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


def returns_of_truthful(envs, episodes):
    bidder = baselines.make("truthful", envs)
    return evaluate_policy(bidder, envs, episodes, return_episode_rewards=True)[0]


def test_sb3s_evaluation_of_groups_warns_and_reads_real_returns():
    envs = training.BatchEnv(ID, 8, 4, horizon=31)
    envs.seed(0)
    with pytest.warns(UserWarning, match="counts one run several times"):
        returns = returns_of_truthful(VecNormalize(envs, norm_obs=False), 8)
    assert np.mean(returns) > 0.1


@pytest.mark.parametrize("n_envs", [1, 2, 4, 10])
def test_zoos_evaluation_plays_the_runs_of_its_seed_without_groups(n_envs):
    def copies():
        return make_vec_env(ID, n_envs, seed=5, env_kwargs={"horizon": 31})

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        returns = returns_of_truthful(in_place_of(copies(), group=4), 10)
    assert returns == pytest.approx(returns_of_truthful(copies(), 10), abs=1e-6)


def test_zoos_training_records_the_real_return_of_every_episode(tmp_path):
    copies = make_vec_env(ID, 4, env_kwargs={"horizon": 5}, monitor_dir=tmp_path)
    batch = in_place_of(copies, group=4)
    _, rewards, _, infos = played(batch, 10)
    batch.close()
    assert rewards.sum(axis=1) == pytest.approx(0, abs=1e-6)
    returns = [info["episode"]["r"] for info in infos[4] + infos[9]]
    recorded = load_results(tmp_path)
    assert sorted(recorded["r"]) == pytest.approx(sorted(returns))
    assert list(recorded["l"]) == [5] * 8


def test_zoos_enjoy_can_render_for_a_human(capsys):
    copies = make_vec_env(ID, 1, seed=0, env_kwargs={"horizon": 5, "render_mode": "human"})
    batch = in_place_of(copies, group=4)
    printed = []
    for envs in (batch, copies):
        played(envs, 2)
        envs.render("human")
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] != ""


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
