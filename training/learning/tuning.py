"""Tuning the analytic bidders for a market, on runs that are never reported."""

import numpy as np

import baselines
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import scores
from training.results.bidders import Start
from training.streams import Stream

Parameters = dict[str, dict[str, float]]
"""By baseline."""
ANALYTIC = tuple(name for name in baselines.NAMES if name != "optimal")
SLOW = 16
"""A search against an `OnlineSeller` gets this many times fewer runs."""


def affordable(market: Market, runs: int, room: int) -> int:
    """At most `runs`, and fewer where runs x the market's size would pass `room`."""
    return min(runs, max(32, min(runs, room // market.size) // (SLOW if market.slow else 1)))


def tuned(market: Market, name: str, seed: int, runs: int = 1024) -> dict[str, float]:
    """One baseline's parameters."""
    count = affordable(market, min(runs, 1024), 2**22)
    return baselines.tune(name, market, count, [seed, 0, Stream.TUNING])


def strongest(parameters: Parameters, market: Market, seed: int) -> Start:
    """The `name` and `parameters` of the tuned baseline that earns most."""
    bidders = [baselines.make(name, market, **own) for name, own in parameters.items()]
    earned = scores(bidders, market, affordable(market, 1024, 2**22), [seed, 0, Stream.TUNING])
    name = list(parameters)[int(np.argmax(earned.mean(axis=1)))]
    return {"name": name, "parameters": parameters[name]}
