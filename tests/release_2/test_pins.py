"""Release 2 keeps working. The expected values come from commit 58111ae."""

import importlib
import json
from pathlib import Path

import pinned
import pinned_2
import pytest
from commands import results, run
from playing import make

import baselines
import corp_env
from training.cli import cli

PINS = json.loads((Path(__file__).parent / "pins.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", PINS["trajectories"])
def test_a_seeded_run(name):
    pinned.assert_as_pinned(pinned.trajectory(name, pinned_2.RUNS), PINS["trajectories"][name])


def test_a_seeded_run_with_every_buyer_an_agent():
    pinned.assert_as_pinned(pinned_2.all_agents(), PINS["all_agents"])


@pytest.mark.parametrize("name", PINS["evaluations"])
def test_the_score_of_a_baseline_or_a_stored_policy(name):
    pinned.assert_as_pinned(pinned_2.evaluation(name), PINS["evaluations"][name], 1e-5)


@pytest.mark.parametrize("seller", PINS["ceilings"])
def test_a_ceiling(seller):
    pinned.assert_as_pinned(pinned_2.ceiling(seller), PINS["ceilings"][seller], 1e-5)


@pytest.mark.parametrize("path", PINS["exports"])
def test_a_public_name_takes_the_same_calls(path):
    home, _, name = path.rpartition(".")
    module = importlib.import_module(home)
    assert "." in home or name in module.__all__
    pinned.assert_same_calls(getattr(module, name), PINS["exports"][path])


@pytest.mark.parametrize("name", PINS["members"])
def test_a_public_class_keeps_its_members(name):
    assert set(PINS["members"][name]) <= set(pinned_2.members(getattr(corp_env, name)))


@pytest.mark.parametrize("name", PINS["parameters"])
def test_a_baseline_keeps_its_parameters(name):
    pinned.assert_same_calls(type(baselines.make(name, make())), PINS["parameters"][name])


def test_every_baseline_command_and_flag_remains():
    assert set(PINS["baselines"]) <= set(baselines.NAMES)
    for name, flags in PINS["commands"].items():
        assert set(flags) <= {flag for one in cli.commands[name].params for flag in one.opts}


def _paths(value, path=()):
    """The keys of nested tables. Lists stand for their first entry."""
    if isinstance(value, list):
        yield from _paths(value[0], path) if value else ()
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from [(*path, key), *_paths(item, (*path, key))]


def test_an_evaluation_has_the_same_keys_and_figures(tmp_path):
    line = "evaluate late_liar --set factor=0.5 --set periods=4 --seller ucb --horizon 31 --runs 50"
    assert run(f"{line} --out {tmp_path}") == 0
    now, before = results(tmp_path), results(pinned_2.STORED / "results" / "evaluate")
    assert set(_paths(before)) <= set(_paths(now))
    for key, value in before["bidders"][0].items():
        assert now["bidders"][0][key] == (value if type(value) is str else pytest.approx(value))
