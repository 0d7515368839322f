"""The seller interface: what a seller knows, what it sees, and what it must decide."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from corp_env.arrays import Bools, Floats, all_true
from corp_env.errors import InputError
from corp_env.promises import declared_attribute
from corp_env.sellers import solver
from corp_env.sellers.pricing import Objective, ReserveRule, reserve_rule
from corp_env.sellers.solver.noise_tables import means_below, outcome_tables
from corp_env.values.noise import Noise
from corp_env.values.valuation import Valuation

# How many noise bounds are tried across `noise_range`, for an objective whose worst case may lie
# inside that range.
_SCALES = 33


def _always() -> Bools:
    """The default of a mask. `Auctions` gives it the shape of the window."""
    return np.array(True)


@dataclass(frozen=True)
class Auctions:
    """One window of past periods as the seller saw them, for one buyer, in a batch of runs."""

    buyer: int
    """Whose window it is."""
    first_period: int
    """Where it starts, counted from 1."""
    contexts: Floats
    """(runs, periods, dim); their logarithms under log-log valuations."""
    bids: Floats
    """(runs, periods): this buyer's bids, with 0 for each one that is not `seen`."""
    reserves: Floats
    """(runs, periods): his reserve or the posted price; inf where another buyer had the offer.
    In an auction from which he was absent, it is the one that he would have met."""
    prices: Floats
    """(runs, periods): what he had to bid to win, which counts the best rival bid as well.
    It is inf where he was absent, or another buyer had the offer."""
    won: Bools
    """(runs, periods)."""
    previous: Floats
    """(runs, estimate size): the estimate that this fit replaces."""
    of: Callable[[int], "Auctions"]
    """The same window for another buyer."""
    present: Bools = field(default_factory=_always)
    """(runs, periods): whether he attended. An absent buyer neither bids nor wins."""
    seen: Bools = field(default_factory=_always)
    """(runs, periods): whether the seller saw the amount of his bid. It did not if he was absent,
    nor, under censored clearing, if the bid was under `reserves`."""

    def __post_init__(self) -> None:
        for name in ("present", "seen"):
            mask = getattr(self, name)
            if np.ndim(mask) == 0:
                object.__setattr__(self, name, np.full(np.shape(self.contexts)[:2], mask))


READS = {
    "bids": ("bids", "reserves", "prices", "won", "of", "present", "seen"),
    "outcomes": ("reserves", "prices", "won", "present"),
    "rivals": ("rival_bids", "rival_present", "rival_seen", "rival_reserves"),
}
"""For each value of `Seller.reads`, what `fit` gets besides the contexts and its last estimate."""


class Excerpt(Auctions):
    """A window that holds only the fields which the seller's `reads` declaration allows.

    Asking for another field raises an `InputError`.
    """

    rival_bids: Floats
    """(runs, periods, buyers - 1), for a seller that reads "rivals"."""
    rival_present: Bools
    """As `present`, in the shape of `rival_bids`."""
    rival_seen: Bools
    """As `seen`, in the shape of `rival_bids`."""
    rival_reserves: Floats
    """In the shape of `rival_bids`: the reserve that each unseen bid missed, and 0 elsewhere."""

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields)

    def __repr__(self) -> str:
        return f"Excerpt({', '.join(vars(self))})"

    def __getattr__(self, name: str) -> NoReturn:
        if any(name in fields for fields in READS.values()):
            raise InputError(
                f"The seller asked for auctions.{name}, which its `reads` declaration withholds. "
                "Remove the declaration, or do without it."
            )
        raise AttributeError(name)


def _for_solver(array: Floats) -> Floats:
    """The array in the one type and layout for which the solver is compiled."""
    return np.ascontiguousarray(array, dtype=np.float64)


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What the seller knows before the first auction, and the paper's tools that follow from it."""

    n_buyers: int
    dim: int
    """The features of a context."""
    preference_bound: float
    """B_p: the radius of the ball that holds the preferences."""
    index_bound: float
    """The largest <x, beta> + noise."""
    max_bid: float
    """B, in money: the largest bid, posted price and value."""
    valuation: Valuation
    noise: Noise
    """F: the noise law. Of this, CORP-II and SCORP use the shape alone."""
    noise_range: tuple[float, float]
    """The lowest and highest noise bound that the seller thinks possible."""
    ambiguity: tuple[Noise, ...] | None
    """An explicit ambiguity set; if None, it is the noise's shape over `noise_range`."""
    clearing: str = "lazy"
    """How an auction is cleared: "lazy", "eager" or "censored"."""

    @functools.cached_property
    def cap(self) -> float:
        """`max_bid` if it is below what the ball and the noise allow a value to be, else inf."""
        uncapped = float(self.valuation.money(np.array(self.index_bound)))
        return self.max_bid if self.max_bid < uncapped else math.inf

    def means(self, contexts: Floats, estimate: Floats) -> Floats:
        """<x, estimate>, (runs, periods), from the estimate's first `dim` columns."""
        return (contexts @ estimate[:, : self.dim, None])[..., 0]

    def index(self, money: Floats) -> Floats:
        """Bids or prices on the scale of <x, beta>. The identity in the default market."""
        return self.valuation.index(money, -self.index_bound)

    @functools.cached_property
    def best_reserve(self) -> ReserveRule:
        """The function, g in the paper, from means to the best reserves under the known law."""
        return reserve_rule((self.noise,), self.valuation, 2 * self.index_bound, None, self.cap)

    @functools.cached_property
    def unit_reserve(self) -> ReserveRule:
        """g for the noise's shape at bound 1, wide enough for means over any bound in the range."""
        reach = self.index_bound / self.noise_range[0]
        return reserve_rule((self.noise.scaled(1.0),), self.valuation, reach)

    def robust_rule(self, objective: Objective | None = None) -> ReserveRule:
        """From means to the reserves whose worst case over the ambiguity set is best.

        At a given price the chance of a sale is monotone in the noise's scale, so for revenue the
        two ends of a scale family stand for all of it.
        """
        laws = self.ambiguity
        if not laws:
            scales = 2 if objective is None else _SCALES
            bounds = np.linspace(*self.noise_range, scales)
            laws = tuple(self.noise.scaled(float(bound)) for bound in bounds)
        return reserve_rule(laws, self.valuation, 2 * self.index_bound, objective, self.cap)

    def least_squares(
        self, contexts: Floats, targets: Floats, present: Bools | None = None
    ) -> Floats:
        """(runs, dim): the regression of (runs, periods) targets on contexts, over the ball.

        If `present` is given, the periods in which it is False are left out.
        """
        if np.shape(targets) != contexts.shape[:2]:
            raise ValueError(f"targets must have shape {contexts.shape[:2]}: one per context.")
        if present is not None and not all_true(present):
            contexts = np.where(present[..., None], contexts, 0.0)
            targets = np.where(present, targets, 0.0)
        return solver.least_squares(
            _for_solver(contexts), _for_solver(targets), self.preference_bound
        )

    def censored_regression(
        self, contexts: Floats, bids: Floats, reserves: Floats, seen: Bools, present: Bools
    ) -> Floats:
        """Regress bids on contexts over the ball, where some bids are known only to be low.

        It leaves out the absent. It takes an unseen bid at its mean under the known noise law,
        given the fit and given that it lay under its reserve, and returns the least-squares fit
        that agrees with those means. Under normal noise this is the Tobit maximum of likelihood,
        and under any other it is still consistent. A bid that the fit says cannot be under its
        reserve is taken at that reserve. A run in which every bid was seen gets `least_squares`.

        Args:
            contexts: (runs, periods, dim).
            bids: In money, (runs, periods). With a third axis, as `rival_bids` has, one vector of
                preferences is fitted to several buyers. The next three have the same shape.
            reserves: In money. They are read only where a present buyer's bid was not seen.
            seen: Whether the amount of the bid is known.
            present: Whether the buyer attended.

        Returns:
            The preferences, (runs, dim). Of several that fit equally well it is the shortest, and
            so 0 for a run in which nobody attended.
        """
        if all_true(seen) and all_true(present):
            return self._regress_seen_bids(contexts, bids)
        bids = np.atleast_3d(bids)  # one buyer is a group of one
        reserves = np.atleast_3d(reserves)
        seen = np.atleast_3d(seen)
        present = np.atleast_3d(present)
        shapes = {array.shape for array in (bids, reserves, seen, present)}
        if len(shapes) > 1 or bids.shape[:2] != contexts.shape[:2]:
            raise ValueError(
                "bids, reserves, seen and present must have one shape, which starts with "
                f"{contexts.shape[:2]}."
            )
        seen = np.logical_and(seen, present)

        # Each run is fitted as it would be alone, so that its batch cannot change its numbers.
        preferences = np.empty((len(contexts), contexts.shape[2]))
        all_seen = seen.all(axis=(1, 2))
        preferences[all_seen] = self._regress_seen_bids(contexts[all_seen], bids[all_seen])
        amounts = self.index(np.where(seen, bids, reserves))
        amounts = np.where(present, amounts, np.inf)
        preferences[~all_seen] = solver.censored_regression(
            _for_solver(contexts[~all_seen]),
            _for_solver(amounts[~all_seen]),
            np.ascontiguousarray(seen[~all_seen]),
            self.preference_bound,
            self.noise.low,
            self.noise.high,
            self.noise.bound * means_below(self.noise.shape),
        )
        return preferences

    def _regress_seen_bids(self, contexts: Floats, bids: Floats) -> Floats:
        """Least squares on the index of the bids, or on its mean if there are several buyers."""
        targets = self.index(bids)
        if targets.ndim == 3:
            targets = targets.mean(axis=2)
        return self.least_squares(contexts, targets)

    def maximum_likelihood(
        self, auctions: Auctions, floor: float, bounds: tuple[float, float]
    ) -> Floats:
        """(runs, dim + 1): the likeliest preferences in the ball, then noise bound in `bounds`.

        -log P continues along its tangent where an outcome's probability P is below `floor`.
        """
        narrowest, widest = bounds
        table, limits = outcome_tables(self.noise.shape, floor)
        return solver.maximum_likelihood(
            _for_solver(auctions.contexts),
            _for_solver(self.index(auctions.prices)),
            np.ascontiguousarray(auctions.won),
            _for_solver(auctions.previous),
            self.preference_bound,
            narrowest,
            widest,
            table,
            limits,
        )


def previous_where_absent(fitted: Floats, auctions: Auctions, present: Bools) -> Floats:
    """The `fitted` estimates, but the previous one in each run where nobody was ever `present`."""
    if all_true(present):
        return fitted
    attended = present.reshape(len(present), -1).any(axis=1, keepdims=True)
    previous = auctions.previous[:, : fitted.shape[1]]  # a subclass may have added columns
    return np.where(attended, fitted, previous)


def epoch_lengths(horizon: int) -> list[int]:
    """1, 2, 4, ... for the epochs that begin within the horizon; each is also its first period."""
    return [2**epoch for epoch in range(horizon.bit_length())]


def every_period(horizon: int) -> list[tuple[int, int]]:
    """The windows of a seller that refits after each period."""
    return [(period, period) for period in range(1, horizon + 1)]


class Seller:
    """Subclass this, write `fit` and `reserves`, and pass the class or an object as `seller`.

    A seller keeps no state between calls: one object serves many runs at once, and the calls for
    different buyers come in no fixed order. What it must remember goes into the estimate, which
    starts at zero and comes back as `auctions.previous`.

    A subclass with methods of its own does not inherit a promise such as `independent_windows`,
    and must repeat it.

    The probe:
        Before a seller of yours is used, a copy is played for up to 511 periods and 128 refits. Its
        calls are then repeated in another order, beside other runs and with other later contexts.
        The commands refuse, and `evaluate` warns of, a seller that keeps state, draws unseeded
        random numbers, mixes the runs of a batch, prices from later contexts or names an unknown
        benchmark. A cache, a counter or a generator seeded afresh in each call passes. So does a
        fault that shows only later in a run.
    """

    benchmark: "str | Seller" = "clairvoyant"
    """The seller whose revenue from truthful buyers defines regret."""
    in_turn = False
    """Whether exploration phases take the buyers in turn rather than at random."""
    reads = "bids"
    """What `fit` is handed. With "bids" it gets everything. With "outcomes" it gets no `bids`,
    `seen` or `of`. With "rivals" it gets none of the buyer's own results, but `rival_bids`,
    `rival_present`, `rival_seen` and `rival_reserves`, each (runs, periods, buyers - 1). The last
    holds the reserve that an unseen bid missed, and 0 elsewhere. Attackers and the ceiling build on
    it. A class that redefines `fit` must say it again."""
    fit_delay = 0
    """How many periods pass after a window's last before its estimate takes effect. The one before
    it stays in force until then."""
    estimates_preferences = True
    """Whether the estimate's first `dim` columns stand for the buyer's preferences."""
    independent_windows = False
    """Whether `fit` ignores `auctions.previous`, beyond using it as a first guess. Training and
    the ceiling then take phases of posted prices one at a time."""
    prices_by_context = False
    """Whether a reserve depends on the estimate and its own context alone, and not on how long
    after the refit it comes. The ceiling is then tighter."""
    monotone = False
    """Whether a lower bid never raises a later reserve of the buyer who made it. The ceiling is
    then the gain at the reserves that he would meet if he always bid 0."""

    def fit(self, market: Knowledge, auctions: Auctions) -> Floats:
        """Estimate one buyer from the window that has just ended.

        Args:
            market: What the seller knows in advance.
            auctions: The window. Its arrays are your own copies.

        Returns:
            His new estimate, (runs, estimate size).
        """
        raise NotImplementedError

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        """Price one buyer. No reserve may depend on a later context.

        Args:
            market: What the seller knows in advance.
            contexts: (runs, periods, dim).
            estimate: (runs, estimate size): his estimate that is in force.

        Returns:
            His reserves, (runs, periods), of which inf withholds the item. NaN, a negative number
            or another shape causes an `InputError` that names the seller and the period.
        """
        raise NotImplementedError

    def estimate_size(self, market: Knowledge) -> int:
        """The number of columns of an estimate. The first `dim` are read as preferences."""
        return market.dim

    def phase(self, length: int) -> int:
        """How many periods of posted prices open an epoch of this length."""
        return 0

    def exploration_rate(self, length: int) -> float:
        """The chance that any other period of such an epoch is a posted price, unannounced."""
        return 0.0

    def windows(self, horizon: int) -> list[tuple[int, int]]:
        """The (first, last) periods of each stretch that ends in a refit: ordered and disjoint.

        By default, each epoch's exploration phase, or the whole epoch if it has none.
        """
        windows = []
        for length in epoch_lengths(horizon):
            first = length  # an epoch of this length starts in the period of the same number
            periods_read = self.phase(length) or length
            windows.append((first, first + periods_read - 1))
        return windows

    def check(self, market: Knowledge) -> None:
        """Raise `InputError` if this seller is not defined for the market."""


def declared(seller: Seller, name: str) -> Any:
    """Read a seller's declaration, but ignore an inherited one if its class has added methods.

    `reads` is enforced by the simulator, so only a new `fit` cancels it.
    """
    default = getattr(Seller, name)
    about = "fit" if name == "reads" else None
    return declared_attribute(seller, name, default, about)
