"""Noticing a floor that was not declared, or that lies above the declared one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from corp_env.arrays import Floats
from corp_env.findings import Finding
from training.fitting.reading.rows import Log

_NEGLIGIBLE_SHARE = 0.01
"""A smaller share of the bids is no sign of anything."""
_NEIGHBOURS = 20
"""A heap of bids is measured against this many of the next higher amounts."""
_ITEM_GROUPS = 5
_LEAST_GROUP_SIZE = 30
_LOWEST_QUANTILE = 0.005
"""It stands for a group's lowest bid, since one odd row cannot move it."""
_ABRUPT_TAIL_OF_CHEAP_ITEMS = 0.25
"""A shorter `_lower_tail_length` is nearer to a flat density's than to a normal tail's."""
_ABRUPT_TAIL_OF_DEARER_ITEMS = 0.4
"""A floor cuts less off the bids on dearer items, so their tail need only be under a normal one."""


@dataclass(frozen=True)
class FloorSign(Finding):
    """Something in the bids that points to a floor which the fit did not allow for."""

    def evidence(self) -> str:
        """What was seen, as a clause."""
        raise NotImplementedError

    def advice(self) -> str:
        """What the user should do."""
        return "Pass --floor, with its column or amount."

    def sentence(self) -> str:
        return (
            f"The market is not to be trusted for lower reserves: {self.evidence()}, as under a "
            f"floor. {self.advice()}"
        )


@dataclass(frozen=True)
class ManyZeros(FloorSign):
    """Bids of 0 stand apart from the others, as marks of no bid would."""

    share: float

    def evidence(self) -> str:
        return f"{self.share:.0%} of the bids are 0"


@dataclass(frozen=True)
class HeapAtLowestBid(FloorSign):
    """Many bids are exactly the lowest amount."""

    share: float
    amount: float

    def evidence(self) -> str:
        return f"{self.share:.0%} of the bids are exactly {self.amount:g}, and hardly any are lower"


@dataclass(frozen=True)
class CommonLowerEdge(FloorSign):
    """The bids end at one amount, whatever the item is worth."""

    amount: float

    def evidence(self) -> str:
        return (
            f"the bids stop short at about {self.amount:,.3g}, on cheap items and dearer ones alike"
        )


@dataclass(frozen=True)
class EdgeAtColumn(FloorSign):
    """The bids end at the amounts in a column that is named like a floor."""

    column: str

    def evidence(self) -> str:
        return f"the bids stop short at the column {self.column}"


@dataclass(frozen=True)
class EdgeAboveFloor(FloorSign):
    """The bids end at an amount above the declared floor."""

    amount: float

    def evidence(self) -> str:
        return f"the bids stop short at about {self.amount:,.3g}, above the floor that was given"

    def advice(self) -> str:
        return "Check --floor."


class FittedBids(NamedTuple):
    """The bids that a fit kept. Each array has an entry for each bid."""

    amounts: Floats
    predictions: Floats
    """The fit's mean for the bid, on the model's scale."""
    auction_sizes: Floats
    """The number of positive bids in its auction."""


def heaped_share(amounts: Floats, price: float) -> float:
    """The share of the amounts at `price`, if it is far more than the next ones have, or else 0."""
    values, counts = np.unique(amounts[amounts >= price], return_counts=True)
    if len(values) < 2 or values[0] != price:
        return 0.0
    commonest_neighbour = counts[1 : 1 + _NEIGHBOURS].max()
    if counts[0] > max(10 + _NEGLIGIBLE_SHARE * len(amounts), 3 * commonest_neighbour):
        return float(counts[0] / len(amounts))
    return 0.0


def _smallest_step(amounts: Floats) -> float:
    """The least difference between two distinct amounts."""
    return float(np.diff(np.unique(amounts)).min(initial=np.inf))


def placeholder_zero_share(bids: Floats) -> float:
    """The share of zeros, if they stand apart from the other bids as marks of no bid would.

    It is 0 if the values simply run down to 0. Many bids then lie near 0, or on the first step of
    their grid.
    """
    positive = bids[bids > 0]
    zeros = len(bids) - len(positive)
    if zeros < 3 + _NEGLIGIBLE_SHARE * len(bids) or not len(positive):
        return 0.0
    first_step = min(_smallest_step(positive), positive.max() / 4)
    near_zero = np.sum(positive < max(0.02 * np.median(positive), 1.5 * first_step))
    if near_zero < 0.02 * zeros + 1:
        return zeros / len(bids)
    return 0.0


def _lower_tail_length(bids: Floats) -> float:
    """The part of the way from the lowest bid to the median that the lowest 8% of the bids span.

    It is 0.15 if the density is flat, and 0.45 in a normal tail. It is taken in logarithms, where a
    long upper tail does not shrink it.
    """
    lowest, low, median = np.log(np.quantile(bids, [_LOWEST_QUANTILE, 0.08, 0.5]))
    if median > lowest:
        return float((low - lowest) / (median - lowest))
    return 1.0


def _clearly_exceeds(higher: Floats, lower: Floats) -> bool:
    """Whether the first sample's mean lies four standard errors above the second's."""
    standard_error = np.sqrt(lower.var() / len(lower) + higher.var() / len(higher))
    return bool(higher.mean() - lower.mean() > 4 * standard_error)


def _common_lower_edge(bids: FittedBids) -> float | None:
    """The amount at which the bids on cheap items and on dearer ones both stop short, if any.

    Bounded noise has a hard lower edge too, but that one rises with the item's worth. Dearer items
    show in higher bids, or in more of them.
    """
    by_worth = np.argsort(bids.predictions, kind="stable")
    by_worth = by_worth[bids.amounts[by_worth] > 0]
    if len(by_worth) < _LEAST_GROUP_SIZE * _ITEM_GROUPS:
        return None
    cheap_rows, *dearer_groups = np.array_split(by_worth, _ITEM_GROUPS)
    cheap = bids.amounts[cheap_rows]
    cheap_edge = np.quantile(cheap, _LOWEST_QUANTILE)
    rounding = _smallest_step(bids.amounts) / 2
    for dearer_rows in dearer_groups:
        dearer = bids.amounts[dearer_rows]
        rise_without_floor = 0.0
        if _clearly_exceeds(dearer, cheap):
            # The noise may be a factor, so the edge need rise only in proportion.
            rise_without_floor = 0.35 * cheap_edge * (dearer.mean() / cheap.mean() - 1)
        if _clearly_exceeds(bids.auction_sizes[dearer_rows], 1.2 * bids.auction_sizes[cheap_rows]):
            rise_without_floor = max(rise_without_floor, 0.05 * (cheap.mean() - cheap_edge))
        rise = abs(np.quantile(dearer, _LOWEST_QUANTILE) - cheap_edge) + rounding
        both_end_abruptly = (
            _lower_tail_length(cheap) < _ABRUPT_TAIL_OF_CHEAP_ITEMS
            and _lower_tail_length(dearer) < _ABRUPT_TAIL_OF_DEARER_ITEMS
        )
        if rise < rise_without_floor and both_end_abruptly:
            return float(cheap_edge)
    return None


def sign_of_higher_floor(log: Log, bids: FittedBids) -> FloorSign | None:
    """What points to a floor above the declared ones, if anything does."""
    edge = _common_lower_edge(bids)
    if edge is None:
        return None
    declared_floors_explain_it = np.mean(log.floors[log.used] > 0.95 * edge) > _NEGLIGIBLE_SHARE
    return None if declared_floors_explain_it else EdgeAboveFloor(edge)


def _column_that_bounds_the_bids(log: Log) -> str | None:
    """A column named like a floor, with many bids just above it and few under it."""
    rows = log.used & (log.bids > 0)
    for name, floors in log.floor_columns.items():
        share_under = np.mean(log.bids[rows] < floors[rows])
        share_near = np.mean(log.bids[rows] < 1.1 * floors[rows])
        if share_near > 3 / rows.sum() + 2 * _NEGLIGIBLE_SHARE and share_under < 0.2 * share_near:
            return name
    return None


def sign_of_floor(log: Log, bids: FittedBids) -> FloorSign | None:
    """What points to a floor in a log that was given none, if anything does."""
    zero_share = placeholder_zero_share(log.bids[log.used])
    if zero_share:
        return ManyZeros(zero_share)
    positive = bids.amounts[bids.amounts > 0]
    lowest = float(np.quantile(positive, _NEGLIGIBLE_SHARE, method="lower"))
    share_at_lowest = heaped_share(positive, lowest)
    if share_at_lowest:
        return HeapAtLowestBid(share_at_lowest, lowest)
    edge = _common_lower_edge(bids)
    if edge is not None:
        return CommonLowerEdge(edge)
    column = _column_that_bounds_the_bids(log)
    if column is not None:
        return EdgeAtColumn(column)
    return None
