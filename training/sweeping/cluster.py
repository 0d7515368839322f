"""Running jobs on a Dask cluster. Dask is optional, and is imported only to connect."""

import collections
import contextlib
import logging
import queue
import sys
import threading
import time
import warnings
from asyncio import CancelledError
from collections.abc import Generator, Iterator, Mapping
from typing import TYPE_CHECKING

from corp_env.errors import InputError
from training.sweeping.cell_process import CellProcess
from training.sweeping.job import Outcome

if TYPE_CHECKING:
    from distributed import Client, Future

Outcomes = Generator[tuple[str, Outcome], None, None]
"""Each job's key with its outcome, in the order in which the jobs end."""
_CONNECT_SECONDS = 10
_CONNECT_GRACE = 1.5  # we wait this many times as long, so that Dask's own error comes first
_ANSWER_SECONDS = 10  # that a scheduler gets to answer one question
_SILENCES_UNTIL_WARNING = 2  # unanswered questions in a row
_SILENCES_UNTIL_LOST = 6
_QUEUED_JOBS = 16  # at a scheduler, beyond those that its workers can run
_POLL_SECONDS = 0.2
_DASK_LOGGERS = ("distributed", "distributed.client", "tornado")


def _task_was_cancelled() -> bool:
    """Whether this is a Dask task whose sweep has gone. Dask itself would let it run to its end."""
    try:
        worker = sys.modules["distributed"].get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    except (KeyError, ValueError, AttributeError):
        return False


def run_in_fresh_process(job: bytes) -> Outcome:
    """The task that a Dask worker gets: run one job in a process of its own, and wait for it."""
    with contextlib.closing(CellProcess(job)) as process:
        while not process.has_ended():
            if _task_was_cancelled():
                return "The Dask scheduler cancelled it."
            time.sleep(_POLL_SECONDS)
        return process.outcome()


def connect(address: str) -> "Client":
    """Connect to a Dask scheduler, or raise an `InputError`.

    Dask's own timeout does not cover a port that accepts and then says nothing. So the attempt is
    made in a thread, which is given up a little later.
    """
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'.") from None
    answers: queue.SimpleQueue[Client | Exception] = queue.SimpleQueue()

    def attempt() -> None:
        try:
            answers.put(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            answers.put(error)

    threading.Thread(target=attempt, daemon=True).start()
    try:
        answer = answers.get(timeout=_CONNECT_GRACE * _CONNECT_SECONDS)
    except queue.Empty:
        answer = TimeoutError("it does not answer")
    if isinstance(answer, Exception):
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {str(answer) or repr(answer)}. "
            "Check the address, or leave out --scheduler to run here."
        ) from answer
    return answer


@contextlib.contextmanager
def _silencing_and_closing(client: "Client") -> Iterator[None]:
    """Close the client afterwards, and until then silence Dask.

    It logs a lost connection with tracebacks, where the sweep says it in a line.
    """
    loggers = [logging.getLogger(name) for name in _DASK_LOGGERS]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=_ANSWER_SECONDS)
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


class _ClusterQueue:
    """Feeds jobs to a scheduler a few at a time, and notices when the scheduler is lost."""

    def __init__(self, jobs: Mapping[str, bytes], client: "Client") -> None:
        self._jobs = jobs
        self._client = client
        self._unsent = collections.deque(jobs)
        self._sent: dict[str, Future] = {}
        self._silences = 0
        """How many questions in a row the scheduler has left unanswered."""
        self._has_answered = False

    def unfinished(self) -> list[str]:
        """The keys of the jobs that have no outcome yet."""
        return [*self._sent, *self._unsent]

    def scheduler_is_lost(self) -> bool:
        """Whether the connection is closed, or the scheduler has been silent for too long."""
        return self._client.status != "running" or self._silences >= _SILENCES_UNTIL_LOST

    def send_more(self) -> None:
        """Submit as many jobs as the workers can run, and a few more, or else count a silence."""
        try:
            room = self._ask_for_threads() + _QUEUED_JOBS
            while self._unsent and len(self._sent) < room:
                key = self._unsent[0]
                job = self._jobs[key]
                self._sent[key] = self._client.submit(run_in_fresh_process, job, pure=False)
                self._unsent.popleft()  # only now, since the line above may raise
        except (OSError, CancelledError):  # any call may be the one that finds it gone
            self._silences += 1
            if self._silences == _SILENCES_UNTIL_WARNING:
                warnings.warn("The scheduler does not answer. Still trying.", stacklevel=1)
        except Exception:  # what a closed client raises depends on Dask's version
            if self._client.status == "running":
                raise

    def _ask_for_threads(self) -> int:
        """Ask the scheduler how many jobs its workers can run. An answer resets `_silences`.

        Only such a question reveals a frozen scheduler. The first answer gives a warning if it is
        0.
        """
        threads: int = sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
        if threads == 0 and not self._has_answered:
            warnings.warn("The scheduler has no workers yet. Waiting.", stacklevel=1)
        self._has_answered = True
        self._silences = 0
        return threads

    def fetch_finished(self) -> Iterator[tuple[str, Outcome]]:
        """Yield the key and the outcome of each job that has ended, and take it off `_sent`.

        One that cannot be fetched now is left for the next call.
        """
        if self._silences:
            return
        finished = {key: future for key, future in self._sent.items() if future.done()}
        for key, future in finished.items():
            try:
                outcome = future.result(timeout=_SILENCES_UNTIL_LOST * _ANSWER_SECONDS)
            except (Exception, CancelledError) as error:
                fetch_timed_out = isinstance(error, TimeoutError) and future.status != "error"
                if fetch_timed_out or self._client.status != "running":
                    return
                outcome = f"{type(error).__name__}: {error}"
            del self._sent[key]
            yield key, outcome


def on_cluster(jobs: Mapping[str, bytes], client: "Client") -> Outcomes:
    """Run jobs on a Dask cluster, yield their outcomes as they come, and then close the client.

    The scheduler reruns the jobs of a lost worker. If it is lost itself, every job that has no
    outcome yet fails.
    """
    cluster_queue = _ClusterQueue(jobs, client)
    with _silencing_and_closing(client):
        while cluster_queue.unfinished() and not cluster_queue.scheduler_is_lost():
            cluster_queue.send_more()
            yield from cluster_queue.fetch_finished()
            time.sleep(_POLL_SECONDS)
        for key in cluster_queue.unfinished():
            yield key, "The Dask scheduler was lost before this cell finished."
