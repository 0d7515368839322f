"""Tables that describe an auction on its first row alone, or in merged cells."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from corp_env.errors import InputError
from training.fitting.reading.names import listing

_BLANK, _REGULAR = 0.1, 0.95


def _belong(names: pd.Series, firsts: NDArray[np.int64], buyers: pd.Series | None) -> bool:
    """Whether unnamed rows show that they belong to the auction above, with no feature to go by:
    the auctions' numbers leave them no room, or no buyer comes twice where chance would have it."""
    heads, sizes = np.unique(firsts, return_counts=True)
    numbers = names.iloc[heads].str.extract(r"(\d+)\D*$")[0].astype(float)
    if 2 * np.sum(np.abs(np.diff(numbers))[sizes[:-1] > 1] == 1) > np.sum(sizes[:-1] > 1):
        return True
    if buyers is None:
        return False
    orders = buyers.to_numpy(), np.random.default_rng(0).permutation(buyers.to_numpy())
    twice, by_chance = (pd.DataFrame({0: firsts, 1: one}).duplicated().sum() for one in orders)
    return bool(4 * twice + 5 < by_chance)


def filled_down(
    cells: pd.DataFrame,
    auction: str,
    features: Sequence[str],
    buyer: str | None = None,
    floor: str | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """The cells with an auction's name and features repeated on its later rows, and a note.

    A column is filled only if those rows are common, and it is blank in nearly all of them. Rows
    that differ from the first in every feature are other auctions, whose names are missing.
    """
    names = cells[auction].to_numpy(object)
    named = names != ""
    if not named.any():
        return cells, []
    starts = named.copy()
    starts[named] = np.r_[True, names[named][1:] != names[named][:-1]]
    firsts = np.maximum.accumulate(np.where(starts, np.arange(len(names)), 0))
    filled, repeated = {}, not features
    for name in [auction, *features, *filter(None, [floor])] if np.mean(~starts) > _BLANK else ():
        column = cells[name].to_numpy(object)
        empty = ~starts & (column == "")
        if empty.sum() >= _REGULAR * np.sum(~starts):
            filled[name] = np.where(empty, column[firsts], column)
        if name in features:
            repeated |= np.mean((empty | (column == column[firsts]))[~starts]) >= _REGULAR
    if not (filled and repeated):
        return cells, []
    if auction in filled and not named[0]:
        raise InputError(
            f"{auction} is blank in many rows, the first among them (line {cells.index[0]}), so it "
            "is unclear which auction those belong to. Name the auction in every row."
        )
    if auction in filled and not features and not _belong(cells[auction], firsts, cells.get(buyer)):
        raise InputError(
            f"{auction} is blank in many rows (first in line {cells.index[named.argmin()]}), and "
            "nothing shows whether they belong to the auction above or are sales of their own. "
            "Name the auction in every row, or pass --features that describe the item."
        )
    note = f"Blank cells of {listing(list(filled))} were filled from the auction's first row."
    return cells.assign(**{k: pd.Series(v, cells.index, object) for k, v in filled.items()}), [note]
