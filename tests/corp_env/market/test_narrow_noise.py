"""The warning of markets whose best reserves are refused too rarely for CORP to learn."""

import warnings

import numpy as np
import pytest
import reference
from playing import NOISES, ONE_BUYER

from corp_env import MarketWarning
from corp_env.market.keywords import make_market
from corp_env.market.value_range import typical_mean_indices
from corp_env.sellers.pricing import refusal_chances
from corp_env.simulation.draws import draw, generators
from corp_env.simulation.simulator import Simulator

NARROW = {"noise_bound": 0.02, "dim": 2}
quiet = pytest.mark.filterwarnings("ignore::corp_env.MarketWarning")


def signed(rng, n):
    return rng.uniform(-0.5, 0.5, (n, 3))


@pytest.mark.parametrize("valuation", ["linear", "semilog"])
@pytest.mark.parametrize("noise", NOISES)
def test_the_chance_of_a_refusal_is_that_of_brute_force(noise, valuation):
    known = make_market(seller="naive", noise=noise, valuation=valuation).known
    law, inverse = reference.Law(noise, 0.25), reference.PSI[valuation][1]
    means = np.array([-0.1, 0.3, 1.0, 4.0])
    best = [reference.reserve(mean, [law], 1.3 * np.exp(mean), valuation) for mean in means]
    ours = refusal_chances(means, known.noise, known.valuation, known.cap)
    np.testing.assert_allclose(ours, law.cdf(inverse(np.array(best)) - means), atol=0.004)


@quiet
@pytest.mark.parametrize(
    "keywords",
    [{}, {"dim": 12}, {"preference_bound": 0.5}, {"contexts": signed}, {"contexts": np.eye(2)}],
)
def test_the_typical_means_are_those_that_runs_draw(keywords):
    market = make_market(horizon=1024, **keywords)
    draws = draw(market, generators(0, range(300)))
    drawn = market.known.means(draws.contexts, draws.preferences[:, 0])
    below = (drawn[:, :32, None] < typical_mean_indices(market)).mean(axis=(0, 1))
    np.testing.assert_allclose(below, np.linspace(0, 1, 64), atol=0.1)


@pytest.mark.parametrize(
    "keywords",
    [
        NARROW,
        {"seller": "corp(floor=0.01)", **NARROW},
        {"noise": "exponential"},
        {"valuation": "semilog", "noise_bound": 0.05},
        {"contexts": signed, "noise_bound": 0.005},
        {"preferences": [[0.3, 0.3], [5, 5]], "preference_bound": 8},
    ],
)
def test_narrow_noise_is_a_warning_and_a_caveat(keywords):
    with pytest.warns(MarketWarning, match="almost never refused") as caught:
        market = make_market(**keywords)
    assert [str(one.message) in market.caveats() for one in caught] == [True]


@pytest.mark.parametrize(
    "keywords",
    [
        *({"noise": noise} for noise in NOISES),
        *({"valuation": name} for name in ("semilog", "loglog", "logistic")),
        *({"seller": name, **NARROW} for name in ("corp2", "scorp", "naive")),
        ONE_BUYER | {"seller": "corp"},
        {"dim": 1},
        {"dim": 50},
        {"preferences": [[-1.0]]},
        {"max_bid": 0.001, **NARROW},
    ],
)
def test_other_markets_get_neither(keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "refused" not in " ".join(make_market(**keywords).caveats())


def test_a_sampler_is_asked_for_no_more_contexts_than_a_run_has():
    assert not make_market(contexts=lambda rng, n: np.eye(3)[:n], horizon=3).starves_corp()


@quiet
@pytest.mark.slow
@pytest.mark.parametrize("bound", [0.02, 0.25])
def test_the_warning_comes_where_later_epochs_cost_more(bound):
    market = make_market(dim=2, noise_bound=bound, horizon=2**12 - 1)
    draws = draw(market, generators(0, range(100)))
    ideal, earned = (Simulator(m, draws).play(None).revenues() for m in (market.benchmark, market))
    epochs = np.add.reduceat((ideal - earned).mean(axis=0), 2 ** np.arange(12) - 1)
    # Logarithmic regret costs the same in each epoch, and a square root four times as much here.
    assert (epochs[-2:].sum() > 2 * epochs[-6:-4].sum()) == market.starves_corp() == (bound < 0.1)
