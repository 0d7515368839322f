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
_STANDARD_ERRORS_ALLOWED = 2.5
"""Independent bids show a larger correlation in under 1% of logs."""


class CompletedLog(NamedTuple):
    """A floored log with the bids under the floor filled in."""

    log: Log
    """The log's own rows come first, and then those that were added."""
    filled_in: Mask
    """The rows whose bid was drawn."""
    correlation: float
    """A lower confidence bound on the correlation of the noise in one auction's logged bids."""


def _rounded_keeping_the_sum(amounts: Floats) -> Rows:
    """Whole numbers near the amounts. Each passes its rounding error on to the next larger."""
    order = np.argsort(amounts, kind="stable")
    rounded = np.empty(len(amounts), np.int64)
    rounded[order] = np.diff(np.floor(0.5 + np.cumsum(amounts[order])), prepend=0)
    return rounded


class _Imputer:
    """Draws what a floor hid. Its arrays have an entry for each opportunity to bid."""

    def __init__(self, model: FloorModel) -> None:
        self._model = model
        self._opportunities = model.layout.opportunities
        self._estimate, self._means = model.final_estimate()
        self._law = unit_laws()[self._estimate.law]
        floors = model.bid_ranges_and_floors.floors[self._opportunities.rows]
        self._floor_z = (floors - self._means) / self._estimate.deviation
        self._under_floor = 1 - self._law.survival(self._floor_z)
        self._rng = np.random.default_rng(0)

    def _attended_given_no_bid(self) -> Floats:
        """The probability that a buyer who showed no bid was there, and under the floor."""
        presence = self._opportunities.presence(self._estimate)
        no_bid = (1 - presence * (1 - self._under_floor)).clip(1e-12)
        return np.where(presence < 1, presence * self._under_floor / no_bid, 1).clip(0, 1)

    def hidden_bids(self) -> tuple[Rows, Rows]:
        """Draw which bids were hidden, in the log's auctions and in unsold ones that left no row.

        An unsold auction is added as a copy of a logged one, with all its opportunities unseen.

        Returns:
            For each hidden bid its opportunity, and its added auction or else `_LOGGED_AUCTION`.
        """
        opportunities = self._opportunities
        buyer_counts = opportunities.buyer_counts(self._estimate.seats).round().astype(int)
        attended = self._attended_given_no_bid()
        copies = _rounded_keeping_the_sum(
            opportunities.unsold_odds(self._estimate, self._under_floor)
        )
        opportunity_copies = copies[opportunities.auctions]
        times_unseen = opportunity_copies + ~opportunities.seen
        expected_hidden_bids = (buyer_counts * attended) @ times_unseen
        if expected_hidden_bids > _MOST_DRAWN_BIDS:
            raise InputError(
                f"The floor hides over {_MOST_DRAWN_BIDS:,} bids of this log. Fit a sample of its "
                "auctions."
            )

        copied_opportunities = np.repeat(np.arange(len(opportunity_copies)), opportunity_copies)
        starts_of_opportunities = np.cumsum(opportunity_copies) - opportunity_copies
        copy_numbers = (
            np.arange(len(copied_opportunities)) - starts_of_opportunities[copied_opportunities]
        )
        first_added_auctions = np.cumsum(copies) - copies
        added_auctions = (
            first_added_auctions[opportunities.auctions[copied_opportunities]] + copy_numbers
        )

        unseen_opportunities = np.flatnonzero(~opportunities.seen)
        silent_opportunities = np.r_[unseen_opportunities, copied_opportunities]
        auctions = np.r_[np.full(len(unseen_opportunities), _LOGGED_AUCTION), added_auctions]
        n_bids = self._rng.binomial(
            buyer_counts[silent_opportunities], attended[silent_opportunities]
        )
        return np.repeat(silent_opportunities, n_bids), np.repeat(auctions, n_bids)

    def amounts(self, bid_opportunities: Rows) -> Floats:
        """Draw a bid under the floor for each of these opportunities, in money."""
        count = len(bid_opportunities)
        # Evenly spread draws add less noise of their own than independent ones.
        uniforms = (self._rng.permutation(count) + 0.5) / max(count, 1)
        noise = self._law.ppf(uniforms * self._under_floor[bid_opportunities])
        noise = np.minimum(noise, self._floor_z[bid_opportunities])
        indices = self._means[bid_opportunities] + self._estimate.deviation * noise
        return np.exp(indices) if self._model.semilog else indices

    def buyer_codes(self, bid_opportunities: Rows, logged_codes: Rows) -> Rows:
        """The buyer of each of these opportunities. If he is unknown, that of a random seen bid."""
        known_codes = self._model.layout.buyer_codes
        if len(known_codes):
            return known_codes[self._opportunities.buyers[bid_opportunities]]
        seen_rows = self._opportunities.rows[self._opportunities.seen]
        return logged_codes[self._rng.choice(seen_rows, len(bid_opportunities))]

    def least_correlation(self) -> float:
        """A lower confidence bound on the correlation of the noise in one auction's logged bids.

        Each bid becomes a normal score under the model's law above its floor, and is paired with
        the previous bid of its auction. With few pairs the result is 0.
        """
        opportunities = self._opportunities
        seen = opportunities.seen
        residuals = self._model.targets[opportunities.rows[seen]] - self._means[seen]
        clears = (1 - self._under_floor[seen]).clip(1e-9)
        shares_above = self._law.survival(residuals / self._estimate.deviation) / clears
        scores = pd.Series(special.ndtri(shares_above.clip(0.01, 0.99)))
        previous_scores = scores.groupby(opportunities.auctions[seen]).shift()
        n_pairs = previous_scores.count()
        if n_pairs <= _PAIRS_FOR_A_CORRELATION:
            return 0.0
        return float(scores.corr(previous_scores) - _STANDARD_ERRORS_ALLOWED / np.sqrt(n_pairs))


def complete_log(model: FloorModel, roles: Roles) -> CompletedLog:
    """Give each hidden bid an amount, and add the bids and the unsold auctions that left no row."""
    log = model.log
    layout = model.layout
    imputer = _Imputer(model)
    bid_opportunities, added_auctions = imputer.hidden_bids()
    amounts = imputer.amounts(bid_opportunities)
    item_rows = layout.opportunities.rows[bid_opportunities]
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
        codes[n_logged:] = imputer.buyer_codes(bid_opportunities[needs_row], codes)
    if not layout.every_bid_has_a_row:
        replaced = ~filled_in
        replaced[layout.opportunities.rows[layout.opportunities.seen]] = False
        completed.drop(replaced, f"{log.bid} is under the floor, and most such bids have no row")
    return CompletedLog(completed, filled_in, imputer.least_correlation())
