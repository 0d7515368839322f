"""Compiled convex minimisation over a ball, for the sellers' estimators.

Least squares is one quadratic over the ball. The censored regression and the likelihood of wins and
losses are minimised by Newton's method, each step being such a quadratic.

An outcome's *depth* is how far the candidate is from making it certain, in units of the noise
bound. Its loss, -log P(depth), is 0 up to depth 0, has a kink there, and continues along its
tangent once P falls below the seller's floor. The kink is rounded over a width of `KINK` times the
radius, and the line search aims at kinks, so Newton's method acts as an active-set method on them.
A ridge of `RIDGE` picks the least-norm minimiser where the loss is flat.

The inner functions allocate nothing. They share these arrays, whose first `count` columns are
the observations in use:

    point     (dim,)          the candidate
    features  (dim, periods)  each observation's context
    work      (5, periods)    numbers about each observation, in the rows named below
    places    (2, periods)    where each observation lies in the table of splines
    vectors   (3, dim)        the gradient, the step, and a spare vector
    hessian   (dim, dim)      its lower triangle alone
    factor    (dim, dim)      the Hessian's Cholesky factor, with the diagonal inverted

Numba's cache does not notice a change in another file, so all that these functions call is here.
"""

import functools
import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from corp_env.arrays import Bools, Floats
from corp_env.compiling import compiled

Ints = NDArray[np.int64]

KINK = 1e-6
RIDGE = 1e-7

# The rows of `work`.
_LEVEL = 0  # the argument of an observation's loss, linear in the point: a depth, or a mean
_RATE = 1  # how much the level changes over a whole step
_SLOPE = 2  # the loss's first derivative in the level
_CURVATURE = 3  # and its second
_CHANCE = 4  # the probability of the outcome
# The rows of `places`.
_SIDE = 0  # 0 for a loss and 1 for a win
_CELL = 1  # where the coefficients of its cubic start in the flat table
# The rows of `vectors`.
_GRADIENT = 0
_STEP = 1
_SPARE = 2
# The rows of `limits`, which has a column for each side.
_EDGE = 0  # the end of the noise's range, at which the outcome becomes certain
_DEEPEST = 1  # the depth at which P meets the floor
_CELLS_PER_UNIT = 2

_MULTIPLIER_STEPS = 60  # far more than the ball's multiplier needs
_RELATIVE_RIDGE = 1e-10  # of a regression, as a share of the Hessian's trace
_LEAST_RIDGE = 1e-100  # keeps the Hessian regular where every context is 0
_SMALL_STEP = 1e-6  # as a share of the radius: two in a row end the descent
_STALLED_STEP = 1e-11  # as a share of the radius: no progress at all
_LINE_TRIALS = 100  # enough to halve the bracket down to `_CLOSED_BRACKET`
_CLOSED_BRACKET = 1e-15  # relative width at which rounding leaves no length in between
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
_CENSORED_STEPS = 200  # a guard: it takes a handful, and a few dozen under very thin tails
_CENSORED_SHARE = 1e-2  # as `_FINE_SHARE`, for the censored regression, whose loss has no kink
_ROUNDING_SHARE = 1e-3  # as `_OVERSHOOT_SHARE`, likewise

# For functions that only compiled code calls, and that allocate nothing: no wrappers to compile,
# no references to count, and no calls, whose dozens of arguments cost much in a short window.
_inner = functools.partial(
    njit,
    error_model="numpy",
    _nrt=False,
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)
# For the parts of a longer function. Numba pastes them into it, so they share its options.
_pasted = njit(error_model="numpy", inline="always")


# One quadratic over the ball.


@_pasted
def _factor_and_solve_forward(
    point: Floats, multiplier: float, ridge: float, hessian: Floats, factor: Floats, vectors: Floats
) -> None:
    """Factor hessian + multiplier * I as L L', and solve L step = -gradient - multiplier point."""
    for i in range(len(point)):
        rest = -vectors[_GRADIENT, i] - multiplier * point[i]
        for j in range(i + 1):
            entry = hessian[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = entry * factor[j, j]
                rest -= factor[i, j] * vectors[_STEP, j]
            else:
                factor[i, i] = 1 / math.sqrt(max(entry, ridge) + multiplier)
        vectors[_STEP, i] = rest * factor[i, i]


@_pasted
def _solve_backward(point: Floats, factor: Floats, vectors: Floats) -> float:
    """Finish the step by solving with L', and return |point + step|."""
    dim = len(point)
    squared_norm = 0.0
    for i in range(dim - 1, -1, -1):
        rest = vectors[_STEP, i]
        for j in range(i + 1, dim):
            rest -= factor[j, i] * vectors[_STEP, j]
        vectors[_STEP, i] = rest * factor[i, i]
        squared_norm += (point[i] + vectors[_STEP, i]) ** 2
    return math.sqrt(squared_norm)


@_pasted
def _norm_sensitivity(point: Floats, factor: Floats, vectors: Floats) -> float:
    """How fast |point + step|^2 / 2 falls as the multiplier rises: |L^-1 (point + step)|^2."""
    sensitivity = 0.0
    for i in range(len(point)):
        rest = point[i] + vectors[_STEP, i]
        for j in range(i):
            rest -= factor[i, j] * vectors[_SPARE, j]
        vectors[_SPARE, i] = rest * factor[i, i]
        sensitivity += vectors[_SPARE, i] ** 2
    return sensitivity


@_inner()
def _ball_step(
    point: Floats, radius: float, ridge: float, hessian: Floats, factor: Floats, vectors: Floats
) -> None:
    """Minimise gradient . step + step . hessian . step / 2 over |point + step| <= radius.

    Newton's method on the constraint's multiplier, which rises to its root (More and Sorensen).
    No eigenvalue of `hessian` is below `ridge`. The step is left in `vectors`.
    """
    multiplier = 0.0
    norm = 0.0
    for _ in range(_MULTIPLIER_STEPS):
        _factor_and_solve_forward(point, multiplier, ridge, hessian, factor, vectors)
        norm = _solve_backward(point, factor, vectors)
        if norm <= radius * (1 + 1e-11):
            break
        sensitivity = _norm_sensitivity(point, factor, vectors)
        multiplier += norm * norm / sensitivity * (norm - radius) / radius
    if norm > radius * (1 + 1e-14):  # scale away what the tolerance above has left outside
        for i in range(len(point)):
            vectors[_STEP, i] = (point[i] + vectors[_STEP, i]) * radius / norm - point[i]


@_inner(fastmath={"reassoc", "contract"})
def _sum_gradient_and_hessian(
    count: int,
    features: Floats,
    work: Floats,
    point: Floats,
    ridge: float,
    hessian: Floats,
    vectors: Floats,
) -> None:
    """Fill in those of the loss plus the ridge, from each observation's slope and curvature."""
    for i in range(len(point)):
        total = 0.0
        for t in range(count):
            total += work[_SLOPE, t] * features[i, t]
        vectors[_GRADIENT, i] = total + ridge * point[i]
        for j in range(i + 1):
            total = 0.0
            for t in range(count):
                total += work[_CURVATURE, t] * features[i, t] * features[j, t]
            hessian[i, j] = total
        hessian[i, i] += ridge


@compiled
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
            work[_SLOPE, t] = -targets[run, t]
            work[_CURVATURE, t] = 1.0
            for i in range(dim):
                features[i, t] = contexts[run, t, i]
                ridge += _RELATIVE_RIDGE * features[i, t] ** 2
        _sum_gradient_and_hessian(count, features, work, origin, ridge, hessian, vectors)
        _ball_step(origin, radius, ridge, hessian, factor, vectors)
        for i in range(dim):
            estimates[run, i] = vectors[_STEP, i]
    return estimates


# Moving along a step.


@_pasted
def _measure_step(
    point: Floats, count: int, features: Floats, work: Floats, vectors: Floats
) -> tuple[float, float, float]:
    """Fill in each observation's rate, and return gradient . step, point . step and |step|^2."""
    start_slope = 0.0
    point_dot_step = 0.0
    squared_step = 0.0
    for t in range(count):
        work[_RATE, t] = 0.0
    for i in range(len(point)):
        step = vectors[_STEP, i]
        start_slope += vectors[_GRADIENT, i] * step
        point_dot_step += point[i] * step
        squared_step += step * step
        for t in range(count):
            work[_RATE, t] += features[i, t] * step
    return start_slope, point_dot_step, squared_step


@_inner(fastmath={"contract"})
def _derivatives_along_step(count: int, work: Floats) -> tuple[float, float]:
    """The loss's slope and curvature along the step, where it was last evaluated."""
    slope = 0.0
    curvature = 0.0
    for t in range(count):
        slope += work[_SLOPE, t] * work[_RATE, t]
        curvature += work[_CURVATURE, t] * work[_RATE, t] * work[_RATE, t]
    return slope, curvature


@_pasted
def _take_step(length: float, point: Floats, count: int, work: Floats, vectors: Floats) -> None:
    """Move the point, and each observation's level with it, by `length` times the step."""
    for i in range(len(point)):
        point[i] += length * vectors[_STEP, i]
    for t in range(count):
        work[_LEVEL, t] += length * work[_RATE, t]


# The likelihood of wins and losses.


@_pasted
def _locate(table: Floats, side: int, depth: float, cells_per_unit: float) -> tuple[int, float]:
    """Where in the flat table a depth's cubic starts, and how far into that cell the depth lies."""
    cells = table.shape[1]
    cell = min(np.int32(depth * cells_per_unit), np.int32(cells - 1))
    start = 4 * (cell + (cells if side else 0))
    return start, depth - cell * (1 / cells_per_unit)


@_pasted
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


@_inner(fastmath={"contract"})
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
        depth = work[_LEVEL, t] + length * work[_RATE, t]
        side = places[_SIDE, t]
        inside = min(max(depth, 0.0), deepest_win if side else deepest_loss)
        # The row of chances holds the offset into the cell until the next loop.
        places[_CELL, t], work[_CHANCE, t] = _locate(table, side, inside, cells_per_unit)
    for t in range(count):
        # The rows of the loss's derivatives hold those of P until the next loop.
        work[_CHANCE, t], work[_SLOPE, t], work[_CURVATURE, t] = _probability(
            table, np.uint32(places[_CELL, t]), work[_CHANCE, t]
        )
    pieces = 0
    for t in range(count):
        depth = work[_LEVEL, t] + length * work[_RATE, t]
        deepest = deepest_win if places[_SIDE, t] else deepest_loss
        inverse_chance = 1 / work[_CHANCE, t]
        hazard = -work[_SLOPE, t] * inverse_chance
        taper = min(max(depth * steepness, 0.0), 1.0)  # rises from 0 to 1 across the kink
        # Truth values are multiplied in, since a branch would forbid vector instructions.
        before_tangent = depth <= deepest
        within_kink = (depth > 0) & (depth < kink)
        curvature = max(hazard * hazard - work[_CURVATURE, t] * inverse_chance, 0.0)
        curvature = curvature * taper * before_tangent
        curvature += hazard * steepness * within_kink
        work[_SLOPE, t] = hazard * taper
        work[_CURVATURE, t] = curvature
        piece = int(depth > 0) + int(depth >= kink) + int(depth > deepest)
        pieces += (t + 1) * (t + 7) * piece
    return pieces


@_inner()
def _kink_or_middle(low: float, high: float, count: int, work: Floats, kink: float) -> float:
    """The length in (low, high) nearest its middle at which a kink lies, or else the middle."""
    middle = (low + high) / 2
    best = middle
    distance = (high - low) / 2 * (1 - 1e-9)
    for t in range(count):
        length = (kink / 2 - work[_LEVEL, t]) / work[_RATE, t]
        if abs(length - middle) < distance and low < length < high:
            best = length
            distance = abs(length - middle)
    return best


@_pasted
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
    for trial in range(_LINE_TRIALS):
        pieces = _evaluate_outcomes(length, count, places, work, table, limits, kink)
        crossed_no_kink = pieces == pieces_before
        if length == 1 and (start_slope >= 0 or (step_is_small and crossed_no_kink)):
            break
        slope, curvature = _derivatives_along_step(count, work)
        slope += ridge * (point_dot_step + length * squared_step)
        overshoots_mildly = crossed_no_kink and slope < -_OVERSHOOT_SHARE * start_slope
        if length == 1 and (slope <= 0 or overshoots_mildly):
            break
        if flat_enough <= slope <= 0:
            break
        if high - low <= _CLOSED_BRACKET * high or trial == _LINE_TRIALS - 1:
            break
        if slope < 0:
            low = length
        else:
            high = length
        length -= (slope - flat_enough / 4) / (curvature + ridge * squared_step)
        if trial % 3 == 2 or not low < length < high:  # so the bracket is sure to shrink
            length = _kink_or_middle(low, high, count, work, kink)
        if high - low <= _CLOSED_BRACKET * high:
            length = high  # just inside the kink, where the next Hessian sees it
    return length, pieces


@_inner()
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
        work[_RATE, t] = 0.0
        for i in range(dim):
            work[_LEVEL, t] += features[i, t] * point[i]
    pieces = _evaluate_outcomes(0.0, count, places, work, table, limits, kink)
    stalled_steps = 0
    settled_steps = 0
    for iteration in range(200 + 40 * dim):
        _sum_gradient_and_hessian(count, features, work, point, ridge, hessian, vectors)
        _ball_step(point, radius, ridge, hessian, factor, vectors)
        step_measures = _measure_step(point, count, features, work, vectors)
        start_slope, _, squared_step = step_measures
        step_is_small = squared_step <= (_SMALL_STEP * radius) ** 2
        if start_slope >= 0 and not step_is_small:
            return  # rounding hides any further descent

        share = _ROUGH_SHARE if iteration < _ROUGH_SEARCHES else _FINE_SHARE
        pieces_before = pieces
        length, pieces = _search_outcomes(
            step_measures, step_is_small, share, pieces_before, ridge, kink, count, places, work,
            table, limits,
        )  # fmt: skip
        _take_step(length, point, count, work, vectors)

        stalled = length * length * squared_step <= (_STALLED_STEP * radius) ** 2
        stalled_steps = stalled_steps + 1 if stalled else 0
        # One small step proves little: it may only have crossed a kink that it will then leave.
        settled = step_is_small and length == 1 and pieces == pieces_before
        settled_steps = settled_steps + 1 if settled else 0
        if settled_steps == 2 or stalled_steps > 2 * dim + 4:
            return


@_inner()
def _outcome_loss(count: int, places: Ints, work: Floats, table: Floats, limits: Floats) -> float:
    """The sum of -log P at the present depths, continued along the tangent past the floor."""
    total = 0.0
    for t in range(count):
        depth = work[_LEVEL, t]
        if depth > 0:
            side = places[_SIDE, t]
            inside = min(depth, limits[_DEEPEST, side])
            start, offset = _locate(table, side, inside, limits[_CELLS_PER_UNIT, 0])
            chance, chance_slope, _ = _probability(table, start, offset)
            total -= math.log(chance) + chance_slope / chance * (depth - inside)
    return total


@_inner()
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


@_pasted
def _next_alpha(
    trial: int, alpha: float, best: float, low: float, high: float, nudge: float
) -> float:
    """What to try after `alpha`: just inside each end at first, and then golden sections."""
    if trial == 0:
        return low + nudge
    if trial == 1:
        return high - nudge
    if trial == 2 and best == alpha:
        return high
    if high - best > best - low:
        return best + _GOLDEN_SECTION * (high - best)
    return best + _GOLDEN_SECTION * (low - best)


@compiled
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
                work[_LEVEL, t] = limits[_EDGE, places[_SIDE, t]] - alpha * prices[t]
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

            nudges_allowed = 1.0 if trial < _END_TRIALS else 1e-2
            if high - low <= 1.01 * nudge * nudges_allowed:
                break
            alpha = _next_alpha(trial, alpha, best_alpha, low, high, nudge)
        estimates[run, dim] = 1 / best_alpha
    return estimates


# The censored regression.


@_pasted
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


@_inner()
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
        mean = work[_LEVEL, t] + length * work[_RATE, t]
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
        work[_SLOPE, t] = slope
        work[_CURVATURE, t] = curvature


@_inner()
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
    flat_enough = start_slope * _CENSORED_SHARE
    too_short = 0.0
    too_long = 1.0
    length = 1.0
    for trial in range(_LINE_TRIALS):
        _evaluate_bids(length, amounts, seen, low, high, table, work)
        slope, curvature = _derivatives_along_step(len(amounts), work)
        slope += ridge * (point_dot_step + length * squared_step)
        if trial == 0 and slope <= -_ROUNDING_SHARE * start_slope:
            break
        if flat_enough <= slope <= 0:
            break
        if too_long - too_short <= _CLOSED_BRACKET * too_long or trial == _LINE_TRIALS - 1:
            break
        if slope < 0:
            too_short = length
        else:
            too_long = length
        length -= (slope - flat_enough / 4) / (curvature + ridge * squared_step)
        if trial % 3 == 2 or not too_short < length < too_long:  # so the bracket is sure to shrink
            length = (too_short + too_long) / 2
    return length


@compiled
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
    small_step = _SMALL_STEP * radius
    for run in range(runs):
        point = estimates[run]
        ridge = _LEAST_RIDGE
        for t in range(periods):
            work[_LEVEL, t] = 0.0
            work[_RATE, t] = 0.0
            for i in range(dim):
                features[i, t] = contexts[run, t, i]
                ridge += _RELATIVE_RIDGE * features[i, t] ** 2
        _evaluate_bids(0.0, amounts[run], seen[run], low, high, table, work)

        small_steps = 0
        for _ in range(_CENSORED_STEPS):
            _sum_gradient_and_hessian(periods, features, work, point, ridge, hessian, vectors)
            _ball_step(point, radius, ridge, hessian, factor, vectors)
            step_measures = _measure_step(point, periods, features, work, vectors)
            start_slope, _, squared_step = step_measures
            if start_slope >= 0:
                break  # rounding hides any further descent
            length = _search_bids(
                step_measures, ridge, amounts[run], seen[run], low, high, table, work
            )
            _take_step(length, point, periods, work, vectors)
            # One small step proves little: it may only have freed the point from a limit.
            small_steps = small_steps + 1 if squared_step <= small_step**2 else 0
            if small_steps == 2:
                break
    return estimates
