"""The keywords that hold a table with one row for each item: contexts, residuals and floors."""

import os
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.checks import number
from corp_env.errors import InputError
from corp_env.files import PathLike

TABLE_KEYWORDS = ("contexts", "residuals", "floors")
"""Each may also be the path of a .npy file."""


def load_table(keyword: str, path: PathLike) -> np.ndarray:
    """The array in the .npy file that a keyword names. Nothing is unpickled."""
    try:
        return np.array(np.lib.format.open_memmap(path, mode="r"))
    except OSError as error:
        raise InputError(
            f"Cannot read the {keyword} {path}: {error.strerror}. Keep them beside the market file."
        ) from error
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} is truncated or not a NumPy array file: {error}") from error


def load_contexts(path: PathLike) -> np.ndarray:
    """The contexts in a .npy file."""
    return load_table("contexts", path)


def with_tables_loaded(keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords, with each table that was given as a path read from its file."""
    loaded = dict(keywords)
    for keyword in TABLE_KEYWORDS:
        if isinstance(keywords.get(keyword), str | os.PathLike):
            loaded[keyword] = load_table(keyword, keywords[keyword])
    return loaded


def _as_floats(keyword: str, given: Any, shape: str) -> Floats:
    """A private copy of a table, with NaN for None or a masked entry. `shape` is for messages."""
    try:
        if np.iscomplexobj(given):
            raise TypeError
        if np.ma.isMaskedArray(given):
            given = np.ma.filled(given.astype(np.float64), np.nan)
        return np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{keyword} must be an array of numbers of shape {shape}.") from None


def _check_one_row_per_context(keyword: str, table: Floats, contexts: object) -> None:
    """Refuse a table unless the contexts are a table too, of the same length."""
    if not isinstance(contexts, np.ndarray):
        raise InputError(
            f"{keyword} need a table of contexts, with one row for each of theirs. Give contexts "
            "as an array or a .npy file."
        )
    if len(table) != len(contexts):
        raise InputError(
            f"{keyword} must have one row for each of the {len(contexts):,} rows of contexts, "
            f"not {len(table):,}."
        )


def checked_residuals(given: Any, contexts: object) -> Floats:
    """The keyword `residuals` as an (n, buyers) array, with NaN for a buyer who is absent."""
    residuals = _as_floats("residuals", given, "(n, n_buyers)")
    if residuals.ndim != 2 or residuals.size == 0:
        raise InputError(f"residuals must have shape (n, n_buyers), not {residuals.shape}.")
    _check_one_row_per_context("residuals", residuals, contexts)
    if np.isinf(residuals).any():
        raise InputError(
            "residuals must be finite, or NaN for an absent buyer, but one is infinite."
        )
    if np.isnan(residuals).all():
        raise InputError("residuals are all NaN, so no buyer ever attends. Give some a number.")
    return residuals


def checked_floors(given: Any, contexts: object) -> Floats | None:
    """The keyword `floors` as an (n,) array, or a 0-d one for all items. None if all are 0."""
    if np.isscalar(given):
        given = number("floors", given, closed=True)
    floors = _as_floats("floors", given, "(n,)")
    if floors.ndim > 1:
        raise InputError(f"floors must be one number or have shape (n,), not {floors.shape}.")
    if floors.ndim:
        _check_one_row_per_context("floors", floors, contexts)
    if not np.isfinite(floors).all() or (floors < 0).any():
        raise InputError("floors must be finite and at least 0. Use 0 for an item without one.")
    return floors if floors.any() else None
