"""A market fitted to a log whose bids under a floor are hidden, and checked under that floor."""

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.market.keywords import make_market
from training.fitting import resemblance
from training.fitting.candidate import MAX_CONTEXTS, Candidate, TooWideError, require_rows
from training.fitting.floors import detection
from training.fitting.floors import revenue as today
from training.fitting.floors.imputation import completed
from training.fitting.floors.layout import Layout, Table
from training.fitting.floors.model import Model, lacks_rows
from training.fitting.reading.rows import Log
from training.fitting.seats import Attendance, Roles
from training.results.fit import Check, Floor, Pair

_UNSETTLED = 0.1  # of the mean value, between fits that are about as likely
_MOST_UNDER = 0.6  # of the values, where nothing counts the bids that are missing
_TOGETHER = 0.01


class Floored(Candidate):
    """The market of the completed log. Only the log's own bids are used to check it."""

    def __init__(self, model: Model, features: Sequence[str], roles: Roles) -> None:
        whole, self._shared = completed(model, roles)
        super().__init__(whole, features, roles, model.valuation)
        self._layout, self._source = model.layout, model.log
        self.logged = model.log.fork()
        self.logged.used = self.log.used[: len(model.log.used)]
        shown = self.logged.fork()
        shown.used &= shown.cleared
        learner = self.who.names[self.who.learner] if roles.buyer else None
        self._bidding = Attendance(shown, replace(roles, learner=learner))

    def _simulate(self, keywords: dict[str, Any]) -> tuple[Floats, Floats]:
        """Values and their floors, (auctions, seats). Each context keeps its auction's floors."""
        known, who = make_market(**keywords).known, self.who
        rng, seats = np.random.default_rng(0), known.n_buyers
        picks = np.resize(rng.permutation(len(self.context_rows)), MAX_CONTEXTS)
        auctions = who.auctions[self.context_rows[picks], None]
        # In the order of their seats, the rows of a full auction give each seat its own floor.
        floors = self.log.floors[who.rows][np.lexsort((self.row_seats, who.auctions[who.rows]))]
        sizes, starts = who.sizes[auctions], (np.cumsum(who.sizes) - who.sizes)[auctions]
        anyone = rng.integers(sizes, size=(len(picks), seats))
        places = starts + np.where(sizes == seats, np.arange(seats), anyone)
        means = (keywords["contexts"] @ keywords["preferences"].T)[picks]
        values = known.valuation.money(means + known.noise.ppf(rng.random(means.shape)))
        return values.clip(max=known.cap), floors[places]

    def _checked(self, keywords: dict[str, Any]) -> tuple[Check, list[str]]:
        values, floors = self._simulate(keywords)
        if not (cleared := values.clip(0) >= floors)[:, 0].any():
            raise InputError("The learner never clears the floor. Pick another with --learner.")
        bids, who = self.logged.bids, self._bidding
        check = resemblance.compare(values, keywords["max_bid"], bids, who, cleared)
        faults = resemblance.differences(check, bids, who, 1 - cleared.mean())
        if who.roles.auction and who.roles.n_buyers is None:
            revenue, sold = self._figures(today.market_prices(values, floors))
            ratio, room = (
                revenue["simulated"] / (revenue["logged"] or math.nan),
                resemblance.chance(who),
            )
            if abs(ratio - 1) > max(0.08, 2 * room):
                faults.append(f"under the floor it earns {ratio:.2f} times the log's revenue")
            if abs(sold["simulated"] - sold["logged"]) > max(0.04, room):
                faults.append(
                    f"under the floor it sells {sold['simulated']:.0%} of its lots, against "
                    f"{sold['logged']:.0%} in the log"
                )
        return check, faults

    @functools.cached_property
    def _paid(self) -> Floats:
        """What each of the log's auctions earned, or NaN if it went unsold."""
        log, rows = self.logged, self._bidding.rows
        paid = today.prices(log.bids[rows], log.floors[rows], self._bidding.auctions[rows])
        lots, used = log.codes(self.who.roles.auction or ""), self._source.used
        unsold = len(pd.unique(lots[used])) - len(pd.unique(lots[used & log.cleared]))
        return np.r_[paid, np.full(0 if self._layout.chances.sold_only else unsold, np.nan)]

    def _figures(self, earned: Floats) -> tuple[Pair, Pair]:
        """Revenue and the share sold, of such auctions as have rows in the log."""
        earned = earned[~np.isnan(earned)] if self._layout.chances.sold_only else earned
        logged, simulated = (float(np.mean(~np.isnan(one))) for one in (self._paid, earned))
        revenue: Pair = {"logged": today.revenue(self._paid), "simulated": today.revenue(earned)}
        return revenue, {"logged": logged, "simulated": simulated}

    def _floor(self) -> Floor:
        values, floors = self._simulate(self.keywords)
        earned = today.market_prices(values, floors)
        table = today.floor_table(self._source.floors[self._source.used], values.clip(0), earned)
        table["under"] = float(np.mean(values.clip(0) < floors))
        if self.who.roles.auction:
            table["revenue"], table["sold"] = self._figures(earned)
            if self._layout.chances.sold_only:
                table["unseen"] = float(np.isnan(earned).mean())
        return table

    def review(self, means: list[float], doubts: list[str]) -> None:
        """Add what the floor leaves unknown. `means` are the mean values of the likely fits."""
        self.floor_table = table = self._floor()
        layout, roles, notes = self._layout, self.who.roles, self.log.notes
        self.faults += doubts
        if (margin := max(abs(one / means[0] - 1) for one in means)) > _UNSETTLED:
            self.faults.append(
                "the bids above the floor do not settle the values under it, and a mean value that "
                f"differs by {margin:.0%} fits them about as well"
                + " (pass --auction if the log has one)"
                * (not roles.auction and not layout.logged)
            )
        elif not layout.logged and not roles.auction and table["under"] > _MOST_UNDER:
            self.faults.append(
                f"it puts {table['under']:.0%} of the values under the floor, which the bids above "
                "it alone do not settle (pass --auction if the log has one)"
            )
        if self._shared > _TOGETHER and not layout.logged and table["under"] > 0.02:
            self.faults.append(
                "the bids of an auction move together, which hides how many fell under the floor "
                "(add features that describe the item)"
            )
        if table["under"] < 0.005:
            return
        if not layout.logged or self._source.unbid[self._source.used].any():
            notes.append(
                f"An estimated {table['under']:.0%} of the values lie under the floor. They are "
                "extrapolated from the bids above it, and so is any result for a lower reserve. "
                f"The mean value is uncertain by at least {margin:.1%}. R^2 and the residuals "
                "include those values."
                + " The log is taken to have a row for every bid under the floor."
                * layout.logged
            )
        if layout.chances.sold_only:
            share = f", {table['unseen']:.0%} of all," if "unseen" in table else ""
            notes.append(
                f"Lots that drew no bid left no row. The market has them{share} as estimated from "
                "those that sold. Kinds of item that hardly ever sell cannot be known and are "
                "missing, so a lower reserve may sell more than the market shows."
            )
        if roles.auction and not layout.logged:
            notes.append(
                "A buyer with no row in an auction is taken to have bid under the floor, as far as "
                "the bids allow. If buyers often stay away, a lower reserve gains less."
            )
        if roles.buyer and not len(layout.names):
            notes.append(
                "The log does not show whose bids fell under the floor, so the buyers differ less "
                "in the market than they may in truth."
            )


def _ranked(
    log: Log, features: Sequence[str], layout: Layout, valuation: str | None
) -> list[Model]:
    """The models, the likelier first. A near tie goes to linear valuations."""
    names = [valuation] if valuation else ["linear", "semilog"]
    models = [Model(log, features, layout, name) for name in names]
    leads = models[-1].log_likelihood - models[0].log_likelihood
    return models[::-1] if leads.sum() > 2 * leads.std() * math.sqrt(len(leads)) else models


def semilog_if_cut(log: Log, features: Sequence[str]) -> bool:
    """Whether semi-log valuations are likelier even if a floor hid all under the lowest bid."""
    log = log.fork()
    log.floors = np.full(len(log.bids), log.bids[log.used].min())
    layout = Table(log, Roles(None, None, None, None)).thinned()
    return _ranked(log, features, layout, None)[0].semilog


def _without_auctions(log: Log, table: Table, roles: Roles) -> Roles:
    """The floor of a bid that left no row is unknown, unless its auction has only one."""
    cause = (
        "The floors differ within an auction, and those of the bids that left no row are unknown"
    )
    if not (table.named or roles.n_buyers):
        raise InputError(f"{cause}. Pass --n-buyers, or log those bids as 0.")
    log.notes.append(f"{cause}, so each bid was fitted by itself, as without --auction.")
    return replace(roles, auction=None)


def fit_under_floor(
    log: Log, features: Sequence[str], roles: Roles, valuation: str | None
) -> Floored:
    """The likeliest market, whether the bids under the floor left rows or not."""
    doubts = []
    if detection.heap((log.bids - log.floors)[log.used & log.cleared & (log.floors > 0)], 0):
        log.unbid |= (heaped := (log.bids == log.floors) & (log.floors > 0))
        share = heaped[log.used].mean()
        doubts.append(
            f"{share:.0%} of the amounts equal their floor, as prices paid do, and prices are not "
            "bids (those rows were read as bids under the floor)"
        )
    shown = log.fork()
    shown.drop(~log.cleared, f"{log.bid} does not clear the floor", log.bid)
    require_rows(shown)
    table, models = Table(log, roles), []
    if table.may_be_whole:
        models = _ranked(log, features, table.whole(), valuation)
    if not models or (not table.regular and lacks_rows(models)):
        if table.mixed:
            roles = _without_auctions(log, table, roles)
        models = _ranked(log, features, Table(log, roles).thinned(), valuation)
    for model in models:
        with contextlib.suppress(*[TooWideError] * (model is not models[-1])):
            fit = Floored(model, features, roles)
            fit.build()
            break
    near = [one for one in models if one.log_likelihood.sum() > model.log_likelihood.sum() - 2]
    fit.review(
        [mean for one in dict.fromkeys([model, *near]) for mean in one.mean_values()], doubts
    )
    return fit
