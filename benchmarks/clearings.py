"""Gain and revenue under each clearing: python benchmarks/clearings.py [--steps N] [--runs N]

Each cell is an audit of the default market with seed 0. Finished cells are kept in --out, so a
second call does only the rest. The second table asks whether a learner profits from moving his
rival's reserve, which under eager clearing can remove the bid that he would have had to beat.
"""

import argparse
import itertools
import json
from pathlib import Path

import gymnasium as gym
import numpy as np

import training
from corp_env.arrays import Floats
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market, market_of
from corp_env.measuring import intervals
from corp_env.measuring.evaluation import batches
from corp_env.measuring.playing import discounted_utility, play
from corp_env.simulation.simulator import Simulator
from training.results.audit import AuditResults, strongest_row
from training.results.schema import Interval

SELLERS = ("corp", "naive", "delayed")
GAMMAS = (0.9, 0.99)
CLEARINGS = ("lazy", "eager", "censored")
SEED = 0
RIVAL = 1


def audited(env: gym.Env, folder: Path, steps: int | None, runs: int) -> AuditResults:
    """The audit that `folder` holds. It is run first if there is none."""
    file = folder / "results.json"
    if not file.exists():
        training.audit(env, out=folder, steps=steps, runs=runs, seed=SEED, overwrite=True)
    return json.loads(file.read_text())


def discounts(market: Market) -> Floats:
    """(horizon,): the weight of each period in the buyer's utility."""
    return market.gamma ** np.arange(1, market.horizon + 1)


def utility_at(played: Simulator, rival_reserves: Floats) -> Floats:
    """(runs,): buyer 0's utility under eager clearing, had his rival met these reserves.

    All bids, his own reserves and the posted prices stay as they were played.
    """
    bids = played.bids[..., 0]
    rival_bids = played.bids[..., RIVAL]
    bid_to_beat = np.where(rival_bids >= rival_reserves, rival_bids, 0)
    prices = np.maximum(played.learner.reserves, bid_to_beat)
    # Where the price stays, so does the outcome, however a tie was broken.
    is_unchanged = (played.offers >= 0) | (prices == played.learner.prices)
    changed_utilities = (played.draws.values[..., 0] - prices) * (bids > prices)
    utilities = np.where(is_unchanged, played.learner.utilities(slice(None)), changed_utilities)
    return utilities @ discounts(played.market)


def rival_figures(played: Simulator) -> tuple[Floats, Floats]:
    """(runs,): the rival's mean reserve, and the share of auctions in which his bid is removed.

    An auction counts with the buyer's discount, since late ones hardly matter to him.
    """
    reserves = played.seat(RIVAL).reserves
    is_removed = played.bids[..., RIVAL] < reserves
    weights = (played.offers < 0) * discounts(played.market)
    capped = np.minimum(reserves, played.market.known.max_bid)
    return np.average(capped, 1, weights), np.average(is_removed, 1, weights)


def measure_channel(learner: Bidder, market: Market, runs: int) -> dict[str, Floats]:
    """By run: what a learner earns as played, and with his rival's reserves as in the truthful
    twin's run; and the rival's figures in both runs."""
    parts = []
    for draws in batches(market, runs, SEED):
        twin = play(None, market, draws)
        played = play(learner, market, draws)
        utility = discounted_utility(played)
        np.testing.assert_allclose(utility_at(played, played.seat(RIVAL).reserves), utility)
        truthful_reserve, truthful_removed = rival_figures(twin)
        reserve, removed = rival_figures(played)
        parts.append(
            {
                "truthful_utility": discounted_utility(twin),
                "utility": utility,
                "utility_without": utility_at(played, twin.seat(RIVAL).reserves),
                "truthful_reserve": truthful_reserve,
                "reserve": reserve,
                "truthful_removed": truthful_removed,
                "removed": removed,
            }
        )
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def in_percent(share: float, interval: Interval) -> str:
    """A share in percent, with half the width of its 95% interval if it has one."""
    high = interval[1]
    if high is None or not np.isfinite(high):
        return f"{100 * share:z.1f}"
    return f"{100 * share:z.1f} ±{100 * (high - share):.1f}"


def gain_cells(results: AuditResults) -> list[str]:
    """The strongest bidder, his gain and utility, and the seller's revenue."""
    best = strongest_row(results)
    return [
        f"`{best['name']}`",
        in_percent(best["gain"], best["gain_ci"]),
        f"{best['truthful_utility']:.2f}, {best['utility']:.2f}",
        f"{best['truthful_revenue']:.0f}, {best['revenue']:.0f}",
    ]


def channel_cells(results: AuditResults, market: Market, folder: Path) -> list[str]:
    """The best learner, what he does to his rival, and his gain with and without that."""
    learners = [bidder for bidder in results["bidders"] if bidder["kind"] == "learned"]
    name = max(learners, key=lambda bidder: bidder["utility"])["name"]
    policy = training.load_policy(folder / f"{name}.safetensors", market)
    by_run = measure_channel(policy, market, results["config"]["runs"])
    mean = {key: values.mean() for key, values in by_run.items()}
    profit = by_run["utility"] - by_run["utility_without"]
    return [
        f"`{name}`",
        f"{mean['truthful_reserve']:.3f}, {mean['reserve']:.3f}",
        f"{100 * mean['truthful_removed']:.1f}, {100 * mean['removed']:.1f}",
        f"{100 * (mean['utility'] / mean['truthful_utility'] - 1):.1f}",
        f"{100 * (mean['utility_without'] / mean['truthful_utility'] - 1):.1f}",
        in_percent(*intervals.ratio(profit, by_run["truthful_utility"], size=1.0)),
    ]


def print_table(titles: list[str], rows: list[list[str]]) -> None:
    """Print a Markdown table whose first columns name the cell."""
    header = ["Seller", "gamma", "Clearing", *titles]
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, help="Bids made in training PPO. [an audit's default]")
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--out", type=Path, default=Path("runs/clearings"))
    flags = parser.parse_args()
    effort = f"steps-{flags.steps or 'default'}-runs-{flags.runs}"

    gain_rows = []
    channel_rows = []
    for seller, gamma, clearing in itertools.product(SELLERS, GAMMAS, CLEARINGS):
        env = gym.make("corp_env/CORP-v0", seller=seller, gamma=gamma, clearing=clearing)
        folder = flags.out / effort / f"{seller}-{gamma}-{clearing}"
        results = audited(env, folder, flags.steps, flags.runs)
        labels = [f"`{seller}`", str(gamma), clearing]
        gain_rows.append(labels + gain_cells(results))
        if clearing != "lazy":  # where a rival's reserve has no part in the buyer's price
            channel_rows.append(labels + channel_cells(results, market_of(env), folder))

    print_table(["Strongest", "Gain", "Buyer's utility", "Seller's revenue"], gain_rows)
    print_table(
        ["Learner", "Rival's reserve", "Rival removed", "Gain", "Without", "Difference"],
        channel_rows,
    )


if __name__ == "__main__":
    main()
