"""All buyers strategic: where best responses in turn end, and whether that is an equilibrium."""

import math
from dataclasses import asdict, replace

import numpy as np

from corp_env.arrays import Floats
from corp_env.checks import integer, number
from corp_env.market.definition import Market
from corp_env.measuring import intervals
from corp_env.measuring.evaluation import batches
from corp_env.simulation.draws import Draws
from corp_env.simulation.simulator import Simulator
from training.auditing.auditor import Plan
from training.auditing.settings import forecast
from training.background_jobs import worth_second_core
from training.market_record import describe
from training.progress import Progress, silent
from training.report.parts import percent, span
from training.results.equilibrium import EquilibriumResults, Round
from training.storage import new_results, plain
from training.studies.responses import STEPS, Responses, best_responses, kinds


def _utilities(market: Market, draws: Draws, seat: int) -> Floats:
    """(2, runs): what buyer 0 earns if he changes places with `seat`, truthful and then shading."""
    order = np.arange(market.known.n_buyers)
    order[[0, seat]] = seat, 0
    moved = replace(
        draws,
        preferences=draws.preferences[:, order],
        drifting=draws.drifting[:, :, order],
        values=draws.values[..., order],
    )
    found = []
    for factor in (1, 0.8):
        played = Simulator(market, moved)
        played.bids[..., seat] *= factor
        found.append(played.play(None).seat(seat).utilities(slice(None)))
    return np.array(found) @ market.gamma ** np.arange(1, market.horizon + 1)


def _unequal_seat(market: Market, plan: Plan) -> int | None:
    """A seat in which a buyer surely earns a tenth more or less than in the first, if one is seen.

    Deviators play in seat 0, and stand for the others only if the seller treats all alike.
    """
    draws, last = next(batches(market, min(plan.runs, 400), plan.seed)), market.known.n_buyers - 1
    first = _utilities(market, draws, 0)
    for seat in sorted({min(1, last), last // 2, last} - {0}):
        for ours, theirs in zip(first, _utilities(market, draws, seat), strict=True):
            low, high = intervals.mean_interval(theirs - ours)
            if max(low, -high) > 0.1 * max(ours.mean(), theirs.mean()):
                return seat
    return None


def _verdict(
    rounds: list[Round], settled: bool, tolerance: float, unequal: int | None
) -> list[str]:
    last = rounds[-1]
    left = f"{percent(last['gain'])} (95% interval: {span(last['gain_ci'], percent)})"
    if unequal is not None:
        opening = (
            f"No equilibrium is shown: the seller treats seat {unequal} otherwise than seat 0, and "
            f"all figures are for seat 0, where a fresh deviator gains {left}. To train a buyer in "
            "each seat, use corp_env.parallel_env."
        )
    elif not settled:
        opening = (
            f"Play did not settle: after round {last['round']} of best responses a deviator "
            f"still gains {left}, which is not surely under {tolerance:.1%}. The last round is not "
            "shown to be an equilibrium. More --rounds, --steps or --runs may help."
        )
    elif last["round"] == 0:
        opening = f"Play settled on truthful bidding: a fresh deviator gains {left}."
    else:
        opening = f"Play settled in round {last['round']}: a fresh deviator gains {left}."
    return [
        opening,
        "That gain is a lower bound on how exploitable the strategies are, in this market and at "
        "this gamma. A stronger deviator may gain more, and other equilibria may exist.",
    ]


def with_steps(plan: Plan, market: Market, share: float = 1.0) -> Plan:
    """The plan with the steps of a fresh deviator filled in, or with a share of them."""
    steps = plan.steps or STEPS // (2 if market.slow else 1)
    return replace(plan, steps=math.ceil(share * steps))


def stored(
    market: Market, plan: Plan, found: Responses, rounds: int, tolerance: float
) -> tuple[EquilibriumResults, dict[str, bytes]]:
    """The results of a search, and the learned ones among its last strategies."""
    unequal, profile = _unequal_seat(market, plan), found.profiles[-2]
    kept = {f"buyer_{seat}": one for seat, one in profile.items() if hasattr(one, "to_bytes")}
    history = plain(found.rounds)
    results: EquilibriumResults = {
        **new_results("equilibrium"),
        "config": describe(market, **asdict(plan), rounds=rounds, tolerance=tolerance),
        "rounds": history,
        "one_liar": found.one_liar,
        "settled": found.settled and unequal is None,
        "unequal_seat": unequal,
        "caveats": market.caveats(),
        "learning": [{"name": name, "curve": []} for name in kept],
        "verdict": _verdict(history, found.settled, tolerance, unequal),
    }
    return plain(results), {name: policy.to_bytes() for name, policy in kept.items()}


def study_equilibrium(
    market: Market, plan: Plan, rounds: int, tolerance: float, progress: Progress = silent
) -> tuple[EquilibriumResults, dict[str, bytes]]:
    """Best responses in turn, for at most `rounds` after the truthful one."""
    rounds, tolerance = integer("rounds", rounds, 1, 100), number("tolerance", tolerance, 0, 1)
    full, count = with_steps(plan, market), len(set(kinds(market)))
    forecast(
        market, 6 * plan.runs * count * (rounds + 1), full.bids(market) * count * (2 + rounds / 3)
    )
    parallel = worth_second_core(market, plan.runs)
    found = best_responses(market, full, rounds, tolerance, plan.seed, progress, parallel=parallel)
    return stored(market, plan, found, rounds, tolerance)
