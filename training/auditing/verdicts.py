"""Which findings an audit's numbers support. A verdict is about one market and one gamma."""

import math

from corp_env.findings import Finding, sentences
from corp_env.market.definition import Market
from corp_env.measuring import ceiling
from corp_env.sellers.catalogue import seller_name
from corp_env.sellers.interface import declared
from training.auditing import findings
from training.auditing.bound_findings import bound_findings
from training.report.parts import mismatch
from training.results.audit import AuditResults, CeilingRow, Comparison, strongest_row
from training.results.bidders import BidderRow, Learning
from training.results.bounds import EpochRow

_RULE_OF_THREE = 3
"""What never happened in n runs has, with 95% confidence, a probability under 3 / n."""
_NOTABLE_SHARE_AT_LIMIT = 0.02
"""With fewer of his bids than this at the action's limit, lifting it would change little."""


def exceeds_ceiling(bound: CeilingRow, bidders: list[BidderRow], runs: int) -> bool:
    """Whether a bidder is above the ceiling by more than the noise of the two could explain."""
    bound_gain = bound["gain"] or 0
    bound_high = bound["gain_ci"][1]
    # Where hardly a run added to the ceiling it has no interval. The "rule of three" then allows
    # for the kinds of run that were not seen.
    unseen_share = _RULE_OF_THREE / runs
    half_width = unseen_share + bound_gain if bound_high is None else bound_high - bound_gain
    for bidder in bidders:
        gain = bidder["gain"]
        low = bidder["gain_ci"][0]
        if gain is None or low is None:
            continue
        if gain - bound_gain > math.hypot(gain - low, half_width):
            return True
    return False


def _strongest_bidder_findings(strongest: BidderRow) -> list[Finding]:
    """Who gained most and what that cost the seller, or else that nobody gained."""
    gain = strongest["gain"] or 0
    if gain <= 0:
        return [findings.NobodyGained()]
    low = strongest["gain_ci"][0]
    return [
        findings.StrongestBidder(strongest["name"], gain, significant=low is not None and low > 0),
        findings.RevenueUnderAttack(strongest["truthful_revenue"], strongest["revenue"]),
    ]


def _upper_bound_findings(results: AuditResults, market: Market) -> list[Finding]:
    """Why the range of the gain has no upper end, or else the exact gain if it is known."""
    withdrawn = results.get("withdrawn_ceiling")
    if withdrawn:
        return [findings.CeilingWithdrawn(withdrawn["gain"])]
    if results["ceiling"] is None:
        return [findings.NoCeiling(str(ceiling.obstacle(market)))]
    if results["exact"]:
        return [findings.ExactGain(results["exact"]["gain"])]
    return []


def _broken_monotone_findings(results: AuditResults, market: Market) -> list[Finding]:
    """A finding if the seller declares `monotone`, and the ceiling found that to be false."""
    bound = results["ceiling"] or results.get("withdrawn_ceiling")
    if not bound or not declared(market.seller, "monotone"):
        return []
    # The ceiling falls back to free reserves also for a breach that only its own runs showed.
    if bound["method"] == ceiling.FREE or ceiling.broken_monotonicity(market):
        return [ceiling.NotMonotone(seller_name(market.seller))]
    return []


def _gain_findings(results: AuditResults, market: Market) -> list[Finding]:
    """The range of a strategic buyer's gain, and what each end of it rests on."""
    strongest = strongest_row(results)
    seller = seller_name(market.seller)
    if strongest["gain"] is None:
        undefined = findings.GainUndefined(
            seller, strongest["truthful_utility"], strongest["name"], strongest["utility"]
        )
        return [undefined]
    # Both ends are estimates, so each is quoted at the safe end of its interval.
    at_least = max(strongest["gain_ci"][0] or 0.0, 0.0)
    at_most = results["ceiling"]["gain_ci"][1] if results["ceiling"] else None
    return [
        findings.GainRange(seller, market.gamma, at_least, at_most),
        *_strongest_bidder_findings(strongest),
        *_upper_bound_findings(results, market),
        *_broken_monotone_findings(results, market),
    ]


def _strategy_findings(results: AuditResults) -> list[Finding]:
    """How the strongest bidder bids, unless he bids his value."""
    strategy = results.get("strategy")
    if not strategy:
        return []
    found: list[Finding] = [findings.StrongestStrategy(strategy["words"])]
    if strategy["capped"] > _NOTABLE_SHARE_AT_LIMIT:
        found.append(findings.BidsAtLimit(strategy["capped"]))
    return found


def _doubtful_comparison(results: AuditResults) -> Comparison | None:
    """The best learner's comparison with the best analytic bidder, if it casts doubt on the
    training: the learner is behind, or no difference is defined."""
    if not results["comparisons"]:
        return None
    best = max(results["comparisons"], key=lambda comparison: comparison["difference"] or 0)
    if best["difference"] is None or best["difference"] < 0:
        return best
    return None


def _warm_starts(learning: list[Learning]) -> list[Finding]:
    """A finding for each learner that began from an analytic bidder."""
    return [
        findings.WarmStart(training["name"], training["start"]["name"])
        for training in learning
        if training["start"]
    ]


def _unfinished_trainings(learning: list[Learning]) -> list[Finding]:
    """A finding for each learner whose learning curve was still rising."""
    return [
        findings.StillLearning(training["name"], training["algorithm"], training["steps"])
        for training in learning
        if training["rising"]
    ]


def verdict_findings(results: AuditResults, market: Market) -> list[Finding]:
    """The findings that open an audit's report: the answer, and any reason to doubt it."""
    found: list[Finding] = [findings.UnlikeItsLog(warning) for warning in mismatch(results)]
    found += _gain_findings(results, market)
    if market.eager:
        found.append(findings.EagerClearing(market.censored))
    found += _strategy_findings(results)
    if not market.influence.lying_may_pay:
        return [*found, findings.NothingToLearn()]
    doubtful = _doubtful_comparison(results)
    if doubtful is not None:
        found.append(findings.LearnerStanding(**doubtful))
    return found + _unfinished_trainings(results["learning"])


def detail_findings(results: AuditResults, verdict: list[Finding]) -> list[Finding]:
    """How the figures came about, for the section on the bidders. None repeats the `verdict`."""
    found: list[Finding] = []
    if results["ceiling"]:
        found.append(findings.CeilingMethod(results["ceiling"]["method"]))
    if any(training["curve"] for training in results["learning"]):
        found += [findings.LearnerStanding(**comparison) for comparison in results["comparisons"]]
    for spread in results["training_spread"]:
        trainings = len(spread["gains"])
        found.append(
            findings.TrainingSpread(
                spread["algorithm"], trainings, spread["median"], spread["range"]
            )
        )
    found += _warm_starts(results["learning"])
    return [finding for finding in found if finding not in verdict]


def audit_verdict(results: AuditResults, market: Market) -> list[str]:
    """`verdict_findings` in words."""
    return sentences(verdict_findings(results, market))


def bounds_verdict(
    bounds: dict[str, list[EpochRow]], market: Market, delta: float = 1.0
) -> list[str]:
    """`bound_findings` in words."""
    return sentences(bound_findings(bounds, market, delta))


def training_notes(learning: list[Learning]) -> list[str]:
    """In words, which learners began from an analytic bidder, and which were still improving."""
    return sentences(_warm_starts(learning) + _unfinished_trainings(learning))
