"""The figures of a market fitted to a log."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from training.report.plots.drawing import COLOURS, literal
from training.results.fit import Amounts, FitSummary, NoiseFit

_HISTOGRAM_COLOUR = "#b8c4ce"
_LOGGED_BIDS_COLOUR = "#8c96a0"
_SPAN_FOR_A_LOG_AXIS = 100
"""Amounts get a logarithmic axis if the highest is over this many times the lowest."""
_ROOM_FOR_THE_LEGEND = 1.3
"""The factor by which the histogram's vertical axis is lengthened."""


def _draw_residuals(axes: Axes, noise: NoiseFit) -> None:
    """Draw the histogram of the residuals, and over it that of the fitted noise law."""
    edges = noise["edges"]
    axes.stairs(noise["histogram"], edges, fill=True, color=_HISTOGRAM_COLOUR, label="residuals")
    law_label = f"fitted {noise['law']} law"
    axes.stairs(noise["expected"], edges, color=COLOURS[1], lw=2, label=law_label)
    axes.set(xlabel=literal(f"residual ({noise['scale']})"), ylabel="share of rows")
    axes.legend()


def _draw_distributions(axes: Axes, amounts: Amounts, levels: list[float], label: str) -> None:
    """Draw the distribution functions of the logged amounts and of the simulated ones.

    `levels` are the probabilities of their quantiles, and `label` names the simulated line.
    """
    logged = amounts["logged"]
    simulated = amounts["simulated"]
    axes.plot(logged, levels, color=_LOGGED_BIDS_COLOUR, lw=4, label="log")
    axes.plot(simulated, levels, color=COLOURS[1], lw=1.5, label=label)
    all_positive = min(logged[0], simulated[0]) > 0
    if all_positive and logged[-1] > _SPAN_FOR_A_LOG_AXIS * logged[0]:
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", nbins=4)
    axes.legend(loc="upper left")


def residuals(figure: Figure, fit: FitSummary) -> None:
    """A fitted market's residuals against its noise law."""
    _draw_residuals(figure.subplots(), fit["noise"])


def resemblance(figure: Figure, fit: FitSummary) -> None:
    """Logged and simulated bids, the winning bids if the log shows them, and the residuals."""
    check = fit["check"]
    kinds = {"All bids": check["bids"], "Winning bids": check["winning_bid"]}
    shown = {title: amounts for title, amounts in kinds.items() if "logged" in amounts}
    label = "model" if "replay" in fit else "market"
    *bid_panels, noise_panel = figure.subplots(1, len(shown) + 1)
    for axes, (title, amounts) in zip(bid_panels, shown.items(), strict=True):
        _draw_distributions(axes, amounts, check["levels"], label)
        axes.set(title=title, xlabel=literal(fit["bid"]), ylabel="share at or below")
    _draw_residuals(noise_panel, fit["noise"])
    top = _ROOM_FOR_THE_LEGEND * noise_panel.get_ylim()[1]
    noise_panel.set(title="Noise", ylim=(0, top))
