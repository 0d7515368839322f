"""Sweeps that meet a full disk, a frozen scheduler, a signal or another system's paths."""

import errno
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path, PureWindowsPath

import pytest
from commands import refusal, results, run
from distributed import Client, LocalCluster
from processes import ended, wait_until

from corp_env.simulation.market_opening import open_market
from training import storage
from training.auditing.auditor import Plan
from training.report import saving
from training.sweeping import cell_process, cluster, findings, folder, job, workers
from training.sweeping.sweep_file import read_sweep

STORED = Path(__file__).parents[1] / "stored/format-2"
OWN = "import sys, corp_env\nclass S(corp_env.CORP):\n    def fit(self, *_):\n        {}\n"
# In place of a cell's program: it says who it is, and then has work for minutes.
BUSY = "import os, time; open({!r}, 'w').write(str(os.getpid())); time.sleep(300)"
LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp",
    "processes": False,
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


def held():
    return {path.name: path.read_bytes() for path in Path("s").iterdir() if path.is_file()}


def packed(statement):
    Path("own.py").write_text(OWN.format(statement))
    return workers.pack(open_market(seller="own.py:S", horizon=7), Plan(steps=64, runs=8), None)


@pytest.fixture
def audited(monkeypatch):
    """Cells end at once, and `s` holds an audit. Returns the path of its policy."""
    stored = saving.read_results(STORED / "results/audit/results.json")
    stored["versions"] = storage.versions()
    outcome = stored, {"policy": b""}
    monkeypatch.setattr(workers, "locally", lambda jobs, _: ((key, outcome) for key in jobs))
    monkeypatch.setattr(saving, "html", lambda results: str(results["config"]))
    name = stored["learning"][0]["name"]
    saving.save(Path("s"), stored, {name: b"old"})
    Path("grid.toml").write_text("horizon = 7")
    return Path(f"s/{name}.safetensors")


@pytest.mark.parametrize("earlier", ["audit", "sweep"])
def test_a_disk_that_fills_after_the_last_cell_leaves_the_old_run(earlier, audited, monkeypatch):
    if earlier == "sweep":
        assert run("sweep grid.toml --out s --overwrite") == 0
    before, gather = held(), folder.summarise

    def fsync(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def gather_and_fill(*given):
        summary = gather(*given)
        monkeypatch.setattr(os, "fsync", fsync)
        return summary

    monkeypatch.setattr(folder, "summarise", gather_and_fill)
    assert run("sweep grid.toml --out s --overwrite --gamma 0.5") == 1
    assert held() == before


def test_a_sweep_of_another_grid_keeps_the_earlier_cells_and_says_so(audited, capsys):
    assert run("sweep grid.toml --out s --overwrite") == 0
    earlier = held()
    assert run("sweep grid.toml --out s --horizon 9") == 0
    assert findings.CellsNoLongerListed(1).sentence() in capsys.readouterr().out
    assert run("sweep grid.toml --out s") == 0
    assert findings.CellsReused(1, 1).sentence() in capsys.readouterr().out
    assert held() == earlier


def test_a_sweep_holds_its_folder_while_it_works(audited, capsys):
    refusals = []

    def start_another(stage, done):
        refusals.append(refusal(capsys, "sweep grid.toml --out new"))

    folder.sweep(read_sweep(Path("grid.toml"), None, {}), Path("new"), progress=start_another)
    assert "Another command is writing" in refusals[0]


def test_overwrite_keeps_a_policy_that_the_sweep_seats_as_a_rival(audited):
    shutil.copy(STORED / "policies/ppo.safetensors", audited)
    Path("grid.toml").write_text(f"rivals = '{audited}'")
    assert run("sweep grid.toml --out s --overwrite") == 0
    assert held().keys() == {audited.name, "results.json", "results.csv", "report.html"}


@pytest.mark.parametrize(
    ("statement", "words"),
    [("sys.exit()", "own.py, line 4: SystemExit"), ("raise MemoryError", "--horizon")],
)
def test_a_cell_that_exits_or_runs_out_of_memory_says_so(statement, words):
    assert words in workers.run(packed(statement))


@pytest.mark.parametrize("other", ["D:/work", "//server/share/work"])
def test_files_on_two_windows_drives_stay_apart_on_a_worker(other):
    paths = [PureWindowsPath(place, "own.py") for place in ("C:/work", other)]
    names = [f"{path}:R" for path in paths]
    cell = job.Job(
        settings={"rivals": names},
        plan=Plan(),
        fit=None,
        files={str(path): path.drive.encode() for path in paths},
        roots=[str(path.parent) for path in paths],
        folder=str(paths[0].parent),
        named_files=dict(zip(names, map(str, paths), strict=True)),
    )
    with cell.unpacked() as settings:
        copies = [Path(name.removesuffix(":R")) for name in settings["rivals"]]
        assert [copy.read_text() for copy in copies] == [path.drive for path in paths]
        assert sys.path[:2] == [str(copy.parent) for copy in copies]
        assert Path("own.py").read_text() == "C:"


@pytest.mark.slow
def test_a_terminated_sweep_leaves_no_cell_running():
    pid = Path("pid").absolute()
    Path("job").write_bytes(packed(BUSY.format(str(pid))))
    code = (
        "from training.sweeping.workers import *; next(locally({0: open('job', 'rb').read()}, 1))"
    )
    parent = subprocess.Popen([sys.executable, "-c", code])
    try:
        wait_until(lambda: pid.exists() and pid.read_text())
    finally:
        parent.terminate()
        parent.wait(60)
    wait_until(lambda: ended(int(pid.read_text())))


@pytest.mark.slow
def test_a_dask_worker_ends_the_cell_of_a_sweep_that_has_gone(monkeypatch, tmp_path):
    pid = Path("pid").absolute()
    monkeypatch.setattr(cell_process, "_PROGRAM", BUSY.format(str(pid)))
    with LocalCluster(n_workers=1, local_directory=str(tmp_path), **LOOPBACK) as dask:
        with Client(dask.scheduler_address, set_as_default=False) as client:
            future = client.submit(cluster.run_in_fresh_process, b"")
            wait_until(lambda: pid.exists() and pid.read_text())
            assert not future.done()
        wait_until(lambda: ended(int(pid.read_text())))


@pytest.mark.slow
def test_a_scheduler_that_freezes_fails_the_unfinished_cells(monkeypatch, capsys):
    Path("grid.toml").write_text("horizon = 7")
    monkeypatch.setattr(saving, "html", lambda _: "")
    monkeypatch.setattr(cluster, "_ANSWER_SECONDS", 0.2)
    thaw, submit, waited_out = threading.Event(), Client.submit, []
    with LocalCluster(n_workers=0, **LOOPBACK) as dask:

        def freeze_and_submit(*given, **keywords):
            dask.loop.add_callback(lambda: waited_out.append(not thaw.wait(60)))
            return submit(*given, **keywords)

        monkeypatch.setattr(Client, "submit", freeze_and_submit)
        try:
            code = run(f"sweep grid.toml --out s --scheduler {dask.scheduler_address}")
            assert not waited_out
        finally:
            thaw.set()
    assert code == 1
    assert "does not answer" in capsys.readouterr().err
    assert "scheduler was lost" in results("s")["failures"][0]
