"""Who bid in which auction, and who takes the market's seats."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from corp_env.errors import InputError
from training.fitting.reading.names import buyer_key, listing, not_among, quoted, simplify
from training.fitting.reading.rows import Log, Rows
from training.fitting.regression import FOLDS

MAX_BUYERS = 200
"""Seats in a fitted market."""
MANY = 8
"""With more buyers than this, it is not taken for granted that all attend every auction."""
_SEAT_ROWS = 5
_PRIOR_AUCTIONS = 20  # the whole log counts as this many of the learner's own auctions
_SAMPLE = 20_000
_SELDOM = 0.25  # of the wins of a buyer who is as strong as his rivals


@dataclass(frozen=True)
class Roles:
    """The flags that say who bids where."""

    buyer: str | None
    auction: str | None
    learner: str | None
    n_buyers: int | None


def keep_highest_bids(log: Log, roles: Roles) -> int:
    """Drop all but a buyer's highest bid in each auction, and return how many that drops."""
    if not (roles.buyer and roles.auction):
        return 0
    rows = np.flatnonzero(log.used)
    rows = rows[np.argsort(-log.bids[rows], kind="stable")]
    pairs = pd.DataFrame({name: log.codes(name)[rows] for name in (roles.buyer, roles.auction)})
    lower = np.zeros(len(log.used), bool)
    lower[rows] = pairs.duplicated()
    log.drop(lower, "the buyer bid as much or more in the same auction")
    return int(lower.sum())


class Attendance:
    """The buyers and auctions of a log's used rows. Without a column, all rows have one buyer, and
    each is an auction of its own."""

    def __init__(self, log: Log, roles: Roles) -> None:
        self.roles, self.rows = roles, np.flatnonzero(log.used)
        self.buyers, self.names = np.zeros(len(log.used), np.int64), ["all"]
        self.auctions = np.zeros(len(log.used), np.int64)
        self.auctions[self.rows] = np.arange(len(self.rows))
        if roles.buyer:
            self.buyers, self.names, _ = log.levels(roles.buyer)
        if roles.auction:
            self.auctions[self.rows] = pd.factorize(log.codes(roles.auction)[self.rows])[0]
        self.counts = np.bincount(self.buyers[self.rows], minlength=len(self.names))
        self.sizes = np.bincount(self.auctions[self.rows])
        self.learner = self._usual(log.bids) if roles.learner is None else self._find(roles.learner)
        self.attended = np.zeros(len(self.sizes), bool)
        self.attended[self.auctions[self.rows[self.buyers[self.rows] == self.learner]]] = True

    def wins(self, bids: Floats) -> Floats:
        """For each used row, 1 if it is its auction's highest bid. A tie is shared."""
        auctions, highest = self.auctions[self.rows], np.full(len(self.sizes), -np.inf)
        np.maximum.at(highest, auctions, bids[self.rows])
        top = bids[self.rows] == highest[auctions]
        return np.asarray(top / np.bincount(auctions, top)[auctions])

    def _usual(self, bids: Floats) -> int:
        """The buyer with most rows, or if he seldom wins, the regular whose winning bids sum
        highest. If there is none, a winner who bids about as the log does.

        Without auctions, a bid wins as often as it would beat another of the log.
        """
        if not self.roles.buyer:
            return 0
        buyers, own = self.buyers[self.rows], bids[self.rows]
        if self.roles.auction:
            wins, even = self.wins(bids), 1 / self.sizes[self.auctions[self.rows]]
        else:
            wins, even = pd.Series(own).rank(pct=True).to_numpy(), np.full(len(own), 0.5)
        matters = np.bincount(buyers, wins - _SELDOM * even, len(self.counts)) > 0
        if matters[0]:
            return 0
        if (regular := matters & (self.counts >= _SEAT_ROWS)).any():
            return int((regular * np.bincount(buyers, wins * own, len(regular))).argmax())
        return int(buyers[np.where(matters[buyers], np.abs(own - np.median(own)), np.inf).argmin()])

    def _find(self, name: str) -> int:
        for key in (str, buyer_key, simplify):
            if len(alike := [i for i, one in enumerate(self.names) if key(one) == key(name)]) == 1:
                if not self.counts[alike[0]]:
                    raise InputError(f"No row of the buyer {quoted(name)} can be used.")
                return alike[0]
        raise InputError(not_among("buyer", name, self.names))

    def folds(self) -> list[Rows]:
        """A sample of the rows in parts. An auction's bids share a part: they are alike."""
        rng, rows = np.random.default_rng(0), self.rows
        if len(rows) > _SAMPLE:
            rows = np.sort(rng.choice(rows, _SAMPLE, replace=False))
        units = self.auctions[rows] if len(self.sizes) >= 4 * FOLDS else np.arange(len(rows))
        parts = rng.permutation(units.max() + 1)[units] % FOLDS
        return [rows[parts == part] for part in range(FOLDS)]

    def context_rows(self, most: int) -> Rows:
        """A random row of each auction, or of a sample of `most` auctions."""
        rng = np.random.default_rng(0)
        rows = rng.permutation(self.rows)
        rows = rows[np.unique(self.auctions[rows], return_index=True)[1]]
        return np.sort(rng.choice(rows, most, replace=False) if len(rows) > most else rows)

    @property
    def bidders(self) -> float:
        """The mean number of bidders in the learner's auctions, or in all if he has few."""
        own = self.sizes[self.attended]
        return float((own if len(own) >= _SEAT_ROWS else self.sizes).mean())

    @property
    def seats(self) -> int:
        """How many buyers the market has."""
        roles, present = self.roles, np.count_nonzero(self.counts)
        if roles.n_buyers is not None:
            return roles.n_buyers
        if roles.auction:
            if self.bidders > MAX_BUYERS:
                raise InputError(
                    f"An auction of {roles.auction!r} has {self.bidders:,.0f} bidders, past the "
                    f"limit of {MAX_BUYERS}. Check --auction and --buyer, or pass --n-buyers."
                )
            return math.floor(self.bidders + 0.5)
        if not roles.buyer:
            return 2
        if present > MANY:  # the busiest buyer shows how many auctions there were, at least
            return min(math.ceil(len(self.rows) / self.counts.max()), MAX_BUYERS)
        return 1 + int((np.delete(self.counts, self.learner) >= _SEAT_ROWS).sum())

    def shared(self, residuals: Floats) -> float:
        """The share of the residuals' variance that the bids of one auction have in common."""
        auctions = self.auctions[self.rows]
        if self.sizes @ (self.sizes - 1) < 100:
            return 0.0
        squares = np.bincount(auctions, residuals**2)
        products = (np.bincount(auctions, residuals) ** 2 - squares).sum()
        return float(products / (squares @ (self.sizes - 1)))

    def rival_weights(self) -> Floats:
        """How often the learner meets each buyer, as shares."""
        weights = self.counts * (_PRIOR_AUCTIONS / len(self.sizes))
        if self.roles.auction:
            met = self.rows[self.attended[self.auctions[self.rows]]]
            weights += np.bincount(self.buyers[met], minlength=len(weights))
        weights[self.learner] = 0
        return weights / weights.sum() if weights.any() else self.counts / self.counts.sum()

    def notes(self) -> list[str]:
        """Warnings on how far the log shows who meets whom."""
        roles, counts, found = self.roles, self.counts[self.counts > 0], []
        uneven = len(counts) > 2 and counts.min() < counts.max() / 2
        if roles.buyer and not roles.auction and roles.n_buyers is None:
            if len(counts) > 5 or uneven:
                found.append(
                    f"The log has {len(counts):,} buyers and does not say who meets whom, so "
                    f"{self.seats} bid in every auction. With too many rivals nobody can gain. "
                    "Pass --auction COLUMN, or --n-buyers."
                )
            few = np.flatnonzero((self.counts > 0) & (self.counts < _SEAT_ROWS))
            if len(counts) <= MANY and (named := [self.names[i] for i in few if i != self.learner]):
                found.append(f"With under {_SEAT_ROWS} bids, {listing(named)} took no seat.")
        if roles.auction and roles.n_buyers is None:
            if self.seats == 1:
                found.append("The learner seldom meets a rival, so he bids alone.")
            elif abs(self.bidders - self.sizes.mean()) > 0.5:
                found.append(
                    f"The learner's auctions have {self.bidders:.3g} bidders, and the log's "
                    f"{self.sizes.mean():.3g}. The market has the seats of his."
                )
        if roles.learner is None and self.learner:
            found.append(
                f"{quoted(self.names[0])} has most rows but seldom bids highest, so the learner is "
                f"{quoted(self.names[self.learner])}. --learner picks another."
            )
        if len(self.sizes) < 20:
            found.append(f"The log has few auctions ({len(self.sizes)}), each with one context.")
        if roles.buyer and self.counts[self.learner] < 20:
            found.append(
                f"The learner has few bids ({self.counts[self.learner]}), so his preferences are "
                "largely those of all buyers together."
            )
        return found


@dataclass(frozen=True)
class Seating:
    """The learner's seat first. A rival's holds one buyer, or the mean of a band of them."""

    names: list[str]
    weights: list[Floats]
    """For each seat, the share of each buyer in it."""
    seat_of: Rows
    """For each buyer, the seat that stands for him, or -1."""


def seat(who: Attendance, strengths: Floats) -> Seating:
    """Seat the learner's rivals themselves if he nearly always meets the same ones. Otherwise sort
    them by `strengths`, and give a seat to each of as many equally frequent bands."""
    rivals, count, seat_of = who.rival_weights(), who.seats - 1, np.full(len(who.names), -1)
    usual = np.argsort(-rivals, kind="stable")[:count]
    few = not who.roles.auction and who.roles.n_buyers is None and (rivals > 0).sum() < MANY
    same = len(usual) == count and rivals[usual].all() and (few or rivals[usual].sum() >= 0.9)
    own = [who.learner, *(usual if same else ())]
    names = [who.names[one] for one in own]
    weights = [np.eye(1, len(rivals), one)[0] for one in own]
    if count and not same:
        order = np.argsort(-strengths, kind="stable")
        ends = np.r_[0, np.cumsum(rivals[order])] * count
        for band in range(count):
            weights.append(np.zeros(len(rivals)))
            weights[-1][order] = np.diff(np.clip(ends, band, band + 1))
        seat_of[order] = 1 + np.minimum((ends[:-1] + ends[1:]) / 2, count - 1).astype(int)
        seat_of[rivals < who.counts / who.counts.sum() / 3] = -1  # he hardly meets these
        names.append(f"{count} standing for {np.count_nonzero(rivals):,} rivals")
    seat_of[own] = np.arange(len(own))
    return Seating(
        names if who.roles.buyer else [f"{who.seats} who share one fit"], weights, seat_of
    )
