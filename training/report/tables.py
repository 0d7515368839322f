"""The tables of audits and studies, the same in the terminal and on a page."""

from corp_env.measuring.bound_checks import ANY_BUYER, COUNTS, HOLDS, SUBOPTIMAL, VACUOUS
from training.report.parts import Table, about, amount, margin, percent, span
from training.results.audit import Scored
from training.results.bidders import BidderRow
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
"""The quantities that the paper bounds: for each key in the results, its name in a report."""


def _bidder_cells(bidder: BidderRow) -> list[str]:
    """The row of `bidders_table` for one bidder."""
    return [
        bidder["name"],
        bidder["kind"],
        amount(bidder["utility"]),
        percent(bidder["gain"]),
        margin(bidder["gain"], bidder["gain_ci"]),
        percent(bidder["revenue_change"]),
        amount(bidder["regret"]),
    ]


def bidders_table(results: Scored) -> Table:
    """Each bidder's gain and what it costs the seller, with the ceiling in a last row."""
    columns = ["bidder", "kind", "utility", "gain", "95% CI", "revenue", "regret"]
    rows = [_bidder_cells(bidder) for bidder in results["bidders"]]
    if results.get("exact"):
        columns.append("of optimal")
        for row, bidder in zip(rows, results["bidders"], strict=True):
            row.append(percent(bidder["share_of_optimal"]).lstrip("+"))
    ceiling = results.get("ceiling")
    if ceiling:
        gain = ceiling["gain"]
        cells = ["ceiling", "bound", "", percent(gain), margin(gain, ceiling["gain_ci"])]
        blanks = [""] * (len(columns) - len(cells))
        rows.append(cells + blanks)
    return Table(f"Means over {results['config']['runs']:,} paired runs", columns, rows, labels=2)


def bites(epoch: EpochRow) -> bool:
    """Whether the bounds on lies and on large deviations could both be exceeded in an epoch."""
    return all(epoch["checks"][quantity]["verdict"] != VACUOUS for quantity in COUNTS)


def _why_excess_refutes_nothing(epoch: EpochRow) -> str:
    """Why a bound that was exceeded in this epoch does not count as violated."""
    if epoch.get("paid"):
        return "too few runs to be sure"
    advantage = epoch["advantage_ci"]
    if advantage and advantage[1] is not None and advantage[1] < 0:
        return "truthful is better"
    return "truthful may be better"


def _verdict_cell(epoch: EpochRow, quantity: str) -> str:
    """The outcome of one bound's check in one epoch, in a few words."""
    verdict = epoch["checks"][quantity]["verdict"]
    if verdict == SUBOPTIMAL:
        return f"exceeded; {_why_excess_refutes_nothing(epoch)}"
    if verdict == VACUOUS:
        return "vacuous here"
    # Most bounds are claimed only for a buyer whose lies pay.
    is_test_of_paper = quantity in ANY_BUYER or epoch.get("paid", True)
    if verdict == HOLDS and not is_test_of_paper:
        return "holds; no test"
    return verdict


def _lies_cells(epoch: EpochRow) -> list[str]:
    """The row of `lies_table` for one epoch."""
    check = epoch["checks"]["lies"]
    counted_periods = epoch["periods"]  # those in which a bid can move a later reserve
    return [
        str(epoch["epoch"]),
        _verdict_cell(epoch, "lies"),
        f"{epoch['length']:,}",
        f"{counted_periods:,}",
        about(check["mean"], check["interval"]),
        amount(check["bound"]),
        about(epoch["advantage"], epoch["advantage_ci"]),
    ]


def lies_table(name: str, epochs: list[EpochRow]) -> Table:
    """A bidder's lies beside the paper's bound on them, epoch by epoch."""
    columns = ["epoch", "verdict", "length", "counted", "lies", "bound", "advantage"]
    return Table(f"Lies of {name}", columns, [_lies_cells(epoch) for epoch in epochs], labels=2)


def _check_cells(epoch: EpochRow, quantity: str) -> list[str]:
    """The row of `bounds_table` for one quantity in one epoch."""
    check = epoch["checks"][quantity]
    bound = amount(check["bound"])
    if quantity == "shading_cost":  # the one lower bound
        bound = f"at least {bound}"
    chance_of_exceeding = ""
    if check["exceeding"]:
        chance_of_exceeding = f"{span(check['exceeding'])}; {amount(check['allowed'])}"
    advantage = ""
    if quantity == "lies" and epoch["advantage_ci"]:
        advantage = span(epoch["advantage_ci"])
    return [
        str(epoch["epoch"]),
        QUANTITIES[quantity],
        _verdict_cell(epoch, quantity),
        f"{amount(check['mean'])} ({span(check['interval'])})",
        bound,
        chance_of_exceeding,
        advantage,
    ]


def bounds_table(name: str, epochs: list[EpochRow]) -> Table:
    """Every quantity of a bidder's play beside its bound, epoch by epoch."""
    columns = [
        "epoch",
        "quantity",
        "verdict",
        "mean (95% interval)",
        "bound",
        "chance of exceeding; allowed",
        "advantage of lying",
    ]
    rows = [_check_cells(epoch, quantity) for epoch in epochs for quantity in QUANTITIES]
    return Table(f"All checks of {name}", columns, rows, labels=3)


def exponent(study: Growth) -> str:
    """Format a fitted growth exponent with its margin of error, as "0.52 ±0.03"."""
    slope = study["exponent"]
    high = study["exponent_ci"][1]
    if slope is None or high is None:
        return "n/a"
    return f"{slope:.2f} ±{high - slope:.2f}"


def _growth_cells(study: Growth) -> list[str]:
    """The range of the sizes and of the regret, and the fitted exponent with its interval."""
    sizes = span((study["sizes"][0], study["sizes"][-1]))
    regrets = f"{amount(study['regret'][0])} to {amount(study['regret'][-1])}"
    if study["exponent"] is None:
        return [sizes, regrets, "n/a", "n/a"]
    return [sizes, regrets, f"{study['exponent']:.2f}", span(study["exponent_ci"], "{:.2f}".format)]


def regret_table(results: RegretResults) -> Table:
    """The exponents with which each seller's regret grows, along each axis that was varied."""
    columns = ["seller", "over", "range", "regret", "exponent", "95% interval"]
    rows = []
    for name, seller in results["sellers"].items():
        for axis, study in seller["growth"].items():
            rows.append([name, axis, *_growth_cells(study)])
    return Table(f"Growth of regret, {results['config']['runs']:,} runs", columns, rows, labels=2)
