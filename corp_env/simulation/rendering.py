"""Buyer 0's run so far, as text or as a picture. Neither needs a display."""

import warnings

import numpy as np
from numpy.typing import NDArray

from corp_env.sellers.catalogue import seller_name
from corp_env.sellers.interface import epoch_lengths
from corp_env.simulation.simulator import Simulator

MODES = ("ansi", "rgb_array", "human")
_TEXT_ROWS = 20
_HEADER = f"{'period':>8} {'value':>9} {'bid':>9} {'reserve':>9}  outcome"
Frame = str | NDArray[np.uint8] | None


def render(simulator: Simulator, run: int, mode: str | None) -> Frame:
    """One frame of one run. The mode "human" prints the latest period and returns None."""
    if mode == "rgb_array":
        return _picture(simulator, run)
    if mode == "ansi":
        lines = _period_lines(simulator, run, max(0, simulator.row - _TEXT_ROWS))
        return "\n".join([_title(simulator), _HEADER, *lines]) + "\n"
    if mode == "human":
        print("\n".join(_period_lines(simulator, run, max(0, simulator.row - 1))))
    else:
        warnings.warn(
            f"Nothing to render: make the environment with a render_mode of {MODES}.", stacklevel=4
        )
    return None


def show(simulator: Simulator, run_number: int) -> None:
    """Print the latest period of every run, or before the first a heading with `run_number`."""
    market = simulator.market
    is_batch = simulator.runs > 1
    if simulator.row == 0:
        print(f"Run {run_number}: seller {seller_name(market.seller)}, {market.horizon} periods")
        print(f"{'env':>5}{_HEADER}" if is_batch else _HEADER)
        return
    for run in range(simulator.runs):
        *epoch_headings, line = _period_lines(simulator, run, simulator.row - 1)
        if run == 0 and epoch_headings:
            print(*epoch_headings)
        print(f"{run:>5}{line}" if is_batch else line)


def _title(simulator: Simulator) -> str:
    market = simulator.market
    return f"Seller {seller_name(market.seller)}, period {simulator.row} of {market.horizon}"


def _outcome_in_words(simulator: Simulator, run: int, row: int) -> str:
    """How one period went for buyer 0, in words."""
    seat = simulator.seat(0)
    absent = simulator.draws.absent
    if absent.size and absent[run, row, 0]:
        return "absent"
    outcome = f"won at {seat.prices[run, row]:.4g}" if seat.won[run, row] else "lost"
    if simulator.offers[run, row] >= 0:
        outcome += " (posted price)"
    return outcome


def _period_lines(simulator: Simulator, run: int, first_row: int) -> list[str]:
    """A line for each period from `first_row` on, and a heading where an epoch starts."""
    reserves = simulator.seat(0).faced(slice(first_row, simulator.row))[run]
    lines = []
    for row, reserve in enumerate(reserves, first_row):
        period = row + 1
        starts_epoch = period.bit_count() == 1  # at a power of two
        if starts_epoch:
            lines.append(f" epoch {period.bit_length()} ".center(len(_HEADER), "-"))
        value = simulator.draws.values[run, row, 0]
        bid = simulator.bids[run, row, 0]
        outcome = _outcome_in_words(simulator, run, row)
        lines.append(f"{period:>8} {value:>9.4g} {bid:>9.4g} {reserve:>9.4g}  {outcome}")
    return lines


def _picture(simulator: Simulator, run: int) -> NDArray[np.uint8]:
    """One run's values, bids and reserves so far, as RGB pixels."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    market = simulator.market
    rows = slice(simulator.row)
    figure = Figure(figsize=(8, 4), dpi=80)
    axes = figure.add_axes((0.08, 0.13, 0.9, 0.77))
    series = {
        "value": (simulator.draws.values[run, rows, 0], "o", "#999999"),
        "bid": (simulator.bids[run, rows, 0], ".", "#0072b2"),
        "reserve": (simulator.seat(0).faced(rows)[run], "_", "#d55e00"),
    }
    for label, (amounts, marker, colour) in series.items():
        axes.plot(np.arange(1, simulator.row + 1), amounts, marker, c=colour, ms=4, label=label)
    edges = np.array(epoch_lengths(market.horizon)) - 0.5
    axes.vlines(edges, 0, market.known.max_bid, colors="#cccccc", lw=1, zorder=0, label="new epoch")
    axes.set(xlim=(0, max(16, simulator.row + 1)), ylim=(0, market.known.max_bid))
    axes.set(xlabel="period", title=_title(simulator))
    axes.legend(loc="upper right", ncols=4)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
