import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from commands import refusal, results, run
from playing import play

import baselines
import corp_env
import training
from corp_env.measuring.evaluation import relative_gain, scores
from corp_env.suite import tasks
from corp_env.suite.tasks import SUITE, task_of
from training.benchmarking.references import DATA, market_for, published, references
from training.report.bodies.benchmark import comparison
from training.results.benchmark import Published, Reference
from training.results.schema import checked

ROOT = Path(__file__).parents[3]
SHORT, EXACT = task_of("Short").id, task_of("Exact").id
FROZEN = {
    "Short": 0.21219248670713758,
    "Default": 0.5562353600030132,
    "Exact": 0.1169318921747632,
    "Impatient": 0.046662028856657704,
    "Long": 0.7362192528535516,
    "Thick": 0.1749349442751049,
    "Curve": 0.638610138417177,
    "Duel": 0.8562207992758067,
    "Drift": 0.2697549130897951,
}


@pytest.fixture
def few_runs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for task in list(SUITE.values()):
        monkeypatch.setitem(tasks.SUITE, task.id, replace(task, runs=task.runs // 100))


def test_the_figures_that_score_100_never_change():
    frozen = checked(references(), dict[str, Reference], "references")
    assert {task.name: frozen[task.id]["gain"] for task in SUITE.values()} == FROZEN
    assert sum(path.stat().st_size for path in DATA.iterdir()) < 10**6


@pytest.mark.slow
@pytest.mark.parametrize("task", SUITE.values(), ids=lambda task: task.name)
def test_a_reference_scores_100_and_its_gain_holds_on_fresh_runs(task):
    found = training.benchmark(lambda one, _: training.reference_bidder(one), task.id)
    assert found["score"] == pytest.approx(100, abs=0.1) and found["score_ci"][0] > 90
    bidders = [training.reference_bidder(task.id), None]
    gain, (low, high) = relative_gain(*scores(bidders, market_for(task), task.runs // 5, 0))
    assert low > 0 and abs(gain - FROZEN[task.name]) < high - low


@pytest.mark.slow
def test_truthful_bidding_scores_exactly_0(few_runs):
    found = training.benchmark(lambda *_: lambda observation: 0.0)
    assert [row["task"] for row in found["tasks"]] == list(corp_env.TASKS) and found["complete"]
    assert all(row["score_ci"] == [0, 0] for row in [found, *found["tasks"]])


def test_a_score_is_the_gain_of_evaluate_over_the_references(few_runs):
    def make_bidder(task_id, seed):
        return baselines.make("shade", gym.make(task_id), factor=(0.7, 0.9)[seed])

    found, task = training.benchmark(make_bidder, [SHORT, "Short"], seeds=2), SUITE[SHORT]
    env, (row,) = gym.make(SHORT), found["tasks"]
    gains = [
        corp_env.evaluate(make_bidder(SHORT, i), env, task.runs, task.seed).gain for i in (0, 1)
    ]
    assert row["seed_scores"] == pytest.approx([100 * gain / FROZEN["Short"] for gain in gains])
    assert row["gain"] == pytest.approx(np.mean(gains))
    assert "on Short alone" in found["verdict"][0] and not found["complete"]


@pytest.mark.slow
@pytest.mark.pixels
def test_a_task_that_fails_keeps_the_others_and_gives_no_total(few_runs):
    def make_bidder(task_id, seed):
        return sys.exit("<b>lost</b>") if task_id == SHORT else "optimal"

    with pytest.warns(UserWarning, match="Bench-Short-v0 failed"):
        found = training.benchmark(make_bidder, ["Short", "Exact"], out="out")
    assert results("out") == found.results and found["score"] is found["iqm"] is None
    assert found["tasks"][0]["score"] is None and found["tasks"][1]["score"] > 0
    page = Path("out/report.html").read_text()
    assert "&lt;b&gt;lost" in page and "<b>lost" not in page and "tuned PPO" in page


def test_a_bidder_who_remembers_earlier_runs_is_refused(few_runs):
    class Tiring:
        calls = 0

        def predict(self, observation, **_):
            self.calls += 1
            return np.full(len(observation), -min(self.calls / 100, 1)), None

    with pytest.raises(corp_env.InputError, match="bids differently"):
        training.benchmark(lambda *_: Tiring(), SHORT)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((lambda observation: 0.0,), "function of a task's id and a seed"),
        (("shade",), "function of a task's id and a seed"),
        ((lambda *_: "shade", []), "tasks is empty"),
        ((lambda *_: "shade", "corp_env/CORP-v0"), "Unknown task"),
        ((lambda *_: "shade", None, [0, 1]), "seeds must be a whole number"),
        ((lambda *_: None, SHORT), "needs a predict method"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(corp_env.InputError, match=words):
        training.benchmark(*arguments)


@pytest.mark.slow
def test_the_command_trains_an_algorithm_and_fails_if_a_task_does(few_runs, capsys):
    assert run("benchmark cma --task Short --steps 2000 --training-seeds 2") == 0
    assert len(set(results("runs/benchmark")["tasks"][0]["seed_scores"])) == 2
    assert "already exists" in refusal(capsys, "benchmark shade")
    assert run(f"benchmark optimal --task Short --task {EXACT} --overwrite") == 1
    assert run("report runs/benchmark") == 0
    assert "There is no total" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("shadwo", "Did you mean 'shadow'"),
        ("shade --task Shrot", "Did you mean 'Short'"),
        ("shade --training-seeds 3", "is not trained here"),
        ("ppo --steps 0", "--steps must be"),
    ],
)
def test_the_command_refuses_in_one_line(few_runs, capsys, line, words):
    assert words in refusal(capsys, f"benchmark {line}")


@pytest.mark.slow
def test_a_reference_is_a_rival_and_an_expert_for_minari(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    page, names = (ROOT / "docs/benchmark.md").read_text(), {}
    with pytest.warns(UserWarning, match="is set to None|not provided"):
        exec(page.split("```py\n")[-1].partition("```")[0], names)
    dataset = minari.load_dataset(names["dataset"].id)
    first = dataset[0]
    rewards = play(dataset.recover_environment(), first.actions[:, 0], seed=0)[1]
    np.testing.assert_allclose(rewards, first.rewards)
    assert first.actions.min() < -0.1
    history = play(gym.make("corp_env/CORP-v0", horizon=31, rivals=names["expert"]))[2]
    assert (history.bids[:, 1] < 0.9 * history.values[:, 1]).any()


def test_the_docs_hold_the_published_scores():
    table = comparison("", checked(published(), list[Published], "published"), corp_env.TASKS)
    page = (ROOT / "docs/benchmark.md").read_text()
    assert [row for row in table.rows if f"| {' | '.join(row)} |" not in page] == []


@pytest.mark.slow
def test_the_script_repeats_a_published_score_and_reads_the_zoo_file(tmp_path):
    (tmp_path / "shade").mkdir()
    for task in list(SUITE.values())[1:]:  # as if they were done, so that only Short is played
        (tmp_path / f"shade/{task.name}-0.json").write_text("[0, [0, 0]]")
    code = (
        f"import published as p; p.main(); p.tuned_ppo(p.SUITE['{SHORT}'], 0, n_timesteps=10_000)"
    )
    subprocess.run(
        [sys.executable, "-c", code, tmp_path, "shade"],
        cwd=ROOT / "benchmarks",
        check=True,
        timeout=120,
    )
    (again,) = json.loads((tmp_path / "published.json").read_text())
    assert again["tasks"][0]["score"] == pytest.approx(published()[0]["tasks"][0]["score"])
