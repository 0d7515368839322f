"""Sellers that read bids, for `corp-env audit --seller benchmarks/bid_readers.py:Name`.

The attackers were tuned on `BlockMonopoly`, `Quantile` and the built-in sellers. The others are
there to check them on sellers that they have not seen.
"""

import numpy as np

import corp_env


class _Level(corp_env.Seller):
    """Keeps one number for each buyer, and asks it whatever the context."""

    estimates_preferences = False
    block = 1

    def estimate_size(self, market):
        return 1

    def windows(self, horizon):
        return [(first, first + self.block - 1) for first in range(1, horizon, self.block)]

    def reserves(self, market, contexts, estimate):
        return estimate.repeat(contexts.shape[1], axis=1)


class BlockMonopoly(_Level):
    """After every 256 periods, asks the price that would have earned most from them."""

    block = 256

    def fit(self, market, auctions):
        falling = -np.sort(-auctions.bids)
        sales = np.arange(1, falling.shape[1] + 1)
        best = (falling * sales).argmax(axis=1)[:, None]
        return np.take_along_axis(falling, best, axis=1) * (1 - 1e-12)


class Quantile(_Level):
    """After every 40 periods, asks the 30% quantile of their bids."""

    block = 40

    def fit(self, market, auctions):
        return np.quantile(auctions.bids, 0.3, axis=1, keepdims=True)


class Envelope(corp_env.Seller):
    """After every epoch, regresses the bids, and asks the prediction less one deviation."""

    def estimate_size(self, market):
        return market.dim + 1

    def fit(self, market, auctions):
        fitted = market.least_squares(auctions.contexts, auctions.bids)
        errors = auctions.bids - market.means(auctions.contexts, fitted)
        return np.column_stack([fitted, errors.std(axis=1)])

    def reserves(self, market, contexts, estimate):
        return (market.means(contexts, estimate) - estimate[:, -1:]).clip(0)


class Smoothed(corp_env.OnlineSeller):
    """Asks each buyer three quarters of a moving average of his bids."""

    level = 0.0

    def reserves(self, context):
        return 0.75 * self.level + np.zeros(self.market.n_buyers)

    def observe(self, context, bids, winner, payment):
        self.level = 0.95 * self.level + 0.05 * bids


class Midrange(_Level):
    """After every 25 periods, asks half of the way from their lowest bid to their mean."""

    block = 25

    def fit(self, market, auctions):
        return (auctions.bids.min(axis=1) + auctions.bids.mean(axis=1))[:, None] / 2
