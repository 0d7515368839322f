"""A folder of results: claimed before the work, and filled afterwards."""

import contextlib
import json
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import cast, get_type_hints

from corp_env.errors import InputError, NewerFormatError
from corp_env.files import PathLike, check_format, read_text
from corp_env.market.config import POLICY_SUFFIX
from training import storage
from training.report.contents import REPORTS
from training.report.page import html
from training.results.bounds import Checked
from training.results.header import Measured, Results
from training.results.schema import checked

RESULTS = "results.json"
PAGE = "report.html"
TABLE = "results.csv"
"""Only a sweep writes it."""
CELLS = "cells"
"""The subfolder in which a command that can resume keeps its finished work."""
_MAX_RESULTS_BYTES = 2**30
_POLICIES = f"*{POLICY_SUFFIX}"
_SHARE_SUFFIX = ".shared"  # of the name that each of the commands which share a folder locks


def read_results(path: Path) -> Results:
    """Load a results file and check it against its command's type, or say what is wrong with it."""
    try:
        results = json.loads(read_text(path, _MAX_RESULTS_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is truncated or not JSON: {error}.") from error
    if not isinstance(results, dict) or not {"format", "config", "versions"} <= results.keys():
        raise InputError(f"{path} is JSON, but not a corp-env results file.")
    check_format(results["format"], storage.RESULTS_FORMAT, path)
    report = REPORTS.get(str(results.get("command")))
    if report is None:
        raise InputError(f"{path} is not a whole corp-env results file: it lacks a known command.")
    results_type = get_type_hints(report)["results"]
    return checked(results, results_type, f"{path} is damaged")


def policy_files(results: Results) -> set[str]:
    """The names of the policy files that belong to these results."""
    trainings = cast(Checked, results).get("learning", ())
    return {f"{training['name']}{POLICY_SUFFIX}" for training in trainings}


def _refuse_if_locked(folder: Path, pattern: str) -> None:
    """Raise if another command is writing a file whose name matches a glob pattern."""
    if any(storage.is_locked(path) for path in storage.files_with_a_lock(folder, pattern)):
        raise InputError(
            f"Another command is writing to {folder}. Wait until it ends, or choose another --out."
        )


@contextlib.contextmanager
def claimed_folder(
    out: PathLike | None, overwrite: bool, *, policies: bool = True
) -> Iterator[None]:
    """Reserve a folder for the work inside, which should end with `save`. None reserves nothing.

    With `policies` false the work writes none, and so those in the folder are not in its way.

    Raises:
        InputError: If another command is writing there, or if the folder holds results or policies
            and `overwrite` is false.
    """
    if out is None:
        yield
        return
    folder = Path(out)
    with storage.claimed([folder / RESULTS, folder / PAGE], overwrite):
        _refuse_if_locked(folder, f"*{_SHARE_SUFFIX}")
        if policies:
            _refuse_if_locked(folder, _POLICIES)
            storage.claim(folder.glob(_POLICIES), overwrite)
        yield


@contextlib.contextmanager
def claimed_policy(path: Path, overwrite: bool) -> Iterator[None]:
    """Reserve one policy file for the work inside.

    It is refused while a command is writing results to the same folder, since those may come with
    a policy of this name.
    """
    with storage.claimed([path], overwrite):
        _refuse_if_locked(path.parent, RESULTS)
        yield


@contextlib.contextmanager
def shared_folder(out: Path) -> Iterator[None]:
    """Reserve a folder together with any other commands that use this function, and no others.

    They must take turns to `save`, with `storage.locked(..., wait=True)` on a file of their own.
    """
    with storage.locked([out / f"{uuid.uuid4().hex}{_SHARE_SUFFIX}"]):
        _refuse_if_locked(out, RESULTS)
        yield


def check_resumable(out: Path, command: str, overwrite: bool) -> Results | None:
    """Check that `command` may write to `out`, and return the results of its earlier run there.

    It returns None if there are none. Another command's results raise an `InputError`, unless
    `overwrite` is true.
    """
    earlier = None
    if (out / RESULTS).exists():
        try:
            earlier = read_results(out / RESULTS)
        except NewerFormatError:
            if not overwrite:
                raise
        except InputError:
            pass  # whose they were is unknown, so they count as another command's
        is_own_folder = earlier is not None and earlier["command"] == command
    else:
        is_own_folder = (out / CELLS).is_dir()
    storage.claim([out / RESULTS, out / PAGE, out / TABLE], overwrite or is_own_folder)
    return earlier if is_own_folder else None


@contextlib.contextmanager
def claimed_resumable(out: Path, command: str, overwrite: bool) -> Iterator[Results | None]:
    """Reserve the folder of a command that can resume, and yield what `check_resumable` returns.

    Raises:
        InputError: If another command is writing there, and as `check_resumable` does.
    """
    with storage.locked([out / RESULTS, out / PAGE]):
        _refuse_if_locked(out, f"*{_SHARE_SUFFIX}")
        yield check_resumable(out, command, overwrite)


def _superseded_files(out: Path, results: Results, inputs: str) -> list[Path]:
    """The files in `out` to delete when `results` replace the results that are there now.

    Those are the earlier policies, and a sweep's table or a rule that will not be written anew. A
    file is spared if its name occurs in the new settings or in the text `inputs`.
    """
    try:
        earlier = read_results(out / RESULTS)
    except InputError:
        return []
    names = policy_files(earlier)
    if earlier["command"] == "sweep" and results["command"] != "sweep":
        names.add(TABLE)
    earlier_rule = earlier.get("rule")
    if isinstance(earlier_rule, str) and not results.get("rule"):
        names.add(earlier_rule)
    settings = json.dumps(cast(Measured, results)["config"])
    unused = {name for name in names if name not in settings and name not in inputs}
    return [path for path in out.iterdir() if path.name in unused]


def save(
    out: Path,
    results: Results,
    policies: dict[str, bytes] | None = None,
    inputs: str = "",
    *,
    other_files: dict[str, str] | None = None,
) -> None:
    """Write the results with their page, and remove what they supersede, or else change nothing.

    Args:
        out: The folder.
        results: What goes into results.json.
        policies: The content of policy files, by their names without the suffix.
        inputs: Text that names files which the command read. An earlier policy is kept if its name
            occurs here or in the results' settings.
        other_files: Further text files that belong to the results, by name.
    """
    files: dict[Path, bytes | str] = {}
    for name, policy in (policies or {}).items():
        files[out / f"{name}{POLICY_SUFFIX}"] = policy
    for name, text in (other_files or {}).items():
        files[out / name] = text
    files[out / PAGE] = html(results)
    files[out / RESULTS] = storage.json_text(results)  # last, since it marks the set as whole
    storage.write_together(files, _superseded_files(out, results, inputs))
