"""Sweeps of users' sellers and rivals, with the modules and data that they bring."""

import shutil
import sys
from pathlib import Path

import everyday
import pytest
from commands import refusal, results, run
from distributed import LocalCluster
from playing import make, play

import baselines
from corp_env import evaluate
from corp_env.simulation.market_opening import open_market
from training.auditing.auditor import Plan
from training.sweeping import workers
from training.sweeping.cluster import run_in_fresh_process
from training.sweeping.preparing import prepare
from training.sweeping.sweep_file import read_sweep

SMALL = "horizon = 7\nsteps = 64\nruns = 8\nalgorithms = ['cma']\n"
SHOP = """
import functools, multiprocessing, pathlib, threading
import numpy as np
import corp_env
import floors

@functools.lru_cache
def level():
    from shop_parts.deep import factor
    text = pathlib.Path(__file__).with_name("level.txt").read_text()
    with multiprocessing.Pool(1) as pool:
        base = pool.apply_async(float, [text]).get(300)
    return base * floors.SCALE * factor()

class S(corp_env.Seller):
    files = ["level.txt"]
    def __init__(self):
        self.lock = threading.Lock()
    def fit(self, market, auctions):
        return auctions.previous
    def reserves(self, market, contexts, estimate):
        with self.lock:
            return np.full(contexts.shape[:2], level())
"""
RIVAL = """
import baselines
from floors import SCALE

def R(env):
    return baselines.make("shade", env, factor=SCALE)
"""
FILES = {
    "shop.py": SHOP,
    "rival.py": RIVAL,
    "floors.py": "SCALE = 1.0",
    "level.txt": "0.25",
    "shop_parts/deep.py": "from .deeper import factor",
    "shop_parts/deeper.py": "factor = lambda: 1",
    "unused.py": "",
}


def write(place, **changes):
    for name, text in (FILES | changes).items():
        Path(place, name).parent.mkdir(parents=True, exist_ok=True)
        Path(place, name).write_text(text)


@pytest.fixture(autouse=True)
def forget_modules():
    yield
    for name in [n for n in sys.modules if n.startswith(("floors", "shop", "_corp_env_user"))]:
        del sys.modules[name]


@pytest.mark.slow
def test_two_versions_of_a_seller_keep_their_names_and_their_modules():
    write("old")
    write("new", **{"floors.py": "SCALE = 400.0"})  # nothing sells at 100
    Path("grid.toml").write_text(SMALL + "sellers = ['old/shop.py:S', 'new/shop.py:S']")
    assert run("sweep grid.toml --out s") == 0
    old, new = results("s")["cells"]
    assert (old["seller"], new["seller"]) == ("old/shop.py:S", "new/shop.py:S")
    assert old["strongest"]["revenue"] > 1
    assert new["strongest"]["revenue"] < old["strongest"]["revenue"]
    assert new["strongest"]["utility"] < old["strongest"]["utility"] / 2


def test_modules_of_one_name_beside_two_files_stay_apart_in_one_process():
    write("a", **{"floors.py": "SCALE = 0.5"})
    write("b", **{"floors.py": "SCALE = 0.25"})
    history = play(make(horizon=5, n_buyers=3, rivals=["a/rival.py:R", "b/rival.py:R"]))[2]
    assert history.bids[0, 1:] / history.values[0, 1:] == pytest.approx([0.5, 0.25])


@pytest.mark.slow
def test_a_worker_without_the_files_gets_them_with_the_job(monkeypatch):
    write("mine")
    write("other", **{"floors.py": "SCALE = 0.5"})
    monkeypatch.chdir("mine")
    seller = "shop:S"
    market = open_market(seller=seller, rivals="../other/rival.py:R", horizon=7)
    job = workers.pack(market, Plan(("cma",), steps=64, runs=8), None)
    at_home = run_in_fresh_process(job)
    shutil.rmtree("../other")
    write(".", **{"floors.py": "SCALE = 9.0", "level.txt": "9"})
    assert run_in_fresh_process(job) == at_home
    assert at_home[0]["config"]["seller"] == seller


@pytest.mark.slow
def test_a_cell_is_named_by_the_content_of_all_that_it_reads():
    def key(place, keywords, **changes):
        write(place, **changes)
        Path(place, "grid.toml").write_text(keywords)
        cells = read_sweep(Path(place, "grid.toml"), None, {})
        return prepare(cells)[0].key

    seller, rival = "seller = 'shop.py:S'", "rivals = 'rival.py:R'"
    plain = key("a", seller)
    assert plain == key("b", seller) == key("a", seller, **{"unused.py": "x = 1"})
    for name in ("shop.py", "floors.py", "level.txt", "shop_parts/deeper.py"):
        assert key("a", seller, **{name: FILES[name] + "\n"}) != plain
    for name in ("rival.py", "floors.py"):
        assert key("a", rival) != key("a", rival, **{name: FILES[name] + "\n"})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("raise SystemExit('no licence')", "no licence"),
        (SHOP.replace("threading.Lock()", "1 / 0"), "ZeroDivisionError"),
        (SHOP.replace('["level.txt"]', '["gone.csv"]'), "lists gone.csv in `files`"),
    ],
    ids=["exit", "error", "file"],
)
def test_a_seller_that_cannot_load_costs_only_its_cell(source, words, here, capsys):
    write(".", **{"shop.py": source})
    Path("grid.toml").write_text(SMALL + "sellers = ['shop.py:S', 'robust']")
    assert run("sweep grid.toml --out s") == 1
    assert [cell["seller"] for cell in results("s")["cells"]] == ["robust"]
    assert words in results("s")["failures"][0]
    assert words in refusal(capsys, "sweep grid.toml --seller shop.py:S")


def test_a_sweep_whose_workers_refuse_every_cell_is_an_error_of_use(here, capsys):
    write(".", **{"shop.py": SHOP.replace("level())\n", "np.nan)\n")})
    Path("grid.toml").write_text(SMALL + "seller = 'shop.py:S'")
    capsys.readouterr()
    assert run("sweep grid.toml") == 2
    assert "No cell can run" in capsys.readouterr().err.splitlines()[-1]
    assert len(here) == 1


@pytest.mark.parametrize(
    ("statement", "is_explained"),
    [
        ("open('undeclared.csv')", True),
        ("__import__('undeclared_' + 'module')", True),
        ("raise ValueError('not a FileNotFoundError')", False),
    ],
    ids=["file", "module", "only the words"],
)
def test_a_missing_file_is_explained_by_what_a_worker_gets(statement, is_explained, here, capsys):
    source = (
        "import corp_env\n"
        "class S(corp_env.OnlineSeller):\n"
        "    def reserves(self, context):\n"
        f"        {statement}\n"
    )
    write(".", **{"shop.py": source})
    Path("grid.toml").write_text(SMALL + "seller = 'shop.py:S'")
    assert run("sweep grid.toml") == 2
    message = capsys.readouterr().err
    assert "The seller S failed" in message
    assert ("A worker gets only" in message) == is_explained


@pytest.mark.slow
def test_everyday_sellers_go_through_a_dask_cluster(tmp_path_factory, monkeypatch):
    """The user's files are gone once the jobs are made, as on workers with another disk."""
    write("mine")
    shutil.copy(everyday.__file__, "mine/rules.py")
    names = [f"rules.py:{name}" for name in ("Bandit", "SlidingMedian", "Regressor")]
    Path("mine/grid.toml").write_text(f"{SMALL}sellers = {[*names, 'shop.py:S']}")
    connect = workers.connect
    monkeypatch.setattr(workers, "connect", lambda at: shutil.rmtree("mine") or connect(at))
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(
        n_workers=2, local_directory=str(tmp_path_factory.mktemp("dask")), **options
    ) as cluster:
        assert run(f"sweep mine/grid.toml --out s --scheduler {cluster.scheduler_address}") == 0
    cells = results("s")["cells"]
    assert [cell["seller"] for cell in cells] == [*names, "shop.py:S"]
    for cell, name in zip(cells, names, strict=False):
        env = make(horizon=7, seller=getattr(everyday, name.partition(":")[2]))
        played = evaluate(baselines.make("truthful", env), env, runs=8)
        assert cell["strongest"]["truthful_revenue"] == pytest.approx(played.revenue.mean())


def test_a_cell_is_named_by_which_seat_has_which_file():
    def key(places):
        rivals = [f"{place}/rival.py:R" for place in places]
        Path("grid.toml").write_text(f"n_buyers = 4\nrivals = {rivals}")
        return prepare(read_sweep(Path("grid.toml"), None, {}))[0].key

    write("a", **{"floors.py": "SCALE = 0.5"})
    write("b", **{"rival.py": RIVAL.replace("=SCALE", "=0.25")})
    assert len({key("aab"), key("abb"), key("aba")}) == 3


@pytest.mark.slow
def test_in_a_regret_study_a_late_import_finds_each_sellers_own_module():
    late = SHOP[: SHOP.index("@functools")].replace("import floors", "") + (
        "class S(corp_env.OnlineSeller):\n"
        "    def reserves(self, context):\n"
        "        import floors\n"
        "        return floors.SCALE\n"
    )
    write("low", **{"shop.py": late, "floors.py": "SCALE = 0.1"})
    write("high", **{"shop.py": late, "floors.py": "SCALE = 0.9"})
    line = "regret --horizon 16 --runs 8 --seller low/shop.py:S"
    assert run(f"{line} --out alone") == run(f"{line} --seller high/shop.py:S --out both") == 0
    alone, both = (results(out)["sellers"] for out in ("alone", "both"))
    assert alone["low/shop.py:S"] == both["low/shop.py:S"] != both["high/shop.py:S"]
