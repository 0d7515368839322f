import pytest

from corp_env.suite.tasks import TASKS
from training.benchmarking import verdict
from training.benchmarking.summary import summarise
from training.benchmarking.verdict import benchmark_findings

SHORT, DEFAULT = TASKS[:2]


def summary_of(scores, errors=None):
    """From the scores of the seeds, by the task's id."""
    results = []
    for task, own in scores.items():
        for seed, score in enumerate(own):
            gain = score / 100
            result = {"task": task, "seed": seed, "gain": gain, "gain_ci": [gain, gain]}
            results.append(result | {"reference_gain": 1.0, "run_gains": []})
    return summarise(results, errors or {})


def test_one_seed_on_one_task_gives_its_score_and_what_that_leaves_out():
    assert benchmark_findings(summary_of({SHORT: [50]}), scoring_seed=0) == [
        verdict.MeanScore(50, [50, 50], ("Short",), is_whole_suite=False),
        verdict.PartOfSuite(),
        verdict.OneSeed(),
        verdict.OtherScoringRuns(0),
    ]


def test_the_whole_suite_has_an_interquartile_mean():
    scores = {task: [50] for task in TASKS} | {SHORT: [950]}
    mean, middle, _ = benchmark_findings(summary_of(scores))
    assert mean.is_whole_suite
    assert mean.score == pytest.approx(150)
    assert middle == verdict.InterquartileMean(50, [50, 50])


@pytest.mark.parametrize(
    ("scores", "finding"),
    [
        ({SHORT: [5, 5, 5], DEFAULT: [7, 7, 7]}, verdict.IdenticalSeeds(3)),
        ({SHORT: [5, 5, 6], DEFAULT: [7, 7, 7]}, verdict.SpreadOfSeeds(3, ("Default",))),
        ({SHORT: [5, 6], DEFAULT: [7, 8]}, verdict.SpreadOfSeeds(2)),
    ],
)
def test_only_seeds_that_differ_are_a_spread_of_trainings(scores, finding):
    assert benchmark_findings(summary_of(scores))[-1] == finding


@pytest.mark.parametrize(
    ("errors", "finding"),
    [
        (None, verdict.MissingSeeds(("Default",))),
        ({DEFAULT: "lost"}, verdict.FailedTasks(("Default",))),
    ],
)
def test_a_missing_score_leaves_no_total(errors, finding):
    summary = summary_of({SHORT: [5, 6], DEFAULT: [7]}, errors)
    assert summary["score"] is summary["iqm"] is None
    assert benchmark_findings(summary) == [finding]


@pytest.mark.parametrize(
    ("finding", "words"),
    [
        (verdict.MeanScore(5, [4, 6], ("A", "B"), False), "Score 5.0 (4.0 to 6.0) on A, B alone."),
        (verdict.MeanScore(5, [None, None], ("A", "B"), True), "(too few runs) on all 2 tasks"),
        (verdict.InterquartileMean(5, [4, 6]), "interquartile mean is 5.0 (4.0 to 6.0)"),
        (verdict.PartOfSuite(), "compare it task by task"),
        (verdict.FailedTasks(("A",)), "these tasks failed: A."),
        (verdict.MissingSeeds(("A",)), "lack a seed that another has: A."),
        (verdict.OneSeed(), "With one seed"),
        (verdict.IdenticalSeeds(3), "All 3 seeds gave the same scores"),
        (verdict.SpreadOfSeeds(3), "allow for the luck of 3 training seeds."),
        (verdict.SpreadOfSeeds(3, ("A",)), "except on A,"),
        (verdict.OtherScoringRuns(4), "scoring seed 4"),
    ],
)
def test_wording(finding, words):
    assert words in finding.sentence()
