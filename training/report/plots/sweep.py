"""The figures of a sweep."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from corp_env.arrays import Floats
from training.report.bodies.sweep import market_label
from training.report.plots.drawing import COLOURS, floats, lies_per_epoch, literal, panels
from training.results.schema import Interval, Number
from training.results.sweep import CellRow, SweepResults

_PANELS_IN_A_ROW = 4
_SERIES_OFFSET = 0.15  # along the axis of gammas, which are 1 apart, so that dots do not overlap
_SERIES_AT_FULL_OFFSET = 3  # more than so many move closer together

_Estimate = Callable[[CellRow], tuple[Number, Interval]]
"""Picks one of the learner's numbers, with its interval, from a cell."""


@dataclass(frozen=True)
class _ReferenceLine:
    """A line that is drawn beside the learner's. `value` picks its number from a cell."""

    name: str
    value: Callable[[CellRow], Number]
    style: str = ":"
    marker: str = "_"


def _panel_for_each_seller(
    figure: Figure, cells: list[CellRow]
) -> Iterator[tuple[Axes, list[CellRow]]]:
    """A titled panel for each seller, with that seller's cells."""
    sellers = list(dict.fromkeys(cell["seller"] for cell in cells))
    all_axes = panels(figure, len(sellers), _PANELS_IN_A_ROW, sharey=True)
    for axes, seller in zip(all_axes, sellers, strict=False):
        axes.set_title(literal(seller))
        yield axes, [cell for cell in cells if cell["seller"] == seller]


def _draw_dots(
    axes: Axes, positions: Floats, means: Floats, intervals: Floats, colour: str
) -> None:
    """A dot for each mean with a bar for its interval, or a hollow dot if it has no interval."""
    known = np.isfinite(intervals).all(axis=1)
    axes.vlines(positions[known], intervals[known, 0], intervals[known, 1], color=colour)
    axes.plot(positions[known], means[known], "o", ms=3, color=colour)
    axes.plot(positions[~known], means[~known], "o", ms=5, color=colour, mfc="white", zorder=3)


def _draw_medians(
    axes: Axes, positions: Floats, values: Floats, style: str, marker: str, colour: str, label: str
) -> None:
    """A line through the median of the values at each position."""
    distinct = np.unique(positions)
    medians = [np.median(values[positions == position]) for position in distinct]
    axes.plot(distinct, medians, style, marker=marker, ms=5, color=colour, label=literal(label))


def _series_of(cell: CellRow) -> tuple[str, str]:
    """The market's label and the algorithm. Cells that agree in both share a line and a colour."""
    return market_label(cell), cell["algorithm"]


def _plot_against_gamma(
    figure: Figure,
    cells: list[CellRow],
    estimate: _Estimate,
    references: list[_ReferenceLine],
    y_label: str,
) -> None:
    """For each seller, a dot for each learner's `estimate`, and lines through the medians."""
    gammas = sorted({cell["gamma"] for cell in cells})
    all_series = list(dict.fromkeys(_series_of(cell) for cell in cells))
    crowding = max(1, len(all_series) / _SERIES_AT_FULL_OFFSET)
    for axes, sellers_cells in _panel_for_each_seller(figure, cells):
        for index, (market, algorithm) in enumerate(all_series):
            series = [cell for cell in sellers_cells if _series_of(cell) == (market, algorithm)]
            colour = COLOURS[index % len(COLOURS)]
            offset = _SERIES_OFFSET * index / crowding
            positions = floats([gammas.index(cell["gamma"]) for cell in series]) + offset
            means = floats([estimate(cell)[0] for cell in series])
            intervals = floats([estimate(cell)[1] for cell in series]).reshape(-1, 2)
            _draw_dots(axes, positions, means, intervals, colour)
            _draw_medians(axes, positions, means, "-", "_", colour, f"{market}: {algorithm}")
            for line in references:
                values = floats([line.value(cell) for cell in series])
                label = f"{market}: {line.name}"
                _draw_medians(axes, positions, values, line.style, line.marker, colour, label)
        axes.set_xlabel("gamma")
        axes.set_xticks(range(len(gammas)), [f"{gamma:g}" for gamma in gammas])
    figure.axes[0].set_ylabel(y_label)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)


def _ceiling_gain(cell: CellRow) -> Number:
    ceiling = cell.get("ceiling")
    return ceiling["gain"] if ceiling else None


def gain_by_gamma(figure: Figure, results: SweepResults) -> None:
    """A sweep's gains: a dot for each seed, and lines through the medians, the ceiling's too."""
    cells = results["cells"]
    references = [_ReferenceLine("best analytic", lambda cell: cell["analytic_gain"])]
    if any(cell.get("ceiling") for cell in cells):
        references.append(_ReferenceLine("ceiling", _ceiling_gain, style="--", marker="v"))
    _plot_against_gamma(
        figure,
        cells,
        estimate=lambda cell: (cell["gain"], cell["gain_ci"]),
        references=references,
        y_label="gain over truthful bidding",
    )
    figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))


def regret_by_gamma(figure: Figure, results: SweepResults) -> None:
    """The seller's regret against each learner, beside its regret against a truthful buyer."""
    _plot_against_gamma(
        figure,
        results["cells"],
        estimate=lambda cell: (cell["regret"], cell["regret_ci"]),
        references=[_ReferenceLine("truthful", lambda cell: cell["truthful_regret"])],
        y_label="seller's regret",
    )


def _has_bids_that_move_reserves(cell: CellRow) -> bool:
    return any(epoch["periods"] for epoch in cell["epochs"])


def lies_by_length(figure: Figure, results: SweepResults) -> None:
    """The learner's lies per epoch, for the first market, algorithm and seed in which a bid can
    move a later reserve."""
    counted = [cell for cell in results["cells"] if _has_bids_that_move_reserves(cell)]
    first = counted[0]
    shown = [
        cell
        for cell in counted
        if _series_of(cell) == _series_of(first) and cell["seed"] == first["seed"]
    ]
    for axes, sellers_cells in _panel_for_each_seller(figure, shown):
        for cell in sorted(sellers_cells, key=lambda cell: cell["gamma"]):
            lies_per_epoch(axes, f"gamma {cell['gamma']:g}", cell["epochs"])
    figure.axes[0].set(ylabel="mean lies per epoch", ylim=(0, None))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
