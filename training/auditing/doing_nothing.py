"""An audit's yardstick: what a seller earns with no reserve, and with the best flat one."""

from dataclasses import dataclass, replace

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import Evaluation, batches
from corp_env.measuring.intervals import mean_interval
from corp_env.sellers.floors import Flat, NoReserve
from corp_env.simulation.draws import Draws
from corp_env.simulation.market_opening import best_flat_floor
from corp_env.simulation.simulator import Simulator
from training.auditing.findings import DoingNothing, Shortfall
from training.results.audit import SimpleSellers


@dataclass(frozen=True)
class SimpleRevenues:
    """The revenue of each run under the two sellers that learn nothing."""

    no_reserve: Floats
    flat: Floats
    floor: float
    """The flat reserve."""
    has_floors: bool = False
    """Whether the market has floors of its own, under which neither seller can go."""

    def means(self) -> SimpleSellers:
        """The mean revenues and the flat reserve, as a results file stores them."""
        return {"no_reserve": self.no_reserve.mean(), "flat": self.flat.mean(), "floor": self.floor}


def _truthful_revenue(market: Market, draws: Draws) -> Floats:
    """(runs,): the seller's revenue if buyer 0 bids his value."""
    return Simulator(market, draws).play(None).revenues().sum(axis=1)


def simple_revenues(market: Market, runs: int, seed: int) -> SimpleRevenues:
    """Each run's revenue for a seller with no reserve, and for one with the best flat reserve.

    Nobody gains by lying to these two, so all buyers are truthful.
    """
    floor = best_flat_floor(market)
    no_reserve_market = replace(market, seller=NoReserve(), rivals={})
    flat_market = replace(market, seller=Flat(floor), rivals={})
    no_reserve = []
    flat = []
    for draws in batches(market, runs, seed):
        no_reserve.append(_truthful_revenue(no_reserve_market, draws))
        flat.append(_truthful_revenue(flat_market, draws))
    return SimpleRevenues(
        np.concatenate(no_reserve),
        np.concatenate(flat),
        floor,
        has_floors=market.floors is not None,
    )


def _surely_less(revenue: Floats, other: Floats) -> bool:
    """Whether the 95% interval of the mean difference, over paired runs, lies below zero."""
    _, high = mean_interval(revenue - other)
    return bool(high < 0)


def _shortfall(revenue: Floats, simple: SimpleRevenues, truthful: bool) -> Shortfall | None:
    """Which of the simple sellers surely earn more than `revenue`, or None if neither does.

    `revenue` has the audited seller's for each run, and `truthful` says whether buyer 0 bid his
    value in those runs.
    """
    below_no_reserve = _surely_less(revenue, simple.no_reserve)
    below_flat = _surely_less(revenue, simple.flat)
    if below_no_reserve or below_flat:
        return Shortfall(
            below_no_reserve, below_flat, even_if_truthful=truthful, has_floors=simple.has_floors
        )
    return None


def doing_nothing(simple: SimpleRevenues, strongest: Evaluation, market: Market) -> DoingNothing:
    """Compare the audited seller's revenue with the simple sellers', on the same runs.

    It is compared first with a truthful buyer 0, and then under the `strongest` bidder's attack.
    """
    shortfall = _shortfall(strongest.truthful_revenue, simple, truthful=True)
    if shortfall is None:
        shortfall = _shortfall(strongest.revenue, simple, truthful=False)
    return DoingNothing(
        **simple.means(),
        shortfall=shortfall,
        has_rivals=bool(market.rivals),
        has_floors=simple.has_floors,
    )
