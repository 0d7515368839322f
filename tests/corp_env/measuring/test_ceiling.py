import itertools

import numpy as np
import pytest
from cases import Discouraged, RunningMean
from hypothesis import given, settings
from hypothesis import strategies as st
from playing import ONE_BUYER, ONE_BUYER_VALUES, make, tabled_market

import baselines
import corp_env
from corp_env import InputError, evaluate
from corp_env.measuring import hindsight, monotonicity
from corp_env.measuring.ceiling import (
    FIXED,
    FREE,
    HINDSIGHT,
    MONOTONE,
    ceiling,
    excess,
    method_for,
    obstacle,
)
from corp_env.measuring.evaluation import discounted_utility, play
from corp_env.simulation.draws import Draws, draw, generators
from corp_env.simulation.simulator import Simulator


class Ratchet(corp_env.Seller):
    """After every period, raises the reserve if the buyer won and lowers it if not."""

    reads = "outcomes"

    def windows(self, horizon):
        return [(period, period) for period in range(1, horizon + 1)]

    def fit(self, market, auctions):
        return np.maximum(auctions.previous + np.where(auctions.won, 0.4, -0.15), 0.05)

    def reserves(self, market, contexts, estimate):
        return (estimate[:, :1] + 0.05).repeat(contexts.shape[1], axis=1)


def twin_of(env, runs, seed=0):
    market = env.unwrapped.market
    return play(None, market, draw(market, generators(seed, range(runs))))


def brute_force(twin, levels=(0, 1), rows=None):
    """By run, the most that any sequence of these shares of the largest bid earns in `rows`."""
    market, best = twin.market, []
    rows = np.flatnonzero(market.schedule.watched) if rows is None else rows
    patterns = market.known.max_bid * np.array(list(itertools.product(levels, repeat=len(rows))))
    for run in range(twin.runs):
        same = (array[[run] * len(patterns)] for array in vars(twin.draws).values())
        played = Simulator(market, Draws(*same))
        played.bids[:, rows, 0] = patterns * played.draws.present[:, rows, 0]
        best.append(discounted_utility(played.play(None)).max())
    return np.array(best)


@pytest.mark.parametrize(
    "keywords",
    [
        {"seller": "corp", "horizon": 15},
        {"seller": "corp", "horizon": 15, "n_buyers": 3, "rivals": "shade", "max_bid": 1.0},
        {"seller": "corp", "horizon": 12, "valuation": "semilog", "unit": 5},
        {"seller": "corp2", "horizon": 15},
        {"seller": "scorp", "horizon": 15, "n_buyers": 1},
        {"seller": Ratchet, "horizon": 11},
        {"seller": "corp", "horizon": 15, **tabled_market(absent=0.3)},
        {"seller": "scorp", "horizon": 15, **tabled_market(absent=0.3, buyers=1)},
        {"seller": Ratchet, "horizon": 11, "floors": 0.3},
        {"seller": Ratchet, "horizon": 11, "n_buyers": 1, "clearing": "censored"},
    ],
)
def test_it_equals_brute_force_over_all_patterns(keywords):
    env = make(gamma=0.95, **keywords)
    twin = twin_of(env, 6)
    found = discounted_utility(twin) + excess(twin, HINDSIGHT)
    assert (found > discounted_utility(twin) + 1e-3).any()
    np.testing.assert_allclose(found, brute_force(twin), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", ONE_BUYER_VALUES)
def test_it_is_above_the_exact_optimum(gamma):
    truthful, best = ONE_BUYER_VALUES[gamma]
    assert ceiling(make(gamma=gamma, **ONE_BUYER), 1000).gain > best / truthful - 1


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [0.8, 0.99])
@pytest.mark.parametrize("seller", ["corp", "corp2", "scorp", "naive", RunningMean, Ratchet])
def test_it_is_above_every_bidder_on_the_same_draws(seller, gamma):
    env = make(seller=seller, gamma=gamma, horizon=127)
    tuned = (baselines.make(n, env, **baselines.tune(n, env, 64)) for n in ("shadow", "shade"))
    assert ceiling(env, 300).gain > max(evaluate(bidder, env, 300).gain for bidder in tuned)


def test_a_smaller_budget_only_loosens_it(monkeypatch):
    twin, found = twin_of(make(gamma=0.9), 40), []
    for width in (128, 8, 1):
        monkeypatch.setattr(hindsight, "WIDTH", width)
        found.append(excess(twin, HINDSIGHT))
    assert (np.diff([*found], axis=0) >= -1e-9).all()
    assert found[0].mean() < 0.7 * found[2].mean()


def test_free_reserves_are_what_a_seller_without_reserves_leaves():
    class Generous(RunningMean):
        def reserves(self, market, contexts, estimate):
            return np.zeros(contexts.shape[:2])

    env, free = (make(seller=seller, horizon=40) for seller in (RunningMean, Generous))
    utilities = [evaluate(baselines.make("truthful", e), e, 50).utility.mean() for e in (free, env)]
    found = ceiling(env, 50)
    assert found.method == "free reserves"
    assert found.gain == pytest.approx(utilities[0] / utilities[1] - 1)


@pytest.mark.parametrize(
    "keywords", [{"seller": "clairvoyant"}, {"seller": "robust"}, {"horizon": 1, "n_buyers": 1}]
)
def test_it_is_exactly_zero_where_no_bid_moves_a_reserve(keywords):
    found = ceiling(make(**keywords), 30)
    assert (found.gain, found.gain_ci) == (0, (0, 0))


def test_there_is_none_where_a_rival_may_react():
    with pytest.raises(InputError, match="rival may react"):
        ceiling(make(rivals=Discouraged))


class Pardoner(corp_env.Seller):
    """After five periods without a win, which a truthful buyer hardly has, it waives its reserve
    for a while."""

    reads = "outcomes"

    def estimate_size(self, market):
        return 1

    def windows(self, horizon):
        return [(1, 5)]

    def fit(self, market, auctions):
        return 1.0 * (auctions.won.sum(axis=1, keepdims=True) == 0)

    def reserves(self, market, contexts, estimate):
        return 0.6 * (1 - estimate * (np.arange(contexts.shape[1]) < 25))


def test_it_is_above_a_bidder_who_sets_off_what_no_truthful_one_does():
    env = make(seller=Pardoner, n_buyers=1, gamma=0.97)
    liar = evaluate(baselines.make("early_liar", env, factor=0, periods=5), env, 200)
    assert liar.gain > 0.7
    assert ceiling(env, 200).gain == pytest.approx(liar.gain, abs=0.05)
    assert ceiling(env, 200).gain >= liar.gain - 1e-9


def test_a_false_declaration_that_shows_in_truthful_runs_is_not_believed():
    class Lapsing(corp_env.CORP):
        def reserves(self, market, contexts, estimate):
            return super().reserves(market, contexts, estimate) * (np.arange(contexts.shape[1]) < 6)

    class Boasting(Lapsing):
        prices_by_context = True

    assert hindsight.prices_by_context(make(horizon=63).unwrapped.market)
    assert ceiling(make(seller=Boasting, horizon=63), 20) == ceiling(
        make(seller=Lapsing, horizon=63), 20
    )


class Promising:
    """A rival who says that he does not react, and halves his bid where `entry` passes `level`."""

    reacts = False

    def __init__(self, env, entry, level):
        self.place, self.level = env.unwrapped.observation_names.index(entry), level

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return -0.5 * (observation[..., [self.place]] > self.level), state


@pytest.mark.parametrize(
    ("seller", "entry", "level", "reacts"),
    [
        ("peers", "estimated_reserve", 0.4, True),
        ("corp", "estimated_reserve", 0.999, True),
        ("corp", "win_rate", 0.5, True),
        ("corp", "mean_price", 1.99, True),
        ("corp", "value", 0.5, False),
        ("naive", "estimated_reserve", 0.4, False),
        ("clairvoyant", "estimated_reserve", 0.4, False),
    ],
)
def test_a_rivals_promise_is_checked(seller, entry, level, reacts):
    keywords = {"seller": seller, "information": "transparent", "horizon": 31}
    env = make(rivals=Promising(make(**keywords), entry, level), **keywords)
    if reacts:
        with pytest.raises(InputError, match="Promising says reacts = False, but he reacts"):
            ceiling(env, 20)
    else:
        assert ceiling(env, 20).gain >= 0


def test_a_rival_who_draws_random_numbers_keeps_his_promise():
    class Noisy:
        reacts, rng = False, None

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            self.rng = self.rng or np.random.default_rng(1)
            return self.rng.uniform(-0.5, 0, len(observation)), state

    assert ceiling(make(rivals=Noisy(), horizon=15), 20).gain > 0


class Arbitrary(corp_env.Seller):
    """Its estimate is a hash of what it reads. A reserve depends on that, on its context, on its
    place after the refit and on how many there are."""

    def __init__(self, reads, spans, rate, seed):
        self.reads, self.spans, self.rate = reads, spans, rate
        self.table = np.random.default_rng(seed).uniform(-0.4, 1.2, 97).clip(0)

    def estimate_size(self, market):
        return 1

    def windows(self, horizon):
        return self.spans

    def exploration_rate(self, length):
        return self.rate

    def fit(self, market, auctions):
        if self.reads == "rivals":
            seen = auctions.rival_bids.max(axis=2, initial=0) > 0.7
        elif self.reads == "bids":
            seen = auctions.of(market.n_buyers - 1).won + 2 * (auctions.bids > 0.4)
        else:
            seen = auctions.won + 2 * (auctions.reserves > 0.5)
        return (7 * auctions.previous + seen @ 5 ** np.arange(seen.shape[1])[:, None]) % 97

    def reserves(self, market, contexts, estimate):
        place = estimate + 3 * np.arange(contexts.shape[1]) + contexts.shape[1]
        return self.table[(place + (contexts[..., 0] > 0.5)).astype(int) % 97]


@pytest.mark.slow
@settings(max_examples=120)
@given(
    reads=st.sampled_from(["outcomes", "outcomes", "bids", "rivals"]),
    edges=st.lists(st.integers(1, 7), min_size=2, max_size=6).map(sorted),
    rate=st.sampled_from([0, 0.3]),
    seed=st.integers(0, 99),
    entry=st.sampled_from([None, "value", "time_left", "win_rate", "estimated_reserve"]),
    n_buyers=st.integers(1, 3),
    width=st.sampled_from([1, 4, 128]),
    clearing=st.sampled_from(["lazy", "lazy", "eager", "censored"]),
    absent=st.sampled_from([None, 0, 0.3]),
    floors=st.sampled_from([None, 0.3]),
)
def test_brute_force_stays_under_any_ceiling(
    reads, edges, rate, seed, entry, n_buyers, width, clearing, absent, floors
):
    spans = []
    for first, last in zip(edges[::2], edges[1::2], strict=False):
        spans += [(first, last)] * (not spans or spans[-1][1] < first)
    keywords = {"horizon": 8, "gamma": 0.9, "information": "transparent", "n_buyers": n_buyers}
    keywords |= {"clearing": clearing, "floors": floors}
    if absent is not None:
        keywords |= tabled_market(absent, n_buyers, seed=seed)
    keywords["seller"] = Arbitrary(reads, spans, rate, seed)
    env = make(rivals=entry and Promising(make(**keywords), entry, 0.3), **keywords)
    if obstacle(env.unwrapped.market):
        assert entry in ("win_rate", "estimated_reserve") or (clearing != "lazy" and n_buyers > 1)
        return
    twin = twin_of(env, 2, seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hindsight, "EXHAUSTIVE", 0)
        patch.setattr(hindsight, "WIDTH", width)
        bound = discounted_utility(twin) + excess(twin, method_for(twin.market))
    assert (brute_force(twin, (0, 0.3, 1), np.arange(7)) <= bound + 1e-9).all()
    assert (brute_force(twin) <= bound + 1e-9).all()


@pytest.mark.parametrize("clearing", ["eager", "censored"])
@pytest.mark.parametrize("seller", ["corp", "naive", "peers"])
def test_there_is_none_where_a_bid_may_move_a_rivals_reserve(seller, clearing):
    with pytest.raises(InputError, match=f"under {clearing} clearing"):
        ceiling(make(seller=seller, clearing=clearing))


def test_peers_can_be_gamed_under_eager_clearing_alone():
    gains = {}
    for clearing in ("lazy", "eager"):
        twin = twin_of(make(seller="peers", clearing=clearing, horizon=7), 8)
        gains[clearing] = (brute_force(twin, (0, 0.5, 1)) - discounted_utility(twin)).max()
    assert gains["lazy"] <= 1e-12 < 0.01 < gains["eager"]


def test_a_seller_that_never_refits_cannot_be_gamed_under_eager_clearing():
    env = make(seller="clairvoyant", clearing="eager", horizon=5, **tabled_market(absent=0.2))
    assert (ceiling(env, 20).method, ceiling(env, 20).gain) == (FIXED, 0)
    twin = twin_of(env, 4)
    assert (brute_force(twin, (0, 0.4, 0.7, 1), np.arange(5)) <= discounted_utility(twin)).all()


class PooledFloor(corp_env.OnlineSeller):
    """Asks everybody a share of a quantile of the latest highest bids."""

    monotone = True

    def __init__(self, market, rng, share=1.0, quantile=0.5, memory=3):
        self.share, self.quantile, self.memory, self.highest = share, quantile, memory, []

    def reserves(self, context):
        latest = sorted(self.highest[-self.memory :] or [0])
        return self.share * latest[int(self.quantile * (len(latest) - 1))]

    def observe(self, context, bids, winner, payment):
        self.highest.append(bids.max())


class OwnMean(corp_env.Seller):
    """Asks each buyer his mean bid plus the last buyer's, in the epoch before."""

    monotone = True

    def estimate_size(self, market):
        return 1

    def fit(self, market, auctions):
        pooled = auctions.bids + auctions.of(market.n_buyers - 1).bids
        return pooled.mean(axis=1, keepdims=True)

    def reserves(self, market, contexts, estimate):
        return estimate.repeat(contexts.shape[1], axis=1)


@pytest.mark.parametrize(
    "keywords",
    [
        {"seller": PooledFloor},
        {"seller": PooledFloor, "n_buyers": 4, "rivals": "shade", "floors": 0.2},
        {"seller": PooledFloor, **tabled_market(absent=0.3)},
        {"seller": OwnMean, "n_buyers": 3},
    ],
)
def test_brute_force_stays_under_the_ceiling_of_a_monotone_seller(keywords):
    twin = twin_of(make(horizon=6, gamma=0.9, **keywords), 5)
    assert method_for(twin.market) == MONOTONE
    bound = discounted_utility(twin) + excess(twin, MONOTONE)
    assert (brute_force(twin, (0, 0.5, 1), np.arange(5)) <= bound + 1e-9).all()
    assert excess(twin, MONOTONE).sum() < excess(twin, FREE).sum()


def test_the_monotone_ceiling_takes_every_good_deal_at_the_floor_that_the_rivals_set():
    twin = twin_of(make(seller=PooledFloor, horizon=12, n_buyers=3), 4)
    rivals = twin.bids[..., 1:].max(axis=2)
    expected = 0
    for row in range(12):
        latest = np.sort(rivals[:, max(0, row - 3) : row], axis=1)
        floor = latest[:, (latest.shape[1] - 1) // 2] if row else 0
        margin = twin.draws.values[:, row, 0] - np.maximum(floor, rivals[:, row])
        expected += 0.99 ** (row + 1) * margin.clip(0)
    np.testing.assert_allclose(discounted_utility(twin) + excess(twin, MONOTONE), expected)


class SkipsZeros(PooledFloor):
    """A bid of 0 leaves its floor alone, and a bid of very little lowers it."""

    monotone = True

    def observe(self, context, bids, winner, payment):
        self.highest.append(bids[bids > 0].min(initial=2))


class PunishesLosers(PooledFloor):
    monotone = True

    def observe(self, context, bids, winner, payment):
        self.highest.append(bids.max() + 0.3 * (winner is None))


class PunishesLate(PooledFloor):
    """Keeps its promise for longer than the short play lasts."""

    monotone = True

    def observe(self, context, bids, winner, payment):
        self.highest.append(bids.max() + (len(self.highest) > 22 and bids[0] == 0))


@pytest.mark.parametrize("seller", [SkipsZeros, PunishesLosers, PunishesLate])
def test_a_false_promise_of_monotonicity_is_caught(seller, monkeypatch):
    monkeypatch.setattr(monotonicity, "_PERIODS", 20)
    with pytest.warns(corp_env.MarketWarning, match=f"{seller.__name__} says monotone = True"):
        assert ceiling(make(seller=seller, horizon=30), 2).method == FREE


def test_a_subclass_with_code_of_its_own_has_not_promised_to_be_monotone():
    class Changed(PooledFloor):
        def observe(self, context, bids, winner, payment):
            self.highest.append(bids.mean())

    assert method_for(make(seller=Changed, horizon=5).unwrapped.market) == FREE
