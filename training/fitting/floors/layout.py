"""What became of the bids under the floor: whether they left rows, and whose they were."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from training.fitting.floors.likelihood import Chances
from training.fitting.reading.rows import Log, Mask, Rows
from training.fitting.seats import MANY, Roles


@dataclass(frozen=True)
class Layout:
    """One reading of a floored log."""

    chances: Chances
    logged: bool
    """Whether every bid under the floor has a row of its own."""
    names: Rows
    """The log's code for each buyer of the chances. It is empty if they are not told apart."""
    busiest: int = 1
    """The most bids that cleared the floor in one auction."""


class Table:
    """The used rows of a floored log, with their buyers, busiest first, and their auctions."""

    def __init__(self, log: Log, roles: Roles) -> None:
        self._log, self._roles, self.rows = log, roles, np.flatnonzero(log.used)
        self.cleared: Mask = log.cleared[self.rows]
        self.auctions = np.arange(len(self.rows))
        if roles.auction:
            self.auctions = pd.factorize(log.codes(roles.auction)[self.rows])[0]
        self._heads = self.rows[np.unique(self.auctions, return_index=True)[1]]
        self.counts = np.bincount(self.auctions, self.cleared).astype(np.int64)
        codes = log.codes(roles.buyer)[self.rows] if roles.buyer else np.zeros_like(self.rows)
        active = np.bincount(codes, self.cleared)
        self._names = np.argsort(-active, kind="stable")
        self._buyers, self._active = np.argsort(self._names)[codes], np.count_nonzero(active)
        under = self.auctions[~self.cleared]
        self._markers = bool(
            self.counts.max() > 1 and len(under) >= 5 and np.mean(self.counts[under] == 0) > 0.95
        ) and len(under) < 1.05 * np.sum(self.counts == 0)

    @property
    def may_be_whole(self) -> bool:
        """Whether the rows under the floor may be all such bids, and not just marks of no sale."""
        log, buyer, under = self._log, self._roles.buyer, self.rows[~self.cleared]
        return bool(
            len(under) and not self._markers and not (buyer and log.unnamed(buyer)[under].any())
        )

    @property
    def regular(self) -> bool:
        """Whether nearly all auctions have the same several rows, so that none can be missing."""
        sizes = np.bincount(self.auctions)
        return bool(sizes.max() > 1 and np.mean(sizes == sizes.max()) > 0.95)

    def whole(self) -> Layout:
        """Each row is a bid, and one under the floor may hide its amount."""
        unbid, ones = self._log.unbid[self.rows], np.full(len(self.rows), -1)
        hides = unbid.sum() > 0.01 * np.sum(~self.cleared)
        seen, sold_only = self.cleared if hides else ~unbid, bool(hides and self.counts.all())
        chances = Chances(self.rows, self._buyers, self.auctions, seen, ones, sold_only)
        return Layout(chances, True, self._names)

    @property
    def named(self) -> bool:
        """Whether the same few buyers meet, so that a missing bid is known to be whose."""
        return bool(self._roles.buyer and self._active == self.counts.max() <= MANY)

    @property
    def mixed(self) -> bool:
        """Whether the floors differ within auctions."""
        floors = self._log.floors[self.rows]
        return bool(np.mean(floors != self._log.floors[self._heads][self.auctions]) > 0.01)

    def thinned(self) -> Layout:
        """Only the bids that cleared the floor have rows, and perhaps the unsold auctions."""
        rows, buyers = self.rows[self.cleared], self._buyers[self.cleared]
        if not self._roles.auction:
            alone, ones = np.arange(len(rows)), np.full(len(rows), -1)
            return Layout(Chances(rows, buyers, alone, ones < 0, ones, True), False, self._names)
        kept = (self.counts > 0) | self._markers
        auctions = (np.cumsum(kept) - 1)[self.auctions[self.cleared]]
        heads, counts = self._heads[kept], self.counts[kept]
        if self.named:
            absent = np.ones((len(heads), self._active), bool)
            absent[auctions, buyers] = False
            where, who = np.nonzero(absent)
            others, names = np.full(len(where), -1), self._names[: self._active]
        else:
            where, others, names = np.arange(len(heads)), counts, self._names[:0]
            buyers, who = np.zeros_like(buyers), np.zeros_like(where)
        chances = Chances(
            np.r_[rows, heads[where]],
            np.r_[buyers, who],
            np.r_[auctions, where],
            np.arange(len(rows) + len(where)) < len(rows),
            np.r_[np.full(len(rows), -1), others],
            not self._markers,
        )
        return Layout(chances, False, names, int(counts.max()))
