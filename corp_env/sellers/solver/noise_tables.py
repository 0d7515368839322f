"""A noise law in the form of the tables that the compiled solver reads."""

import functools

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

from corp_env.arrays import Floats
from corp_env.values.noise import Shape


@functools.lru_cache(maxsize=64)
def outcome_tables(shape: Shape, floor: float) -> tuple[Floats, Floats]:
    """The `table` and `limits` of `solver.maximum_likelihood`.

    Returns:
        table: (2, cells, 4): the probability of a loss and of a win, as cubic splines in the depth.
        limits: (3, 2): for each of them the edge of the noise, the depth at which the probability
            falls to `floor`, and the spline's cells per unit of depth.
    """
    depths = shape.knots - shape.low
    loss_chance = CubicHermiteSpline(depths, shape.knot_cdf[::-1], -shape.knot_pdf[::-1])
    win_chance = CubicHermiteSpline(depths, 1 - shape.knot_cdf, -shape.knot_pdf)
    table = np.array([loss_chance.c.T, win_chance.c.T], order="C")

    def depth_at_floor(chance: CubicHermiteSpline) -> float:
        return brentq(lambda depth: chance(depth) - floor, 0, depths[-1], xtol=1e-14)

    edges = [shape.high, -shape.low]
    deepest = [depth_at_floor(loss_chance), depth_at_floor(win_chance)]
    cells_per_unit = [1 / depths[1], 1 / depths[1]]
    return table, np.array([edges, deepest, cells_per_unit])


@functools.lru_cache(maxsize=64)
def means_below(shape: Shape) -> Floats:
    """E[noise | noise < c] at bound 1, for each knot c. It rises from the lowest noise to 0."""
    # By parts, the mean falls short of c by the integral of F up to c, over F(c).
    shortfall = np.zeros(len(shape.knots))
    np.divide(shape.cdf_integral(shape.knots), shape.knot_cdf, shortfall, where=shape.knot_cdf > 0)
    means = np.clip(shape.knots - shortfall, shape.low, 0.0)
    means[-1] = 0.0
    return np.maximum.accumulate(means)  # rounding in a thin tail must not make it fall
