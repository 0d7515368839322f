import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from playing import make, play

import baselines
from corp_env import InputError
from corp_env.simulation.bidder_loading import adapt_bidder, load_bidder
from corp_env.simulation.market_opening import open_market

POLICY = Path(__file__).parents[2] / "training/stored/format-1/policies/ppo.safetensors"
SOURCE = """
import baselines

class Mine:
    def __init__(self, env, factor=0.5):
        self.names, self.top = env.unwrapped.observation_names, env.unwrapped.max_bid
        self.predict = baselines.make("shade", env, factor=factor).predict

class Flat:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return 0 * observation[:, 0] - 0.5, state

ready, number = Flat(), 3

def halve(observation, factor=0.5):
    return factor - 1 + 0 * observation[0]

def constant(observation):
    return -0.5

def factory(env):
    return Mine(env)

def closure(env):
    value = env.unwrapped.observation_names.index("value")
    return lambda observation: observation[value] - 1

def broken(env):
    return Mine(env, 1 / 0)

def idle(env):
    pass
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("own_bidders.py").write_text(SOURCE)
    zipfile.ZipFile("saved", "w").close()
    yield
    sys.modules.pop("own_bidders", None)


@pytest.mark.parametrize(
    ("rival", "action"),
    [
        ("own_bidders.py:Mine", "bid"),
        ("own_bidders:Mine", "multiplier"),
        ("own_bidders.py:ready", "multiplier"),
        ("own_bidders.py:halve", "multiplier"),
        ("own_bidders.py:constant", "multiplier"),
        ("own_bidders.py:factory", "bid"),
        ("own_bidders.py:closure", "bid"),
    ],
)
def test_a_users_bidder_is_named_like_a_baseline(rival, action):
    env = make(horizon=9, n_buyers=3, rivals=[rival, "shade"], action=action)
    history = play(env)[2]
    np.testing.assert_allclose(history.bids[:, 1:], history.values[:, 1:] * [0.5, 0.9], atol=1e-5)
    assert env.unwrapped.market.keywords["rivals"] == [rival, "shade"]


def test_a_class_gets_the_market_its_parameters_and_one_object_for_each_seat():
    market = open_market(n_buyers=3, dim=5, max_bid=0.7, rivals="own_bidders.py:Mine")
    assert market.rivals[1] is not market.rivals[2]
    mine = load_bidder("own_bidders.py:Mine", market, factor=0.25)
    assert (mine.top, mine.names[4]) == (0.7, "context_4")
    assert mine.predict(np.zeros(len(mine.names)))[0] == -0.75


def test_a_function_of_the_observation_gets_its_parameters():
    history = play(make(horizon=5, rivals="own_bidders.py:halve(factor=0.25)"))[2]
    np.testing.assert_allclose(history.bids[:, 1], history.values[:, 1] / 4)


def test_a_policy_file_is_a_rival_by_its_path():
    from training import load_policy

    by_path, loaded = (play(make(horizon=20, rivals=r))[2] for r in (POLICY, load_policy(POLICY)))
    np.testing.assert_array_equal(by_path.bids, loaded.bids)
    assert (by_path.bids[:, 1] < 0.99 * by_path.values[:, 1]).any()


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("model.zip", {}, "module:Name .* training.audit or corp_env.evaluate"),
        ("saved", {}, "zip file"),
        ("shady", {}, "Did you mean 'shade'.*module:Name"),
        ("own_bidders.py", {}, "own_bidders.py:Name"),
        ("own_bidders.py:Mien", {}, "Did you mean 'Mine'"),
        ("gone.py:Mine", {}, "Cannot import the bidder"),
        ("own_bidders.py:Flat", {}, r"Flat is called with the environment"),
        ("own_bidders.py:broken", {}, "raised ZeroDivisionError.*Nor does it return a number"),
        ("own_bidders.py:idle", {}, "None has none"),
        ("own_bidders.py:halve", {"facter": 1}, "Did you mean 'factor'"),
        ("own_bidders.py:number", {}, "needs a predict method"),
        ("own_bidders.py:ready", {"factor": 1}, "takes no parameters"),
    ],
)
def test_a_bad_name_is_refused_with_its_cause(name, parameters, words):
    with pytest.raises(InputError, match=words):
        load_bidder(name, open_market(), **parameters)


def test_a_bidder_converts_himself_for_the_market():
    class Adaptable:
        predict = print

        def for_market(self, market):
            return baselines.make("shade", market, factor=0.5)

    history = play(make(horizon=5, action="bid", rivals=Adaptable()))[2]
    np.testing.assert_allclose(history.bids[:, 1], history.values[:, 1] / 2, atol=1e-5)
    with pytest.raises(InputError, match="is a class"):
        adapt_bidder(Adaptable, open_market())


@pytest.mark.slow
@pytest.mark.parametrize(("module", "rival"), [("baselines", "shade"), ("training", str(POLICY))])
def test_a_users_module_in_the_way_is_named_and_not_run(module, rival):
    Path(f"{module}.py").write_text("raise SystemExit('ran')")
    code = f"import gymnasium; gymnasium.make('corp_env:corp_env/CORP-v0', rivals={rival!r})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert f"{module}.py is in its way" in done.stderr
