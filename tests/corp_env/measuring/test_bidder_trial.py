"""A user's bidder who would falsify a result, or fail late, is refused at once."""

import pickle
import random
import threading

import numpy as np
import pytest
import torch
from commands import refusal, run
from gymnasium.wrappers import NormalizeObservation
from playing import make
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import training
from corp_env import InputError, evaluate
from corp_env.measuring import bidder_faults
from corp_env.measuring.bidder_trial import check_bidders
from corp_env.measuring.evaluation import compare
from corp_env.measuring.wrappers import apply_env_wrappers


class Counting:
    def __init__(self, env=None):
        self.calls = 0

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.calls += 1
        return np.full(len(observation), self.action()), state

    def action(self):
        return -0.5 * (self.calls <= 10)


class Resetting(Counting):
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.calls *= not episode_start.all()
        return super().predict(observation, state)


class Tossing(Counting):
    def __init__(self, source):
        self.calls, self.source = 0, source

    def action(self):
        return -self.source.random()


class CountingAndTossing(Counting):
    def __init__(self, env=None):
        self.calls, self.source = 0, np.random.default_rng(0)

    def action(self):
        return super().action() + 1e-4 * self.source.random()


class Stateless(Counting):
    def predict(self, observation, **_):
        return np.zeros(len(observation))


class Short(Counting):
    def predict(self, observation):
        return np.zeros(len(observation)), None


class Single(Counting):
    def predict(self, observation, **_):
        return (-0.5 if observation[0] > 0.5 else 0.0), None


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        (Counting, "Counting bids differently"),
        (CountingAndTossing, "CountingAndTossing bids differently"),
        (Stateless, r"must return \(actions, state\)"),
        (Short, "Short failed: TypeError"),
        (Single, r"Single failed, at .*test_bidder_trial.py, line \d+: ValueError"),
    ],
)
def test_a_faulty_bidder_or_rival_is_named(kind, cause):
    with pytest.raises(InputError, match=cause):
        training.audit(make(horizon=31), {"mine": kind()})
    with pytest.raises(InputError, match=cause):
        training.audit(make(horizon=31, n_buyers=3, rivals=[Resetting, kind]))


@pytest.mark.parametrize(
    "source",
    [None, np.random, random, np.random.default_rng(0), random.Random(0), np.random.RandomState(0)],
)
def test_one_who_resets_or_tosses_a_coin_passes(source):
    bidder = Resetting() if source is None else Tossing(source)
    check_bidders(bidder, make(horizon=31).unwrapped.market)
    assert bidder.calls >= 31


@pytest.mark.parametrize("line", ["evaluate", "evaluate shade --rivals", "regret --bidder"])
def test_the_commands_refuse_him(line, capsys):
    assert "bids differently" in refusal(capsys, f"{line} {__file__}:Counting --horizon 31")


def test_one_who_samples_with_torch_or_a_space_passes():
    class Torched(Tossing):
        def action(self):
            return -torch.rand(1, generator=self.source).item()

    class Sampling(Tossing):
        def action(self):
            return self.source.sample()[0]

    env = make(horizon=31)
    for bidder in (Torched(torch.Generator()), Sampling(env.action_space)):
        check_bidders(bidder, env.unwrapped.market)
        assert bidder.calls >= 31


class ResettingAndTossing(Resetting):
    def __init__(self, source):
        self.calls, self.source = 0, source

    def action(self):
        return super().action() + 1e-4 * self.source.random()


@pytest.mark.parametrize("source", [None, np.random.default_rng(0)])
def test_one_object_with_a_memory_may_not_take_two_seats(source):
    """Shared, he counts each period twice, and lies for five periods rather than ten."""
    one, other = (Resetting() if source is None else ResettingAndTossing(source) for _ in "12")
    with pytest.raises(bidder_faults.BidderFaultError) as refused:
        training.audit(make(horizon=31, n_buyers=3, rivals=one))
    assert isinstance(refused.value.fault, bidder_faults.SharesMemoryBetweenSeats)
    with pytest.raises(InputError, match="object of its own"):
        training.audit(make(horizon=31, rivals=one), {"mine": one})
    check_bidders(one, make(horizon=31, rivals=other).unwrapped.market)


@pytest.mark.parametrize("source", [np.random, random.Random(0), np.random.default_rng(0)])
@pytest.mark.parametrize("lock", [None, threading.Lock()], ids=["plain", "uncopyable"])
def test_one_object_without_a_memory_may(source, lock):
    bidder = Tossing(source)
    bidder.lock = lock
    check_bidders(bidder, make(horizon=31, n_buyers=3, rivals=bidder).unwrapped.market)
    assert bidder.calls >= 3 * 31


@pytest.mark.parametrize("uniform", [random.uniform, np.random.uniform], ids=["python", "numpy"])
def test_nor_does_a_function_of_a_global_generator_count_as_a_memory(uniform):
    class Drawing(Tossing):
        def action(self):
            return self.source(-1, 0)

    bidder = Drawing(uniform)
    check_bidders(bidder, make(horizon=31, rivals=bidder).unwrapped.market)
    assert bidder.calls >= 2 * 31


def test_evaluate_warns_of_one_who_never_resets_and_scores_him_as_he_came():
    env = make(horizon=31)
    with pytest.warns(UserWarning, match="Counting bids differently.*episode_start"):
        result = evaluate(Counting(), env, 20)
    np.testing.assert_array_equal(result.utility, evaluate(Resetting(), env, 20).utility)
    with pytest.warns(UserWarning, match="Counting bids differently"):
        evaluate(Resetting(), make(horizon=31, rivals=Counting), 2)


def test_he_is_named_again_once_his_memory_is_spent():
    env, bidder = make(horizon=31), Counting()
    for _ in range(2):
        with pytest.warns(UserWarning, match="Counting bids differently"):
            result = evaluate(bidder, env, 20)
    assert result.truthful


SOURCE = np.random.default_rng(0)


class Global(Counting):
    def __init__(self):
        self.calls, SOURCE.bit_generator.state = 0, np.random.default_rng(0).bit_generator.state

    def action(self):
        return -SOURCE.random()


class Lazy(Counting):
    def action(self):
        return -vars(self).setdefault("source", random.Random(0)).random()


class Locked(Counting):
    def __init__(self):
        self.calls, self.parts = 0, [threading.Lock(), {"source": np.random.RandomState(0)}]

    def action(self):
        return -self.parts[1]["source"].random()


def enclosed():
    source, bidder = np.random.default_rng(0), Counting()
    bidder.action = lambda: -source.random()
    return bidder


def bound():
    bidder = Counting()
    bidder.action = np.random.default_rng(0).random
    return bidder


@pytest.mark.filterwarnings("error:These numbers", "ignore:.*copying the environment spec")
@pytest.mark.parametrize(
    "build", [lambda: Tossing(np.random.default_rng(0)), Global, Lazy, Locked, enclosed, bound]
)
def test_the_trial_in_evaluate_takes_no_number_from_a_generator(build):
    env = make(horizon=7, rivals=build())
    expected = compare([build()], env.unwrapped.market, 20, 0)[0]
    env = make(horizon=7, rivals=build()).unwrapped
    np.testing.assert_array_equal(evaluate(build(), env, 20).regret, expected.regret)


def test_one_who_can_play_only_the_real_batch_is_still_scored():
    class Sized:
        def predict(self, observation, **_):
            return np.zeros(20), None

    with pytest.warns(UserWarning, match="short trial of the bidders failed"):
        assert evaluate(Sized(), make(horizon=7), 20).gain == 0


class Constant(Counting):
    def __init__(self, env=None, number=11):
        self.calls, self.action = 0, lambda: number


@pytest.mark.parametrize(
    ("mode", "number", "hint"),
    [
        ("multiplier", 11, "made for action='discrete'"),
        ("bid", 2.5, "not a bid in money"),
        ("discrete", -1, "made for action='multiplier'"),
    ],
)
def test_actions_far_outside_the_space_are_named_with_the_likely_mode(mode, number, hint):
    bidder, words = Constant(number=number), f"100% of the actions of Constant.*{hint}"
    with pytest.warns(UserWarning, match=words):
        evaluate(bidder, make(horizon=7, action=mode), 2)
    with pytest.warns(UserWarning, match=words):
        check_bidders(None, make(horizon=7, action=mode, rivals=bidder).unwrapped.market)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("mode", "number"), [("bid", -1.2), ("discrete", 16), ("discrete", 0)])
def test_actions_in_or_near_the_space_pass_in_silence(mode, number):
    evaluate(Constant(number=number), make(horizon=7, action=mode), 2)


@pytest.mark.filterwarnings("default")
def test_a_command_says_once_that_it_clips(capsys):
    assert run(f"evaluate {__file__}:Constant --horizon 7 --runs 4") == 0
    assert capsys.readouterr().err.count("action='discrete'") == 1


class Forwarding:
    def __init__(self, model, scale=lambda observation: observation):
        self.models, self.scale = {"mine": model}, scale

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.models["mine"].predict(self.scale(observation), deterministic=True)


def saved(norm_obs, folder):
    envs = VecNormalize(DummyVecEnv([lambda: make(horizon=7)]), norm_obs=norm_obs)
    model = PPO("MlpPolicy", envs, n_steps=128, n_epochs=1, seed=0).learn(1)
    model.policy.action_net.weight.data *= 30  # so that what it sees moves its bids
    model.save(folder / "model")
    return model, PPO.load(folder / "model"), envs


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_class_that_hands_a_normalised_model_raw_observations_is_refused(tmp_path):
    env, (model, loaded, envs) = make(horizon=7), saved(True, tmp_path)
    fresh = VecNormalize(DummyVecEnv([lambda: make(horizon=7)]))
    for bidder in (Forwarding(loaded), Forwarding(model), Forwarding(loaded, fresh.normalize_obs)):
        with pytest.raises(InputError, match="its holder shows it raw ones"):
            evaluate(bidder, env, 2)
        with pytest.raises(InputError, match="its holder shows it raw ones"):
            training.audit(env, {"mine": bidder})
    with pytest.warns(UserWarning, match="Policy has no record"):
        evaluate(Forwarding(loaded.policy), env, 2)
    fresh.obs_rms.update(np.ones((101, *env.observation_space.shape)))
    loaded.num_timesteps, steps = 10_000, loaded.num_timesteps
    with pytest.warns(UserWarning, match="statistics of only 101"):
        evaluate(Forwarding(loaded), fresh, 2, wrappers=True)
    loaded.num_timesteps, expected = steps, evaluate(model, env, 20).regret
    for result in (
        evaluate(Forwarding(loaded, envs.normalize_obs), env, 20),
        evaluate(Forwarding(loaded), envs, 20, wrappers=True),
    ):
        np.testing.assert_allclose(result.regret, expected)
    assert not loaded.policy.features_extractor._forward_pre_hooks


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_class_may_forward_to_a_model_that_learned_on_raw_observations(tmp_path):
    env, (model, loaded, _) = make(horizon=7), saved(False, tmp_path)
    np.testing.assert_array_equal(
        *(evaluate(b, env, 20).regret for b in (model, Forwarding(loaded)))
    )


def test_a_function_may_toss_a_coin_and_may_not_mix_the_runs_in_a_memory():
    env, last = make(horizon=7), [0.0]
    left = env.unwrapped.observation_names.index("time_left")

    def lagging(observation):
        action, last[0] = -last[0] * (observation[left] < 0.99), observation[0]
        return action

    with pytest.raises(InputError, match="lagging seems to keep a memory"):
        training.audit(env, {"mine": lagging})
    for source in (np.random, np.random.default_rng(0)):
        check_bidders(
            apply_env_wrappers(lambda _, source=source: -source.random(), env), env.unwrapped.market
        )


@pytest.mark.parametrize(
    "home",
    [lambda: NormalizeObservation(make(horizon=7)), lambda: make(horizon=7, action="bid")],
    ids=["wrapped", "other mode"],
)
def test_a_class_that_forwards_to_a_model_from_another_environment_is_warned(home):
    model = PPO("MlpPolicy", home(), n_steps=8, batch_size=8, n_epochs=1).learn(1)
    with pytest.warns(UserWarning, match="trained through wrappers or in another action mode"):
        evaluate(Forwarding(model), make(horizon=7), 2)


def test_a_fault_holds_the_seat_of_the_bidder_and_survives_another_process():
    market = make(horizon=31, n_buyers=3, rivals=[Resetting, Counting]).unwrapped.market
    with pytest.raises(bidder_faults.BidderFaultError) as refused:
        check_bidders(None, market)
    error = pickle.loads(pickle.dumps(refused.value))
    assert error.fault == bidder_faults.RemembersEarlierRuns("Counting", seat=2)
    assert str(error) == error.fault.sentence()


def not_a_number(observation):
    return np.nan


@pytest.mark.filterwarnings("ignore:These numbers may be wrong")
@pytest.mark.parametrize(
    ("bidder", "name"), [(Constant(number=np.nan), "Constant"), (not_a_number, "not_a_number")]
)
def test_a_malformed_action_is_blamed_on_the_users_bidder_behind_any_proxy(bidder, name):
    env = make(horizon=7)
    market = env.unwrapped.market
    blame = f"The action of {name}, as buyer"
    with pytest.raises(InputError, match=blame):
        check_bidders(apply_env_wrappers(bidder, env), market)
    with pytest.raises(InputError, match=blame):
        evaluate(bidder, NormalizeObservation(env), 2, deterministic=False, wrappers=True)
    with pytest.raises(InputError, match=blame):
        check_bidders(None, make(horizon=7, rivals=bidder).unwrapped.market)
