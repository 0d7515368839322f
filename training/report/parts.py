"""What a report is made of: sections, tables, and numbers as text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from training.results.bidders import Gain
from training.results.header import Judged, Results
from training.results.schema import Interval, Number

TOO_FEW = "too few runs"
"""Stands in for an interval that the runs could not give."""
LIE = "A lie is a bid that wins where the value would lose, or loses where the value would win."
_UNDEFINED = "n/a"


@dataclass(frozen=True)
class Table:
    """Cells of plain text. The first `labels` columns hold words, and the rest numbers."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


@dataclass(frozen=True)
class Section:
    """One titled part of a report."""

    title: str
    words: Sequence[str] = ()
    """Its paragraphs."""
    figure: str | None = None
    """The name of the function in `plots` that draws its figure."""
    tables: Sequence[Table] = ()
    folded: Sequence[Table] = ()
    """Tables that the page shows only after a click, and the terminal never."""
    brief: bool = False
    """Whether the terminal shows it too."""
    leads: bool = False
    """Whether it comes before all else, in the terminal too, as a warning does."""
    opens: bool = False
    """Whether it is words that stand at the top of the page, as a verdict does. Such a section is
    left out if it has no words."""


def amount(value: Number) -> str:
    """Format a number with four significant digits, or with all of a large one's whole part."""
    if value is None:
        return _UNDEFINED
    if 1e3 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.4g}"


def points(share: Number) -> str:
    """Format a share as signed percentage points: 0.123 becomes "+12.3".

    Under one point there are two decimals, so only an exact zero is "+0.0".
    """
    if share is None:
        return _UNDEFINED
    if 0 < abs(share) < 0.01:
        return f"{100 * share:+.2f}"
    return f"{100 * share:+.1f}"


def percent(share: Number) -> str:
    """Format a share as a signed percentage: 0.123 becomes "+12.3%"."""
    if share is None:
        return _UNDEFINED
    return f"{points(share)}%"


def span(interval: Sequence[Number], show: Callable[[Number], str] = amount) -> str:
    """Format an interval as "1.2 to 3.4", where `show` formats each end."""
    if None in interval:
        return TOO_FEW
    return f"{show(interval[0])} to {show(interval[1])}"


def margin(share: Number, interval: Interval) -> str:
    """Format the margin of error of a share, which is half its interval, as "±1.2%"."""
    if share is None:
        return _UNDEFINED
    high = interval[1]
    if high is None:
        return TOO_FEW
    return percent(high - share).replace("+", "±")


def gain_of(row: Gain) -> str:
    """Format a gain with its margin of error, as "+12.3% ±1.2%"."""
    gain = row["gain"]
    if gain is None:
        return _UNDEFINED
    return f"{percent(gain)} {margin(gain, row['gain_ci'])}"


def about(mean: Number, interval: Interval | None) -> str:
    """Format a mean with its margin of error, as "4.56 ±0.12", or alone if it has no interval."""
    if mean is None or interval is None or interval[1] is None:
        return amount(mean)
    half_width = interval[1] - mean
    if 100 <= abs(mean) < 1e9:
        return f"{mean:,.0f} ±{half_width:,.0f}"
    return f"{mean:.3g} ±{half_width:.2g}"


def verdict(results: Judged) -> Section:
    """The section that opens a report."""
    return Section("Verdict", results["verdict"], opens=True)


def mismatch(results: Results) -> list[str]:
    """The fit's warning that the market does not resemble its log, as a list of one or none."""
    fit = results.get("fit")
    if fit and "mismatch" in fit:
        return [fit["mismatch"]]
    return []
