"""Measuring, in one epoch of played runs, the quantities that the paper's bounds are about.

Money is counted in the market's `unit`, as in the bounds.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.playing import periods_until, truthful_bids
from corp_env.sellers.paper import CORP, SCORP
from corp_env.simulation.simulator import Simulator

Quantities = dict[str, Floats]
"""By name, with one entry per run."""

_SMALLEST_DISCOUNT = 1e-100
"""A smaller one could underflow when it is squared for a standard deviation."""


def concatenate_quantities(parts: Sequence[Quantities]) -> Quantities:
    """Join the runs of several batches."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class Epoch:
    """The epoch of this `length` in a market, for bounds that assume the discount `gamma`."""

    def __init__(self, market: Market, length: int, gamma: float) -> None:
        self.market = market
        self.length = length
        self.gamma = gamma
        self.rows = range(length - 1, min(2 * length - 1, market.horizon))
        self._span = slice(self.rows.start, self.rows.stop)
        self._unit = market.known.valuation.unit
        self.max_bid = market.known.max_bid / self._unit

        schedule = market.schedule
        # Where buyers take turns, a buyer knows that his bid is ignored in another's turn.
        others_turn = schedule.turn[self._span] > 0
        self._offsets_read = np.flatnonzero(schedule.watched[self._span] & ~others_turn)
        """Where in the epoch the seller reads buyer 0's bid or outcome for a refit."""
        self.counted_rows = self.rows.start + self._offsets_read
        """The same as rows: those in which his bid can move a later reserve."""
        self.refit_row = 0
        """The first row whose reserve depends on all of those. It is 0 if none counts."""
        if len(self.counted_rows):
            last = self.counted_rows[-1]
            self.refit_row = int(last + schedule.to_effect[last])

        # Discount from the epoch's start, or from as early as the arithmetic can carry.
        origin = max(self.rows.start, self.refit_row - periods_until(_SMALLEST_DISCOUNT, gamma))
        self.discounts = gamma ** np.maximum(self.counted_rows - origin, 0)
        """The discount of each of `counted_rows`."""
        self.most_to_gain = math.inf
        """The discounted worth of getting every item for free from the refit on."""
        if gamma < 1:
            discount_to_refit = gamma ** max(self.refit_row - origin, 0)
            self.most_to_gain = self.max_bid * discount_to_refit / (1 - gamma)

    def measure(
        self, played: Simulator, benchmark_reserves: Floats, lied: NDArray[np.bool_]
    ) -> Quantities:
        """Measure all quantities of buyer 0 in a batch of runs.

        Args:
            played: The runs, played to the end.
            benchmark_reserves: (runs, horizon): what the benchmark seller asks of him.
            lied: (runs, horizon): from `lies`.
        """
        truthful = truthful_bids(played, self._span)
        shading = (truthful - played.bids[:, self._span, 0]) / self._unit
        # The bound on lies needs a density, and values that max_bid cuts down have none.
        counted_lies = lied[:, self._span] & (truthful < self.market.known.cap)
        measured = {"lies": counted_lies[:, self._offsets_read].sum(axis=1)}
        measured |= self._deviations(shading, played.learner.won[:, self._span])
        measured |= self._costs_of_lying(shading, self._utility_given_up(played, truthful, shading))
        measured |= self._reserve_errors(played, benchmark_reserves)
        return measured

    def _deviations(self, shading: Floats, won: NDArray[np.bool_]) -> Quantities:
        """Count and sum the gaps between value and bid that may have changed an outcome.

        Both arguments are (runs, rows of the epoch), of which only `counted_rows` are used.
        `shading` is the truthful bid less the actual one.
        """
        shading = shading[:, self._offsets_read]
        won = won[:, self._offsets_read]
        shading_when_losing = np.where(won, 0.0, np.maximum(shading, 0))
        overbidding_when_winning = np.where(won, np.maximum(-shading, 0), 0.0)
        is_large = np.maximum(shading_when_losing, overbidding_when_winning) >= 1 / self.length
        return {
            "large_deviations": is_large.sum(axis=1),
            "shading_when_losing": shading_when_losing.sum(axis=1),
            "overbidding_when_winning": overbidding_when_winning.sum(axis=1),
        }

    def _utility_given_up(self, played: Simulator, truthful: Floats, shading: Floats) -> Floats:
        """(runs, rows of the epoch): what a truthful bid would have earned more at each price."""
        prices = played.learner.prices[:, self._span]
        values = played.draws.values[:, self._span, 0]
        if_truthful = np.where(truthful > prices, values - prices, 0)
        given_up = np.maximum(if_truthful - played.learner.utilities(self._span), 0)
        return np.where(shading == 0, 0, given_up) / self._unit

    def _costs_of_lying(self, shading: Floats, given_up: Floats) -> Quantities:
        """What lying cost in each run, and what shading is expected to cost in posted prices.

        Such a price is uniform on [0, B]. So shading by s loses s^2 / 2B on average when an offer
        is made, and the square of that loss has the mean s^3 / 3B. Both arguments are (runs, rows
        of the epoch).
        """
        offer_chance = self.market.schedule.offer_chance(buyer=0)[self._span]
        below_value = np.maximum(shading, 0)
        risked_an_offer = (below_value > 0) & (offer_chance > 0)
        expected_offer_loss = (offer_chance * below_value**2).sum(axis=1) / (2 * self.max_bid)
        offer_loss_second_moment = (offer_chance * below_value**3).sum(axis=1) / (3 * self.max_bid)
        return {
            "utility_given_up": (given_up[:, self._offsets_read] * self.discounts).sum(axis=1),
            "shading_cost": np.where(risked_an_offer, given_up, 0.0).sum(axis=1),
            "expected_offer_loss": expected_offer_loss,
            "offer_loss_second_moment": offer_loss_second_moment,
        }

    def _reserve_errors(self, played: Simulator, benchmark_reserves: Floats) -> Quantities:
        """How far the reserves are from the benchmark's, and the estimated means from the truth.

        The paper bounds the first by the second, for CORP and SCORP under linear valuations. In any
        other market, and in an epoch without auctions, nothing is measured.
        """
        market = self.market
        span = self._span
        may_be_auction = market.schedule.rate[span] < 1
        bound_applies = type(market.seller) in (CORP, SCORP) and market.known.valuation.linear
        if not (bound_applies and may_be_auction.any()):
            return {}
        preferences = played.draws.preferences_in(span)[:, :, 0]
        estimate_errors = played.learner.estimates_by_row(slice(None), self.rows) - preferences
        mean_errors = np.abs((played.draws.contexts[:, span] * estimate_errors).sum(axis=2))
        mean_errors = mean_errors[:, may_be_auction]
        reserve_errors = np.abs(played.learner.reserves[:, span] - benchmark_reserves[:, span])
        reserve_errors = reserve_errors[:, may_be_auction] / self._unit
        return {
            "reserve_error": reserve_errors.mean(axis=1),
            "mean_value_error": mean_errors.mean(axis=1),
            "largest_excess_error": (reserve_errors - mean_errors).max(axis=1),
        }
