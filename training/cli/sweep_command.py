"""The commands that run a grid of cells: sweep and compare."""

import warnings
from pathlib import Path
from typing import Any

import click

from corp_env.errors import MarketWarning
from corp_env.simulation.market_opening import open_market
from training.cli.options import (
    deviator_steps_flag,
    market_options,
    runs_flag,
    seed_flag,
    steps_flag,
    take_market_settings,
)
from training.cli.output import present
from training.progress import bars

jobs_flag = click.option(
    "--jobs", type=int, metavar="N", help="Local processes. [one for each core]"
)
scheduler_flag = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."
)


@click.command()
@click.argument("file", type=Path)
@jobs_flag
@scheduler_flag
@steps_flag
@click.option("--runs", type=int, metavar="N", help="Runs to measure on. [2000]")
@click.option(
    "--out", type=Path, metavar="DIR", help="Where to write or resume. [runs/ and the file's name]"
)
@click.option("--overwrite", is_flag=True, help="Replace another command's results in --out.")
@market_options()
def sweep(
    file: Path,
    out: Path | None,
    overwrite: bool,
    jobs: int | None,
    scheduler: str | None,
    config: Path | None,
    **flags: Any,
) -> None:
    """Audit every cell of the grid in FILE. Run it again to resume."""
    from training.sweeping.folder import sweep as run_sweep
    from training.sweeping.sweep_file import read_sweep

    typed_flags = {key: value for key, value in flags.items() if value is not None}
    cells = read_sweep(file, config, typed_flags)
    out = out or Path("runs", file.stem)
    notes: list[str] = []
    with bars() as progress:
        results = run_sweep(
            cells, out, jobs, scheduler, progress, say=notes.append, overwrite=overwrite
        )
    present(out, results)
    click.echo(" ".join(notes))
    if results["failures"]:
        raise click.ClickException(
            f"{len(results['failures'])} of {len(cells)} cells failed. Run it again to retry them."
        )


@click.command()
@click.option(
    "--seller",
    "sellers",
    multiple=True,
    metavar="NAME",
    help="Repeatable. A list is a grid, as in 'delayed(delay=[50, 150])'. [corp, scorp, naive, "
    "a grid of delayed, and on a fitted market static]",
)
@click.option(
    "--baseline", metavar="NAME", help="The seller to beat. [the log's rule, or the best flat one]"
)
@click.option(
    "--gamma",
    "gammas",
    type=float,
    multiple=True,
    metavar="G",
    help="The buyers' discount. Repeatable. [0.99]",
)
@deviator_steps_flag
@runs_flag(2000)
@seed_flag
@jobs_flag
@scheduler_flag
@click.option(
    "--out",
    type=Path,
    default="runs/compare",
    metavar="DIR",
    help="Where to write or resume. [runs/compare]",
)
@click.option(
    "--overwrite", is_flag=True, help="Replace the results of another command or market in --out."
)
@market_options("seller", "gamma", "rivals")
def compare(sellers: tuple[str, ...], gammas: tuple[float, ...], out: Path, **options: Any) -> None:
    """Recommend the seller that earns most once every buyer games it. Run it again to resume."""
    from training.comparing.comparison import compare as compare_sellers

    settings, fit = take_market_settings(options)
    notes: list[str] = []
    # The sellers' own warnings come back as caveats, and a seller that does not fit is left out.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)
        market = open_market(**settings)
    with bars() as progress:
        results = compare_sellers(
            market,
            sellers or None,
            gammas=gammas or None,
            out=out,
            fit=fit,
            progress=progress,
            say=notes.append,
            **options,
        ).results
    present(out, results)
    rule_name = results.get("rule")
    if rule_name:
        click.echo(f"Rule: {out / rule_name}")
    if notes:
        click.echo(" ".join(notes))
    failures = results["failures"]
    if failures:
        raise click.ClickException(f"{len(failures)} cells failed. Run it again to retry them.")
