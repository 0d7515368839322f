"""The likelihood of bids that show only where they clear a floor, and its maximum.

An *index* is an amount on the regression's scale: the bid itself, or its logarithm.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from corp_env.arrays import Floats
from training.fitting.attendance import MAX_BUYERS
from training.fitting.noise_laws import unit_laws
from training.fitting.reading.rows import Mask, Rows

ONE_BUYER = -1
"""In `Opportunities.seats_taken`, the mark of an entry that stands for a single buyer."""
_GRID = np.linspace(-7, 7, 2801)
"""In standard deviations: where the laws' distribution functions are tabulated."""
_WIDE_SHARE = 1e-4
"""A wide law has this weight, so that nothing is impossible and the search always has a slope."""
_OUTLIER_SHARE = 0.003
"""The share of the seen bids that may follow no model at all."""
_BLUR = 0.04
"""A bid counts as an interval of this half-width, against the bids' spread. It must not shrink with
the law, or a law with a sharp end would seem likelier for being narrow."""
_LEAST_SALE_PROBABILITY = 0.02
"""So that one lucky sale does not stand for countless unsold lots."""
_LEAST_PRESENCE = 0.001
_RESTARTS = 6
"""At a law's sharp end a search may stall short of the top, and is then started again."""
_NEGLIGIBLE_GAIN = 0.1
"""In log likelihood."""


@functools.cache
def _tabulated_cdf(law: str) -> tuple[Floats, Floats]:
    """The law's distribution function on the grid, and its rise to the next point."""
    cdf = 1 - unit_laws()[law].survival(_GRID)
    return cdf, np.diff(cdf, append=1)


def _wide_cdf_and_pdf(z: Floats) -> tuple[Floats, Floats]:
    """The distribution function and the density of Student's t with two degrees of freedom."""
    root = np.sqrt(2 + z * z)
    return 0.5 + z / (2 * root), 1 / (root * root * root)


def _cdf_and_pdf(law: str, z: Floats) -> tuple[Floats, Floats]:
    """The distribution function and the density of a named law at variance 1, at each `z`.

    A little of Student's t is mixed in, so that no `z` is impossible.
    It interpolates on the regular grid by hand, which is much quicker than a spline's search.
    """
    table, rises = _tabulated_cdf(law)
    step = _GRID[1] - _GRID[0]
    position = (z.clip(_GRID[0], _GRID[-1]) - _GRID[0]) / step
    cell = position.astype(int)
    rise = rises[cell]
    wide_cdf, wide_pdf = _wide_cdf_and_pdf(z)
    law_share = 1 - _WIDE_SHARE
    cdf = law_share * (table[cell] + (position - cell) * rise) + _WIDE_SHARE * wide_cdf
    pdf = law_share * rise / step + _WIDE_SHARE * wide_pdf
    return cdf, pdf


class Indices(NamedTuple):
    """For each row of a log, as indices: the range of its bid before rounding, and its floor."""

    low: Floats
    high: Floats
    floors: Floats


@dataclass(frozen=True)
class Estimate:
    """A point of the likelihood. An index is `design @ slopes` plus `deviation` times the noise."""

    law: str
    """The name of the noise's law, which is taken at variance 1."""
    slopes: Floats
    deviation: float
    seats: float
    """How many buyers an auction is open to, where the log does not name them."""
    presence: Floats
    """By buyer, the probability that he attends. Buyers past its end share the last entry."""
    log_likelihood: Floats
    """Of each auction."""

    @property
    def total(self) -> float:
        """The log likelihood of all auctions."""
        return float(self.log_likelihood.sum())


@dataclass(frozen=True)
class Opportunities:
    """One entry for each opportunity that a buyer had to bid in an auction."""

    rows: Rows
    """The log's row that describes the item."""
    buyers: Rows
    auctions: Rows
    """Numbered from 0, with none left out."""
    seen: Mask
    """Whether the row holds his bid. Otherwise it was under the floor, or he stayed away."""
    seats_taken: Rows
    """`ONE_BUYER`, or else the entry stands for all seats of its auction but this many."""
    sold_only: bool
    """Whether an auction in which no bid cleared the floor left no row."""

    @classmethod
    def of_lone_bids(cls, rows: Rows, buyers: Rows) -> "Opportunities":
        """Bids that are each an auction of their own, and have a row because they cleared."""
        return cls(
            rows=rows,
            buyers=buyers,
            auctions=np.arange(len(rows)),
            seen=np.ones(len(rows), bool),
            seats_taken=np.full(len(rows), ONE_BUYER),
            sold_only=True,
        )

    def sample(self, size: int) -> "Opportunities":
        """Whole auctions at random, with about `size` entries, or all if there are fewer."""
        draws = np.random.default_rng(0).random(self.auctions.max() + 1)
        kept = draws[self.auctions] < size / len(self.rows)
        return Opportunities(
            rows=self.rows[kept],
            buyers=self.buyers[kept],
            auctions=np.unique(self.auctions[kept], return_inverse=True)[1],
            seen=self.seen[kept],
            seats_taken=self.seats_taken[kept],
            sold_only=self.sold_only,
        )

    def buyer_counts(self, seats: float) -> Floats:
        """How many buyers each entry stands for, if an auction has so many seats."""
        return np.where(self.seats_taken == ONE_BUYER, 1.0, seats - self.seats_taken)

    def presence_groups(self, estimate: Estimate) -> Rows:
        """For each entry, its buyer's position in `estimate.presence`."""
        return self.buyers.clip(max=len(estimate.presence) - 1)

    def presence(self, estimate: Estimate) -> Floats:
        """The probability that each entry's buyer attends."""
        return estimate.presence[self.presence_groups(estimate)]

    def unsold_odds(self, estimate: Estimate, under_floor: Floats) -> Floats:
        """For each auction, how many like it went unsold and left no row.

        That is the odds against its sale, given each entry's probability of a value `under_floor`.
        """
        if not self.sold_only:
            return np.zeros(self.auctions.max() + 1)
        no_bid = (1 - self.presence(estimate) * (1 - under_floor)).clip(1e-12, 1)
        log_no_bids = self.buyer_counts(estimate.seats) * np.log(no_bid)
        sale_probabilities = -np.expm1(np.bincount(self.auctions, log_no_bids))
        return np.asarray(1 / sale_probabilities.clip(_LEAST_SALE_PROBABILITY) - 1)


class Likelihood:
    """The likelihood of a floored log.

    A seen bid counts by its density, and any other opportunity by the probability that it shows no
    bid. If only sold auctions are logged, each is divided by the probability of a sale.

    Args:
        opportunities: What was seen and what was not.
        design: The regression's columns, with a row for each opportunity and the intercept first.
        indices: The range of the bid, and the floor, of every row of the log.
        least_seats: The fewest seats that an auction can have.
    """

    def __init__(
        self, opportunities: Opportunities, design: Floats, indices: Indices, least_seats: int
    ) -> None:
        self.opportunities = opportunities
        self.design = design
        self._least_seats = least_seats
        self._floors = indices.floors[opportunities.rows]
        seen = opportunities.seen
        lows = indices.low[opportunities.rows]
        highs = indices.high[opportunities.rows]
        amounts = (lows + highs) / 2

        lowest, median, highest = np.quantile(amounts[seen], [0.02, 0.5, 0.98])
        self._scale = float(highest - lowest or amounts[seen].std() or 1) / 4
        _, wide_pdf = _wide_cdf_and_pdf((amounts[seen] - median) / self._scale)
        self._outlier_density = _OUTLIER_SHARE * wide_pdf / self._scale

        # A weak prior holds a slope that no bid pins down. The search runs on whitened columns.
        self._prior_precision = np.r_[0, np.full(design.shape[1] - 1, (10 * self._scale) ** -2)]
        gram = design.T @ design + np.diag(np.sign(self._prior_precision))
        self._to_whitened = linalg.cholesky(gram / len(design)) / self._scale
        self._from_whitened = linalg.solve_triangular(self._to_whitened, np.eye(len(gram)))

        # The search starts from least squares, with each unseen bid put a little under its floor.
        guesses = np.where(seen, amounts, self._floors - self._scale)
        guesses = guesses.clip(lowest - 4 * self._scale, highest + 4 * self._scale)
        slopes = np.linalg.solve(gram, guesses @ design)
        spread = max(float(np.std(guesses - design @ slopes)), 0.01 * self._scale)
        self.start = Estimate(
            law="normal",
            slopes=slopes,
            deviation=spread,
            seats=least_seats,
            presence=np.ones(1),
            log_likelihood=np.zeros(0),
        )

        half_widths = np.maximum((highs - lows) / 2, _BLUR * spread)
        lower_limits = np.where(amounts > self._floors, self._floors, -np.inf)
        lower_ends = np.maximum(amounts - half_widths, lower_limits)
        self._interval_ends = np.array([lower_ends, amounts + half_widths])[:, seen]
        self._interval_widths = self._interval_ends[1] - self._interval_ends[0]

    def at(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """Each auction's log likelihood, and the gradient of their sum.

        The gradient is in the slopes, the logarithm of the deviation, the logarithm of the seats,
        and the presence, in that order. A name `by_x` is the derivative of the sum in x.
        """
        opportunities = self.opportunities
        seen = opportunities.seen
        pooled = opportunities.seats_taken != ONE_BUYER
        buyer_counts = opportunities.buyer_counts(estimate.seats)
        presence_groups = opportunities.presence_groups(estimate)
        presence = estimate.presence[presence_groups]

        # The floors and the ends of the seen bids, in standard deviations from their means.
        means = self.design @ estimate.slopes
        floor_z = (self._floors - means) / estimate.deviation
        ends_z = (self._interval_ends - means[seen]) / estimate.deviation
        floor_cdf, floor_pdf = _cdf_and_pdf(estimate.law, floor_z)
        ends_cdf, ends_pdf = _cdf_and_pdf(estimate.law, ends_z)

        clears = (1 - floor_cdf).clip(1e-14, 1 - 1e-14)
        log_no_bid = np.log1p(-presence * clears)
        model_density = (ends_cdf[1] - ends_cdf[0]) / self._interval_widths
        density = (model_density + self._outlier_density * clears[seen]).clip(1e-100)
        terms = buyer_counts * log_no_bid
        terms[seen] = np.log(density * presence[seen])
        # The number of ways in which the seen bids can be spread over the seats.
        log_ways = special.gammaln(estimate.seats + 1) - special.gammaln(buyer_counts[pooled] + 1)
        terms[pooled] += log_ways
        log_likelihood = np.bincount(opportunities.auctions, terms).astype(float)

        # How often each entry's `buyer_counts * log_no_bid` counts in the derivative.
        no_bid_weights = (~seen).astype(float)
        if opportunities.sold_only:
            sale_probabilities = -np.expm1(
                np.bincount(opportunities.auctions, buyer_counts * log_no_bid)
            )
            log_likelihood -= np.log(sale_probabilities)
            no_bid_weights += (1 / sale_probabilities - 1)[opportunities.auctions]

        seat_terms = (no_bid_weights * log_no_bid)[pooled] + special.digamma(estimate.seats + 1)
        seat_terms -= special.digamma(buyer_counts[pooled] + 1)
        by_log_seats = estimate.seats * seat_terms.sum()

        by_no_bid = no_bid_weights * (buyer_counts / (1 - presence * clears))
        presence_terms = seen / presence - by_no_bid * clears
        by_presence = np.bincount(presence_groups, presence_terms, len(estimate.presence))

        by_floor_z = by_no_bid * presence * floor_pdf
        by_floor_z[seen] -= self._outlier_density * floor_pdf[seen] / density
        signs_of_ends = np.array([[-1], [1]])
        by_ends_z = ends_pdf * signs_of_ends / (self._interval_widths * density)
        by_log_deviation = -(by_floor_z @ floor_z + np.sum(by_ends_z * ends_z))

        by_common_shift = by_floor_z.copy()
        by_common_shift[seen] += by_ends_z.sum(axis=0)
        by_slopes = -by_common_shift @ self.design / estimate.deviation
        return log_likelihood, np.r_[by_slopes, by_log_deviation, by_log_seats, by_presence]

    def _estimate_of(self, variables: Floats, law: str) -> Estimate:
        """The point that the search's variables stand for.

        They are the whitened slopes, the logarithms of the deviation and of the seats, and the
        presence.
        """
        n_slopes = self.design.shape[1]
        slopes = self._from_whitened @ variables[:n_slopes]
        deviation, seats = np.exp(variables[n_slopes : n_slopes + 2])
        return Estimate(law, slopes, deviation, seats, variables[n_slopes + 2 :], np.zeros(0))

    def _loss(self, variables: Floats, law: str) -> tuple[float, Floats]:
        """The negative log posterior per opportunity, and its gradient in the variables."""
        n_opportunities, n_slopes = self.design.shape
        estimate = self._estimate_of(variables, law)
        log_likelihood, gradient = self.at(estimate)
        by_slopes = gradient[:n_slopes] - self._prior_precision * estimate.slopes
        gradient[:n_slopes] = by_slopes @ self._from_whitened
        penalty = self._prior_precision @ estimate.slopes**2 / 2
        return (penalty - log_likelihood.sum()) / n_opportunities, -gradient / n_opportunities

    def maximum(
        self,
        start: Estimate,
        absences: bool,
        shift: float | None = None,
        seats: int | None = None,
        goal: float = -np.inf,
    ) -> Estimate:
        """The likeliest point under the law of `start`.

        Args:
            start: Where the search begins.
            absences: Whether buyers may stay away. Otherwise all attend.
            shift: If given, the mean index is held this far from the start's.
            seats: If given, the number of seats is held there.
            goal: A point whose log likelihood falls short of this is not polished.
        """
        presence = np.ones(1)
        presence_bounds = (1.0, 1.0)
        if absences:
            presence = np.resize(start.presence, self.opportunities.buyers.max() + 1)
            presence_bounds = (_LEAST_PRESENCE, 1.0)
        whitened_slopes = self._to_whitened @ start.slopes
        variables = np.r_[whitened_slopes, np.log([start.deviation, start.seats]), presence]

        slope_bounds: list[tuple[float | None, float | None]] = [(None, None)] * len(start.slopes)
        if shift is not None:
            variables[0] += shift / self._scale
            slope_bounds[0] = (variables[0], variables[0])
        seat_range = [self._least_seats, max(self._least_seats, MAX_BUYERS)]
        if seats is not None:
            seat_range = [seats, seats]
        bounds = [
            *slope_bounds,
            np.log([1e-4 * self._scale, 30 * self._scale]),
            np.log(seat_range),
            *[presence_bounds] * len(presence),
        ]

        n_opportunities = len(self.design)
        options = {"maxiter": 60, "ftol": 1e-8, "maxcor": 20}
        previous_loss = np.inf
        for _ in range(_RESTARTS):
            found = optimize.minimize(
                self._loss, variables, args=(start.law,), jac=True, bounds=bounds, options=options
            )
            variables = found.x
            gain = n_opportunities * (previous_loss - found.fun)
            previous_loss = found.fun
            if gain < _NEGLIGIBLE_GAIN or -n_opportunities * found.fun < goal:
                break
        best = self._estimate_of(variables, start.law)
        return replace(best, log_likelihood=self.at(best)[0])
