"""The commands that attack one seller: audit, train and evaluate."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

import baselines
from corp_env.market.config import POLICY_SUFFIX
from corp_env.measuring.bidder_trial import check_bidders
from corp_env.measuring.evaluation import compare
from corp_env.names import parse_with_parameters
from corp_env.sellers.catalogue import seller_name
from corp_env.simulation.bidder_loading import load_bidder
from training import storage
from training.auditing import scoring
from training.auditing.auditor import Plan
from training.auditing.interface import audit as audit_seller
from training.auditing.settings import build_market, kind_of, label_of, own_bidders
from training.auditing.verdicts import training_notes
from training.cli.options import (
    BIDDERS,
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
from training.cli.output import present, publish
from training.market_record import describe
from training.progress import bars
from training.report.parts import percent
from training.report.saving import claimed_folder, claimed_policy
from training.results.audit import Scored
from training.results.bidders import PolicySettings

if TYPE_CHECKING:
    from training.learning.policy import Policy

_SECONDS_WITHOUT_A_BAR = 2
"""Most evaluations end sooner, and then print nothing but their table."""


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
    settings, fit = take_market_settings(options)
    market = build_market(settings)
    # Every audit plays the baselines, so naming one adds nothing.
    own = own_bidders([name for name in names if name not in baselines.NAMES], market)
    with bars() as progress:
        results = audit_seller(market, own, out, fit=fit, progress=progress, **options)
    present(out, results.results)


def _print_training_summary(settings: PolicySettings) -> None:
    """Print what a new policy gains, and any notes on its training."""
    gain_by_steps = {point["steps"]: point["gain"] for point in settings["curve"]}
    if gain_by_steps:
        kept_gain = gain_by_steps[settings["kept_steps"]]
        click.echo(f"Gain on validation runs: {percent(kept_gain)}.")
    else:
        click.echo("No bid can move this seller's reserves, so the policy bids its value.")
    for note in training_notes([scoring.learning_entry(settings)]):
        click.echo(note)


@click.command()
@learner_flag
@steps_flag
@seed_flag
@out_flag(f"runs/policy{POLICY_SUFFIX}", "FILE")
@tensorboard_flag
@market_options()
def train(out: Path, overwrite: bool, **options: Any) -> None:
    """Train one bidder and save it."""
    settings, _ = take_market_settings(options)
    market = build_market(settings)
    Plan((options["algorithm"],), options["steps"], seed=options["seed"])  # checks these flags
    if out.suffix != POLICY_SUFFIX:
        out = out / f"{options['algorithm']}{POLICY_SUFFIX}"
    with claimed_policy(out, overwrite):
        from training.learning.trainer import train as train_policy

        with bars() as progress:
            policy = train_policy(market, progress=progress, **options)
        policy.save(out)
    _print_training_summary(policy.settings)
    click.echo(f"Policy: {out}")


def _parse_parameter(text: str) -> tuple[str, float]:
    """Split NAME=NUMBER. A number that is all digits becomes an integer."""
    name, _, digits = text.partition("=")
    try:
        value = int(digits) if digits.strip().isdigit() else float(digits)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not NAME=NUMBER.") from None
    return name.strip(), value


def _market_of_training(policy_file: str, flags: dict[str, Any]) -> dict[str, Any]:
    """The keywords of the market in which a policy was trained, as changed by `flags`."""
    policy = cast("Policy", load_bidder(policy_file, None))
    return policy.market_keywords(flags)


@click.command()
@click.argument("bidder")
@click.option(
    "--set",
    "parameters",
    type=_parse_parameter,
    multiple=True,
    metavar="NAME=X",
    help="A baseline's parameter. Repeatable.",
)
@runs_flag(2000)
@seed_flag
@out_flag(None)
@market_options()
def evaluate(
    bidder: str,
    parameters: tuple[tuple[str, float], ...],
    out: Path | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Score BIDDER, a baseline's name, a policy file, module:Name or file.py:Name.

    A policy plays in the market of its training, as changed by flags, or in that of --config.
    """
    has_config = options["config"] is not None
    settings, fit = take_market_settings(options)
    kind = kind_of(bidder)
    plan = Plan(**options)
    if kind == "learned" and not has_config:
        settings = _market_of_training(bidder, settings)
    market = build_market(settings)
    name, all_parameters = parse_with_parameters(bidder, dict(parameters))
    player = load_bidder(name, market, **all_parameters)
    check_bidders(player, market)
    # No policy is written, so one that lies in the folder is no obstacle.
    with claimed_folder(out, overwrite, policies=False):
        with bars(after=_SECONDS_WITHOUT_A_BAR) as progress:
            report_share = partial(progress, "Playing")
            (played,) = compare([player], market, plan.runs, plan.seed, report_share)
        results: Scored = {
            **storage.new_results("evaluate"),
            "config": describe(market, **options, bidders=[bidder]),
            "bidders": [scoring.bidder_entry(label_of(bidder), kind, played, all_parameters)],
            "benchmark": seller_name(market.benchmark.seller),
            "caveats": market.caveats(),
            "fit": fit,
        }
        publish(out, storage.plain(results))
