"""What a user should know of the reserves that a rule has set."""

import enum
from dataclasses import dataclass

from corp_env.findings import Finding
from training.fitting.reading.names import listing
from training.results.fit import Dropped

_DOUBTS = {
    "unknown": "with an unknown category",
    "blank": "with a blank or unreadable feature",
    "far": "with a number or date far outside the log's",
}


class Treatment(enum.Enum):
    """What an item gets if the log cannot speak for it."""

    FLOOR = "today's floor"
    NO_RESERVE = "a reserve of 0, since the log had no floor"
    USUAL_RESERVE = "the usual reserve, since this rule reads no feature"


@dataclass(frozen=True)
class DoubtfulItems(Finding):
    """The log cannot speak for some items."""

    count: int
    total: int
    counts_by_doubt: dict[str, int]
    """As `Items.counts` gives them."""
    columns: list[str]
    first_line: int
    treatment: Treatment

    def sentence(self) -> str:
        doubts = []
        for doubt, count in self.counts_by_doubt.items():
            if count:
                doubts.append(f"{count:,} {_DOUBTS[doubt]}")
        return (
            f"Items unlike the log's ({self.count:,} of {self.total:,}) get "
            f"{self.treatment.value}: {', '.join(doubts)}. See {listing(self.columns)}, first in "
            f"line {self.first_line}."
        )


@dataclass(frozen=True)
class NoHistory(Finding):
    """A seller that learns was given nothing to learn from."""

    label: str

    def sentence(self) -> str:
        return (
            f"{self.label} learns from past auctions, and has none. It asks what it asks in the "
            "first period of a run. Pass the bids so far with --history."
        )


@dataclass(frozen=True)
class HistoryTooShort(Finding):
    """No fit of the seller has taken effect by the end of the history."""

    label: str
    auctions: int
    needed: int

    def sentence(self) -> str:
        return (
            f"The first fit of {self.label} takes effect after {self.needed:,} auctions, and the "
            f"history has {self.auctions:,}. It asks what it asks in the first period of a run."
        )


@dataclass(frozen=True)
class HistoryNotRead(Finding):
    """A history was given to a seller that does not learn."""

    label: str

    def sentence(self) -> str:
        return f"{self.label} does not learn, so the history was not read."


@dataclass(frozen=True)
class OfHistory(Finding):
    """A note on how a table was read, which concerns the history and not the items."""

    note: Finding

    def sentence(self) -> str:
        return f"In the history: {self.note.sentence()}"


@dataclass(frozen=True)
class RowsDropped(Finding):
    """Rows of the history were left out for one reason."""

    dropped: Dropped

    def sentence(self) -> str:
        return f"Rows left out of the history ({self.dropped['rows']:,}): {self.dropped['reason']}."


@dataclass(frozen=True)
class HistoryOutOfOrder(Finding):
    """The history is sorted by another column than time."""

    sorted_by: str

    def sentence(self) -> str:
        return (
            f"The history is sorted by {self.sorted_by}, and a seller learns from its auctions in "
            "the order given. Sort it by time."
        )


@dataclass(frozen=True)
class OneAmountPerAuction(Finding):
    """The history seems to hold winning bids or prices, where the log held every bid."""

    def sentence(self) -> str:
        return (
            "The history has one amount for each auction, as if it listed only winners or prices. "
            "The seller then overrates its buyers. Give it the losing bids too."
        )


@dataclass(frozen=True)
class BidsCut(Finding):
    """Bids of the history lie above the market's cap."""

    count: int
    max_bid: float

    def sentence(self) -> str:
        return (
            f"Bids of the history above the market's max_bid ({self.count:,}) count as "
            f"{self.max_bid:,.6g}."
        )


@dataclass(frozen=True)
class BuyersWithoutBids(Finding):
    """Buyers with a reserve of their own have no row in the history."""

    names: list[str]

    def sentence(self) -> str:
        return f"The history has no bid of {listing(self.names)}. Check how it spells the names."


@dataclass(frozen=True)
class BidsWithoutSeat(Finding):
    """Every seat has a name, and the history has other buyers too."""

    count: int

    def sentence(self) -> str:
        return (
            f"Bids of buyers whom the log did not have ({self.count:,}) were left out of the "
            "history. Fit a newer log to give them seats."
        )


@dataclass(frozen=True)
class HiddenBidsDrawn(Finding):
    """The history has no rows for bids under the floor, so they were told from absences by lot."""

    count: int

    def sentence(self) -> str:
        return (
            "The history has no rows for bids under the floor. Going by the log, some missing bids "
            f"({self.count:,}) are taken to be such. To be sure, give each a row with a blank bid."
        )
