import pickle

import numpy as np
import pytest
from playing import make, play
from scipy import stats

from corp_env.sellers.catalogue import SELLERS
from corp_env.values.noise import SKEWED_NOISES, make_noise

# SciPy's law before it is cut, and where it is cut.
PARENTS = {
    "triangular": (stats.triang(0), 0, 1),
    "gumbel": (stats.gumbel_r(), -1.8, 6),
    "skew-laplace": (stats.laplace_asymmetric(3**-0.5, scale=3**0.5), -5, 15),
    "exponential": (stats.expon(), 0, 6),
}


@pytest.mark.parametrize("name", SKEWED_NOISES)
def test_a_skewed_law_is_scipys_cut_centred_and_stretched_to_its_bound(name):
    parent, low, high = PARENTS[name.removesuffix("-left")]
    mean = parent.expect(lb=low, ub=high, conditional=True, points=[0])
    z = np.linspace(low, high, 777)
    below = (parent.cdf(z) - parent.cdf(low)) / (parent.cdf(high) - parent.cdf(low))
    noise = 2 * (z - mean) / (high - mean)
    if name.endswith("-left"):
        noise, below = -noise, 1 - below
    law = pickle.loads(pickle.dumps(make_noise(name, 2.0)))
    np.testing.assert_allclose(law.survival(noise), 1 - below, atol=1e-7)
    np.testing.assert_allclose(law.ppf(below), noise, atol=1e-6)
    assert max(-law.low, law.high) == 2
    assert law.shape.log_concave


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["exponential", "gumbel-left"])
@pytest.mark.parametrize("seller", SELLERS)
def test_every_seller_sells_under_a_skewed_law(seller, noise):
    history = play(make(seller=seller, noise=noise, horizon=255))[2]
    assert history.values.min() >= 0
    assert np.isfinite(history.payments).all()
    assert history.payments[127:].sum() > 0.1 * history.values[127:].max(axis=1).sum()


@pytest.mark.parametrize("noise", SKEWED_NOISES)
def test_corp_learns_the_preferences_under_a_skewed_law(noise):
    truth = np.array([[0.8, 0.5, 0.4], [0.5, 0.8, 0.4]])
    history = play(make(noise=noise, preferences=truth, horizon=8192))[2]
    np.testing.assert_allclose(history.estimates[-1], truth, atol=0.05)
