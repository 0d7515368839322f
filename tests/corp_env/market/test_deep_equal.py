"""A vector environment has one market, or is refused."""

import functools
import threading

import gymnasium as gym
import numpy as np
import pytest
from everyday import Bandit, SlidingMedian
from playing import make
from scipy import stats
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

import baselines
from corp_env import CORP, InputError
from corp_env.market.definition import market_of


class Locked(CORP):
    def __init__(self):
        vars(self).update(floor=1e-3, lock=threading.Lock())


def sampler(scale):
    return lambda rng, n: scale * rng.random((n, 3))


def rival(factor):
    return baselines.make("shade", make(), factor=factor)


EQUAL = [
    dict,
    lambda: {"seller": CORP(0.01), "preferences": np.ones((2, 2)) / 2, "contexts": [[0.6, 0.8]]},
    lambda: {"seller": Bandit, "noise": stats.uniform(-0.2, 0.4), "rivals": rival(0.8)},
    lambda: {"seller": Locked(), "contexts": sampler(0.5), "noise_schedule": lambda t: 0.2},
]
MIXED = [
    ("gamma", 0.9, 0.99),
    ("horizon", 100, 101),
    ("n_buyers", 2, 3),
    ("seller", "corp", "naive"),
    ("seller", CORP(0.01), CORP(0.02)),
    ("seller", Bandit, SlidingMedian),
    ("noise", "normal", "uniform"),
    ("max_bid", 1, 1.5),
    ("reward", "discounted", "undiscounted"),
    ("preferences", [[0.5], [0.5]], [[0.5], [0.6]]),
    ("contexts", sampler(0.5), sampler(0.4)),
    ("rivals", rival(0.8), rival(0.7)),
    ("rivals", None, "shade"),
]


@pytest.mark.parametrize("keywords", EQUAL)
def test_equal_markets_built_apart_are_one(keywords):
    envs = gym.vector.SyncVectorEnv([lambda: make(**keywords())] * 3)
    envs.envs[1].reset(seed=0)
    assert market_of(envs) is envs.envs[0].unwrapped.market


def test_a_default_may_be_spelt_out():
    spelt = functools.partial(make, seller=CORP(), unit=1, n_buyers=2, rivals="truthful")
    assert market_of(DummyVecEnv([make, spelt])).horizon == 511


@pytest.mark.parametrize(("key", "usual", "odd"), MIXED)
def test_mixed_markets_are_refused(key, usual, odd):
    makers = [functools.partial(make, **{key: value}) for value in (usual, usual, odd)]
    for envs in (gym.vector.SyncVectorEnv(makers), VecMonitor(DummyVecEnv(makers))):
        with pytest.raises(InputError, match=f"0 and 2 differ in {key}"):
            market_of(envs)


def test_markets_in_other_processes_are_compared_too():
    makers = [functools.partial(make, gamma=gamma, rivals=rival(0.8)) for gamma in (0.9, 0.9, 0.8)]
    equal, mixed = gym.vector.AsyncVectorEnv(makers[:2]), gym.vector.AsyncVectorEnv(makers[1:])
    try:
        assert market_of(equal).gamma == 0.9
        with pytest.raises(InputError, match="differ in gamma"):
            market_of(mixed)
    finally:
        equal.close()
        mixed.close()


def test_a_law_of_the_same_name_may_differ_in_its_bound():
    shared = functools.partial(make, noise="normal", noise_range=(0.1, 0.3), preference_bound=2)
    with pytest.raises(InputError, match="differ in noise"):
        market_of(DummyVecEnv([shared, functools.partial(shared, noise_bound=0.2)]))
