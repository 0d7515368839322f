"""One recipe in many markets: python benchmarks/attackers.py [--config MARKET.toml] [ROW ...]

Each row is a default audit with seed 0. A market file adds the row "own".
"""

import argparse
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
from bid_readers import BlockMonopoly, Envelope, Midrange, Quantile, Smoothed

import corp_env
import training


class RunningMean(corp_env.Seller):
    """Reads bids and refits in every period: it asks the average of the buyer's bids so far."""

    def estimate_size(self, market):
        return 2

    def windows(self, horizon):
        return [(period, period) for period in range(1, horizon + 1)]

    def fit(self, market, auctions):
        return auctions.previous + np.stack([auctions.bids[:, 0], np.ones(len(auctions.bids))], 1)

    def reserves(self, market, contexts, estimate):
        total, count = np.hsplit(estimate, 2)
        return (total / count.clip(1)).repeat(contexts.shape[1], axis=1)


LONG = {"horizon": 4095, "gamma": 0.999}
UNIFORM = {"contexts": [[1]], "preferences": [[0.5], [0.5]], "preference_bound": 0.5, "gamma": 1}
UNIFORM |= {"noise": "uniform", "noise_bound": 0.5}
MARKETS = {
    "default": {},
    "gamma 0.8": {"gamma": 0.8},
    "gamma 0.9": {"gamma": 0.9},
    "one buyer": {"n_buyers": 1},
    "five buyers": {"n_buyers": 5},
    "16 features": {"dim": 16},
    "horizon 4,095": LONG,
    "SCORP": {"seller": "scorp"},
    "CORP-II": {"seller": "corp2"},
    "naive, horizon 4,095": LONG | {"seller": "naive"},
    "running mean, horizon 63": {"seller": RunningMean, "horizon": 63},
    "six buyers, wide noise": {"n_buyers": 6, "noise_bound": 0.5, "gamma": 0.98},
    "little noise": {"noise_bound": 0.02, "dim": 2},
    "monopoly": {"seller": "monopoly"},
    "ucb": {"seller": "ucb"},
    "uniform values, blocks": UNIFORM | {"seller": BlockMonopoly, "horizon": 2048},
    "uniform values, monopoly": UNIFORM | {"seller": "monopoly", "horizon": 1024},
    "quantile": {"seller": Quantile},
    "envelope": {"seller": Envelope},
    "midrange": {"seller": Midrange},
    "smoothed": {"seller": Smoothed},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"Of {list(MARKETS)}. [all]")
    parser.add_argument("--config", type=Path, metavar="FILE")
    parser.add_argument("--steps", type=int)
    given, markets = parser.parse_args(), dict(MARKETS)
    if given.config:
        markets["own"] = corp_env.read_config(given.config)
    print("| Market | Best analytic | PPO | CMA | Ceiling | Seconds |")
    print("|---|---|---|---|---|---|")
    for name in given.rows or markets:
        start = time.perf_counter()
        found = training.audit(gym.make("corp_env/CORP-v0", **markets[name]), steps=given.steps)
        bidders, rivalry = {one["name"]: one for one in found["bidders"]}, found["comparisons"][0]
        cells = [
            f"{100 * bidders[rivalry['analytic']]['gain']:.1f} `{rivalry['analytic']}`",
            *(
                about(bidders[one]["gain"], bidders[one]["gain_ci"]) if one in bidders else ""
                for one in ("ppo", "cma")
            ),
            about(found["ceiling"]["gain"], found["ceiling"]["gain_ci"]),
            f"{time.perf_counter() - start:.0f}",
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def about(share: float, interval: list) -> str:
    """In percent, with half the width of the 95% interval."""
    return f"{100 * share:.1f}" + (f" ±{100 * (interval[1] - share):.1f}" if interval[1] else "")


if __name__ == "__main__":
    main()
