"""A strategy that follows different bidders in different stretches of a run."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from baselines.rules import Baseline
from baselines.withholder import Withholder
from corp_env.arrays import Bools
from corp_env.market.bidder import BuiltInBidder
from corp_env.market.definition import Market
from corp_env.promises import declared_attribute
from corp_env.sellers.schedule import Schedule
from corp_env.simulation.bidder_loading import adapt_to_seat
from corp_env.simulation.spaces import Reader
from training.learning.policy import Policy

Strategy = BuiltInBidder | None
"""How a buyer bids. None is truthful."""


@dataclass(frozen=True)
class Leg:
    """A stretch of rows, and how a buyer bids in it."""

    rows: range
    bidder: BuiltInBidder
    withholder: Baseline | None = None
    """Wherever this one would bid 0, so does the buyer."""


class Relay(BuiltInBidder, built_in=True):
    """Follows the bidder of each leg in that leg's rows, and bids its value in all others.

    It also bids its value in any period that the seller does not read, where a lie can only lose.
    It plays batches of runs that are all in the same period, as the simulator's are.

    Args:
        market: The market that it plays in.
        legs: In the order of time, and without overlap.
        ignore_reactions: Whether to promise that it does not react to other buyers, even if it
            does. A rival who trains against it may then use a sharper gradient.
    """

    def __init__(self, market: Market, legs: Sequence[Leg], ignore_reactions: bool = False) -> None:
        self.legs = tuple(legs)
        self._reader = Reader.of(market)
        self._leg_by_row: list[Leg | None] = [None] * (market.horizon + 1)
        self._index_legs_by_row()
        self._has_one_whole_leg = [leg.rows for leg in legs] == [range(market.horizon)]
        bidders = [leg.bidder for leg in legs]
        self.memoryless = all(declared_attribute(one, "memoryless", False) for one in bidders)
        may_react = any(declared_attribute(one, "reacts", True) for one in bidders)
        self.reacts = may_react and not ignore_reactions

    def _index_legs_by_row(self) -> None:
        """Set `_leg_by_row` to a new list of the leg that covers each row, or None."""
        self._leg_by_row = [None] * len(self._leg_by_row)
        for leg in self.legs:
            self._leg_by_row[leg.rows.start : leg.rows.stop] = [leg] * len(leg.rows)

    def active(self, schedule: Schedule) -> Bools:
        """By row: whether it must be asked for a bid."""
        if not self.memoryless:  # it must also be asked in order to forget
            return super().active(schedule)
        active = np.zeros(schedule.horizon + 1, dtype=bool)
        for leg in self.legs:
            rows = slice(leg.rows.start, leg.rows.stop)
            active[rows] = True if leg.withholder else leg.bidder.active(schedule)[rows]
        return active & schedule.watched

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Any]:
        """The actions for a batch. A bidder with a memory starts each of its legs afresh."""
        reader = self._reader
        batch = reader.batch(observation)
        # Reading the row would slow the training against a rival, who mostly has one leg.
        row = None if self._has_one_whole_leg else int(reader.rows(batch[:1])[0])
        leg = self.legs[0] if row is None else self._leg_by_row[row]
        if leg is None or not reader.column(batch[:1], "watched")[0]:
            return reader.action(np.ones(len(batch)), batch), None
        if row == leg.rows.start:
            state = None
        actions, state = leg.bidder.predict(batch, state, episode_start, deterministic)
        if leg.withholder:
            withheld = leg.withholder.multipliers(batch) == 0
            actions[withheld] = reader.action(np.zeros(len(batch)), batch)[withheld]
        return actions, state

    def for_market(self, market: Market) -> Self:
        """The same strategy for buyer 0 of a market that differs only in who sits where."""
        return self._with_bidders(lambda bidder: bidder.for_market(market))

    def for_seat(self, market: Market, seat: int) -> Self:
        """The same strategy for the buyer in that seat."""
        return self._with_bidders(
            lambda bidder: cast(BuiltInBidder, adapt_to_seat(bidder, market, seat))
        )

    def _with_bidders(self, convert: Callable[[BuiltInBidder], BuiltInBidder]) -> Self:
        """A copy in which every leg's bidder and withholder has been passed through `convert`."""
        legs = []
        for leg in self.legs:
            withholder = cast(Baseline, convert(leg.withholder)) if leg.withholder else None
            legs.append(Leg(leg.rows, convert(leg.bidder), withholder))
        converted = copy.copy(self)
        converted.legs = tuple(legs)
        converted._index_legs_by_row()
        return converted


def legs_of(strategy: Strategy, rows: range) -> list[Leg]:
    """What a strategy does in these rows. There is no leg where it bids its value."""
    if strategy is None:
        return []
    if not isinstance(strategy, Relay):
        return [Leg(rows, strategy)]
    legs = []
    for leg in strategy.legs:
        shared = range(max(leg.rows.start, rows.start), min(leg.rows.stop, rows.stop))
        if shared:
            legs.append(replace(leg, rows=shared))
    return legs


def spliced(market: Market, stages: Sequence[range], strategies: Sequence[Strategy]) -> Strategy:
    """The strategy that follows `strategies[i]` in the rows `stages[i]`, which cover the run."""
    if all(strategy is strategies[0] for strategy in strategies):
        return strategies[0]
    legs: list[Leg] = []
    for stage, strategy in zip(stages, strategies, strict=True):
        for leg in legs_of(strategy, stage):
            if legs and _continues(legs[-1], leg):
                legs[-1] = replace(leg, rows=range(legs[-1].rows.start, leg.rows.stop))
            else:
                legs.append(leg)
    return Relay(market, legs) if legs else None


def _continues(earlier: Leg, later: Leg) -> bool:
    """Whether `later` begins where `earlier` ends and bids alike, so that they can be joined."""
    bids_alike = earlier.bidder is later.bidder and earlier.withholder is later.withholder
    return bids_alike and earlier.rows.stop == later.rows.start


def while_watched(market: Market, bidder: BuiltInBidder) -> Relay:
    """The bidder, except that it bids its value in the periods that the seller does not read."""
    return Relay(market, [Leg(range(market.horizon), bidder)])


def with_withholding(market: Market, bidder: BuiltInBidder, withholder: Baseline) -> Relay:
    """The bidder, except that it bids 0 wherever `withholder` would."""
    legs = legs_of(bidder, range(market.horizon))
    return Relay(market, [replace(leg, withholder=withholder) for leg in legs])


def withholds(strategy: Strategy) -> bool:
    """Whether the strategy anywhere bids 0 in place of a value that would lose."""
    if not isinstance(strategy, Relay):
        return isinstance(strategy, Withholder)
    return any(leg.withholder or isinstance(leg.bidder, Withholder) for leg in strategy.legs)


def is_trained(strategy: Strategy) -> bool:
    """Whether the strategy anywhere follows a trained policy."""
    if not isinstance(strategy, Relay):
        return isinstance(strategy, Policy)
    return any(isinstance(leg.bidder, Policy) for leg in strategy.legs)
