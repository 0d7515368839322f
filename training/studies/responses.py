"""Best responses in turn: the strategies that all buyers come to play."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring import intervals
from corp_env.measuring.evaluation import batches
from corp_env.measuring.playing import discounted_utility, lies, play
from corp_env.simulation.draws import Seed
from training.auditing.auditor import Plan
from training.background_jobs import BackgroundJobs
from training.progress import Progress, silent
from training.results.equilibrium import LeftTruthful, Round, State
from training.studies.deviator import Deviator
from training.studies.profiles import Profile, adapting_kinds, kinds, refuse_rivals, seen_from
from training.studies.strategies import Strategy

STEPS = 3_000_000
"""The bids of a fresh deviator's training, unless the plan gives them."""
_FIRST_CREDIBLE_ROUND = 2  # round 1 overshoots, as each buyer there expects truthful rivals
# A gain that is small for a buyer can still be a large loss for the seller. So play goes on while
# a gain is surely above this share of the tolerance.
_SMALL_GAIN = 1 / 3


@dataclass
class Responses:
    """Where a search of best responses went."""

    profiles: list[Profile]
    """The profile that was played in each round, and then the one in which all would play their
    last best responses."""
    rounds: list[Round]
    one_liar: State
    """The state with buyer 0 playing his best response to truthful rivals."""
    settled: bool
    plausible: list[Profile] = field(default_factory=list)
    """The profiles at which play could as well have ended."""
    left_truthful: LeftTruthful | None = None
    """The buyers for whom no best response was sought."""


def best_responses(
    market: Market,
    plan: Plan,
    rounds: int,
    tolerance: float,
    seed: Seed,
    progress: Progress = silent,
    *,
    parallel: bool = False,
) -> Responses:
    """Start from truthful bidding, and let all kinds of buyer adopt best responses in rounds.

    Play ends once every deviation surely gains under `tolerance`, that of a freshly trained
    learner included, and none surely gains a third of it. But truthful bidding is left for any
    sure gain, however small or late.

    Args:
        market: The market, which may have no rivals.
        plan: How hard to train, and on how many runs to judge.
        rounds: The most rounds after the truthful one.
        tolerance: A share of a buyer's utility.
        seed: Fixes the runs on which deviations are judged.
        progress: Is told how far each training is.
        parallel: Whether to train on a second core too.
    """
    refuse_rivals(market)
    adapting, left_truthful = adapting_kinds(market)
    meter = _StateMeter(market, adapting, plan.runs, seed)
    truthful: Profile = dict.fromkeys(kinds(market))
    profiles = [truthful]
    history: list[Round] = []
    with BackgroundJobs(market, parallel) as background:
        deviators = {
            seat: Deviator(market, seat, plan, seed, background, progress) for seat in adapting
        }
        everyone = deviators.values()
        for number in range(rounds + 1):
            profile = profiles[number]
            is_last = number == rounds
            for deviator in everyone:
                deviator.respond(profile, may_settle=number >= _FIRST_CREDIBLE_ROUND)
            if number == 0:
                leaves_truth = any(deviator.any_surely_pays for deviator in everyone)
                goes_on = leaves_truth or not _all_gain_under(tolerance, everyone)
                for deviator in everyone:
                    deviator.drop_hopeless_candidates(tolerance)
            else:
                if _all_gain_under(tolerance, everyone) and (
                    is_last or _no_gain_is_sizeable(tolerance, everyone)
                ):
                    for deviator in everyone:
                        deviator.try_fresh_learners(profile)
                goes_on = not (
                    _all_gain_under(tolerance, everyone)
                    and _no_gain_is_sizeable(tolerance, everyone)
                )

            most_tempted = max(everyone, key=lambda deviator: deviator.gain_high)
            history.append(
                {"round": number, **meter.state_of_profile(profile), **most_tempted.deviation}
            )
            responses = {seat: deviator.best_response() for seat, deviator in deviators.items()}
            profiles.append(truthful | responses)
            if not goes_on:
                break

    settled = _all_gain_under(tolerance, everyone)
    plausible = _plausible_rounds(profiles, history, tolerance, settled)
    plausible += _near_best_profiles(profile, deviators, tolerance)
    responses_to_truth = profiles[1]
    one_liar = meter.state_of_one_liar(responses_to_truth[0])
    return Responses(profiles, history, one_liar, settled, plausible, left_truthful)


def _all_gain_under(tolerance: float, deviators: Iterable[Deviator]) -> bool:
    """Whether every deviation surely gains less than the tolerance."""
    return all(deviator.gain_high < tolerance for deviator in deviators)


def _no_gain_is_sizeable(tolerance: float, deviators: Iterable[Deviator]) -> bool:
    """Whether no deviation is sure to gain enough for play to go on."""
    return all(deviator.gain_low <= _SMALL_GAIN * tolerance for deviator in deviators)


def _plausible_rounds(
    profiles: list[Profile], history: list[Round], tolerance: float, settled: bool
) -> list[Profile]:
    """The profiles of the last round, of those in which no deviation was measured to gain as much
    as the tolerance, and, if play did not settle, of all rounds after the one that overshoots."""
    plausible = []
    for state in history:
        number = state["round"]
        is_last = number == len(history) - 1
        within_tolerance = state["gain"] is not None and state["gain"] < tolerance
        may_recur = not settled and number >= _FIRST_CREDIBLE_ROUND
        if is_last or within_tolerance or may_recur:
            plausible.append(profiles[number])
    return plausible


def _near_best_profiles(
    present: Profile, deviators: dict[int, Deviator], tolerance: float
) -> list[Profile]:
    """For each candidate of the last round, the profile in which it is played by every kind of
    buyer for whom it is within the tolerance of the best response."""
    by_name: dict[str, Profile] = {}
    for seat, deviator in deviators.items():
        for name, strategy in deviator.near_best_responses(tolerance).items():
            by_name.setdefault(name, dict(present))[seat] = strategy
    return list(by_name.values())


class _StateMeter:
    """Measures the buyers' utility and lies and the seller's regret, always on the same runs."""

    def __init__(self, market: Market, adapting: list[int], runs: int, seed: Seed) -> None:
        self._market = market
        self._adapting = adapting
        self._runs = runs
        self._seed = seed
        self._kind_of = kinds(market)

    def state_of_profile(self, profile: Profile) -> State:
        """The state when all play `profile`. Utility and lies are means over those who adapt."""
        utilities = []
        lie_counts = []
        for seat in self._adapting:
            market = seen_from(self._market, seat, profile)
            if seat == 0:
                utility, lie_count, revenues = self._play(market, profile[seat])
            else:
                utility, lie_count, _ = self._play(market, profile[seat], with_revenue=False)
            utilities.append(utility)
            lie_counts.append(lie_count)
        n_buyers_by_kind = [self._kind_of.count(seat) for seat in self._adapting]
        return self._state(
            float(np.average(utilities, weights=n_buyers_by_kind)),
            float(np.average(lie_counts, weights=n_buyers_by_kind)),
            revenues,
        )

    def state_of_one_liar(self, strategy: Strategy) -> State:
        """The state when buyer 0 alone plays `strategy`. Utility and lies are his."""
        return self._state(*self._play(self._market, strategy))

    def _play(
        self, market: Market, strategy: Strategy, with_revenue: bool = True
    ) -> tuple[float, float, Floats]:
        """Play `strategy` as buyer 0. Returns his mean utility, his mean number of lies, and the
        seller's revenue in each run, which is an empty array unless `with_revenue`."""
        utility = 0.0
        lie_count = 0
        revenues = [np.empty(0)]
        for draws in batches(market, self._runs, self._seed):
            played = play(strategy, market, draws)
            utility += discounted_utility(played).sum()
            lie_count += int(lies(played).sum())
            if with_revenue:  # for which the seller must fit every buyer
                revenues.append(played.revenues().sum(axis=1))
        return utility / self._runs, lie_count / self._runs, np.concatenate(revenues)

    @functools.cached_property
    def _benchmark_revenues(self) -> Floats:
        _, _, revenues = self._play(self._market.benchmark, None)
        return revenues

    def _state(self, utility: float, lie_count: float, revenues: Floats) -> State:
        """The record of these figures, with each run's revenue turned into the seller's regret."""
        regrets = self._benchmark_revenues - revenues
        return {
            "utility": utility,
            "lies": lie_count,
            "regret": float(regrets.mean()),
            "regret_ci": intervals.mean_interval(regrets),
        }
