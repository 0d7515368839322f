"""Tuning the analytic bidders for a market, on runs that are never reported."""

import numpy as np

import baselines
from baselines.racing import leaders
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
    """The `name` and `parameters` of the tuned baseline that earns most. One who needs more than
    his observation is dearer to play and to store, so his gain must be a tenth larger."""
    bidders = [baselines.make(name, market, **own) for name, own in parameters.items()]
    runs, stream = affordable(market, 1024, 2**22), [seed, 0, Stream.TUNING]
    places = sorted(leaders(bidders, market, max(1, runs // 8), stream, len(bidders)))
    bidders = [bidders[place] for place in places]
    earned = scores([None, *bidders], market, runs, stream)
    gains = earned[1:].mean(axis=1) - earned[0].mean()
    gains /= np.where([one.knowledge is not None for one in bidders] & (gains > 0), 1.1, 1)
    name = list(parameters)[places[np.argmax(gains)]]
    return {"name": name, "parameters": parameters[name]}
