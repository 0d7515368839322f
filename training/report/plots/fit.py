"""The figures of a market fitted to a log."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from training.report.plots.drawing import COLOURS, literal
from training.results.fit import FitSummary, NoiseFit


def _against_law(axes: Axes, noise: NoiseFit) -> None:
    axes.stairs(noise["histogram"], noise["edges"], fill=True, color="#b8c4ce", label="residuals")
    axes.stairs(
        noise["expected"],
        noise["edges"],
        color=COLOURS[1],
        lw=2,
        label=f"fitted {noise['law']} law",
    )
    axes.set(xlabel=literal(f"residual ({noise['scale']})"), ylabel="share of rows")
    axes.legend()


def residuals(figure: Figure, fit: FitSummary) -> None:
    """A fitted market's residuals against its noise law."""
    _against_law(figure.subplots(), fit["noise"])


def resemblance(figure: Figure, fit: FitSummary) -> None:
    """Logged and simulated bids, the winning bids if the log shows them, and the residuals."""
    check, money = fit["check"], literal(fit["bid"])
    kinds = {"All bids": check["bids"], "Winning bids": check["winning_bid"]}
    shown = {title: amounts for title, amounts in kinds.items() if "logged" in amounts}
    *panels, last = figure.subplots(1, len(shown) + 1)
    for axes, (title, amounts) in zip(panels, shown.items(), strict=True):
        logged, simulated = amounts["logged"], amounts["simulated"]
        axes.plot(logged, check["levels"], color="#8c96a0", lw=4, label="log")
        axes.plot(simulated, check["levels"], color=COLOURS[1], lw=1.5, label="market")
        if min(logged[0], simulated[0]) > 0 and logged[-1] > 100 * logged[0]:
            axes.set_xscale("log")
        else:
            axes.locator_params(axis="x", nbins=4)
        axes.set(title=title, xlabel=money, ylabel="share at or below")
        axes.legend(loc="upper left")
    _against_law(last, fit["noise"])
    last.set(title="Noise", ylim=(0, 1.3 * last.get_ylim()[1]))
