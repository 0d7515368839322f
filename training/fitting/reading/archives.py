"""Unpacking a compressed log, within a limit on its size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePosixPath

from corp_env.errors import InputError
from corp_env.files import PathLike
from training.fitting.reading.names import listing
from training.fitting.reading.refusals import check_size

ZIP_START = b"PK\x03\x04"
_EMPTY_ZIP_START = b"PK\x05\x06"
_GZIP_START = b"\x1f\x8b"
_BZ2_START = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)")
_XZ_START = b"\xfd7zXZ\x00"
_UNSUPPORTED_STARTS = (b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!")  # zstd, 7z and rar
_TAR_MARK = b"ustar"
_TAR_MARK_OFFSET = 257

_LOG_SUFFIXES = {".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".parquet", ".xlsx"}
_PACKED_SUFFIXES = {".gz", ".bz2", ".xz"}
_HIDDEN_OR_FOLDER = re.compile(r"(^|/)(\.|__MACOSX)|/$")
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MOST_LAYERS = 4  # of packing inside packing, since an archive can be made to hold itself
_STEP_BYTES = 4096  # small, since zipfile expands all that it reads of a bz2 or xz member


def _log_in_zip(archive: zipfile.ZipFile, path: PathLike) -> str:
    """The name of the one log in a zip, which may also hold a read-me and hidden files."""
    files = [name for name in archive.namelist() if not _HIDDEN_OR_FOLDER.search(name)]
    suffixes = _LOG_SUFFIXES | _PACKED_SUFFIXES
    logs = [name for name in files if PurePosixPath(name).suffix.lower() in suffixes] or files
    if "mimetype" in logs:
        raise InputError(f"{path} is an OpenDocument file. Save it as xlsx or CSV.")
    if len(logs) != 1:
        raise InputError(
            f"{path} must hold one log, but holds {listing(logs) or 'nothing'}. Unpack it and "
            "name the file to fit."
        )
    return logs[0]


def _unzip(data: bytes, limit: int, path: PathLike) -> bytes | None:
    """The log in a zip, cut just past the limit. None for a workbook, which stays whole."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "[Content_Types].xml" in archive.namelist():
            check_size(sum(member.file_size for member in archive.infolist()), limit, path)
            return None
        content = io.BytesIO()
        with archive.open(_log_in_zip(archive, path)) as member:
            while content.tell() <= limit:
                piece = member.read(_STEP_BYTES)
                if not piece:
                    break
                content.write(piece)
        return content.getvalue()


def _unpack_once(data: bytes, limit: int, path: PathLike) -> bytes | None:
    """What the outer layer of packing holds, cut just past the limit. None if there is none."""
    if data.startswith(_GZIP_START):
        return gzip.open(io.BytesIO(data)).read(limit + 1)
    if _BZ2_START.match(data):
        return bz2.open(io.BytesIO(data)).read(limit + 1)
    if data.startswith(_XZ_START):
        return lzma.open(io.BytesIO(data)).read(limit + 1)
    if data.startswith((ZIP_START, _EMPTY_ZIP_START)):
        return _unzip(data, limit, path)
    return None


def unpack(data: bytes, limit: int, path: PathLike) -> bytes:
    """The content of gzip, bz2, xz and zip files, which are known by their first bytes.

    Other data, and an xlsx workbook, come back unchanged. Content of over `limit` bytes is refused.
    `path` only names the file in messages.
    """
    for _ in range(_MOST_LAYERS):
        try:
            content = _unpack_once(data, limit, path)
        except InputError:
            raise
        except RuntimeError as error:
            raise InputError(
                f"{path} needs a password or an unusual method to unpack. Unpack it first."
            ) from error
        except _DAMAGE as error:
            raise InputError(f"{path} is a truncated or damaged archive: {error}.") from error
        if content is None:
            break
        check_size(len(content), limit, path)
        data = content
    if data.startswith(_TAR_MARK, _TAR_MARK_OFFSET) or data.startswith(_UNSUPPORTED_STARTS):
        raise InputError(f"{path} is a tar, zstd, 7z or rar archive. Unpack it first.")
    return data
