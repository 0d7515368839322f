import pytest
from playing import make

import baselines
from training.learning.trainer import untrained
from training.studies.responses import Responses
from training.studies.revenue_range import profile_revenues, revenue_range


@pytest.mark.parametrize(
    ("trained", "analytic", "shares"),
    [
        ([], [], (0.7, 0.7)),
        ([], [0.5, 1.0], (0.5, 1.0)),
        ([0.75, 0.8], [], (0.6, 0.9)),
        ([0.8], [1.0], (0.6, 1.0)),
    ],
)
def test_only_trained_profiles_widen_the_range_beyond_themselves(trained, analytic, shares):
    # The reserve is always 0 here, so revenue is proportional to the factor by which all shade.
    market = make(seller="no-reserve", horizon=10).unwrapped.market

    def policy(factor):
        start = {"name": "shade", "parameters": {"factor": factor}}
        made = untrained(market, "cma", 1, [0, 0], start, False)
        return type(made).of(made.settings | {"every_period": True}, None, made._reader)

    judged = {0: baselines.make("shade", market, factor=0.7)}
    plausible = [{0: policy(factor)} for factor in trained]
    plausible += [{0: baselines.make("shade", market, factor=factor)} for factor in analytic]
    found = Responses([], [], {}, True, [judged, *plausible])
    revenues = profile_revenues(market, judged, 20, 0)
    truthful = profile_revenues(market, {0: None}, 20, 0).mean()
    expected = [share * truthful for share in shares]
    assert revenue_range(market, found, judged, revenues, 0) == pytest.approx(expected, rel=1e-5)
