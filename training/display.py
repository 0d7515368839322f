"""Numbers and tables as text, the same in the terminal and in a report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from corp_env.bounds import SUBOPTIMAL, VACUOUS

Number = float | None
QUANTITIES = {
    "large_deviations": "large deviations",
    "lies": "lies",
    "shading_when_losing": "shading when losing",
    "overbidding_when_winning": "overbidding when winning",
    "utility_given_up": "utility given up",
    "shading_cost": "cost of shading",
    "reserve_error": "reserve error",
}


@dataclass(frozen=True)
class Table:
    """Cells of plain text. The first `labels` columns hold words, and the rest numbers."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


def amount(value: Number) -> str:
    """Four significant digits, or all of a large number's whole part."""
    if value is None:
        return "n/a"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def points(share: Number) -> str:
    """A share in signed percentage points."""
    if share is None:
        return "n/a"
    return f"{100 * share:+.{2 if 0 < abs(share) < 0.01 else 1}f}"


def percent(share: Number) -> str:
    """A share as a signed percentage."""
    return "n/a" if share is None else f"{points(share)}%"


def span(interval: Sequence[Number], show: Callable[[Number], str] = amount) -> str:
    """An interval."""
    return f"{show(interval[0])} to {show(interval[1])}"


def _margin(share: Number, interval: Any) -> str:
    return "n/a" if share is None else percent(interval[1] - share).replace("+", "±")


def bidders_table(results: dict[str, Any]) -> Table:
    """Each bidder's gain and what it costs the seller."""
    columns = ["bidder", "kind", "utility", "gain", "95% CI", "revenue", "regret"]
    rows = [
        [
            bidder["name"],
            bidder["kind"],
            amount(bidder["utility"]),
            percent(bidder["gain"]),
            _margin(bidder["gain"], bidder["gain_ci"]),
            percent(bidder["revenue_change"]),
            amount(bidder["regret"]),
        ]
        for bidder in results["bidders"]
    ]
    if results.get("exact"):
        columns.append("of optimal")
        for row, bidder in zip(rows, results["bidders"], strict=True):
            row.append(percent(bidder["share_of_optimal"]).lstrip("+"))
    return Table(f"Means over {results['config']['runs']:,} paired runs", columns, rows, 2)


def _about(mean: Number, interval: Any) -> str:
    if mean is None or interval[1] is None:
        return amount(mean)
    return f"{mean:.3g} ±{interval[1] - mean:.2g}"


def _verdict(epoch: dict[str, Any], check: dict[str, Any]) -> str:
    if check["verdict"] == SUBOPTIMAL:
        high = epoch["advantage_ci"][1]
        return "exceeded; truthful " + (
            "is better" if high is not None and high < 0 else "may be better"
        )
    return "vacuous here" if check["verdict"] == VACUOUS else str(check["verdict"])


def lies_table(name: str, epochs: list[dict[str, Any]]) -> Table:
    """The bound on lies, epoch by epoch."""
    rows = [
        [
            str(epoch["epoch"]),
            _verdict(epoch, check),
            f"{epoch['length']:,}",
            f"{epoch['periods']:,}",
            _about(check["mean"], check["interval"]),
            amount(check["bound"]),
            _about(epoch["advantage"], epoch["advantage_ci"]),
        ]
        for epoch in epochs
        for check in [epoch["checks"]["lies"]]
    ]
    columns = ["epoch", "verdict", "length", "counted", "lies", "bound", "advantage"]
    return Table(f"Lies of {name}", columns, rows, 2)


def bounds_table(name: str, epochs: list[dict[str, Any]]) -> Table:
    """Every quantity beside its bound."""
    rows = [
        [
            str(epoch["epoch"]),
            label,
            _verdict(epoch, check),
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


def regret_table(results: dict[str, Any]) -> Table:
    """The fitted growth exponents."""
    rows = [
        [
            name,
            axis,
            span((study["sizes"][0], study["sizes"][-1])),
            f"{amount(study['regret'][0])} to {amount(study['regret'][-1])}",
            "n/a" if study["exponent"] is None else f"{study['exponent']:.2f}",
            span(study["exponent_ci"], lambda end: "n/a" if end is None else f"{end:.2f}"),
        ]
        for name, seller in results["sellers"].items()
        for axis, study in seller["growth"].items()
    ]
    columns = ["seller", "over", "range", "regret", "exponent", "95% interval"]
    return Table(f"Growth of regret, {results['config']['runs']:,} runs", columns, rows, 2)


def sweep_table(results: dict[str, Any]) -> Table:
    """Each cell's learner, beside the best analytic bidder."""
    rows = [
        [
            cell["market"],
            cell["seller"],
            f"{cell['algorithm']} {cell['seed']}",
            f"{cell['gamma']:g}",
            f"{percent(cell['gain'])} {_margin(cell['gain'], cell['gain_ci'])}",
            percent(cell["analytic_gain"]),
            amount(cell["regret"]),
        ]
        for cell in results["cells"]
    ]
    columns = ["market", "seller", "learner", "gamma", "gain", "analytic", "regret"]
    return Table("Cells, with each learner's algorithm and seed", columns, rows, 3)


def fit_tables(fit: dict[str, Any]) -> list[Table]:
    """The summary of a market fitted to a log."""
    noise = fit["noise"]
    facts = [
        ["rows used", f"{fit['rows_used']:,} of {fit['rows_read']:,}"],
        *([f"dropped: {drop['reason']}", f"{drop['rows']:,}"] for drop in fit["dropped"]),
        ["buyers, the learner first", ", ".join(fit["buyers"])],
        ["features", f"{len(fit['features'])}: {', '.join(fit['features'])}"],
        ["valuation", fit["valuation"]],
        *([f"held-out R^2, {model}", f"{r2:.3f}"] for model, r2 in fit["r2"].items()),
        ["held-out R^2 within a buyer", f"{fit['r2_features']:.3f}"],
        ["mean bid", amount(fit["mean_bid"])],
        ["noise", f"{noise['law']}, within ±{amount(noise['bound'])} ({noise['scale']})"],
        ["Kolmogorov distance to it", f"{noise['distance']:.3f}"],
    ]
    quantiles = zip(noise["levels"], noise["observed"], noise["fitted"], strict=True)
    return [
        Table(f"Fit of {fit['bid']} in {fit['log']}", ["", ""], facts, 2),
        Table(
            "Residuals and fitted law",
            ["quantile", "residuals", "law"],
            [[f"{level:.0%}", amount(seen), amount(law)] for level, seen, law in quantiles],
        ),
    ]
