"""What a report is made of: sections, tables, and numbers as text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from training.results.bidders import Gain
from training.results.header import Judged, Results
from training.results.schema import Interval, Number

TOO_FEW = "too few runs"


@dataclass(frozen=True)
class Table:
    """Cells of plain text. The first `labels` columns hold words, and the rest numbers."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


def amount(value: Number) -> str:
    """Four significant digits, or all of a large number's whole part."""
    if value is None:
        return "n/a"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def points(share: Number) -> str:
    """A share in signed percentage points."""
    if share is None:
        return "n/a"
    if 0 < abs(share) < 1e-4:  # not "0.00", which would read as exact
        return f"{100 * share:+.1g}"
    return f"{100 * share:+.{2 if 0 < abs(share) < 0.01 else 1}f}"


def percent(share: Number) -> str:
    """A share as a signed percentage."""
    return "n/a" if share is None else f"{points(share)}%"


def span(interval: Sequence[Number], show: Callable[[Number], str] = amount) -> str:
    """An interval."""
    if None in interval:
        return TOO_FEW
    return f"{show(interval[0])} to {show(interval[1])}"


def margin(share: Number, interval: Interval) -> str:
    """Half the width of a share's interval."""
    if share is None:
        return "n/a"
    return TOO_FEW if interval[1] is None else percent(interval[1] - share).replace("+", "±")


def gain_of(row: Gain) -> str:
    """A gain with half the width of its interval."""
    gain = row["gain"]
    return "n/a" if gain is None else f"{percent(gain)} {margin(gain, row['gain_ci'])}"


def about(mean: Number, interval: Interval | None) -> str:
    """A mean with half the width of its interval."""
    if mean is None or interval is None or interval[1] is None:
        return amount(mean)
    if abs(mean) >= 100 and abs(mean) < 1e9:
        return f"{mean:,.0f} ±{interval[1] - mean:,.0f}"
    return f"{mean:.3g} ±{interval[1] - mean:.2g}"


@dataclass(frozen=True)
class Section:
    """`figure` names a function in `plots`. The terminal shows the sections marked `brief`."""

    title: str
    words: Sequence[str] = ()
    figure: str | None = None
    tables: Sequence[Table] = ()
    folded: Sequence[Table] = ()
    brief: bool = False
    leads: bool = False
    """Whether it comes before all else, in the terminal too."""
    opens: bool = False
    """Whether it is words that stand at the top of the page, as a verdict does."""


def verdict(results: Judged) -> Section:
    """The section that opens a report."""
    return Section("Verdict", results["verdict"], opens=True)


def mismatch(results: Results) -> list[str]:
    """The sentence, if there is one, that says that the market does not resemble its log."""
    fit = results.get("fit")
    return [fit["mismatch"]] if fit and "mismatch" in fit else []


LIE = "A lie is a bid that wins where the value would lose, or loses where the value would win."
