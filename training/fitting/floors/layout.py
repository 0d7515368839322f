"""What became of the bids under the floor: whether they left rows, and whose they were."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from training.fitting.attendance import MANY_BUYERS, Roles, first_positions
from training.fitting.floors.likelihood import ONE_BUYER, Opportunities
from training.fitting.reading.rows import Log, Rows

_NEARLY_ALL = 0.95
_NEGLIGIBLE_SHARE = 0.01
_LEAST_UNSOLD_MARKERS = 5
_MOST_MARKERS_PER_LOT = 1.05
"""An unsold lot has one row to mark it, but a few may have two by mistake."""


@dataclass(frozen=True)
class Layout:
    """One way to read a floored log."""

    opportunities: Opportunities
    every_bid_has_a_row: bool
    """Whether the bids under the floor have rows too."""
    buyer_codes: Rows
    """The log's code for each buyer of the opportunities; empty if they are not told apart."""
    most_bids: int = 1
    """The most bids that cleared the floor in one auction, where that counts the missing ones."""


def floors_differ_within_auctions(floors: Floats, auctions: Rows) -> bool:
    """Whether more than a few rows have another floor than the first row of their auction."""
    first_floors = floors[first_positions(auctions)]
    return bool(np.mean(floors != first_floors[auctions]) > _NEGLIGIBLE_SHARE)


class FlooredRows:
    """The rows in use of a floored log, and the layouts in which they can be read."""

    def __init__(self, log: Log, roles: Roles) -> None:
        self._log = log
        self._roles = roles
        self._rows = np.flatnonzero(log.used)
        self._cleared = log.cleared[self._rows]
        if roles.auction:
            self._auctions = pd.factorize(log.codes(roles.auction)[self._rows])[0]
        else:
            self._auctions = np.arange(len(self._rows))
        self._cleared_counts = np.bincount(self._auctions, self._cleared).astype(np.int64)

        codes = log.codes(roles.buyer)[self._rows] if roles.buyer else np.zeros_like(self._rows)
        cleared_by_code = np.bincount(codes, self._cleared)
        self._buyer_codes = np.argsort(-cleared_by_code, kind="stable")  # the busiest first
        self._buyers = np.argsort(self._buyer_codes)[codes]
        self._n_active_buyers = np.count_nonzero(cleared_by_code)

    @property
    def _marks_unsold_lots(self) -> bool:
        """Whether the rows under the floor are one for each unsold lot, and not bids."""
        auctions_of_low_rows = self._auctions[~self._cleared]
        n_low_rows = len(auctions_of_low_rows)
        if self._cleared_counts.max() <= 1 or n_low_rows < _LEAST_UNSOLD_MARKERS:
            return False
        unsold = self._cleared_counts == 0
        only_in_unsold_lots = np.mean(unsold[auctions_of_low_rows]) > _NEARLY_ALL
        return bool(only_in_unsold_lots and n_low_rows < _MOST_MARKERS_PER_LOT * unsold.sum())

    @property
    def may_hold_every_bid(self) -> bool:
        """Whether the rows under the floor may be all such bids, and not just marks of no sale."""
        low_rows = self._rows[~self._cleared]
        if not len(low_rows) or self._marks_unsold_lots:
            return False
        buyer = self._roles.buyer
        return not (buyer and self._log.unnamed(buyer)[low_rows].any())

    @property
    def auctions_are_full(self) -> bool:
        """Whether nearly all auctions have the same several rows, so that none can be missing."""
        sizes = np.bincount(self._auctions)
        return bool(sizes.max() > 1 and np.mean(sizes == sizes.max()) > _NEARLY_ALL)

    @property
    def missing_buyers_are_known(self) -> bool:
        """Whether the same few buyers meet, so that it is known whose a missing bid is."""
        all_have_met = self._n_active_buyers == self._cleared_counts.max()
        return bool(self._roles.buyer and all_have_met and self._n_active_buyers <= MANY_BUYERS)

    @property
    def floors_differ_within_auctions(self) -> bool:
        """Whether buyers have floors of their own."""
        return floors_differ_within_auctions(self._log.floors[self._rows], self._auctions)

    def censored_layout(self) -> Layout:
        """The reading in which each bid has a row, and one under the floor may hide its amount."""
        no_amount = self._log.unbid[self._rows]
        amounts_are_hidden = no_amount.sum() > _NEGLIGIBLE_SHARE * np.sum(~self._cleared)
        opportunities = Opportunities(
            rows=self._rows,
            buyers=self._buyers,
            auctions=self._auctions,
            seen=self._cleared if amounts_are_hidden else ~no_amount,
            seats_taken=np.full(len(self._rows), ONE_BUYER),
            sold_only=bool(amounts_are_hidden and self._cleared_counts.all()),
        )
        return Layout(opportunities, every_bid_has_a_row=True, buyer_codes=self._buyer_codes)

    def truncated_layout(self) -> Layout:
        """The reading in which only the bids that cleared the floor have rows.

        An unsold auction may have a row that marks it.
        """
        if not self._roles.auction:
            return self._truncated_without_auctions()
        sold_only = not self._marks_unsold_lots
        kept = np.ones(len(self._cleared_counts), bool)
        if sold_only:
            kept = self._cleared_counts > 0
        new_numbers = np.cumsum(kept) - 1
        first_rows = self._rows[first_positions(self._auctions)][kept]
        cleared_counts = self._cleared_counts[kept]

        seen_rows = self._rows[self._cleared]
        seen_auctions = new_numbers[self._auctions[self._cleared]]
        if self.missing_buyers_are_known:
            # An opportunity for each buyer who has no row in an auction.
            seen_buyers = self._buyers[self._cleared]
            has_no_row = np.ones((len(first_rows), self._n_active_buyers), bool)
            has_no_row[seen_auctions, seen_buyers] = False
            unseen_auctions, unseen_buyers = np.nonzero(has_no_row)
            unseen_seats_taken = np.full(len(unseen_auctions), ONE_BUYER)
            buyer_codes = self._buyer_codes[: self._n_active_buyers]
        else:
            # One opportunity in each auction for all of its other seats.
            seen_buyers = np.zeros_like(seen_rows)
            unseen_auctions = np.arange(len(first_rows))
            unseen_buyers = np.zeros_like(unseen_auctions)
            unseen_seats_taken = cleared_counts
            buyer_codes = np.empty(0, np.int64)
        opportunities = Opportunities(
            rows=np.r_[seen_rows, first_rows[unseen_auctions]],
            buyers=np.r_[seen_buyers, unseen_buyers],
            auctions=np.r_[seen_auctions, unseen_auctions],
            seen=np.r_[np.ones(len(seen_rows), bool), np.zeros(len(unseen_auctions), bool)],
            seats_taken=np.r_[np.full(len(seen_rows), ONE_BUYER), unseen_seats_taken],
            sold_only=sold_only,
        )
        return Layout(
            opportunities,
            every_bid_has_a_row=False,
            buyer_codes=buyer_codes,
            most_bids=int(cleared_counts.max()),
        )

    def _truncated_without_auctions(self) -> Layout:
        """The reading in which each bid that cleared the floor is an auction of its own."""
        opportunities = Opportunities.of_lone_bids(
            self._rows[self._cleared], self._buyers[self._cleared]
        )
        return Layout(opportunities, every_bid_has_a_row=False, buyer_codes=self._buyer_codes)
