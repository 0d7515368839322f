"""A folder holds the whole old run or the whole new one."""

import errno
import itertools
import os
import shutil
from pathlib import Path

import pytest
from commands import run

from training.cli import report_command
from training.report import saving

STORED = Path(__file__).parents[1] / "stored/format-2"
AUDIT = STORED / "results/audit"


def held(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def failing(real, at, error):
    calls = itertools.count()

    def call(*given):
        if next(calls) == at:
            raise error
        return real(*given)

    return call


@pytest.fixture
def new(monkeypatch):
    """Fill `out` with an audit and the user's files, and return other results."""
    monkeypatch.setattr(saving, "html", lambda results: str(results["caveats"]))
    old = saving.read_results(AUDIT / "results.json")
    old["learning"] = [old["learning"][0] | {"name": name} for name in ("both", "old")]
    saving.save(Path("out"), old, {"both": b"1", "old": b"1"})
    for name in ("notes.txt", "mine.safetensors", "results.csv"):
        Path("out", name).write_text("mine")
    return old | {"caveats": ["new"]}


@pytest.mark.parametrize(
    ("call", "error"),
    [
        ("fsync", OSError(errno.ENOSPC, "No space left on device")),
        ("replace", PermissionError(errno.EACCES, "Open in another program")),
        ("replace", KeyboardInterrupt()),
    ],
)
def test_a_failure_at_any_step_leaves_the_old_run(call, error, new, monkeypatch):
    before, real = held(), getattr(os, call)
    for step in range(20):
        monkeypatch.setattr(os, call, failing(real, step, error))
        try:
            saving.save(Path("out"), new, {"both": b"2", "new": b"2"})
            break
        except type(error):
            assert held() == before
    assert step >= 4
    after = held()
    assert after.pop("results.json") != before["results.json"]
    assert after == {
        **dict.fromkeys(["notes.txt", "mine.safetensors", "results.csv"], b"mine"),
        **dict.fromkeys(["both.safetensors", "new.safetensors"], b"2"),
        "report.html": b"['new']",
    }


def test_a_kill_between_two_renames_cannot_leave_results_beside_another_runs_files(
    new, monkeypatch
):
    def visible():
        return {name: data for name, data in held().items() if not name.startswith(".")}

    seen, real = [visible()], os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: real(*paths) or seen.append(visible()))
    saving.save(Path("out"), new, {"both": b"2", "new": b"2"})
    assert len(seen) > 4
    assert all(one in (seen[0], held()) for one in seen if "results.json" in one)


def test_a_page_that_cannot_be_made_leaves_the_old_run(new, monkeypatch):
    before = held()
    monkeypatch.setattr(saving, "html", failing(None, 0, MemoryError()))
    with pytest.raises(MemoryError):
        saving.save(Path("out"), new, {"both": b"2"})
    assert held() == before


def test_a_folder_in_a_files_place_is_left_alone(new):
    before = held()
    Path("out/new.safetensors/mine").mkdir(parents=True)
    with pytest.raises(OSError, match=r"new\.safetensors"):
        saving.save(Path("out"), new, {"both": b"2", "new": b"2"})
    assert held() == before
    assert Path("out/new.safetensors/mine").is_dir()


def test_a_reports_figures_and_page_are_replaced_together(monkeypatch, capsys):
    shutil.copytree(AUDIT, "out")
    Path("out/gain.png").write_text("old")
    before = held()
    monkeypatch.setattr(report_command, "draw_figures", lambda _: {"gain": b"new"})
    monkeypatch.setattr(report_command, "html", lambda _: "new")
    monkeypatch.setattr(os, "fsync", failing(os.fsync, 1, OSError(errno.ENOSPC, "No space")))
    assert run("report out --figures out --out out/page.html --overwrite") == 1
    assert "page.html" in capsys.readouterr().err
    assert held() == before
