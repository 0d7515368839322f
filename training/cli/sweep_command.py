"""The command that audits a grid."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from corp_env.errors import InputError, NewerFormatError
from training import storage
from training.cli.options import market_options, steps_flag
from training.cli.output import present
from training.progress import bars
from training.report.saving import read_results, save


def _claim(out: Path, overwrite: bool) -> None:
    """A sweep resumes its own folder, and needs `overwrite` for another command's."""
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
    from training.sweeping.folder import TABLE
    from training.sweeping.folder import sweep as run_sweep
    from training.sweeping.sweep_file import read_sweep

    jobs, scheduler, config = (options.pop(key) for key in ("jobs", "scheduler", "config"))
    cells = read_sweep(file, config, {k: v for k, v in options.items() if v is not None})
    out = out or Path("runs", file.stem)
    _claim(out, overwrite)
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
