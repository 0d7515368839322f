"""The command that fits a market to a log."""

import shlex
from pathlib import Path
from typing import Any

import click

from training.cli.options import out_flag
from training.report.fit import terminal_section
from training.report.terminal import show


@click.command()
@click.argument("log", type=Path)
@click.option("--bid", required=True, metavar="COLUMN", help="The column of bids.")
@click.option("--features", default="", metavar="A,B", help="The columns that describe an item.")
@click.option("--buyer", metavar="COLUMN", help="The column that names the buyer.")
@click.option(
    "--auction",
    metavar="COLUMN",
    help="The column that names the auction. Lets the log be replayed.",
)
@click.option("--floor", metavar="COLUMN|AMOUNT", help="The reserve under which the log was taken.")
@click.option(
    "--bids-at-floor", is_flag=True, help="Amounts equal to the floor are bids, not prices."
)
@click.option(
    "--no-replay", is_flag=True, help="Draw values from the fitted model, not from the log."
)
@click.option(
    "--learner",
    metavar="NAME",
    help="The buyer whose seat the learner takes. [most rows, unless he seldom wins]",
)
@click.option(
    "--n-buyers",
    type=int,
    metavar="N",
    help="Seats, in a market that is not replayed. [as in the log, or 2]",
)
@click.option("--categorical", default="", metavar="A,B", help="Features whose numbers are codes.")
@click.option("--valuation", metavar="NAME", help="linear or semilog. [the better fit]")
@click.option("--separator", metavar="CHAR", help="Between fields; 'tab' for a tab. [detected]")
@click.option("--decimal", metavar="CHAR", help="The decimal mark: . or , [detected]")
@click.option("--encoding", metavar="NAME", help="Such as cp1251. [detected]")
@click.option("--sheet", metavar="NAME", help="Of a workbook. [the first with the columns]")
@click.option("--no-header", is_flag=True, help="The log has none: columns go by number, from 1.")
@out_flag("market.toml", "FILE")
def fit(log: Path, no_replay: bool, **options: Any) -> None:
    """Fit a market to the auction log LOG, for use as --config."""
    from training.fitting.fitted_market import fit_market

    summary = fit_market(log, replay=not no_replay, **options).summary
    if "mismatch" in summary:
        click.echo(f"{summary['mismatch']}\n")
    show([terminal_section(summary)])
    click.echo(f"Market: {options['out']}")
    # Only a replay can support advice on a seller. Any market can be audited.
    next_command = "compare" if "replay" in summary else "audit"
    click.echo(f"Next: corp-env {next_command} --config {shlex.quote(str(options['out']))}")
