"""Copying a user's seller or bidder, which may hold locks, files and other uncopyable things."""

import contextlib
import copy
from collections.abc import Mapping
from typing import TypeVar

T = TypeVar("T")


def tolerant_deepcopy(original: T, shared: Mapping[int, object] | None = None) -> T:
    """Make a deep copy that shares with the original the attributes that cannot be copied.

    Args:
        original: The object to copy. If not even a shallow copy can be made, it is returned itself.
        shared: Further objects to share and not to copy, by their `id`.
    """
    shared = shared or {}
    # `deepcopy` fills its memo, and leaves half-built objects there if it fails. So each attempt
    # gets a memo of its own.
    with contextlib.suppress(Exception):
        return copy.deepcopy(original, dict(shared))
    try:
        clone = copy.copy(original)
    except Exception:
        return original
    attributes = getattr(clone, "__dict__", {})
    for name, value in list(attributes.items()):
        with contextlib.suppress(Exception):
            attributes[name] = copy.deepcopy(value, dict(shared))
    return clone
