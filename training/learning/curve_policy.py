"""The policy behind `cma`: a curve from value to bid, with a few dozen parameters.

It takes the bid of an analytic start and cuts it by a share, which is piecewise linear in the value
and in the mean value, and moves with how the window has gone so far. A gate on the clock then fades
the result towards the value. With all parameters at zero it bids exactly as its start does.

Numba's cache does not notice a change in another file, so all that these functions call is here.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from corp_env.compiling import compiled
from training.results.bidders import PolicySettings

Floats = NDArray[np.float64]
VALUE_LEVELS = (0, 0.06, 0.13, 0.22, 0.33, 0.45, 0.58, 0.72, 0.86, 1)
MEAN_LEVELS = (0.02, 0.33, 0.67, 0.98)
"""The quantiles at which the knots lie."""
_READ = (
    *("value", "mean_value", "window_progress", "refit_discount", "leverage", "time_left"),
    *("win_rate", "window_win_rate", "window_mean_bid", "last_window_mean_bid"),
    "lowest_price_since_refit",
)
_MEAN = len(VALUE_LEVELS)  # where each group of parameters begins
_GATE = _MEAN + len(MEAN_LEVELS)
_SHIFT = _GATE + 9
SIZE = _SHIFT + 6


@njit(inline="always")
def _piecewise(x: float, knots: Floats, heights: Floats, first: int) -> float:
    i = 0
    while i < len(knots) - 2 and x > knots[i + 1]:
        i += 1
    share = min(max((x - knots[i]) / max(knots[i + 1] - knots[i], 1e-12), 0.0), 1.0)
    return heights[first + i] * (1 - share) + heights[first + i + 1] * share


@compiled
def _multipliers(
    batch: Any, places: Any, starts: Floats, parameters: Floats, values: Floats, means: Floats
) -> Floats:
    found = np.ones(len(batch))
    for run in range(len(batch)):
        seen, own = batch[run], parameters[run * len(parameters) // len(batch)]
        value, mean, progress = seen[places[0]], seen[places[1]], seen[places[2]]
        if value <= 0:
            continue
        discount, leverage, left = seen[places[3]], seen[places[4]], seen[places[5]]
        wins, window_wins = seen[places[6]], seen[places[7]]
        bids, last_bids, lowest = seen[places[8]], seen[places[9]], seen[places[10]]
        gated = (
            1.0,
            progress - 0.5,
            discount - 0.5,
            leverage - 0.5,
            math.log(2 * left + 0.01) / 2,
            math.log(2.01 - 2 * left) / 2,
            2 * wins - 1.0,
            lowest - 0.5,
            last_bids - 1.0,
        )
        shifting = (
            8.0 * progress * (window_wins - wins),
            8.0 * progress * (bids - last_bids),
            4.0 * progress * (bids - 1.0),
            progress - 0.5,
            lowest - 0.5,
        )
        logit, cut = 2.0, _piecewise(value, values, own, 0)
        if means[-1] > means[0] * (1 + 1e-6):
            cut += _piecewise(mean, means, own, _MEAN)
        for i in range(len(gated)):
            logit += 8 * own[_GATE + i] * gated[i]
        for i in range(len(shifting)):
            cut += own[_SHIFT + i] * shifting[i]
        bid = starts[run] + own[SIZE - 1] * (starts[run] - 1)
        bid -= cut * max(bid, values[5] / 4 / value)  # so that a start of 0 can be raised
        found[run] = 1 + (bid - 1) * (1 + math.exp(-2.0)) / (1 + math.exp(-logit))
    return found


class Curve:
    """`values` and `means` are the knots, as in an observation. `cap` is the largest multiple of
    the value that it bids, if there is one."""

    def __init__(
        self,
        names: Sequence[str],
        values: Sequence[float],
        means: Sequence[float],
        cap: float | None,
    ) -> None:
        self._places = np.array([list(names).index(name) for name in _READ])
        self._values = np.array(values, np.float64).reshape(len(VALUE_LEVELS))
        self._means = np.array(means, np.float64).reshape(len(MEAN_LEVELS))
        self._cap = math.inf if cap is None else float(cap)
        self.parameters = np.zeros((1, SIZE))
        """With several rows, each bids in an equal share of a batch's runs, in order."""

    def multipliers(self, batch: NDArray[np.float32], starts: Floats) -> Floats:
        """(runs,): bid / value, from the start's."""
        found = _multipliers(
            np.ascontiguousarray(batch), self._places, starts, self.parameters, self._values,
            self._means,
        )  # fmt: skip
        return found.clip(0, self._cap)


def rebuild(settings: PolicySettings, weights: dict[str, Any] | None) -> Curve:
    """The curve of these settings, with the weights from `weights_of` or else with zeros."""
    curve = Curve(settings["observation_names"], **settings["network"])
    if weights is not None:
        curve.parameters = np.array(weights["parameters"], np.float64).reshape(1, SIZE)
    return curve


def weights_of(curve: Curve) -> dict[str, Any]:
    """A copy of what it has learned."""
    return {"parameters": curve.parameters[0].copy()}


def act(
    curve: Curve, settings: PolicySettings, batch: Any, starts: Floats | None, **_: Any
) -> tuple[Floats, Any]:
    """bid / value, and no state."""
    return curve.multipliers(batch, np.ones(len(batch)) if starts is None else starts), None
