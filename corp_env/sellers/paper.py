"""The paper's three sellers, their two benchmarks and the naive control."""

import math
from dataclasses import dataclass

import numpy as np

from corp_env.arrays import Floats
from corp_env.checks import number
from corp_env.errors import InputError
from corp_env.sellers.interface import Auctions, Knowledge, Seller, previous_where_absent
from corp_env.sellers.pricing import Objective
from corp_env.values.noise import Noise


def require_linear(name: str, market: Knowledge) -> None:
    """Refuse nonlinear valuations for the seller of this name."""
    if not market.valuation.linear:
        raise InputError(
            f"The seller {name} is not defined for {market.valuation.name} valuations. "
            "Use linear valuations, or the seller corp."
        )


def _ceil_root(value: int, degree: int) -> int:
    """The least integer whose `degree`-th power reaches `value`."""
    root = math.floor(value ** (1 / degree)) - 1  # too low, however the float was rounded
    while root**degree < value:
        root += 1
    return root


@dataclass(frozen=True)
class RevenueWelfareMix:
    """The objective (1 - welfare) * revenue + welfare * the winner's value, for SCORP.

    Args:
        welfare: The weight of the winner's value.

    Raises:
        InputError: If `welfare` is outside [0, 1].
    """

    welfare: float = 0.5

    def __post_init__(self) -> None:
        number("welfare", self.welfare, 0, 1, closed=True)

    def __call__(self, price: Floats, mean: Floats, noise: Noise) -> Floats:
        """The expected objective at a price, for a buyer whose value is `mean` plus noise."""
        sale_chance = noise.survival(price - mean)
        value_sold = mean * sale_chance + noise.tail_mean(price - mean)
        return (1 - self.welfare) * price * sale_chance + self.welfare * value_sold


class _KnownNoise(Seller):
    """Asks the best reserve for the estimated preferences under the known noise law."""

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        return market.best_reserve(market.means(contexts, estimate))


@dataclass(frozen=True)
class _WorstCase(Seller):
    """Asks the reserve whose worst case over the ambiguity set is best."""

    objective: Objective | None = None

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        rule = market.robust_rule(self.objective)
        return rule(market.means(contexts, estimate))

    def check(self, market: Knowledge) -> None:
        if self.objective is not None:
            require_linear("with an objective of its own", market)


@dataclass(frozen=True)
class _Likelihood(Seller):
    """Holds the probability `floor` of the sellers that fit wins and losses by their likelihood."""

    floor: float = 1e-3

    def __post_init__(self) -> None:
        number("floor", self.floor, 1e-6, 0.5, closed=True)


class Informed(Seller):
    """A benchmark: it is handed the true preferences as its estimate, and never refits."""

    def windows(self, horizon: int) -> list[tuple[int, int]]:
        return []


class Clairvoyant(Informed, _KnownNoise):
    """The best reserves for the true preferences and noise law (`prop:opt_reserve`)."""


class Robust(Informed, _WorstCase):
    """SCORP's reserves for the true preferences (`def:rstar-WC`)."""

    @property
    def benchmark(self) -> Seller:  # type: ignore[override]
        return self


class Naive(_KnownNoise):
    """Regresses last epoch's bids on the contexts, so that every shaded bid moves it."""

    def fit(self, market: Knowledge, auctions: Auctions) -> Floats:
        fitted = market.censored_regression(
            auctions.contexts, auctions.bids, auctions.reserves, auctions.seen, auctions.present
        )
        return previous_where_absent(fitted, auctions, auctions.present)


class CORP(_Likelihood, _KnownNoise):
    """Fits last epoch's wins and losses under the known noise law (`alg:corp`).

    Args:
        floor: Below this probability, an outcome's loss continues along its tangent.

    Raises:
        InputError: If `floor` is outside [1e-6, 0.5].
    """

    reads = "outcomes"
    prices_by_context = True

    def exploration_rate(self, length: int) -> float:
        return 1 / length

    def fit(self, market: Knowledge, auctions: Auctions) -> Floats:
        known_bound = market.noise.bound
        # An absence has an infinite price, so it is left out and does not count as a loss.
        fitted = market.maximum_likelihood(auctions, self.floor, (known_bound, known_bound))
        return previous_where_absent(fitted[:, : market.dim], auctions, auctions.present)


class CORP2(_Likelihood):
    """Fits preferences and the noise's scale to posted prices (`alg:corp-II`).

    The estimate is theta / alpha, then 1 / alpha in terms of the noise bound.

    Args:
        floor: As in `CORP`.

    Raises:
        InputError: For a bad `floor`, or a market with nonlinear valuations or with `ambiguity`.
    """

    in_turn = True
    reads = "outcomes"
    prices_by_context = True
    independent_windows = True

    def estimate_size(self, market: Knowledge) -> int:
        return market.dim + 1

    def phase(self, length: int) -> int:
        return _ceil_root(length, 2)

    def fit(self, market: Knowledge, auctions: Auctions) -> Floats:
        return market.maximum_likelihood(auctions, self.floor, market.noise_range)

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        fitted_bound = estimate[:, -1:]  # 0 until the first fit
        widest_bound = market.noise_range[1]
        bound = np.where(fitted_bound > 0, fitted_bound, widest_bound)
        # Stretching the noise and the mean by one factor stretches the best price by it too.
        best = bound * market.unit_reserve(market.means(contexts, estimate) / bound)
        return np.minimum(best, market.cap)

    def check(self, market: Knowledge) -> None:
        require_linear("corp2", market)
        if market.ambiguity:
            raise InputError(
                "The seller corp2 fits a scale and cannot use a finite ambiguity set. "
                "Give noise_range instead, or use the seller scorp."
            )


class SCORP(_WorstCase):
    """Regresses accepted posted prices on the contexts, and prices for the worst law (`alg:scorp`).

    Args:
        objective: A function (price, mean, noise) whose worst case is maximised in place of
            revenue's, by the benchmark too, as in the remark after `thm:main2`. Revenue is worst at
            one end of `noise_range`; another objective is checked at 33 scales across it.

    Raises:
        InputError: For a market with nonlinear valuations.
    """

    reads = "outcomes"
    prices_by_context = True
    independent_windows = True

    @property
    def benchmark(self) -> Seller:  # type: ignore[override]
        return Robust(self.objective)

    def phase(self, length: int) -> int:
        return _ceil_root(length * length, 3)

    def fit(self, market: Knowledge, auctions: Auctions) -> Floats:
        # He is offered one price in n_buyers, and accepts it with chance value / max_bid. So the
        # mean of these targets is his value, over the periods that he attends.
        win_target = market.max_bid / market.valuation.unit * market.n_buyers
        targets = np.where(auctions.won, win_target, 0.0)
        return market.least_squares(auctions.contexts, targets, auctions.present)

    def check(self, market: Knowledge) -> None:
        require_linear("scorp", market)
