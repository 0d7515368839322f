"""The audit: tune and train attackers, then play them all on the same fresh runs."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

import baselines
from baselines.optimal import Optimal, obstacle
from corp_env.arrays import Floats
from corp_env.checks import choice, integer
from corp_env.errors import InputError
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.measuring import ceiling, intervals
from corp_env.measuring.bound_checks import RISK
from corp_env.measuring.evaluation import Evaluation, batches, compare
from corp_env.sellers.floors import Flat, NoReserve
from corp_env.simulation.bidder_loading import best_flat_floor
from corp_env.simulation.simulator import Simulator
from training.auditing import scoring, verdicts
from training.auditing.strategy import strategy
from training.background_jobs import BackgroundJobs, worth_second_core
from training.learning.recipes import (
    DEFAULT,
    RECIPES,
    SEARCH,
    bids_matter,
    default_steps,
    needs_start,
)
from training.learning.tuning import (
    ANALYTIC,
    Parameters,
    affordable_runs,
    strongest,
    tune_baselines,
)
from training.market_record import describe
from training.progress import Progress, silent, steps_of
from training.results.audit import AuditResults, CeilingRow, Comparison, Exact, Spread
from training.results.bidders import BidderRow, Kind
from training.results.bounds import EpochRow
from training.results.fit import FitSummary
from training.storage import new_results, plain

MAX_RUNS, MAX_STEPS, MAX_TRAININGS = 10**6, 10**10, 100
_NEWER = "threshold"  # than some programs, which may call a bidder of their own so


@dataclass(frozen=True)
class Plan:
    """How hard to attack, and how long to measure."""

    algorithms: tuple[str, ...] = (DEFAULT,)
    steps: int | None = None
    """Of each training; None takes the algorithm's own."""
    training_seeds: int = 1
    runs: int = 2000
    seed: int = 0

    def __post_init__(self) -> None:
        for algorithm in self.algorithms:
            choice("algorithm", algorithm, RECIPES)
        if len(set(self.algorithms)) < len(self.algorithms):
            raise InputError("An algorithm is listed twice. For repeats, use --training-seeds.")
        integer("steps", 1 if self.steps is None else self.steps, 1, MAX_STEPS)
        integer("training_seeds", self.training_seeds, 1, MAX_TRAININGS)
        integer("runs", self.runs, 2, MAX_RUNS)
        integer("seed", self.seed, 0)

    def learners(self, market: Market) -> dict[str, int | None]:
        """The algorithms of an audit, with their steps. The search joins those that were asked
        for where bids matter, with as large a share of its usual steps as the first has."""
        found: dict[str, int | None] = dict.fromkeys(self.algorithms, self.steps)
        if found and SEARCH not in found and bids_matter(market):
            ratio = default_steps(market, SEARCH) / default_steps(market, self.algorithms[0])
            found[SEARCH] = self.steps and math.ceil(self.steps * ratio)
        return found

    def bids(self, market: Market, even: bool = False) -> int:
        """Of all its trainings."""
        learners = dict.fromkeys(self.algorithms, self.steps) if even else self.learners(market)
        each = (steps or default_steps(market, name, even) for name, steps in learners.items())
        return sum(each) * self.training_seeds

    def check_names(self, names: Iterable[str]) -> None:
        """Refuse a name for a user's bidder that one of the audit's own bidders has."""
        for name in names:
            learned = re.sub(r"-\d+$", "", name) in self.algorithms
            if learned or (name in baselines.NAMES and name != _NEWER):
                raise InputError(
                    f"The audit has a bidder of its own called {name!r}. Rename yours."
                )


def train_all(
    market: Market, plan: Plan, parameters: Parameters | None = None, **options: Any
) -> dict[str, Any]:
    """The policies that the plan asks for, by name. `parameters` are the tuned baselines'."""
    from training.learning.trainer import train

    policies = []
    for algorithm in plan.algorithms:
        if parameters and needs_start(market, algorithm):
            options["start"] = strongest(parameters, market, plan.seed, algorithm)
        for replica in range(plan.training_seeds):
            policies.append(
                train(market, algorithm, plan.steps, plan.seed, replica=replica, **options)
            )
    return {policy.settings["name"]: policy for policy in policies}


def _searched(market: Market, plan: Plan, known: Parameters, logs: str | None) -> dict[str, Any]:
    """The search's policies. It needs no torch, and so suits the second core."""
    alone = replace(plan, algorithms=(SEARCH,), steps=plan.learners(market)[SEARCH])
    return train_all(market, alone, known, tensorboard=logs)


def _comparison(learned: str, analytic: str, played: dict[str, Evaluation]) -> Comparison:
    ours, theirs = played[learned], played[analytic]
    ahead = ours.utility - theirs.utility
    difference, interval = intervals.ratio(ahead, ours.truthful_utility, size=1.0)
    return {
        "learned": learned,
        "analytic": analytic,
        "difference": difference,
        "difference_ci": interval,
    }


def _spread(algorithm: str, gains: list[float]) -> Spread:
    extremes = (min(gains), max(gains))
    return {
        "algorithm": algorithm,
        "gains": [*gains],
        "median": float(np.median(gains)),
        "range": extremes,
    }


def _analytic(
    market: Market, names: Sequence[str], plan: Plan, known: Parameters
) -> tuple[Parameters, dict[str, Evaluation]]:
    """Some baselines' parameters, tuned unless `known`, and their play on the reported runs."""
    found = {
        n: known[n] if n in known else tune_baselines(market, n, plan.seed, plan.runs)
        for n in names
    }
    bidders = [baselines.make(name, market, **found[name]) for name in names]
    return found, dict(zip(names, compare(bidders, market, plan.runs, plan.seed), strict=True))


def _ceiling(market: Market, plan: Plan) -> CeilingRow | None:
    if ceiling.obstacle(market):
        return None
    found = ceiling.ceiling(market, plan.runs, plan.seed)
    return {"gain": found.gain, "gain_ci": found.gain_ci, "method": found.method}


def _simple(market: Market, plan: Plan) -> tuple[float, Floats, Floats]:
    """The best flat floor, and by run the revenue without a reserve and with that one. Nobody
    gains by lying to such sellers, so all buyers are truthful."""
    floor, parts = best_flat_floor(market), []
    stages = [replace(market, seller=one, rivals={}) for one in (NoReserve(), Flat(floor))]
    for draws in batches(market, plan.runs, plan.seed):
        parts.append([Simulator(one, draws).play(None).revenues().sum(axis=1) for one in stages])
    unreserved, flat = np.hstack(parts)
    return floor, unreserved, flat


def _bounds(market: Market, bidder: Bidder, plan: Plan, among: int) -> list[EpochRow]:
    runs = affordable_runs(market, min(plan.runs, 500), 2**22)
    return scoring.bound_entries(bidder, market, runs, plan.seed, risk=RISK / among)


def _exact(market: Market) -> tuple[dict[str, Bidder], Exact | None]:
    """The best response under its name, and its expected figures, where it is known."""
    if obstacle(market):
        return {}, None
    best = Optimal(market)
    gain = best.value / best.truthful_value - 1 if best.truthful_value > 0 else None
    figures: Exact = {"utility": best.value, "truthful_utility": best.truthful_value, "gain": gain}
    return {"optimal": best}, figures


def _entries(
    played: dict[str, Evaluation], kinds: dict[str, Kind], parameters: Parameters
) -> list[BidderRow]:
    entries = []
    for name, kind in kinds.items():
        entry = scoring.bidder_entry(name, kind, played[name], parameters.get(name, {}))
        if "optimal" in played:
            gains = (
                one.utility - one.truthful_utility for one in (played[name], played["optimal"])
            )
            share, interval = intervals.ratio(next(gains), next(gains))
            entry["share_of_optimal"], entry["share_of_optimal_ci"] = share, interval
        entries.append(entry)
    return entries


def audit(
    market: Market,
    plan: Plan,
    fit: FitSummary | None = None,
    tensorboard: str | None = None,
    progress: Progress = silent,
    *,
    own: dict[str, Bidder] | None = None,
    parallel: bool = False,
) -> tuple[AuditResults, dict[str, bytes]]:
    """The results, and the content of each trained policy's file. `own` holds a user's bidders.

    With `parallel`, a second process tunes, searches and bounds while this one trains.
    """
    own, parameters = own or {}, Parameters()
    learners = plan.learners(market)
    plan.check_names(own)
    with BackgroundJobs(market, parallel and worth_second_core(market, plan.runs)) as beside:
        if any(needs_start(market, algorithm) for algorithm in learners):
            jobs = {
                name: beside.submit(tune_baselines, name, plan.seed, plan.runs) for name in ANALYTIC
            }
            parameters = {
                n: jobs[n]() for n in steps_of(progress, "Tuning the analytic bidders", jobs)
            }
        unasked = len(learners) > len(plan.algorithms)
        searched = beside.submit(_searched, plan, parameters, tensorboard) if unasked else dict
        # The long jobs go first, so that neither core is left with one at the end.
        above = beside.submit(_ceiling, plan)
        halves = [beside.submit(_analytic, ANALYTIC[k::2], plan, parameters) for k in (0, 1)]
        simple = beside.submit(_simple, plan)
        policies = train_all(market, plan, parameters, tensorboard=tensorboard, progress=progress)
        for job in steps_of(progress, f"Training {SEARCH}", [searched]) if unasked else ():
            policies |= job()

        def ours(name: str) -> str:
            return f"{name} (built in)" if name in own else name

        for name, policy in policies.items():
            policy.settings["name"] = ours(name)
        policies, analytic = (
            {ours(n): p for n, p in policies.items()},
            {ours(n): n for n in ANALYTIC},
        )
        optimal, exact = _exact(market)
        bidders: dict[str, Bidder] = policies | own | optimal
        progress("Playing all on the same runs", 0)
        evaluations = compare(list(bidders.values()), market, plan.runs, plan.seed)
        played = dict(zip(bidders, evaluations, strict=True))
        for half in steps_of(progress, "Playing all on the same runs", halves):
            parameters = parameters | half()[0]
            played |= {ours(name): one for name, one in half()[1].items()}
        parameters = {label: parameters[name] for label, name in analytic.items()}

        def best(among: Iterable[str]) -> str:
            return max(among, key=lambda name: played[name].utility.mean())

        rule = best(analytic)
        bidders[rule] = baselines.make(analytic[rule], market, **parameters[rule])
        leader = best(bidders)
        how = strategy(leader, bidders[leader], market, plan.runs, plan.seed)
        leaders = [best(kind) for kind in (policies, [rule], own, optimal) if kind]
        bounds = {
            name: _bounds(market, bidders[name], plan, len(leaders))
            for name in steps_of(progress, "Checking the bounds", leaders)
        }
        top, (floor, unreserved, flat) = above(), simple()

    groups: dict[Kind, Iterable[str]] = {
        "analytic": analytic,
        "learned": policies,
        "user": own,
        "exact": optimal,
    }
    kinds = {name: kind for kind, names in groups.items() for name in names}
    families = {
        algorithm: [name for name, p in policies.items() if p.settings["algorithm"] == algorithm]
        for algorithm in learners
    }
    results: AuditResults = {
        **new_results("audit"),
        "config": describe(market, **asdict(plan), **({"bidders": list(own)} if own else {})),
        "bidders": _entries(played, kinds, parameters),
        "exact": exact,
        "ceiling": top,
        "comparisons": [_comparison(best(family), rule, played) for family in families.values()],
        "training_spread": [
            _spread(algorithm, [played[name].gain for name in family])
            for algorithm, family in families.items()
            if len(family) > 1
        ],
        "caveats": market.caveats(),
        "fit": fit,
        "learning": [scoring.learning_entry(policy.settings) for policy in policies.values()],
        "bounds": bounds,
        "curves": scoring.curve_entries(market, {name: played[name] for name in kinds}),
        "strategy": how,
        "simple_sellers": {"no_reserve": unreserved.mean(), "flat": flat.mean(), "floor": floor},
        "verdict": [],
        "bounds_verdict": [],
    }
    results = plain(results)
    if results["ceiling"] and verdicts.passed(results["ceiling"], results["bidders"], plan.runs):
        results["ceiling"], results["withdrawn_ceiling"] = None, results["ceiling"]
    results["verdict"] = verdicts.audit_verdict(results, market)
    results["verdict"] += verdicts.beside_simple(
        floor, unreserved, flat, played[best(kinds)], market
    )
    results["details"] = verdicts.audit_details(results)
    results["bounds_verdict"] = verdicts.bounds_verdict(results["bounds"], market)
    return results, {name: policy.to_bytes() for name, policy in policies.items()}
