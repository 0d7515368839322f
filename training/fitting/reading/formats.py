"""Parquet, xlsx and JSON, each turned into comma-separated text so that one reader serves all."""

import csv
import functools
import importlib
import io
import itertools
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from corp_env.errors import InputError
from corp_env.files import LEGACY_ENCODING, PathLike, decode, detect_encoding, read_bytes
from training.fitting.reading.archives import check_size, unpack
from training.fitting.reading.frames import Kind, frame_text, parquet_kinds
from training.fitting.reading.names import listing, not_among, quoted, simplify
from training.fitting.reading.numbers import is_currency
from training.fitting.reading.records import JSON_START, Records

TITLE_LINES = 50
"""A header is looked for among this many lines."""


@dataclass(frozen=True)
class Text:
    """A log as delimited UTF-8."""

    data: bytes
    separator: str | None = None
    """Known where the text was made here."""
    records: bool = False
    """Whether the first line is a header that was made here, so that the next is record 1."""
    notes: list[str] = field(default_factory=list)
    elsewhere: dict[str, str] = field(default_factory=dict)
    """The other sheets that have wanted columns, by the column's simplified name."""
    kinds: dict[str, Kind] = field(default_factory=dict)
    """Of the columns that had a type."""


def _needed(module: str, extra: str, path: PathLike) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {path} needs {module.partition('.')[0]}. Install it with "
            f"pip install 'corp-env[{extra}]', or export the log as CSV."
        ) from None


def _damaged(path: PathLike, kind: str, error: Exception) -> InputError:
    cause = " ".join(str(error).split())[:120].rstrip(".")
    return InputError(f"{path} is truncated or not {kind} ({cause}). Export it again.")


def _delimited(rows: Iterable[Sequence[Any]], limit: int, path: PathLike) -> bytes:
    text = io.TextIOWrapper(
        content := io.BytesIO(), "utf-8", "replace", newline="", write_through=True
    )
    writer = csv.writer(text, lineterminator="\r\n")
    for row in rows:
        writer.writerow(row)
        if content.tell() > limit:
            check_size(content.tell(), limit, path)
    return content.getvalue().replace(b"\r\n", b"\n")


def _parquet(data: bytes, limit: int, path: PathLike) -> Text:
    arrow, parquet, writing, compute = (
        _needed(f"pyarrow{part}", "parquet", path) for part in ("", ".parquet", ".csv", ".compute")
    )

    def text(column: Any) -> Any:
        if arrow.types.is_dictionary(column.type):  # measured first: one long text may fill it
            column = column.combine_chunks()
            lengths = compute.binary_length(column.dictionary.cast(arrow.large_string()))
            check_size(compute.sum(lengths.take(column.indices)).as_py() or 0, limit, path)
        return column.cast(arrow.large_string())

    content = io.BytesIO()
    try:
        about = parquet.read_metadata(io.BytesIO(data))
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(max(size, about.num_rows * about.num_columns), limit, path)
        kinds = parquet_kinds(parquet.read_schema(io.BytesIO(data)), arrow.types)
        texts = [one.path for one in about.schema if one.physical_type == "BYTE_ARRAY"]
        file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts)
        flat = [one.path for one in about.schema if not one.max_repetition_level]  # no lists
        for batch in file.iter_batches(2**14, columns=flat):
            table = arrow.Table.from_batches([batch])
            while any(arrow.types.is_struct(kind) for kind in table.schema.types):
                table = table.flatten()
            columns, size = [], content.tell()
            for column in table.columns:
                try:
                    columns.append(text(column))
                except arrow.ArrowException:  # bytes that are no text
                    columns.append(arrow.nulls(len(column)))
                check_size(size := size + columns[-1].nbytes - 8 * len(column), limit, path)
            options = writing.WriteOptions(include_header=not content.tell())
            writing.write_csv(arrow.table(columns, table.column_names), content, options)
            check_size(content.tell(), limit, path)
    except (arrow.ArrowException, OSError) as error:
        raise _damaged(path, "Parquet", error) from error
    return Text(content.getvalue(), ",", records=True, kinds=kinds)


def _sheet(book: Any, name: str | None, score: Callable[[Sequence[str]], int]) -> tuple[Any, str]:
    """The named sheet, or else the first of those that hold most of the wanted columns."""
    sheets = book.worksheets
    titles = [sheet.title for sheet in sheets]
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record a wrong size
    if name is not None:
        alike = [i for i, title in enumerate(titles) if simplify(title) == simplify(name)]
        if name.isdecimal() and 0 < int(name) <= len(sheets):
            alike.append(int(name) - 1)
        if not alike:
            raise InputError(not_among("sheet", name, titles))
        return sheets[titles.index(name) if name in titles else alike[0]], ""
    tops = [sheet.iter_rows(max_row=TITLE_LINES, values_only=True) for sheet in sheets]
    scores = [max((score(list(map(str, row))) for row in top), default=0) for top in tops]
    best = int(np.argmax(scores))
    note = f"Of the sheets {listing(titles)}, only {quoted(titles[best])} was read."
    return sheets[best], f"{note} --sheet picks another." * (scores.count(scores[best]) > 1)


def _elsewhere(book: Any, read: Any, score: Callable[[Sequence[str]], int]) -> dict[str, str]:
    return {
        simplify(cell): sheet.title
        for sheet in book.worksheets
        if sheet is not read
        for row in sheet.iter_rows(max_row=TITLE_LINES, values_only=True)
        for cell in row
        if isinstance(cell, str) and score([cell])
    }


@functools.lru_cache(256)
def _currency(form: str) -> str:
    """The currency that a number format shows, if any."""
    if tagged := re.search(r"\[\$([^\]-]+)", form):
        return tagged[1].strip()
    shown = re.sub(r'\[.*?\]|[_*].|["\\]', "", form)  # less colours, padding and quoting
    return next(filter(is_currency, re.split(r"[\s\d#?.,;()+-]+", shown)), "")


def _values(sheet: Any, score: Callable[[Sequence[str]], int], notes: list[str]) -> Iterator[Any]:
    """The rows. `notes` gains the columns whose numbers are formatted in several currencies."""
    styled, top = defaultdict[int, dict[int, Any]](dict), list[list[str]]()
    for row in sheet.iter_rows():
        yield (values := [cell.value for cell in row])
        if len(top) < TITLE_LINES:
            top.append(["" if value is None else str(value) for value in values])
        for cell in itertools.compress(row, values):
            if cell._style_id and cell.data_type == "n":  # one cell stands for each style
                styled[cell.column][cell._style_id] = cell
    names = dict(enumerate(max(top, key=score, default=[]), 1))
    for place, cells in styled.items():
        signs = {_currency(cell.number_format) for cell in cells.values()} - {""}
        if names.get(place) and len(signs) > 1:
            notes.append(
                f"The cells of {quoted(names[place])} are formatted in several currencies: "
                f"{listing(sorted(signs))}. They were read as bare numbers; convert them to one."
            )


def _workbook(
    data: bytes, limit: int, path: PathLike, name: str | None, score: Callable[[Sequence[str]], int]
) -> Text:
    openpyxl = _needed("openpyxl", "xlsx", path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other parts that are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet, note = _sheet(book, name, score)
            notes, elsewhere = [note] * bool(note), _elsewhere(book, sheet, score)
            # Formats cost time, and those that are built in show no currency but the dollar.
            foreign = set(map(_currency, getattr(book, "_number_formats", ()))) - {"", "$"}
            rows = _values(sheet, score, notes) if foreign else sheet.iter_rows(values_only=True)
            text = _delimited(rows, limit, path)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise _damaged(path, "an xlsx workbook", error) from error
    return Text(text, ",", notes=notes, elsewhere=elsewhere)


def _json(text: str, limit: int, path: PathLike, score: Callable[[Sequence[str]], int]) -> Text:
    reader = Records(path, score)
    try:
        body = _delimited(reader.cells(text), limit, path)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise _damaged(path, "JSON", error) from error
    header = _delimited([list(reader.names)], limit, path) if reader.names else b""
    return Text(header + body, ",", records=bool(reader.names), notes=reader.notes())


def as_text(
    path: PathLike | pd.DataFrame,
    limit: int,
    encoding: str | None,
    sheet: str | None,
    score: Callable[[Sequence[str]], int],
) -> Text:
    """The log, whose content shows its format. `score` counts the wanted columns in a row."""
    if isinstance(path, pd.DataFrame):
        data, kinds = frame_text(path)
        return Text(data, ",", records=True, kinds=kinds)
    data = unpack(read_bytes(path, limit), limit, path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an xls workbook or has a password. Save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, limit, path, sheet, score)
    if sheet is not None:
        raise InputError(f"--sheet picks a sheet of an xlsx workbook, and {path} is none. Drop it.")
    if data.startswith(b"PAR1\x15"):
        return _parquet(data, limit, path)
    used, notes = encoding or detect_encoding(data), []
    if encoding is None and used == LEGACY_ENCODING:
        notes.append(
            f"The log is not Unicode and was read as {used}. If names look wrong, pass --encoding."
        )
    text = decode(data, used, path, "Name its encoding with --encoding.")
    del data
    found = _json(text, limit, path, score) if JSON_START.match(text) else Text(text.encode())
    found.notes.extend(notes)
    return found
