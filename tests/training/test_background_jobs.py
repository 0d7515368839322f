"""The second process, when it or its parent ends early."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from playing import make
from processes import ended, wait_until

from training.background_jobs import BackgroundJobs

PARENT = """
import os, pathlib, time
from corp_env.simulation.market_opening import open_market
from training.background_jobs import BackgroundJobs

def job(market, file):
    file.write_text(str(os.getpid()))
    time.sleep(300)

with BackgroundJobs(open_market(horizon=3, seller="robust"), True) as beside:
    beside.submit(job, pathlib.Path("pid").absolute())
    time.sleep(300)
"""


@pytest.mark.slow
def test_the_second_process_ends_with_a_killed_parent():
    """SIGTERM is the same case: the parent has no handler for it."""
    pid, children = Path("pid"), []
    parent = subprocess.Popen([sys.executable, "-c", PARENT], stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: pid.exists() and pid.read_text())
        children = psutil.Process(parent.pid).children()
        assert int(pid.read_text()) in [child.pid for child in children]
        parent.send_signal(signal.SIGKILL)
        wait_until(lambda: all(ended(child.pid) for child in children))
    finally:
        for process in [parent, *(child for child in children if not ended(child.pid))]:
            process.kill()
        parent.wait(60)


@pytest.mark.slow
def test_a_job_that_exits_over_there_is_run_here():
    parent, began = os.getpid(), Path("began").absolute()

    def job(market):
        if os.getpid() != parent:
            began.touch()
            sys.exit()
        return "here"

    with BackgroundJobs(make(horizon=3, seller="robust").unwrapped.market, True) as beside:
        result = beside.submit(job)
        wait_until(began.exists)
        assert result() == "here"
