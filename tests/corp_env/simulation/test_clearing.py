"""Lazy, eager and censored clearing, with ties, absent buyers, floors and posted prices."""

import gymnasium as gym
import numpy as np
import pytest
import reference
from playing import make, play, tabled_market

import baselines
import corp_env
from corp_env.market.keywords import CLEARINGS
from corp_env.simulation.draws import draw, generators
from corp_env.simulation.simulator import Simulator

HORIZON = 200


class Coarse(corp_env.Seller):
    """Asks reserves that bids often equal, differently of each buyer, and posts some prices."""

    def estimate_size(self, market):
        return 1

    def exploration_rate(self, length):
        return 0.2

    def fit(self, market, auctions):
        return np.round(4 * auctions.bids[:, -1:]) / 4

    def reserves(self, market, contexts, estimate):
        return estimate * (contexts[..., 1] > 0)


class LastSeenBid(corp_env.OnlineSeller):
    """Asks each buyer what it last saw him bid."""

    def __init__(self, market, rng):
        self.last = np.zeros(market.n_buyers)

    def reserves(self, context):
        return self.last

    def observe(self, context, bids, winner, payment):
        self.last = bids


def coarse_market(absent=0.3, **keywords):
    """Values of 0, 0.25, 0.5 and 0.75 alone, so that ties are common."""
    rng = np.random.default_rng(0)
    residuals = rng.integers(0, 4, (300, 3)) / 4
    residuals[rng.random(residuals.shape) < absent] = np.nan
    contexts = np.eye(2)[rng.integers(0, 2, 300)]
    tables = {"contexts": contexts, "residuals": residuals, "preferences": np.zeros((3, 2))}
    return make(horizon=HORIZON, **tables | keywords)


@pytest.mark.parametrize("clearing", CLEARINGS)
@pytest.mark.parametrize("absent", [0, 0.3])
@pytest.mark.parametrize("seller", [Coarse, LastSeenBid])
def test_every_period_is_cleared_by_the_letter_of_its_rule(seller, absent, clearing):
    env = coarse_market(absent, seller=seller, clearing=clearing)
    actions = np.random.default_rng(1).choice([-1, 0, 0, 1], HORIZON)
    _, rewards, history = play(env, actions)
    lottery = env.unwrapped._simulator.draws.lottery[0]
    for t in range(HORIZON):
        # A posted price is an auction in which the others' reserves are infinite, and remove them.
        rule = "eager" if history.exploring[t] else clearing
        winner, price = reference.clear(
            rule, history.bids[t], history.reserves[t], history.present[t], lottery[t]
        )
        assert list(np.flatnonzero(history.allocations[t])) == ([] if winner is None else [winner])
        assert history.payments[t].sum() == price
    utility = history.values[:, 0] * history.allocations[:, 0] - history.payments[:, 0]
    np.testing.assert_allclose(rewards, 0.99 ** np.arange(1, HORIZON + 1) * utility, atol=1e-12)
    ranked = np.sort(history.bids, axis=1)
    assert (ranked[:, -1] == ranked[:, -2]).sum() > 10
    assert (~history.present.any(axis=1)).any() == bool(absent)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seller", "clearing"),
    [
        *(("corp", clearing) for clearing in CLEARINGS),
        ("naive", "eager"),
        ("scorp", "censored"),
        ("clairvoyant", "eager"),
    ],
)
def test_a_learning_seller_agrees_with_the_slow_reference(seller, clearing):
    env = make(seller=seller, clearing=clearing, horizon=70, **tabled_market(absent=0.2))
    _, _, history = play(env, np.random.default_rng(0).uniform(-0.5, 0.3, 70))
    draws = env.unwrapped._simulator.draws
    expected = reference.run(
        seller,
        "logistic",
        0.25,
        0.25 * 3**0.5 + 1,
        history.preferences,
        history.contexts,
        history.bids,
        draws.exploration[0],
        draws.lottery[0],
        clearing,
        history.present,
    )
    np.testing.assert_array_equal(history.allocations, expected["allocations"])
    np.testing.assert_allclose(history.reserves, expected["reserves"], atol=1e-3)
    np.testing.assert_allclose(history.payments, expected["payments"], atol=1e-3)


def test_with_one_floor_for_all_lazy_and_eager_revenue_are_equal():
    envs = [coarse_market(seller="flat(floor=0.5)", clearing=one) for one in CLEARINGS]
    lazy, eager, censored = (play(env)[2].payments for env in envs)
    assert lazy.sum() > 0
    np.testing.assert_array_equal(lazy, eager)
    np.testing.assert_array_equal(lazy, censored)


@pytest.mark.slow
def test_the_clairvoyant_seller_earns_what_a_direct_computation_gives_under_eager_clearing():
    market = make(seller="clairvoyant", clearing="eager").unwrapped.market
    draws = draw(market, generators(0, range(2000)))
    means = np.einsum("rtd,rbd->rtb", draws.contexts, draws.preferences)
    grid = np.linspace(0.2, 1.5, 131)
    best = [reference.reserve(mean, [reference.Law("logistic", 0.25)], 2) for mean in grid]
    reserves = np.interp(means, grid, best)
    left = np.where(draws.values >= reserves, draws.values, 0)
    winners_reserve = np.take_along_axis(reserves, left.argmax(axis=2)[..., None], 2)[..., 0]
    direct = np.where(left.any(axis=2), np.maximum(winners_reserve, left.min(axis=2)), 0)
    revenue = Simulator(market, draws).play(None).revenues().sum(axis=1).mean()
    assert revenue == pytest.approx(direct.sum(axis=1).mean(), rel=1e-4)
    assert revenue == pytest.approx(404, abs=3)


def test_an_online_seller_is_handed_0_for_a_bid_that_was_removed():
    history = play(coarse_market(seller=LastSeenBid, clearing="censored"))[2]
    seen = np.where(history.bids >= history.reserves, history.bids, 0)
    assert (seen != history.bids).any()
    np.testing.assert_array_equal(history.reserves[1:], seen[:-1])


@pytest.mark.parametrize("clearing", CLEARINGS)
def test_a_window_says_who_was_present_and_which_bids_were_seen(clearing):
    windows = []

    class Recording(Coarse):
        def fit(self, market, auctions):
            windows.extend([auctions, auctions.of(2)])
            return super().fit(market, auctions)

    history = play(coarse_market(seller=Recording(), clearing=clearing))[2]
    seen = history.present & ((history.bids >= history.reserves) | (clearing != "censored"))
    assert windows
    for window in windows:
        first = window.first_period - 1
        place = slice(first, first + window.bids.shape[1]), window.buyer
        np.testing.assert_array_equal(window.present[0], history.present[place])
        np.testing.assert_array_equal(window.seen[0], seen[place])
        np.testing.assert_array_equal(window.bids[0], (history.bids * seen)[place])
        assert np.isinf(window.prices[~window.present]).all()


@pytest.mark.parametrize("clearing", ["eager", "censored"])
@pytest.mark.parametrize("seller", ["corp", "peers", "monopoly", LastSeenBid])
def test_all_the_ways_to_play_an_eager_market_agree(seller, clearing):
    keywords = tabled_market(absent=0.2) | {"seller": seller, "clearing": clearing, "horizon": 40}
    _, rewards, history = play(make(rivals="shade(factor=0.5)", **keywords), -0.25, seed=4)

    envs = gym.make_vec("corp_env/CORP-v0", 2, rivals="shade(factor=0.5)", **keywords)
    envs.reset(seed=3)
    batched = [envs.step(np.full(2, -0.25))[1][1] for _ in range(40)]
    np.testing.assert_allclose(batched, rewards, atol=1e-9)

    agents = corp_env.parallel_env(**keywords)
    agents.reset(seed=4)
    for _ in range(40):
        agents.step({"buyer_0": -0.25, "buyer_1": -0.5, "buyer_2": -0.5})
    np.testing.assert_allclose(agents.history().payments, history.payments, atol=1e-9)

    simulator = envs.unwrapped._simulator
    at_once = Simulator(make(**keywords).unwrapped.market, simulator.draws)
    at_once.bids[:] = simulator.bids
    np.testing.assert_allclose(at_once.play(None).history(1).payments, history.payments, atol=1e-9)


def test_no_reserve_under_floors_is_the_flat_seller():
    def revenue(**keywords):
        env = make(horizon=31, **keywords)
        return corp_env.evaluate(baselines.make("truthful", env), env, runs=20).revenue

    flat = revenue(seller="flat(floor=0.8)")
    np.testing.assert_array_equal(revenue(seller="no-reserve", floors=0.8), flat)
    np.testing.assert_array_equal(revenue(seller="flat(floor=0.8)", floors=0.3), flat)


@pytest.mark.parametrize("seller", ["naive", LastSeenBid])
def test_each_item_keeps_its_own_floor(seller):
    tables = tabled_market()
    env = make(seller=seller, horizon=60, floors=tables["contexts"][:, 0], **tables)
    history = play(env)[2]
    floors = history.contexts[:, :1]
    assert (history.reserves >= floors).all()
    assert 0 < (history.reserves == floors).mean() < 1
