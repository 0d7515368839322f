"""Testing the incentive bounds at a horizon where they bite.

A bound *bites* in an epoch if a buyer could exceed it there, by lying in every period.
"""

from dataclasses import asdict, dataclass

import baselines
from baselines.optimal import obstacle
from corp_env.checks import number
from corp_env.errors import InputError
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.measuring.bound_checks import RISK
from corp_env.measuring.paper_bounds import horizon_for_bounds, require_papers_auction
from corp_env.sellers.schedule import Window
from training.auditing import scoring, verdicts
from training.auditing.auditor import Plan, train_all
from training.auditing.settings import build_market, check_size_and_forecast_time, own_bidders
from training.background_jobs import BackgroundJobs, worth_second_core
from training.learning.tuning import affordable_runs
from training.market_record import describe
from training.progress import Progress, silent, steps_of
from training.results.bounds import BoundsResults, EpochRow, Patience
from training.results.schema import Parameters
from training.storage import new_results, plain
from training.studies import evidence

LONGEST_UNASKED = 2**16
"""The longest horizon that the study picks by itself."""
# A late epoch's advantage is small beside its noise, so it takes as many runs as a few minutes do.
_FEWEST_RUNS = 200
_MOST_RUNS = 4000
_RUN_BUDGET = 5 * 2**25  # runs x the market's size
_PLAYS_PER_CHECK = 6  # about how many whole runs the replays of one checked run add up to


def biting_market(settings: Parameters, delta: float) -> Market:
    """The market of these settings, by default at the horizon at which a buyer could exceed the
    bounds. It raises an `InputError` if the bounds cannot be tested there."""
    market = build_market(settings)
    require_papers_auction(market)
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
    if not market.influence.seller_learns:
        raise InputError("No bid can move this seller's reserves, so there is no bound to test.")
    return market


def default_runs(market: Market) -> int:
    """How many runs the study plays unless it is told."""
    return max(_FEWEST_RUNS, affordable_runs(market, _MOST_RUNS, _RUN_BUDGET))


def study_bounds(
    market: Market,
    plan: Plan,
    others: tuple[str, ...] = (),
    delta: float = 1.0,
    tensorboard: str | None = None,
    progress: Progress = silent,
) -> tuple[BoundsResults, dict[str, bytes]]:
    """Check the bounds for fresh learners, for the bidders named in `others`, and for a reference.

    The reference is the exact best response where there is one, and else a tuned `shadow`. There is
    none if no bound bites. A learner's return is discounted from each of its own bids, so every
    epoch weighs in training as if it came first.

    Returns:
        The results, and the content of each trained policy's file.
    """
    require_papers_auction(market)
    window = evidence.first_biting(market, delta)
    names = list(dict.fromkeys(others))
    optimum_is_known = obstacle(market) is None
    if optimum_is_known and "optimal" not in names:
        names.append("optimal")
    if not names and not plan.algorithms:
        raise InputError("With --no-training there is no bidder to check. Name one with --bidder.")
    reference_name = None
    if window:
        reference_name = "optimal" if optimum_is_known else "tuned shadow"
    named = own_bidders((name for name in names if name != reference_name), market)

    bidder_count = len(named) + len(plan.algorithms) * plan.training_seeds
    if window:
        bidder_count += 1  # the reference
    risk = RISK / bidder_count  # so that the whole report has that risk of a false alarm
    check_size_and_forecast_time(
        market, _PLAYS_PER_CHECK * bidder_count * plan.runs, plan.bids(market, even=True)
    )

    parallel = window is not None and worth_second_core(market, plan.runs)
    with BackgroundJobs(market, parallel) as background:
        reference_job = None
        if window:
            reference_job = background.submit(_check_reference, window, plan, delta, risk)
        errors_job = background.submit(evidence.error_by_lies, plan.runs, plan.seed)
        policies = train_all(market, plan, even=True, tensorboard=tensorboard, progress=progress)
        bidders: dict[str, Bidder] = {**policies, **named}
        bounds = {
            name: _check_epochs(market, bidders[name], plan, delta, risk)
            for name in steps_of(progress, "Checking the bounds", bidders)
        }
        reference = reference_job() if reference_job else None
        errors = errors_job()
    if reference and reference_name:
        bounds[reference_name] = reference.epochs

    results: BoundsResults = {
        **new_results("bounds"),
        "config": describe(market, **asdict(plan), delta=delta, bidders=others),
        "caveats": market.caveats(),
        "learning": [scoring.learning_entry(policy.settings) for policy in policies.values()],
        "bounds": bounds,
        "reference": reference_name,
        "reference_parameters": reference.parameters if reference else None,
        "patience": reference.patience if reference else None,
        "link": errors,
        "verdict": [],
    }
    results = plain(results)
    results["verdict"] = verdicts.bounds_verdict(results["bounds"], market, delta)
    results["verdict"] += verdicts.training_notes(results["learning"])
    return results, {name: policy.to_bytes() for name, policy in policies.items()}


def _check_epochs(
    market: Market, bidder: Bidder, plan: Plan, delta: float, risk: float
) -> list[EpochRow]:
    """The bidder's checks in each epoch, with the advantage of its lies there."""
    return scoring.bound_entries(
        bidder, market, plan.runs, plan.seed, delta=delta, replay_all=True, risk=risk
    )


@dataclass(frozen=True)
class _Reference:
    """What the study finds out about the bidder that the others are compared with."""

    parameters: Parameters
    epochs: list[EpochRow]
    patience: Patience


def _check_reference(
    market: Market, window: Window, plan: Plan, delta: float, risk: float
) -> _Reference:
    """Check the best response where it is known, or else `shadow` tuned for the biting window."""
    name = "optimal"
    parameters: Parameters = {}
    if obstacle(market):
        name = "shadow"
        parameters = evidence.late_shadow(market, window, 2 * plan.runs, plan.seed)
    epochs = _check_epochs(market, baselines.make(name, market, **parameters), plan, delta, risk)
    patience = evidence.lies_by_patience(
        market, window, name, parameters, plan.runs, plan.seed, delta
    )
    return _Reference(parameters, epochs, patience)
