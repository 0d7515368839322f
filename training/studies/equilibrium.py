"""All buyers strategic: best responses in turn, until a fresh deviator gains little."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

import baselines
from corp_env.arrays import Floats
from corp_env.checks import integer, number
from corp_env.errors import InputError
from corp_env.market.definition import Bidder, Market
from corp_env.measuring import intervals
from corp_env.measuring.evaluation import Evaluation, batches, compare
from corp_env.simulation.draws import Draws
from corp_env.simulation.seating import open_market
from corp_env.simulation.simulator import Simulator
from training.auditing.auditor import Plan
from training.auditing.settings import forecast
from training.learning.tuning import ANALYTIC, strongest, tuned
from training.progress import Progress, silent
from training.record import describe
from training.report.parts import percent, span
from training.results.bidders import Gain
from training.results.equilibrium import Deviation, EquilibriumResults, Round, State
from training.storage import new_results, plain

STEPS = 3_000_000
Profile = dict[int, Any]
"""A strategy for the first seat of each kind of buyer. None is truthful."""


@dataclass(frozen=True)
class _Given:
    """A rival whose reactions training may ignore. That allows the sharper gradient, and can only
    weaken the deviator, whose gain is measured against the real rival."""

    bidder: Bidder
    reacts = False

    def predict(self, *given: Any, **keywords: Any) -> Any:
        return self.bidder.predict(*given, **keywords)


def kinds(market: Market) -> list[int]:
    """For each seat, the first with the same preferences. Such buyers share a strategy."""
    if market.preferences is None:
        return [0] * market.known.n_buyers
    rows = market.preferences.tolist()
    return [rows.index(row) for row in rows]


def _seen_from(market: Market, seat: int, profile: Profile, training: bool = False) -> Market:
    """The market with this buyer in seat 0, and the others playing `profile`."""
    order = [seat, *(other for other in range(market.known.n_buyers) if other != seat)]
    rivals = [profile[kinds(market)[other]] for other in order[1:]]
    changes: dict[str, Any] = {"rivals": [_Given(r) if training and r else r for r in rivals]}
    if market.preferences is not None:
        changes["preferences"] = market.preferences[order]
    return open_market(**market.keywords | changes)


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
            f"Play did not settle: after round {last['round']} of best responses a fresh deviator "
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


def study_equilibrium(
    market: Market, plan: Plan, rounds: int, tolerance: float, progress: Progress = silent
) -> tuple[EquilibriumResults, dict[str, bytes]]:
    """Start from truthful bidding. In each round, each kind of buyer tries a fresh learner, the
    best baseline and the truth against the others' strategies. All adopt their best, unless each
    surely gains under `tolerance`."""
    from training.learning.trainer import train

    rounds, tolerance = integer("rounds", rounds, 1, 100), number("tolerance", tolerance, 0, 1)
    if market.rivals:
        raise InputError("Every buyer learns here, so none can be given. Leave out rivals.")
    seats = list(dict.fromkeys(kinds(market)))
    weights, (algorithm,) = [kinds(market).count(seat) for seat in seats], plan.algorithms
    steps = plan.steps or STEPS // (2 if market.slow else 1)
    forecast(market, 6 * plan.runs * len(seats) * (rounds + 1), steps * len(seats) * (rounds + 1))
    profile: Profile = dict.fromkeys(seats)
    starts: dict[int, Any] = {}
    history: list[Round] = []
    for turn in range(rounds + 1):
        deviators: Profile = {}
        incumbents, deviations = [], list[Deviation]()
        for seat in seats:
            practice, real = (_seen_from(market, seat, profile, t) for t in (True, False))
            if turn == 0:
                found = {
                    name: tuned(real, name, plan.seed, min(plan.runs, 256)) for name in ANALYTIC
                }
                starts[seat] = strongest(found, real, plan.seed)
            options: Any = {"replica": turn, "progress": progress, "start": starts[seat]}
            rule = starts[seat]["name"]
            candidates: dict[str, Any] = {
                "truthful": baselines.make("truthful", real),
                algorithm: train(practice, algorithm, steps, plan.seed, **options),
                rule: baselines.make(rule, real, **starts[seat]["parameters"]),
            }
            bidders = [profile[seat] or candidates["truthful"], *candidates.values()]
            incumbent, *others = compare(bidders, real, plan.runs, plan.seed)
            best = int(np.argmax([other.utility.mean() for other in others]))
            name = list(candidates)[best]
            deviators[seat] = candidates[name]
            incumbents.append(incumbent)
            deviations.append(
                {**_deviation(incumbent, others[best]), "deviator": name, "buyer": seat}
            )
            if (turn, seat) == (0, 0):
                one_liar = _state([others[best]], [1])
        worst = max(deviations, key=_most)
        history.append({"round": turn, **_state(incumbents, weights), **worst})
        if (settled := _most(worst) < tolerance) or turn == rounds:
            break
        profile = deviators

    unequal = _unequal_seat(market, plan)
    kept = {
        f"buyer_{seat}": policy for seat, policy in profile.items() if hasattr(policy, "to_bytes")
    }
    results: EquilibriumResults = {
        **new_results("equilibrium"),
        "config": describe(market, **asdict(plan), rounds=rounds, tolerance=tolerance),
        "rounds": history,
        "one_liar": one_liar,
        "settled": settled and unequal is None,
        "caveats": market.caveats(),
        "learning": [{"name": name, "curve": []} for name in kept],
        "verdict": [],
    }
    results = plain(results)
    results["verdict"] = _verdict(results["rounds"], settled, tolerance, unequal)
    return results, {name: policy.to_bytes() for name, policy in kept.items()}
