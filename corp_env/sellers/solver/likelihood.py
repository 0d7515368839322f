"""The compiled maximum of the likelihood of wins and losses, over a ball.

An outcome's *depth* is how far the candidate is from making it certain, in units of the noise
bound. Its loss, -log P(depth), is 0 up to depth 0, has a kink there, and continues along its
tangent once P falls below the seller's floor. The kink is rounded over a width of `KINK` times the
radius, and the line search aims at kinks, so Newton's method acts as an active-set method on them.
A ridge of `RIDGE` picks the least-norm minimiser where the loss is flat.

`newton` describes the arrays. An observation's level is its depth. `work` has a fifth row here, and
`places`, (2, periods), says where each outcome lies in the table of splines.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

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
    ball_step,
    derivatives_along_step,
    inner,
    measure_step,
    pasted,
    sum_gradient_and_hessian,
    take_step,
)

Ints = NDArray[np.int64]

KINK = 1e-6
RIDGE = 1e-7

_CHANCE = 4  # the row of `work` for the probability of the outcome
# The rows of `places`.
_SIDE = 0  # 0 for a loss and 1 for a win
_CELL = 1  # where the coefficients of its cubic start in the flat table
# The rows of `limits`, which has a column for each side.
_EDGE = 0  # the end of the noise's range, at which the outcome becomes certain
_DEEPEST = 1  # the depth at which P meets the floor
_CELLS_PER_UNIT = 2

_STALLED_STEP = 1e-11  # as a share of the radius: no progress at all
# A line search ends once the loss falls at most this share as steeply as at the start. Only the
# first few may be rough: rough ones can zigzag across a kink for ever.
_ROUGH_SEARCHES = 4
_ROUGH_SHARE = 0.3
_FINE_SHARE = 1e-4
_OVERSHOOT_SHARE = 0.2  # a whole step that crosses no kink may end rising this steeply
_WIDEST_KINK = 1e-2  # in noise bounds, for a ball that is huge beside the noise
_SCALE_TRIALS = 40  # of the search for the noise's scale
_END_TRIALS = 4  # the first trials settle the common case of a best scale at either end
_NUDGE = 1e-4  # how far inside an end they look, as a share of the range
_GOLDEN_SECTION = (3 - math.sqrt(5)) / 2


@pasted
def _locate(table: Floats, side: int, depth: float, cells_per_unit: float) -> tuple[int, float]:
    """Where in the flat table a depth's cubic starts, and how far into that cell the depth lies."""
    cells = table.shape[1]
    cell = min(np.int32(depth * cells_per_unit), np.int32(cells - 1))
    start = 4 * (cell + (cells if side else 0))
    return int(start), depth - cell * (1 / cells_per_unit)


@pasted
def _probability(table: Floats, start: int | np.uint32, x: float) -> tuple[float, float, float]:
    """P and its first two derivatives, at a place from `_locate`."""
    a = table.flat[start]
    b = table.flat[start + 1]
    c = table.flat[start + 2]
    d = table.flat[start + 3]
    value = ((a * x + b) * x + c) * x + d
    first = (3 * a * x + 2 * b) * x + c
    second = 6 * a * x + 2 * b
    return value, first, second


@inner(fastmath={"contract"})
def _evaluate_outcomes(
    length: float,
    count: int,
    places: Ints,
    work: Floats,
    table: Floats,
    limits: Floats,
    kink: float,
) -> int:
    """Leave each outcome's slope and curvature at `length` along the step in `work`.

    Returns a checksum of which piece of the loss each outcome is on: flat, kink, curve or tangent.
    There are three loops, since the look-up in the second cannot use vector instructions.
    """
    cells_per_unit = limits[_CELLS_PER_UNIT, 0]
    deepest_loss = limits[_DEEPEST, 0]
    deepest_win = limits[_DEEPEST, 1]
    steepness = 1 / kink
    for t in range(count):
        depth = work[LEVEL, t] + length * work[RATE, t]
        side = places[_SIDE, t]
        inside = min(max(depth, 0.0), deepest_win if side else deepest_loss)
        # The row of chances holds the offset into the cell until the next loop.
        places[_CELL, t], work[_CHANCE, t] = _locate(table, side, inside, cells_per_unit)
    for t in range(count):
        # The rows of the loss's derivatives hold those of P until the next loop.
        work[_CHANCE, t], work[SLOPE, t], work[CURVATURE, t] = _probability(
            table, np.uint32(places[_CELL, t]), work[_CHANCE, t]
        )
    pieces = 0
    for t in range(count):
        depth = work[LEVEL, t] + length * work[RATE, t]
        deepest = deepest_win if places[_SIDE, t] else deepest_loss
        inverse_chance = 1 / work[_CHANCE, t]
        hazard = -work[SLOPE, t] * inverse_chance
        taper = min(max(depth * steepness, 0.0), 1.0)  # rises from 0 to 1 across the kink
        # Truth values are multiplied in, since a branch would forbid vector instructions.
        before_tangent = depth <= deepest
        within_kink = (depth > 0) & (depth < kink)
        curvature = max(hazard * hazard - work[CURVATURE, t] * inverse_chance, 0.0)
        curvature = curvature * taper * before_tangent
        curvature += hazard * steepness * within_kink
        work[SLOPE, t] = hazard * taper
        work[CURVATURE, t] = curvature
        piece = int(depth > 0) + int(depth >= kink) + int(depth > deepest)
        pieces += (t + 1) * (t + 7) * piece  # weights that grow unevenly, so changes rarely cancel
    return pieces


@inner()
def _kink_or_middle(low: float, high: float, count: int, work: Floats, kink: float) -> float:
    """The length in (low, high) nearest its middle at which a kink lies, or else the middle."""
    middle = (low + high) / 2
    best = middle
    distance = (high - low) / 2 * (1 - 1e-9)
    for t in range(count):
        length = (kink / 2 - work[LEVEL, t]) / work[RATE, t]
        if abs(length - middle) < distance and low < length < high:
            best = length
            distance = abs(length - middle)
    return best


@pasted
def _search_outcomes(
    step_measures: tuple[float, float, float],
    step_is_small: bool,
    share: float,
    pieces_before: int,
    ridge: float,
    kink: float,
    count: int,
    places: Ints,
    work: Floats,
    table: Floats,
    limits: Floats,
) -> tuple[float, int]:
    """Find a length at which the loss still falls, at most `share` as steeply as at the start.

    The whole step is tried first. Returns the length, and `_evaluate_outcomes` at that length.
    """
    start_slope, point_dot_step, squared_step = step_measures
    flat_enough = start_slope * share
    low = 0.0
    high = 1.0
    length = 1.0
    pieces = pieces_before
    for trial in range(LINE_TRIALS):
        pieces = _evaluate_outcomes(length, count, places, work, table, limits, kink)
        crossed_no_kink = pieces == pieces_before
        if length == 1 and (start_slope >= 0 or (step_is_small and crossed_no_kink)):
            break
        slope, curvature = derivatives_along_step(count, work)
        slope += ridge * (point_dot_step + length * squared_step)
        overshoots_mildly = crossed_no_kink and slope < -_OVERSHOOT_SHARE * start_slope
        if length == 1 and (slope <= 0 or overshoots_mildly):
            break
        if flat_enough <= slope <= 0:
            break
        if high - low <= CLOSED_BRACKET * high or trial == LINE_TRIALS - 1:
            break
        if slope < 0:
            low = length
        else:
            high = length
        length -= (slope - flat_enough / 4) / (curvature + ridge * squared_step)
        if trial % 3 == 2 or not low < length < high:  # so the bracket is sure to shrink
            length = _kink_or_middle(low, high, count, work, kink)
        if high - low <= CLOSED_BRACKET * high:
            length = high  # just inside the kink, where the next Hessian sees it
    return length, pieces


@inner()
def _fit_outcomes(
    point: Floats,
    radius: float,
    ridge: float,
    kink: float,
    count: int,
    features: Floats,
    places: Ints,
    work: Floats,
    table: Floats,
    limits: Floats,
    hessian: Floats,
    factor: Floats,
    vectors: Floats,
) -> None:
    """Move `point` to the minimiser. On entry `work` holds the depths at the origin."""
    dim = len(point)
    for t in range(count):
        work[RATE, t] = 0.0
        for i in range(dim):
            work[LEVEL, t] += features[i, t] * point[i]
    pieces = _evaluate_outcomes(0.0, count, places, work, table, limits, kink)
    stalled_steps = 0
    settled_steps = 0
    for iteration in range(200 + 40 * dim):  # a guard: each dimension may meet its own kinks
        sum_gradient_and_hessian(count, features, work, point, ridge, hessian, vectors)
        ball_step(point, radius, ridge, hessian, factor, vectors)
        step_measures = measure_step(point, count, features, work, vectors)
        start_slope, _, squared_step = step_measures
        step_is_small = squared_step <= (SMALL_STEP * radius) ** 2
        if start_slope >= 0 and not step_is_small:
            return  # rounding hides any further descent

        share = _ROUGH_SHARE if iteration < _ROUGH_SEARCHES else _FINE_SHARE
        pieces_before = pieces
        length, pieces = _search_outcomes(
            step_measures, step_is_small, share, pieces_before, ridge, kink, count, places, work,
            table, limits,
        )  # fmt: skip
        take_step(length, point, count, work, vectors)

        stalled = length * length * squared_step <= (_STALLED_STEP * radius) ** 2
        stalled_steps = stalled_steps + 1 if stalled else 0
        # One small step proves little: it may only have crossed a kink that it will then leave.
        settled = step_is_small and length == 1 and pieces == pieces_before
        settled_steps = settled_steps + 1 if settled else 0
        if settled_steps == 2 or stalled_steps > 2 * dim + 4:
            return


@inner()
def _outcome_loss(count: int, places: Ints, work: Floats, table: Floats, limits: Floats) -> float:
    """The sum of -log P at the present depths, continued along the tangent past the floor."""
    total = 0.0
    for t in range(count):
        depth = work[LEVEL, t]
        if depth > 0:
            side = places[_SIDE, t]
            inside = min(depth, limits[_DEEPEST, side])
            start, offset = _locate(table, side, inside, limits[_CELLS_PER_UNIT, 0])
            chance, chance_slope, _ = _probability(table, start, offset)
            total -= math.log(chance) + chance_slope / chance * (depth - inside)
    return total


@inner()
def _gather_outcomes(
    run: int,
    contexts: Floats,
    thresholds: Floats,
    won: Bools,
    features: Floats,
    prices: Floats,
    places: Ints,
) -> int:
    """Copy a run's informative outcomes to the front of the last three arrays, and count them.

    A win's context and price are negated, so that a greater level is always less likely.
    """
    _, periods, dim = contexts.shape
    count = 0
    for t in range(periods):
        if thresholds[run, t] < math.inf:
            sign = 1.0 - 2.0 * won[run, t]
            places[_SIDE, count] = won[run, t]
            prices[count] = sign * thresholds[run, t]
            for i in range(dim):
                features[i, count] = sign * contexts[run, t, i]
            count += 1
    return count


@pasted
def _next_alpha(
    trial: int, alpha: float, best: float, low: float, high: float, nudge: float
) -> float:
    """The next inverse noise bound to try: just inside each end first, then golden sections.

    `alpha` was the last one tried. The best lies in [low, high], and `best` is the best so far.
    """
    if trial == 0:
        return low + nudge
    if trial == 1:
        return high - nudge
    if trial == 2 and best == alpha:
        return high
    if high - best > best - low:
        return best + _GOLDEN_SECTION * (high - best)
    return best + _GOLDEN_SECTION * (low - best)


@functools.partial(compiled, depends_on=[newton])
def maximum_likelihood(
    contexts: Floats,
    thresholds: Floats,
    won: Bools,
    guesses: Floats,
    radius: float,
    narrowest: float,
    widest: float,
    table: Floats,
    limits: Floats,
) -> Floats:
    """Per run, the preferences in the ball and the noise bound that best explain the outcomes.

    In theta = beta / bound and alpha = 1 / bound the problem is convex, so the least loss at a
    given alpha is convex in alpha, and a golden-section search finds its minimum.

    `table` and `limits` come from `noise_tables.outcome_tables`. The bound lies from `narrowest`
    to `widest`. Returns (runs, dim + 1), the bound last. An infinite threshold is left out.
    """
    runs, periods, dim = contexts.shape
    estimates = np.empty((runs, dim + 1))
    point = np.empty(dim)
    features = np.empty((dim, periods))
    prices = np.empty(periods)
    places = np.empty((2, periods), np.int64)
    work = np.empty((5, periods))
    vectors = np.empty((3, dim))
    hessian = np.empty((dim, dim))
    factor = np.empty((dim, dim))
    kink = min(KINK * radius / widest, _WIDEST_KINK)
    for run in range(runs):
        count = _gather_outcomes(run, contexts, thresholds, won, features, prices, places)
        ridge = RIDGE * max(count, 1) * widest / radius
        for i in range(dim):
            estimates[run, i] = guesses[run, i]

        low = 1 / widest  # the best alpha lies in [low, high]
        high = 1 / narrowest
        nudge = _NUDGE * (high - low)
        alpha = low
        best_alpha = low
        least_loss = math.inf
        for trial in range(_SCALE_TRIALS):
            for i in range(dim):
                point[i] = estimates[run, i] * alpha
            for t in range(count):
                work[LEVEL, t] = limits[_EDGE, places[_SIDE, t]] - alpha * prices[t]
            _fit_outcomes(
                point, radius * alpha, ridge, kink, count, features, places, work, table, limits,
                hessian, factor, vectors,
            )  # fmt: skip
            loss = ridge * alpha * alpha / 2
            if narrowest < widest:  # otherwise there is one trial, and no loss to compare
                loss += _outcome_loss(count, places, work, table, limits)
                for i in range(dim):
                    loss += ridge * point[i] ** 2 / 2

            if loss < least_loss:
                if alpha > best_alpha:
                    low = best_alpha
                elif trial > 0:
                    high = best_alpha
                best_alpha = alpha
                least_loss = loss
                for i in range(dim):
                    estimates[run, i] = point[i] / alpha
            elif alpha > best_alpha:
                high = alpha
            else:
                low = alpha

            # The search ends within a nudge of an end, or a hundredth of one elsewhere.
            nudges_allowed = 1.0 if trial < _END_TRIALS else 1e-2
            if high - low <= 1.01 * nudge * nudges_allowed:
                break
            alpha = _next_alpha(trial, alpha, best_alpha, low, high, nudge)
        estimates[run, dim] = 1 / best_alpha
    return estimates
