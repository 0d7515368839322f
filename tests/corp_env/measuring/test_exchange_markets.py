"""Measuring under eager and censored clearing, with absent buyers and with floors."""

import numpy as np
import pytest
from playing import make, tabled_market

import baselines
from corp_env import InputError, check_bounds, evaluate, horizon_for_bounds
from corp_env.market.keywords import make_market
from corp_env.measuring import reactions
from corp_env.measuring.advantage import measure_advantage
from corp_env.measuring.bidder_faults import RivalReacts
from corp_env.measuring.evaluation import batches, scores
from corp_env.measuring.playing import play
from corp_env.simulation.draws import generators, typical_draws
from corp_env.simulation.market_opening import best_flat_floor
from corp_env.simulation.simulator import Simulator

CLEARINGS = ["lazy", "eager", "censored"]
RUNS = 4


def exchange(clearing, **keywords):
    usual = {"seller": "naive", "horizon": 31, "floors": 0.3} | tabled_market(absent=0.3)
    return make(clearing=clearing, **usual | keywords)


def histories(name, env):
    """The runs that `evaluate` plays at seed 0, stepped one period at a time."""
    bidder = baselines.make(name, env)
    found = []
    for rng in generators(0, range(RUNS)):
        env.unwrapped.np_random = rng
        observation, _ = env.reset()
        for _ in range(env.unwrapped.market.horizon):
            observation = env.step(bidder.predict(observation)[0])[0]
        found.append(env.unwrapped.history())
    return found


def lies_by_the_rules(history, clearing):
    """Where buyer 0's value and bid would fare differently, from the definition of the auction."""
    rival_bids = history.bids[:, 1:]
    if clearing != "lazy":
        rival_bids = np.where(rival_bids >= history.reserves[:, 1:], rival_bids, 0)
    price = np.maximum(history.reserves[:, 0], rival_bids.max(axis=1))
    return (history.values[:, 0] > price) != (history.bids[:, 0] > price)


@pytest.mark.parametrize("clearing", CLEARINGS)
@pytest.mark.parametrize("name", ["late_liar(periods=3)", "shadow"])
def test_evaluate_agrees_with_stepping_the_environment(name, clearing):
    env = exchange(clearing, rivals=["late_liar(periods=2)", "shadow(power=1)"])
    market = env.unwrapped.market
    result = evaluate(baselines.make(name, env), env, RUNS)
    played = histories(name, env)
    benchmark = histories("truthful", exchange(clearing, seller="clairvoyant"))

    discounts = market.gamma ** np.arange(1, market.horizon + 1)
    utility = [
        (run.values[:, 0] * run.allocations[:, 0] - run.payments[:, 0]) @ discounts
        for run in played
    ]
    revenue = np.array([run.payments.sum() for run in played])
    benchmark_revenue = np.array([run.payments.sum() for run in benchmark])
    lies = np.mean([lies_by_the_rules(run, clearing) for run in played], axis=0)
    shading = np.mean([run.values[:, 0] - run.bids[:, 0] for run in played], axis=0)

    assert lies.any()
    np.testing.assert_allclose(result.utility, utility)
    np.testing.assert_allclose(scores([baselines.make(name, env)], market, RUNS, 0)[0], utility)
    np.testing.assert_allclose(result.revenue, revenue)
    np.testing.assert_allclose(result.regret, benchmark_revenue - revenue)
    np.testing.assert_allclose(result.curves["lies"].mean, lies)
    np.testing.assert_allclose(result.curves["shading"].mean, shading, atol=1e-12)


def test_a_buyer_who_never_attends_has_no_gain_and_tells_no_lie():
    table = tabled_market()
    table["residuals"][:, 0] = np.nan
    env = exchange("eager", action="bid", **table)
    result = evaluate(lambda observation: 1.0, env, RUNS)
    assert np.isnan(result.gain)
    assert result.truthful
    assert not result.curves["lies"].mean.any()


@pytest.mark.parametrize("clearing", CLEARINGS)
def test_the_short_replay_of_a_memoryless_bidder_measures_the_same_advantage(clearing):
    env = exchange(clearing, rivals="shadow(power=1)")
    market = env.unwrapped.market
    bidder = baselines.make("shade(factor=0.7)", env)
    played = play(bidder, market, next(batches(market, RUNS, 0)))
    short = measure_advantage(played, bidder, range(7, 15))
    bidder.memoryless = False
    full = measure_advantage(played, bidder, range(7, 15))
    assert short.earned.any()
    np.testing.assert_allclose(short.earned, full.earned)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"clearing": "eager"}, "the clearing is eager"),
        ({"clearing": "censored"}, "the clearing is censored"),
        (tabled_market(), "residuals take the place of the noise"),
        ({"floors": 0.5}, "the market has floors"),
    ],
)
def test_the_papers_bounds_are_refused_outside_its_auction(keywords, words):
    env = make(horizon=7, **keywords)
    with pytest.raises(InputError, match=f"only for its own auction, and here {words}"):
        check_bounds(baselines.make("truthful", env), env, 2)
    with pytest.raises(InputError, match=words):
        horizon_for_bounds(env)


class Steady:
    reacts = False

    def __init__(self, env):
        self.win_rate = env.unwrapped.observation_names.index("win_rate")

    def predict(self, observation, **_):
        return np.full(len(observation), -0.1), None


class Reacting(Steady):
    reacts = False

    def predict(self, observation, **_):
        return -0.5 * observation[:, self.win_rate], None


@pytest.mark.parametrize("clearing", CLEARINGS)
def test_only_the_rival_that_reacts_is_caught(clearing):
    steady = exchange(clearing, rivals=Steady).unwrapped.market
    mixed = exchange(clearing, rivals=[Steady, Reacting]).unwrapped.market
    assert reactions.find_reacting_rival(steady) is None
    assert reactions.find_reacting_rival(mixed) == RivalReacts("Reacting", seat=2)


def test_the_buyer_who_tests_the_rivals_does_not_bid_when_he_is_absent():
    market = exchange("lazy").unwrapped.market
    played = Simulator(market, next(batches(market, 32, 0)))
    reactions._make_buyer_lie(played)
    assert not played.bids[played.draws.absent].any()


@pytest.mark.slow
def test_the_best_flat_floor_allows_for_the_markets_own_floors():
    """Half of the items are cheap, and their floor is so high that they never sell."""
    table = {"contexts": [[0.6], [1.0]], "preferences": [[1.0], [0.9]], "floors": [2.0, 0.0]}
    market = make_market(horizon=64, **table)
    draws = typical_draws(market)
    second, first = np.sort(draws.values, axis=2).reshape(-1, 2).T

    def revenue(reserve):
        reserves = np.maximum(reserve, draws.floors.ravel())
        return np.where(first >= reserves, np.maximum(second, reserves), 0).mean()

    most = max(revenue(reserve) for reserve in np.linspace(0, 1.3, 131))
    assert revenue(best_flat_floor(market)) == pytest.approx(most, rel=1e-3)
