"""What reserves under the log's floors might earn. The log cannot show it, so it is no advice."""

from corp_env.market.definition import Market
from corp_env.market.fitted import fit_of
from training.auditing.auditor import Plan
from training.comparing.candidates import fitted_once_sellers, market_with
from training.comparing.revenue_study import truthful_outcome
from training.comparing.scoreboard import Scoreboard
from training.results.compare import Experiment

_LEAST_EXTRA_LIFT = (
    0.005  # over the recommended seller's, for an experiment to be worth its trouble
)


def lower_floor_experiment(market: Market, board: Scoreboard, plan: Plan) -> Experiment | None:
    """The best fixed rule once the floors are lifted, if it may beat the recommended seller.

    Its revenue rests on the values that the fit has filled in under the floors.
    """
    fit = fit_of(market.keywords)
    if market.floors is None or not fit or "floor" not in fit:
        return None
    outcomes = {
        seller: truthful_outcome(market_with(market, seller=seller, floors=None), plan)
        for seller in ("no-reserve", "flat", *fitted_once_sellers(market))
    }
    best = max(outcomes, key=lambda seller: outcomes[seller]["choosing_revenue"])
    revenue = outcomes[best]["truthful_revenue"]
    baseline_revenue = board.least_reported_revenue(board.baseline)
    lead_over_recommended = revenue - board.least_reported_revenue(board.recommended())
    if not baseline_revenue > 0 or lead_over_recommended < _LEAST_EXTRA_LIFT * baseline_revenue:
        return None
    if outcomes[best]["under_floor"] == 0 and not fit["floor"]["varies"]:
        return None
    return {"seller": best, "lift": revenue / baseline_revenue - 1}
