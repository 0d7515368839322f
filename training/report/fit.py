"""The summary of a market fitted to a log."""

import operator
from collections.abc import Callable
from typing import Any

from corp_env.errors import InputError
from training.report.parts import Section, Table, amount

_SHOWN = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


def _check_tables(fit: dict[str, Any]) -> list[Table]:
    """The simulated market beside the log. A summary of format 1 has no such check."""
    if "check" not in fit:
        return []
    check, sides = fit["check"], ("logged", "simulated")
    bids, winning, place = check["bids"], check["winning_bid"], check["levels"].index

    def row(
        label: str, pair: dict[str, Any], show: Callable[[Any], str], key: str = ""
    ) -> list[str]:
        return [label, *(show(pair[s + key]) if s + key in pair else "n/a" for s in sides)]

    def quantile(level: float) -> Callable[[Any], str]:
        return lambda values: amount(values[place(level)])

    rows = [
        *(row(f"bid, {level:.0%} quantile", bids, quantile(level)) for level in _SHOWN),
        row("mean bid", bids, amount, "_mean"),
        ["highest bid kept, and max_bid", amount(fit["highest_bid"]), amount(fit["max_bid"])],
        ["values cut to max_bid", "", f"{check['capped']:.1%}"],
        ["negative values", "", f"{check['negative']:.1%}"],
        row("bidders per auction", check["bidders"], "{:.3g}".format),
        row("median winning bid", winning, quantile(0.5)),
        row("mean winning bid", winning, amount, "_mean"),
        row("the learner wins, reserves aside", check["learner_wins"], "{:.0%}".format),
        *(
            [f"Kolmogorov distance of {name}", "", f"{pair['distance']:.3f}"]
            for name, pair in (("bids", bids), ("winning bids", winning))
            if "distance" in pair
        ),
    ]
    return [Table("The log and the simulated market", ["", "log", "market"], rows)]


def fit_tables(fit: dict[str, Any]) -> list[Table]:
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
    quantiles = zip(noise["levels"], noise["observed"], noise["fitted"], strict=True)
    return [
        Table(f"Fit of {fit['bid']} in {fit['log']}", ["", ""], facts, 2),
        *_check_tables(fit),
        Table(
            "Residuals and fitted law",
            ["quantile", "residuals", "law"],
            [[f"{level:.0%}", amount(seen), amount(law)] for level, seen, law in quantiles],
        ),
    ]


def fit_section(fit: Any) -> Section:
    """The summary of a market fitted to a log."""
    words = [*fit["warnings"], *fit["assumptions"]]
    figure = "resemblance" if "check" in fit else "residuals"
    return Section("The market, fitted to a log", words, figure, fit_tables(fit), brief=True)


def checked_fit(fit: Any) -> Any:
    """A market file's fit summary, refused now if the report would trip over it after training."""
    try:
        if fit is not None:
            fit_section(fit)
            operator.itemgetter("edges", "histogram", "expected")(fit["noise"])
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The market file's [fit] table is cut short or damaged ({error!r}). "
            "Run corp-env fit again, or delete the table."
        ) from error
    return fit
