"""Testing the incentive bounds at a horizon where they bite."""

from dataclasses import asdict
from typing import Any

import baselines
from baselines.optimal import obstacle
from corp_env.checks import number
from corp_env.errors import InputError
from corp_env.market.definition import Market
from corp_env.measuring.bound_checks import RISK
from corp_env.measuring.paper_bounds import horizon_for_bounds
from corp_env.sellers.schedule import Window
from training.auditing import scoring, verdicts
from training.auditing.auditor import Plan, train_all
from training.auditing.settings import build_market, forecast, own_bidders
from training.background_jobs import BackgroundJobs, worth_second_core
from training.learning.tuning import affordable_runs
from training.market_record import describe
from training.progress import Progress, silent, steps_of
from training.results.bounds import BoundsResults, EpochRow, Patience
from training.results.schema import Parameters
from training.storage import new_results, plain
from training.studies import evidence

LONGEST_UNASKED = 2**16


def biting_market(settings: dict[str, Any], delta: float) -> Market:
    """The market at the horizon that the bounds need, unless the settings give one."""
    market = build_market(settings)
    needed = horizon_for_bounds(market, delta=number("delta", delta, 0, 1))
    if "horizon" not in settings:
        if needed is None:
            raise InputError(
                f"No horizon makes the bounds bite at gamma {market.gamma:g}. Lower it."
            )
        if needed > LONGEST_UNASKED:
            raise InputError(
                f"At gamma {market.gamma:g} the bounds need a horizon of {needed:,} periods, which "
                f"takes long. Lower --gamma, or pass --horizon {needed} to run it all the same."
            )
        market = build_market(settings | {"horizon": needed})
    if not market.schedule.watched.any():
        raise InputError("No bid can move this seller's reserves, so there is no bound to test.")
    return market


def default_runs(market: Market) -> int:
    """As many as a few minutes allow: a late epoch's advantage is small beside its noise."""
    return max(200, affordable_runs(market, 4000, 5 * 2**25))


def _reference(
    market: Market, window: Window, plan: Plan, options: dict[str, Any]
) -> tuple[Parameters, list[EpochRow], Patience]:
    """The best response where it is known, or else `shadow` tuned for the first biting epoch."""
    attack: tuple[str, dict[str, float]] = ("optimal", {})
    if obstacle(market):
        attack = ("shadow", evidence.late_shadow(market, window, 2 * plan.runs, plan.seed))
    bidder = baselines.make(attack[0], market, **attack[1])
    epochs = scoring.bound_entries(bidder, market, plan.runs, plan.seed, **options)
    effort = plan.runs, plan.seed, options["delta"]
    return attack[1], epochs, evidence.lies_by_patience(market, window, attack, *effort)


def study_bounds(
    market: Market,
    plan: Plan,
    others: tuple[str, ...] = (),
    delta: float = 1.0,
    tensorboard: str | None = None,
    progress: Progress = silent,
) -> tuple[BoundsResults, dict[str, bytes]]:
    """Check fresh learners, `others` by name, and a reference: the exact best response where there
    is one, and else, if a bound bites, the best analytic bidder.

    A learner's return is discounted from each of its own bids, so every epoch weighs in training
    as if it came first. The last checkpoint is kept, since validation sees early epochs only.
    """
    exact, window = obstacle(market) is None, evidence.first_biting(market, delta)
    reference = ("optimal" if exact else "tuned shadow") if window else None
    names = dict.fromkeys([*others, *["optimal"] * exact])
    bidders = own_bidders((name for name in names if name != reference), market)
    if not names and not plan.algorithms:
        raise InputError("With --no-training there is no bidder to check. Name one with --bidder.")
    among = len(bidders) + len(plan.algorithms) * plan.training_seeds + bool(reference)
    options = {"delta": delta, "replay_all": True, "risk": RISK / among}
    forecast(market, 6 * among * plan.runs, plan.bids(market, even=True))
    with BackgroundJobs(market, bool(window) and worth_second_core(market, plan.runs)) as beside:
        best = window and beside.submit(_reference, window, plan, options)
        link = beside.submit(evidence.error_by_lies, plan.runs, plan.seed)
        policies = train_all(market, plan, even=True, tensorboard=tensorboard, progress=progress)
        bidders = policies | bidders
        bounds = {
            name: scoring.bound_entries(bidders[name], market, plan.runs, plan.seed, **options)
            for name in steps_of(progress, "Checking the bounds", bidders)
        }
        parameters, epochs, patience = best() if best else (None, [], None)
        studies = link()
    results: BoundsResults = {
        **new_results("bounds"),
        "config": describe(market, **asdict(plan), delta=delta, bidders=others),
        "caveats": market.caveats(),
        "learning": [scoring.learning_entry(policy.settings) for policy in policies.values()],
        "bounds": bounds | ({reference: epochs} if reference else {}),
        "reference": reference,
        "reference_parameters": parameters,
        "patience": patience,
        "link": studies,
        "verdict": [],
    }
    results = plain(results)
    results["verdict"] = verdicts.bounds_verdict(results["bounds"], market, delta)
    results["verdict"] += verdicts.training_notes(results["learning"])
    return results, {name: policy.to_bytes() for name, policy in policies.items()}
