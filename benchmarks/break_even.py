"""From which horizon CORP beats the best flat reserve: python benchmarks/break_even.py

All buyers play the `shadow` that is tuned against truthful rivals. That is far cheaper than
`compare`, whose learned buyers can leave the seller more or less.
"""

import gymnasium as gym

import baselines
import corp_env
from corp_env.measuring.intervals import ratio

HORIZONS, RUNS = (127, 255, 511, 1023, 2047, 4095), 500


def revenue(seller: str, bidder: str, parameters: dict, **keywords):
    """By run, with every buyer playing this baseline."""
    rival = baselines.make(bidder, gym.make("corp_env/CORP-v0", **keywords), **parameters)
    env = gym.make("corp_env/CORP-v0", seller=seller, rivals=rival, **keywords)
    return corp_env.evaluate(rival, env, RUNS, seed=0).revenue


def main() -> None:
    print(f"| gamma | {' | '.join(f'{one:,}' for one in HORIZONS)} |")
    for gamma in (0.9, 0.97, 0.99):
        cells = []
        for horizon in HORIZONS:
            market = {"gamma": gamma, "horizon": horizon}
            tuned = baselines.tune("shadow", gym.make("corp_env/CORP-v0", **market), 256, seed=1)
            corp, flat = (
                revenue("corp", "shadow", tuned, **market),
                revenue("flat", "truthful", {}, **market),
            )
            lift, (_, high) = ratio(corp - flat, flat)
            cells.append(f"{100 * lift:+.1f} ±{100 * (high - lift):.1f}")
        print(f"| {gamma} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
