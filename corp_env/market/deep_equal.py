"""Whether two parts of markets that were built apart, or came through a pickle, are the same."""

import dataclasses
import functools
import types
from typing import Any

import numpy as np


def _parts(thing: Any) -> Any:
    """What decides how an object behaves. Nothing, for the likes of a lock."""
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


def deep_equal(one: Any, other: Any, met: dict[tuple[int, int], Any] | None = None) -> bool:
    """Equality by content, for objects that define none. `met` holds the pairs already begun."""
    met = {} if met is None else met
    if one is other or (id(one), id(other)) in met:
        return True
    met[id(one), id(other)] = one, other
    if hasattr(type(one), "__array__") and hasattr(type(other), "__array__"):
        one, other = (x.detach() if hasattr(x, "detach") else x for x in (one, other))
        one, other = np.asarray(one), np.asarray(other)
        return np.array_equal(one, other, equal_nan=one.dtype.kind == other.dtype.kind == "f")
    if isinstance(one, int | float) and isinstance(other, int | float):
        return one == other or (one != one and other != other)
    if type(one) is not type(other) or isinstance(one, type | types.ModuleType):
        return False
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(deep_equal(one[k], other[k], met) for k in one)
    if isinstance(one, list | tuple):
        pairs = zip(one, other, strict=True)
        return len(one) == len(other) and all(deep_equal(a, b, met) for a, b in pairs)
    by_parts = dataclasses.is_dataclass(one) or isinstance(one, types.MethodType)
    if by_parts or type(one).__eq__ is object.__eq__:
        return deep_equal(_parts(one), _parts(other), met)
    return bool(one == other)
