"""The formats of stored results: the header of results.json, strict JSON, and CSV."""

import csv
import importlib.metadata
import io
import json
import math
import platform
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeVar, cast

import corp_env
from corp_env.plain import to_plain
from training.results.header import Results
from training.storage.atomic import write_atomic

RESULTS_FORMAT = 4
"""Formats 2 to 4 add keys and commands, and change no old key."""
_LEARNING_PACKAGES = ("cmaes", "pytorch-optimizer", "sb3-contrib", "stable-baselines3", "torch")
_PACKAGES = ("gymnasium", "numba", "numpy", "scipy", *_LEARNING_PACKAGES)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
T = TypeVar("T")


def _none_if_not_finite(value: object) -> object:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def plain(value: T) -> T:
    """`value` in JSON's own types, with null for NaN and the infinities."""
    return cast(T, to_plain(value, _none_if_not_finite))


def versions() -> dict[str, str]:
    """The installed versions of the software that the numbers depend on."""
    packages = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version(), "corp-env": corp_env.__version__, **packages}


def attacker_versions(found: dict[str, str]) -> dict[str, str]:
    """Those of the versions `found` that decide how strong the trained bidders are.

    A build tag, such as "+cpu", is left out.
    """
    names = ("corp-env", *_LEARNING_PACKAGES)
    return {name: found.get(name, "").partition("+")[0] for name in names}


def new_results(command: str) -> Results:
    """The keys that open every results file."""
    return {"format": RESULTS_FORMAT, "command": command, "versions": versions()}


def json_text(results: Mapping[str, object]) -> str:
    """Results as strict JSON, which has no NaN."""
    return json.dumps(results, indent=1, allow_nan=False) + "\n"


def write_results(path: Path, results: Results) -> None:
    """Save results as strict JSON."""
    write_atomic(path, json_text(results))


def _escape_formula(value: object) -> object:
    """The value, with an apostrophe before it if it is text that starts as a formula does."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def csv_text(rows: Iterable[Mapping[str, object]], columns: Iterable[str]) -> str:
    """Rows as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    columns = list(columns)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    for row in rows:
        writer.writerow([_escape_formula(row.get(column)) for column in columns])
    return text.getvalue()
