"""An audit's gain in known markets, and in those fitted to their logs without replay.

python benchmarks/known_market.py
"""

import tempfile
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

import training
from corp_env.market.definition import market_of
from corp_env.simulation.draws import draw, generators

AUCTIONS = 4000
rng = np.random.default_rng(21)
BOX = np.c_[np.ones(3000), rng.beta(2, 3, (3000, 2))] / 3**0.5
SPHERE = rng.exponential(size=(3000, 3)) ** 1.5
SPHERE /= np.linalg.norm(SPHERE, axis=1, keepdims=True)
MARKETS: dict[str, dict[str, Any]] = {
    "linear, logistic": {"contexts": SPHERE, "preferences": [[0.9, 0.4, 0.5], [0.35, 0.95, 0.45]]},
    "linear, laplace": {
        "contexts": BOX,
        "preferences": [[1.0, 0.8, 0.2], [0.9, 0.3, 0.7]],
        "noise": "laplace",
        "noise_bound": 0.3,
        "unit": 12,
    },
    "semi-log, gumbel": {
        "contexts": BOX,
        "preferences": [[0.7, 0.9, 0.3], [0.6, 0.4, 0.8]],
        "noise": "gumbel",
        "noise_bound": 0.5,
        "valuation": "semilog",
        "unit": 300,
    },
}


def fitted(truth: dict[str, Any]) -> dict[str, Any]:
    """The keywords of the market that is fitted to a log of truthful bids in `truth`."""
    market = market_of(gym.make("corp_env/CORP-v0", horizon=AUCTIONS, **truth))
    drawn = draw(market, generators(3, range(1)))
    items = pd.DataFrame(drawn.contexts[0], columns=list("abc")).rename_axis("lot")
    bids = [items.assign(who=buyer, bid=drawn.values[0, :, buyer]) for buyer in range(2)]
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/log.csv"
        pd.concat(bids).to_csv(path)
        fit = training.fit_market(path, "bid", "a,b,c", "who", auction="lot", replay=False)
    return fit.keywords


def largest_gain(keywords: dict[str, Any], seller: str) -> str:
    """The largest gain that a short audit finds, with its margin."""
    env = gym.make("corp_env/CORP-v0", seller=seller, **keywords)
    bidders = training.audit(env, steps=2_000_000, runs=1000)["bidders"]
    best = max(bidders, key=lambda bidder: bidder["gain"])
    margin = best["gain_ci"][1] - best["gain"]
    return f"{best['gain']:.1%} ±{100 * margin:.1f}"


def main() -> None:
    for name, truth in MARKETS.items():
        keywords = fitted(truth)
        sellers = ["corp"]
        if truth.get("valuation", "linear") == "linear":
            sellers.append("scorp")
        for seller in sellers:
            true_gain = largest_gain(truth, seller)
            fitted_gain = largest_gain(keywords, seller)
            print(f"{name}, {seller}: true {true_gain}, fitted {fitted_gain}")


if __name__ == "__main__":
    main()
