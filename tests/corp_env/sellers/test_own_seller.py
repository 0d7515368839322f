import numpy as np
import pytest
from playing import make, play

import baselines
import corp_env
from corp_env import InputError


class Pooled(corp_env.Seller):
    """Every five periods, one reserve for all: the mean price of the sales so far."""

    def estimate_size(self, market):
        return 2

    def windows(self, horizon):
        return [(first, first + 4) for first in range(1, horizon, 5)]

    def fit(self, market, auctions):
        views = [auctions.of(buyer) for buyer in range(market.n_buyers)]
        paid = sum(np.where(view.won, view.prices, 0).sum(axis=1) for view in views)
        total = auctions.previous + np.c_[paid, sum(view.won.sum(axis=1) for view in views)]
        auctions.contexts[:] = auctions.bids[:] = 0  # its copies are its own to spoil
        return total

    def reserves(self, market, contexts, estimate):
        price = estimate[:, :1] / np.maximum(estimate[:, 1:], 1)
        return np.broadcast_to(price, contexts.shape[:2])


@pytest.mark.parametrize("seller", [Pooled, Pooled(), f"{__file__}:Pooled"])
def test_a_seller_may_pool_buyers_keep_totals_and_time_its_refits(seller):
    history = play(make(seller=seller, n_buyers=3, horizon=43, information="transparent"), -0.1)[2]
    for t in range(5, 43):
        past = slice(t - t % 5)
        expected = history.payments[past].sum() / history.allocations[past].sum()
        np.testing.assert_allclose(history.reserves[t], expected)
    np.testing.assert_allclose(np.linalg.norm(history.contexts, axis=1), 1)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda r: r * np.nan, "NaN reserves"),
        (lambda r: r - 9, "negative reserves"),
        (lambda r: r[0], r"reserves of shape \(5,\), where \(1, 5\)"),
        (lambda r: "cheap", "reserves that are not"),
    ],
)
@pytest.mark.parametrize(("information", "steps"), [("private", 5), ("transparent", 4)])
def test_bad_reserves_name_the_seller_and_lose_nothing(spoil, words, information, steps):
    class Flaky(Pooled):
        broken = False

        def reserves(self, market, contexts, estimate):
            reserves = super().reserves(market, contexts, estimate)
            return spoil(reserves) if self.broken else reserves

    seller = Flaky()
    env = make(seller=seller, horizon=20, information=information)
    expected = play(make(seller=Pooled, horizon=20, information=information))[0]
    env.reset(seed=0)
    for _ in range(steps):
        env.step(0.0)
    seller.broken = True
    with pytest.raises(InputError, match=f"The seller Flaky returned {words}"):
        env.step(-1.0)
    seller.broken = False
    rest = [env.step(0.0)[0] for _ in range(20 - steps)]
    np.testing.assert_array_equal(rest, expected[steps + 1 :])


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"fit": corp_env.Seller.fit}, r"must define fit\(\)"),
        ({"fit": lambda *_: np.full((1, 2), np.nan)}, "NaN estimates"),
        ({"windows": lambda *_: [(1, 5), (5, 9)]}, "disjoint"),
        ({"phase": lambda *_: 99}, r"phase\(1\) of the seller Odd"),
        ({"__init__": lambda self, needed: None}, "needs arguments"),
    ],
)
def test_other_faults_of_a_seller_are_named(members, words):
    with pytest.raises(InputError, match=words):
        play(make(seller=type("Odd", (Pooled,), members), horizon=20))


def test_a_truthful_rival_is_fitted_only_when_revenue_or_history_is_wanted():
    fitted = []

    class Watched(corp_env.CORP):
        def fit(self, market, auctions):
            fitted.append(auctions.buyer)
            return super().fit(market, auctions)

    env = make(seller=Watched(), horizon=31)
    env.reset(seed=0)
    for _ in range(31):
        env.step(0.0)
    assert fitted == [0] * 4
    env.unwrapped.history()
    assert fitted == [0] * 4 + [1] * 4


def test_each_rival_bids_on_his_own_observation_and_keeps_his_state():
    class Recorder:
        def __init__(self):
            self.calls = []

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            self.calls.append((observation[0].copy(), state, bool(episode_start[0])))
            return np.full((1, 1), -0.05), (state or 0) + 1

    plain, recorder = make(n_buyers=4, horizon=30), Recorder()
    env = make(
        n_buyers=4, horizon=30, rivals=[baselines.make("shade", plain, factor=0.5), recorder, None]
    )
    history = play(env)[2]
    np.testing.assert_allclose(history.bids, history.values * [1, 0.5, 0.95, 1])
    seen, states, starts = zip(*recorder.calls, strict=True)
    seen = dict(zip(env.unwrapped.observation_names, np.transpose(seen), strict=True))
    np.testing.assert_allclose(
        seen["value"] * env.unwrapped.max_bid, history.values[:, 2], rtol=1e-6
    )
    wins = history.allocations[:, 2].cumsum()[:-1]
    np.testing.assert_allclose(seen["win_rate"][1:], wins / np.arange(1, 30), rtol=1e-6)
    assert states == (None, *range(1, 30))
    assert starts == (True, *[False] * 29)


@pytest.mark.slow
def test_scorp_with_an_objective_is_measured_against_the_same_objective():
    mix = corp_env.SCORP(corp_env.RevenueWelfareMix(0.5))
    assert make(seller=mix).unwrapped.market.benchmark.seller.objective == mix.objective
    kind, plain = (play(make(seller=seller))[2] for seller in ("scorp-welfare", "scorp"))
    np.testing.assert_array_equal(kind.estimates, plain.estimates)
    assert (kind.reserves <= plain.reserves + 1e-6).all()
    assert kind.reserves[~kind.exploring].mean() < plain.reserves[~plain.exploring].mean() - 0.01


@pytest.mark.parametrize(
    ("reads", "field"),
    [("outcomes", "bids"), ("outcomes", "of"), ("rivals", "won"), ("rivals", "prices")],
)
def test_a_seller_is_handed_nothing_beyond_its_declaration(reads, field):
    peeks = type("Peeks", (Pooled,), {"reads": reads, "fit": lambda s, m, a: getattr(a, field)})
    with pytest.raises(InputError, match=f"auctions.{field}, which its `reads`"):
        play(make(seller=peeks, horizon=9))


def test_a_declaration_covers_only_the_fit_that_it_was_made_for():
    def reads(**members):
        return make(seller=type("Mine", (corp_env.CORP,), members)).unwrapped.market.reads

    assert reads() == reads(fit=Pooled.fit, reads="outcomes") == "outcomes"
    assert reads(fit=Pooled.fit) == "bids"
    with pytest.raises(InputError, match="Did you mean 'outcomes'"):
        reads(reads="outcome")
