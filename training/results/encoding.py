"""How a fit turns the features of an item into a context, as plain values for JSON and TOML."""

from typing import Literal, NotRequired, TypedDict

Transform = Literal["plain", "log", "asinh", "sqrt"]


class NumberFormat(TypedDict):
    """How the log wrote a column of numbers. A key is absent if the log does not show it."""

    decimal: NotRequired[str]
    """The decimal mark, "." or ","."""
    unit: NotRequired[str]
    """What stood after the numbers, such as "kg"."""
    currencies: NotRequired[list[str]]
    """The signs and codes of their currency."""
    typical_percent: NotRequired[float]
    """The median size of the numbers that had a percent sign, as a share."""


class ScaledColumn(TypedDict):
    """A column that is (x - low) / spread, which lies within [0, 1] on the log's rows."""

    name: str
    """As in the fit's `features`."""
    part: str
    """What x is: "value", "missing" (1 or 0), or a part of a date such as "weekend"."""
    fill: float
    """The x of an item that lacks the feature: the log's median."""
    low: float
    """The log's lowest x."""
    spread: float
    """The log's highest x less its lowest."""


class NumberEncoding(TypedDict):
    """A feature that enters as an amount."""

    kind: Literal["number"]
    """Tells the kinds of feature apart."""
    column: str
    """Its column in the log."""
    number_format: NumberFormat
    """How the log wrote it."""
    transform: Transform
    """The function of the number that is the "value"."""
    knee: float
    """What "asinh" divides the number by first."""
    positive_only: bool
    """Whether a number of 0 or less stands for a missing one."""
    lowest: float
    """Of the log's numbers."""
    highest: float
    """Of the log's numbers."""
    outputs: list[ScaledColumn]
    """Its columns in a context. There are none if it was constant."""


class DateEncoding(TypedDict):
    """A feature that enters as parts of the calendar."""

    kind: Literal["date"]
    """Tells the kinds of feature apart."""
    column: str
    """Its column in the log."""
    day_first: NotRequired[bool]
    """How the log meant 01/02/2024. Absent if it wrote no such dates."""
    lowest: float
    """The log's first date, in seconds since 1970."""
    highest: float
    """The log's last date, in seconds since 1970."""
    outputs: list[ScaledColumn]
    """Its columns in a context. There are none if it was constant."""


class CategoryEncoding(TypedDict):
    """A feature with a column of 0 or 1 for each common level but the first."""

    kind: Literal["category"]
    """Tells the kinds of feature apart."""
    column: str
    """Its column in the log."""
    matching: Literal["exact", "any case", "number"]
    """How a cell is compared with a level: as it stands, whatever its case, or by its value."""
    number_format: NumberFormat
    """How the log wrote the levels, if they are numbers."""
    levels: list[str]
    """The common levels, commonest first, each in its commonest spelling."""
    rare_levels: list[str]
    """The log's other levels, or the commonest thousand of them."""
    pooled: bool
    """Whether all other levels share a last column. If not, they count as the first level."""
    names: list[str]
    """Of its columns in a context, as in the fit's `features`."""


FeatureEncoding = NumberEncoding | DateEncoding | CategoryEncoding


class Encoding(TypedDict):
    """All that is needed to turn new items into contexts, without the log.

    An item's columns are a 1 and then those of each feature. Its context is
    (columns - centre) * scales.
    """

    features: list[FeatureEncoding]
    """In the order of their columns."""
    centre: list[float]
    """One number for each column."""
    scales: list[float]
    """One number for each column."""
