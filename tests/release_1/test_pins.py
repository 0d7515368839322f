"""Release 1 keeps working. The expected values come from commit 253f5b2."""

import importlib
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pinned
import pytest
from commands import results, run
from gymnasium.envs.registration import EnvSpec

import baselines
from training.cli import cli

PINS = json.loads((Path(__file__).parent / "pins.json").read_text())
STORED = pinned.STORED / "results"
# `random` hashes its observation, whose last bit depends on the processor's vector instructions.
# So it is pinned on given observations, and not in play.
HASHED = "random"


@pytest.mark.parametrize("name", PINS["trajectories"])
def test_a_seeded_run(name):
    found = pinned.trajectory(name)
    for key, expected in PINS["trajectories"][name].items():
        np.testing.assert_allclose(found[key], expected, rtol=1e-6, atol=1e-6, err_msg=key)


@pytest.mark.parametrize("name", [name for name in PINS["evaluations"] if name != HASHED])
def test_the_score_of_a_baseline_or_a_stored_policy(name):
    found, expected = pinned.evaluation(name), PINS["evaluations"][name]
    assert (expected["gain"] == 0) == (name in ("truthful", "dodger"))
    for key, values in expected.items():
        np.testing.assert_allclose(found[key], values, rtol=1e-5, atol=1e-5, err_msg=key)


def test_the_random_bidder_answers_given_observations_as_before():
    bidder = baselines.make(HASHED, gym.make("corp_env/CORP-v0", horizon=pinned.HORIZON))
    seen = np.array(PINS["trajectories"]["CORP"]["observations"][:6], np.float32)
    expected = [0.70466912, -0.07056901, 0.67861623, -0.63527083, -0.81446600, -0.37337655]
    np.testing.assert_allclose(bidder.predict(seen)[0].ravel(), expected, rtol=1e-6)


@pytest.mark.parametrize("path", PINS["modules"])
def test_a_module_still_imports_with_its_names(path):
    module = importlib.import_module(path)
    assert [name for name in PINS["modules"][path] if not hasattr(module, name)] == []


@pytest.mark.parametrize("path", PINS["exports"])
def test_an_exported_name_takes_the_same_calls(path):
    package, name = path.split(".")
    module, expected = importlib.import_module(package), PINS["exports"][path]
    assert name in module.__all__
    pinned.assert_same_calls(getattr(module, name), expected)


def test_every_baseline_command_and_flag_remains():
    assert set(PINS["baselines"]) <= set(baselines.NAMES)
    for name, flags in PINS["commands"].items():
        assert set(flags) <= {flag for one in cli.commands[name].params for flag in one.opts}


@pytest.mark.parametrize("env_id", PINS["specs"])
def test_a_stored_spec_rebuilds_its_environment(env_id):
    spec = EnvSpec.from_json(PINS["specs"][env_id])
    expected = gym.make(env_id).reset(seed=1)[0]
    np.testing.assert_array_equal(gym.make(spec).reset(seed=1)[0], expected)
    np.testing.assert_array_equal(gym.make_vec(spec, 2).reset(seed=1)[0][0], expected)


def _numbers(entry, keys):
    return [entry[key] or 0 for key in keys]


@pytest.mark.slow
def test_an_audit_measures_the_analytic_bidders_as_before(tmp_path):
    assert run(f"audit --horizon 31 --steps 2000 --runs 64 --seed 1 --out {tmp_path}") == 0
    now = {bidder["name"]: bidder for bidder in results(tmp_path)["bidders"]}
    keys = ("utility", "truthful_utility", "gain", "regret", "revenue", "revenue_change")
    for before in results(STORED / "audit")["bidders"][:-1]:
        assert now[before["name"]]["parameters"] == before["parameters"]
        if before["name"] != HASHED:
            expected = pytest.approx(_numbers(before, keys), 1e-6)
            assert _numbers(now[before["name"]], keys) == expected


@pytest.mark.slow
def test_regret_is_measured_as_before(tmp_path):
    assert run(f"regret --horizon 64 --runs 20 --out {tmp_path}") == 0
    now = results(tmp_path)["sellers"]
    for seller, before in results(STORED / "regret")["sellers"].items():
        for axis, study in before["growth"].items():
            for key in ("sizes", "regret", "exponent", "exponent_ci"):
                assert now[seller]["growth"][axis][key] == pytest.approx(study[key], 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("bidder", ["shade", "overbid"])
def test_the_bounds_are_measured_as_before(tmp_path, bidder):
    line = f"bounds --gamma 0.3 --horizon 255 --no-training --bidder {bidder} --runs 30"
    assert run(f"{line} --out {tmp_path}") == 0
    both = (results(one)["bounds"][bidder] for one in (tmp_path, STORED / "bounds-of-rules"))
    for now, before in zip(*both, strict=True):
        for name, check in before["checks"].items():
            keys = ("mean", "bound")
            assert now["checks"][name]["verdict"] == check["verdict"]
            assert _numbers(now["checks"][name], keys) == pytest.approx(_numbers(check, keys), 1e-5)
