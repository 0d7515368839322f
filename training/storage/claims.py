"""Reserving a command's output files before its work, so that it replaces nothing by accident.

A file is locked through a hidden file beside it. The lock is the operating system's, and ends with
its process. So a killed command may leave that hidden file behind, but never a lock.
"""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from corp_env.errors import InputError

_KEPT_CHARACTERS = 60  # of a file's name in that of its lock file, since names have a limit
_PATIENCE_SECONDS = 0.2  # another command may hold a lock for a moment, only to see if it is free
_FOREVER = -1  # as a timeout of filelock


def _cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {error.strerror}. Change --out.")


def claim(paths: Iterable[Path], overwrite: bool) -> None:
    """Check that these files can be written now. It reserves nothing: `claimed` does that.

    Raises:
        InputError: If one cannot be written, or exists and `overwrite` is false.
    """
    for path in paths:
        try:
            if path.is_dir():
                raise InputError(
                    f"{path} is a folder, where a file is to be written. Change --out."
                )
            if path.exists() and not overwrite:
                raise InputError(
                    f"{path} already exists. Choose another --out, or pass --overwrite."
                )
            nearest_folder = next(folder for folder in path.absolute().parents if folder.exists())
            tempfile.TemporaryFile(dir=nearest_folder).close()
        except OSError as error:
            raise _cannot_write(path, error) from error


def _lock_file(path: Path) -> Path:
    """The hidden file beside `path`, on which its lock is taken."""
    return path.parent.resolve() / f".{path.name[-_KEPT_CHARACTERS:]}.lock"


def files_with_a_lock(folder: Path, pattern: str) -> list[Path]:
    """The files that match a glob pattern and that a command is writing, or was when killed."""
    lock_files = folder.glob(f".{pattern}.lock")
    return [folder / lock_file.stem.removeprefix(".") for lock_file in lock_files]


def _remove_empty_folders(folders: list[Path]) -> None:
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.rmdir()


@contextlib.contextmanager
def _locked_file(path: Path, wait: bool) -> Iterator[None]:
    """Hold the lock on one file. Neither the lock file nor a folder made only for it remains."""
    import filelock  # slow to import, and of no use to a worker or to a command that writes nothing

    lock_file = _lock_file(path)
    missing_folders = [folder for folder in lock_file.parents if not folder.exists()]
    lock = filelock.FileLock(lock_file)
    try:
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=_FOREVER if wait else _PATIENCE_SECONDS)
    except filelock.Timeout:
        raise InputError(
            f"Another command is writing {path}. Wait until it ends, or choose another --out."
        ) from None
    except OSError as error:
        raise _cannot_write(path, error) from error
    try:
        yield
    finally:
        # Removed while still held: a waiter that then gets this file sees that, and starts again.
        with contextlib.suppress(OSError):
            lock_file.unlink()
        lock.release()
        _remove_empty_folders(missing_folders)


@contextlib.contextmanager
def locked(paths: Iterable[Path], wait: bool = False) -> Iterator[None]:
    """Inside, no other command or thread can lock these files.

    If one has done so already, raise an `InputError`, or with `wait` block until it has finished.
    """
    by_lock_file = {_lock_file(path): path for path in paths}
    with contextlib.ExitStack() as locks:
        # All commands lock in the same order, so of two that start together one gets every lock.
        for lock_file in sorted(by_lock_file):
            locks.enter_context(_locked_file(by_lock_file[lock_file], wait))
        yield


def is_locked(path: Path) -> bool:
    """Whether a command holds the lock on this file. One that a killed command left is removed."""
    try:
        with locked([path]):
            return False
    except InputError:
        return True


@contextlib.contextmanager
def claimed(paths: Iterable[Path], overwrite: bool) -> Iterator[None]:
    """Reserve these files for the work inside, which should end by writing them.

    Raises:
        InputError: If one cannot be written, is being written by another command, or exists and
            `overwrite` is false.
    """
    paths = list(paths)
    claim(paths, overwrite)
    with locked(paths):
        claim(paths, overwrite)  # another command may have finished since the first check
        yield
