"""The figure of a benchmark."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from training.report.bodies.benchmark import short_name
from training.report.plots.drawing import COLOURS, floats, half_widths, literal
from training.results.benchmark import BenchmarkResults, Published

_LOWEST_SHOWN = -50
"""A lower score is drawn here, so that one failed learner does not squeeze all the others."""
_MARK_OFFSET = 0.2
"""How far under a bar's middle the published scores stand, to leave its error bar clear."""
_LABEL_WIDTH = 24
"""The characters of a method's name that the legend has room for."""
_BAR_COLOUR = "#bcd9ec"
_CEILING_COLOUR = "#d55e00"


def _mark_published(axes: Axes, methods: Sequence[Published], task_ids: Sequence[str]) -> None:
    """Mark each method's score on each task, hollow if it uses what a buyer cannot see."""
    heights = np.arange(len(task_ids)) + _MARK_OFFSET
    for method, colour, marker in zip(methods, cycle(COLOURS), cycle("os^Dv")):
        by_task = {row["task"]: row["score"] for row in method["tasks"]}
        scores = floats([by_task.get(task_id) for task_id in task_ids]).clip(_LOWEST_SHOWN)
        axes.plot(
            scores,
            heights,
            marker,
            color=colour,
            markerfacecolor=colour if method["group"] == "interface" else "none",
            markersize=5,
            label=literal(method["name"]),
        )


def task_scores(figure: Figure, results: BenchmarkResults) -> None:
    """Each task's score as a bar, among the published scores and the ceiling."""
    rows = results["tasks"]
    task_ids = [row["task"] for row in rows]
    heights = np.arange(len(rows))
    axes = figure.subplots()

    scores = floats([row["score"] for row in rows])
    errors = np.nan_to_num(half_widths([row["score_ci"] for row in rows]))
    label = literal((results.get("name") or "this bidder")[:_LABEL_WIDTH])
    axes.barh(heights, scores, height=0.7, xerr=errors, color=_BAR_COLOUR, label=label)
    _mark_published(axes, results["published"], task_ids)
    axes.plot(
        floats([row["ceiling"] for row in rows]),
        heights,
        "|",
        color=_CEILING_COLOUR,
        markersize=16,
        markeredgewidth=2,
        label="ceiling",
    )
    for truthful_or_reference in (0, 100):
        axes.axvline(truthful_or_reference, color="black", linewidth=0.8)

    axes.set_xlim(left=max(axes.get_xlim()[0], _LOWEST_SHOWN - 3))
    axes.set_yticks(heights, [short_name(task_id) for task_id in task_ids])
    axes.set_ylim(len(rows) - 0.4, -0.6)  # the first task on top
    axes.set_xlabel(f"score, cut at {_LOWEST_SHOWN}; hollow marks use what a buyer cannot see")
    figure.set_figheight(max(2.4, 1 + 0.4 * len(rows)))
    figure.legend(loc="outside right upper")
