"""The caveats, failures and notes of a sweep."""

from dataclasses import dataclass

from corp_env.findings import Finding


@dataclass(frozen=True)
class MarketNote(Finding):
    """Something that a market's fit or one of its audits has to say."""

    market: str
    note: str
    """As the market file or the audit stores it."""

    def sentence(self) -> str:
        return f"Market {self.market}: {self.note}"


@dataclass(frozen=True)
class AuditFailed(Finding):
    """A cell has no results."""

    cell: str
    """Its place on each axis of the grid, in words."""
    error: str

    def sentence(self) -> str:
        return f"{self.cell}: {self.error}"


@dataclass(frozen=True)
class CellsReused(Finding):
    """How many cells did not have to be run, since the folder held them."""

    reused: int
    total: int

    def sentence(self) -> str:
        return f"Reused {self.reused} of {self.total} cells."


@dataclass(frozen=True)
class CellsOutdated(Finding):
    """The folder holds cells whose bidders were trained by other versions of the software."""

    count: int
    versions: tuple[str, ...]
    """Each is a package's name and its version then."""

    def sentence(self) -> str:
        cells = "cell was" if self.count == 1 else "cells were"
        return (
            f"{self.count} stored {cells} computed with another version "
            f"({', '.join(self.versions)}), and not reused."
        )


@dataclass(frozen=True)
class CellsNoLongerListed(Finding):
    """The folder's earlier sweep had cells that this one lacks."""

    count: int

    def sentence(self) -> str:
        return (
            f"The table no longer lists {self.count} of the earlier sweep's cells. They stay in "
            "the folder, and that sweep would reuse them."
        )
