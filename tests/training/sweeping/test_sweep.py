import contextlib
import csv
import errno
import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import threading
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from commands import TINY, refusal, results, run
from distributed import Client, LocalCluster
from matplotlib.figure import Figure

import corp_env
from corp_env.market.fitted import fit_of
from training import storage
from training.report.plots.sweep import gain_by_gamma
from training.sweeping import workers
from training.sweeping.findings import CellsReused, MarketNote
from training.sweeping.folder import sweep
from training.sweeping.sweep_file import read_sweep

GRID = """
sellers = ["corp", "own.py:Own"]
gammas = [0.8, 0.99]
algorithms = ["cma"]  # which spares each process the import of torch
steps = 3000
runs = 20
[markets."=<i>thin"]
horizon = 15
"""
OWN = "import corp_env\nclass Own(corp_env.SCORP):\n    pass\n"
PATIENCE = 300  # seconds


@contextlib.contextmanager
def started(command, **keywords):
    """A process that is killed at the end, or when patience runs out, which also ends a read."""
    with subprocess.Popen(command, **keywords) as process:
        watchdog = threading.Timer(PATIENCE, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()
            process.wait(PATIENCE)


def write(grid=GRID, own=OWN):
    Path("grid.toml").write_text(grid)
    Path("own.py").write_text(own)


def files(folder):
    found = (path for path in Path(folder).rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in found}


@pytest.mark.slow
def test_a_killed_or_interrupted_sweep_resumes_to_the_same_files():
    write()
    assert run("sweep grid.toml --out whole") == 0
    command = [Path(sysconfig.get_path("scripts"), "corp-env"), "sweep", "grid.toml", "--jobs", "1"]
    for done, (how, code) in enumerate([(signal.SIGKILL, -9), (signal.SIGINT, 130)]):
        default = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
        with started(command, stderr=subprocess.DEVNULL, preexec_fn=default) as process:
            deadline = time.monotonic() + PATIENCE
            while len(list(Path("runs/grid/cells").glob("*.json"))) <= done:
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.05)
            time.sleep(0.5)
            children = psutil.Process(process.pid).children()
            process.send_signal(how)
            assert process.wait(PATIENCE) == code
        alive = psutil.wait_procs(children, timeout=60)[1]
        assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
    assert not Path("runs/grid/results.csv").exists()
    assert run("sweep grid.toml") == 0
    assert files("runs/grid") == files("whole")


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_local_results(here, tmp_path_factory):
    elsewhere = str(tmp_path_factory.mktemp("elsewhere"))
    write()
    assert run("sweep grid.toml --out local") == 0
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": elsewhere}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(os.chdir, elsewhere)
        victim = next(iter(client.run(os.getpid).values()))
        killer = threading.Timer(2, os.kill, [victim, signal.SIGKILL])
        killer.start()
        assert run(f"sweep grid.toml --out dask --scheduler {cluster.scheduler_address}") == 0
        killer.join(PATIENCE)
    assert len(here) == 4
    assert files("dask") == files("local")


@pytest.mark.slow
@pytest.mark.pixels
def test_the_table_is_tidy_and_names_stay_text(here):
    write()
    assert run("sweep grid.toml --out s") == 0
    with open("s/results.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len({(row["seller"], row["gamma"], row["bidder"]) for row in rows}) == len(rows)
    assert len(rows) == 4 * len(
        storage.read_results(next(Path("s/cells").glob("*.json")))["bidders"]
    )
    assert {row["market"] for row in rows} == {"'=<i>thin"}
    for row in rows:
        cell = storage.read_results(Path(f"s/cells/{row['cell']}.json"))
        assert float(row["gain"]) == next(
            b["gain"] for b in cell["bidders"] if b["name"] == row["bidder"]
        )
    page = Path("s/report.html").read_text()
    assert "=&lt;i&gt;thin" in page
    assert "<i>" not in page


@pytest.mark.slow
def test_only_cells_with_unchanged_settings_are_reused(here):
    def reruns(flags="", **changes):
        write(**changes)
        here.clear()
        sys.modules.pop("_corp_env_user_own", None)
        assert run(f"sweep grid.toml --out s --gamma 0.8 {flags}") == 0
        return len(here)

    assert [reruns(), reruns()] == [2, 0]
    assert reruns("--noise uniform") == reruns("--steps 2000") == 2
    assert reruns(own=OWN + "    in_turn = True\n") == 1
    for cell in results("s")["cells"]:
        Path(f"s/cells/{cell['cell']}.json").write_text('{"format": 1, "con')
    assert reruns(own=OWN + "    in_turn = True\n") == 2


@pytest.mark.slow
def test_a_seller_that_is_an_object_travels_with_its_code_and_is_not_reused_once_edited():
    own = "import corp_env\nOwn = corp_env.SCORP(lambda y, w, law: {} * law.survival(y - w))"
    grid, keys = 'seller = "own.py:Own"\nhorizon = 7\nsteps = 9\nruns = 5', set()
    for payoff in ("y", "y**2"):
        write(grid, own.format(payoff))
        sys.modules.pop("_corp_env_user_own", None)
        assert run("sweep grid.toml --out s") == 0
        keys.add(results("s")["cells"][0]["cell"])
    assert len(keys) == 2


@pytest.mark.slow
def test_a_full_disk_loses_no_finished_cell(here, monkeypatch, capsys):
    write()
    assert run("sweep grid.toml --out whole") == 0
    room = iter(range(3))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert run("sweep grid.toml --out s") == 1
    assert "No space left" in capsys.readouterr().err
    assert len(list(Path("s/cells").iterdir())) == 3
    here.clear()
    assert run("sweep grid.toml --out s") == 0
    assert len(here) == 3
    assert files("s") == files("whole")


@pytest.mark.slow
def test_failing_cells_are_reported_and_the_others_finish():
    sellers = 'sellers = ["own.py:Dies", "own.py:Own", "nonesuch", "corp"]'
    dies = "class Dies(Own):\n    def fit(self, *_):\n        import os; os._exit(9)\n"
    write(sellers, OWN + "    def fit(self, *_):\n        return 1 / 0\n" + dies)
    assert run(f"sweep grid.toml --out s {TINY}") == 1
    assert [cell["seller"] for cell in results("s")["cells"]] == ["corp"]
    for failure, words in zip(
        results("s")["failures"], ["code 9", "ZeroDivision", "nonesuch"], strict=True
    ):
        assert words in failure


@pytest.mark.slow
def test_an_unreachable_scheduler_is_an_error_of_use(capsys, monkeypatch):
    write()
    monkeypatch.setattr("training.sweeping.cluster._CONNECT_SECONDS", 1)
    with socket.socket() as silent:  # ours, and never answers
        silent.bind(("127.0.0.1", 0))
        silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert "Cannot reach" in refusal(capsys, f"sweep grid.toml --scheduler {address}")


def test_settings_layer_from_config_to_top_level_to_market_to_flags():
    Path("base.toml").write_text("gamma = 0.5\nhorizon = 9\ndim = 2\nnoise = 'normal'")
    write(
        "horizon = 20\nseeds = [1, 2]\n"
        "[markets.a]\ndim = 4\n[markets.b]\ngammas = [0.6, 0.7]\nseed = 3"
    )
    cells = read_sweep(Path("grid.toml"), Path("base.toml"), {"noise": "uniform"})
    found = [(c.settings["gamma"], c.settings["dim"], c.plan.seed) for c in cells]
    assert found == [(0.5, 4, 1), (0.5, 4, 2), (0.6, 2, 3), (0.7, 2, 3)]
    assert {(c.settings["horizon"], c.settings["noise"]) for c in cells} == {(20, "uniform")}


def test_a_market_counts_as_fitted_only_with_the_contexts_of_its_fit():
    market_file = Path(__file__).parents[1] / "stored/format-3/market.toml"
    keywords = corp_env.read_config(market_file)
    np.save("other.npy", keywords["contexts"] / 2)
    write("[markets.fitted]\n[markets.other]\ncontexts = 'other.npy'")
    fitted, other = read_sweep(Path("grid.toml"), market_file, {})
    assert fitted.fit == fit_of(keywords) == fit_of(fitted.settings)
    assert fitted.fit is not None
    assert other.fit is None


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ("selers = ['corp']", "Did you mean 'sellers'"),
        ("[markets.a]\nhorizn = 4", "Did you mean 'horizon'"),
        ("markets = ['a']", "[markets.NAME]"),
        ("gammas = []", "at least one"),
        ("gammas = [0.9, 2]", "(0, 1]"),
        ("algorithms = ['pop']", "Did you mean 'ppo'"),
        ("horizon = -1", "No cell can run"),
        ("fit = 3", "[fit] table"),
        ("format = 2", "newer format"),
        ("", "is empty"),
        ("sellers = ['own.py:Own', './own.py:Own']", "none twice"),
        pytest.param(f"seeds = {list(range(10_001))}", "limit of 10,000", id="one long list"),
        pytest.param(
            f"seeds = {list(range(1000))}\ngammas = {[1 / n for n in range(1, 1001)]}",
            "1,000,000 cells, past the limit of 10,000",
            id="a million cells",
        ),
    ],
)
def test_a_bad_sweep_file_is_refused_before_any_work(grid, words, capsys):
    write(grid)
    assert words in refusal(capsys, "sweep grid.toml")


SMALL = "horizon = 15\nsteps = 64\nruns = 8\n"


@pytest.mark.slow
def test_another_commands_results_need_overwrite_and_then_leave_no_policy(here, capsys):
    write(SMALL)
    assert run("sweep grid.toml --out s") == run(f"audit {TINY} --out s --overwrite") == 0
    before = files("s")
    assert "--overwrite" in refusal(capsys, "sweep grid.toml --out s")
    assert files("s") == before
    Path("s/mine.safetensors").touch()
    assert run("sweep grid.toml --out s --overwrite") == 0
    assert [path.name for path in Path("s").glob("*.safetensors")] == ["mine.safetensors"]
    assert CellsReused(1, 1).sentence() in capsys.readouterr().out


@pytest.mark.slow
def test_a_folder_of_release_1_keeps_its_cells_and_does_not_reuse_them(here):
    shutil.copytree(Path(__file__).parents[1] / "stored/format-1", ".", dirs_exist_ok=True)
    before = files("sweep/cells")
    assert run("sweep sweep.toml --out sweep") == 0
    assert len(here) == 1
    assert before.items() < files("sweep/cells").items()


@pytest.mark.slow
def test_jobs_are_not_packed_before_they_are_sent(monkeypatch):
    np.save("contexts.npy", np.full((100_000, 3), 0.5))
    write(f"contexts = 'contexts.npy'\nseeds = {list(range(2000))}")
    sizes = []

    def locally(jobs, _):
        sizes.extend([len(jobs), tracemalloc.get_traced_memory()[1]])
        raise KeyboardInterrupt

    monkeypatch.setattr(workers, "locally", locally)
    tracemalloc.start()
    try:
        assert run("sweep grid.toml") == 130
    finally:
        tracemalloc.stop()
    assert sizes[0] == 2000
    assert sizes[1] < 100e6  # the contexts of all jobs come to 4,800 MB


@pytest.mark.slow
def test_the_summary_holds_the_ceiling_the_strongest_bidder_and_a_mismatch(here, capsys):
    write(SMALL + "seller = 'naive'\ngammas = [0.9, 0.99]")
    cells = read_sweep(Path("grid.toml"), None, {})
    first, second = (Path(f"s/cells/{c['cell']}.json") for c in sweep(cells, Path("s"))["cells"])
    audit = storage.read_results(first)
    audit["ceiling"] = {"gain": 0.75, "gain_ci": [0.7, 0.8], "method": "free reserves"}
    audit["bidders"][1] |= {"utility": 77.0, "revenue": 55.0}
    audit["bidders"][-1]["gain_ci"] = [None, None]
    storage.write_results(first, audit)
    storage.write_results(second, storage.read_results(second) | {"ceiling": None})
    assert run("sweep grid.toml --out s") == 0
    shown = capsys.readouterr().out
    assert all(words in shown for words in ("+75.0% ±5.0%", " none ", " 77 ", " 55 ", "hollow"))
    best = audit["bidders"][1]
    assert results("s")["cells"][0]["strongest"].items() <= best.items()
    with open("s/results.csv", newline="") as file:
        top, *_, last = csv.DictReader(file)
    columns = ("strongest", "ceiling", "ceiling_low", "ceiling_high", "ceiling_method")
    assert [top[key] for key in columns] == [best["name"], "0.75", "0.7", "0.8", "free reserves"]
    assert last["ceiling"] == ""
    figure = Figure()
    gain_by_gamma(figure, results("s"))
    (line,) = (one for one in figure.axes[0].lines if one.get_label() == "default: ceiling")
    np.testing.assert_array_equal(line.get_ydata(), [0.75, np.nan])

    fits = [{"warnings": ["Few rows."]}, {"warnings": [], "mismatch": "It is unlike the log."}]
    fitted = [replace(cell, fit=fit) for cell, fit in zip(cells, fits, strict=True)]
    mismatch = MarketNote("default", "It is unlike the log.")
    assert sweep(fitted, Path("s"))["caveats"][0] == mismatch.sentence()


@pytest.mark.slow
def test_a_lost_scheduler_is_reported_without_a_traceback():
    write(SMALL)
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    serve = f"--host 127.0.0.1 --port {port} --no-dashboard --dashboard-address 127.0.0.1:0".split()
    command = [Path(sysconfig.get_path("scripts"), "corp-env"), "sweep", "grid.toml", "--scheduler"]
    with started(
        [sys.executable, "-m", "distributed.cli.dask_scheduler", *serve], stderr=subprocess.DEVNULL
    ) as scheduler:
        address = f"tcp://127.0.0.1:{port}"
        Client(address, timeout=60).close()
        with started([*command, address], stderr=subprocess.PIPE, text=True) as process:
            assert "no workers yet" in process.stderr.readline()
            scheduler.kill()
            complaints = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 1
    assert "Traceback" not in complaints
    assert "scheduler was lost" in results("runs/grid")["failures"][0]


@pytest.mark.slow
def test_a_closed_pipe_costs_no_result():
    write(SMALL + "seller = 'robust'")
    reading, writing = os.pipe()
    os.close(reading)
    command = [Path(sysconfig.get_path("scripts"), "corp-env"), "sweep", "grid.toml"]
    subprocess.run(command, stdout=writing, stderr=writing, timeout=PATIENCE)
    os.close(writing)
    assert len(results("runs/grid")["cells"]) == 1
    assert Path("runs/grid/report.html").exists()
