"""The keywords `clearing`, `residuals` and `floors` in sweeps and comparisons."""

import csv
from pathlib import Path

import numpy as np
import pytest
from commands import results, run
from playing import make

import training
from training.report.bodies.sweep import sweep_table
from training.sweeping.preparing import prepare
from training.sweeping.sweep_file import read_sweep

ROWS = 1500  # so many that results record a table by its digest
# Every item is worth 0.5 to buyer 0 and 0.25 to buyer 1, before the residuals.
MARKET = "contexts = 'contexts.npy'\npreferences = [[0.5], [0.25]]\nhorizon = 7\n"
TABLES = {
    "contexts": np.ones((ROWS, 1)),
    "both": np.zeros((ROWS, 2)),
    "alone": np.tile([0, np.nan], (ROWS, 1)),
    "floors": np.full(ROWS, 0.375),
}


def write(folder, grid, **changes):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "grid.toml").write_text(MARKET + grid)
    for name, table in (TABLES | changes).items():
        np.save(Path(folder, f"{name}.npy"), table)


def key(folder, grid, **changes):
    write(folder, grid, **changes)
    (cell,) = prepare(read_sweep(Path(folder, "grid.toml"), None, {}))
    return cell.key


def with_one_entry_changed(name, value):
    table = TABLES[name].copy()
    table.flat[ROWS // 2] = value
    return {name: table}


def test_markets_share_a_cell_only_if_their_clearing_and_tables_are_the_same():
    residuals = "residuals = 'both.npy'"
    floors = "floors = 'floors.npy'"
    keys = [
        key("a", ""),
        key("a", "clearing = 'eager'"),
        key("a", "clearing = 'censored'"),
        key("a", "floors = 0.375"),
        key("a", "floors = 0.4"),
        key("a", floors),
        key("a", floors, **with_one_entry_changed("floors", 0.4)),
        key("a", residuals),
        key("a", residuals, **with_one_entry_changed("both", 0.1)),
        key("a", residuals, **with_one_entry_changed("both", np.nan)),
    ]
    assert len(set(keys)) == len(keys)
    assert key("a", f"{residuals}\n{floors}") == key("b", f"{residuals}\n{floors}")


@pytest.mark.slow
def test_a_sweep_carries_the_keywords_to_its_workers_labels_and_table():
    grid = """
        seller = 'no-reserve'
        algorithm = 'cma'
        steps = 64
        runs = 8
        [markets.both]
        residuals = 'both.npy'
        floors = 0.125
        [markets.alone]
        config = 'deeper/market.toml'
    """
    write("mine", grid)
    write("mine/deeper", "")
    Path("mine/alone.npy").unlink()
    market = "residuals = 'alone.npy'\nfloors = 'floors.npy'\nclearing = 'censored'"
    Path("mine/deeper/market.toml").write_text(market)
    assert run("sweep mine/grid.toml --out s") == 0

    with open("s/results.csv", newline="") as file:
        both, alone = (row for row in csv.DictReader(file) if row["bidder"] == "truthful")
    assert float(both["revenue"]) == pytest.approx(7 * 0.25)  # the second bid
    assert float(alone["revenue"]) == pytest.approx(7 * 0.375)  # the floor
    assert (both["clearing"], alone["clearing"]) == ("lazy", "censored")
    assert both["floors"] == "0.125"
    assert alone["floors"].startswith("table ")
    assert both["residuals"] != alone["residuals"]
    assert [row[0] for row in sweep_table(results("s")).rows] == ["both", "alone (censored)"]


@pytest.mark.slow
def test_a_comparison_carries_the_keywords_to_its_workers():
    write("mine", "")
    env = make(
        horizon=7,
        seller="no-reserve",
        preferences=[[0.5], [0.25]],
        contexts=TABLES["contexts"],
        residuals=Path("mine/alone.npy"),
        floors=TABLES["floors"],
        clearing="eager",
    )
    # A built-in seller that never refits would be played without a worker.
    Path("free.py").write_text(
        "from corp_env.sellers.floors import NoReserve\nclass Free(NoReserve):\n    pass\n"
    )
    found = training.compare(env, ["free.py:Free"], runs=8, out="c")
    assert found["candidates"][-1]["revenue"] == pytest.approx(7 * 0.375)
    assert results("c")["config"]["clearing"] == "eager"
    assert len(list(Path("c/cells").glob("*.json"))) == 1
