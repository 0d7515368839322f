"""Running the command line in this process."""

import shlex
from pathlib import Path

from training.cli.app import main
from training.report.saving import read_results

# Enough to exercise everything, and far too little to learn.
TINY = "--horizon 15 --steps 500 --runs 16"


def run(line):
    return main(shlex.split(line))


def results(folder):
    """Whatever a test reads is checked against its type too."""
    return read_results(Path(folder, "results.json"))


def refusal(capsys, line):
    """The one line with which a command is refused."""
    capsys.readouterr()
    assert run(line) == 2
    (message,) = capsys.readouterr().err.splitlines()
    return message
