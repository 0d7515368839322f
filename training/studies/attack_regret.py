"""The seller's regret against a strategic buyer, beside that against a truthful one."""

import math

import numpy as np

import baselines
from corp_env.arrays import Floats
from corp_env.market.bidder import Bidder
from corp_env.market.definition import MAX_HORIZON, Market
from corp_env.measuring.evaluation import batches
from corp_env.measuring.playing import periods_until, play
from corp_env.simulation.bidder_loading import load_bidder
from corp_env.simulation.market_opening import open_market
from corp_env.simulation.simulator import Simulator
from training.auditing.auditor import Plan
from training.learning.recipes import RECIPES, default_steps, needs_start
from training.learning.tuning import ANALYTIC, tune_baselines
from training.progress import Progress
from training.results.bidders import Start

GAMMAS = (0.9, 0.97, 0.99, 0.997)
"""The discounts at which an attack is repeated. Each about triples the buyer's patience."""
_NEGLIGIBLE_DISCOUNT = 0.01
_BATCH_SCALE = 4  # runs are long here, and small batches would spend their time in Python


def continued(market: Market, gamma: float | None = None) -> Market:
    """The market, with a horizon so much longer that lies in its last period have time to pay.

    `gamma` replaces the market's discount.
    """
    keywords = market.keywords if gamma is None else market.keywords | {"gamma": gamma}
    last_period = market.horizon
    refit = last_period  # the end of the seller's window that holds the last period, if one does
    for first, last in market.seller.windows(min(4 * market.horizon, MAX_HORIZON)):
        if first <= last_period <= last:
            refit = last
            break
    effect = refit + market.schedule.delay
    payoff_periods = min(periods_until(_NEGLIGIBLE_DISCOUNT, gamma or market.gamma), effect)
    return open_market(**keywords | {"horizon": min(effect + payoff_periods, MAX_HORIZON)})


def attacker(
    name: str, market: Market, plan: Plan, progress: Progress
) -> tuple[Bidder, dict[str, float]]:
    """The bidder of this name, tuned or trained for the market, and its tuned parameters."""
    if name in RECIPES:
        return _trained_attacker(name, market, plan, progress), {}
    if name in ANALYTIC:
        parameters = _tuned_parameters(name, market, plan)
        return baselines.make(name, market, **parameters), parameters
    return load_bidder(name, market), {}


def _trained_attacker(algorithm: str, market: Market, plan: Plan, progress: Progress) -> Bidder:
    """Train a bidder with late epochs weighing as much as early ones."""
    from training.learning.trainer import train

    # Such training is slow to find the deep early lies of a patient buyer, which `shadow` has.
    start: Start | None = None
    if RECIPES[algorithm].adds_to_start and not needs_start(market, algorithm):
        start = {"name": "shadow", "parameters": _tuned_parameters("shadow", market, plan)}
    steps = plan.steps or default_steps(market, algorithm)
    return train(market, algorithm, steps, plan.seed, even=True, progress=progress, start=start)


def _tuned_parameters(name: str, market: Market, plan: Plan) -> dict[str, float]:
    """Tune a baseline on the opening periods, in which a buyer earns nearly all his utility."""
    horizon = min(market.horizon, 2 * periods_until(_NEGLIGIBLE_DISCOUNT, market.gamma))
    opening = open_market(**market.keywords | {"horizon": horizon})
    return tune_baselines(opening, name, plan.seed, plan.runs)


def regrets(
    market: Market, bidders: list[Bidder], periods: list[int], runs: int, seed: int
) -> Floats:
    """(1 + bidders, runs, periods): the cumulative regret after each of `periods`, first with a
    truthful buyer 0 and then with each bidder."""
    rows = np.array(periods) - 1
    by_batch = []
    for draws in batches(market, runs, seed, _BATCH_SCALE):
        benchmark = Simulator(market.benchmark, draws).play(None, periods[-1]).revenues()
        by_bidder = []
        for bidder in [None, *bidders]:
            lost = benchmark - play(bidder, market, draws, periods[-1]).revenues()
            by_bidder.append(lost.cumsum(axis=1)[:, rows])
        by_batch.append(by_bidder)
    return np.concatenate(by_batch, axis=1)


def patience(gamma: float) -> float:
    """1 / log(1 / gamma), in which the theorems are stated."""
    return -1 / math.log(gamma)
