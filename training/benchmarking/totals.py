"""Means of scores, with intervals that allow for the training seeds and the scoring runs.

Scores are (tasks, seeds). Margins are (tasks,): the half-widths that the scoring runs alone leave.
All seeds of a task meet the same runs, so more seeds do not narrow those.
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


def task_mean(scores: Floats, margin: float) -> tuple[float, Interval]:
    """One task's mean over its seeds, with Student's interval widened by the runs' `margin`."""
    seeds = len(scores)
    margin_of_seeds = half_width(scores.std(ddof=1), seeds) if seeds > 1 else 0.0
    whole_margin = float(np.hypot(margin_of_seeds, margin))
    mean = float(scores.mean())
    return mean, (mean - whole_margin, mean + whole_margin)


def _small_sample_factor(scores: Floats) -> float:
    """The factor that widens a bootstrap of few seeds, which is too narrow, to Student's interval
    with Welch's degrees of freedom."""
    variances = scores.var(axis=1)
    if not variances.any():
        return 1.0
    seeds = scores.shape[1]
    degrees_of_freedom = (seeds - 1) * variances.sum() ** 2 / np.square(variances).sum()
    student_quantile = special.stdtrit(degrees_of_freedom, _TAILS[1])
    return float(np.sqrt(seeds / (seeds - 1)) * student_quantile / _NORMAL_QUANTILE)


def _resampled_scores(scores: Floats, margins: Floats) -> Floats:
    """(resamples, tasks, seeds): the scores that other seeds and other runs might have given."""
    tasks, seeds = scores.shape
    rng = np.random.default_rng(0)
    drawn_seeds = rng.integers(seeds, size=(_RESAMPLES, tasks, seeds))
    noise_of_runs = rng.standard_normal((_RESAMPLES, tasks, 1)) * margins[:, None]
    noise_of_runs /= _NORMAL_QUANTILE
    resampled = np.take_along_axis(scores[None], drawn_seeds, axis=2)
    # Widening moves a task's mean further, while its seeds keep their spread about it.
    shift_of_mean = resampled.mean(axis=2, keepdims=True) - scores.mean(axis=1, keepdims=True)
    resampled += (_small_sample_factor(scores) - 1) * shift_of_mean + noise_of_runs
    return resampled


def total(scores: Floats, margins: Floats, trim: float = 0.0) -> tuple[float, Interval]:
    """The mean of all scores but the share `trim` at each end, with its interval.

    That comes from a stratified bootstrap: the seeds are resampled within each task, as in Agarwal
    and others (arXiv:2108.13264).
    """
    tasks, seeds = scores.shape
    trims_nothing = int(trim * scores.size) == 0
    if tasks == 1 and trims_nothing:
        return task_mean(scores[0], margins[0])
    estimate = float(stats.trim_mean(scores.ravel(), trim))
    if not np.isfinite(margins).all():
        return estimate, OPEN
    resampled = _resampled_scores(scores, margins).reshape(_RESAMPLES, tasks * seeds)
    low, high = np.quantile(stats.trim_mean(resampled, trim, axis=1), _TAILS)
    return estimate, (min(float(low), estimate), max(float(high), estimate))
