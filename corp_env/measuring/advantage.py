"""What one epoch's lies earned: the runs against a replay in which that epoch is truthful."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.bidder import Bidder
from corp_env.measuring.intervals import TAIL, Interval, guarded_interval
from corp_env.measuring.playing import (
    active_rows,
    departures,
    periods_until,
    resume,
    truthful_bids,
)
from corp_env.promises import declared_attribute
from corp_env.simulation.simulator import Simulator

_NEGLIGIBLE_DISCOUNT = 1e-6
"""The replay ends when the discount since the epoch's refit took effect has fallen to this."""


@dataclass(frozen=True)
class Advantage:
    """What an epoch's lies earned over truthful bids, with one entry per run.

    The buyer knows when he first lies, so a best response gains in expectation from then on, at his
    own discount. Amounts are in the market's unit.
    """

    earned: Floats
    """Discounted from the run's first untruthful bid in the epoch."""
    first_lie: Floats
    """That bid's offset in the epoch, or the epoch's length if there is none."""
    deepest_lie: Floats
    """The largest discounted gap between bid and value. One lie can cost no more than that, so it
    bounds the losses that were too rare to show in any run."""

    @classmethod
    def concatenate(cls, parts: Sequence["Advantage"]) -> "Advantage":
        """Join the runs of several batches."""
        return cls(
            earned=np.concatenate([part.earned for part in parts]),
            first_lie=np.concatenate([part.first_lie for part in parts]),
            deepest_lie=np.concatenate([part.deepest_lie for part in parts]),
        )

    def interval(self, tail: float = TAIL) -> Interval:
        """The interval of the mean of `earned`."""
        return guarded_interval(self.earned, self.deepest_lie.mean(), tail)

    def discounted_to(self, offset: float, gamma: float) -> "Advantage":
        """The same with all runs discounted to one offset in the epoch. It may overflow."""
        with np.errstate(over="ignore", invalid="ignore"):
            weights = np.where(self.deepest_lie > 0, gamma ** (self.first_lie - offset), 0)
            return Advantage(self.earned * weights, self.first_lie, self.deepest_lie * weights)

    def paid(self, gamma: float, tail: float) -> bool:
        """Whether the lies surely paid. `tail` is the chance of a false yes.

        Late gains in some runs must not excuse early losses in others, which weigh more. So it has
        to hold under a common discount as well.
        """
        under_common_discount = self.discounted_to(self.first_lie.min(), gamma)
        return self.interval(tail)[0] > 0 and under_common_discount.interval(tail)[0] > 0


def surplus_over(played: Simulator, other: Simulator, rows: slice) -> Floats:
    """(runs, rows): buyer 0's utility in `played` less that in `other`, in the market's unit.

    A posted price counts at its expectation. It is uniform on [0, B], so a bid b for a value v
    expects (v b - b^2 / 2) / B from it. Offers are too rare for a sample to show what a small
    deviation loses in them, and the paper's proof rests on that loss.
    """
    market = played.market
    realised = played.learner.utilities(rows) - other.learner.utilities(rows)
    from_auctions = np.where(played.offers[:, rows] < 0, realised, 0.0)

    values = played.draws.values[:, rows, 0]
    bids = played.bids[:, rows, 0]
    other_bids = other.bids[:, rows, 0]
    price_density = market.schedule.offer_chance(buyer=0)[rows] / market.known.max_bid
    from_offers = price_density * ((bids - other_bids) * (values - (bids + other_bids) / 2))
    return (from_auctions + from_offers) / market.known.valuation.unit


def _replay_truthful_in(rows: range, played: Simulator, bidder: Bidder, until: int) -> Simulator:
    """Play the same draws again up to row `until`, with truthful bids in `rows`."""
    replay = Simulator(played.market, played.draws)
    if not declared_attribute(bidder, "memoryless", False):
        return replay.play(bidder, until, truthful=rows)
    # A bidder without a memory need not be asked again for the bids before those rows.
    replay.bids[:, : rows.start, 0] = played.bids[:, : rows.start, 0]
    replay.skip(rows.stop)
    return resume(replay, bidder, active_rows(bidder, played.market)[:until])


def measure_advantage(played: Simulator, bidder: Bidder, rows: range) -> Advantage:
    """Measure what the lies in `rows` earned `bidder`, which has played all of `played`."""
    market = played.market
    epoch = slice(rows.start, rows.stop)
    departed = departures(played, epoch)
    first_lie = np.where(departed.any(axis=1), departed.argmax(axis=1), len(rows)).astype(float)
    if not departed.any():
        return Advantage(np.zeros(played.runs), first_lie, np.zeros(played.runs))

    refit_effect = rows.stop + int(market.schedule.to_effect[rows.stop - 1])
    until = min(refit_effect + periods_until(_NEGLIGIBLE_DISCOUNT, market.gamma), market.horizon)
    replay = _replay_truthful_in(rows, played, bidder, until)
    surplus = surplus_over(played, replay, slice(rows.start, until))

    periods_since_first_lie = np.maximum(np.arange(until - rows.start) - first_lie[:, None], 0)
    weights = market.gamma**periods_since_first_lie
    gaps = np.abs(truthful_bids(played, epoch) - played.bids[:, epoch, 0])
    deepest_lie = (gaps * weights[:, : len(rows)]).max(axis=1) / market.known.valuation.unit
    return Advantage((surplus * weights).sum(axis=1), first_lie, deepest_lie)
