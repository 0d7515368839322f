import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from commands import refusal, results, run
from playing import make

import corp_env
import training
from corp_env import InputError, evaluate
from corp_env.measuring.evaluation import batches
from corp_env.sellers.catalogue import seller_name
from corp_env.sellers.others import UCB
from training.auditing.auditor import Plan
from training.comparing import baseline, candidates, findings, playing, revenue_study
from training.comparing.candidates import CandidateSeller, CandidateSet, default_sellers
from training.comparing.scoreboard import CellResult, Effort, Scoreboard
from training.report import saving
from training.studies.responses import Responses


class Jitter(corp_env.Seller):
    """Learns nothing, and asks one of two floors by a hash of the context. All salts are equal."""

    def __init__(self, salt=0, level=0.6):
        self.salt, self.level = salt, level

    def windows(self, horizon):
        return []

    def fit(self, market, auctions):
        return auctions.previous

    def reserves(self, market, contexts, estimate):
        return self.level * (np.sin(1e6 * contexts[..., 0] + 2.4 * self.salt) > 0)


class Broken(Jitter):
    def reserves(self, market, contexts, estimate):
        raise RuntimeError("no price today")


def rows_of(found):
    return {(row["seller"], row["gamma"]): row for row in found["candidates"]}


@pytest.mark.slow
def test_rows_follow_from_the_values(in_this_process, stated):
    env = make(horizon=40)
    found = training.compare(env, "flat(floor=0.9)", "no-reserve", [0.9, 0.99], runs=60, seed=3)
    values = np.sort(next(batches(env.unwrapped.market, 60, 3)).values)
    sold = values[..., 1] >= 0.9
    paid, plain = sold * values[..., 0].clip(0.9), values[..., 0].sum(axis=1).mean()
    row = rows_of(found)["flat(floor=0.9)", 0.9]
    assert row["revenue"] == row["truthful_revenue"] == pytest.approx(paid.sum(axis=1).mean())
    assert row["lift"] == pytest.approx(row["revenue"] / plain - 1)
    assert row["sold"] == pytest.approx(sold.mean())
    assert row["surplus"] == pytest.approx((sold * values[..., 1] - paid).sum(axis=1).mean())
    assert row["settled"]
    assert found["baseline"] == "no-reserve"
    assert rows_of(found)["no-reserve", 0.99]["lift_ci"] == [0, 0]
    assert len(found["candidates"]) == 6
    assert found["patient"] is None
    assert findings.AssumesFixedPreferences not in stated


@pytest.mark.slow
def test_a_benchmark_is_shown_and_never_recommended(in_this_process, stated):
    found = training.compare(make(horizon=40, drift=20), ["clairvoyant"], runs=60)
    assert rows_of(found)["clairvoyant", 0.99]["lift_ci"][0] > 0.1
    assert found["recommended"] == found["baseline"]
    assert found["verdict"][0] == findings.KeepBaseline(found["baseline"]).sentence()
    assert stated[findings.CaveatForSome].caveat == findings.KnowsThePreferences()


@pytest.mark.slow
def test_among_equal_sellers_a_winner_is_rarely_declared(in_this_process, monkeypatch):
    monkeypatch.setattr(baseline, "best_flat_floor", lambda _: 2.0)
    env, winners, ahead = make(horizon=10, n_buyers=1), 0, 0
    for seed in range(30):
        sellers = [Jitter(salt) for salt in range(1, 6)]
        found = training.compare(env, sellers, Jitter(0), runs=30, seed=seed)
        winners += found["recommended"] != found["baseline"]
        ahead += max(row["lift"] for row in found["candidates"]) > 0
    assert len({row["seller"] for row in found["candidates"]}) == 8
    assert ahead > 18
    assert winners <= 3  # a chance of 2.5% gives more in one of 150 such tests
    better = training.compare(env, [*sellers, "flat(floor=0.6)"], Jitter(0), runs=30)
    assert better["recommended"] == "flat(floor=0.6)"


def cell(revenue, choosing=None, below=0.0, above=0.0, thorough=True):
    figures = {
        "revenues": (revenue + np.linspace(-0.01, 0.01, 50) * revenue).tolist(),
        "choosing_revenue": choosing or revenue,
        "revenue_range": [revenue - below, revenue + above],
    }
    effort = Effort.THOROUGH if thorough else Effort.SCREENED
    return CellResult(figures, effort, {"settled": True})


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([cell(130), cell(99)], [cell(105), cell(104)], "second"),
        ([cell(130), cell(130, thorough=False)], [cell(105), cell(104)], "second"),
        ([cell(130, choosing=101)] * 2, [cell(105)] * 2, "second"),
        ([cell(99, choosing=130)] * 2, [cell(105)] * 2, "base"),
        ([cell(104, below=5)] * 2, [cell(90)] * 2, "base"),
        ([cell(104, above=5)] * 2, [cell(90)] * 2, "first"),
        ([cell(130)], [cell(105)] * 2, "second"),
    ],
    ids=["worst gamma", "screened", "other runs", "one test", "doubt", "may be more", "failed"],
)
def test_the_rule_of_recommendation(first, second, expected):
    cells = {"base": [cell(100)] * 2, "first": first, "second": second}
    sellers = {label: CandidateSeller(label, label) for label in cells}
    board = Scoreboard(sellers, [0.9, 0.99], "base")
    for label, played in cells.items():
        for gamma, result in zip(board.gammas, played, strict=False):
            board.cells[label, gamma] = result
    assert board.recommended() == expected


def test_play_that_cycles_is_judged_by_its_worst_round_after_the_first(monkeypatch):
    env = make(seller="no-reserve", horizon=20)
    market, factors = env.unwrapped.market, (1, 0.1, 0.8, 0.5, 0.9, 0.2)
    profiles = [{0: make(rivals=f"shade(factor={f})").unwrapped.market.rivals[1]} for f in factors]
    state = {"gain": 0.5, "gain_ci": (0.4, 0.6)}
    path = Responses(profiles, [state | {"round": k} for k in range(5)], {}, False, profiles[2:5])
    monkeypatch.setattr(revenue_study, "best_responses", lambda *_, **__: path)
    found = revenue_study.RevenueStudy(thorough=True)(market, Plan(runs=20), None)[0]["outcome"]
    honest = found["truthful_revenue"]
    assert found["round"] == 3
    assert np.mean(found["revenues"]) == pytest.approx(0.5 * honest)
    assert found["revenue_range"] == pytest.approx([0.5 * honest, 0.9 * honest])


class Partial(corp_env.OnlineSeller):
    """Asks seat 0 a fixed reserve, and seat 1 nine tenths of his last bid."""

    last = 0.0

    def reserves(self, context):
        return np.array([0.3, 0.9 * self.last])

    def observe(self, context, bids, winner, payment):
        self.last = bids[1]


@pytest.mark.slow
def test_a_seller_that_treats_seats_unequally_is_not_said_to_be_at_its_worst(
    in_this_process, monkeypatch, stated
):
    monkeypatch.setattr(baseline, "best_flat_floor", lambda _: 2.0)  # which sells nothing
    training.compare(make(horizon=15), [Partial], "no-reserve", steps=200, runs=200)
    alternative = stated[findings.BestAlternative]
    assert alternative.seller == "Partial"
    assert alternative.earnings.unequal_seat == 1
    assert not alternative.earnings.is_worst_round
    assert stated[findings.CaveatForSome].sellers == ("Partial",)
    assert stated[findings.CaveatForSome].caveat.seat == 1


def test_candidates_get_one_label_each_and_a_fixed_rule():
    market = make(gamma=0.9).unwrapped.market
    listed = CandidateSet(market)
    listed.add_all(
        [*default_sellers(market), UCB(4), "ucb(arms=4)", Jitter(1), Jitter(2), "delayed"]
    )
    delays = [f"delayed(delay={delay}, censor=True)" for delay in (8, 15, 22)]
    expected = ["corp", "scorp", "naive", *delays, "ucb(arms=4)", "Jitter", "Jitter #2", "delayed"]
    assert list(listed.by_label) == expected
    assert listed.by_label["delayed"].seller.startswith("delayed(delay=15, floor=0.")
    assert listed.by_label[delays[0]].grid_point == {
        "family": "delayed(censor=True)",
        "parameter": "delay",
        "value": 8,
    }


def test_a_seller_that_does_not_fit_or_fails_spares_the_others(in_this_process, stated):
    env = make(horizon=10, valuation="semilog", seller="naive")
    found = training.compare(env, {"a<b>": Jitter, "s": "scorp", "b": Broken}, runs=20, out="c")
    assert stated[findings.SellerLeftOut].seller == "s"
    assert found["skipped"] == [stated[findings.SellerLeftOut].sentence()]
    assert findings.SomeSellerFailed in stated
    failure = findings.CellFailed("b", 0.99, "RuntimeError: no price today")
    assert found["failures"] == [failure.sentence()]
    assert ("a<b>", 0.99) in rows_of(found)
    assert "a&lt;b&gt;" in Path("c/report.html").read_text()
    assert results("c") == dict(found)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--seller crop", "Did you mean 'corp'"),
        ("--seller 'delayed(dely=[1, 2])'", "Choices: delay, floor, sample"),
        ("--seller 'delayed(delay=[])'", "from 1 to"),
        ("--baseline scorp --valuation semilog", "not defined for semilog"),
        ("--baseline 'flat(floor=[1, 2])'", "is a grid"),
        ("--seller scorp --valuation semilog", "Nothing can be compared. scorp is left out"),
        ("--gamma 2", "gamma must be"),
        ("--jobs 0", "jobs must be"),
    ],
)
def test_bad_input_is_refused_before_any_work(line, words, capsys):
    assert words in refusal(capsys, f"compare --horizon 7 {line}")


def test_a_fitted_market_can_go_to_a_worker_and_a_seller_that_is_an_object_cannot():
    keywords = corp_env.read_config(Path(__file__).parents[1] / "stored/format-3/floored.toml")
    assert "fit" in keywords
    assert playing.is_plain_data(keywords)
    assert not playing.is_plain_data(keywords | {"seller": Jitter()})


def test_labels_that_are_not_text_become_text(in_this_process):
    sellers = {
        0: Jitter(0),
        "0": Jitter(1),
        0.5: "flat(floor=0.5)",
        (1, 2): Jitter(2),
        None: Jitter,
    }
    training.compare(make(horizon=5), sellers, runs=9, out="c")
    labels = [row["seller"] for row in results("c")["candidates"]]
    assert labels[2:] == ["0", "0 #2", "0.5", "(1, 2)", "Jitter"]


def test_too_large_a_grid_is_refused_before_any_of_its_sellers_is_built(monkeypatch):
    listed = CandidateSet(make(horizon=5).unwrapped.market, n_gammas=3)
    monkeypatch.setattr(candidates, "make_seller", None)
    monkeypatch.setattr(candidates, "short_names", None)
    with pytest.raises(InputError, match="12,000 cells, past the limit"):
        listed.add_all([f"flat(floor={list(range(4000))})"])


def test_the_work_of_entering_a_grid_grows_no_faster_than_the_grid(monkeypatch):
    market = make(horizon=5).unwrapped.market
    real = candidates.names.parse
    parsed = []
    monkeypatch.setattr(candidates.names, "parse", lambda text: parsed.append(text) or real(text))
    counts = []
    for size in (10, 30):
        parsed.clear()
        CandidateSet(market).add_all([f"flat(floor={list(range(size))})"])
        counts.append(len(parsed))
    assert 0 < counts[1] <= 3 * counts[0]


@pytest.mark.parametrize("change", [{"horizon": 6}, {"drift": 50}, {"contexts": np.eye(3)}])
def test_the_comparison_of_another_market_needs_overwrite(change, in_this_process, monkeypatch):
    monkeypatch.setattr(saving, "html", lambda _: "")
    training.compare(make(horizon=5), [Jitter], runs=9, out="c")
    again = training.compare(make(horizon=5), [Jitter(1)], gammas=0.5, runs=8, seed=1, out="c")
    other = make(**{"horizon": 5} | change)
    with pytest.raises(InputError, match=f"another market, which differs in .*{min(change)}"):
        training.compare(other, [Jitter], runs=9, out="c")
    assert results("c") == dict(again)
    replaced = training.compare(other, [Jitter], runs=9, out="c", overwrite=True)
    assert results("c") == dict(replaced)


def test_a_comparison_holds_its_folder_while_it_works(in_this_process, capsys):
    refusals = []

    def start_another(stage, done):
        if not refusals:
            refusals.append(refusal(capsys, "compare --horizon 5 --out c --overwrite"))

    training.compare(make(horizon=5), [Jitter], runs=9, out="c", progress=start_another)
    assert "Another command is writing" in refusals[0]
    assert sorted(path.name for path in Path("c").iterdir()) == ["report.html", "results.json"]


def test_nothing_is_recommended_without_a_baseline_or_with_given_rivals(in_this_process):
    with pytest.raises(InputError, match=r"Nothing can be compared.*no price today"):
        training.compare(make(horizon=5), [Jitter], Broken, runs=9)
    with pytest.raises(InputError, match="Leave out rivals"):
        training.compare(make(rivals="shade"))


@pytest.mark.slow
@pytest.mark.pixels
def test_a_grid_is_screened_and_its_leader_meets_a_trained_buyer(in_this_process, stated):
    env, grid = make(horizon=24, gamma=0.8), "delayed(delay=12, floor=[1.5, 0.6, 1.2])"
    found = training.compare(env, [grid], steps=2000, runs=200, out="c")
    rows = [row for row in found["candidates"] if "grid" in row]
    assert [row["thorough"] for row in rows] == [False, True, False]  # the others hardly sell
    assert not rows[0]["settled"]
    assert found["patient"]["seller"] == rows[1]["seller"]
    leader = stated.get(findings.UseSeller) or stated[findings.BestAlternative]
    assert leader.seller == rows[1]["seller"]
    assert Path("c/report.html").read_text().count("<img") == 2


@pytest.fixture
def nobody_lies(in_this_process, monkeypatch):
    """Replaces the attack by truthful play, and lists the sellers and gammas that it was for."""
    attacked = []

    def study(self, market, plan, fit):
        attacked.append((seller_name(market.seller), market.gamma, self.thorough))
        outcome = revenue_study.truthful_outcome(market, plan)
        if market.gamma > 0.99:  # patient buyers take half of the revenue
            outcome["revenues"] = [revenue / 2 for revenue in outcome["revenues"]]
        rounds = [{"gain": 0.0, "gain_ci": (0.0, 0.0)}]
        return {"outcome": outcome, "settled": True, "rounds": rounds}, {}

    monkeypatch.setattr(revenue_study.RevenueStudy, "__call__", study)
    return attacked


def test_a_default_seller_that_trails_with_truthful_buyers_is_not_attacked(nobody_lies):
    found = training.compare(make(horizon=63, seller="corp2"), runs=100)
    rows = rows_of(found)
    to_beat = rows[found["baseline"], 0.99]["revenue"]
    attacked = {seller for seller, *_ in nobody_lies}
    assert rows["scorp", 0.99]["truthful_revenue"] < to_beat < rows["naive", 0.99]["revenue"]
    assert "naive" in attacked
    assert "scorp" not in attacked
    assert (rows["scorp", 0.99]["attacked"], rows["scorp", 0.99]["thorough"]) == (False, False)
    assert rows["corp2", 0.99]["truthful_revenue"] < to_beat
    assert "corp2" in attacked  # since the user named it


def test_the_best_seller_that_learns_meets_patient_buyers_unchanged(nobody_lies, stated):
    env = make(horizon=127, gamma=0.9)
    found = training.compare(env, ["delayed", "scorp"], runs=100, steps=2000)
    assert found["recommended"] == "delayed"
    (assumed,), (patient,) = (
        [seller for seller, gamma, _ in nobody_lies if gamma == wanted and "delayed" in seller]
        for wanted in (0.9, 0.999)
    )
    assert assumed == patient
    assert assumed.startswith("delayed(delay=15, ")
    lift = rows_of(found)["delayed", 0.9]["lift"]
    assert found["patient"]["lift"] == pytest.approx((1 + lift) / 2 - 1)
    assert (found["patient"]["seller"], found["patient"]["gamma"]) == ("delayed", 0.999)
    assert found["verdict"][1] == stated[findings.LosesToPatientBuyers].sentence()
    assert {row["gamma"] for row in found["candidates"]} == {0.9}
    assert findings.AssumesFixedPreferences in stated


def test_a_failure_against_patient_buyers_is_said_to_leave_that_open(
    nobody_lies, stated, monkeypatch
):
    truthful_study = revenue_study.RevenueStudy.__call__

    def study(self, market, plan, fit):
        if market.gamma > 0.99:
            raise RuntimeError("too patient")
        return truthful_study(self, market, plan, fit)

    monkeypatch.setattr(revenue_study.RevenueStudy, "__call__", study)
    found = training.compare(make(horizon=127, gamma=0.9), ["delayed"], runs=100)
    assert (found["recommended"], found["patient"], len(found["failures"])) == ("delayed", None, 1)
    assert stated[findings.PatientBuyersUntested].seller == "delayed"
    assert findings.SomeSellerFailed not in stated


@pytest.mark.slow
def test_a_killed_comparison_resumes_to_the_same_results(capsys):
    line = "compare --seller peers --seller naive --horizon 7 --steps 300 --runs 30 --jobs 1"
    code = "import sys; from training.cli.app import main; main(sys.argv[1:])"
    with subprocess.Popen([sys.executable, "-c", code, *line.split(), "--out", "a"]) as child:
        deadline = time.monotonic() + 200
        while not list(Path("a/cells").glob("*.json")) and time.monotonic() < deadline:
            time.sleep(0.05)
        child.send_signal(signal.SIGKILL)
        child.wait(30)
    assert not Path("a/results.json").exists()
    assert run(f"{line.replace('jobs 1', 'jobs 2')} --out a") == 0
    assert "Reused 1 of 3 cells" in capsys.readouterr().out
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(playing, "is_plain_data", lambda _: False)
        assert run(f"{line} --out b") == 0
    assert results("a") == results("b")
    naive, env = rows_of(results("a"))["naive", 0.99], make(seller="naive", horizon=7)
    honest = evaluate(lambda _: 0.0, env, 30).revenue.mean()
    assert naive["truthful_revenue"] == pytest.approx(honest)
    assert "already exists" in refusal(capsys, "audit --out a")
