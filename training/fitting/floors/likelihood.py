"""The likelihood of bids that show only where they clear a floor, and its maximum."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from corp_env.arrays import Floats
from training.fitting.reading.rows import Mask, Rows
from training.fitting.regression import unit_laws
from training.fitting.seats import MAX_BUYERS

_GRID = np.linspace(-7, 7, 2801)
_LEAK = 1e-4  # the share of a wide law, so that nothing is impossible and the search has a slope
_STRAY = 0.003  # the share of the seen bids that may follow no model at all
# A bid counts as an interval of this half-width, against the bids' spread. It must not shrink with
# the law, or a law with a sharp end would seem likelier for being narrow.
_BLUR = 0.04
_SEARCHES = 6
_LEAST_SALE = 0.02  # so that one lucky sale does not stand for countless unsold lots


@functools.cache
def _table(law: str) -> tuple[Floats, Floats]:
    """The distribution function on the grid, and its rise to the next point."""
    cdf = 1 - unit_laws()[law].survival(_GRID)
    return cdf, np.diff(cdf, append=1)


def _wide(z: Floats) -> tuple[Floats, Floats]:
    """The distribution function and density of Student's t(2)."""
    root = np.sqrt(2 + z * z)
    return 0.5 + z / (2 * root), 1 / (root * root * root)


def _curves(law: str, z: Floats) -> tuple[Floats, Floats]:
    """The same of a named law at variance 1."""
    step, (table, rises), (cdf, pdf) = _GRID[1] - _GRID[0], _table(law), _wide(z)
    place = (z.clip(_GRID[0], _GRID[-1]) - _GRID[0]) / step  # much quicker than a spline's search
    rise, kept = rises[cell := place.astype(int)], 1 - _LEAK
    return kept * (
        table[cell] + (place - cell) * rise
    ) + _LEAK * cdf, kept * rise / step + _LEAK * pdf


class Indices(NamedTuple):
    """On the model's scale, the ends of what each bid may be before rounding, and its floor."""

    low: Floats
    high: Floats
    floors: Floats

    def of(self, rows: Rows) -> "Indices":
        """Those rows alone."""
        return Indices(self.low[rows], self.high[rows], self.floors[rows])


@dataclass(frozen=True)
class Chances:
    """One entry for each chance that a buyer had to bid in an auction."""

    rows: Rows
    """The log's row that describes the item."""
    buyers: Rows
    auctions: Rows
    """Numbered from 0, with none left out."""
    seen: Mask
    """Whether the row holds his bid. Otherwise it was under the floor, or he stayed away."""
    others: Rows
    """-1 for one buyer. Otherwise the entry stands for all seats of its auction but this many."""
    sold_only: bool
    """Whether an auction in which no bid cleared the floor left no row."""

    def sample(self, most: int) -> "Chances":
        """Whole auctions at random, with about `most` entries."""
        draws = np.random.default_rng(0).random(self.auctions.max() + 1)
        kept = draws[self.auctions] < most / len(self.rows)
        rows, buyers, auctions, seen, others = (
            one[kept] for one in (self.rows, self.buyers, self.auctions, self.seen, self.others)
        )
        auctions = np.unique(auctions, return_inverse=True)[1]
        return Chances(rows, buyers, auctions, seen, others, self.sold_only)

    def weights(self, seats: float) -> Floats:
        """How many buyers each entry stands for."""
        return np.where(self.others < 0, 1.0, seats - self.others)

    def presence(self, point: "Estimate") -> Floats:
        """The probability that each entry's buyer attends."""
        return point.presence[self.buyers.clip(max=len(point.presence) - 1)]

    def unsold(self, point: "Estimate", under: Floats) -> Floats:
        """For each auction, how many like it left no row: the odds against its sale, given each
        entry's probability of a value `under` the floor."""
        quiet = np.log((1 - self.presence(point) * (1 - under)).clip(1e-12, 1))
        sale = -np.expm1(np.bincount(self.auctions, self.weights(point.seats) * quiet))
        return np.asarray((1 / sale.clip(_LEAST_SALE) - 1) * self.sold_only)


@dataclass(frozen=True)
class Estimate:
    """A point of the likelihood: an index is `design @ slopes` plus `deviation` times the `law`."""

    law: str
    slopes: Floats
    deviation: float
    seats: float
    """How many buyers an auction is open to, where the log does not name them."""
    presence: Floats
    """By buyer, the chance that he attends."""
    log_likelihood: Floats
    """Of each auction."""

    @property
    def total(self) -> float:
        """The log likelihood of all auctions."""
        return float(self.log_likelihood.sum())


class Likelihood:
    """Of the log's `indices`, with a row of `design` for each chance.

    A seen bid counts by its density, and any other chance by the probability that it shows no bid.
    If only sold auctions are logged, each is divided by the probability of a sale.
    """

    def __init__(self, chances: Chances, design: Floats, indices: Indices, seats: int) -> None:
        self.chances, self.design, self._least = chances, design, seats
        lows, highs, floors = indices.of(chances.rows)
        amounts, seen, self._floors = (lows + highs) / 2, chances.seen, floors
        low, middle, high = np.quantile(amounts[seen], [0.02, 0.5, 0.98])
        self._scale = float(high - low or amounts[seen].std() or 1) / 4
        self._stray = _STRAY * _wide((amounts[seen] - middle) / self._scale)[1] / self._scale
        # A weak prior holds a slope that no bid pins down. The search runs on whitened columns.
        self._prior = np.r_[0, np.full(design.shape[1] - 1, (10 * self._scale) ** -2)]
        gram = design.T @ design + np.diag(np.sign(self._prior))
        self._root = linalg.cholesky(gram / len(design)) / self._scale
        self._whiten = linalg.solve_triangular(self._root, np.eye(len(gram)))
        near = np.where(chances.seen, amounts, floors - self._scale).clip(
            low - 4 * self._scale, high + 4 * self._scale
        )
        slopes = np.linalg.solve(gram, near @ design)
        spread = max(float(np.std(near - design @ slopes)), 0.01 * self._scale)
        half, cleared = np.maximum((highs - lows) / 2, _BLUR * spread), amounts > floors
        ends = np.maximum(amounts - half, np.where(cleared, floors, -np.inf)), amounts + half
        self._ends = np.array(ends)[:, seen]
        self._widths = self._ends[1] - self._ends[0]
        self.start = Estimate("normal", slopes, spread, seats, np.ones(1), np.zeros(0))

    def at(self, point: Estimate) -> tuple[Floats, Floats]:
        """Each auction's log likelihood, and the gradient of their sum in the slopes, the
        logarithms of the deviation and the seats, and the presence."""
        chances, law, seen = self.chances, point.law, self.chances.seen
        means, weights = self.design @ point.slopes, chances.weights(point.seats)
        z, edge = (
            (self._ends - means[seen]) / point.deviation,
            (self._floors - means) / point.deviation,
        )
        (below, rate), (cdf, pdf) = _curves(law, edge), _curves(law, z)
        groups = chances.buyers.clip(max=len(point.presence) - 1)
        presence, above = point.presence[groups], (1 - below).clip(1e-14, 1 - 1e-14)
        density = ((cdf[1] - cdf[0]) / self._widths + self._stray * above[seen]).clip(1e-100)
        quiet = np.log1p(-presence * above)
        terms, pooled = np.where(seen, 0, weights * quiet), chances.others >= 0
        terms[seen] = np.log(density * presence[seen])
        terms[pooled] += special.gammaln(point.seats + 1) - special.gammaln(weights[pooled] + 1)
        each, pull = np.bincount(chances.auctions, terms), (~seen).astype(float)
        if chances.sold_only:
            sale = -np.expm1(np.bincount(chances.auctions, weights * quiet))
            each, pull = each - np.log(sale), pull + (1 / sale - 1)[chances.auctions]
        by_seats = (pull * quiet)[pooled] + special.digamma(point.seats + 1)
        by_seats -= special.digamma(weights[pooled] + 1)
        pull *= weights / (1 - presence * above)
        by_edge, by_z = pull * presence * rate, pdf * [[-1], [1]] / (self._widths * density)
        by_edge[seen] -= self._stray * rate[seen] / density
        by_deviation = -(by_edge @ edge + np.sum(by_z * z))
        by_edge[seen] += by_z.sum(axis=0)
        by_presence = np.bincount(groups, seen / presence - pull * above, len(point.presence))
        by_slopes = -by_edge @ self.design / point.deviation
        return each.astype(float), np.r_[
            by_slopes, by_deviation, point.seats * by_seats.sum(), by_presence
        ]

    def maximum(
        self,
        start: Estimate,
        absences: bool,
        shift: float | None = None,
        seats: int | None = None,
        goal: float = -np.inf,
    ) -> Estimate:
        """The likeliest point under the law of `start`. With `absences`, buyers may stay away.

        A `shift` holds the mean index that far from the start's, and `seats` holds their number.
        A point whose log likelihood falls short of the `goal` is not polished.
        """
        size, count = len(start.slopes), len(self.design)
        groups = self.chances.buyers.max() + 1 if absences else 1

        def point(x: Floats) -> Estimate:
            deviation, places = np.exp(x[size : size + 2])
            slopes, presence = self._whiten @ x[:size], x[size + 2 :]
            return replace(
                start, slopes=slopes, deviation=deviation, seats=places, presence=presence
            )

        def loss(x: Floats) -> tuple[float, Floats]:
            each, gradient = self.at(here := point(x))
            gradient[:size] = (gradient[:size] - self._prior * here.slopes) @ self._whiten
            return (self._prior @ here.slopes**2 / 2 - each.sum()) / count, -gradient / count

        presence = np.resize(start.presence, groups) if absences else 1
        x = np.r_[self._root @ start.slopes, np.log([start.deviation, start.seats]), presence]
        x[0] += (shift or 0) / self._scale
        bounds = [
            (None, None) if shift is None else (x[0], x[0]),
            *[(None, None)] * (size - 1),
            np.log([1e-4 * self._scale, 30 * self._scale]),
            np.log([seats or self._least, seats or max(self._least, MAX_BUYERS)]),
            *[(0.001 if absences else 1, 1)] * groups,
        ]
        options, least = {"maxiter": 60, "ftol": 1e-8, "maxcor": 20}, np.inf
        for _ in range(_SEARCHES):  # at a law's sharp end, a search may stall short of the top
            found = optimize.minimize(loss, x, jac=True, bounds=bounds, options=options)
            gain, least, x = count * (least - found.fun), found.fun, found.x
            if gain < 0.1 or -count * least < goal:
                break
        return replace(point(x), log_likelihood=self.at(point(x))[0])
