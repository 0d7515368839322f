"""The summary of a market fitted to a log, for a report and for the terminal."""

from collections.abc import Callable
from typing import TypedDict

from training.report.parts import Section, Table, amount
from training.results.encoding import CategoryEncoding, DateEncoding, NumberEncoding
from training.results.fit import Amounts, Check, FitSummary, Floor, NoiseFit, Pair, Replay
from training.results.schema import checked

_TITLE = "The market, fitted to a log"
_SIDE_BY_SIDE = ["", "log", "market"]
_REPORTED_QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_PRINTED_QUANTILES = (0.05, 0.5, 0.95)
_DAMAGED = "The market file's [fit] table is cut short or damaged"
_REPAIR = "Run corp-env fit again, or delete the table."
_FEATURE_TYPES: dict[str, type] = {
    "number": NumberEncoding,
    "date": DateEncoding,
    "category": CategoryEncoding,
}

Row = list[str]


class _EncodingOutline(TypedDict):
    """An `Encoding` whose features have yet to be checked, each against the type of its kind."""

    features: list[dict[str, object]]
    centre: list[float]
    scales: list[float]


def _whole_percent(share: float) -> str:
    return f"{share:.0%}"


def _pair_row(label: str, pair: Pair, as_text: Callable[[float], str]) -> Row:
    """A row with the log's figure, if it has one, and the market's. `as_text` formats both."""
    logged = as_text(pair["logged"]) if "logged" in pair else "n/a"
    return [label, logged, as_text(pair["simulated"])]


def _quantile_row(label: str, check: Check, amounts: Amounts, level: float) -> Row:
    """A row with the log's and the market's quantile of `amounts` at the probability `level`."""
    logged = dict(zip(check["levels"], amounts.get("logged", []), strict=False))
    simulated = dict(zip(check["levels"], amounts["simulated"], strict=False))
    return [label, amount(logged.get(level)), amount(simulated.get(level))]


def _mean_row(label: str, amounts: Amounts) -> Row:
    return [label, amount(amounts.get("logged_mean")), amount(amounts["simulated_mean"])]


def _main_check_rows(check: Check, quantiles: tuple[float, ...]) -> list[Row]:
    """The rows that set the log's bids, bidders and winners beside the simulated ones."""
    bids = check["bids"]
    winning = check["winning_bid"]
    return [
        *(_quantile_row(f"bid, {level:.0%} quantile", check, bids, level) for level in quantiles),
        _mean_row("mean bid", bids),
        _pair_row("bidders per auction", check["bidders"], "{:.3g}".format),
        _quantile_row("median winning bid", check, winning, 0.5),
        _mean_row("mean winning bid", winning),
        _pair_row("the learner wins, reserves aside", check["learner_wins"], _whole_percent),
    ]


def _detailed_check_rows(check: Check) -> list[Row]:
    """The rows on the simulated bids which the page shows, and the terminal does not."""
    rows = [
        ["values cut to max_bid", "", f"{check['capped']:.1%}"],
        ["negative values", "", f"{check['negative']:.1%}"],
    ]
    for name, amounts in (("bids", check["bids"]), ("winning bids", check["winning_bid"])):
        if "distance" in amounts:
            rows.append([f"Kolmogorov distance of {name}", "", f"{amounts['distance']:.3f}"])
    return rows


def _check_table(fit: FitSummary, rows: list[Row]) -> Table:
    """The table of these `rows`, which set bids drawn from the fitted model beside the log's."""
    scope = ", above the floor" if "floor" in fit else ""
    if "replay" in fit:
        return Table(
            f"The log and the model that sellers believe{scope}", ["", "log", "model"], rows
        )
    return Table(f"The log and the simulated market{scope}", _SIDE_BY_SIDE, rows)


def _floor_rows(floor: Floor) -> list[Row]:
    """Rows for the log's lowest floor and, if known, the share of values under their floor."""
    rows = [["lowest floor" if floor["varies"] else "floor", amount(floor["lowest"]), ""]]
    if "under" in floor:
        rows.append(["values under the floor", "", _whole_percent(floor["under"])])
    return rows


def _floor_table(floor: Floor) -> Table:
    """What the logged floors earn and hide, in a market that is not replayed."""
    rows = _floor_rows(floor)
    if "revenue" in floor and "sold" in floor:
        among = " with a row" if "unseen" in floor else ""
        rows.append(_pair_row(f"revenue per auction{among}", floor["revenue"], amount))
        rows.append(_pair_row(f"share sold of auctions{among}", floor["sold"], _whole_percent))
        if "unseen" in floor:
            sold = 1 - floor["unseen"]
            overall_revenue = floor["revenue"]["simulated"] * sold
            rows.append(["share sold of all auctions", "n/a", _whole_percent(sold)])
            rows.append(["revenue per auction, of all", "n/a", amount(overall_revenue)])
    return Table("Under the logged floors", _SIDE_BY_SIDE, rows)


def _replay_tables(replay: Replay, floor: Floor | None) -> list[Table]:
    """The replayed auctions beside all of the log's, and who sits where."""
    totals = [
        ["auctions", f"{replay['log_auctions']:,}", f"{replay['auctions']:,}"],
        ["revenue per auction", amount(replay["log_revenue"]), amount(replay["revenue"])],
        ["share sold", _whole_percent(replay["log_sold"]), _whole_percent(replay["sold"])],
    ]
    if floor is not None:
        totals += _floor_rows(floor)
    seats = []
    for number, seat in enumerate(replay["seats"]):
        buyer = seat.get("buyer", "(shared)")
        seats.append(
            [
                str(number),
                buyer,
                _whole_percent(seat["attendance"]),
                _whole_percent(seat["revenue_share"]),
            ]
        )
    return [
        Table("The market replays the log", _SIDE_BY_SIDE, totals),
        Table(
            "Seats, the learner first",
            ["seat", "buyer", "attends", "share of revenue"],
            seats,
            labels=2,
        ),
    ]


def _main_facts(fit: FitSummary) -> list[Row]:
    """Rows of a label and a value: what was read from the log, and how well each model fits."""
    rows = [["rows used", f"{fit['rows_used']:,} of {fit['rows_read']:,}"]]
    rows += [[f"dropped: {drop['reason']}", f"{drop['rows']:,}"] for drop in fit["dropped"]]
    if "replay" not in fit:
        rows.append(["buyers, the learner first", ", ".join(fit["buyers"])])
    rows.append(["features", f"{len(fit['features'])}: {', '.join(fit['features'])}"])
    rows.append(["valuation", fit["valuation"]])
    for valuation, r2 in fit["r2"].items():
        scale = " (of logarithms)" if valuation == "semilog" else ""
        rows.append([f"held-out R^2, {valuation}{scale}", f"{r2:.3f}"])
    rows.append(["mean bid", amount(fit["mean_bid"])])
    return rows


def _detailed_facts(fit: FitSummary) -> list[Row]:
    """The further facts of a fit that only the page shows: its largest bids, and its noise."""
    noise = fit["noise"]
    return [
        ["highest bid kept", amount(fit.get("highest_bid"))],
        ["max_bid", amount(fit.get("max_bid"))],
        ["held-out R^2 within a buyer", f"{fit['r2_features']:.3f}"],
        ["noise", f"{noise['law']}, within ±{amount(noise['bound'])} ({noise['scale']})"],
        ["Kolmogorov distance to it", f"{noise['distance']:.3f}"],
    ]


def _facts_table(fit: FitSummary, rows: list[Row]) -> Table:
    return Table(f"Fit of {fit['bid']} in {fit['log']}", ["", ""], rows, labels=2)


def _residuals_table(noise: NoiseFit) -> Table:
    """The quantiles of the residuals beside those of the fitted noise law."""
    rows = []
    quantiles = zip(noise["levels"], noise["observed"], noise["fitted"], strict=False)
    for level, observed, fitted in quantiles:
        rows.append([_whole_percent(level), amount(observed), amount(fitted)])
    return Table("Residuals and fitted law", ["quantile", "residuals", "law"], rows)


def fit_tables(fit: FitSummary) -> list[Table]:
    """All the tables of a fit. A summary of format 1 has no check against the log."""
    tables = [_facts_table(fit, _main_facts(fit) + _detailed_facts(fit))]
    if "replay" in fit:
        tables += _replay_tables(fit["replay"], fit.get("floor"))
    if "check" in fit:
        check = fit["check"]
        rows = _main_check_rows(check, _REPORTED_QUANTILES) + _detailed_check_rows(check)
        tables.append(_check_table(fit, rows))
    if "floor" in fit and "replay" not in fit:
        tables.append(_floor_table(fit["floor"]))
    tables.append(_residuals_table(fit["noise"]))
    return tables


def fit_section(fit: FitSummary) -> Section:
    """The whole summary of a fit, for a report on its market."""
    words = [*fit["warnings"], *fit["assumptions"]]
    figure = "resemblance" if "check" in fit else "residuals"
    return Section(_TITLE, words, figure, fit_tables(fit), brief=True)


def terminal_section(fit: FitSummary) -> Section:
    """The short summary that `corp-env fit` prints: what the user should check at once."""
    tables = [_facts_table(fit, _main_facts(fit))]
    words = list(fit["warnings"])
    if "replay" in fit:
        tables += _replay_tables(fit["replay"], fit.get("floor"))
    else:
        tables.append(_check_table(fit, _main_check_rows(fit["check"], _PRINTED_QUANTILES)))
        if "floor" in fit:
            tables.append(_floor_table(fit["floor"]))
        words.append(f"{fit['no_replay']['reason']} So compare will recommend no seller.")
        words.append(fit["no_replay"]["remedy"])
    words.append("Logged bids are taken as the buyers' values in a second-price auction.")
    return Section(_TITLE, words, tables=tables, brief=True)


def checked_fit(fit: object) -> FitSummary | None:
    """Return a market file's fit summary unchanged, or None for none, after checking its types.

    A damaged one raises an `InputError` now, so that the report does not fail after the training.
    """
    if fit is None:
        return None
    summary = checked(fit, FitSummary, _DAMAGED, _REPAIR)
    if "encoding" in summary:
        encoding = checked(summary["encoding"], _EncodingOutline, _DAMAGED, _REPAIR)
        for feature in encoding["features"]:
            kind = _FEATURE_TYPES.get(str(feature.get("kind")), NumberEncoding)
            checked(feature, kind, _DAMAGED, _REPAIR)
    return summary
