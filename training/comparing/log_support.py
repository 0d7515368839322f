"""What a fitted market's log lets a comparison say."""

import numpy as np

from corp_env.findings import Finding
from corp_env.market.definition import Market
from corp_env.market.fitted import fit_of
from corp_env.market.log_parts import log_parts
from training.comparing import findings
from training.results.fit import FitSummary

_REPLAY_DECLINED = ("turned_off", "n_buyers")
"""The reasons for not replaying a log that lie in the user's flags, and not in the log."""


def logged_floor(fit: FitSummary | None) -> float | None:
    """The lowest floor of the log that the market was fitted to, or None if it had none."""
    if fit and "floor" in fit:
        return fit["floor"]["lowest"]
    return None


def _declined_replay(fit: FitSummary) -> bool:
    return "no_replay" in fit and fit["no_replay"]["code"] in _REPLAY_DECLINED


def floored_log_defaults(fit: FitSummary | None) -> dict[str, object]:
    """The keywords that a floored log implies, for a market that the user chose not to replay.

    A market that replays its log holds them itself.
    """
    if not fit or "floor" not in fit or not _declined_replay(fit):
        return {}
    if fit["floor"]["varies"]:
        return {"clearing": "censored"}
    return {"clearing": "censored", "floors": fit["floor"]["lowest"]}


def _keeps_logged_floors(market: Market, fit: FitSummary) -> bool:
    """Whether no seller in this market can ask less than the log's floors."""
    if "floor" not in fit:
        return True
    if market.floors is None or (fit["floor"]["varies"] and not market.floors.ndim):
        return fit["floor"]["lowest"] == 0 and not fit["floor"]["varies"]
    return bool(np.min(market.floors) >= fit["floor"]["lowest"])


def obstacle_to_advice(market: Market) -> Finding | None:
    """Why a comparison in this market may show its table but recommend nothing, or None."""
    fit: FitSummary | None = fit_of(market.keywords)
    if fit is None:  # the user has described the market himself, and the advice is about that
        return None
    if "replay" not in fit and "no_replay" not in fit:
        return findings.NoAdvice(
            "The market file is of an earlier release, and does not replay its log.",
            "Fit the log again, with --auction.",
        )
    if "replay" in fit and "mismatch" in fit:
        return findings.NoAdvice(
            "The fit has doubts about the log.", "Do as its warning says, and fit the log again."
        )
    if "replay" in fit and log_parts(market) is None:
        return findings.NoAdvice(
            "The market no longer replays its log.", "Use its residuals as they were fitted."
        )
    if "no_replay" in fit:
        floors_vary = "floor" in fit and fit["floor"]["varies"]
        if not _declined_replay(fit) or "mismatch" in fit or floors_vary:
            return findings.NoAdvice(fit["no_replay"]["reason"], fit["no_replay"]["remedy"])
    if not _keeps_logged_floors(market, fit):
        return findings.NoAdvice(
            "The market allows reserves under the log's floors, where the log shows no bid.",
            "Leave its floors as they were fitted.",
        )
    return None
