"""What release 3 added, measured through its public names alone.

tests/release_3/pins.json is this file's output at commit f313e02. Never regenerate it.
"""

import importlib

import gymnasium as gym
import numpy as np
import pandas as pd
import pinned
import pinned_2

import baselines
import corp_env
import training
from training.cli import cli

STORED = pinned.STORED.with_name("format-3")
_KEYWORDS = {
    "no-reserve": {"seller": "no-reserve"},
    "flat": {"seller": "flat"},
    "delayed": {"seller": "delayed"},
    "delayed with parameters": {"seller": "delayed(delay=2, floor=0.4, sample=4)", "n_buyers": 3},
    "ucb with parameters": {"seller": "ucb(arms=4)"},
    "drift": {"drift": 5},
    "drift under a benchmark": {"seller": "clairvoyant", "drift": 5, "information": "transparent"},
}
RUNS = {name: ("corp_env/CORP-v0", keywords) for name, keywords in _KEYWORDS.items()}
SCORED = {
    "threshold": ("threshold", {"seller": "monopoly"}),
    "shadow, delayed": ("shadow", {"seller": "delayed"}),
    "shadow, drift": ("shadow", {"drift": 8}),
    "ppo": ("ppo", {}),
}
CEILINGS = ("delayed", "flat", "naive")
GROUPS = (1, 2)
FITS = {
    "whole": {},
    "seats given": {"auction": "lot", "n_buyers": 2},
    "floored": {"auction": "lot", "n_buyers": 2, "floor": 8},
}
DOCUMENTED = (
    "baselines.optimal.Optimal",
    "baselines.threshold.Threshold",
    "corp_env.env.AuctionEnv",
    "corp_env.market.definition.Bidder",
    "corp_env.measuring.bound_checks.Check",
    "corp_env.measuring.bound_checks.EpochChecks",
    "corp_env.measuring.ceiling.Ceiling",
    "corp_env.sellers.floors.Delayed",
    "corp_env.sellers.floors.Flat",
    "corp_env.sellers.floors.NoReserve",
    "corp_env.simulation.simulator.History",
    "corp_env.values.noise.Noise",
    "corp_env.vector.AuctionVectorEnv",
    "training.auditing.interface.Audit",
    "training.benchmarking.batch.in_place_of",
    "training.benchmarking.interface.Benchmark",
    "training.comparing.comparison.Comparison",
    "training.fitting.fitted_market.Fit",
    "training.learning.policy.Policy",
    "training.results.studies.bounds.BoundsResults",
    "training.results.studies.equilibrium.EquilibriumResults",
    "training.results.studies.regret.RegretResults",
)
"""The longer paths that the docs or the shipped settings name."""


def documented(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def evaluation(name):
    bidder, keywords = SCORED[name]
    return pinned.evaluation(bidder, STORED, **keywords)


def batch(group):
    """Two runs in each of four environments, so that an automatic reset is pinned too."""
    envs = training.BatchEnv("corp_env/CORP-v0", n_envs=4, group=group, horizon=5)
    envs.seed(7)
    observations = [envs.reset()]
    rewards = []
    for actions in np.random.default_rng(5).uniform(-0.5, 0.2, (10, 4, 1)):
        observation, reward, *_ = envs.step(actions)
        observations.append(observation)
        rewards.append(reward)
    return {"observations": observations, "rewards": rewards}


def reference(task):
    played = corp_env.evaluate(training.reference_bidder(task), gym.make(task), runs=4, seed=2)
    return {"utility": played.utility, "truthful_utility": played.truthful_utility}


def mills(floor=0):
    """Two buyers' bids on 300 lots, with 0 for a bid under the floor."""
    rng = np.random.default_rng(0)
    volume = np.repeat(rng.uniform(20, 80, 300).round(), 2)
    bid = (4 + np.tile([0.2, 0.12], 300) * volume + rng.normal(0, 1.5, 600)).round(2)
    lot = np.repeat(np.arange(300), 2)
    bid[bid < floor] = 0
    return pd.DataFrame({"lot": lot, "mill": ["ash", "elm"] * 300, "volume": volume, "bid": bid})


def fit(name):
    options = FITS[name]
    log = mills(options.get("floor", 0))
    fitted = training.fit_market(log, bid="bid", features=["volume"], buyer="mill", **options)
    keys = ("preferences", "preference_bound", "noise_bound", "unit")
    found = {key: fitted.keywords[key] for key in keys}
    return found | {"contexts": np.asarray(fitted.keywords["contexts"])[:5]}


def _measured(function, names):
    return {str(name): pinned_2._rounded(function(name)) for name in names}


if __name__ == "__main__":
    names = pinned.interface()
    del names["modules"]
    names["commands"] = {
        name: [flag for one in command.params for flag in (*one.opts, *one.secondary_opts)]
        for name, command in cli.commands.items()
    }
    classes = [f"corp_env.{name}" for name in ("Auctions", "Evaluation", "Knowledge", "Seller")]
    classes += ["corp_env.OnlineSeller", "training.BatchEnv"]
    classes += [path for path in DOCUMENTED if isinstance(documented(path), type)]
    env = gym.make("corp_env/CORP-v0")
    pinned.write(
        {
            "trajectories": _measured(lambda name: pinned.trajectory(name, RUNS), RUNS),
            "evaluations": _measured(evaluation, SCORED),
            "ceilings": _measured(pinned_2.ceiling, CEILINGS),
            "batches": _measured(batch, GROUPS),
            "references": _measured(reference, corp_env.TASKS),
            "fits": _measured(fit, FITS),
            "members": {path: pinned_2.members(documented(path)) for path in classes},
            "parameters": {
                name: pinned.signature(type(baselines.make(name, env)))
                for name in baselines.NAMES
                if name != "optimal"
            },
            "sellers": {
                name: pinned.signature(getattr(corp_env.sellers.floors, name))
                for name in ("Delayed", "Flat")
            },
            **names,
        }
    )
