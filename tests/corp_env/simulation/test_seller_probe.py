"""The probe names each kind of faulty seller, and passes the harmless look-alikes."""

import threading

import numpy as np
import pytest
from everyday import Bandit
from pinned import Averager
from playing import tabled_market

from corp_env import OnlineSeller, Seller
from corp_env.market.keywords import make_market
from corp_env.sellers.catalogue import SELLERS
from corp_env.simulation import seller_faults, seller_probe
from corp_env.simulation.market_opening import open_market
from corp_env.simulation.seller_probe import find_seller_fault, seller_fault


class Sound(Seller):
    def estimate_size(self, market):
        return 1

    def fit(self, market, auctions):
        return auctions.bids.mean(axis=1, keepdims=True)

    def reserves(self, market, contexts, estimate):
        return estimate * np.abs(contexts[..., 0])


class Wide(Sound):
    def estimate_size(self, market):
        return 300

    def windows(self, horizon):
        return [(t, t) for t in range(1, horizon + 1)]

    def fit(self, market, auctions):
        return np.c_[auctions.of(0).bids, auctions.previous[:, :-1]]

    def reserves(self, market, contexts, estimate):
        return estimate.mean(axis=1, keepdims=True)


class Counting(Sound):
    def __init__(self):
        self.calls, self.lock = [], threading.Lock()

    def fit(self, market, auctions):
        with self.lock:
            self.calls.append(auctions.buyer)
        return super().fit(market, auctions)


class Reseeding(Sound):
    def fit(self, market, auctions):
        return super().fit(market, auctions) * np.random.default_rng(auctions.first_period).random()


class Scribbling(Sound):
    def reserves(self, market, contexts, estimate):
        estimate *= 0.5
        contexts **= 2
        return np.where(contexts[..., 0] < 0.9, estimate, np.inf)


class Summing(Sound):
    total = 0.0

    def fit(self, market, auctions):
        self.total = (self.total + auctions.bids.mean()) / 2
        return auctions.previous

    def reserves(self, market, contexts, estimate):
        return np.full(contexts.shape[:2], self.total)


class Tidy(Sound):
    """Its state is by buyer and run, and is cleared at the start. Two environments would mix it."""

    def __init__(self):
        self.last, self.lock = {}, threading.Lock()

    def fit(self, market, auctions):
        before = self.last[auctions.buyer] if auctions.first_period > 1 else 0
        self.last[auctions.buyer] = (before + super().fit(market, auctions)) / 2
        return self.last[auctions.buyer]


class Holding(Sound):
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def reserves(self, market, contexts, estimate):
        return estimate * self.rng.random(contexts.shape[:2])


class Unseeded(Sound):
    def reserves(self, market, contexts, estimate):
        return estimate * np.random.default_rng().random(contexts.shape[:2])


class Pooling(Sound):
    def fit(self, market, auctions):
        return np.full_like(auctions.previous, auctions.bids.max())


class FirstRun(Sound):
    def reserves(self, market, contexts, estimate):
        return np.full(contexts.shape[:2], estimate[0, 0])


class LatePooling(Pooling):
    def windows(self, horizon):
        return [(1, 700)]


class Peeking(Sound):
    def reserves(self, market, contexts, estimate):
        return estimate * np.abs(contexts - contexts.mean(axis=1, keepdims=True))[..., 0]


class Lost(Sound):
    benchmark = "clairvoyent"


class LostOnline(Bandit):
    benchmark = "clairvoyent"


class Misled(Sound):
    benchmark = Unseeded()


MARKETS = [
    {},
    {"horizon": 15, "n_buyers": 1, "unit": 1e-4},
    {"valuation": "semilog", "unit": 300},
    {"horizon": 63, "clearing": "eager", "floors": 1.2},
    {"horizon": 63, "clearing": "censored", **tabled_market(absent=0.2)},
]


@pytest.mark.parametrize("keywords", MARKETS)
@pytest.mark.parametrize("seller", [Sound, Wide, Counting, Reseeding, Scribbling, Averager])
def test_a_harmless_seller_passes(seller, keywords):
    assert find_seller_fault(make_market(seller=seller, **keywords)) is None


@pytest.mark.parametrize("keywords", MARKETS)
@pytest.mark.parametrize(
    ("seller", "fault"),
    [
        (Summing, seller_faults.KeepsState("Summing")),
        (Tidy, seller_faults.KeepsState("Tidy")),
        (Holding, seller_faults.KeepsState("Holding")),
        (Unseeded, seller_faults.NotRepeatable("Unseeded")),
        (Pooling, seller_faults.MixesRuns("Pooling")),
        (FirstRun, seller_faults.MixesRuns("FirstRun")),
        (Peeking, seller_faults.LooksAhead("Peeking")),
        (Misled, seller_faults.NotRepeatable("Unseeded")),
    ],
)
def test_each_kind_of_fault_is_found(seller, fault, keywords):
    assert find_seller_fault(make_market(seller=seller, **keywords)) == fault


@pytest.mark.parametrize("seller", [Lost, LostOnline])
def test_an_unknown_benchmark_is_named_with_the_nearest_one(seller):
    market = make_market(seller=seller)
    assert isinstance(find_seller_fault(market), seller_faults.WrongBenchmark)
    assert "Did you mean 'clairvoyant'" in seller_fault(market)


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (seller_faults.KeepsState, "keeps state between calls"),
        (seller_faults.NotRepeatable, "answers differently when a new copy plays"),
        (seller_faults.MixesRuns, "mixes the runs of a batch"),
        (seller_faults.LooksAhead, "prices from later contexts"),
        (seller_faults.ObjectsShareState, "answers differently when new objects play"),
    ],
)
def test_a_fault_is_put_in_one_line(kind, words):
    sentence = kind("Mine").sentence()
    assert sentence.startswith(f"The seller Mine {words}")
    assert "\n" not in sentence


def test_a_seller_is_probed_whatever_its_module_is_called():
    disguised = type("Disguised", (Pooling,), {"__module__": "corp_env.my_sellers"})
    fault = find_seller_fault(make_market(seller=disguised, horizon=15))
    assert fault == seller_faults.MixesRuns("Disguised")


def test_the_play_reaches_a_late_first_refit():
    fault = find_seller_fault(make_market(seller=LatePooling, horizon=2000))
    assert fault == seller_faults.MixesRuns("LatePooling")


def test_the_users_object_is_left_as_it_was():
    counting, summing = Counting(), Summing()
    for seller in (counting, summing):
        find_seller_fault(make_market(seller=seller))
    assert (counting.calls, vars(summing)) == ([], {})


@pytest.mark.parametrize("name", [name for name in SELLERS if "welfare" not in name])
def test_a_built_in_seller_is_not_played_and_would_pass(name, monkeypatch):
    market = open_market(seller=name, horizon=63)
    assert seller_probe._Probe(market).fault() is None
    monkeypatch.delattr(seller_probe, "_Probe")
    assert find_seller_fault(market) is None


class OwnTotals(OnlineSeller):
    def __init__(self, market, rng):
        self.totals = np.array([0.0, 1.0])

    def reserves(self, context):
        return self.totals[0] / self.totals[1]

    def observe(self, context, bids, winner, payment):
        self.totals += [bids.max(), 1]


class SharedTotals(OwnTotals):
    totals = np.array([0.0, 1.0])

    def __init__(self, market, rng):
        pass


class LateDice(OwnTotals):
    def reserves(self, context):
        return np.random.random() * (self.totals[1] > 300)


class SharedLatest(OwnTotals):
    """What it shares is overwritten before it is read, so a replay alone shows nothing."""

    latest = np.zeros(1)

    def reserves(self, context):
        return self.latest[0] * (self.totals[1] > 1)

    def observe(self, context, bids, winner, payment):
        self.totals[1] += 1
        self.latest[0] = bids.max()


@pytest.mark.parametrize("seller", [SharedTotals, SharedLatest, LateDice])
def test_an_online_seller_that_shares_state_or_draws_unseeded_numbers_is_named(seller):
    for _ in range(2):
        fault = find_seller_fault(make_market(seller=seller))
        assert fault == seller_faults.ObjectsShareState(seller.__name__)


@pytest.mark.parametrize("seller", [OwnTotals, Bandit])
def test_a_sound_online_seller_passes(seller):
    assert find_seller_fault(make_market(seller=seller)) is None
