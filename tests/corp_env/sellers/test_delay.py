import numpy as np
import pytest
from playing import make, play

import baselines
import corp_env
from corp_env import InputError, evaluate
from corp_env.measuring.evaluation import batches
from corp_env.simulation.seller_probe import seller_fault
from corp_env.simulation.simulator import Simulator
from training.learning.ppo import advantages


class LateMean(corp_env.Seller):
    """Asks the mean bid of the last window of five periods that is at least seven periods old."""

    fit_delay = 7

    def windows(self, horizon):
        return [(first, first + 4) for first in range(1, horizon, 5)]

    def fit(self, market, auctions):
        return auctions.bids.mean(axis=1, keepdims=True) + 0 * auctions.previous

    def reserves(self, market, contexts, estimate):
        return np.broadcast_to(estimate[:, :1], contexts.shape[:2])


class LateEcho(corp_env.OnlineSeller):
    fit_delay, last = 3, 0.0

    def reserves(self, context):
        return self.last

    def observe(self, context, bids, winner, payment):
        self.last = bids


class LateCORP(corp_env.CORP):
    fit_delay = 5


def test_an_estimate_takes_effect_that_many_periods_after_its_last_bid():
    history = play(make(seller=LateMean, horizon=40), -0.2)[2]
    means = history.bids.reshape(8, 5, 2).mean(axis=1)
    expected = np.vstack([np.zeros((12, 2)), means.repeat(5, axis=0)])[:40]
    np.testing.assert_allclose(history.reserves, expected)
    np.testing.assert_allclose(history.estimates[..., 0], expected)
    assert seller_fault(make(seller=LateMean).unwrapped.market) is None


def test_an_online_seller_hears_of_each_auction_that_late():
    history = play(make(seller=LateEcho, horizon=20), -0.2)[2]
    np.testing.assert_array_equal(
        history.reserves, np.vstack([np.zeros((4, 2)), history.bids[:-4]])
    )


@pytest.mark.parametrize("seller", [LateMean, LateEcho])
def test_leverage_is_the_discounted_effect_of_a_bid_on_later_reserves(seller):
    env = make(seller=seller, horizon=30, gamma=0.9)
    market, names = env.unwrapped.market, env.unwrapped.observation_names
    draws, effects = next(batches(market, 1, 0)), []
    before = Simulator(market, draws).play(None).learner.reserves[0]
    for row in range(30):
        played = Simulator(market, draws)
        played.bids[0, row, 0] += 1
        moved = played.play(None).learner.reserves[0] - before
        effects.append(moved @ 0.9 ** (np.arange(30.0) - row))
    seen = play(env)[0][:-1]
    leverage = seen[:, names.index("leverage")]
    np.testing.assert_allclose(leverage / (1 - leverage), effects, atol=1e-6)
    np.testing.assert_array_equal(seen[:, names.index("watched")], np.array(effects) > 0)


def test_a_learner_is_credited_with_all_that_his_bid_changes():
    market = make(seller=LateMean, horizon=30, gamma=0.9, n_buyers=1).unwrapped.market
    draws = next(batches(market, 1, 0))
    played = Simulator(market, type(draws)(*(a.repeat(2, axis=0) for a in vars(draws).values())))
    played.bids[1, 6, 0] = 0
    utilities = played.play(None).learner.utilities(slice(6, None)) @ 0.9 ** np.arange(24)
    credit = advantages(played, np.array([6]), 2)[:, 0]
    assert credit[1] - credit[0] == pytest.approx(utilities[1] - utilities[0])
    assert abs(utilities[1] - utilities[0]) > 1e-3


@pytest.mark.parametrize("seller", [LateMean, LateEcho, LateCORP])
def test_the_ceiling_frees_the_reserves_only_from_the_first_effect_on(seller):
    env = make(seller=seller, horizon=30, gamma=0.9, n_buyers=1)
    market, found = env.unwrapped.market, corp_env.ceiling(env, 100)
    twin = Simulator(market, next(batches(market, 100, 0))).play(None)
    first, weights = market.schedule.windows[0].stop + seller.fit_delay, 0.9 ** np.arange(1, 31)
    honest = twin.learner.utilities(slice(None))
    free = np.where((np.arange(30) >= first) & (twin.offers < 0), twin.draws.values[..., 0], honest)
    assert found.gain == pytest.approx((free @ weights).mean() / (honest @ weights).mean() - 1)
    assert evaluate(baselines.make("shadow", env), env, 100).gain < found.gain


@pytest.mark.parametrize("delay", [-1, 2.5, None])
def test_a_delay_is_a_whole_number(delay):
    with pytest.raises(InputError, match="fit_delay of the seller Odd"):
        make(seller=type("Odd", (LateMean,), {"fit_delay": delay})).reset()
