"""How much more one seller earns than another, and how sure that is.

Runs give one kind of noise, which more runs remove. A replayed log gives another: its auctions are
only a sample of those to come, however often they are played.
"""

import math

import numpy as np

from corp_env.arrays import Floats
from corp_env.measuring import intervals
from training.results.equilibrium import Outcome

_STRETCHES = 20  # of consecutive auctions, which stand for the days or weeks of a log


def _sampling_margin(ours: Outcome, theirs: Outcome, lift: float) -> float:
    """The margin of a lift that is due to which auctions the log holds, in money for an auction.

    Neighbouring auctions may be alike, so it is also taken over stretches of them, and the wider
    margin counts. It is 0 in a market that replays no log.
    """
    if "auction_revenues" not in ours:
        return 0.0
    their_revenues = np.array(theirs["auction_revenues"])
    differences = np.array(ours["auction_revenues"]) - their_revenues
    if np.count_nonzero(differences) < intervals.FEWEST:
        return math.inf
    residuals = differences - lift * their_revenues  # as in the delta method for a ratio
    low, high = intervals.guarded_interval(residuals)
    stretches = np.array_split(residuals, min(_STRETCHES, len(residuals)))
    stretch_means = np.array([stretch.mean() for stretch in stretches])
    return max((high - low) / 2, intervals.student_margin(stretch_means, intervals.TAIL))


def _paired_revenues(ours: Outcome, theirs: Outcome) -> tuple[Floats, Floats]:
    """By run: our revenue less theirs, and theirs."""
    their_revenues = np.array(theirs["revenues"])
    return np.array(ours["revenues"]) - their_revenues, their_revenues


def lift_over(ours: Outcome, theirs: Outcome) -> tuple[float, intervals.Interval]:
    """Our extra revenue as a share of theirs, and its 95% interval. NaN if they earn nothing."""
    differences, their_revenues = _paired_revenues(ours, theirs)
    lift, interval = intervals.ratio(differences, their_revenues)
    if ours is theirs or (not differences.any() and "auction_revenues" not in ours):
        return lift, (lift, lift)  # on a log, two sellers may differ in auctions that it lacks
    if "auction_revenues" not in ours or math.isnan(lift):
        return lift, interval
    sampling_margin = _sampling_margin(ours, theirs, lift) / np.mean(theirs["auction_revenues"])
    margin = math.hypot(interval[1] - lift, sampling_margin)
    return lift, (lift - margin, lift + margin)


def least_lead(ours: Outcome, theirs: Outcome) -> float:
    """The lower end of the 95% interval of our revenue less theirs, in money for a run."""
    differences, their_revenues = _paired_revenues(ours, theirs)
    if np.count_nonzero(differences) < intervals.FEWEST:
        return -math.inf
    if "auction_revenues" not in ours:
        return intervals.guarded_interval(differences)[0]
    if their_revenues.mean() > 0:
        _, (least_lift, _) = lift_over(ours, theirs)
        return least_lift * their_revenues.mean()
    # They earn nothing, so there is no lift. The luck of the log is then a share of our revenue.
    share_in_doubt = _sampling_margin(ours, theirs, lift=0.0) / np.mean(ours["auction_revenues"])
    return intervals.guarded_interval(differences)[0] - share_in_doubt * differences.mean()
