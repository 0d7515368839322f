"""One cell as self-contained bytes, which any machine that has corp-env can run.

A job holds a market's keywords and the user's files, not live objects: the worker loads a seller
from its source. Only this program's own jobs are ever unpickled.
"""

import contextlib
import importlib.util
import os
import pickle
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import cloudpickle

from corp_env.errors import InputError, MarketWarning, describe_exit, out_of_memory
from corp_env.market.definition import Market
from corp_env.plugins import SEARCHED, home_of, is_reference
from training.auditing.auditor import Plan, audit
from training.auditing.settings import build_market
from training.results.fit import FitSummary
from training.results.header import Results
from training.sweeping.sources import Sources

Outcome = tuple[Results, dict[str, bytes]] | str
"""A cell's results and the content of its policy files, or what went wrong."""
Study = Callable[[Market, Plan, FitSummary | None], tuple[Results, dict[str, bytes]]]
"""What a cell computes. It is called as the audit is, and returns what the audit does."""
FileReader = Callable[[Path], bytes]

_KEYWORDS_THAT_NAME_CODE = ("seller", "rivals")
_MISSING_FILE_ERRORS = (FileNotFoundError, ModuleNotFoundError)
_MISSING_FILE_HINT = "A worker gets only the local modules that are imported by name, and `files`."


class Refusal(str):
    """What went wrong in a cell, where the fault lies in the input, so that a retry cannot help."""


@dataclass(frozen=True)
class Job:
    """All that a worker needs to run one cell. Paths are those of the machine that made the job."""

    settings: dict[str, Any]
    """The market's keywords."""
    plan: Plan
    fit: FitSummary | None
    files: dict[str, bytes]
    """The content of the user's files, by path."""
    roots: list[str]
    """The folders from which those files are imported."""
    folder: str
    """The working folder."""
    named_files: dict[str, str]
    """For each seller or rival that is named by its file: the name as typed, and the file."""
    study: Study | None = None
    """What is run in place of the audit."""

    @classmethod
    def of(
        cls,
        settings: dict[str, Any],
        plan: Plan,
        fit: FitSummary | None,
        sources: Sources,
        read: FileReader = Path.read_bytes,
    ) -> "Job":
        """The job for a market's keywords, with the files of `sources` as `read` gives them."""
        return cls(
            settings=settings,
            plan=plan,
            fit=fit,
            files={str(path): read(path) for path in sources.files},
            roots=[str(root) for root in sources.roots],
            folder=os.getcwd(),
            named_files={reference: str(path) for reference, path in sources.named.items()},
        )

    def to_bytes(self) -> bytes:
        """The job in the form that `run` takes."""
        return bytes(cloudpickle.dumps(self))

    def unpacked(self) -> contextlib.AbstractContextManager[dict[str, Any]]:
        """Put the user's files in reach, and yield the market's keywords.

        The files are used in place if this machine has the very same ones, and else are written to
        a temporary folder. The path for imports stays changed, so a process should run one job.
        """
        if self._files_are_here():
            return self._using_files_in_place()
        return self._using_copies()

    def _files_are_here(self) -> bool:
        """Whether this machine has each of the user's files, at its path and with its content."""
        try:
            return all(Path(path).read_bytes() == data for path, data in self.files.items())
        except OSError:
            return False

    @contextlib.contextmanager
    def _using_files_in_place(self) -> Iterator[dict[str, Any]]:
        """Add `roots` to the path for imports, and yield the keywords inside the working folder.

        The cached bytecode of the user's files is deleted first.
        """
        for path in self.files:
            if path.endswith(".py"):
                # Python would trust its bytecode after an edit within the same second.
                with contextlib.suppress(OSError):
                    os.unlink(importlib.util.cache_from_source(path))
        new_roots = [root for root in self.roots if root not in sys.path]
        sys.path.extend(new_roots)
        SEARCHED.extend(new_roots)
        with contextlib.chdir(self.folder if os.path.isdir(self.folder) else "."):
            yield self.settings

    @contextlib.contextmanager
    def _using_copies(self) -> Iterator[dict[str, Any]]:
        """Write the files to a temporary folder, and yield keywords that name those copies.

        The copies keep their places relative to each other and to the working folder.
        """
        with tempfile.TemporaryDirectory() as top:
            working_folder = self._path_of_copy(top, ".")
            working_folder.mkdir(parents=True, exist_ok=True)
            for path, data in self.files.items():
                copy = self._path_of_copy(top, path)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(data)
            # First on the path, ahead of any other version that this machine has.
            roots = [str(self._path_of_copy(top, root)) for root in self.roots]
            sys.path[:0] = roots
            SEARCHED[:0] = roots
            settings = dict(self.settings)
            for keyword in _KEYWORDS_THAT_NAME_CODE:
                if keyword in settings:
                    settings[keyword] = self._pointing_to_copy(top, settings[keyword])
            with contextlib.chdir(working_folder):
                yield settings

    def _path_of_copy(self, top: str, path: str) -> Path:
        """Where a path of the job's machine, which may have another system, lies under `top`."""
        made_on_windows = bool(PureWindowsPath(self.folder).drive)
        path_type = PureWindowsPath if made_on_windows else PurePosixPath
        absolute = path_type(self.folder, path)
        drive_folder = re.sub(r"\W", "_", absolute.drive)
        return Path(top, drive_folder, *absolute.parts[1:]).resolve()

    def _pointing_to_copy(self, top: str, given: object) -> object:
        """A seller, a rival or a list of rivals, with any file replaced by its copy under `top`."""
        if isinstance(given, list):
            return [self._pointing_to_copy(top, rival) for rival in given]
        if not isinstance(given, str) or given not in self.named_files:
            return given
        copy = self._path_of_copy(top, self.named_files[given])
        if not is_reference(given):  # a policy file
            return str(copy)
        class_and_parameters = given.removeprefix(home_of(given))
        return f"{copy}{class_and_parameters}"


def pack(market: Market, plan: Plan, fit: FitSummary | None) -> bytes:
    """The job that audits a market, in the form that `run` takes."""
    return Job.of(market.keywords, plan, fit, Sources.of(market)).to_bytes()


def describe_error(error: BaseException) -> str:
    """An error's message, after the name of its class unless it is one of our own for bad input."""
    if isinstance(error, InputError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def _stems_from_missing_file(error: BaseException | None) -> bool:
    """Whether this error, or one that it was raised from, is for a missing file or module."""
    while error is not None:
        if isinstance(error, _MISSING_FILE_ERRORS):
            return True
        error = error.__cause__
    return False


def _describe_failure(error: Exception) -> str:
    """What went wrong in a worker, with advice where there is any."""
    advice = out_of_memory(error)
    if advice:
        return advice
    message = describe_error(error)
    if _stems_from_missing_file(error):
        message = f"{message} {_MISSING_FILE_HINT}"
    return Refusal(message) if isinstance(error, InputError) else message


def run(job: bytes) -> Outcome:
    """Run one cell in this process."""
    try:
        cell: Job = pickle.loads(job)
        with cell.unpacked() as settings, warnings.catch_warnings():
            warnings.simplefilter("ignore", MarketWarning)  # the sweep has given them
            # The results record the keywords as the user gave them, and not the paths of copies.
            market = replace(build_market(settings), keywords=cell.settings)
            study = cell.study or audit
            return study(market, cell.plan, cell.fit)
    except (SystemExit, EOFError) as error:
        return describe_exit(error)
    except Exception as error:
        return _describe_failure(error)
