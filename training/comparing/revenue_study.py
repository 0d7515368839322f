"""One cell of a comparison: what one seller earns once all buyers have adapted to it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import batches, play
from corp_env.simulation.draws import Seed
from corp_env.simulation.simulator import Simulator
from training.auditing.auditor import Plan
from training.random_streams import Stream
from training.results.equilibrium import EquilibriumResults, Outcome
from training.results.fit import FitSummary
from training.storage import plain
from training.studies.equilibrium import stored, with_steps
from training.studies.responses import Profile, Responses, best_responses, seen_from

ROUNDS = 4
"""The most rounds of best responses after the truthful one."""
TOLERANCE = 0.02
"""Play has settled once a deviator surely gains less than this share of his utility."""
_SCREENING_ROUNDS = 2
_SCREENING_EFFORT = 0.25  # the share of the training steps, and of the runs that judge deviators
_FEWEST_RUNS = 2  # that give an interval
_FIRST_CREDIBLE_ROUND = 2  # round 1 overshoots, as each buyer there expects truthful rivals


class RunTotals(NamedTuple):
    """What happened in each of some runs. Every field has the shape (runs,)."""

    revenue: Floats
    sold: Floats
    """The share of periods with a sale."""
    surplus: Floats
    """Of all buyers together, undiscounted."""
    under_floor: Floats
    """The share of reserves that lie under the floor of the market's log."""


def _totals_of_batch(played: Simulator, n_buyers: int, floor: float) -> RunTotals:
    all_periods = slice(None)
    seats = [played.seat(buyer) for buyer in range(n_buyers)]
    under_floor = [(seat.faced(all_periods) < floor).mean(axis=1) for seat in seats]
    return RunTotals(
        revenue=played.revenues().sum(axis=1),
        sold=np.sum([seat.won.mean(axis=1) for seat in seats], axis=0),
        surplus=np.sum([seat.utilities(all_periods).sum(axis=1) for seat in seats], axis=0),
        under_floor=np.sum(under_floor, axis=0) / n_buyers,
    )


def play_profile(
    market: Market,
    profile: Profile,
    runs: int,
    seed: Seed,
    floor: float = 0.0,
    *,
    truthful_rivals: bool = False,
) -> RunTotals:
    """Play runs in which each buyer follows his strategy in `profile`.

    With `truthful_rivals` only buyer 0 does. `floor` is that of the market's log.
    """
    seated = market if truthful_rivals else seen_from(market, 0, profile)
    parts = []
    for draws in batches(market, runs, seed):
        played = play(profile[0], seated, draws)
        parts.append(_totals_of_batch(played, market.known.n_buyers, floor))
    return RunTotals(*np.hstack(parts))


def _possible_end_rounds(responses: Responses) -> list[int]:
    """The rounds with whose strategies play may end, as indices into `responses.profiles`."""
    last = len(responses.rounds) - 1
    if responses.settled:
        # It could as well have ended with the strategies of the last round's deviators.
        return [last, last + 1]
    return list(range(min(_FIRST_CREDIBLE_ROUND, last), last + 1))


@dataclass(frozen=True)
class RevenueStudy:
    """Lets the buyers take best responses in turn, and measures the seller's revenue at the end.

    Its `repr` counts in the cell's key, so any setting that changes the numbers must be a field.
    """

    thorough: bool
    """If false, the study only screens the seller, with fewer rounds and less training."""
    floor: float = 0.0
    """Of the market's log, if it had one."""

    def __call__(
        self, market: Market, plan: Plan, fit: FitSummary | None
    ) -> tuple[EquilibriumResults, dict[str, bytes]]:
        """The cell's results, and the content of each learned strategy's policy file."""
        rounds = ROUNDS if self.thorough else _SCREENING_ROUNDS
        search_plan = self._search_plan(market, plan)
        choosing_seed = [plan.seed, 0, Stream.CHOOSING]
        responses = best_responses(
            market, search_plan, rounds, TOLERANCE, choosing_seed, any_gain_moves=True
        )
        outcome = self._measure(market, responses, plan, choosing_seed)
        results, policies = stored(market, search_plan, responses, rounds, TOLERANCE)
        results["outcome"] = plain(outcome)
        results["fit"] = fit
        return results, policies

    def _search_plan(self, market: Market, plan: Plan) -> Plan:
        """The training steps and the runs of the search for best responses."""
        effort = 1.0 if self.thorough else _SCREENING_EFFORT
        runs = max(_FEWEST_RUNS, round(effort * plan.runs))
        return replace(with_steps(plan, market, effort), runs=runs)

    def _measure(
        self, market: Market, responses: Responses, plan: Plan, choosing_seed: Seed
    ) -> Outcome:
        """What the seller earns where play settled, or else in the round that is worst for it.

        That round is picked on the runs of `choosing_seed`, and reported on those of the plan.
        """
        choosing_revenue: dict[int, float] = {}
        reported: dict[int, RunTotals] = {}
        for end in _possible_end_rounds(responses):
            profile = responses.profiles[end]
            choosing = play_profile(market, profile, plan.runs, choosing_seed)
            choosing_revenue[end] = choosing.revenue.mean()
            reported[end] = play_profile(market, profile, plan.runs, plan.seed, self.floor)
        if responses.settled:
            final_round = len(responses.rounds) - 1
        else:
            final_round = min(choosing_revenue, key=lambda end: choosing_revenue[end])

        def revenue_with_truthful_rivals(profile: Profile) -> float:
            totals = play_profile(market, profile, plan.runs, plan.seed, truthful_rivals=True)
            return float(totals.revenue.mean())

        final = reported[final_round]
        possible_revenues = [totals.revenue.mean() for totals in reported.values()]
        return {
            "round": final_round,
            "truthful_revenue": revenue_with_truthful_rivals(responses.profiles[0]),
            "one_liar_revenue": revenue_with_truthful_rivals(responses.profiles[1]),
            "revenues": final.revenue.tolist(),
            "choosing_revenue": choosing_revenue[final_round],
            "revenue_range": (min(possible_revenues), max(possible_revenues)),
            "sold": final.sold.mean(),
            "surplus": final.surplus.mean(),
            "under_floor": final.under_floor.mean(),
        }
