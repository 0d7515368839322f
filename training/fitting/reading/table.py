"""Opening a log of any format, and reading its columns by name."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.findings import sentences
from training.fitting.reading.cells import LogTable
from training.fitting.reading.delimited import DelimitedReader
from training.fitting.reading.formats import load_file
from training.fitting.reading.frames import FrameReader
from training.fitting.reading.header import WantedNames, find_header
from training.fitting.reading.names import column_names, quoted, simplify
from training.fitting.reading.text import Text

__all__ = ["MAX_BYTES", "LogTable", "Source", "log_path", "read_log", "simplify"]

MAX_BYTES = 2**29
"""Of a log, after unpacking."""
_SEPARATORS_BY_NAME = {"tab": "\t", "\\t": "\t", "space": " "}
_NAMES_ITSELF = "The log names its columns itself."


def log_path(log: PathLike | pd.DataFrame) -> Path | None:
    """The path of a log, or None for a DataFrame. Anything else is refused."""
    if isinstance(log, pd.DataFrame):
        return None
    if isinstance(log, str | os.PathLike):
        return Path(log)
    fix = " Call its to_frame(), and name its column." if isinstance(log, pd.Series) else ""
    raise InputError(f"Expected a DataFrame or the path of a file, not {type(log).__name__}.{fix}")


def _separator_character(given: str | None) -> str | None:
    """The separator that the user gave, as itself or by name."""
    if given is None:
        return None
    separator = _SEPARATORS_BY_NAME.get(given, given)
    if len(separator.encode()) != 1 or separator in '"\n\r':
        raise InputError(f"--separator must be one character or 'tab', not {separator!r}.")
    return separator


class Source:
    """An opened log, or table of items, whose `header` has been found.

    Args:
        path: A file, or a DataFrame.
        wanted: The names of the columns that will be read, by which the header is known. Each may
            be a list with commas.
        separator: Between the fields of a text file. By default it is detected.
        encoding: Of a text file. By default it is detected.
        sheet: Of a workbook. By default the first that has the columns.
        no_header: Whether the file lacks a header. Columns then go by number, from 1.
    """

    def __init__(
        self,
        path: PathLike | pd.DataFrame,
        wanted: Sequence[str],
        separator: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        no_header: bool = False,
    ) -> None:
        separator = _separator_character(separator)
        wanted_names = WantedNames(column_names(wanted))
        content: Text | pd.DataFrame
        if log_path(path) is None:
            self._name = "The DataFrame"
            content = path
        else:
            self._name = str(path)
            content = load_file(path, MAX_BYTES, encoding, sheet, wanted_names)
        if no_header and (not isinstance(content, Text) or content.from_records):
            raise InputError(f"{self._name} names its columns itself. Drop --no-header.")

        self._reader: FrameReader | DelimitedReader
        self._hints = [_NAMES_ITSELF]
        """What may explain a column that is not found."""
        self._other_sheets: dict[str, str] = {}
        if not isinstance(content, Text):
            self._reader = FrameReader(content)
        else:
            header = find_header(
                content.data,
                None if no_header else wanted_names,
                "," if content.converted else separator,
            )
            self._reader = DelimitedReader(content, header, self._name)
            self._other_sheets = content.other_sheets
            if content.notes or not content.converted:
                self._hints = sentences(content.notes)
        self.header = self._reader.header

    def _place(self, name: str) -> int:
        """The index of the column of this name. If it is on another sheet, the refusal says so."""
        sheet = self._other_sheets.get(simplify(name))
        if sheet is None:
            return self.header.place(name, self._hints)
        hint = (
            f"It is on the sheet {quoted(sheet)}, and only one sheet is read. Put all the columns "
            "on one sheet, with a row for each bid."
        )
        return self.header.place(name, [hint])

    def _places(self, wanted: Sequence[str]) -> list[int]:
        """The indices of the wanted columns. A column that is wanted twice is refused."""
        places = [self._place(name) for name in wanted]
        for place in places:
            if places.count(place) > 1:
                raise InputError(
                    f"The column {quoted(self.header.names[place])} is named twice among --bid, "
                    "--buyer, --auction, --floor and --features."
                )
        return places

    def _require_rows(self, table: LogTable) -> LogTable:
        if len(table.cells) == 0:
            raise InputError(f"{self._name} has a header but no rows.")
        return table

    def read(self, wanted: Sequence[str]) -> LogTable:
        """The `wanted` columns of a log, the bid first. Rows with nothing in them are skipped."""
        return self._require_rows(self._reader.read_bids(self._places(wanted), wanted))

    def read_items(self, wanted: Sequence[str]) -> LogTable:
        """The `wanted` columns of a table with one row for each item, and no bids."""
        return self._require_rows(self._reader.read_items(self._places(wanted), wanted))


def read_log(
    path: PathLike, wanted: Sequence[str], separator: str | None = None, encoding: str | None = None
) -> LogTable:
    """The `wanted` columns of a log with a header."""
    return Source(path, wanted, separator, encoding).read(wanted)
