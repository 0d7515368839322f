"""CORP under noise that does not suit it: python benchmarks/robustness.py [narrow]

By default, SCORP against CORP. Their regrets have different benchmarks, so they are compared by
revenue per period on the same draws, against `shadow`. CORP assumes `noise`; SCORP knows only that
the law is in `ambiguity`.

With `narrow`, CORP's regret against truthful buyers, beside whether the market draws the warning
of narrow noise.
"""

import math
import sys
import warnings

import gymnasium as gym
import numpy as np

import baselines
import corp_env
from corp_env.measuring.intervals import mean_interval

NARROW, WIDE = ("logistic", 0.05), ("uniform", 0.4)
BASE = {"preferences": [[0.9, 0.6, 0.5]], "preference_bound": 1.5, "ambiguity": [NARROW, WIDE]}
TRUTHS = {"wide": lambda period: 1, "either": "random", "narrow": lambda period: 0}
ASSUMED = {"wide": WIDE, "narrow": NARROW}
HORIZONS, RUNS = (511, 2**15 - 1), 400
MARKETS: list[dict] = [
    {},
    {"noise_bound": 0.1},
    {"noise_bound": 0.05},
    {"noise_bound": 0.02, "dim": 2},
    {"noise_bound": 0.03, "dim": 4, "n_buyers": 3},
    {"noise": "normal", "noise_bound": 0.015},
    {"noise": "laplace", "noise_bound": 0.07, "dim": 4},
    {"noise": "uniform"},
    {"noise": "uniform", "noise_bound": 0.07},
    {"noise": "exponential", "noise_bound": 0.5},
    {"valuation": "semilog", "noise_bound": 0.15},
    {"preferences": [[3, 2]], "preference_bound": 4},
    {"preferences": [[6], [6]], "preference_bound": 7},
]


def with_margin(sample: np.ndarray, digits: int, sign: str = "") -> str:
    low, high = mean_interval(sample)
    return f"{sample.mean():{sign},.{digits}f} ±{(high - low) / 2:,.{digits}f}"


def revenue(seller: str, horizon: int, assumed: tuple, schedule) -> np.ndarray:
    """Per run and period."""
    noise = {"noise": assumed[0], "noise_bound": assumed[1], "noise_schedule": schedule}
    env = gym.make("corp_env/CORP-v0", seller=seller, horizon=horizon, **BASE, **noise)
    return corp_env.evaluate(baselines.make("shadow", env), env, RUNS).revenue / horizon


def compare() -> None:
    columns = " | ".join(f"CORP, {t:,} periods | SCORP less CORP" for t in HORIZONS)
    print(f"| CORP assumes | The noise is | {columns} |\n|---|---|" + "---|---|" * len(HORIZONS))
    # SCORP assumes no law, so its runs serve for both of CORP's views.
    scorp = {(n, t): revenue("scorp", t, WIDE, TRUTHS[n]) for n in TRUTHS for t in HORIZONS}
    for view, assumed in ASSUMED.items():
        for truth, schedule in TRUTHS.items():
            cells = []
            for horizon in HORIZONS:
                corp = revenue("corp", horizon, assumed, schedule)
                cells += [f"{corp.mean():.3f}", with_margin(scorp[truth, horizon] - corp, 3, "+")]
            print(f"| {view} | {truth} | {' | '.join(cells)} |", flush=True)


def narrow() -> None:
    warnings.simplefilter("ignore", corp_env.MarketWarning)
    print("| Market | Warned | Regret, 2,047 periods | 32,767 periods | Exponent |")
    print("|---|---|---|---|---|")
    for keywords in MARKETS:
        envs = [gym.make("corp_env/CORP-v0", horizon=2**k - 1, **keywords) for k in (11, 15)]
        short, long = (
            corp_env.evaluate(baselines.make("truthful", env), env, 200).regret for env in envs
        )
        name = ", ".join(f"`{key}={value!r}`" for key, value in keywords.items()) or "Default"
        warned = "yes" if envs[0].unwrapped.market.starves_corp() else "no"
        regrets = f"{with_margin(short, 0)} | {with_margin(long, 0)}"
        exponent = math.log(long.mean() / short.mean(), 16)
        print(f"| {name} | {warned} | {regrets} | {exponent:.2f} |", flush=True)


if __name__ == "__main__":
    narrow() if sys.argv[1:] == ["narrow"] else compare()
