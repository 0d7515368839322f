"""The commands that run a grid of cells: sweep and compare."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from corp_env.errors import MarketWarning
from corp_env.simulation.bidder_loading import open_market
from training import storage
from training.cli.options import (
    deviator_steps_flag,
    gather,
    market_options,
    runs_flag,
    seed_flag,
    steps_flag,
)
from training.cli.output import present
from training.progress import bars
from training.report.saving import save

jobs_flag = click.option(
    "--jobs", type=int, metavar="N", help="Local processes. [one for each core]"
)
scheduler_flag = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."
)
replace_flag = click.option(
    "--overwrite", is_flag=True, help="Replace another command's results in --out."
)


@contextlib.contextmanager
def _restoring(table: Path) -> Iterator[None]:
    """The table is written before the results. If they fail, a rename brings back the old one."""
    copy, existed = table.with_name(f".old.{table.name}"), table.exists()
    if existed:
        storage.write_atomic(copy, table.read_bytes())
    try:
        yield
    except BaseException:
        if existed:
            copy.replace(table)
        else:
            table.unlink(missing_ok=True)
        raise
    copy.unlink(missing_ok=True)


@click.command()
@click.argument("file", type=Path)
@jobs_flag
@scheduler_flag
@steps_flag
@click.option("--runs", type=int, metavar="N", help="Runs to measure on. [2000]")
@click.option(
    "--out", type=Path, metavar="DIR", help="Where to write or resume. [runs/ and the file's name]"
)
@replace_flag
@market_options()
def sweep(file: Path, out: Path | None, overwrite: bool, **options: Any) -> None:
    """Audit every cell of the grid in FILE. Run it again to resume."""
    from training.sweeping.folder import TABLE, claim_resumable
    from training.sweeping.folder import sweep as run_sweep
    from training.sweeping.sweep_file import read_sweep

    jobs, scheduler, config = (options.pop(key) for key in ("jobs", "scheduler", "config"))
    cells = read_sweep(file, config, {k: v for k, v in options.items() if v is not None})
    out = out or Path("runs", file.stem)
    claim_resumable(out, "sweep", overwrite)
    notes, rivals = list[str](), {str(cell.settings.get("rivals")) for cell in cells}
    with bars() as progress, _restoring(out / TABLE):
        results = run_sweep(cells, out, jobs, scheduler, progress, notes.append)
        save(out, results, inputs=" ".join(rivals))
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
    help="Repeatable. A list is a grid, as in 'delayed(delay=[50, 150])'. [corp, scorp, naive, and "
    "a grid of delayed]",
)
@click.option(
    "--baseline", metavar="NAME", help="The seller to beat. [the log's floor, or the best flat one]"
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
@replace_flag
@market_options("seller", "gamma", "rivals")
def compare(sellers: tuple[str, ...], gammas: tuple[float, ...], out: Path, **options: Any) -> None:
    """Recommend the seller that earns most once every buyer games it. Run it again to resume."""
    from training.comparing.comparison import compare as compare_sellers

    (settings, fit), notes = gather(options), list[str]()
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
    click.echo(" ".join(notes))
    if failures := results["failures"]:
        raise click.ClickException(f"{len(failures)} cells failed. Run it again to retry them.")
