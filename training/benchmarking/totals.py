"""Means of scores, with intervals that allow for the training seeds and the scoring runs.

All seeds of a task are scored on the same runs, so more seeds do not reduce the noise of the runs.
"""

import numpy as np
from scipy import special, stats

from corp_env.arrays import Floats
from corp_env.measuring.intervals import OPEN, Interval, half_width

_RESAMPLES = 20_000
"""Enough that the bootstrap's own noise is small beside an interval's width."""
_TAILS = (0.025, 0.975)
"""The quantiles that bound a 95% interval."""
_NORMAL_QUANTILE = special.ndtri(_TAILS[1])
"""How many standard errors make the half-width of a 95% interval."""


def mean_over_seeds(scores: Floats, run_half_width: float) -> tuple[float, Interval]:
    """The mean of one task's scores, (seeds,), and its 95% interval.

    The interval is Student's over the seeds, widened by `run_half_width`: the half-width that the
    noise of the scoring runs alone would give.
    """
    seeds = len(scores)
    seed_half_width = half_width(scores.std(ddof=1), seeds) if seeds > 1 else 0.0
    whole_half_width = float(np.hypot(seed_half_width, run_half_width))
    mean = float(scores.mean())
    return mean, (mean - whole_half_width, mean + whole_half_width)


def _small_sample_factor(scores: Floats) -> float:
    """The factor that widens a bootstrap of few seeds, which is too narrow, to Student's interval
    with Welch's degrees of freedom. `scores` is (tasks, seeds)."""
    variances = scores.var(axis=1)
    if not variances.any():
        return 1.0
    seeds = scores.shape[1]
    degrees_of_freedom = (seeds - 1) * variances.sum() ** 2 / np.square(variances).sum()
    student_quantile = special.stdtrit(degrees_of_freedom, _TAILS[1])
    return float(np.sqrt(seeds / (seeds - 1)) * student_quantile / _NORMAL_QUANTILE)


def _resampled_scores(scores: Floats, run_half_widths: Floats) -> Floats:
    """(resamples, tasks, seeds): the scores that other seeds and other runs might have given.

    Each task's seeds are drawn with replacement, and shifted together by normal noise whose 95%
    half-width is the task's entry of `run_half_widths`.
    """
    tasks, seeds = scores.shape
    rng = np.random.default_rng(0)
    drawn_seeds = rng.integers(seeds, size=(_RESAMPLES, tasks, seeds))
    noise_of_runs = rng.standard_normal((_RESAMPLES, tasks, 1)) * run_half_widths[:, None]
    noise_of_runs /= _NORMAL_QUANTILE
    resampled = np.take_along_axis(scores[None], drawn_seeds, axis=2)
    # Widening moves a task's mean further, while its seeds keep their spread about it.
    shift_of_mean = resampled.mean(axis=2, keepdims=True) - scores.mean(axis=1, keepdims=True)
    resampled += (_small_sample_factor(scores) - 1) * shift_of_mean + noise_of_runs
    return resampled


def trimmed_mean_with_interval(
    scores: Floats, run_half_widths: Floats, trim: float = 0.0
) -> tuple[float, Interval]:
    """The mean of all scores but the share `trim` at each end, and its 95% interval.

    The interval includes the spread between training seeds and the noise of the scoring runs. It
    comes from a stratified bootstrap: the seeds are resampled within each task, as in Agarwal and
    others (arXiv:2108.13264).

    Args:
        scores: (tasks, seeds).
        run_half_widths: (tasks,): the half-width that the scoring runs alone leave to a score.
        trim: 0 gives the mean, and 0.25 the interquartile mean.
    """
    tasks, seeds = scores.shape
    trims_nothing = int(trim * scores.size) == 0
    if tasks == 1 and trims_nothing:
        return mean_over_seeds(scores[0], run_half_widths[0])
    estimate = float(stats.trim_mean(scores.ravel(), trim))
    if not np.isfinite(run_half_widths).all():
        return estimate, OPEN
    resampled = _resampled_scores(scores, run_half_widths).reshape(_RESAMPLES, tasks * seeds)
    low, high = np.quantile(stats.trim_mean(resampled, trim, axis=1), _TAILS)
    return estimate, (min(float(low), estimate), max(float(high), estimate))
