"""Joining the spellings of one buyer, one auction or one level of a category."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from training.fitting.reading.names import buyer_key, nobody

_MEETINGS = 3  # fewer may be slips of one buyer who bid twice


class Levels(NamedTuple):
    """A column of names, with the spellings of each name joined."""

    codes: NDArray[np.int64]
    """Each row's place in `names`."""
    names: list[str]
    """Each in its commonest spelling."""
    joined: dict[str, str]
    """For each other spelling, its name."""


def _levels_by_key(
    spelling_of_row: NDArray[np.intp], spellings: NDArray, keys: list[object]
) -> Levels:
    """The levels in which the spellings with equal keys are one.

    `spellings` are a column's distinct texts, with one of `keys` for each. `spelling_of_row` gives
    each row's index among them.
    """
    level_of_spelling = pd.factorize(pd.Series(keys, dtype=object))[0]
    commonest_first = np.argsort(-np.bincount(spelling_of_row), kind="stable")
    first_of_level = np.unique(level_of_spelling[commonest_first], return_index=True)[1]
    names = spellings[commonest_first[first_of_level]]
    name_of_spelling = names[level_of_spelling]
    differs = spellings != name_of_spelling
    joined = dict(zip(spellings[differs], name_of_spelling[differs], strict=True))
    return Levels(level_of_spelling[spelling_of_row], names.tolist(), joined)


def join_spellings(cells: pd.Series, key: Callable[[str], str]) -> Levels:
    """The levels of a column, in which the texts with the same `key` are one."""
    spelling_of_row, spellings = pd.factorize(cells.to_numpy(object))
    return _levels_by_key(spelling_of_row, spellings, [key(text) for text in spellings])


def _groups_that_meet(
    spelling_of_row: NDArray[np.intp],
    group_of_spelling: NDArray[np.intp],
    auctions: NDArray[np.int64],
) -> NDArray[np.intp]:
    """The numbers of the groups in which two spellings share an auction, in `_MEETINGS` or more.

    A group is the spellings that look like one buyer's. `auctions` has each row's auction, or -1.
    """
    group_of_row = group_of_spelling[spelling_of_row]
    has_several_spellings = np.bincount(group_of_spelling)[group_of_row] > 1
    rows = pd.DataFrame({"group": group_of_row, "auction": auctions, "spelling": spelling_of_row})
    attendances = rows[has_several_spellings & (auctions >= 0)].drop_duplicates()
    meetings = attendances[attendances.duplicated(["group", "auction"])]
    n_auctions = meetings.groupby("group")["auction"].nunique()
    return np.asarray(n_auctions.index[n_auctions >= _MEETINGS], np.intp)


def join_buyers(cells: pd.Series, auctions: NDArray[np.int64]) -> tuple[Levels, list[str]]:
    """The buyers, and the similar names that were not joined because they keep meeting.

    A buyer does not bid against himself, so those are different buyers. `auctions` has a number
    for each row's auction, or -1 where that is unknown.
    """
    spelling_of_row, spellings = pd.factorize(cells.to_numpy(object))
    keys: list[object] = [text if nobody(text) else buyer_key(text) for text in spellings]
    group_of_spelling = pd.factorize(np.array(keys, object))[0]
    rival_groups = _groups_that_meet(spelling_of_row, group_of_spelling, auctions)
    kept_apart = np.flatnonzero(np.isin(group_of_spelling, rival_groups))
    for place in kept_apart.tolist():
        keys[place] = place  # equal to no other key
    return _levels_by_key(spelling_of_row, spellings, keys), spellings[kept_apart].tolist()
