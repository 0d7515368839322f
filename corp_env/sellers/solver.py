"""Compiled convex minimisation over a ball, for the sellers' estimators.

Least squares is one quadratic over the ball. The likelihood of wins and losses is minimised by
Newton's method, each step being such a quadratic.

An outcome's *depth* is how far the candidate is from making it certain, in units of the noise
bound. Its loss, -log P(depth), is 0 up to depth 0, has a kink there, and continues along its
tangent once P falls below the seller's floor. The kink is rounded over a width of `KINK` times the
radius, and the line search aims at kinks, so Newton's method acts as an active-set method on them.
A ridge of `RIDGE` picks the least-norm minimiser where the loss is flat.

Numba's cache does not notice a change in another file, so all that these functions call is here.
"""

import functools
import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from corp_env.compiling import compiled

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

KINK = 1e-6
RIDGE = 1e-7
_DEPTH, _RATE, _SLOPE, _CURVE, _CHANCE = range(5)  # rows of `work`: one column per outcome
_SIDE, _CELL = range(2)  # rows of `places`, likewise: where in the table of splines it lies
_GRADIENT, _STEP, _SPARE = range(3)  # rows of `vectors`: one column per feature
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


@_inner()
def _ball_step(
    point: Floats, radius: float, ridge: float, hessian: Floats, factor: Floats, vectors: Floats
) -> None:
    """Minimise gradient . step + step . hessian . step / 2 over |point + step| <= radius.

    Newton's method on the constraint's multiplier, which rises to its root (More and Sorensen).
    Reads the lower triangle of `hessian`, none of whose eigenvalues is below `ridge`.
    """
    dim, multiplier, norm = len(point), 0.0, 0.0
    for _ in range(60):
        for i in range(dim):  # Cholesky, with the diagonal inverted, and the forward solve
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
        norm = 0.0
        for i in range(dim - 1, -1, -1):
            rest = vectors[_STEP, i]
            for j in range(i + 1, dim):
                rest -= factor[j, i] * vectors[_STEP, j]
            vectors[_STEP, i] = rest * factor[i, i]
            norm += (point[i] + vectors[_STEP, i]) ** 2
        norm = math.sqrt(norm)
        if norm <= radius * (1 + 1e-11):
            break
        sensitivity = 0.0
        for i in range(dim):
            rest = point[i] + vectors[_STEP, i]
            for j in range(i):
                rest -= factor[i, j] * vectors[_SPARE, j]
            vectors[_SPARE, i] = rest * factor[i, i]
            sensitivity += vectors[_SPARE, i] ** 2
        multiplier += norm * norm / sensitivity * (norm - radius) / radius
    if norm > radius * (1 + 1e-14):
        for i in range(dim):
            vectors[_STEP, i] = (point[i] + vectors[_STEP, i]) * radius / norm - point[i]


@_inner(fastmath={"reassoc", "contract"})
def _accumulate(
    count: int,
    rows: Floats,
    work: Floats,
    point: Floats,
    ridge: float,
    hessian: Floats,
    vectors: Floats,
) -> None:
    """The gradient and Hessian of the loss and ridge, from each outcome's slope and curvature."""
    for i in range(len(point)):
        total = 0.0
        for t in range(count):
            total += work[_SLOPE, t] * rows[i, t]
        vectors[_GRADIENT, i] = total + ridge * point[i]
        for j in range(i + 1):
            total = 0.0
            for t in range(count):
                total += work[_CURVE, t] * rows[i, t] * rows[j, t]
            hessian[i, j] = total
        hessian[i, i] += ridge


@compiled
def least_squares(contexts: Floats, targets: Floats, radius: float) -> Floats:
    """Per run, the least-norm minimiser of |targets - contexts . beta| over the ball."""
    runs, count, dim = contexts.shape
    estimates, origin = np.zeros((runs, dim)), np.zeros(dim)
    rows, work, vectors = np.empty((dim, count)), np.empty((4, count)), np.empty((3, dim))
    hessian, factor = np.empty((dim, dim)), np.empty((dim, dim))
    for run in range(runs):
        ridge = 1e-100
        for t in range(count):
            work[_SLOPE, t], work[_CURVE, t] = -targets[run, t], 1.0
            for i in range(dim):
                rows[i, t] = contexts[run, t, i]
                ridge += 1e-10 * rows[i, t] ** 2
        _accumulate(count, rows, work, origin, ridge, hessian, vectors)
        _ball_step(origin, radius, ridge, hessian, factor, vectors)
        for i in range(dim):
            estimates[run, i] = vectors[_STEP, i]
    return estimates


@njit(error_model="numpy", inline="always")
def _locate(table: Floats, side: int, depth: float, density: float) -> tuple[Any, Any]:
    """Where in the flat table a depth's cubic starts, and how far into that cell the depth lies."""
    cells = table.shape[1]
    cell = min(np.int32(depth * density), np.int32(cells - 1))
    return 4 * (cell + (cells if side else 0)), depth - cell * (1 / density)


@njit(error_model="numpy", inline="always")
def _probability(table: Floats, cell: Any, x: float) -> tuple[float, ...]:
    """P and its first two derivatives, at a place from `_locate`."""
    a, b, c, d = table.flat[cell], table.flat[cell + 1], table.flat[cell + 2], table.flat[cell + 3]
    return ((a * x + b) * x + c) * x + d, (3 * a * x + 2 * b) * x + c, 6 * a * x + 2 * b


@_inner(fastmath={"contract"})
def _probe(
    length: float,
    count: int,
    places: Ints,
    work: Floats,
    table: Floats,
    limits: Floats,
    kink: float,
) -> int:
    """Leave each outcome's first two derivatives at `length` along the step in `work`, and return
    a checksum of which piece of the loss each is on."""
    pieces, density, steepness = 0, limits[2, 0], 1 / kink
    shallow, deep = limits[1, 0], limits[1, 1]
    # Three loops, since the look-up in the second cannot use vector instructions.
    for t in range(count):
        depth, side = work[_DEPTH, t] + length * work[_RATE, t], places[_SIDE, t]
        inside = min(max(depth, 0.0), deep if side else shallow)
        places[_CELL, t], work[_CHANCE, t] = _locate(table, side, inside, density)
    for t in range(count):
        work[_CHANCE, t], work[_SLOPE, t], work[_CURVE, t] = _probability(
            table, np.uint32(places[_CELL, t]), work[_CHANCE, t]
        )
    for t in range(count):
        depth = work[_DEPTH, t] + length * work[_RATE, t]
        deepest, inverse = deep if places[_SIDE, t] else shallow, 1 / work[_CHANCE, t]
        hazard = -work[_SLOPE, t] * inverse
        taper = min(max(depth * steepness, 0.0), 1.0)
        curve = max(hazard * hazard - work[_CURVE, t] * inverse, 0.0) * taper * (depth <= deepest)
        curve += hazard * steepness * ((depth > 0) & (depth < kink))
        work[_SLOPE, t], work[_CURVE, t] = hazard * taper, curve
        pieces += (t + 1) * (t + 7) * (int(depth > 0) + int(depth >= kink) + int(depth > deepest))
    return pieces


@_inner(fastmath={"contract"})
def _derivatives(count: int, work: Floats) -> tuple[float, float]:
    """The loss's first two along the step, at the last probe."""
    first = second = 0.0
    for t in range(count):
        first += work[_SLOPE, t] * work[_RATE, t]
        second += work[_CURVE, t] * work[_RATE, t] * work[_RATE, t]
    return first, second


@_inner()
def _split(low: float, high: float, count: int, work: Floats, kink: float) -> float:
    """The kink nearest to the middle of (low, high) along the step, or else the middle."""
    best = middle = (low + high) / 2
    distance = (high - low) / 2 * (1 - 1e-9)
    for t in range(count):
        length = (kink / 2 - work[_DEPTH, t]) / work[_RATE, t]
        if abs(length - middle) < distance and low < length < high:
            best, distance = length, abs(length - middle)
    return best


@_inner()
def _descend(
    point: Floats,
    radius: float,
    ridge: float,
    kink: float,
    count: int,
    rows: Floats,
    places: Ints,
    work: Floats,
    table: Floats,
    limits: Floats,
    hessian: Floats,
    factor: Floats,
    vectors: Floats,
) -> None:
    """Move `point` to the minimiser. On entry `work` holds the depths at the origin."""
    dim, stalls, calm = len(point), 0, 0
    for t in range(count):
        work[_RATE, t] = 0.0
        for i in range(dim):
            work[_DEPTH, t] += rows[i, t] * point[i]
    pieces = _probe(0.0, count, places, work, table, limits, kink)
    for iteration in range(200 + 40 * dim):
        _accumulate(count, rows, work, point, ridge, hessian, vectors)
        _ball_step(point, radius, ridge, hessian, factor, vectors)
        start, along, square = 0.0, 0.0, 0.0
        for t in range(count):
            work[_RATE, t] = 0.0
        for i in range(dim):
            step = vectors[_STEP, i]
            start += vectors[_GRADIENT, i] * step
            along += point[i] * step
            square += step * step
            for t in range(count):
                work[_RATE, t] += rows[i, t] * step
        small = square <= (1e-6 * radius) ** 2
        if start >= 0 and not small:
            return  # rounding hides any further descent

        # Look for a length at which the loss still falls, but far less steeply than at the start.
        # Only the first searches may be rough: rough ones can zigzag across a kink for ever.
        before, low, high, length = pieces, 0.0, 1.0, 1.0
        enough = start * (0.3 if iteration < 4 else 1e-4)
        for trial in range(100):
            pieces = _probe(length, count, places, work, table, limits, kink)
            if length == 1 and (start >= 0 or (small and pieces == before)):
                break
            first, second = _derivatives(count, work)
            first += ridge * (along + length * square)
            if length == 1 and (first <= 0 or (pieces == before and first < -0.2 * start)):
                break
            if enough <= first <= 0 or high - low <= 1e-15 * high or trial == 99:
                break
            low, high = (length, high) if first < 0 else (low, length)
            length -= (first - enough / 4) / (second + ridge * square)
            if trial % 3 == 2 or not low < length < high:
                length = _split(low, high, count, work, kink)
            if high - low <= 1e-15 * high:
                length = high  # just inside the kink, where the next Hessian sees it

        for i in range(dim):
            point[i] += length * vectors[_STEP, i]
        for t in range(count):
            work[_DEPTH, t] += length * work[_RATE, t]
        stalls = stalls + 1 if length * length * square <= (1e-11 * radius) ** 2 else 0
        # One small step proves little: it may only have crossed a kink that it will then leave.
        calm = calm + 1 if small and length == 1 and pieces == before else 0
        if calm == 2 or stalls > 2 * dim + 4:
            return


@_inner()
def _loss(count: int, places: Ints, work: Floats, table: Floats, limits: Floats) -> float:
    total = 0.0
    for t in range(count):
        depth = work[_DEPTH, t]
        if depth > 0:
            inside = min(depth, limits[1, places[_SIDE, t]])
            cell, x = _locate(table, places[_SIDE, t], inside, limits[2, 0])
            value, fall, _ = _probability(table, cell, x)
            total -= math.log(value) + fall / value * (depth - inside)
    return total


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

    `table` holds the splines of P(depth) for a loss and for a win. The rows of `limits` hold, for
    each, the noise's edge, the depth at which P meets the floor, and the spline's cells per unit.
    Returns (runs, dim + 1), the bound last. An infinite threshold carries no information.
    """
    runs, periods, dim = contexts.shape
    estimates, point = np.empty((runs, dim + 1)), np.empty(dim)
    rows, prices, places = (
        np.empty((dim, periods)),
        np.empty(periods),
        np.empty((2, periods), np.int64),
    )
    work, vectors = np.empty((5, periods)), np.empty((3, dim))
    hessian, factor = np.empty((dim, dim)), np.empty((dim, dim))
    kink, golden = min(KINK * radius / widest, 1e-2), (3 - math.sqrt(5)) / 2
    for run in range(runs):
        count: Any = np.intp(0)  # a plain 0 would have the callees compiled twice
        for t in range(periods):
            if thresholds[run, t] < math.inf:
                sign = 1.0 - 2.0 * won[run, t]
                places[_SIDE, count], prices[count] = won[run, t], sign * thresholds[run, t]
                for i in range(dim):
                    rows[i, count] = sign * contexts[run, t, i]
                count += 1
        ridge = RIDGE * max(count, 1) * widest / radius
        for i in range(dim):
            estimates[run, i] = guesses[run, i]

        # The first four trials settle the common case of a minimum at either end.
        low, high = 1 / widest, 1 / narrowest
        best, least, alpha, nudge = low, math.inf, low, 1e-4 * (high - low)
        for trial in range(40):
            for i in range(dim):
                point[i] = estimates[run, i] * alpha
            for t in range(count):
                work[_DEPTH, t] = limits[0, places[_SIDE, t]] - alpha * prices[t]
            _descend(
                point, radius * alpha, ridge, kink, count, rows, places, work, table, limits,
                hessian, factor, vectors,
            )  # fmt: skip
            loss = ridge * alpha * alpha / 2
            if narrowest < widest:
                loss += _loss(count, places, work, table, limits)
                for i in range(dim):
                    loss += ridge * point[i] ** 2 / 2
            if loss < least:
                if trial > 0:
                    low, high = (best, high) if alpha > best else (low, best)
                best, least = alpha, loss
                for i in range(dim):
                    estimates[run, i] = point[i] / alpha
            else:
                low, high = (low, alpha) if alpha > best else (alpha, high)
            if high - low <= 1.01 * nudge * (1 if trial < 4 else 1e-2):
                break
            if trial == 0:
                alpha = low + nudge
            elif trial == 1 or (trial == 2 and best == alpha):
                alpha = high - nudge * (2 - trial)
            else:
                alpha = best + golden * (high - best if high - best > best - low else low - best)
        estimates[run, dim] = 1 / best
    return estimates
