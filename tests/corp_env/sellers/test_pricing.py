import numpy as np
import pytest
import reference
from playing import NOISES, make
from reference import Law
from scipy import integrate, stats

from corp_env import CORP2, RevenueWelfareMix

MEANS = np.r_[np.linspace(-1.4, 1.4, 29), -0.2499, -0.126, -0.124, 0.01, 0.13, 0.24]
SKEWED = stats.beta(2, 4, loc=-0.125, scale=0.375)
TOP = 0.25 * 3**0.5 + 1.25


def known(**keywords):
    return make(**keywords).unwrapped.market.known


def law(noise, bound):
    if isinstance(noise, str):
        return Law(noise, bound)
    return stats.beta(2, 4, loc=-bound / 2, scale=1.5 * bound)


@pytest.mark.slow
@pytest.mark.parametrize("valuation", ["linear", "semilog", "loglog", "logistic"])
@pytest.mark.parametrize("noise", [*NOISES, SKEWED])
def test_both_rules_agree_with_brute_force(noise, valuation):
    market = known(noise=noise, valuation=valuation)
    family = [law(noise, bound) for bound in np.linspace(0.125, 0.25, 5)]
    for rule, laws in ((market.best_reserve, family[-1:]), (market.robust_rule(), family)):
        expected = [reference.reserve(mean, laws, market.max_bid, valuation) for mean in MEANS]
        np.testing.assert_allclose(rule(MEANS), expected, atol=2e-6)


@pytest.mark.slow
def test_a_finite_set_agrees_with_brute_force():
    market = known(ambiguity=[("normal", 0.25), ("uniform", 0.1), SKEWED])
    laws = [Law("normal", 0.25), Law("uniform", 0.1), SKEWED]
    expected = [reference.reserve(mean, laws, TOP) for mean in MEANS]
    np.testing.assert_allclose(market.robust_rule()(MEANS), expected, atol=2e-6)


@pytest.mark.filterwarnings("ignore:.*log-concave")
def test_the_higher_of_two_peaks_is_found():
    humps = stats.rv_histogram(([1.0, 0, 0, 1.0], np.linspace(-0.25, 0.25, 5)), density=True)
    expected = [reference.reserve(mean, [humps], TOP) for mean in MEANS]
    np.testing.assert_allclose(known(noise=humps).best_reserve(MEANS), expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES)
def test_corp2_prices_for_its_own_scale(noise):
    market = known(noise=noise)
    for bound in (0.125, 0.2):
        ours = CORP2().reserves(
            market, np.c_[MEANS, 0 * MEANS, 0 * MEANS][None], np.array([[1, 0, 0, bound]])
        )
        expected = [reference.reserve(mean, [Law(noise, bound)], TOP) for mean in MEANS]
        np.testing.assert_allclose(ours[0], expected, atol=2e-6)


def test_uniform_noise_has_its_closed_forms_with_the_far_corner():
    market, w = known(noise="uniform"), np.linspace(-1.4, 1.4, 1001)
    np.testing.assert_allclose(
        market.best_reserve(w), np.maximum((w + 0.25) / 2, w - 0.25).clip(0), atol=1e-6
    )
    pieces = [np.maximum(w + 0.125, 0) / 2, w, (w + 0.25) / 2]
    expected = np.select([w <= 0.125, w < 0.25, w <= 0.75], pieces, w - 0.25)
    np.testing.assert_allclose(market.robust_rule()(w), expected, atol=1e-6)


@pytest.mark.parametrize("noise", [*NOISES, SKEWED])
def test_reserves_rise_with_the_mean_and_no_faster(noise):
    market, w = known(noise=noise), np.linspace(-1.4, 1.4, 2801)
    for rule in (market.best_reserve, market.robust_rule()):
        assert np.diff(rule(w)).min() >= -1e-6
        assert np.diff(rule(w)).max() <= 1e-3 + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES)
def test_the_welfare_mix_agrees_with_numerical_integration(noise):
    rule = known(noise=noise).robust_rule(RevenueWelfareMix(0.4))
    for mean in (0.0, 0.1, 0.3, 0.6, 1.2):
        worst, prices = np.inf, np.union1d(np.linspace(0, TOP, 20001), rule(mean))
        for one in (Law(noise, bound) for bound in np.linspace(0.125, 0.25, 65)):
            sale = 1 - one.cdf(prices - mean)
            below = integrate.cumulative_trapezoid(sale, prices, initial=0)
            worst = np.minimum(worst, prices * sale + 0.4 * (below[-1] - below))
        assert np.interp(rule(mean), prices, worst) >= worst.max() - 1e-5
        assert rule(mean) == pytest.approx(prices[worst.argmax()], abs=2e-3)
