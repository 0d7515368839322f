import functools

import numpy as np
import pytest
import reference
from playing import ONE_BUYER, ONE_BUYER_VALUES, make, play
from scipy import stats

import baselines
from corp_env import InputError, evaluate


@pytest.mark.slow
@pytest.mark.parametrize("gamma", ONE_BUYER_VALUES)
def test_it_has_the_known_values(gamma):
    bidder = baselines.make("optimal", make(gamma=gamma, **ONE_BUYER))
    digits = 4 if gamma < 0.99 else 3
    found = (round(bidder.truthful_value, digits), round(bidder.value, digits))
    assert found == ONE_BUYER_VALUES[gamma]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::corp_env.MarketWarning")
@pytest.mark.parametrize(
    "changes",
    [
        *({"gamma": gamma} for gamma in (0.8, 0.9, 0.99)),
        {"gamma": 1, "horizon": 70, "noise": "laplace", "unit": 20},
        {"gamma": 0.95, "horizon": 90, "contexts": [[0.7]], "noise": "logistic"},
        {"gamma": 0.95, "horizon": 90, "preferences": None, "n_buyers": 1},
        {"gamma": 0.95, "horizon": 90, "preferences": [[0.2]], "action": "bid"},
        {"gamma": 0.95, "horizon": 90, "noise": stats.beta(2, 4, loc=-0.25, scale=0.75)},
    ],
)
def test_playing_it_earns_its_computed_value(changes):
    env = make(**ONE_BUYER | changes)
    bidder = baselines.make("optimal", env)
    result = evaluate(bidder, env, 10_000)
    gains = result.utility - result.truthful_utility
    assert abs(result.utility.mean() - bidder.value) < 3 * stats.sem(result.utility)
    assert abs(gains.mean() - (bidder.value - bidder.truthful_value)) < 3 * stats.sem(gains)


def test_no_bid_on_a_fine_grid_does_better():
    """Search all bids at every value and history of a short horizon, with no shadow price."""
    gamma, laws = 0.9, [reference.Law("uniform", bound) for bound in (0.25, 0.5)]
    values, bids = (np.arange(1000) + 0.5) / 1000 + 0.5, np.linspace(0, 2, 1001)[:, None]
    phases = {1: 1, 2: 2, 4: 3, 8: 4}

    @functools.cache
    def worth(t, accepted):
        start = 2 ** (t.bit_length() - 1)
        if t > 15:
            return 0.0
        if t >= start + phases[start]:
            reserve = reference.reserve(min(2 * accepted / phases[start], 1.5), laws, 2)
            now = np.maximum(values - reserve, 0).mean()
            return now + gamma * worth(t + 1, accepted * (t + 1 < 2 * start))
        win, loss = (gamma * worth(t + 1, (accepted + q) * (t + 1 < 2 * start)) for q in (1, 0))
        return (loss + bids / 2 * (values - bids / 2 + win - loss)).max(axis=0).mean()

    bidder = baselines.make("optimal", make(gamma=gamma, horizon=15, **ONE_BUYER))
    assert bidder.value == pytest.approx(gamma * worth(1, 0), abs=1e-5)


def test_it_is_accurate_where_the_discount_from_period_one_underflows():
    env = make(gamma=0.8, horizon=8191, **ONE_BUYER)
    observations, _, history = play(env)
    last = 4095 + 255  # the last of the phase's 256 offers
    accepted = history.allocations[4095:last, 0].sum()
    laws = [reference.Law("uniform", bound) for bound in (0.25, 0.5)]
    low, high = (reference.reserve(2 * k / 256, laws, 2) for k in (accepted, accepted + 1))
    shadow = 0.8 / 0.2 * ((1.5 - low) ** 2 - (1.5 - high) ** 2) / 2
    action = baselines.make("optimal", env).predict(observations[last])[0][0]
    assert 0.8**last == 0
    assert -action * history.values[last, 0] == pytest.approx(shadow, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"seller": "corp"}, "not scorp"),
        ({"preferences": [[1.0], [1.0]]}, "2 buyers"),
        ({"contexts": [[1.0], [0.8]]}, "constant"),
        ({"noise_schedule": "random"}, "varies"),
        ({"action": "discrete"}, "discrete"),
        ({"contexts": [[1.0], [1.0]], "residuals": [[0.1], [-0.1]]}, "residuals"),
        ({"floors": 0.9}, "floors"),
    ],
)
def test_elsewhere_it_is_refused_with_the_reason(changes, words):
    with pytest.raises(InputError, match=words):
        baselines.make("optimal", make(**ONE_BUYER | changes))


OTHER_MARKETS = [{"horizon": 15}, {"gamma": 0.5}, {"preferences": [[0.8]]}, {"noise": "normal"}]


@pytest.mark.filterwarnings("error:The bidder 'optimal'")
@pytest.mark.parametrize("changes", OTHER_MARKETS)
def test_made_for_another_market_it_is_solved_again(changes):
    market = ONE_BUYER | {"horizon": 40, "gamma": 0.95}
    env = make(**market)
    foreign = baselines.make("optimal", make(**market | changes))
    value_at_home = foreign.value
    expected = evaluate(baselines.make("optimal", env), env, 20)
    np.testing.assert_array_equal(evaluate(foreign, env, 20).utility, expected.utility)
    assert foreign.value == value_at_home


def test_it_is_not_evaluated_where_it_is_not_exact():
    bidder = baselines.make("optimal", make(horizon=15, **ONE_BUYER))
    with pytest.raises(InputError, match="not scorp"):
        evaluate(bidder, make(horizon=15, **ONE_BUYER | {"seller": "corp"}), 2)


@pytest.mark.parametrize("changes", [{"horizon": 15}, {"horizon": 41}, {"gamma": 0.5}])
def test_its_predict_warns_of_another_horizon_or_discount(changes, recwarn):
    market = ONE_BUYER | {"horizon": 40, "gamma": 0.95}
    env = make(**market)
    observations = play(env)[0]
    at_home = baselines.make("optimal", env)
    recwarn.clear()
    for observation in observations:
        at_home.predict(observation)
    assert not recwarn.list
    with pytest.warns(UserWarning, match="was solved for horizon"):
        baselines.make("optimal", make(**market | changes)).predict(observations[8])


@pytest.mark.parametrize("clearing", ["eager", "censored"])
def test_with_its_one_buyer_it_earns_the_same_under_every_clearing(clearing):
    market = ONE_BUYER | {"horizon": 40, "gamma": 0.95}
    lazy = make(**market)
    other = make(clearing=clearing, **market)
    expected = evaluate(baselines.make("optimal", lazy), lazy, 20)
    result = evaluate(baselines.make("optimal", other), other, 20)
    np.testing.assert_array_equal(result.utility, expected.utility)
