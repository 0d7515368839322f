"""The auctions from which a seller's defaults are worked out, before any run begins."""

from dataclasses import dataclass

import numpy as np

from corp_env.arrays import Bools, Floats
from corp_env.market.definition import Market
from corp_env.market.log_parts import log_parts
from corp_env.simulation.draws import typical_draws


@dataclass(frozen=True)
class PastAuctions:
    """Auctions with truthful buyers. The first axis is the auction."""

    contexts: Floats
    bids: Floats
    """(auctions, buyers), with 0 for an absent buyer."""
    present: Bools
    floors: Floats
    """The least reserve of each, or 0."""


def past_auctions(market: Market) -> PastAuctions:
    """The first part of the log that the market replays, or else a sample of other runs."""
    parts = log_parts(market)
    if parts is None:
        return _sampled_auctions(market)
    return logged_auctions(market, parts.fitting)


def _sampled_auctions(market: Market) -> PastAuctions:
    """The periods of `typical_draws`, each as an auction of its own."""
    draws = typical_draws(market)
    n_buyers = market.known.n_buyers
    bids = draws.values.reshape(-1, n_buyers).clip(0)
    return PastAuctions(
        contexts=draws.contexts.reshape(-1, market.known.dim),
        bids=bids,
        present=draws.present.reshape(-1, n_buyers),
        floors=draws.floors.ravel() if draws.floors.size else np.zeros(len(bids)),
    )


def logged_auctions(market: Market, rows: slice) -> PastAuctions:
    """These rows of the market's tables, with each bid rebuilt from its residual."""
    assert isinstance(market.contexts, np.ndarray)
    assert market.residuals is not None and market.preferences is not None
    known = market.known
    contexts = market.contexts[rows]
    values = known.valuation.money(contexts @ market.preferences.T + market.residuals[rows])
    floors = np.broadcast_to(0.0 if market.floors is None else market.floors, len(market.contexts))
    return PastAuctions(
        contexts=contexts,
        bids=np.nan_to_num(values).clip(0, known.max_bid),
        present=~np.isnan(values),
        floors=floors[rows],
    )
