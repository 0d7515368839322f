"""An upper bound on any buyer's expected gain, from a buyer who is given more than a real one."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError, MarketWarning
from corp_env.findings import Finding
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
from corp_env.measuring.monotonicity import NotMonotoneError, broken_monotonicity, lowest_reserves
from corp_env.measuring.reactions import broken_promise
from corp_env.sellers.catalogue import seller_name
from corp_env.sellers.interface import declared
from corp_env.simulation.clearing import Competition
from corp_env.simulation.draws import Seed
from corp_env.simulation.simulator import Simulator

FIXED = "fixed reserves"
HINDSIGHT = "hindsight"
MONOTONE = "lowest reserves"
FREE = "free reserves"


@dataclass(frozen=True)
class Ceiling:
    """No buyer can expect a larger gain in this market, at this gamma."""

    gain: float
    """NaN if a truthful buyer earns nothing."""
    gain_ci: Interval
    """The 95% interval of the bound itself. Its upper end is the safe figure to quote."""
    method: str
    """Either "fixed reserves", where no bid moves one, or "hindsight", "lowest reserves" or
    "free reserves"."""


@dataclass(frozen=True)
class NotMonotone(Finding):
    """A seller's promise `monotone` is false."""

    seller: str

    def sentence(self) -> str:
        return (
            f"The seller {self.seller} says monotone = True, but a lower bid raised a later "
            "reserve of the same buyer. The ceiling does not rely on that promise."
        )


def obstacle(market: Market) -> str | None:
    """Why no ceiling is valid in this market, or None if one is."""
    name = market.caught_reacting or broken_promise(market)
    if name:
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
    """The tightest method that is valid for the market's seller."""
    influence = market.influence
    if not influence.moves_own_reserve:
        return FIXED
    if influence.through_outcomes_only and not market.schedule.delay:
        return HINDSIGHT
    if declared(market.seller, "monotone") and not broken_monotonicity(market):
        return MONOTONE
    return FREE


def _forgone_surplus(twin: Simulator, first_row: int, reserves: Floats | float) -> Floats:
    """(runs,): the discounted surplus that the twin would add, were his reserves these.

    He then wins, from `first_row` on, just where his value is above his price. Even at his own
    reserves this is not 0, since at a price of 0 he must take a negative value.
    """
    market = twin.market
    rows = slice(first_row, None)
    auction_prices = Competition(twin.draws, twin.bids).prices(slice(None), rows, reserves)
    is_auction = twin.offers[:, rows] < 0
    prices = np.where(is_auction, auction_prices, twin.learner.prices[:, rows])
    best_surplus = np.maximum(twin.draws.values[:, rows, 0] - prices, 0)
    discounts = market.gamma ** np.arange(first_row + 1, market.horizon + 1)
    return (best_surplus - twin.learner.utilities(rows)) @ discounts


def excess(twin: Simulator, method: str) -> Floats:
    """(runs,): the bound on discounted utility, less the utility of the truthful `twin`.

    By the method `MONOTONE` it raises `NotMonotoneError` if these runs belie the seller's promise.
    """
    if method == FIXED:  # the value is then the best bid in every period
        return np.zeros(twin.runs)
    if method == HINDSIGHT:
        return _forgone_surplus(twin, 0, twin.learner.reserves) + hindsight.Search(twin).excess()
    first_refit = twin.market.schedule.windows[0].effect
    reserves = lowest_reserves(twin)[:, first_refit:] if method == MONOTONE else 0.0
    return _forgone_surplus(twin, first_refit, reserves)


def _ceiling_by(market: Market, method: str, runs: int, seed: Seed) -> Ceiling:
    """Work out the ceiling by this method, a batch of runs at a time."""
    utilities = []
    excesses = []
    for draws in batches(market, runs, seed, most=hindsight.most_runs(market)):
        twin = play(None, market, draws)
        utilities.append(discounted_utility(twin))
        excesses.append(excess(twin, method))
    truthful = np.concatenate(utilities)
    gain, interval = relative_gain(truthful + np.concatenate(excesses), truthful)
    if method == FIXED:
        interval = (gain, gain)
    return Ceiling(gain, interval, method)


def ceiling(env: Any, runs: int = 1000, seed: Seed = 0) -> Ceiling:
    """Bound the expected gain of buyer 0 over truthful bidding, on the runs of `evaluate`.

    Against any seller he does no better than if every reserve that he can move were 0. Against
    one that reads only outcomes, no better than if he knew all the draws in advance. Against one
    that declares `monotone`, no better than at the reserves that follow if he always bids 0.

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
            Also under eager or censored clearing, if there are rivals and the seller ever refits.

    Warns:
        MarketWarning: If the seller's promise `monotone` is seen to be false. It is tried in 16
            runs of up to 2,048 periods, at seven levels of bids, and again in every measured run.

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
    reason = obstacle(market)
    if reason:
        message = f"No ceiling is valid here: {reason}."
        if market.rivals_react and not market.caught_reacting:
            message += (
                " A rival whose bids never depend on the others' can say so with the attribute "
                "reacts = False, in the class that has his code."
            )
        raise InputError(message)
    warn_of_fault(market)
    method = method_for(market)
    promise_broken = broken_monotonicity(market)
    try:
        found = _ceiling_by(market, method, runs, seed)
    except NotMonotoneError:  # in a run or a period that the short play did not have
        promise_broken = True
        found = _ceiling_by(market, FREE, runs, seed)
    if promise_broken:
        finding = NotMonotone(seller_name(market.seller))
        warnings.warn(finding.sentence(), MarketWarning, stacklevel=2)
    return found
