"""One cell of a comparison: what one seller earns once all buyers have adapted to it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.market.fitted import fit_of
from corp_env.market.log_parts import log_parts, with_rows
from corp_env.measuring.evaluation import batches, play
from corp_env.simulation.draws import Seed
from corp_env.simulation.simulator import Simulator
from training.auditing.auditor import Plan
from training.comparing.log_support import logged_floor
from training.random_streams import Stream
from training.results.equilibrium import EquilibriumResults, Outcome
from training.results.fit import FitSummary
from training.storage import plain
from training.studies.equilibrium import stored, with_steps
from training.studies.profiles import Profile, seen_from
from training.studies.responses import Responses, best_responses
from training.studies.revenue_range import revenue_range

ROUNDS = 4
"""The most rounds of best responses after the truthful one."""
TOLERANCE = 0.02
"""Play has settled once a deviator surely gains less than this share of his utility."""
_SCREENING_ROUNDS = 2
_SCREENING_EFFORT = 0.25  # the share of the training steps, and of the runs that judge deviators
_FEWEST_RUNS = 2  # that give an interval
_FIRST_CREDIBLE_ROUND = 2  # round 1 overshoots, as each buyer there expects truthful rivals


class RunTotals(NamedTuple):
    """What happened in some runs. Each field but the last has the shape (runs,)."""

    revenue: Floats
    sold: Floats
    """The share of periods with a sale."""
    surplus: Floats
    """Of all buyers together, undiscounted."""
    under_floor: Floats
    """The share of reserves that lie under the floor of the market's log."""
    auction_revenues: Floats | None
    """In a market that replays a log, the mean revenue of each of its auctions that was drawn."""


def _totals_of_batch(played: Simulator, revenues: Floats, floor: float) -> list[Floats]:
    """The fields of `RunTotals` that go by run."""
    all_periods = slice(None)
    n_buyers = played.market.known.n_buyers
    seats = [played.seat(buyer) for buyer in range(n_buyers)]
    under_floor = [(seat.faced(all_periods) < floor).mean(axis=1) for seat in seats]
    return [
        revenues.sum(axis=1),
        np.sum([seat.won.mean(axis=1) for seat in seats], axis=0),
        np.sum([seat.utilities(all_periods).sum(axis=1) for seat in seats], axis=0),
        np.sum(under_floor, axis=0) / n_buyers,
    ]


def play_profile(
    market: Market,
    profile: Profile | None,
    plan: Plan,
    *,
    choosing: bool = False,
    truthful_rivals: bool = False,
) -> RunTotals:
    """Play runs in which each buyer follows his strategy in `profile`, or for None is truthful.

    They are the reported runs, or with `choosing` others. In a market that replays a log, each of
    the two draws from its own part of the log. With `truthful_rivals` only buyer 0 is strategic.
    """
    seated = market if truthful_rivals or profile is None else seen_from(market, 0, profile)
    parts = log_parts(market)
    logged_auctions = 0
    if parts:
        rows = parts.choosing if choosing else parts.reported
        seated = with_rows(seated, rows)
        logged_auctions = rows.stop - rows.start
    floor = logged_floor(fit_of(market.keywords)) or 0.0

    totals = []
    earned = np.zeros(logged_auctions)
    times_drawn = np.zeros(logged_auctions)
    for draws in batches(seated, plan.runs, choosing_seed(plan) if choosing else plan.seed):
        played = play(None if profile is None else profile[0], seated, draws)
        revenues = played.revenues()
        totals.append(_totals_of_batch(played, revenues, floor))
        if parts:
            earned += np.bincount(draws.table_rows.ravel(), revenues.ravel(), logged_auctions)
            times_drawn += np.bincount(draws.table_rows.ravel(), minlength=logged_auctions)
    drawn = times_drawn > 0
    revenue, sold, surplus, under_floor = np.hstack(totals)
    auction_revenues = earned[drawn] / times_drawn[drawn] if parts else None
    return RunTotals(revenue, sold, surplus, under_floor, auction_revenues)


def choosing_seed(plan: Plan) -> Seed:
    """Of the runs on which strategies and sellers are chosen. None of them is reported."""
    return [plan.seed, 0, Stream.CHOOSING]


def _outcome(reported: RunTotals, choosing_revenue: float) -> Outcome:
    """The outcome of these runs, as if every buyer in them were truthful."""
    revenue = float(reported.revenue.mean())
    outcome: Outcome = {
        "round": 0,
        "truthful_revenue": revenue,
        "one_liar_revenue": revenue,
        "revenues": reported.revenue.tolist(),
        "choosing_revenue": choosing_revenue,
        "revenue_range": (revenue, revenue),
        "sold": float(reported.sold.mean()),
        "surplus": float(reported.surplus.mean()),
        "under_floor": float(reported.under_floor.mean()),
    }
    if reported.auction_revenues is not None:
        outcome["auction_revenues"] = reported.auction_revenues.tolist()
    return outcome


def truthful_outcome(market: Market, plan: Plan) -> Outcome:
    """What the seller earns if no buyer lies."""
    choosing = play_profile(market, None, plan, choosing=True)
    return _outcome(play_profile(market, None, plan), float(choosing.revenue.mean()))


def _rounds_to_judge_by(responses: Responses) -> range:
    """The round in which play settled, or else all rounds that could be the seller's worst."""
    last = len(responses.rounds) - 1
    first = last if responses.settled else min(_FIRST_CREDIBLE_ROUND, last)
    return range(first, last + 1)


@dataclass(frozen=True)
class RevenueStudy:
    """Lets the buyers take best responses in turn, and measures the seller's revenue at the end.

    Its `repr` counts in the cell's key, so any setting that changes the numbers must be a field.
    """

    thorough: bool
    """If false, the study only screens the seller, with fewer rounds and less training."""

    def __call__(
        self, market: Market, plan: Plan, fit: FitSummary | None
    ) -> tuple[EquilibriumResults, dict[str, bytes]]:
        """The cell's results, and the content of each learned strategy's policy file."""
        rounds = ROUNDS if self.thorough else _SCREENING_ROUNDS
        search_plan = self._search_plan(market, plan)
        responses = best_responses(market, search_plan, rounds, TOLERANCE, choosing_seed(plan))
        outcome = self._measure(market, responses, plan)
        results, policies = stored(market, search_plan, responses, rounds, TOLERANCE)
        results["outcome"] = plain(outcome)
        results["fit"] = fit
        return results, policies

    def _search_plan(self, market: Market, plan: Plan) -> Plan:
        """The training steps and the runs of the search for best responses."""
        effort = 1.0 if self.thorough else _SCREENING_EFFORT
        runs = max(_FEWEST_RUNS, round(effort * plan.runs))
        return replace(with_steps(plan, market, effort), runs=runs)

    def _measure(self, market: Market, responses: Responses, plan: Plan) -> Outcome:
        """What the seller earns where play settled, or else in the round that is worst for it.

        That round is picked on the choosing runs, and reported on the others.
        """
        choosing_revenue = {
            number: play_profile(
                market, responses.profiles[number], plan, choosing=True
            ).revenue.mean()
            for number in _rounds_to_judge_by(responses)
        }
        final_round = min(choosing_revenue, key=lambda number: choosing_revenue[number])
        profile = responses.profiles[final_round]
        reported = play_profile(market, profile, plan)
        truthful = play_profile(market, None, plan)
        one_liar = play_profile(market, responses.profiles[1], plan, truthful_rivals=True)
        parts = log_parts(market)
        reported_rows = parts.reported if parts else None

        outcome = _outcome(reported, choosing_revenue[final_round])
        outcome["round"] = final_round
        outcome["truthful_revenue"] = float(truthful.revenue.mean())
        outcome["one_liar_revenue"] = float(one_liar.revenue.mean())
        outcome["revenue_range"] = revenue_range(
            market, responses, profile, reported.revenue, plan.seed, reported_rows
        )
        return outcome
