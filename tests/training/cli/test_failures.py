"""A command that does not finish says why in a line, and never exits with 0."""

import errno
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import TINY, refusal, results, run
from playing import make

import corp_env
from training.cli import attack_commands
from training.report import saving

OWN = """import io, pickle, sys, click, corp_env
def stop():
    {}
class Batch(corp_env.CORP):
    def fit(self, *_):
        stop()
class Online(corp_env.OnlineSeller):
    def reserves(self, context):
        stop()
class Bidder:
    def __init__(self, env):
        pass
    def predict(self, *_, **__):
        stop()
def Unborn(env):
    stop()
"""
SMALL = "--horizon 7 --runs 2"


def complaint(capsys, line):
    assert run(line) == 1
    (message,) = capsys.readouterr().err.splitlines()
    return message


@pytest.mark.parametrize(
    "line",
    [
        f"audit {TINY} --seller own.py:Batch",
        f"evaluate shade {SMALL} --seller own.py:Online",
        f"evaluate shade {SMALL} --rivals own.py:Bidder",
        f"evaluate own.py:Bidder {SMALL}",
        f"evaluate own.py:Unborn {SMALL}",
    ],
)
def test_an_exit_in_a_users_code_is_a_failure_with_its_place(line, capsys):
    Path("own.py").write_text(OWN.format("sys.exit()"))
    assert "own.py, line 3: SystemExit" in complaint(capsys, f"{line} --out a")
    assert not Path("a").exists()


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("sys.exit('no licence')", "SystemExit: no licence"),
        ("pickle._load(io.BytesIO())", "EOFError"),
        ("raise BrokenPipeError(32, 'Broken pipe')", "BrokenPipeError"),
        ("click.get_current_context().exit()", "Exit"),
        ("raise click.Abort", "Abort"),
    ],
)
def test_what_click_takes_for_an_ending_is_a_failure_too(statement, words, capsys):
    Path("own.py").write_text(OWN.format(statement))
    line = f"evaluate shade {SMALL} --seller own.py:Batch"
    assert f"own.py, line 3: {words}" in complaint(capsys, line)


def test_an_interrupt_and_help_keep_their_exit_codes():
    Path("own.py").write_text(OWN.format("raise KeyboardInterrupt"))
    assert run(f"evaluate shade {SMALL} --seller own.py:Batch") == 130
    assert run("evaluate --help") == run("--version") == 0


@pytest.mark.parametrize("home", ["own.py", "own"])
def test_an_exit_on_import_is_refused_with_the_fix(home, capsys):
    Path("own.py").write_text("import sys\nsys.exit(0)")
    for line in (f"audit --seller {home}:S", f"evaluate {home}:B"):
        assert "own.py, line 2: SystemExit: 0" in refusal(capsys, line)
    with pytest.raises(corp_env.InputError, match="__main__"):
        make(seller=f"{home}:S")


def too_much_for_numpy(*_):
    np.empty(2**60, np.uint8)


def too_much_for_torch(*_):
    import torch

    torch.empty(2**60, dtype=torch.uint8)


@pytest.mark.parametrize(
    "allocate", [too_much_for_numpy, pytest.param(too_much_for_torch, marks=pytest.mark.slow)]
)
def test_running_out_of_memory_names_what_to_lower(allocate, monkeypatch, capsys):
    monkeypatch.setattr(attack_commands, "compare", allocate)
    message = complaint(capsys, f"evaluate shade {SMALL}")
    assert "Out of memory" in message
    assert "--horizon" in message


def test_memory_that_runs_out_in_a_users_code_is_not_just_blamed_on_it(capsys):
    Path("own.py").write_text(OWN.format("raise MemoryError"))
    assert "--horizon" in complaint(capsys, f"evaluate shade {SMALL} --seller own.py:Online")


def test_a_pipe_that_closes_as_on_windows_costs_no_result(monkeypatch):
    def closed(*_):
        raise OSError(errno.EINVAL, "Invalid argument")

    with open("pipe", "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(saving, "html", lambda _: "")
        patch.setattr(pipe, "write", closed)
        patch.setattr(sys, "stdout", pipe)
        patch.setattr(sys, "stderr", pipe)
        code = run(f"evaluate shade {SMALL} --out a")
    assert code == 0
    assert results("a")["command"] == "evaluate"
