from pathlib import Path

import numpy as np
import pytest
from commands import refusal, results, run
from playing import make, tabled_market
from scipy import stats

import baselines
from corp_env import evaluate
from training.auditing.auditor import Plan
from training.progress import silent
from training.report.bodies.studies import (
    ErrorRatioGrows,
    ErrorRatioLevels,
    RegretBenchmark,
    benchmarks,
    error_trend,
)
from training.studies.attack_regret import attacker, continued, regrets
from training.studies.evidence import error_by_lies, first_biting
from training.studies.regret_study import (
    RatesNotClaimed,
    SizeFixed,
    fixed_sizes,
    growth,
    growth_over,
    measure,
    seller_markets,
    study_regret,
)


def test_the_exponent_and_its_interval_agree_with_a_bootstrap():
    rng, sizes = np.random.default_rng(0), [16, 32, 64, 128]
    regrets = np.sqrt(sizes) * rng.gamma(5, 1, (400, 1)) + rng.normal(0, 8, (400, 4))

    def slope(rows):
        return stats.linregress(np.log(sizes), np.log(regrets[rows.astype(int)].mean(axis=0))).slope

    found = growth(sizes, regrets)
    resampled = stats.bootstrap(
        [np.arange(400)], slope, n_resamples=1000, rng=rng, method="percentile"
    )
    assert found["exponent"] == pytest.approx(slope(np.arange(400)))
    assert found["exponent_ci"] == pytest.approx(tuple(resampled.confidence_interval), abs=0.003)


def slope(seller, doublings, runs):
    periods = [2**k for k in doublings]
    market = make(seller=seller, horizon=periods[-1]).unwrapped.market
    regrets, errors = measure(market, periods, runs, seed=0)
    assert errors.mean[-1] < errors.mean[6] / 2
    return growth(periods, regrets)


@pytest.mark.slow
def test_corp_and_scorp_have_the_papers_rates():
    assert slope("corp", range(11, 16), 100)["exponent"] < 0.2
    assert slope("scorp", range(11, 16), 100)["exponent"] == pytest.approx(2 / 3, abs=0.1)


@pytest.mark.slow
def test_corp2_has_the_papers_rate_once_a_phase_gives_each_buyer_enough_offers():
    assert slope("corp2", range(16, 21), 40)["exponent"] == pytest.approx(1 / 2, abs=0.1)


@pytest.mark.slow
def test_regret_over_features_and_buyers_leaves_out_undefined_sellers():
    assert run("regret --horizon 64 --runs 20 --valuation semilog --out r") == 0
    assert list(results("r")["sellers"]) == ["corp"]
    assert list(results("r")["sellers"]["corp"]["growth"]) == ["horizon", "dim", "n_buyers"]
    _, left_out = seller_markets({"valuation": "semilog"}, ())
    assert len(left_out) == 2
    assert {finding.sentence() for finding in left_out} <= set(results("r")["caveats"])


def test_a_size_that_the_market_fixes_is_not_varied():
    assert fixed_sizes({"contexts": [[1.0]]}) == [SizeFixed("dim")]
    assert fixed_sizes({"rivals": "shade"}) == [SizeFixed("n_buyers")]
    assert SizeFixed("dim").sentence() == "dim is not varied, since the market fixes it."


@pytest.mark.parametrize(
    ("largest", "trend"), [([1], None), ([1, 1.2], ErrorRatioLevels()), ([1, 2], ErrorRatioGrows())]
)
def test_the_shape_of_the_error_is_judged_by_the_last_two_windows(largest, trend):
    assert error_trend([{"ratio": [0.5, ratio]} for ratio in largest]) == trend


@pytest.mark.slow
def test_bounds_picks_a_horizon_at_which_three_epochs_are_tested():
    others = "--bidder truthful --bidder random"
    assert run(f"bounds --gamma 0.1 {others} --steps 20000 --runs 20 --out b") == 0
    stored = results("b")
    assert stored["config"]["horizon"] == 1023
    found = {
        name: [epoch["checks"]["lies"]["verdict"] for epoch in epochs]
        for name, epochs in stored["bounds"].items()
    }
    for name in ("ppo", "truthful", "random"):
        assert [k for k, verdict in enumerate(found[name]) if verdict != "vacuous"] == [6, 7, 8]
    assert (found["truthful"][8], found["random"][8]) == ("holds", "suboptimal")


def test_bounds_says_what_horizon_a_short_one_lacks():
    assert (
        run("bounds --gamma 0.8 --horizon 63 --no-training --bidder shadow --runs 9 --out b") == 0
    )
    assert "a horizon of 4,095 is needed" in " ".join(results("b")["verdict"])


@pytest.mark.slow
def test_bounds_weighs_its_evidence_against_a_reference(capsys):
    assert run("bounds --gamma 0.3 --no-training --bidder truthful --runs 40 --out b") == 0
    stored, printed = results("b"), capsys.readouterr().out
    assert list(stored["bounds"]) == ["truthful", stored["reference"]]
    assert "holds; no test" in printed
    assert "That is no test" in stored["verdict"][0]
    points, length = stored["patience"]["points"], stored["patience"]["length"]
    own = stored["bounds"][stored["reference"]][length.bit_length() - 1]["checks"]["lies"]
    assert (points[-1]["gamma"], points[-1]["bound"]) == (0.3, own["bound"])
    assert [point["bound"] for point in points] == sorted(point["bound"] for point in points)
    assert Path("b/report.html").read_text().count("<img") == 3


def test_the_error_from_lies_is_that_of_a_regression_on_zeroed_bids():
    env = make(seller="naive", horizon=511, preferences=[[1.0]], contexts=[[1.0]])
    study = error_by_lies(env.unwrapped.market, 200, 0)[-1]
    assert study["periods"] == 128
    zeroed = np.array([1 / 16, 1 / 4, 1])
    np.testing.assert_allclose(study["error"][2:], zeroed, rtol=0.03)
    assert (study["share"][2:] <= zeroed).all()


@pytest.mark.slow
def test_regret_under_attack_is_that_of_a_run_that_goes_on():
    line = "regret --seller corp --horizon 64 --runs 30 --bidder shadow --bidder truthful"
    assert run(f"{line} --out r") == 0
    attacks = results("r")["sellers"]["corp"]["attacks"]
    env = make(horizon=127 + 127)
    shadow = evaluate(baselines.make("shadow", env, **attacks["shadow"]["parameters"]), env, 30)
    assert shadow.curves["lies"].mean[63:127].any()
    assert attacks["shadow"]["curve"]["regret"][-1] == pytest.approx(
        shadow.curves["regret"].mean[63]
    )
    assert attacks["shadow"]["gain"] == pytest.approx(shadow.gain)
    assert [one["gain"] for one in attacks["truthful"]["by_gamma"]] == [0] * 4
    for axis in ("horizon", "patience"):
        excess = attacks["truthful"]["growth"][axis]["excess"]
        assert (set(excess["regret"]), excess["exponent"]) == ({0}, None)


@pytest.mark.slow
def test_the_test_can_fail_for_a_seller_whose_epochs_do_not_grow():
    fixed = Path(__file__).parents[3] / "benchmarks" / "defences.py:FixedEpochs"
    periods, exponents = [2**k for k in range(9, 13)], []
    for seller in ("corp", str(fixed)):
        market = continued(make(seller=seller, horizon=periods[-1]).unwrapped.market)
        honest, attacked = regrets(market, [baselines.make("shadow", market)], periods, 40, 0)
        exponents.append(growth(periods, attacked - honest)["exponent"])
    corp, weak = exponents
    assert corp < 0.5
    assert weak == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_regret_trains_an_algorithm_that_is_named():
    assert run("regret --seller corp --horizon 16 --runs 9 --bidder ppo --steps 3000 --out r") == 0
    assert any(
        results("r")["sellers"]["corp"]["attacks"]["ppo"]["growth"]["horizon"]["excess"]["regret"]
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("error:The figure")
def test_regret_leaves_out_a_size_at_which_the_seller_is_undefined():
    assert run("regret --seller peers --seller corp --horizon 32 --runs 4 --out r") == 0
    assert results("r")["sellers"]["peers"]["growth"]["n_buyers"]["sizes"] == [2, 4, 8]
    _, (failure,) = growth_over("n_buyers", {"seller": "peers"}, 4, Plan(runs=4))
    assert (failure.seller, failure.size) == ("peers", 1)
    assert failure.sentence().startswith("peers was not measured at n_buyers 1: ")
    assert failure.sentence() in results("r")["caveats"]


@pytest.mark.parametrize("seller", ["corp", "ucb"])
def test_the_slack_counts_a_whole_epoch_however_often_the_seller_refits(seller):
    window = first_biting(make(seller=seller, gamma=0.8, horizon=1023).unwrapped.market, 1)
    assert (window.start, window.stop) == (255, 511)


@pytest.mark.slow
def test_each_part_of_a_split_table_tells_its_rows_apart(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    assert run("regret --seller corp --horizon 16 --runs 9 --bidder shade --bidder overbid") == 0
    later = capsys.readouterr().out.split("continued")[-1]
    assert ["corp", "overbid", "patience"] in [line.split()[:3] for line in later.splitlines()]


@pytest.mark.slow
def test_the_learner_of_a_regret_study_builds_on_shadow():
    market, plan = make(horizon=63).unwrapped.market, Plan(steps=2000, runs=200)
    (shadow, parameters), (ppo, _) = (attacker(n, market, plan, silent) for n in ("shadow", "ppo"))
    assert ppo.settings["start"] == {"name": "shadow", "parameters": parameters}
    assert evaluate(ppo, market, 200).gain > 0.8 * evaluate(shadow, market, 200).gain > 0.1


@pytest.mark.slow
def test_a_truthful_attacker_gains_exactly_nothing():
    assert run("regret --seller corp --bidder truthful --horizon 16 --runs 8 --out r") == 0
    assert results("r")["sellers"]["corp"]["attacks"]["truthful"]["gain_ci"] == [0, 0]


@pytest.mark.parametrize("flags", ["--clearing eager", "--clearing censored", "--floors 0.5"])
def test_bounds_refuses_any_auction_but_the_papers(flags, capsys):
    assert "only for its own auction" in refusal(capsys, f"bounds --gamma 0.3 {flags}")


def test_regret_names_its_benchmark_which_plays_under_the_same_clearing():
    keywords = {"horizon": 16, "clearing": "eager", **tabled_market(absent=0.2)}
    found = study_regret(keywords, ("naive",), 20, 0)
    (benchmark,) = benchmarks(found)
    assert benchmark == RegretBenchmark(("naive",), "clairvoyant", "eager")
    assert "what clairvoyant earns from truthful buyers under eager" in benchmark.sentence()
    assert RatesNotClaimed("the clearing is eager").sentence() in found["caveats"]
    assert list(found["sellers"]["naive"]["growth"]) == ["horizon"]

    revenues = {}
    for seller in ("clairvoyant", "naive"):
        env = make(seller=seller, **keywords)
        revenues[seller] = evaluate(baselines.make("truthful", env), env, 20).revenue.mean()
    regret = found["sellers"]["naive"]["curve"]["regret"][-1]
    assert regret == pytest.approx(revenues["clairvoyant"] - revenues["naive"])
