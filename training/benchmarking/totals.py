"""Means of scores, with intervals that allow for the training seeds and the scoring runs.

Scores are (tasks, seeds). Margins are (tasks,): the half-widths that the scoring runs alone leave.
All seeds of a task meet the same runs, so more seeds do not narrow those.
"""

import numpy as np
from scipy import special, stats

from corp_env.arrays import Floats
from corp_env.measuring.intervals import OPEN, Interval, half_width

_RESAMPLES = 20_000
_NORMAL = special.ndtri(0.975)


def task_mean(scores: Floats, margin: float) -> tuple[float, Interval]:
    """One task's mean over its seeds, with Student's interval."""
    spread = half_width(scores.std(ddof=1), len(scores)) if len(scores) > 1 else 0.0
    mean, half = float(scores.mean()), float(np.hypot(spread, margin))
    return mean, (mean - half, mean + half)


def _expansion(scores: Floats) -> float:
    """A bootstrap of few seeds is too narrow. This factor brings it to Student's width, with
    Welch's degrees of freedom."""
    seeds, variances = scores.shape[1], scores.var(axis=1)
    if not variances.any():
        return 1.0
    freedom = (seeds - 1) * variances.sum() ** 2 / np.square(variances).sum()
    return float(np.sqrt(seeds / (seeds - 1)) * special.stdtrit(freedom, 0.975) / _NORMAL)


def total(scores: Floats, margins: Floats, trim: float = 0.0) -> tuple[float, Interval]:
    """The mean of all scores but the share `trim` at each end, by a stratified bootstrap: the seeds
    are resampled within each task, as in Agarwal and others (arXiv:2108.13264)."""
    (tasks, seeds), rng = scores.shape, np.random.default_rng(0)
    if tasks == 1 and not int(trim * seeds):
        return task_mean(scores[0], margins[0])
    estimate = float(stats.trim_mean(scores.ravel(), trim))
    if not np.isfinite(margins).all():
        return estimate, OPEN
    picks = rng.integers(seeds, size=(_RESAMPLES, tasks, seeds))
    luck = rng.standard_normal((_RESAMPLES, tasks, 1)) * margins[:, None] / _NORMAL
    drawn = np.take_along_axis(scores[None], picks, axis=2)
    # A task's mean moves further, while its seeds keep their spread about it.
    moved = drawn.mean(axis=2, keepdims=True) - scores.mean(axis=1, keepdims=True)
    drawn += (_expansion(scores) - 1) * moved + luck
    low, high = np.quantile(stats.trim_mean(drawn.reshape(_RESAMPLES, -1), trim, 1), [0.025, 0.975])
    return estimate, (min(float(low), estimate), max(float(high), estimate))
