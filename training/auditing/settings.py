"""From typed settings to a market and bidders that a command may run."""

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
from corp_env.measuring.evaluation import batches, play
from corp_env.measuring.reactions import verify_rivals
from corp_env.names import split_call
from corp_env.plugins import is_reference
from corp_env.simulation.bidder_loading import bidder_label, load_bidder, open_market
from corp_env.simulation.seller_probe import seller_fault
from training.learning.recipes import FEWEST_ENVS
from training.results.bidders import Kind

_BID_SECONDS = 1e-5  # what learning from a bid takes


def probed(market: Market) -> Market:
    """`market`, unless its seller or a rival breaks a rule that every number rests on."""
    if fault := seller_fault(market):
        raise InputError(fault)
    check_bidders(None, market)
    return verify_rivals(market)


def build_market(settings: dict[str, Any]) -> Market:
    """The market for typed keywords, in which a rival may be given by name."""
    return probed(open_market(**settings))


def kind_of(name: str) -> Kind:
    """The kind that results give to the bidder of this name, file or reference."""
    if (head := split_call(name)[0]) in baselines.NAMES:
        return "exact" if head == "optimal" else "analytic"
    return "user" if is_reference(name) else "learned"


def label_of(name: str) -> str:
    """A bidder's name in a table: without folders, and without a policy file's suffix."""
    head, parameters = split_call(bidder_label(name))
    return (Path(head).name if is_reference(name) else Path(head).stem) + parameters


def forecast(market: Market, runs: float, bids: float) -> None:
    """Refuse a training that would not fit in memory. For a slow seller, say roughly how long so
    many runs and bids of training will take."""
    if bids and (market.rivals_react or market.schedule.watched.any()):
        market.check_size(FEWEST_ENVS)
    if market.slow:
        draws, rows = next(batches(market, 16, 0)), min(market.horizon, 1024)
        play(None, market, draws, 2)  # so that no compiling is timed
        start = time.process_time()
        play(None, market, draws, rows)
        each = (time.process_time() - start) / (len(draws.values) * rows)
        minutes = math.ceil((runs * market.horizon * each + bids * (each + _BID_SECONDS)) / 60)
        print(f"This OnlineSeller needs roughly {minutes} min of processor time.", file=sys.stderr)


def own_bidders(names: Iterable[str], market: Market) -> dict[str, Bidder]:
    """Bidders by their labels, folders and all, which keeps two files of one name apart."""
    bidders = {}
    for name in names:
        bidder, label = load_bidder(name, market), bidder_label(name)
        # "shade" alone stands for the tuned one, so one at its defaults keeps its brackets.
        bidders[name if label in baselines.NAMES else label] = bidder
    for bidder in bidders.values():
        check_bidders(bidder, market)
    return bidders
