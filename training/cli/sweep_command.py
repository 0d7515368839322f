"""The command that audits a grid."""

import contextlib
from pathlib import Path
from typing import Any

import click

from corp_env.errors import InputError, NewerFormatError
from corp_env.market.config import POLICY_SUFFIX
from training import storage
from training.cli.options import market_options, steps_flag
from training.cli.output import publish
from training.progress import bars
from training.report.saving import policy_files, read_results


def _claim(out: Path, overwrite: bool) -> list[Path]:
    """A sweep resumes its own folder, and needs `overwrite` for another command's. Returns that
    command's policies, which are to go with its results."""
    from training.sweeping.folder import CELLS, TABLE

    file, earlier = out / "results.json", None
    try:
        earlier = read_results(file) if file.exists() else None
    except NewerFormatError:
        if not overwrite:
            raise
    except InputError:
        pass  # whose it was is unknown, so it counts as another's
    ours = earlier and earlier["command"] == "sweep" if file.exists() else (out / CELLS).is_dir()
    storage.claim([file, out / "report.html", out / TABLE], overwrite or bool(ours))
    names = policy_files(earlier) if earlier else set()
    return [path for path in out.glob(f"*{POLICY_SUFFIX}") if path.name in names]


@click.command()
@click.argument("file", type=Path)
@click.option("--jobs", type=int, metavar="N", help="Local processes. [one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@steps_flag
@click.option("--runs", type=int, metavar="N", help="Runs to measure on. [2000]")
@click.option(
    "--out", type=Path, metavar="DIR", help="Where to write or resume. [runs/ and the file's name]"
)
@click.option("--overwrite", is_flag=True, help="Replace another command's results in --out.")
@market_options()
def sweep(file: Path, out: Path | None, overwrite: bool, **options: Any) -> None:
    """Audit every cell of the grid in FILE. Run it again to resume."""
    from training.sweeping.folder import sweep as run_sweep
    from training.sweeping.sweep_file import read_sweep

    jobs, scheduler, config = (options.pop(key) for key in ("jobs", "scheduler", "config"))
    cells = read_sweep(file, config, {k: v for k, v in options.items() if v is not None})
    out = out or Path("runs", file.stem)
    stale, notes = _claim(out, overwrite), list[str]()
    with contextlib.ExitStack() as afterwards, bars() as progress:
        results = run_sweep(cells, out, jobs, scheduler, progress, notes.append)
        afterwards.callback(publish, out, results)  # even if the bars' last print fails
        for path in stale:
            afterwards.callback(path.unlink, missing_ok=True)
    click.echo(" ".join(notes))
    if results["failures"]:
        raise click.ClickException(
            f"{len(results['failures'])} of {len(cells)} cells failed. Run it again to retry them."
        )
