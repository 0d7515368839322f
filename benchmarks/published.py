"""The published scores: python benchmarks/published.py FOLDER [METHOD ...]

Each training is kept in FOLDER as soon as it is scored, so a stopped run resumes. At the end the
scores go to FOLDER/published.json, of which the package holds a copy, and are printed as a table.
It needs PyYAML to read the tuned settings.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import yaml
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize
from torch import nn, set_num_threads

import training
from corp_env.suite.tasks import SUITE, task_of
from training.benchmarking.references import DATA, market_for, references
from training.benchmarking.scoring import gain_on, summary
from training.report.bodies.benchmark import comparison
from training.storage import write_atomic

BUDGET = 200_000
"""The most steps of one training."""


def within(model, steps: int):
    """The model after as many whole rollouts as fit, where `learn` would round up."""
    return model.learn(steps - steps % (model.n_steps * model.n_envs))


def default_ppo(task, seed: int):
    return within(PPO("MlpPolicy", training.BatchEnv(task.id, 8), seed=seed), BUDGET)


def tuned_ppo(task, seed: int, **changes):
    """As RL Zoo reads the shipped file."""
    listed = yaml.safe_load((DATA / "ppo.yml").read_text())
    own = listed.get(task.id, listed["default"]) | changes
    ((sharing,),) = (one.values() for one in own.pop("vec_env_wrapper"))
    envs = training.BatchEnv(task.id, own.pop("n_envs"), **sharing)
    envs = VecNormalize(envs, gamma=own["gamma"]) if own.pop("normalize") else envs
    own["learning_rate"] = LinearSchedule(float(own["learning_rate"].removeprefix("lin_")), 0, 1)
    own["policy_kwargs"] = eval(own["policy_kwargs"], {"nn": nn})
    steps = min(BUDGET, own.pop("n_timesteps"))
    return within(PPO(env=envs, seed=seed, **own), steps)


def recurrent_ppo(task, seed: int):
    envs = VecNormalize(training.BatchEnv(task.id, 128, group=4), gamma=1)
    network = {"net_arch": [32], "lstm_hidden_size": 32, "log_std_init": -1}
    settings = {"n_steps": 62, "batch_size": 992, "n_epochs": 4, "gamma": 1, "gae_lambda": 0.985}
    rate = LinearSchedule(2e-3, 0, 1)
    model = RecurrentPPO("MlpLstmPolicy", envs, rate, policy_kwargs=network, seed=seed, **settings)
    return within(model, BUDGET)


def sac(task, seed: int):
    envs = VecNormalize(training.BatchEnv(task.id, 50), gamma=1)
    settings = {"n_steps": 16, "gamma": 1, "ent_coef": 0.01, "buffer_size": 60_000, "tau": 0.02}
    model = SAC(
        "MlpPolicy", envs, 1e-3, policy_kwargs={"net_arch": [64, 64]}, seed=seed, **settings
    )
    return model.learn(BUDGET)


def rule(name: str, task, seed: int) -> str:
    """With the parameters that references.py found for the task."""
    return next(one for one in references()[task.id]["candidates"] if one.split("(")[0] == name)


def recipe(task, seed: int):
    return training.train(market_for(task), "ppo", BUDGET, seed)


RULES = ("shade", "late_liar", "shadow")
METHODS = {
    **{name: (partial(rule, name), "interface", None, 1) for name in RULES},
    "default PPO": (default_ppo, "interface", BUDGET, 1),
    "tuned PPO": (tuned_ppo, "interface", BUDGET, 3),
    "recurrent PPO": (recurrent_ppo, "interface", BUDGET, 1),
    "SAC": (sac, "interface", BUDGET, 1),
    "threshold": (partial(rule, "threshold"), "privileged", None, 1),
    "our recipe": (recipe, "privileged", BUDGET, 3),
}
"""By name: what makes the bidder, the group, the steps and the number of seeds."""
ONLY = {"recurrent PPO": ["Short"], "SAC": ["Short"]}
"""The tasks of the methods that are too slow for all."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("methods", nargs="*", metavar="METHOD", default=list(METHODS))
    given, rows = parser.parse_args(), []
    set_num_threads(1)
    for name in given.methods:
        make, group, steps, seeds = METHODS[name]
        tasks = [task_of(one) for one in ONLY.get(name, SUITE)]
        outcomes = {task.id: [] for task in tasks}
        for task in tasks:
            for seed in range(seeds):
                path = given.folder / name / f"{task.name}-{seed}.json"
                if not path.exists():
                    write_atomic(path, json.dumps(gain_on(task, make(task, seed))))
                outcomes[task.id].append(json.loads(path.read_text()))
        rows.append({"name": name, "group": group, "steps": steps, **summary(outcomes, seeds)})
    write_atomic(given.folder / "published.json", json.dumps(rows, indent=1) + "\n")
    table = comparison("", rows, list(SUITE))
    for row in (table.columns, ["---"] * len(table.columns), *table.rows):
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
