"""What a fit tells its user: its figures, its warnings and its assumptions."""

import math
import warnings
from typing import Any

import numpy as np

from corp_env.errors import InputError, MarketWarning
from corp_env.findings import sentences
from corp_env.market.keywords import make_market
from training.fitting import resemblance
from training.fitting.candidate import Candidate
from training.fitting.floors import detection
from training.fitting.reading.names import listing
from training.fitting.reading.rows import Log
from training.results.fit import FitSummary

LOSS = 0.1
"""A larger share of dropped rows is a warning, or a mismatch if their amount is the cause."""
_ASSUMPTIONS = (
    "Logged bids are taken as the buyers' values. If they already shade, true values are higher.",
    "A log of clearing prices or of won auctions is censored: it shows second bids and floors, "
    "not values, and the market inherits that.",
    "The highest bid wins. Auctions won by the lowest bid, such as tenders, are not modelled.",
    "Every seat bids in every auction, contexts are drawn independently from the log's, and all "
    "buyers share one noise law.",
)


def _model_warnings(fit: Candidate) -> list[str]:
    found, noise, bids = [], fit.noise, fit.log.bids[fit.log.used]
    if not fit.score.r2_features >= 0.2:
        found.append(
            f"The features explain little: {max(0, fit.score.r2_features):.1%} of the variance of "
            "a buyer's held-out bids, on the model's scale. The seller has little to learn from "
            "them, and the audit mostly reflects the noise."
        )
    if noise["distance"] > 0.03 + 1.36 / math.sqrt(len(bids)):
        found.append(
            f"The residuals depart from the fitted {noise['law']} law: the two cdfs "
            f"differ by up to {noise['distance']:.2f}, and {noise['outside']:.1%} lie "
            "past its bound."
        )
    seats = np.flatnonzero(np.bincount(fit.row_seats + 1)[1:] >= 50)
    deviations = [fit.residuals[fit.row_seats == seat].std() for seat in seats]
    if deviations and max(deviations) > 1.5 * min(deviations):
        found.append("Some buyers' bids are much noisier than others', but the market has one law.")
    own, typical = (
        bids[fit.who.buyers[fit.who.rows] == fit.who.learner],
        fit.check["learner_median"],
    )
    if len(own) >= 20 and not 0.05 < np.mean(own < typical) < 0.95 and fit.who.roles.buyer:
        found.append(
            f"The learner's median bid is {np.median(own):,.4g} in the log and {typical:,.4g} in "
            "the market, where he bids on everyone's items. If he keeps to one kind, fit its rows."
        )
    values, counts = np.unique(bids, return_counts=True)
    if counts.max() > 10 + 0.05 * len(bids):
        found.append(
            f"{counts.max() / len(bids):.0%} of the bids are exactly {values[counts.argmax()]:g}, "
            "which suggests a floor or a cap rather than values."
        )
    return found


def _auction_warnings(fit: Candidate) -> list[str]:
    """What the bids of one auction share, or fail to share, against the model."""
    who, log, found = fit.who, fit.log, list[str]()
    if not who.roles.auction:
        return found
    auctions = who.auctions[who.rows]
    if not fit.levelled and (shared := who.shared(fit.residuals)) > 0.3:
        found.append(
            f"Bids in one auction share {shared:.0%} of what the features leave unexplained. The "
            "market draws each buyer's noise by itself, so its bids lie further apart than the "
            "log's, and winners keep more. Features that describe the item would help."
        )
    first = who.rows[np.unique(auctions, return_index=True)[1]][auctions]
    cells = {name: log.cells[name].to_numpy(object) for name in fit.forms}
    if varying := [n for n, one in cells.items() if np.mean(one[who.rows] != one[first]) > 0.05]:
        found.append(
            f"Within an auction the rows differ in {listing(varying)}, but the market has one "
            "context for all bidders, taken from a random row. Features should describe the item."
        )
    return found


def _losses(fit: Candidate) -> list[str]:
    """The check sees only the bids that were kept, and these were lost for what they say."""
    log = fit.log
    lost = {"are 0": fit.zeros, "are negative or cannot be read": log.unread}
    shares = {cause: count / (count + log.used.sum()) for cause, count in lost.items()}
    return [
        f"it leaves out {share:.0%} of the bids, which {cause}"
        for cause, share in shares.items()
        if share > LOSS
    ]


def _competition(fit: Candidate) -> list[str]:
    """Faults that lie in the seats, so that no other law or valuation would mend them."""
    who, distance = fit.who, fit.check["winning_bid"].get("distance", 0)
    if who.roles.auction and who.sizes.mean() < 1.05 and who.roles.n_buyers != 1:
        return [
            "the log has one bid for each auction, as if it listed only winners, whose bids are "
            "not those of a typical buyer (export all bids, or pass --n-buyers 1 if none had "
            "a rival)"
        ]
    if who.roles.n_buyers is not None and distance > resemblance.winning_limit(who):
        return [
            f"with the {who.seats} seats of --n-buyers, its winning bids are at a distance of "
            f"{distance:.2f} from the logged ones"
        ]
    return []


def _seller_notes(keywords: dict[str, Any]) -> list[str]:
    """The assumptions of each of the paper's sellers that the market breaks."""
    sellers: dict[str, list[str]] = {}
    for seller in ("corp", "corp2", "scorp"):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", MarketWarning)
                caveats = make_market(**keywords, seller=seller).caveats()
        except InputError:
            if seller == "corp":
                raise
            caveats = ["Semi-log valuations are not defined; fit with --valuation linear."]
        for caveat in caveats:
            sellers.setdefault(caveat, []).append(seller)
    return [f"For {' and '.join(names)}: {caveat}" for caveat, names in sellers.items()]


def _undeclared(rows: Log, fit: Candidate) -> list[str]:
    """A floor that the fit did not allow for."""
    log, who = fit.logged, fit.who
    own = who.rows < len(log.used)
    auctions = who.auctions[who.rows[own]]
    sizes = np.bincount(auctions, log.bids[who.rows[own]] > 0)[auctions]
    bids = detection.Bids(log.bids[who.rows[own]], fit.means[own], sizes.astype(float))
    sign = detection.higher_floor(log, bids) if fit.floor_table else detection.noticed(rows, bids)
    advice = "Check --floor." if fit.floor_table else "Pass --floor, with its column or amount."
    warning = f"The market is not to be trusted for lower reserves: {sign}, as under a floor."
    return [warning, advice] if sign else []


def summarise(
    name: str, rows: Log, fit: Candidate, r2: dict[str, float], rebids: int
) -> FitSummary:
    """The `[fit]` table of a market file. It has a `mismatch` only if the market is unlike the log.

    `rows` are the log as it was read, and `r2` is by valuation model. The `rebids` among the
    dropped rows are no loss.
    """
    log, used = fit.log, int(fit.logged.used.sum())
    bids = fit.logged.bids[fit.logged.used & ~fit.logged.unbid]
    notes = [note if isinstance(note, str) else note.sentence() for note in log.notes]
    notes += [*fit.who.notes(), *_model_warnings(fit), *_auction_warnings(fit)]
    if (lost := 1 - used / (len(rows.used) - rebids)) > LOSS:
        notes.append(f"{lost:.0%} of the rows were dropped.")
    if (kept := len(fit.keywords["contexts"])) < len(fit.who.sizes):
        notes.append(f"The contexts are a random sample of {kept:,} of the log's.")
    faults = [*fit.faults, *_competition(fit), *_losses(fit)]
    summary: FitSummary = {
        "log": name,
        "bid": log.bid,
        "rows_read": len(rows.used),
        "rows_used": used,
        "dropped": log.dropped,
        "buyers": fit.seat_names,
        "features": fit.encode.names + ["level of the auction"] * fit.levelled,
        "valuation": fit.valuation,
        "r2": r2,
        "r2_features": fit.score.r2_features,
        "mean_bid": float(bids.mean()),
        "highest_bid": float(bids.max()),
        "max_bid": fit.keywords["max_bid"],
        "warnings": [*notes, *fit.form_notes, *sentences(fit.encode.notes)],
        "assumptions": [*_ASSUMPTIONS, *_seller_notes(fit.keywords)],
        "noise": fit.noise,
        "check": fit.check,
    }
    unlike = [f"The market does not resemble the log: {'; '.join(faults)}."] * bool(faults)
    if doubts := [*_undeclared(rows, fit), *unlike]:
        summary["mismatch"] = " ".join(doubts)
    if fit.floor_table:
        summary["floor"] = fit.floor_table
        summary["assumptions"] += [fit.floor_table["baseline_note"]] * fit.floor_table["varies"]
    return summary
