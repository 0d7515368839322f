"""The exact best response to SCORP with one buyer and one constant feature.

The next estimate then depends only on how many offers the buyer accepts in a phase, and phases do
not affect each other. Backward induction on (period, accepted) gives the shadow price of accepting,
and the best bid is the value less that price. Each phase is discounted from its own periods, so
nothing underflows however late it comes.
"""

import copy
import warnings
from types import SimpleNamespace
from typing import Self, cast

import numpy as np
from scipy.integrate import simpson

from baselines.rules import Baseline, Batch, Mask
from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.market.definition import Market
from corp_env.sellers.interface import Auctions
from corp_env.sellers.paper import SCORP
from corp_env.sellers.schedule import CLOCK, Schedule, Window

_GRID_MEANS = 33
"""Where preferences are drawn, the shadow prices are interpolated between this many mean values."""
_DRAWN_TASTES = (0.6, 1)
"""The range of a drawn preference above the noise bound, with one feature."""
_NEGLIGIBLE = 1e-13
"""Of the largest bid: a smaller shadow price is not kept, and the bid is then the value."""
_MAX_STATES = 2**28
"""The limit on the work of the backward induction, and on the memory for its results."""
_FITS_AT_ONCE = 256
"""How many counts of accepted offers the seller is asked to fit in one call, to bound memory."""
_CLOCK_TOLERANCE = 1e-6
"""Observations are float32."""


def _constant_feature(market: Market) -> float:
    """The one feature that every item has."""
    if isinstance(market.contexts, np.ndarray):
        return float(market.contexts[0, 0])
    return 1.0


def _possible_means(market: Market) -> Floats:
    """The mean values that a run can have, in the market's unit and in ascending order.

    That is one value if the preferences are given, and an even grid if they are drawn.
    """
    feature = _constant_feature(market)
    if market.preferences is not None:
        return feature * market.preferences[0]
    tastes = np.linspace(*_DRAWN_TASTES, _GRID_MEANS)
    preferences = market.preference_shrink * (market.known.noise.bound + tastes)
    return np.sort(feature * preferences)


def _feature_is_nonzero_constant(market: Market) -> bool:
    contexts = market.contexts
    if contexts is None:  # the default contexts have norm 1, and here one entry
        return True
    if callable(contexts):
        return False
    return bool(np.ptp(contexts) == 0 and contexts.any())


def obstacle(market: Market) -> str | None:
    """Why this market has no exact best response, or None if it has one.

    The clearing rule is no obstacle: with one buyer all rules sell alike, and SCORP reads no bids.
    """
    known = market.known
    if type(market.seller) is not SCORP:
        return "the seller is not scorp"
    if known.n_buyers != 1:
        return f"there are {known.n_buyers} buyers"
    if known.dim != 1:
        return f"there are {known.dim} features"
    if not _feature_is_nonzero_constant(market):
        return "the feature is not a non-zero constant"
    if market.residuals is not None:
        return "residuals take the place of the noise"
    if market.floors is not None:
        return "the market has floors"
    means = _possible_means(market)
    if known.valuation.money(means[-1] + known.noise.high) > known.cap:
        return "max_bid cuts some values down"
    if market.drift:
        return "the preferences drift"
    if market.noise_varies:
        return "the noise varies over time"
    if market.action == "discrete":
        return "discrete actions cannot place the best bid"
    if market.action == "multiplier" and market.allows_negative_values():
        return "a multiple of a negative value cannot place the best bid (action 'bid' can)"
    states = sum((window.stop - window.start) ** 2 // 2 for window in market.schedule.windows)
    if states * len(means) > _MAX_STATES:
        return f"the horizon needs more than {_MAX_STATES:,} states"
    return None


class _Solution:
    """The backward induction for one market. Inside it, money is counted in the market's unit."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.means = _possible_means(market)
        self.max_bid = market.known.max_bid / market.known.valuation.unit
        self.shadow_prices: dict[int, Floats] = {}
        """By row, where not negligible: (means, accepted so far), as shares of the largest bid."""
        cdf = market.known.noise.shape.cdf
        self._cdf_integral = cdf.antiderivative(1)
        self._cdf_double_integral = cdf.antiderivative(2)

        offer_periods = 1 + np.flatnonzero(market.schedule.in_phase)
        from_offers = (market.gamma**offer_periods).sum() * self._offer_surplus(self.means)
        best = from_offers.copy()
        truthful = from_offers.copy()
        for window in market.schedule.windows:
            discount = market.gamma ** (window.start + 1)
            best_in_window, truthful_in_window = self._solve_window(window)
            best += discount * best_in_window
            truthful += discount * truthful_in_window
        self.value = self._average_in_money(best)
        self.truthful_value = self._average_in_money(truthful)

    def _average_in_money(self, by_mean: Floats) -> float:
        """The expectation over the mean values that a run can have."""
        unit = self.market.known.valuation.unit
        if len(by_mean) == 1:
            return float(by_mean[0]) * unit
        return float(simpson(by_mean, dx=1 / (len(by_mean) - 1))) * unit

    def _positive_part(self, mean: Floats, power: int) -> Floats:
        """E[max(mean + noise, 0)^power] / power!, for a power of 1 or 2.

        Integration by parts turns it into integrals of the cdf of the noise's shape.
        """
        noise = self.market.known.noise
        high = noise.shape.high
        break_even = -mean / noise.bound  # the noise, over its bound, at which the sum is 0
        within_support = np.clip(break_even, noise.shape.low, high)
        gap = np.maximum(high - break_even, 0)
        whole_integral = self._cdf_integral(high)
        if power == 1:
            return noise.bound * (gap - whole_integral + self._cdf_integral(within_support))
        return noise.bound**2 * (
            gap * (gap / 2 - whole_integral)
            + self._cdf_double_integral(high)
            - self._cdf_double_integral(within_support)
        )

    def _offer_surplus(self, mean: Floats) -> Floats:
        """Expected surplus from a price uniform on [0, B], for a buyer who bids mean + noise."""
        beyond_max_bid = self._positive_part(mean - self.max_bid, 2)
        return (self._positive_part(mean, 2) - beyond_max_bid) / self.max_bid

    def _acceptance_chance(self, mean: Floats) -> Floats:
        """The chance that a bid of mean + noise meets a price uniform on [0, B]."""
        beyond_max_bid = self._positive_part(mean - self.max_bid, 1)
        return (self._positive_part(mean, 1) - beyond_max_bid) / self.max_bid

    def _reserves_after(self, offers: int) -> Floats:
        """(offers + 1,): the seller's reserve after each number of accepted offers in a phase."""
        known = self.market.known
        seller = self.market.seller
        reserves = []
        for accepted in np.array_split(np.arange(offers + 1), offers // _FITS_AT_ONCE + 1):
            won = np.arange(offers) < accepted[:, None]
            contexts = np.full((*won.shape, 1), _constant_feature(self.market))
            # These are all the fields that SCORP reads.
            phase = SimpleNamespace(contexts=contexts, won=won, present=np.ones_like(won))
            estimates = seller.fit(known, cast(Auctions, phase))
            reserves.append(seller.reserves(known, contexts[:, :1], estimates)[:, 0])
        return known.index(np.concatenate(reserves))

    def _solve_window(self, window: Window) -> tuple[Floats, Floats]:
        """Fill in the shadow prices of one phase of offers.

        Returns:
            For the best response and for a truthful buyer, by mean value: what the auctions that
            this phase prices are worth at its first period, net of the surplus given up in offers.
        """
        gamma = self.market.gamma
        means = self.means[:, None]
        reserves = self._reserves_after(window.stop - window.start)
        # A bid of 0 meets a reserve of 0, so there a negative value cannot be declined.
        surplus = np.where(reserves > 0, self._positive_part(means - reserves, 1), means)
        acceptance_chance = self._acceptance_chance(means)

        # Both are (means, accepted so far), and lose a column with each step back.
        best = self.market.schedule.auctions_priced(window) * surplus
        truthful = best
        for row in reversed(range(window.start, window.stop)):
            shadow_price = -gamma * np.diff(best)
            after_refusal = gamma * best[:, :-1]
            if np.abs(shadow_price).max() > _NEGLIGIBLE * self.max_bid:
                self.shadow_prices[row] = shadow_price / self.max_bid
                net_surplus = self._offer_surplus(means - shadow_price)
                best = after_refusal + net_surplus - self._offer_surplus(means)
            else:
                best = after_refusal - acceptance_chance * shadow_price
            truthful = gamma * (truthful[:, :-1] + acceptance_chance * np.diff(truthful))
        return best[:, 0], truthful[:, 0]


class Optimal(Baseline, built_in=True):
    """The exact best response, by backward induction.

    It needs SCORP, one buyer, one constant feature, a noise law that does not vary, continuous
    actions, and neither residuals nor floors. `value` is its expected discounted utility, and
    `truthful_value` a truthful buyer's. Where preferences are drawn at each reset, it interpolates
    between 33 solutions.

    When it is evaluated in another market it is solved again for that one, or refused if it would
    not be exact there. Its `predict` warns of observations from another horizon or discount.
    """

    memoryless = True

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self._solve(market)

    def _solve(self, market: Market) -> None:
        """Solve `market` and keep the solution. A market without an exact one is refused."""
        reason = obstacle(market)
        if reason:
            raise InputError(
                "The bidder 'optimal' needs scorp, one buyer and one constant feature, "
                f"but {reason}. The bidder 'shadow' works in any market."
            )
        self._solution = _Solution(market)
        self.value = self._solution.value
        self.truthful_value = self._solution.truthful_value

    def for_market(self, market: Market) -> Self:
        """The best response in `market`."""
        if market is self._solution.market:
            return copy.copy(self)
        converted = super().for_market(market)
        converted._solve(market)
        return converted

    def active(self, schedule: Schedule) -> Mask:
        return np.isin(np.arange(schedule.horizon + 1), list(self._solution.shadow_prices))

    def multipliers(self, batch: Batch) -> Floats:
        rows = self.reader.rows(batch)
        self._warn_of_another_timetable(batch[0], int(rows[0]))
        mean_values = self.reader.column(batch, "mean_value")
        window_wins = self.reader.column(batch, "window_wins")
        shadow_prices = np.zeros(len(batch))
        for row in set(rows.tolist()):
            if row in self._solution.shadow_prices:
                in_row = rows == row
                shadow_prices[in_row] = self._shadow_prices_in(
                    row, mean_values[in_row], window_wins[in_row]
                )
        return self.less(batch, shadow_prices)

    def _shadow_prices_in(self, row: int, mean_values: Floats, window_wins: Floats) -> Floats:
        """The shadow prices for these entries of observations in one row.

        They are interpolated between the mean values that were solved.
        """
        solution = self._solution
        table = solution.shadow_prices[row]
        phase_length = solution.market.schedule.progress[row, 1]
        wins = window_wins * phase_length
        accepted = np.minimum(np.rint(wins).astype(int), table.shape[1] - 1)

        mean = mean_values * solution.max_bid
        position = np.interp(mean, solution.means, np.arange(len(solution.means)))
        lower = np.floor(position).astype(int)
        upper = np.ceil(position).astype(int)
        at_lower = table[lower, accepted]
        at_upper = table[upper, accepted]
        return at_lower + (at_upper - at_lower) * (position - lower)

    def _warn_of_another_timetable(self, observation: Batch, row: int) -> None:
        """Warn if the clock in one observation is not that of the market which was solved."""
        market = self._solution.market
        first = self.reader.names.index(CLOCK[0])
        clock = observation[first : first + len(CLOCK)]
        if clock[CLOCK.index("time_left")] == 0:  # the run is over, and nothing is bid
            return
        if 0 <= row < market.horizon:
            expected = market.schedule.clock(0)[row]
            if np.abs(clock - expected).max() < _CLOCK_TOLERANCE:
                return
        warnings.warn(
            f"The bidder 'optimal' was solved for horizon={market.horizon} and "
            f"gamma={market.gamma:g}, and is shown observations of another market, where it is "
            "not optimal. Build it with baselines.make('optimal', env) for the env that it plays.",
            stacklevel=1,
        )
