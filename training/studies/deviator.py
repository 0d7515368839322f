"""The search for one kind of buyer's best response, round after round."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import baselines
from corp_env.market.definition import Market
from corp_env.measuring import intervals
from corp_env.simulation.draws import Seed
from training.auditing.auditor import Plan
from training.background_jobs import BackgroundJobs
from training.learning.policy import Policy
from training.learning.recipes import LATE_WEIGHT, SEARCH, needs_start
from training.learning.trainer import train_deviator
from training.learning.tuning import ANALYTIC, Parameters, strongest, tune_baselines
from training.progress import Progress, silent
from training.results.bidders import Start
from training.results.equilibrium import Deviation
from training.studies.deviations import Advantage, Advantages, judge_candidates, stages_of
from training.studies.profiles import Profile, kinds, seen_from
from training.studies.strategies import (
    Strategy,
    spliced,
    while_watched,
    with_withholding,
    withholds,
)

_TUNING_RUNS = 256
# A bid that sets less than this many discounted prices can gain nothing that a learner could see.
_LEAST_LEVERAGE = 1e-4
# Where the discount would hide late stages, a late bid weighs a third as much as the first one.
_HIDDEN_STAGE_WEIGHT = 0.5

# The names of candidates that are neither an algorithm nor the best analytic bidder.
_PRESENT = "the present strategy"
_TRUTHFUL = "truthful"
_WITHHOLDER = "withholder"
_LATE_ANALYTIC = "shadow"  # scales its lies to each period's leverage, and so suits late stages
_FRESH = " (fresh)"  # appended to an algorithm's name

_Trainings = dict[str, Callable[[], Policy]]
"""By algorithm, the call that finishes a training and gives its policy."""


@dataclass(frozen=True)
class _Analytic:
    """The analytic bidders, tuned against truthful rivals."""

    parameters: Parameters
    starts: dict[str, Start]
    """By algorithm, the bidder to build on. That of the algorithm `SEARCH` is the best of all."""


class Deviator:
    """Looks for the best response of one kind of buyer.

    In each round it judges some *candidates* against the present strategy: the truth, trained
    policies, the best analytic bidder, and the withholding of bids that would lose anyway. It
    does so in each *stage*, a stretch of the run so short that the discount hides little of it.

    Args:
        market: The market, without rivals.
        seat: The first seat of this kind of buyer.
        plan: How hard to train, and on how many runs to judge.
        seed: Fixes those runs.
        background: Runs trainings on a second core.
        progress: Is told how far the trainings on this core are.
    """

    def __init__(
        self,
        market: Market,
        seat: int,
        plan: Plan,
        seed: Seed,
        background: BackgroundJobs,
        progress: Progress,
    ) -> None:
        self._market = market
        self._seat = seat
        self._plan = plan
        self._seed = seed
        self._background = background
        self._progress = progress
        self._stages = stages_of(market)
        self._replicas = itertools.count()

        # Where no bid moves his own reserves, a buyer among truthful ones does best to be so too.
        lying_may_pay = market.influence.moves_own_reserve
        self._analytic = background.submit(_tune_analytic, seat, plan) if lying_may_pay else None
        self._tries_withholding = lying_may_pay
        self._algorithms: list[str] = []
        if lying_may_pay and market.schedule.leverage.max() >= _LEAST_LEVERAGE:
            self._algorithms = list(plan.learners(market))

        self._best_policies: dict[str, Policy] = {}  # by algorithm, to go on from
        self._fresh_trainings: _Trainings | None = None
        self._candidates: dict[str, Strategy] = {}
        self._advantages: list[Advantages] = []  # by stage

    def respond(self, profile: Profile, may_settle: bool) -> None:
        """Begin a round: train replies to `profile`, and judge them with the other candidates.

        Each algorithm goes on from its best policy of the last round, if there was one.
        `may_settle` says whether play may end in this round, so that the trainings of
        `try_fresh_learners` are worth starting early.
        """
        self._candidates = {}
        self._advantages = [{} for _ in self._stages]
        self._fresh_trainings = None
        if may_settle and len(self._algorithms) == 1:  # the second core is idle, and can work ahead
            self._fresh_trainings = self._start_trainings(profile, fresh=True, wanted_later=True)

        trainings = self._start_trainings(profile, fresh=not self._best_policies)
        policies = {algorithm: trainings[algorithm]() for algorithm in self._algorithms}
        real_market = seen_from(self._market, self._seat, profile)
        candidates: dict[str, Strategy] = {_PRESENT: profile[self._seat], _TRUTHFUL: None}
        candidates |= self._trained_candidates(real_market, profile, policies)
        self._add_candidates(
            real_market, profile, candidates | self._analytic_candidates(real_market)
        )
        self._best_policies = policies
        if self._withholding_pays() and not withholds(profile[self._seat]):
            self._add_leaders_with_withholding(real_market, profile)

    def try_fresh_learners(self, profile: Profile) -> None:
        """Add to this round's candidates policies that owe nothing to earlier rounds.

        One that earns more than its algorithm's other policy is the one to go on from.
        """
        if not self._algorithms:
            return
        trainings = self._fresh_trainings or self._start_trainings(profile, fresh=True)
        policies = {algorithm: trainings[algorithm]() for algorithm in self._algorithms}
        real_market = seen_from(self._market, self._seat, profile)
        fresh = {algorithm + _FRESH: policy for algorithm, policy in policies.items()}
        self._add_candidates(
            real_market, profile, self._trained_candidates(real_market, profile, fresh)
        )
        whole_runs = self._advantages[0]
        for algorithm, policy in policies.items():
            if whole_runs[algorithm + _FRESH].mean > whole_runs[algorithm].mean:
                self._best_policies[algorithm] = policy

    def drop_hopeless_candidates(self, tolerance: float) -> None:
        """After the round against truthful rivals, stop spending time on what did not pay."""
        self._tries_withholding = self._withholding_pays()
        if not self._algorithms:
            return
        learners_gain = any(
            advantages[algorithm].gain_low > 0
            for advantages in self._advantages
            for algorithm in self._algorithms
        )
        if not learners_gain and self.gain_high < tolerance:
            # They found nothing, and the rivals will hardly change what there is to find.
            self._algorithms = []
            return
        # An algorithm that joined unasked leaves if the first one was plainly ahead of it.
        whole_runs = self._advantages[0]
        first = whole_runs[self._algorithms[0]]
        self._algorithms = [
            algorithm
            for algorithm in self._algorithms
            if algorithm in self._plan.algorithms
            or not intervals.significantly_positive(first.earned - whole_runs[algorithm].earned)
        ]

    @property
    def deviation(self) -> Deviation:
        """The deviation of this round that may gain most."""
        stage, name, advantage = max(self._best_deviations(), key=lambda best: best[2].gain_high)
        return {
            **advantage.gain,
            "deviator": name.replace(_FRESH, ""),
            "buyer": self._seat,
            "period": stage.start + 1,
        }

    @property
    def gain_high(self) -> float:
        """The most that a deviation may gain: the highest upper end of an interval."""
        return max(advantage.gain_high for _, _, advantage in self._best_deviations())

    @property
    def gain_low(self) -> float:
        """What a deviation surely gains: the highest lower end of an interval."""
        return max(advantage.gain_low for _, _, advantage in self._best_deviations())

    @property
    def any_surely_pays(self) -> bool:
        """Whether any candidate surely pays in any stage, however little."""
        return any(
            advantage.surely_pays
            for advantages in self._advantages
            for advantage in advantages.values()
        )

    def best_response(self) -> Strategy:
        """The strategy that follows the leading candidate in each stage."""
        leaders = [self._candidates[_leader(advantages)] for advantages in self._advantages]
        return spliced(self._market, self._stages, leaders)

    def near_best_responses(self, tolerance: float) -> dict[str, Strategy]:
        """By name, the candidates that earn within `tolerance` of the best in some stage.

        In any other stage, such a strategy plays as the present one does.
        """
        present = self._candidates[_PRESENT]
        near_best = {}
        for name, candidate in self._candidates.items():
            by_stage = [
                candidate if _is_near_best(advantages, name, tolerance) else present
                for advantages in self._advantages
            ]
            if any(strategy is not present for strategy in by_stage):
                near_best[name] = spliced(self._market, self._stages, by_stage)
        return near_best

    def _best_deviations(self) -> list[tuple[range, str, Advantage]]:
        """The stage, the name and the advantage of the candidate that earns most in each stage.

        The stages after the first are judged on few runs, and count only where the gain is sure.
        """
        best = []
        for stage, advantages in zip(self._stages, self._advantages, strict=True):
            others = [name for name in advantages if name != _PRESENT]
            name = _best_earner(advantages, others)
            if stage.start == 0 or advantages[name].surely_pays:
                best.append((stage, name, advantages[name]))
        return best

    def _add_candidates(
        self, real_market: Market, profile: Profile, candidates: dict[str, Strategy]
    ) -> None:
        """Judge these against the present strategy in `real_market`, whose rivals play `profile`,
        and add them and their advantages to those of the round."""
        present = profile[self._seat]
        judged = judge_candidates(
            real_market, present, candidates, self._stages, self._plan.runs, self._seed
        )
        self._candidates |= candidates
        for advantages, more in zip(self._advantages, judged, strict=True):
            advantages.update(more)

    def _trained_candidates(
        self, real_market: Market, profile: Profile, policies: dict[str, Policy]
    ) -> dict[str, Strategy]:
        """The policies by name. A buyer who has taken to withholding goes on doing so with them."""
        if not withholds(profile[self._seat]):
            return dict(policies)
        withholder = baselines.make(_WITHHOLDER, real_market)
        return {
            name: with_withholding(real_market, policy, withholder)
            for name, policy in policies.items()
        }

    def _analytic_candidates(self, real_market: Market) -> dict[str, Strategy]:
        """By name: the best analytic bidder, and those whose gains come too late for tuning to see.

        Each bids its value in the periods that the seller does not read.
        """
        if self._analytic is None:
            return {}
        analytic = self._analytic()
        best = analytic.starts[SEARCH]
        parameters = {best["name"]: best["parameters"]}
        if len(self._stages) > 1:
            parameters[_LATE_ANALYTIC] = analytic.parameters[_LATE_ANALYTIC]
        if self._tries_withholding:
            # Tuning cannot see a late payoff. The default withholds only where that is free.
            parameters.setdefault(_WITHHOLDER, {})
        parameters.pop(_TRUTHFUL, None)
        return {
            name: while_watched(real_market, baselines.make(name, real_market, **tuned))
            for name, tuned in parameters.items()
        }

    def _withholding_pays(self) -> bool:
        """Whether `withholder` surely paid in some stage of this round."""
        return any(
            advantages[_WITHHOLDER].surely_pays
            for advantages in self._advantages
            if _WITHHOLDER in advantages
        )

    def _add_leaders_with_withholding(self, real_market: Market, profile: Profile) -> None:
        """Add as candidates the best one of each stage, changed to withhold bids that would lose.

        That lie is free, and so can be told on top of any other.
        """
        withholder = baselines.make(_WITHHOLDER, real_market)
        candidates: dict[str, Strategy] = {}
        for advantages in self._advantages:
            name = _leader(advantages)
            leader = self._candidates[name]
            if leader is not None and not withholds(leader):
                candidates[f"{name} with {_WITHHOLDER}"] = with_withholding(
                    real_market, leader, withholder
                )
        if candidates:
            self._add_candidates(real_market, profile, candidates)

    def _start_trainings(
        self, profile: Profile, fresh: bool, wanted_later: bool = False
    ) -> _Trainings:
        """Set up each algorithm's training against `profile`, and return the calls that end them.

        A `fresh` training ignores the policies of earlier rounds. The first algorithm trains on
        this core when its call is made, and the others are queued on the second core. If the
        policies are `wanted_later`, all are queued there.
        """
        replica = next(self._replicas)
        trainings: _Trainings = {}
        for algorithm in reversed(self._algorithms):
            origin = self._fresh_origin(algorithm) if fresh else self._best_policies[algorithm]
            arguments = (self._seat, profile, self._plan, algorithm, replica, origin)
            if algorithm == self._algorithms[0] and not wanted_later:
                trainings[algorithm] = partial(
                    _train_reply, self._market, *arguments, self._progress
                )
            else:
                trainings[algorithm] = self._background.submit(_train_reply, *arguments)
        return trainings

    def _fresh_origin(self, algorithm: str) -> Start | None:
        """The analytic bidder that a fresh training builds on, or None if it needs none."""
        if self._analytic and needs_start(self._market, algorithm):
            return self._analytic().starts[algorithm]
        return None


def _best_earner(advantages: Advantages, names: list[str]) -> str:
    """Of these candidates, the first that earns most."""
    return max(names, key=lambda name: advantages[name].mean)


def _leader(advantages: Advantages) -> str:
    """The candidate to adopt. A sure gain goes before a larger one that may be luck."""
    sure = [name for name, advantage in advantages.items() if advantage.surely_pays]
    return _best_earner(advantages, sure or list(advantages))


def _is_near_best(advantages: Advantages, name: str, tolerance: float) -> bool:
    """Whether a candidate bids otherwise than the present strategy, and falls short of the best by
    at most `tolerance`, as a share of the present utility."""
    candidate = advantages[name]
    shortfall = max(advantage.mean for advantage in advantages.values()) - candidate.mean
    return candidate.differs and shortfall <= tolerance * candidate.present_utility.mean()


def _tune_analytic(market: Market, seat: int, plan: Plan) -> _Analytic:
    """Tune every analytic bidder for the buyer in `seat`, and pick each algorithm's start."""
    among_truthful = seen_from(market, seat, dict.fromkeys(kinds(market)))
    runs = min(plan.runs, _TUNING_RUNS)
    parameters = {name: tune_baselines(among_truthful, name, plan.seed, runs) for name in ANALYTIC}
    starting = {SEARCH, *(name for name in plan.algorithms if needs_start(market, name))}
    starts = {name: strongest(parameters, among_truthful, plan.seed, name) for name in starting}
    return _Analytic(parameters, starts)


def _train_reply(
    market: Market,
    seat: int,
    profile: Profile,
    plan: Plan,
    algorithm: str,
    replica: int,
    origin: Policy | Start | None,
    progress: Progress = silent,
) -> Policy:
    """Train a reply to `profile` for the buyer in `seat`, from a policy or an analytic start."""
    practice = seen_from(market, seat, profile, training=True)
    steps = plan.learners(practice)[algorithm]
    assert steps is not None  # the plan of a search always has them
    late_weight = _HIDDEN_STAGE_WEIGHT if len(stages_of(market)) > 1 else LATE_WEIGHT
    seed = [plan.seed, replica]
    return train_deviator(practice, algorithm, steps, seed, origin, progress, late_weight)
