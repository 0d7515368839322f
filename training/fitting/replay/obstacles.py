"""The reasons for which a log is not replayed, each with what would let it be."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from corp_env.findings import Finding
from training.fitting.attendance import Roles
from training.fitting.floors.layout import floors_differ_within_auctions
from training.fitting.reading.rows import Log
from training.fitting.resemblance import has_one_amount_per_auction, has_one_bid_per_auction
from training.results.fit import NoReplay, NoReplayCode

_REASONS_AND_REMEDIES: dict[NoReplayCode, tuple[str, str]] = {
    "no_auction_column": (
        "nothing says which bids met in one auction",
        "Fit it with --auction COLUMN.",
    ),
    "winners_only": (
        "it has one row for each auction, as if it listed only winners or prices",
        "Fit a log that has the losing bids too.",
    ),
    "prices_only": (
        "all rows of an auction have one amount, as if it were the final price",
        "Fit a log that has each buyer's own bid.",
    ),
    "amounts_at_floor": (
        "many amounts equal their floor, as prices paid do",
        "If they are bids, fit it with --bids-at-floor. If not, fit a log of bids.",
    ),
    "floors_differ": (
        "the floors differ within its auctions",
        "Fit auctions in which all buyers had one floor.",
    ),
    "n_buyers": ("--n-buyers asks for other seats than its own", "Fit it without --n-buyers."),
    "turned_off": ("--no-replay was given", "Fit it without --no-replay."),
}


@dataclass(frozen=True)
class NotReplayed(Finding):
    """The market draws its values from the fitted model."""

    code: NoReplayCode

    def stored(self) -> NoReplay:
        """The table `no_replay` of a fit's summary."""
        reason, remedy = _REASONS_AND_REMEDIES[self.code]
        return {
            "code": self.code,
            "reason": f"The log is not replayed, since {reason}.",
            "remedy": remedy,
        }

    def sentence(self) -> str:
        table = self.stored()
        return f"{table['reason']} {table['remedy']}"


def find_obstacle(
    log: Log, roles: Roles, *, wanted: bool, heaps_at_floor: bool
) -> NotReplayed | None:
    """Why the log is not to be replayed, or None if it is.

    What lies in the log comes before what lies in the flags, so that a remedy is not in vain.
    """
    if not roles.auction:
        return NotReplayed("no_auction_column")
    auctions = pd.factorize(log.codes(roles.auction)[log.used])[0]
    cleared = log.cleared[log.used]
    if has_one_bid_per_auction(np.bincount(auctions)):
        return NotReplayed("winners_only")
    if has_one_amount_per_auction(log.bids[log.used][cleared], auctions[cleared]):
        return NotReplayed("prices_only")
    if heaps_at_floor:
        return NotReplayed("amounts_at_floor")
    if floors_differ_within_auctions(log.floors[log.used], auctions):
        return NotReplayed("floors_differ")
    if roles.n_buyers is not None:
        return NotReplayed("n_buyers")
    if not wanted:
        return NotReplayed("turned_off")
    return None
