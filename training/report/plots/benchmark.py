"""The figure of a benchmark."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from training.report.bodies.benchmark import short_name
from training.report.plots.drawing import COLOURS, floats, half_widths, literal
from training.results.benchmark import BenchmarkResults

_LOWEST = -50


def task_scores(figure: Figure, results: BenchmarkResults) -> None:
    """Each task's score as a bar, among the published scores and the ceiling."""
    rows, axes = results["tasks"], figure.subplots()
    places, scores = np.arange(len(rows)), floats([row["score"] for row in rows])
    errors = np.nan_to_num(half_widths([row["score_ci"] for row in rows]))
    axes.barh(places, scores, 0.7, xerr=errors, color="#bcd9ec", label="this bidder")
    for method, colour, marker in zip(results["published"], cycle(COLOURS), cycle("os^Dv")):
        own = {row["task"]: row["score"] for row in method["tasks"]}
        marks = floats([own.get(row["task"]) for row in rows]).clip(_LOWEST)
        fill = colour if method["group"] == "interface" else "none"
        label = literal(method["name"])
        axes.plot(marks, places + 0.2, marker, color=colour, mfc=fill, ms=5, label=label)
    ceilings = floats([row["ceiling"] for row in rows])
    axes.plot(ceilings, places, "|", color="#d55e00", ms=16, mew=2, label="ceiling")
    for level in (0, 100):
        axes.axvline(level, color="black", lw=0.8)
    axes.set_xlim(left=max(axes.get_xlim()[0], _LOWEST - 3))
    axes.set_yticks(places, [short_name(row["task"]) for row in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.set_xlabel(f"score, cut at {_LOWEST}; hollow marks use what a buyer cannot see")
    figure.set_figheight(max(2.4, 1 + 0.4 * len(rows)))
    figure.legend(loc="outside right upper")
