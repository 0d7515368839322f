"""The regression on bids of which some are unseen or absent, against SciPy."""

import numpy as np
import pytest
import reference
from playing import make
from scipy import integrate, optimize, stats

RADIUS = 1.5
BOUND = 0.25
EXPONENTIAL_MEAN = stats.truncexpon(6).mean()
EXPONENTIAL_SCALE = BOUND / (6 - EXPONENTIAL_MEAN)
LAWS = {
    "uniform": stats.uniform(-BOUND, 2 * BOUND),
    "normal": stats.truncnorm(-3, 3, scale=BOUND / 3),
    "triangular": stats.triang(0, -BOUND / 2, 1.5 * BOUND),
    "exponential": stats.truncexpon(6, -EXPONENTIAL_MEAN * EXPONENTIAL_SCALE, EXPONENTIAL_SCALE),
}


def knowledge(**keywords):
    return make(seller="naive", preference_bound=RADIUS, **keywords).unwrapped.market.known


def sample(law, periods, seed=0, beta=(0.7, 0.3, 0.5)):
    """Contexts, truthful bids, and reserves that about half of them miss."""
    rng = np.random.default_rng(seed)
    contexts = rng.exponential(size=(periods, len(beta)))
    contexts /= np.linalg.norm(contexts, axis=1, keepdims=True)
    means = contexts @ beta
    bids = means + law.rvs(periods, random_state=rng)
    return contexts, bids, means + rng.uniform(-0.2, 0.2, periods)


def fit(known, contexts, bids, reserves, present=None):
    """The regression of one run, which is shown no bid under its reserve."""
    present = np.ones(bids.shape, dtype=bool) if present is None else present
    seen = present & (bids >= reserves)
    arrays = (contexts, np.where(seen, bids, 0), reserves, seen, present)
    return known.censored_regression(*(array[None] for array in arrays))[0]


def make_loss(law, contexts, bids, reserves):
    """The regression's objective, from the law's density by quadrature."""
    low, high = law.support()
    grid = np.linspace(low, high, 20_001)
    density = law.pdf(np.clip(grid, low + 1e-12, high - 1e-12))
    mass = integrate.cumulative_trapezoid(density, grid)
    mean_below = np.r_[low, integrate.cumulative_trapezoid(grid * density, grid) / mass]
    area = integrate.cumulative_trapezoid(mean_below, grid, initial=0)
    seen = bids >= reserves

    def loss(beta):
        errors = (bids - contexts @ beta)[seen]
        gaps = (reserves - contexts @ beta)[~seen]
        inside = np.interp(gaps, grid, area - area[-1])
        beyond = (np.minimum(gaps, low) ** 2 - low**2) / 2
        return (errors**2).sum() / 2 + (inside + beyond).sum()

    return loss


def minimum_in_the_ball(loss, start):
    ball = {"type": "ineq", "fun": lambda beta: RADIUS**2 - beta @ beta}
    return optimize.minimize(loss, start, method="SLSQP", constraints=ball, tol=1e-13).x


@pytest.mark.parametrize("noise", LAWS)
@pytest.mark.parametrize("case", ["truthful", "lies", "outside the ball"])
def test_it_finds_scipys_minimum(noise, case):
    beta = (1.4, 0.6, 1.0) if case == "outside the ball" else (0.7, 0.3, 0.5)
    contexts, bids, reserves = sample(LAWS[noise], 60, beta=beta)
    if case == "lies":  # which no noise within the bound explains
        bids[:6] = 0.0
        reserves[:6] = 0.1
        bids[6:9] = 1.7
    best = minimum_in_the_ball(make_loss(LAWS[noise], contexts, bids, reserves), np.zeros(3))
    ours = fit(knowledge(noise=noise), contexts, bids, reserves)
    np.testing.assert_allclose(ours, best, atol=2e-5)


def test_under_normal_noise_it_is_the_tobit_maximum_of_likelihood():
    deviation = 0.1
    law = stats.truncnorm(-7, 7, scale=deviation)
    contexts, bids, reserves = sample(law, 80)
    seen = bids >= reserves

    def negative_log_likelihood(beta):
        normal = stats.norm(contexts @ beta, deviation)
        return -np.where(seen, normal.logpdf(bids), normal.logcdf(reserves)).sum()

    best = minimum_in_the_ball(negative_log_likelihood, np.full(3, 0.5))
    ours = fit(knowledge(noise=law), contexts, bids, reserves)
    np.testing.assert_allclose(ours, best, atol=2e-5)


def test_under_semilog_valuations_it_fits_the_logarithms():
    contexts, indices, limits = sample(LAWS["normal"], 60)
    known = knowledge(noise="normal", valuation="semilog", unit=20)
    best = minimum_in_the_ball(make_loss(LAWS["normal"], contexts, indices, limits), np.zeros(3))
    ours = fit(known, contexts, 20 * np.exp(indices), 20 * np.exp(limits))
    np.testing.assert_allclose(ours, best, atol=2e-5)


@pytest.mark.parametrize("noise", LAWS)
def test_it_recovers_the_preferences_where_the_seen_bids_alone_mislead(noise):
    contexts, bids, reserves = sample(LAWS[noise], 40_000)
    present = np.arange(len(bids)) % 4 > 0
    seen = present & (bids >= reserves)
    ours = fit(knowledge(noise=noise), contexts, bids, reserves, present)
    np.testing.assert_allclose(ours, [0.7, 0.3, 0.5], atol=0.008)
    assert np.abs(np.linalg.lstsq(contexts[seen], bids[seen])[0] - ours).max() > 0.008


def test_absent_buyers_are_left_out():
    contexts, bids, _ = sample(LAWS["uniform"], 30)
    present = np.arange(30) % 3 > 0
    expected = reference.least_squares(contexts[present], bids[present], RADIUS)
    known = knowledge()
    np.testing.assert_allclose(fit(known, contexts, bids, 0 * bids, present), expected, atol=1e-5)
    plain = known.least_squares(contexts[None], bids[None], present[None])[0]
    np.testing.assert_allclose(plain, expected, atol=1e-5)


def test_several_buyers_count_as_so_many_more_periods():
    contexts, bids, reserves = sample(LAWS["uniform"], 30)
    bids = np.column_stack([bids, bids[::-1]])
    reserves = np.column_stack([reserves, reserves])
    present = np.random.default_rng(1).random((30, 2)) < 0.7
    known = knowledge()
    stacked = fit(known, contexts.repeat(2, 0), bids.ravel(), reserves.ravel(), present.ravel())
    np.testing.assert_allclose(fit(known, contexts, bids, reserves, present), stacked, atol=1e-6)


@pytest.mark.parametrize(("reserve", "mean"), [(0.8, 0.0), (0.1, 0.1 - BOUND), (np.inf, 0.0)])
def test_with_no_bid_seen_it_is_the_shortest_fit_that_puts_them_all_under(reserve, mean):
    context = np.array([0.6, 0.8, 0.0])
    ours = fit(knowledge(), np.tile(context, (5, 1)), np.zeros(5), np.full(5, reserve))
    np.testing.assert_allclose(ours, mean * context, atol=1e-5)


def test_with_nobody_present_it_is_zero():
    contexts, bids, reserves = sample(LAWS["uniform"], 5)
    assert not fit(knowledge(), contexts, bids, reserves, np.zeros(5, dtype=bool)).any()


def test_a_run_is_fitted_as_it_would_be_alone_and_by_least_squares_if_all_was_seen():
    runs = [sample(LAWS["uniform"], 20, seed) for seed in range(3)]
    contexts, bids, reserves = map(np.array, zip(*runs, strict=True))
    reserves[1] = 0.0
    seen = bids >= reserves
    known = knowledge()
    together = known.censored_regression(contexts, bids, reserves, seen, np.ones_like(seen))
    alone = [fit(known, *run) for run in zip(contexts, bids, reserves, strict=True)]
    np.testing.assert_array_equal(together, alone)
    np.testing.assert_array_equal(together[1], known.least_squares(contexts, bids)[1])


def test_arrays_of_another_shape_are_refused():
    contexts, bids, reserves = sample(LAWS["uniform"], 5)
    with pytest.raises(ValueError, match="one shape"):
        fit(knowledge(), contexts[:4], bids, reserves)
