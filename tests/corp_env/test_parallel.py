import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
import supersuit
from gymnasium.error import ResetNeeded
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec
from playing import LEARNERS, make, play
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.utils import set_random_seed

import baselines
from corp_env import InputError, evaluate
from corp_env.measuring.wrappers import apply_env_wrappers
from corp_env.parallel import parallel_env
from corp_env.simulation.draws import generators


def run(env, choose, seed=0):
    """By agent: the observations and the rewards of a whole run."""
    seen, paid = [env.reset(seed=seed)[0]], []
    while env.agents:
        observations, rewards, *_ = env.step({a: choose(a, seen[-1][a]) for a in env.agents})
        seen.append(observations)
        paid.append(rewards)
    return ({a: np.array([one[a] for one in rows]) for a in seen[0]} for rows in (seen, paid))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"seller": "scorp", "action": "discrete", "information": "transparent"},
        {"n_buyers": 3, "rivals": ["shade", None], "action": "bid"},
        {"n_buyers": 1},
    ],
)
def test_pettingzoos_own_tests_pass_without_warnings(keywords):
    parallel_api_test(parallel_env(horizon=20, **keywords), 50)
    parallel_seed_test(lambda: parallel_env(horizon=20, **keywords))


@pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo")
def test_it_converts_to_turns():
    api_test(parallel_to_aec(parallel_env(horizon=10)), 30)


@pytest.mark.parametrize("seller", LEARNERS)
def test_with_truthful_others_buyer_0_meets_the_single_environment(seller):
    keywords = {"seller": seller, "horizon": 40, "n_buyers": 3}
    env, single = parallel_env(**keywords), make(**keywords)
    for seed in (4, None):
        seen, paid = run(env, lambda agent, _: -0.25 * (agent == "buyer_0"), seed)
        observations, rewards, history = play(single, -0.25, seed)
        np.testing.assert_array_equal(seen["buyer_0"], observations)
        np.testing.assert_array_equal(paid["buyer_0"], rewards)
        np.testing.assert_equal(dict(env.history()), dict(history))


@pytest.mark.parametrize("seller", LEARNERS)
def test_each_agent_has_a_rivals_observation_and_his_own_utility(seller):
    keywords = {"seller": seller, "horizon": 40, "n_buyers": 3, "gamma": 0.9}
    env, shadow = parallel_env(**keywords), baselines.make("shadow", make(**keywords), power=1)
    _, paid = run(env, lambda agent, seen: shadow.predict(seen)[0] * (agent != "buyer_0"))
    history = play(make(**keywords, rivals=shadow))[2]
    np.testing.assert_array_equal(env.history().bids, history.bids)
    utilities = history.allocations * history.values - history.payments
    expected = utilities * 0.9 ** np.arange(1, 41)[:, None]
    np.testing.assert_allclose(np.transpose(list(paid.values())), expected, atol=1e-12)


def test_bad_calls_are_refused_and_a_copy_continues_identically():
    env, both = parallel_env(horizon=2), {"buyer_0": 0.0, "buyer_1": -0.5}
    with pytest.raises(ResetNeeded):
        env.step(both)
    env.reset(seed=0)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for actions, words in [
        ({"buyer_0": 0.0}, "buyer_1 has no action"),
        (both | {"buyer_2": 0.0}, "Unknown agent 'buyer_2'"),
        (both | {"buyer_1": np.nan}, "action of buyer_1 must be finite"),
        ([0.0, 0.0], "dict by agent"),
    ]:
        with pytest.raises(InputError, match=words):
            env.step(actions)
    for _ in range(2):
        np.testing.assert_equal([twin.step(both) for twin in twins], [env.step(both)] * 2)
    with pytest.raises(ResetNeeded):
        env.step(both)


def concatenated(env):
    envs = supersuit.pettingzoo_env_to_vec_env_v1(env)
    return supersuit.concat_vec_envs_v1(envs, 4, base_class="stable_baselines3")


@pytest.mark.parametrize("used", [False, True])
def test_copies_of_an_environment_that_was_never_seeded_differ(used):
    env = parallel_env(horizon=1)
    if used:
        env.reset()
    envs = concatenated(env)
    starts = np.vstack([envs.reset(), envs.step(np.zeros((8, 1), np.float32))[0]])
    assert len(np.unique(starts[::2], axis=0)) == 8


@pytest.mark.parametrize("seed", [None, 0])
def test_a_copy_finishes_its_run_alike_and_shares_later_ones_if_seeded(seed):
    env, both = parallel_env(horizon=3), {"buyer_0": 0.0, "buyer_1": -0.5}
    env.reset(seed=seed)
    env.step(both)
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(2):
        np.testing.assert_equal(twin.step(both), env.step(both))
    assert np.array_equal(*(one.reset()[0]["buyer_0"] for one in (env, twin))) == (seed == 0)


def test_a_seed_gives_copy_i_the_runs_of_that_seed_plus_i():
    envs = concatenated(parallel_env(horizon=1))
    envs.venv.reset(seed=5)
    for seed, seen in enumerate(envs.reset()[::2], 5):
        single = make(horizon=1)
        single.reset(seed=seed)
        np.testing.assert_array_equal(seen, single.reset()[0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This PPO has no record")
def test_one_policy_for_all_buyers_learns_through_supersuit():
    """Against a seller who knows them, buyers who start by bidding next to nothing raise that."""
    keywords = {"seller": "clairvoyant", "horizon": 8, "reward": "undiscounted"}
    envs = concatenated(parallel_env(**keywords))
    envs.venv.reset(seed=0)
    set_random_seed(0)
    model = PPO("MlpPolicy", envs, n_steps=32, batch_size=128, gamma=0, learning_rate=3e-3)
    model.policy.action_net.bias.data -= 0.9

    def utility():
        env, player = parallel_env(**keywords), apply_env_wrappers(model, make(**keywords))
        act = lambda _, seen: player.predict(seen, deterministic=True)[0]  # noqa: E731
        return sum(np.sum(list(list(run(env, act, seed))[1].values())) for seed in range(10))

    assert utility() < 0.5
    model.learn(2048)
    assert utility() > 2


SUITS = {
    "clipped": supersuit.clip_actions_v0,
    "indicated": supersuit.agent_indicator_v0,
    "three": lambda env: supersuit.clip_reward_v0(
        supersuit.scale_actions_v0(supersuit.agent_indicator_v0(env), 0.5)
    ),
}


def trained(env):
    set_random_seed(0)
    model = PPO("MlpPolicy", concatenated(env), n_steps=4, batch_size=16, n_epochs=1).learn(1)
    model.policy.action_net.weight.data *= 30  # so that what it sees moves its bids
    return model


@pytest.mark.parametrize("suit", SUITS)
def test_a_model_plays_each_seat_as_it_does_through_supersuits_wrappers(suit, tmp_path):
    env = SUITS[suit](parallel_env(horizon=9, n_buyers=3))
    model = trained(env)
    env.unwrapped.np_random = generators(2, range(1))[0]
    run(env, lambda _, seen: model.predict(seen, deterministic=True)[0], None)
    history, market = env.unwrapped.history(), make(horizon=9, n_buyers=3, rivals=model)
    shading = history.values[:, 0] - history.bids[:, 0]
    result = evaluate(model, market, 1, 2)
    np.testing.assert_allclose(result.curves["shading"].mean, shading, atol=1e-5)
    assert result.revenue[0] == pytest.approx(history.payments.sum(), abs=1e-4)
    assert np.abs(shading).max() > 0.01
    model.save(tmp_path / "model")
    np.testing.assert_array_equal(
        *(evaluate(one, env, 5).regret for one in (model, PPO.load(tmp_path / "model")))
    )


@pytest.mark.filterwarnings("error")
def test_an_indicator_outside_its_space_is_not_taken_for_normalising(tmp_path):
    env = supersuit.agent_indicator_v0(parallel_env(horizon=9))
    model = SAC("MlpPolicy", concatenated(env), buffer_size=64).learn(16)
    model.save(tmp_path / "model")
    np.testing.assert_array_equal(
        *(evaluate(one, env, 5).regret for one in (model, SAC.load(tmp_path / "model")))
    )


def test_supersuits_wrappers_that_cannot_be_replayed_are_refused_by_name():
    with pytest.raises(InputError, match="wrapper shared_wrapper_parr cannot be applied"):
        evaluate(trained(supersuit.frame_stack_v1(parallel_env(horizon=9))), make(horizon=9))
    with pytest.raises(InputError, match="knows no buyer_2"):
        make(n_buyers=3, rivals=trained(supersuit.agent_indicator_v0(parallel_env(horizon=9))))


@pytest.mark.slow
def test_pettingzoo_is_needed_only_when_called():
    code = "import sys; sys.modules['pettingzoo'] = None\n"
    code += "import corp_env.parallel as p; p.parallel_env()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert "InputError: parallel_env needs PettingZoo" in done.stderr
