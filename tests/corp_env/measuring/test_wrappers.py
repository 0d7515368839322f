"""A bidder behind replayed wrappers bids as he does when the wrapped environment is stepped."""

import copy
import subprocess
import sys

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
import supersuit
from gymnasium import wrappers as W
from playing import make, play
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import baselines
from corp_env import InputError
from corp_env.market.definition import market_of
from corp_env.measuring.wrappers import apply_env_wrappers
from corp_env.simulation.bidder_loading import adapt_bidder, load_bidder

HORIZON, SEEDS = 12, [3, 4]
ID = "corp_env/CORP-v0"


def bare(**keywords):
    return make(horizon=HORIZON, **keywords)


def vec(wrap=lambda env: env, **keywords):
    return DummyVecEnv([lambda: wrap(Monitor(bare(**keywords)))])


def trained(envs, kind=PPO):
    policy = "MlpLstmPolicy" if kind is RecurrentPPO else "MlpPolicy"
    off = kind in (DQN, SAC)
    sizes = (
        {"learning_starts": 1000, "buffer_size": 50} if off else {"n_steps": 30, "batch_size": 30}
    )
    model = kind(policy, envs, seed=0, **sizes).learn(30)
    if not off:
        model.policy.action_net.weight.data *= 30  # so that what it sees moves its bids
    return model


def stepped(bidder, envs):
    """(seeds, periods): the bids in an SB3 vector environment of one, with frozen statistics."""
    runs, layer = [], envs
    while layer is not None:
        if isinstance(layer, VecNormalize):
            layer.training = False
        if isinstance(layer, W.NormalizeObservation):
            layer.update_running_mean = False
        held = vars(layer)
        layer = held.get("venv") or held.get("env") or held.get("envs", [None])[0]
    for seed in SEEDS:
        envs.seed(seed)
        seen, state = envs.reset(), None
        for row in range(HORIZON - 1):
            action, state = bidder.predict(seen, state, np.array([row == 0]), True)
            seen = envs.step(action)[0]
        runs.append(envs.unwrapped.envs[0].unwrapped.history().bids[:, 0])
    return np.array(runs)


def replayed(bidder, **keywords):
    """The same, from raw observations of both runs at once."""
    envs = gym.make_vec(ID, len(SEEDS), horizon=HORIZON, **keywords)
    seen, state = envs.reset(seed=SEEDS)[0], None
    for row in range(HORIZON - 1):
        action, state = bidder.predict(seen, state, np.full(len(SEEDS), row == 0), True)
        seen = envs.step(action)[0]
    return np.array([envs.history(run).bids[:, 0] for run in range(len(SEEDS))])


class Halved(gym.ObservationWrapper):
    def observation(self, observation):
        return observation / 2


class Bonus(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward + 1, *rest


class Smoothed(gym.ObservationWrapper):
    mean = 0

    def observation(self, observation):
        self.mean = (self.mean + observation) / 2
        return self.mean


class Peeking(gym.ObservationWrapper):
    def observation(self, observation):
        return observation / (1 + len(self.unwrapped.history().bids))


class Timid(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


def rescaled(env):
    return W.RescaleAction(env, np.float32(-3), np.float32(1))


CHAINS = {
    "normalised": lambda: VecNormalize(vec(), clip_obs=1.5),
    "stacked": lambda: VecFrameStack(vec(), 3),
    "both": lambda: VecFrameStack(VecNormalize(vec()), 2),
    "both, reversed": lambda: VecNormalize(VecFrameStack(vec(), 2)),
    "rewards only": lambda: VecNormalize(vec(lambda e: Bonus(Halved(e))), norm_obs=False),
    "gym normalised": lambda: vec(W.NormalizeObservation),
    "gym stacked": lambda: vec(lambda e: W.FlattenObservation(W.FrameStackObservation(e, 3))),
    "gym zeros": lambda: vec(lambda e: W.FrameStackObservation(e, 2, padding_type="zero")),
    "actions": lambda: vec(rescaled),
    "supersuit": lambda: vec(
        lambda e: supersuit.scale_actions_v0(supersuit.normalize_obs_v0(e), 0.2)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("chain", "kind"), [*((c, PPO) for c in CHAINS), ("both", RecurrentPPO)])
def test_a_model_bids_as_in_its_training_environment(chain, kind):
    envs = CHAINS[chain]()
    model = trained(envs, kind)
    bids = replayed(apply_env_wrappers(model, bare()))
    np.testing.assert_allclose(bids, stepped(model, envs), atol=1e-4)
    assert bids.std() > 0.01


def test_the_statistics_are_frozen_and_the_users_stay_live():
    envs = VecNormalize(vec())
    model = trained(envs)
    before, player = copy.deepcopy(envs.obs_rms), apply_env_wrappers(model, envs)
    bids = replayed(player)
    assert envs.training and envs.obs_rms.count == before.count
    envs.obs_rms.mean += 1
    np.testing.assert_array_equal(replayed(player), bids)
    assert np.abs(replayed(model) - bids).max() > 0.01


@pytest.mark.parametrize(("kind", "action"), [(PPO, "multiplier"), (DQN, "discrete")])
def test_a_loaded_model_needs_its_statistics(kind, action, tmp_path):
    envs = VecNormalize(vec(action=action))
    model = trained(envs, kind)
    model.save(tmp_path / "model")
    envs.save(tmp_path / "statistics")
    loaded = kind.load(tmp_path / "model")
    restored = VecNormalize.load(tmp_path / "statistics", vec(action=action))
    bids = replayed(apply_env_wrappers(loaded, restored), action=action)
    np.testing.assert_allclose(bids, stepped(model, envs), atol=1e-4)
    for lacking in (bare(action=action), VecNormalize(vec(action=action))):
        with pytest.raises(InputError, match="statistics are not at hand"):
            apply_env_wrappers(loaded, lacking)


@pytest.mark.parametrize("kind", [PPO, SAC])
@pytest.mark.parametrize("wrap", [lambda envs: envs, lambda e: VecNormalize(e, norm_obs=False)])
@pytest.mark.parametrize("norm_obs", [True, False])
@pytest.mark.filterwarnings("error")
def test_without_statistics_a_model_is_judged_by_its_record_or_warned(
    kind, wrap, norm_obs, tmp_path
):
    envs = VecNormalize(vec(), norm_obs=norm_obs)
    model = trained(envs, kind)
    model.save(tmp_path / "model")
    erased, kept = (
        kind.load(tmp_path / "model", wrap(vec()), force_reset=f) for f in (True, False)
    )
    with pytest.warns(UserWarning, match="taken to need raw ones.*force_reset=False") as caught:
        assumed = apply_env_wrappers(erased, bare())
    assert [one.filename for one in caught] == [__file__]
    if norm_obs:
        with pytest.raises(InputError, match="statistics are not at hand"):
            apply_env_wrappers(kept, bare())
    else:
        for player in (assumed, apply_env_wrappers(kept, bare())):
            np.testing.assert_allclose(replayed(player), stepped(model, envs), atol=1e-4)


def test_statistics_that_are_too_young_to_be_the_models_are_named(tmp_path):
    model, young = trained(VecNormalize(vec())), VecNormalize(vec())
    model.num_timesteps = 10_000
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match="statistics are not at hand"):
        apply_env_wrappers(PPO.load(tmp_path / "model", young, force_reset=False), bare())
    with pytest.warns(UserWarning, match="statistics of only 0 observations"):
        apply_env_wrappers(model.policy, young, True)
    young.reset()
    for _ in range(120):
        young.step(np.zeros((1, 1)))
    with pytest.warns(UserWarning, match="statistics of only 121 observations"):
        apply_env_wrappers(PPO.load(tmp_path / "model", young), bare())


def test_a_bare_policy_or_bare_weights_are_scored_with_the_assumption_named():
    model, empty = trained(VecNormalize(vec())), PPO("MlpPolicy", vec())
    empty.set_parameters(model.get_parameters())
    for bidder in (model.policy, empty):
        with pytest.warns(UserWarning, match="taken to need raw ones"):
            apply_env_wrappers(bidder, bare())
        with pytest.warns(UserWarning, match="taken to need raw ones"):
            bare(rivals=bidder)


LOADER = """
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

def saved(env):
    envs = VecNormalize.load("statistics.pkl", DummyVecEnv([lambda: env]))
    return PPO.load("model.zip", envs, force_reset=False)
"""


@pytest.mark.filterwarnings("error")
def test_the_documented_loader_gives_the_model_of_the_training(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    envs = VecNormalize(vec())
    model = trained(envs)
    model.save("model.zip")
    envs.save("statistics.pkl")
    (tmp_path / "mine.py").write_text(LOADER)
    bids = replayed(load_bidder("mine.py:saved", market_of(bare())))
    np.testing.assert_allclose(bids, stepped(model, envs), atol=1e-4)


@pytest.mark.parametrize("wrap", [lambda envs: envs, lambda e: VecNormalize(e, norm_obs=False)])
def test_a_loaded_model_that_saw_raw_observations_gets_them(wrap, tmp_path):
    trained(wrap(vec())).save(tmp_path / "model")
    loaded, normalising = PPO.load(tmp_path / "model"), VecNormalize(vec())
    assert apply_env_wrappers(loaded, bare()) is loaded
    trained(normalising)
    with pytest.raises(InputError, match="trained on raw observations"):
        apply_env_wrappers(loaded, normalising)


def test_a_model_for_other_spaces_is_refused(tmp_path):
    model = trained(VecFrameStack(vec(), 2))
    model.save(tmp_path / "model")
    for bidder, keywords, words in [
        (model, {"action": "bid"}, "made for action='multiplier'"),
        (model, {"dim": 4}, "another observation layout"),
        (PPO.load(tmp_path / "model"), {}, "observation_space of this PPO"),
        (model.policy, {}, "observation_space"),
        (trained(vec()).policy, {"action": "discrete"}, "action_space"),
        (adapt_bidder(model, market_of(bare())), {"action": "bid"}, "made for action"),
    ]:
        with pytest.raises(InputError, match=words):
            apply_env_wrappers(bidder, bare(**keywords))


def test_a_model_among_the_rivals_keeps_its_wrappers():
    envs = VecFrameStack(VecNormalize(vec()), 2)
    model = trained(envs)
    env = bare(rivals=model).unwrapped
    env.reset(seed=0)
    envs.venv.training, frames = False, [np.zeros(env.observation_space.shape)]
    for row in range(HORIZON):
        frames.append(envs.venv.normalize_obs(env._simulator.observe(1)[0]))
        action = model.predict(np.concatenate(frames[-2:]), deterministic=True)[0]
        env.step(0.0)
        history = env.history()
        bid = min(history.values[row, 1] * (1 + action[0]), env.max_bid)
        assert history.bids[row, 1] == pytest.approx(bid, abs=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("listed", [False, True])
def test_a_normalised_model_among_the_rivals_leaves_the_spec_usable(listed):
    model = trained(VecNormalize(vec()))
    rivals = [model] if listed else model
    env = W.RecordEpisodeStatistics(bare(rivals=rivals))
    assert env.spec.kwargs["rivals"] == rivals
    np.testing.assert_array_equal(play(gym.make(env.spec))[2].bids, play(env)[2].bids)
    envs = gym.make_vec(ID, 2, horizon=HORIZON, rivals=rivals)
    assert gym.make_vec(envs.spec).spec.kwargs["rivals"] == rivals


def test_a_model_that_came_through_a_pickle_keeps_its_statistics():
    envs = VecNormalize(vec())
    model = trained(envs)
    with pytest.warns(UserWarning, match="cannot be looked into"):
        player = apply_env_wrappers(cloudpickle.loads(cloudpickle.dumps(model)), bare())
    np.testing.assert_allclose(replayed(player), stepped(model, envs), atol=1e-4)


class Linear:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.tanh(observation[:, 3:4] - observation[:, :1]), state


@pytest.mark.parametrize("wrap", [Halved, rescaled])
def test_another_bidder_is_warned_or_gets_the_wrappers(wrap):
    bidder = Linear()
    with pytest.warns(UserWarning, match="without (Halved|RescaleAction). Pass wrappers=True"):
        assert apply_env_wrappers(bidder, wrap(bare())) is bidder
    expected = stepped(bidder, vec(wrap))
    for env in (wrap(bare()), gym.make_vec(ID, 2, "sync", wrappers=[wrap], horizon=HORIZON)):
        np.testing.assert_allclose(
            replayed(apply_env_wrappers(bidder, env, True)), expected, atol=1e-6
        )


def test_gymnasiums_vector_wrappers_apply():
    envs = W.vector.NormalizeObservation(gym.make_vec(ID, 2, horizon=HORIZON))
    envs = W.vector.RescaleAction(envs, np.float32(-3), np.float32(1))
    envs.reset(seed=0)
    for _ in range(HORIZON):
        envs.step(np.zeros((2, 1), np.float32))
    bids = replayed(apply_env_wrappers(Linear(), envs, True))
    envs.env.update_running_mean = False
    seen = envs.reset(seed=SEEDS)[0]
    for _ in range(HORIZON - 1):
        seen = envs.step(Linear().predict(seen)[0])[0]
    np.testing.assert_allclose(bids[1], envs.unwrapped.history(1).bids[:, 0], atol=1e-6)


@pytest.mark.filterwarnings("error")
def test_wrappers_that_change_nothing_pass_in_silence():
    env = Bonus(W.RecordEpisodeStatistics(W.NormalizeReward(Monitor(bare()))))
    bidder = Linear()
    assert apply_env_wrappers(bidder, env) is apply_env_wrappers(bidder, env, True) is bidder


@pytest.mark.parametrize("wrap", [Smoothed, Peeking, Timid, lambda e: W.DelayObservation(e, 1)])
def test_a_wrapper_that_cannot_be_replayed_is_refused_by_name(wrap):
    env = wrap(bare())
    env.reset(seed=0)
    before = copy.deepcopy(vars(env).get("mean"))
    for bidder in (baselines.make("shade", env), PPO("MlpPolicy", env)):
        with pytest.raises(InputError, match=f"wrapper {type(env).__name__} cannot be applied"):
            apply_env_wrappers(bidder, env, True)
    np.testing.assert_array_equal(vars(env).get("mean"), before)


def test_wrappers_in_another_process_are_named():
    envs = SubprocVecEnv([lambda: W.NormalizeObservation(Monitor(bare()))], "fork")
    plain = VecNormalize(SubprocVecEnv([lambda: Monitor(bare())], "fork"))
    try:
        with pytest.raises(InputError, match=r"NormalizeObservation .* another process"):
            apply_env_wrappers(PPO("MlpPolicy", envs), bare())
        model = trained(plain)
        bids = replayed(apply_env_wrappers(model, bare()))
    finally:
        envs.close()
        plain.close()
    with pytest.warns(UserWarning, match=r"SubprocVecEnv .* is closed"):
        np.testing.assert_array_equal(replayed(apply_env_wrappers(model, bare())), bids)


@pytest.mark.slow
def test_seating_a_baseline_imports_no_torch():
    code = (
        "import sys, gymnasium, corp_env.measuring.wrappers as w, baselines;"
        f"env = gymnasium.make({ID!r}, rivals='shade');"
        "w.apply_env_wrappers(baselines.make('shade', env), env); assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=300)


@pytest.mark.parametrize("build", [gym.make, gym.make_vec])
def test_a_time_limit_that_scoring_ignores_is_named(build):
    env = build(ID, horizon=HORIZON, max_episode_steps=5)
    with pytest.warns(UserWarning, match="env stops at 5"):
        apply_env_wrappers(baselines.make("shade", env), env)


class Tallying(gym.Wrapper):
    """Counts periods and utility, and changes nothing until one of its limits is passed."""

    def __init__(self, env, periods=np.inf, utility=np.inf, last=np.inf):
        super().__init__(env)
        self.limits, self.last = [periods, utility], last

    def reset(self, **keywords):
        self.tally = np.zeros(2)
        return super().reset(**keywords)

    def step(self, action):
        seen, reward, ended, _, info = super().step(action * all(self.tally < self.limits))
        self.tally += [1, reward]
        return seen, reward, ended, self.tally[0] >= self.last, info


@pytest.mark.parametrize("limit", [{"periods": 400}, {"utility": 5}], ids=["late", "rich"])
def test_a_wrapper_that_acts_only_later_is_refused_too(limit):
    bidder = Linear()
    assert apply_env_wrappers(bidder, Tallying(make()), True) is bidder
    with pytest.raises(InputError, match="wrapper Tallying cannot be applied"):
        apply_env_wrappers(bidder, Tallying(make(), **limit), True)


def test_a_wrapper_that_ends_runs_early_gets_a_warning():
    with pytest.warns(UserWarning, match="Tallying can end one sooner"):
        apply_env_wrappers(Linear(), Tallying(make(), last=20))
