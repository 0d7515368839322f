"""LEAP, peers, UCB and monopoly, each against a plain loop over one run's history."""

import math

import numpy as np
import pytest
from playing import make, play
from scipy import optimize

import baselines
from corp_env import InputError, evaluate
from corp_env.sellers.others import LEAP, UCB, Monopoly

HORIZON = 127
ACTIONS = np.random.default_rng(1).uniform(-0.5, 0.2, HORIZON)
LINEAR = [{}, {"n_buyers": 3, "dim": 2, "unit": 70, "max_bid": 77, "rivals": "shade"}]
MARKETS = [*LINEAR, {"valuation": "semilog", "unit": 0.01}, {"valuation": "logistic"}]


def run(seller, keywords):
    env = make(seller=seller, horizon=HORIZON, **keywords)
    return play(env, ACTIONS)[2], env.unwrapped.market.known


@pytest.mark.parametrize("keywords", LINEAR)
def test_leap_steps_on_each_offer_and_then_undercuts(keywords):
    history, known = run("leap", keywords)
    unit, dim = known.valuation.unit, known.dim
    top = known.max_bid / unit
    for buyer in range(known.n_buyers):
        for t, x in enumerate(history.contexts):
            length = 2 ** int(math.log2(t + 1))
            if t + 1 == length:
                weights, offers = np.zeros(dim), 0
            assert history.exploring[t] == ((t + 1 - length) ** 3 < length**2)
            if not history.exploring[t]:
                price = weights @ x - top / 2 * math.sqrt(dim / max(offers, 1))
                assert history.reserves[t, buyer] == pytest.approx(unit * np.clip(price, 0, top))
            elif history.reserves[t, buyer] < math.inf:
                offers += 1
                weights -= dim / offers * (weights @ x - top * history.allocations[t, buyer]) * x
                if (norm := np.linalg.norm(weights)) > known.preference_bound:
                    weights *= known.preference_bound / norm
    assert (history.reserves[~history.exploring] > 0).any()


@pytest.mark.slow
def test_leap_finds_the_preferences():
    history = play(make(seller="leap", n_buyers=1, horizon=2**15 + 1100))[2]
    errors = history.contexts @ (history.estimates[-1, 0, :3] - history.preferences[0])
    assert errors.std() < 3 * history.estimates[-1, 0, 3] < 0.15


@pytest.mark.parametrize("keywords", MARKETS)
def test_peers_pools_the_other_buyers_bids_of_the_last_epoch(keywords):
    history, known = run("peers", keywords)
    for buyer in range(known.n_buyers):
        others = [other for other in range(known.n_buyers) if other != buyer]
        contexts = np.vstack([history.contexts[31:63] for _ in others])
        bids = known.index(np.hstack([history.bids[31:63, other] for other in others]))
        beta = optimize.minimize(
            lambda beta, x=contexts, y=bids: ((x @ beta - y) ** 2).mean(),
            np.zeros(known.dim),
            constraints={
                "type": "ineq",
                "fun": lambda beta: known.preference_bound**2 - beta @ beta,
            },
            tol=1e-13,
        ).x
        expected = known.best_reserve(history.contexts[63:] @ beta)
        np.testing.assert_allclose(history.reserves[63:, buyer], expected, rtol=1e-4)


@pytest.mark.parametrize("n_buyers", [2, 4])
def test_nobody_gains_against_peers_in_any_run(n_buyers):
    class Wild:
        def __init__(self):
            self.rng = np.random.default_rng(0)

        def predict(self, observation, **_):
            return self.rng.uniform(-1, 1, len(observation)), None

    env = make(seller="peers", n_buyers=n_buyers, horizon=63)
    for bidder in (Wild(), baselines.make("shade", env), baselines.make("shadow", env)):
        result = evaluate(bidder, env, runs=100)
        assert (result.utility <= result.truthful_utility + 1e-12).all()
        assert result.gain < 0


@pytest.mark.parametrize("keywords", MARKETS)
@pytest.mark.parametrize("seller", [UCB(), UCB(arms=4, bonus=1)])
def test_ucb_plays_the_most_hopeful_floor(seller, keywords):
    history, known = run(seller, keywords)
    for buyer in range(known.n_buyers):
        paid = [[] for _ in range(seller.arms)]
        for t in range(HORIZON):
            hopes = [
                np.mean(one) + seller.bonus * math.sqrt(2 * math.log(t) / len(one))
                if one
                else math.inf
                for one in paid
            ]
            arm = hopes.index(max(hopes))
            assert history.reserves[t, buyer] == pytest.approx(arm / seller.arms * known.max_bid)
            paid[arm].append(history.payments[t, buyer] / known.max_bid)


@pytest.mark.parametrize("keywords", MARKETS)
def test_monopoly_asks_the_best_price_for_the_recent_bids(keywords):
    history, known = run("monopoly", keywords)
    for buyer in range(known.n_buyers):
        for t in range(HORIZON):
            bids = history.bids[max(t - 32, 0) : t, buyer]
            best = max(sorted(bids), key=lambda price: price * (bids >= price).sum(), default=0)
            assert history.reserves[t, buyer] == pytest.approx(best)


@pytest.mark.slow
def test_a_steady_bid_meets_the_monopoly_price():
    env = make(seller="monopoly", n_buyers=1, horizon=4, action="bid", unit=0.7)
    assert all(play(env, action)[2].allocations.all() for action in np.linspace(-0.9, 1, 60))


@pytest.mark.parametrize("name", ["leap", "peers", "ucb", "monopoly"])
def test_the_unit_changes_nothing_but_the_money(name):
    plain, scaled = (
        play(make(seller=name, horizon=HORIZON, unit=unit, information="transparent"), ACTIONS)
        for unit in (1, 250)
    )
    np.testing.assert_allclose(scaled[0], plain[0], atol=1e-5)
    np.testing.assert_allclose(scaled[1], 250 * plain[1], atol=1e-6)


def test_what_each_reads_and_refuses():
    markets = [make(seller=name).unwrapped.market for name in ("leap", "peers", "ucb", "monopoly")]
    assert [market.reads for market in markets] == ["outcomes", "rivals", "outcomes", "bids"]
    assert [market.estimates_preferences for market in markets] == [True, True, False, False]
    with pytest.raises(InputError, match="leap is not defined for semilog"):
        make(seller="leap", valuation="semilog")
    with pytest.raises(InputError, match="at least 2 buyers"):
        make(seller="peers", n_buyers=1)
    for kind, name in ((LEAP, "margin"), (UCB, "arms"), (UCB, "bonus"), (Monopoly, "memory")):
        with pytest.raises(InputError, match=name):
            kind(**{name: -1})
