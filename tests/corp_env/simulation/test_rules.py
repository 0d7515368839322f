"""The auction's rules, and the choices that docs/model.md makes where the paper leaves room."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playing import LEARNERS, NOISES, ONE_BUYER, ONE_BUYER_VALUES, make, play
from scipy import stats

import baselines
from corp_env import CORP, CORP2, SCORP, evaluate
from corp_env.simulation.draws import draw, generators
from corp_env.simulation.simulator import Simulator


def truthful_runs(runs, **keywords):
    market = make(**keywords).unwrapped.market
    return Simulator(market, draw(market, generators(0, range(runs)))).play(None)


def test_an_exploration_is_a_posted_price_whatever_others_bid():
    history = play(make(seller="scorp", horizon=4095), -0.6)[2]
    offered = history.exploring & np.isfinite(history.reserves[:, 0])
    prices, won = history.reserves[offered, 0], history.allocations[offered, 0]
    assert (np.isfinite(history.reserves[history.exploring]).sum(axis=1) == 1).all()
    assert (won & (history.bids[offered, 1] > history.bids[offered, 0])).any()
    np.testing.assert_array_equal(won, history.bids[offered, 0] >= prices)
    np.testing.assert_array_equal(history.payments[offered, 0], prices * won)


@pytest.mark.slow
def test_scorps_estimate_is_unbiased_where_the_ball_does_not_bind():
    played = truthful_runs(2000, seller="scorp", preferences=[[0.5], [1.0]], horizon=2047)
    estimates = played.learner.estimates[-1][:, 0]
    assert abs(estimates.mean() - 0.5) < 4 * stats.sem(estimates)


def test_corp_explores_once_an_epoch_on_average_starting_in_period_one():
    offers = truthful_runs(4000, n_buyers=3, horizon=63).offers
    assert (offers[:, 0] >= 0).all()
    per_epoch = np.add.reduceat(offers >= 0, [0, 1, 3, 7, 15, 31], axis=1, dtype=int).mean(axis=0)
    np.testing.assert_allclose(per_epoch, 1, atol=4 / 4000**0.5)
    assert stats.chisquare(np.bincount(offers[offers >= 0])).pvalue > 1e-3


def test_a_phase_has_exactly_the_ceiling_of_its_root():
    for length in (2**k for k in range(62)):
        assert (CORP2().phase(length) - 1) ** 2 < length <= CORP2().phase(length) ** 2
        assert (SCORP().phase(length) - 1) ** 3 < length**2 <= SCORP().phase(length) ** 3
    exploring = play(make(seller="scorp", horizon=127))[2].exploring
    assert exploring[63:].tolist() == [True] * 16 + [False] * 48


def test_corp2s_turns_carry_on_across_epochs():
    history = play(make(seller="corp2", n_buyers=4, horizon=127))[2]
    turns = history.reserves[history.exploring].argmin(axis=1)
    assert turns.tolist() == [turn % 4 for turn in range(1 + 2 + 2 + 3 + 4 + 6 + 8)]


@pytest.mark.slow
def test_corp2_recovers_a_truth_that_the_papers_ball_excludes():
    keywords = {"noise_bound": 0.125, "noise_range": (0.1, 0.25), "preference_bound": 2.0}
    played = truthful_runs(8, seller="corp2", preferences=[[1.8]], horizon=2**18 + 600, **keywords)
    assert 2.0 + 1 / 0.1 < 1.8 / 0.125
    np.testing.assert_allclose(played.learner.estimates[-1].mean(axis=0), [1.8, 0.125], atol=0.02)


def test_the_floor_is_a_parameter_that_softens_impossible_outcomes():
    lies = np.where(np.arange(255) % 16 == 0, -1.0, 0)
    errors = []
    for floor in (1e-3, 0.2):
        history = play(make(seller=CORP(floor), n_buyers=1, horizon=255), lies)[2]
        errors.append(np.linalg.norm(history.estimates[-1] - history.preferences))
    assert errors[1] < errors[0]


def test_ties_are_broken_evenly():
    env = make(seller="clairvoyant", n_buyers=3, horizon=3000, action="bid")

    class Top:
        def predict(self, observation, **_):
            return np.ones(len(observation)), None

    history = play(make(**env.spec.kwargs, rivals=Top()), 1.0)[2]
    assert (history.allocations.sum(axis=1) == 1).all()
    assert stats.chisquare(history.allocations.sum(axis=0)).pvalue > 1e-3


def test_the_auction_is_lazy():
    history = play(make(seller="clairvoyant", horizon=2000))[2]
    rows, leader = np.arange(2000), history.bids.argmax(axis=1)
    misses = history.bids[rows, leader] < history.reserves[rows, leader]
    assert (misses & (history.bids >= history.reserves).any(axis=1)).any()
    assert not history.allocations[misses].any()


@pytest.mark.slow
def test_corps_regret_stays_logarithmic_where_a_bad_tie_break_prices_the_buyer_out():
    keywords = {
        "preferences": [[0.0]],
        "noise": "uniform",
        "noise_bound": 1,
        "preference_bound": 10,
    }
    played = truthful_runs(400, horizon=2**14 - 1, **keywords)
    ideal = Simulator(played.market.benchmark, played.draws).play(None)
    lost = np.add.reduceat(
        (ideal.revenues() - played.revenues()).mean(axis=0), 2 ** np.arange(14) - 1
    )
    assert lost[-4:].max() < 2  # a buyer priced out would cost an eighth per period: 128 to 1,024
    assert np.abs(played.learner.estimates[-1]).max() < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("gamma", ONE_BUYER_VALUES)
def test_truthful_utility_has_its_known_value(gamma):
    env = make(gamma=gamma, **ONE_BUYER)
    utility = evaluate(baselines.make("truthful", env), env, 20_000).utility
    assert abs(utility.mean() - ONE_BUYER_VALUES[gamma][0]) < 3 * stats.sem(utility)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::corp_env.MarketWarning")
@settings(max_examples=120)
@given(
    seller=st.sampled_from([*LEARNERS, "clairvoyant", "robust"]),
    noise=st.sampled_from(NOISES),
    bound=st.sampled_from([1e-3, 0.25, 3.0]),
    valuation=st.sampled_from(["linear", "semilog", "logistic"]),
    buyers=st.integers(1, 4),
    dim=st.sampled_from([1, 4]),
    contexts=st.sampled_from(["default", "signed", "one", "zero"]),
    actions=st.lists(st.sampled_from([-1, 0, 1]) | st.floats(-2, 2), min_size=1, max_size=70),
    seed=st.integers(0, 2**32),
)
def test_any_market_and_any_bids_give_a_sound_auction(
    seller, noise, bound, valuation, buyers, dim, contexts, actions, seed
):
    rows = np.random.default_rng(seed).uniform(-1, 1, (9, dim)) / dim**0.5
    env = make(
        seller=seller,
        noise=noise,
        noise_bound=bound,
        valuation="linear" if seller in ("corp2", "scorp") else valuation,
        n_buyers=buyers,
        dim=dim,
        contexts={"default": None, "signed": rows, "one": rows[:1], "zero": 0 * rows}[contexts],
        horizon=len(actions),
        information="transparent",
    )
    observations, rewards, history = play(env, actions, seed)
    assert all(observation in env.observation_space for observation in observations)
    assert np.isfinite(rewards).all()
    assert not any(np.isnan(array).any() for _, array in history.items())
    assert (history.allocations.sum(axis=1) <= 1).all()
    assert (
        (history.payments >= 0) & (history.payments <= history.bids * history.allocations)
    ).all()
    radius = env.unwrapped.market.known.preference_bound
    assert np.linalg.norm(history.estimates[..., :dim], axis=2).max() <= radius * (1 + 1e-9)


@pytest.mark.filterwarnings("ignore::corp_env.MarketWarning")
@pytest.mark.parametrize(("bound", "priced_out"), [(0.01, 3), (0.25, 0)])
def test_very_little_noise_can_price_a_truthful_buyer_out_for_an_epoch(bound, priced_out):
    played = truthful_runs(2000, n_buyers=1, noise_bound=bound)
    sold = (played.learner.won & (played.offers < 0))[:, 31:63]
    assert (~sold.any(axis=1)).sum() == priced_out
