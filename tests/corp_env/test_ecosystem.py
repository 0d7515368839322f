"""The environment inside the wrappers and tools that researchers use, with no mocks."""

from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from moviepy import VideoFileClip
from playing import make, play
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize

import baselines
import corp_env

ID, SHORT = "corp_env:corp_env/CORP-v0", {"horizon": 20}
STORED = Path(__file__).parents[1] / "training/stored/format-1"


def returns(seed, action=0.0):
    """Of three runs in a row, in a bare environment."""
    env = make(**SHORT)
    return [play(env, action, first)[1].sum() for first in (seed, None, None)]


@pytest.mark.slow
def test_subproc_vec_env_under_spawn():
    spawned = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    envs = make_vec_env(ID, 2, seed=3, env_kwargs=SHORT, **spawned)
    try:
        envs.reset()
        total = sum(envs.step(np.zeros((2, 1), np.float32))[1] for _ in range(20))
        assert corp_env.evaluate(baselines.make("truthful", envs), envs, 5).gain == 0
    finally:
        envs.close()
    np.testing.assert_allclose(total, [returns(3)[0], returns(4)[0]], rtol=1e-5)


@pytest.mark.slow
def test_async_vector_env_under_spawn():
    envs = gym.make_vec(
        ID, 2, vectorization_mode="async", vector_kwargs={"context": "spawn"}, **SHORT
    )
    try:
        envs.reset(seed=3)
        total = sum(envs.step(np.zeros((2, 1), np.float32))[1] for _ in range(20))
    finally:
        envs.close()
    np.testing.assert_allclose(total, [returns(3)[0], returns(4)[0]])


def test_evaluate_policy_scores_a_baseline():
    envs = make_vec_env("corp_env/CORP-v0", 1, seed=3, env_kwargs=SHORT)
    bidder = baselines.make("shade", envs, factor=0.75)
    rewards, lengths = evaluate_policy(bidder, envs, 3, return_episode_rewards=True)
    np.testing.assert_allclose(rewards, returns(3, -0.25), atol=1e-5)
    assert lengths == [20] * 3


@pytest.mark.slow
def test_a_model_trains_through_vec_monitor_and_vec_normalize():
    envs = VecNormalize(VecMonitor(DummyVecEnv([lambda: make(**SHORT)] * 2)), gamma=1)
    model = PPO("MlpPolicy", envs, n_steps=40, batch_size=40, gamma=1, seed=0).learn(160)
    assert [episode["l"] for episode in model.ep_info_buffer] == [20] * 8
    assert np.isfinite(evaluate_policy(model, envs, 2)).all()
    assert np.isfinite(corp_env.evaluate(model, make(**SHORT), 20).gain)


@pytest.mark.parametrize("wrapper", [Monitor, gym.wrappers.RecordEpisodeStatistics])
def test_episode_statistics_of_one_environment(wrapper):
    env, seen = wrapper(make(**SHORT)), []
    for seed in (3, None, None):
        env.reset(seed=seed)
        seen.append([env.step(0.0) for _ in range(20)][-1][4]["episode"])
    np.testing.assert_allclose([episode["r"] for episode in seen], returns(3), atol=1e-6)
    assert [episode["l"] for episode in seen] == [20] * 3


def test_episode_statistics_of_the_vector_environment():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(ID, 2, **SHORT))
    envs.reset(seed=3)
    infos = [envs.step(np.zeros((2, 1)))[4] for _ in range(62)]
    ends = [info["episode"] for info in infos if "episode" in info]
    np.testing.assert_allclose([end["r"] for end in ends], np.transpose([returns(3), returns(4)]))
    np.testing.assert_array_equal([end["l"] for end in ends], np.full((3, 2), 20))


@pytest.mark.slow
def test_record_video(tmp_path):
    env = gym.wrappers.RecordVideo(make(horizon=6, render_mode="rgb_array"), str(tmp_path / "v"))
    play(env, -0.2)
    env.close()
    with VideoFileClip(next((tmp_path / "v").glob("*.mp4"))) as clip:
        frames = list(clip.iter_frames())
    assert frames[0].shape == (320, 640, 3)
    assert (frames[0] != frames[-1]).any()


def test_text_shows_values_bids_reserves_and_epochs(capsys):
    env = make(horizon=9, render_mode="ansi")
    history, text = play(env, -0.5)[2], env.render()
    last = text.splitlines()[-1].split()
    shown = [history[name][8, 0] for name in ("values", "bids", "reserves")]
    assert [float(word) for word in last[:4]] == pytest.approx([9, *shown], rel=1e-3)
    assert text.count("epoch") == 4
    play(make(horizon=9, render_mode="human"), -0.5)
    title = "Run 1: seller corp, 9 periods"
    assert capsys.readouterr().out.splitlines() == [title, *text.splitlines()[1:]]


def test_human_rendering_shows_each_reset_and_labels_each_environment(capsys):
    envs = gym.make_vec(ID, 2, horizon=1, render_mode="human")
    envs.reset(seed=0)
    title, header = capsys.readouterr().out.splitlines()
    assert (title, header.split()[:2]) == ("Run 1: seller corp, 1 periods", ["env", "period"])
    envs.step(np.zeros(2))
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    shown = [[float(word) for word in row[:3]] for row in rows]
    np.testing.assert_allclose(shown, [[i, 1, envs.history(i).values[0, 0]] for i in (0, 1)], 1e-3)
    envs.step(np.zeros(2))
    assert capsys.readouterr().out.startswith("Run 2: ")


@pytest.mark.slow
def test_the_vector_environment_renders_each_run():
    envs, single = gym.make_vec(ID, 2, render_mode="rgb_array"), make(render_mode="rgb_array")
    envs.reset(seed=0)
    single.reset(seed=1)
    envs.step(np.zeros(2))
    single.step(0.0)
    np.testing.assert_array_equal(envs.render()[1], single.render())


@pytest.mark.parametrize("build", [gym.make, gym.make_vec])
def test_an_unknown_keyword_has_the_wording_that_torchrl_looks_for(build):
    for keywords, name in [
        ({"frameskip": 1, "from_pixels": False}, "frameskip"),
        ({"from_pixels": False}, "from_pixels"),
    ]:
        with pytest.raises(TypeError, match=f"unexpected keyword argument '{name}'"):
            build(ID, **keywords)


def test_environments_expose_gamma_and_horizon():
    keywords = {"gamma": 0.7, "horizon": 9}
    for name, value in keywords.items():
        assert make(**keywords).get_wrapper_attr(name) == value
        assert getattr(gym.make_vec(ID, 2, **keywords), name) == value
        assert make_vec_env(ID, 1, env_kwargs=keywords).get_attr(name) == [value]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:`.*` is (set to None|not provided)")
@pytest.mark.parametrize("by_path", [False, True])
def test_minari_records_and_rebuilds_a_fitted_market(by_path, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    keywords = corp_env.read_config(STORED / "market.toml") | SHORT | {"rivals": "shade"}
    if by_path:
        keywords["contexts"] = STORED / "market.contexts.npy"
    collector = minari.DataCollector(make(**keywords))
    collector.reset(seed=7)
    for _ in range(20):
        collector.step(np.float32([-0.25]))
    collector.create_dataset("corp/shade-v0")
    collector.close()
    dataset = minari.load_dataset("corp/shade-v0")
    observations, rewards, _ = play(dataset.recover_environment(), -0.25, seed=7)
    np.testing.assert_array_equal(dataset[0].observations, observations)
    np.testing.assert_allclose(dataset[0].rewards, rewards)
    assert rewards.any()


def test_a_spec_with_arrays_and_paths_survives_json():
    policy = STORED / "policies/ppo.safetensors"
    keywords = {"preferences": np.full((2, 3), 0.5), "horizon": np.int64(20), "rivals": [policy]}
    env = make(**keywords)
    assert env.spec.kwargs["rivals"] == [policy]
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_array_equal(play(again)[2].bids, play(env)[2].bids)
    assert (
        gym.make_vec(EnvSpec.from_json(gym.make_vec(ID, 2, **keywords).spec.to_json())).horizon
        == 20
    )
