"""Compiling with Numba, with a cache whose loss costs only time."""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core import caching, serialize


class _CheckedFiles(caching.IndexDataCacheFile):
    """Entries carry a checksum, since damaged machine code may still load. They also say what they
    were compiled from, since a failed write can leave the index pointing at an older entry."""

    def save(self, key: Any, data: Any) -> None:
        entry = serialize.dumps((self._source_stamp, key, data))
        super().save(key, (zlib.crc32(entry), entry))

    def load(self, key: Any) -> Any:
        checksum, entry = super().load(key) or (None, b"")
        if checksum != zlib.crc32(entry):
            return None
        *origin, data = pickle.loads(entry)
        return data if origin == [self._source_stamp, key] else None


class _Cache(caching.FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # saving reads the index too
            super().save_overload(sig, data)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """`njit` with NumPy's arithmetic errors, cached wherever that is possible."""
    dispatcher: Any = njit(error_model="numpy", **options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written
        dispatcher._cache = _Cache(function)
    return dispatcher
