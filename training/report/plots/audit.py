"""The figures of an audit. Each public function draws one, on the figure that it is given."""

from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from corp_env.arrays import Floats
from training.report.plots.drawing import (
    BAND_ALPHA,
    KINDS,
    band,
    floats,
    half_widths,
    literal,
    log_x,
)
from training.results.audit import AuditResults, Scored
from training.results.bidders import BidderRow, Kind
from training.results.bounds import Checked

_KINDS_IN_LEGEND: tuple[Kind, ...] = ("learned", "analytic", "user", "exact")
_CEILING_HATCH_COLOUR = "#d55e00"
_LONGEST_LOSS_BAR = 1.5
"""As a multiple of the largest gain. A longer bar is cut short."""
_LOSS_ALWAYS_SHOWN = 0.05
"""A loss up to this is drawn in full, even if nobody gains."""


def _best_of_kind(bidders: list[BidderRow], kind: Kind) -> BidderRow | None:
    """The bidder of this kind with the highest utility, if there is any of the kind."""
    candidates = [bidder for bidder in bidders if bidder["kind"] == kind]
    return max(candidates, key=lambda bidder: bidder["utility"], default=None)


def _best_of_each_kind(results: AuditResults) -> list[str]:
    """The name of the best bidder of each kind."""
    best_rows = [_best_of_kind(results["bidders"], kind) for kind in _KINDS_IN_LEGEND]
    return [row["name"] for row in best_rows if row is not None]


def _line_styles(results: AuditResults) -> dict[str, dict[str, Any]]:
    """By name, the line style of each kind's best bidder, and a black one for the truthful
    buyer."""
    styles = {name: {"label": literal(name)} for name in _best_of_each_kind(results)}
    styles["truthful"] = {"label": "truthful", "color": "black"}
    return styles


def _bar_label(mean: float, drawn: float, error: float) -> str:
    """A bar's percentage, marked if it is `drawn` shorter than its `mean`, or if `error` is NaN."""
    if np.isnan(mean):
        return ""
    label = f"{mean:+.1%}"
    if mean < drawn:
        label += " (cut)"
    if np.isnan(error):
        label += " (?)"
    return label


def _percentage_bars(
    axes: Axes, means: Floats, errors: Floats, colours: list[str], lowest: float = -np.inf
) -> BarContainer:
    """Draw labelled horizontal bars with error bars. A bar below `lowest` is cut off there."""
    drawn = np.maximum(means, lowest)
    drawn_errors = np.where(drawn == means, np.nan_to_num(errors), 0)
    bars = axes.barh(range(len(means)), drawn, xerr=drawn_errors, color=colours)
    labels = [_bar_label(*bar) for bar in zip(means, drawn, errors, strict=True)]
    axes.bar_label(bars, labels, padding=4, fontsize=9)
    if np.any(np.isnan(errors) & ~np.isnan(means)):
        axes.set_xlabel("(?): too few runs for an interval")
    axes.axvline(0, color="black", lw=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.35, y=0.03)
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y", visible=False)
    return bars


def gains(figure: Figure, results: Scored) -> None:
    """Bars of each bidder's gain, and beside them of the change in the seller's revenue."""
    bidders = sorted(results["bidders"], key=lambda bidder: bidder["utility"])
    names = [literal(bidder["name"]) for bidder in bidders]
    colours = [KINDS[bidder["kind"]] for bidder in bidders]
    gain = [bidder["gain"] for bidder in bidders]
    gain_ci = [bidder["gain_ci"] for bidder in bidders]
    change = [bidder["revenue_change"] for bidder in bidders]
    change_ci = [bidder["revenue_change_ci"] for bidder in bidders]
    ceiling = results.get("ceiling")
    if ceiling:
        names.append("ceiling")
        colours.append(KINDS["bound"])
        gain.append(ceiling["gain"])
        gain_ci.append(ceiling["gain_ci"])
        change.append(None)
        change_ci.append([None, None])

    figure.set_figheight(1.1 + 0.3 * len(names))
    left, right = figure.subplots(1, 2, sharey=True)
    # A bidder that loses a fortune must not flatten the others.
    largest_gain = np.nanmax([*floats(gain), 0])
    lowest = -max(_LONGEST_LOSS_BAR * largest_gain, _LOSS_ALWAYS_SHOWN)
    gain_bars = _percentage_bars(left, floats(gain), half_widths(gain_ci), colours, lowest)
    _percentage_bars(right, floats(change), half_widths(change_ci), colours)
    if ceiling:
        gain_bars[-1].set(hatch="//", edgecolor=_CEILING_HATCH_COLOUR)
    left.set_yticks(range(len(names)), names)
    left.set_title("Buyer's gain over truthful bidding")
    right.set_title("Change in the seller's revenue")


def strategy(figure: Figure, results: AuditResults) -> None:
    """The strongest bidder's bid against his value, in a panel for early and one for late."""
    found = results["strategy"]
    assert found is not None
    figure.set_figheight(3.8)
    (row,) = figure.subplots(1, len(found["curves"]), sharex=True, sharey=True, squeeze=False)
    colour = KINDS["learned"]
    for axes, curve in zip(row, found["curves"], strict=True):
        values = curve["value"]
        axes.plot(values, values, color="black", ls="--", lw=1, label="truthful")
        axes.plot(values, curve["bid"], "o-", ms=3, color=colour, label=literal(found["bidder"]))
        axes.fill_between(
            values, curve["bid_low"], curve["bid_high"], color=colour, alpha=BAND_ALPHA, lw=0
        )
        axes.set(title=curve["stage"].capitalize(), xlabel="value")
    row[0].set(ylabel="bid")
    row[0].legend()


def regret(figure: Figure, results: AuditResults) -> None:
    """The seller's cumulative regret against the best bidder of each kind, and a truthful one."""
    axes = figure.subplots()
    curves = results["curves"]
    for name, style in _line_styles(results).items():
        bidder = curves["bidders"][name]
        band(axes, curves["period"], bidder["regret"], bidder["regret_error"], **style)
    axes.set(xlabel="period", ylabel="cumulative regret")
    axes.legend()


def _plot_lies(axes: Axes, results: AuditResults, by_wait: bool) -> None:
    """Draw the share of lies of each kind's best bidder: by period, or with `by_wait` by the
    periods left to the next refit."""
    curves = results["curves"]
    for order, name in enumerate(_best_of_each_kind(results)):
        bidder = curves["bidders"][name]
        # Earlier in the legend means further in front.
        style: dict[str, Any] = {"label": literal(name), "zorder": 9 - order, "lw": 1.2}
        if by_wait:
            axes.plot(curves["to_refit"], floats(bidder["lies_to_refit"]), marker=".", **style)
        else:
            axes.plot(curves["period"], floats(bidder["lies"]), **style)


def lies(figure: Figure, results: AuditResults) -> None:
    """How often each kind's best bidder lies: by period, and by the periods to the next refit."""
    curves = results["curves"]
    waits_differ = len(curves["to_refit"]) > 1  # not so where every period is followed by a refit
    (row,) = figure.subplots(1, 2 if waits_differ else 1, sharey=True, squeeze=False)

    left = row[0]
    _plot_lies(left, results, by_wait=False)
    for refit in curves["refits"]:
        left.axvline(refit - 0.5, color="#999999", lw=0.8, ls=":")
    left.set(xlabel="period (dotted: refits)", ylabel="share of runs with a lie")
    left.grid(axis="x", visible=False)
    left.yaxis.set_major_formatter(PercentFormatter(1))
    log_x(left)

    if waits_differ:
        right = row[1]
        _plot_lies(right, results, by_wait=True)
        right.set(xlabel="periods to the next refit")
        log_x(right)
        right.invert_xaxis()
    row[-1].legend()


def reserves(figure: Figure, results: AuditResults) -> None:
    """The mean reserves of each kind's best bidder beside the truthful buyer's, by period."""
    axes = figure.subplots()
    curves = results["curves"]
    for name, style in _line_styles(results).items():
        reserve = floats(curves["bidders"][name]["reserve"])
        axes.step(curves["period"], reserve, where="post", **style)
    axes.set(xlabel="period", ylabel="mean reserve", ylim=(0, None))
    log_x(axes)
    axes.legend()


def learning(figure: Figure, results: Checked) -> None:
    """Each learner's gain on validation runs during training, beside the best analytic bidder's."""
    axes = figure.subplots()
    for training in results["learning"]:
        steps = [point["steps"] for point in training["curve"]]
        gain = [point["gain"] for point in training["curve"]]
        errors = half_widths([point["gain_ci"] for point in training["curve"]])
        band(axes, steps, gain, errors, marker="o", ms=3, label=literal(training["name"]))
    bidders = cast(Scored, results).get("bidders", [])  # a study of the bounds has none
    best = _best_of_kind(bidders, "analytic")
    if best and best["gain"] is not None:
        axes.axhline(best["gain"], color="#555555", ls="--", label=f"best analytic: {best['name']}")
    axes.set(xlabel="bids made in training", ylabel="gain on validation runs")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend()
