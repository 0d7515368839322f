"""95% confidence intervals from independent runs."""

import math

import numpy as np
from scipy import special

from corp_env.arrays import Floats

Interval = tuple[float, float]
OPEN = (-math.inf, math.inf)
"""The interval when the runs are too few to say anything."""
TAIL = 0.025
"""The chance left on each side of a 95% interval."""
FEWEST = 10
"""How many runs must differ from their twins before an interval is given."""
_FEWEST_TO_DROP = 32
"""A search drops no candidate on fewer runs, whose standard error is itself too uncertain."""
_STANDARD_ERRORS_TO_DROP = 4
"""A search makes many comparisons, so each needs far more certainty than 95%."""


def half_width(deviation: Floats, runs: int) -> Floats:
    """Student's half-width for a mean, from the runs' standard deviation."""
    if runs < 2:
        return np.full_like(deviation, math.inf)
    return special.stdtrit(runs - 1, 1 - TAIL) * deviation / math.sqrt(runs)


def significantly_positive(samples: Floats) -> bool:
    """Whether their mean is so surely above 0 that a search may drop the candidate behind."""
    if len(samples) < _FEWEST_TO_DROP:
        return False
    margin = _STANDARD_ERRORS_TO_DROP * samples.std() / math.sqrt(len(samples))
    return bool(samples.mean() > margin)


def mean_interval(samples: Floats) -> Interval:
    """Student's interval of the mean."""
    mean = float(samples.mean())
    deviation = samples.std(ddof=1) if len(samples) > 1 else 0.0
    half = float(half_width(np.array(deviation), len(samples)))
    return mean - half, mean + half


def student_margin(samples: Floats, tail: float) -> float:
    """The distance by which the true mean passes the sample's, on one side, with chance `tail`."""
    runs = len(samples)
    if runs < 2:
        return math.inf
    return special.stdtrit(runs - 1, 1 - tail) * samples.std(ddof=1) / math.sqrt(runs)


def guarded_interval(samples: Floats, size: float = 0.0, tail: float = TAIL) -> Interval:
    """The interval of a mean to which rare runs contribute much, with `tail` left on each side.

    An event with a chance of 3 in n is missing from one sample of n runs in twenty, and Student's
    interval then knows nothing of it. So allow for that many unseen runs, each as far from the mean
    as the furthest seen, or as `size` if that is more.
    """
    mean = float(samples.mean())
    unseen_runs = -math.log(2 * tail)
    furthest = max(size, float(np.abs(samples - mean).max()))
    unseen_margin = unseen_runs * furthest / len(samples)
    half = math.hypot(student_margin(samples, tail), unseen_margin)
    return mean - half, mean + half


def ratio(top: Floats, bottom: Floats, size: float = 0.0) -> tuple[float, Interval]:
    """Estimate mean(top) / mean(bottom) from paired runs, with an interval by the delta method.

    Args:
        top: The numerator of each run.
        bottom: The denominator of each run.
        size: How large an unseen run's `top` could be, as a share of a typical run's `bottom`.

    Returns:
        The ratio and its interval, which is `OPEN` if `top` is 0 in all but a few runs. Both are
        NaN unless the mean of `bottom` is positive: a share of nothing, or of a loss, has no sense.
    """
    mean_bottom = float(bottom.mean())
    if not mean_bottom > 0:
        return math.nan, (math.nan, math.nan)
    estimate = float(top.mean()) / mean_bottom
    if np.count_nonzero(top) < FEWEST:
        return estimate, OPEN
    residuals = (top - estimate * bottom) / mean_bottom
    typical_bottom = math.sqrt(np.mean(np.square(bottom / mean_bottom)))
    low, high = guarded_interval(residuals, size * typical_bottom)
    return estimate, (estimate + low, estimate + high)


def share_interval(count: int, runs: int, tail: float = TAIL) -> Interval:
    """Clopper and Pearson's exact interval for the chance of an event seen in `count` of `runs`."""
    low = special.betaincinv(count, runs - count + 1, tail) if count else 0.0
    high = special.betaincinv(count + 1, runs - count, 1 - tail) if count < runs else 1.0
    return float(low), float(high)


class Curve:
    """The mean over runs of a quantity per period, gathered a batch at a time."""

    def __init__(self, periods: int) -> None:
        self._runs = 0
        self._sum = np.zeros(periods)
        self._squares = np.zeros(periods)

    def add(self, batch: Floats) -> None:
        """Take in the quantity for some more runs, as (runs, periods)."""
        self._runs += len(batch)
        self._sum += batch.sum(axis=0)
        self._squares += np.square(batch, dtype=np.float64).sum(axis=0)

    @property
    def mean(self) -> Floats:
        """(periods,): the mean over all runs so far."""
        return self._sum / self._runs

    @property
    def half_width(self) -> Floats:
        """(periods,): the half-width of each period's own interval."""
        squared_deviations = np.maximum(self._squares - self._sum * self.mean, 0)
        variance = squared_deviations / max(self._runs - 1, 1)
        return half_width(np.sqrt(variance), self._runs)
