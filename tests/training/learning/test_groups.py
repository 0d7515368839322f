import numpy as np

from training.learning.groups import relative_to_group


def test_a_reward_is_relative_to_the_other_runs_of_its_group():
    rewards = np.array([1.0, 2.0, 6.0, 10.0, 10.0, 40.0])
    assert relative_to_group(rewards, 3).tolist() == [-3, -1.5, 4.5, -15, -15, 30]
    assert relative_to_group(rewards, 3, include_own=True).tolist() == [-2, -1, 3, -10, -10, 20]


def test_each_period_has_its_own_mean():
    rewards = np.array([[1.0, 5.0], [3.0, 0.0]])
    assert relative_to_group(rewards, 2).tolist() == [[-2, 5], [2, -5]]


def test_a_run_that_is_alone_keeps_its_reward():
    assert relative_to_group(np.array([1.0, 2.0]), 1).tolist() == [1, 2]
