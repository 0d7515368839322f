"""Writing the seller of a fitted market as rule.json."""

import re

import numpy as np

from corp_env.findings import Finding
from corp_env.market.definition import Market
from corp_env.market.fitted import fit_of
from corp_env.sellers.catalogue import built_in_label
from corp_env.sellers.paper import Informed
from corp_env.sellers.static import Static
from corp_env.simulation.static_fit import fit_static
from corp_env.values.noise import NOISES, make_noise
from training import storage
from training.pricing import obstacles
from training.pricing.rule_format import RULE_FORMAT, RULE_KIND, RuleFile, RuleSeat
from training.pricing.sellers import RULE_VALUATIONS, is_personal, learns, reads_features
from training.results.fit import FitSummary

RULE_NAME = "rule.json"
_BANDS_OF_RIVALS = re.compile(r"\d+ standing for [\d,]+ rivals")
"""How a fit that is not replayed lists the seats that are each the mean of several buyers."""


def _seat_names(fit: FitSummary, n_seats: int) -> list[str | None] | None:
    """The name of each seat's buyer, with None for a seat that any buyer may take.

    The result is None, and no list, if the fit does not say who holds each of the `n_seats`.
    """
    names: list[str | None]
    if "replay" in fit:
        names = [seat.get("buyer") for seat in fit["replay"]["seats"]]
    elif "buyer" not in fit["columns"]:
        names = [None] * n_seats
    elif _BANDS_OF_RIVALS.fullmatch(fit["buyers"][-1]):
        return None
    else:
        names = list(fit["buyers"])
    return names if len(names) == n_seats else None


def _can_name_seats(market: Market, fit: FitSummary) -> bool:
    """Whether each reserve is for a named buyer, or else for all the others alike."""
    names = _seat_names(fit, market.known.n_buyers)
    if names is None or market.preferences is None:
        return False
    seller = market.seller
    if not isinstance(seller, Static):
        return True
    shared_seats = [seat for seat, name in enumerate(names) if name is None]
    return len({tuple(seller.estimate_of(seat)) for seat in shared_seats}) <= 1


def _floor_column(fit: FitSummary) -> str | None:
    """The log's column of floors, or None if it had one amount or no floor."""
    floor = fit["columns"].get("floor") if "columns" in fit else None
    return floor if isinstance(floor, str) else None


def _keyword_beyond_a_rule(market: Market, fit: FitSummary) -> str | None:
    """The name of a keyword that the user set after the fit to what no rule can hold, or None."""
    known = market.known
    shape = known.noise.shape
    if known.valuation.name not in RULE_VALUATIONS:
        return "valuation"
    if shape.name not in NOISES or make_noise(shape.name).shape != shape:
        return "noise"
    if market.floors is not None and np.ptp(market.floors) > 0 and not _floor_column(fit):
        return "floors"
    return None


def _obstacle_in_seller(market: Market, label: str) -> Finding | None:
    """Why this seller could not be a rule in any market."""
    if built_in_label(market.seller) is None:
        return obstacles.UsersSeller(label)
    if isinstance(market.seller, Informed):
        return obstacles.KnowsPreferences(label)
    if market.schedule.rate.any():
        return obstacles.PostsPrices(label)
    return None


def _obstacle_in_market(market: Market, fit: FitSummary, label: str) -> Finding | None:
    """What the market lacks for its seller to be a rule."""
    seller = market.seller
    if "encoding" not in fit or "columns" not in fit:
        floors_vary = "floor" in fit and fit["floor"]["varies"]
        if reads_features(seller) or learns(seller) or floors_vary:
            return obstacles.NoEncoding(label)
    keyword = _keyword_beyond_a_rule(market, fit)
    if keyword is not None:
        return obstacles.ChangedMarket(label, keyword)
    if learns(seller) and "auction" not in fit["columns"]:
        return obstacles.NoAuctionColumn(label)
    if is_personal(seller) and not _can_name_seats(market, fit):
        return obstacles.UnnamedSeats(label)
    return None


def _least_reserve(market: Market, fit: FitSummary) -> float:
    """The amount under which no item's reserve may lie: the log's floor or the market's, or 0.

    The higher of the two counts. Floors that come from a column of the items are left out.
    """
    amounts = [0.0]
    has_floor_column = _floor_column(fit) is not None
    if "floor" in fit and not has_floor_column:
        amounts.append(fit["floor"]["lowest"])
    if market.floors is not None and (market.floors.ndim == 0 or not has_floor_column):
        amounts.append(float(market.floors.max()))
    return max(amounts)


def _stored_seats(market: Market, fit: FitSummary) -> list[RuleSeat]:
    """The market's seats, or none if its seller does not tell them apart."""
    if not is_personal(market.seller):
        return []
    names = _seat_names(fit, market.known.n_buyers)
    assert names is not None and market.preferences is not None
    seats: list[RuleSeat] = []
    for place, name in enumerate(names):
        attendance = fit["replay"]["seats"][place]["attendance"] if "replay" in fit else 1.0
        preferences = market.preferences[place].tolist()
        seats.append({"buyer": name, "attendance": attendance, "preferences": preferences})
    return seats


def _seller_for_others(market: Market, seats: list[RuleSeat]) -> str | None:
    """The best common floor, if `static` has a reserve for each seat and none of them is shared."""
    all_are_named = bool(seats) and all(seat["buyer"] is not None for seat in seats)
    if not (all_are_named and isinstance(market.seller, Static)):
        return None
    return built_in_label(Static(weights=fit_static(market, personal=False)))


def _rule_content(market: Market, fit: FitSummary, label: str) -> RuleFile:
    """All that rule.json stores, for a market and a seller in which no obstacle was found."""
    known = market.known
    seats = _stored_seats(market, fit)
    return {
        "format": RULE_FORMAT,
        "kind": RULE_KIND,
        "label": label,
        "seller": str(built_in_label(market.seller)),
        "seller_for_others": _seller_for_others(market, seats),
        "clearing": known.clearing,
        "least_reserve": _least_reserve(market, fit),
        "knowledge": {
            "dim": known.dim,
            "preference_bound": known.preference_bound,
            "index_bound": known.index_bound,
            "max_bid": known.max_bid,
            "valuation": known.valuation.name,
            "unit": known.valuation.unit,
            "noise": known.noise.shape.name,
            "noise_bound": known.noise.bound,
        },
        "seats": seats,
        "columns": fit.get("columns"),
        "encoding": fit.get("encoding"),
    }


def rule_text(market: Market, label: str) -> str | Finding:
    """The text of rule.json for the market's seller, or a finding that says why there is none.

    Args:
        market: An opened market, in which the seller's defaults are filled in.
        label: What the user knows the seller as.
    """
    obstacle = _obstacle_in_seller(market, label)
    if obstacle is not None:
        return obstacle
    fit = fit_of(market.keywords)
    if fit is None:
        return obstacles.NotFitted(label)
    obstacle = _obstacle_in_market(market, fit, label)
    if obstacle is not None:
        return obstacle
    return storage.json_text(storage.plain(_rule_content(market, fit, label)))
