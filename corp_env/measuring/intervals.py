"""95% confidence intervals from independent runs."""

import math

import numpy as np
from scipy import special

from corp_env.arrays import Floats

Interval = tuple[float, float]
OPEN = (-math.inf, math.inf)
FEWEST = 10
"""Runs that must differ from their twins before an interval is given."""


def half_width(deviation: Floats, runs: int) -> Floats:
    """Student's half-width for a mean, from the runs' standard deviation."""
    if runs < 2:
        return np.full_like(deviation, math.inf)
    return special.stdtrit(runs - 1, 0.975) * deviation / math.sqrt(runs)


def significantly_positive(samples: Floats) -> bool:
    """Whether their mean is over four standard errors: enough for a search to drop a candidate."""
    return len(samples) >= 32 and bool(samples.mean() > 4 * samples.std() / math.sqrt(len(samples)))


def mean_interval(samples: Floats) -> Interval:
    """The interval of the mean."""
    deviation = samples.std(ddof=1) if len(samples) > 1 else 0.0
    half = float(half_width(np.array(deviation), len(samples)))
    return float(samples.mean()) - half, float(samples.mean()) + half


def guarded_interval(samples: Floats, size: float = 0.0, tail: float = 0.025) -> Interval:
    """The interval of a mean to which rare runs contribute much, with `tail` left on each side.

    An event with a chance of 3 in n is missing from one sample of n runs in twenty, and Student's
    interval then knows nothing of it. So allow for that many unseen runs, each as large as the
    largest seen, or as `size`.
    """
    mean, runs = float(samples.mean()), len(samples)
    unseen = -math.log(2 * tail) * max(size, float(np.abs(samples - mean).max())) / runs
    student = special.stdtrit(runs - 1, 1 - tail) * samples.std(ddof=1) if runs > 1 else math.inf
    half = math.hypot(student / math.sqrt(runs), unseen)
    return mean - half, mean + half


def ratio(top: Floats, bottom: Floats, size: float = 0.0) -> tuple[float, Interval]:
    """mean(top) / mean(bottom) over paired runs, with its interval by the delta method.

    `size` is how large a share of `bottom` one run's `top` could be, though none was. The interval
    is open if `top` is 0 in all but a few runs. All is NaN unless the mean of `bottom` is
    positive: a share of nothing, or of a loss, means nothing.
    """
    scale = float(bottom.mean())
    if not scale > 0:
        return math.nan, (math.nan, math.nan)
    estimate = float(top.mean()) / scale
    if np.count_nonzero(top) < FEWEST:
        return estimate, OPEN
    typical = math.sqrt(np.mean(np.square(bottom / scale)))
    low, high = guarded_interval((top - estimate * bottom) / scale, size * typical)
    return estimate, (estimate + low, estimate + high)


def share_interval(count: int, runs: int, tail: float = 0.025) -> Interval:
    """Clopper and Pearson's exact interval for a probability."""
    low = special.betaincinv(count, runs - count + 1, tail) if count else 0.0
    high = special.betaincinv(count + 1, runs - count, 1 - tail) if count < runs else 1.0
    return float(low), float(high)


class Curve:
    """The mean over runs of a quantity per period, gathered a batch at a time."""

    def __init__(self, periods: int) -> None:
        self._runs, self._sum, self._squares = 0, np.zeros(periods), np.zeros(periods)

    def add(self, batch: Floats) -> None:
        """Take in (runs, periods)."""
        self._runs += len(batch)
        self._sum += batch.sum(axis=0)
        self._squares += np.square(batch, dtype=np.float64).sum(axis=0)

    @property
    def mean(self) -> Floats:
        """(periods,)."""
        return self._sum / self._runs

    @property
    def half_width(self) -> Floats:
        """(periods,): of the pointwise interval."""
        spread = np.maximum(self._squares - self._sum * self.mean, 0) / max(self._runs - 1, 1)
        return half_width(np.sqrt(spread), self._runs)
