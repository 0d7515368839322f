"""The command that scores a bidder or an algorithm on the frozen tasks."""

from pathlib import Path
from typing import Any

import click

import training
from corp_env.checks import integer
from corp_env.errors import InputError
from corp_env.suite.tasks import SUITE
from training.auditing.auditor import MAX_STEPS, MAX_TRAININGS
from training.benchmarking.references import market_for, reference_bidder
from training.cli.options import out_flag, steps_flag, training_seeds_flag
from training.cli.output import publish
from training.learning.recipes import RECIPES
from training.progress import bars
from training.report.saving import claim_folder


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
@out_flag("runs/benchmark")
def benchmark(
    bidder: str,
    tasks: tuple[str, ...],
    steps: int | None,
    training_seeds: int,
    out: Path,
    overwrite: bool,
) -> None:
    """Score BIDDER on the frozen tasks: 0 is truthful bidding, and 100 the reference.

    BIDDER is a baseline, a policy file, module:Name or file.py:Name, the word reference, or an
    algorithm, which is trained on each task.
    """
    from training.benchmarking.interface import measure

    def make_bidder(task_id: str, seed: int) -> Any:
        if bidder in RECIPES:
            return training.train(market_for(SUITE[task_id]), bidder, steps, seed)
        return reference_bidder(task_id) if bidder == "reference" else bidder

    if bidder not in RECIPES and (steps is not None or training_seeds != 1):
        raise InputError(
            f"{bidder} is not trained here, so leave out --steps and --training-seeds. They are "
            f"for {', '.join(RECIPES)}."
        )
    given = {} if steps is None else {"steps": integer("--steps", steps, 1, MAX_STEPS)}
    seeds = integer("--training-seeds", training_seeds, 1, MAX_TRAININGS)
    claim_folder(out, overwrite)
    with bars(after=2) as progress:
        results = measure(make_bidder, tasks or None, seeds, progress, bidders=[bidder], **given)
    publish(out, results)
    if failed := sum("error" in row for row in results["tasks"]):
        raise click.ClickException(f"{failed} of the tasks failed. The others' scores are saved.")
