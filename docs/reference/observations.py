"""Write observations.md from the code. The page is committed, so that it reads without the site."""

from pathlib import Path

import gymnasium as gym

from corp_env.simulation.spaces import MEANINGS

PAGE = Path(__file__).with_suffix(".md")
TEXT = """\
# Observations

<!-- Written by `python docs/reference/observations.py`. Edit that, or MEANINGS in spaces.py. -->

An observation is a flat float32 Box. These are its entries in the default market, which has three
features. With another `dim` the later entries shift, so look an index up by its name:
`env.unwrapped.observation_names.index("value")`.

Prices are shares of your mean value when you paid them, and bids are shares of your value. Both are
capped at 2. A rival bidder gets the same entries for his own seat. Under log-log valuations, the
context is shown as its logarithm, scaled into the unit ball.

{private}

With `information="transparent"` these follow. The seller sets how many estimates there are.

{transparent}
"""


def rows(information):
    env = gym.make("corp_env/CORP-v0", information=information).unwrapped
    space = env.observation_space
    return [
        f"| {index} | `{name}` | [{space.low[index]:g}, {space.high[index]:g}] | "
        f"{MEANINGS[name.rstrip('_0123456789')]} |"
        for index, name in enumerate(env.observation_names)
    ]


def page():
    head = ["| Index | Name | Bounds | Meaning |", "|---|---|---|---|"]
    private = rows("private")
    further = rows("transparent")[len(private) :]
    return TEXT.format(private="\n".join(head + private), transparent="\n".join(head + further))


if __name__ == "__main__":
    PAGE.write_text(page())
