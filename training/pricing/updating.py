"""Bringing a seller that learns up to date, by playing a history in the simulator."""

from dataclasses import replace

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.sellers.interface import Knowledge, Seller
from corp_env.simulation.draws import Draws
from corp_env.simulation.simulator import Simulator
from training.pricing.history import History


def _history_as_draws(history: History, known: Knowledge) -> Draws:
    """One run whose values are the history's bids, and then one more period that nobody attends."""
    bids = np.vstack([history.bids, np.full(known.n_buyers, np.nan)])
    contexts = np.vstack([history.contexts, np.zeros(known.dim)])
    horizon = len(bids)
    return Draws(
        preferences=np.zeros((1, known.n_buyers, known.dim)),  # no seller of a rule is told them
        contexts=contexts[None],
        values=np.nan_to_num(bids)[None],
        exploration=np.zeros((1, horizon)),
        lottery=np.zeros((1, horizon)),
        absent=np.isnan(bids)[None],
        floors=np.append(history.floors, 0.0)[None],
    )


def estimates_after(history: History, seller: Seller, known: Knowledge) -> Floats:
    """(seats, estimate size): the estimates in force in the period that follows the history."""
    if history.hidden.any():  # any other clearing would show the seller an amount that nobody bid
        known = replace(known, clearing="censored")
    draws = _history_as_draws(history, known)
    market = Market(
        seller=seller,
        known=known,
        horizon=draws.values.shape[1],
        gamma=1.0,
        noise_schedule="fixed",
        preferences=None,
        contexts=None,
        context_bound=1.0,
        rivals={},
        action="multiplier",
        reward="undiscounted",
        information="private",
    )
    simulator = Simulator(market, draws).play(None)
    return np.vstack([simulator.seat(buyer).estimate for buyer in range(known.n_buyers)])
