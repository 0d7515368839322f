"""A task never changes. `python tests/corp_env/suite/test_tasks.py` pins one that is new."""

import json
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import corp_env
from corp_env.simulation.draws import draw, generators
from corp_env.suite.tasks import SUITE, task_of

GOLDEN = Path(__file__).with_name("golden.json")


def trajectory(task_id):
    """One run under actions that vary, summed by eighths, and the draws of a scoring run."""
    env, task = gym.make(task_id), SUITE[task_id]
    steps, done = [[*env.reset(seed=0)[0], 0.0]], False
    while not done:
        observation, reward, done, *_ = env.step((len(steps) * 7 % 11 - 8) / 20)
        steps.append([*observation, reward])
    steps = np.array(steps, float)
    last = draw(env.unwrapped.market, generators(task.seed, range(task.runs - 1, task.runs)))
    return {
        "entries": " ".join(env.unwrapped.observation_names),
        "sums": steps.sum(axis=0).tolist(),
        "rewards": [part.sum() for part in np.array_split(steps[:, -1], 8)],
        "scoring": [task.runs, last.values.sum()],
    }


@pytest.mark.parametrize("task_id", corp_env.TASKS)
def test_a_task_plays_as_it_did_at_the_freeze(task_id):
    found, golden = trajectory(task_id), json.loads(GOLDEN.read_text())[task_id]
    assert found.pop("entries") == golden.pop("entries")
    for key, numbers in golden.items():
        np.testing.assert_allclose(found[key], numbers, rtol=1e-5, atol=1e-6, err_msg=key)


def test_no_task_is_withdrawn():
    assert list(json.loads(GOLDEN.read_text())) == list(corp_env.TASKS)


@pytest.mark.parametrize("task_id", corp_env.TASKS)
def test_the_batch_and_a_stored_spec_give_the_same_task(task_id):
    env = gym.make(EnvSpec.from_json(gym.make(task_id).spec.to_json()))
    envs = gym.make_vec(task_id, 2)
    env.reset(seed=4), envs.reset(seed=3)
    for _ in range(20):
        np.testing.assert_array_equal(env.step(-0.2)[0], envs.step([-0.2] * 2)[0][1])


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("keyword", [{"gamma": 0.5}, {"information": "transparent"}, {"drift": 9}])
def test_a_keyword_that_changes_the_task_is_refused(make, keyword):
    with pytest.raises(corp_env.InputError, match=f"is frozen, and takes no {min(keyword)}"):
        make(corp_env.TASKS[0], **keyword)


def test_other_keywords_work_as_elsewhere():
    env = gym.make(corp_env.TASKS[0], reward="undiscounted", render_mode="ansi_list")
    env.reset(seed=0)
    assert env.unwrapped.market.reward == "undiscounted" and len(env.render()) == 1
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(corp_env.TASKS[0], frameskip=1)


def test_the_rival_of_the_duel_reacts():
    assert gym.make(task_of("Duel").id).unwrapped.market.rivals_react


@pytest.mark.slow
def test_the_tasks_need_no_torch():
    code = (
        "import sys, gymnasium as gym, corp_env\n"
        "for one in corp_env.TASKS: gym.make_vec(one, 2); e = gym.make(one); e.reset(); e.step(0)\n"
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


if __name__ == "__main__":
    pinned = json.loads(GOLDEN.read_text()) if GOLDEN.exists() else {}
    lines = (f'"{one}": {json.dumps(pinned.get(one) or trajectory(one))}' for one in corp_env.TASKS)
    GOLDEN.write_text("{\n" + ",\n".join(lines) + "\n}\n")
