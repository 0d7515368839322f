"""A bidder who reshapes the distribution of his bids, for sellers that read it."""

import copy
from dataclasses import replace
from typing import Any, ClassVar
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
_SAMPLES = WeakKeyDictionary[Market, dict[int, tuple[Floats, Floats]]]()


def sampled_values(market: Market, seat: int = 0) -> tuple[Floats, Floats]:
    """A sample of one buyer's values over many runs, and his mean values in the same periods.
    Both are shares of the largest bid, as in an observation."""
    samples = _SAMPLES.setdefault(market, {})
    seat = 0 if market.preferences is None else seat
    if seat not in samples:  # tuning builds dozens of bidders for one market
        samples[seat] = _sample(market, seat)
    return samples[seat]


def _sample(market: Market, seat: int) -> tuple[Floats, Floats]:
    known = replace(market.known, n_buyers=1)
    own = None if market.preferences is None else market.preferences[[seat]]
    draws = typical_draws(replace(market, known=known, preferences=own))
    values, means = draws.values.ravel(), known.valuation.money(draws.mean_indices(0)).ravel()
    return (values / known.max_bid).clip(-1, 1), (means / known.max_bid).clip(-1, 1)


class Threshold(Baseline, built_in=True):
    """Bids so that a low reserve earns the seller at least as much as a high one.

    After Nedelec and others (arXiv:1808.06979). Let F be the law of his values, and r its
    `quantile`. In a period that the seller reads, he bids a value v below r as

        (r (1 - quantile) + tilt (r - v)) / (1 - F(v)),

    and any other as it is. A reserve at any such bid then earns the numerator, so without `tilt`
    they all earn alike. A seller with a finite sample needs some tilt to prefer the lowest.

    F is the law over all contexts and runs. With `contextual` it is that given the mean value.
    """

    grid: ClassVar = {
        "quantile": (0.3, 0.5, 0.7, 0.85, 0.92),
        "tilt": (0.03, 0.1, 0.2),
        "contextual": (0, 1),
    }
    reacts, memoryless = False, True

    def __init__(
        self,
        market: Market | Reader,
        quantile: float = 0.5,
        tilt: float = 0.0,
        contextual: int = 0,
    ) -> None:
        super().__init__(market)
        self.quantile = number("quantile", quantile, 0, 0.999, closed=True)
        self.tilt = number("tilt", tilt, closed=True)
        self.contextual = (
            int(contextual) if type(contextual) is bool else integer("contextual", contextual, 0, 1)
        )
        if isinstance(market, Market):
            self._learn(market, 0)

    def _learn(self, market: Market, seat: int) -> None:
        values, means = sampled_values(market, seat)
        linear = market.known.valuation.linear
        shift, scale = self._frame(means, linear)
        quantiles = np.quantile((values - shift) / scale, _LEVELS)
        self.knowledge = {"linear": linear, "quantiles": quantiles}

    def _frame(self, means: Floats, linear: bool) -> tuple[Any, Any]:
        """The shift and the scale that take a value to where its law is one for all periods."""
        if not self.contextual:
            return 0.0, 1.0
        return (means, 1.0) if linear else (0.0, np.maximum(means, 1e-30))

    def for_market(self, market: Market) -> "Threshold":
        converted = super().for_market(market)
        assert isinstance(converted, Threshold)
        converted._learn(market, 0)
        return converted

    def for_seat(self, market: Market, seat: int) -> "Threshold":
        """The same rule, for the values of the buyer in that seat."""
        if market.preferences is None:
            return self
        converted = copy.copy(self)
        converted._learn(market, seat)
        return converted

    def active(self, schedule: Schedule) -> Mask:
        return schedule.watched

    def multipliers(self, batch: Batch) -> Floats:
        column, quantiles = self.reader.column, self.knowledge["quantiles"]
        value = column(batch, "value")
        shift, scale = self._frame(column(batch, "mean_value"), self.knowledge["linear"])
        below = np.minimum(np.interp((value - shift) / scale, quantiles, _LEVELS), self.quantile)
        threshold = shift + scale * np.interp(self.quantile, _LEVELS, quantiles)
        bid = (threshold * (1 - self.quantile) + self.tilt * (threshold - value)) / (1 - below)
        shaped = (value > 0) & (value < threshold) & (column(batch, "watched") > 0)
        return np.divide(bid, value, out=np.ones(len(batch)), where=shaped)
