"""How often a bound that is true is called violated: python benchmarks/false_alarms.py

It repeats, seed by seed, the checks of
`corp-env bounds --seller scorp --no-training --bidder dodger --horizon 511 --runs 500`.
There the bound on the cost of shading is an equality, which is the hardest case.
"""

import gymnasium as gym

import baselines
import corp_env

SEEDS = 500
RUNS = 500


def main() -> None:
    env = gym.make("corp_env/SCORP-v0")
    alarms = 0
    for seed in range(SEEDS):
        epochs = corp_env.check_bounds(baselines.make("dodger", env), env, RUNS, seed)
        verdicts = [check.verdict for epoch in epochs for check in epoch.checks.values()]
        if "violated" in verdicts:
            alarms += 1
    print(f"Reports with a violation: {alarms} of {SEEDS}")


if __name__ == "__main__":
    main()
