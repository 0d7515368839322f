"""Reading columns from delimited text, a chunk of rows at a time."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from corp_env.arrays import Bools
from corp_env.errors import InputError
from training.fitting.reading.cells import (
    LogTable,
    names_currencies,
    places_named_as_floor,
    spaced_sample,
    tidy,
)
from training.fitting.reading.header import Header
from training.fitting.reading.later_headers import LaterHeaders, amount_cells
from training.fitting.reading.notes import EmptyRowsSkipped
from training.fitting.reading.text import Text
from training.fitting.reading.totals import TotalSigns, total_signs

_CELLS_AT_A_TIME = 2**21
_SEAM_ROWS = 500  # on either side of a chunk's end, which are searched for headers together
_PADDING_SAMPLE_LINES = 1000
_PADDING_SAMPLE_BYTES = 2**16  # of each line
_FEW_LINES = 3  # of one cell, which may have as many separators as a row by chance
_NEARLY_ALL_LINES = 0.9


def _holds_further_rows(cell: str, place: int, header: Header) -> bool:
    """Whether a cell of several lines, in the column at `place`, looks like swallowed rows."""
    separators = [line.count(header.separator) for line in cell.split("\n")]
    per_row = len(header.names) - 1
    finishes_its_row = separators[0] == per_row - place
    starts_another = separators[-1] >= place
    if finishes_its_row and starts_another and sum(separators) >= per_row:
        return True
    inner_lines = separators[1:-1]
    n_whole_rows = sum(count >= per_row for count in inner_lines)
    return n_whole_rows > max(_FEW_LINES, _NEARLY_ALL_LINES * len(inner_lines))


def _empty_rows(chunk: pd.DataFrame, candidates: Bools) -> Bools:
    """Which of the `candidates` have nothing but white space in any column."""
    is_empty = candidates.copy()
    is_empty[candidates] = [not "".join(cells).strip() for cells in chunk[candidates].to_numpy()]
    return is_empty


def _tidied(chunk: pd.DataFrame, places: set[int]) -> pd.DataFrame:
    """The columns at these places, trimmed."""
    return pd.DataFrame({place: tidy(chunk[place]) for place in places})


class DelimitedReader:
    """Reads the rows under a header.

    Args:
        text: The whole file.
        header: Its header.
        source: The file, as messages name it.
    """

    def __init__(self, text: Text, header: Header, source: str) -> None:
        self.header = header
        self._source = source
        self._body = text.data[header.offset :]
        self._notes = text.notes
        self._converted = text.converted
        self._from_records = text.from_records
        self._header_line = 0 if text.from_records else header.line

    def _is_padded(self) -> bool:
        """Whether spaces after a separator are padding. Between spaces they may be blank cells."""
        if self.header.separator != " ":
            return True
        raw_lines = itertools.islice(io.BytesIO(self._body), _PADDING_SAMPLE_LINES)
        lines = (line[:_PADDING_SAMPLE_BYTES].decode(errors="ignore") for line in raw_lines)
        try:
            widest = max(map(len, csv.reader(lines, delimiter=" ")), default=0)
        except csv.Error:
            return True
        return widest > len(self.header.names)

    def _too_many_fields(self, line: int) -> InputError:
        return InputError(
            f"Line {line} of {self._source} has more fields than the header's "
            f"{len(self.header.names)}. Quote the values that contain {self.header.separator!r}, "
            "or pass --separator."
        )

    def _raw_chunks(self) -> Iterator[pd.DataFrame]:
        """Chunks of the rows as pandas parses them, with the columns numbered from 0.

        A blank row with one more column stands in place of the header, so that pandas takes no
        column as its index and a row that is too long shows.
        """
        width = len(self.header.names)
        blank_row = self.header.separator.join(['""'] * (width + 1))
        try:
            with pd.read_csv(
                io.BytesIO(f"{blank_row}\n".encode() + self._body),
                sep=self.header.separator,
                header=None,
                usecols=range(width) if self._converted else None,  # a sheet may have side notes
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=self._is_padded(),
                chunksize=max(1, _CELLS_AT_A_TIME // width),
                low_memory=False,
            ) as reader:
                yield from reader
        except pd.errors.ParserError as error:
            too_long = re.search(r"fields in line (\d+)", str(error))
            if too_long:
                raise self._too_many_fields(int(too_long[1]) - 1 + self._header_line) from error
            raise InputError(
                f"{self._source} is cut short or has a quote that is never closed: "
                f"{str(error).strip()}"
            ) from error

    def _lines_spanned(self, chunk: pd.DataFrame, first_line: int) -> NDArray[np.int64]:
        """How many lines each row spans. A stray quote, which swallows rows, is refused."""
        spans = np.ones(len(chunk), np.int64)
        for place, column in chunk.items():
            cells = column.tolist()
            if "\n" not in "".join(cells):
                continue
            for row, cell in enumerate(cells):
                if "\n" not in cell:
                    continue
                if _holds_further_rows(cell, place, self.header):
                    raise InputError(
                        f"A quote in line {first_line + spans[:row].sum()} of {self._source} runs "
                        "on over what look like further rows. Remove the stray quote, or export "
                        "the log with its text quoted."
                    )
                spans[row] += cell.count("\n")
        return spans

    def _chunks_by_line(self) -> Iterator[pd.DataFrame]:
        """Chunks of the rows, indexed by line. A row with too many fields is refused.

        The first chunk opens with a blank row, which stands in the header's line.
        """
        width = len(self.header.names)
        cells_may_wrap = not self._converted and b'"' in self._body
        line = self._header_line
        for chunk in self._raw_chunks():
            spans = self._lines_spanned(chunk, line) if cells_may_wrap else np.ones(len(chunk), int)
            chunk.index = line + np.cumsum(spans) - spans
            line += int(spans.sum())
            if width in chunk:
                too_long = chunk.index[tidy(chunk.pop(width)) != ""]
                if len(too_long):
                    raise self._too_many_fields(too_long[0])
            yield chunk

    def _repeated_headers(self, chunk: pd.DataFrame, places: Sequence[int]) -> Bools:
        """By row, whether it repeats the header. A header with other columns is refused.

        `places` are the wanted columns, the bids first.
        """
        if not self.header.line:
            return np.zeros(len(chunk), bool)
        headers = LaterHeaders(self.header.names, places, self._source)
        bids = chunk[places[0]]
        has_amount = amount_cells(bids)
        repeats = headers.repeats(chunk, ~has_amount | bids.isin(self.header.names).to_numpy())
        if not self._from_records:
            headers.refuse_renamed(chunk, has_amount, repeats)
        return repeats

    @property
    def _separator_in_file(self) -> str:
        """The separator of the fields, or a blank if the text was made from JSON or xlsx."""
        return "" if self._converted else self.header.separator

    def read_bids(self, places: Sequence[int], wanted: Sequence[str]) -> LogTable:
        """The columns at `places`, the bids first, under the `wanted` names, less empty rows.

        The table also gets what the other columns show: repeated headers, signs of totals,
        currencies and floors.
        """
        names = self.header.names
        floor_places = places_named_as_floor(names, bid_place=places[0])
        currency_places: list[int] = []
        parts = []
        previous_rows = None
        for chunk in self._chunks_by_line():
            if previous_rows is None:
                currency_places = [
                    place
                    for place, name in enumerate(names)
                    if names_currencies(name, spaced_sample(chunk[place]))
                ]
            # Column 0 is always read, since a row of totals often leaves it blank.
            part = _tidied(chunk, {0, *places, *currency_places, *floor_places})
            is_blank = (part[list({0, *places})] == "").to_numpy()
            signs = total_signs(chunk, places, has_gap=is_blank.any(axis=1))
            part = part.assign(**signs._asdict(), is_header=self._repeated_headers(chunk, places))
            parts.append(part[~_empty_rows(chunk, is_blank.all(axis=1))])
            if previous_rows is not None:  # a renamed header shows only between its neighbours
                self._repeated_headers(pd.concat([previous_rows, chunk.head(_SEAM_ROWS)]), places)
            previous_rows = chunk.tail(_SEAM_ROWS).copy()

        rows = pd.concat(parts)
        return LogTable(
            cells=rows[list(places)].set_axis(list(wanted), axis=1),
            separator=self._separator_in_file,
            notes=self._notes,
            repeated_headers=rows["is_header"].to_numpy(),
            total_signs=TotalSigns(*(rows[field].to_numpy() for field in TotalSigns._fields)),
            currency_columns={names[place]: rows[place] for place in currency_places},
            floor_columns={names[place]: rows[place] for place in floor_places},
        )

    def read_items(self, places: Sequence[int], wanted: Sequence[str]) -> LogTable:
        """The columns at `places`, under the `wanted` names, less repeats of the header.

        Empty rows are skipped too, except among records or in a file of one column, where they
        are items that lack every feature.
        """
        names = self.header.names
        headers = LaterHeaders(names, places, self._source)
        may_repeat_header = bool(self.header.line) and not self._from_records
        skips_empty_rows = not self._from_records and len(names) > 1
        parts = []
        empty_lines: list[int] = []
        for chunk in self._chunks_by_line():
            chunk = chunk[chunk.index != self._header_line]
            part = _tidied(chunk, {0, *places})
            skipped = np.zeros(len(chunk), bool)
            if skips_empty_rows:
                skipped = _empty_rows(chunk, (part[0] == "").to_numpy())
                empty_lines += chunk.index[skipped].tolist()
            if may_repeat_header:
                holds_a_name = chunk.isin(set(names) - {""}).any(axis=1).to_numpy()
                skipped |= headers.repeats(chunk, holds_a_name)
            parts.append(part[~skipped])

        cells = pd.concat(parts)[list(places)].set_axis(list(wanted), axis=1)
        notes = list(self._notes)
        last_line = cells.index[-1] if len(cells) else 0
        between_items = [line for line in empty_lines if line < last_line]
        if between_items:
            notes.append(EmptyRowsSkipped(len(between_items), between_items[0]))
        return LogTable(cells, self._separator_in_file, notes, np.zeros(len(cells), bool))
