"""A bidder who keeps from the seller the bids that would lose anyway."""

import copy
from dataclasses import replace
from typing import ClassVar, Self, TypedDict
from weakref import WeakKeyDictionary

import numpy as np

from baselines.rules import Baseline, Batch, Mask
from corp_env.arrays import Floats
from corp_env.checks import number
from corp_env.market.definition import Market
from corp_env.measuring.playing import ROUNDING
from corp_env.sellers.schedule import Schedule
from corp_env.simulation.draws import draw, generators
from corp_env.simulation.simulator import Simulator
from corp_env.simulation.spaces import Reader

_SAMPLE_SEED = [0, 1, 2**31]
"""Of the runs in which the seller is tried. No reported run is among them."""
_SAMPLE_SIZE = 2**17
"""The limit on runs x the market's size, which keeps the sample cheap beside an evaluation."""
_MOST_RUNS = 64
_MOST_RUNS_IF_SLOW = 4
_BID_FACTORS = (1.0, 1e-6)
"""All buyers bid their values times each of these. The second is not quite 0, so that a seller who
takes logarithms or divides by a bid can still be tried."""


class LowestReserves(TypedDict):
    """The lowest reserves that one buyer meets, as shares of the largest bid."""

    opening_periods: int
    """How many periods pass before the seller's first fit takes effect."""
    opening: float
    """The lowest reserve in those periods."""
    later: float
    """The lowest one after them."""


_LOWEST_RESERVES = WeakKeyDictionary[Market, list[LowestReserves]]()
"""By market and seat. Tuning builds several bidders for one market."""


def lowest_reserves(market: Market, seat: int) -> LowestReserves:
    """The lowest reserves that the seller asks of the buyer in `seat`, in a sample of runs."""
    if market not in _LOWEST_RESERVES:
        _LOWEST_RESERVES[market] = _find_lowest_reserves(market)
    return _LOWEST_RESERVES[market][seat]


def _find_lowest_reserves(market: Market) -> list[LowestReserves]:
    """The lowest reserves of each seat, up to the last period that the seller reads."""
    watched_rows = np.flatnonzero(market.influence.watched)
    if len(watched_rows) == 0:
        return [LowestReserves(opening_periods=0, opening=0.0, later=0.0)] * market.known.n_buyers
    opening_periods = int(market.schedule.windows[0].effect)
    found = []
    for by_row in _lowest_reserve_by_row(market, until=int(watched_rows[-1]) + 1):
        opening = by_row[:opening_periods]
        later = by_row[opening_periods:]
        found.append(
            LowestReserves(
                opening_periods=opening_periods,
                opening=float(opening.min()),
                later=float(later.min()) if len(later) else 0.0,
            )
        )
    return found


def _lowest_reserve_by_row(market: Market, until: int) -> Floats:
    """(buyers, until): the lowest reserve over the sample's runs, as a share of the largest bid.

    The runs are played once with truthful buyers, and once with buyers who bid next to nothing.
    """
    most_runs = _MOST_RUNS_IF_SLOW if market.slow else _MOST_RUNS
    runs = min(max(_SAMPLE_SIZE // market.size, 1), most_runs)
    without_rivals = replace(market, rivals={})
    draws = draw(without_rivals, generators(_SAMPLE_SEED, range(runs)))
    lowest = np.ones((market.known.n_buyers, until))
    for factor in _BID_FACTORS:
        played = Simulator(without_rivals, draws)
        played.bids *= factor
        played.play(None, until)
        for buyer in range(market.known.n_buyers):
            reserves = played.seat(buyer).reserves[:, :until] / market.known.max_bid
            lowest[buyer] = np.minimum(lowest[buyer], reserves.min(axis=0))
    return lowest


class Withholder(Baseline, built_in=True):
    """Bids 0 in place of a bid that it expects to lose, in the periods that the seller reads.

    A value under the reserve wins nothing, so hiding it is free, and yet it lowers the fit of a
    seller who reads bids. No delay deters such a lie.

    The seller's policy is public, so the bidder tries it on a sample of other runs, with truthful
    buyers and with buyers who bid next to nothing. It notes the lowest reserve before the first fit
    takes effect, and the lowest one after that. It withholds any value under that reserve, except
    where it may be offered a posted price. That costs nothing where the lowest reserve is a fixed
    floor, as in the first periods of `delayed`.

    It also withholds a value under `cutoff` times its mean value, which gives up some wins.
    """

    grid: ClassVar = {"cutoff": (0.0, 0.6, 0.8, 0.9, 1.0)}
    reacts = False
    memoryless = True

    def __init__(self, market: Market | Reader, cutoff: float = 0.0) -> None:
        super().__init__(market)
        self.cutoff = number("cutoff", cutoff, closed=True)
        if isinstance(market, Market):
            self.knowledge = lowest_reserves(market, 0)

    def for_market(self, market: Market) -> Self:
        """The same rule, for the seller of `market`."""
        return super().for_market(market).for_seat(market, 0)

    def for_seat(self, market: Market, seat: int) -> Self:
        """The same rule, for the reserves of the buyer in that seat."""
        converted = copy.copy(self)
        converted.knowledge = lowest_reserves(market, seat)
        return converted

    def active(self, schedule: Schedule) -> Mask:
        return schedule.watched

    def multipliers(self, batch: Batch) -> Floats:
        value = self.reader.column(batch, "value")
        mean_value = self.reader.column(batch, "mean_value")
        watched = self.reader.column(batch, "watched") > 0
        sure_to_lose = value < self._lowest_price(batch) * (1 - ROUNDING)
        likely_to_lose = value < self.cutoff * mean_value
        return np.where(watched & (sure_to_lose | likely_to_lose), 0.0, 1.0)

    def _lowest_price(self, batch: Batch) -> Floats:
        """(runs,): the least that a win can cost now. A posted price can be as low as 0."""
        lowest: LowestReserves = self.knowledge
        in_opening = self.reader.rows(batch) < lowest["opening_periods"]
        reserve = np.where(in_opening, lowest["opening"], lowest["later"])
        may_get_offer = self.reader.column(batch, "offer_chance") > 0
        return np.where(may_get_offer, 0.0, reserve)
