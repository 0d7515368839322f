"""The policy behind `cma`: a curve from value to bid, with a few dozen parameters.

It takes the bid of an analytic start and cuts it by a share, which is piecewise linear in the value
and in the mean value, and moves with how the window has gone so far. A gate, which mainly reads the
time, then fades the result towards the value. With all parameters at zero it bids exactly as its
start does.

Numba's cache does not notice a change in another file, so all that these functions call is here.
"""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.compiling import compiled
from training.learning.protocols import Observations, RecurrentState, Weights
from training.results.bidders import PolicySettings

VALUE_LEVELS = (0, 0.06, 0.13, 0.22, 0.33, 0.45, 0.58, 0.72, 0.86, 1)
"""The quantiles of the buyer's value at which the knots of the curve lie."""
MEAN_LEVELS = (0.02, 0.33, 0.67, 0.98)
"""The same for his mean value."""
_MIDDLE_KNOT = 5  # its value is about the median

# The entries of an observation that the curve reads, and each one's index in that list.
_ENTRIES = (
    "value",
    "mean_value",
    "window_progress",
    "refit_discount",
    "leverage",
    "time_left",
    "win_rate",
    "window_win_rate",
    "window_mean_bid",
    "last_window_mean_bid",
    "lowest_price_since_refit",
)
(
    _VALUE,
    _MEAN_VALUE,
    _WINDOW_PROGRESS,
    _REFIT_DISCOUNT,
    _LEVERAGE,
    _TIME_LEFT,
    _WIN_RATE,
    _WINDOW_WIN_RATE,
    _WINDOW_MEAN_BID,
    _LAST_WINDOW_MEAN_BID,
    _LOWEST_PRICE,
) = range(len(_ENTRIES))

# Where each group of parameters begins.
_CUT_BY_VALUE = 0
_CUT_BY_MEAN = _CUT_BY_VALUE + len(VALUE_LEVELS)
_GATE_WEIGHTS = _CUT_BY_MEAN + len(MEAN_LEVELS)
_CUT_WEIGHTS = _GATE_WEIGHTS + 9  # one weight for each feature of `_gate_logit`
_START_WEIGHT = _CUT_WEIGHTS + 5  # one weight for each feature of `_cut`
SIZE = _START_WEIGHT + 1
"""The number of parameters."""

_INITIAL_LOGIT = 2.0  # the gate starts nearly open, where it still has a slope
_GATE_SCALE = 8  # so that a step in the gate's weights matters about as much as one in a cut


@njit(inline="always")
def _interpolate(x: float, knots: Floats, parameters: Floats, first: int) -> float:
    """Linear interpolation at `x`. The heights at the knots begin at `parameters[first]`."""
    i = 0
    while i < len(knots) - 2 and x > knots[i + 1]:
        i += 1
    width = max(knots[i + 1] - knots[i], 1e-12)
    share = min(max((x - knots[i]) / width, 0.0), 1.0)
    return parameters[first + i] * (1 - share) + parameters[first + i + 1] * share


@njit(inline="always")
def _gate_logit(observation: Observations, columns: NDArray[np.int64], parameters: Floats) -> float:
    """The logit of how much of its departure from the value the curve keeps in this period."""
    time_left = observation[columns[_TIME_LEFT]]
    # After the constant, each feature is shifted to be about 0 in the middle of its range. The
    # logarithms single out the end and the start of a run, and the 0.01 keeps them finite there.
    features = (
        1.0,
        observation[columns[_WINDOW_PROGRESS]] - 0.5,
        observation[columns[_REFIT_DISCOUNT]] - 0.5,
        observation[columns[_LEVERAGE]] - 0.5,
        math.log(2 * time_left + 0.01) / 2,
        math.log(2.01 - 2 * time_left) / 2,
        2 * observation[columns[_WIN_RATE]] - 1.0,
        observation[columns[_LOWEST_PRICE]] - 0.5,
        observation[columns[_LAST_WINDOW_MEAN_BID]] - 1.0,
    )
    logit = _INITIAL_LOGIT
    for i in range(len(features)):
        logit += _GATE_SCALE * parameters[_GATE_WEIGHTS + i] * features[i]
    return logit


@njit(inline="always")
def _cut(
    observation: Observations,
    columns: NDArray[np.int64],
    parameters: Floats,
    value_knots: Floats,
    mean_knots: Floats,
) -> float:
    """The share by which the curve lowers its start's bid."""
    cut = _interpolate(observation[columns[_VALUE]], value_knots, parameters, _CUT_BY_VALUE)
    mean_varies = mean_knots[-1] > mean_knots[0] * (1 + 1e-6)
    if mean_varies:
        cut += _interpolate(observation[columns[_MEAN_VALUE]], mean_knots, parameters, _CUT_BY_MEAN)
    progress = observation[columns[_WINDOW_PROGRESS]]
    mean_bid = observation[columns[_WINDOW_MEAN_BID]]
    # The first three say how this window departs from the past or from truthful bids. They count
    # for more as the window fills, and are scaled up because such departures are small.
    features = (
        8.0 * progress * (observation[columns[_WINDOW_WIN_RATE]] - observation[columns[_WIN_RATE]]),
        8.0 * progress * (mean_bid - observation[columns[_LAST_WINDOW_MEAN_BID]]),
        4.0 * progress * (mean_bid - 1.0),
        progress - 0.5,
        observation[columns[_LOWEST_PRICE]] - 0.5,
    )
    for i in range(len(features)):
        cut += parameters[_CUT_WEIGHTS + i] * features[i]
    return cut


@compiled
def _multipliers(
    batch: Observations,
    columns: NDArray[np.int64],
    start_multipliers: Floats,
    candidates: Floats,
    value_knots: Floats,
    mean_knots: Floats,
) -> Floats:
    """(runs,): bid / value, before the cap.

    `columns` says where each of `_ENTRIES` is in an observation. Each row of `candidates` is one
    curve's parameters, and bids in an equal share of the runs.
    """
    multipliers = np.ones(len(batch))
    for run in range(len(batch)):
        observation = batch[run]
        value = observation[columns[_VALUE]]
        if value <= 0:
            continue
        parameters = candidates[run * len(candidates) // len(batch)]
        start = start_multipliers[run]
        multiplier = start + parameters[_START_WEIGHT] * (start - 1)
        # A cut is a share of at least a quarter of a middling value, so a bid of 0 can be raised.
        base = max(multiplier, value_knots[_MIDDLE_KNOT] / 4 / value)
        multiplier -= _cut(observation, columns, parameters, value_knots, mean_knots) * base
        # The gate is scaled to be exactly 1 at the initial logit.
        departure = (multiplier - 1) * (1 + math.exp(-_INITIAL_LOGIT))
        multipliers[run] = 1 + departure / (
            1 + math.exp(-_gate_logit(observation, columns, parameters))
        )
    return multipliers


class Curve:
    """A bid curve and its parameters.

    Args:
        names: The names of an observation's entries.
        values: The knots in the value, scaled as in an observation.
        means: The knots in the mean value.
        cap: The largest multiple of the value that it bids, if there is one.
    """

    def __init__(
        self,
        names: Sequence[str],
        values: Sequence[float],
        means: Sequence[float],
        cap: float | None,
    ) -> None:
        self._columns = np.array([list(names).index(name) for name in _ENTRIES])
        self._value_knots = np.array(values, np.float64).reshape(len(VALUE_LEVELS))
        self._mean_knots = np.array(means, np.float64).reshape(len(MEAN_LEVELS))
        self._cap = math.inf if cap is None else float(cap)
        self.parameters = np.zeros((1, SIZE))
        """With several rows, each bids in an equal share of a batch's runs, in order."""

    def multipliers(self, batch: Observations, start_multipliers: Floats) -> Floats:
        """(runs,): bid / value, given that of the analytic start."""
        multipliers = _multipliers(
            np.ascontiguousarray(batch),
            self._columns,
            start_multipliers,
            self.parameters,
            self._value_knots,
            self._mean_knots,
        )
        return multipliers.clip(0, self._cap)


def rebuild(settings: PolicySettings, weights: Weights | None) -> Curve:
    """The curve of these settings, with the weights from `weights_of` or else with zeros."""
    curve = Curve(settings["observation_names"], **settings["network"])
    if weights is not None:
        curve.parameters = np.array(weights["parameters"], np.float64).reshape(1, SIZE)
    return curve


def weights_of(network: Curve) -> Weights:
    """A copy of the curve's parameters."""
    return {"parameters": network.parameters[0].copy()}


def act(
    network: Curve,
    settings: PolicySettings,
    batch: Observations,
    start_multipliers: Floats | None,
    state: RecurrentState,
    episode_start: NDArray[np.bool_] | None,
    deterministic: bool,
) -> tuple[Floats, RecurrentState]:
    """Each run's bid as a multiple of its value. A curve has neither memory nor noise."""
    if start_multipliers is None:
        start_multipliers = np.ones(len(batch))
    return network.multipliers(batch, start_multipliers), None
