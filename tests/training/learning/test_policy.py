import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import torch
from commands import refusal, results, run
from playing import make, play, tabled_market
from safetensors import safe_open
from stable_baselines3 import PPO

from corp_env import InputError, evaluate
from training import load_policy, train
from training.learning.recipes import RECIPES

FILE = "p.safetensors"


def erratic(algorithm="ppo", **keywords):
    """A policy whose weights were shaken, so that it lies, saved as FILE."""
    policy = train(make(horizon=20, **keywords), algorithm, 300)
    rng, fixed = np.random.default_rng(0), ("centre", "scale")
    policy.set_weights(
        {
            name: one if name.endswith(fixed) else np.array(rng.normal(one, 0.2), one.dtype)
            for name, one in policy.weights().items()
        }
    )
    policy.save(FILE)
    return policy


@pytest.mark.parametrize("algorithm", RECIPES)
def test_a_saved_policy_plays_the_same_and_loads_without_pickle(algorithm, monkeypatch):
    env, policy = make(horizon=20), erratic(algorithm)
    before = evaluate(policy, env, 30)  # first, since Numba's cache is a pickle
    for module, name in (
        (pickle, "load"),
        (pickle, "loads"),
        (pickle, "Unpickler"),
        (torch, "load"),
    ):
        monkeypatch.setattr(module, name, None)
    state = torch.get_rng_state()
    loaded = load_policy(FILE)
    assert (torch.get_rng_state() == state).all()
    after = evaluate(loaded, env, 30)
    assert before.gain != 0
    np.testing.assert_array_equal(after.utility, before.utility)
    assert loaded.predict(env.reset(seed=0)[0])[0] in env.action_space


@pytest.mark.parametrize("algorithm", ["ppo", "recurrent-ppo"])
def test_a_policy_takes_a_rivals_seat_in_any_action_mode(algorithm):
    erratic(algorithm)
    bids = [
        play(
            make(horizon=20, action=mode, rivals=load_policy(FILE, make(horizon=20, action=mode))),
            -1,
        )[2]
        for mode in ("multiplier", "bid")
    ]
    assert (bids[0].bids[:15, 1] != bids[0].values[:15, 1]).any()
    np.testing.assert_array_equal(bids[0].bids[15:, 1], bids[0].values[15:, 1])
    np.testing.assert_allclose(bids[0].bids, bids[1].bids, atol=1e-5)
    assert run(f"evaluate truthful --horizon 20 --rivals {FILE} --runs 9 --out o") == 0
    assert results("o")["config"]["rivals"] == FILE


def rewrite(**changes):
    with safe_open(FILE, "np") as file:
        settings = json.loads(file.metadata()["corp_env"]) | changes
    safetensors.numpy.save_file(
        safetensors.numpy.load(Path(FILE).read_bytes()), FILE, {"corp_env": json.dumps(settings)}
    )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-9]), "truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[:99]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("gamma = 0.9\nhorizon = 5"), "not a corp-env policy"),
        (lambda path: PPO("MlpPolicy", make()).save(path), "zip or pickle"),
        (lambda path: safetensors.numpy.save_file({"w": np.zeros(1)}, path), "other software"),
        (lambda path: path.unlink(), "No such file"),
        (lambda _: rewrite(format=99), "newer format 99"),
        (lambda _: rewrite(network={"net_arch": [7]}), "damaged"),
        (lambda _: rewrite(network={"net_arch": [10**9]}), "more than 4096 units"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(spoil, words):
    erratic()
    spoil(Path(FILE))
    with pytest.raises(InputError, match=words):
        load_policy(FILE)


def test_another_observation_layout_is_named(capsys):
    erratic()
    message = refusal(capsys, f"evaluate {FILE} --information transparent")
    assert "another observation layout" in message
    assert "estimate_0" in message


def test_a_policy_file_cannot_choose_code_to_import(capsys):
    erratic()
    Path("trap.py").write_text("open('sprung', 'w')")
    rewrite(market={"seller": "trap:Seller"})
    assert "Pass --seller" in refusal(capsys, f"evaluate {FILE}")
    assert not Path("sprung").exists()


@pytest.mark.slow
def test_train_then_evaluate_in_the_stored_market():
    contexts = np.random.default_rng(0).random((900, 2)) / 2
    np.save("x.npy", contexts)
    assert (
        run(f"train --seller naive --horizon 31 --contexts x.npy --steps 60000 --out {FILE}") == 0
    )
    Path("x.npy").unlink()
    assert run(f"evaluate {FILE} --runs 50 --seed 2 --out o") == 0
    expected = evaluate(
        load_policy(FILE), make(seller="naive", horizon=31, contexts=contexts), 50, 2
    )
    assert results("o")["bidders"][0]["gain"] == expected.gain > 0


@pytest.mark.parametrize(
    "market",
    [
        {"rivals": "trap:Bidder"},
        {"rivals": ["trap:Bidder"]},
        {"contexts": "x.npy"},
        {"residuals": "x.npy"},
        {"floors": "x.npy"},
    ],
)
def test_nor_can_it_choose_a_rivals_code_or_a_file_to_read(market, capsys):
    erratic()
    Path("trap.py").write_text("open('sprung', 'w')")
    rewrite(market=market)
    assert f"Pass --{next(iter(market))}" in refusal(capsys, f"evaluate {FILE}")
    assert not Path("sprung").exists()


@pytest.mark.parametrize("seller", ["corp", "naive"])
def test_a_policy_is_converted_to_another_action_mode_and_warns_of_another_horizon(seller):
    policy = erratic(seller=seller)
    plain, other = (
        evaluate(policy, make(horizon=20, action=mode), 30).utility
        for mode in ("multiplier", "bid")
    )
    np.testing.assert_allclose(other, plain, atol=1e-5)
    with pytest.warns(UserWarning, match="trained over 20 periods and plays over 40"):
        evaluate(policy, make(horizon=40), 5)


@pytest.mark.parametrize("floors", [0.9, np.linspace(0, 1.2, 1100)], ids=["one", "by item"])
def test_a_policy_file_carries_the_tables_of_its_market(floors):
    tables = tabled_market(absent=0.2, rows=1100)
    keywords = {"seller": "naive", "clearing": "censored", "floors": floors, **tables}
    policy = train(
        make(horizon=7, **keywords), "cma", 300, start={"name": "shade", "parameters": {}}
    )
    policy.save(FILE)
    assert run(f"evaluate {FILE} --runs 30 --out o") == 0
    expected = evaluate(policy, make(horizon=7, **keywords), 30)
    assert results("o")["bidders"][0]["utility"] == expected.utility.mean()
