import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playing import make, play

import baselines
import corp_env
from corp_env import InputError, names
from corp_env.sellers.catalogue import SELLERS, make_seller, seller_name
from corp_env.sellers.others import UCB

SHOP = """
import numpy as np
import corp_env

class Floor(corp_env.OnlineSeller):
    def __init__(self, market, rng, level=0.1, tags=()):
        self.level = level + len(tags)
    def reserves(self, context):
        return self.level

class Batched(corp_env.CORP):
    def __init__(self, level):
        vars(self).update(level=float(level), floor=1e-3)
    def reserves(self, market, contexts, estimate):
        return np.full(contexts.shape[:2], self.level)

class Rival:
    def __init__(self, env, action=0.0):
        self.action = action
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full(len(observation), self.action), state

ready = Batched(0.2)
"""
SCALARS = st.one_of(
    st.integers(), st.floats(allow_nan=False, allow_infinity=False), st.text(), st.booleans()
)
VALUES = st.recursive(SCALARS | st.none(), lambda inner: st.lists(inner).map(tuple), max_leaves=4)
HEADS = ["ucb", "scorp-welfare", "a.b:C", "v(2)/a.py:C", r"C:\Files (x86)\a.py:C", "a b/c.py:D"]


@pytest.fixture
def shop(tmp_path):
    (tmp_path / "shop.py").write_text(SHOP)
    return tmp_path / "shop.py"


@pytest.mark.slow
@given(st.sampled_from(HEADS), st.dictionaries(st.sampled_from(["a", "b_2", "floor"]), VALUES))
def test_a_label_reads_back_alone_and_in_a_list(name, parameters):
    text = names.label(name, parameters)
    assert names.parse(text) == (name, parameters)
    assert names.split_list(f"{text}, shade,{text}") == [text, "shade", text]


@pytest.mark.parametrize("path", ["ppo(1).safetensors", "run(a=1)/p.safetensors", "./policy (1)"])
def test_a_bracket_in_a_path_is_no_parameter(path):
    assert names.parse(path) == (path, {})


def test_lists_make_a_grid_and_tuples_do_not():
    assert names.expand_grid("s(a=[1, 2], b=(3, 4), c=['x', (5,)])") == [
        f"s(a={a}, b=(3, 4), c={c})" for a in (1, 2) for c in ("'x'", "(5,)")
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ucb(arm=4)", "Did you mean 'arms'. Choices: arms, bonus"),
        ("ucb(arms=0)", "whole number.*Parameters: arms, bonus"),
        ("ucb(arms='4')", "whole number.*Parameters: arms, bonus"),
        ("ucb(4)", "has no name"),
        ("ucb(arms=4", "Cannot read the parameters"),
        ("ucb(arms=4)(bonus=1)", "Cannot read the parameters"),
        ("ucb(arms=4, arms=5)", "twice|repeated"),
        ("ucb(arms=[4, 8])", "is a grid"),
        ("ucb(arms=print('evaluated'))", "not a plain value"),
        ("scorp(objective=1)", "Choices: none"),
        ("usb(arms=4)", "Did you mean 'ucb'"),
    ],
)
def test_a_wrong_parameter_gets_one_line(text, words, capsys):
    with pytest.raises(InputError, match=words) as caught:
        make(seller=text)
    assert "\n" not in str(caught.value)
    assert not capsys.readouterr().out


def test_a_named_seller_plays_as_the_object_does():
    named, given, usual = (
        play(make(seller=seller, horizon=30))[2].reserves
        for seller in ("ucb(arms=4, bonus=0.3)", UCB(4, 0.3), "ucb")
    )
    np.testing.assert_array_equal(named, given)
    assert (named != usual).any()


@pytest.mark.parametrize(
    ("seller", "label"),
    [
        *((seller, name) for name, seller in SELLERS.items()),
        (UCB(np.int64(4)), "ucb(arms=4)"),
        ("ucb( bonus=0.3, arms=4 )", "ucb(arms=4, bonus=0.3)"),
        ("ucb(arms=10)", "ucb"),
        (corp_env.SCORP(corp_env.RevenueWelfareMix(0.2)), "scorp-welfare(welfare=0.2)"),
        (corp_env.SCORP(lambda price, mean, noise: price), "SCORP"),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_one_seller_has_one_label(seller, label):
    assert seller_name(make_seller(seller)) == label


@pytest.mark.parametrize(
    ("text", "level"), [("Floor(level=0.3, tags=('a:b',))", 1.3), ("Batched(level=0.4)", 0.4)]
)
def test_a_users_seller_gets_them_as_keywords(shop, text, level):
    env = make(seller=f"{shop}:{text}", horizon=9)
    history = play(env)[2]
    assert set(history.reserves[~history.exploring].ravel()) == {level}
    assert seller_name(env.unwrapped.market.seller) == text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Floor(levl=1)", "Choices: level, tags"),
        ("Batched", "Parameters: level"),
        ("Batched(level='high')", "Parameters: level"),
        ("ready(level=1)", "ready object"),
    ],
)
def test_a_users_seller_names_its_parameters(shop, text, words):
    with pytest.raises(InputError, match=words):
        make(seller=f"{shop}:{text}")


def test_rivals_and_market_files_take_parameters(shop):
    file = shop.with_name("market.toml")
    file.write_text(
        "seller = \"shop.py:Floor(tags=('a//b',))\"\nn_buyers = 3\nhorizon = 9\n"
        'rivals = ["shade(factor=0.8)", "shop.py:Rival(action=-0.5)"]'
    )
    keywords = corp_env.read_config(file)
    assert keywords["seller"] == f"{shop}:Floor(tags=('a//b',))"
    history = play(make(**keywords))[2]
    np.testing.assert_allclose(history.bids, history.values * [1, 0.8, 0.5], rtol=1e-6)


def test_a_parameter_is_set_once():
    assert baselines.make("late_liar(factor=0.5)", make(), periods=3).periods == 3
    with pytest.raises(InputError, match="set twice"):
        baselines.make("shade(factor=0.5)", make(), factor=0.4)
