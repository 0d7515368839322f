"""Reading the named columns of a log, as text."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike as OsPath
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from corp_env.errors import InputError
from corp_env.files import PathLike
from training.fitting.reading.formats import as_text
from training.fitting.reading.frames import Kind
from training.fitting.reading.header import AMOUNT, Header, find_header, heads_rows, name_keys
from training.fitting.reading.names import quoted, simplify
from training.fitting.reading.numbers import is_currency
from training.fitting.reading.totals import Mask, total_labels

MAX_BYTES = 2**29
"""Of a log, after unpacking."""
_CELLS_AT_A_TIME = 2**21
_SUSPECTS, _SEAM = 100, 500  # rows of a chunk that are tried as headers, and that join two chunks
_CURRENCY_COLUMN = re.compile(r"currency|^(ccy|curr?)$|währung|waehrung|devise|moneda|valuta")
_FLOOR_COLUMN = re.compile(r"floor|reserve|^min(imum)?(bid|price)|mindest")


@dataclass(frozen=True)
class LogTable:
    """The wanted columns under their names as asked, indexed by line number in the file."""

    cells: pd.DataFrame
    separator: str
    """Empty for JSON, Parquet and xlsx, which store numbers as such."""
    totals: NDArray[np.int8]
    """By row, how plainly it calls itself a row of totals."""
    notes: list[str]
    headers: Mask
    """The rows that repeat the header."""
    gaps: Mask
    """The rows whose first cell, or a wanted one, is blank."""
    currencies: dict[str, pd.Series]
    """The columns, wanted or not, that name a currency."""
    floors: dict[str, pd.Series]
    """The columns, wanted or not, that are named like a floor."""
    kinds: dict[str, Kind]
    """Of the wanted columns that had a type."""


def _tidy(column: pd.Series) -> pd.Series:
    joined = " ".join(["|", *filter(None, column.tolist()), "|"])
    if joined.isascii() and joined.isprintable() and "  " not in joined:
        return column
    codes, levels = pd.factorize(column)
    tidy = [" ".join(unicodedata.normalize("NFKC", level).split()) for level in levels]
    return pd.Series(pd.array(tidy, dtype=object).take(codes), index=column.index, dtype=object)


def _names_currency(name: str, column: pd.Series) -> bool:
    sample = [text.strip() for text in column.iloc[:: max(1, len(column) // 200)] if text.strip()]
    if _CURRENCY_COLUMN.search(simplify(name)):  # but not a rate, or an amount "in currency"
        return (
            not any(re.search(r"\d[.,]\d|\d{4}", text) for text in sample) and len(set(sample)) < 30
        )
    return bool(np.mean([is_currency(text) for text in sample] or 0) > 0.8)


def log_path(log: PathLike | pd.DataFrame) -> Path | None:
    """The path of a log, or None for a DataFrame. Anything else is refused."""
    if isinstance(log, pd.DataFrame):
        return None
    if isinstance(log, str | OsPath):
        return Path(log)
    fix = " Call its to_frame(), and name its column." if isinstance(log, pd.Series) else ""
    raise InputError(f"Expected a DataFrame or the path of a file, not {type(log).__name__}.{fix}")


class Source:
    """An opened log whose header has been found. `wanted` may hold lists with commas."""

    def __init__(
        self,
        path: PathLike | pd.DataFrame,
        wanted: Sequence[str],
        separator: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        no_header: bool = False,
    ) -> None:
        separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator or "", separator)
        if separator is not None and (len(separator.encode()) != 1 or separator in '"\n\r'):
            raise InputError(f"--separator must be one character or 'tab', not {separator!r}.")
        keys = name_keys(wanted)
        self.path = "The DataFrame" if isinstance(path, pd.DataFrame) else path
        text = as_text(
            path, MAX_BYTES, encoding, sheet, lambda row: len(keys & set(map(simplify, row)))
        )
        if text.records and no_header:
            raise InputError(f"{self.path} names its columns itself. Drop --no-header.")
        self.header: Header = find_header(
            text.data, None if no_header else keys, text.separator or separator
        )
        self._body, self._notes = text.data[self.header.offset :], text.notes
        self._made, self._elsewhere = text.separator is not None, text.elsewhere
        self._kinds = text.kinds
        self._line = 0 if text.records else self.header.line

    def _padded(self) -> bool:
        """Whether spaces after a separator are padding. Between spaces they may be blank cells."""
        if self.header.separator != " ":
            return True
        lines = itertools.islice(io.BytesIO(self._body), 1000)
        rows = csv.reader((line[: 2**16].decode(errors="ignore") for line in lines), delimiter=" ")
        try:
            return max(map(len, rows), default=0) > len(self.header.names)
        except csv.Error:
            return True

    def _too_long(self, line: int) -> InputError:
        return InputError(
            f"Line {line} of {self.path} has more fields than the header's "
            f"{len(self.header.names)}. Quote the values that contain {self.header.separator!r}, "
            "or pass --separator."
        )

    def _chunks(self) -> Iterator[pd.DataFrame]:
        """The rows, indexed by line. A row with one more column goes before them, so that pandas
        takes no column as index and a row that is too long shows."""
        separator, width, line = self.header.separator, len(self.header.names), self._line
        wraps = not self._made and b'"' in self._body
        try:
            with pd.read_csv(
                io.BytesIO(f'""{separator}'.encode() * width + b'""\n' + self._body),
                sep=separator,
                header=None,
                usecols=range(width) if self._made else None,  # a sheet may have notes at the side
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=self._padded(),
                chunksize=max(1, _CELLS_AT_A_TIME // width),
                low_memory=False,
            ) as reader:
                for chunk in reader:
                    spans = self._spans(chunk, line) if wraps else np.ones(len(chunk), int)
                    chunk.index = line + np.cumsum(spans) - spans
                    line += int(spans.sum())
                    if width in chunk and len(extra := chunk.index[_tidy(chunk.pop(width)) != ""]):
                        raise self._too_long(extra[0])
                    yield chunk
        except pd.errors.ParserError as error:
            if found := re.search(r"fields in line (\d+)", str(error)):
                raise self._too_long(int(found[1]) - 1 + self._line) from error
            raise InputError(
                f"{self.path} is cut short or has a quote that is never closed: "
                f"{str(error).strip()}"
            ) from error

    def _spans(self, chunk: pd.DataFrame, line: int) -> NDArray[np.int64]:
        """The lines of each row. A stray quote shows as a cell whose lines would be whole rows."""
        spans, separator = np.ones(len(chunk), np.int64), self.header.separator
        width = len(self.header.names)
        for place, column in chunk.items():
            if "\n" not in "".join(cells := column.tolist()):
                continue
            for row, cell in enumerate(cells):
                if "\n" in cell:
                    counts = [part.count(separator) for part in cell.split("\n")]
                    whole = sum(count >= width - 1 for count in counts[1:-1])
                    ends = counts[0] == width - 1 - place and counts[-1] >= place
                    if (ends and sum(counts) >= width - 1) or whole > max(
                        3, 0.9 * (len(counts) - 2)
                    ):
                        raise InputError(
                            f"A quote in line {line + spans[:row].sum()} of {self.path} runs on "
                            "over what look like further rows. Remove the stray quote, or export "
                            "the log with its text quoted."
                        )
                    spans[row] += len(counts) - 1
        return spans

    def _second_header(self, line: int) -> InputError:
        return InputError(
            f"Line {line} of {self.path} is a second header, with the columns in another order or "
            "renamed. Fit each export by itself, or join them with their columns matched."
        )

    def _repeats(self, chunk: pd.DataFrame, places: list[int]) -> pd.Series:
        """The rows that repeat the header. One that moves or renames columns is refused."""
        names = self.header.names
        keys, repeats = set(map(simplify, names)) - {""}, pd.Series(False, chunk.index)
        if not self.header.line:
            return repeats
        bids = chunk[places[0]]
        figures = np.fromiter(map(bool, map(AMOUNT.match, bids.tolist())), bool, len(bids))
        wordy = chunk[~figures | bids.isin(names).to_numpy()]
        hits = np.zeros(len(wordy), int)
        for _, column in wordy.items():
            codes, texts = pd.factorize(column)
            hits += np.array([simplify(text[:200]) in keys for text in texts], bool)[codes]
        for line, *row in wordy[hits >= max(min(2, len(keys)), len(keys) / 2)].itertuples():
            if any(simplify(row[place]) != simplify(names[place]) for place in places):
                raise self._second_header(line)
            repeats[line] = True
        suspects = bids[~figures & ~repeats.to_numpy()].drop_duplicates()
        for line in suspects.index[: _SUSPECTS if self._line else 0]:  # records have no headers
            if heads_rows(chunk, chunk.index.get_loc(line), keys) and not any(
                cell and (chunk[i].to_numpy()[figures] == cell).any()  # a buyer's name, say
                for i, cell in chunk.loc[line].items()
            ):
                raise self._second_header(line)
        return repeats

    def _place(self, name: str) -> int:
        hints = self._notes or ["The log names its columns itself."] * self._made
        if sheet := self._elsewhere.get(simplify(name)):
            hints = [
                f"It is on the sheet {quoted(sheet)}, and only one sheet is read. Put all the "
                "columns on one sheet, with a row for each bid."
            ]
        return self.header.place(name, hints)

    def read(self, wanted: Sequence[str]) -> LogTable:
        """The `wanted` columns, the bid first, trimmed. Rows with nothing in them are skipped."""
        names = self.header.names
        places = [self._place(name) for name in wanted]
        if len(set(places)) < len(places):
            twice = next(names[place] for place in places if places.count(place) > 1)
            raise InputError(
                f"The column {quoted(twice)} is named twice among --bid, --buyer, --auction, "
                "--floor and --features."
            )
        parts, money, tail = [], None, None
        floors = [i for i, name in enumerate(names) if _FLOOR_COLUMN.search(simplify(name))]
        for chunk in self._chunks():
            if money is None:
                money = [i for i, name in enumerate(names) if _names_currency(name, chunk[i])]
            part = pd.DataFrame({i: _tidy(chunk[i]) for i in {0, *places, *money, *floors}})
            blank = part[list({0, *places})] == ""
            part["gaps"], part["totals"] = blank.any(axis=1), total_labels(chunk)
            part["headers"] = self._repeats(chunk, places)
            if tail is not None:
                self._repeats(pd.concat([tail, chunk.head(_SEAM)]), places)
            tail = chunk.tail(_SEAM).copy()
            empty = chunk[blank.all(axis=1)].itertuples()
            parts.append(part.drop([line for line, *row in empty if not "".join(row).strip()]))
        rows = pd.concat(parts)
        if not len(rows):
            raise InputError(f"{self.path} has a header but no rows.")
        return LogTable(
            cells=rows[places].set_axis(list(wanted), axis=1),
            separator="" if self._made else self.header.separator,
            totals=rows["totals"].to_numpy(),
            notes=self._notes,
            headers=rows["headers"].to_numpy(),
            gaps=rows["gaps"].to_numpy(),
            currencies={names[i]: rows[i] for i in money or ()},
            floors={names[i]: rows[i] for i in floors if i != places[0]},
            kinds={
                name: kind
                for name, i in zip(wanted, places, strict=True)
                if (kind := self._kinds.get(names[i]))
            },
        )


def read_log(
    path: PathLike, wanted: Sequence[str], separator: str | None = None, encoding: str | None = None
) -> LogTable:
    """The `wanted` columns of a log with a header."""
    return Source(path, wanted, separator, encoding).read(wanted)
