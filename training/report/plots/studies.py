"""The figures of the bound and regret studies."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from training.report.plots.drawing import (
    band,
    floats,
    half_widths,
    lies_per_epoch,
    literal,
    log_x,
    panels,
)
from training.report.tables import bites
from training.results.bounds import BoundsResults, Checked
from training.results.equilibrium import EquilibriumResults
from training.results.regret import RegretCurve, RegretResults


def lies_and_bound(figure: Figure, results: Checked) -> None:
    """Lies per epoch against epoch length, with the paper's bound."""
    figure.set_figheight(4)
    axes = figure.subplots()
    for name, all_epochs in results["bounds"].items():
        epochs = lies_per_epoch(axes, name, all_epochs)
    lengths, periods = floats([e["length"] for e in epochs]), floats([e["periods"] for e in epochs])
    bound = floats([epoch["checks"]["lies"]["bound"] for epoch in epochs])
    axes.plot(lengths, bound, color="black", ls="--", label="the paper's bound")
    axes.plot(lengths, periods, color="#777777", ls=":", label="periods that count")
    if (bites := lengths[bound < periods]).size:
        axes.axvspan(
            bites[0] / 1.4, bites[-1] * 1.4, color="#f7f0d8", zorder=0, label="the bound bites"
        )
    axes.set(ylabel="mean lies per epoch", ylim=(0, None))
    figure.legend(loc="outside right upper")


def _curve(axes: Axes, curve: RegretCurve, **style: Any) -> None:
    band(axes, curve["sizes"], curve["regret"], curve["regret_error"], **style)


def regret_growth(figure: Figure, results: RegretResults) -> None:
    """Regret against the horizon, features and buyers, and the estimation error."""
    studies = results["sellers"]
    others = list(dict.fromkeys(axis for one in studies.values() for axis in one["growth"]))[1:]
    time, error, *rest = panels(figure, 2 + len(others), 2)
    for name, study in studies.items():
        for axes, axis in zip([time, *rest], ["horizon", *others], strict=True):
            if not (fitted := study["growth"].get(axis)):
                continue
            curve = study["curve"] if axis == "horizon" else fitted
            slope = "" if fitted["exponent"] is None else f": slope {fitted['exponent']:.2f}"
            _curve(axes, curve, marker="o", ms=3, label=literal(name) + slope)
            where = "" if axis == "horizon" else f" at period {fitted['horizon']:,}"
            axes.set(
                xlabel={"horizon": "period", "dim": "features"}.get(axis, "buyers"),
                ylabel=f"cumulative regret{where}",
            )
        errors = study["estimation"]
        if None in errors["error"]:  # an estimate of something other than preferences
            continue
        lengths = 2 ** np.arange(len(errors["error"]))
        band(
            error,
            lengths,
            errors["error"],
            errors["error_half_width"],
            marker="o",
            ms=3,
            label=literal(name),
        )
    first, *_, last = study["growth"]["horizon"]["sizes"] * 2
    time.axvspan(first, last, color="#f7f0d8", zorder=0, label="slopes fitted here")
    error.set(xlabel="epoch length", ylabel="|estimate - preferences|")
    for axes in (time, error, *rest):
        if any((floats(line.get_ydata()) > 0).any() for line in axes.lines):
            axes.set_yscale("log", nonpositive="mask")
        if axes.lines:
            log_x(axes)
            axes.legend()


def slack(figure: Figure, results: BoundsResults) -> None:
    """Lies over their bound, against epoch length and against patience."""
    left, right = figure.subplots(1, 2, sharey=True)
    for name, epochs in results["bounds"].items():
        checks = {e["length"]: e["checks"]["lies"] for e in epochs if e["periods"]}
        means, bounds = floats([(c["mean"], c["bound"]) for c in checks.values()]).reshape(-1, 2).T
        shares = means / bounds
        left.plot(list(checks), shares, marker="o", ms=4, label=literal(name))
    biting = [epoch["length"] for epoch in epochs if bites(epoch)]
    left.axvspan(
        biting[0] / 1.4, biting[-1] * 1.4, color="#f7f0d8", zorder=0, label="the bound bites"
    )
    study = results["patience"]
    assert study is not None  # there is one wherever there is a reference
    gammas, told, bounds = floats([(p["gamma"], p["lies"], p["bound"]) for p in study["points"]]).T
    errors = half_widths([point["lies_ci"] for point in study["points"]])
    label = literal(f"{results['reference']}, epoch length {study['length']:,}")
    band(
        right,
        -1 / np.log(gammas),
        told / bounds,
        errors / bounds,
        marker="o",
        ms=4,
        color="#555555",
        label=label,
    )
    left.set(xlabel="epoch length", ylabel="mean lies / bound")
    right.set(xlabel="1 / log(1 / gamma)", xlim=(0, None))
    left.set_yscale("log", nonpositive="mask")
    log_x(left)
    for axes in (left, right):
        axes.axhline(1, color="black", ls="--", lw=1)
        axes.legend()


def error_by_lies(figure: Figure, results: BoundsResults) -> None:
    """The estimate's error against the share of lies, and its ratio to the paper's term."""
    left, right = figure.subplots(1, 2)
    for study in results["link"]:
        for axes, heights in ((left, study["error"]), (right, study["ratio"])):
            axes.plot(
                study["share"], heights, marker="o", ms=4, label=f"{study['periods']:,} periods"
            )
    for axes, label in (
        (left, "|estimate - preferences|"),
        (right, "squared error / the paper's term"),
    ):
        axes.set_xscale("symlog", linthresh=0.01)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(xlabel="share of lies", ylabel=label, xlim=(0, 1), ylim=(0, None))
    left.legend()


def attack_regret(figure: Figure, results: RegretResults) -> None:
    """By seller: regret against the horizon, and the excess against patience."""
    grid = panels(figure, 2 * len(results["sellers"]), 2)
    for seller, study in results["sellers"].items():
        time, patience = next(grid), next(grid)
        for name, attack in study["attacks"].items():
            excess = attack["growth"]["patience"]["excess"]
            for axes, curve in ((time, attack["curve"]), (patience, excess)):
                _curve(axes, curve, marker="o", ms=3, label=literal(name))
        honest = study["truthful"]
        _curve(time, honest, color="black", label="truthful")
        time.set(title=literal(seller), xlabel="period", ylabel="cumulative regret")
        patience.set(
            title=literal(seller),
            xlabel="1 / log(1 / gamma)",
            ylabel=f"excess at period {excess['horizon']:,}",
        )
        if max(honest["regret"]) > 0:
            time.set_yscale("log", nonpositive="mask")
        log_x(time)
        time.legend()


def rounds(figure: Figure, results: EquilibriumResults) -> None:
    """Round by round: what a deviator gains, a buyer's utility and the seller's regret."""
    states, alone = results["rounds"], results["one_liar"]
    series: dict[str, Any] = {
        "a deviator gains": ([(one["gain"], one["gain_ci"]) for one in states], None),
        "a buyer's utility": ([(one["utility"], (0, 0)) for one in states], alone["utility"]),
        "the seller's regret": ([(s["regret"], s["regret_ci"]) for s in states], alone["regret"]),
    }
    for axes, (title, (points, level)) in zip(figure.subplots(1, 3), series.items(), strict=True):
        means, ends = zip(*points, strict=True)
        band(axes, range(len(states)), means, half_widths(ends), marker="o", label="all buyers")
        if level is not None:
            axes.axhline(level, color="#555555", ls="--", label="one liar")
        axes.set(title=title, xlabel="round (0: all truthful)", xticks=range(len(states)))
    figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend()
