"""One cell as self-contained bytes, and the process that audits it.

A job holds a market's keywords and the user's files, not live objects: the worker loads a seller
from its source. Only this program's own jobs are ever unpickled.
"""

import contextlib
import importlib.util
import os
import pickle
import re
import shutil
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import cloudpickle

from corp_env.errors import MarketWarning, describe_exit, out_of_memory
from corp_env.market.definition import Market
from corp_env.plugins import SEARCHED, home_of, is_reference
from training.auditing.auditor import Plan, audit
from training.auditing.settings import build_market
from training.results.fit import FitSummary
from training.results.header import Results
from training.sweeping.sources import Sources

Outcome = tuple[Results, dict[str, bytes]] | str
"""An audit's results and policies, or what went wrong."""
Study = Callable[[Market, Plan, FitSummary | None], tuple[Results, dict[str, bytes]]]
JOB, OUTCOME = "job", "outcome"
_NAMING = {"seller", "rivals"}


@dataclass(frozen=True)
class Job:
    """Paths are those of the machine that made it."""

    settings: dict[str, Any]
    plan: Plan
    fit: FitSummary | None
    files: dict[str, bytes]
    roots: list[str]
    folder: str
    """The working folder."""
    places: dict[str, str]
    """The entry of `files` for each seller or rival that is named by its file."""
    study: Study | None = None
    """What is run in place of the audit."""

    @classmethod
    def of(
        cls,
        settings: dict[str, Any],
        plan: Plan,
        fit: FitSummary | None,
        sources: Sources,
        read: Callable[[Path], bytes] = Path.read_bytes,
    ) -> "Job":
        """With the files as `read` gives them."""
        files = {str(path): read(path) for path in sources.files}
        roots, places = list(map(str, sources.roots)), {k: str(v) for k, v in sources.named.items()}
        return cls(settings, plan, fit, files, roots, os.getcwd(), places)

    def to_bytes(self) -> bytes:
        """What `run` takes."""
        return bytes(cloudpickle.dumps(self))

    def _is_here(self) -> bool:
        try:
            return all(Path(path).read_bytes() == data for path, data in self.files.items())
        except OSError:
            return False

    @contextlib.contextmanager
    def unpacked(self) -> Iterator[dict[str, Any]]:
        """The settings, with the user's files in reach: in place if this machine has the very same
        ones, and else in a copy of their folders."""
        if self._is_here():
            for path in (path for path in self.files if path.endswith(".py")):
                with contextlib.suppress(OSError):  # Python misses an edit within the same second
                    os.unlink(importlib.util.cache_from_source(path))
            added = [root for root in self.roots if root not in sys.path]
            sys.path += added
            SEARCHED.extend(added)
            with contextlib.chdir(self.folder if os.path.isdir(self.folder) else "."):
                yield self.settings
            return
        with tempfile.TemporaryDirectory() as top:

            def copied(path: str) -> Path:
                flavour = PureWindowsPath if PureWindowsPath(self.folder).drive else PurePosixPath
                whole = flavour(self.folder, path)
                return Path(top, re.sub(r"\W", "_", whole.drive), *whole.parts[1:]).resolve()

            def named(name: Any) -> Any:
                if isinstance(name, list):
                    return [named(one) for one in name]
                if not isinstance(name, str) or name not in self.places:
                    return name
                suffix = name.removeprefix(home_of(name)) * is_reference(name)
                return f"{copied(self.places[name])}{suffix}"

            copied(".").mkdir(parents=True, exist_ok=True)
            for path, data in self.files.items():
                copied(path).parent.mkdir(parents=True, exist_ok=True)
                copied(path).write_bytes(data)
            # First on the path, ahead of any other version that this machine has.
            sys.path[:0] = SEARCHED[:0] = [str(copied(root)) for root in self.roots]
            moved = {key: named(self.settings[key]) for key in self.settings.keys() & _NAMING}
            with contextlib.chdir(copied(".")):
                yield self.settings | moved


def pack(market: Market, plan: Plan, fit: FitSummary | None) -> bytes:
    """The job that audits a market."""
    return Job.of(market.keywords, plan, fit, Sources.of(market)).to_bytes()


def run(job: bytes) -> Outcome:
    """Audit one cell in this process."""
    try:
        cell: Job = pickle.loads(job)
        with cell.unpacked() as settings, warnings.catch_warnings():
            warnings.simplefilter("ignore", MarketWarning)  # the sweep has given them
            market = replace(build_market(settings), keywords=cell.settings)
            return (cell.study or audit)(market, cell.plan, cell.fit)
    except (SystemExit, EOFError) as error:
        return describe_exit(error)
    except Exception as error:
        words = f"{type(error).__name__}: {error}"
        lost = "FileNotFoundError" in words or "ModuleNotFoundError" in words
        hint = " A worker gets only the local modules that are imported by name, and `files`."
        return out_of_memory(error) or words + hint * lost


def end_group(leader: int) -> None:
    """Kill a cell's process, with any that its seller started."""
    with contextlib.suppress(ProcessLookupError):
        if hasattr(os, "killpg"):
            os.killpg(leader, signal.SIGKILL)
        else:
            os.kill(leader, signal.SIGTERM)


def serve(folder: str) -> None:
    """The program of a cell's process. It ends when its parent closes standard input, or dies."""

    def follow_parent(lifeline: int) -> None:
        os.read(lifeline, 1)
        shutil.rmtree(folder, ignore_errors=True)
        end_group(os.getpid())

    threading.Thread(target=follow_parent, args=[os.dup(0)], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    tempfile.tempdir = folder
    partial = Path(folder, "partial")
    partial.write_bytes(pickle.dumps(run(Path(folder, JOB).read_bytes())))
    partial.replace(Path(folder, OUTCOME))
