"""The audit: tune and train attackers, then play them all on the same fresh runs."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import baselines
from baselines import optimal
from corp_env.checks import choice, integer
from corp_env.errors import InputError
from corp_env.findings import sentences
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.measuring import ceiling
from corp_env.measuring.bound_checks import RISK
from corp_env.measuring.evaluation import Evaluation, compare
from corp_env.sellers.catalogue import seller_name
from training.auditing import scoring, verdicts
from training.auditing.doing_nothing import SimpleRevenues, doing_nothing, simple_revenues
from training.auditing.strategy import strategy
from training.background_jobs import BackgroundJobs, worth_second_core
from training.learning.recipes import DEFAULT, RECIPES, SEARCH, default_steps, needs_start
from training.learning.tuning import (
    ANALYTIC,
    Parameters,
    affordable_runs,
    strongest,
    tune_baselines,
)
from training.market_record import describe
from training.progress import Progress, silent, steps_of
from training.results.audit import AuditResults, CeilingRow, Exact, Spread, Strategy
from training.results.bidders import BidderRow, Kind
from training.results.bounds import EpochRow
from training.results.fit import FitSummary
from training.storage import new_results, plain

if TYPE_CHECKING:
    from training.learning.policy import Policy

MAX_RUNS = 10**6
MAX_STEPS = 10**10
MAX_TRAININGS = 100

_RESERVED_NAMES = frozenset(baselines.NAMES) - {"threshold", "withholder"}
"""What a user's bidder may not be called. Older programs may use the two newer names."""
_MOST_BOUND_RUNS = 500
_MOST_BOUND_NUMBERS = 2**22
"""The limit on runs x the market's size in a check of the bounds, which replays each epoch."""
_PLAYING = "Playing all on the same runs"

_AnalyticPlay = tuple[Parameters, dict[str, Evaluation]]
"""By name, some analytic bidders' tuned parameters and their evaluations."""


@dataclass(frozen=True)
class Plan:
    """How hard to attack, and how long to measure. Making one checks its numbers."""

    algorithms: tuple[str, ...] = (DEFAULT,)
    steps: int | None = None
    """The bids made in each training. None takes the algorithm's default."""
    training_seeds: int = 1
    runs: int = 2000
    seed: int = 0

    def __post_init__(self) -> None:
        for algorithm in self.algorithms:
            choice("algorithm", algorithm, RECIPES)
        if len(set(self.algorithms)) < len(self.algorithms):
            raise InputError("An algorithm is listed twice. For repeats, use --training-seeds.")
        if self.steps is not None:
            integer("steps", self.steps, 1, MAX_STEPS)
        integer("training_seeds", self.training_seeds, 1, MAX_TRAININGS)
        integer("runs", self.runs, 2, MAX_RUNS)
        integer("seed", self.seed, 0)

    def learners(self, market: Market) -> dict[str, int | None]:
        """The algorithms that an audit trains, with the steps of each, or None for its default.

        Where the amount of a bid matters, and not only whether it wins, the evolutionary search
        joins the algorithms that were asked for.
        """
        steps: dict[str, int | None] = dict.fromkeys(self.algorithms, self.steps)
        if steps and SEARCH not in steps and market.influence.amount_matters:
            steps[SEARCH] = self._search_steps(market)
        return steps

    def _search_steps(self, market: Market) -> int | None:
        """The steps of the evolutionary search, or None for its default.

        They are as large a share of that default as `steps` is of the first algorithm's.
        """
        if self.steps is None:
            return None
        ratio = default_steps(market, SEARCH) / default_steps(market, self.algorithms[0])
        return math.ceil(self.steps * ratio)

    def bids(self, market: Market, even: bool = False) -> int:
        """How many bids all the trainings make together.

        With `even`, count for trainings that give every epoch of a run the same weight, as the
        study of the bounds asks for. Those take more steps, and no search joins them.
        """
        learners = dict.fromkeys(self.algorithms, self.steps) if even else self.learners(market)
        per_seed = 0
        for algorithm, steps in learners.items():
            per_seed += steps or default_steps(market, algorithm, even)
        return per_seed * self.training_seeds

    def check_names(self, names: Iterable[str]) -> None:
        """Refuse a name for a user's bidder that one of the audit's own bidders has."""
        for name in names:
            without_replica = re.sub(r"-\d+$", "", name)  # a second training is called "ppo-2"
            if without_replica in self.algorithms or name in _RESERVED_NAMES:
                raise InputError(
                    f"The audit has a bidder of its own called {name!r}. Rename yours."
                )


def train_all(
    market: Market, plan: Plan, parameters: Parameters | None = None, **options: Any
) -> dict[str, "Policy"]:
    """Train the plan's algorithms, once for each training seed, and return the policies by name.

    `parameters` are those of the tuned analytic bidders, from which a learner may start. `options`
    are passed on to `train`.
    """
    from training.learning.trainer import train

    policies = {}
    for algorithm in plan.algorithms:
        if parameters and needs_start(market, algorithm):
            options["start"] = strongest(parameters, market, plan.seed, algorithm)
        for replica in range(plan.training_seeds):
            policy = train(market, algorithm, plan.steps, plan.seed, replica=replica, **options)
            policies[policy.settings["name"]] = policy
    return policies


def _train_search(
    market: Market, plan: Plan, tuned: Parameters, tensorboard: str | None
) -> dict[str, "Policy"]:
    """Train the evolutionary search alone. It needs no torch, and so suits the second process."""
    search_plan = replace(plan, algorithms=(SEARCH,), steps=plan.learners(market)[SEARCH])
    return train_all(market, search_plan, tuned, tensorboard=tensorboard)


def _play_analytic(
    market: Market, names: Sequence[str], plan: Plan, tuned: Parameters
) -> _AnalyticPlay:
    """Play these analytic bidders on the reported runs, after tuning any that `tuned` lacks.

    Returns their parameters and their evaluations, both by name.
    """
    parameters = {}
    for name in names:
        if name in tuned:
            parameters[name] = tuned[name]
        else:
            parameters[name] = tune_baselines(market, name, plan.seed, plan.runs)
    bidders = [baselines.make(name, market, **parameters[name]) for name in names]
    evaluations = compare(bidders, market, plan.runs, plan.seed)
    return parameters, dict(zip(names, evaluations, strict=True))


def _ceiling_entry(market: Market, plan: Plan) -> CeilingRow | None:
    """The upper bound on the gain over the reported runs, or None where none is valid."""
    if ceiling.obstacle(market):
        return None
    bound = ceiling.ceiling(market, plan.runs, plan.seed)
    return {"gain": bound.gain, "gain_ci": bound.gain_ci, "method": bound.method}


def _exact_entry(best_response: optimal.Optimal) -> Exact:
    """The exact best response's expected utility and gain."""
    utility = best_response.value
    truthful_utility = best_response.truthful_value
    gain = utility / truthful_utility - 1 if truthful_utility > 0 else None
    return {"utility": utility, "truthful_utility": truthful_utility, "gain": gain}


class _Contest:
    """The bidders of one audit, and how each did on the reported runs.

    Every table here is keyed by a bidder's name in the report.
    """

    def __init__(
        self, market: Market, plan: Plan, policies: dict[str, "Policy"], own: dict[str, Bidder]
    ) -> None:
        """Enter the bidders. A policy whose name a user's bidder has is renamed, in place."""
        self.market = market
        self.plan = plan
        self.own = own
        """The user's bidders."""
        self.policies: dict[str, Policy] = {}
        for name, policy in policies.items():
            policy.settings["name"] = self._built_in_name(name)
            self.policies[policy.settings["name"]] = policy
        self.analytic = {self._built_in_name(name): name for name in ANALYTIC}
        """For each analytic bidder's name in the report, its name in `baselines`."""
        self.exact: dict[str, optimal.Optimal] = {}
        """The exact best response, where it is known."""
        if not optimal.obstacle(market):
            self.exact["optimal"] = optimal.Optimal(market)
        self.bidders: dict[str, Bidder] = {**self.policies, **own, **self.exact}
        """The learned, the user's and the exact bidders. `play` adds the best analytic one."""
        self.parameters: Parameters = {}
        """The tuned parameters of each analytic bidder, once `play` has run."""
        self.played: dict[str, Evaluation] = {}
        """Each bidder's evaluation, once `play` has run."""

    def _built_in_name(self, name: str) -> str:
        """The name of a built-in bidder in the report, where a user's bidder may have taken it."""
        return f"{name} (built in)" if name in self.own else name

    def play(self, analytic_jobs: list[Callable[[], _AnalyticPlay]], progress: Progress) -> None:
        """Evaluate every bidder, and fill in `played` and `parameters`.

        The analytic bidders are played by `analytic_jobs`, whose results are collected here. The
        best of them is added to `bidders`.
        """
        progress(_PLAYING, 0)
        bidders = list(self.bidders.values())
        evaluations = compare(bidders, self.market, self.plan.runs, self.plan.seed)
        self.played.update(zip(self.bidders, evaluations, strict=True))
        for job in steps_of(progress, _PLAYING, analytic_jobs):
            parameters, played = job()
            for name in played:
                self.parameters[self._built_in_name(name)] = parameters[name]
                self.played[self._built_in_name(name)] = played[name]
        best = self.strongest_of(self.analytic)
        self.bidders[best] = baselines.make(
            self.analytic[best], self.market, **self.parameters[best]
        )

    def strongest_of(self, names: Iterable[str]) -> str:
        """The one of these bidders with the highest mean utility."""
        return max(names, key=lambda name: self.played[name].utility.mean())

    def kinds(self) -> dict[str, Kind]:
        """Each bidder's kind, in the order of the report."""
        kinds: dict[str, Kind] = {}
        kinds.update(dict.fromkeys(self.analytic, "analytic"))
        kinds.update(dict.fromkeys(self.policies, "learned"))
        kinds.update(dict.fromkeys(self.own, "user"))
        kinds.update(dict.fromkeys(self.exact, "exact"))
        return kinds

    def trained_with(self, algorithm: str) -> list[str]:
        """The names of the policies that this algorithm learned, one for each training seed."""
        return [
            name
            for name, policy in self.policies.items()
            if policy.settings["algorithm"] == algorithm
        ]

    def strongest_strategy(self) -> Strategy | None:
        """How the bidder who earned most bids, or None if he bids his value."""
        name = self.strongest_of(self.kinds())
        return strategy(name, self.bidders[name], self.market, self.plan.runs, self.plan.seed)

    def check_bounds(self, progress: Progress) -> dict[str, list[EpochRow]]:
        """Check the paper's bounds for the best bidder of each kind, and return them by bidder.

        Nothing is checked in a market whose rules differ from the paper's.
        """
        if not self.market.is_papers_auction:
            return {}
        groups = (self.policies, self.analytic, self.own, self.exact)
        leaders = [self.strongest_of(group) for group in groups if group]
        runs = min(self.plan.runs, _MOST_BOUND_RUNS)
        runs = affordable_runs(self.market, runs, _MOST_BOUND_NUMBERS)
        bounds = {}
        for name in steps_of(progress, "Checking the bounds", leaders):
            bounds[name] = scoring.bound_entries(
                self.bidders[name], self.market, runs, self.plan.seed, risk=RISK / len(leaders)
            )
        return bounds

    def bidder_entries(self) -> list[BidderRow]:
        """The results' row for each bidder."""
        entries = []
        for name, kind in self.kinds().items():
            played = self.played[name]
            entry = scoring.bidder_entry(name, kind, played, self.parameters.get(name, {}))
            if self.exact:
                scoring.add_share_of_optimal(entry, played, self.played["optimal"])
            entries.append(entry)
        return entries

    def spread_entries(self) -> list[Spread]:
        """The spread of the gains of each algorithm that was trained more than once."""
        entries = []
        for algorithm in self.plan.learners(self.market):
            gains = [self.played[name].gain for name in self.trained_with(algorithm)]
            if len(gains) > 1:
                entries.append(scoring.spread_entry(algorithm, gains))
        return entries


def _tune_analytic_for_warm_starts(
    market: Market, plan: Plan, jobs: BackgroundJobs, progress: Progress
) -> Parameters:
    """If a learner is to start from the best analytic bidder, tune them all now and return their
    parameters. Otherwise return none, and they are tuned later."""
    if not any(needs_start(market, algorithm) for algorithm in plan.learners(market)):
        return {}
    tuning = {name: jobs.submit(tune_baselines, name, plan.seed, plan.runs) for name in ANALYTIC}
    tuned = {}
    for name in steps_of(progress, "Tuning the analytic bidders", tuning):
        tuned[name] = tuning[name]()
    return tuned


def _collect_results(
    contest: _Contest,
    fit: FitSummary | None,
    gain_ceiling: CeilingRow | None,
    bound_checks: dict[str, list[EpochRow]],
    strongest_strategy: Strategy | None,
    simple: SimpleRevenues,
) -> AuditResults:
    """An audit's numbers in JSON's types. The verdicts are still empty."""
    market = contest.market
    flags = asdict(contest.plan)
    if contest.own:
        flags["bidders"] = list(contest.own)
    best_analytic = contest.strongest_of(contest.analytic)
    comparisons = []
    for algorithm in contest.plan.learners(market):
        best_learned = contest.strongest_of(contest.trained_with(algorithm))
        comparisons.append(scoring.comparison_entry(best_learned, best_analytic, contest.played))
    played_in_order = {name: contest.played[name] for name in contest.kinds()}
    results: AuditResults = {
        **new_results("audit"),
        "config": describe(market, **flags),
        "bidders": contest.bidder_entries(),
        "exact": _exact_entry(contest.exact["optimal"]) if contest.exact else None,
        "ceiling": gain_ceiling,
        "comparisons": comparisons,
        "training_spread": contest.spread_entries(),
        "benchmark": seller_name(market.benchmark.seller),
        "caveats": market.caveats(),
        "fit": fit,
        "learning": [
            scoring.learning_entry(policy.settings) for policy in contest.policies.values()
        ],
        "bounds": bound_checks,
        "curves": scoring.curve_entries(market, played_in_order),
        "strategy": strongest_strategy,
        "simple_sellers": simple.means(),
        "verdict": [],
        "bounds_verdict": [],
    }
    return plain(results)


def _add_verdicts(results: AuditResults, contest: _Contest, simple: SimpleRevenues) -> None:
    """Change `results` in place: withdraw a ceiling that a bidder has exceeded, and fill in the
    sentences of the verdict, the details and the bounds."""
    market = contest.market
    gain_ceiling = results["ceiling"]
    runs = contest.plan.runs
    if gain_ceiling and verdicts.exceeds_ceiling(gain_ceiling, results["bidders"], runs):
        results["withdrawn_ceiling"] = gain_ceiling
        results["ceiling"] = None
    strongest_play = contest.played[contest.strongest_of(contest.kinds())]
    verdict = verdicts.verdict_findings(results, market)
    verdict.append(doing_nothing(simple, strongest_play, market))
    results["verdict"] = sentences(verdict)
    results["details"] = sentences(verdicts.detail_findings(results, verdict))
    results["bounds_verdict"] = verdicts.bounds_verdict(results["bounds"], market)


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
    """Audit a checked market. Returns the results, and the content of each trained policy's file.

    `own` holds a user's bidders by name. With `parallel`, a second process tunes, searches and
    computes the ceiling while this one trains.
    """
    own = own or {}
    plan.check_names(own)
    with BackgroundJobs(market, parallel and worth_second_core(market, plan.runs)) as jobs:
        tuned = _tune_analytic_for_warm_starts(market, plan, jobs, progress)

        # The long jobs go first, so that neither core is left with one at the end.
        search_job = None
        if SEARCH in plan.learners(market) and SEARCH not in plan.algorithms:
            search_job = jobs.submit(_train_search, plan, tuned, tensorboard)
        ceiling_job = jobs.submit(_ceiling_entry, plan)
        analytic_jobs = [
            jobs.submit(_play_analytic, half, plan, tuned)
            for half in (ANALYTIC[0::2], ANALYTIC[1::2])
        ]
        simple_job = jobs.submit(simple_revenues, plan.runs, plan.seed)

        policies = train_all(market, plan, tuned, tensorboard=tensorboard, progress=progress)
        if search_job is not None:
            progress(f"Training {SEARCH}", 0)
            policies |= search_job()
            progress(f"Training {SEARCH}", 1)

        contest = _Contest(market, plan, policies, own)
        contest.play(analytic_jobs, progress)
        strongest_strategy = contest.strongest_strategy()
        bound_checks = contest.check_bounds(progress)
        gain_ceiling = ceiling_job()
        simple = simple_job()

    results = _collect_results(contest, fit, gain_ceiling, bound_checks, strongest_strategy, simple)
    _add_verdicts(results, contest, simple)
    return results, {name: policy.to_bytes() for name, policy in contest.policies.items()}
