"""A floored log made whole, with the bids that it lacks drawn from the model that fits it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from corp_env.arrays import Floats
from corp_env.errors import InputError
from training.fitting.attendance import Roles
from training.fitting.floors.model import FloorModel
from training.fitting.noise_laws import unit_laws
from training.fitting.reading.rows import Log, Mask, Rows

_MOST_DRAWN_BIDS = 3_000_000
_LOGGED_AUCTION = -1
"""In place of the number of an added auction: the bid belongs to an auction of the log."""
_PAIRS_FOR_A_CORRELATION = 50


class CompletedLog(NamedTuple):
    """A floored log with the bids under the floor filled in."""

    log: Log
    """The log's own rows come first, and then those that were added."""
    filled_in: Mask
    """The rows whose bid was drawn."""
    correlation: float
    """Between the seen bids of one auction, given the model, less what chance could give."""


def _rounded_keeping_the_sum(amounts: Floats) -> Rows:
    """Whole numbers near the amounts. Each passes its rounding error on to the next larger."""
    order = np.argsort(amounts, kind="stable")
    rounded = np.empty(len(amounts), np.int64)
    rounded[order] = np.diff(np.floor(0.5 + np.cumsum(amounts[order])), prepend=0)
    return rounded


class _Imputer:
    """Draws what a floor hid. Its arrays have an entry for each of the model's chances to bid."""

    def __init__(self, model: FloorModel) -> None:
        self._model = model
        self._chances = model.layout.chances
        self._estimate, self._means = model.final_estimate()
        self._law = unit_laws()[self._estimate.law]
        floors = model.indices.floors[self._chances.rows]
        self._floor_z = (floors - self._means) / self._estimate.deviation
        self._under_floor = 1 - self._law.survival(self._floor_z)
        self._rng = np.random.default_rng(0)

    def _attended_given_no_bid(self) -> Floats:
        """The probability that a buyer who showed no bid was there, and under the floor."""
        presence = self._chances.presence(self._estimate)
        no_bid = (1 - presence * (1 - self._under_floor)).clip(1e-12)
        return np.where(presence < 1, presence * self._under_floor / no_bid, 1).clip(0, 1)

    def hidden_bids(self) -> tuple[Rows, Rows]:
        """Draw which bids were hidden, in the log's auctions and in unsold ones that left no row.

        An unsold auction is added as a copy of a logged one, with all its chances unseen.

        Returns:
            For each hidden bid its chance, and its added auction or else `_LOGGED_AUCTION`.
        """
        chances = self._chances
        buyer_counts = chances.buyer_counts(self._estimate.seats).round().astype(int)
        attended = self._attended_given_no_bid()
        copies = _rounded_keeping_the_sum(chances.unsold_odds(self._estimate, self._under_floor))
        chance_copies = copies[chances.auctions]
        if (buyer_counts * attended) @ (chance_copies + ~chances.seen) > _MOST_DRAWN_BIDS:
            raise InputError(
                f"The floor hides over {_MOST_DRAWN_BIDS:,} bids of this log. Fit a sample of its "
                "auctions."
            )

        copied_chances = np.repeat(np.arange(len(chance_copies)), chance_copies)
        starts_of_chances = np.cumsum(chance_copies) - chance_copies
        copy_numbers = np.arange(len(copied_chances)) - starts_of_chances[copied_chances]
        first_added_auctions = np.cumsum(copies) - copies
        added_auctions = first_added_auctions[chances.auctions[copied_chances]] + copy_numbers

        unseen_chances = np.flatnonzero(~chances.seen)
        silent_chances = np.r_[unseen_chances, copied_chances]
        auctions = np.r_[np.full(len(unseen_chances), _LOGGED_AUCTION), added_auctions]
        n_bids = self._rng.binomial(buyer_counts[silent_chances], attended[silent_chances])
        return np.repeat(silent_chances, n_bids), np.repeat(auctions, n_bids)

    def amounts(self, bid_chances: Rows) -> Floats:
        """Draw a bid under the floor for each of these chances, in money."""
        count = len(bid_chances)
        # Evenly spread draws add less noise of their own than independent ones.
        uniforms = (self._rng.permutation(count) + 0.5) / max(count, 1)
        noise = self._law.ppf(uniforms * self._under_floor[bid_chances])
        noise = np.minimum(noise, self._floor_z[bid_chances])
        indices = self._means[bid_chances] + self._estimate.deviation * noise
        return np.exp(indices) if self._model.semilog else indices

    def buyer_codes(self, bid_chances: Rows, logged_codes: Rows) -> Rows:
        """The buyer of each of these chances. If he is unknown, that of a random seen bid."""
        known_codes = self._model.layout.buyer_codes
        if len(known_codes):
            return known_codes[self._chances.buyers[bid_chances]]
        seen_rows = self._chances.rows[self._chances.seen]
        return logged_codes[self._rng.choice(seen_rows, len(bid_chances))]

    def correlation(self) -> float:
        """Of the normal scores of successive seen bids in an auction, less a margin for chance."""
        chances = self._chances
        seen = chances.seen
        residuals = self._model.targets[chances.rows[seen]] - self._means[seen]
        clears = (1 - self._under_floor[seen]).clip(1e-9)
        shares_above = self._law.survival(residuals / self._estimate.deviation) / clears
        scores = pd.Series(special.ndtri(shares_above.clip(0.01, 0.99)))
        previous_scores = scores.groupby(chances.auctions[seen]).shift()
        n_pairs = previous_scores.count()
        if n_pairs <= _PAIRS_FOR_A_CORRELATION:
            return 0.0
        return float(scores.corr(previous_scores) - 2.5 / np.sqrt(n_pairs))


def complete_log(model: FloorModel, roles: Roles) -> CompletedLog:
    """Give each hidden bid an amount, and add the bids and the unsold auctions that left no row."""
    log = model.log
    layout = model.layout
    imputer = _Imputer(model)
    bid_chances, added_auctions = imputer.hidden_bids()
    amounts = imputer.amounts(bid_chances)
    item_rows = layout.chances.rows[bid_chances]
    has_row = (added_auctions == _LOGGED_AUCTION) & layout.every_bid_has_a_row
    needs_row = ~has_row

    n_logged = len(log.used)
    completed = log.part(np.r_[np.arange(n_logged), item_rows[needs_row]])
    drawn_rows = np.r_[item_rows[has_row], np.arange(n_logged, len(completed.used))]
    completed.bids[drawn_rows] = np.r_[amounts[has_row], amounts[needs_row]]
    filled_in = np.zeros(len(completed.used), bool)
    filled_in[drawn_rows] = True

    if roles.auction:
        codes = completed.codes(roles.auction)
        new_codes = codes.max() + 1 + added_auctions
        bid_codes = np.where(added_auctions == _LOGGED_AUCTION, codes[item_rows], new_codes)
        codes[n_logged:] = bid_codes[needs_row]
    if roles.buyer:
        codes = completed.codes(roles.buyer)
        codes[n_logged:] = imputer.buyer_codes(bid_chances[needs_row], codes)
    if not layout.every_bid_has_a_row:
        replaced = ~filled_in
        replaced[layout.chances.rows[layout.chances.seen]] = False
        completed.drop(replaced, f"{log.bid} is under the floor, and most such bids have no row")
    return CompletedLog(completed, filled_in, imputer.correlation())
