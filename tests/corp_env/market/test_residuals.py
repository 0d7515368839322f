import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from playing import make, play, tabled_market

import corp_env
from corp_env import InputError
from corp_env.market import caveats

TABLES = tabled_market(absent=0.3)
PREFERENCES = np.full((3, 3), 0.4)


def rows_of(history):
    """The row of the tables that each period drew."""
    return (history.contexts[:, None] == TABLES["contexts"]).all(axis=2).argmax(axis=1)


@pytest.mark.parametrize("drift", [None, 5])
@pytest.mark.parametrize(("valuation", "psi"), [("linear", lambda x: x), ("semilog", np.exp)])
def test_a_value_is_the_mean_plus_the_residual_of_the_row_drawn(valuation, psi, drift):
    history = play(make(horizon=60, valuation=valuation, drift=drift, unit=2, **TABLES))[2]
    residuals = TABLES["residuals"][rows_of(history)]
    means = (history.contexts[:, None] * history.preferences).sum(axis=2)
    np.testing.assert_allclose(history.values, np.nan_to_num(2 * psi(means + residuals)))
    np.testing.assert_array_equal(history.present, ~np.isnan(residuals))


def test_the_draws_say_which_row_each_period_took():
    env = make(horizon=60, **TABLES)
    history = play(env)[2]
    np.testing.assert_array_equal(env.unwrapped._simulator.draws.table_rows[0], rows_of(history))


def test_a_heavy_tail_is_not_cut_unless_max_bid_says_so():
    market = {"contexts": [[1.0]] * 2, "residuals": [[0.0], [40.0]], "preferences": [[1.0]]}
    assert play(make(horizon=20, **market))[2].bids.max() == 41
    assert play(make(horizon=20, max_bid=5, **market))[2].values.max() == 5


@pytest.mark.parametrize("action", ["multiplier", "bid"])
def test_an_absent_buyer_cannot_bid_or_win_and_observes_plain_numbers(action):
    env = corp_env.parallel_env(horizon=60, action=action, seller="naive", **TABLES)
    env.reset(seed=0)
    for _ in range(60):
        observations, *_ = env.step(dict.fromkeys(env.agents, 1.0))
        assert all(seen in env.observation_space(name) for name, seen in observations.items())
    history = env.history()
    absent = ~history.present
    assert absent.any(axis=0).all()
    assert not (history.bids[absent].any() or history.allocations[absent].any())


def test_a_masked_residual_is_an_absent_buyer():
    residuals = np.ma.masked_array([[0, 0]], mask=[[True, False]])
    history = play(make(horizon=3, contexts=[[1.0]], residuals=residuals))[2]
    assert history.present.tolist() == [[False, True]] * 3


def test_without_residuals_everybody_is_present():
    assert play(make(horizon=5))[2].present.all()


def test_the_tables_come_from_files_beside_a_market_file_and_survive_json(tmp_path):
    tables = TABLES | {"floors": np.linspace(0, 1, 200)}
    lines = ['clearing = "eager"', "horizon = 20"]
    for name, table in tables.items():
        np.save(tmp_path / f"{name}.npy", table)
        lines.append(f'{name} = "{name}.npy"')
    (tmp_path / "market.toml").write_text("\n".join(lines))
    expected = play(make(clearing="eager", horizon=20, **tables))[2].payments
    env = make(**corp_env.read_config(tmp_path / "market.toml"))
    np.testing.assert_array_equal(play(env)[2].payments, expected)
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_array_equal(play(rebuilt)[2].payments, expected)


@pytest.mark.filterwarnings("ignore:.*Box")
@pytest.mark.parametrize(
    "keywords",
    [{"clearing": "eager"}, {"clearing": "censored"}, TABLES, {"floors": 0.5}],
    ids=["eager", "censored", "residuals", "floors"],
)
def test_the_libraries_own_checkers_pass(keywords):
    from pettingzoo.test import parallel_api_test
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    check_env(make(horizon=20, **keywords).unwrapped, skip_render_check=True)
    check_for_sb3(make(horizon=20, **keywords))
    parallel_api_test(corp_env.parallel_env(horizon=20, **keywords), num_cycles=30)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"residuals": [[0.0]]}, "need a table of contexts"),
        ({"residuals": [[0.0]], "contexts": lambda rng, n: np.ones((n, 1))}, "need a table"),
        (TABLES | {"residuals": np.zeros((5, 3))}, "each of the 200 rows"),
        (TABLES | {"residuals": np.zeros(200)}, "must have shape"),
        (TABLES | {"residuals": [[0.0], [0.0, 1.0]]}, "array of numbers"),
        (TABLES | {"residuals": np.full((200, 2), np.inf)}, "infinite"),
        (TABLES | {"residuals": np.full((200, 2), np.nan)}, "no buyer ever attends"),
        (TABLES | {"residuals": "nowhere.npy"}, "Cannot read the residuals"),
        (TABLES | {"n_buyers": 2}, "2 from n_buyers, 3 from residuals"),
        (TABLES | {"noise_schedule": "random"}, "leave out noise_schedule"),
        ({"clearing": "eagre"}, "Did you mean 'eager'"),
        ({"floors": -1}, "floors must be"),
        ({"floors": [1.0, 2.0]}, "need a table of contexts"),
        (TABLES | {"floors": np.full(200, np.nan)}, "finite and at least 0"),
    ],
)
def test_bad_input_gets_one_line(keywords, words):
    with pytest.raises(InputError, match=words) as refused:
        make(**keywords)
    assert "\n" not in str(refused.value)


def kinds_of_caveat(**keywords):
    return {type(one) for one in caveats.market_caveats(make(**keywords).unwrapped.market)}


def test_the_caveats_follow_the_values_in_the_tables():
    given = TABLES | {"preferences": PREFERENCES}
    assert kinds_of_caveat(max_bid=1, **given) == {caveats.NoiseIsOnlyABelief}
    assert caveats.CappedValues in kinds_of_caveat(max_bid=0.8, **given)
    assert caveats.NegativeValues in kinds_of_caveat(**given | {"preferences": PREFERENCES / 10})


def test_only_a_users_seller_is_said_to_be_handed_zeros():
    class Mine(corp_env.OnlineSeller):
        def reserves(self, context):
            return 0.0

    for market in (TABLES, {"clearing": "censored"}):
        assert caveats.MissingBidsAreZero in kinds_of_caveat(seller=Mine, **market)
        assert caveats.MissingBidsAreZero not in kinds_of_caveat(seller="naive", **market)
    assert caveats.MissingBidsAreZero not in kinds_of_caveat(seller=Mine, clearing="eager")
