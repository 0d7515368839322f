import os
import subprocess
import sys
from pathlib import Path

import pytest


def collected(hash_seed):
    return subprocess.check_output(
        [sys.executable, "-m", "pytest", "--collect-only", "-q", "-p", "no:cacheprovider"],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"PYTHONHASHSEED": hash_seed},
        text=True,
        timeout=300,
    ).splitlines()


@pytest.mark.slow
def test_the_tests_have_the_same_names_at_another_time_and_hash_seed():
    """Each xdist worker collects for itself, and nothing runs if two of them disagree."""
    first, second = ([line for line in collected(seed) if "::" in line] for seed in "12")
    assert first
    assert first == second
