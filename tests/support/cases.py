"""Sellers and bidders that test whether a verdict can be trusted."""

import numpy as np

import baselines
import corp_env


class RunningMean(corp_env.Seller):
    """After every period, asks the average of all that the buyer has bid."""

    def estimate_size(self, market):
        return 2

    def windows(self, horizon):
        return [(period, period) for period in range(1, horizon + 1)]

    def fit(self, market, auctions):
        mean, count = auctions.previous.T
        return np.stack([mean + (auctions.bids[:, 0] - mean) / (count + 1), count + 1], axis=1)

    def reserves(self, market, contexts, estimate):
        return estimate[:, :1].repeat(contexts.shape[1], axis=1)


class Hoarder(corp_env.Seller):
    """Keeps the bids on itself, where a seller may keep nothing."""

    def __init__(self):
        self.means = [0.0]

    def fit(self, market, auctions):
        self.means.append(auctions.bids.mean())
        return auctions.previous

    def reserves(self, market, contexts, estimate):
        return np.full(contexts.shape[:2], np.mean(self.means))


class ByName:
    """A user's bidder, made from the environment. `act` gets the observation's columns."""

    def __init__(self, env):
        self.env = env.unwrapped

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        seen = dict(zip(self.env.observation_names, observation.T.astype(float), strict=True))
        return self.act(seen, observation)[:, None], state


class Padder(ByName):
    """Shades before a refit as `shadow` does. Long before it, he overbids a high value a little,
    which in a one-buyer auction costs nothing."""

    def act(self, seen, observation):
        wait = 1 / np.maximum(seen["refit_nearness"], 1e-9)
        pads = (wait > 30) & (wait < 700) & (seen["value"] > seen["mean_value"])
        shaded = baselines.make("shadow", self.env).predict(observation)[0][:, 0]
        return np.where(pads, 1e-3 / (seen["value"] * self.env.max_bid), shaded)


class Discouraged(ByName):
    """A rival who gives up for good if the first five periods bring him no win."""

    def act(self, seen, observation):
        periods = (1 - seen["time_left"]) * self.env.market.horizon
        return -1.0 * ((periods > 4.5) & (seen["win_rate"] == 0))


# Two buyers whose values are uniform on [0, 1], and who do not discount.
TWO_UNIFORM = {
    "contexts": [[1.0]],
    "preferences": [[0.5], [0.5]],
    "preference_bound": 0.5,
    "noise": "uniform",
    "noise_bound": 0.5,
    "gamma": 1,
}
