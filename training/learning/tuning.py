"""Tuning the analytic bidders for a market, on runs that are never reported."""

import baselines
from baselines.racing import leaders
from corp_env.market.definition import Market
from training.learning.recipes import RECIPES, SEARCH
from training.random_streams import Stream
from training.results.bidders import Start

Parameters = dict[str, dict[str, float]]
"""The parameters of several baselines, by the baseline's name."""
ANALYTIC = tuple(name for name in baselines.NAMES if name != "optimal")
"""The baselines that can play in any market."""

_ONLINE_SELLER_COST = 16  # about how much dearer a run is against an `OnlineSeller`
_FEWEST_RUNS = 32  # with fewer, no candidate can be shown to be behind another
_TUNING_RUNS = 1024
_TUNING_BUDGET = 2**22  # runs x the market's size
_FIRST_HEAT_DIVISOR = 8  # all candidates play an eighth of the runs, and the unbeaten play all


def affordable_runs(market: Market, runs: int, budget: int) -> int:
    """How many runs to play: `runs`, or fewer where runs x the market's size would pass `budget`.

    An `OnlineSeller` gets fewer still. Neither cut goes below `_FEWEST_RUNS`.
    """
    affordable = min(runs, budget // market.size)
    if market.slow:
        affordable //= _ONLINE_SELLER_COST
    return min(runs, max(_FEWEST_RUNS, affordable))


def tune_baselines(
    market: Market, name: str, seed: int, runs: int = _TUNING_RUNS
) -> dict[str, float]:
    """The parameters with which the baseline of this name earns most."""
    runs = affordable_runs(market, min(runs, _TUNING_RUNS), _TUNING_BUDGET)
    return baselines.tune(name, market, runs, [seed, 0, Stream.TUNING])


def strongest(parameters: Parameters, market: Market, seed: int, algorithm: str = SEARCH) -> Start:
    """The `name` and `parameters` of the tuned baseline that earns most, as the algorithm's start.

    A gradient method does not start from a baseline that reshapes the distribution of its bids,
    which is one with `knowledge`. The exploration noise blurs that shape, and training ends lower
    than from a plainer baseline.
    """
    bidders = {name: baselines.make(name, market, **tuned) for name, tuned in parameters.items()}
    names = list(bidders)
    if not RECIPES[algorithm].searches:
        names = [name for name in names if bidders[name].knowledge is None]

    all_runs = affordable_runs(market, _TUNING_RUNS, _TUNING_BUDGET)
    best = names[0]
    for runs in (max(1, all_runs // _FIRST_HEAT_DIVISOR), all_runs):
        if len(names) == 1:
            break
        racing = [bidders[name] for name in names]
        unbeaten = leaders(racing, market, runs, [seed, 0, Stream.TUNING], len(names))
        best = names[unbeaten[0]]
        names = [names[place] for place in sorted(unbeaten)]
    return {"name": best, "parameters": parameters[best]}
