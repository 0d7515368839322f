"""The frozen description of a market, and what follows from it."""

import contextlib
import functools
import math
import typing
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.checks import matrix
from corp_env.errors import InputError
from corp_env.market.bidder import Bidder as Bidder
from corp_env.market.bidder import is_built_in
from corp_env.market.deep_equal import deep_equal
from corp_env.market.influence import Influence
from corp_env.promises import declared_attribute
from corp_env.sellers.catalogue import built_in_label, make_seller, seller_name
from corp_env.sellers.interface import Knowledge, Seller, declared
from corp_env.sellers.online import Online, OnlineSeller
from corp_env.sellers.others import LEAP
from corp_env.sellers.paper import CORP, CORP2, SCORP, Clairvoyant, Naive
from corp_env.sellers.pricing import refusal_chances
from corp_env.sellers.schedule import Schedule
from corp_env.values.noise import Noise
from corp_env.values.valuation import Valuation

MAX_SIZE = 2**28
"""The limit on envs x horizon x (buyers + dim)."""
MAX_HORIZON = 2**24
SLACK = 1 + 1e-6  # lets through a unit vector that was rounded to float32
RARE_REFUSALS = (0.004, 0.05)
"""The median and the mean chance of a refusal below both of which CORP learns badly."""
NARROW_NOISE = (
    "The noise is so narrow beside the values that the best reserves are almost never refused. "
    "CORP learns from refusals, so even with truthful buyers its regret can grow like a power of "
    "the horizon, and varies widely between runs."
)

Sampler = Callable[[np.random.Generator, int], Any]


@dataclass(frozen=True, eq=False)
class Market:
    """Everything that defines a run except its random draws. `make_market` builds one."""

    seller: Seller
    known: Knowledge
    horizon: int
    gamma: float
    noise_schedule: str | Floats
    """"fixed", "random", or per period a noise bound or a position in the ambiguity set."""
    preferences: Floats | None
    contexts: Floats | Sampler | None
    """An array holds the features phi(x)."""
    context_bound: float
    rivals: dict[int, Bidder] = field(repr=False)
    """By seat; those left out are truthful."""
    action: str
    reward: str
    information: str
    keywords: dict[str, Any] = field(default_factory=dict, repr=False)
    """As the user gave them, for the record."""
    drift: float | None = None
    """The half-life of a buyer's present preferences, in periods."""
    caught_reacting: str | None = None
    """The name of a rival who was seen to react, against his promise."""

    @functools.cached_property
    def schedule(self) -> Schedule:
        """The seller's timetable."""
        return Schedule(self.seller, self.horizon, self.known.n_buyers, self.gamma)

    @functools.cached_property
    def benchmark(self) -> "Market":
        """The market whose revenue defines regret: the benchmark seller and truthful buyers."""
        return replace(self, seller=make_seller(self.seller.benchmark), rivals={})

    @functools.cached_property
    def reads(self) -> str:
        """What the seller is handed of a window: "bids", "outcomes" or "rivals"."""
        return str(declared(self.seller, "reads"))

    @property
    def slow(self) -> bool:
        """Whether the seller runs Python code for each run and period."""
        return isinstance(self.seller, Online)

    @property
    def estimates_preferences(self) -> bool:
        """Whether the seller's estimate opens with the preferences, so that it has an error."""
        wide = self.seller.estimate_size(self.known) >= self.known.dim
        return wide and self.seller.estimates_preferences

    @functools.cached_property
    def rivals_react(self) -> bool:
        """Whether buyer 0's bids may change a rival's. See `Bidder`."""
        reacting = (declared_attribute(rival, "reacts", True) for rival in self.rivals.values())
        return bool(self.caught_reacting) or any(reacting)

    @functools.cached_property
    def influence(self) -> Influence:
        """What buyer 0's bids can change in later periods."""
        return Influence(
            watched=self.schedule.watched[:-1],
            seller_reads=self.reads,
            rivals_react=self.rivals_react,
        )

    @functools.cached_property
    def rivals_active(self) -> list[bool]:
        """By row: whether any rival may bid anything but exactly his value."""
        active = np.zeros(self.horizon + 1, dtype=bool)
        distinct_rivals = {id(rival): rival for rival in self.rivals.values()}
        for rival in distinct_rivals.values():
            # An absolute action is rounded to float32, so it is never exactly the value.
            can_be_skipped = self.action != "bid" and declared_attribute(rival, "memoryless", False)
            if can_be_skipped and is_built_in(rival):
                active |= rival.active(self.schedule)
            else:
                active[:] = True
        return active.tolist()

    @functools.cached_property
    def keeps_estimates(self) -> bool:
        """Whether a buyer's estimates take so little room that all are kept, not only the last."""
        numbers = len(self.schedule.windows) * self.seller.estimate_size(self.known)
        return numbers <= self.horizon * (self.known.dim + 2)

    @functools.cached_property
    def size(self) -> int:
        """What the memory of one run is proportional to: horizon x (buyers + dim), or the
        estimates held at a time if they are more."""
        held = len(self.schedule.windows) + 1 if self.keeps_estimates else 2
        return max(self._drawn, held * self.known.n_buyers * self.seller.estimate_size(self.known))

    @property
    def _drawn(self) -> int:
        known = self.known
        moving = known.n_buyers * known.dim if self.drift else 0
        return self.horizon * (known.n_buyers + known.dim + moving)

    def check_size(self, envs: int) -> None:
        """Refuse a batch of runs that would not fit in memory."""
        if envs * self._drawn > MAX_SIZE:
            raise InputError(
                f"envs x horizon x (buyers + dim{' + buyers x dim' * bool(self.drift)}) is "
                f"{envs * self._drawn:,}, past the limit of {MAX_SIZE:,}. Lower one of them."
            )

    @property
    def preference_shrink(self) -> float:
        """The factor that fits drawn preferences into a ball smaller than the default."""
        known = self.known
        return min(1.0, known.preference_bound / default_radius(known.noise, known.dim))

    @property
    def wander(self) -> float:
        """How far drift moves each coordinate of given preferences: the noise bound, or as much as
        keeps them in the ball. It is 0 without drift, or if they are drawn."""
        if self.preferences is None or not self.drift:
            return 0.0
        room = self.known.preference_bound - np.linalg.norm(self.preferences, axis=1).max()
        return float(np.clip(room / self.known.dim**0.5, 0, self.known.noise.bound))

    def allows_negative_values(self) -> bool:
        """Whether a value can be below 0. None can be above B."""
        known, contexts = self.known, self.contexts
        if not known.valuation.linear:
            return False
        if callable(contexts):
            contexts = sample_features(contexts, np.random.default_rng(0), 1000, known.valuation)
        if contexts is None and self.preferences is not None:  # any non-negative unit vector
            least = self.preferences - self.wander
            below = np.linalg.norm(np.minimum(least, 0), axis=1).max()
            mean = -below if below > 0 else least.min()
        elif contexts is None:
            mean = self.preference_shrink * known.noise.bound
        elif self.preferences is not None:
            reach = self.wander * np.abs(contexts).sum(axis=1)
            mean = min((contexts @ beta - reach).min() for beta in self.preferences)
        else:
            below = np.linalg.norm(np.minimum(contexts, 0), axis=1)
            drawn = np.where(below > 0, -below, 0.6 * contexts.min(axis=1))
            mean = self.preference_shrink * (known.noise.bound * contexts.sum(axis=1) + drawn).min()
        laws = known.ambiguity or [known.noise.scaled(known.noise_range[1])]
        lowest = min(law.low for law in laws) if self.noise_varies else known.noise.low
        return bool(mean + lowest < -1e-9)

    @property
    def noise_varies(self) -> bool:
        """Whether the noise law changes over time."""
        return not (isinstance(self.noise_schedule, str) and self.noise_schedule == "fixed")

    def _typical_means(self) -> Floats:
        """Evenly spaced quantiles of <x, beta>: of the keenest buyer, if preferences are given."""
        known, contexts, rng = self.known, self.contexts, np.random.default_rng(0)

        def directions(power: float) -> Floats:
            rows = rng.standard_exponential((1024, known.dim)) ** power
            return rows / np.linalg.norm(rows, axis=1, keepdims=True)

        if contexts is None:
            contexts = directions(1.5)
        elif callable(contexts):
            contexts = sample_features(contexts, rng, min(self.horizon, 1024), known.valuation)
        contexts = contexts[rng.integers(len(contexts), size=1024)]
        if self.preferences is None:
            tastes = directions(2) * rng.uniform(0.6, 1, (1024, 1))
            means = self.preference_shrink * (contexts * (known.noise.bound + tastes)).sum(axis=1)
        else:
            means = contexts @ self.preferences[(self.preferences @ contexts.mean(axis=0)).argmax()]
        return np.sort(means)[8::16]

    def starves_corp(self) -> bool:
        """Whether the seller is CORP, and the best reserves are refused too rarely to teach it."""
        if not isinstance(self.seller, CORP) or self.noise_varies:
            return False
        known, (median, mean) = self.known, RARE_REFUSALS
        chances = refusal_chances(self._typical_means(), known.noise, known.valuation, known.cap)
        chances = chances[~np.isnan(chances)]
        return bool(len(chances) and np.median(chances) < median and chances.mean() < mean)

    def caveats(self) -> list[str]:
        """The assumptions of the seller's analysis that this market breaks, in plain words."""
        known, name, found = self.known, seller_name(self.seller), []
        if self.allows_negative_values():
            effect = "where even a truthful bid is 0"
            for kind in (SCORP, LEAP):
                if isinstance(self.seller, kind):
                    effect = f"which biases {kind.__name__}'s estimates"
            found.append(f"Values can fall below 0 in this market, {effect}.")
        if self.noise_varies and isinstance(self.seller, CORP | CORP2 | Naive | Clairvoyant):
            found.append(f"The noise varies over time, but {name} and its benchmark fix one law.")
        if self.starves_corp():
            found.append(NARROW_NOISE)
        if known.ambiguity and not self.noise_varies and known.noise not in known.ambiguity:
            found.append("The noise law is not in the seller's ambiguity set.")
        if not known.noise.shape.log_concave:
            found.append("The noise law is not log-concave, as the paper's proofs require.")
        contexts = self.contexts
        if isinstance(contexts, np.ndarray) and np.linalg.matrix_rank(contexts) < known.dim:
            found.append("The contexts are collinear, so preferences cannot be identified.")
        if known.cap < math.inf:
            found.append(
                f"A value above max_bid, {known.max_bid:.4g}, counts as max_bid. Where many do, "
                "ties and the cut bias the sellers' estimates."
            )
        if isinstance(self.seller, Online) and self.seller.kind.observe is OnlineSeller.observe:
            found.append(f"{name} has no method observe, so it learns nothing from any bid.")
        if self.drift:
            how = f", within {self.wander:.3g} of the given ones in each coordinate"
            found.append(
                f"Preferences drift with a half-life of {self.drift:g} periods"
                f"{how * bool(self.wander)}, and the paper's guarantees need them fixed."
            )
        if (full := built_in_label(self.seller)) and full != name:
            found.append(f"In this market {name} stands for {full}.")
        if self.gamma == 1:
            found.append("The buyer does not discount, and the paper's guarantees need him to.")
        return found


def default_radius(noise: Noise, dim: int) -> float:
    """B_p where none is given: the least that holds all drawn preferences."""
    return noise.bound * dim**0.5 + 1


def checked_features(name: str, contexts: Any, valuation: Valuation, limit: float) -> Floats:
    """phi of a user's contexts, whose norm may not pass `limit`."""
    features = valuation.features(matrix(name, contexts, "(n, dim)"))
    if not np.isfinite(features).all():
        raise InputError(f"{name} must be positive under loglog valuations, which take their log.")
    norm = np.linalg.norm(features, axis=1).max()
    if norm > limit * SLACK:
        what = f"The logarithms of {name}" if valuation.name == "loglog" else name
        raise InputError(f"{what} must have norm at most 1, but one has {norm:.4g}. Rescale them.")
    return features


def sample_features(
    sampler: Sampler, rng: np.random.Generator, count: int, valuation: Valuation
) -> Floats:
    """(count, dim) checked features from a user's sampler."""
    try:
        contexts = sampler(rng, count)
    except TypeError as error:
        raise InputError(f"contexts(rng, n) must return an (n, dim) array: {error}") from error
    features = checked_features("the sampler's contexts", contexts, valuation, 1.0)
    if len(features) != count:
        raise InputError(f"contexts(rng, {count}) must return {count} rows, not {len(features)}.")
    return features


def _difference(one: Market, other: Market) -> str | None:
    """The name of something in which two markets differ."""
    for first, second in ((one.known, other.known), (one, other)):
        for name in (part.name for part in fields(first) if part.name not in ("known", "keywords")):
            # Sellers or rivals made from one name or class are the same, whatever they have cached.
            given = [market.keywords.get(name) for market in (one, other)]
            named = name in ("seller", "rivals") and isinstance(given[0], str | type)
            if not (
                (named and deep_equal(*given))
                or deep_equal(getattr(first, name), getattr(second, name))
            ):
                return name
    return None


def market_of(env: Any) -> Market:
    """The market of an environment, however it is wrapped or vectorised."""
    inner = getattr(env, "unwrapped", env)
    markets = [inner if isinstance(inner, Market) else getattr(inner, "market", None)]
    if markets[0] is None and hasattr(inner, "get_attr"):
        with contextlib.suppress(AttributeError):
            markets = list(inner.get_attr("market"))
    if not all(isinstance(market, Market) for market in markets):
        raise InputError(f"Expected a corp_env environment, as gym.make returns, not {env!r}.")
    first, *others = typing.cast(list[Market], markets)
    for place, other in enumerate(others, 1):
        if name := _difference(first, other):
            raise InputError(
                f"This vector environment mixes markets: environments 0 and {place} differ in "
                f"{name}. Pass one of them at a time."
            )
    return first
