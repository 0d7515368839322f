"""What `delayed` earns with and without `censor`, if buyers lie only where it costs them nothing.

python benchmarks/low_bids.py
"""

import gymnasium as gym
import numpy as np

from corp_env.measuring.intervals import mean_interval
from corp_env.simulation.draws import draw, generators
from corp_env.simulation.simulator import Simulator

RUNS = 2000


def revenues(censor: bool, lie: bool) -> np.ndarray:
    """Each run's revenue. A liar bids 0 in the first window if his value is under the floor."""
    market = gym.make("corp_env/CORP-v0", seller=f"delayed(censor={censor})").unwrapped.market
    simulator = Simulator(market, draw(market, generators(0, range(RUNS))))
    if lie:
        first_window = simulator.bids[:, : market.seller.sample]
        first_window[first_window < market.seller.floor] = 0.0
    return simulator.play(None).revenues().sum(axis=1)


def main() -> None:
    usual = revenues(censor=False, lie=False)
    for censor in (False, True):
        for lie in (False, True):
            found = revenues(censor, lie)
            change = found - usual
            low, high = mean_interval(change)
            print(
                f"censor={censor}, lie={lie}: {found.mean():.1f}, "
                f"a change of {change.mean():+.2f} ({low:+.2f} to {high:+.2f})"
            )


if __name__ == "__main__":
    main()
