"""Files that a released version wrote must open in every later one. Never regenerate these."""

import functools
import json
import operator
import re
import shutil
from pathlib import Path

import pytest
from commands import refusal, results, run
from playing import make

import baselines
from corp_env import evaluate, read_config
from training import load_policy, storage
from training.report.bodies import audit
from training.sweeping.sweep_file import read_sweep

STORED = Path(__file__).parent / "stored"
# The market of format 3 has drift, which release 3 started from the wrong preferences. These are
# the gains that commit f313e02 gives for the stored policies in that market without it.
GAINS_WITHOUT_DRIFT = {"ppo": 0.125825, "cma": 0.144453}


@pytest.mark.slow
@pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda p: p.name)
@pytest.mark.pixels
def test_a_stored_market_policy_audit_and_sweep_still_open(folder):
    shutil.copytree(folder, ".", dirs_exist_ok=True)
    (cell,) = Path("sweep/cells").glob("*.json")
    assert run(f"report {cell} --out cell.html") == run("report sweep --out sweep.html") == 0
    assert len(read_sweep(Path("sweep.toml"), None, {})) == 1
    keywords = read_config("market.toml")
    had_drift = keywords.pop("drift", None)
    env = make(horizon=15, seller="naive", **keywords)
    learned = [one for one in storage.read_results(cell)["bidders"] if one["kind"] == "learned"]
    assert learned
    for place, stored in enumerate(learned):
        file = cell.with_suffix(f".{stored['name']}" * bool(place) + ".safetensors")
        played = evaluate(load_policy(file, env), env, runs=50, seed=0)
        expected = GAINS_WITHOUT_DRIFT[stored["name"]] if had_drift else stored["gain"]
        assert played.gain == pytest.approx(expected, abs=1e-4)
        assert played.gain != 0


def test_a_stored_market_that_was_fitted_under_a_floor_plays_as_it_did():
    env = make(horizon=15, seller="delayed", **read_config(STORED / "format-3/floored.toml"))
    played = evaluate(baselines.make("shade", env), env, runs=50)
    assert played.revenue.mean() == pytest.approx(143.88857, 1e-6)


def _shown(stored):
    """Words and figures that the terminal must show, read straight from the file."""
    yield from stored.get("verdict", ())
    for bidder in stored.get("bidders", ()):
        yield from (bidder["name"], f"{bidder['utility']:.4g}")
    for name, seller in stored.get("sellers", {}).items():
        yield from (name, f"{seller['growth']['horizon']['exponent']:.2f}")
    for row in stored.get("candidates", ()):
        yield from (row["seller"], f"{row['revenue']:.4g}")
    for row in stored.get("tasks", ()):
        yield f"{row['score']:.1f}"
    for state in stored.get("rounds", ()):
        yield f"{state['utility']:.4g}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder", sorted(STORED.glob("*/results/*")), ids=lambda p: f"{p.parts[-3]}-{p.name}"
)
@pytest.mark.pixels
def test_stored_results_show_every_sentence_and_figure(folder, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "2000")
    assert run(f"report {folder} --figures plots --out page.html") == 0
    printed, expected = capsys.readouterr().out, list(_shown(results(folder)))
    assert expected
    assert [words for words in expected if words not in printed] == []
    least = {"audit": 6, "bounds": 2}.get(folder.name, 1)
    assert (
        Path("page.html").read_text().count("<img") == len(list(Path("plots").iterdir())) >= least
    )


@pytest.mark.parametrize(
    ("version", "name", "utility"),
    [(2, "ppo", 2.849381), (2, "even", 2.736675), (3, "ppo", 2.648336), (3, "cma", 2.641934)],
)
def test_a_stored_policy_still_plays_as_it_did(version, name, utility):
    policy = load_policy(STORED / f"format-{version}/policies/{name}.safetensors")
    assert evaluate(policy, make(horizon=31), 50).utility.mean() == pytest.approx(utility, 1e-5)


@pytest.mark.parametrize(
    ("place", "value"),
    [(("bidders", 0, "gain_ci"), [0.1]), (("ceiling", "gain"), "high"), (("verdict",), None)],
    ids=str,
)
def test_a_damaged_file_is_refused_with_the_place(place, value, capsys):
    stored = results(STORED / "format-2/results/audit")
    functools.reduce(operator.getitem, place[:-1], stored)[place[-1]] = value
    Path("results.json").write_text(json.dumps(stored))
    assert re.search(f"damaged.*{place[-1]}", refusal(capsys, "report results.json"))


def test_a_bug_of_ours_is_not_called_damage(monkeypatch):
    monkeypatch.setattr(audit, "bidders_table", lambda stored: stored["biders"])
    with pytest.raises(KeyError, match="biders"):
        run(f"report {STORED}/format-2/results/evaluate")
