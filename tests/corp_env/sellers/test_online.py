"""Sellers written as ordinary objects."""

import copy
import inspect
import pickle

import everyday
import gymnasium as gym
import numpy as np
import pytest
from everyday import Bandit, Regressor, SlidingMedian
from playing import make, play

import baselines
from corp_env import InputError, OnlineSeller, Seller, evaluate
from corp_env.sellers.catalogue import make_seller, seller_name, user_modules
from corp_env.sellers.interface import declared
from corp_env.sellers.online import Online
from corp_env.simulation.draws import draw, generators
from corp_env.simulation.simulator import Simulator

ACTIONS = np.random.default_rng(0).uniform(-0.6, 0.3, 50)
MARKETS = [
    {},
    {"n_buyers": 1},
    {"n_buyers": 4, "rivals": ["shade", None, "shadow"], "information": "transparent"},
    {"valuation": "semilog", "unit": 40, "max_bid": 100, "action": "bid", "n_buyers": 3},
]


class BatchedMedian(Seller):
    """`SlidingMedian` in the fast form: a count, then the highest bids from the latest back."""

    def estimate_size(self, market):
        return 21

    def windows(self, horizon):
        return [(t, t) for t in range(1, horizon + 1)]

    def fit(self, market, auctions):
        highest = np.max([auctions.of(buyer).bids for buyer in range(market.n_buyers)], axis=0)
        return np.c_[auctions.previous[:, 0] + 1, highest, auctions.previous[:, 1:-1]]

    def reserves(self, market, contexts, estimate):
        return np.median(estimate[:, 1 : 1 + max(int(estimate[0, 0]), 1)], axis=1, keepdims=True)


def same(one, other):
    for name, array in one.items():
        if name != "estimates":
            np.testing.assert_array_equal(array, other[name], err_msg=name)


@pytest.mark.parametrize("keywords", MARKETS)
def test_a_rule_in_both_forms_gives_the_same_trajectory(keywords):
    online, batched = (
        play(make(seller=seller, horizon=50, **keywords), ACTIONS)
        for seller in (SlidingMedian, BatchedMedian)
    )
    np.testing.assert_array_equal(online[0][:, :25], batched[0][:, :25])
    np.testing.assert_array_equal(online[0][:, -1], batched[0][:, -1])
    np.testing.assert_array_equal(online[1], batched[1])
    same(online[2], batched[2])
    assert online[2].estimates.shape[2] == 0 < online[2].reserves[-1, 0]


@pytest.mark.slow
def test_both_forms_get_the_same_evaluation():
    envs = [make(seller=seller, horizon=40) for seller in (SlidingMedian, BatchedMedian)]
    online, batched = (evaluate(baselines.make("shade", env), env, runs=9) for env in envs)
    for name in ("utility", "truthful_utility", "revenue", "regret"):
        np.testing.assert_array_equal(getattr(online, name), getattr(batched, name))
    assert [env.unwrapped.market.slow for env in envs] == [True, False]


@pytest.mark.parametrize("keywords", MARKETS)
def test_the_seller_is_asked_and_then_told_what_history_records(keywords):
    heard = []

    class Diary(OnlineSeller):
        def reserves(self, context):
            self.asked = self.rng.uniform(0, self.market.max_bid, self.market.n_buyers)
            context[:] = 0
            return self.asked

        def observe(self, context, bids, winner, payment):
            heard.append((context, bids.copy(), self.asked, winner, payment))
            bids[:] = self.asked = 0

    history = play(make(seller=Diary, horizon=50, **keywords), ACTIONS)[2]
    contexts, bids, reserves, winners, payments = zip(*heard, strict=True)
    np.testing.assert_array_equal(contexts, history.contexts)
    np.testing.assert_array_equal(bids, history.bids)
    np.testing.assert_array_equal(reserves, history.reserves)
    np.testing.assert_array_equal(payments, history.payments.sum(axis=1))
    assert list(winners) == [row.argmax() if row.any() else None for row in history.allocations]
    assert {type(winner) for winner in winners} == {int, type(None)}


@pytest.mark.parametrize("seller", [Bandit, SlidingMedian, Regressor])
def test_an_everyday_rule_is_short_and_plays_alike_in_any_batch_and_for_the_twin(seller):
    assert len(inspect.getsourcelines(seller)[0]) < 25
    envs = gym.make_vec("corp_env/CORP-v0", 3, seller=seller, horizon=50)
    envs.reset(seed=5)
    for action in ACTIONS:
        envs.step(np.full(3, action))
    env = make(seller=seller, horizon=50)
    history = play(env, ACTIONS, seed=7)[2]
    same(envs.unwrapped.history(2), history)
    np.testing.assert_array_equal(history.values, play(make(horizon=50), seed=7)[2].values)
    honest = evaluate(baselines.make("truthful", env), env, runs=4)
    np.testing.assert_array_equal(honest.revenue, honest.truthful_revenue)


def test_each_run_has_a_generator_of_its_own_and_answers_may_differ_in_form():
    class Dice(OnlineSeller):
        def reserves(self, context):
            floor = self.rng.random()
            return [floor, floor] if floor < 0.3 else np.array([floor]) if floor < 0.6 else floor

    market = make(seller=Dice, horizon=20).unwrapped.market
    played = Simulator(market, draw(market, generators(0, range(30)))).play(None)
    assert len(np.unique(played.learner.reserves)) == 600
    np.testing.assert_array_equal(played.learner.reserves, played.seat(1).reserves)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_taken_mid_run_goes_its_own_way(clone):
    env = make(seller=Bandit, horizon=50).unwrapped
    env.reset(seed=0)
    for action in ACTIONS[:20]:
        env.step(action)
    twin = clone(env)
    for action in ACTIONS[20:]:
        env.step(-1.0)
        twin.step(action)
    same(twin.history(), play(make(seller=Bandit, horizon=50), ACTIONS)[2])


@pytest.mark.parametrize("information", ["private", "transparent"])
@pytest.mark.parametrize("method", ["reserves", "observe"])
def test_a_failed_step_has_not_happened(method, information):
    fuse = [30]

    def flaky(self, *arguments):
        answer = getattr(Bandit, method)(self, *arguments)
        fuse[0] -= 1
        return answer if fuse[0] else 1 / 0

    keywords = {"horizon": 50, "information": information}
    env = make(seller=type("Flaky", (Bandit,), {method: flaky}), **keywords).unwrapped
    env.reset(seed=0)
    failures = 0
    for action in ACTIONS:
        try:
            env.step(action)
        except InputError:
            failures += 1
            env.step(action)
    assert failures == 1
    same(env.history(), play(make(seller=Bandit, **keywords), ACTIONS)[2])


def test_a_skip_that_failed_can_be_taken_again():
    fuse = [25]

    class Flaky(Bandit):
        def observe(self, *result):
            super().observe(*result)
            fuse[0] -= 1
            assert fuse[0]

    markets = [make(seller=seller, horizon=20).unwrapped.market for seller in (Flaky, Bandit)]
    flaky, sound = (Simulator(one, draw(one, generators(0, range(2)))) for one in markets)
    with pytest.raises(InputError, match="period 13"):
        flaky.skip(20)
    same(flaky.play(None).history(0), sound.play(None).history(0))


def test_an_exception_names_the_seller_the_period_and_the_users_line(tmp_path):
    path = tmp_path / "till.py"
    path.write_text(
        "import statistics, corp_env\n"
        "class Till(corp_env.OnlineSeller):\n"
        "    left = 3\n"
        "    def reserves(self, context):\n"
        "        self.left -= 1\n"
        "        return statistics.mean([1] * self.left)\n"
    )
    with pytest.raises(InputError) as caught:
        play(make(seller=f"{path}:Till"))
    assert str(caught.value).startswith(f"The seller Till failed in period 3, at {path}, line 6: ")
    assert isinstance(caught.value.__cause__, ValueError)


@pytest.mark.parametrize(
    "answer",
    [None, -0.1, np.nan, [1, 2, 3], "high", [], [[1], [2, 3]], pytest.param(10**400, id="huge")],
)
def test_a_bad_reserve_is_refused(answer):
    wrong = type("Wrong", (OnlineSeller,), {"reserves": lambda self, context: answer})
    with pytest.raises(InputError, match=r"Wrong returned .* period 1\. Return one number"):
        play(make(seller=wrong))


def test_the_class_is_found_named_and_checked():
    for reference in (Bandit, "everyday:Bandit"):
        seller = pickle.loads(pickle.dumps(make_seller(reference)))
        assert (seller_name(seller), user_modules(reference, seller)) == ("Bandit", [everyday])
        assert make_seller(seller) == seller
    with pytest.raises(InputError, match="pass the class"):
        make(seller=SlidingMedian(None, None))
    with pytest.raises(InputError, match="must define reserves"):
        make(seller=type("Mute", (OnlineSeller,), {}))
    with pytest.raises(InputError, match=r"Bare failed in period 1: TypeError: .*argument"):
        play(make(seller=type("Bare", (Bandit,), {"__init__": lambda self: None})))


def test_a_seller_without_observe_is_said_to_learn_nothing():
    class Misnamed(OnlineSeller):
        def reserves(self, context):
            return 0.5

        def update(self, context, bids, winner, payment):
            self.floor = bids.max()

    class Named(Misnamed):
        observe = Misnamed.update

    (caveat,) = make(seller=Misnamed).unwrapped.market.caveats()
    assert "Misnamed has no method observe" in caveat
    assert make(seller=Named).unwrapped.market.caveats() == []


class LastLowBid(OnlineSeller):
    """Sets whatever it is given on the object."""

    def __init__(self, market, rng, **attributes):
        vars(self).update(attributes)
        self.last = 0.0

    def reserves(self, context):
        return self.last

    def observe(self, context, bids, winner, payment):
        self.last = bids.min()


def last_low_bid(**attributes):
    return make(seller=Online(LastLowBid, attributes), horizon=15)


@pytest.mark.parametrize("delay", [0, 5])
def test_a_delay_set_on_the_object_is_honoured(delay):
    env = last_low_bid(fit_delay=delay)
    history = play(env)[2]
    assert env.unwrapped.market.schedule.delay == delay
    assert not history.reserves[: delay + 1].any()
    lowest = history.bids.min(axis=1)
    np.testing.assert_array_equal(history.reserves[delay + 1 :, 0], lowest[: -delay - 1])


def test_the_other_declarations_are_read_from_the_object_too():
    market = last_low_bid(benchmark="no-reserve", monotone=True).unwrapped.market
    assert seller_name(market.benchmark.seller) == "no-reserve"
    assert declared(market.seller, "monotone")


def test_a_variable_that_only_shares_a_declarations_name_is_left_alone():
    env = last_low_bid(benchmark=0.4, monotone="rising")
    play(env)
    assert seller_name(env.unwrapped.market.benchmark.seller) == "clairvoyant"
    assert not declared(env.unwrapped.market.seller, "monotone")


@pytest.mark.parametrize(
    ("name", "value"), [("fit_delay", 3), ("monotone", True), ("benchmark", "robust")]
)
def test_a_declaration_that_changes_during_a_run_is_refused(name, value):
    class Fickle(LastLowBid):
        def observe(self, *result):
            setattr(self, name, value)

    with pytest.raises(InputError, match=f"Fickle set {name} to"):
        play(make(seller=Fickle, horizon=15))


def test_a_delay_that_differs_between_runs_is_refused():
    class Drawn(LastLowBid):
        def __init__(self, market, rng):
            super().__init__(market, rng, fit_delay=int(rng.integers(10**6)))

    with pytest.raises(InputError, match="alike for all runs"):
        play(make(seller=Drawn, horizon=15))
