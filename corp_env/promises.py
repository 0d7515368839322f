"""Reading what a seller or a bidder declares of itself.

A promise is about the code that stands beside it. A subclass that brings code of its own has not
made that promise, so it must say it again.
"""

from collections.abc import Mapping
from inspect import isroutine
from typing import TypeVar, cast

import numpy as np

T = TypeVar("T")


def declared_attribute(thing: object, name: str, default: T, about: str | None = None) -> T:
    """Read an attribute, but ignore an inherited one if a subclass has since defined a method.

    Args:
        thing: An object or a class.
        name: The attribute. One of another type than `default` means something else to its owner,
            and is passed over.
        default: What to return if nothing valid is declared.
        about: The one method whose redefinition cancels the declaration. By default any method or
            property of a class does, except the special ones such as `__init__`.
    """
    owners = thing.__mro__ if isinstance(thing, type) else (thing, *type(thing).__mro__)
    for owner in owners:
        members = getattr(owner, "__dict__", {})
        if name in members:
            value = members[name]
            if hasattr(value, "__get__"):  # a property or a slot
                value = getattr(thing, name, None)
            if isinstance(value, (type(default), np.bool_)):
                return cast(T, value)
        if about is None:
            has_new_code = isinstance(owner, type) and _defines_methods(members)
        else:
            has_new_code = about in members
        if has_new_code:
            break
    return default


def _defines_methods(members: Mapping[str, object]) -> bool:
    """Whether a class's own members include a method or property that is not a special one."""
    for name, value in members.items():
        if not name.startswith("__") and (isroutine(value) or isinstance(value, property)):
            return True
    return False
