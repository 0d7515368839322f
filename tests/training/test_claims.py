"""Two commands that are given the same output."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from corp_env import InputError
from training import storage
from training.report.saving import claimed_folder, claimed_policy, claimed_resumable, shared_folder

OUT = Path("deep/out")
CLAIMS = {
    "results": lambda: claimed_folder(OUT, overwrite=True),
    "resumable": lambda: claimed_resumable(OUT, "sweep", overwrite=True),
    "policy": lambda: claimed_policy(OUT / "ppo.safetensors", overwrite=True),
    "page": lambda: storage.claimed([OUT.absolute() / "report.html"], overwrite=True),
}
HOLDER = """
import pathlib, sys
from training import storage
with storage.claimed([pathlib.Path("deep/out/results.json")], False):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize(
    ("first", "second"),
    [
        *((name, name) for name in CLAIMS),
        *(("results", name) for name in ("resumable", "policy", "page")),
        *((name, "results") for name in ("resumable", "policy", "page")),
    ],
)
def test_the_second_claim_is_refused_and_nothing_is_left_behind(first, second):
    with (
        CLAIMS[first](),
        pytest.raises(InputError, match="Another command is writing"),
        CLAIMS[second](),
    ):
        pass
    with CLAIMS[second]():
        pass
    assert not list(Path().iterdir())


def test_different_files_of_one_folder_can_be_written_at_once():
    with CLAIMS["policy"](), claimed_policy(OUT / "sac.safetensors", overwrite=False):
        (OUT / "sac.safetensors").touch()
    assert [path.name for path in OUT.iterdir()] == ["sac.safetensors"]


@pytest.mark.parametrize("other", ["results", "resumable"])
def test_commands_that_share_a_folder_admit_each_other_and_nobody_else(other):
    refused = pytest.raises(InputError, match="Another command is writing")
    with shared_folder(OUT), shared_folder(OUT), refused, CLAIMS[other]():
        pass
    with CLAIMS[other](), refused, shared_folder(OUT):
        pass
    assert not list(Path().iterdir())


def test_those_who_wait_for_a_lock_take_turns():
    counter = Path("counter")
    counter.write_text("0")

    def count(_):
        with storage.locked([counter], wait=True):
            storage.write_atomic(counter, str(int(counter.read_text()) + 1))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(40)))
    assert counter.read_text() == "40"


@pytest.mark.slow
def test_a_killed_command_leaves_no_lock():
    command = [sys.executable, "-c", HOLDER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline().strip() == b"held"
        with pytest.raises(InputError, match="Another command"), claimed_folder(OUT, False):
            pass
        holder.kill()
    with claimed_folder(OUT, False):
        pass
    assert not list(OUT.iterdir())
