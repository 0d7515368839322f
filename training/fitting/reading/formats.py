"""Telling a file's format from its content, and loading it as delimited text or as a DataFrame."""

from dataclasses import replace

import pandas as pd

from corp_env.errors import InputError
from corp_env.files import LEGACY_ENCODING, PathLike, decode, detect_encoding, read_bytes
from training.fitting.reading.archives import ZIP_START, unpack
from training.fitting.reading.header import WantedNames
from training.fitting.reading.json_values import JSON_START
from training.fitting.reading.notes import EncodingGuessed
from training.fitting.reading.parquet import load_parquet
from training.fitting.reading.records import json_as_text
from training.fitting.reading.text import Text
from training.fitting.reading.workbook import workbook_as_text

_OLD_OFFICE_START = b"\xd0\xcf\x11\xe0"
_PARQUET_START = b"PAR1\x15"


def load_file(
    path: PathLike, limit: int, encoding: str | None, sheet: str | None, wanted: WantedNames
) -> Text | pd.DataFrame:
    """A Parquet file as a DataFrame, and any other as text. It may unpack to `limit` bytes."""
    data = unpack(read_bytes(path, limit), limit, path)
    if data.startswith(_OLD_OFFICE_START):
        raise InputError(f"{path} is an xls workbook or has a password. Save it as xlsx or CSV.")
    if data.startswith(ZIP_START):  # any other zip has been unpacked
        return workbook_as_text(data, limit, path, sheet, wanted)
    if sheet is not None:
        raise InputError(f"--sheet picks a sheet of an xlsx workbook, and {path} is none. Drop it.")
    if data.startswith(_PARQUET_START):
        return load_parquet(data, limit, path)

    used_encoding = encoding or detect_encoding(data)
    content = decode(data, used_encoding, path, "Name its encoding with --encoding.")
    del data  # it may be large
    if JSON_START.match(content):
        text = json_as_text(content, limit, path, wanted)
    else:
        text = Text(content.encode())
    if encoding is None and used_encoding == LEGACY_ENCODING:
        return replace(text, notes=[*text.notes, EncodingGuessed(used_encoding)])
    return text
