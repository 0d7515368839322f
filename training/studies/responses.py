"""Best responses in turn: the strategies that all buyers come to play."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import baselines
from corp_env.errors import InputError
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.measuring import intervals
from corp_env.measuring.ceiling import FIXED, method_for
from corp_env.measuring.evaluation import Evaluation, compare
from corp_env.sellers.schedule import Schedule
from corp_env.simulation.draws import Seed
from corp_env.simulation.market_opening import open_market
from training.auditing.auditor import Plan
from training.background_jobs import BackgroundJobs
from training.learning.recipes import SEARCH, needs_start
from training.learning.trainer import train_deviator
from training.learning.tuning import ANALYTIC, strongest, tune_baselines
from training.progress import Progress, silent
from training.results.bidders import Gain, Start
from training.results.equilibrium import Deviation, Round, State

STEPS = 3_000_000
Profile = dict[int, Any]
"""A strategy for the first seat of each kind of buyer. None is truthful."""
_Jobs = Callable[[], list[tuple[str, Bidder]]]


@dataclass(frozen=True)
class _Given:
    """A rival whose reactions training may ignore. That allows the sharper gradient, and can only
    weaken the deviator, whose gain is measured against the real rival."""

    bidder: Any
    reacts = False

    @property
    def memoryless(self) -> bool:
        return bool(self.bidder.memoryless)

    def active(self, schedule: Schedule) -> Any:
        return self.bidder.active(schedule)

    def predict(self, *given: Any, **keywords: Any) -> Any:
        return self.bidder.predict(*given, **keywords)


def refuse_rivals(market: Market) -> None:
    """Best responses fill every seat themselves."""
    if market.rivals:
        raise InputError("Every buyer learns here, so none can be given. Leave out rivals.")


def kinds(market: Market) -> list[int]:
    """For each seat, the first seat of an interchangeable buyer. Such buyers share a strategy.

    Two buyers are interchangeable unless the market gives them different preferences or residuals.
    """
    first_seat_with: dict[bytes, int] = {}
    first_seats = []
    for seat in range(market.known.n_buyers):
        traits = []
        if market.preferences is not None:
            traits.append(market.preferences[seat])
        if market.residuals is not None:
            traits.append(np.nan_to_num(market.residuals[:, seat], nan=np.inf))
        key = b"".join((trait + 0.0).tobytes() for trait in traits)  # adding 0 turns -0 into 0
        first_seats.append(first_seat_with.setdefault(key, seat))
    return first_seats


def seen_from(market: Market, seat: int, profile: Profile, training: bool = False) -> Market:
    """The market with this buyer in seat 0, and the others playing `profile`."""
    order = [seat, *(other for other in range(market.known.n_buyers) if other != seat)]
    kind_of = kinds(market)
    rivals = [profile[kind_of[other]] for other in order[1:]]
    changes: dict[str, Any] = {"rivals": [_Given(r) if training and r else r for r in rivals]}
    if market.preferences is not None:
        changes["preferences"] = market.preferences[order]
    if market.residuals is not None:
        changes["residuals"] = market.residuals[:, order]
    return open_market(**market.keywords | changes)


def _state(played: list[Evaluation], weights: list[int]) -> State:
    """A buyer's mean utility and lies per run, and the seller's regret."""
    return {
        "utility": np.average([one.utility.mean() for one in played], weights=weights),
        "lies": np.average([one.curves["lies"].mean.sum() for one in played], weights=weights),
        "regret": played[0].regret.mean(),
        "regret_ci": intervals.mean_interval(played[0].regret),
    }


def _deviation(incumbent: Evaluation, other: Evaluation) -> Gain:
    """What `other` gains over the incumbent, as a share of the incumbent's utility."""
    ahead, scale = other.utility - incumbent.utility, incumbent.utility.mean()
    if incumbent.truthful and other.truthful:
        return {"gain": 0.0, "gain_ci": (0.0, 0.0)}
    if np.count_nonzero(ahead) < intervals.FEWEST and scale > 0:  # the two play all but alike
        return {
            "gain": ahead.mean() / scale,
            "gain_ci": intervals.guarded_interval(ahead / scale, 1.0),
        }
    gain, interval = intervals.ratio(ahead, incumbent.utility, 1.0)
    return {"gain": gain, "gain_ci": interval}


def _most(deviation: Gain) -> float:
    """The upper end of its interval, and infinite if it has none."""
    high = deviation["gain_ci"][1]
    return math.inf if high is None or math.isnan(high) else float(high)


@dataclass
class Responses:
    """Where the search went."""

    profiles: list[Profile]
    """Each round's, and then the one in which all would play as the last round's deviators did."""
    rounds: list[Round]
    one_liar: State
    settled: bool


def _starts(market: Market, seat: int, plan: Plan) -> dict[str, Start]:
    """By algorithm. That of the search is the best analytic bidder of all."""
    alone = seen_from(market, seat, dict.fromkeys(kinds(market)))
    found = {name: tune_baselines(alone, name, plan.seed, min(plan.runs, 256)) for name in ANALYTIC}
    starting = {SEARCH, *(name for name in plan.algorithms if needs_start(market, name))}
    return {name: strongest(found, alone, plan.seed, name) for name in starting}


def _learner(
    market: Market,
    place: tuple[int, Profile],
    plan: Plan,
    algorithm: str,
    replica: int,
    origin: Any,
    progress: Progress = silent,
) -> Any:
    """A deviator for a seat among a profile. `origin` is a policy to go on from, or a start."""
    practice = seen_from(market, *place, training=True)
    steps = plan.learners(practice)[algorithm]
    assert steps is not None
    return train_deviator(practice, algorithm, steps, [plan.seed, replica], origin, progress)


class _Deviator:
    """Looks for the best response of one kind of buyer, round after round."""

    def __init__(
        self,
        market: Market,
        seat: int,
        plan: Plan,
        seed: Seed,
        beside: BackgroundJobs,
        progress: Progress,
    ) -> None:
        self._market, self._seat, self._plan, self._seed = market, seat, plan, seed
        self._beside, self._progress, self._replicas = beside, progress, itertools.count()
        # Where no bid moves his own reserves, a buyer among truthful ones does best to be so too.
        self._algorithms = [] if method_for(market) == FIXED else list(plan.learners(market))
        self._starts = beside.submit(_starts, seat, plan) if self._algorithms else None
        self._last: dict[str, Any] = {}
        self._fresh: _Jobs | None = None
        self._played: list[tuple[str, Bidder, Evaluation]] = []

    def _learners(self, profile: Profile, fresh: bool, later: bool = False) -> _Jobs:
        """The first algorithm trains here, and any other on the second core. So does the first,
        if he is only wanted `later`."""
        replica, jobs = next(self._replicas), dict[str, Callable[[], Any]]()
        for name in reversed(self._algorithms):
            origin = None if fresh else self._last[name]
            if fresh and self._starts and needs_start(self._market, name):
                origin = self._starts()[name]
            given = ((self._seat, profile), self._plan, name, replica, origin)
            if name == self._algorithms[0] and not later:
                jobs[name] = partial(_learner, self._market, *given, self._progress)
            else:
                jobs[name] = self._beside.submit(_learner, *given)
        return lambda: [(name, jobs[name]()) for name in self._algorithms]

    def _play(self, named: list[tuple[str, Bidder]], profile: Profile) -> None:
        real = seen_from(self._market, self._seat, profile)
        played = compare([bidder for _, bidder in named], real, self._plan.runs, self._seed)
        self._played += [(*pair, one) for pair, one in zip(named, played, strict=True)]
        for name in self._algorithms:
            self._last[name] = max((one for one in self._played if one[0] == name), key=_earned)[1]

    def respond(self, profile: Profile, may_settle: bool) -> None:
        """Play the present strategy, the truth, the learners, and the best analytic bidder. A
        learner goes on from the last round's, if there was one."""
        honest, self._played = baselines.make("truthful", self._market), []
        named = [("", profile[self._seat] or honest), ("truthful", honest)]
        idle = may_settle and len(self._algorithms) == 1  # so the second core can work ahead
        self._fresh = self._learners(profile, fresh=True, later=True) if idle else None
        named += self._learners(profile, fresh=not self._last)()
        if self._starts:
            real, start = seen_from(self._market, self._seat, profile), self._starts()[SEARCH]
            named.append(
                (start["name"], baselines.make(start["name"], real, **start["parameters"]))
            )
        self._play(named, profile)

    def dismiss_beaten(self) -> None:
        """Train no more a learner that joined unasked, if the first was plainly ahead of him."""
        earned = {name: one.utility for name, _, one in self._played}
        self._algorithms = [
            name
            for name in self._algorithms
            if name in self._plan.algorithms
            or not intervals.significantly_positive(earned[self._algorithms[0]] - earned[name])
        ]

    def start_afresh(self, profile: Profile) -> None:
        """Also play learners who owe nothing to the last round's."""
        self._play((self._fresh or self._learners(profile, fresh=True))(), profile)

    @property
    def incumbent(self) -> Evaluation:
        return self._played[0][2]

    @property
    def best(self) -> tuple[str, Bidder, Evaluation]:
        return max(self._played[1:], key=_earned)

    @property
    def deviation(self) -> Deviation:
        name, _, played = self.best
        return {**_deviation(self.incumbent, played), "deviator": name, "buyer": self._seat}


def _earned(entry: tuple[str, Bidder, Evaluation]) -> float:
    return float(entry[2].utility.mean())


def best_responses(
    market: Market,
    plan: Plan,
    rounds: int,
    tolerance: float,
    seed: Seed,
    progress: Progress = silent,
    *,
    parallel: bool = False,
    any_gain_moves: bool = False,
) -> Responses:
    """Start from truthful bidding. In each round every kind of buyer looks for a best response, on
    the runs of `seed`. All adopt theirs, unless each surely gains under `tolerance`, a fresh
    learner does too, and none surely gains a third of it. Truthful bidding needs only the first of
    those, and with `any_gain_moves` that none surely gains at all."""
    refuse_rivals(market)
    seats = list(dict.fromkeys(kinds(market)))
    weights, history = [kinds(market).count(seat) for seat in seats], list[Round]()
    profiles: list[Profile] = [dict.fromkeys(seats)]
    with BackgroundJobs(market, parallel) as beside:
        deviators = {seat: _Deviator(market, seat, plan, seed, beside, progress) for seat in seats}

        def content() -> bool:
            return all(_most(one.deviation) < tolerance for one in deviators.values())

        def ends(turn: int) -> bool:
            # A deviation that gains a buyer little can still move the seller's revenue a lot.
            small = tolerance / 3 if turn else 0.0 if any_gain_moves else math.inf
            sure = max(one.deviation["gain_ci"][0] or 0 for one in deviators.values())
            return turn == rounds or (content() and not sure > small)

        for turn in range(rounds + 1):
            for one in deviators.values():
                one.respond(profiles[turn], may_settle=turn >= 2)  # round 1 tends to overshoot
            if turn == 0:
                one_liar = _state([deviators[0].best[2]], [1])
                for one in deviators.values():
                    one.dismiss_beaten()
            elif ends(turn) and content():
                for one in deviators.values():
                    one.start_afresh(profiles[turn])
            state = _state([one.incumbent for one in deviators.values()], weights)
            worst = max((one.deviation for one in deviators.values()), key=_most)
            history.append({"round": turn, **state, **worst})
            profiles.append({seat: one.best[1] for seat, one in deviators.items()})
            if ends(turn):
                break
        return Responses(profiles, history, one_liar, content())
