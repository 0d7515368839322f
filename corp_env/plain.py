"""Converting NumPy values and paths to the plain Python types that JSON can hold."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np


def to_plain(value: object, convert_leaf: Callable[[Any], object] | None = None) -> Any:
    """Return a copy of `value` made of dicts, lists and Python scalars.

    Arrays and tuples become lists, NumPy scalars become Python's, and paths become text. Any
    other object, and every key of a dict, is kept as it is.

    Args:
        value: What to convert. It may be nested to any depth.
        convert_leaf: Is applied last, to each item that is not a dict or a list.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, dict):
        return {key: to_plain(item, convert_leaf) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item, convert_leaf) for item in value]
    if convert_leaf is None:
        return value
    return convert_leaf(value)


def holds_numpy_or_path(value: object) -> bool:
    """Whether `value` is, or holds at any depth, an array, a NumPy scalar or a path."""
    if isinstance(value, dict):
        return any(holds_numpy_or_path(item) for item in value.values())
    if isinstance(value, list | tuple):
        return any(holds_numpy_or_path(item) for item in value)
    return isinstance(value, np.ndarray | np.generic | os.PathLike)
