"""The tables of audits and studies, the same in the terminal and on a page."""

from corp_env.measuring.bound_checks import ANY_BUYER, COUNTS, HOLDS, SUBOPTIMAL, VACUOUS
from training.report.parts import Table, about, amount, margin, percent, span
from training.results.audit import Scored
from training.results.bounds import EpochRow
from training.results.regret import Growth, RegretResults

QUANTITIES = {
    "large_deviations": "large deviations",
    "lies": "lies",
    "shading_when_losing": "shading when losing",
    "overbidding_when_winning": "overbidding when winning",
    "utility_given_up": "utility given up",
    "shading_cost": "cost of shading",
    "reserve_error": "reserve error",
}


def bidders_table(results: Scored) -> Table:
    """Each bidder's gain and what it costs the seller."""
    columns = ["bidder", "kind", "utility", "gain", "95% CI", "revenue", "regret"]
    rows = [
        [
            bidder["name"],
            bidder["kind"],
            amount(bidder["utility"]),
            percent(bidder["gain"]),
            margin(bidder["gain"], bidder["gain_ci"]),
            percent(bidder["revenue_change"]),
            amount(bidder["regret"]),
        ]
        for bidder in results["bidders"]
    ]
    if results.get("exact"):
        columns.append("of optimal")
        for row, bidder in zip(rows, results["bidders"], strict=True):
            row.append(percent(bidder["share_of_optimal"]).lstrip("+"))
    if top := results.get("ceiling"):
        gain = [percent(top["gain"]), margin(top["gain"], top["gain_ci"])]
        rows.append(["ceiling", "bound", "", *gain, *[""] * (len(columns) - 5)])
    return Table(f"Means over {results['config']['runs']:,} paired runs", columns, rows, 2)


def bites(epoch: EpochRow) -> bool:
    """Whether the bounds on lies and on large deviations could both be exceeded in an epoch."""
    return all(epoch["checks"][name]["verdict"] != VACUOUS for name in COUNTS)


def _verdict(epoch: EpochRow, quantity: str) -> str:
    verdict = epoch["checks"][quantity]["verdict"]
    if verdict == SUBOPTIMAL:
        if epoch.get("paid"):
            return "exceeded; too few runs to be sure"
        high = epoch["advantage_ci"][1] if epoch["advantage_ci"] else None
        return "exceeded; truthful " + (
            "is better" if high is not None and high < 0 else "may be better"
        )
    if verdict == HOLDS and quantity not in ANY_BUYER and not epoch.get("paid", True):
        return "holds; no test"
    return "vacuous here" if verdict == VACUOUS else str(verdict)


def lies_table(name: str, epochs: list[EpochRow]) -> Table:
    """The bound on lies, epoch by epoch."""
    rows = [
        [
            str(epoch["epoch"]),
            _verdict(epoch, "lies"),
            f"{epoch['length']:,}",
            f"{epoch['periods']:,}",
            about(check["mean"], check["interval"]),
            amount(check["bound"]),
            about(epoch["advantage"], epoch["advantage_ci"]),
        ]
        for epoch in epochs
        for check in [epoch["checks"]["lies"]]
    ]
    columns = ["epoch", "verdict", "length", "counted", "lies", "bound", "advantage"]
    return Table(f"Lies of {name}", columns, rows, 2)


def bounds_table(name: str, epochs: list[EpochRow]) -> Table:
    """Every quantity beside its bound."""
    rows = [
        [
            str(epoch["epoch"]),
            label,
            _verdict(epoch, quantity),
            f"{amount(check['mean'])} ({span(check['interval'])})",
            ("at least " if quantity == "shading_cost" else "") + amount(check["bound"]),
            f"{span(check['exceeding'])}; {amount(check['allowed'])}" if check["exceeding"] else "",
            span(epoch["advantage_ci"]) if epoch["advantage_ci"] and quantity == "lies" else "",
        ]
        for epoch in epochs
        for quantity, label in QUANTITIES.items()
        for check in [epoch["checks"][quantity]]
    ]
    columns = ["epoch", "quantity", "verdict", "mean (95% interval)", "bound"]
    more = ["chance of exceeding; allowed", "advantage of lying"]
    return Table(f"All checks of {name}", columns + more, rows, 3)


def exponent(study: Growth) -> str:
    """A fitted exponent with half the width of its interval."""
    slope, high = study["exponent"], study["exponent_ci"][1]
    return "n/a" if slope is None or high is None else f"{slope:.2f} ±{high - slope:.2f}"


def regret_table(results: RegretResults) -> Table:
    """The fitted growth exponents."""
    rows = [
        [
            name,
            axis,
            span((study["sizes"][0], study["sizes"][-1])),
            f"{amount(study['regret'][0])} to {amount(study['regret'][-1])}",
            "n/a" if study["exponent"] is None else f"{study['exponent']:.2f}",
            "n/a" if study["exponent"] is None else span(study["exponent_ci"], "{:.2f}".format),
        ]
        for name, seller in results["sellers"].items()
        for axis, study in seller["growth"].items()
    ]
    columns = ["seller", "over", "range", "regret", "exponent", "95% interval"]
    return Table(f"Growth of regret, {results['config']['runs']:,} runs", columns, rows, 2)
