import numpy as np
import pytest
from playing import make

import baselines
import corp_env
from baselines.rules import Shade, Shadow
from corp_env.promises import declared_attribute
from corp_env.sellers.interface import declared


class Greedy(Shade):
    def multipliers(self, batch):
        return 0.5 + self.reader.column(batch, "win_rate")


class Wary(Shadow):
    def less(self, batch, shadow):
        return super().less(batch, shadow) * (self.reader.column(batch, "win_rate") > 0.2)


class Deep(Shade):
    def __init__(self, market):
        super().__init__(market, 0.3)


class Flat(Greedy):
    reacts = np.False_

    def multipliers(self, batch):
        return np.ones(len(batch))


@pytest.mark.parametrize(
    ("kind", "reacts"), [(Greedy, True), (Wary, True), (Deep, False), (Flat, False)]
)
def test_new_code_does_not_inherit_a_rivals_promise(kind, reacts):
    rival = kind(make().unwrapped.market)
    assert make(rivals=rival).unwrapped.market.rivals_react == reacts


@pytest.mark.parametrize("name", [name for name in baselines.NAMES if name != "optimal"])
def test_each_baseline_makes_its_own_promises(name):
    bidder = baselines.make(name, make())
    assert declared_attribute(bidder, "memoryless", False)
    assert declared_attribute(bidder, "reacts", True) == (name == "random")


def test_new_code_does_not_inherit_a_sellers_promise():
    class Renamed(corp_env.SCORP):
        files = ("floors.csv",)

    class Cautious(corp_env.SCORP):
        def reserves(self, market, contexts, estimate):
            return 0.9 * super().reserves(market, contexts, estimate)

    assert declared(Renamed(), "independent_windows")
    assert not declared(Cautious(), "independent_windows")
    assert declared(Cautious(), "reads") == "outcomes"
