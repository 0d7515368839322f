"""The seller's regret against a strategic buyer, beside that against a truthful one."""

import math
from typing import Any

import numpy as np

import baselines
from corp_env.arrays import Floats
from corp_env.market.bidder import Bidder
from corp_env.market.definition import MAX_HORIZON, Market
from corp_env.measuring.evaluation import batches, periods_until, play
from corp_env.simulation.bidder_loading import load_bidder, open_market
from corp_env.simulation.simulator import Simulator
from training.auditing.auditor import Plan
from training.learning.recipes import RECIPES, default_steps, needs_start
from training.learning.tuning import ANALYTIC, tune_baselines
from training.progress import Progress
from training.results.bidders import Start

GAMMAS = (0.9, 0.97, 0.99, 0.997)


def continued(market: Market, **changes: Any) -> Market:
    """The market, running on until lies in its last period have had time to pay."""
    last, far = market.horizon, min(4 * market.horizon, MAX_HORIZON)
    refit = next(
        (stop for first, stop in market.seller.windows(far) if first <= last <= stop), last
    )
    refit += market.schedule.delay
    patience = min(periods_until(0.01, changes.get("gamma", market.gamma)), refit)
    return open_market(
        **market.keywords | changes | {"horizon": min(refit + patience, MAX_HORIZON)}
    )


def attacker(
    name: str, market: Market, plan: Plan, progress: Progress
) -> tuple[Bidder, dict[str, float]]:
    """The bidder of this name, tuned or trained for the market, and a baseline's parameters."""
    if name in RECIPES:
        from training.learning.trainer import train

        # Even training is slow to find the deep early lies of a patient buyer, which `shadow` has.
        start: Start | None = None
        if RECIPES[name].adds_to_start and not needs_start(market, name):
            start = {"name": "shadow", "parameters": attacker("shadow", market, plan, progress)[1]}
        steps = plan.steps or default_steps(market, name)
        return train(market, name, steps, plan.seed, even=True, progress=progress, start=start), {}
    if name not in ANALYTIC:
        return load_bidder(name, market), {}
    horizon = min(market.horizon, 2 * periods_until(0.01, market.gamma))  # the rest earns little
    parameters = tune_baselines(
        open_market(**market.keywords | {"horizon": horizon}), name, plan.seed, plan.runs
    )
    return baselines.make(name, market, **parameters), parameters


def regrets(
    market: Market, bidders: list[Bidder], periods: list[int], runs: int, seed: int
) -> Floats:
    """(1 + bidders, runs, periods): cumulative regret with a truthful buyer, then each bidder."""
    parts = []
    for draws in batches(market, runs, seed, 4):
        ideal = Simulator(market.benchmark, draws).play(None, periods[-1]).revenues()
        lost = (
            ideal - play(one, market, draws, periods[-1]).revenues() for one in [None, *bidders]
        )
        parts.append([one.cumsum(axis=1)[:, np.array(periods) - 1] for one in lost])
    return np.concatenate(parts, axis=1)


def patience(gamma: float) -> float:
    """1 / log(1 / gamma), in which the theorems are stated."""
    return -1 / math.log(gamma)
