"""The figures of a comparison of sellers."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from training.report.plots.drawing import COLOURS, floats, literal, panels
from training.results.compare import Candidate, CompareResults


def _simple_lines(axes: Axes, results: CompareResults, gamma: float, upright: bool) -> None:
    line = axes.axvline if upright else axes.axhline
    own = [
        r for r in results["candidates"] if r["gamma"] == gamma and r["seller"] in results["simple"]
    ]
    styles = iter((":", "--"))
    for row in own:
        base = row["seller"] == results["baseline"]
        label = literal(row["seller"] + ", the baseline" * base)
        line(row["revenue"], color="black", lw=1, ls="-" if base else next(styles), label=label)


def revenue_falls(figure: Figure, results: CompareResults) -> None:
    """Each seller's revenue from truthful buyers, one liar and all strategic, and the baselines."""
    rows = [row for row in results["candidates"] if row["seller"] not in results["simple"]]
    rows = rows or results["candidates"]
    order = sorted(rows, key=lambda row: row["revenue"])
    sellers = list(dict.fromkeys(row["seller"] for row in order))
    gammas = list(dict.fromkeys(row["gamma"] for row in results["candidates"]))
    for axes, gamma in zip(panels(figure, len(gammas), 1, sharex=True), gammas, strict=False):
        own = [row for row in rows if row["gamma"] == gamma]
        places = [sellers.index(row["seller"]) for row in own]
        colours = [COLOURS[2 * (row["seller"] == results["recommended"])] for row in own]
        honest, gamed = [r["truthful_revenue"] for r in own], [r["revenue"] for r in own]
        axes.hlines(places, honest, gamed, colors=colours, lw=2, alpha=0.5)
        axes.scatter(
            honest, places, 45, "white", label="truthful buyers", zorder=3, edgecolors=colours
        )
        alone = [row["one_liar_revenue"] for row in own]
        axes.scatter(alone, places, 60, colours, marker="|", label="one liar", zorder=3)
        axes.scatter(gamed, places, 45, colours, label="all strategic", zorder=4)
        _simple_lines(axes, results, gamma, upright=True)
        marks = {row["seller"]: " (screened)" * (not row["thorough"]) for row in own}
        marks[results["recommended"]] = " (recommended)"
        axes.set_yticks(range(len(sellers)), [literal(s + marks.get(s, "")) for s in sellers])
        axes.set(title=f"gamma {gamma:g}", ylim=(-0.6, len(sellers) - 0.4))
    axes.set_xlabel("revenue per run")
    figure.set_figheight(1.0 + len(gammas) * (0.6 + 0.32 * len(sellers)))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def revenue_by_parameter(figure: Figure, results: CompareResults) -> None:
    """For each grid, revenue with all buyers strategic against the parameter."""
    grids: dict[tuple[str, str], list[Candidate]] = {}
    for row in (row for row in results["candidates"] if "grid" in row):
        grids.setdefault((row["grid"]["family"], row["grid"]["parameter"]), []).append(row)
    sides = panels(figure, len(grids), 3, sharey=True)
    for axes, ((family, parameter), rows) in zip(sides, grids.items(), strict=False):
        worded = any(isinstance(row["grid"]["value"], str) for row in rows)
        for place, gamma in enumerate(dict.fromkeys(row["gamma"] for row in rows)):
            own = [row for row in rows if row["gamma"] == gamma]
            own = own if worded else sorted(own, key=lambda row: float(row["grid"]["value"]))
            values = [row["grid"]["value"] for row in own]
            x = list(map(literal, values)) if worded else floats(values)
            colour, y = COLOURS[place % len(COLOURS)], [row["revenue"] for row in own]
            axes.plot(x, y, color=colour, label=f"gamma {gamma:g}")
            fills = [colour if row["thorough"] else "white" for row in own]
            axes.scatter(x, y, 36, fills, edgecolors=colour, zorder=3)
        _simple_lines(axes, results, gamma, upright=False)
        axes.set(title=literal(family), xlabel=literal(parameter))
    figure.axes[0].set_ylabel("revenue per run")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
