"""Equality by content, for parts of markets that were built apart or came through a pickle."""

import dataclasses
import functools
import math
import types
from typing import Any

import numpy as np

_PairsInProgress = dict[tuple[int, int], tuple[object, object]]
"""The pairs whose comparison has begun, by their ids. Holding them keeps those ids in use."""


def _contents(thing: object) -> list[object]:
    """The attributes that decide how an object behaves. The likes of a lock have none."""
    if dataclasses.is_dataclass(thing):
        return [getattr(thing, field.name) for field in dataclasses.fields(thing)]
    if isinstance(thing, types.FunctionType):
        closure = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, closure]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    slots = [name for kind in type(thing).__mro__ for name in getattr(kind, "__slots__", ())]
    return [getattr(thing, "__dict__", None), [getattr(thing, name, None) for name in slots]]


def _as_array(array_or_tensor: Any) -> np.ndarray:
    if hasattr(array_or_tensor, "detach"):  # a torch tensor
        array_or_tensor = array_or_tensor.detach()
    return np.asarray(array_or_tensor)


def _arrays_equal(one: np.ndarray, other: np.ndarray) -> bool:
    both_float = one.dtype.kind == other.dtype.kind == "f"
    return np.array_equal(one, other, equal_nan=both_float)


def _is_nan(number: float) -> bool:
    return isinstance(number, float) and math.isnan(number)


def deep_equal(one: Any, other: Any, in_progress: _PairsInProgress | None = None) -> bool:
    """Whether two objects hold the same, even if their class defines no equality. NaN equals NaN.

    A pair that is met again inside itself counts as equal, so that cycles end.
    """
    in_progress = {} if in_progress is None else in_progress
    pair = (id(one), id(other))
    if one is other or pair in in_progress:
        return True
    in_progress[pair] = (one, other)

    if hasattr(type(one), "__array__") and hasattr(type(other), "__array__"):
        return _arrays_equal(_as_array(one), _as_array(other))
    if isinstance(one, int | float) and isinstance(other, int | float):
        return one == other or (_is_nan(one) and _is_nan(other))
    if type(one) is not type(other) or isinstance(one, type | types.ModuleType):
        return False
    if isinstance(one, dict):
        if one.keys() != other.keys():
            return False
        return all(deep_equal(one[key], other[key], in_progress) for key in one)
    if isinstance(one, list | tuple):
        if len(one) != len(other):
            return False
        return all(deep_equal(a, b, in_progress) for a, b in zip(one, other, strict=True))

    defines_no_equality = type(one).__eq__ is object.__eq__
    if defines_no_equality or dataclasses.is_dataclass(one) or isinstance(one, types.MethodType):
        return deep_equal(_contents(one), _contents(other), in_progress)
    return bool(one == other)
