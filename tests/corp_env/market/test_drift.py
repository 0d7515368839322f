import numpy as np
import pytest
from playing import make, play
from scipy import stats

import baselines
import corp_env
from corp_env import InputError
from corp_env.simulation.draws import draw, generators

GIVEN = {"preferences": [[0.8, 0.6], [0.6, 0.7]]}


def drawn(runs, **keywords):
    return draw(make(**keywords).unwrapped.market, generators(0, range(runs)))


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{}, GIVEN], ids=["drawn", "given"])
@pytest.mark.parametrize(("lag", "expected"), [(10, 0.5), (20, 0.25)])
def test_the_correlation_halves_every_h_periods(keywords, lag, expected):
    # Given preferences start without any spread, so look once that has built up.
    path = drawn(4000, drift=10, horizon=100, **keywords).drifting[:, 70:]
    assert np.corrcoef(path[:, 3, 0, 1], path[:, 3 + lag, 0, 1])[0, 1] == pytest.approx(
        expected, abs=0.05
    )
    assert abs(np.corrcoef(path[:, 20, 0, 1], path[:, 20, 1, 1])[0, 1]) < 0.05


def test_drawn_preferences_keep_their_distribution():
    late, fixed = (
        drawn(2000, drift=2, horizon=40).drifting[:, -1],
        drawn(2000, horizon=1).preferences,
    )
    for summary in (lambda p: p[..., 0].ravel(), lambda p: np.linalg.norm(p, axis=-1).ravel()):
        assert stats.ks_2samp(summary(late), summary(fixed)).pvalue > 0.001


@pytest.mark.parametrize(("bound", "spread"), [(2, 0.25), (1.1, 0.1 / 2**0.5)])
def test_given_preferences_wander_around_themselves_within_the_ball(bound, spread):
    path = drawn(300, drift=1, horizon=20, preference_bound=bound, **GIVEN).drifting
    moves = (path - GIVEN["preferences"])[:, -1].ravel()
    assert stats.kstest(moves, stats.uniform(-spread, 2 * spread).cdf).pvalue > 0.001
    assert np.linalg.norm(path, axis=-1).max() <= bound


def test_a_run_starts_from_the_given_preferences():
    np.testing.assert_array_equal(drawn(5, drift=1, **GIVEN).drifting[:, 0], [*GIVEN.values()] * 5)


def test_drift_too_slow_to_happen_is_no_drift():
    np.testing.assert_allclose(drawn(5, drift=1e9, **GIVEN).values, drawn(5, **GIVEN).values)


def test_it_changes_no_other_draw_and_no_run_depends_on_its_batch():
    fixed, moving = drawn(3, horizon=50), drawn(3, horizon=50, drift=5)
    for name in ("preferences", "contexts", "exploration", "lottery"):
        np.testing.assert_array_equal(vars(fixed)[name], vars(moving)[name])
    noise = (one.values[..., 1] - one.mean_indices(1) for one in (fixed, moving))
    np.testing.assert_allclose(*noise, atol=1e-12)
    np.testing.assert_array_equal(drawn(1, horizon=50, drift=5).values[0], moving.values[0])


def test_the_benchmark_the_history_and_the_observation_follow_the_preferences():
    market = {"noise": "uniform", "horizon": 60, "information": "transparent"}
    env = make(seller="clairvoyant", drift=5, **market)
    seen, _, history = play(env)
    assert len(np.unique(history.preferences[:, 0, 0])) > 3
    np.testing.assert_array_equal(history.estimates, history.preferences)
    means = np.einsum("td,tbd->tb", history.contexts, history.preferences)
    assert np.abs(history.values - means).max() <= 0.25
    best = np.maximum((means + 0.25) / 2, means - 0.25)
    np.testing.assert_allclose(history.reserves, best, atol=1e-5)
    names, top = env.unwrapped.observation_names, env.unwrapped.max_bid
    for name, expected in (("mean_value", means), ("estimate_1", history.preferences[..., 1])):
        np.testing.assert_allclose(seen[:-1, names.index(name)] * top, expected[:, 0], rtol=1e-5)


def test_the_ceiling_takes_no_later_period_for_a_sample_of_the_present_ones():
    class Unsampled(corp_env.CORP):
        prices_by_context = False

    env, plain = (make(seller=s, drift=8, gamma=0.9, horizon=100) for s in ("corp", Unsampled))
    assert corp_env.ceiling(env, 30).gain == pytest.approx(corp_env.ceiling(plain, 30).gain)
    assert (
        corp_env.ceiling(env, 30).gain
        > corp_env.evaluate(baselines.make("shadow", env), env, 30).gain
    )


def test_wandering_can_make_values_negative():
    market = {"preferences": [[0.3], [0.3]], "contexts": [[1.0]], "seller": "naive"}
    assert not make(**market).unwrapped.market.allows_negative_values()
    assert make(drift=9, **market).unwrapped.market.allows_negative_values()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"drift": 0}, "drift must be"),
        ({"drift": "slow"}, "drift must be"),
        ({"drift": 5, "preference_bound": 1, **GIVEN}, "no room. Raise it to 1.354"),
        ({"drift": 5, "n_buyers": 2000, "dim": 500}, "buyers x dim"),
    ],
)
def test_bad_drift_is_refused(keywords, words):
    with pytest.raises(InputError, match=words):
        make(**keywords)
