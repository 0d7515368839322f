import numpy as np
import pytest
from playing import make

import baselines
import training
from baselines.rules import Shade
from corp_env import evaluate
from corp_env.market.bidder import is_built_in


@pytest.mark.parametrize("name", [name for name in baselines.NAMES if name != "optimal"])
def test_a_baseline_is_built_in(name):
    assert is_built_in(baselines.make(name, make(horizon=15)))


def test_a_policy_is_built_in():
    assert is_built_in(training.reference_bidder("Short"))


def test_a_users_subclass_of_a_baseline_is_not_built_in():
    class Mine(Shade):
        pass

    assert not is_built_in(Mine(make().unwrapped.market))


def test_a_rival_from_a_users_own_training_package_plays_like_any_other():
    class Halver:
        memoryless = True

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.full(len(observation), -0.5), state

    def revenue(rival):
        env = make(horizon=15, rivals=rival)
        return evaluate(baselines.make("truthful", env), env, runs=8).revenue

    Halver.__module__ = "training.mine"
    assert not is_built_in(Halver())
    np.testing.assert_allclose(revenue(Halver()), revenue("shade(factor=0.5)"))
