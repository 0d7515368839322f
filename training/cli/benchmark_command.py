"""The command that scores a bidder or an algorithm on the frozen tasks."""

from functools import partial
from pathlib import Path

import click

import training
from corp_env.checks import integer
from corp_env.errors import InputError
from corp_env.suite.tasks import SUITE
from training.auditing.auditor import MAX_STEPS, MAX_TRAININGS
from training.benchmarking.references import market_for, reference_bidder
from training.benchmarking.request import Request, chosen_seeds, chosen_tasks, describe_method
from training.cli.options import out_flag, steps_flag, training_seeds_flag
from training.cli.output import present
from training.learning.recipes import RECIPES
from training.progress import bars


def _make_bidder(bidder: str, steps: int | None, task_id: str, seed: int) -> object:
    """What BIDDER stands for on one task: a newly trained policy, the reference, or its name."""
    if bidder in RECIPES:
        return training.train(market_for(SUITE[task_id]), bidder, steps, seed)
    if bidder == "reference":
        return reference_bidder(task_id)
    return bidder


def _training_seeds(count: int, listed: tuple[int, ...]) -> list[int]:
    """The seeds that --training-seeds counts, or that --seed lists."""
    if listed and count != 1:
        raise InputError("Give either --training-seeds or --seed, and not both.")
    return chosen_seeds(listed or integer("--training-seeds", count, 1, MAX_TRAININGS))


def _refuse_training_flags(
    bidder: str, seeds: list[int], steps: int | None, name: str | None
) -> None:
    """Refuse flags that suggest that a ready bidder is trained. A named one may state its steps."""
    if seeds != [0]:
        raise InputError(
            f"{bidder} is not trained here, so leave out --training-seeds and --seed. They are for "
            f"{', '.join(RECIPES)}. For other runs, pass --scoring-seed."
        )
    if steps is not None and name is None:
        raise InputError(
            f"{bidder} is not trained here, so leave out --steps. To record the steps of its "
            "training, give it a --name too."
        )


@click.command()
@click.argument("bidder")
@click.option(
    "--task",
    "tasks",
    multiple=True,
    metavar="ID",
    help=f"An id, or one of {', '.join(task.name for task in SUITE.values())}. Repeatable. [all]",
)
@steps_flag
@training_seeds_flag
@click.option(
    "--seed",
    "listed_seeds",
    type=int,
    multiple=True,
    metavar="N",
    help="Train with this seed, so that several jobs can fill one --out. Repeatable.",
)
@click.option(
    "--name",
    metavar="TEXT",
    help="The method's name, under which its scores in --out are reused. [an algorithm's own]",
)
@click.option(
    "--scoring-seed",
    type=int,
    metavar="N",
    help="Score on other runs, against the reference's gain on them. [the tasks' own runs]",
)
@click.option("--run-gains", is_flag=True, help="Store the gain of every run in the results.")
@out_flag("runs/benchmark")
def benchmark(
    bidder: str,
    tasks: tuple[str, ...],
    steps: int | None,
    training_seeds: int,
    listed_seeds: tuple[int, ...],
    name: str | None,
    scoring_seed: int | None,
    run_gains: bool,
    out: Path,
    overwrite: bool,
) -> None:
    """Score BIDDER on the frozen tasks: 0 is truthful bidding, and 100 the reference.

    BIDDER is a baseline, a policy file, module:Name or file.py:Name, the word reference, or an
    algorithm, which is trained on each task. An algorithm, or a bidder with a --name, resumes
    from the scores that --out holds.
    """
    from training.benchmarking.runner import run_benchmark

    seeds = _training_seeds(training_seeds, listed_seeds)
    if bidder not in RECIPES:
        _refuse_training_flags(bidder, seeds, steps, name)
    elif name is None:
        name = bidder  # our own code cannot change within a version, so it is safe to resume
    if steps is not None:
        integer("--steps", steps, 1, MAX_STEPS)
    if scoring_seed is not None:
        integer("--scoring-seed", scoring_seed, 0)
    method = describe_method(name, steps, scoring_seed, bidder)
    request = Request(method, chosen_tasks(tasks or None), seeds, run_gains)

    make_bidder = partial(_make_bidder, bidder, steps)
    with bars(after=2) as progress:
        results = run_benchmark(make_bidder, request, out, overwrite, progress)
    present(out, results)
    failed = [row for row in results["tasks"] if "error" in row]
    if failed:
        raise click.ClickException(
            f"{len(failed)} of the tasks failed. The other scores are saved."
        )
