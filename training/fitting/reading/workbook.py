"""Turning one sheet of an xlsx workbook into delimited text."""

import functools
import io
import itertools
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.findings import Finding
from training.fitting.reading.currencies import is_currency
from training.fitting.reading.header import TITLE_LINES, WantedNames
from training.fitting.reading.names import not_among, simplify
from training.fitting.reading.notes import SeveralCurrencyFormats, SheetGuessed
from training.fitting.reading.refusals import damaged, import_reader
from training.fitting.reading.text import Text, to_csv

if TYPE_CHECKING:  # openpyxl is optional
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet.worksheet import Worksheet

_TAGGED_CURRENCY = re.compile(r"\[\$([^\]-]+)")  # as in [$€-407]
_COLOURS_PADDING_AND_QUOTES = re.compile(r'\[.*?\]|[_*].|["\\]')
_DIGIT_PLACEHOLDERS = re.compile(r"[\s\d#?.,;()+-]+")


def _top_rows(sheet: "Worksheet") -> list[list[str]]:
    """The rows among which a header may stand, as text."""
    rows = sheet.iter_rows(max_row=TITLE_LINES, values_only=True)
    return [["" if value is None else str(value) for value in row] for row in rows]


def _named_sheet(book: "Workbook", name: str) -> "Worksheet":
    """The sheet of that name, or else of a similar name, or else of that number from 1."""
    sheets = book.worksheets
    titles = [sheet.title for sheet in sheets]
    if name in titles:
        return sheets[titles.index(name)]
    for sheet in sheets:
        if simplify(sheet.title) == simplify(name):
            return sheet
    if name.isdecimal() and 0 < int(name) <= len(sheets):
        return sheets[int(name) - 1]
    raise InputError(not_among("sheet", name, titles))


def _best_sheets(book: "Workbook", wanted: WantedNames) -> list["Worksheet"]:
    """The sheets that have most of the wanted columns."""
    sheets = book.worksheets
    counts = [max(map(wanted.count_among, _top_rows(sheet)), default=0) for sheet in sheets]
    return [sheet for sheet, count in zip(sheets, counts, strict=True) if count == max(counts)]


def _wanted_on_other_sheets(
    book: "Workbook", read: "Worksheet", wanted: WantedNames
) -> dict[str, str]:
    """By the simplified name of a wanted column, the title of another sheet that has it."""
    titles = {}
    for sheet in book.worksheets:
        if sheet is read:
            continue
        for cell in itertools.chain.from_iterable(_top_rows(sheet)):
            if cell in wanted:
                titles[simplify(cell)] = sheet.title
    return titles


@functools.lru_cache(256)
def _currency_of(number_format: str) -> str:
    """The currency that a number format shows, or a blank."""
    tagged = _TAGGED_CURRENCY.search(number_format)
    if tagged:
        return tagged[1].strip()
    shown = _COLOURS_PADDING_AND_QUOTES.sub("", number_format)
    return next(filter(is_currency, _DIGIT_PLACEHOLDERS.split(shown)), "")


def _may_mix_currencies(book: "Workbook") -> bool:
    """Whether the workbook defines a number format with another currency than the dollar.

    Only then can two currencies meet, since the built-in formats all show the dollar.
    """
    currencies = set(map(_currency_of, getattr(book, "_number_formats", ())))
    return bool(currencies - {"", "$"})


class _StyleRecorder:
    """Reads a sheet's rows, and remembers the styles of the numbers in each column."""

    def __init__(self, sheet: "Worksheet") -> None:
        self._sheet = sheet
        self._cell_of_style: dict[int, dict[int, ReadOnlyCell]] = defaultdict(dict)
        """By column from 1, and then by style, one cell that has it."""

    def rows(self) -> Iterator[Sequence[object]]:
        """The values of each row."""
        for row in self._sheet.iter_rows():
            values = [cell.value for cell in row]
            for cell in itertools.compress(row, values):
                if cell._style_id and cell.data_type == "n":
                    self._cell_of_style[cell.column][cell._style_id] = cell
            yield values

    def mixed_currencies(self, wanted: WantedNames) -> list[Finding]:
        """A note for each named column whose numbers were formatted in several currencies."""
        no_names: list[str] = []
        header = max(_top_rows(self._sheet), key=wanted.count_among, default=no_names)
        names = dict(enumerate(header, start=1))
        notes: list[Finding] = []
        for column, cells in self._cell_of_style.items():
            signs = {_currency_of(cell.number_format) for cell in cells.values()} - {""}
            if names.get(column) and len(signs) > 1:
                notes.append(SeveralCurrencyFormats(names[column], sorted(signs)))
        return notes


def _sheet_as_text(
    book: "Workbook", limit: int, path: PathLike, sheet_name: str | None, wanted: WantedNames
) -> Text:
    """The named or the best sheet of an open workbook as text, with notes on what was guessed."""
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong size
    notes: list[Finding] = []
    if sheet_name is not None:
        sheet = _named_sheet(book, sheet_name)
    else:
        sheet, *equally_good = _best_sheets(book, wanted)
        if equally_good:
            notes.append(SheetGuessed([one.title for one in book.worksheets], sheet.title))

    if _may_mix_currencies(book):  # reading the styles costs time
        recorder = _StyleRecorder(sheet)
        data = to_csv(recorder.rows(), limit, path)
        notes += recorder.mixed_currencies(wanted)
    else:
        data = to_csv(sheet.iter_rows(values_only=True), limit, path)
    return Text(
        data, converted=True, notes=notes, other_sheets=_wanted_on_other_sheets(book, sheet, wanted)
    )


def workbook_as_text(
    data: bytes, limit: int, path: PathLike, sheet_name: str | None, wanted: WantedNames
) -> Text:
    """The named sheet, or else the first of those that have most of the wanted columns."""
    openpyxl = import_reader("openpyxl", "xlsx", path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other parts that are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _sheet_as_text(book, limit, path, sheet_name, wanted)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise damaged(path, "an xlsx workbook", error) from error
