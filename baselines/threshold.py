"""A bidder who reshapes the distribution of his bids, for sellers that read it."""

import copy
from dataclasses import replace
from typing import ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np

from baselines.rules import Baseline, Batch, Mask
from corp_env.arrays import Floats
from corp_env.checks import integer, number
from corp_env.market.definition import Market
from corp_env.sellers.schedule import Schedule
from corp_env.simulation.draws import typical_draws
from corp_env.simulation.spaces import Reader

_LEVELS = np.linspace(0, 1, 65)
"""The probabilities at which the quantiles of a buyer's values are tabulated."""
_HIGHEST_QUANTILE = 0.999
"""The formula divides by 1 less the quantile."""
_TINY_MEAN = 1e-30
"""Stands in for a mean value of 0 as a divisor."""
_SAMPLES = WeakKeyDictionary[Market, dict[int, tuple[Floats, Floats]]]()
"""By market and seat. Tuning builds dozens of bidders for one market."""


def sampled_values(market: Market, seat: int = 0) -> tuple[Floats, Floats]:
    """A sample of one buyer's values over many runs, and his mean values in the same periods.

    Both are shares of the largest bid, as in an observation. Only periods that he attends count.
    """
    if _buyers_are_alike(market):
        seat = 0
    samples = _SAMPLES.setdefault(market, {})
    if seat not in samples:
        samples[seat] = _sample_values(market, seat)
    return samples[seat]


def _buyers_are_alike(market: Market) -> bool:
    """Whether the values of all buyers follow one law."""
    return market.preferences is None and market.residuals is None


def _market_of_one_buyer(market: Market, seat: int) -> Market:
    """The market with the buyer in `seat` alone, which is cheaper to draw."""
    known = replace(market.known, n_buyers=1)
    preferences = None if market.preferences is None else market.preferences[[seat]]
    residuals = None if market.residuals is None else market.residuals[:, [seat]]
    return replace(market, known=known, preferences=preferences, residuals=residuals)


def _sample_values(market: Market, seat: int) -> tuple[Floats, Floats]:
    """Draw what `sampled_values` returns, without its cache."""
    known = market.known
    draws = typical_draws(_market_of_one_buyer(market, seat))
    values = draws.values.ravel()
    means = known.valuation.money(draws.mean_indices(0)).ravel()
    present = draws.present.ravel()
    if present.any():  # a buyer who never attends keeps his values of 0, so that the law exists
        values = values[present]
        means = means[present]
    return (values / known.max_bid).clip(-1, 1), (means / known.max_bid).clip(-1, 1)


class Threshold(Baseline, built_in=True):
    """Bids so that a low reserve earns the seller at least as much as a high one.

    After Nedelec and others (arXiv:1808.06979). Let F be the law of its values, and r its
    `quantile`. In a period that the seller reads, it bids a value v below r as

        (r (1 - quantile) + tilt (r - v)) / (1 - F(v)),

    and any other as it is. A reserve at any such bid then earns the numerator, so without `tilt`
    they all earn alike. A seller with a finite sample needs some tilt to prefer the lowest.

    F is the law over all contexts and runs, in the periods that the buyer attends. With
    `contextual` it is that given the mean value.
    """

    grid: ClassVar = {
        "quantile": (0.3, 0.5, 0.7, 0.85, 0.92),
        "tilt": (0.03, 0.1, 0.2),
        "contextual": (0, 1),
    }
    reacts = False
    memoryless = True

    def __init__(
        self,
        market: Market | Reader,
        quantile: float = 0.5,
        tilt: float = 0.0,
        contextual: int = 0,
    ) -> None:
        super().__init__(market)
        self.quantile = number("quantile", quantile, 0, _HIGHEST_QUANTILE, closed=True)
        self.tilt = number("tilt", tilt, closed=True)
        if type(contextual) is bool:
            contextual = int(contextual)
        self.contextual = integer("contextual", contextual, 0, 1)
        if isinstance(market, Market):
            self._learn_law_of_values(market, 0)

    def _learn_law_of_values(self, market: Market, seat: int) -> None:
        """Set `knowledge` to the quantiles of the standardised values of the buyer in `seat`."""
        values, means = sampled_values(market, seat)
        linear = market.known.valuation.linear
        shift, scale = self._shift_and_scale(means, linear)
        quantiles = np.quantile((values - shift) / scale, _LEVELS)
        self.knowledge = {"linear": linear, "quantiles": quantiles}

    def _shift_and_scale(
        self, means: Floats, linear: bool
    ) -> tuple[Floats | float, Floats | float]:
        """What standardises a value, as (value - shift) / scale, so that one law fits all periods.

        The noise is added to the mean under linear valuations, and multiplies it under the others.
        """
        if not self.contextual:
            return 0.0, 1.0
        if linear:
            return means, 1.0
        return 0.0, np.maximum(means, _TINY_MEAN)

    def for_market(self, market: Market) -> Self:
        """The same rule, for the values of buyer 0 in `market`."""
        converted = super().for_market(market)
        converted._learn_law_of_values(market, 0)
        return converted

    def for_seat(self, market: Market, seat: int) -> Self:
        """The same rule, for the values of the buyer in that seat."""
        if _buyers_are_alike(market):
            return self
        converted = copy.copy(self)
        converted._learn_law_of_values(market, seat)
        return converted

    def active(self, schedule: Schedule) -> Mask:
        return schedule.watched

    def multipliers(self, batch: Batch) -> Floats:
        value = self.reader.column(batch, "value")
        mean_value = self.reader.column(batch, "mean_value")
        watched = self.reader.column(batch, "watched") > 0
        quantiles = self.knowledge["quantiles"]
        shift, scale = self._shift_and_scale(mean_value, self.knowledge["linear"])

        chance_below = np.interp((value - shift) / scale, quantiles, _LEVELS)  # F(v)
        chance_below = np.minimum(chance_below, self.quantile)
        threshold = shift + scale * np.interp(self.quantile, _LEVELS, quantiles)  # r
        revenue = threshold * (1 - self.quantile) + self.tilt * (threshold - value)
        bid = revenue / (1 - chance_below)

        reshaped = watched & (value > 0) & (value < threshold)
        return np.divide(bid, value, out=np.ones(len(batch)), where=reshaped)
