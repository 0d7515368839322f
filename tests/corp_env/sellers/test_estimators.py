from types import SimpleNamespace

import numpy as np
import pytest
import reference
from playing import NOISES, make

RADIUS, BOUND = 1.5, 0.25
CASES = ["plain", "none", "few", "wins", "losses", "collinear", "impossible", "repeated", "outside"]


def sample(case, noise, seed, dim=3):
    rng = np.random.default_rng(seed)
    count = {"none": 0, "few": dim - 1}.get(case, 24)
    x = rng.random((count, dim)) + 0.1
    if case == "collinear":
        x[:, 1] = 2 * x[:, 0]
    if case == "repeated":
        x[:] = x[0]
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    beta = np.full(dim, (1.7 if case == "outside" else 1.0) / dim**0.5)
    prices = x @ beta + rng.uniform(-0.3, 0.3, count)
    won = x @ beta + rng.uniform(-0.15, 0.15, count) > prices
    if case in ("wins", "losses"):
        won[:] = case == "wins"
    if case == "impossible":
        prices, won = rng.uniform(0, 1.75, count), rng.random(count) < 0.5
    known = make(noise=noise, dim=dim, preference_bound=RADIUS).unwrapped.market.known
    guess = rng.uniform(-0.4, 0.4, (1, dim))
    seen = SimpleNamespace(contexts=x[None], prices=prices[None], won=won[None], previous=guess)
    return known, seen, (x, prices, won)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [(BOUND, BOUND), (BOUND / 2, BOUND)], ids=["corp", "corp2"])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_fit_reaches_scipys_loss(case, noise, bounds):
    for seed, dim in ((0, 3), (1, 6)):
        known, seen, data = sample(case, noise, seed, dim)
        *beta, bound = known.maximum_likelihood(seen, 1e-3, bounds)[0]
        best = reference.maximum_likelihood(noise, *data, RADIUS, bounds)
        assert np.linalg.norm(beta) <= RADIUS * (1 + 1e-9)
        assert bounds[0] * (1 - 1e-12) <= bound <= bounds[1] * (1 + 1e-12)
        ours, theirs = (reference.likelihood_loss(noise, *data, *p) for p in ((beta, bound), best))
        assert ours <= theirs + 1e-4 * max(1, theirs)


@pytest.mark.parametrize("case", CASES)
def test_least_squares_matches_scipy_over_the_ball(case):
    known, _, (x, _, won) = sample(case, "logistic", 0)
    targets = 3.5 * won
    ours = known.least_squares(x[None], targets[None])[0]
    np.testing.assert_allclose(ours, reference.least_squares(x, targets, RADIUS), atol=1e-5)


def test_the_fit_over_the_ball_is_not_the_free_fit_rescaled():
    known = make(dim=2, preference_bound=1.0).unwrapped.market.known
    x, y = np.array([[1.0, 0], [0, 0.1]]), np.array([0.9, 0.3])
    ours, free = known.least_squares(x[None], y[None])[0], np.array([0.9, 3.0])
    np.testing.assert_allclose(ours, reference.least_squares(x, y, 1.0), atol=1e-6)
    assert np.linalg.norm(ours - free / np.linalg.norm(free)) > 0.5


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(("won", "expected"), [(True, 0.5 + BOUND), (False, 0.0)])
def test_a_flat_likelihood_gives_the_estimate_of_least_norm(noise, won, expected):
    known = make(noise=noise, preference_bound=RADIUS).unwrapped.market.known
    x = np.array([0.6, 0.8, 0.0])
    for guess in ([0, 0, 0], [0.9, -0.5, 0.9], [-1, 0, 0.3]):
        seen = SimpleNamespace(
            contexts=x[None, None],
            prices=np.array([[0.5]]),
            won=np.array([[won]]),
            previous=[guess],
        )
        estimate = known.maximum_likelihood(seen, 1e-3, (BOUND, BOUND))[0, :3]
        np.testing.assert_allclose(estimate, expected * x, atol=1e-6)


@pytest.mark.parametrize("noise", ["logistic", "uniform"])
def test_the_fit_does_not_depend_on_where_it_starts(noise):
    rng, known = np.random.default_rng(0), make(noise=noise).unwrapped.market.known
    for count in (1, 2, 3, 5, 8, 16, 64):
        x = rng.exponential(size=(500, count, 3)) ** 1.5
        x /= np.linalg.norm(x, axis=2, keepdims=True)
        prices = rng.uniform(0, 1.5, (500, count))
        won = x @ np.full(3, 0.6) * rng.uniform(0.7, 1.1, (500, count)) > prices
        first, second = (
            known.maximum_likelihood(
                SimpleNamespace(contexts=x, prices=prices, won=won, previous=guess),
                1e-3,
                (0.25, 0.25),
            )
            for guess in (np.zeros((500, 3)), rng.uniform(-0.8, 0.8, (500, 3)))
        )
        np.testing.assert_allclose(first, second, atol=1e-4)
