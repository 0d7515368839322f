"""The figures of a sweep."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from training.report.plots.drawing import (
    COLOURS,
    floats,
    lies_per_epoch,
    literal,
    panels,
)
from training.results.schema import Interval, Number
from training.results.sweep import CellRow, SweepResults

Lines = dict[str, Callable[[CellRow], Number]]


def _by_gamma(
    figure: Figure,
    cells: list[CellRow],
    learner: Callable[[CellRow], tuple[Number, Interval]],
    others: Lines,
    label: str,
) -> None:
    """The learner's figure with its intervals, and a line for each of `others`."""
    sellers = list(dict.fromkeys(cell["seller"] for cell in cells))
    gammas = sorted({cell["gamma"] for cell in cells})
    series = list(dict.fromkeys((cell["market"], cell["algorithm"]) for cell in cells))
    for axes, seller in zip(panels(figure, len(sellers), 4, sharey=True), sellers, strict=False):
        for place, (market, algorithm) in enumerate(series):
            own = [
                c
                for c in cells
                if (c["seller"], c["market"], c["algorithm"]) == (seller, market, algorithm)
            ]
            colour = COLOURS[place % len(COLOURS)]
            x = np.array([gammas.index(c["gamma"]) for c in own])
            x = x + 0.15 * place / max(1, len(series) / 3)  # side by side where they coincide
            means = floats([learner(c)[0] for c in own])
            ends = floats([learner(c)[1] for c in own]).reshape(-1, 2)
            closed = np.isfinite(ends).all(axis=1)
            axes.vlines(x[closed], *ends[closed].T, color=colour)
            axes.plot(x[closed], means[closed], "o", ms=3, color=colour)
            axes.plot(x[~closed], means[~closed], "o", ms=5, color=colour, mfc="white", zorder=3)
            lines = {algorithm: means} | {k: floats([*map(of, own)]) for k, of in others.items()}
            for (name, values), style in zip(lines.items(), ("-", ":", "--"), strict=False):
                spots = np.unique(x)
                medians = [np.median(values[x == spot]) for spot in spots]
                marker = "v" if name == "ceiling" else "_"
                name = literal(f"{market}: {name}")
                axes.plot(spots, medians, style, marker=marker, ms=5, color=colour, label=name)
        axes.set(title=literal(seller), xlabel="gamma")
        axes.set_xticks(range(len(gammas)), [f"{gamma:g}" for gamma in gammas])
    figure.axes[0].set_ylabel(label)
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=4)


def gain_by_gamma(figure: Figure, results: SweepResults) -> None:
    """A sweep's gains: a dot for each seed, and lines through the medians, the ceiling's too."""
    cells = results["cells"]
    others: Lines = {"best analytic": lambda cell: cell["analytic_gain"]}
    if any(cell.get("ceiling") for cell in cells):
        others["ceiling"] = lambda cell: top["gain"] if (top := cell.get("ceiling")) else None
    _by_gamma(
        figure, cells, lambda c: (c["gain"], c["gain_ci"]), others, "gain over truthful bidding"
    )
    figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))


def regret_by_gamma(figure: Figure, results: SweepResults) -> None:
    """A sweep's regrets."""
    others: Lines = {"truthful": lambda cell: cell["truthful_regret"]}
    _by_gamma(
        figure, results["cells"], lambda c: (c["regret"], c["regret_ci"]), others, "seller's regret"
    )


def lies_by_length(figure: Figure, results: SweepResults) -> None:
    """The learner's lies per epoch, for the first market, algorithm and seed that has any."""
    counted = [c for c in results["cells"] if any(epoch["periods"] for epoch in c["epochs"])]
    kinds = [(cell["market"], cell["algorithm"], cell["seed"]) for cell in counted]
    cells = [cell for cell, kind in zip(counted, kinds, strict=True) if kind == kinds[0]]
    sellers = list(dict.fromkeys(cell["seller"] for cell in cells))
    for axes, seller in zip(panels(figure, len(sellers), 4, sharey=True), sellers, strict=False):
        for cell in sorted(cells, key=lambda cell: cell["gamma"]):
            if cell["seller"] == seller:
                lies_per_epoch(axes, f"gamma {cell['gamma']:g}", cell["epochs"])
        axes.set_title(literal(seller))
    figure.axes[0].set(ylabel="mean lies per epoch", ylim=(0, None))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
