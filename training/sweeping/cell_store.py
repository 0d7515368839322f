"""The finished cells in a command's folder, from which a later run of the command resumes.

A cell is one piece of work. Its file is named by a digest of everything that its numbers depend
on. So a cell is reused exactly when its settings are unchanged, and no other state is needed to
resume. Each file is written atomically, so several processes may fill one store at once.
"""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Generic, TypeVar

from corp_env.errors import InputError, NewerFormatError
from corp_env.market.config import POLICY_SUFFIX
from training import storage
from training.report.saving import CELLS

_KEY_DIGITS = 20  # 80 bits, so that two cells never share a key by chance
Stored = TypeVar("Stored", bound=Mapping[str, object])


def cell_key(facts: object) -> str:
    """The name of the cell whose numbers depend on `facts`, which may be anything JSON can hold."""
    text = json.dumps(facts, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_KEY_DIGITS]


class CellStore(Generic[Stored]):
    """The subfolder `cells` of `out`.

    Args:
        out: The command's folder.
        read: Loads one cell's file, and raises an `InputError` if it is damaged or another
            command's. `read_results` does that for a cell that is a whole results file.
    """

    def __init__(self, out: Path, read: Callable[[Path], Stored]) -> None:
        self.folder = out / CELLS
        self._read = read

    def path(self, key: str) -> Path:
        """The file of a cell's results, whether or not it exists."""
        return self.folder / f"{key}.json"

    def load(self, key: str) -> Stored | None:
        """A cell's results, or None if they are missing or damaged, so that it must be run.

        Raises:
            NewerFormatError: If a later release wrote them, since they must not be replaced.
        """
        try:
            return self._read(self.path(key))
        except NewerFormatError:
            raise
        except InputError:
            return None

    def load_all(self) -> Iterator[Stored]:
        """The results of every cell that can be read, in the order of their keys."""
        for path in sorted(self.folder.glob("*.json")):
            try:
                results = self._read(path)
            except InputError:
                continue
            yield results

    def save(self, key: str, results: Stored, policies: Mapping[str, bytes] | None = None) -> None:
        """Store a finished cell. The results are written last, since they mark it as finished.

        The first policy's file is named by the key alone, and the others' by key and name.
        """
        for index, (name, policy) in enumerate((policies or {}).items()):
            stem = key if index == 0 else f"{key}.{name}"
            storage.write_atomic(self.folder / f"{stem}{POLICY_SUFFIX}", policy)
        storage.write_atomic(self.path(key), storage.json_text(results))
