"""Who bid in which auction of a log, and which buyer is the learner."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from corp_env.errors import InputError
from training.fitting.reading.names import buyer_key, not_among, quoted, simplify
from training.fitting.reading.rows import Log, Rows
from training.fitting.regression import FOLDS

MAX_BUYERS = 200
"""The most seats in a fitted market."""
MANY_BUYERS = 8
"""With more buyers than this, it is not taken for granted that all attend every auction."""
ROWS_FOR_A_SEAT = 5
"""Fewer bids than this say too little about a buyer."""
_CROSS_VALIDATION_ROWS = 20_000
_PRIOR_AUCTIONS = 20
"""In judging whom the learner meets, the whole log counts as this many of his own auctions."""
_SELDOM = 0.25
"""A buyer seldom wins if he has under this share of the wins of one as strong as his rivals."""
_PAIRS_FOR_A_CORRELATION = 100


@dataclass(frozen=True)
class Roles:
    """The arguments that say who bids where. Each is None if it was not given."""

    buyer: str | None = None
    """The column that names the buyer."""
    auction: str | None = None
    """The column that names the auction."""
    learner: str | None = None
    """The buyer who takes seat 0."""
    n_buyers: int | None = None
    """The number of seats."""


def drop_lower_rebids(log: Log, roles: Roles) -> int:
    """Drop from `log` all but a buyer's highest bid in each auction, and return how many go."""
    if not (roles.buyer and roles.auction):
        return 0
    rows = np.flatnonzero(log.used)
    highest_first = rows[np.argsort(-log.bids[rows], kind="stable")]
    pairs = pd.DataFrame(
        {
            "buyer": log.codes(roles.buyer)[highest_first],
            "auction": log.codes(roles.auction)[highest_first],
        }
    )
    outbid_by_himself = np.zeros(len(log.used), bool)
    outbid_by_himself[highest_first] = pairs.duplicated()
    log.drop(outbid_by_himself, "the buyer bid as much or more in the same auction")
    return int(outbid_by_himself.sum())


def first_positions(auctions: Rows) -> Rows:
    """For each auction, numbered from 0, the position in `auctions` at which it first stands."""
    return np.unique(auctions, return_index=True)[1]


class Attendance:
    """The buyers and auctions of the rows of a log that are in use.

    Without a column of buyers, all rows have one buyer. Without a column of auctions, each row is
    an auction of its own.

    Attributes:
        rows: The positions in the log of the rows in use.
        buyers: The buyer of every row of the log, numbered from 0, the busiest first.
        names: Each buyer's name.
        row_buyers: The buyer of each of `rows`.
        row_auctions: The auction of each of `rows`, numbered from 0 by first appearance.
        bid_counts: By buyer, the number of his rows.
        auction_sizes: By auction, the number of its rows.
        learner: The buyer who takes seat 0.
    """

    def __init__(self, log: Log, roles: Roles) -> None:
        self.roles = roles
        self.rows = np.flatnonzero(log.used)
        if roles.buyer:
            self.buyers, self.names, _ = log.levels(roles.buyer)
        else:
            self.buyers = np.zeros(len(log.used), np.int64)
            self.names = ["all"]
        self.row_buyers = self.buyers[self.rows]
        if roles.auction:
            self.row_auctions = pd.factorize(log.codes(roles.auction)[self.rows])[0]
        else:
            self.row_auctions = np.arange(len(self.rows))
        self.bid_counts = np.bincount(self.row_buyers, minlength=len(self.names))
        self.auction_sizes = np.bincount(self.row_auctions)
        self.n_auctions = len(self.auction_sizes)
        if roles.learner is None:
            self.learner = self._default_learner(log.bids)
        else:
            self.learner = self._buyer_named(roles.learner)
        self._learner_attends = np.zeros(self.n_auctions, bool)
        self._learner_attends[self.row_auctions[self.row_buyers == self.learner]] = True

    def highest_bids(self, bids: Floats) -> Floats:
        """By auction, the highest of the log's `bids`."""
        highest = np.full(self.n_auctions, -np.inf)
        np.maximum.at(highest, self.row_auctions, bids[self.rows])
        return highest

    def wins(self, bids: Floats) -> Floats:
        """For each row in use, 1 if it is its auction's highest bid. A tie is shared."""
        is_highest = bids[self.rows] == self.highest_bids(bids)[self.row_auctions]
        tied = np.bincount(self.row_auctions, is_highest)
        return np.asarray(is_highest / tied[self.row_auctions])

    def _default_learner(self, bids: Floats) -> int:
        """The buyer who takes seat 0 if the user names none.

        It is the buyer with most rows, unless he seldom wins. Then, among those who win often
        enough, it is the one with enough rows for a seat whose winning bids sum highest. If all of
        them have too few rows, it is the one with the bid nearest to the log's median.

        Without auctions, a bid wins as often as it would beat another of the log.
        """
        if not self.roles.buyer:
            return 0
        amounts = bids[self.rows]
        if self.roles.auction:
            wins = self.wins(bids)
            fair_shares = 1 / self.auction_sizes[self.row_auctions]
        else:
            wins = pd.Series(amounts).rank(pct=True).to_numpy()
            fair_shares = np.full(len(amounts), 0.5)
        n_buyers = len(self.names)
        wins_enough = np.bincount(self.row_buyers, wins - _SELDOM * fair_shares, n_buyers) > 0
        if wins_enough[0]:
            return 0
        regular_winners = wins_enough & (self.bid_counts >= ROWS_FOR_A_SEAT)
        if regular_winners.any():
            winning_sums = np.bincount(self.row_buyers, wins * amounts, n_buyers)
            return int(np.where(regular_winners, winning_sums, 0).argmax())
        from_median = np.abs(amounts - np.median(amounts))
        most_typical = np.where(wins_enough[self.row_buyers], from_median, np.inf).argmin()
        return int(self.row_buyers[most_typical])

    def _buyer_named(self, name: str) -> int:
        """The one buyer of that name, matched exactly or else ever more loosely."""
        for spelling in (str, buyer_key, simplify):
            wanted = spelling(name)
            matches = [buyer for buyer, own in enumerate(self.names) if spelling(own) == wanted]
            if len(matches) != 1:
                continue
            if not self.bid_counts[matches[0]]:
                raise InputError(f"No row of the buyer {quoted(name)} can be used.")
            return matches[0]
        raise InputError(not_among("buyer", name, self.names))

    def folds(self) -> list[Rows]:
        """A sample of the rows, split for cross-validation.

        An auction's bids are alike, so they stay in one fold unless there are very few auctions.
        """
        rng = np.random.default_rng(0)
        sample = np.arange(len(self.rows))
        if len(sample) > _CROSS_VALIDATION_ROWS:
            sample = np.sort(rng.choice(sample, _CROSS_VALIDATION_ROWS, replace=False))
        keep_auctions_whole = self.n_auctions >= 4 * FOLDS
        groups = self.row_auctions[sample] if keep_auctions_whole else np.arange(len(sample))
        fold_of_row = rng.permutation(groups.max() + 1)[groups] % FOLDS
        return [self.rows[sample[fold_of_row == fold]] for fold in range(FOLDS)]

    def one_row_per_auction(self, most: int) -> Rows:
        """A random row of each auction, or of a sample of `most`, as positions in `rows`."""
        rng = np.random.default_rng(0)
        shuffled = rng.permutation(len(self.rows))
        chosen = shuffled[first_positions(self.row_auctions[shuffled])]
        if len(chosen) > most:
            chosen = rng.choice(chosen, most, replace=False)
        return np.sort(chosen)

    @property
    def bidders_met(self) -> float:
        """The mean number of bidders in the learner's auctions, or in all if he has few."""
        own_sizes = self.auction_sizes[self._learner_attends]
        if len(own_sizes) >= ROWS_FOR_A_SEAT:
            return float(own_sizes.mean())
        return float(self.auction_sizes.mean())

    @property
    def n_seats(self) -> int:
        """How many buyers a market has in which every seat bids in every auction."""
        roles = self.roles
        if roles.n_buyers is not None:
            return roles.n_buyers
        if roles.auction:
            if self.bidders_met > MAX_BUYERS:
                raise InputError(
                    f"An auction of {roles.auction!r} has {self.bidders_met:,.0f} bidders, past "
                    f"the limit of {MAX_BUYERS}. Check --auction and --buyer, or pass --n-buyers."
                )
            return math.floor(self.bidders_met + 0.5)
        if not roles.buyer:
            return 2
        if np.count_nonzero(self.bid_counts) > MANY_BUYERS:
            least_auctions = self.bid_counts.max()  # the busiest buyer attended so many
            return min(math.ceil(len(self.rows) / least_auctions), MAX_BUYERS)
        rival_counts = np.delete(self.bid_counts, self.learner)
        return 1 + int((rival_counts >= ROWS_FOR_A_SEAT).sum())

    def shared_variance(self, residuals: Floats) -> float:
        """The share of the residuals' variance that the bids of one auction have in common."""
        rivals_per_bid = self.auction_sizes - 1
        if self.auction_sizes @ rivals_per_bid < _PAIRS_FOR_A_CORRELATION:
            return 0.0
        squares = np.bincount(self.row_auctions, residuals**2)
        cross_products = (np.bincount(self.row_auctions, residuals) ** 2 - squares).sum()
        return float(cross_products / (squares @ rivals_per_bid))

    def rival_weights(self) -> Floats:
        """By buyer, his share of the rival bids that the learner meets. The shares sum to 1.

        The learner's own is 0, unless he is the only buyer.
        """
        weights = self.bid_counts * (_PRIOR_AUCTIONS / self.n_auctions)
        if self.roles.auction:
            buyers_met = self.row_buyers[self._learner_attends[self.row_auctions]]
            weights += np.bincount(buyers_met, minlength=len(weights))
        weights[self.learner] = 0
        if weights.any():
            return weights / weights.sum()
        return self.bid_counts / self.bid_counts.sum()
