"""What all stored tables are made of, and the check of a table against its type.

Each type is a `TypedDict`, so a result is a plain dict that is also its own JSON. A key that is
not required is missing from files of earlier formats, unless its docstring says otherwise.
"""

from collections.abc import Sequence
from typing import Annotated, Any, TypeVar, cast

import msgspec

from corp_env.errors import InputError

T = TypeVar("T")
Number = float | None
"""None stands for an undefined or infinite number."""
Interval = Annotated[Sequence[Number], msgspec.Meta(min_length=2, max_length=2)]
"""The two ends of a 95% interval. Both are None if the runs are too few to give one."""
Some = Annotated[list[T], msgspec.Meta(min_length=1)]
"""A list that is never empty."""
Parameters = dict[str, Any]
"""A seller's or a bidder's keywords, by name."""


def checked(table: object, kind: type[T], fault: str, fix: str = "") -> T:
    """Return `table` unchanged if it has the type `kind`. Keys that the type lacks are allowed.

    Otherwise raise an `InputError` that gives `fault`, the first wrong entry, and `fix`.
    """
    try:
        msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{fault}: {error}. {fix}".strip()) from error
    return cast(T, table)
