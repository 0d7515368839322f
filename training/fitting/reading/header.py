"""Finding a delimited log's header, its separator and the wanted columns."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from corp_env.errors import InputError
from training.fitting.reading.names import column_names, listing, not_among, quoted, simplify

TITLE_LINES = 50
"""A header is looked for among this many lines."""
_WRAPPED_LINES = 40  # that one header may span
_LONGEST_LINE = 2**17  # in bytes; the csv module refuses a longer field
_SEPARATORS = (",", ";", "\t", "|", " ")
_RARE_IN_CELLS = (";", "\t", "|")
_SUREST_FIRST = "\t;|, "  # commas and spaces also occur inside cells
_NEARLY_AS_COMMON = 0.8  # with this share of the commonest shape's records, a shape ties with it
_NUMBER = re.compile(r"[-+$£€]?\d[\d.,]*")
_SIDE_BY_SIDE = (
    "The log seems to have one row for each auction, with its bids side by side. Give each bid a "
    "row of its own, with a column that names the auction."
)


class WantedNames:
    """The names of the columns that are asked for, each of which may be a list with commas."""

    def __init__(self, wanted: Sequence[str]) -> None:
        # A column's own name may hold commas, so any run of a list's parts may be a name.
        self._keys: set[str] = set()
        for names in wanted:
            parts = simplify(names).split(",")
            for start, end in itertools.combinations(range(len(parts) + 1), 2):
                self._keys.add(",".join(parts[start:end]))
        self._keys.discard("")

    def __contains__(self, name: str) -> bool:
        return simplify(name) in self._keys

    def count_among(self, names: Sequence[str]) -> int:
        """How many of the wanted names these hold."""
        return len(self._keys.intersection(map(simplify, names)))


@dataclass(frozen=True)
class Header:
    """The columns' names, and where the rows begin."""

    names: list[str]
    separator: str
    line: int
    """The number of its last line; 0 if the log has none."""
    offset: int
    """Of the first row, in bytes."""

    def place(self, name: str, hints: Sequence[str] = ()) -> int:
        """The place of the column of that name, from 0.

        Raises:
            InputError: If there is no such column, or several. The `hints` then take the place of
                the advice on separators.
        """
        places = [place for place, own in enumerate(self.names) if own == name.strip()]
        if not places:
            key = simplify(name)
            places = [place for place, own in enumerate(self.names) if simplify(own) == key]
        if not places:
            unknown = not_among("column", name, [own for own in self.names if own])
            raise InputError(f"{unknown} {self._advice(name, hints)}")
        repeated = self._repeated_names()
        if self.names[places[0]] in repeated and (len(repeated) > 1 or len(places) > 2):
            raise InputError(f"The columns {listing(sorted(repeated))} repeat. {_SIDE_BY_SIDE}")
        if len(places) > 1:
            twins = " and ".join(quoted(self.names[place]) for place in places[:2])
            raise InputError(f"The columns {twins} both match {name!r}. Rename one of them.")
        return places[0]

    def _repeated_names(self) -> set[str]:
        """The names that stand twice, also in the way that pandas renames them: Bid and Bid.1."""
        counts = Counter(self.names)
        return {name for name in counts if name and (counts[name] > 1 or f"{name}.1" in counts)}

    def _advice(self, name: str, hints: Sequence[str]) -> str:
        """What to do about a column that is not there."""
        without_numbers = [simplify(own).rstrip(".#0123456789") for own in self.names]
        if without_numbers.count(simplify(name)) > 1:
            return _SIDE_BY_SIDE
        if not self.line:
            return "With --no-header, columns go by number, from 1."
        if name.isdecimal() or any(map(_NUMBER.fullmatch, self.names)):
            if not self.offset:  # the names are a typed table's own
                return " ".join(hints)
            return "If the log has no header, pass --no-header and number the columns from 1."
        return " ".join(hints) or "If those are not its columns, pass --separator."

    def split(self, given: str | Sequence[str] | None) -> list[str]:
        """The names of columns that the user gave, as a list or as one text with commas.

        The text is not split at a comma that is part of a name in this header.
        """
        if not isinstance(given, str):
            return [name.strip() for name in column_names(given) if name.strip()]
        known = set(map(simplify, self.names))
        parts = given.split(",")
        names = []
        while parts:
            n_parts = len(parts)
            while n_parts > 1 and simplify(",".join(parts[:n_parts])) not in known:
                n_parts -= 1
            names.append(",".join(parts[:n_parts]).strip())
            parts = parts[n_parts:]
        return [name for name in names if name]


def _first_record(lines: Sequence[str], separator: str) -> tuple[list[str], int]:
    """The fields of the first record in these lines, and how many lines it spans."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        fields = next(reader, [])
    except csv.Error:
        return [], 1
    return [" ".join(field.split()) for field in fields], reader.line_num


def _numbered_header(records: list[Header]) -> Header:
    """A header with columns named 1, 2 and so on, for a log that has none.

    `records` are the first lines, each split at every separator that is tried. The separator is the
    one that most often gives one number of fields, and the width is that of its widest record.
    """
    shapes = Counter((record.separator, len(record.names)) for record in records)
    common_enough = _NEARLY_AS_COMMON * max(shapes.values())

    def merit(shape: tuple[str, int]) -> tuple[bool, float, int]:
        separator, width = shape
        return width > 1, min(shapes[shape], common_enough), -_SUREST_FIRST.find(separator)

    separator, _ = max(shapes, key=merit)
    width = max(len(record.names) for record in records if record.separator == separator)
    return Header([str(number + 1) for number in range(width)], separator, line=0, offset=0)


def find_header(data: bytes, wanted: WantedNames | None, separator: str | None) -> Header:
    """Find the header among a text's first lines: the line that holds most of the wanted names.

    Among equals it is the first of the widest. If `wanted` is None the log has no header, and its
    columns are named by number. If `separator` is None, each usual one is tried.
    """
    raw_lines = list(itertools.islice(io.BytesIO(data), TITLE_LINES + _WRAPPED_LINES))
    lines = [line[:_LONGEST_LINE].decode(errors="ignore") for line in raw_lines]
    offsets = [0, *itertools.accumulate(map(len, raw_lines))]
    records = []
    for start in range(min(len(lines), TITLE_LINES)):
        for tried in [separator] if separator else _SEPARATORS:
            names, n_lines = _first_record(lines[start : start + _WRAPPED_LINES], tried)
            if any(names):
                records.append(Header(names, tried, start + n_lines, offsets[start + n_lines]))
    if not records:
        raise InputError("The log is empty.")
    if wanted is None:
        return _numbered_header(records)
    has_other_separator = any(mark in lines[-1] for mark in _RARE_IN_CELLS)

    def merit(record: Header) -> tuple[int, bool, int]:
        n_wanted = wanted.count_among(record.names)
        # A title or a note holds spaces too, so they separate only where that is beyond doubt.
        guesses_spaces = record.separator == " " and not separator
        if guesses_spaces and (record.line > 1 or has_other_separator):
            n_wanted = 0
        return n_wanted, not guesses_spaces, sum(map(bool, record.names))

    return max(records, key=merit)
