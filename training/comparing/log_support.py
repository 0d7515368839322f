"""What a fitted market's log lets a comparison say."""

import math

import numpy as np
from scipy import stats

from corp_env.arrays import Floats
from corp_env.findings import Finding
from corp_env.market.definition import Market
from corp_env.market.fitted import fit_of
from corp_env.market.log_parts import log_parts
from corp_env.simulation.clearing import auction_revenues
from corp_env.simulation.past_auctions import logged_auctions
from training.comparing import findings
from training.results.fit import FitSummary

_REPLAY_DECLINED = ("turned_off", "n_buyers")
"""The reasons for not replaying a log that lie in the user's flags, and not in the log."""
_SORTED_CORRELATION = 0.8  # of ranks, between an auction's place in the log and something about it


def logged_floor(fit: FitSummary | None) -> float | None:
    """The lowest floor of the log that the market was fitted to, or None if it had none."""
    if fit and "floor" in fit:
        return fit["floor"]["lowest"]
    return None


def _declined_replay(fit: FitSummary) -> bool:
    return "no_replay" in fit and fit["no_replay"]["code"] in _REPLAY_DECLINED


def floored_log_defaults(fit: FitSummary | None) -> dict[str, str | float]:
    """The keywords that a floored log implies, for a market that the user chose not to replay.

    A market that replays its log holds them itself.
    """
    if not fit or "floor" not in fit or not _declined_replay(fit):
        return {}
    if fit["floor"]["varies"]:
        return {"clearing": "censored"}
    return {"clearing": "censored", "floors": fit["floor"]["lowest"]}


def _still_replays_the_log(market: Market, fit: FitSummary) -> bool:
    """Whether the market's tables and floors give the revenue and the sales that the fit found.

    Other floors, residuals, preferences or units would not, and nor would a much lower `max_bid`.
    """
    if market.drift or log_parts(market) is None:
        return False
    auctions = logged_auctions(market, slice(None))
    # A hair lower, so that rounding cannot put a bid under a floor that it equals.
    floors = np.broadcast_to(auctions.floors[:, None] * (1 - 1e-12), auctions.bids.shape)
    revenues = auction_revenues(auctions.bids, np.ascontiguousarray(floors), True)
    has_floors = bool(auctions.floors.any())
    logged_floors = "floor" in fit and (fit["floor"]["varies"] or fit["floor"]["lowest"] > 0)
    same_revenue = math.isclose(revenues.mean(), fit["replay"]["revenue"], rel_tol=1e-6)
    return same_revenue and has_floors == logged_floors


def _has_floors_of_its_own(market: Market, fit: FitSummary) -> bool:
    """Whether a market that does not replay its log has been given other floors than the log's."""
    logged = floored_log_defaults(fit).get("floors", 0.0)
    return not np.array_equal(0.0 if market.floors is None else market.floors, logged)


def was_changed_since_the_fit(market: Market) -> bool:
    """Whether a fitted market has keywords by which its auctions are no longer those of its log."""
    fit: FitSummary | None = fit_of(market.keywords)
    if fit is None:
        return False
    if "replay" in fit:
        return not _still_replays_the_log(market, fit)
    return _has_floors_of_its_own(market, fit)


def _follows_the_order(numbers: Floats) -> bool:
    """Whether the numbers all but rise, or all but fall, from the first to the last."""
    if np.ptp(numbers) == 0:
        return False
    correlation = stats.spearmanr(numbers, np.arange(len(numbers))).statistic
    return bool(abs(correlation) > _SORTED_CORRELATION)


def _sort_key(market: Market, fit: FitSummary) -> str | None:
    """What a replayed log's auctions seem to be sorted by, if that is anything but a date."""
    auctions = logged_auctions(market, slice(None))
    ranked = np.sort(np.pad(auctions.bids, ((0, 0), (1, 0))), axis=1)
    keys = {
        "their highest bid": ranked[:, -1],
        "their second bid": ranked[:, -2],
        "the gap between their two highest bids": ranked[:, -1] - ranked[:, -2],
    }
    dates = [one for one in fit["encoding"]["features"] if one["kind"] == "date"]
    date_parts = {output["name"] for date in dates for output in date["outputs"]}
    for name, column in zip(fit["features"], auctions.contexts.T, strict=True):
        if name not in date_parts:
            keys[name] = column
    return next((name for name, numbers in keys.items() if _follows_the_order(numbers)), None)


def _obstacle_in_a_replay(market: Market, fit: FitSummary) -> Finding | None:
    if "mismatch" in fit:
        return findings.NoAdvice(
            "The fit has doubts about the log.", "Do as its warning says, and fit the log again."
        )
    sort_key = _sort_key(market, fit)
    return None if sort_key is None else findings.LogIsSorted(sort_key)


def _obstacle_in_a_model(fit: FitSummary) -> Finding | None:
    if "no_replay" not in fit:
        return findings.NoAdvice(
            "The market file is of an earlier release, and does not replay its log.",
            "Fit the log again, with --auction.",
        )
    floors_vary = "floor" in fit and fit["floor"]["varies"]
    if _declined_replay(fit) and "mismatch" not in fit and not floors_vary:
        return None
    return findings.NoAdvice(fit["no_replay"]["reason"], fit["no_replay"]["remedy"])


def obstacle_to_advice(market: Market) -> Finding | None:
    """Why a comparison in this market may show its table but recommend nothing, or None."""
    fit: FitSummary | None = fit_of(market.keywords)
    if fit is None:  # the user has described the market himself, and the advice is about that
        return None
    if was_changed_since_the_fit(market):
        return findings.ChangedSinceTheFit()
    return _obstacle_in_a_replay(market, fit) if "replay" in fit else _obstacle_in_a_model(fit)
