"""No finished score is lost, and none is reused for another method."""

import errno
import subprocess
import sys
from pathlib import Path

import pytest
from commands import refusal, results
from processes import wait_until

import corp_env
import training
from training import storage
from training.report import saving

pytestmark = pytest.mark.usefixtures("few_runs")
TASKS = ["Short", "Impatient"]


class Method:
    """Gives each seed another bidder, notes its calls, and raises at the `failing` ones."""

    def __init__(self, failing=(), error=RuntimeError("diverged")):  # noqa: B008
        self.calls = []
        self.failing = failing
        self.error = error

    def __call__(self, task_id, seed):
        self.calls.append((task_id.split("-")[1], seed))
        if self.calls[-1] in self.failing:
            raise self.error
        return f"shade(factor=0.{9 - seed})"


def score(method, seeds=2, out="out", tasks=TASKS, name="mine", **keywords):
    return training.benchmark(method, tasks, seeds, out, name=name, **keywords).results


def interrupt(at, **keywords):
    with pytest.raises(KeyboardInterrupt):
        score(Method([at], KeyboardInterrupt()), **keywords)


def test_an_error_in_one_seed_keeps_the_others_and_only_that_seed_is_run_again():
    with pytest.warns(UserWarning, match=r"Seed 1: RuntimeError: diverged.*\(seed 2\)"):
        first = score(Method([("Short", 1)]), 3, tasks="Short")
    (row,) = first["tasks"]
    assert (row["score"], row["training_seeds"], first["seeds"]) == (None, [0, 2], 3)
    assert results("out") == first
    method = Method()
    assert score(method, 3, tasks="Short") == score(Method(), 3, None, "Short") == results("out")
    assert method.calls == [("Short", 1)]


def test_an_interrupted_call_resumes_and_says_what_it_reused(capsys):
    interrupt(("Impatient", 1))
    method = Method()
    assert score(method, run_gains=True) == score(Method(), out=None, run_gains=True)
    assert method.calls == [("Impatient", 1)]
    assert "'mine' on Short (seed 0, 1), Impatient (seed 0)." in capsys.readouterr().err


def test_without_a_folder_an_interrupted_call_shows_its_scores(capsys):
    first, second = score(Method(), out=None)["tasks"][0]["seed_scores"]
    interrupt(("Impatient", 0), out=None)
    assert capsys.readouterr().err.splitlines() == [
        "These scores had finished:",
        f"  Short: {first:.1f} (seed 0), {second:.1f} (seed 1)",
    ]


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("name", [None, "mine"])
def test_on_a_full_disk_the_work_goes_on_and_its_scores_are_shown(name, monkeypatch, capsys):
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        score(Method(), name=name)
    shown = capsys.readouterr().err
    assert shown.count("could not be stored") == 4
    assert shown.count("(seed 1)") == 2


def test_a_score_that_found_no_room_is_stored_at_the_end(monkeypatch):
    write = storage.write_atomic

    def make_bidder(task_id, seed):
        monkeypatch.setattr(storage, "write_atomic", write if seed else full_disk)
        return "shade"

    score(make_bidder, tasks="Short")
    method = Method()
    score(method, tasks="Short")
    assert method.calls == []


def test_without_a_name_scores_are_stored_but_never_reused():
    interrupt(("Impatient", 0), name=None)
    assert len(list(Path("out/cells").iterdir())) == 2
    method = Method()
    score(method, name=None)
    assert len(method.calls) == 4
    with pytest.raises(corp_env.InputError, match="already exists"):
        score(method, name=None)


@pytest.mark.parametrize("is_finished", [False, True])
@pytest.mark.parametrize(
    "change", [{"name": "other"}, {"name": None}, {"steps": 5}, {"scoring_seed": 0}], ids=str
)
def test_another_method_is_refused_before_any_work(change, is_finished):
    if is_finished:
        score(Method(), 1, tasks="Short")
    else:
        interrupt(("Short", 1))
    method = Method()
    with pytest.raises(corp_env.InputError, match="--overwrite"):
        score(method, **change)
    assert method.calls == []


def test_overwrite_reuses_nothing_and_can_itself_be_resumed():
    score(lambda *_: "truthful")
    score(lambda *_: "truthful", 1, name="other", overwrite=True)
    interrupt(("Impatient", 0), overwrite=True)
    method = Method()
    assert score(method) == score(Method(), out=None) == results("out")
    assert method.calls == [("Impatient", 0), ("Impatient", 1)]


def test_overwrite_keeps_the_earlier_results_if_nothing_finishes():
    earlier = score(Method(), 1)
    with pytest.raises(RuntimeError, match="diverged"):
        score(Method([("Short", 0)]), 1, tasks="Short", overwrite=True)
    assert results("out") == earlier


def test_a_damaged_cell_is_run_again():
    earlier = score(Method())
    next(Path("out/cells").iterdir()).write_text('{"gain": 0')
    method = Method()
    assert score(method) == earlier
    assert len(method.calls) == 1


def test_a_call_returns_what_it_asked_for_and_the_folder_holds_all(capsys):
    score(Method(), [5])
    assert score(Method(), [2], tasks="Short") == score(Method(), [2], None, "Short")
    assert "(2 more)" in capsys.readouterr().err
    stored = results("out")
    assert [row["training_seeds"] for row in stored["tasks"]] == [[2, 5], [5]]
    assert stored["config"]["seeds"] == [2, 5]
    assert stored["score"] is None


def test_of_two_methods_that_begin_together_the_later_replaces_nothing(capsys):
    def overtaken(task_id, seed):
        score(Method(), 1, name="faster")
        return "shade"

    with pytest.raises(corp_env.InputError, match="the name 'faster'"):
        score(overtaken, 1, tasks="Short")
    assert results("out")["name"] == "faster"
    assert "had finished" in capsys.readouterr().err


def test_another_command_cannot_write_to_the_folder_meanwhile(capsys):
    with saving.shared_folder(Path("out")):
        assert "Another command" in refusal(capsys, "benchmark shade --out out")
    with saving.claimed_folder("out", overwrite=False):
        assert "Another command" in refusal(capsys, "benchmark shade --out out --name mine")


JOB = """
import dataclasses, pathlib, sys, time

import training
from corp_env.suite.tasks import SUITE

for task in list(SUITE.values()):
    SUITE[task.id] = dataclasses.replace(task, runs=task.runs // 100)


def make_bidder(task_id, seed):
    if "Impatient" in task_id:
        pathlib.Path(f"waiting-{seed}").touch()
        while not pathlib.Path("go").exists():
            time.sleep(0.01)
    return f"shade(factor=0.{9 - seed})"


seeds = [int(seed) for seed in sys.argv[1:]]
training.benchmark(make_bidder, ["Short", "Impatient"], seeds, "out", name="mine")
"""


@pytest.fixture
def start_job():
    """Starts a process that scores some seeds, and waits after Short until the file `go` exists."""
    jobs = []

    def start(*seeds):
        jobs.append(subprocess.Popen([sys.executable, "-c", JOB, *map(str, seeds)]))
        return jobs[-1]

    yield start
    for job in jobs:
        job.kill()
        job.wait()


@pytest.mark.slow
def test_a_killed_benchmark_resumes_to_the_same_results(start_job):
    job = start_job(0, 1)
    wait_until(Path("waiting-0").exists)
    job.kill()
    job.wait()
    method = Method()
    score(method)
    assert method.calls == [("Impatient", 0), ("Impatient", 1)]
    assert results("out") == score(Method(), out=None)


@pytest.mark.slow
def test_two_processes_fill_one_folder_to_the_results_of_one(start_job):
    jobs = [start_job(0, 2), start_job(1)]
    wait_until(lambda: Path("waiting-0").exists() and Path("waiting-1").exists())
    Path("go").touch()
    assert [job.wait() for job in jobs] == [0, 0]
    score(Method(), 3, "alone")
    assert Path("out/results.json").read_text() == Path("alone/results.json").read_text()
