"""Building baselines by name, and tuning their parameters."""

import itertools
from typing import Any

from baselines import rules
from baselines.optimal import Optimal
from baselines.racing import leaders
from baselines.threshold import Threshold
from corp_env import names
from corp_env.checks import choice, integer
from corp_env.market.definition import market_of
from corp_env.simulation.draws import Seed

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
    "optimal": Optimal,
}
NAMES = tuple(BIDDERS)
"""The names that `make` and `tune` take."""


def build(name: str, market: Any, parameters: dict[str, Any]) -> rules.Baseline:
    """The baseline of this name for a `Market`, or, unless it is "optimal", for a `Reader`."""
    name, parameters = names.parse_with_parameters(name, parameters)
    return names.build(name, BIDDERS[choice("bidder", name, NAMES)], parameters, market)


def baseline_label(bidder: Any) -> str | None:
    """The text that gives this bidder, if he is a baseline."""
    for name, kind in BIDDERS.items():
        if type(bidder) is kind:
            usual = names.defaults(kind, 1)
            return names.label(name, {key: getattr(bidder, key) for key in usual}, usual)
    return None


def make(name: str, env: Any, **parameters: Any) -> rules.Baseline:
    """Build an analytic bidder, for any seat in the market and action mode of `env`.

    Args:
        name: One of `NAMES`. It may carry parameters, as in "shade(factor=0.8)".
        env: Gives the market.
        **parameters: The bidder's, such as those that `tune` returns.

    Returns:
        A bidder with `predict`. In another action mode or horizon he is converted, and another
        observation layout is refused.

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
        seed: Fixes the runs. Report his gain on another seed.

    Returns:
        The parameters, and not a bidder. Build him with `make(name, env, **parameters)`.

    Raises:
        InputError: For an unknown name or a bad argument.
    """
    grid, market = BIDDERS[choice("bidder", name, NAMES)].grid, market_of(env)
    candidates = [dict(zip(grid, one, strict=True)) for one in itertools.product(*grid.values())]
    for count, kept in ((max(1, integer("runs", runs) // 8), 8), (runs, 1)):
        if len(candidates) > kept:
            bidders = [make(name, market, **candidate) for candidate in candidates]
            candidates = [candidates[i] for i in leaders(bidders, market, count, seed, kept)]
    return candidates[0]
