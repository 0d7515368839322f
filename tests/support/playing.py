"""Ways of playing that many tests share."""

import gymnasium as gym
import numpy as np

import corp_env  # noqa: F401

IDS = [f"corp_env/{n}-v0" for n in ("CORP", "CORP2", "SCORP", "Naive", "Clairvoyant", "Robust")]
LEARNERS = ["corp", "corp2", "scorp", "naive"]
NOISES = ["logistic", "normal", "laplace", "uniform"]

# One buyer and one constant feature, where SCORP has an exact best response.
ONE_BUYER = {
    "seller": "scorp",
    "preferences": [[1.0]],
    "contexts": [[1.0]],
    "noise": "uniform",
    "noise_bound": 0.5,
    "noise_range": (0.25, 0.5),
    "preference_bound": 1.5,
}
# By gamma: the expected utility there of the truthful buyer, and of the best response.
ONE_BUYER_VALUES = {0.8: (1.1110, 1.1407), 0.9: (2.5485, 2.8437), 0.99: (28.089, 52.659)}


def make(**keywords):
    return gym.make("corp_env/CORP-v0", **keywords)


def play(env, actions=0.0, seed=0):
    """A whole run with one action or a list. Returns its observations, rewards and history."""
    observations, rewards = [env.reset(seed=seed)[0]], []
    for action in np.broadcast_to(actions, env.unwrapped.market.horizon):
        observation, reward, *_ = env.step(action)
        observations.append(observation)
        rewards.append(reward)
    return np.array(observations), np.array(rewards), env.unwrapped.history()


def tabled_market(absent=0.0, buyers=3, rows=200, seed=0):
    """The keywords of a market with residuals, which share a shock and stay within 0.25."""
    rng = np.random.default_rng(seed)
    contexts = rng.uniform(0.1, 1, (rows, 3))
    contexts /= np.linalg.norm(contexts, axis=1, keepdims=True)
    residuals = rng.uniform(-0.1, 0.1, (rows, 1)) + rng.uniform(-0.15, 0.15, (rows, buyers))
    residuals[rng.random(residuals.shape) < absent] = np.nan
    return {"contexts": contexts, "residuals": residuals}
