"""The fresh Python process that runs one job, on this machine or on a Dask worker.

So a crash takes only that cell, no module is left over from another, and a seller may start
processes, which a Dask worker itself may not. The job and its outcome pass through files.
"""

import contextlib
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from corp_env.plugins import SEARCHED
from training.background_jobs import when_parent_ends
from training.sweeping.job import Outcome, run

_JOB_FILE = "job"
_OUTCOME_FILE = "outcome"
_STANDARD_INPUT = 0
_PROGRAM = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]);"
    "from training.sweeping.cell_process import serve; serve(sys.argv[2])"
)


def _kill_with_children(process_id: int) -> None:
    """Kill the cell's process of this id, with any that its seller started."""
    with contextlib.suppress(ProcessLookupError):
        if hasattr(os, "killpg"):
            os.killpg(process_id, signal.SIGKILL)
        else:
            os.kill(process_id, signal.SIGTERM)


class CellProcess:
    """Starts a process that runs `job`. `close` ends it and removes its files."""

    def __init__(self, job: bytes) -> None:
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        Path(self._folder.name, _JOB_FILE).write_bytes(job)
        # Without the folders of users' modules: the job names those that belong to it.
        import_path = [str(folder) for folder in sys.path if folder not in SEARCHED]
        command = [sys.executable, "-P", "-c", _PROGRAM, json.dumps(import_path), self._folder.name]
        # In a session of its own, so that its parent decides what Ctrl-C ends.
        self._child = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)

    def has_ended(self) -> bool:
        """Whether `outcome` would return at once."""
        return self._child.poll() is not None

    def outcome(self) -> Outcome:
        """Wait for the process to end, and return its results or what went wrong."""
        exit_code = self._child.wait()
        file = Path(self._folder.name, _OUTCOME_FILE)
        if not file.exists():
            return f"Its process died with exit code {exit_code}."
        return pickle.loads(file.read_bytes())

    def close(self) -> None:
        """Kill the process if it is still running, wait for it, and remove its files."""
        with self._folder, self._child:
            if not self.has_ended():
                _kill_with_children(self._child.pid)


def serve(folder: str) -> None:
    """The program of a cell's process: run the job in `folder`, and write its outcome there.

    It ends early if its parent closes standard input, or dies.
    """

    def clean_up_and_exit() -> None:
        shutil.rmtree(folder, ignore_errors=True)
        _kill_with_children(os.getpid())

    pipe_from_parent = os.dup(_STANDARD_INPUT)
    when_parent_ends(lambda: os.read(pipe_from_parent, 1), clean_up_and_exit)
    # A seller that reads standard input must find it empty, and not wait on that pipe.
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STANDARD_INPUT)
    tempfile.tempdir = folder

    outcome = run(Path(folder, _JOB_FILE).read_bytes())
    partial = Path(folder, "partial")
    partial.write_bytes(pickle.dumps(outcome))
    partial.replace(Path(folder, _OUTCOME_FILE))
