"""Finding a delimited log's header, its separator and the wanted columns."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from corp_env.errors import InputError
from training.fitting.reading.formats import TITLE_LINES
from training.fitting.reading.names import listing, not_among, quoted, simplify
from training.fitting.reading.numbers import MISSING

_SEPARATORS = (",", ";", "\t", "|")
_WRAPPED = 40  # lines that one header may span
_FIGURE = re.compile(r"[-+$£€]?\d[\d.,]*")
AMOUNT = re.compile(r"\d|\W{0,9}(?:[A-Z]{3}|\w{0,2})\W{0,9}\d")
"""The start of a number, with any currency before it."""
_PROSE = re.compile(r"^# |: |(?:\S+ ){5}")
_WIDE = (
    "The log seems to have one row for each auction, with its bids side by side. Give each bid a "
    "row of its own, with a column that names the auction."
)
_NEAR = 20  # rows that show what the columns hold


@dataclass(frozen=True)
class Header:
    """The columns' names, and where the rows begin."""

    names: list[str]
    separator: str
    line: int
    """The number of its last line; 0 if the log has none."""
    offset: int
    """Of the first row, in bytes."""

    def place(self, name: str, notes: Sequence[str] = ()) -> int:
        """The column of that name, from 0. The `notes` take the place of the hint on separators."""
        names = self.names
        places = [i for i, one in enumerate(names) if one == name.strip()]
        places = places or [i for i, one in enumerate(names) if simplify(one) == simplify(name)]
        # pandas reads a repeated name as Bid, Bid.1.
        repeated = {one for one in names if names.count(one) > 1 or f"{one}.1" in names} - {""}
        if places and names[places[0]] in repeated and (len(repeated) > 1 or len(places) > 2):
            raise InputError(f"The columns {listing(sorted(repeated))} repeat. {_WIDE}")
        if len(places) > 1:
            twins = " and ".join(quoted(names[i]) for i in places[:2])
            raise InputError(f"The columns {twins} both match {name!r}. Rename one of them.")
        if places:
            return places[0]
        hints = list(notes) or ["If those are not its columns, pass --separator."]
        if sum(simplify(one).rstrip(".#0123456789") == simplify(name) for one in names) > 1:
            hints = [_WIDE]
        elif not self.line:
            hints = ["With --no-header, columns go by number, from 1."]
        elif name.isdecimal() or any(map(_FIGURE.fullmatch, names)):
            hints = ["If the log has no header, pass --no-header and number the columns from 1."]
        raise InputError(" ".join([not_among("column", name, list(filter(None, names))), *hints]))

    def split(self, given: str | Sequence[str]) -> list[str]:
        """The names in a list with commas, where a column's own name may hold commas too."""
        if not isinstance(given, str):
            return [name.strip() for name in given if name.strip()]
        parts, known, found = given.split(","), set(map(simplify, self.names)), []
        while parts:
            ends = range(len(parts), 1, -1)
            end = next((n for n in ends if simplify(",".join(parts[:n])) in known), 1)
            found.append(",".join(parts[:end]).strip())
            parts = parts[end:]
        return list(filter(None, found))


def name_keys(wanted: Sequence[str]) -> set[str]:
    """What `simplify` makes of every name that the lists with commas might mean."""
    lists = [simplify(names).split(",") for names in wanted]
    spans = (
        (one, ends) for one in lists for ends in itertools.combinations(range(len(one) + 1), 2)
    )
    return {",".join(one[start:end]) for one, (start, end) in spans} - {""}


def _record(lines: Sequence[str], separator: str) -> tuple[list[str], int]:
    """The first record's fields, and how many lines they span."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return [" ".join(field.split()) for field in next(reader, [])], reader.line_num
    except csv.Error:
        return [], 1


def find_header(data: bytes, keys: set[str] | None, separator: str | None) -> Header:
    """The record that holds most of the `keys`, and among equals the first of the widest.

    With no keys the log has no header, and its columns are named by number.
    """
    raw = list(itertools.islice(io.BytesIO(data), TITLE_LINES + _WRAPPED))
    lines = [line[: 2**17].decode(errors="ignore") for line in raw]
    ends = [0, *itertools.accumulate(map(len, raw))]
    candidates = []
    for start in range(min(len(lines), TITLE_LINES)):
        for mark in [separator] if separator else (*_SEPARATORS, " "):
            names, count = _record(lines[start : start + _WRAPPED], mark)
            candidates.append(Header(names, mark, start + count, ends[start + count]))
    candidates = [one for one in candidates if any(one.names)]
    if not candidates:
        raise InputError("The log is empty.")
    if keys is None:
        return _numbered(candidates)

    def score(one: Header) -> tuple[int, bool, int]:
        found = len(keys & set(map(simplify, one.names)))
        # A title or a note holds spaces too, so they separate only where that is beyond doubt.
        doubtful = one.separator == " " and not separator
        if doubtful and (one.line > 1 or any(mark in lines[-1] for mark in _SEPARATORS[1:])):
            found = 0
        return found, not doubtful, sum(map(bool, one.names))

    return max(candidates, key=score)


def heads_rows(rows: pd.DataFrame, place: int, keys: set[str]) -> bool:
    """Whether the row at `place` looks like a header: it stands between rows of data, with a word
    of its own wherever they hold numbers. `keys` are the first header's names."""
    cells = [cell.strip()[:200] for cell in rows.iloc[place]]
    words = list(filter(None, cells))
    if len(set(words)) < len(words) or any(
        word.casefold() in MISSING or _PROSE.search(word) for word in words
    ):
        return False
    above, below = (
        part.map(lambda cell: bool(AMOUNT.match(cell))).to_numpy(bool)
        for part in (rows.iloc[:place].tail(_NEAR), rows.iloc[place + 1 :].head(_NEAR))
    )
    numeric = 2 * above.sum(axis=0) > above.any(axis=1).sum()
    # A narrower header leaves the last columns blank, and so do its rows.
    held = [cell for i, cell in enumerate(cells) if numeric[i] and (cell or below[:, i].any())]
    return (
        len(held) > keys.isdisjoint(map(simplify, words))  # one word may be "Withdrawn"
        and all(any(map(str.isalpha, cell)) and not AMOUNT.match(cell) for cell in held)
        and below.any(axis=1).sum() >= 3
    )


def _numbered(records: list[Header]) -> Header:
    """The separator and width that most records agree on."""
    shapes = Counter((one.separator, len(one.names)) for one in records)
    order = "\t;|, "  # commas and spaces also occur inside cells

    def score(shape: tuple[str, int]) -> tuple[bool, float, int]:
        return shape[1] > 1, min(shapes[shape], 0.8 * max(shapes.values())), -order.find(shape[0])

    separator = max(shapes, key=score)[0]
    width = max(width for mark, width in shapes if mark == separator)
    return Header([str(number + 1) for number in range(width)], separator, 0, 0)
