import json

import numpy as np
import pytest
from playing import make, tabled_market
from scipy import stats

import baselines
import corp_env
from baselines.catalogue import build
from corp_env import evaluate
from corp_env.measuring.evaluation import batches
from corp_env.measuring.playing import play
from corp_env.simulation.spaces import Reader


def played(env, name="withholder", runs=50):
    market = env.unwrapped.market
    return play(baselines.make(name, env), market, next(batches(market, runs, 0)))


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"unit": 250, "valuation": "semilog"},
        {"unit": 1e-3, "action": "discrete"},
        {"n_buyers": 4, "clearing": "eager"},
        {"clearing": "censored", **tabled_market(absent=0.3)},
    ],
)
def test_in_every_seat_it_withholds_just_the_watched_values_under_the_first_floor(keywords):
    env = make(seller="delayed(delay=20, sample=10)", horizon=60, rivals="withholder", **keywords)
    runs = played(env)
    values = runs.draws.values
    hidden = values < env.unwrapped.market.seller.floor
    hidden[:, 10:] = False  # the second window's fit would take effect after the end
    assert (hidden & (values > 0)).any(axis=(0, 1)).all()
    np.testing.assert_allclose(runs.bids, np.where(hidden, 0, values))


@pytest.mark.parametrize(
    "seller", ["delayed(delay=20, sample=10)", "naive", "corp", "scorp", "ucb"]
)
def test_by_default_it_withholds_no_bid_that_would_have_won(seller):
    runs = played(make(seller=seller, horizon=127))
    withheld = runs.bids[..., 0] == 0
    would_have_won = runs.draws.values[..., 0] > runs.learner.prices
    assert not (withheld & would_have_won).any()


class PersonalFloors(corp_env.OnlineSeller):
    """Asks each buyer his last bid, but never less than a floor of his own."""

    def __init__(self, market, rng):
        self.last_bids = np.zeros(2)

    def reserves(self, context):
        return np.maximum(self.last_bids, [0.6, 0.9])

    def observe(self, context, bids, winner, payment):
        self.last_bids = bids


def test_it_finds_each_seats_lasting_floor_in_a_users_seller():
    runs = played(make(seller=PersonalFloors, horizon=20, rivals="withholder"), runs=10)
    values = runs.draws.values[:, :-1]
    np.testing.assert_allclose(runs.bids[:, :-1], np.where(values < [0.6, 0.9], 0, values))


def test_a_cutoff_also_withholds_values_under_that_share_of_the_mean():
    env = make(seller="corp", horizon=15)
    runs = played(env, "withholder(cutoff=0.9)")
    low = runs.draws.values[..., 0] < 0.9 * runs.draws.mean_indices(0)
    np.testing.assert_array_equal(
        runs.bids[..., 0] == 0, low & env.unwrapped.market.influence.watched
    )


def test_it_is_rebuilt_from_a_reader_and_its_knowledge_as_a_policy_stores_it():
    env = make(seller="delayed(delay=20, sample=10)", horizon=60)
    market = env.unwrapped.market
    rebuilt = build("withholder", Reader.of(market), {})
    rebuilt.knowledge = json.loads(json.dumps(baselines.make("withholder", env).knowledge))
    again = play(rebuilt, market, next(batches(market, 50, 0)))
    np.testing.assert_array_equal(again.bids, played(env).bids)


def test_tuning_keeps_the_free_lie_where_the_discount_hides_its_reward():
    env = make(seller="delayed(delay=150)", gamma=0.9)
    assert baselines.tune("withholder", env, 64) == {"cutoff": 0.0}


@pytest.mark.slow
def test_the_free_lie_pays_the_buyer_and_costs_a_seller_who_waits():
    alone = make(seller="delayed(delay=150)", gamma=0.99)
    result = evaluate(baselines.make("withholder", alone), alone, 500)
    paired = stats.ttest_rel(result.utility, result.truthful_utility, alternative="greater")
    assert paired.pvalue < 1e-3

    both = make(seller="delayed(delay=150)", rivals="withholder")
    lying = evaluate(baselines.make("withholder", both), both, 500).revenue
    assert (result.truthful_revenue - lying).mean() == pytest.approx(14, abs=2)


@pytest.mark.parametrize("keywords", [{"seller": "delayed(censor=True)"}, {"clearing": "censored"}])
def test_the_free_lie_changes_nothing_where_the_seller_reads_no_low_bid(keywords):
    env = make(**{"seller": "delayed", "horizon": 60} | keywords)
    result = evaluate(baselines.make("withholder", env), env, 20)
    assert not result.truthful
    np.testing.assert_array_equal(result.utility, result.truthful_utility)
