"""Whether the range of revenues from one training seed holds the revenue from another.

    python benchmarks/revenue_ranges.py [MARKET ...] [--seeds 8]

Each market is searched once for each seed, as a comparison does, and all are reported on the same
runs. So the seeds differ only in the luck of training. A range is widened by the 95% interval of
the seller's lead over the best flat reserve, which is narrower than that of its revenue.
"""

import argparse
import itertools
from dataclasses import dataclass

import numpy as np

from corp_env.market.definition import Market
from corp_env.measuring.intervals import mean_interval
from corp_env.simulation.market_opening import best_flat_floor, open_market
from training.auditing.auditor import Plan
from training.random_streams import Stream
from training.studies.profiles import kinds
from training.studies.responses import best_responses
from training.studies.revenue_range import profile_revenues, revenue_range

MARKETS = {
    "corp-31": {"seller": "corp", "horizon": 31},
    "naive-31": {"seller": "naive", "horizon": 31},
    "corp-63": {"seller": "corp", "horizon": 63, "gamma": 0.95, "noise": "uniform"},
    "delayed-63": {"seller": "delayed(delay=8)", "horizon": 63},
}
STEPS = 30_000
SEARCH_RUNS = 1000
REPORTED_RUNS = 2000
REPORTED_SEED = 1000
ROUNDS = 4
TOLERANCE = 0.02
FIRST_CREDIBLE_ROUND = 2


@dataclass(frozen=True)
class Estimate:
    """What one training seed says of the seller's revenue."""

    revenue: float
    low: float
    high: float
    margin: float
    settled: bool

    def holds(self, revenue: float) -> bool:
        return self.low - self.margin <= revenue <= self.high + self.margin


def estimate(market: Market, seed: int, flat_revenues: np.ndarray) -> Estimate:
    plan = Plan(steps=STEPS, runs=SEARCH_RUNS, seed=seed)
    choosing = [seed, 0, Stream.CHOOSING]
    found = best_responses(market, plan, ROUNDS, TOLERANCE, choosing)
    judged = found.profiles[-2]
    if not found.settled:
        judged = min(
            found.profiles[FIRST_CREDIBLE_ROUND:-1],
            key=lambda profile: profile_revenues(market, profile, SEARCH_RUNS, choosing).mean(),
        )
    revenues = profile_revenues(market, judged, REPORTED_RUNS, REPORTED_SEED)
    low, high = revenue_range(market, found, judged, revenues, REPORTED_SEED)
    least_lead, most_lead = mean_interval(revenues - flat_revenues)
    return Estimate(revenues.mean(), low, high, (most_lead - least_lead) / 2, found.settled)


def report(name: str, seeds: int) -> None:
    market = open_market(**MARKETS[name])
    flat = open_market(**MARKETS[name] | {"seller": f"flat(floor={best_flat_floor(market)})"})
    truthful = dict.fromkeys(kinds(flat))
    flat_revenues = profile_revenues(flat, truthful, REPORTED_RUNS, REPORTED_SEED)
    estimates = []
    for seed in range(seeds):
        found = estimate(market, seed, flat_revenues)
        estimates.append(found)
        print(
            f"  seed {seed}: {found.revenue:.3f}, may be {found.low:.3f} to {found.high:.3f} "
            f"±{found.margin:.3f}, {'settled' if found.settled else 'not settled'}",
            flush=True,
        )
    held = [one.holds(other.revenue) for one, other in itertools.permutations(estimates, 2)]
    width = np.mean([(one.high - one.low) / one.revenue for one in estimates])
    print(f"{name}: {sum(held)} of {len(held)} pairs held; mean width {width:.1%} of revenue")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("markets", nargs="*", default=list(MARKETS), help=", ".join(MARKETS))
    parser.add_argument("--seeds", type=int, default=8)
    arguments = parser.parse_args()
    for name in arguments.markets:
        report(name, arguments.seeds)


if __name__ == "__main__":
    main()
