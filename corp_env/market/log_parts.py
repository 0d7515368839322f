"""The three parts of a replayed log: for fitting a rule, for choosing one, and for reporting it.

A rule looks better on the auctions that it was fitted or chosen on than it will tomorrow. So each
step has auctions of its own, and those that are reported come last, as tomorrow's will.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from corp_env.market.definition import Market
from corp_env.market.fitted import fit_of

_FITTING_SHARE = 0.5
_CHOOSING_SHARE = 0.2


class LogParts(NamedTuple):
    """Consecutive rows of a market's tables."""

    fitting: slice
    choosing: slice
    reported: slice


def log_parts(market: Market) -> LogParts | None:
    """The parts of the log that the market replays, or None if it replays none."""
    fit = fit_of(market.keywords)
    if not fit or "replay" not in fit or market.residuals is None or market.preferences is None:
        return None
    auctions = len(market.keywords["residuals"])
    first_choosing = round(_FITTING_SHARE * auctions)
    first_reported = round((_FITTING_SHARE + _CHOOSING_SHARE) * auctions)
    if not 0 < first_choosing < first_reported < auctions:
        return None
    return LogParts(
        fitting=slice(0, first_choosing),
        choosing=slice(first_choosing, first_reported),
        reported=slice(first_reported, auctions),
    )


def with_rows(market: Market, rows: slice) -> Market:
    """The market that draws only these rows of its tables. Its seller and bounds stay the same.

    So do its `keywords`: ask `log_parts` and `past_auctions` about the whole market, not this one.
    """
    assert isinstance(market.contexts, np.ndarray) and market.residuals is not None
    floors = market.floors
    if floors is not None and floors.ndim:
        floors = floors[rows]
    return replace(
        market, contexts=market.contexts[rows], residuals=market.residuals[rows], floors=floors
    )
