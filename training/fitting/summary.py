"""What a fit tells its user: its figures, its warnings and its assumptions."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from corp_env.errors import InputError, MarketWarning
from corp_env.findings import Finding, sentences
from corp_env.market.keywords import make_market
from training.fitting import cautions, faults, resemblance
from training.fitting.candidate import Candidate, DrawnTowardsPooled
from training.fitting.floors import detection
from training.fitting.floors.floored import UnsoldLotsEstimated, ValuesExtrapolated
from training.fitting.noise_laws import fit_noise
from training.fitting.reading.encoding import rescaled
from training.fitting.reading.rows import Log
from training.fitting.replay.market import ReplayedMarket
from training.fitting.replay.obstacles import NotReplayed
from training.fitting.valuation_choice import LOSS_LIMIT
from training.results.fit import FitSummary, Floor, LogColumns, NoiseFit

_ASSUMPTIONS = (
    "Logged bids are taken as the buyers' values. If they already shade, true values are higher.",
    "A log of clearing prices or of won auctions is censored: it shows second bids and floors, "
    "not values, and the market inherits that.",
    "The highest bid wins. Auctions won by the lowest bid, such as tenders, are not modelled.",
)
_SIMULATION_ASSUMPTION = (
    "Every seat bids in every auction, contexts are drawn independently from the log's, and all "
    "buyers share one noise law."
)
_REPLAY_ASSUMPTION = (
    "Each period is one of the log's auctions, drawn at random. Other reserves would not have "
    "changed who attended, and the log's auctions were second-price ones."
)
_PAPER_SELLERS = ("corp", "corp2", "scorp")


@dataclass(frozen=True)
class ReadLog:
    """A log as it goes into a fit."""

    name: str
    """Of its file."""
    columns: LogColumns
    rows: Log
    n_rebids: int
    """The rows that were dropped because their buyer bid again. They are no loss."""


def _floor_sign(rows: Log, model: Candidate) -> detection.FloorSign | None:
    """What points to a floor that the fit did not allow for."""
    log = model.own_log
    is_own = model.attendance.rows < len(log.used)
    amounts = log.bids[model.attendance.rows[is_own]]
    auctions = model.attendance.row_auctions[is_own]
    sizes = np.bincount(auctions, amounts > 0)[auctions].astype(float)
    bids = detection.FittedBids(amounts, model.predictions[is_own], sizes)
    if model.floor_table:
        return detection.sign_of_higher_floor(log, bids)
    return detection.sign_of_floor(rows, bids)


def _share_lost(count: int, model: Candidate) -> float:
    """The share of the bids that `count` dropped ones are. The check sees only the others."""
    return float(count / (count + model.log.used.sum()))


def _faults_for_dropped_zeros(model: Candidate) -> list[faults.Fault]:
    share = _share_lost(model.zeros_dropped, model)
    return [faults.ZerosLost(share)] if share > LOSS_LIMIT else []


def _faults_for_unreadable_bids(model: Candidate) -> list[faults.Fault]:
    share = _share_lost(model.log.unread, model)
    return [faults.UnreadableBidsLost(share)] if share > LOSS_LIMIT else []


def _faults_in_seats(model: Candidate) -> list[faults.Fault]:
    """The faults that no other noise law or valuation would mend."""
    attendance = model.attendance
    roles = attendance.roles
    only_winners = resemblance.has_one_bid_per_auction(attendance.auction_sizes)
    if roles.auction and only_winners and roles.n_buyers != 1:
        return [faults.OneBidPerAuction()]
    check = model.market.check
    if roles.n_buyers is not None and resemblance.winning_bids_differ(check, attendance):
        return [faults.WinningBidsDiffer(check["winning_bid"]["distance"], roles.n_buyers)]
    return []


def _mismatches(rows: Log, model: Candidate, replayed: bool) -> list[Finding]:
    """Why the market is not to be trusted. A replayed one has only the faults of its log."""
    found: list[Finding] = []
    sign = _floor_sign(rows, model)
    if sign is not None:
        found.append(sign)
    market_faults = _faults_for_unreadable_bids(model)
    if not replayed:
        model_faults = [*model.faults, *_faults_in_seats(model), *_faults_for_dropped_zeros(model)]
        market_faults = model_faults + market_faults
    if market_faults:
        found.append(faults.UnlikeLog(tuple(market_faults)))
    return found


def _replay_warnings(model: Candidate, replayed: ReplayedMarket) -> list[Finding]:
    """The replay's notes, and those of the model's that still apply."""
    found = list(replayed.notes)
    for note in model.notes:
        if isinstance(note, UnsoldLotsEstimated):
            found.append(cautions.UnsoldLotsMissing())
        elif isinstance(note, ValuesExtrapolated):
            found.append(replace(note, share=replayed.share_under_floor))
        elif not isinstance(note, DrawnTowardsPooled):
            found.append(note)
    if model.faults:
        found.append(faults.PoorBelief(tuple(model.faults)))
    return found + cautions.log_cautions(model)


def _simulation_warnings(model: Candidate, noise: NoiseFit) -> list[Finding]:
    """The model's notes, and the cautions for a market that draws its values from the model."""
    return [
        *model.notes,
        *cautions.seat_cautions(model.attendance),
        *cautions.log_cautions(model),
        *cautions.simulation_cautions(model, noise),
    ]


def _all_warnings(
    log: ReadLog, model: Candidate, market: ReplayedMarket | NotReplayed, noise: NoiseFit
) -> list[Finding]:
    found = list(model.log.notes)
    if isinstance(market, ReplayedMarket):
        found += _replay_warnings(model, market)
    else:
        found += _simulation_warnings(model, noise)
    share_dropped = 1 - model.own_log.used.sum() / (len(log.rows.used) - log.n_rebids)
    if share_dropped > LOSS_LIMIT:
        found.append(cautions.ManyRowsDropped(float(share_dropped)))
    return [*found, *model.form_notes, *model.encode.notes]


def _seller_caveats(keywords: dict[str, Any], seller: str) -> list[str]:
    """The caveats of the fitted market under one of the paper's sellers."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MarketWarning)
            return make_market(**keywords, seller=seller).caveats()
    except InputError:
        if seller == "corp":  # it takes any valuation, so the market itself is at fault
            raise
        return ["Semi-log valuations are not defined; fit with --valuation linear."]


def _broken_assumptions(keywords: dict[str, Any]) -> list[str]:
    """The assumptions of each of the paper's sellers that the market breaks."""
    sellers_by_caveat: dict[str, list[str]] = {}
    for seller in _PAPER_SELLERS:
        for caveat in _seller_caveats(keywords, seller):
            sellers_by_caveat.setdefault(caveat, []).append(seller)
    return [f"For {' and '.join(names)}: {caveat}" for caveat, names in sellers_by_caveat.items()]


def _with_replayed_sales(floor: Floor, market: ReplayedMarket) -> Floor:
    """The table of floors, with the replay's figures in place of the model's."""
    replay = market.table
    table = floor.copy()
    table["under"] = market.share_under_floor
    table["revenue"] = {"logged": replay["log_revenue"], "simulated": replay["revenue"]}
    table["sold"] = {"logged": replay["log_sold"], "simulated": replay["sold"]}
    return table


def summarise(
    log: ReadLog, model: Candidate, r2: dict[str, float], market: ReplayedMarket | NotReplayed
) -> tuple[FitSummary, list[Finding]]:
    """The `[fit]` table of a market file, and the findings of its `mismatch` and its `warnings`.

    Args:
        log: What was fitted.
        model: The chosen model, built.
        r2: The held-out R^2 of each valuation model that was tried.
        market: The market that replays the log, or the reason why the model's own is used.
    """
    replayed = isinstance(market, ReplayedMarket)
    scaled = market.scaled if isinstance(market, ReplayedMarket) else model.market.scaled
    noise = fit_noise(model.residuals, model.market.noise, model.semilog)
    mismatches = _mismatches(log.rows, model, replayed)
    doubts = _all_warnings(log, model, market, noise)
    own_log = model.own_log
    shown_bids = own_log.bids[own_log.used & ~own_log.unbid]
    source_of_values = _REPLAY_ASSUMPTION if replayed else _SIMULATION_ASSUMPTION
    summary: FitSummary = {
        "log": log.name,
        "bid": own_log.bid,
        "rows_read": len(log.rows.used),
        "rows_used": int(own_log.used.sum()),
        "dropped": model.log.dropped,
        "buyers": model.seat_names,
        "features": model.encode.names,
        "valuation": model.valuation,
        "r2": r2,
        "r2_features": model.score.r2_features,
        "mean_bid": float(shown_bids.mean()),
        "highest_bid": float(shown_bids.max()),
        "max_bid": scaled.keywords["max_bid"],
        "warnings": sentences(doubts),
        "assumptions": [*_ASSUMPTIONS, source_of_values, *_broken_assumptions(scaled.keywords)],
        "noise": noise,
        "check": model.market.check,
        "columns": log.columns,
        "encoding": rescaled(model.encode.encoding, scaled.scaling.scales, scaled.scaling.centre),
    }
    if mismatches:
        summary["mismatch"] = " ".join(sentences(mismatches))
    floor = model.floor_table
    if isinstance(market, ReplayedMarket):
        summary["replay"] = market.table
        summary["buyers"] = market.seat_names
        if floor is not None:
            summary["floor"] = _with_replayed_sales(floor, market)
    else:
        summary["no_replay"] = market.stored()
        if floor is not None:
            summary["floor"] = floor
            if floor["varies"]:
                summary["assumptions"].append(floor["baseline_note"])
    return summary, [*mismatches, *doubts]
