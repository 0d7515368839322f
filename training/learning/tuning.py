"""Tuning the analytic bidders for a market, on runs that are never reported."""

import baselines
from baselines.racing import leaders
from corp_env.market.definition import Market
from training.learning.recipes import RECIPES, SEARCH
from training.random_streams import Stream
from training.results.bidders import Start

Parameters = dict[str, dict[str, float]]
"""By baseline."""
ANALYTIC = tuple(name for name in baselines.NAMES if name != "optimal")
SLOW = 16
"""A search against an `OnlineSeller` gets this many times fewer runs."""


def affordable_runs(market: Market, runs: int, room: int) -> int:
    """At most `runs`, and fewer where runs x the market's size would pass `room`."""
    return min(runs, max(32, min(runs, room // market.size) // (SLOW if market.slow else 1)))


def tune_baselines(market: Market, name: str, seed: int, runs: int = 1024) -> dict[str, float]:
    """One baseline's parameters."""
    count = affordable_runs(market, min(runs, 1024), 2**22)
    return baselines.tune(name, market, count, [seed, 0, Stream.TUNING])


def strongest(parameters: Parameters, market: Market, seed: int, algorithm: str = SEARCH) -> Start:
    """The `name` and `parameters` of the tuned baseline that earns most, as the algorithm's start.

    A gradient does not start from a baseline who shapes a distribution: its noise blurs his curve,
    and it ends lower than from a plainer one. That curve is left to the search.
    """
    made = {name: baselines.make(name, market, **own) for name, own in parameters.items()}
    names = [name for name in made if RECIPES[algorithm].searches or made[name].knowledge is None]
    runs = affordable_runs(market, 1024, 2**22)
    for count in (max(1, runs // 8), runs):
        if len(names) > 1:
            bidders = [made[name] for name in names]
            ahead = leaders(bidders, market, count, [seed, 0, Stream.TUNING], len(names))
            best, names = names[ahead[0]], [names[place] for place in sorted(ahead)]
        else:
            best = names[0]
    return {"name": best, "parameters": parameters[best]}
