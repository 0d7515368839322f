"""The command that sets the reserves of new items."""

from pathlib import Path
from typing import Any

import click

from corp_env.errors import InputError, one_line
from training import storage
from training.cli.options import out_flag


def _refuse_input_as_output(out: Path, inputs: list[Path | None]) -> None:
    """Raise an `InputError` if `out` is the same file as one of the `inputs`."""
    for path in inputs:
        if path is not None and path.exists() and out.exists() and out.samefile(path):
            raise InputError(f"--out would replace {path}, which is read. Choose another name.")


@click.command()
@click.argument("rule", type=Path)
@click.argument("items", type=Path)
@click.option(
    "--history", type=Path, metavar="LOG", help="The bids so far, for a seller that learns."
)
@click.option("--separator", metavar="CHAR", help="Between fields; 'tab' for a tab. [detected]")
@click.option("--decimal", metavar="CHAR", help="The decimal mark: . or , [detected]")
@click.option("--encoding", metavar="NAME", help="Such as cp1251. [detected]")
@click.option(
    "--sheet", metavar="NAME", help="Of a workbook of items. [the first with the columns]"
)
@click.option(
    "--no-header", is_flag=True, help="The files have none: columns go by number, from 1."
)
@out_flag("reserves.csv", "FILE")
def price(
    rule: Path, items: Path, history: Path | None, out: Path, overwrite: bool, **reading: Any
) -> None:
    """Set a reserve for each row of ITEMS, by the RULE that compare wrote."""
    from training.pricing.loading import load_rule
    from training.pricing.reserves_file import reserves_csv

    _refuse_input_as_output(out, [rule, items, history])
    with storage.claimed([out], overwrite):
        loaded = load_rule(rule)
        reserves = loaded.reserves(items, history, **reading)
        storage.write_atomic(out, reserves_csv(reserves))
    click.echo(f"Rule: {one_line(loaded.label)}, for {loaded.clearing} clearing")
    click.echo(f"Items: {len(reserves):,}")
    click.echo(f"Reserves: {out}")
