"""Jobs on a second core, while this process trains. Where a job runs never changes its result.

One helper process serves all the jobs of a study, and keeps its imports and compiled code between
them. A sweep's cells need the opposite, a fresh process each, and have `sweeping/cell_process.py`.
"""

import collections
import contextlib
import functools
import hashlib
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection
from typing import Any, Self, TypeVar

import loky

from corp_env.market.definition import Market
from corp_env.measuring.evaluation import batches
from corp_env.simulation.market_opening import open_market
from corp_env.simulation.simulator import Simulator

T = TypeVar("T")
_LEAST_WORK = 2**21
"""Runs times the market's size. With less, a process takes longer to start than it saves."""
_IDLE_SECONDS = 60  # after which the helper process ends, until it is needed again
_FINGERPRINT_RUNS = 3  # few, since they are played again for every job
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def worth_second_core(market: Market, runs: int) -> bool:
    """Whether there is a second core, and enough work for it."""
    return loky.cpu_count() > 1 and (market.slow or runs * market.size >= _LEAST_WORK)


def when_parent_ends(read_from_parent: Callable[[], object], action: Callable[[], object]) -> None:
    """Call `action` from a background thread once this process's parent has ended, in any way.

    `read_from_parent` must read a pipe that the parent holds open and never writes to.
    """

    def wait_and_act() -> None:
        with contextlib.suppress(EOFError, OSError):
            read_from_parent()
        action()

    threading.Thread(target=wait_and_act, daemon=True).start()


def _set_up_helper(pipe_from_parent: Connection) -> None:
    """Make the helper process, in which this runs, end with its parent and stay silent."""
    when_parent_ends(pipe_from_parent.recv_bytes, lambda: os._exit(1))
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C ends
    warnings.simplefilter("ignore")  # the parent has given the market's warnings


def _fingerprint(market: Market) -> bytes:
    """A hash of the bids and reserves of a few runs, in which buyer 0 halves every third bid."""
    draws = next(batches(market, _FINGERPRINT_RUNS, seed=0))
    simulator = Simulator(market, draws)
    simulator.bids[:, ::3, 0] /= 2
    simulator.play(None)  # no bidder, so those bids stand
    return hashlib.sha256(simulator.bids.tobytes() + simulator.learner.reserves.tobytes()).digest()


@dataclass(frozen=True)
class _PortableMarket:
    """What another process needs to build a market again, and to see that it plays the same."""

    keywords: dict[str, Any]
    caught_reacting: str | None
    """The market's field of this name, which its keywords do not give."""
    fingerprint: bytes

    def rebuild(self) -> Market:
        """Open the market in this process. Raises a `RuntimeError` if it plays otherwise here."""
        market = replace(open_market(**self.keywords), caught_reacting=self.caught_reacting)
        if _fingerprint(market) != self.fingerprint:  # a user's module was changed after import
            raise RuntimeError("The market plays otherwise in this process.")
        return market


@dataclass(frozen=True)
class _Job:
    """A call of `function(market, *arguments)`, and the future that will hold its result."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    future: Future[Any] = field(default_factory=Future)


def _call_in_helper(
    market: _PortableMarket, function: Callable[..., T], arguments: tuple[Any, ...]
) -> T:
    return function(market.rebuild(), *arguments)


def _pop_or_none(pop: Callable[[], _Job]) -> _Job | None:
    """Take a job from the queue, which the other thread may just have emptied."""
    try:
        return pop()
    except IndexError:
        return None


class BackgroundJobs:
    """Runs `function(market, *arguments)` in a helper process, or here once the result is wanted.

    The helper takes the oldest job in the queue. While this process waits for a result, it takes
    the newest. Without `parallel` there is no helper. Use the object in a `with` block.

    A job that fails in the helper, perhaps because a user's seller cannot travel or plays otherwise
    there, is run here too. So a real error is raised with its own traceback, and only time is lost.
    """

    def __init__(self, market: Market, parallel: bool) -> None:
        self._market = market
        self._queue: collections.deque[_Job] = collections.deque()
        self._wake_feeder = threading.Semaphore(0)
        self._pool: loky.ProcessPoolExecutor | None = None
        if parallel:
            self._start_helper()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pool = self._pool
        self._pool = None
        self._queue.clear()
        self._wake_feeder.release()  # wakes the feeding thread, which finds no pool and ends
        if pool is not None:
            pool.shutdown(kill_workers=True)
            self._helpers_end.close()
            self._our_end.close()

    def submit(self, function: Callable[..., T], *arguments: Any) -> Callable[[], T]:
        """Queue a job, and return a function that waits for its result."""
        job = _Job(function, arguments)
        self._queue.append(job)
        self._wake_feeder.release()
        return functools.cache(lambda: self._result_of(job))

    def _start_helper(self) -> None:
        """Create `_pool`, with its one process, and start the thread that sends it the queue."""
        market = self._market
        portable = _PortableMarket(market.keywords, market.caught_reacting, _fingerprint(market))
        # Nothing is sent through this pipe. When it closes, the helper knows that we have ended.
        self._helpers_end, self._our_end = multiprocessing.Pipe(duplex=False)
        self._pool = loky.ProcessPoolExecutor(
            max_workers=1,
            timeout=_IDLE_SECONDS,
            initializer=_set_up_helper,
            initargs=(self._helpers_end,),
            env=_ONE_THREAD,
        )
        threading.Thread(target=self._feed_helper, args=(self._pool, portable), daemon=True).start()

    def _feed_helper(self, pool: loky.ProcessPoolExecutor, market: _PortableMarket) -> None:
        """Send the helper one job at a time, so that the others can still be taken here."""
        while True:
            self._wake_feeder.acquire()
            if self._pool is None:
                return
            job = _pop_or_none(self._queue.popleft)
            if job is None:
                continue
            try:
                sent = pool.submit(_call_in_helper, market, job.function, job.arguments)
                job.future.set_result(sent.result())
            except BaseException as error:
                job.future.set_exception(error)

    def _run_here(self, job: _Job) -> Any:
        return job.function(self._market, *job.arguments)

    def _result_of(self, job: _Job) -> Any:
        """Wait for a job's result, and meanwhile work off the queue from its end."""
        while not job.future.done():
            newest = _pop_or_none(self._queue.pop)
            if newest is None:
                break
            newest.future.set_result(self._run_here(newest))
        if job.future.exception() is not None:
            return self._run_here(job)
        return job.future.result()
