"""Fitting the seller `static` to past auctions.

Bids are first predicted from the features. A reserve is then that prediction, flattened or
steepened by one slope and moved by a shift for each group of buyers who share a reserve. The search
sets the shifts and the slope, one at a time, for the most revenue in the past auctions.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from corp_env.arrays import Bools, Floats
from corp_env.errors import InputError
from corp_env.market.definition import Market
from corp_env.market.fitted import fit_of
from corp_env.simulation.bid_prediction import (
    predict,
    regression_by_group,
    robust_regression,
    without_extremes,
)
from corp_env.simulation.clearing import auction_revenues
from corp_env.simulation.past_auctions import PastAuctions, past_auctions

_SHIFT_STEP = 0.1  # in standard deviations of the prediction's error
_SHIFTS = _SHIFT_STEP * np.arange(-45, 31)  # from far under every bid to above nearly all
_SLOPES = np.linspace(0, 1.5, 16)  # 0 ignores the features, and 1 follows the prediction
_ROUNDS = 3  # of setting the slope and then every shift
# Revenue is smoothed over this many standard deviations, times the number of auctions to the power
# -1/5, which is the usual rate for a kernel estimate.
_BANDWIDTH = 1.2
_LEAST_DEVIATION = 1e-4  # of the prediction's error, as a share of a typical bid's index
_FEWEST_LARGE_AUCTIONS = 10  # the largest hundredth, or this many, count as no larger than the next
_MOST_GROUPS = 100  # the search takes time in proportion to their square


def _reserve_groups(market: Market, personal: bool) -> Bools:
    """(groups, buyers): the sets of buyers who share a reserve."""
    n_buyers = market.known.n_buyers
    if not personal or (market.preferences is None and market.residuals is None):
        return np.ones((1, n_buyers), dtype=bool)  # drawn buyers cannot be told apart in advance
    if n_buyers > _MOST_GROUPS:
        raise InputError(
            f"static(personal=True) fits at most {_MOST_GROUPS} buyers, not {n_buyers:,}. "
            "Use static, which gives them all one floor."
        )
    groups = np.eye(n_buyers, dtype=bool)
    seats = (fit_of(market.keywords) or {}).get("replay", {}).get("seats", [])
    shared = np.array([seat["shared"] for seat in seats], dtype=bool)
    if len(shared) == n_buyers and shared.any():  # such a seat stands for no one buyer
        groups = np.vstack([groups[~shared], shared])
    return groups


def _auction_weights(past: PastAuctions) -> Floats:
    """(auctions,): what each one's revenue counts for, so that a few huge bids cannot steer.

    It is 1, except that the few largest auctions are scaled down to the size of the next.
    """
    highest_bids = past.bids.max(axis=1)
    count = len(highest_bids)
    with_a_bid = int(np.count_nonzero(highest_bids))
    large_auctions = min(max(_FEWEST_LARGE_AUCTIONS, count // 100), with_a_bid // 4)
    cap = np.sort(highest_bids)[-large_auctions - 1]
    return np.divide(cap, highest_bids, out=np.ones(count), where=highest_bids > cap)


class _ReserveSearch:
    """Searches for the shifts and the slope that earn most in the past auctions.

    A group's reserve has the index pivot + shift + slope * (prediction - pivot), where the pivot is
    its mean prediction.
    """

    def __init__(self, market: Market, past: PastAuctions, groups: Bools, weights: Floats) -> None:
        """`weights`, (groups, dim + 1), predict the bids of each of the `groups`."""
        self._market = market
        self._past = past
        self._groups = groups
        self._weights = weights
        self._auction_weights = _auction_weights(past)
        predictions = predict(past.contexts, weights)
        # The slope turns about the items that bring the revenue, and so disturbs the shifts little.
        stakes = self._auction_weights * past.bids.max(axis=1) + 1e-300  # never all 0
        self._pivots = np.average(predictions, axis=0, weights=stakes)
        self._above_pivots = predictions - self._pivots
        self._reserves = np.empty(past.bids.shape)

    def _set_reserves(self, group: int, shift: float, slope: float) -> None:
        """Set one group's reserves in all past auctions. None is under its auction's floor."""
        indices = self._pivots[group] + shift + slope * self._above_pivots[:, group]
        asked = self._market.known.valuation.money(indices)
        self._reserves[:, self._groups[group]] = np.maximum(asked, self._past.floors)[:, None]

    def _set_all_reserves(self, shifts: Floats, slope: float) -> None:
        for group, shift in enumerate(shifts):
            self._set_reserves(group, shift, slope)

    def _revenue(self) -> float:
        """The weighted revenue of the past auctions, at the reserves that were last set."""
        revenues = auction_revenues(self._past.bids, self._reserves, self._market.eager)
        return float(revenues @ self._auction_weights)

    def _best_shift(self, group: int, slope: float, deviation: float) -> float:
        """The best shift of one group, while the others' reserves stay as they are.

        The group's own reserves are left at the last shift tried, so the caller must set them.
        """
        revenues = []
        for shift in deviation * _SHIFTS:
            self._set_reserves(group, shift, slope)
            revenues.append(self._revenue())
        # Unsmoothed, the best shift would sit just under some lucky bids.
        attended = max(1, self._past.present[:, self._groups[group]].any(axis=1).sum())
        smoothed = gaussian_filter1d(
            revenues, _BANDWIDTH * attended**-0.2 / _SHIFT_STEP, mode="nearest"
        )
        return deviation * _SHIFTS[smoothed.argmax()]

    def _best_slope(self, shifts: Floats) -> float:
        """The best slope at these shifts. All reserves are left at the last slope tried."""
        revenues = []
        for slope in _SLOPES:
            self._set_all_reserves(shifts, slope)
            revenues.append(self._revenue())
        if np.ptp(revenues) == 0:
            return 1.0
        return _SLOPES[gaussian_filter1d(revenues, 1, mode="nearest").argmax()]

    def best_weights(self, deviation: float) -> Floats:
        """(groups, dim + 1): the weights whose prediction is the index of each group's reserve.

        `deviation`, the standard deviation of the predictions' errors, is the unit of the shifts.
        """
        shifts = np.full(len(self._groups), deviation * _SHIFTS[0])
        slope = 1.0
        for round_number in range(_ROUNDS):
            if round_number:
                slope = self._best_slope(shifts)
            self._set_all_reserves(shifts, slope)
            for group in range(len(shifts)):
                shifts[group] = self._best_shift(group, slope, deviation)
                self._set_reserves(group, shifts[group], slope)
        weights = slope * self._weights
        weights[:, -1] += (1 - slope) * self._pivots + shifts
        return weights


def fit_static(market: Market, personal: bool) -> tuple[tuple[float, ...], ...]:
    """The `weights` of `static` for this market: one row, or with `personal` one for each buyer."""
    past = past_auctions(market)
    groups = _reserve_groups(market, personal)
    rows = market.known.n_buyers if personal else 1
    has_a_bid = past.bids.max(axis=1) > 0
    if not has_a_bid.any():
        return ((0.0,) * (market.known.dim + 1),) * rows

    # A bid at the cap of logistic valuations has an infinite index.
    indices = np.minimum(market.known.index(past.bids), market.known.index_bound)
    if len(groups) == 1:  # a common floor matters only where it lies under the highest bid
        contexts = past.contexts[has_a_bid]
        highest = np.where(past.present, indices, -np.inf).max(axis=1)[has_a_bid]
        predictions = robust_regression(contexts, highest)[None]
        errors = highest - predict(contexts, predictions[0])
    else:
        predictions = regression_by_group(past.contexts, indices, past.present, groups)
        by_buyer = predict(past.contexts, predictions[groups.argmax(axis=0)])
        errors = (indices - by_buyer)[past.present]
    typical_index = np.abs(without_extremes(indices[past.present])).mean()
    # Where the features tell the bids exactly, the reserves must still lie a little under them.
    deviation = max(without_extremes(errors).std(), _LEAST_DEVIATION * typical_index)

    weights = _ReserveSearch(market, past, groups, predictions).best_weights(deviation)
    weights = weights[groups.argmax(axis=0)[:rows]]
    return tuple(tuple(float(f"{weight:.8g}") for weight in row) for row in weights)
