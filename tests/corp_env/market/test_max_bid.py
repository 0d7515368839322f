import numpy as np
import pytest
from playing import LEARNERS, ONE_BUYER, make, play
from reference import Law

import baselines
from corp_env import InputError, check_bounds, evaluate


@pytest.mark.parametrize("seller", LEARNERS)
def test_values_bids_and_prices_stay_under_the_cap_and_nothing_else_is_redrawn(seller):
    free, capped = (play(make(seller=seller, max_bid=cap), 0.5)[2] for cap in (None, 0.9))
    assert (free.values > 0.9).any()
    np.testing.assert_array_equal(capped.values, np.minimum(free.values, 0.9))
    assert capped.bids.max() == 0.9
    assert capped.reserves[np.isfinite(capped.reserves)].max() <= 0.9


@pytest.mark.parametrize("cap", [0.5, 0.85, 0.95, 1.2])
def test_the_benchmark_asks_the_best_price_for_capped_values(cap):
    env = make(seller="clairvoyant", preferences=[[1.0]], contexts=[[1.0]], max_bid=cap, horizon=1)
    prices, law = np.linspace(0, cap, 4001), Law("logistic", 0.25)
    best = prices[np.argmax([price * (1 - law.cdf(price - 1)) for price in prices])]
    assert play(env)[2].reserves[0, 0] == pytest.approx(best, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("cap", [1.6, 3.0])
def test_scorp_stays_unbiased_and_the_best_response_exact_under_another_cap(cap):
    long = make(**ONE_BUYER, max_bid=cap, horizon=2**18 + 5000)
    assert play(long)[2].estimates[-1, 0, 0] == pytest.approx(1, abs=0.07)
    env = make(**ONE_BUYER, max_bid=cap, gamma=0.95, horizon=63)
    best = baselines.make("optimal", env)
    played = evaluate(best, env, 4000)
    assert abs(played.utility.mean() - best.value) < 4 * played.utility.std() / 4000**0.5


def test_there_is_no_exact_best_response_once_the_cap_cuts_values():
    with pytest.raises(InputError, match="max_bid cuts"):
        baselines.make("optimal", make(**ONE_BUYER, max_bid=1.2))


def test_a_truthful_buyer_keeps_the_bounds_under_a_cap():
    env = make(max_bid=0.8, gamma=0.5, horizon=1023)
    epochs = check_bounds(baselines.make("truthful", env), env, 20)
    assert {c.verdict for epoch in epochs for c in epoch.checks.values()} == {"holds", "vacuous"}


@pytest.mark.parametrize("cap", [0, -1, "high", np.inf])
def test_a_bad_cap_is_named(cap):
    with pytest.raises(InputError, match="max_bid"):
        make(max_bid=cap)


WIDE = {"valuation": "semilog", "preference_bound": 140, "noise": "uniform", "noise_bound": 2}


@pytest.mark.slow
def test_a_cap_lets_a_semilog_market_have_a_large_ball():
    """The logarithm of a value is uniform on [1, 5], so p (5 - log p) / 4 peaks at e^4."""
    keywords = WIDE | {"preferences": [[3.0]], "contexts": [[1.0]], "max_bid": 200}
    informed = play(make(seller="clairvoyant", horizon=1, **keywords))[2]
    assert informed.reserves[0, 0] == pytest.approx(np.exp(4), rel=1e-5)
    for seller in ("corp", "naive"):
        with np.errstate(over="raise", invalid="raise"):
            history = play(make(seller=seller, horizon=4096, **keywords))[2]
        assert history.estimates[-1, 0, 0] == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({}, "below 30, or set max_bid"),
        ({"max_bid": 1e14}, "below 30, or set max_bid"),
        ({"valuation": "logistic", "max_bid": 1}, "below 30, or set max_bid"),
        ({"preference_bound": 149, "max_bid": 200}, r"below 150\."),
    ],
)
def test_a_ball_too_large_for_its_cap_is_refused(change, advice):
    with pytest.raises(InputError, match=advice):
        make(**WIDE | change)
