"""Does the advice of `compare` hold in worlds that the project did not simulate?

Each log comes from a world in plain NumPy. It is fitted, the rules that are fitted once are
compared with the logged floor, and the reserves of the best are played on fresh auctions of the
same world, under eager clearing.

python benchmarks/advice.py [LOGS_PER_WORLD]
"""

import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd

import training
from training.report import saving

FRESH_AUCTIONS = 200_000
CANDIDATES = ["static", "static(personal=True)"]


@dataclass(frozen=True)
class World:
    """Buyers who value an item by its size and its kind."""

    auctions: int
    """In a log."""
    strengths: tuple[float, ...]
    """Each buyer's factor on all values."""
    attendance: float = 0.8
    noise: str = "gamma"
    shared_shock: float = 0.2
    """The deviation of a logarithmic shock that all buyers of an item share."""
    size_effect: float = 1.0
    floor: float = 4.0
    floor_follows_size: bool = False
    later_strengths: tuple[float, ...] | None = None
    """The strengths in the second half of the log and in the future, if they are others."""

    def draw(self, rng, count, later=True):
        """The items, and (count, buyers) values with NaN for an absent buyer."""
        strengths = np.array(
            self.later_strengths if later and self.later_strengths else self.strengths
        )
        shape = (count, len(strengths))
        size = rng.integers(1, 21, count)
        kind = rng.choice(["oak", "ash", "fir"], count, p=[0.2, 0.3, 0.5])
        worth = 8 * (size / 10) ** (0.5 * self.size_effect)
        worth *= np.where(kind == "oak", 1.4, 1.0) ** self.size_effect
        worth *= np.exp(self.shared_shock * rng.normal(size=count))
        noise = {
            "gamma": lambda: rng.gamma(8, 1 / 8, shape),
            "uniform": lambda: rng.uniform(0, 2, shape),
            "narrow": lambda: rng.uniform(0.85, 1.15, shape),
            "pareto": lambda: 0.6 * (1 + rng.pareto(2.2, shape)),
            "wild": lambda: np.exp(0.3 * rng.standard_t(3, shape)).clip(max=300),
        }[self.noise]()
        values = (worth[:, None] * strengths * noise).round(1)
        values[rng.random(shape) > self.attendance] = np.nan
        floors = self.floor * (size / 10) ** 0.5 if self.floor_follows_size else self.floor
        items = pd.DataFrame({"size": size, "kind": kind, "floor": np.round(floors, 1)})
        return items, values

    def log(self, rng):
        """One row for each buyer who attended, with a bid of 0 if he was under the floor."""
        halves = [self.draw(rng, self.auctions // 2, later) for later in (False, True)]
        items = pd.concat([items for items, _ in halves], ignore_index=True)
        values = np.vstack([values for _, values in halves])
        lots, buyers = np.nonzero(~np.isnan(values))
        log = items.iloc[lots].assign(lot=lots, buyer=[f"b{buyer}" for buyer in buyers])
        bids = values[lots, buyers]
        return log.assign(bid=np.where(bids >= log["floor"], bids, 0)).reset_index(drop=True)


WORLDS = {
    "plain": World(3000, (1.4, 1.0, 0.8)),
    "small log": World(300, (1.6, 1.0), noise="narrow", shared_shock=0.05),
    "small and noisy": World(400, (1.3, 1.0, 0.9)),
    "Pareto tail": World(3000, (1.5, 1.0, 0.8), noise="pareto", attendance=0.6),
    "small, with wild bids": World(600, (1.8, 1.0), noise="wild", shared_shock=0.1),
    "many buyers": World(2000, tuple(np.linspace(1.5, 0.6, 12)), attendance=0.2),
    "floors by item": World(2000, (1.5, 1.0, 0.7), floor=5.0, floor_follows_size=True),
    "no floor": World(1500, (1.3, 1.0), floor=0.0, attendance=0.7),
    # Values are uniform up to 16, so the floor of 8 is the best of all reserves.
    "nothing to gain": World(
        2000, (1.0, 1.0, 1.0), noise="uniform", shared_shock=0, size_effect=0, floor=8.0
    ),
    "buyers change halfway": World(3000, (1.6, 1.0, 0.8), later_strengths=(1.2, 1.1, 1.0)),
}


def eager_revenue(values, reserves):
    """The total of an auction in which bids under their own reserves are removed first."""
    entered = np.where(values >= reserves, values, -np.inf)
    winners = entered.argmax(axis=1)
    ranked = np.sort(entered, axis=1)
    prices = np.maximum(reserves[np.arange(len(values)), winners], ranked[:, -2])
    return prices[np.isfinite(ranked[:, -1])].sum()


def true_lift(world, rule, rng, auctions):
    """What a rule file earns over the world's own floors, on fresh auctions."""
    items, values = world.draw(rng, auctions)
    priced = rule.reserves(items)
    columns = [
        priced.get(f"reserve_b{buyer}", priced["reserve"]) for buyer in range(values.shape[1])
    ]
    floors = np.broadcast_to(items["floor"].to_numpy()[:, None], values.shape)
    return eager_revenue(values, np.column_stack(columns)) / eager_revenue(values, floors) - 1


def trial(world, seed, fresh_auctions=FRESH_AUCTIONS):
    """One log's recommendation: whether it changes the rule, its stated interval, and its truth."""
    rng = np.random.default_rng(seed)
    floor = "floor" if world.floor_follows_size else world.floor or None
    fit = training.fit_market(
        world.log(rng), "bid", ["size", "kind"], buyer="buyer", auction="lot", floor=floor
    )
    env = gym.make(
        "corp_env:corp_env/CORP-v0", seller="flat", **{"clearing": "eager"} | fit.keywords
    )
    # The report's page is left blank, since drawing it would take a third of the time.
    with tempfile.TemporaryDirectory() as out, mock.patch.object(saving, "html", return_value=""):
        found = training.compare(env, CANDIDATES, runs=200, out=out)
        rule = training.load_rule(Path(out, "rule.json"))
    (row,) = (row for row in found["candidates"] if row["seller"] == found["recommended"])
    changed = found["recommended"] != found["baseline"]
    return changed, row["lift_ci"], true_lift(world, rule, rng, fresh_auctions)


def main(logs_per_world: int = 20) -> None:
    warnings.simplefilter("ignore")
    print("world | logs | new rule | its interval holds | it loses | mean true lift")
    totals = np.zeros(4, int)
    for number, (name, world) in enumerate(WORLDS.items()):
        trials = [trial(world, [number, seed]) for seed in range(logs_per_world)]
        advised = [(interval, truth) for changed, interval, truth in trials if changed]
        held = sum(low <= truth <= high for (low, high), truth in advised)
        lost = sum(truth < 0 for _, truth in advised)
        counts = [len(trials), len(advised), held, lost]
        totals += counts
        mean_lift = np.mean([truth for *_, truth in trials])
        print(name, *counts, f"{mean_lift:+.1%}", sep=" | ", flush=True)
    print("all", *totals, sep=" | ")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
