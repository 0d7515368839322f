import numpy as np
import pytest
from playing import make

import baselines
from corp_env.measuring.evaluation import batches
from corp_env.measuring.playing import play
from corp_env.simulation.simulator import Simulator
from training.studies.deviations import judge_candidates, stages_of
from training.studies.profiles import seen_from
from training.studies.strategies import spliced, while_watched, with_withholding


@pytest.mark.parametrize(
    ("keywords", "starts"),
    [
        ({"gamma": 0.99}, [0]),
        ({"gamma": 1}, [0]),
        ({"gamma": 0.9, "horizon": 127}, [0, 29, 58]),
        ({"gamma": 0.1}, list(range(0, 255, 22))),
        ({"gamma": 0.1, "seller": "no-reserve"}, [0]),
    ],
)
def test_a_run_is_cut_only_where_the_discount_would_hide_a_bid(keywords, starts):
    market = make(**keywords).unwrapped.market
    stages = stages_of(market)
    assert [stage.start for stage in stages] == starts
    assert [row for stage in stages for row in stage] == list(range(market.horizon))


@pytest.mark.parametrize("clearing", ["lazy", "eager"])
def test_a_late_deviation_is_worth_what_it_earns_from_its_own_period_on(clearing):
    market = make(seller="naive", gamma=0.8, horizon=63, clearing=clearing).unwrapped.market
    stages = stages_of(market)
    assert stages[1] == range(14, 28)
    shade = baselines.make("shade", market, factor=0.5)
    advantage = judge_candidates(market, None, {"shade": shade}, stages, 50, 0)[1]["shade"]

    draws = next(batches(market, 50, 0))
    truthful = Simulator(market, draws).play(None)
    deviating = Simulator(market, draws)
    deviating.bids[:, 14:28, 0] *= 0.5
    rows = slice(14, None)
    changes = deviating.play(None).learner.utilities(rows) - truthful.learner.utilities(rows)
    expected = changes @ 0.8 ** np.arange(1, 50)
    assert np.abs(expected).mean() > 0.1
    np.testing.assert_allclose(advantage.earned, expected, atol=1e-3)


def test_overbidding_that_the_discount_hides_is_found_out():
    market = make(seller="naive", gamma=0.8, horizon=127).unwrapped.market
    stages = stages_of(market)
    overbid = baselines.make("overbid", market, factor=1.5)
    late_only = spliced(market, stages, [None] * (len(stages) - 1) + [overbid])
    first, *_, last = judge_candidates(market, late_only, {"truthful": None}, stages, 300, 0)
    assert abs(first["truthful"].gain["gain"]) < 1e-4
    assert last["truthful"].gain_low > 0.02


@pytest.mark.parametrize("action", ["multiplier", "bid", "discrete"])
def test_a_spliced_strategy_bids_as_each_part_does_in_any_seat(action):
    market = make(seller="delayed(delay=5, sample=12)", horizon=30, action=action).unwrapped.market
    half = baselines.make("shade", market, factor=0.5)
    withholding = with_withholding(market, half, baselines.make("withholder", market))
    parts = [withholding, None, while_watched(market, half)]
    strategy = spliced(market, [range(4), range(4, 8), range(8, 30)], parts)

    seated = seen_from(market, 0, {0: strategy})
    played = play(strategy, seated, next(batches(market, 20, 0)))
    values = played.draws.values
    expected = values.copy()
    expected[:, :4] = np.where(values[:, :4] < market.seller.floor, 0, values[:, :4] / 2)
    expected[:, 8:12] /= 2  # the seller reads no later period
    np.testing.assert_allclose(played.bids, expected, atol=1e-6)
