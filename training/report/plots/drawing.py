"""The style of all figures, and the pieces that several of them draw."""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator, NullFormatter

from corp_env.arrays import Floats
from training.results.sweep import EpochLies

Content = TypeVar("Content")

KINDS = {
    "analytic": "#8c96a0",
    "learned": "#0072b2",
    "exact": "#009e73",
    "user": "#cc79a7",
    "bound": "white",
}
"""The colour of each kind of bidder, and of the ceiling's bar."""
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"]
"""For successive lines. They can be told apart with colour blindness."""
BAND_ALPHA = 0.18
_ZERO_WIDTH_SPACE = "\u200b"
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


def png(draw: Callable[[Figure, Content], None], content: Content) -> bytes:
    """Let `draw` plot `content` on a new figure in the report's style, and return the PNG file."""
    file = io.BytesIO()
    with mpl.rc_context(_STYLE):
        figure = Figure(figsize=(9, 3.4), dpi=120, layout="constrained")
        draw(figure, content)
        figure.savefig(file, format="png", metadata={"Software": None})
    return file.getvalue()


def literal(name: object) -> str:
    """A user's text as a label that Matplotlib shows as it is."""
    label = str(name).replace("$", r"\$")  # a dollar would start a formula
    if label.startswith("_"):  # a legend would leave it out
        label = _ZERO_WIDTH_SPACE + label
    return label


def floats(values: object) -> Floats:
    """Stored numbers as an array. None becomes NaN, which is not drawn."""
    return np.array(values, dtype=np.float64)


def band(axes: Axes, x: Any, y: object, error: object, **style: Any) -> None:
    """Plot a line, and shade from `y - error` to `y + error` in its colour."""
    middle = floats(y)
    half_width = floats(error)
    (line,) = axes.plot(x, middle, **style)
    axes.fill_between(
        x, middle - half_width, middle + half_width, color=line.get_color(), alpha=BAND_ALPHA, lw=0
    )


def half_widths(intervals: object) -> Floats:
    """Half the width of each stored interval, or NaN where it has no ends."""
    low, high = floats(intervals).reshape(-1, 2).T
    return (high - low) / 2


def panels(figure: Figure, count: int, columns: int, **shared: Any) -> Iterator[Axes]:
    """Yield `count` axes in a grid of at most `columns` columns, and remove its unused cells.

    `shared` holds options of `Figure.subplots`, such as `sharey`.
    """
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure.set_figheight(0.4 + 3 * rows)
    grid = figure.subplots(rows, columns, squeeze=False, **shared)
    for place, axes in enumerate(grid.flat):
        if place < count:
            yield axes
        else:
            axes.remove()


def log_x(axes: Axes) -> None:
    """Give the x axis a log scale, with whole numbers at powers of two."""
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_major_locator(LogLocator(2, numticks=7))
    axes.xaxis.set_minor_formatter(NullFormatter())


def lies_per_epoch(axes: Axes, label: str, epochs: Sequence[EpochLies]) -> list[EpochLies]:
    """Plot a bidder's mean lies against the epoch's length, and return the epochs that were drawn.

    An epoch is left out if no bid in it can move a later reserve, since the paper's bound counts
    only such bids. Both axes are made logarithmic.
    """
    counted = [epoch for epoch in epochs if epoch["periods"]]
    lengths = [epoch["length"] for epoch in counted]
    checks = [epoch["checks"]["lies"] for epoch in counted]
    means = [check["mean"] for check in checks]
    errors = half_widths([check["interval"] for check in checks])
    band(axes, lengths, means, errors, marker="o", ms=4, label=literal(label))
    axes.set_xlabel("epoch length")
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    axes.yaxis.set_major_formatter("{x:g}")
    log_x(axes)
    return counted
