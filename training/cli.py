"""The `corp-env` command."""

import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import baselines
from corp_env.config import POLICY_SUFFIX
from corp_env.errors import InputError, integer, unknown
from corp_env.evaluation import evaluate as evaluate_bidder
from training import report as reports
from training import scoring, storage
from training.auditing import Plan
from training.auditing import audit as run_audit
from training.bound_study import biting_market, study_bounds
from training.display import percent
from training.options import Command, gather, market_options
from training.progress import bars
from training.recipes import RECIPES
from training.regret_study import study_regret
from training.settings import build_market, describe, named_bidder

_ALGORITHMS = f"{', '.join(RECIPES)}."
_steps = click.option(
    "--steps", type=int, metavar="N", help="Bids made in each training. [by algorithm]"
)
_seed = click.option("--seed", default=0, metavar="N", help="Fixes every number. [0]")
_overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier results in --out.")
_tensorboard = click.option("--tensorboard", metavar="DIR", help="Write TensorBoard logs here.")
_learners = click.option(
    "--algorithm",
    "algorithms",
    multiple=True,
    default=["ppo"],
    metavar="NAME",
    help=f"{_ALGORITHMS} Repeatable. [ppo]",
)
_training_seeds = click.option(
    "--training-seeds", default=1, metavar="N", help="Trainings of each algorithm. [1]"
)


def _runs(default: int) -> Any:
    return click.option(
        "--runs", default=default, metavar="N", help=f"Runs to measure on. [{default}]"
    )


def _out(default: str | None, metavar: str = "DIR") -> Any:
    def add(command: Command) -> Command:
        words = f"Where to write. [{default or 'nowhere'}]"
        return click.option("--out", type=Path, default=default, metavar=metavar, help=words)(
            _overwrite(command)
        )

    return add


def _claim(out: Path, overwrite: bool) -> None:
    stored = [out / "results.json", out / "report.html", *out.glob(f"*{POLICY_SUFFIX}")]
    storage.claim(stored, overwrite)


def _publish(
    out: Path | None, results: storage.Results, policies: dict[str, bytes] | None = None
) -> None:
    if out is not None:  # first, so that a closed pipe cannot lose the work
        for name, content in (policies or {}).items():
            storage.write_atomic(out / f"{name}{POLICY_SUFFIX}", content)
        storage.write_results(out / "results.json", results)
        storage.write_atomic(out / "report.html", reports.html(results))
    reports.show(reports.sections(results))
    if out is not None:
        click.echo(f"Report: {out / 'report.html'}")


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="corp-env")
def cli() -> None:
    """Find out how far a seller who learns reserve prices can be manipulated."""


@cli.command()
@_learners
@_steps
@_training_seeds
@_runs(2000)
@_seed
@_out("runs/audit")
@_tensorboard
@market_options()
def audit(out: Path, overwrite: bool, tensorboard: str | None, **options: Any) -> None:
    """Attack a seller with learned and analytic bidders."""
    settings, fit = gather(options)
    market, plan = build_market(settings), Plan(**options)
    _claim(out, overwrite)
    with bars() as progress:
        results, policies = run_audit(market, plan, fit, tensorboard, progress)
    _publish(out, results, policies)


@cli.command()
@click.option("--algorithm", default="ppo", metavar="NAME", help=f"{_ALGORITHMS} [ppo]")
@_steps
@_seed
@_out(f"runs/policy{POLICY_SUFFIX}", "FILE")
@_tensorboard
@market_options()
def train(out: Path, overwrite: bool, **options: Any) -> None:
    """Train one bidder and save it."""
    market = build_market(gather(options)[0])
    Plan((options["algorithm"],), options["steps"], seed=options["seed"])
    if out.suffix != POLICY_SUFFIX:
        out = out / f"{options['algorithm']}{POLICY_SUFFIX}"
    storage.claim([out], overwrite)
    from training.learning import train as train_policy

    with bars() as progress:
        policy = train_policy(market, progress=progress, **options)
    policy.save(out)
    gains = {point["steps"]: point["gain"] for point in policy.settings["curve"]}
    if gains:
        click.echo(f"Gain on validation runs: {percent(gains[policy.settings['kept_steps']])}.")
    else:
        click.echo("No bid can move this seller's reserves, so the policy bids its value.")
    click.echo(f"Policy: {out}")


def _parameter(text: str) -> tuple[str, float]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"{text!r} is not NAME=NUMBER.")
    return name.strip(), int(value) if value.strip().isdigit() else float(value)


@cli.command()
@click.argument("bidder")
@click.option(
    "--set",
    "parameters",
    type=_parameter,
    multiple=True,
    metavar="NAME=X",
    help="A baseline's parameter. Repeatable.",
)
@_runs(2000)
@_seed
@_out(None)
@market_options()
def evaluate(
    bidder: str, parameters: Any, out: Path | None, overwrite: bool, **options: Any
) -> None:
    """Score BIDDER, a baseline's name or a policy file.

    A policy plays in the market of its training, as changed by flags, or in that of --config.
    """
    configured = options["config"] is not None
    settings, fit = gather(options)
    learned = bidder not in baselines.NAMES
    if learned and not configured:
        policy: Any = named_bidder(bidder, None)
        settings = policy.market_keywords(settings)
    market = build_market(settings)
    player = named_bidder(bidder, market, **dict(parameters))
    if out is not None:
        storage.claim([out / "results.json", out / "report.html"], overwrite)
    played = evaluate_bidder(player, market, integer("runs", options["runs"], 2), options["seed"])
    kind = "learned" if learned else "exact" if bidder == "optimal" else "analytic"
    entry = scoring.bidder_entry(Path(bidder).stem, kind, played, parameters=dict(parameters))
    sections = {"bidders": [entry], "caveats": market.caveats(), "fit": fit}
    _publish(out, storage.new_results("evaluate", describe(market) | options, **sections))


@cli.command()
@click.option(
    "--seller", "sellers", multiple=True, metavar="NAME", help="Repeatable. [corp, corp2, scorp]"
)
@click.option("--horizon", type=int, metavar="N", help="The longest horizon. [32768]")
@_runs(400)
@_seed
@_out("runs/regret")
@market_options("seller", "horizon")
def regret(sellers: tuple[str, ...], out: Path, overwrite: bool, **options: Any) -> None:
    """Measure how regret grows with truthful buyers."""
    settings, fit = gather(options)
    if "seller" in settings:
        sellers = sellers or (settings["seller"],)
    _claim(out, overwrite)
    with bars() as progress:
        results = study_regret(settings, sellers, progress=progress, **options)
    _publish(out, results | {"fit": fit})


@cli.command()
@_learners
@click.option(
    "--no-training", is_flag=True, help="Check only --bidder and the exact best response."
)
@click.option(
    "--bidder",
    "others",
    multiple=True,
    metavar="NAME",
    help="Also check this baseline or policy file. Repeatable.",
)
@click.option("--horizon", type=int, metavar="N", help="Periods in a run. [as the bounds need]")
@click.option("--delta", default=1.0, metavar="X", help="The paper's delta, in (0, 1]. [1]")
@_steps
@_training_seeds
@_runs(200)
@_seed
@_out("runs/bounds")
@_tensorboard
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
    settings, fit = gather(options)
    market = biting_market(settings, delta)
    if no_training:
        options["algorithms"] = ()
    plan = Plan(**options)
    _claim(out, overwrite)
    with bars() as progress:
        results, policies = study_bounds(market, plan, others, delta, tensorboard, progress)
    _publish(out, results | {"fit": fit}, policies)


@cli.command()
@click.argument("file", type=Path)
@click.option("--jobs", type=int, metavar="N", help="Local processes. [one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@_steps
@click.option("--runs", type=int, metavar="N", help="Runs to measure on. [2000]")
@click.option(
    "--out", type=Path, metavar="DIR", help="Where to write or resume. [runs/ and the file's name]"
)
@click.option("--overwrite", is_flag=True, help="Replace another command's results in --out.")
@market_options()
def sweep(file: Path, out: Path | None, overwrite: bool, **options: Any) -> None:
    """Audit every cell of the grid in FILE. Run it again to resume."""
    from training import sweeping
    from training.sweep_file import read_sweep

    jobs, scheduler, config = (options.pop(key) for key in ("jobs", "scheduler", "config"))
    cells = read_sweep(file, config, {k: v for k, v in options.items() if v is not None})
    out = out or Path("runs", file.stem)
    if not (out / sweeping.CELLS).is_dir():
        storage.claim(
            [out / name for name in ("results.json", "report.html", sweeping.TABLE)], overwrite
        )
    with bars() as progress:
        results = sweeping.sweep(cells, out, jobs, scheduler, progress)
    _publish(out, results)
    if results["failures"]:
        raise click.ClickException(
            f"{len(results['failures'])} of {len(cells)} cells failed. Run it again to retry them."
        )


@cli.command()
@click.argument("log", type=Path)
@click.option("--bid", required=True, metavar="COLUMN", help="The column of bids.")
@click.option("--features", default="", metavar="A,B", help="The columns that describe an item.")
@click.option("--buyer", metavar="COLUMN", help="The column that names the buyer.")
@click.option(
    "--learner", metavar="NAME", help="The buyer whose seat the learner takes. [most rows]"
)
@click.option(
    "--n-buyers", type=int, metavar="N", help="Buyers, where there is no such column. [2]"
)
@click.option("--categorical", default="", metavar="A,B", help="Features whose numbers are codes.")
@click.option("--valuation", metavar="NAME", help="linear or semilog. [the better fit]")
@click.option("--separator", metavar="CHAR", help="Between fields; 'tab' for a tab. [detected]")
@click.option("--decimal", metavar="CHAR", help="The decimal mark: . or , [detected]")
@click.option("--encoding", metavar="NAME", help="Such as cp1251. [detected]")
@_out("market.toml", "FILE")
def fit(log: Path, **options: Any) -> None:
    """Fit a market to the auction log LOG, for use as --config."""
    from training.fitting import fit_market

    reports.show([reports.fit_section(fit_market(log, **options).summary)])
    click.echo(f"Market: {options['out']}")


@cli.command()
@click.argument("results", type=Path)
@click.option(
    "--figures", type=Path, metavar="DIR", help="Also save each figure here as a PNG file."
)
@click.option("--out", type=Path, metavar="FILE", help="Also write the report here.")
@_overwrite
def report(results: Path, figures: Path | None, out: Path | None, overwrite: bool) -> None:
    """Show stored RESULTS again: a results.json, or its folder."""
    path = results / "results.json" if results.is_dir() else results
    stored, files = storage.read_results(path), {}
    try:
        parts = reports.sections(stored)
        if figures:
            files = {
                figures / f"{name}.png": data for name, data in reports.figures(stored).items()
            }
        if out:
            files[out] = reports.html(stored).encode()
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(f"{path} is damaged: reading it gives {error!r}.") from error
    storage.claim(files, overwrite)
    reports.show(parts)
    for target, content in files.items():
        storage.write_atomic(target, content)


def _complain(kind: str, message: object) -> None:
    click.echo(f"{kind}: {' '.join(str(message).split())}", err=True)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0, or 2 for an error of use, 1 for a failure, 130 if interrupted."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):  # a buyer's name may be beyond the terminal
        sys.stdout.reconfigure(errors="replace")
    try:
        if not arguments[0].startswith("-") and arguments[0] not in cli.commands:
            raise InputError(unknown("command", arguments[0], cli.commands))
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("Warning", message)
            cli.main(arguments, "corp-env", standalone_mode=False)
    except InputError as error:
        _complain("Error", error)
        return 2
    except click.ClickException as error:
        _complain("Error", error.format_message())
        return error.exit_code
    except click.Abort:
        _complain("Stopped", "interrupted. A sweep keeps its finished cells.")
        return 130
    except OSError as error:
        _complain("Error", error)
        return 1
    return 0
