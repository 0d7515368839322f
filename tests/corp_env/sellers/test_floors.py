import numpy as np
import pytest
from cases import TWO_UNIFORM
from hypothesis import given
from hypothesis import strategies as st
from playing import make, play

import baselines
import training
from corp_env import InputError, evaluate
from corp_env.measuring.evaluation import batches
from corp_env.sellers.catalogue import built_in_label, seller_name
from corp_env.sellers.floors import best_floor


def by_hand(values, floor):
    """Revenue of each auction, from (..., buyers) values."""
    ranked = np.sort(np.concatenate([values.clip(0), 0 * values[..., :1]], axis=-1))
    return (ranked[..., -1] >= floor) * np.maximum(ranked[..., -2], floor)


@pytest.mark.parametrize("keywords", [{}, {"n_buyers": 1}, {"valuation": "semilog", "unit": 9}])
@pytest.mark.parametrize(("seller", "floor"), [("no-reserve", 0), ("flat(floor=0.7)", 0.7)])
def test_their_revenue_follows_from_the_values(seller, floor, keywords):
    env = make(seller=seller, horizon=40, **keywords)
    values = next(batches(env.unwrapped.market, 20, 0)).values
    revenue = evaluate(baselines.make("truthful", env), env, 20).revenue
    np.testing.assert_allclose(revenue, by_hand(values, floor).sum(axis=1))


@pytest.mark.slow
@given(st.integers(0, 99), st.integers(1, 4), st.sampled_from([1e-4, 1, 1e6]))
def test_no_floor_earns_much_more_than_the_best(seed, buyers, unit):
    values = unit * np.random.default_rng(seed).lognormal(0, 0.5, (300, buyers))
    most = max(by_hand(values, floor).mean() for floor in [0, *values.max(axis=1)])
    assert by_hand(values, best_floor(values)).mean() > 0.985 * most


def test_the_default_floor_is_myersons_for_uniform_values():
    seller = make(seller="flat", **TWO_UNIFORM).unwrapped.market.seller
    assert seller.floor == pytest.approx(0.5, abs=0.04)
    assert (seller_name(seller), built_in_label(seller)) == ("flat", f"flat(floor={seller.floor})")


def test_the_default_floor_waits_for_a_rare_item_that_is_worth_most():
    contexts = [[1.0]] + [[1e-4]] * 1999
    alone = {"preferences": [[1.0]], "preference_bound": 1.1, "noise_bound": 1e-5}
    market = make(seller="flat", contexts=contexts, **alone).unwrapped.market
    assert market.seller.floor == 0.999  # earns 1/2000 an auction, and selling all earns 1/10000


def cheap_at_first(rng, n):
    return np.where(np.arange(n) < 64, 0.25, 1.0)[:, None]


def wide_in_turn(period):
    return 0.9 if period % 2 else 0.02


@pytest.mark.parametrize(
    "keywords",
    [
        {"contexts": cheap_at_first, "horizon": 511},
        {"contexts": cheap_at_first, "horizon": 511, "valuation": "semilog"},
        {"noise_schedule": wide_in_turn, "noise_bound": 0.9, "noise_range": (0.02, 0.9)},
    ],
    ids=["contexts", "semilog", "noise"],
)
def test_the_default_floor_suits_the_whole_run_where_the_periods_differ(keywords):
    alone = {"contexts": [[1.0]], "preferences": [[1.0]], "noise": "uniform", "noise_bound": 0.2}
    market = make(seller="flat", **alone | {"horizon": 127} | keywords).unwrapped.market
    values = next(batches(market, 50, 0)).values
    most = max(by_hand(values, floor).mean() for floor in np.linspace(0, values.max(), 200))
    assert by_hand(values, market.seller.floor).mean() > 0.985 * most


@pytest.mark.parametrize(
    ("gamma", "horizon", "delay"), [(0.99, 4095, 150), (0.9, 511, 15), (1, 300, 100), (0.99, 2, 0)]
)
def test_the_default_delay_follows_from_gamma_and_the_horizon(gamma, horizon, delay):
    market = make(seller="delayed", gamma=gamma, horizon=horizon).unwrapped.market
    assert market.schedule.delay == delay
    assert f"delayed stands for delayed(delay={delay}, floor=" in " ".join(market.caveats())


def test_delayed_asks_its_floor_and_then_keeps_learning_late():
    env = make(seller="delayed(delay=10, floor=0.3, sample=20)", horizon=200, noise="uniform")
    history = play(env)[2]
    assert (history.reserves[:30] == 0.3).all()
    for read, priced in ((slice(20), slice(30, 70)), (slice(20, 60), slice(70, 150))):
        fitted = np.linalg.lstsq(history.contexts[read], history.bids[read, 0])[0]
        markup = 0.4 * 0.25 / 3**0.5 * 20 / len(history.bids[read])
        means = history.contexts[priced] @ fitted + markup
        best = np.maximum((means + 0.25) / 2, means - 0.25)
        np.testing.assert_allclose(history.reserves[priced, 0], best, atol=2e-5)


@pytest.mark.parametrize(
    "seller", ["flat(floor=-1)", "delayed(delay=2.5)", "delayed(sample=0)", "no-reserve(floor=1)"]
)
def test_bad_parameters_are_refused(seller):
    with pytest.raises(InputError, match=r"Parameters: |Choices: none"):
        make(seller=seller)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seller", "words"),
    [
        ("scorp", "less than both, even when"),
        ("no-reserve", "less than the flat floor"),
        ("clairvoyant", None),
    ],
)
def test_an_audit_says_what_doing_nothing_earns(seller, words):
    env = make(seller=seller, horizon=31)
    found = training.audit(env, steps=99, runs=200, seed=4)
    simple, values = found["simple_sellers"], next(batches(env.unwrapped.market, 200, 4)).values
    for key, floor in (("no_reserve", 0), ("flat", simple["floor"])):
        assert simple[key] == pytest.approx(by_hand(values, floor).sum(axis=1).mean())
    assert "corp-env compare" in found["verdict"][-1]
    assert words in found["verdict"][-1] if words else "less than" not in found["verdict"][-1]
    assert "truthful rivals" not in found["verdict"][-1]


@pytest.mark.slow
def test_an_audit_says_that_doing_nothing_did_not_meet_the_users_rivals():
    env = make(seller="no-reserve", horizon=15, rivals=lambda observation: -0.5)
    found = training.audit(env, algorithms=[], runs=50)
    honest = next(row for row in found["bidders"] if row["name"] == "truthful")
    assert honest["revenue"] < 0.8 * found["simple_sellers"]["no_reserve"]  # by the same rule
    assert "measured with truthful rivals" in found["verdict"][-1]
    assert found["verdict"][-1].endswith("compare without them.")
