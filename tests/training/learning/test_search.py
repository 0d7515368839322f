import json
import subprocess
import sys

import numpy as np
import pytest
from cases import TWO_UNIFORM, Discouraged
from playing import ONE_BUYER, make, play
from safetensors import safe_open
from safetensors.numpy import save_file

import baselines
from corp_env import InputError, evaluate
from corp_env.measuring.evaluation import scores
from training import load_policy, train
from training.learning import checkpoints, recipes, tuning
from training.learning.curve_policy import SIZE
from training.learning.trainer import untrained

SHAPER = {"name": "threshold", "parameters": {"quantile": 0.7, "tilt": 0.1}}
HONEST = {"name": "truthful", "parameters": {}}


@pytest.mark.parametrize("action", ["multiplier", "bid", "discrete"])
@pytest.mark.parametrize("start", [SHAPER, {"name": "late_liar", "parameters": {"factor": 0}}])
def test_it_starts_out_as_the_analytic_bidder(start, action):
    env = make(seller="naive", horizon=31, action=action)
    policy = untrained(env.unwrapped.market, "cma", 1, [0, 0], start, False)
    rule = baselines.make(start["name"], env, **start["parameters"])
    ours, theirs = (evaluate(one, env, 20).utility for one in (policy, rule))
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


def test_each_candidate_bids_in_its_own_share_of_a_batch():
    env = make(seller="naive", horizon=31)
    policy = untrained(env.unwrapped.market, "cma", 1, [0, 0], SHAPER, False)
    seen, alone = play(env)[0][3:7], []
    candidates = np.random.default_rng(0).normal(0, 0.1, (3, SIZE))
    for policy.network.parameters in candidates[:, None]:
        alone.append(policy.predict(seen)[0])
    policy.network.parameters = candidates
    np.testing.assert_array_equal(policy.predict(np.tile(seen, (3, 1)))[0], np.vstack(alone))
    assert (alone[0] != alone[1]).any()


@pytest.mark.slow
def test_it_shapes_a_curve_that_beats_its_start_and_survives_its_file(tmp_path):
    env = make(seller="monopoly(memory=16)", horizon=128, **TWO_UNIFORM)
    policy = train(env, "cma", 800_000, start=SHAPER)
    policy.save(tmp_path / "cma.safetensors")
    loaded = load_policy(tmp_path / "cma.safetensors", env)
    rule = baselines.make("threshold", env, **SHAPER["parameters"])
    truthful, ours, again, theirs = scores(
        [None, policy, loaded, rule], env.unwrapped.market, 300, 0
    )
    np.testing.assert_array_equal(ours, again)
    assert (ours - theirs).mean() > 0.05 * truthful.mean()
    history = play(make(horizon=128, seller="naive", rivals=loaded, **TWO_UNIFORM))[2]
    assert np.abs(history.bids - history.values)[:100, 1].mean() > 0.05


@pytest.mark.slow
def test_it_comes_near_the_exact_best_response():
    env = make(horizon=63, **ONE_BUYER)
    best = evaluate(baselines.make("optimal", env), env, 2000).gain
    assert evaluate(train(env, "cma", 1_000_000, start=HONEST), env, 2000).gain > 0.85 * best


@pytest.mark.slow
def test_it_learns_when_to_discourage_a_rival():
    one = {"preferences": [[1], [1]], "contexts": [[1]], "horizon": 31}
    env = make(seller="clairvoyant", rivals=Discouraged, **one)
    start = {"name": "overbid", "parameters": {"factor": 1.25}}
    rule = evaluate(baselines.make("overbid", env, factor=1.25), env, 500).gain
    assert evaluate(train(env, "cma", 300_000, start=start), env, 500).gain > rule + 0.2


def test_under_the_action_bid_it_may_pass_twice_its_value():
    for action, passes in (("multiplier", False), ("bid", True)):
        env = make(seller="naive", horizon=63, action=action, **TWO_UNIFORM)
        policy = untrained(env.unwrapped.market, "cma", 1, [0, 0], SHAPER, False)
        history = play(
            make(seller="naive", horizon=63, action="bid", rivals=policy, **TWO_UNIFORM)
        )[2]
        assert (history.bids[:, 1] > 2.01 * history.values[:, 1]).any() == passes


@pytest.mark.parametrize(
    "damage",
    [{"start_knowledge": None}, {"network": {"values": [1], "means": [1], "cap": 2}}],
    ids=["law", "knots"],
)
def test_a_damaged_file_is_refused(damage, tmp_path):
    path = tmp_path / "cma.safetensors"
    untrained(make(seller="naive").unwrapped.market, "cma", 1, [0, 0], SHAPER, False).save(path)
    with safe_open(path, "np") as file:
        settings = json.loads(file.metadata()["corp_env"]) | damage
    save_file({"parameters": np.zeros(SIZE)}, path, {"corp_env": json.dumps(settings)})
    with pytest.raises(InputError, match="damaged"):
        load_policy(path)


def test_it_refuses_to_train_evenly():
    with pytest.raises(InputError, match="late epochs"):
        train(make(), "cma", even=True)


@pytest.mark.slow
def test_it_needs_no_torch():
    code = (
        "import sys, gymnasium, training; env = gymnasium.make('corp_env/Naive-v0', horizon=7);"
        "training.train(env, 'cma', 200); sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "cma"])
def test_a_flat_curve_ends_a_training_unless_its_steps_were_given(algorithm, monkeypatch):
    env, steps = make(seller="naive", horizon=7), {"ppo": 9000, "cma": 30_000}[algorithm]
    monkeypatch.setattr("training.learning.trainer.default_steps", lambda *_: steps)
    monkeypatch.setattr(checkpoints, "FLAT", 10)
    early, whole = (train(env, algorithm, n, start=HONEST).settings for n in (None, steps))
    assert early["curve"][-1]["steps"] < 0.7 * steps <= 0.7 * whole["curve"][-1]["steps"]
    assert early["curve"][:3] == whole["curve"][:3]
    assert not early["rising"]
    if algorithm == "cma":
        monkeypatch.setattr(checkpoints, "FLAT", -10)
        assert train(env, algorithm, start=HONEST).settings["curve"] == whole["curve"]


@pytest.mark.parametrize(
    ("keywords", "matter"),
    [
        ({"seller": "monopoly"}, True),
        ({"seller": "clairvoyant", "rivals": Discouraged}, True),
        ({"seller": "corp"}, False),
        ({"seller": "peers"}, False),
        ({"seller": "naive", "horizon": 1}, False),
    ],
)
def test_where_bids_matter_beyond_the_outcome(keywords, matter):
    assert make(**keywords).unwrapped.market.influence.amount_matters == matter


def test_a_curve_that_dips_and_comes_back_is_not_rising():
    watch = checkpoints.Checkpoints.__new__(checkpoints.Checkpoints)
    watch.flat, watch._truthful = False, np.ones(50)
    watch._utilities = [np.full(50, level) for level in (1.2, 1.1, 1.1, 1.15, 1.2, 1.2, 1.2)]
    assert not watch.rising
    watch._utilities[0] = np.full(50, 1.1)
    assert watch.rising


def test_the_search_starts_from_a_shaped_curve_and_the_gradient_from_a_plain_rule():
    market = make(**TWO_UNIFORM | {"seller": "monopoly", "horizon": 127}).unwrapped.market
    found = {"truthful": {}, "shade": {"factor": 0.7}, "threshold": {"quantile": 0.85, "tilt": 0.2}}
    starts = [tuning.strongest(found, market, 0, name)["name"] for name in ("cma", "ppo")]
    assert starts == ["threshold", "shade"]


@pytest.mark.parametrize(
    ("seller", "shortened"), [("corp", True), ("naive", False), ("peers", False)]
)
def test_eager_clearing_shortens_the_search_only_where_no_bid_is_read(seller, shortened):
    lazy, eager = (
        recipes.default_steps(make(seller=seller, clearing=clearing).unwrapped.market, "cma")
        for clearing in ("lazy", "eager")
    )
    assert (eager < lazy) == shortened
