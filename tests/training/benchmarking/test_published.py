"""The published table, and the script and the settings that it comes from."""

import json
import runpy
import sys
from pathlib import Path

import pytest
import yaml

import training
from corp_env.suite.tasks import TASKS, task_of
from training.benchmarking.references import DATA, published
from training.report.bodies.benchmark import published_tables
from training.results.benchmark import Published
from training.results.schema import checked

ROOT = Path(__file__).parents[3]
SHORT = task_of("Short")


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "benchmarks/published.py"))


def test_the_docs_hold_the_published_scores():
    page = (ROOT / "docs/benchmark.md").read_text()
    for table in published_tables(checked(published(), list[Published], "published"), TASKS):
        rows = [table.columns, *table.rows]
        assert [row for row in rows if f"| {' | '.join(row)} |" not in page] == []


@pytest.mark.parametrize(("file", "budget"), [("ppo.yml", 200_000), ("ppo-5m.yml", 5_000_000)])
def test_the_zoo_settings_take_the_most_whole_rollouts_within_their_budget(file, budget):
    for settings in yaml.safe_load((DATA / file).read_text()).values():
        rollout = settings["n_envs"] * settings["n_steps"]
        assert settings["n_timesteps"] == budget // rollout * rollout


def test_the_script_counts_each_period_once_whether_played_or_skipped(script, few_runs):
    with script["counting_periods"]() as count:
        training.benchmark(lambda *_: "late_liar", "Short")
    bidder_and_twin = 2
    assert count.periods == bidder_and_twin * 100 * 31


@pytest.mark.slow
def test_the_script_holds_our_recipe_to_a_budget_of_periods(script):
    entry = script["our_recipe"](5000, SHORT, 0)
    assert 2500 < entry.training_periods <= 5000
    assert entry.pilot_periods > 0
    assert entry.warm_start_periods == 0


@pytest.mark.slow
def test_the_script_reads_the_zoo_settings(script, monkeypatch):
    shorter = Path("ppo.yml")
    shorter.write_text((DATA / "ppo.yml").read_text().replace("193536", "8064"))
    monkeypatch.setitem(script["PPO_SETTINGS"], 10_000, shorter)
    assert script["plain_ppo"](10_000, SHORT, 0).training_periods == 8064


@pytest.mark.slow
def test_the_script_resumes_and_repeats_a_published_score(script, tmp_path, monkeypatch):
    done = {"gain": 0, "gain_ci": [0, 0]}
    done |= {"training_periods": 0, "pilot_periods": 0, "warm_start_periods": 0}
    (tmp_path / "shade").mkdir()
    for task_id in TASKS[1:]:  # so that only Short is played
        (tmp_path / f"shade/{task_of(task_id).name}-0.json").write_text(json.dumps(done))
    monkeypatch.setattr(sys, "argv", ["published.py", str(tmp_path), "shade"])
    script["main"]()
    (again,) = json.loads((tmp_path / "published.json").read_text())
    assert again["tasks"][0]["score"] == pytest.approx(published()[0]["tasks"][0]["score"])
    assert again["tasks"][1]["score"] == 0


def test_only_tasks_with_every_seed_are_published_and_no_method_with_one_task(script, tmp_path):
    learners = [method for method in script["METHODS"] if method.budget == 5_000_000]
    for method, stored_seeds in zip(learners, [(3, 3, 2), (3, 2, 2)], strict=True):
        for task, seeds in zip(method.tasks, stored_seeds, strict=False):
            for seed in range(seeds):
                script["write_atomic"](script["cell_path"](tmp_path, method, task, seed), "{}")
    (kept,) = script["finished_methods"](tmp_path, learners)
    assert (kept.name, kept.tasks) == (learners[0].name, learners[0].tasks[:2])
