"""The figures of a comparison of sellers."""

import math
from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from training.report.plots.drawing import COLOURS, floats, literal, panels
from training.results.compare import Candidate, CompareResults

_SELLER_COLOUR = COLOURS[0]
_RECOMMENDED_COLOUR = COLOURS[2]
# In inches: for the legend and the axis's label, for a panel's title, and for each seller in it.
_FIGURE_MARGIN = 1.0
_PANEL_MARGIN = 0.6
_SELLER_HEIGHT = 0.38
_INTERVAL_OFFSET = -0.28  # below a seller's bar, as a share of the distance between sellers


def _draw_simple_sellers(
    draw_line: Callable[..., object], results: CompareResults, gamma: float
) -> None:
    """Mark each simple seller's revenue with `draw_line`, an axes' `axhline` or `axvline`."""
    broken_styles = [":", "--"]
    for row in results["candidates"]:
        if row["gamma"] != gamma or row["seller"] not in results["simple"]:
            continue
        if row["seller"] == results["baseline"]:
            label = f"{row['seller']}, the baseline"
            style = "-"
        else:
            label = row["seller"]
            style = broken_styles.pop(0)
        draw_line(row["revenue"], color="black", lw=1, ls=style, label=literal(label))


def _draw_intervals(
    axes: Axes, rows: list[Candidate], sellers: list[str], baseline_revenue: float
) -> None:
    """Under each row's bar, draw the 95% interval of its lift, turned into revenue."""
    rows = [row for row in rows if None not in row["lift_ci"]]
    ends = baseline_revenue * (1 + floats([row["lift_ci"] for row in rows]).reshape(-1, 2))
    heights = [sellers.index(row["seller"]) + _INTERVAL_OFFSET for row in rows]
    axes.errorbar(
        ends.mean(axis=1),
        heights,
        xerr=(ends[:, 1] - ends[:, 0]) / 2,
        fmt="none",
        color="dimgray",
        lw=1,
        capsize=2,
        label="95% interval, against the baseline",
    )


def _draw_revenue_bars(
    axes: Axes, rows: list[Candidate], sellers: list[str], recommended: str
) -> None:
    """For each row a bar from its truthful to its strategic revenue, at its seller's height."""
    heights = [sellers.index(row["seller"]) for row in rows]
    colours = [
        _RECOMMENDED_COLOUR if row["seller"] == recommended else _SELLER_COLOUR for row in rows
    ]
    truthful = [row["truthful_revenue"] for row in rows]
    one_liar = [row["one_liar_revenue"] for row in rows]
    strategic = [row["revenue"] for row in rows]
    axes.hlines(heights, truthful, strategic, colors=colours, lw=2, alpha=0.5)
    axes.scatter(
        truthful, heights, s=45, c="white", edgecolors=colours, label="truthful buyers", zorder=3
    )
    # NaN leaves out the points of a seller that met only truthful buyers.
    measured = [1.0 if row["thorough"] or row.get("attacked", True) else math.nan for row in rows]
    axes.scatter(
        floats(one_liar) * measured,
        heights,
        s=60,
        c=colours,
        marker="|",
        label="one liar",
        zorder=3,
    )
    axes.scatter(
        floats(strategic) * measured, heights, s=45, c=colours, label="all strategic", zorder=4
    )


def _tick_label(seller: str, rows: list[Candidate], recommended: str) -> str:
    """A seller's name on the axis, marked if it is recommended or was not attacked in full."""
    if seller == recommended:
        return literal(f"{seller} (recommended)")
    for row in rows:
        if row["seller"] == seller and not row["thorough"]:
            effort = "screened" if row.get("attacked", True) else "not attacked"
            return literal(f"{seller} ({effort})")
    return literal(seller)


def revenue_falls(figure: Figure, results: CompareResults) -> None:
    """Each seller's revenue from truthful buyers, one liar and all strategic, and the baselines."""
    challengers = [row for row in results["candidates"] if row["seller"] not in results["simple"]]
    shown = challengers or results["candidates"]
    by_revenue = sorted(shown, key=lambda row: row["revenue"])
    sellers = list(dict.fromkeys(row["seller"] for row in by_revenue))
    gammas = list(dict.fromkeys(row["gamma"] for row in results["candidates"]))
    recommended = results["recommended"]
    baseline_revenues = {
        row["gamma"]: row["revenue"]
        for row in results["candidates"]
        if row["seller"] == results["baseline"]
    }
    for axes, gamma in zip(
        panels(figure, len(gammas), columns=1, sharex=True), gammas, strict=False
    ):
        rows = [row for row in shown if row["gamma"] == gamma]
        _draw_revenue_bars(axes, rows, sellers, recommended)
        _draw_intervals(axes, rows, sellers, baseline_revenues[gamma])
        _draw_simple_sellers(axes.axvline, results, gamma)
        labels = [_tick_label(seller, rows, recommended) for seller in sellers]
        axes.set_yticks(range(len(sellers)), labels)
        axes.set(title=f"gamma {gamma:g}", ylim=(-0.6, len(sellers) - 0.4))
    bottom_axes = figure.axes[-1]
    bottom_axes.set_xlabel("revenue per run")
    panel_height = _PANEL_MARGIN + _SELLER_HEIGHT * len(sellers)
    figure.set_figheight(_FIGURE_MARGIN + len(gammas) * panel_height)
    figure.legend(*bottom_axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _draw_grid_line(axes: Axes, rows: list[Candidate], colour: str, numeric: bool) -> None:
    """Draw a seller's revenue against its parameter, at one gamma.

    `numeric` says whether the parameter's values are numbers. A dot is hollow where the seller met
    only weak attackers, or none.
    """
    if numeric:
        rows = sorted(rows, key=lambda row: float(row["grid"]["value"]))
    values = [row["grid"]["value"] for row in rows]
    positions = floats(values) if numeric else [literal(value) for value in values]
    revenues = [row["revenue"] for row in rows]
    fills = [colour if row["thorough"] else "white" for row in rows]
    axes.plot(positions, revenues, color=colour, label=f"gamma {rows[0]['gamma']:g}")
    axes.scatter(positions, revenues, s=36, c=fills, edgecolors=colour, zorder=3)


def revenue_by_parameter(figure: Figure, results: CompareResults) -> None:
    """For each grid, revenue with all buyers strategic against the parameter."""
    grids: dict[tuple[str, str], list[Candidate]] = {}
    for row in results["candidates"]:
        if "grid" in row:
            grids.setdefault((row["grid"]["family"], row["grid"]["parameter"]), []).append(row)
    all_axes = panels(figure, len(grids), columns=3, sharey=True)
    for axes, ((family, parameter), rows) in zip(all_axes, grids.items(), strict=False):
        numeric = not any(isinstance(row["grid"]["value"], str) for row in rows)
        gammas = list(dict.fromkeys(row["gamma"] for row in rows))
        for index, gamma in enumerate(gammas):
            at_gamma = [row for row in rows if row["gamma"] == gamma]
            _draw_grid_line(axes, at_gamma, COLOURS[index % len(COLOURS)], numeric)
        _draw_simple_sellers(axes.axhline, results, gammas[-1])
        axes.set(title=literal(family), xlabel=literal(parameter))
    figure.axes[0].set_ylabel("revenue per run")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
