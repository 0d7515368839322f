"""Where jobs run: `locally`, or `on_cluster`. Either way each one gets a `CellProcess`."""

import collections
import contextlib
import time
from collections.abc import Mapping

from training.sweeping.cell_process import CellProcess
from training.sweeping.cluster import Outcomes, connect, on_cluster
from training.sweeping.job import Outcome, pack, run

__all__ = ["Outcome", "Outcomes", "connect", "locally", "on_cluster", "pack", "run"]

_POLL_SECONDS = 0.05


def locally(jobs: Mapping[str, bytes], processes: int) -> Outcomes:
    """Run jobs on this machine, `processes` at a time, and yield their outcomes as they come.

    Closing the generator kills the jobs that are still running.
    """
    waiting = collections.deque(jobs)
    running: dict[str, CellProcess] = {}
    try:
        while waiting or running:
            while waiting and len(running) < processes:
                key = waiting.popleft()
                running[key] = CellProcess(jobs[key])
            time.sleep(_POLL_SECONDS)
            ended = [key for key, process in running.items() if process.has_ended()]
            for key in ended:
                with contextlib.closing(running.pop(key)) as process:
                    outcome = process.outcome()
                yield key, outcome
    finally:
        for process in running.values():
            process.close()
