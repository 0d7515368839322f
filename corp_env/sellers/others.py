"""The sellers that one would compare the paper's with. docs/sellers.md lists their departures."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats, all_true
from corp_env.checks import integer, number
from corp_env.errors import InputError
from corp_env.sellers.interface import (
    Auctions,
    Excerpt,
    Knowledge,
    Seller,
    every_period,
    previous_where_absent,
)
from corp_env.sellers.paper import SCORP, Naive, require_linear

# The most arms or remembered bids. A run holds them for each buyer, and copies them each period.
_MOST_ENTRIES = 1_000_000
# A price copied from a bid is scaled by this, so that the same bid meets it whatever the rounding.
_JUST_BELOW = 1 - 1e-12
# The fractional parts of its multiples cover [0, 1) evenly, in any stretch of periods.
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class LEAP(Seller):
    """Takes a gradient step on each posted price, then asks the predicted value less a margin.

    After Amin, Rostamizadeh and Syed (2014), restarted in each epoch, with SCORP's phases and each
    offer made to a random buyer. The constants are ours: the nth step is dim / n times the error,
    within the ball, and the margin after n offers is `margin` * sqrt(dim / n) * `max_bid` / 2. The
    estimate is the preferences, then that margin.
    """

    margin: float = 1.0

    reads = "outcomes"
    prices_by_context = True
    independent_windows = True

    def __post_init__(self) -> None:
        number("margin", self.margin, closed=True)

    def estimate_size(self, market: Knowledge) -> int:
        return market.dim + 1

    def phase(self, length: int) -> int:
        return SCORP().phase(length)

    def fit(self, market: Knowledge, auctions: Auctions) -> Floats:
        runs, periods, dim = auctions.contexts.shape
        highest_price = market.max_bid / market.valuation.unit
        radius = market.preference_bound
        offered = np.isfinite(auctions.reserves) & auctions.present
        offers_so_far = np.maximum(offered.cumsum(axis=1), 1)
        step_sizes = np.where(offered, dim / offers_so_far, 0.0)
        weights = np.zeros((runs, dim))
        for t in range(periods):
            context = auctions.contexts[:, t]
            predicted = (weights * context).sum(axis=1)
            # He accepts with chance value / highest_price, so the mean of this is his value.
            target = highest_price * auctions.won[:, t]
            weights -= (step_sizes[:, t] * (predicted - target))[:, None] * context
            norms = np.linalg.norm(weights, axis=1, keepdims=True)
            weights *= radius / np.maximum(norms, radius)  # back into the ball
        margins = self.margin * highest_price / 2 * np.sqrt(dim / offers_so_far[:, -1])
        return np.column_stack([weights, margins])

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        margins = estimate[:, -1:]
        prices = market.valuation.money(market.means(contexts, estimate) - margins)
        return prices.clip(0, market.max_bid)

    def check(self, market: Knowledge) -> None:
        require_linear("leap", market)


class Peers(Naive):
    """Prices each buyer as `Naive` would if he had bid like the others, after Kanoria and
    Nazerzadeh. His own bids are never read."""

    reads = "rivals"

    def fit(self, market: Knowledge, auctions: Auctions) -> Floats:
        window = cast(Excerpt, auctions)
        fitted = market.censored_regression(
            window.contexts,
            window.rival_bids,
            window.rival_reserves,
            window.rival_seen,
            window.rival_present,
        )
        return previous_where_absent(fitted, window, window.rival_present)

    def check(self, market: Knowledge) -> None:
        if market.n_buyers < 2:
            raise InputError(
                "The seller peers prices a buyer from the other buyers' bids. "
                "Use at least 2 buyers, or another seller."
            )


@dataclass(frozen=True)
class UCB(Seller):
    """For each buyer, a bandit over the floors 0, 1/arms, 2/arms, ... of `max_bid`.

    It plays each once, then the highest mean + bonus * sqrt(2 log t / plays), the mean being his
    payment as a share of `max_bid`. The estimate is each arm's mean, its plays, and the next arm.
    An auction from which he is absent is not a play. Under transparent information an observation
    holds the estimate over `index_bound`, clipped to [-1, 1]. So its entries for the plays and for
    the next arm stick at 1 once those numbers pass that bound, which by default they do at 2.

    UCB1 is `bonus=1`, which spends a run of 511 periods exploring. Where `max_bid` is far above the
    values, as under nonlinear valuations, set it or add arms.
    """

    arms: int = 10
    bonus: float = 0.1

    reads = "outcomes"
    prices_by_context = True
    estimates_preferences = False

    def __post_init__(self) -> None:
        integer("arms", self.arms, 1, _MOST_ENTRIES)
        number("bonus", self.bonus, closed=True)

    def estimate_size(self, market: Knowledge) -> int:
        return 2 * self.arms + 1

    def windows(self, horizon: int) -> list[tuple[int, int]]:
        return every_period(horizon)

    def fit(self, market: Knowledge, auctions: Auctions) -> Floats:
        estimate = auctions.previous.copy()
        means = estimate[:, : self.arms]  # these three are views, and so write into the estimate
        plays = estimate[:, self.arms : -1]
        next_arm = estimate[:, -1]

        attended = auctions.present[:, 0].nonzero()[0]
        played = (attended, next_arm[attended].astype(np.intp))
        paid = np.where(auctions.won, auctions.prices, 0.0)[attended, 0] / market.max_bid
        times_played = plays[played] + 1
        plays[played] = times_played
        mean = means[played]
        means[played] = mean + (paid - mean) / times_played

        last_arm_plays = plays[:, -1]  # the arms are first tried in order
        if all_true(last_arm_plays):
            next_arm[:] = self._best_arm(means, plays, auctions.first_period)
        else:
            first_untried = plays.sum(axis=1)
            best = self._best_arm(means, np.maximum(plays, 1), auctions.first_period)
            next_arm[:] = np.where(last_arm_plays > 0, best, first_untried)
        return estimate

    def _best_arm(self, means: Floats, plays: Floats, period: int) -> NDArray[np.intp]:
        """In each run, the arm with the highest upper confidence bound."""
        upper_bounds = means + self.bonus * np.sqrt(2 * np.log(period) / plays)
        return upper_bounds.argmax(axis=1)

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        arm = estimate[:, -1:]
        return np.broadcast_to(arm / self.arms * market.max_bid, contexts.shape[:2])


@dataclass(frozen=True)
class Monopoly(Seller):
    """Asks the price that would have earned most from the buyer's last `memory` bids.

    The estimate is those bids as shares of `max_bid`, the latest first. It passes over his
    absences. A bid that it did not see is remembered as some amount under the reserve, and such
    amounts are spread evenly. Were they all 0, its price could only rise until nothing sold.
    """

    memory: int = 32

    estimates_preferences = False

    def __post_init__(self) -> None:
        integer("memory", self.memory, 1, _MOST_ENTRIES)

    def estimate_size(self, market: Knowledge) -> int:
        return self.memory

    def windows(self, horizon: int) -> list[tuple[int, int]]:
        return every_period(horizon)

    def fit(self, market: Knowledge, auctions: Auctions) -> Floats:
        if all_true(auctions.seen):
            return self._remember(market, auctions.bids, auctions.previous)
        share_of_reserve = auctions.first_period * _GOLDEN_RATIO % 1
        stand_in = share_of_reserve * np.minimum(auctions.reserves, market.max_bid)
        bid = np.where(auctions.seen, auctions.bids, stand_in)
        remembered = self._remember(market, bid, auctions.previous)
        return np.where(auctions.present, remembered, auctions.previous)

    @staticmethod
    def _remember(market: Knowledge, bid: Floats, estimate: Floats) -> Floats:
        """The estimate with this (runs, 1) bid at its front, and without its oldest one."""
        return np.concatenate([bid / market.max_bid, estimate[:, :-1]], axis=1)

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        bids = np.sort(estimate, axis=1)  # the zeros that it starts with earn nothing
        sales = np.arange(self.memory, 0, -1.0)  # at a price equal to each of the sorted bids
        best = (bids * sales).argmax(axis=1)
        prices = bids[np.arange(len(bids)), best] * market.max_bid * _JUST_BELOW
        return prices[:, None].repeat(contexts.shape[1], axis=1)
