"""The sellers that one would compare the paper's with. docs/sellers.md lists their departures."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.checks import integer, number
from corp_env.errors import InputError
from corp_env.sellers.interface import Auctions, Knowledge, Seller, every_period
from corp_env.sellers.paper import SCORP, Naive, require_linear

# A price copied from a bid is scaled by this, so that the same bid meets it whatever the rounding.
_JUST_BELOW = 1 - 1e-12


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
        offered = np.isfinite(auctions.reserves)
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

    def fit(self, market: Knowledge, auctions: Any) -> Floats:
        typical = market.index(auctions.rival_bids).mean(axis=2)
        return market.least_squares(auctions.contexts, typical)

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

    UCB1 is `bonus=1`, which spends a run of 511 periods exploring. Where `max_bid` is far above the
    values, as under nonlinear valuations, set it or add arms.
    """

    arms: int = 10
    bonus: float = 0.1

    reads = "outcomes"
    prices_by_context = True
    estimates_preferences = False

    def __post_init__(self) -> None:
        integer("arms", self.arms)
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

        played = (np.arange(len(estimate)), next_arm.astype(np.intp))
        paid = np.where(auctions.won[:, 0], auctions.prices[:, 0], 0.0) / market.max_bid
        plays[played] += 1
        means[played] += (paid - means[played]) / plays[played]

        period = auctions.first_period
        if period < self.arms:
            next_arm[:] = period
        else:
            upper_bounds = means + self.bonus * np.sqrt(2 * np.log(period) / plays)
            next_arm[:] = upper_bounds.argmax(axis=1)
        return estimate

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        arm = estimate[:, -1:]
        return np.broadcast_to(arm / self.arms * market.max_bid, contexts.shape[:2])


@dataclass(frozen=True)
class Monopoly(Seller):
    """Asks the price that would have earned most from the buyer's last `memory` bids.

    The estimate is those bids as shares of `max_bid`, the latest first.
    """

    memory: int = 32

    estimates_preferences = False

    def __post_init__(self) -> None:
        integer("memory", self.memory)

    def estimate_size(self, market: Knowledge) -> int:
        return self.memory

    def windows(self, horizon: int) -> list[tuple[int, int]]:
        return every_period(horizon)

    def fit(self, market: Knowledge, auctions: Auctions) -> Floats:
        latest = auctions.bids / market.max_bid
        return np.concatenate([latest, auctions.previous[:, :-1]], axis=1)

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        bids = np.sort(estimate, axis=1)  # the zeros that it starts with earn nothing
        sales = np.arange(self.memory, 0, -1.0)  # at a price equal to each of the sorted bids
        best = (bids * sales).argmax(axis=1)
        prices = bids[np.arange(len(bids)), best] * market.max_bid * _JUST_BELOW
        return prices[:, None].repeat(contexts.shape[1], axis=1)
