"""What the numbers allow us to say, in plain words. A verdict is about one market and one gamma."""

import math

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring import ceiling
from corp_env.measuring.bound_checks import COUNTS, HOLDS, SUBOPTIMAL, VIOLATED
from corp_env.measuring.evaluation import Evaluation
from corp_env.measuring.intervals import mean_interval
from corp_env.measuring.paper_bounds import horizon_for_bounds
from corp_env.sellers.catalogue import seller_name
from corp_env.sellers.paper import CORP, CORP2, SCORP
from training.learning.recipes import DEFAULT
from training.report.parts import amount, mismatch, percent, points, span
from training.report.tables import QUANTITIES, bites
from training.results.audit import AuditResults, CeilingRow, Comparison
from training.results.bidders import BidderRow, Learning
from training.results.bounds import EpochRow

_METHODS = {
    ceiling.FIXED: "No bid of his can move his own reserves, so the value is his best bid",
    ceiling.FREE: "The ceiling is what he would gain if every reserve that he can move were 0",
    ceiling.HINDSIGHT: "The ceiling is what a buyer could gain who saw the draws in advance",
}


def _found(best: BidderRow) -> list[str]:
    if (best["gain"] or 0) <= 0:
        return ["None of the bidders tried gained anything, which by itself is only a lower bound."]
    sure = (best["gain_ci"][0] or 0) > 0
    return [
        f"The strongest bidder found is {best['name']}, who gains {percent(best['gain'])}. That is "
        "a lower bound, since a better bidder may exist."
        + " These runs cannot tell that gain from zero."
        * (not sure),
        f"Under his attack the seller's revenue per run goes from "
        f"{amount(best['truthful_revenue'])} to {amount(best['revenue'])}.",
    ]


def passed(top: CeilingRow, bidders: list[BidderRow], runs: int) -> bool:
    """Whether a bidder is above the ceiling by more than the noise of the two could explain.

    A ceiling that hardly a run rose to has no interval, and gets the allowance for unseen runs.
    """
    ceiling, high = top["gain"] or 0, top["gain_ci"][1]
    noise = 3 / runs + ceiling if high is None else high - ceiling
    return any(
        gain is not None and low is not None and gain - ceiling > math.hypot(gain - low, noise)
        for gain, low in ((one["gain"], one["gain_ci"][0]) for one in bidders)
    )


def _strategy(results: AuditResults) -> list[str]:
    if not (found := results.get("strategy")):
        return []
    cap = (
        f"{found['capped']:.0%} of those bids are at the limit of twice his value, so he may gain "
        "more without that limit. To lift it, run again with --action bid."
    )
    return [f"Where his bid can matter later, {found['words']}", *[cap] * (found["capped"] > 0.02)]


def _headline(results: AuditResults, market: Market) -> list[str]:
    best = max(results["bidders"], key=lambda bidder: bidder["utility"])
    seller, top = f"the seller '{seller_name(market.seller)}'", results["ceiling"]
    if best["gain"] is None:
        return [
            f"A truthful buyer earns {amount(best['truthful_utility'])} against {seller}, so no "
            f"relative gain is defined. The most earned is {amount(best['utility'])}, "
            f"by {best['name']}: a lower bound on what a strategic buyer can earn."
        ]
    # Both ends are estimates, so each is quoted at the safe end of its interval.
    least = max(best["gain_ci"][0] or 0.0, 0.0)
    opening = f"Against {seller}, a strategic buyer gains at least {percent(least)}"
    scope = f"over truthful bidding, in this market and at gamma {market.gamma:g}."
    if false := results.get("withdrawn_ceiling"):
        return [
            f"{opening} {scope}",
            *_found(best),
            f"The ceiling of {percent(false['gain'])} is withdrawn, because a bidder gained "
            "significantly more, so no upper bound is known. The usual cause is a seller or a "
            "rival that declares something untrue of itself, such as reacts or prices_by_context.",
        ]
    if top is None:
        return [
            f"{opening} {scope}",
            *_found(best),
            f"No ceiling is valid: {ceiling.obstacle(market)}.",
        ]
    most = top["gain_ci"][1]
    bracket = "" if most is None else f" and at most {percent(most)}"
    lines = [f"{opening}{bracket} {scope}", *_found(best)]
    if results["exact"]:
        gain = percent(results["exact"]["gain"])
        lines.append(f"Here the best response is also known exactly: its expected gain is {gain}.")
    return lines


def _learner(comparison: Comparison) -> str:
    learned, analytic = comparison["learned"], comparison["analytic"]
    difference, (low, high) = comparison["difference"], comparison["difference_ci"]
    if difference is None or (low is None and difference > 0):
        return f"These runs cannot compare the learner {learned} with the analytic {analytic}."
    size = f"{points(difference)} points of gain ({span((low, high), points)})"
    if difference < 0:
        sure = high is not None and high < 0
        return f"The learner {learned} did worse than the analytic bidder {analytic}: {size}. " + (
            "More --steps may find a larger gain." if sure else "That is within the noise."
        )
    if low is not None and low > 0:
        return f"The learner {learned} beat the best analytic bidder, {analytic}: {size}."
    return f"The learner {learned} was level with the best analytic bidder, {analytic}: {size}."


def _starts(learning: list[Learning]) -> list[str]:
    return [
        f"{run['name']} started from the tuned {start['name']} and learned how to change its bids."
        for run in learning
        if (start := run["start"])
    ]


def _unfinished(learning: list[Learning]) -> list[str]:
    return [
        f"The learning curve of {run['name']} was still rising after {run['steps']:,} bids. To go "
        f"on, run again with --steps {4 * run['steps']}"
        + f" --algorithm {run['algorithm']}" * (run["algorithm"] != DEFAULT)
        + "."
        for run in learning
        if run["rising"]
    ]


def training_notes(learning: list[Learning]) -> list[str]:
    """Which learners had a head start, and which had not finished learning."""
    return [*_starts(learning), *_unfinished(learning)]


def _lead(results: AuditResults) -> Comparison | None:
    """Of the best learner."""
    return max(results["comparisons"], key=lambda one: one["difference"] or 0, default=None)


def audit_verdict(results: AuditResults, market: Market) -> list[str]:
    """The sentences that open an audit's report: the answer, and any reason to doubt it."""
    lines = [*mismatch(results), *_headline(results, market), *_strategy(results)]
    if not (market.schedule.watched.any() or market.rivals_react):
        return [
            *lines,
            "The seller never refits and no rival reacts, so there was nothing to learn.",
        ]
    if (lead := _lead(results)) and (lead["difference"] is None or lead["difference"] < 0):
        lines.append(_learner(lead))
    return lines + _unfinished(results["learning"])


def audit_details(results: AuditResults) -> list[str]:
    """How the verdict's figures came about, for the section on the bidders."""
    lines = []
    if top := results["ceiling"]:
        lines.append(f"{_METHODS[top['method']]}.")
        if top["method"] != ceiling.FIXED:
            lines[0] += (
                " The verdict's range runs from the lower end of the strongest bidder's interval "
                "to the upper end of the ceiling's."
            )
    if any(run["curve"] for run in results["learning"]):
        said = (_learner(comparison) for comparison in results["comparisons"])
        lines += [line for line in said if line not in results["verdict"]]
    for spread in results["training_spread"]:
        lines.append(
            f"Over {len(spread['gains'])} training seeds the gain of {spread['algorithm']} has "
            f"median {percent(spread['median'])} and ranges from {span(spread['range'], percent)}. "
            "That spread comes from training; the intervals cover evaluation noise alone."
        )
    return lines + _starts(results["learning"])


def beside_simple(
    floor: float, none: Floats, flat: Floats, strongest: Evaluation, market: Market
) -> list[str]:
    """What doing nothing earns, by run, and whether the audited seller surely earns less."""
    lines = [
        f"Doing nothing earns {amount(none.mean())} a run with no reserve, and "
        f"{amount(flat.mean())} with the best flat floor, {amount(floor)}."
    ]
    revenues = {
        "even when the buyer is truthful": strongest.truthful_revenue,
        "once the strongest bidder attacks it": strongest.revenue,
    }
    for when, revenue in revenues.items():
        short = [mean_interval(revenue - simple)[1] < 0 for simple in (none, flat)]
        if any(short):
            which = "both" if all(short) else "no reserve" if short[0] else "the flat floor"
            lines.append(f"This seller earns less than {which}, {when}.")
            break
    if market.rivals:
        lines.append(
            "But doing nothing was measured with truthful rivals, and this seller met yours. If "
            "they would lie under a fixed floor too, the difference may be their doing."
        )
    without = " without them" * bool(market.rivals)
    lines.append(
        f"To see what this seller earns when every buyer adapts, run corp-env compare{without}."
    )
    return [" ".join(lines)]


def _bidder_bounds(name: str, epochs: list[EpochRow]) -> str:
    biting = [epoch for epoch in epochs if bites(epoch)]
    parts = [f"{name}: the bounds on lies and large deviations bite in {len(biting)} epochs"]
    parts[0] = parts[0].replace("in 0 epochs", "in no epoch").replace("in 1 epochs", "in 1 epoch")
    if biting and all(e["checks"][q]["verdict"] == HOLDS for e in biting for q in COUNTS):
        paid = ", ".join(str(epoch["epoch"]) for epoch in biting if epoch["paid"])
        parts[0] += ", and hold there"
        parts.append(
            f"That supports the paper only in epoch {paid}, where his lies are shown to pay"
            if paid
            else "That is no test of the paper, since his lies there are not shown to pay"
        )
    for verdict, words in (
        (VIOLATED, "Violated"),
        (SUBOPTIMAL, "Exceeded, but not surely by lies that pay, which refutes nothing"),
    ):
        found = [
            f"{label} (epoch {', '.join(map(str, where))})"
            for quantity, label in QUANTITIES.items()
            if (
                where := [e["epoch"] for e in epochs if e["checks"][quantity]["verdict"] == verdict]
            )
        ]
        if found:
            parts.append(f"{words}: {'; '.join(found)}")
        elif verdict == VIOLATED:
            parts.append("No bound is violated")
    return ". ".join(parts) + "."


def bounds_verdict(
    bounds: dict[str, list[EpochRow]], market: Market, delta: float = 1.0
) -> list[str]:
    """The sentences that sum up bound checks, by bidder."""
    lines = [_bidder_bounds(name, epochs) for name, epochs in bounds.items()]
    needed = horizon_for_bounds(market, delta=delta)
    if needed is None:
        lines.append(f"At gamma {market.gamma:g} no horizon makes the bounds bite.")
    elif needed > market.horizon and market.schedule.watched.any():
        lines.append(
            f"At gamma {market.gamma:g} a horizon of {needed:,} is needed for the bounds to bite "
            f"in three epochs. This one has {market.horizon:,} periods."
        )
    if type(market.seller) not in (CORP, CORP2, SCORP):
        lines.append("The paper claims no bound for this seller; they are shown for comparison.")
    return lines
