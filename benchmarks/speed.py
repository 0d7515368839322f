"""The environment's speed and growth, as ratios measured within this one run.

Run it on an idle machine: python benchmarks/speed.py
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import gymnasium as gym
import numpy as np

import baselines
import corp_env
from corp_env.market.keywords import make_market
from training.learning.gradient import build_model
from training.learning.network import one_thread

CORP, CARTPOLE, REPEATS = "corp_env/CORP-v0", "CartPole-v1", 15


def single_rate(env_id: str, steps: int = 10 * 511) -> float:
    """Steps per second of processor time with random actions, resets included."""
    env = gym.make(env_id)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    start = time.process_time()
    env.reset(seed=0)
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()
    return steps / (time.process_time() - start)


def vector_rate(env_id: str, steps: int = 3 * 512 - 1) -> float:
    """The same for 1,024 environments, over three whole runs."""
    envs = gym.make_vec(env_id, 1024, vectorization_mode="vector_entry_point")
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(steps)]
    start = time.process_time()
    envs.reset(seed=0)
    for action in actions:
        envs.step(action)
    return 1024 * steps / (time.process_time() - start)


def against_cartpole(rate) -> str:
    """The median ratio of interleaved measurements."""
    rate(CORP, 20)
    pairs = np.array([[rate(CORP), rate(CARTPOLE)] for _ in range(REPEATS)])
    ours, theirs = np.median(pairs, axis=0)
    return f"{np.median(pairs[:, 0] / pairs[:, 1]):.2f} ({ours:,.0f} and {theirs:,.0f} steps/s)"


def share_of_ppo(steps: int = 1_000_000) -> float:
    """The part of the shipped recipe's learning time that is spent in the environment."""
    model, spent = build_model(make_market(), "ppo", steps, [0, 0], "early"), []
    play_run = model.env.play_run

    def timed(function, sign):
        def call(*given):
            start = time.perf_counter()
            outcome = function(*given)
            spent.append(sign * (time.perf_counter() - start))
            return outcome

        return call

    model.env.play_run = timed(lambda bid: play_run(timed(bid, -1)), 1)
    with one_thread():
        start = time.perf_counter()
        model.learn(steps)
        return sum(spent) / (time.perf_counter() - start)


def cost(num_envs: int = 1024, **keywords) -> np.ndarray:
    """The seconds and the peak bytes of one whole run."""

    def run() -> float:
        envs, rng = gym.make_vec(CORP, num_envs, **keywords), np.random.default_rng(0)
        actions = rng.uniform(-1, 1, (64, num_envs))
        start = time.perf_counter()
        envs.reset(seed=0)
        for period in range(envs.market.horizon):
            envs.step(actions[period % 64])
        return time.perf_counter() - start

    seconds = min(run() for _ in range(3))
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def evaluation_peak(runs: int) -> int:
    """The peak bytes of `evaluate`."""
    env = gym.make(CORP)
    tracemalloc.start()
    corp_env.evaluate(baselines.make("shade", env), env, runs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def fresh_process(horizon: int, steps: int, **environment: str) -> tuple[float, int]:
    """The seconds and the peak resident bytes (Linux) of a new process that plays some steps."""
    code = (
        f"import gymnasium as gym; env = gym.make('corp_env:{CORP}', horizon={horizon})\n"
        f"env.reset(seed=0)\nfor _ in range({steps}): env.step(0.0)\nenv.unwrapped.history()\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    return time.perf_counter() - start, 1024 * int(printed)


def main() -> None:
    print("gym.make over CartPole (at least 1.5):", against_cartpole(single_rate))
    print("gym.make_vec over CartPole (at least 0.5):", against_cartpole(vector_rate))
    print(f"Environment's share of PPO (at most 20%): {share_of_ppo():.1%}")
    base = cost()
    for name, size in (("horizon", 5110), ("n_buyers", 20), ("num_envs", 10_240)):
        seconds, memory = cost(**{name: size}) / base
        print(f"Ten times {name} (at most 12): time x{seconds:.1f}, memory x{memory:.1f}")
    growth = evaluation_peak(40_000) / evaluation_peak(4000)
    print(f"evaluate at ten times the runs: memory x{growth:.2f}")
    print(f"One run of 2^20 periods (under 1 GB): {fresh_process(2**20, 2**20)[1] / 1e9:.2f} GB")
    with tempfile.TemporaryDirectory() as empty:
        seconds = fresh_process(511, 2, NUMBA_CACHE_DIR=empty)[0]
    print(f"First steps with nothing compiled (within 15 s): {seconds:.1f} s")


if __name__ == "__main__":
    main()
