"""What the reading of a table tells its user: each guess that it made, and each doubt."""

from dataclasses import dataclass

from corp_env.findings import Finding
from training.fitting.reading.names import listing, quoted


@dataclass(frozen=True)
class EncodingGuessed(Finding):
    """The file is not Unicode, and was read in a legacy encoding."""

    encoding: str

    def sentence(self) -> str:
        return (
            f"The log is not Unicode and was read as {self.encoding}. If names look wrong, pass "
            "--encoding."
        )


@dataclass(frozen=True)
class SheetGuessed(Finding):
    """Several sheets of a workbook have the columns, and the first of them was read."""

    sheets: list[str]
    read: str

    def sentence(self) -> str:
        return (
            f"Of the sheets {listing(self.sheets)}, only {quoted(self.read)} was read. --sheet "
            "picks another."
        )


@dataclass(frozen=True)
class SeveralCurrencyFormats(Finding):
    """The number formats of a workbook's column show more than one currency."""

    column: str
    signs: list[str]

    def sentence(self) -> str:
        return (
            f"The cells of {quoted(self.column)} are formatted in several currencies: "
            f"{listing(self.signs)}. They were read as bare numbers; convert them to one."
        )


@dataclass(frozen=True)
class SeveralCurrenciesNamed(Finding):
    """A column beside the bids names more than one currency."""

    column: str
    median_bids: dict[str, float]
    """By currency."""

    def sentence(self) -> str:
        shown = [f"{name} (median bid {bid:,.4g})" for name, bid in self.median_bids.items()]
        return (
            f"The column {self.column} names several currencies: {listing(shown, 4)}. The bids "
            "were taken as they stand, so convert them to one unless that has been done."
        )


def _with_sizes(lists: list[tuple[str, int]]) -> str:
    return listing([f"{name} ({size:,})" for name, size in lists])


@dataclass(frozen=True)
class ListsJoined(Finding):
    """The rows come from several lists of a JSON file."""

    lists: list[tuple[str, int]]
    """Each one's name and its number of records."""

    def sentence(self) -> str:
        return f"The lists of records {_with_sizes(self.lists)} were joined."


@dataclass(frozen=True)
class ListsLeftOut(Finding):
    """Lists of a JSON file that might hold bids were not read."""

    lists: list[tuple[str, int]]
    """Each one's name and its number of records."""

    def sentence(self) -> str:
        return (
            f"The records in {_with_sizes(self.lists)} were not read. If they are bids, give them "
            "the same keys as the others, or export one record per bid."
        )


@dataclass(frozen=True)
class KeysAtTwoLevels(Finding):
    """The records of a JSON list have wanted keys that the records around them have too."""

    keys: list[str]
    inner_list: str

    def sentence(self) -> str:
        return (
            f"{listing(self.keys)} was read from {self.inner_list}, not from the records around "
            f"it. To mean those, write the inner columns as {self.inner_list}.NAME."
        )


@dataclass(frozen=True)
class EmptyRowsSkipped(Finding):
    """A file of items has empty rows between the others."""

    rows: int
    first_line: int

    def sentence(self) -> str:
        return f"Empty rows are no items: {self.rows:,} skipped, first in line {self.first_line}."


@dataclass(frozen=True)
class FilledDown(Finding):
    """Some columns stood only on the first row of each auction."""

    columns: list[str]

    def sentence(self) -> str:
        return f"Blank cells of {listing(self.columns)} were filled from the auction's first row."


@dataclass(frozen=True)
class DateOrderGuessed(Finding):
    """Every date of a column can be read with the day first and with the month first."""

    column: str
    day_first: bool

    def sentence(self) -> str:
        first = "day" if self.day_first else "month"
        return (
            f"The dates in {self.column} could have the day or the month first, and were read with "
            f"the {first} first. Write them as 2024-03-01 to settle it."
        )


@dataclass(frozen=True)
class DatesWithoutYear(Finding):
    """The dates of a column are like 14-Feb."""

    column: str

    def sentence(self) -> str:
        return (
            f"The dates in {self.column} have no year, so their order and weekends may be wrong. "
            "Write them as 2024-03-01."
        )


@dataclass(frozen=True)
class SerialDatesReadAsNumbers(Finding):
    """A column that is named as a date holds a spreadsheet's counts of days, such as 45352."""

    column: str

    def sentence(self) -> str:
        return (
            f"{self.column} seems to hold dates as a spreadsheet's serial numbers, and was read as "
            "an amount, without weekends or seasons. Write them as 2024-03-01."
        )


@dataclass(frozen=True)
class BlankFloors(Finding):
    """Some rows give no floor."""

    column: str
    rows: int

    def sentence(self) -> str:
        return f"{self.column} is blank in {self.rows:,} rows, which count as having none."


@dataclass(frozen=True)
class DigitsStoredAsText(Finding):
    """A typed table holds codes such as "02134", which were read as categories."""

    column: str

    def sentence(self) -> str:
        return (
            f"{self.column} is stored as text, and was read as categories. If it holds amounts or "
            "dates, give it that type."
        )


@dataclass(frozen=True)
class NumbersMixedWithText(Finding):
    """Most cells of a feature are numbers, but too few to read it as an amount."""

    column: str

    def sentence(self) -> str:
        return f"{self.column} mixes numbers and text, and was read as categories."


@dataclass(frozen=True)
class LevelsWithDigits(Finding):
    """A category has many levels that all hold digits, as amounts in an unknown form would."""

    column: str
    example: str

    def sentence(self) -> str:
        return (
            f"{self.column} holds texts such as {quoted(self.example)}, and was read as "
            "categories. If they are amounts, write them as plain numbers."
        )


@dataclass(frozen=True)
class SpellingsJoined(Finding):
    """Several spellings in a column were read as one name."""

    column: str
    joined: dict[str, str]
    """For each rarer spelling, the commonest one."""

    def sentence(self) -> str:
        pairs = [f"{quoted(rare)} as {quoted(usual)}" for rare, usual in self.joined.items()]
        return f"Spellings in {self.column} were joined: {listing(pairs, 5)}."


@dataclass(frozen=True)
class SpellingsKeptApart(Finding):
    """Names that look like one buyer's keep meeting in one auction."""

    column: str
    spellings: list[str]

    def sentence(self) -> str:
        names = listing([quoted(spelling) for spelling in self.spellings], 6)
        return (
            f"Similar names in {self.column} bid in the same auctions, and were read as different "
            f"buyers: {names}. If they are one buyer, spell them alike."
        )


@dataclass(frozen=True)
class SomePercentSigns(Finding):
    """Only some numbers of a column have a percent sign."""

    column: str
    bare_are_percentages: bool
    """Whether a bare 45 was read as 45%."""

    def sentence(self) -> str:
        bare = 45 if self.bare_are_percentages else 0.45
        return (
            f"Only some cells of {self.column} have a percent sign. 45% was read as the same as "
            f"{bare}."
        )


@dataclass(frozen=True)
class MissingValuesMarked(Finding):
    """So many rows lack a feature that they were kept."""

    column: str
    kind: str
    """What the feature holds: "number" or "date"."""
    rows: int

    def sentence(self) -> str:
        return (
            f"{self.column} is not a {self.kind} in {self.rows:,} rows, which are kept and marked "
            "as missing."
        )


@dataclass(frozen=True)
class FeatureLeftOut(Finding):
    """A feature gives no column."""

    column: str

    def sentence(self) -> str:
        return f"{self.column} is constant, or has only rare levels, and was left out."
