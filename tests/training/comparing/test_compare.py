import csv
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
from corp_env.sellers.others import UCB
from training.comparing import comparison, outcome
from training.comparing.entrants import Entrant, Field, default_sellers
from training.comparing.judging import Played, Table
from training.studies.responses import Responses


@pytest.fixture
def in_this_process(monkeypatch):
    """Spares each cell the start of a process."""
    monkeypatch.setattr(comparison, "_is_data", lambda _: False)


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
def test_rows_follow_from_the_values(in_this_process):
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
    assert "never change" in " ".join(found["verdict"])


@pytest.mark.slow
def test_a_benchmark_is_shown_and_never_recommended(in_this_process):
    found = training.compare(make(horizon=40, drift=20), ["clairvoyant"], runs=60)
    assert rows_of(found)["clairvoyant", 0.99]["lift_ci"][0] > 0.1
    assert found["recommended"] == found["baseline"]
    assert found["verdict"][0].startswith(f"Keep {found['baseline']}")
    assert "never change" not in " ".join(found["verdict"])


@pytest.mark.slow
def test_among_equal_sellers_a_winner_is_rarely_declared(in_this_process, monkeypatch):
    monkeypatch.setattr(comparison, "best_flat_floor", lambda _: 2.0)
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


def cell(revenue, choosing=None, width=0.0, thorough=True, settled=True):
    figures = {
        "revenues": (revenue + np.linspace(-0.01, 0.01, 50) * revenue).tolist(),
        "choosing_revenue": choosing or revenue,
        "revenue_range": [revenue, revenue + width],
    }
    return Played({"outcome": figures, "settled": settled}, thorough)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([cell(130), cell(99)], [cell(105), cell(104)], "second"),
        ([cell(130), cell(130, thorough=False)], [cell(105), cell(104)], "second"),
        ([cell(130, choosing=101)] * 2, [cell(105)] * 2, "second"),
        ([cell(99, choosing=130)] * 2, [cell(105)] * 2, "base"),
        ([cell(104, width=5)] * 2, [cell(90)] * 2, "base"),
        ([cell(104, width=5, settled=False)] * 2, [cell(90)] * 2, "first"),
        ([cell(130)], [cell(105)] * 2, "second"),
    ],
    ids=["worst gamma", "screened", "other runs", "one test", "doubt", "worst round", "failed"],
)
def test_the_rule_of_recommendation(first, second, expected):
    cells = {"base": [cell(100)] * 2, "first": first, "second": second}
    table = Table({label: Entrant(label, label, True) for label in cells}, [0.9, 0.99], "base")
    for label, played in cells.items():
        table.cells |= {(label, g): one for g, one in zip(table.gammas, played, strict=False)}
    assert table.recommended() == expected


def test_play_that_cycles_is_judged_by_its_worst_round_after_the_first(monkeypatch):
    env = make(seller="no-reserve", horizon=20)
    market, factors = env.unwrapped.market, (1, 0.1, 0.8, 0.5, 0.9, 0.2)
    profiles = [{0: make(rivals=f"shade(factor={f})").unwrapped.market.rivals[1]} for f in factors]
    state = {"gain": 0.5, "gain_ci": (0.4, 0.6)}
    path = Responses(profiles, [state | {"round": k} for k in range(5)], {}, False)
    monkeypatch.setattr(outcome, "best_responses", lambda *_, **__: path)
    found = outcome.Contest(True)(market, comparison.Plan(runs=20), None)[0]["outcome"]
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
    in_this_process, monkeypatch
):
    monkeypatch.setattr(comparison, "best_flat_floor", lambda _: 2.0)  # which sells nothing
    found = training.compare(make(horizon=15), [Partial], "no-reserve", steps=200, runs=200)
    verdict = " ".join(found["verdict"])
    assert "The best other is Partial" in verdict
    assert "treats seat 1 otherwise, so it may earn less" in verdict
    assert "worst round" not in verdict
    assert "For Partial: No equilibrium is shown" in " ".join(found["caveats"])


def test_entrants_get_one_label_each_and_a_fixed_rule():
    market = make(gamma=0.9).unwrapped.market
    field = Field(market)
    field.add_all(
        [*default_sellers(market), UCB(4), "ucb(arms=4)", Jitter(1), Jitter(2), "delayed"]
    )
    delays = [f"delayed(delay={delay})" for delay in (8, 15, 22)]
    expected = ["corp", "scorp", "naive", *delays, "ucb(arms=4)", "Jitter", "Jitter #2", "delayed"]
    assert list(field.entrants) == expected
    assert field.entrants["delayed"].seller.startswith("delayed(delay=15, floor=0.")
    assert field.entrants[delays[0]].point == {
        "family": "delayed",
        "parameter": "delay",
        "value": 8,
    }


def test_a_seller_that_does_not_fit_or_fails_spares_the_others(in_this_process):
    env = make(horizon=10, valuation="semilog", seller="naive")
    found = training.compare(env, {"a<b>": Jitter, "s": "scorp", "b": Broken}, runs=20, out="c")
    assert found["skipped"][0].startswith("s is left out. The seller scorp is not defined")
    assert found["failures"] == ["b at gamma 0.99: RuntimeError: no price today"]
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
        ("--gamma 2", "gamma must be"),
        ("--jobs 0", "jobs must be"),
    ],
)
def test_bad_input_is_refused_before_any_work(line, words, capsys):
    assert words in refusal(capsys, f"compare --horizon 7 {line}")


def test_nothing_is_recommended_without_a_baseline_or_with_given_rivals(in_this_process):
    with pytest.raises(InputError, match=r"Nothing can be compared.*no price today"):
        training.compare(make(horizon=5), [Jitter], Broken, runs=9)
    with pytest.raises(InputError, match="Leave out rivals"):
        training.compare(make(rivals="shade"))


@pytest.mark.slow
@pytest.mark.pixels
def test_a_grid_is_screened_and_its_leader_meets_a_trained_buyer(in_this_process):
    env, grid = make(horizon=24, gamma=0.8), "delayed(delay=12, floor=[1.5, 0.6, 1.2])"
    found = training.compare(env, [grid], steps=2000, runs=200, out="c")
    rows = [row for row in found["candidates"] if "grid" in row]
    assert [row["thorough"] for row in rows] == [False, True, False]  # the others hardly sell
    assert not rows[0]["settled"]
    assert rows[1]["seller"] in " ".join(found["verdict"])
    assert "trained with only 2,000 bids" in " ".join(found["verdict"])
    assert Path("c/report.html").read_text().count("<img") == 2


@pytest.mark.slow
def test_a_logs_floor_is_the_baseline_and_a_lower_reserve_is_extrapolated(in_this_process):
    bids = np.random.default_rng(0).uniform(6, 14, (600, 3)).round(2)
    with open("log.csv", "w", newline="") as file:
        lots = ([lot, bid * (bid >= 11)] for lot, row in enumerate(bids) for bid in row)
        csv.writer(file).writerows([["lot", "bid"], *lots])
    fit = training.fit_market("log.csv", "bid", auction="lot", floor=11)
    env = make(horizon=50, seller="flat", **fit.keywords)
    found = training.compare(env, ["flat(floor=12)"], runs=100)
    assert found["baseline"] == "flat(floor=11.0)"
    assert found["extrapolated"]
    assert "This is extrapolated" in " ".join(found["verdict"])
    paid = np.sort(bids)[:, 1]
    truth = paid.mean() / ((bids.max(axis=1) >= 11) * paid.clip(11)).mean() - 1
    assert rows_of(found)["no-reserve", 0.99]["lift"] == pytest.approx(truth, abs=0.04)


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
    assert "Reused 1 of 4 cells" in capsys.readouterr().out
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(comparison, "_is_data", lambda _: False)
        assert run(f"{line} --out b") == 0
    assert results("a") == results("b")
    naive, env = rows_of(results("a"))["naive", 0.99], make(seller="naive", horizon=7)
    honest = evaluate(lambda _: 0.0, env, 30).revenue.mean()
    assert naive["truthful_revenue"] == pytest.approx(honest)
    assert "already exists" in refusal(capsys, "audit --out a")
