"""The summary of a market fitted to a log."""

from collections.abc import Callable
from typing import Any

from training.report.parts import Section, Table, amount
from training.results.fit import Amounts, FitSummary, Floor, Pair
from training.results.schema import checked

_SHOWN = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


def _pair(label: str, pair: Pair, show: Callable[[float], str]) -> list[str]:
    return [label, show(pair["logged"]) if "logged" in pair else "n/a", show(pair["simulated"])]


def _check_tables(fit: FitSummary) -> list[Table]:
    """The simulated market beside the log. A summary of format 1 has no such check."""
    if "check" not in fit:
        return []
    check = fit["check"]
    bids, winning = check["bids"], check["winning_bid"]

    def quantile(label: str, amounts: Amounts, level: float) -> list[str]:
        sides = amounts.get("logged", []), amounts["simulated"]
        known = (dict(zip(check["levels"], side, strict=False)) for side in sides)
        return [label, *(amount(side.get(level)) for side in known)]

    def mean(label: str, amounts: Amounts) -> list[str]:
        return [label, amount(amounts.get("logged_mean")), amount(amounts["simulated_mean"])]

    rows = [
        *(quantile(f"bid, {level:.0%} quantile", bids, level) for level in _SHOWN),
        mean("mean bid", bids),
        [
            "highest bid kept, and max_bid",
            *map(amount, (fit.get("highest_bid"), fit.get("max_bid"))),
        ],
        ["values cut to max_bid", "", f"{check['capped']:.1%}"],
        ["negative values", "", f"{check['negative']:.1%}"],
        _pair("bidders per auction", check["bidders"], "{:.3g}".format),
        quantile("median winning bid", winning, 0.5),
        mean("mean winning bid", winning),
        _pair("the learner wins, reserves aside", check["learner_wins"], "{:.0%}".format),
        *(
            [f"Kolmogorov distance of {name}", "", f"{pair['distance']:.3f}"]
            for name, pair in (("bids", bids), ("winning bids", winning))
            if "distance" in pair
        ),
    ]
    title = "The log and the simulated market" + ", above the floor" * ("floor" in fit)
    return [Table(title, ["", "log", "market"], rows)]


def _floor_tables(floor: Floor | None) -> list[Table]:
    """What the logged floors earn and hide."""
    if floor is None:
        return []
    rows = [["lowest floor" if floor["varies"] else "floor", amount(floor["lowest"]), ""]]
    if "under" in floor:
        rows.append(["values under the floor", "", f"{floor['under']:.0%}"])
    if "revenue" in floor and "sold" in floor:
        among = " with a row" * ("unseen" in floor)
        rows.append(_pair(f"revenue per auction{among}", floor["revenue"], amount))
        rows.append(_pair(f"share sold of auctions{among}", floor["sold"], "{:.0%}".format))
        if "unseen" in floor:
            overall = floor["revenue"]["simulated"] * (1 - floor["unseen"])
            rows.append(["share sold of all auctions", "n/a", f"{1 - floor['unseen']:.0%}"])
            rows.append(["revenue per auction, of all", "n/a", amount(overall)])
    return [Table("Under the logged floors", ["", "log", "market"], rows)]


def fit_tables(fit: FitSummary) -> list[Table]:
    """The summary of a market fitted to a log."""
    noise = fit["noise"]
    facts = [
        ["rows used", f"{fit['rows_used']:,} of {fit['rows_read']:,}"],
        *([f"dropped: {drop['reason']}", f"{drop['rows']:,}"] for drop in fit["dropped"]),
        ["buyers, the learner first", ", ".join(fit["buyers"])],
        ["features", f"{len(fit['features'])}: {', '.join(fit['features'])}"],
        ["valuation", fit["valuation"]],
        *(
            [f"held-out R^2, {model}{' (of logarithms)' * (model == 'semilog')}", f"{r2:.3f}"]
            for model, r2 in fit["r2"].items()
        ),
        ["held-out R^2 within a buyer", f"{fit['r2_features']:.3f}"],
        ["mean bid", amount(fit["mean_bid"])],
        ["noise", f"{noise['law']}, within ±{amount(noise['bound'])} ({noise['scale']})"],
        ["Kolmogorov distance to it", f"{noise['distance']:.3f}"],
    ]
    quantiles = zip(noise["levels"], noise["observed"], noise["fitted"], strict=False)
    return [
        Table(f"Fit of {fit['bid']} in {fit['log']}", ["", ""], facts, 2),
        *_check_tables(fit),
        *_floor_tables(fit.get("floor")),
        Table(
            "Residuals and fitted law",
            ["quantile", "residuals", "law"],
            [[f"{level:.0%}", amount(seen), amount(law)] for level, seen, law in quantiles],
        ),
    ]


def fit_section(fit: FitSummary) -> Section:
    """The summary of a market fitted to a log."""
    words = [*fit["warnings"], *fit["assumptions"]]
    figure = "resemblance" if "check" in fit else "residuals"
    return Section("The market, fitted to a log", words, figure, fit_tables(fit), brief=True)


def checked_fit(fit: Any) -> FitSummary | None:
    """A market file's fit summary, refused now if the report would trip over it after training."""
    if fit is None:
        return None
    fault = "The market file's [fit] table is cut short or damaged"
    return checked(fit, FitSummary, fault, "Run corp-env fit again, or delete the table.")
