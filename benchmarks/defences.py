"""CORP with one thing changed at a time, for a command's `--seller defences.py:Name`."""

import numpy as np

import corp_env
from baselines.rules import Shadow
from corp_env.sellers.floors import Delayed

WINDOW = 64


class FixedEpochs(corp_env.CORP):
    """Refits every 64 periods, to those periods alone. So it also forgets what it has learned."""

    def windows(self, horizon):
        growing = super().windows(WINDOW - 1)
        return growing + [(t, t + WINDOW - 1) for t in range(WINDOW, horizon + 1, WINDOW)]


class ReadsBids(corp_env.CORP):
    """Regresses on the bids, so that a lie moves it even where it costs the buyer nothing."""

    def fit(self, market, auctions):
        return market.least_squares(auctions.contexts, market.index(auctions.bids))


class FixedBids(FixedEpochs, ReadsBids):
    """Regresses on the bids of the last 64 periods, every 64 periods."""


class PooledBids(FixedBids):
    """Refits as often, but to all bids so far. Its estimate also carries their sums of products."""

    def estimate_size(self, market):
        return market.dim * (market.dim + 2)

    def fit(self, market, auctions):
        dim, contexts = market.dim, auctions.contexts
        sums = auctions.previous[:, dim:].reshape(-1, dim, dim + 1)
        sums = sums + contexts.mT @ np.dstack([contexts, market.index(auctions.bids)])
        # These normal equations have the same solution as the regression itself.
        fitted = market.least_squares(sums[..., :dim], sums[..., dim])
        return np.hstack([fitted, sums.reshape(len(sums), -1)])


class Fading(Shadow):
    """The shadow that is tuned against `PooledBids`, but who knows that a bid weighs ever less."""

    memoryless = True

    def __init__(self, env):
        super().__init__(env.unwrapped.market, scale=0.4, cap=1.5, power=1.0, focus=0.0)

    def multipliers(self, batch):
        weight = np.minimum(1, 2 * WINDOW / (self.reader.rows(batch) + 1))
        return 1 - weight * (1 - super().multipliers(batch))


class NeverExplores(corp_env.CORP):
    """Posts no random price, so that shading a bid which wins anyway is free."""

    def exploration_rate(self, length):
        return 0.0


class Cautious(corp_env.CORP2):
    """No defence is removed here. It shows that CORP-II's reserves are too high for its errors."""

    def reserves(self, market, contexts, estimate):
        return 0.95 * super().reserves(market, contexts, estimate)


class Briefed(corp_env.CORP):
    """CORP's likelihood, with what `delayed` is told of the default market: the best flat floor,
    which it asks until its first fit, and a first window that suits the horizon."""

    reads = "outcomes"
    prices_by_context = True

    def __init__(self, delay=0):
        super().__init__()
        vars(self)["delayed"] = Delayed(floor=0.639, delay=delay, sample=72)

    @property
    def fit_delay(self):
        return self.delayed.fit_delay

    def windows(self, horizon):
        return self.delayed.windows(horizon)

    def reserves(self, market, contexts, estimate):
        is_fitted = estimate.any(axis=1, keepdims=True)
        return np.where(is_fitted, super().reserves(market, contexts, estimate), self.delayed.floor)
