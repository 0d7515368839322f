"""The market that replays a log: its contexts, residuals and floors, and its summary."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.findings import Finding
from corp_env.values.valuation import Valuation
from training.fitting import regression
from training.fitting.candidate import MAX_CONTEXTS, Candidate
from training.fitting.floors.revenue import mean_revenue, share_sold
from training.fitting.reading.rows import Log, Rows
from training.fitting.replay.auctions import Bids, LoggedAuctions, logged_auctions
from training.fitting.replay.order import order_of_time
from training.fitting.replay.seating import ReplaySeating, seat_buyers
from training.fitting.scaling import ScaledModel, usual_max_bid
from training.fitting.seats import NO_SEAT, only_buyer
from training.results.fit import Replay, ReplaySeat

_ROUNDING = 1e-12
"""Far more than the rounding error in a mean index, relative to the size of its terms."""
_CAP_MARGIN = 1.01
"""`max_bid` lies this far above the amounts that it must not cut, so that a cut bid still wins."""
_RARE_ATTENDANCE = 0.1


@dataclass(frozen=True)
class WildBidsReplayed(Finding):
    """Bids that the model dropped as outliers are in the market, since they decided auctions."""

    count: int
    cut: int
    """How many of them lay above all other bids, and were lowered to `max_bid`."""
    max_bid: float

    def sentence(self) -> str:
        words = f"Wild bids are kept out of the model only: {self.count:,} are replayed."
        if self.cut:
            words += (
                f" Those above all other bids ({self.cut:,}) are cut to max_bid, "
                f"{self.max_bid:,.6g}. They still win, and pay what they did."
            )
        return words


@dataclass(frozen=True)
class WildPricesLeftOut(Finding):
    """Auctions whose second bid is an outlier above all other bids are not replayed."""

    count: int
    revenue_share: float

    def sentence(self) -> str:
        return (
            f"Auctions in which a wild bid above all others set the price ({self.count:,}) are not "
            f"replayed. They brought {self.revenue_share:.1%} of the log's revenue."
        )


@dataclass(frozen=True)
class LearnerSeldomAttends(Finding):
    """Seat 0 is empty in most periods."""

    attendance: float

    def sentence(self) -> str:
        return (
            f"The learner attends {self.attendance:.1%} of the auctions, so an audit of him sees "
            "few bids. With --no-replay he bids in every one."
        )


@dataclass(frozen=True)
class ReplayedMarket:
    """A market whose periods are a log's auctions."""

    scaled: ScaledModel
    table: Replay
    """The table `replay` of the fit's summary."""
    seat_names: list[str]
    """A name for each buyer with a seat of his own, and then one for the shared seats."""
    share_under_floor: float
    """Of the auctions' bids, whether they have a seat or not."""
    notes: list[Finding]


def _highest_ordinary_bid(bids: Bids, model: Candidate) -> float:
    """The highest of the bids that the model did not drop as outliers."""
    return float(bids.amounts[~model.wild[bids.rows]].max())


def _auctions_priced_by_wild_bids(auctions: LoggedAuctions, model: Candidate) -> Rows:
    """The auctions whose second bid is an outlier, and higher than any bid that is none.

    One of them could outweigh the rest of the log.
    """
    seconds = auctions.cleared_bids_of_rank(1)
    return seconds.auctions[seconds.amounts > _highest_ordinary_bid(auctions.bids, model)]


def _sample_of_auctions(order: Rows, auctions: LoggedAuctions, learner: int) -> Rows:
    """At most `MAX_CONTEXTS` of the auctions in `order`, at random and still in that order.

    One that the learner attended is always among them.
    """
    if len(order) <= MAX_CONTEXTS:
        return order
    priorities = np.random.default_rng(0).random(len(order))
    learner_attended = np.isin(order, auctions.bids.auctions[auctions.bids.buyers == learner])
    priorities[np.where(learner_attended, priorities, np.inf).argmin()] = 0
    return order[np.sort(np.argsort(priorities)[:MAX_CONTEXTS])]


def _max_bid(auctions: LoggedAuctions, model: Candidate) -> float:
    """A cap that cuts no floor, no second bid, and no other bid unless it is an outlier."""
    highest_kept = max(
        _highest_ordinary_bid(auctions.bids, model),
        auctions.cleared_bids_of_rank(1).amounts.max(initial=0),
        auctions.floors.max(),
    )
    return max(usual_max_bid(model.log.bids[model.log.used]), _CAP_MARGIN * float(highest_kept))


def _shared_seat_coefficients(bids: Bids, model: Candidate) -> Floats:
    """The regression coefficients, (columns,), of the shared seats that hold these bids.

    They are the mean of the bidders' coefficients. Only those buyers' higher bids get a seat, so
    the intercept is then moved until the mean residual of these bids is 0.
    """
    shares = np.bincount(bids.buyers, minlength=len(model.attendance.names)) / len(bids.buyers)
    coefficients = model.preferences.average(shares)
    regressed = bids.select(model.log.used[bids.rows])
    if len(regressed.rows):
        targets = regression.targets_of(regressed.amounts, model.semilog)
        coefficients[0] += np.mean(targets - model.encode.times(coefficients, regressed.rows))
    return coefficients


def _seat_coefficients(
    bids: Bids, seating: ReplaySeating, model: Candidate, item_features: Floats
) -> Floats:
    """The regression coefficients of each seat, (seats, columns).

    Each seat's are shrunk towards the pooled ones if they would predict bids far outside the log's
    range on the items, whose encoded features are `item_features`, (auctions, columns).
    """
    n_buyers = len(model.attendance.names)
    unshrunk = []
    for buyer in seating.own_buyers:
        buyer_coefficients = model.preferences.average(weights=only_buyer(buyer, n_buyers))
        unshrunk.append(buyer_coefficients)
    if seating.n_shared:
        shared_bids = bids.select(seating.bid_seats >= len(seating.own_buyers))
        shared_coefficients = _shared_seat_coefficients(shared_bids, model)
        unshrunk += [shared_coefficients for _ in range(seating.n_shared)]
    by_seat = []
    for coefficients in unshrunk:
        shrunk, _share_left = model.shrink_into_range(coefficients, item_features)
        by_seat.append(shrunk)
    return np.array(by_seat)


def _residuals(bids: Bids, bid_seats: Rows, keywords: dict[str, Any]) -> Floats:
    """The residuals, (auctions, seats), that turn the mean indices into these bids.

    A bid that cleared is raised by more than rounding can lower it, so that it still clears a
    reserve of its own amount. A seat that has no bid in an auction gets NaN there.
    """
    contexts = keywords["contexts"]
    preferences = keywords["preferences"]
    seated = bids.select(bid_seats != NO_SEAT)
    cells = seated.auctions, bid_seats[bid_seats != NO_SEAT]
    valuation = Valuation(keywords["valuation"], keywords["unit"])
    indices = valuation.index(np.minimum(seated.amounts, keywords["max_bid"]), -np.inf)
    rounding = _ROUNDING * (keywords["preference_bound"] + np.abs(indices))
    indices = np.where(seated.cleared & (seated.amounts > 0), indices + rounding, indices)

    residuals = np.full((len(contexts), len(preferences)), np.nan)
    residuals[cells] = indices - (contexts @ preferences.T)[cells]
    return residuals


def _seat_tables(
    auctions: LoggedAuctions, seating: ReplaySeating, names: list[str]
) -> list[ReplaySeat]:
    """For the fit's summary: each seat's buyer, share of the revenue, and share of the auctions."""
    bids = auctions.bids
    paid = np.nan_to_num(auctions.prices())
    payments = np.where(bids.ranks() == 0, paid[bids.auctions], 0)
    tables = []
    for seat in range(seating.n_seats):
        in_seat = seating.bid_seats == seat
        table: ReplaySeat = {
            "shared": seat >= len(seating.own_buyers),
            "revenue_share": float(payments[in_seat].sum() / (paid.sum() or 1)),
            "attendance": float(in_seat.sum() / len(paid)),
        }
        if not table["shared"]:
            table["buyer"] = names[seating.own_buyers[seat]]
        tables.append(table)
    return tables


def _seat_names(auctions: LoggedAuctions, seating: ReplaySeating, model: Candidate) -> list[str]:
    """A name for each buyer with a seat of his own, and then one for all the shared seats."""
    if not model.roles.buyer:
        return [f"{seating.n_shared} shared by all bidders"]
    names = [model.attendance.names[buyer] for buyer in seating.own_buyers]
    if seating.n_shared:
        n_others = len(np.setdiff1d(auctions.bids.buyers, seating.own_buyers))
        names.append(f"{seating.n_shared} shared by {n_others:,} others")
    return names


def replay_log(log: Log, model: Candidate) -> ReplayedMarket:
    """The market whose values are the bids of `log`, and in which sellers believe the `model`."""
    all_auctions = logged_auctions(log, model)
    logged_prices = all_auctions.prices()
    order, notes = order_of_time(log, model.roles, all_auctions.first_rows)
    left_out = _auctions_priced_by_wild_bids(all_auctions, model)
    if len(left_out):
        revenue_share = float(logged_prices[left_out].sum() / np.nansum(logged_prices))
        notes.append(WildPricesLeftOut(len(left_out), revenue_share))
        order = order[~np.isin(order, left_out)]
    auctions = all_auctions.select(
        _sample_of_auctions(order, all_auctions, model.attendance.learner)
    )

    seating = seat_buyers(auctions, model.attendance)
    item_features = model.encode(auctions.first_rows)
    coefficients = _seat_coefficients(auctions.bids, seating, model, item_features)
    max_bid = _max_bid(auctions, model)
    scaled = model.scale(item_features, coefficients, model.market.noise, max_bid)
    scaled.keywords["residuals"] = _residuals(auctions.bids, seating.bid_seats, scaled.keywords)
    if model.floor_table is not None:
        scaled.keywords["floors"] = auctions.floors
    if auctions.floors.any():
        scaled.keywords["clearing"] = "censored"

    prices = auctions.prices()
    table: Replay = {
        "auctions": len(prices),
        "log_auctions": len(logged_prices),
        "revenue": mean_revenue(prices),
        "log_revenue": mean_revenue(logged_prices),
        "sold": share_sold(prices),
        "log_sold": share_sold(logged_prices),
        "seats": _seat_tables(auctions, seating, model.attendance.names),
    }
    is_wild = model.wild[auctions.bids.rows] & (seating.bid_seats != NO_SEAT)
    if is_wild.any():
        n_cut = int(np.sum(auctions.bids.amounts > max_bid))
        notes.append(WildBidsReplayed(int(is_wild.sum()), n_cut, max_bid))
    learner_attendance = table["seats"][0]["attendance"]
    if seating.own_buyers and learner_attendance < _RARE_ATTENDANCE:
        notes.append(LearnerSeldomAttends(learner_attendance))
    return ReplayedMarket(
        scaled=scaled,
        table=table,
        seat_names=_seat_names(auctions, seating, model),
        share_under_floor=float(np.mean(~auctions.bids.cleared)),
        notes=notes,
    )
