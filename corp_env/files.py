"""Reading users' text files, however they were saved."""

import codecs
import os
from pathlib import Path

from corp_env.errors import InputError, NewerFormatError

PathLike = str | os.PathLike[str]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY_ENCODING = "cp1252"
_SNIFFED_BYTES = 4096  # enough to tell UTF-16 from its zero bytes
_MIB = 2**20


def read_bytes(path: PathLike, limit: int) -> bytes:
    """A file's content, if it is at most `limit` bytes."""
    try:
        if Path(path).stat().st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit // _MIB:,} MiB.")
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def detect_encoding(data: bytes) -> str:
    """Guess the encoding of a file's content. It is `LEGACY_ENCODING` if it is not Unicode."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 every Latin letter has a zero byte: first if it is big-endian, and else second.
    head = data[:_SNIFFED_BYTES]
    zeros_first = head[0::2].count(0)
    zeros_second = head[1::2].count(0)
    if max(zeros_first, zeros_second) > len(head) / 8:
        return "utf-16-be" if zeros_first > zeros_second else "utf-16-le"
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


def read_text(path: PathLike, limit: int = 64 * _MIB) -> str:
    """Read a text file of at most `limit` bytes, in whichever encoding it has."""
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
