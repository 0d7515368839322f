"""The figures of the studies of bounds, regret and equilibrium."""

from collections.abc import Sequence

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
from training.results.bounds import BoundsResults, Checked, EpochRow, Patience
from training.results.equilibrium import EquilibriumResults
from training.results.regret import RegretCurve, RegretResults, SellerRegret
from training.results.schema import Number

_HIGHLIGHT = "#f7f0d8"
_GREY = "#555555"
_HALF_AN_EPOCH = 1.4  # on a logarithmic axis of lengths that double
_AXIS_LABELS = {"horizon": "period", "dim": "features", "n_buyers": "buyers"}


def lies_and_bound(figure: Figure, results: Checked) -> None:
    """Lies per epoch against epoch length, with the paper's bound."""
    figure.set_figheight(4)
    axes = figure.subplots()
    for name, all_epochs in results["bounds"].items():
        epochs = lies_per_epoch(axes, name, all_epochs)
    # All bidders have the same epochs and bounds.
    lengths = floats([epoch["length"] for epoch in epochs])
    periods = floats([epoch["periods"] for epoch in epochs])
    bounds = floats([epoch["checks"]["lies"]["bound"] for epoch in epochs])
    axes.plot(lengths, bounds, color="black", ls="--", label="the paper's bound")
    axes.plot(lengths, periods, color="#777777", ls=":", label="periods that count")
    _shade_biting(axes, lengths[bounds < periods].tolist())
    axes.set(ylabel="mean lies per epoch", ylim=(0, None))
    figure.legend(loc="outside right upper")


def _shade_biting(axes: Axes, lengths: Sequence[float]) -> None:
    """Highlight the epochs of these lengths, in which the bound bites."""
    if lengths:
        left = lengths[0] / _HALF_AN_EPOCH
        right = lengths[-1] * _HALF_AN_EPOCH
        axes.axvspan(left, right, color=_HIGHLIGHT, zorder=0, label="the bound bites")


def slack(figure: Figure, results: BoundsResults) -> None:
    """Mean lies as a share of the paper's bound, against epoch length and against patience."""
    by_length, by_patience = figure.subplots(1, 2, sharey=True)
    _slack_by_length(by_length, results["bounds"])
    study = results["patience"]
    assert study is not None  # there is one wherever there is a reference
    _slack_by_patience(by_patience, study, str(results["reference"]))
    _log_y_if_positive(by_length)
    for axes in (by_length, by_patience):
        axes.axhline(1, color="black", ls="--", lw=1)
        axes.legend()


def _log_y_if_positive(axes: Axes) -> None:
    """Make the vertical axis logarithmic, unless that would leave nothing to show."""
    if any((floats(line.get_ydata()) > 0).any() for line in axes.lines):
        axes.set_yscale("log", nonpositive="mask")


def _slack_by_length(axes: Axes, epochs_by_bidder: dict[str, list[EpochRow]]) -> None:
    """Draw each bidder's mean lies as a share of their bound, against the epoch's length."""
    for name, epochs in epochs_by_bidder.items():
        counted = [epoch for epoch in epochs if epoch["periods"]]
        lengths = [epoch["length"] for epoch in counted]
        means = floats([epoch["checks"]["lies"]["mean"] for epoch in counted])
        bounds = floats([epoch["checks"]["lies"]["bound"] for epoch in counted])
        axes.plot(lengths, means / bounds, marker="o", ms=4, label=literal(name))
    _shade_biting(axes, [epoch["length"] for epoch in epochs if bites(epoch)])
    axes.set(xlabel="epoch length", ylabel="mean lies / bound")
    log_x(axes)


def _slack_by_patience(axes: Axes, study: Patience, reference: str) -> None:
    """Draw the mean lies of the bidder `reference` as a share of their bound, against his patience,
    1 / log(1 / gamma)."""
    points = study["points"]
    patience = -1 / np.log(floats([point["gamma"] for point in points]))
    means = floats([point["lies"] for point in points])
    errors = half_widths([point["lies_ci"] for point in points])
    bounds = floats([point["bound"] for point in points])
    label = literal(f"{reference}, epoch length {study['length']:,}")
    band(
        axes, patience, means / bounds, errors / bounds, marker="o", ms=4, color=_GREY, label=label
    )
    axes.set(xlabel="1 / log(1 / gamma)", xlim=(0, None))


def error_by_lies(figure: Figure, results: BoundsResults) -> None:
    """The estimate's error against the share of lies, and its ratio to the paper's term."""
    errors, ratios = figure.subplots(1, 2)
    for study in results["link"]:
        label = f"{study['periods']:,} periods"
        errors.plot(study["share"], study["error"], marker="o", ms=4, label=label)
        ratios.plot(study["share"], study["ratio"], marker="o", ms=4, label=label)
    for axes in (errors, ratios):
        axes.set_xscale("symlog", linthresh=0.01)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(xlabel="share of lies", xlim=(0, 1), ylim=(0, None))
    errors.set_ylabel("|estimate - preferences|")
    ratios.set_ylabel("squared error / the paper's term")
    errors.legend()


def regret_growth(figure: Figure, results: RegretResults) -> None:
    """Regret against the horizon, features and buyers, and the estimation error."""
    studies = results["sellers"]
    varied = list(dict.fromkeys(axis for study in studies.values() for axis in study["growth"]))
    varied.remove("horizon")
    over_time, errors, *others = panels(figure, 2 + len(varied), columns=2)
    panel_of = {"horizon": over_time} | dict(zip(varied, others, strict=True))
    for seller, study in studies.items():
        for axis in study["growth"]:
            _draw_growth(panel_of[axis], seller, study, axis)
        _draw_estimation_error(errors, seller, study)

    fitted = study["growth"]["horizon"]["sizes"]  # the same for every seller
    over_time.axvspan(fitted[0], fitted[-1], color=_HIGHLIGHT, zorder=0, label="slopes fitted here")
    errors.set(xlabel="epoch length", ylabel="|estimate - preferences|")
    for axes in (over_time, errors, *others):
        _log_y_if_positive(axes)
        if axes.lines:
            log_x(axes)
            axes.legend()


def _draw_growth(axes: Axes, seller: str, study: SellerRegret, axis: str) -> None:
    """Draw one seller's regret against the size that `axis` names, such as "horizon" or "dim", with
    the fitted slope in its label."""
    growth = study["growth"][axis]
    label = literal(seller)
    if growth["exponent"] is not None:
        label += f": slope {growth['exponent']:.2f}"
    if axis == "horizon":
        _draw_regret(axes, study["curve"], label)
        axes.set_ylabel("cumulative regret")
    else:
        _draw_regret(axes, growth, label)
        axes.set_ylabel(f"cumulative regret at period {growth['horizon']:,}")
    axes.set_xlabel(_AXIS_LABELS.get(axis, literal(axis)))


def _draw_estimation_error(axes: Axes, seller: str, study: SellerRegret) -> None:
    """Draw the distance of a seller's estimate from the preferences, against the epoch's length."""
    errors = study["estimation"]["error"]
    if None in errors:  # the seller estimates something other than preferences
        return
    lengths = 2 ** np.arange(len(errors))  # each epoch is twice as long as the one before
    margins = study["estimation"]["error_half_width"]
    band(axes, lengths, errors, margins, marker="o", ms=3, label=literal(seller))


def _draw_regret(axes: Axes, curve: RegretCurve, label: str) -> None:
    """Draw mean regret against the curve's sizes, with its interval as a band."""
    band(
        axes, curve["sizes"], curve["regret"], curve["regret_error"], marker="o", ms=3, label=label
    )


def attack_regret(figure: Figure, results: RegretResults) -> None:
    """Two panels for each seller: regret under each attack against the horizon, and its excess over
    the regret with a truthful buyer against the attacker's patience."""
    grid = panels(figure, 2 * len(results["sellers"]), columns=2)
    for seller, study in results["sellers"].items():
        over_time = next(grid)
        over_patience = next(grid)
        for name, attack in study["attacks"].items():
            excess = attack["growth"]["patience"]["excess"]
            _draw_regret(over_time, attack["curve"], literal(name))
            _draw_regret(over_patience, excess, literal(name))
        truthful = study["truthful"]
        band(
            over_time,
            truthful["sizes"],
            truthful["regret"],
            truthful["regret_error"],
            color="black",
            label="truthful",
        )
        over_time.set(title=literal(seller), xlabel="period", ylabel="cumulative regret")
        over_patience.set(
            title=literal(seller),
            xlabel="1 / log(1 / gamma)",
            ylabel=f"excess at period {excess['horizon']:,}",
        )
        if max(truthful["regret"]) > 0:
            over_time.set_yscale("log", nonpositive="mask")
        log_x(over_time)
        over_time.legend()


def rounds(figure: Figure, results: EquilibriumResults) -> None:
    """Round by round: what a deviator gains, a buyer's utility and the seller's regret."""
    states = results["rounds"]
    gain, utility, regret = figure.subplots(1, 3)

    margins = half_widths([state["gain_ci"] for state in states]).tolist()
    _draw_rounds(gain, "a deviator gains", [state["gain"] for state in states], margins)
    gain.yaxis.set_major_formatter(PercentFormatter(1))

    margins = [0.0] * len(states)
    _draw_rounds(utility, "a buyer's utility", [state["utility"] for state in states], margins)
    utility.axhline(results["one_liar"]["utility"], color=_GREY, ls="--", label="one liar")

    margins = half_widths([state["regret_ci"] for state in states]).tolist()
    _draw_rounds(regret, "the seller's regret", [state["regret"] for state in states], margins)
    regret.axhline(results["one_liar"]["regret"], color=_GREY, ls="--", label="one liar")
    regret.legend()


def _draw_rounds(axes: Axes, title: str, means: Sequence[Number], margins: list[float]) -> None:
    """Draw a mean for each round, with a band that reaches `margins` to either side."""
    numbers = range(len(means))
    band(axes, numbers, means, margins, marker="o", label="all buyers")
    axes.set(title=title, xlabel="round (0: all truthful)", xticks=numbers)
