"""Atomic writes: a crash or a full disk leaves the old content, and never part of the new."""

import contextlib
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

_KEPT_CHARACTERS = 40  # of a file's name in that of its hidden copy, since names have a limit


@contextlib.contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    """Make an `OSError` name `path`, and not the hidden file that stood in for it."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error


def write_atomic(path: Path, content: bytes | str) -> None:
    """Write a file. Afterwards `path` holds either all of `content` or what it held before."""
    data = content.encode() if isinstance(content, str) else content
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with _errors_naming(path):
            with partial.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _hidden_sibling(path: Path, tag: str) -> Path:
    """An unused name for a hidden file in the folder of `path`. `tag` says what it will hold."""
    return path.with_name(f".{uuid.uuid4().hex}.{tag}.{path.name[-_KEPT_CHARACTERS:]}")


def _undo_renames(renames: list[tuple[Path, Path]]) -> None:
    """Move each file back from its target to its source, if its rename took place."""
    for source, target in reversed(renames):
        if not source.exists() and target.exists():
            target.replace(source)


def write_together(files: Mapping[Path, bytes | str], stale: Iterable[Path] = ()) -> None:
    """Write all of `files` and remove `stale`, or else change nothing.

    The new content goes to hidden files first. Then the old files are renamed away, and the new
    ones into place. The last of `files` is the first to go and the last to come, so even after a
    kill between two renames it never stands beside a mixture of old and new files.
    """
    staged = {path: _hidden_sibling(path, "new") for path in files}
    outgoing = [*reversed(staged), *stale]
    backups = {path: _hidden_sibling(path, "old") for path in outgoing if path.is_file()}
    renames: list[tuple[Path, Path]] = []
    try:
        for path, content in files.items():
            with _errors_naming(path):
                write_atomic(staged[path], content)
        for path, backup in backups.items():
            renames.append((path, backup))
            with _errors_naming(path):
                path.replace(backup)
        for path, new_file in staged.items():
            renames.append((new_file, path))
            with _errors_naming(path):
                new_file.replace(path)
    except BaseException:
        _undo_renames(renames)
        for new_file in staged.values():
            new_file.unlink(missing_ok=True)
        raise
    for backup in backups.values():
        backup.unlink()
