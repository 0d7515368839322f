"""All buyers strategic: where best responses in turn end, and whether that is an equilibrium."""

import math
from dataclasses import asdict, replace

import numpy as np

from baselines.catalogue import baseline_label
from corp_env.arrays import Floats
from corp_env.checks import integer, number
from corp_env.findings import sentences
from corp_env.market.definition import Market
from corp_env.measuring import intervals
from corp_env.measuring.evaluation import batches
from corp_env.simulation.draws import Draws
from corp_env.simulation.simulator import Simulator
from training.auditing.auditor import Plan
from training.auditing.settings import check_size_and_forecast_time
from training.background_jobs import worth_second_core
from training.learning.policy import Policy
from training.market_record import describe
from training.progress import Progress, silent
from training.results.equilibrium import EquilibriumResults, Stretch
from training.storage import new_results, plain
from training.studies.equilibrium_verdict import findings
from training.studies.profiles import Profile, adapting_kinds
from training.studies.responses import STEPS, Responses, best_responses
from training.studies.strategies import legs_of

_PLAYS_PER_ROUND = 6  # about how many times a round plays each run, for the forecast of its time
# The check that the seller treats the seats alike.
_SEAT_CHECK_RUNS = 400
_SEAT_CHECK_FACTORS = (1, 0.8)  # a truthful and a shading buyer
_SEAT_CHECK_DIFFERENCE = 0.1  # of his utility


def study_equilibrium(
    market: Market, plan: Plan, rounds: int, tolerance: float, progress: Progress = silent
) -> tuple[EquilibriumResults, dict[str, bytes]]:
    """Best responses in turn, for at most `rounds` after the truthful one.

    Returns:
        The results, and the content of the file of each policy that is played in the last round.
    """
    rounds = integer("rounds", rounds, 1, 100)
    tolerance = number("tolerance", tolerance, 0, 1)
    full_plan = with_steps(plan, market)
    adapting, _ = adapting_kinds(market)
    deviators = len(adapting)
    trainings = 2 + rounds / 3  # a fresh one at each end, and a resumed one in each round
    check_size_and_forecast_time(
        market,
        _PLAYS_PER_ROUND * plan.runs * deviators * (rounds + 1),
        full_plan.bids(market) * deviators * trainings,
    )
    parallel = worth_second_core(market, plan.runs)
    found = best_responses(
        market, full_plan, rounds, tolerance, plan.seed, progress, parallel=parallel
    )
    return stored(market, plan, found, rounds, tolerance)


def with_steps(plan: Plan, market: Market, share: float = 1.0) -> Plan:
    """A copy of the plan whose `steps` are `share` times the bids of a fresh deviator's training.

    Those are the plan's own steps if it has any, and else the default for the market.
    """
    usual_steps = STEPS // 2 if market.slow else STEPS
    return replace(plan, steps=math.ceil(share * (plan.steps or usual_steps)))


def stored(
    market: Market, plan: Plan, found: Responses, rounds: int, tolerance: float
) -> tuple[EquilibriumResults, dict[str, bytes]]:
    """The results of a search, and the content of the file of each policy of its last round."""
    unequal_seat = _unequal_seat(market, plan)
    last_played = found.profiles[-2]  # the final profile holds the responses to this one
    stretches, policies = _describe_profile(market, last_played)
    results: EquilibriumResults = {
        **new_results("equilibrium"),
        "config": describe(market, **asdict(plan), rounds=rounds, tolerance=tolerance),
        "rounds": found.rounds,
        "one_liar": found.one_liar,
        "settled": found.settled and unequal_seat is None,
        "unequal_seat": unequal_seat,
        "left_truthful": found.left_truthful if market.influence.moves_own_reserve else None,
        "strategies": stretches,
        "caveats": market.caveats(),
        "learning": [{"name": name, "curve": []} for name in policies],
        "verdict": [],
    }
    results = plain(results)
    results["verdict"] = sentences(findings(results))
    return results, {name: policy.to_bytes() for name, policy in policies.items()}


def _describe_profile(market: Market, profile: Profile) -> tuple[list[Stretch], dict[str, Policy]]:
    """Who follows which bidder when, and the policies among those bidders by name."""
    stretches: list[Stretch] = []
    policies = {}
    for seat, strategy in profile.items():
        name_of_policy: dict[Policy, str] = {}
        for leg in legs_of(strategy, range(market.horizon)):
            if isinstance(leg.bidder, Policy):
                suffix = f"-{len(name_of_policy) + 1}" if name_of_policy else ""
                name = name_of_policy.setdefault(leg.bidder, f"buyer_{seat}{suffix}")
                policies[name] = leg.bidder
            else:
                name = str(baseline_label(leg.bidder))
            stretches.append(
                {
                    "buyer": seat,
                    "first_period": leg.rows.start + 1,
                    "last_period": leg.rows.stop,
                    "bidder": name,
                    "withholds": leg.withholder is not None,
                }
            )
    return stretches, policies


def _unequal_seat(market: Market, plan: Plan) -> int | None:
    """A seat in which a buyer surely earns a tenth more or less than in the first, if one is seen.

    Deviators play in seat 0, and stand for the others only if the seller treats all alike. The
    second, the middle and the last seat are tried. Where no bid can pay later, every buyer is
    truthful in whatever seat, and nothing is tried.
    """
    if not market.influence.lying_may_pay:
        return None
    draws = next(batches(market, min(plan.runs, _SEAT_CHECK_RUNS), plan.seed))
    last_seat = market.known.n_buyers - 1
    in_first_seat = {
        factor: _utility_in_seat(market, draws, 0, factor) for factor in _SEAT_CHECK_FACTORS
    }
    for seat in sorted({min(1, last_seat), last_seat // 2, last_seat} - {0}):
        for factor, first in in_first_seat.items():
            moved = _utility_in_seat(market, draws, seat, factor)
            low, high = intervals.mean_interval(moved - first)
            sure_difference = max(low, -high)
            if sure_difference > _SEAT_CHECK_DIFFERENCE * max(first.mean(), moved.mean()):
                return seat
    return None


def _utility_in_seat(market: Market, draws: Draws, seat: int, factor: float) -> Floats:
    """(runs,): what buyer 0 earns if he swaps with `seat`, and bids `factor` times his value."""
    order = list(range(market.known.n_buyers))
    order[0] = seat
    order[seat] = 0
    played = Simulator(market, draws.with_buyers(order))
    played.bids[..., seat] *= factor
    utilities = played.play(None).seat(seat).utilities(slice(None))
    return utilities @ market.gamma ** np.arange(1, market.horizon + 1)
