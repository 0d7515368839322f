"""What release 2 added, measured through its public names alone.

tests/release_2/pins.json is this file's output at commit 58111ae. Never regenerate it.
"""

import gymnasium as gym
import numpy as np
import pinned
from everyday import Bandit

import baselines
import corp_env
from corp_env.sellers import others

STORED = pinned.STORED.with_name("format-2")
SELLERS = ("leap", "peers", "ucb", "monopoly", "scorp-welfare")
CLASSES = ("LEAP", "Peers", "UCB", "Monopoly")
_KEYWORDS = {
    **{name: {"seller": name} for name in SELLERS},
    "LEAP object": {"seller": others.LEAP(margin=0.2)},
    "UCB object": {"seller": others.UCB(4, 0.3), "information": "transparent"},
    "Monopoly object": {"seller": others.Monopoly(memory=5)},
    "online": {"seller": Bandit, "n_buyers": 3},
    "capped and skewed": {"max_bid": 1.0, "noise": "gumbel-left", "rivals": "shade"},
}
RUNS = {name: ("corp_env/CORP-v0", keywords) for name, keywords in _KEYWORDS.items()}
SCORED = {
    **{name: (name, {}) for name in pinned.ALGORITHMS},
    "early_liar": ("early_liar", {"seller": "monopoly"}),
    "shadow, online": ("shadow", {"seller": Bandit}),
}
CEILINGS = ("corp", "scorp", "ucb", "monopoly")


def evaluation(name):
    bidder, keywords = SCORED[name]
    return pinned.evaluation(bidder, STORED, **keywords)


def ceiling(seller):
    env = gym.make("corp_env/CORP-v0", seller=seller, horizon=63, gamma=0.9)
    found = corp_env.ceiling(env, runs=40, seed=3)
    return {"gain": found.gain, "gain_ci": found.gain_ci}


def all_agents():
    env = corp_env.parallel_env(n_buyers=3, horizon=pinned.HORIZON, rivals=[None, "shade"])
    observations, rewards = [env.reset(seed=11)[0]], []
    for actions in np.random.default_rng(5).uniform(-0.5, 0.2, (pinned.HORIZON, 2)):
        observation, reward, *_ = env.step(dict(zip(env.agents, actions, strict=True)))
        observations.append(observation)
        rewards.append(reward)
    seen = {name: [one[name] for one in observations] for name in ("buyer_0", "buyer_1")}
    return seen | {"rewards": [list(one.values()) for one in rewards], **env.history()}


def members(kind):
    """The public attributes and fields of a class."""
    names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    return sorted(name for name in names if not name.startswith("_"))


def _rounded(found):
    return pinned.rounded({key: value for key, value in found.items() if np.size(value)})


if __name__ == "__main__":
    names = pinned.interface()
    del names["modules"]
    for name in CLASSES:
        names["exports"][f"corp_env.sellers.others.{name}"] = pinned.signature(vars(others)[name])
    kinds = ("Auctions", "Evaluation", "Knowledge", "OnlineSeller", "Seller")
    pinned.write(
        {
            "trajectories": {name: _rounded(pinned.trajectory(name, RUNS)) for name in RUNS},
            "evaluations": {name: _rounded(evaluation(name)) for name in SCORED},
            "ceilings": {name: _rounded(ceiling(name)) for name in CEILINGS},
            "all_agents": _rounded(all_agents()),
            "members": {name: members(getattr(corp_env, name)) for name in kinds},
            "parameters": {
                name: pinned.signature(type(baselines.make(name, gym.make("corp_env/CORP-v0"))))
                for name in baselines.NAMES[:-1]
            },
            **names,
        }
    )
