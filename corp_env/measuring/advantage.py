"""What one epoch's lies earned: the runs against a replay in which that epoch is truthful."""

from dataclasses import dataclass

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.bidder import Bidder
from corp_env.measuring.evaluation import (
    active_rows,
    departures,
    periods_until,
    resume,
    truthful_bids,
)
from corp_env.measuring.intervals import Interval, guarded_interval
from corp_env.promises import declared_attribute
from corp_env.simulation.simulator import Simulator


def surplus_over(played: Simulator, other: Simulator, rows: slice) -> Floats:
    """(runs, rows): buyer 0's utility less that in `other`, in the market's unit.

    A posted price counts at its expectation. It is uniform on [0, B], so a bid b for a value v
    expects (v b - b^2 / 2) / B from it. Offers are too rare for a sample to show what a small
    deviation loses in them, and the paper's proof rests on that loss.
    """
    market, (ours, theirs) = played.market, (one.bids[:, rows, 0] for one in (played, other))
    auctions = played.learner.utilities(rows) - other.learner.utilities(rows)
    posted = (ours - theirs) * (played.draws.values[:, rows, 0] - (ours + theirs) / 2)
    chance = market.schedule.offer_chance(0)[rows] / market.known.max_bid
    return (auctions * (played.offers[:, rows] < 0) + chance * posted) / market.known.valuation.unit


def _replay(played: Simulator, bidder: Bidder, rows: range, until: int) -> Simulator:
    replay, market = Simulator(played.market, played.draws), played.market
    if not declared_attribute(bidder, "memoryless", False):
        return replay.play(bidder, until, truthful=rows)
    replay.bids[:, : rows.start, 0] = played.bids[:, : rows.start, 0]
    replay.skip(rows.stop)
    return resume(replay, bidder, active_rows(bidder, market)[:until])


def measure(played: Simulator, bidder: Bidder, rows: range) -> Floats:
    """(3, runs): the fields of `Advantage`."""
    market, span = played.market, slice(rows.start, rows.stop)
    left = departures(played, span)
    first = np.where(left.any(axis=1), left.argmax(axis=1), len(rows))
    if not left.any():
        return np.stack([np.zeros(played.runs), first, np.zeros(played.runs)])
    wait = int(market.schedule.to_effect[rows.stop - 1])
    until = min(rows.stop + wait + periods_until(1e-6, market.gamma), market.horizon)
    surplus = surplus_over(played, _replay(played, bidder, rows, until), slice(rows.start, until))
    weights = market.gamma ** np.maximum(np.arange(until - rows.start) - first[:, None], 0)
    gaps = np.abs(truthful_bids(played, span) - played.bids[:, span, 0]) * weights[:, : len(rows)]
    depth = gaps.max(axis=1) / market.known.valuation.unit
    return np.stack([(surplus * weights).sum(axis=1), first, depth])


@dataclass(frozen=True)
class Advantage:
    """One entry per run. The buyer knows when he first lies, so a best response gains in
    expectation from then on, at his own discount."""

    earned: Floats
    """Discounted from the run's first untruthful bid in the epoch."""
    first: Floats
    """That bid's place in the epoch, or the epoch's length if there is none."""
    depth: Floats
    """The largest discounted deviation: the most that one lie which no run met could have cost."""

    def interval(self, tail: float = 0.025) -> Interval:
        """Of the mean of `earned`."""
        return guarded_interval(self.earned, self.depth.mean(), tail)

    def discounted_to(self, place: float, gamma: float) -> "Advantage":
        """The same with all runs discounted to one place in the epoch. It may overflow."""
        with np.errstate(over="ignore", invalid="ignore"):
            weights = np.where(self.depth > 0, gamma ** (self.first - place), 0)
            return Advantage(self.earned * weights, self.first, self.depth * weights)

    def paid(self, gamma: float, tail: float) -> bool:
        """Whether the lies surely paid. Late gains in some runs must not excuse early losses in
        others, which weigh more, so it has to hold under a common discount as well."""
        common = self.discounted_to(self.first.min(), gamma)
        return self.interval(tail)[0] > 0 and common.interval(tail)[0] > 0
