"""Inputs on which an audit could give a wrong answer, or lose a finished one."""

import os
import pickle
import subprocess
import sysconfig
import threading
import time
from pathlib import Path

import cases
import nbclient
import nbformat
import numpy as np
import pytest
from audits import findings_of
from commands import TINY, refusal, results, run
from playing import make

import baselines
import corp_env
import training
from training import background_jobs
from training.auditing import auditor, findings
from training.report.plots import audit as plots

CASES = cases.__file__
COMMAND = str(Path(sysconfig.get_path("scripts"), "corp-env"))


@pytest.mark.parametrize(
    "command", ["audit", "train", "evaluate shade", "bounds --gamma 0.5", "regret", "equilibrium"]
)
def test_every_command_refuses_a_seller_that_keeps_state(command, capsys):
    assert "keeps state" in refusal(capsys, f"{command} --seller {CASES}:Hoarder --horizon 15")


def test_python_warns_of_it_where_it_does_not_refuse():
    env = make(seller=cases.Hoarder, horizon=15)
    with pytest.warns(corp_env.MarketWarning, match="keeps state"):
        corp_env.evaluate(baselines.make("shade", env), env, 5)
    with pytest.raises(corp_env.InputError, match="keeps state"):
        training.audit(env)


@pytest.mark.slow
def test_against_a_rival_who_reacts_there_is_something_to_learn_and_no_ceiling():
    assert run(f"audit --seller clairvoyant --rivals {CASES}:Discouraged {TINY} --out a") == 0
    verdict = findings_of(results("a"), seller="clairvoyant", rivals=cases.Discouraged)
    assert findings.NothingToLearn not in verdict
    assert verdict[findings.GainRange].at_most is None
    assert findings.NoCeiling in verdict
    assert results("a")["ceiling"] is None
    assert results("a")["learning"][0]["curve"]


def test_too_few_differing_runs_are_said_in_words(capsys):
    assert run("evaluate shade --set factor=0.9999 --horizon 7 --runs 20 --out a") == 0
    assert "too few runs" in capsys.readouterr().out
    assert results("a")["bidders"][0]["gain_ci"] == [None, None]


@pytest.mark.slow
def test_regret_names_rivals_who_are_not_truthful(capsys):
    assert run("regret --seller corp --rivals shade --horizon 16 --runs 5") == 0
    printed = capsys.readouterr().out
    assert "rivals bid as shade" in printed
    assert "Buyers are truthful" not in printed


@pytest.mark.slow
def test_a_closed_pipe_loses_nothing():
    warns = "--seller scorp --preferences [[0.1],[0.1]]"
    reader, writer = os.pipe()
    os.close(reader)
    line = [COMMAND, *f"audit {warns} {TINY} --out a".split()]
    assert (
        subprocess.run(line, stdout=writer, stderr=writer, check=False, timeout=300).returncode == 0
    )
    os.close(writer)
    assert {path.name for path in Path("a").iterdir()} == {
        "results.json",
        "report.html",
        "ppo.safetensors",
    }


@pytest.mark.slow
def test_overwriting_removes_the_old_runs_policies_and_no_other():
    assert run(f"audit {TINY} --training-seeds 3 --out a") == 0
    Path("a/mine.safetensors").write_text("not ours")
    assert run(f"audit {TINY} --bidder a/ppo-3.safetensors --out a --overwrite") == 0
    kept = {path.stem for path in Path("a").glob("*.safetensors")}
    assert kept == {"ppo", "ppo-3", "mine"}


@pytest.mark.slow
@pytest.mark.filterwarnings("error:The figure")
@pytest.mark.pixels
def test_odd_names_and_estimates_are_plotted():
    training.train(make(horizon=15), steps=500).save("$x_$.safetensors")
    for line in (
        "evaluate '$x_$.safetensors' --runs 9",
        f"audit {TINY} --bidder '$x_$.safetensors'",
        f"regret --seller {CASES}:RunningMean --horizon 16 --runs 5",
    ):
        assert run(f"{line} --out o --overwrite") == 0
        assert "could not be drawn" not in Path("o/report.html").read_text()
        assert run("report o --figures f --overwrite") == 0


@pytest.mark.filterwarnings("default:The figure")
def test_a_figure_that_fails_does_not_cost_the_report(monkeypatch, capsys):
    monkeypatch.setattr(plots, "gains", lambda *_: 1 / 0)
    assert run("evaluate shade --horizon 5 --runs 9 --out a") == 0
    assert "could not be drawn" in Path("a/report.html").read_text()
    assert run("report a --out again.html") == 0
    assert "damaged" not in capsys.readouterr().err


@pytest.mark.slow
def test_a_narrow_ascii_terminal_keeps_every_number_whole():
    assert run("evaluate shade --horizon 31 --unit 123456 --runs 99 --out a") == 0

    def words(**more):
        shown = subprocess.check_output(
            [COMMAND, "report", "a"], env=os.environ | more, text=True, timeout=300
        )
        return {word for word in shown.split() if any(map(str.isdigit, word))}

    wide = {word.replace("±", "+/-") for word in words(COLUMNS="200", PYTHONIOENCODING="utf-8")}
    assert words(COLUMNS="30", PYTHONIOENCODING="ascii") == wide
    assert any("+/-" in word for word in wide)


def test_an_interrupt_during_start_up_is_one_line():
    Path("gymnasium.py").write_text("raise KeyboardInterrupt")
    hidden = os.environ | {"PYTHONPATH": os.pathsep.join([".", os.getenv("PYTHONPATH", "")])}
    done = subprocess.run(
        [COMMAND, "audit"], capture_output=True, text=True, env=hidden, timeout=300
    )
    assert (done.returncode, done.stderr) == (130, "Stopped: interrupted.\n")


@pytest.mark.slow
def test_the_function_audits_a_users_bidder_as_the_command_does():
    env = make(horizon=15, n_buyers=1)
    name = f"{CASES}:Padder"
    found = training.audit(env, {name: cases.Padder(env)}, "there", steps=500, runs=16)
    assert run(f"audit {TINY} --n-buyers 1 --bidder {name} --out here") == 0
    assert found["bidders"] == results("here")["bidders"] == results("there")["bidders"]
    own = found["bidders"][-1]
    assert (own["name"], own["kind"]) == (name, "user")
    assert own["gain"] == corp_env.evaluate(cases.Padder(env), env, 16).gain
    assert "Gain per bidder" in found._repr_html_()
    assert "\n" not in repr(found)
    for bidders, words in (
        ({"shadow": "shade"}, "of its own"),
        (["shade"], "give each one a name"),
    ):
        with pytest.raises(corp_env.InputError, match=words):
            training.audit(env, bidders)


@pytest.mark.slow
@pytest.mark.parametrize("seller", ["Bandit", "SlidingMedian", "Regressor"])
def test_an_everyday_seller_goes_through_an_audit(seller, monkeypatch, capsys):
    monkeypatch.setattr(auditor, "worth_second_core", lambda *_: False)
    assert run(f"audit --seller everyday:{seller} --horizon 12 --steps 500 --runs 16 --out a") == 0
    stored = results("a")
    assert capsys.readouterr().err.startswith("This OnlineSeller needs roughly")
    assert stored["ceiling"]["gain"] > max(bidder["gain"] for bidder in stored["bidders"]) >= 0


@pytest.mark.slow
@pytest.mark.parametrize("seller", ["corp", "naive"])
def test_a_second_core_changes_no_number(seller, monkeypatch):
    found = []
    for second in (False, True):
        monkeypatch.setattr(auditor, "worth_second_core", lambda *_, second=second: second)
        found.append(dict(training.audit(make(seller=seller, horizon=31), steps=20_000, runs=64)))
    assert found[0] == found[1]


@pytest.mark.slow
def test_a_job_runs_in_another_process_unless_it_cannot_travel():
    lock, done = threading.Lock(), Path("done").absolute()

    def there(market):
        done.touch()
        return os.getpid(), market.horizon

    with background_jobs.BackgroundJobs(make(horizon=9).unwrapped.market, True) as pool:
        away, stuck = pool.submit(there), pool.submit(lambda market: lock and os.getpid())
        while not done.exists():
            time.sleep(0.05)
        assert away()[0] != os.getpid() == stuck()
        assert away()[1] == 9


@pytest.mark.slow
def test_a_seller_that_was_changed_after_its_import_is_not_played_elsewhere(monkeypatch):
    monkeypatch.setattr(cases.RunningMean, "reserves", lambda s, m, x, e: np.ones(x.shape[:2]))
    market = make(seller=cases.RunningMean, horizon=9).unwrapped.market
    with background_jobs.BackgroundJobs(market, True) as pool:
        job = pool.submit(lambda market: os.getpid())
        while pool._queue:
            time.sleep(0.05)
        assert job() == os.getpid()


@pytest.mark.slow
def test_the_example_notebook_runs_and_shows_the_report():
    book = nbformat.read(Path(__file__).parents[3] / "docs" / "example.ipynb", 4)
    nbclient.NotebookClient(book, timeout=600, kernel_name="python3").execute()
    assert "a strategic buyer gains" in book.cells[-1].outputs[-1].data["text/html"]


@pytest.mark.slow
def test_a_market_unlike_its_log_says_so_first_however_it_is_audited(capsys):
    rng = np.random.default_rng(0)
    bids = rng.choice([1, 100], 2000) * rng.uniform(1, 1.01, 2000)
    Path("log.csv").write_text("bid\n" + "\n".join(map(str, bids)))
    fit = training.fit_market("log.csv", "bid", out="market.toml")
    warning = fit.summary["mismatch"]
    assert (
        training.audit(make(horizon=7, **fit.keywords), steps=99, runs=9)["verdict"][0] == warning
    )
    changed = fit.keywords | {"contexts": fit.keywords["contexts"] * 0.1}
    assert training.audit(make(horizon=7, **changed), steps=99, runs=9)["fit"] is None
    env = pickle.loads(pickle.dumps(make(horizon=7, **corp_env.read_config("market.toml"))))
    assert warning in repr(training.audit(env, steps=99, runs=9))
    assert run(f"audit {TINY} --config market.toml --out a") == 0
    assert capsys.readouterr().out.splitlines()[0] == results("a")["verdict"][0] == warning
    page = Path("a/report.html").read_text()
    assert page.index("<h2>Warning") == page.index("<h2>")
    np.save("other.npy", changed["contexts"])
    assert run("evaluate shade --runs 9 --config market.toml --contexts other.npy --out e") == 0
    assert results("e")["fit"] is None


@pytest.mark.slow
def test_bidders_are_not_called_level_where_no_gain_is_defined():
    assert run(f"audit {TINY} --preferences [[-1],[-1]] --out a") == 0
    verdict = findings_of(results("a"), preferences=[[-1], [-1]])
    assert findings.GainUndefined in verdict
    assert verdict[findings.LearnerStanding].standing is findings.Standing.UNKNOWN


@pytest.mark.parametrize("command", ["audit", "bounds --gamma 0.5", "regret"])
def test_a_bidder_who_cannot_play_is_refused_before_any_training(command, capsys):
    Path("one.py").write_text(
        "class One:\n def predict(self, *_, **__): return 0.0, None\nit = One()"
    )
    assert "must have shape" in refusal(capsys, f"{command} --bidder one.py:it")


@pytest.mark.slow
def test_a_tight_bracket_holds_the_exact_gain():
    market = {"seller": "scorp", "n_buyers": 1, "dim": 1, "preferences": [[1]], "horizon": 15}
    held = 0
    for seed in range(20):
        found = training.audit(make(**market), runs=100, seed=seed, algorithms=())
        bracket = findings_of(found, **market)[findings.GainRange]
        held += bracket.at_least <= found["exact"]["gain"] <= bracket.at_most
    assert held >= 17


@pytest.mark.slow
def test_a_report_cannot_replace_its_results(capsys):
    assert run("evaluate shade --horizon 7 --runs 9 --out a") == 0
    assert "would replace" in refusal(capsys, "report a --out a/results.json --overwrite")
    assert results("a")["command"] == "evaluate"
