"""The figures of an audit."""

from typing import Any, cast

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from training.report.plots.drawing import KINDS, band, floats, half_widths, literal, log_x
from training.results.audit import AuditResults, Scored
from training.results.bounds import Checked


def _leaders(results: AuditResults) -> list[str]:
    """The best learner, the best analytic bidder and any exact one."""
    return list(results["bounds"])


def gains(figure: Figure, results: Scored) -> None:
    """Gain per bidder, and the change in the seller's revenue."""
    bidders = sorted(results["bidders"], key=lambda bidder: bidder["utility"])
    names, colours = [literal(b["name"]) for b in bidders], [KINDS[b["kind"]] for b in bidders]
    gained = [(b["gain"], b["gain_ci"]) for b in bidders]
    changed = [(b["revenue_change"], b["revenue_change_ci"]) for b in bidders]
    if top := results.get("ceiling"):
        names, colours = [*names, "ceiling"], [*colours, KINDS["bound"]]
        gained, changed = [*gained, (top["gain"], top["gain_ci"])], [*changed, (None, [None] * 2)]
    figure.set_figheight(1.1 + 0.3 * len(names))
    sides = {
        "Buyer's gain over truthful bidding": gained,
        "Change in the seller's revenue": changed,
    }
    for axes, (title, rows) in zip(figure.subplots(1, 2, sharey=True), sides.items(), strict=True):
        means, errors = floats([row[0] for row in rows]), half_widths([row[1] for row in rows])
        # A bidder that loses a fortune must not flatten the others.
        least = -max(1.5 * np.nanmax([*means, 0]), 0.05) if rows is gained else -np.inf
        shown = np.maximum(means, least)
        bars = axes.barh(
            range(len(names)),
            shown,
            xerr=np.where(shown == means, np.nan_to_num(errors), 0),
            color=colours,
        )
        axes.set_yticks(range(len(names)), names)
        labels = [
            ""
            if np.isnan(mean)
            else f"{mean:+.1%}" + " (cut)" * bool(mean < cut) + " (?)" * bool(np.isnan(error))
            for mean, cut, error in zip(means, shown, errors, strict=True)
        ]
        if any("?" in label for label in labels):
            axes.set_xlabel("(?): too few runs for an interval")
        if top:
            bars[-1].set(hatch="//", edgecolor="#d55e00")
        axes.bar_label(bars, labels, padding=4, fontsize=9)
        axes.axvline(0, color="black", lw=0.8)
        axes.use_sticky_edges = False
        axes.margins(x=0.35, y=0.03)
        axes.set_title(title)
        axes.locator_params(axis="x", nbins=5)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(axis="y", visible=False)


def strategy(figure: Figure, results: AuditResults) -> None:
    """The strongest bidder's bid against his value, early and late."""
    found = results["strategy"]
    assert found is not None
    figure.set_figheight(3.8)
    sides = np.atleast_1d(figure.subplots(1, len(found["curves"]), sharex=True, sharey=True))
    for axes, curve in zip(sides, found["curves"], strict=True):
        values, colour = curve["value"], KINDS["learned"]
        axes.plot(values, values, color="black", ls="--", lw=1, label="truthful")
        axes.plot(values, curve["bid"], "o-", ms=3, color=colour, label=literal(found["bidder"]))
        axes.fill_between(
            values, curve["bid_low"], curve["bid_high"], color=colour, alpha=0.18, lw=0
        )
        axes.set(title=curve["stage"].capitalize(), xlabel="value")
    sides[0].set(ylabel="bid")
    sides[0].legend()


def regret(figure: Figure, results: AuditResults) -> None:
    """The seller's cumulative regret against the leading bidders and a truthful one."""
    axes, curves = figure.subplots(), results["curves"]
    for name in dict.fromkeys([*_leaders(results), "truthful"]):
        one, style = curves["bidders"][name], {"color": "black"} if name == "truthful" else {}
        band(
            axes, curves["period"], one["regret"], one["regret_error"], label=literal(name), **style
        )
    axes.set(xlabel="period", ylabel="cumulative regret")
    axes.legend()


def lies(figure: Figure, results: AuditResults) -> None:
    """Where the leading bidders lie."""
    curves = results["curves"]
    timed = len(curves["to_refit"]) > 1  # not so where every period is followed by a refit
    left, *others = figure.subplots(1, 1 + timed, sharey=True, squeeze=False)[0]
    for order, name in enumerate(_leaders(results)):
        one = curves["bidders"][name]
        style: Any = {"label": literal(name), "zorder": 9 - order, "lw": 1.2}
        left.plot(curves["period"], one["lies"], **style)
        for right in others:
            right.plot(curves["to_refit"], one["lies_to_refit"], marker=".", **style)
    for refit in curves["refits"]:
        left.axvline(refit - 0.5, color="#999999", lw=0.8, ls=":")
    left.set(xlabel="period (dotted: refits)", ylabel="share of runs with a lie")
    left.grid(axis="x", visible=False)
    left.yaxis.set_major_formatter(PercentFormatter(1))
    log_x(left)
    for right in others:
        right.set(xlabel="periods to the next refit")
        log_x(right)
        right.invert_xaxis()
    (left, *others)[-1].legend()


def reserves(figure: Figure, results: AuditResults) -> None:
    """The leading bidders' reserves beside the truthful buyer's."""
    axes, curves = figure.subplots(), results["curves"]
    for name in dict.fromkeys([*_leaders(results), "truthful"]):
        style: Any = {"color": "black"} if name == "truthful" else {}
        axes.step(
            curves["period"],
            floats(curves["bidders"][name]["reserve"]),
            where="post",
            label=literal(name),
            **style,
        )
    axes.set(xlabel="period", ylabel="mean reserve", ylim=(0, None))
    log_x(axes)
    axes.legend()


def learning(figure: Figure, results: Checked) -> None:
    """Gain on validation runs during training."""
    axes = figure.subplots()
    for run in results["learning"]:
        points = [(point["steps"], point["gain"], point["gain_ci"]) for point in run["curve"]]
        steps, gain, ci = zip(*points, strict=True) if points else ((), (), ())
        band(axes, steps, gain, half_widths(ci), marker="o", ms=3, label=literal(run["name"]))
    analytic = [
        bidder
        for bidder in cast(Scored, results).get("bidders", ())
        if bidder["kind"] == "analytic"
    ]
    best = max(analytic, key=lambda bidder: bidder["utility"], default=None)
    if best and best["gain"] is not None:
        axes.axhline(best["gain"], color="#555555", ls="--", label=f"best analytic: {best['name']}")
    axes.set(xlabel="bids made in training", ylabel="gain on validation runs")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend()
