import html.parser
import json
import os
import subprocess
import sysconfig
import traceback
from pathlib import Path

import numpy as np
import pytest
from audits import findings_of
from commands import TINY, refusal, results, run
from playing import make

import baselines
import corp_env
from corp_env import evaluate
from corp_env.market.keywords import KEYWORDS
from corp_env.measuring import evaluation
from training import load_policy
from training.auditing import findings
from training.cli.options import MARKET_FLAGS
from training.learning import vec_env

ONE_BUYER = (
    "--seller scorp --preferences [[1]] --noise uniform --noise-bound 0.5 --preference-bound 1.5"
)


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if self.lasttag != "style":
            self.text += data


@pytest.mark.slow
@pytest.mark.pixels
def test_an_audit_reports_what_its_bidders_earn(capsys):
    assert run("audit --seller naive --horizon 31 --steps 60000 --runs 200 --seed 3 --out a") == 0
    stored, env = results("a"), make(seller="naive", horizon=31)
    assert stored["format"] == 4
    assert {"seller": "naive", "gamma": 0.99, "seed": 3}.items() <= stored["config"].items()
    assert [b["name"] for b in stored["bidders"]] == [*baselines.NAMES[:-1], "ppo", "cma"]
    for entry in stored["bidders"]:
        if entry["kind"] == "learned":
            bidder = load_policy(f"a/{entry['name']}.safetensors")
        else:
            bidder = baselines.make(entry["name"], env, **entry["parameters"])
        again = evaluate(bidder, env, 200, seed=3)
        expected = [again.utility.mean(), again.gain, *again.gain_ci, again.regret.mean()]
        assert [entry["utility"], entry["gain"], *entry["gain_ci"], entry["regret"]] == expected

    page, best = Page("a/report.html"), max(b["gain"] for b in stored["bidders"])
    assert (
        page.text.index(f"{best:+.1%}")
        < page.text.index("lower bound")
        < page.text.index("Gain per")
    )
    assert page.tags.count("img") == 7
    assert all(link.startswith("data:image/png") for link in page.links)
    top = corp_env.ceiling(env, 200, 3)
    least = next(b["gain_ci"][0] for b in stored["bidders"] if b["gain"] == best)
    assert (
        stored["verdict"][0] == findings.GainRange("naive", 0.99, least, top.gain_ci[1]).sentence()
    )
    assert findings.WarmStart("ppo", stored["learning"][0]["start"]["name"]).sentence() in page.text
    assert "robust" not in page.text.lower()
    assert "late_liar" in capsys.readouterr().out

    assert run("report a --out again.html --figures figures") == 0
    assert Path("again.html").read_text() == Path("a/report.html").read_text()
    assert len(list(Path("figures").glob("*.png"))) == 7


@pytest.mark.slow
def test_a_learner_that_does_worse_is_said_to():
    assert run("audit --horizon 31 --steps 100 --runs 200 --out a") == 0
    learner = findings_of(results("a"), horizon=31)[findings.LearnerStanding]
    assert learner.standing is findings.Standing.SURELY_BEHIND
    assert learner.sentence() in Page("a/report.html").text


@pytest.mark.slow
def test_nothing_is_trained_tuned_or_selected_on_the_reported_runs(monkeypatch):
    seeds = {"choosing": set(), "reporting": set()}

    def spy(seed, runs, real=evaluation.generators):
        callers = {frame.name for frame in traceback.extract_stack()}
        use = "choosing" if callers & {"train", "tune", "strongest"} else "reporting"
        seeds[use].add(tuple(np.atleast_1d(seed)))
        return real(seed, runs)

    for module in (evaluation, vec_env):
        monkeypatch.setattr(module, "generators", spy)
    assert run(f"audit {TINY} --seed 7 --out a") == 0
    assert seeds["reporting"] - {(0,)} == {(7,)}  # seed 0 only tries out the seller
    states = {
        np.random.SeedSequence(s).generate_state(1)[0]
        for s in {(7,), *seeds["choosing"]}
        if s[0] == 7
    }
    assert (7,) not in seeds["choosing"]
    assert len(states) == 5  # pilot, training, validation, tuning and the report


@pytest.mark.slow
def test_against_the_clairvoyant_seller_both_ends_of_the_bracket_are_zero():
    assert run(f"audit --seller clairvoyant {TINY} --out a") == 0
    assert max(bidder["gain"] for bidder in results("a")["bidders"]) == 0
    assert results("a")["ceiling"] == {"gain": 0, "gain_ci": [0, 0], "method": "fixed reserves"}
    bracket = findings_of(results("a"), seller="clairvoyant")[findings.GainRange]
    assert (bracket.at_least, bracket.at_most) == (0, 0)


@pytest.mark.slow
def test_the_exact_bidder_and_training_seeds():
    assert (
        run(f"audit {ONE_BUYER} --horizon 31 --steps 9000 --runs 99 --training-seeds 3 --out a")
        == 0
    )
    stored = results("a")
    bidders = {bidder["name"]: bidder for bidder in stored["bidders"]}
    assert bidders["optimal"]["kind"] == "exact"
    for bidder in bidders.values():
        assert bidder["share_of_optimal"] == pytest.approx(
            bidder["gain"] / bidders["optimal"]["gain"]
        )
    gains = [bidders[name]["gain"] for name in ("ppo", "ppo-2", "ppo-3")]
    assert stored["training_spread"][0]["range"] == [min(gains), max(gains)]
    assert len(list(Path("a").glob("*.safetensors"))) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--gamma 1 --action discrete --information transparent",
        "--horizon 1",
        "--preferences [[0.3],[1.2]] --seller clairvoyant",
        "--seller corp2 --n-buyers 3 --rivals shadow,random --noise-schedule random",
        """--seller robust --ambiguity '[["normal", 0.2], ["uniform", 0.1]]' --valuation semilog""",
    ],
)
def test_odd_markets_get_a_whole_report(flags):
    assert run(f"audit {TINY} {flags} --out a") == 0
    assert "lower bound" in Page("a/report.html").text
    assert "nan" not in Page("a/report.html").text.lower().split()


@pytest.mark.slow
@pytest.mark.pixels
def test_the_command_gives_one_result_in_a_folder_with_the_users_own_training_module():
    for name in ("training", "baselines"):
        Path(f"{name}.py").write_text("raise SystemExit('imported by mistake')")
    Path("stall.py").write_text("import corp_env\nclass Mine(corp_env.CORP): pass")
    line = f"audit {TINY} --seller stall:Mine --out"
    command = Path(sysconfig.get_path("scripts"), "corp-env")
    hidden = os.environ | {"PYTHONPATH": os.pathsep.join([".", os.getenv("PYTHONPATH", "")])}
    subprocess.run(
        [command, *line.split(), "there"], check=True, capture_output=True, env=hidden, timeout=300
    )
    assert run(f"{line} here") == 0
    for name in ("results.json", "ppo.safetensors", "report.html"):
        assert Path("here", name).read_bytes() == Path("there", name).read_bytes()


@pytest.mark.slow
def test_results_are_replaced_only_on_request(capsys):
    assert run(f"audit {TINY} --out a") == 0
    before = results("a")
    assert "--overwrite" in refusal(capsys, f"audit {TINY} --seed 1 --out a")
    assert results("a") == before
    assert run(f"audit {TINY} --seed 1 --out a --overwrite") == 0
    assert results("a")["config"]["seed"] == 1


def test_flags_win_over_the_config_file_and_cover_every_keyword():
    Path("m.toml").write_text("gamma = 0.5\nhorizon = 9\nruns = 7\nseed = 4\n")
    assert run("evaluate shade --set factor=0.5 --config m.toml --gamma 0.7 --seed 0 --out a") == 0
    expected = {"gamma": 0.7, "horizon": 9, "runs": 7, "seed": 0}
    assert expected.items() <= results("a")["config"].items()
    assert set(MARKET_FLAGS) == set(KEYWORDS) - {"fit"}


@pytest.mark.parametrize(
    ("flags", "floors"),
    [
        ("--residuals [[0.1,null],[0,0.2]] --floors 0.3", 0.3),
        ("--residuals [[0.1,NaN],[0,0.2]] --floors [0.3,0]", [0.3, 0]),
        ("--residuals residuals.npy --floors floors.npy", [0.3, 0]),
    ],
)
def test_an_exchange_can_be_described_by_flags(flags, floors):
    np.save("residuals.npy", [[0.1, np.nan], [0, 0.2]])
    np.save("floors.npy", [0.3, 0])
    line = "evaluate shade --horizon 7 --runs 9 --contexts [[1],[0.5]] --clearing eager"
    assert run(f"{line} {flags} --out a") == 0
    expected = {"clearing": "eager", "residuals": [[0.1, None], [0, 0.2]], "floors": floors}
    assert expected.items() <= results("a")["config"].items()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("audti", "Did you mean 'audit'"),
        ("audit --gama 0.9", "--gamma"),
        ("audit --gamma 0", "(0, 1]"),
        ("audit --gamma high", "--gamma"),
        ("audit --seller crop", "Did you mean 'corp'"),
        ("audit --algorithm pop", "Did you mean 'ppo'"),
        ("audit --steps 0", "steps"),
        ("audit --seed -1", "seed"),
        ("audit --runs 2000000", "to 1,000,000"),
        ("evaluate shade --runs 2000000", "to 1,000,000"),
        ("regret --runs 2000000", "to 1,000,000"),
        ("train --steps 99999999999", "steps must"),
        ("regret --bidder shady", "Did you mean 'shade'"),
        ("equilibrium --rounds 0", "rounds"),
        ("audit --bidder model.zip", "training.audit"),
        ("audit --preferences [[1,", "not a JSON list"),
        ("audit --config absent.toml", "absent.toml"),
        ("audit --horizon 99999999999", "limit"),
        ("audit --horizon 16000000", "limit"),
        ("audit --out taken/inside", "Cannot write"),
        ("audit --rivals shady", "Did you mean 'shade'"),
        ("evaluate optimal", "needs scorp, one buyer"),
        ("evaluate shade --set factor", "NAME=NUMBER"),
        ("evaluate shade --set factor=half", "NAME=NUMBER"),
        ("audit --contexts absent.npy", "Cannot read the contexts"),
        ("audit --residuals absent.npy", "Cannot read the residuals"),
        ("audit --residuals [[0,0]]", "need a table of contexts"),
        ("audit --floors -1", "floors"),
        ("audit --floors nan", "floors"),
        ("audit --clearing eagre", "Did you mean 'eager'"),
        ("bounds --gamma 0.999", "need a horizon of 1,048,575"),
        ("bounds --gamma 1", "No horizon"),
        ("bounds --gamma 0.5 --seller clairvoyant", "no bound to test"),
        ("regret --seller scorp --valuation semilog", "not defined"),
    ],
)
def test_an_error_of_use_is_one_line_and_writes_nothing(line, words, capsys):
    Path("taken").touch()
    assert words in refusal(capsys, line)
    assert [path.name for path in Path().iterdir()] == ["taken"]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda stored: json.dumps(stored)[:-40], "truncated"),
        (lambda stored: "[1, 2]", "not a corp-env results file"),
        (lambda stored: json.dumps(stored | {"format": 99}), "newer format 99"),
        (lambda stored: json.dumps(stored | {"bidders": [{}]}), "damaged"),
    ],
)
def test_a_bad_results_file_is_refused_with_its_cause(spoil, words, capsys):
    assert run("evaluate shade --horizon 5 --runs 3 --out a") == 0
    Path("a/results.json").write_text(spoil(results("a")))
    assert words in refusal(capsys, "report a")
