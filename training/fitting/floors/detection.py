"""Noticing a floor that was not declared."""

from typing import NamedTuple

import numpy as np

from corp_env.arrays import Floats
from training.fitting.reading.rows import Log

_FEW = 0.01  # a smaller share of the bids is no sign of anything
_GROUPS = 5


def heap(amounts: Floats, price: float) -> float:
    """The share of the amounts at `price`, if it is far more than the next ones have, or else 0."""
    values, counts = np.unique(amounts[amounts >= price], return_counts=True)
    if len(values) < 2 or values[0] != price:
        return 0.0
    heaped = counts[0] > max(10 + _FEW * len(amounts), 3 * counts[1:21].max())
    return float(counts[0] / len(amounts)) if heaped else 0.0


def stand_ins(bids: Floats) -> float:
    """The share of zeros, if they stand apart from the other bids as marks of no bid would."""
    positive = bids[bids > 0]
    if len(bids) - len(positive) < 3 + _FEW * len(bids) or not len(positive):
        return 0.0
    zeros = len(bids) - len(positive)
    # Values that run down to 0 have many bids near it, or on the first step of their grid.
    step = np.diff(np.unique(positive)).min(initial=np.inf)
    near = np.sum(positive < max(0.02 * np.median(positive), 1.5 * min(step, positive.max() / 4)))
    return zeros / len(bids) if near < 0.02 * zeros + 1 else 0.0


def _taper(bids: Floats) -> float:
    """The lowest bids' share of the way to the median: 0.15 if the density is even, and 0.45 in
    a normal tail. It is taken in logarithms, where a long upper tail does not shrink it."""
    lowest, low, middle = np.log(np.quantile(bids, [0.005, 0.08, 0.5]))
    return float((low - lowest) / (middle - lowest)) if middle > lowest else 1.0


def _higher(first: Floats, second: Floats) -> bool:
    """Whether the second group's mean is clearly the higher."""
    error = np.sqrt(first.var() / len(first) + second.var() / len(second))
    return bool(second.mean() - first.mean() > 4 * error)


class Bids(NamedTuple):
    """The bids that a fit kept, what it predicts for them, and the bids in their auctions."""

    amounts: Floats
    means: Floats
    sizes: Floats


def edge(bids: Bids) -> float | None:
    """The amount at which the bids on cheap items and on dearer ones both stop short.

    Bounded noise has a hard lower edge too, but that one rises with the item's worth. Dearer items
    show in higher bids, or in more of them.
    """
    order = np.argsort(bids.means, kind="stable")
    if len(order := order[bids.amounts[order] > 0]) < 30 * _GROUPS:
        return None
    first, *others = np.array_split(order, _GROUPS)
    cheap, step = bids.amounts[first], np.diff(np.unique(bids.amounts)).min(initial=np.inf)
    lowest = np.quantile(cheap, 0.005)
    for rows in others:
        dearer, room = bids.amounts[rows], 0.0
        if _higher(cheap, dearer):
            room = 0.35 * lowest * (dearer.mean() / cheap.mean() - 1)  # noise may be a factor
        if _higher(1.2 * bids.sizes[first], bids.sizes[rows]):
            room = max(room, 0.05 * (cheap.mean() - lowest))
        flat = abs(np.quantile(dearer, 0.005) - lowest) + step / 2 < room
        if flat and _taper(cheap) < 0.25 and _taper(dearer) < 0.4:
            return float(lowest)
    return None


def higher_floor(log: Log, bids: Bids) -> str | None:
    """What points to a floor above the declared ones."""
    lowest = edge(bids)
    if lowest is None or np.mean(log.floors[log.used] > 0.95 * lowest) > _FEW:
        return None
    return f"the bids stop short at about {lowest:,.3g}, above the floor that was given"


def noticed(log: Log, bids: Bids) -> str | None:
    """What points to a floor in a log that was given none."""
    if share := stand_ins(log.bids[log.used]):
        return f"{share:.0%} of the bids are 0"
    positive = bids.amounts[bids.amounts > 0]
    if share := heap(positive, price := float(np.quantile(positive, _FEW, method="lower"))):
        return f"{share:.0%} of the bids are exactly {price:g}, and hardly any are lower"
    if (lowest := edge(bids)) is not None:
        return f"the bids stop short at about {lowest:,.3g}, on cheap items and dearer ones alike"
    rows = log.used & (log.bids > 0)
    for name, floors in log.floor_columns.items():
        under, near = (np.mean(log.bids[rows] < room * floors[rows]) for room in (1, 1.1))
        if near > 3 / rows.sum() + 2 * _FEW and under < 0.2 * near:
            return f"the bids stop short at the column {name}"
    return None
