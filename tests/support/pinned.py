"""What a release computes, measured through the names of release 1 alone.

tests/release_1/pins.json is this file's output at commit 253f5b2. Never regenerate it.
"""

import inspect
import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import baselines
import corp_env
import training

STORED = Path(__file__).parents[1] / "training" / "stored" / "format-1"
ALGORITHMS = ("ppo", "recurrent-ppo", "sac", "dqn")
HORIZON = 20


class Averager(corp_env.CORP):
    """A user's seller of release 1: it derives from CORP, and yet reads everybody's bids."""

    def fit(self, market, auctions):
        bids = np.mean([auctions.of(buyer).bids for buyer in range(market.n_buyers)], axis=0)
        return (auctions.previous + market.least_squares(auctions.contexts, bids)) / 2


RUNS = {
    **{
        name: (f"corp_env/{name}-v0", {})
        for name in ("CORP", "CORP2", "SCORP", "Naive", "Clairvoyant", "Robust")
    },
    "own seller": ("corp_env/CORP-v0", {"seller": Averager, "n_buyers": 3}),
    "other modes": (
        "corp_env/CORP-v0",
        {"valuation": "semilog", "unit": 3, "action": "bid", "information": "transparent"},
    ),
}


def trajectory(name, runs=RUNS):
    env_id, keywords = runs[name]
    env = gym.make(env_id, horizon=HORIZON, **keywords)
    observations, rewards = [env.reset(seed=11)[0]], []
    for action in np.random.default_rng(5).uniform(-0.5, 0.2, HORIZON):
        observation, reward, *_ = env.step(action)
        observations.append(observation)
        rewards.append(reward)
    return {"observations": observations, "rewards": rewards, **env.unwrapped.history()}


def evaluation(name, stored=STORED, **keywords):
    env = gym.make("corp_env/CORP-v0", horizon=31, **keywords)
    if name in ALGORITHMS:
        bidder = training.load_policy(stored / "policies" / f"{name}.safetensors", env)
    else:
        bidder = baselines.make(name, env)
    played = corp_env.evaluate(bidder, env, runs=12, seed=2)
    names = ("utility", "truthful_utility", "revenue", "truthful_revenue", "regret", "gain")
    return {name: getattr(played, name) for name in names}


def rounded(value):
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    return np.vectorize(lambda x: float(f"{x:.8g}"))(np.array(value, float)).tolist()


def parameter(one):
    return [one.name, one.kind.name, getattr(one.default, "__name__", repr(one.default))]


def signature(thing):
    try:
        return [parameter(one) for one in inspect.signature(thing).parameters.values()]
    except (TypeError, ValueError):
        return []


def assert_same_calls(thing, expected):
    """Every call that fitted the `expected` signature still fits."""
    found = signature(thing) if expected else []
    ordered = [one for one in expected if one[1] != "KEYWORD_ONLY" and "VAR" not in one[1]]
    assert found[: len(ordered)] == ordered
    assert [one for one in expected if one not in found] == []
    assert not [one for one in found if one not in expected and "_empty" in one[2]]


def assert_as_pinned(found, expected, tolerance=1e-6):
    assert expected
    for key, values in expected.items():
        np.testing.assert_allclose(found[key], values, rtol=tolerance, atol=tolerance, err_msg=key)


def interface():
    import ast

    from training.cli import cli

    root, modules, signatures = Path(corp_env.__file__).parents[1], {}, {}
    for package in (corp_env, baselines, training):
        for path in sorted((root / package.__name__).glob("[!_]*.py")):
            body = ast.parse(path.read_text()).body
            names = [node.name for node in body if hasattr(node, "name")]
            for node in body:
                for target in getattr(node, "targets", [getattr(node, "target", None)]):
                    names += [n.id for n in ast.walk(target or ast.Pass()) if hasattr(n, "id")]
            public = [name for name in dict.fromkeys(names) if name[0] != "_"]
            modules[f"{package.__name__}.{path.stem}"] = public
        for name in package.__all__:
            signatures[f"{package.__name__}.{name}"] = signature(getattr(package, name))
    return {
        "modules": modules,
        "exports": signatures,
        "baselines": baselines.NAMES,
        "commands": {n: [p.opts[0] for p in c.params] for n, c in cli.commands.items()},
        "specs": {i: gym.make(i).spec.to_json() for i in gym.registry if i.startswith("corp_env/")},
    }


def write(pins):
    sections = (
        f' "{key}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in value.items())
        + "\n }"
        if isinstance(value, dict)
        else f' "{key}": {json.dumps(value)}'
        for key, value in pins.items()
    )
    sys.stdout.write("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    names = (*baselines.NAMES[:-1], *ALGORITHMS)
    trajectories = {name: rounded(trajectory(name)) for name in RUNS}
    evaluations = {name: rounded(evaluation(name)) for name in names}
    write({"trajectories": trajectories, "evaluations": evaluations, **interface()})
