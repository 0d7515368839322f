import numpy as np
import pytest
from playing import ONE_BUYER, make
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import baselines
import corp_env
from corp_env import evaluate
from corp_env.simulation.draws import draw, generators
from corp_env.simulation.simulator import Simulator
from training import train
from training.learning.vec_env import GROUP, ManipulationEnv, cycle, multipliers


class Mindful(corp_env.SCORP):
    """Might remember earlier phases, for all that training knows."""

    def fit(self, market, auctions):
        return super().fit(market, auctions)


@pytest.mark.parametrize("action", ["multiplier", "bid"])
@pytest.mark.parametrize("seller", ["corp", "scorp", Mindful])
def test_training_returns_are_discounted_utility_relative_to_the_group(seller, action):
    market = make(seller=seller, gamma=0.9, horizon=40).unwrapped.market
    played = make(seller=seller, gamma=0.9, horizon=40, action=action).unwrapped.market
    env, actions = ManipulationEnv(played, GROUP, 3, focus="early"), np.linspace(-0.7, 0, GROUP)
    env.reset()
    total, weight, rows = np.zeros(GROUP), 1, np.flatnonzero(market.schedule.watched)
    for row, following in zip(rows, [*rows[1:], 40], strict=True):
        _, rewards, dones, infos = env.step(actions[:, None])
        total += weight * rewards
        weight = 0.9**following if dones.all() else 0.9 * weight
        ends = following == 40 or (seller == "scorp" and following > row + 1)
        assert dones.all() == ("terminal_observation" in infos[0]) == ends

    utilities = []
    for action in actions:
        simulator, utility = Simulator(market, draw(market, generators(3, range(1)))), 0
        for row in range(40):
            simulator.step(np.array([action * market.schedule.watched[row]]))
            utility += 0.9**row * simulator.learner.utility[0]
        utilities.append(utility)
    expected = [own - np.delete(utilities, i).mean() for i, own in enumerate(utilities)]
    assert np.ptp(expected) > 0.01
    np.testing.assert_allclose(total, expected, atol=1e-6)


def test_trainings_with_neighbouring_seeds_share_no_run():
    env, firsts = ManipulationEnv(make().unwrapped.market, 4 * GROUP), []
    for seed in (0, 1):
        env.seed(seed)
        firsts.append(set(env.reset()[:, 0]))
    assert len(firsts[0] | firsts[1]) == 8


def test_an_impatient_learner_gets_extra_short_runs_and_keeps_whole_ones():
    runs = cycle(make(gamma=0.9).unwrapped.market, "early", None)
    assert [(len(run) - 1, run[-1]) for run in runs] == [(63, 127)] * 4 + [(255, 511)]
    assert len(cycle(make(gamma=0.99).unwrapped.market, "early", None)) == 1


def test_even_training_takes_as_many_bids_from_each_long_epoch_and_from_all_over_it():
    market, rng = make(gamma=0.8, horizon=1023).unwrapped.market, np.random.default_rng(0)
    rounds = np.array([cycle(market, "even", rng)[0][:-1] for _ in range(400)]) + 1
    assert (np.diff(rounds) > 0).all()
    per_epoch = np.bincount(np.log2(rounds[0]).astype(int))
    assert per_epoch.tolist() == [1, 2, 4, 8, 16, 32, 22, 22, 22]
    assert len(set(range(256, 512)) - set(rounds.ravel())) < 20


def test_a_small_action_is_exactly_truthful_and_the_whole_range_remains():
    actions = np.array([-2, -1, -0.029, 0, 0.029, 1], dtype=np.float32)
    assert multipliers(actions, 0.03).tolist() == [0, 0, 1, 1, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "steps"),
    [("ppo", 300_000), ("dqn", 40_000), ("sac", 40_000), ("recurrent-ppo", 150_000)],
)
def test_each_algorithm_learns_most_of_the_optimal_gain_in_a_short_market(algorithm, steps):
    env = make(gamma=0.99, horizon=127, **ONE_BUYER)
    best = baselines.make("optimal", env)
    gain = evaluate(train(env, algorithm, steps), env, 1000).gain
    assert gain > 0.6 * (best.value / best.truthful_value - 1)


def test_one_seed_gives_one_policy_and_replicas_differ():
    env = make(horizon=15)
    first, again, replica = (train(env, steps=2000, replica=r, even=True) for r in (0, 0, 1))
    assert first.to_bytes() == again.to_bytes()
    assert (first.network.action_net.weight != replica.network.action_net.weight).any()


def test_tensorboard_gets_the_learning_curve():
    policy = train(make(horizon=15), steps=2000, tensorboard="logs")
    logged = EventAccumulator("logs/ppo").Reload().Scalars("validation/gain")
    assert [event.value for event in logged] == pytest.approx(
        [p["gain"] for p in policy.settings["curve"]]
    )


class Remembering:
    """Keeps one number for each run on himself, and fails if another batch comes between."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        if episode_start.all():
            self.seen, self.first = np.zeros(len(observation)), observation
        assert state is None or state is self.first
        self.seen += 1
        return -0.01 * self.seen, self.first


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "sac", "dqn", "recurrent-ppo"])
def test_validation_does_not_disturb_a_rivals_memory(algorithm):
    policy = train(make(horizon=15, rivals=Remembering()), algorithm, 1500)
    assert len(policy.settings["curve"]) > 1
