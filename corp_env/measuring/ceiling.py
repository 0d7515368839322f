"""An upper bound on any buyer's expected gain, from a buyer who is given more than a real one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.market.definition import Market, market_of
from corp_env.measuring import hindsight
from corp_env.measuring.evaluation import (
    batches,
    discounted_utility,
    play,
    relative_gain,
    warn_of_fault,
)
from corp_env.measuring.intervals import Interval
from corp_env.measuring.reactions import broken_promise
from corp_env.simulation.draws import Seed
from corp_env.simulation.simulator import Simulator

FIXED, FREE, HINDSIGHT = "fixed reserves", "free reserves", "hindsight"


@dataclass(frozen=True)
class Ceiling:
    """No buyer can expect a larger gain in this market, at this gamma."""

    gain: float
    """NaN if a truthful buyer earns nothing."""
    gain_ci: Interval
    """The 95% interval of the bound itself. Its upper end is the safe figure to quote."""
    method: str
    """Either "fixed reserves", where no bid moves one, or "free reserves", or "hindsight"."""


def obstacle(market: Market) -> str | None:
    """Why no ceiling is valid in this market, or None if one is."""
    if name := market.caught_reacting or broken_promise(market):
        return (
            f"the rival {name} says reacts = False, but he reacts to the buyer's bids, through his "
            "own past or the seller's estimate of him"
        )
    if market.rivals_react:
        return (
            "a rival may react to the buyer's bids, and the bound takes the rivals' bids as given"
        )
    if market.influence.moves_competition:
        return (
            f"under {market.known.clearing} clearing the buyer's bids may move a rival's reserve, "
            "and so remove the bid that he would have had to beat"
        )
    return None


def method_for(market: Market) -> str:
    """The tightest of the three that is valid for the market's seller."""
    influence = market.influence
    if not influence.moves_own_reserve:
        return FIXED
    if influence.through_outcomes_only and not market.schedule.delay:
        return HINDSIGHT
    return FREE


def excess(twin: Simulator, method: str) -> Floats:
    """(runs,): the bound on discounted utility, less that of the truthful `twin`."""
    if method == FIXED:  # the value is then the best bid in every period
        return np.zeros(twin.runs)
    market, seat = twin.market, twin.learner
    first = market.schedule.windows[0].effect if method == FREE else 0
    rows, prices = slice(first, None), seat.prices[:, first:]
    if method == FREE:
        rivals = twin.bids[:, rows, 1:].max(axis=2, initial=0)
        prices = np.where(twin.offers[:, rows] < 0, rivals, prices)
    # Even at the twin's prices this is not 0: at a price of 0 he must take a negative value.
    missed = np.maximum(twin.draws.values[:, rows, 0] - prices, 0) - seat.utilities(rows)
    total = missed @ market.gamma ** np.arange(first + 1, market.horizon + 1)
    return total + hindsight.Search(twin).excess() if method == HINDSIGHT else total


def ceiling(env: Any, runs: int = 1000, seed: Seed = 0) -> Ceiling:
    """Bound the expected gain of buyer 0 over truthful bidding, on the runs of `evaluate`.

    Against any seller he does no better than if every reserve that he can move were 0. Against
    one that reads only outcomes, no better than if he knew all the draws in advance.

    Args:
        env: Gives the market, and is left as it is.
        runs: How many runs the bound is a mean over.
        seed: Fixes the runs.

    Returns:
        The bound, its interval, and the method that gave it.

    Raises:
        InputError: For a bad argument, or if a rival may react to the buyer's bids. A rival's
            promise `reacts = False` is checked: for up to 2,048 periods he is replayed against
            other bids of the buyer, and shown other values of every entry that the buyer can move.

    The hindsight search:
        It refits the 128 cheapest patterns of wins and losses of each run in each window. It covers
        the first 12 windows, as long as they have at most 62 periods and a discount above 0.0001,
        and it is exhaustive up to 14 watched periods. The phases of CORP-II and SCORP are searched
        one at a time. Unless a seller declares `prices_by_context`, a window is searched only if it
        spans at most 1,024 periods together with those that it prices.

        The auctions that an estimate prices count at their average over up to 128 later periods,
        where all periods are alike. That needs a seller that declares `prices_by_context`, truthful
        rivals, no drift, no context sampler and no noise schedule by period.
    """
    market = market_of(env)
    if reason := obstacle(market):
        advice = (
            " A rival whose bids never depend on the others' can say so with the attribute "
            "reacts = False, in the class that has his code."
        )
        silent = market.rivals_react and not market.caught_reacting
        raise InputError(f"No ceiling is valid here: {reason}.{advice * silent}")
    warn_of_fault(market)
    method, parts = method_for(market), []
    for draws in batches(market, runs, seed, most=hindsight.most_runs(market)):
        twin = play(None, market, draws)
        parts.append([discounted_utility(twin), excess(twin, method)])
    truthful, above = np.hstack(parts)
    gain, interval = relative_gain(truthful + above, truthful)
    return Ceiling(gain, (gain, gain) if method == FIXED else interval, method)
