"""The style and the strokes that all figures share."""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator, NullFormatter

from corp_env.arrays import Floats
from training.results.sweep import EpochLies

KINDS = {
    "analytic": "#8c96a0",
    "learned": "#0072b2",
    "exact": "#009e73",
    "user": "#cc79a7",
    "bound": "white",
}
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"]
_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=COLOURS),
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


def literal(name: Any) -> str:
    """A user's text as a label: no mathematics in it, and not hidden for a leading underscore."""
    return "\u200b" * str(name).startswith("_") + str(name).replace("$", r"\$")


def floats(values: Any) -> Floats:
    return np.array(values, dtype=np.float64)  # null becomes NaN, which is not drawn


def band(axes: Axes, x: Any, y: Any, error: Any, **style: Any) -> None:
    y, error = floats(y), floats(error)
    (line,) = axes.plot(x, y, **style)
    axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.18, lw=0)


def half_widths(intervals: Any) -> Floats:
    return np.diff(floats(intervals).reshape(-1, 2))[:, 0] / 2


def panels(figure: Figure, count: int, columns: int, **shared: Any) -> Iterator[Axes]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure.set_figheight(0.4 + 3 * rows)
    for place, axes in enumerate(figure.subplots(rows, columns, squeeze=False, **shared).flat):
        if place < count:
            yield axes
        else:
            axes.remove()


def log_x(axes: Axes) -> None:
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_major_locator(LogLocator(2, numticks=7))
    axes.xaxis.set_minor_formatter(NullFormatter())


def lies_per_epoch(axes: Axes, label: str, epochs: Sequence[EpochLies]) -> list[EpochLies]:
    """Draw the epochs that have periods which count, and return them."""
    epochs = [epoch for epoch in epochs if epoch["periods"]]
    checks = [epoch["checks"]["lies"] for epoch in epochs]
    lengths, errors = (
        [epoch["length"] for epoch in epochs],
        half_widths([c["interval"] for c in checks]),
    )
    band(
        axes,
        lengths,
        [check["mean"] for check in checks],
        errors,
        marker="o",
        ms=4,
        label=literal(label),
    )
    axes.set_xlabel("epoch length")
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    axes.yaxis.set_major_formatter("{x:g}")
    log_x(axes)
    return epochs
