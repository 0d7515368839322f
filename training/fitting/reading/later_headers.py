"""Headers among the rows, as they stand where several exports were pasted together."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from corp_env.arrays import Bools
from corp_env.errors import InputError
from training.fitting.reading.names import simplify
from training.fitting.reading.numbers import MISSING

_STARTS_AS_AMOUNT = re.compile(r"\d|\W{0,9}(?:[A-Z]{3}|\w{0,2})\W{0,9}\d")  # with any currency
_PROSE = re.compile(r"^# |: |(?:\S+ ){5}")
_LONGEST_NAME = 200
_NEIGHBOURS = 20  # rows on either side that show what the columns hold
_LEAST_ROWS_BELOW = 3
_MOST_SUSPECTS = 100  # rows of a chunk that are tried as renamed headers


def _is_amount(cell: str) -> bool:
    """Whether the cell starts with a digit, perhaps after a sign or a currency."""
    return bool(_STARTS_AS_AMOUNT.match(cell))


def _is_word(cell: str) -> bool:
    """Whether the cell has a letter, and does not start as an amount does."""
    return any(map(str.isalpha, cell)) and not _is_amount(cell)


def amount_cells(column: pd.Series) -> Bools:
    """The cells that start as an amount does."""
    matches = map(_STARTS_AS_AMOUNT.match, column.tolist())
    return np.fromiter(map(bool, matches), bool, len(column))


class LaterHeaders:
    """Finds headers in chunks of a file's rows, which have all its columns and are indexed by line.

    Args:
        names: Those of the first header.
        places: The wanted columns.
        source: The file, as messages name it.
    """

    def __init__(self, names: list[str], places: Sequence[int], source: str) -> None:
        self._names = names
        self._keys = set(map(simplify, names)) - {""}
        self._places = places
        self._source = source

    def _refusal(self, line: int) -> InputError:
        return InputError(
            f"Line {line} of {self._source} is a second header, with the columns in another order "
            "or renamed. Fit each export by itself, or join them with their columns matched."
        )

    def repeats(self, chunk: pd.DataFrame, candidates: Bools) -> Bools:
        """By row, whether it repeats the header. Only the rows marked as `candidates` are tried.

        A row does so if at least half of the header's names stand in it. If it has a wanted column
        in another place, it is refused.
        """
        rows = chunk[candidates]
        n_names = np.zeros(len(rows), int)
        for _, column in rows.items():
            codes, texts = pd.factorize(column)
            is_name = [simplify(text[:_LONGEST_NAME]) in self._keys for text in texts]
            n_names += np.array(is_name, bool)[codes]
        enough = max(min(2, len(self._keys)), len(self._keys) / 2)
        headers = rows[n_names >= enough]
        for line, *cells in headers.itertuples():
            for place in self._places:
                if simplify(cells[place]) != simplify(self._names[place]):
                    raise self._refusal(line)
        return np.asarray(chunk.index.isin(headers.index))

    def refuse_renamed(self, chunk: pd.DataFrame, has_amount: Bools, repeats: Bools) -> None:
        """Refuse a row that looks like a header with other names.

        `has_amount` marks the rows whose bid is an amount, and `repeats` those that repeat the
        first header. Neither kind is suspected.
        """
        bids = chunk[self._places[0]]
        suspects = bids[~has_amount & ~repeats].drop_duplicates()
        for line in suspects.index[:_MOST_SUSPECTS]:
            if not self._looks_like_header(chunk, chunk.index.get_loc(line)):
                continue
            shares_a_cell_with_bids = any(  # a buyer's name, say
                cell and (chunk[place].to_numpy()[has_amount] == cell).any()
                for place, cell in chunk.loc[line].items()
            )
            if not shares_a_cell_with_bids:
                raise self._refusal(line)

    def _looks_like_header(self, chunk: pd.DataFrame, row: int) -> bool:
        """Whether a row stands between rows of data, and has a word wherever they have numbers."""
        cells = [cell.strip()[:_LONGEST_NAME] for cell in chunk.iloc[row]]
        filled = [cell for cell in cells if cell]
        if len(set(filled)) < len(filled):
            return False
        if any(cell.casefold() in MISSING or _PROSE.search(cell) for cell in filled):
            return False

        amounts_above = chunk.iloc[:row].tail(_NEIGHBOURS).map(_is_amount).to_numpy(bool)
        amounts_below = chunk.iloc[row + 1 :].head(_NEIGHBOURS).map(_is_amount).to_numpy(bool)
        if amounts_below.any(axis=1).sum() < _LEAST_ROWS_BELOW:
            return False
        is_numeric = 2 * amounts_above.sum(axis=0) > amounts_above.any(axis=1).sum()
        # A narrower header leaves the last columns blank, and so do its rows.
        over_numbers = [
            cell
            for place, cell in enumerate(cells)
            if is_numeric[place] and (cell or amounts_below[:, place].any())
        ]
        has_an_old_name = not self._keys.isdisjoint(map(simplify, filled))
        least_words = 1 if has_an_old_name else 2  # one word alone may be "Withdrawn"
        return len(over_numbers) >= least_words and all(map(_is_word, over_numbers))
