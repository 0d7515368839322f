"""Walking JSON: its values one at a time, their nested keys, and the lists inside them."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

JSON_START = re.compile(
    r'\s*(\{\s*["}]'  # an object
    r"|\[\s*(\{|\["  # an array of objects or of arrays
    r"|\]\s*(\[|$)"  # an empty array
    r'|".*\]\s*\n\s*\[))'  # one array of cells on each line
)
_ARRAY_OF_ROWS = re.compile(r"\[(?=\s*[\[{\]])")
_SPACES_AND_COMMAS = re.compile(r"[\s,]*")

Record = dict[str, Any]
Route = tuple[str, ...]
"""The keys that lead to a list. The empty route is the file's top level."""
ANY_ID = "*"
"""The last step of the route to records that are keyed by their ids, which count as a list."""


def top_level_values(text: str) -> Iterator[tuple[Any, bool]]:
    """The items of the file's arrays, or its lines, each with whether it is the whole file.

    An array is never held whole. Numbers stay text, so that they lose no digit.
    """
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)

    def next_token(position: int) -> int:
        gap = _SPACES_AND_COMMAS.match(text, position)
        return gap.end() if gap else position

    start = next_token(0)
    position = start
    in_array = False
    while position < len(text):
        if in_array and text[position] == "]":
            in_array = False
            position = next_token(position + 1)
        elif not in_array and _ARRAY_OF_ROWS.match(text, position):
            in_array = True
            position = next_token(position + 1)
        else:
            is_first = position == start
            value, end = decoder.raw_decode(text, position)
            position = next_token(end)
            yield value, is_first and position == len(text)
    if in_array:
        raise json.JSONDecodeError("Expecting ']'", text, position)


def flatten(record: Record, prefix: str = "", most_keys: float = math.inf) -> Record:
    """The record with nested keys named like `lot.size`, less any object of over `most_keys`."""
    if len(record) > most_keys:
        return {}
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat.update(flatten(value, f"{prefix}{key}.", most_keys))
        else:
            flat[prefix + key] = value
    return flat


def _is_keyed_by_id(record: Record) -> bool:
    """Whether the values are all records, most of which share a key with the first."""
    values = record.values()
    if set(map(type, values)) != {dict}:
        return False
    first_keys = next(iter(values)).keys()
    return not first_keys or sum(map(first_keys.isdisjoint, values)) < len(values) / 2


def inner_lists(
    record: Record, route: Route = (), row_type: type = dict
) -> Iterator[tuple[Route, list[Any]]]:
    """The lists inside a record that hold rows of that type, each with its route and those rows.

    `route` leads to the record itself.
    """
    if row_type is dict and _is_keyed_by_id(record):
        yield (*route, ANY_ID), list(record.values())
        return
    for key, value in record.items():
        if isinstance(value, dict):
            yield from inner_lists(value, (*route, key), row_type)
        elif isinstance(value, list):
            rows = [row for row in value if type(row) is row_type]
            if rows:
                yield (*route, key), rows
