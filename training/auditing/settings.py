"""From a user's settings to a checked market and checked bidders, which a command may run."""

import math
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import baselines
from corp_env.errors import InputError
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.measuring.bidder_trial import check_bidders
from corp_env.measuring.evaluation import batches
from corp_env.measuring.playing import play
from corp_env.measuring.reactions import verify_rivals
from corp_env.names import split_call
from corp_env.plugins import is_reference
from corp_env.simulation.bidder_loading import bidder_label, load_bidder
from corp_env.simulation.market_opening import open_market
from corp_env.simulation.seller_probe import seller_fault
from training.learning.recipes import FEWEST_ENVS
from training.results.bidders import Kind

_SECONDS_TO_LEARN_FROM_A_BID = 1e-5
"""Roughly what a learner's updates cost for each bid, on top of the auction itself."""
# A sample of this size times a slow seller well enough for a forecast in minutes.
_TIMED_RUNS = 16
_MOST_TIMED_PERIODS = 1024


def vet_market(market: Market) -> Market:
    """Try out a user's seller and rivals, and refuse one that breaks its interface.

    Returns the market, with a note of any rival that reacts although it promised not to.
    """
    fault = seller_fault(market)
    if fault:
        raise InputError(fault)
    check_bidders(None, market)
    return verify_rivals(market)


def build_market(settings: dict[str, Any]) -> Market:
    """Build the market that a command runs, from the environment's keywords.

    This is the last of three steps, each of which includes the one before:

    - corp_env's `make_market` checks the keywords, and takes rivals only as bidder objects.
    - corp_env's `open_market` also loads rivals that are given by name, file or class, and fills
      in the seller's parameters that depend on the market. The environments use it.
    - `build_market` also plays a few trial runs, and refuses a user's seller or rival that breaks
      its interface, so that no long job starts on numbers that could not be trusted.
    """
    return vet_market(open_market(**settings))


def kind_of(name: str) -> Kind:
    """The kind that results give to the bidder of this name, file or reference."""
    without_parameters, _ = split_call(name)
    if without_parameters == "optimal":
        return "exact"
    if without_parameters in baselines.NAMES:
        return "analytic"
    if is_reference(name):
        return "user"
    return "learned"


def label_of(name: str) -> str:
    """A bidder's name in a table: without folders, and without a policy file's suffix."""
    path, parameters = split_call(bidder_label(name))
    short_name = Path(path).name if is_reference(name) else Path(path).stem
    return short_name + parameters


def _seconds_per_auction(market: Market) -> float:
    """Measure the processor time that one period of one run takes."""
    draws = next(batches(market, _TIMED_RUNS, seed=0))
    periods = min(market.horizon, _MOST_TIMED_PERIODS)
    play(None, market, draws, until=2)  # so that no compiling is timed
    start = time.process_time()
    play(None, market, draws, periods)
    return (time.process_time() - start) / (len(draws.values) * periods)


def check_size_and_forecast_time(market: Market, runs: float, bids: float) -> None:
    """Before a job of so many `runs` and `bids` of training: refuse it if it would not fit in
    memory, and for a seller that runs Python in every period, print roughly how long it takes."""
    if bids and market.influence.lying_may_pay:
        market.check_size(FEWEST_ENVS)
    if not market.slow:
        return
    per_auction = _seconds_per_auction(market)
    playing = runs * market.horizon * per_auction
    training = bids * (per_auction + _SECONDS_TO_LEARN_FROM_A_BID)
    minutes = math.ceil((playing + training) / 60)
    print(f"This OnlineSeller needs roughly {minutes} min of processor time.", file=sys.stderr)


def own_bidders(names: Iterable[str], market: Market) -> dict[str, Bidder]:
    """Load and try out the bidders that a user has named, and return them by label.

    A label keeps its folders, so that two files of one name stay apart.
    """
    bidders = {}
    for name in names:
        bidder = load_bidder(name, market)
        label = bidder_label(name)
        if label in baselines.NAMES:
            # "shade" alone stands for the tuned one, so one at its defaults keeps its brackets.
            label = name
        bidders[label] = bidder
    for bidder in bidders.values():
        check_bidders(bidder, market)
    return bidders
