"""The built-in sellers, where buyers are absent and bids under the reserve never arrive."""

import numpy as np
import pytest
from playing import make, play, tabled_market

import corp_env
from corp_env import InputError
from corp_env.sellers.catalogue import SELLERS, make_seller
from corp_env.simulation.draws import draw, generators
from corp_env.simulation.simulator import Simulator

PREFERENCES = np.array([[0.7, 0.3, 0.5]] * 2)
SLOW = {"scorp-welfare": pytest.mark.slow}


def with_other_low_bids(env):
    """A truthful run, and the same run in which buyer 0 halves each bid that missed its reserve."""
    truthful = play(env)[2]
    missed = truthful.present[:, 0] & (truthful.bids[:, 0] < truthful.reserves[:, 0])
    return truthful, play(env, np.where(missed, -0.5, 0.0))[2]


@pytest.mark.parametrize(
    "seller", [pytest.param(name, marks=SLOW.get(name, ())) for name in SELLERS]
)
def test_under_censored_clearing_a_bid_that_stays_under_its_reserve_changes_nothing(seller):
    keywords = tabled_market(absent=0.2) | {"floors": 0.9, "horizon": 70}
    truthful, changed = with_other_low_bids(make(seller=seller, clearing="censored", **keywords))
    assert (truthful.bids != changed.bids).any()
    np.testing.assert_array_equal(truthful.reserves, changed.reserves)
    np.testing.assert_array_equal(truthful.estimates, changed.estimates)


@pytest.mark.parametrize("clearing", ["lazy", "eager"])
@pytest.mark.parametrize("censor", [True, False])
def test_delayed_ignores_such_bids_under_any_clearing_if_told_to(censor, clearing):
    seller = f"delayed(delay=5, floor=0.9, sample=20, censor={censor})"
    truthful, changed = with_other_low_bids(make(seller=seller, clearing=clearing, horizon=70))
    assert np.array_equal(truthful.reserves, changed.reserves) == censor


def test_censor_must_be_a_truth_value():
    with pytest.raises(InputError, match="censor must be True or False"):
        make(seller="delayed(censor='no')")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seller", "tolerance"),
    [
        ("naive", 0.01),
        ("peers", 0.01),
        ("delayed", 0.01),
        ("corp", 0.02),
        # These three learn from a few posted prices. Taking an absence for a refusal would lower
        # the mean value by 0.3.
        ("corp2", 0.1),
        ("scorp", 0.1),
        ("leap", 0.1),
    ],
)
def test_estimates_are_centred_on_the_truth_despite_absences_and_unseen_bids(seller, tolerance):
    rng = np.random.default_rng(0)
    contexts = tabled_market(rows=20_000)["contexts"]
    residuals = rng.uniform(-0.25, 0.25, (len(contexts), 2))
    residuals[rng.random(residuals.shape) < 0.4] = np.nan
    market = make(
        seller=seller,
        contexts=contexts,
        residuals=residuals,
        preferences=PREFERENCES,
        noise="uniform",
        clearing="censored",
        floors=0.75,
        horizon=4095,
    ).unwrapped.market
    played = Simulator(market, draw(market, generators(0, range(60)))).play(None)
    mean_estimate = played.learner.estimate[:, :3].mean(axis=0)
    typical = contexts.mean(axis=0)
    assert typical @ mean_estimate == pytest.approx(typical @ PREFERENCES[0], abs=tolerance)


def window(previous, present, bid=0.0, reserve=0.5, period=1):
    """One period for each run, in which a bid is seen and wins if it meets the reserve."""
    present = np.array(present)[:, None]
    seen = present & (bid >= reserve)
    return corp_env.Auctions(
        buyer=0,
        first_period=period,
        contexts=np.tile([0.6, 0.8, 0.0], (len(present), 1, 1)),
        bids=np.where(seen, bid, 0.0),
        reserves=np.full(present.shape, reserve),
        prices=np.where(present, reserve, np.inf),
        won=seen,
        previous=previous,
        of=None,
        present=present,
        seen=seen,
    )


@pytest.mark.parametrize("name", ["naive", "corp", "delayed(floor=0.5)", "monopoly"])
def test_a_buyer_who_missed_a_whole_window_keeps_his_estimate(name):
    seller = make_seller(name)
    known = make().unwrapped.market.known
    previous = np.full((2, seller.estimate_size(known)), 0.3)
    absent, attended = seller.fit(known, window(previous, [False, True], bid=1.2))
    np.testing.assert_array_equal(absent, previous[0])
    assert (attended != previous[1]).any()


def test_ucb_counts_no_play_in_an_absence_and_still_tries_every_arm():
    history = play(make(seller="ucb(arms=4)", horizon=40, **tabled_market(absent=0.5)))[2]
    for buyer, present in enumerate(history.present.T):
        plays = history.estimates[:, buyer, 4:8].sum(axis=1)
        np.testing.assert_array_equal(plays[1:], present.cumsum()[:-1])
        arms = history.estimates[:, buyer, -1]
        np.testing.assert_array_equal(arms[present][:4], range(4))


@pytest.mark.slow
def test_monopoly_stays_near_the_best_price_when_it_sees_no_bid_under_it():
    uniform_values = {"contexts": [[1.0]], "preferences": [[0.5]], "noise": "uniform"}
    env = make(seller="monopoly", clearing="censored", noise_bound=0.5, **uniform_values)
    market = env.unwrapped.market
    played = Simulator(market, draw(market, generators(0, range(100)))).play(None)
    prices = played.learner.reserves[:, 100:]
    assert (prices * (1 - prices)).mean() > 0.9 * 0.25  # the price 1/2 earns 1/4
