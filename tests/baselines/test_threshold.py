import numpy as np
import pytest
from cases import TWO_UNIFORM
from playing import make, play
from scipy import integrate

import baselines
import corp_env
from baselines.threshold import sampled_values
from corp_env import evaluate


class Settled(corp_env.Seller):
    """Asks the rival his monopoly price of a half, and buyer 0 `level`, from period 2 on."""

    estimates_preferences = False

    def __init__(self, level):
        self.level = level

    def windows(self, horizon):
        return [(1, 1), (2, horizon - 1)]

    def fit(self, market, auctions):
        return np.full_like(auctions.previous, 0.5 if auctions.buyer else self.level)

    def reserves(self, market, contexts, estimate):
        return np.broadcast_to(estimate[:, :1], contexts.shape[:2])


def bids_of(bidder, env, seat=0):
    """The values and bids of a run, where the seller reads them."""
    observation, done = env.reset(seed=1)[0], False
    while not done:
        observation, _, done, *_ = env.step(bidder.predict(observation)[0])
    history, watched = env.unwrapped.history(), env.unwrapped.market.schedule.watched[:-1]
    return history.values[watched, seat], history.bids[watched, seat]


@pytest.mark.slow
def test_it_earns_the_published_steady_state_gain():
    """At r = 1/2 every reserve from 1/4 to 1/2 earns alike, and the seller takes the lowest."""
    market = TWO_UNIFORM | {"horizon": 2000, "action": "bid"}
    low, monopoly = (make(seller=Settled(level), **market) for level in (0.25, 0.5))
    shaped = evaluate(baselines.make("threshold", low, quantile=0.5), low, 300).utility
    honest = evaluate(baselines.make("truthful", monopoly), monopoly, 300).utility
    gain, (least, most) = corp_env.measuring.evaluation.relative_gain(shaped, honest)

    def earned(value):
        bid = 0.25 / (1 - value) if value < 0.5 else value
        return integrate.quad(lambda rival: value - max(rival, 0.25), 0, bid)[0]

    assert 12 * integrate.quad(earned, 0, 1, points=[0.5])[0] - 1 == pytest.approx(0.579, abs=5e-4)
    assert least < 0.579 < most
    assert most - gain < 0.02


def test_its_bids_follow_the_closed_form_for_uniform_values():
    env = make(seller=Settled(0), **TWO_UNIFORM | {"horizon": 300, "action": "bid"})
    values, bids = bids_of(baselines.make("threshold(quantile=0.8, tilt=0.06)", env), env)
    expected = np.where(values < 0.8, (0.16 + 0.06 * (0.8 - values)) / (1 - values), values)
    np.testing.assert_allclose(bids, expected, rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("valuation", ["linear", "semilog"])
def test_in_any_market_the_lower_reserves_earn_alike(valuation):
    tastes = {"preferences": [[0.9, 0.3], [0.2, 0.5]], "valuation": valuation, "noise": "gumbel"}
    env = make(seller=Settled(0), horizon=3000, action="bid", unit=7, **tastes)
    values, bids = bids_of(baselines.make("threshold", env, quantile=0.6), env)
    earned = [r * np.mean(bids >= r) for r in np.quantile(bids, np.linspace(0.01, 0.6, 9))]
    np.testing.assert_allclose(earned, 0.4 * np.quantile(values, 0.6), rtol=0.07)


def test_with_contextual_they_do_so_in_each_context():
    market = {"contexts": [[0.4], [1.0]], "preferences": [[1.0], [1.0]], "noise": "uniform"}
    env = make(seller=Settled(0), horizon=400, action="bid", **market)
    values, bids = bids_of(baselines.make("threshold", env, contextual=1), env)
    mean = np.where(values > 0.7, 1.0, 0.4)
    above = 0.5 - (values - mean) / 0.5
    np.testing.assert_allclose(bids, np.where(values < mean, mean / 2 / above, values), rtol=0.02)


def test_as_a_rival_he_knows_the_values_of_his_own_seat():
    market = {"contexts": [[1.0]], "preferences": [[0.3], [1.0]], "noise": "uniform"}
    env = make(seller=Settled(0), horizon=200, rivals="threshold", **market)
    history = play(env)[2]
    values, bids = history.values[:-1, 1], history.bids[:-1, 1]
    np.testing.assert_allclose(
        bids, np.where(values < 1, 0.25 / (1.25 - values), values), rtol=0.02
    )


def test_it_samples_the_values_of_its_own_seat_and_only_where_it_attends():
    residuals = [[0.1, np.nan, np.nan], [np.nan, -0.2, np.nan], [-0.1, -0.2, np.nan]]
    env = make(contexts=[[1.0]] * 3, preferences=[[0.5]] * 3, residuals=residuals, horizon=8)
    market = env.unwrapped.market
    for seat, expected in enumerate([[0.4, 0.6], [0.3], [0.0]]):
        values, means = sampled_values(market, seat)
        assert len(means) == len(values)
        np.testing.assert_allclose(np.unique(values) * market.known.max_bid, expected)
