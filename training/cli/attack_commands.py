"""The commands that attack one seller: audit, train and evaluate."""

from functools import partial
from pathlib import Path
from typing import Any

import click

import baselines
from corp_env.market.config import POLICY_SUFFIX
from corp_env.measuring.bidder_trial import check_bidders
from corp_env.measuring.evaluation import compare
from corp_env.names import parse_with_parameters
from corp_env.simulation.bidder_loading import load_bidder
from training import storage
from training.auditing import scoring
from training.auditing.auditor import Plan
from training.auditing.interface import audit as audit_seller
from training.auditing.settings import build_market, kind_of, label_of, own_bidders
from training.auditing.verdicts import training_notes
from training.cli.options import (
    BIDDERS,
    gather,
    learner_flag,
    learners_flag,
    market_options,
    out_flag,
    runs_flag,
    seed_flag,
    steps_flag,
    tensorboard_flag,
    training_seeds_flag,
)
from training.cli.output import present, publish
from training.market_record import describe
from training.progress import bars
from training.report.parts import percent
from training.results.audit import Scored


@click.command()
@learners_flag
@click.option(
    "--bidder",
    "names",
    multiple=True,
    metavar="NAME",
    help=f"Also play this bidder: {BIDDERS}. Repeatable.",
)
@steps_flag
@training_seeds_flag
@runs_flag(2000)
@seed_flag
@out_flag("runs/audit")
@tensorboard_flag
@market_options()
def audit(out: Path, names: tuple[str, ...], **options: Any) -> None:
    """Attack a seller with learned and analytic bidders, and bound what any could gain."""
    settings, fit = gather(options)
    market = build_market(settings)
    own = own_bidders((name for name in names if name not in baselines.NAMES), market)  # in anyway
    with bars() as progress:
        results = audit_seller(market, own, out, fit=fit, progress=progress, **options)
    present(out, results.results)


@click.command()
@learner_flag
@steps_flag
@seed_flag
@out_flag(f"runs/policy{POLICY_SUFFIX}", "FILE")
@tensorboard_flag
@market_options()
def train(out: Path, overwrite: bool, **options: Any) -> None:
    """Train one bidder and save it."""
    market = build_market(gather(options)[0])
    Plan((options["algorithm"],), options["steps"], seed=options["seed"])
    if out.suffix != POLICY_SUFFIX:
        out = out / f"{options['algorithm']}{POLICY_SUFFIX}"
    storage.claim([out], overwrite)
    from training.learning.trainer import train as train_policy

    with bars() as progress:
        policy = train_policy(market, progress=progress, **options)
    policy.save(out)
    gains = {point["steps"]: point["gain"] for point in policy.settings["curve"]}
    if gains:
        click.echo(f"Gain on validation runs: {percent(gains[policy.settings['kept_steps']])}.")
    else:
        click.echo("No bid can move this seller's reserves, so the policy bids its value.")
    for line in training_notes([scoring.learning_entry(policy.settings)]):
        click.echo(line)
    click.echo(f"Policy: {out}")


def _parameter(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), int(value) if value.strip().isdigit() else float(value)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not NAME=NUMBER.") from None


@click.command()
@click.argument("bidder")
@click.option(
    "--set",
    "parameters",
    type=_parameter,
    multiple=True,
    metavar="NAME=X",
    help="A baseline's parameter. Repeatable.",
)
@runs_flag(2000)
@seed_flag
@out_flag(None)
@market_options()
def evaluate(
    bidder: str, parameters: Any, out: Path | None, overwrite: bool, **options: Any
) -> None:
    """Score BIDDER, a baseline's name, a policy file, module:Name or file.py:Name.

    A policy plays in the market of its training, as changed by flags, or in that of --config.
    """
    configured = options["config"] is not None
    settings, fit = gather(options)
    kind, plan = kind_of(bidder), Plan(**options)
    if kind == "learned" and not configured:
        policy: Any = load_bidder(bidder, None)
        settings = policy.market_keywords(settings)
    market = build_market(settings)
    name, chosen = parse_with_parameters(bidder, dict(parameters))
    player = load_bidder(name, market, **chosen)
    check_bidders(player, market)
    if out is not None:
        storage.claim([out / "results.json", out / "report.html"], overwrite)
    with bars(after=2) as progress:
        (played,) = compare([player], market, plan.runs, plan.seed, partial(progress, "Playing"))
    entry = scoring.bidder_entry(label_of(bidder), kind, played, chosen)
    results: Scored = {
        **storage.new_results("evaluate"),
        "config": describe(market, **options, bidders=[bidder]),
        "bidders": [entry],
        "caveats": market.caveats(),
        "fit": fit,
    }
    publish(out, storage.plain(results))
