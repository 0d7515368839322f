"""Reading what a seller or a bidder declares of itself.

A promise is about the code that stands beside it. A subclass that brings code of its own has not
made that promise, so it must say it again.
"""

from inspect import isroutine
from typing import Any

import numpy as np


def _brings_code(members: Any, about: str | None) -> bool:
    if about:
        return about in members
    return any(
        isroutine(value) or isinstance(value, property)
        for name, value in members.items()
        if not name.startswith("__")
    )


def declared_attribute(thing: Any, name: str, default: Any, about: str | None = None) -> Any:
    """The attribute `name`, or `default` if it is inherited past new code.

    New code is the method `about`, if one is named, and else any method but `__init__`. An
    attribute of another type than `default` means something else to its owner, and is passed over.
    """
    owners = thing.__mro__ if isinstance(thing, type) else (thing, *type(thing).__mro__)
    for owner in owners:
        members = getattr(owner, "__dict__", {})
        if name in members:
            value = members[name]
            if hasattr(value, "__get__"):  # a property or a slot
                value = getattr(thing, name, None)
            if isinstance(value, (type(default), np.bool_)):
                return value
        if _brings_code(members, about) and (about or isinstance(owner, type)):
            break
    return default
