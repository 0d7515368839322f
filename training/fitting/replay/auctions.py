"""A log's auctions as one table of ranked bids."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from training.fitting.attendance import first_positions
from training.fitting.candidate import Candidate
from training.fitting.reading.rows import Log, Mask, Rows

_JUST_UNDER = 1 - 1e-6
"""A bid that missed its floor is at most this share of it, so that no rounding lets it clear."""
_NOT_KEPT = -1


@dataclass(frozen=True)
class Bids:
    """Arrays with an entry for each bid."""

    rows: Rows
    """Its row in the model's log."""
    auctions: Rows
    buyers: Rows
    """Numbered as the model's attendance numbers them."""
    amounts: Floats
    cleared: Mask
    """Whether it reached its floor."""

    def select(self, which: Mask | Rows) -> "Bids":
        """Some of the bids, or all in another order."""
        return Bids(*(getattr(self, field.name)[which] for field in fields(self)))

    def ranks(self) -> Rows:
        """Each bid's place in its auction, from 0. The bids must be sorted by auction."""
        return np.arange(len(self.auctions)) - np.searchsorted(self.auctions, self.auctions)


@dataclass(frozen=True)
class LoggedAuctions:
    """Auctions, numbered from 0, and their bids."""

    first_rows: Rows
    """By auction, the row of the log that describes its item."""
    floors: Floats
    """By auction."""
    bids: Bids
    """Sorted by auction, and within one from the highest down."""

    def cleared_bids_of_rank(self, rank: int) -> Bids:
        """The winning bids for rank 0, and for rank 1 the second bids that reached the floor."""
        return self.bids.select((self.bids.ranks() == rank) & self.bids.cleared)

    def prices(self) -> Floats:
        """By auction, what the winner paid: the floor or the second bid. It is NaN if unsold."""
        paid = np.full(len(self.floors), np.nan)
        sold = self.cleared_bids_of_rank(0).auctions
        paid[sold] = self.floors[sold]
        seconds = self.cleared_bids_of_rank(1)
        paid[seconds.auctions] = np.maximum(seconds.amounts, self.floors[seconds.auctions])
        return paid

    def select(self, auctions: Rows) -> "LoggedAuctions":
        """These auctions alone, numbered in the order given."""
        new_numbers = np.full(len(self.floors), _NOT_KEPT)
        new_numbers[auctions] = np.arange(len(auctions))
        bids = self.bids.select(new_numbers[self.bids.auctions] != _NOT_KEPT)
        bids.auctions[:] = new_numbers[bids.auctions]
        bids = bids.select(np.argsort(bids.auctions, kind="stable"))
        return LoggedAuctions(self.first_rows[auctions], self.floors[auctions], bids)


def _bids_with_amounts(log: Log, model: Candidate, auction_of_row: Rows) -> Bids:
    """The bids whose amount the log shows, and those under the floor that the model filled in."""
    n_added = len(model.log.used) - len(log.used)
    shown = np.pad(log.used & ~log.unbid, (0, n_added))
    cleared = np.pad(log.used & log.cleared, (0, n_added))
    amounts = np.where(shown, np.pad(log.bids, (0, n_added)), model.log.bids)
    rows = np.flatnonzero((shown | model.filled_in) & (auction_of_row != _NOT_KEPT))
    buyers = model.attendance.buyers[rows]
    bids = Bids(rows, auction_of_row[rows], buyers, amounts[rows], cleared[rows])
    if not model.roles.buyer:
        return bids
    # An added bid may have gone to a random buyer who has one already. The log's rows come first.
    repeated = pd.DataFrame({"auction": bids.auctions, "buyer": bids.buyers}).duplicated()
    return bids.select(~repeated.to_numpy())


def logged_auctions(log: Log, model: Candidate) -> LoggedAuctions:
    """The auctions of `log`, in order of appearance.

    They have the bids that the `model` dropped as outliers, and those that it filled in under the
    floor. Unsold auctions that the model added are not among them.
    """
    assert model.roles.auction
    codes = model.log.codes(model.roles.auction)
    rows = np.flatnonzero(log.used)
    auctions, logged_codes = pd.factorize(codes[rows])
    auction_of_code = np.full(codes.max() + 1, _NOT_KEPT)
    auction_of_code[logged_codes] = np.arange(len(logged_codes))
    first_rows = rows[first_positions(auctions)]

    bids = _bids_with_amounts(log, model, auction_of_code[codes])
    bids = bids.select(np.lexsort((-bids.amounts, ~bids.cleared, bids.auctions)))

    # In the rare auction whose rows disagree on the floor, the winner's set the price.
    floors = log.floors[first_rows]
    highest = bids.select(bids.ranks() == 0)
    floors[highest.auctions] = model.log.floors[highest.rows]
    missed = ~bids.cleared
    ceilings = _JUST_UNDER * floors[bids.auctions[missed]]
    bids.amounts[missed] = np.minimum(bids.amounts[missed], ceilings)
    if model.semilog:  # no value is 0 there, and a buyer who bids 0 might as well be absent
        bids = bids.select(bids.amounts > 0)
    return LoggedAuctions(first_rows, floors, bids)
