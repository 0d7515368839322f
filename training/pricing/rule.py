"""A rule that sets the reserves of new items."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from corp_env.findings import Finding
from corp_env.sellers.interface import Knowledge, Seller
from corp_env.sellers.static import Static
from training.pricing import findings
from training.pricing.history import read_history
from training.pricing.rule_format import RuleFile
from training.pricing.sellers import learns, reads_features
from training.pricing.tables import ItemsForSale, Reading, Table, floor_column, read_items
from training.pricing.updating import estimates_after

COMMON_COLUMN = "reserve"


@dataclass(frozen=True)
class Priced:
    """The reserves of some items, and what the user should know of them."""

    reserves: pd.DataFrame
    findings: list[Finding]


@dataclass(frozen=True, eq=False)
class Rule:
    """A seller that is ready to price new items. `load_rule` makes one, and it keeps no state."""

    label: str
    """What the comparison called the seller."""
    clearing: str
    """The auction for which the reserves are meant: "lazy", "eager" or "censored"."""
    _file: RuleFile = field(repr=False)
    _known: Knowledge = field(repr=False)
    _seller: Seller = field(repr=False)
    _seller_for_others: Seller | None = field(repr=False)

    def reserves(
        self,
        items: Table,
        history: Table | None = None,
        *,
        separator: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        no_header: bool = False,
    ) -> pd.DataFrame:
        """Set the reserves of some items, as `corp-env price` does.

        An item with an unknown category, a blank, or a number far outside the log's gets its floor
        alone. A `UserWarning` counts those, and another tells of anything else that is doubtful.

        Args:
            items: A DataFrame, or the path of a file, with a row for each item. It needs the log's
                features, and its column of floors if it had one.
            history: The bids so far, in the log's columns, for a seller that learns.
            separator: Between the fields of a text file, or "tab". By default it is detected.
            decimal: The decimal mark, "." or ",". By default it is detected.
            encoding: Of a text file, such as "cp1251". By default it is detected.
            sheet: Of a workbook of items. By default the first that has the columns.
            no_header: Whether the files lack a header. Columns then go by number, from 1.

        Returns:
            A row for each item, in order, with the index of `items` if that is a DataFrame. The
            column `reserve_NAME` is for the buyer of that name in the log, and `reserve` is for
            any buyer without a column. Amounts are in the log's money, and none is under the floor.

        Raises:
            InputError: If a table is unreadable or ambiguous, or lacks a column.
        """
        reading = Reading(separator, decimal, encoding, sheet, no_header)
        priced = self.price(items, history, reading)
        for finding in priced.findings:
            warnings.warn(finding.sentence(), stacklevel=2)
        return priced.reserves

    def price(self, items: Table, history: Table | None, reading: Reading) -> Priced:
        """The table that `reserves` returns, with the findings that it would give as warnings."""
        for_sale = read_items(self._file, items, reading)
        estimates, history_notes = self._estimates_in_force(history, replace(reading, sheet=None))
        columns = self._asked_by_column(for_sale.items.contexts, estimates)
        doubtful = for_sale.items.doubtful
        for name, asked in columns.items():
            if reads_features(self._seller):
                asked = np.where(doubtful, 0.0, asked)
            columns[name] = np.maximum(asked, for_sale.floors)
        index = items.index if isinstance(items, pd.DataFrame) else None
        notes = [*for_sale.notes, *self._notes_on_doubts(for_sale), *history_notes]
        return Priced(pd.DataFrame(columns, index=index), notes)

    def _estimates_in_force(
        self, source: Table | None, reading: Reading
    ) -> tuple[Floats, list[Finding]]:
        """The seller's estimates, (seats, estimate size), and notes on the history in `source`.

        They are those after that history, or the first ones if there is none or it does not learn.
        """
        seller = self._seller
        first = _first_estimates(seller, self._known)
        if not learns(seller):
            return first, [] if source is None else [findings.HistoryNotRead(self.label)]
        if source is None:
            return first, [findings.NoHistory(self.label)]

        history = read_history(self._file, self._known, source, reading)
        notes = list(history.notes)
        n_auctions = len(history.bids)
        _, end_of_first_window = seller.windows(1)[0]
        needed = end_of_first_window + seller.fit_delay
        if n_auctions < needed:
            notes.append(findings.HistoryTooShort(self.label, n_auctions, needed))
        return estimates_after(history, seller, self._known), notes

    def _asked_by_column(self, contexts: Floats, estimates: Floats) -> dict[str, Floats]:
        """The reserves of the items, before floors apply, by the name of the result's column.

        The first column is for any buyer without a seat of his own. Each named buyer's follows.
        """
        names = [seat["buyer"] for seat in self._file["seats"]] or [None]
        of_named_buyers = {}
        for name, estimate in zip(names, estimates, strict=True):
            if name is not None:
                of_named_buyers[f"{COMMON_COLUMN}_{name}"] = self._asked_by(
                    self._seller, contexts, estimate
                )

        if None in names:  # shared seats are dealt at random, so any one can stand for them all
            common = self._asked_by(self._seller, contexts, estimates[names.index(None)])
        elif self._seller_for_others is not None:
            estimate = _first_estimates(self._seller_for_others, self._known)[0]
            common = self._asked_by(self._seller_for_others, contexts, estimate)
        else:  # nothing is known of a newcomer, and a reserve that is too high costs the most
            common = np.min(list(of_named_buyers.values()), axis=0)
        return {COMMON_COLUMN: common, **of_named_buyers}

    def _asked_by(self, seller: Seller, contexts: Floats, estimate: Floats) -> Floats:
        """(items,): the seller's reserves for one buyer's estimate, before floors apply."""
        return seller.reserves(self._known, contexts[None], estimate[None])[0]

    def _notes_on_doubts(self, for_sale: ItemsForSale) -> list[Finding]:
        """One finding that counts the items unlike the log's, or none if there are none."""
        items = for_sale.items
        doubtful = items.doubtful
        if not doubtful.any():
            return []
        if not reads_features(self._seller):
            treatment = findings.Treatment.USUAL_RESERVE
        elif floor_column(self._file) or self._file["least_reserve"]:
            treatment = findings.Treatment.FLOOR
        else:
            treatment = findings.Treatment.NO_RESERVE
        note = findings.DoubtfulItems(
            count=int(doubtful.sum()),
            total=len(doubtful),
            counts_by_doubt=items.counts(),
            columns=list(items.doubtful_columns),
            first_line=int(items.lines[doubtful.argmax()]),
            treatment=treatment,
        )
        return [note]


def _first_estimates(seller: Seller, known: Knowledge) -> Floats:
    """(seats, estimate size): the estimates with which a run starts."""
    if isinstance(seller, Static):
        return np.array([seller.estimate_of(buyer) for buyer in range(known.n_buyers)])
    return np.zeros((known.n_buyers, seller.estimate_size(known)))
