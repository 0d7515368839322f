"""Jobs on a second core, while this process trains. Who runs a job never changes its result."""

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
from dataclasses import replace
from typing import Any, Self, TypeVar

import loky

from corp_env.market.definition import Market
from corp_env.measuring.evaluation import batches
from corp_env.simulation.bidder_loading import open_market
from corp_env.simulation.simulator import Simulator

T = TypeVar("T")
_WORTH = (
    2**21
)  # runs x the market's size, below which a process takes longer to start than it saves
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_Job = tuple[Callable[..., Any], tuple[Any, ...], Future[Any]]


def worth_second_core(market: Market, runs: int) -> bool:
    """Whether there is a second core, and enough work for it."""
    return loky.cpu_count() > 1 and (market.slow or runs * market.size >= _WORTH)


def _begin(lifeline: Any) -> None:
    """Set up the second process. However its parent ends, `lifeline` closes, and it follows."""

    def follow_parent() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C ends
    warnings.simplefilter("ignore")  # and has given the market's warnings


def _fingerprint(market: Market) -> bytes:
    """Of a few whole runs with a buyer who shades some bids."""
    played = Simulator(market, next(batches(market, 3, 0)))
    played.bids[:, ::3, 0] /= 2
    played.play(None)
    return hashlib.sha256(played.bids.tobytes() + played.learner.reserves.tobytes()).digest()


def _there(
    keywords: dict[str, Any],
    caught: str | None,
    expected: bytes,
    function: Callable[..., T],
    given: tuple[Any, ...],
) -> T:
    market = replace(open_market(**keywords), caught_reacting=caught)
    if _fingerprint(market) != expected:  # a user's module was changed after it was imported
        raise RuntimeError("The market plays otherwise in this process.")
    return function(market, *given)


class BackgroundJobs:
    """Runs `function(market, *given)` in another process, or here once the result is wanted.

    A job that fails over there, perhaps because a user's seller cannot travel or plays otherwise
    there, is run here too. So a real error is raised with its own traceback, and only time is lost.
    """

    def __init__(self, market: Market, parallel: bool) -> None:
        self._market, self._waiting = market, collections.deque[_Job]()
        self._arrivals, self._pool = threading.Semaphore(0), None
        if parallel:
            self._expected = _fingerprint(market)
            self._lifeline = multiprocessing.Pipe(duplex=False)
            self._pool = loky.ProcessPoolExecutor(
                1, timeout=60, initializer=_begin, initargs=self._lifeline[:1], env=_ONE_THREAD
            )
            threading.Thread(target=self._feed, args=[self._pool], daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pool, self._pool = self._pool, None
        self._waiting.clear()
        self._arrivals.release()
        if pool:
            pool.shutdown(kill_workers=True)
            for end in self._lifeline:
                end.close()

    def _feed(self, pool: Any) -> None:
        while self._arrivals.acquire() and self._pool:
            if job := self._take(self._waiting.popleft):
                function, given, future = job
                try:
                    future.set_result(
                        pool.submit(
                            _there,
                            self._market.keywords,
                            self._market.caught_reacting,
                            self._expected,
                            function,
                            given,
                        ).result()
                    )
                except BaseException as error:
                    future.set_exception(error)

    def submit(self, function: Callable[..., T], *given: Any) -> Callable[[], T]:
        """Queue a job, and return the call that gives its result."""
        future: Future[T] = Future()
        self._waiting.append((function, given, future))
        self._arrivals.release()

        @functools.cache
        def result() -> T:
            while not future.done() and (job := self._take(self._waiting.pop)):
                job[2].set_result(job[0](self._market, *job[1]))  # rather than wait idle
            return function(self._market, *given) if future.exception() else future.result()

        return result

    @staticmethod
    def _take(pop: Callable[[], _Job]) -> _Job | None:
        try:
            return pop()
        except IndexError:
            return None
