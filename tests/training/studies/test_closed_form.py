"""Two buyers whose values are uniform on [0, 1], each priced at the best price for his own bids.

In the symmetric equilibrium a value v under 3/4 is bid as (3/16) / (1 - v), and the reserve is 3/16
(Nedelec and others, arXiv:1808.06979). Revenue and utility are then those of an auction without a
reserve: 1/3, and 1/6 for each buyer.
"""

import numpy as np
import pytest
from cases import TWO_UNIFORM
from playing import make

import baselines
from corp_env.measuring.evaluation import batches
from corp_env.measuring.playing import play
from corp_env.simulation.simulator import Simulator
from training.studies.profiles import seen_from

RESERVE = 3 / 16
RUNS = 400
HORIZON = 500


def assert_closed_form(played):
    revenues = played.revenues()
    assert revenues.mean() == pytest.approx(1 / 3, abs=4 * revenues.std() / revenues.size**0.5)
    for buyer in range(2):
        earned = played.seat(buyer).utilities(slice(None))
        assert earned.mean() == pytest.approx(1 / 6, abs=4 * earned.std() / earned.size**0.5)


@pytest.mark.parametrize("clearing", ["lazy", "eager"])
def test_the_equilibrium_bids_earn_what_the_closed_form_gives(clearing):
    env = make(seller=f"flat(floor={RESERVE})", horizon=HORIZON, clearing=clearing, **TWO_UNIFORM)
    market = env.unwrapped.market
    played = Simulator(market, next(batches(market, RUNS, 0)))
    values = played.draws.values
    played.bids[:] = np.where(values < 3 / 4, RESERVE / (1 - values), values)
    assert_closed_form(played.play(None))


def test_threshold_bids_that_equilibrium_so_that_no_higher_reserve_earns_more():
    # Low values are bid at more than twice their size, which takes absolute actions.
    market = make(seller="monopoly", horizon=HORIZON, action="bid", **TWO_UNIFORM).unwrapped.market
    strategy = baselines.make("threshold", market, quantile=3 / 4)
    seated = seen_from(market, 0, {0: strategy})
    bids = play(strategy, seated, next(batches(market, 100, 0))).bids[:, market.influence.watched]
    for reserve in (0.2, 0.4, 0.6, 0.74):
        assert reserve * (bids >= reserve).mean() == pytest.approx(RESERVE, abs=0.005)
