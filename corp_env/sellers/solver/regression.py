"""Compiled regressions over a ball: least squares, and its extension to unseen bids.

`newton` describes the arrays. An observation's level is the mean that the candidate predicts.
"""

import functools

import numpy as np

from corp_env.arrays import Bools, Floats
from corp_env.compiling import compiled
from corp_env.sellers.solver import newton
from corp_env.sellers.solver.newton import (
    CLOSED_BRACKET,
    CURVATURE,
    LEVEL,
    LINE_TRIALS,
    RATE,
    SLOPE,
    SMALL_STEP,
    STEP,
    ball_step,
    derivatives_along_step,
    inner,
    measure_step,
    pasted,
    sum_gradient_and_hessian,
    take_step,
)

_RELATIVE_RIDGE = 1e-10  # of a regression, as a share of the Hessian's trace
_LEAST_RIDGE = 1e-100  # keeps the Hessian regular where every context is 0
_CENSORED_STEPS = 200  # a guard, far above what a fit takes
_FLAT_SHARE = 1e-2  # a line search ends once the loss falls at most this share as steeply
_OVERSHOOT_SHARE = 1e-3  # a whole step may end rising this steeply, as rounding can make it do


@functools.partial(compiled, depends_on=[newton])
def least_squares(contexts: Floats, targets: Floats, radius: float) -> Floats:
    """Per run, the least-norm minimiser of |targets - contexts . beta| over the ball."""
    runs, count, dim = contexts.shape
    estimates = np.zeros((runs, dim))
    origin = np.zeros(dim)
    features = np.empty((dim, count))
    work = np.empty((4, count))
    vectors = np.empty((3, dim))
    hessian = np.empty((dim, dim))
    factor = np.empty((dim, dim))
    for run in range(runs):
        ridge = _LEAST_RIDGE
        for t in range(count):
            work[SLOPE, t] = -targets[run, t]
            work[CURVATURE, t] = 1.0
            for i in range(dim):
                features[i, t] = contexts[run, t, i]
                ridge += _RELATIVE_RIDGE * features[i, t] ** 2
        sum_gradient_and_hessian(count, features, work, origin, ridge, hessian, vectors)
        ball_step(origin, radius, ridge, hessian, factor, vectors)
        for i in range(dim):
            estimates[run, i] = vectors[STEP, i]
    return estimates


@pasted
def _mean_noise_below(limit: float, low: float, high: float, table: Floats) -> tuple[float, float]:
    """E[noise | noise < limit] and its derivative, from its values at even steps over [low, high].

    No noise lies below `low`. There the answer is `limit`: the nearest that it can come.
    """
    if limit <= low:
        return limit, 1.0
    if limit >= high:
        return 0.0, 0.0
    cells = len(table) - 1
    cells_per_unit = cells / (high - low)
    position = (limit - low) * cells_per_unit
    cell = min(int(position), cells - 1)
    rise = table[cell + 1] - table[cell]
    return table[cell] + rise * (position - cell), rise * cells_per_unit


@inner()
def _evaluate_bids(
    length: float,
    amounts: Floats,
    seen: Bools,
    low: float,
    high: float,
    table: Floats,
    work: Floats,
) -> None:
    """Leave each period's slope and curvature at `length` along the step in `work`.

    A bid's slope is minus its noise, or minus the mean of its noise if the bid was not seen.
    """
    periods, bidders = amounts.shape
    for t in range(periods):
        mean = work[LEVEL, t] + length * work[RATE, t]
        slope = 0.0
        curvature = 0.0
        for bidder in range(bidders):
            gap = amounts[t, bidder] - mean
            if seen[t, bidder]:
                slope -= gap
                curvature += 1.0
            else:
                noise, noise_rate = _mean_noise_below(gap, low, high, table)
                slope -= noise
                curvature += noise_rate
        work[SLOPE, t] = slope
        work[CURVATURE, t] = curvature


@inner()
def _search_bids(
    step_measures: tuple[float, float, float],
    ridge: float,
    amounts: Floats,
    seen: Bools,
    low: float,
    high: float,
    table: Floats,
    work: Floats,
) -> float:
    """Return 1, or if the whole step overshoots, a length just short of the least loss.

    `work` is left evaluated at that length.
    """
    start_slope, point_dot_step, squared_step = step_measures
    flat_enough = start_slope * _FLAT_SHARE
    too_short = 0.0
    too_long = 1.0
    length = 1.0
    for trial in range(LINE_TRIALS):
        _evaluate_bids(length, amounts, seen, low, high, table, work)
        slope, curvature = derivatives_along_step(len(amounts), work)
        slope += ridge * (point_dot_step + length * squared_step)
        if trial == 0 and slope <= -_OVERSHOOT_SHARE * start_slope:
            break
        if flat_enough <= slope <= 0:
            break
        if too_long - too_short <= CLOSED_BRACKET * too_long or trial == LINE_TRIALS - 1:
            break
        if slope < 0:
            too_short = length
        else:
            too_long = length
        length -= (slope - flat_enough / 4) / (curvature + ridge * squared_step)
        if trial % 3 == 2 or not too_short < length < too_long:  # so the bracket is sure to shrink
            length = (too_short + too_long) / 2
    return length


@functools.partial(compiled, depends_on=[newton])
def censored_regression(
    contexts: Floats,
    amounts: Floats,
    seen: Bools,
    radius: float,
    low: float,
    high: float,
    table: Floats,
) -> Floats:
    """Per run, the least-norm beta in the ball that best explains bids of which some are unseen.

    `amounts` and `seen` are (runs, periods, bidders). An amount is the bid where it was seen, and
    else a limit that the bid lay under; an infinite limit says nothing. `table` holds
    E[noise | noise < c] for evenly spaced c, from the noise's `low` end to its `high` one.

    A seen bid's loss is half its squared error. An unseen one's is the integral of that table, from
    the limit less the mean up to `high`, negated. It is convex, since the table never falls.
    """
    runs, periods, dim = contexts.shape
    estimates = np.zeros((runs, dim))
    features = np.empty((dim, periods))
    work = np.empty((4, periods))
    vectors = np.empty((3, dim))
    hessian = np.empty((dim, dim))
    factor = np.empty((dim, dim))
    small_step = SMALL_STEP * radius
    for run in range(runs):
        point = estimates[run]
        ridge = _LEAST_RIDGE
        for t in range(periods):
            work[LEVEL, t] = 0.0
            work[RATE, t] = 0.0
            for i in range(dim):
                features[i, t] = contexts[run, t, i]
                ridge += _RELATIVE_RIDGE * features[i, t] ** 2
        _evaluate_bids(0.0, amounts[run], seen[run], low, high, table, work)

        small_steps = 0
        for _ in range(_CENSORED_STEPS):
            sum_gradient_and_hessian(periods, features, work, point, ridge, hessian, vectors)
            ball_step(point, radius, ridge, hessian, factor, vectors)
            step_measures = measure_step(point, periods, features, work, vectors)
            start_slope, _, squared_step = step_measures
            if start_slope >= 0:
                break  # rounding hides any further descent
            length = _search_bids(
                step_measures, ridge, amounts[run], seen[run], low, high, table, work
            )
            take_step(length, point, periods, work, vectors)
            # One small step proves little: it may only have freed the point from a limit.
            small_steps = small_steps + 1 if squared_step <= small_step**2 else 0
            if small_steps == 2:
                break
    return estimates
