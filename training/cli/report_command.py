"""The command that shows stored results again."""

from pathlib import Path

import click

from corp_env.errors import InputError
from training import storage
from training.cli.options import overwrite_flag
from training.report.contents import sections
from training.report.page import figures as draw_figures
from training.report.page import html
from training.report.saving import RESULTS, read_results
from training.report.terminal import show


@click.command()
@click.argument("results", type=Path)
@click.option(
    "--figures", type=Path, metavar="DIR", help="Also save each figure here as a PNG file."
)
@click.option("--out", type=Path, metavar="FILE", help="Also write the report here.")
@overwrite_flag
def report(results: Path, figures: Path | None, out: Path | None, overwrite: bool) -> None:
    """Show stored RESULTS again: a results.json, or its folder."""
    path = results / RESULTS if results.is_dir() else results
    stored = read_results(path)
    if out and out.exists() and out.samefile(path):
        raise InputError(f"--out would replace the results {path}. Name an HTML file.")
    files = {}
    if figures:
        for name, picture in draw_figures(stored).items():
            files[figures / f"{name}.png"] = picture
    if out:
        files[out] = html(stored).encode()
    with storage.claimed(files, overwrite):
        show(sections(stored))
        storage.write_together(files)
