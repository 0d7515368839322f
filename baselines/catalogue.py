"""Building baselines by name, and tuning their parameters."""

import itertools
from typing import Any

from baselines import rules
from baselines.optimal import Optimal
from baselines.racing import leaders
from baselines.threshold import Threshold
from baselines.withholder import Withholder
from corp_env import names
from corp_env.checks import choice, integer
from corp_env.market.definition import Market, market_of
from corp_env.simulation.draws import Seed
from corp_env.simulation.spaces import Reader

BIDDERS: dict[str, type[rules.Baseline]] = {
    "truthful": rules.Truthful,
    "shade": rules.Shade,
    "overbid": rules.Overbid,
    "random": rules.Random,
    "late_liar": rules.LateLiar,
    "dodger": rules.Dodger,
    "shadow": rules.Shadow,
    "early_liar": rules.EarlyLiar,
    "threshold": Threshold,
    "withholder": Withholder,
    "optimal": Optimal,
}
NAMES = tuple(BIDDERS)
"""The names that `make` and `tune` take."""

_FIRST_ROUND_DIVISOR = 8
"""In tuning, all candidates play the runs divided by this."""
_FINALISTS = 8
"""How many candidates may go on to play all the runs."""


def build(name: str, market: Market | Reader, parameters: dict[str, Any]) -> rules.Baseline:
    """Build the baseline of this name. Any but "optimal" can do with a `Reader` for a market."""
    name, parameters = names.parse_with_parameters(name, parameters)
    bidder_class = BIDDERS[choice("bidder", name, NAMES)]
    return names.build(name, bidder_class, parameters, market)


def baseline_label(bidder: object) -> str | None:
    """The text from which `make` builds this bidder, or None if it is no baseline."""
    for name, bidder_class in BIDDERS.items():
        if type(bidder) is bidder_class:
            defaults = names.defaults(bidder_class, 1)  # of the parameters after the market
            parameters = {key: getattr(bidder, key) for key in defaults}
            return names.label(name, parameters, defaults)
    return None


def make(name: str, env: Any, **parameters: Any) -> rules.Baseline:
    """Build an analytic bidder, for any seat in the market and action mode of `env`.

    Args:
        name: One of `NAMES`. It may carry parameters, as in "shade(factor=0.8)".
        env: Gives the market.
        **parameters: The bidder's, such as those that `tune` returns.

    Returns:
        A bidder with `predict`. When it is evaluated or seated in another market, it keeps its
        parameters and works out anew all that it knows of the market. Another observation layout is
        refused. To call `predict` yourself in another market, build a bidder for that one.

    Raises:
        InputError: For an unknown name or parameter, or for "optimal" where it is not known.
    """
    return build(name, market_of(env), parameters)


def tune(name: str, env: Any, runs: int = 1024, seed: Seed = 0) -> dict[str, float]:
    """Find the parameters on an analytic bidder's grid that earn most.

    Args:
        name: One of `NAMES`.
        env: Gives the market.
        runs: All candidates play an eighth of these runs. The best few play them all, unless they
            are plainly beaten by then.
        seed: Fixes the runs. Report the bidder's gain on another seed.

    Returns:
        The parameters, and not a bidder. Build that with `make(name, env, **parameters)`.

    Raises:
        InputError: For an unknown name or a bad argument.
    """
    grid = BIDDERS[choice("bidder", name, NAMES)].grid
    market = market_of(env)
    first_round_runs = max(1, integer("runs", runs) // _FIRST_ROUND_DIVISOR)

    def best_of(candidates: list[dict[str, float]], most: int, runs: int) -> list[dict[str, float]]:
        if len(candidates) <= most:
            return candidates
        bidders = [make(name, market, **candidate) for candidate in candidates]
        return [candidates[index] for index in leaders(bidders, market, runs, seed, most)]

    points = [dict(zip(grid, point, strict=True)) for point in itertools.product(*grid.values())]
    finalists = best_of(points, _FINALISTS, first_round_runs)
    return best_of(finalists, 1, runs)[0]
