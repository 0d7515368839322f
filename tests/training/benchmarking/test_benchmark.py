import sys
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
from corp_env.suite.tasks import SUITE, task_of
from training.benchmarking.references import DATA, market_for, references
from training.results.benchmark import Reference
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
    assert not found["complete"]


def test_the_gains_of_the_runs_are_those_of_evaluate_and_come_on_request(few_runs):
    task = SUITE[SHORT]
    env = gym.make(SHORT)
    bidder = baselines.make("shade", env)
    played = corp_env.evaluate(bidder, env, task.runs, task.seed)
    (row,) = training.benchmark(lambda *_: bidder, SHORT, run_gains=True)["tasks"]
    (gains,) = row["run_gains"]
    added = played.utility - played.truthful_utility
    np.testing.assert_allclose(gains, added / played.truthful_utility.mean())
    assert np.mean(gains) == pytest.approx(row["gain"])
    assert "run_gains" not in training.benchmark(lambda *_: bidder, SHORT)["tasks"][0]


def test_an_evaluation_becomes_the_score_that_the_benchmark_gives_on_its_runs(few_runs):
    task = SUITE[SHORT]
    env = gym.make(SHORT)
    played = corp_env.evaluate(baselines.make("shadow", env), env, task.runs, task.seed)
    score = training.to_score(played, "Short")
    assert score["score"] == pytest.approx(100 * played.gain / FROZEN["Short"])
    scored = training.benchmark(lambda *_: "shadow", SHORT)
    assert score["score_ci"] == pytest.approx(scored["score_ci"])
    with pytest.raises(corp_env.InputError, match="of 31 periods, and Default has 511"):
        training.to_score(played, "Default")
    with pytest.raises(corp_env.InputError, match="not str first"):
        training.to_score("Short", played)


@pytest.mark.slow
def test_each_reference_scores_100_under_another_scoring_seed(few_runs):
    found = training.benchmark(lambda task, _: training.reference_bidder(task), scoring_seed=7)
    assert [row["score"] for row in found["tasks"]] == pytest.approx([100] * 9)
    assert {row["gain"] for row in found["tasks"]}.isdisjoint(FROZEN.values())
    assert found["scoring_seed"] == found["config"]["scoring_seed"] == 7


def test_no_two_scoring_seeds_share_a_run(few_runs):
    gains = []
    for scoring_seed in (None, 0, 1):
        found = training.benchmark(
            lambda *_: "shade(factor=0.5)", SHORT, scoring_seed=scoring_seed, run_gains=True
        )
        (run_gains,) = np.array(found["tasks"][0]["run_gains"])
        gains.append(run_gains)
    # Shared runs would differ only by the mean truthful utility, and so have a correlation of 1.
    assert np.abs(np.corrcoef(gains)[np.triu_indices(3, 1)]).max() < 0.5


def test_the_name_and_the_steps_are_stored_and_shown_as_text(few_runs):
    training.benchmark(lambda *_: "shade", SHORT, out="out", name="<i>mine", steps=12_000)
    assert (results("out")["name"], results("out")["steps"]) == ("<i>mine", 12_000)
    assert "Scores of &lt;i&gt;mine after 12,000 steps" in Path("out/report.html").read_text()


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
    assert "&lt;b&gt;lost" in page and "<b>lost" not in page and "late_liar" in page


def test_a_bidder_who_remembers_earlier_runs_is_refused(few_runs):
    class Tiring:
        calls = 0

        def predict(self, observation, **_):
            self.calls += 1
            return np.full(len(observation), -min(self.calls / 100, 1)), None

    with pytest.raises(corp_env.InputError, match="bids differently"):
        training.benchmark(lambda *_: Tiring(), SHORT)


def test_an_action_that_is_nan_is_blamed_on_the_users_bidder(few_runs):
    class Diverged:
        def predict(self, observation, **_):
            return np.full(len(observation), np.nan), None

    with pytest.raises(corp_env.InputError, match="The action of Diverged"):
        training.benchmark(lambda *_: Diverged(), SHORT)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((lambda observation: 0.0,), "function of a task's id and a seed"),
        (("shade",), "function of a task's id and a seed"),
        ((lambda *_: "shade", []), "tasks is empty"),
        ((lambda *_: "shade", "corp_env/CORP-v0"), "Unknown task"),
        ((lambda *_: "shade", None, "01"), "seeds must be a whole number"),
        ((lambda *_: "shade", None, []), "List from 1 to 100 seeds"),
        ((lambda *_: "shade", None, [0, -1]), "A seed must be a whole number"),
        ((lambda *_: "shade", None, [3, 1, 3]), "Seed 3 is listed twice"),
        ((lambda *_: None, SHORT), "needs a predict method"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(corp_env.InputError, match=words):
        training.benchmark(*arguments)


@pytest.mark.parametrize(
    "keywords", [{"name": " "}, {"name": 3}, {"steps": 0.5}, {"scoring_seed": -1}], ids=str
)
def test_a_bad_description_of_the_method_is_refused(keywords):
    with pytest.raises(corp_env.InputError, match=f"{next(iter(keywords))} must be"):
        training.benchmark(lambda *_: "shade", **keywords)


def test_the_command_passes_on_its_flags(few_runs):
    flags = "--name mine --steps 5 --scoring-seed 2 --run-gains"
    assert run(f"benchmark reference --task Exact {flags}") == 0
    stored = results("runs/benchmark")
    assert (stored["name"], stored["steps"], stored["scoring_seed"]) == ("mine", 5, 2)
    assert stored["score"] == pytest.approx(100)
    assert len(stored["tasks"][0]["run_gains"][0]) == SUITE[EXACT].runs


@pytest.mark.slow
def test_the_command_trains_an_algorithm_and_fails_if_a_task_does(few_runs, capsys):
    assert run("benchmark cma --task Short --steps 2000 --seed 1") == 0
    assert run("benchmark cma --task Short --steps 2000 --training-seeds 2") == 0
    assert "on Short (seed 1)" in capsys.readouterr().err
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
        ("shade --seed 3", "is not trained here"),
        ("shade --steps 3", "give it a --name too"),
        ("ppo --seed 3 --training-seeds 2", "not both"),
        ("shade --scoring-seed -1", "--scoring-seed must be"),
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
