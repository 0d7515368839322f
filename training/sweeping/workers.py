"""Running a sweep's cells on this machine or on a Dask cluster.

Either way each cell gets a fresh Python process. So a crash takes only that cell, no module is left
over from another, and a seller may start processes, which a Dask worker itself may not.
"""

import contextlib
import itertools
import json
import logging
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from asyncio import CancelledError
from collections.abc import Generator, Iterator, Mapping
from pathlib import Path
from typing import Any

from corp_env.errors import InputError
from corp_env.plugins import SEARCHED
from training.sweeping.job import JOB, OUTCOME, Outcome, end_group, pack, run

__all__ = ["Outcome", "Outcomes", "connect", "locally", "on_cluster", "pack", "run"]

Outcomes = Generator[tuple[str, Outcome], None, None]
_CONNECT_SECONDS = 10
_ANSWER_SECONDS, _TRIES = 10, 6  # a scheduler that misses so many answers in a row is lost
_QUEUED = 16  # jobs at a scheduler, beyond those that its workers can run
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]);"
    "from training.sweeping.job import serve; serve(sys.argv[2])"
)


class _Process:
    """A job under way. `close` ends it."""

    def __init__(self, job: bytes) -> None:
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        Path(self._folder.name, JOB).write_bytes(job)
        path = json.dumps([str(folder) for folder in sys.path if folder not in SEARCHED])
        command = [sys.executable, "-P", "-c", _START, path, self._folder.name]
        # In a session of its own, so that its parent decides what Ctrl-C ends.
        self.child = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)

    def outcome(self) -> Outcome:
        code, file = self.child.wait(), Path(self._folder.name, OUTCOME)
        if not file.exists():
            return f"Its process died with exit code {code}."
        return pickle.loads(file.read_bytes())

    def close(self) -> None:
        with self._folder, self.child:
            if self.child.poll() is None:
                end_group(self.child.pid)


def _abandoned() -> bool:
    """Whether this is a Dask task whose sweep has gone. Dask itself would let it run to its end."""
    try:
        worker = sys.modules["distributed"].get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    except (KeyError, ValueError, AttributeError):
        return False


def isolated(job: bytes) -> Outcome:
    """Audit one cell in a process of its own."""
    with contextlib.closing(_Process(job)) as process:
        while process.child.poll() is None:
            if _abandoned():
                return "The Dask scheduler cancelled it."
            time.sleep(0.1)
        return process.outcome()


def locally(jobs: Mapping[str, bytes], processes: int) -> Outcomes:
    """Outcomes as they come, from so many processes at a time."""
    waiting, running = iter(jobs), dict[str, _Process]()
    try:
        while True:
            for key in itertools.islice(waiting, processes - len(running)):
                running[key] = _Process(jobs[key])
            if not running:
                return
            time.sleep(0.05)
            for key in [key for key, one in running.items() if one.child.poll() is not None]:
                with contextlib.closing(running.pop(key)) as process:
                    outcome = process.outcome()
                yield key, outcome
    finally:
        for process in running.values():
            process.close()


def connect(address: str) -> Any:
    """A Dask client. Its own timeout does not cover a port that accepts and then says nothing."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'.") from None
    answers: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def attempt() -> None:
        try:
            answers.put(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            answers.put(error)

    threading.Thread(target=attempt, daemon=True).start()
    try:
        answer = answers.get(timeout=1.5 * _CONNECT_SECONDS)
    except queue.Empty:
        answer = TimeoutError("it does not answer")
    if isinstance(answer, Exception):
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {str(answer) or repr(answer)}. "
            "Check the address, or leave out --scheduler to run here."
        ) from answer
    return answer


@contextlib.contextmanager
def _using(client: Any) -> Iterator[None]:
    """Close the client afterwards. Meanwhile silence Dask, which logs a lost connection with
    tracebacks, where the sweep says it in a line."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=_ANSWER_SECONDS)
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def on_cluster(jobs: Mapping[str, bytes], client: Any) -> Outcomes:
    """Outcomes as they come from a Dask scheduler, which reruns the jobs of a lost worker.

    If the scheduler is lost, so is every job that has no outcome yet. A client does not notice one
    that is frozen, so each round asks it a question.
    """
    waiting, sent, missed, first = list(jobs), dict[str, Any](), 0, True
    with _using(client), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        while (waiting or sent) and client.status == "running" and missed < _TRIES:
            try:
                threads = sum(client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
                if first and not threads:
                    warnings.warn("The scheduler has no workers yet. Waiting.", stacklevel=1)
                missed, first = 0, False
                while waiting and len(sent) < threads + _QUEUED:
                    sent[waiting[0]] = client.submit(isolated, jobs[waiting[0]], pure=False)
                    waiting.pop(0)
            except (OSError, CancelledError):  # any call may be the one that finds it gone
                if (missed := missed + 1) == 2:
                    warnings.warn("The scheduler does not answer. Still trying.", stacklevel=1)
            except Exception:  # what a closed client raises depends on Dask's version
                if client.status == "running":
                    raise
            for key in [key for key, future in sent.items() if future.done() and not missed]:
                try:
                    outcome = sent[key].result(timeout=_TRIES * _ANSWER_SECONDS)
                except (Exception, CancelledError) as error:
                    unfetched = isinstance(error, TimeoutError) and sent[key].status != "error"
                    if unfetched or client.status != "running":
                        break
                    outcome = f"{type(error).__name__}: {error}"
                del sent[key]
                yield key, outcome
            time.sleep(0.2)
        for key in [*sent, *waiting]:
            yield key, "The Dask scheduler was lost before this cell finished."
