"""Which buyers of a replayed log keep a seat of their own, and how the others share the rest."""

from dataclasses import dataclass

import numpy as np

from training.fitting.attendance import Attendance
from training.fitting.reading.rows import Mask, Rows
from training.fitting.replay.auctions import Bids, LoggedAuctions
from training.fitting.seats import NO_SEAT

_LEAST_REVENUE_SHARE = 0.02
"""A reserve of his own could add little for a buyer who pays less of the revenue."""
_LEAST_BIDS = 20
"""No reserve of his own can be learned from fewer."""
_MOST_OWN_SEATS = 12
"""Every seat slows each run, and a comparison trains a bidder for it."""
_BIDS_THAT_SET_A_PRICE = 2


@dataclass(frozen=True)
class ReplaySeating:
    """The seats of single buyers come first, and then the shared ones."""

    own_buyers: list[int]
    """The buyer in each of the first seats. The learner leads, if the log names buyers."""
    n_shared: int
    bid_seats: Rows
    """The seat of each bid, or `NO_SEAT` if it is left out."""

    @property
    def n_seats(self) -> int:
        """The number of seats, those of single buyers and shared ones together."""
        return len(self.own_buyers) + self.n_shared


def _buyers_who_matter(auctions: LoggedAuctions, attendance: Attendance) -> list[int]:
    """The learner, and then the regular buyers with a notable share of revenue, largest first."""
    n_buyers = len(attendance.names)
    winners = auctions.cleared_bids_of_rank(0)
    payments = np.bincount(winners.buyers, auctions.prices()[winners.auctions], n_buyers)
    pays_enough = payments >= _LEAST_REVENUE_SHARE * payments.sum()
    bids_enough = np.bincount(auctions.bids.buyers, minlength=n_buyers) >= _LEAST_BIDS
    largest_first = np.argsort(-payments, kind="stable")
    notable = largest_first[(pays_enough & bids_enough)[largest_first]]
    rivals = notable[notable != attendance.learner].tolist()
    return [attendance.learner, *rivals][:_MOST_OWN_SEATS]


def _shared_seats_needed(bids: Bids, unseated: Mask) -> int:
    """The most `unseated` bids that are among the two highest of one auction."""
    must_be_kept = unseated & (bids.ranks() < _BIDS_THAT_SET_A_PRICE)
    return int(np.bincount(bids.auctions[must_be_kept]).max(initial=0))


def _deal_shared_seats(bids: Bids, n_auctions: int, n_shared: int) -> Rows:
    """For each bid a shared seat, from 0, or `NO_SEAT` if it is too low in its auction for one.

    Which seat gets the higher bid is random. Otherwise a seat's own reserve could exploit a rank
    that no seller knows beforehand.
    """
    ranks = bids.ranks()
    rotations = np.random.default_rng(0).integers(n_shared, size=n_auctions)
    return np.where(ranks < n_shared, (ranks + rotations[bids.auctions]) % n_shared, NO_SEAT)


def seat_buyers(auctions: LoggedAuctions, attendance: Attendance) -> ReplaySeating:
    """Give seats to the buyers who matter, and to the others as few as keep the top two bids."""
    bids = auctions.bids
    own_buyers = _buyers_who_matter(auctions, attendance) if attendance.roles.buyer else []
    unseated = ~np.isin(bids.buyers, own_buyers)
    n_shared = _shared_seats_needed(bids, unseated)
    other_buyers = np.unique(bids.buyers[unseated]).tolist()
    if attendance.roles.buyer and len(other_buyers) <= n_shared:  # sharing would save no seat
        own_buyers += other_buyers
        n_shared = 0

    seat_of_buyer = np.full(len(attendance.names), NO_SEAT)
    seat_of_buyer[own_buyers] = np.arange(len(own_buyers))
    bid_seats = seat_of_buyer[bids.buyers]
    if n_shared:
        dealt = _deal_shared_seats(bids.select(unseated), len(auctions.floors), n_shared)
        bid_seats[unseated] = np.where(dealt == NO_SEAT, NO_SEAT, len(own_buyers) + dealt)
    return ReplaySeating(own_buyers, n_shared, bid_seats)
