"""Writing files so that a crash loses nothing, and the format of results.json."""

import csv
import importlib.metadata
import io
import json
import math
import os
import platform
import tempfile
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import corp_env
from corp_env.errors import InputError
from corp_env.moved import forwarding
from training.results.header import Results

RESULTS_FORMAT = 3
"""Formats 2 and 3 add keys and commands, and change no old key."""
_LEARNING = ("cmaes", "pytorch-optimizer", "sb3-contrib", "stable-baselines3", "torch")
_PACKAGES = ("gymnasium", "numba", "numpy", "scipy", *_LEARNING)
T = TypeVar("T")

__getattr__ = forwarding(__name__)


def write_atomic(path: Path, content: bytes | str) -> None:
    """Afterwards `path` holds either all of `content` or what it held before."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def write_together(files: Mapping[Path, bytes | str], stale: Iterable[Path] = ()) -> None:
    """Write all of `files` and remove `stale`, or else change nothing.

    Nothing is moved until all is on the disk. The last file is the first to go and the last to
    come, so even after a kill between two renames it never stands beside a mixture.
    """

    def hidden(path: Path, age: str) -> Path:
        return path.with_name(f".{uuid.uuid4().hex}.{age}.{path.name[-40:]}")

    new = {path: hidden(path, "new") for path in files}
    old = {path: hidden(path, "old") for path in [*[*files][::-1], *stale] if path.is_file()}
    moves = list[tuple[Path, Path]]()
    try:
        for path, content in files.items():
            write_atomic(new[path], content)
        for path in old:
            moves.append((path, old[path]))
            path.replace(old[path])
        for path in new:
            moves.append((new[path], path))
            new[path].replace(path)
    except BaseException as error:
        for source, target in reversed(moves):
            if not source.exists() and target.exists():
                target.replace(source)
        for partial in new.values():
            partial.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    for replaced in old.values():
        replaced.unlink()


def claim(paths: Iterable[Path], overwrite: bool) -> None:
    """Make sure, before any long work, that these files may be and can be written."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a file is to be written. Change --out.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists. Choose another --out, or pass --overwrite.")
        try:
            parent = next(folder for folder in path.absolute().parents if folder.exists())
            tempfile.TemporaryFile(dir=parent).close()
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Change --out.") from error


def plain(value: T) -> T:
    """`value` in JSON's own types, with null for NaN and the infinities."""
    return _plain(value)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def versions() -> dict[str, str]:
    """Of the software that the numbers depend on."""
    found = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version(), "corp-env": corp_env.__version__, **found}


def attacker_versions(found: dict[str, str]) -> dict[str, str]:
    """The part of some `versions` that decides how strong the attackers are, without build tags."""
    return {name: found.get(name, "").partition("+")[0] for name in ("corp-env", *_LEARNING)}


def new_results(command: str) -> Results:
    """The keys that open every results file."""
    return {"format": RESULTS_FORMAT, "command": command, "versions": versions()}


def write_results(path: Path, results: Results) -> None:
    """Save as strict JSON."""
    write_atomic(path, json.dumps(results, indent=1, allow_nan=False) + "\n")


def csv_text(rows: list[dict[str, Any]], columns: Iterable[str]) -> str:
    """Rows as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{value}" if risky else value

    text, columns = io.StringIO(), list(columns)
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()
