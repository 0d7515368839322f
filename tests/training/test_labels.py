"""A seller's or a bidder's parameters and the version reach every table and stored file."""

import importlib.metadata
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import TINY, results, run
from playing import make, tabled_market

import baselines
import corp_env
import training
from corp_env.sellers.others import UCB
from training.market_record import describe, record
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


def test_a_small_table_is_recorded_as_json_that_gives_the_same_market():
    market = make(**tabled_market(absent=0.3, rows=9), floors=np.arange(9) / 20).unwrapped.market
    again = make(**json.loads(json.dumps(record(market), allow_nan=False))).unwrapped.market
    assert again.has_absences
    np.testing.assert_array_equal(again.residuals, market.residuals)
    np.testing.assert_array_equal(again.floors, market.floors)


def test_a_large_table_is_recorded_by_a_digest_of_its_numbers():
    tables = tabled_market(absent=0.3, rows=2000) | {"floors": np.zeros(2000)}

    def recorded(**changes):
        return record(make(**tables | changes).unwrapped.market)

    assert [recorded()[key]["shape"] for key in tables] == [[2000, 3], [2000, 3], [2000]]
    absent = np.isnan(tables["residuals"])
    assert recorded(residuals=np.where(absent, -np.nan, tables["residuals"])) == recorded()
    assert recorded(residuals=np.where(absent, 0, tables["residuals"])) != recorded()
    assert recorded(floors=np.full(2000, 0.1)) != recorded()


@pytest.mark.slow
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


def test_results_carry_the_versions_that_change_a_training():
    assert run("evaluate shade --horizon 3 --runs 2 --out e") == 0
    found = results("e")["versions"]
    assert found["corp-env"] == corp_env.__version__
    assert found["pytorch-optimizer"] == importlib.metadata.version("pytorch-optimizer")


@pytest.mark.slow
def test_a_sweep_does_not_reuse_a_cell_of_another_version(capsys):
    shutil.copytree(Path(__file__).parent / "stored" / "format-2", ".", dirs_exist_ok=True)
    (old,) = Path("sweep/cells").glob("*.json")
    content, line = old.read_bytes(), "sweep sweep.toml --steps 500 --out sweep"
    assert run(line) == 0
    assert "Reused 0 of 1 cells. 1 stored cell was computed with another version (corp-env 0.1" in (
        capsys.readouterr().out
    )
    assert old.read_bytes() == content
    new = Path(f"sweep/cells/{results('sweep')['cells'][0]['cell']}.json")
    stored = json.loads(new.read_text())
    stored["versions"]["pytorch-optimizer"] = "0.1"  # as from a worker with another installation
    new.write_text(json.dumps(stored))
    assert run(line) == 0
    assert re.search("Reused 0 .*pytorch-optimizer 0.1", capsys.readouterr().out)
