import numpy as np
import pytest
from cases import Discouraged, RunningMean
from playing import make, tabled_market
from stable_baselines3 import PPO

import baselines
from corp_env import check_bounds, evaluate
from corp_env.measuring.evaluation import batches
from corp_env.simulation.simulator import Simulator
from training import load_policy, train
from training.learning.checkpoints import kept_checkpoint
from training.learning.gradient import build_model
from training.learning.ppo import action_unit, advantages, offsets, winning_actions
from training.learning.tuning import ANALYTIC, strongest, tune_baselines
from training.learning.vec_env import GROUP, ManipulationEnv


def noisy_run(market, runs=4 * GROUP, shift=0.0):
    rng, taken = np.random.default_rng(0), []

    def bid(observations):
        taken.append(shift + 0.2 * rng.logistic(size=runs))
        return taken[-1]

    played, rows = ManipulationEnv(market, runs, 1).play_run(bid)
    return played, rows, np.transpose(taken)


@pytest.mark.parametrize(
    "keywords",
    [{}, {"action": "bid"}, {"action": "discrete"}, {"seller": "scorp", "valuation": "linear"}],
)
def test_the_coin_that_is_credited_is_the_outcome(keywords):
    played, rows, actions = noisy_run(make(horizon=63, **keywords).unwrapped.market)
    needed = winning_actions(played, rows)
    open_ = ~np.isnan(needed)
    assert open_.mean() > 0.3
    np.testing.assert_array_equal((actions >= needed)[open_], played.learner.won[:, rows][open_])


@pytest.mark.slow
def test_the_outcome_gradient_is_the_slope_of_expected_utility():
    market, runs = make(horizon=15, gamma=0.9).unwrapped.market, 8000 * GROUP
    played, rows, actions = noisy_run(market, runs, -0.3)
    needed = winning_actions(played, rows)
    chance = 1 / (1 + np.exp((needed + 0.3) / 0.2))
    score = np.nan_to_num((actions >= needed) - chance) / 0.2
    weights = 0.9 ** (rows + 1) * GROUP / (GROUP - 1)
    estimate = (score * advantages(played, rows)) @ weights
    up, down = (
        noisy_run(market, runs, shift)[0].learner.utilities(slice(15)) @ 0.9 ** np.arange(1, 16)
        for shift in (-0.27, -0.33)
    )
    slope = (up - down) / 0.06
    error = np.hypot(*(one.reshape(-1, GROUP).mean(axis=1).std() for one in (slope, estimate)))
    assert abs(slope.mean()) > 8 * error / 8000**0.5
    assert estimate.mean() == pytest.approx(slope.mean(), abs=3 * error / 8000**0.5)


@pytest.mark.parametrize("shift", [-0.1, 0.0, 0.1])
def test_the_noise_does_not_pull_a_myopic_buyer_off_his_value(shift):
    market = make(horizon=63, gamma=1e-3, n_buyers=8).unwrapped.market
    played, rows, actions = noisy_run(market, 2000 * GROUP, shift)
    gaps = winning_actions(played, rows) - shift
    won, values = actions >= gaps + shift, played.draws.values[:, rows, 0]
    score = np.nan_to_num(won - 1 / (1 + np.exp(gaps / 0.2)))

    def errors_from_zero(gains):
        each = (score * gains).reshape(2000, -1).sum(axis=1)
        return each.mean() / each.std() * 2000**0.5

    plain = advantages(played, rows)
    found = errors_from_zero(plain + offsets(values, gaps, 0.2, won))
    if shift:
        assert -np.sign(shift) * found > 10
    else:
        assert abs(found) < 3 and errors_from_zero(plain) < -10


@pytest.mark.slow
def test_under_outcome_credit_the_policy_cannot_see_its_own_past_bids():
    env = make(horizon=31)
    model = build_model(env.unwrapped.market, "ppo", 1000, [0, 0], "early")
    assert isinstance(model, PPO)
    for seller, blind in (("corp", True), ("naive", False)):
        policy = train(make(horizon=31, seller=seller), steps=20_000, even=True)
        seen = np.tile(env.reset(seed=0)[0], (2, 1))
        seen[1, env.unwrapped.observation_names.index("window_mean_bid")] = 0.3
        first, second = policy.network.act(seen)
        assert (abs(first - second) < 1e-6) == blind


@pytest.mark.slow
def test_it_beats_the_best_analytic_bidder_from_scratch_against_corp():
    env = make(horizon=63)
    policy, shadow = train(env, steps=400_000), baselines.tune("shadow", env, 256, 1)
    assert policy.settings["start"] is None
    learned, analytic = (
        evaluate(one, env, 1000).gain for one in (policy, baselines.make("shadow", env, **shadow))
    )
    assert learned > analytic + 0.02


@pytest.mark.slow
def test_against_a_seller_that_reads_bids_it_improves_on_its_start():
    env = make(seller=RunningMean, horizon=31)
    policy = train(env, steps=300_000)
    start = policy.settings["start"]
    rule = baselines.make(start["name"], env, **start["parameters"])
    assert evaluate(policy, env, 1000).gain > evaluate(rule, env, 1000).gain + 0.02


@pytest.mark.slow
@pytest.mark.parametrize("seller", ["corp", "naive"])
def test_it_beats_the_analytic_bidders_where_values_lie_in_a_narrow_band(seller, tmp_path):
    narrow = {"preferences": [[8], [8]], "contexts": [[1]], "preference_bound": 9}
    env = make(seller=seller, horizon=63, **narrow)
    market = env.unwrapped.market
    best = strongest({name: tune_baselines(market, name, 0, 256) for name in ANALYTIC}, market, 0)
    train(env, steps=400_000, start=best).save(tmp_path / "mine.safetensors")
    policy = load_policy(tmp_path / "mine.safetensors", env)
    assert policy.network.unit < 0.2
    rule = baselines.make(best["name"], env, **best["parameters"])
    lead = evaluate(policy, env, 2000).utility - evaluate(rule, env, 2000).utility
    assert lead.mean() > 2 * lead.std() / 2000**0.5


def test_actions_do_not_shrink_to_nothing_where_prices_all_but_equal_the_value():
    same = {"preferences": [[1], [1]], "contexts": [[1]], "noise_bound": 1e-8}
    assert action_unit(make(seller="naive", horizon=31, **same).unwrapped.market) == 0.01


@pytest.mark.slow
def test_it_bids_in_every_period_where_a_rival_reacts():
    one = {"preferences": [[1], [1]], "contexts": [[1]], "horizon": 31}
    env = make(seller="clairvoyant", rivals=Discouraged, **one)
    policy = train(env, steps=200_000, start={"name": "truthful", "parameters": {}})
    assert evaluate(policy, env, 500).gain > 0.5


@pytest.mark.slow
def test_even_training_learns_to_be_truthful_far_from_a_refit_and_to_profit_near_it():
    env = make(gamma=0.9, horizon=600)
    policy = train(env, steps=1_500_000, even=True)
    epochs = check_bounds(policy, env, 1000, replay_all=True)
    assert epochs[6].paid
    assert epochs[8].advantage_ci[1] > 0
    assert epochs[8].checks["utility_given_up"].verdict == "holds"


@pytest.mark.slow
def test_only_a_training_that_was_cut_short_is_said_to_be_rising():
    assert train(make(), steps=100_000).settings["rising"]
    assert not train(make(horizon=31), steps=400_000).settings["rising"]
    hopeless = make(valuation="semilog", action="discrete", gamma=1, horizon=3)
    assert not train(hopeless, steps=2000).settings["rising"]


@pytest.mark.slow
def test_an_earlier_checkpoint_is_kept_only_for_a_clear_lead():
    last, noise = np.linspace(5, 9, 100), np.tile([1.0, -1.0], 50)  # a standard error of 0.1
    assert kept_checkpoint(np.array([last - 1, last + noise + 0.09, last])) == 2
    assert kept_checkpoint(np.array([last - 1, last + noise + 0.11, last])) == 1
    assert kept_checkpoint(np.array([last + 0.05, last + noise + 0.11, last])) == 0


@pytest.mark.parametrize("seller", ["corp", "peers"])
@pytest.mark.parametrize("clearing", ["eager", "censored"])
def test_a_bid_is_credited_with_what_it_changes_through_a_rivals_reserve(seller, clearing):
    market = make(seller=seller, clearing=clearing, horizon=31, gamma=0.9).unwrapped.market
    played = Simulator(market, next(batches(market, 200, 0)).repeated(2))
    played.bids[1::2, 5, 0] /= 2
    utilities = played.play(None).learner.utilities(slice(5, None))
    changes = utilities[1::2] - utilities[::2]
    credit = advantages(played, np.array([5]), 2)[:, 0]
    np.testing.assert_allclose(
        credit[1::2] - credit[::2], changes @ 0.9 ** np.arange(26), atol=1e-12
    )
    won = played.learner.won[:, 5]
    assert changes[won[::2] == won[1::2]].any()  # so the outcome alone does not tell


@pytest.mark.parametrize("clearing", ["lazy", "eager"])
def test_ppo_learns_from_every_bid_of_a_present_buyer_unless_outcomes_tell_all(clearing):
    env = make(horizon=15, clearing=clearing, **tabled_market(absent=0.3))
    model = build_model(env.unwrapped.market, "ppo", 100, [0, 0], "early")
    model.learn(100)
    present = model.env._simulator.draws.present[:, :7, 0].sum()
    assert (len(model._samples.advantages) == present) == (clearing == "eager")
    assert all(np.isfinite(array.numpy()).all() for array in vars(model._samples).values())


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "steps"), [("ppo", 60_000), ("cma", 200_000)])
def test_a_learner_games_peers_under_eager_clearing(algorithm, steps):
    env = make(seller="peers", clearing="eager", horizon=31)
    honest = {"name": "truthful", "parameters": {}}
    assert evaluate(train(env, algorithm, steps, start=honest), env, 2000).gain_ci[0] > 0


def test_the_late_weight_is_added_to_the_discount_of_each_bid():
    market = make(seller="naive", horizon=15, gamma=0.9).unwrapped.market
    credits = []
    for late_weight in (0, 1):
        model = build_model(market, "ppo", 100, [0, 0], "early", late_weight=late_weight)
        model.learn(100)
        credits.append(model._samples.advantages.numpy().reshape(7, -1))
    discounts = 0.9 ** np.arange(7)[:, None]
    np.testing.assert_allclose(credits[1] * discounts, credits[0] * (discounts + 1), atol=1e-5)
