"""A model fitted to a log whose bids under a floor are hidden, and checked under that floor."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.findings import Finding
from corp_env.market.keywords import make_market
from training.fitting import faults, resemblance
from training.fitting.attendance import Attendance, Roles
from training.fitting.candidate import MAX_CONTEXTS, Candidate, require_rows
from training.fitting.floors import revenue
from training.fitting.floors.detection import heaped_share
from training.fitting.floors.imputation import complete_log
from training.fitting.floors.layout import FlooredRows
from training.fitting.floors.model import PLAUSIBLE_GAP, FloorModel, lacks_rows, ranked_models
from training.fitting.reading.rows import Log
from training.fitting.scaling import TooWideError
from training.results.fit import Check, Floor, Pair

# The largest departures and doubts that do not matter to a result.
_REVENUE_LIMIT = 0.08
_SHARE_SOLD_LIMIT = 0.04
_MEAN_VALUE_UNCERTAINTY_LIMIT = 0.1
_CORRELATION_LIMIT = 0.01

_MOST_UNDER_FLOOR_UNCOUNTED = 0.6
"""Of the values, where nothing in the log counts the bids that are missing."""
_NEGLIGIBLE_UNDER_FLOOR = 0.005
_LEAST_UNDER_FLOOR_TO_MISCOUNT = 0.02
"""With a smaller share of the values under the floor, a wrong count of them matters little."""
_UNKNOWN_FLOORS = (
    "The floors differ within an auction, and those of the bids that left no row are unknown"
)


@dataclass(frozen=True)
class ValuesExtrapolated(Finding):
    """The values under the floor come from the model."""

    share: float
    margin: float
    """The doubt about the mean value, as a share of it."""
    every_bid_has_a_row: bool

    def sentence(self) -> str:
        words = (
            f"An estimated {self.share:.0%} of the values lie under the floor. They are "
            "extrapolated from the bids above it, and so is any result for a lower reserve. "
            f"The mean value is uncertain by at least {self.margin:.1%}. R^2 and the residuals "
            "include those values."
        )
        if self.every_bid_has_a_row:
            words += " The log is taken to have a row for every bid under the floor."
        return words


@dataclass(frozen=True)
class UnsoldLotsEstimated(Finding):
    """Unsold lots left no row, and the model's market has an estimate of them."""

    share: float | None
    """Of all its auctions. It is unknown without a column of auctions."""

    def sentence(self) -> str:
        share = "" if self.share is None else f", {self.share:.0%} of all,"
        return (
            f"Lots that drew no bid left no row. The market has them{share} as estimated from "
            "those that sold. Kinds of item that hardly ever sell cannot be known and are "
            "missing, so a lower reserve may sell more than the market shows."
        )


@dataclass(frozen=True)
class MissingRowsTakenAsLowBids(Finding):
    """The log does not show whether a buyer without a row was absent or under the floor."""

    def sentence(self) -> str:
        return (
            "A buyer with no row in an auction is taken to have bid under the floor, as far as "
            "the bids allow. If buyers often stay away, a lower reserve gains less."
        )


@dataclass(frozen=True)
class LowBiddersUnknown(Finding):
    """The bids that were filled in went to buyers at random."""

    def sentence(self) -> str:
        return (
            "The log does not show whose bids fell under the floor, so the buyers differ less "
            "in the market than they may in truth."
        )


@dataclass(frozen=True)
class BidsFittedSingly(Finding):
    """The column of auctions was ignored, since the missing bids' floors are unknown."""

    def sentence(self) -> str:
        return f"{_UNKNOWN_FLOORS}, so each bid was fitted by itself, as without --auction."


class FlooredCandidate(Candidate):
    """The model of a completed log. Only the log's own bids are used to check its market."""

    def __init__(self, model: FloorModel, features: Sequence[str], roles: Roles) -> None:
        completed = complete_log(model, roles)
        super().__init__(completed.log, features, roles, model.valuation)
        self.filled_in = completed.filled_in
        self._correlation = completed.correlation
        self._layout = model.layout
        self._log_as_read = model.log
        self.own_log = model.log.fork()
        self.own_log.used = self.log.used[: len(model.log.used)]

        above_floor = self.own_log.fork()
        above_floor.used &= above_floor.cleared
        learner = self.attendance.names[self.attendance.learner] if roles.buyer else None
        self._above_floor = Attendance(above_floor, replace(roles, learner=learner))

    def _simulate(self, keywords: dict[str, Any]) -> tuple[Floats, Floats]:
        """Draw values from the market of these keywords, and return them with their floors.

        Both arrays are (auctions, seats). Each context keeps the floors of its logged auction.
        """
        known = make_market(**keywords).known
        attendance = self.attendance
        rng = np.random.default_rng(0)
        picks = np.resize(rng.permutation(len(self.context_positions)), MAX_CONTEXTS)
        auctions = attendance.row_auctions[self.context_positions[picks], None]

        # In the order of their seats, the rows of a full auction give each seat its own floor.
        # In any other auction a seat takes the floor of a random row.
        by_auction_and_seat = np.lexsort((self.row_seats, attendance.row_auctions))
        floors = self.log.floors[attendance.rows][by_auction_and_seat]
        sizes = attendance.auction_sizes[auctions]
        starts = np.cumsum(attendance.auction_sizes)[auctions] - sizes
        random_rows = rng.integers(sizes, size=(len(picks), known.n_buyers))
        offsets = np.where(sizes == known.n_buyers, np.arange(known.n_buyers), random_rows)

        means = (keywords["contexts"] @ keywords["preferences"].T)[picks]
        values = known.valuation.money(means + known.noise.ppf(rng.random(means.shape)))
        return values.clip(max=known.cap), floors[starts + offsets]

    def _check(self, keywords: dict[str, Any]) -> tuple[Check, list[faults.Fault]]:
        """The market beside the log, and how it departs from it, in the bids above the floor."""
        values, floors = self._simulate(keywords)
        cleared = values.clip(0) >= floors
        if not cleared[:, 0].any():
            raise InputError("The learner never clears the floor. Pick another with --learner.")
        bids = self.own_log.bids
        check = resemblance.compare(values, keywords["max_bid"], bids, self._above_floor, cleared)
        found = resemblance.find_faults(check, bids, self._above_floor, 1 - cleared.mean())
        if self.roles.auction and self.roles.n_buyers is None:
            found += self._faults_in_sales(revenue.market_prices(values, floors))
        return check, found

    def _faults_in_sales(self, simulated_prices: Floats) -> list[faults.Fault]:
        """The faults for a revenue or a share sold that is clearly unlike the log's."""
        earned, sold = self._revenue_and_sales(simulated_prices)
        allowance = resemblance.sampling_allowance(self._above_floor)
        found: list[faults.Fault] = []
        if earned["logged"]:
            ratio = earned["simulated"] / earned["logged"]
            if abs(ratio - 1) > max(_REVENUE_LIMIT, 2 * allowance):
                found.append(faults.RevenueDiffers(ratio))
        if abs(sold["simulated"] - sold["logged"]) > max(_SHARE_SOLD_LIMIT, allowance):
            found.append(faults.SalesDiffer(sold["simulated"], sold["logged"]))
        return found

    @functools.cached_property
    def _logged_prices(self) -> Floats:
        """What each of the log's auctions earned, or NaN if it went unsold."""
        assert self.roles.auction
        log = self._log_as_read
        rows = self._above_floor.rows
        paid = revenue.prices(log.bids[rows], log.floors[rows], self._above_floor.row_auctions)
        if self._layout.opportunities.sold_only:
            return paid
        auctions = log.codes(self.roles.auction)
        n_auctions = len(pd.unique(auctions[log.used]))
        n_sold = len(pd.unique(auctions[log.used & log.cleared]))
        return np.r_[paid, np.full(n_auctions - n_sold, np.nan)]

    def _revenue_and_sales(self, simulated_prices: Floats) -> tuple[Pair, Pair]:
        """The revenue and the share sold, among such auctions as have rows in the log."""
        if self._layout.opportunities.sold_only:
            simulated_prices = simulated_prices[~np.isnan(simulated_prices)]
        earned: Pair = {
            "logged": revenue.mean_revenue(self._logged_prices),
            "simulated": revenue.mean_revenue(simulated_prices),
        }
        sold: Pair = {
            "logged": revenue.share_sold(self._logged_prices),
            "simulated": revenue.share_sold(simulated_prices),
        }
        return earned, sold

    def _summarise_floors(self) -> Floor:
        """The table `floor` of the fit's summary, from a simulation of the built market."""
        values, floors = self._simulate(self.market.scaled.keywords)
        bids = values.clip(0)
        paid = revenue.market_prices(bids, floors)
        log = self._log_as_read
        table = revenue.floor_table(log.floors[log.used], bids, paid)
        table["under"] = float(np.mean(bids < floors))
        if self.roles.auction:
            table["revenue"], table["sold"] = self._revenue_and_sales(paid)
            if self._layout.opportunities.sold_only:
                table["unseen"] = float(np.isnan(paid).mean())
        return table

    def _doubts_under_floor(self, share_under_floor: float, margin: float) -> list[faults.Fault]:
        """The ways in which the bids above the floor fail to settle those under it.

        `margin` is the uncertainty of the mean value, as a share of it.
        """
        rows_are_missing = not self._layout.every_bid_has_a_row
        nothing_counts_them = rows_are_missing and not self.roles.auction
        found: list[faults.Fault] = []
        if margin > _MEAN_VALUE_UNCERTAINTY_LIMIT:
            found.append(faults.MeanValueUnsettled(margin, nothing_counts_them))
        elif nothing_counts_them and share_under_floor > _MOST_UNDER_FLOOR_UNCOUNTED:
            found.append(faults.MostlyUnderFloor(share_under_floor))
        if (
            rows_are_missing
            and self._correlation > _CORRELATION_LIMIT
            and share_under_floor > _LEAST_UNDER_FLOOR_TO_MISCOUNT
        ):
            found.append(faults.CorrelationHidesCount())
        return found

    def _extrapolation_notes(self, table: Floor, margin: float) -> list[Finding]:
        """Notes on what was assumed about the bids under the floor.

        `margin` is the uncertainty of the mean value, as a share of it.
        """
        layout = self._layout
        log = self._log_as_read
        rows_are_missing = not layout.every_bid_has_a_row
        notes: list[Finding] = []
        if rows_are_missing or log.unbid[log.used].any():
            notes.append(ValuesExtrapolated(table["under"], margin, layout.every_bid_has_a_row))
        if layout.opportunities.sold_only:
            notes.append(UnsoldLotsEstimated(table.get("unseen")))
        if self.roles.auction and rows_are_missing:
            notes.append(MissingRowsTakenAsLowBids())
        if self.roles.buyer and not len(layout.buyer_codes):
            notes.append(LowBiddersUnknown())
        return notes

    def review_floor(self, mean_values: list[float]) -> None:
        """After `build`, set `floor_table`, and add to `faults` and `notes` what the floor hides.

        `mean_values` are those of all plausible fits, with this one's first.
        """
        table = self._summarise_floors()
        margin = max(abs(mean / mean_values[0] - 1) for mean in mean_values)
        self.floor_table = table
        self.faults += self._doubts_under_floor(table["under"], margin)
        if table["under"] >= _NEGLIGIBLE_UNDER_FLOOR:
            self.notes += self._extrapolation_notes(table, margin)


def mark_heap_as_under_floor(log: Log) -> faults.AmountsAtFloor | None:
    """If amounts heap at their floor, as prices paid do, mark those rows as bids under it.

    The marks go into `log.unbid`. The result is the fault to report, or None if there is no heap.
    """
    has_floor = log.floors > 0
    excess_over_floor = (log.bids - log.floors)[log.used & log.cleared & has_floor]
    if not heaped_share(excess_over_floor, price=0):
        return None
    at_floor = (log.bids == log.floors) & has_floor
    log.unbid |= at_floor
    return faults.AmountsAtFloor(float(at_floor[log.used].mean()))


def _models_and_roles(
    log: Log, features: Sequence[str], roles: Roles, valuation: str | None
) -> tuple[list[FloorModel], Roles]:
    """The models, likeliest first, under the layout that suits the log, and the roles they use.

    If the missing bids' floors are unknown, the roles lose their auction, and `log` gets a note.
    """
    rows = FlooredRows(log, roles)
    if rows.may_hold_every_bid:
        models = ranked_models(log, features, rows.censored_layout(), valuation)
        if rows.auctions_are_full or not lacks_rows(models):
            return models, roles
    if rows.floors_differ_within_auctions:
        if not (rows.missing_buyers_are_known or roles.n_buyers):
            raise InputError(f"{_UNKNOWN_FLOORS}. Pass --n-buyers, or log those bids as 0.")
        log.notes.append(BidsFittedSingly())
        roles = replace(roles, auction=None)
        rows = FlooredRows(log, roles)
    return ranked_models(log, features, rows.truncated_layout(), valuation), roles


def _build_first_that_fits(
    models: list[FloorModel], features: Sequence[str], roles: Roles
) -> tuple[FloorModel, FlooredCandidate]:
    """The first model whose values the environment can hold, with its built candidate."""
    model, *others = models
    try:
        candidate = FlooredCandidate(model, features, roles)
        candidate.build()
    except TooWideError:
        if not others:
            raise
        return _build_first_that_fits(others, features, roles)
    return model, candidate


def fit_under_floor(
    log: Log, features: Sequence[str], roles: Roles, valuation: str | None
) -> FlooredCandidate:
    """The likeliest model, built, whether the bids under the floor left rows or not."""
    above_floor = log.fork()
    above_floor.drop(~log.cleared, f"{log.bid} does not clear the floor", log.bid)
    require_rows(above_floor)

    models, roles = _models_and_roles(log, features, roles, valuation)
    chosen, candidate = _build_first_that_fits(models, features, roles)
    mean_values = chosen.plausible_mean_values()
    least_log_likelihood = chosen.log_likelihood.sum() - PLAUSIBLE_GAP
    for model in models:
        if model is not chosen and model.log_likelihood.sum() > least_log_likelihood:
            mean_values += model.plausible_mean_values()
    candidate.review_floor(mean_values)
    return candidate
