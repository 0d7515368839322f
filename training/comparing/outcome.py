"""One cell of a comparison: what one seller earns once all buyers have adapted to it."""

from dataclasses import dataclass, replace

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import batches, play
from corp_env.simulation.draws import Seed
from training.auditing.auditor import Plan
from training.random_streams import Stream
from training.results.equilibrium import EquilibriumResults, Outcome
from training.results.fit import FitSummary
from training.storage import plain
from training.studies.equilibrium import stored, with_steps
from training.studies.responses import Profile, best_responses, seen_from

ROUNDS, TOLERANCE = 4, 0.02
_SCREENING = (2, 0.25)  # the rounds, and the share of the steps and of the search's runs


def _figures(
    market: Market, profile: Profile, runs: int, seed: Seed, floor: float, alone: bool = False
) -> Floats:
    """(4, runs): revenue, the share sold, the buyers' surplus, and the share of reserves under
    `floor`. With `alone`, only buyer 0 plays his strategy."""
    stage, parts = market if alone else seen_from(market, 0, profile), []
    for draws in batches(market, runs, seed):
        played, every = play(profile[0], stage, draws), slice(None)
        seats = [played.seat(buyer) for buyer in range(market.known.n_buyers)]
        sold = sum(seat.won.mean(axis=1) for seat in seats)
        surplus = sum(seat.utilities(every).sum(axis=1) for seat in seats)
        under = sum((seat.faced(every) < floor).mean(axis=1) for seat in seats) / len(seats)
        parts.append([played.revenues().sum(axis=1), sold, surplus, under])
    return np.hstack(parts)


@dataclass(frozen=True)
class Contest:
    """The study of a cell. One that is not `thorough` only screens a seller."""

    thorough: bool
    floor: float = 0.0
    """Of the market's log, if it had one."""

    def __call__(
        self, market: Market, plan: Plan, fit: FitSummary | None
    ) -> tuple[EquilibriumResults, dict[str, bytes]]:
        rounds, share = (ROUNDS, 1.0) if self.thorough else _SCREENING
        effort = replace(with_steps(plan, market, share), runs=max(2, round(share * plan.runs)))
        choosing = [plan.seed, 0, Stream.CHOOSING]
        found = best_responses(market, effort, rounds, TOLERANCE, choosing, any_gain_moves=True)
        last = len(found.rounds) - 1
        # Round 1 overshoots, since each buyer there expects the others to be truthful. Where play
        # has settled, it could as well have ended with the last deviator's strategy.
        ends = [last, last + 1] if found.settled else list(range(min(2, last), last + 1))
        chosen, reported = (
            {k: _figures(market, found.profiles[k], plan.runs, seed, self.floor) for k in ends}
            for seed in (choosing, plan.seed)
        )
        judged = last if found.settled else min(ends, key=lambda k: chosen[k][0].mean())
        revenue, sold, surplus, under = reported[judged]
        means = [one[0].mean() for one in reported.values()]
        truthful, one_liar = (
            _figures(market, profile, plan.runs, plan.seed, 0, alone=True)[0].mean()
            for profile in found.profiles[:2]
        )
        outcome: Outcome = {
            "round": judged,
            "truthful_revenue": truthful,
            "one_liar_revenue": one_liar,
            "revenues": revenue.tolist(),
            "choosing_revenue": chosen[judged][0].mean(),
            "revenue_range": (min(means), max(means)),
            "sold": sold.mean(),
            "surplus": surplus.mean(),
            "under_floor": under.mean(),
        }
        results, policies = stored(market, effort, found, rounds, TOLERANCE)
        results["outcome"], results["fit"] = plain(outcome), fit
        return results, policies
