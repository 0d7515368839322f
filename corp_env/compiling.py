"""Compiling with Numba, with a cache whose loss costs only time."""

import contextlib
import pickle
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from numba import njit
from numba.core import caching, serialize

inlined: Any = njit(inline="always")
"""Decorates a small function that only compiled code calls, and that is pasted into its caller."""


class _CheckedFiles(caching.IndexDataCacheFile):
    """The files of one function's cache, which are checked before they are trusted.

    An entry carries a checksum, since damaged machine code may still load. It also says what it
    was compiled from, since a failed write can leave the index pointing at an older entry.
    """

    def save(self, key: Any, data: Any) -> None:
        entry = serialize.dumps((self._source_stamp, key, data))
        super().save(key, (zlib.crc32(entry), entry))

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        if stored is None:
            return None
        checksum, entry = stored
        if checksum != zlib.crc32(entry):
            return None
        stored_stamp, stored_key, data = pickle.loads(entry)
        if stored_stamp != self._source_stamp or stored_key != key:
            return None
        return data


class _Cache(caching.FunctionCache):
    """Numba's cache of one function, in which any failure to read or write counts as a miss."""

    def __init__(self, function: Callable[..., Any], depends_on: Iterable[ModuleType]) -> None:
        super().__init__(function)
        checksums = [zlib.crc32(Path(str(one.__file__)).read_bytes()) for one in depends_on]
        stamp = (self._impl.locator.get_source_stamp(), *checksums)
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


def compiled(
    function: Callable[..., Any], depends_on: Iterable[ModuleType] = (), **options: Any
) -> Any:
    """`njit` with NumPy's arithmetic errors, cached wherever that is possible.

    Numba's cache notices a change in the function's own file alone. List in `depends_on` the other
    modules whose compiled functions or constants it uses.
    """
    dispatcher: Any = njit(error_model="numpy", **options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written
        dispatcher._cache = _Cache(function, depends_on)
    return dispatcher
