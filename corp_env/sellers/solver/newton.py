"""The parts of Newton's method over a ball that the estimators share.

Each step minimises one quadratic over the ball. These functions allocate nothing, and work on
arrays of the caller's, whose first `count` columns are the observations in use:

    point     (dim,)          the candidate
    features  (dim, periods)  each observation's context
    work      (4, periods)    numbers about each observation, in the rows named below
    vectors   (3, dim)        the gradient, the step, and a spare vector
    hessian   (dim, dim)      its lower triangle alone
    factor    (dim, dim)      the Hessian's Cholesky factor, with the diagonal inverted
"""

import functools
import math

from numba import njit

from corp_env.arrays import Floats

# The rows of `work`.
LEVEL = 0  # the argument of an observation's loss, linear in the point: a depth, or a mean
RATE = 1  # how much the level changes over a whole step
SLOPE = 2  # the loss's first derivative in the level
CURVATURE = 3  # and its second
# The rows of `vectors`.
_GRADIENT = 0
STEP = 1
_SPARE = 2

_MULTIPLIER_STEPS = 60  # far more than the ball's multiplier needs
SMALL_STEP = 1e-6  # as a share of the radius: two in a row end the descent
LINE_TRIALS = 100  # enough to halve the bracket down to `CLOSED_BRACKET`
CLOSED_BRACKET = 1e-15  # relative width at which rounding leaves no length in between

# For functions that only compiled code calls, and that allocate nothing: no wrappers to compile,
# no references to count, and no calls, whose dozens of arguments cost much in a short window.
inner = functools.partial(
    njit,
    error_model="numpy",
    _nrt=False,
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)
# For the parts of a longer function. Numba pastes them into it, so they share its options.
pasted = njit(error_model="numpy", inline="always")


@pasted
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
                rest -= factor[i, j] * vectors[STEP, j]
            else:
                factor[i, i] = 1 / math.sqrt(max(entry, ridge) + multiplier)
        vectors[STEP, i] = rest * factor[i, i]


@pasted
def _solve_backward(point: Floats, factor: Floats, vectors: Floats) -> float:
    """Finish the step by solving with L', and return |point + step|."""
    dim = len(point)
    squared_norm = 0.0
    for i in range(dim - 1, -1, -1):
        rest = vectors[STEP, i]
        for j in range(i + 1, dim):
            rest -= factor[j, i] * vectors[STEP, j]
        vectors[STEP, i] = rest * factor[i, i]
        squared_norm += (point[i] + vectors[STEP, i]) ** 2
    return math.sqrt(squared_norm)


@pasted
def _norm_sensitivity(point: Floats, factor: Floats, vectors: Floats) -> float:
    """How fast |point + step|^2 / 2 falls as the multiplier rises: |L^-1 (point + step)|^2."""
    sensitivity = 0.0
    for i in range(len(point)):
        rest = point[i] + vectors[STEP, i]
        for j in range(i):
            rest -= factor[i, j] * vectors[_SPARE, j]
        vectors[_SPARE, i] = rest * factor[i, i]
        sensitivity += vectors[_SPARE, i] ** 2
    return sensitivity


@inner()
def ball_step(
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
            vectors[STEP, i] = (point[i] + vectors[STEP, i]) * radius / norm - point[i]


@inner(fastmath={"reassoc", "contract"})
def sum_gradient_and_hessian(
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
            total += work[SLOPE, t] * features[i, t]
        vectors[_GRADIENT, i] = total + ridge * point[i]
        for j in range(i + 1):
            total = 0.0
            for t in range(count):
                total += work[CURVATURE, t] * features[i, t] * features[j, t]
            hessian[i, j] = total
        hessian[i, i] += ridge


@pasted
def measure_step(
    point: Floats, count: int, features: Floats, work: Floats, vectors: Floats
) -> tuple[float, float, float]:
    """Fill in each observation's rate, and return gradient . step, point . step and |step|^2."""
    start_slope = 0.0
    point_dot_step = 0.0
    squared_step = 0.0
    for t in range(count):
        work[RATE, t] = 0.0
    for i in range(len(point)):
        step = vectors[STEP, i]
        start_slope += vectors[_GRADIENT, i] * step
        point_dot_step += point[i] * step
        squared_step += step * step
        for t in range(count):
            work[RATE, t] += features[i, t] * step
    return start_slope, point_dot_step, squared_step


@inner(fastmath={"contract"})
def derivatives_along_step(count: int, work: Floats) -> tuple[float, float]:
    """The loss's slope and curvature along the step, where it was last evaluated."""
    slope = 0.0
    curvature = 0.0
    for t in range(count):
        slope += work[SLOPE, t] * work[RATE, t]
        curvature += work[CURVATURE, t] * work[RATE, t] * work[RATE, t]
    return slope, curvature


@pasted
def take_step(length: float, point: Floats, count: int, work: Floats, vectors: Floats) -> None:
    """Move the point, and each observation's level with it, by `length` times the step."""
    for i in range(len(point)):
        point[i] += length * vectors[STEP, i]
    for t in range(count):
        work[LEVEL, t] += length * work[RATE, t]
