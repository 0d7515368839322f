"""Sellers that start from a fixed floor: two that keep it, and one that learns after a wait."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from corp_env.arrays import Floats
from corp_env.checks import boolean, integer, number
from corp_env.errors import InputError
from corp_env.sellers.interface import Auctions, Knowledge, Seller, previous_where_absent

_PATIENCE = 1.5  # the default delay leaves a discount of exp(-this), which is under a quarter
_PERIODS_PER_FEATURE = 24  # of the default first window: enough for a usable regression
_MARKUP = 0.4  # of the first fit, in standard deviations of the noise
_CANDIDATE_QUANTILES = np.linspace(0, 0.999, 400)  # of the highest bid, tried as flat floors
_FEWEST_SALES = 10  # in the sample, so that one lucky bid does not set the floor
_DEVIATION_QUANTILES = np.linspace(0.005, 0.995, 100)  # the noise's deviation is taken over these


def best_floor(bids: Floats) -> float:
    """The one reserve that earns most from (auctions, buyers) bids, to three digits."""
    with_zero_bid = np.pad(bids, ((0, 0), (1, 0)))  # so that a lone bidder has a second bid
    ranked = np.sort(with_zero_bid, axis=1)
    highest_bids = np.sort(ranked[:, -1])
    second_bids = np.sort(ranked[:, -2])
    floors = _candidate_floors(highest_bids)
    revenues = _revenue_at(floors, highest_bids, second_bids)
    return float(floors[revenues.argmax()])


def _candidate_floors(highest_bids: Floats) -> Floats:
    """0, and some of the sorted highest bids, each rounded down to three digits."""
    usual = np.quantile(highest_bids, _CANDIDATE_QUANTILES)
    # In a short log the top quantiles lie among its few highest bids.
    fewest_sales = np.clip(np.count_nonzero(highest_bids) // 4, 1, _FEWEST_SALES)
    usual = usual[usual <= highest_bids[-fewest_sales]]
    # A few dear items may outweigh the rest, so each bid of the top hundredth is tried too.
    dear = highest_bids[len(highest_bids) * 99 // 100 : -_FEWEST_SALES]
    floors = np.concatenate([usual, dear])
    floors = floors[floors > 0]
    third_digit = 10 ** (np.floor(np.log10(floors)) - 2)
    rounded_down = np.floor(floors / third_digit) * third_digit
    as_printed = [float(f"{floor:.3g}") for floor in rounded_down]
    return np.array([0, *as_printed])


def _revenue_at(floors: Floats, highest_bids: Floats, second_bids: Floats) -> Floats:
    """The total revenue at each floor, from the auctions' two top bids, each sorted on its own.

    An auction pays its second bid if that meets the floor, and else the floor if the highest does.
    """
    seconds_under = np.searchsorted(second_bids, floors)
    unsold = np.searchsorted(highest_bids, floors)
    sum_from_each_on = np.append(np.cumsum(second_bids[::-1])[::-1], 0)
    return sum_from_each_on[seconds_under] + floors * (seconds_under - unsold)


@dataclass(frozen=True)
class Outlook:
    """The facts about a market from which a seller's default parameters are worked out."""

    horizon: int
    gamma: float
    dim: int
    floor: Callable[[], float]
    """Gives the best flat reserve against truthful buyers, from past auctions."""
    static_weights: Callable[[bool], tuple[tuple[float, ...], ...]]
    """Gives the weights of `static`, with or without `personal`, from the same auctions."""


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
        if self.floor is not None:
            return self
        return replace(self, floor=outlook.floor())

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

    With `censor`, it reads a bid under the reserve only as being under it, whatever the clearing.
    A buyer whose value is under his reserve can then no longer move the fit by a lie that costs him
    nothing.
    """

    delay: int | None = None
    sample: int | None = None
    censor: bool = False

    estimates_preferences = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.delay is not None:
            integer("delay", self.delay, 0)
        if self.sample is not None:
            integer("sample", self.sample)
        boolean("censor", self.censor)

    def completed(self, outlook: Outlook) -> "Delayed":
        """The same seller, with the floor, the delay and the first window's length filled in."""
        floor = super().completed(outlook).floor
        delay = _default_delay(outlook) if self.delay is None else self.delay
        sample = _default_sample(outlook) if self.sample is None else self.sample
        return replace(self, floor=floor, delay=delay, sample=sample)

    @property
    def fit_delay(self) -> int:  # type: ignore[override]
        return self.delay or 0

    def estimate_size(self, market: Knowledge) -> int:
        return market.dim + 1

    def windows(self, horizon: int) -> list[tuple[int, int]]:
        last = self._first_window
        windows = [(1, last)]
        while last < horizon:
            first = last + 1
            last = 2 * (last + self.fit_delay)
            windows.append((first, last))
        return windows

    def fit(self, market: Knowledge, auctions: Auctions) -> Floats:
        seen = auctions.seen
        if self.censor:
            seen = seen & (auctions.bids >= auctions.reserves)
        preferences = market.censored_regression(
            auctions.contexts, auctions.bids, auctions.reserves, seen, auctions.present
        )
        runs, periods = auctions.bids.shape
        deviation = market.noise.ppf(_DEVIATION_QUANTILES).std()
        markup = _MARKUP * deviation * self._first_window / periods
        fitted = np.column_stack([preferences, np.full(runs, markup)])
        return previous_where_absent(fitted, auctions, auctions.present)

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        markup = estimate[:, -1:]
        is_fitted = markup > 0
        learned = market.best_reserve(market.means(contexts, estimate) + markup)
        return np.where(is_fitted, learned, super().reserves(market, contexts, estimate))

    @property
    def _first_window(self) -> int:
        """How many periods the first fit reads."""
        return self.sample or 1


def _default_delay(outlook: Outlook) -> int:
    """The delay that suits the buyers' patience, and at most a third of the run.

    Waiting costs revenue in proportion to the delay, and lies cost it in proportion to gamma to the
    power of the delay. So the best delay is a multiple of 1 / log(1 / gamma).
    """
    longest = outlook.horizon // 3
    if outlook.gamma == 1:
        return longest
    return math.ceil(min(_PATIENCE / -math.log(outlook.gamma), longest))


def _default_sample(outlook: Outlook) -> int:
    """The length of the first window: enough for the features, and at most a sixth of the run."""
    return max(1, min(_PERIODS_PER_FEATURE * outlook.dim, outlook.horizon // 6))
