"""The reports' figures. Each function draws one from the content of a results file."""

import io
import math
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from corp_env.errors import Floats
from training.storage import Results

_KINDS = {"analytic": "#8c96a0", "learned": "#0072b2", "exact": "#009e73"}
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"]
_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=_COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "legend.fontsize": 9,
}


def png(draw: Callable[[Figure, Any], None], content: Any) -> bytes:
    """The figure that `draw` makes of `content`."""
    with mpl.rc_context(_STYLE):
        figure, file = Figure(figsize=(9, 3.4), dpi=120, layout="constrained"), io.BytesIO()
        draw(figure, content)
        figure.savefig(file, format="png", metadata={"Software": None})
    return file.getvalue()


def _text(name: Any) -> str:
    """A user's text as a label: no mathematics in it, and not hidden for a leading underscore."""
    return "\u200b" * str(name).startswith("_") + str(name).replace("$", r"\$")


def _array(values: Any) -> Floats:
    return np.array(values, dtype=np.float64)  # null becomes NaN, which is not drawn


def _band(axes: Axes, x: Any, y: Any, error: Any, **style: Any) -> None:
    y, error = _array(y), _array(error)
    (line,) = axes.plot(x, y, **style)
    axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.18, lw=0)


def _half(intervals: Any) -> Floats:
    return np.diff(_array(intervals).reshape(-1, 2))[:, 0] / 2


def _panels(figure: Figure, count: int, columns: int, **shared: Any) -> Iterator[Axes]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure.set_figheight(0.4 + 3 * rows)
    for place, axes in enumerate(figure.subplots(rows, columns, squeeze=False, **shared).flat):
        if place < count:
            yield axes
        else:
            axes.remove()


def _log_x(axes: Axes) -> None:
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_major_locator(LogLocator(2, numticks=7))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _leaders(results: Results) -> list[str]:
    """The best learner, the best analytic bidder and any exact one."""
    return list(results["bounds"])


def gains(figure: Figure, results: Results) -> None:
    """Gain per bidder, and the change in the seller's revenue."""
    bidders = sorted(results["bidders"], key=lambda bidder: bidder["utility"])
    figure.set_figheight(1.1 + 0.3 * len(bidders))
    names, colours = [b["name"] for b in bidders], [_KINDS[b["kind"]] for b in bidders]
    titles = {
        "gain": "Buyer's gain over truthful bidding",
        "revenue_change": "Change in the seller's revenue",
    }
    for axes, (key, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        means, errors = _array([b[key] for b in bidders]), _half([b[f"{key}_ci"] for b in bidders])
        # A bidder that loses a fortune must not flatten the others.
        shown = (
            np.maximum(means, -max(1.5 * np.nanmax([*means, 0]), 0.05)) if key == "gain" else means
        )
        bars = axes.barh(names, shown, xerr=np.where(shown == means, errors, 0), color=colours)
        labels = [
            f"{mean:+.1%}" + " (cut)" * bool(mean < cut)
            for mean, cut in zip(means, shown, strict=True)
        ]
        axes.bar_label(bars, labels, padding=4, fontsize=9)
        axes.axvline(0, color="black", lw=0.8)
        axes.use_sticky_edges = False
        axes.margins(x=0.35, y=0.03)
        axes.set_title(title)
        axes.locator_params(axis="x", nbins=5)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(axis="y", visible=False)


def regret(figure: Figure, results: Results) -> None:
    """The seller's cumulative regret against the leading bidders and a truthful one."""
    axes, curves = figure.subplots(), results["curves"]
    for name in dict.fromkeys([*_leaders(results), "truthful"]):
        one, style = curves["bidders"][name], {"color": "black"} if name == "truthful" else {}
        _band(axes, curves["period"], one["regret"], one["regret_error"], label=name, **style)
    axes.set(xlabel="period", ylabel="cumulative regret")
    axes.legend()


def lies(figure: Figure, results: Results) -> None:
    """Where the leading bidders lie."""
    (left, right), curves = figure.subplots(1, 2, sharey=True), results["curves"]
    for order, name in enumerate(_leaders(results)):
        one, style = curves["bidders"][name], {"label": name, "zorder": 9 - order, "lw": 1.2}
        left.plot(curves["period"], one["lies"], **style)
        right.plot(curves["to_refit"], one["lies_to_refit"], marker=".", **style)
    for refit in curves["refits"]:
        left.axvline(refit - 0.5, color="#999999", lw=0.8, ls=":")
    left.set(xlabel="period (dotted: refits)", ylabel="share of runs with a lie")
    left.grid(axis="x", visible=False)
    left.yaxis.set_major_formatter(PercentFormatter(1))
    right.set(xlabel="periods to the next refit")
    _log_x(left)
    if curves["to_refit"]:
        _log_x(right)
    right.invert_xaxis()
    right.legend()


def reserves(figure: Figure, results: Results) -> None:
    """The leading bidders' reserves beside the truthful buyer's."""
    axes, curves = figure.subplots(), results["curves"]
    for name in dict.fromkeys([*_leaders(results), "truthful"]):
        style: Any = {"color": "black"} if name == "truthful" else {}
        axes.step(
            curves["period"], curves["bidders"][name]["reserve"], where="post", label=name, **style
        )
    axes.set(xlabel="period", ylabel="mean reserve", ylim=(0, None))
    _log_x(axes)
    axes.legend()


def learning(figure: Figure, results: Results) -> None:
    """Gain on validation runs during training."""
    axes = figure.subplots()
    for run in results["learning"]:
        steps, gain, ci = (
            [point[key] for point in run["curve"]] for key in ("steps", "gain", "gain_ci")
        )
        _band(axes, steps, gain, _half(ci), marker="o", ms=3, label=run["name"])
    analytic = [bidder for bidder in results.get("bidders", ()) if bidder["kind"] == "analytic"]
    best = max(analytic, key=lambda bidder: bidder["utility"], default=None)
    if best and best["gain"] is not None:
        axes.axhline(best["gain"], color="#555555", ls="--", label=f"best analytic: {best['name']}")
    axes.set(xlabel="bids made in training", ylabel="gain on validation runs")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend()


def _lies_per_epoch(axes: Axes, label: str, epochs: list[Any]) -> list[Any]:
    epochs = [epoch for epoch in epochs if epoch["periods"]]
    checks = [epoch["checks"]["lies"] for epoch in epochs]
    lengths, errors = [epoch["length"] for epoch in epochs], _half([c["interval"] for c in checks])
    _band(
        axes,
        lengths,
        [check["mean"] for check in checks],
        errors,
        marker="o",
        ms=4,
        label=_text(label),
    )
    axes.set_xlabel("epoch length")
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    axes.yaxis.set_major_formatter("{x:g}")
    _log_x(axes)
    return epochs


def lies_and_bound(figure: Figure, results: Results) -> None:
    """Lies per epoch against epoch length, with the paper's bound."""
    figure.set_figheight(4)
    axes = figure.subplots()
    for name, all_epochs in results["bounds"].items():
        epochs = _lies_per_epoch(axes, name, all_epochs)
    lengths, periods = _array([e["length"] for e in epochs]), _array([e["periods"] for e in epochs])
    bound = _array([epoch["checks"]["lies"]["bound"] for epoch in epochs])
    axes.plot(lengths, bound, color="black", ls="--", label="the paper's bound")
    axes.plot(lengths, periods, color="#777777", ls=":", label="periods that count")
    if (bites := lengths[bound < periods]).size:
        axes.axvspan(
            bites[0] / 1.4, bites[-1] * 1.4, color="#f7f0d8", zorder=0, label="the bound bites"
        )
    axes.set(ylabel="mean lies per epoch", ylim=(0, None))
    figure.legend(loc="outside right upper")


def regret_growth(figure: Figure, results: Results) -> None:
    """Regret against the horizon, features and buyers, and the estimation error."""
    studies = results["sellers"]
    others = [axis for axis in next(iter(studies.values()))["growth"] if axis != "horizon"]
    time, error, *rest = _panels(figure, 2 + len(others), 2)
    for name, study in studies.items():
        for axes, axis in zip([time, *rest], ["horizon", *others], strict=True):
            fitted = study["growth"][axis]
            curve = study["curve"] if axis == "horizon" else fitted
            slope = "" if fitted["exponent"] is None else f": slope {fitted['exponent']:.2f}"
            style = {"marker": "o", "ms": 3, "label": _text(name) + slope}
            _band(axes, curve["sizes"], curve["regret"], curve["regret_error"], **style)
            where = "" if axis == "horizon" else f" at period {fitted['horizon']:,}"
            axes.set(
                xlabel={"horizon": "period", "dim": "features"}.get(axis, "buyers"),
                ylabel=f"cumulative regret{where}",
            )
        errors = study["estimation"]
        lengths = 2 ** np.arange(len(errors["error"]))
        _band(
            error,
            lengths,
            errors["error"],
            errors["error_half_width"],
            marker="o",
            ms=3,
            label=_text(name),
        )
    first, *_, last = study["growth"]["horizon"]["sizes"] * 2
    time.axvspan(first, last, color="#f7f0d8", zorder=0, label="slopes fitted here")
    error.set(xlabel="epoch length", ylabel="|estimate - preferences|")
    for axes in (time, error, *rest):
        if any((_array(line.get_ydata()) > 0).any() for line in axes.lines):
            axes.set_yscale("log", nonpositive="mask")
        _log_x(axes)
        axes.legend()


def _by_gamma(
    figure: Figure, results: Results, keys: tuple[str, str], other: str, label: str
) -> None:
    cells = results["cells"]
    sellers, gammas = (list(dict.fromkeys(c[key] for c in cells)) for key in ("seller", "gamma"))
    series, gammas = (
        list(dict.fromkeys((c["market"], c["algorithm"]) for c in cells)),
        sorted(gammas),
    )
    for axes, seller in zip(_panels(figure, len(sellers), 4, sharey=True), sellers, strict=False):
        for place, (market, algorithm) in enumerate(series):
            own = [
                c
                for c in cells
                if (c["seller"], c["market"], c["algorithm"]) == (seller, market, algorithm)
            ]
            x, colour = (
                np.array([gammas.index(c["gamma"]) for c in own]),
                _COLOURS[place % len(_COLOURS)],
            )
            means, errors = (
                _array([c[keys[0]] for c in own]),
                _half([c[f"{keys[0]}_ci"] for c in own]),
            )
            x = x + 0.15 * place / max(1, len(series) / 3)  # side by side where they coincide
            axes.errorbar(x, means, errors, fmt="o", ms=3, color=colour)
            for key, style, name in zip(keys, ("-", ":"), (algorithm, other), strict=True):
                values, spots = _array([c[key] for c in own]), np.unique(x)
                medians = [np.median(values[x == spot]) for spot in spots]
                axes.plot(
                    spots,
                    medians,
                    style,
                    marker="_",
                    color=colour,
                    label=_text(f"{market}: {name}"),
                )
        axes.set(title=_text(seller), xlabel="gamma")
        axes.set_xticks(range(len(gammas)), [f"{gamma:g}" for gamma in gammas])
    figure.axes[0].set_ylabel(label)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)


def gain_by_gamma(figure: Figure, results: Results) -> None:
    """A sweep's gains: a dot for each seed, and a line through the medians."""
    _by_gamma(
        figure, results, ("gain", "analytic_gain"), "best analytic", "gain over truthful bidding"
    )
    figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))


def regret_by_gamma(figure: Figure, results: Results) -> None:
    """A sweep's regrets."""
    _by_gamma(figure, results, ("regret", "truthful_regret"), "truthful", "seller's regret")


def lies_by_length(figure: Figure, results: Results) -> None:
    """The learner's lies per epoch, for the first market, algorithm and seed of a sweep."""
    first = results["cells"][0]
    cells = [
        c
        for c in results["cells"]
        if all(c[k] == first[k] for k in ("market", "algorithm", "seed"))
    ]
    sellers = list(dict.fromkeys(cell["seller"] for cell in cells))
    for axes, seller in zip(_panels(figure, len(sellers), 4, sharey=True), sellers, strict=False):
        for cell in sorted(cells, key=lambda cell: cell["gamma"]):
            if cell["seller"] == seller:
                _lies_per_epoch(axes, f"gamma {cell['gamma']:g}", cell["epochs"])
        axes.set_title(_text(seller))
    figure.axes[0].set(ylabel="mean lies per epoch", ylim=(0, None))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)


def residuals(figure: Figure, fit: dict[str, Any]) -> None:
    """A fitted market's residuals against its noise law."""
    axes, noise = figure.subplots(), fit["noise"]
    axes.stairs(noise["histogram"], noise["edges"], fill=True, color="#b8c4ce", label="residuals")
    axes.stairs(
        noise["expected"],
        noise["edges"],
        color=_COLOURS[1],
        lw=2,
        label=f"fitted {noise['law']} law",
    )
    axes.set(xlabel=_text(f"residual ({noise['scale']})"), ylabel="share of rows")
    axes.legend()
