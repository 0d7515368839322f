"""Small logs, the markets fitted to them, and their rules."""

import functools

import numpy as np
import pandas as pd

from corp_env.simulation.market_opening import open_market
from training import fit_market, load_rule
from training.pricing.rule_file import rule_text
from training.pricing.tables import Reading

REGULARS = {"Ash": 3.0, "Birch": 0.0, "Cedar": -1.0}
"""By how much each values an item above the usual."""
GRADES = {"low": 0.0, "fair": 1.0, "fine": 3.0}


def make_log(auctions=300, attendance=1.0, strangers=0, floor=None, seed=0):
    """A row for each bid, with its amount even if that is under the floor.

    `floor` is None, an amount, or "floor" for a column of that name.
    """
    rng = np.random.default_rng(seed)
    rows = []
    for lot in range(auctions):
        volume = round(rng.uniform(1, 5), 2)
        grade = list(GRADES)[rng.integers(len(GRADES))]
        item = {"lot": lot, "volume": volume, "grade": grade}
        if floor == "floor":
            item["floor"] = round(6 + 2 * volume + rng.uniform(-1, 1), 2)
        bidders = {name: more for name, more in REGULARS.items() if rng.random() < attendance}
        for stranger in rng.choice(200, strangers, replace=False):
            bidders[f"stranger {stranger}"] = 0.0
        for name, more in bidders.items():
            bid = 8 + 2 * volume + GRADES[grade] + more + rng.normal(0, 1.5)
            rows.append(item | {"mill": name, "bid": round(bid, 3)})
    return pd.DataFrame(rows)


def fit_log(log, **options):
    """The keywords of the market that is fitted to such a log."""
    options = {"buyer": "mill", "auction": "lot", "valuation": "linear"} | options
    return fit_market(log, "bid", options.pop("features", "volume,grade"), **options).keywords


@functools.cache
def fitted(attendance=1.0, strangers=0, floor=None, **options):
    """A log and its market's keywords. They are shared between tests, and must not be changed."""
    log = make_log(attendance=attendance, strangers=strangers, floor=floor)
    return log, fit_log(log, floor=floor, **options)


def market_with(seller, keywords, **changes):
    return open_market(**(keywords | changes), seller=seller)


def write_rule(folder, seller, keywords, **changes):
    path = folder / "rule.json"
    path.write_text(rule_text(market_with(seller, keywords, **changes), seller))
    return path


def items_of(log):
    """A row for each lot of the log, without its bids."""
    return log.drop_duplicates("lot").drop(columns=["mill", "bid"]).reset_index(drop=True)


def priced(path, items, history=None, **reading):
    """The reserves and the findings that the rule in this file gives."""
    return load_rule(path).price(items, history, Reading(**reading))
