"""The commands that test the paper's claims."""

from pathlib import Path
from typing import Any

import click

from training.auditing.auditor import Plan
from training.auditing.settings import build_market
from training.cli.options import (
    BIDDERS,
    deviator_steps_flag,
    learner_flag,
    learners_flag,
    market_options,
    out_flag,
    runs_flag,
    seed_flag,
    steps_flag,
    take_market_settings,
    tensorboard_flag,
    training_seeds_flag,
)
from training.cli.output import publish
from training.progress import bars
from training.report.saving import claimed_folder
from training.studies.bound_study import biting_market, default_runs, study_bounds
from training.studies.equilibrium import study_equilibrium
from training.studies.regret_study import study_regret


@click.command()
@click.option(
    "--seller", "sellers", multiple=True, metavar="NAME", help="Repeatable. [corp, corp2, scorp]"
)
@click.option("--horizon", type=int, metavar="N", help="The longest horizon. [32768]")
@click.option(
    "--bidder",
    "bidders",
    multiple=True,
    metavar="NAME",
    help=f"Also measure under this attacker: {BIDDERS}, or an algorithm to train. Repeatable.",
)
@steps_flag
@runs_flag(400)
@seed_flag
@out_flag("runs/regret")
@market_options("seller", "horizon")
def regret(sellers: tuple[str, ...], out: Path, overwrite: bool, **options: Any) -> None:
    """Measure how regret grows, with truthful buyers and under attack."""
    settings, fit = take_market_settings(options)
    if not sellers and "seller" in settings:
        sellers = (settings["seller"],)
    with claimed_folder(out, overwrite):
        with bars() as progress:
            results = study_regret(settings, sellers, progress=progress, **options)
        results["fit"] = fit
        publish(out, results)


@click.command()
@learners_flag
@click.option(
    "--no-training", is_flag=True, help="Check only --bidder and the exact best response."
)
@click.option(
    "--bidder",
    "others",
    multiple=True,
    metavar="NAME",
    help=f"Also check this bidder: {BIDDERS}. Repeatable.",
)
@click.option("--horizon", type=int, metavar="N", help="Periods in a run. [as the bounds need]")
@click.option("--delta", default=1.0, metavar="X", help="The paper's delta, in (0, 1]. [1]")
@steps_flag
@training_seeds_flag
@click.option("--runs", type=int, metavar="N", help="Runs to measure on. [200 to 4000, by horizon]")
@seed_flag
@out_flag("runs/bounds")
@tensorboard_flag
@market_options("horizon")
def bounds(
    no_training: bool,
    others: tuple[str, ...],
    delta: float,
    out: Path,
    overwrite: bool,
    tensorboard: str | None,
    **options: Any,
) -> None:
    """Test the paper's incentive bounds where they bite."""
    settings, fit = take_market_settings(options)
    market = biting_market(settings, delta)
    if no_training:
        options["algorithms"] = ()
    if options["runs"] is None:
        options["runs"] = default_runs(market)
    plan = Plan(**options)
    with claimed_folder(out, overwrite):
        with bars() as progress:
            results, policies = study_bounds(market, plan, others, delta, tensorboard, progress)
        results["fit"] = fit
        publish(out, results, policies)


@click.command()
@learner_flag
@click.option("--rounds", default=4, metavar="N", help="The most rounds of best responses. [4]")
@click.option(
    "--tolerance", default=0.02, metavar="X", help="Stop once a deviator surely gains less. [0.02]"
)
@deviator_steps_flag
@runs_flag(2000)
@seed_flag
@out_flag("runs/equilibrium")
@market_options("rivals")
def equilibrium(
    algorithm: str, rounds: int, tolerance: float, out: Path, overwrite: bool, **options: Any
) -> None:
    """Let every buyer be strategic, by best responses in turn."""
    settings, fit = take_market_settings(options)
    market = build_market(settings)
    plan = Plan((algorithm,), **options)
    with claimed_folder(out, overwrite):
        with bars() as progress:
            results, policies = study_equilibrium(market, plan, rounds, tolerance, progress)
        results["fit"] = fit
        publish(out, results, policies)
