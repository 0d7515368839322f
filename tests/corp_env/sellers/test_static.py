import numpy as np
import pytest
import reference
from playing import make, play, tabled_market

import baselines
import corp_env
from corp_env import InputError
from corp_env.sellers.catalogue import built_in_label
from corp_env.simulation.clearing import auction_revenues

PERSONAL = "static(personal=True)"


def replaying(values, contexts=None, shared=(), **keywords):
    """A market that replays these values, in the form that a fit gives it."""
    contexts = np.ones((len(values), 1)) if contexts is None else contexts
    buyers = values.shape[1]
    seats = [{"shared": seat in shared} for seat in range(buyers)]
    tables = {"contexts": contexts, "residuals": values, "fit": {"replay": {"seats": seats}}}
    return make(preferences=np.zeros((buyers, contexts.shape[1])), **tables | keywords)


def weights_of(env):
    return np.array(env.unwrapped.market.seller.weights)


@pytest.mark.parametrize("clearing", ["lazy", "eager"])
def test_the_searchs_revenues_are_those_of_the_rule_read_by_the_letter(clearing):
    rng = np.random.default_rng(0)
    bids = rng.random((200, 3)) * (rng.random((200, 3)) < 0.7)
    reserves = rng.random((200, 3))
    expected = [
        reference.clear(clearing, *row, present=row[0] > 0, lottery=0)[1]
        for row in zip(bids, reserves, strict=True)
    ]
    np.testing.assert_array_equal(auction_revenues(bids, reserves, clearing == "eager"), expected)


def test_it_finds_each_buyers_monopoly_price_for_each_item():
    rng = np.random.default_rng(0)
    size = rng.integers(1, 3, 40_000)
    contexts = np.eye(2)[size - 1]
    lowest = np.array([0.0, 0.2]) + 0.4 * (size[:, None] - 1)
    env = replaying(lowest + rng.random((40_000, 2)), contexts, seller=PERSONAL, horizon=50)
    history = play(env)[2]
    highest = 1 + np.array([0.0, 0.2]) + 0.4 * history.contexts[:, 1:]
    np.testing.assert_allclose(history.reserves, highest / 2, atol=0.05)


def test_it_is_fitted_for_the_markets_clearing():
    values = np.random.default_rng(0).random((40_000, 2)) * [1, 3]

    def revenue(fitted_for, eager):
        reserves = weights_of(replaying(values, seller=PERSONAL, clearing=fitted_for)).sum(axis=1)
        return auction_revenues(values, np.tile(reserves, (len(values), 1)), eager).mean()

    assert revenue("eager", eager=True) > revenue("lazy", eager=True)
    assert revenue("lazy", eager=False) > revenue("eager", eager=False)


@pytest.mark.parametrize("seller", ["static", PERSONAL])
def test_a_few_huge_bids_do_not_steer_it(seller):
    rng = np.random.default_rng(0)
    contexts = np.column_stack([np.ones(2000), rng.random(2000)]) / 2
    values = 1 + 2 * contexts[:, 1:] + rng.random((2000, 2))
    wild = values.copy()
    wild[[3, 400, 800], 0] = [1e3, 1e9, 1e4]
    plain, steered = (weights_of(replaying(v, contexts, seller=seller)) for v in (values, wild))
    items = np.column_stack([contexts, np.ones(2000)])
    np.testing.assert_allclose(items @ steered.T, items @ plain.T, rtol=0.05)


@pytest.mark.parametrize("seller", ["flat", "delayed"])
@pytest.mark.parametrize("auctions", [40, 1000])
def test_one_huge_bid_in_a_short_log_does_not_set_the_flat_floor(seller, auctions):
    values = 1 + np.random.default_rng(0).random((auctions, 2))
    values[3, 0] = 1e4
    assert replaying(values, seller=seller).unwrapped.market.seller.floor < 2


def test_it_finds_the_monopoly_price_where_most_auctions_have_no_bidder():
    rng = np.random.default_rng(0)
    attends = rng.random((200_000, 1)) < 0.008
    values = np.where(attends, rng.random((200_000, 1)), np.nan)
    assert weights_of(replaying(values, seller="static")).sum() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("seller", ["static", PERSONAL, "flat", "delayed"])
def test_on_a_replayed_log_the_later_half_has_no_say_in_a_sellers_parameters(seller):
    values = np.random.default_rng(0).random((400, 2))
    changed = np.vstack([values[:200], values[200:] / 3])
    one, other = (replaying(v, seller=seller).unwrapped.market.seller for v in (values, changed))
    assert built_in_label(one) == built_in_label(other) != seller


def test_shared_seats_get_one_reserve():
    values = np.random.default_rng(0).random((2000, 3)) * [3, 1, 2]
    weights = weights_of(replaying(values, shared=(1, 2), seller=PERSONAL))
    assert weights[0].sum() > weights[1].sum() == weights[2].sum()


def test_where_features_tell_the_bids_it_asks_just_under_them():
    contexts = np.linspace(0.2, 1, 200)[:, None]
    history = play(replaying(3 * contexts, contexts, seller="static", horizon=30))[2]
    assert history.allocations.all()
    np.testing.assert_allclose(history.payments, history.values, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "market",
    [
        {},
        {"valuation": "logistic", "unit": 50, "preferences": [[1.0, 0, 0], [0, 0, 1.0]]},
        {"valuation": "semilog", "clearing": "censored", **tabled_market(absent=0.3)},
    ],
)
def test_in_any_market_it_earns_about_as_much_as_the_flat_floor_or_more(market):
    revenues = {}
    for seller in ("flat", PERSONAL):
        env = make(seller=seller, horizon=63, **market)
        revenues[seller] = corp_env.evaluate(baselines.make("truthful", env), env).revenue.mean()
        assert corp_env.ceiling(env, 10).gain == 0
    assert revenues[PERSONAL] > 0.995 * revenues["flat"]


def test_its_full_name_gives_the_same_seller_and_must_fit_the_market():
    env = replaying(np.random.default_rng(0).random((200, 2)), seller=PERSONAL)
    name = built_in_label(env.unwrapped.market.seller)
    assert make(seller=name, dim=1).unwrapped.market.seller == env.unwrapped.market.seller
    with pytest.raises(InputError, match=r"must have shape \(2, 4\)"):
        make(seller=name)
