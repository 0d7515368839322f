"""A seller's or a bidder's parameters reach every table and stored file."""

from pathlib import Path

import pytest
from commands import TINY, results, run
from playing import make

import baselines
import training
from corp_env.sellers.others import UCB
from training.record import describe
from training.sweeping.sweep_file import read_sweep


@pytest.mark.slow
def test_an_audit_and_its_policy_keep_the_sellers_parameters():
    line = f"audit --seller 'ucb(bonus=0.1, arms=4)' --bidder 'shade(factor=0.8)' {TINY} --out a"
    assert run(line) == 0
    assert results("a")["config"]["seller"] == "ucb(arms=4)"
    assert "ucb(arms=4)" in results("a")["verdict"][0]
    assert "ucb(arms=4)" in Path("a/report.html").read_text()
    bidders = {bidder["name"]: bidder for bidder in results("a")["bidders"]}
    assert "shade(factor=0.8)" in bidders
    assert run("evaluate a/ppo.safetensors --runs 16 --out e") == 0
    assert results("e")["config"]["seller"] == "ucb(arms=4)"
    assert results("e")["bidders"][0]["utility"] == bidders["ppo"]["utility"]


def test_objects_are_recorded_by_their_labels():
    rival = baselines.make("shade", make(), factor=0.8)
    env = make(seller=UCB(arms=4), n_buyers=3, horizon=3, rivals=[rival, "shade(factor=0.9)"])
    expected = {"seller": "ucb(arms=4)", "rivals": ["shade(factor=0.8)", "shade"]}
    assert describe(env.unwrapped.market).items() >= expected.items()
    assert training.train(env, steps=50).market_keywords({}).items() >= expected.items()


def test_set_and_brackets_give_the_same_bidder():
    market = "--horizon 15 --runs 20 --n-buyers 3 --rivals 'late_liar(factor=0, periods=2),shade'"
    assert run(f"evaluate 'late_liar(factor=0.5)' --set periods=4 {market} --out a") == 0
    assert run(f"evaluate 'late_liar(periods=4, factor=0.5)' {market} --out b") == 0
    (first,), (second,) = (results(folder)["bidders"] for folder in "ab")
    assert first["utility"] == second["utility"]
    assert first["parameters"] == second["parameters"] == {"factor": 0.5, "periods": 4}
    assert second["name"] == "late_liar(factor=0.5, periods=4)"
    assert results("a")["config"]["rivals"] == ["late_liar(factor=0, periods=2)", "shade"]


def test_a_list_in_a_sweep_file_is_a_grid():
    Path("grid.toml").write_text('sellers = ["monopoly(memory=[8, 32])"]')
    cells = read_sweep(Path("grid.toml"), None, {})
    assert [cell.labels["seller"] for cell in cells] == ["monopoly(memory=8)", "monopoly"]


@pytest.mark.slow
def test_the_cells_of_a_grid_have_their_own_numbers():
    Path("grid.toml").write_text('sellers = ["monopoly(memory=[2, 32])"]')
    assert run(f"sweep grid.toml {TINY} --out s") == 0
    first, second = results("s")["cells"]
    assert (first["seller"], second["seller"]) == ("monopoly(memory=2)", "monopoly")
    assert first["truthful_regret"] != second["truthful_regret"]
