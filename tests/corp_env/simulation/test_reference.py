import numpy as np
import pytest
import reference
from playing import make, play

HORIZON = 70
LIES = {
    "truthful": lambda rng: 0.0,
    "noisy": lambda rng: rng.uniform(-1, 1, HORIZON),
    "shading": lambda rng: np.where(rng.random(HORIZON) < 0.5, -0.5, 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("lies", LIES)
@pytest.mark.parametrize(
    ("seller", "noise", "buyers"),
    [
        ("corp", "logistic", 2),
        ("corp", "uniform", 3),
        ("corp2", "logistic", 2),
        ("corp2", "normal", 1),
        ("scorp", "logistic", 2),
        ("scorp", "laplace", 1),
        ("naive", "logistic", 2),
        ("clairvoyant", "normal", 3),
        ("robust", "uniform", 2),
    ],
)
def test_a_run_agrees_with_the_paper_read_period_by_period(seller, noise, buyers, lies):
    env = make(seller=seller, noise=noise, n_buyers=buyers, horizon=HORIZON)
    _, rewards, history = play(env, LIES[lies](np.random.default_rng(0)))
    draws = env.unwrapped._simulator.draws
    expected = reference.run(
        seller,
        noise,
        0.25,
        0.25 * 3**0.5 + 1,
        history.preferences,
        history.contexts,
        history.bids,
        draws.exploration[0],
        draws.lottery[0],
    )
    np.testing.assert_array_equal(history.allocations, expected["allocations"])
    np.testing.assert_allclose(history.estimates[..., :3], expected["estimates"], atol=1e-3)
    np.testing.assert_allclose(history.reserves, expected["reserves"], atol=1e-3)
    np.testing.assert_allclose(history.payments, expected["payments"], atol=1e-3)
    utility = history.values[:, 0] * history.allocations[:, 0] - history.payments[:, 0]
    np.testing.assert_allclose(rewards, 0.99 ** np.arange(1, HORIZON + 1) * utility, atol=1e-12)
