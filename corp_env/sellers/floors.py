"""Sellers that start from a fixed floor: two that keep it, and one that learns after a wait."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from corp_env.arrays import Floats
from corp_env.checks import integer, number
from corp_env.errors import InputError
from corp_env.sellers.interface import Auctions, Knowledge, Seller

_PATIENCE = 1.5  # the default delay leaves a discount of exp(-this), which is under a quarter
_PER_FEATURE = 24
_FEWEST_SALES = 10  # in the sample, so that one lucky bid does not set the floor
_MARKUP = 0.4  # of the first fit, in deviations of the noise


def best_floor(bids: Floats) -> float:
    """The one reserve that earns most from (auctions, buyers) bids, to three digits."""
    ranked = np.sort(np.pad(bids, ((0, 0), (1, 0))), axis=1)
    first, second = np.sort(ranked[:, -1]), np.sort(ranked[:, -2])
    rare = first[len(first) * 99 // 100 : -_FEWEST_SALES]  # a few dear items may outweigh the rest
    floors = np.r_[np.quantile(first, np.linspace(0, 0.999, 400)), rare]
    floors = floors[floors > 0]
    digit = 10 ** (np.floor(np.log10(floors)) - 2)
    floors = np.array([0, *(float(f"{one:.3g}") for one in np.floor(floors / digit) * digit)])
    # An auction pays its second bid if that meets the floor, and else the floor if the first does.
    under = np.searchsorted(second, floors)
    onward = np.r_[np.cumsum(second[::-1])[::-1], 0]
    return float(
        floors[(onward[under] + floors * (under - np.searchsorted(first, floors))).argmax()]
    )


@dataclass(frozen=True)
class Outlook:
    """What a seller's defaults may depend on."""

    horizon: int
    gamma: float
    dim: int
    floor: Callable[[], float]
    """Gives the best flat reserve against truthful buyers, from a sample of other runs."""


class NoReserve(Seller):
    """A plain second-price auction."""

    estimates_preferences = False

    def estimate_size(self, market: Knowledge) -> int:
        return 0

    def windows(self, horizon: int) -> list[tuple[int, int]]:
        return []

    def fit(self, market: Knowledge, auctions: Auctions) -> Floats:
        return auctions.previous

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        return np.zeros(contexts.shape[:2])


@dataclass(frozen=True)
class Flat(NoReserve):
    """Asks `floor`, in money, of every buyer in every auction. By default it is the best one."""

    floor: float | None = None

    def __post_init__(self) -> None:
        if self.floor is not None:
            number("floor", self.floor, closed=True)

    def completed(self, outlook: Outlook) -> "Flat":
        """The same seller, with the defaults that depend on the market filled in."""
        return replace(self, floor=outlook.floor()) if self.floor is None else self

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        if self.floor is None:
            raise InputError("As a benchmark, flat needs its floor: flat(floor=...).")
        return np.full(contexts.shape[:2], float(self.floor))


@dataclass(frozen=True)
class Delayed(Flat):
    """Regresses bids on the contexts, and waits `delay` periods before it uses each fit.

    After Haghtalab and others (arXiv:2208.09407): an impatient buyer will not pay now for a reward
    that far off. It asks `floor` until the first fit, of `sample` periods, takes effect. Each later
    window ends at twice the period in which the one before took effect, so that most of what a fit
    reads is much older than the delay. Buyers still shade a little, so the means that a fit
    predicts are marked up, by less as the windows grow. The estimate is the preferences, then that
    markup, which is 0 until there is a fit.
    """

    delay: int | None = None
    sample: int | None = None

    estimates_preferences = True

    def __post_init__(self) -> None:
        super().__post_init__()
        integer("delay", 0 if self.delay is None else self.delay, 0)
        integer("sample", 1 if self.sample is None else self.sample)

    def completed(self, outlook: Outlook) -> "Delayed":
        """Waiting costs revenue in proportion to the delay, and lies in proportion to gamma to its
        power, so the best delay is a multiple of 1 / log(1 / gamma). It must leave time to earn."""
        patience = _PATIENCE / -math.log(outlook.gamma) if outlook.gamma < 1 else math.inf
        delay = math.ceil(min(patience, outlook.horizon // 3))
        sample = max(1, min(_PER_FEATURE * outlook.dim, outlook.horizon // 6))
        delay, floor = delay if self.delay is None else self.delay, super().completed(outlook).floor
        return replace(self, floor=floor, delay=delay, sample=self.sample or sample)

    @property
    def fit_delay(self) -> int:  # type: ignore[override]
        return self.delay or 0

    def estimate_size(self, market: Knowledge) -> int:
        return market.dim + 1

    def windows(self, horizon: int) -> list[tuple[int, int]]:
        found = [(1, self.sample or 1)]
        while (last := found[-1][1]) < horizon:
            found.append((last + 1, 2 * (last + self.fit_delay)))
        return found

    def fit(self, market: Knowledge, auctions: Auctions) -> Floats:
        fitted = market.least_squares(auctions.contexts, market.index(auctions.bids))
        deviation = market.noise.ppf(np.linspace(0.005, 0.995, 100)).std()
        markup = _MARKUP * deviation * (self.sample or 1) / auctions.bids.shape[1]
        return np.column_stack([fitted, np.full(len(fitted), markup)])

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        learned = market.best_reserve(market.means(contexts, estimate) + estimate[:, -1:])
        return np.where(estimate[:, -1:] > 0, learned, super().reserves(market, contexts, estimate))
