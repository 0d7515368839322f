"""Choosing between linear and semi-log valuations, for a log that has no floor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from corp_env.errors import InputError
from corp_env.findings import Finding
from training.fitting.attendance import Roles
from training.fitting.candidate import Candidate
from training.fitting.floors.detection import placeholder_zero_share
from training.fitting.floors.model import clearly_positive, semilog_leads_if_truncated
from training.fitting.reading.rows import Log
from training.fitting.scaling import TooWideError

LOSS_LIMIT = 0.1
"""A fit may drop this share of the bids for their amount, and still describe the log."""
_MORE_WILD_BIDS_ALLOWED = 0.01
"""A model that drops more bids as wild resembles the rest too easily to be preferred for that."""


@dataclass(frozen=True)
class OtherValuationChosen(Finding):
    """The likelier valuation model was passed over, since only the other resembles the log."""

    chosen: str
    likelier: str

    def sentence(self) -> str:
        return (
            f"The valuations are {self.chosen}, since {self.likelier} ones gave no market that "
            "resembles the log."
        )


def _semilog_leads(linear: Candidate, semilog: Candidate) -> bool:
    """Whether the semi-log model makes the held-out bids that both models kept clearly likelier.

    A near tie goes to linear valuations, which all sellers take.
    """
    if np.mean(linear.log.bids[linear.log.used] == 0) > LOSS_LIMIT:
        return False  # it would drop too many
    leads = semilog.score.log_likelihood - linear.score.log_likelihood
    return clearly_positive(leads[~np.isnan(leads)])


def _ranked_candidates(log: Log, features: Sequence[str], roles: Roles) -> list[Candidate]:
    """The linear model, and the semi-log one if the log allows it, with the likelier first."""
    zero_share = placeholder_zero_share(log.bids[log.used])
    if zero_share > LOSS_LIMIT:
        return [Candidate(log, features, roles, "linear")]
    if zero_share:  # a few zeros would count against linear valuations alone
        log = log.fork()
        log.drop(log.bids == 0, f"{log.bid} is 0, far from the other bids")
    linear = Candidate(log, features, roles, "linear")
    try:
        semilog = Candidate(log, features, roles, "semilog")
    except InputError:  # the positive bids alone may not make a fit
        return [linear]
    if not _semilog_leads(linear, semilog):
        return [linear, semilog]
    # The zeros may hide the low bids, and linear values without those look semi-log.
    if zero_share and not semilog_leads_if_truncated(log, features):
        return [linear, semilog]
    return [semilog, linear]


def _build_first_that_resembles(candidates: list[Candidate]) -> Candidate:
    """The first candidate whose market resembles the log, or else the first that has a market."""
    best = None
    for candidate in candidates:
        try:
            candidate.build()
        except TooWideError:
            continue
        if best is None:
            best = candidate
        drops_no_more = candidate.wild_share <= best.wild_share + _MORE_WILD_BIDS_ALLOWED
        if not candidate.faults and drops_no_more:
            return candidate
    assert best is not None, "linear valuations are never too wide"
    return best


def fit_without_floor(
    log: Log, features: Sequence[str], roles: Roles, valuation: str | None
) -> tuple[Candidate, dict[str, float]]:
    """The built model, and the held-out R^2 of each valuation model that was tried.

    Without a `valuation` it is the likelier one, unless only the other resembles the log.
    """
    if valuation is not None:
        candidate = Candidate(log, features, roles, valuation)
        candidate.build()
        return candidate, {valuation: candidate.score.r2}
    candidates = _ranked_candidates(log, features, roles)
    best = _build_first_that_resembles(candidates)
    if best is not candidates[0]:
        best.notes.append(OtherValuationChosen(best.valuation, candidates[0].valuation))
    r2 = {candidate.valuation: candidate.score.r2 for candidate in candidates}
    return best, dict(sorted(r2.items()))
