"""Release 3 keeps working. The expected values come from commit f313e02."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pinned
import pinned_2
import pinned_3
import pytest
from commands import results, run
from gymnasium.envs.registration import EnvSpec
from playing import make

import baselines
import corp_env
from corp_env.sellers import floors
from training.cli import cli

PINS = json.loads((Path(__file__).parent / "pins.json").read_text())


@pytest.mark.parametrize("name", PINS["trajectories"])
def test_a_seeded_run(name):
    pinned.assert_as_pinned(pinned.trajectory(name, pinned_3.RUNS), PINS["trajectories"][name])


@pytest.mark.parametrize("name", PINS["evaluations"])
def test_the_score_of_a_baseline_or_a_stored_policy(name):
    pinned.assert_as_pinned(pinned_3.evaluation(name), PINS["evaluations"][name], 1e-5)


@pytest.mark.parametrize("seller", PINS["ceilings"])
def test_a_ceiling(seller):
    pinned.assert_as_pinned(pinned_2.ceiling(seller), PINS["ceilings"][seller], 1e-5)


@pytest.mark.parametrize("group", pinned_3.GROUPS)
def test_a_seeded_batch(group):
    pinned.assert_as_pinned(pinned_3.batch(group), PINS["batches"][str(group)])


@pytest.mark.slow
@pytest.mark.parametrize("task", PINS["references"])
def test_a_reference_bidder_on_its_task(task):
    assert task in corp_env.TASKS
    pinned.assert_as_pinned(pinned_3.reference(task), PINS["references"][task], 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", PINS["fits"])
def test_a_fitted_market(name):
    pinned.assert_as_pinned(pinned_3.fit(name), PINS["fits"][name], 1e-4)


@pytest.mark.parametrize("path", PINS["exports"])
def test_an_exported_name_takes_the_same_calls(path):
    pinned.assert_same_calls(pinned_3.documented(path), PINS["exports"][path])


@pytest.mark.parametrize("path", PINS["members"])
def test_a_documented_class_keeps_its_path_and_members(path):
    assert set(PINS["members"][path]) <= set(pinned_2.members(pinned_3.documented(path)))


def test_the_wrapper_that_the_zoo_settings_name_still_imports():
    assert callable(pinned_3.documented("training.benchmarking.batch.in_place_of"))


@pytest.mark.parametrize("name", PINS["parameters"])
def test_a_baseline_keeps_its_parameters(name):
    pinned.assert_same_calls(type(baselines.make(name, make())), PINS["parameters"][name])


@pytest.mark.parametrize("name", PINS["sellers"])
def test_a_seller_keeps_its_parameters(name):
    pinned.assert_same_calls(getattr(floors, name), PINS["sellers"][name])


def test_every_baseline_command_and_flag_remains():
    assert set(PINS["baselines"]) <= set(baselines.NAMES)
    for name, flags in PINS["commands"].items():
        parameters = cli.commands[name].params
        assert set(flags) <= {f for one in parameters for f in (*one.opts, *one.secondary_opts)}


@pytest.mark.parametrize("env_id", PINS["specs"])
def test_a_stored_spec_rebuilds_its_environment(env_id):
    spec = EnvSpec.from_json(PINS["specs"][env_id])
    expected = gym.make(env_id).reset(seed=1)[0]
    np.testing.assert_array_equal(gym.make(spec).reset(seed=1)[0], expected)


@pytest.mark.slow
def test_a_benchmark_gives_the_stored_score(tmp_path):
    assert run(f"benchmark shadow --task Short --out {tmp_path}") == 0
    (now,) = results(tmp_path)["tasks"]
    (before,) = results(pinned_3.STORED / "results" / "benchmark-of-shadow")["tasks"]
    assert now["score"] == pytest.approx(before["score"], 1e-5)
