"""Reading users' text files, however they were saved."""

import codecs
import os
from pathlib import Path

from corp_env.errors import InputError, NewerFormatError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY_ENCODING = "cp1252"


def read_bytes(path: PathLike, limit: int) -> bytes:
    """A file's content, if it is at most `limit` bytes."""
    try:
        if Path(path).stat().st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit >> 20:,} MiB.")
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def detect_encoding(data: bytes) -> str:
    """What the content marks or shows itself to be; `LEGACY_ENCODING` if it is not Unicode."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"


def decode(data: bytes, encoding: str, path: PathLike, fix: str = "Save it as UTF-8.") -> str:
    """The text, with plain line ends and without the marks that editors leave at either end."""
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try one such as cp1250.") from None
    except UnicodeError as error:
        raise InputError(f"{path} is not text in {encoding}: {error}. {fix}") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path} holds binary data, not text. {fix}")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: PathLike, limit: int = 2**26) -> str:
    """A small text file."""
    data = read_bytes(path, limit)
    return decode(data, detect_encoding(data), path)


def check_format(found: object, current: int, path: PathLike) -> None:
    """Refuse a stored format that this release does not know."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise InputError(f"{path} has no valid format version (found {found!r}).")
    if found > current:
        raise NewerFormatError(
            f"{path} has the newer format {found}, and this corp-env reads up to {current}. "
            "Upgrade corp-env."
        )
