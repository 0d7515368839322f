import math

import numpy as np
import pytest
from scipy import stats

from training.benchmarking import totals
from training.benchmarking.totals import mean_over_seeds, trimmed_mean_with_interval

SCORES = np.array([[10.0, 20, 60], [0, 5, 400], [30, 40, 50], [-90, 70, 80]])


def test_the_mean_and_the_interquartile_mean():
    assert trimmed_mean_with_interval(SCORES, np.zeros(4))[0] == pytest.approx(675 / 12)
    assert trimmed_mean_with_interval(SCORES, np.zeros(4), 0.25)[0] == pytest.approx(
        (10 + 20 + 30 + 40 + 50 + 60) / 6
    )


def test_one_task_has_students_interval():
    expected = stats.ttest_1samp(SCORES[0], 0).confidence_interval()
    assert mean_over_seeds(SCORES[0], 0)[1] == pytest.approx(tuple(expected))
    assert trimmed_mean_with_interval(SCORES[:1], np.zeros(1)) == mean_over_seeds(SCORES[0], 0)


def test_many_seeds_give_scipys_stratified_bootstrap():
    rng = np.random.default_rng(0)
    scores = rng.normal([[0], [50], [100]], 10, (3, 60))
    plain = stats.bootstrap(
        tuple(scores), lambda *tasks, axis: np.mean(tasks, (0, -1)), method="percentile", rng=rng
    )
    assert trimmed_mean_with_interval(scores, np.zeros(3))[1] == pytest.approx(
        tuple(plain.confidence_interval), abs=0.1
    )


@pytest.mark.parametrize("seeds", [1, 5])
def test_seeds_that_agree_leave_the_noise_of_the_runs(seeds):
    scores = np.array([[10.0], [30]]).repeat(seeds, axis=1)
    assert trimmed_mean_with_interval(scores, np.array([6.0, 8]))[1] == pytest.approx(
        (15, 25), abs=0.15
    )


def test_an_open_interval_opens_the_total():
    assert trimmed_mean_with_interval(SCORES, np.array([1, 1, math.inf, 1]))[1] == (
        -math.inf,
        math.inf,
    )


@pytest.mark.slow
def test_three_seeds_are_covered_about_as_often_as_promised(monkeypatch):
    monkeypatch.setattr(totals, "_RESAMPLES", 1000)
    rng, run_half_widths = np.random.default_rng(0), np.full(4, 1.96)
    samples = rng.normal(0, [[2], [5], [10], [20]], (500, 4, 3)) + rng.normal(size=(500, 4, 1))
    intervals = np.array(
        [trimmed_mean_with_interval(scores, run_half_widths)[1] for scores in samples]
    )
    assert 0.9 < np.mean(intervals.prod(axis=1) < 0) < 0.99
