"""The frozen description of a market, and what follows from it."""

import contextlib
import functools
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.findings import sentences
from corp_env.market import value_range
from corp_env.market.bidder import Bidder, is_built_in
from corp_env.market.caveats import market_caveats
from corp_env.market.contexts import Sampler
from corp_env.market.deep_equal import deep_equal
from corp_env.market.influence import Influence
from corp_env.promises import declared_attribute
from corp_env.sellers.catalogue import seller_for_market
from corp_env.sellers.interface import Knowledge, Seller, declared
from corp_env.sellers.online import Online
from corp_env.sellers.schedule import Schedule
from corp_env.values.noise import Noise

MAX_SIZE = 2**28
"""The limit on envs x horizon x (buyers + dim)."""
MAX_HORIZON = 2**24


@dataclass(frozen=True, eq=False)
class Market:
    """Everything that defines a run except its random draws. `make_market` builds one."""

    seller: Seller
    known: Knowledge
    """What the seller knows in advance."""
    horizon: int
    gamma: float
    noise_schedule: str | Floats
    """"fixed", "random", or per period a noise bound or a position in the ambiguity set."""
    preferences: Floats | None
    contexts: Floats | Sampler | None
    """An array holds the features phi(x)."""
    context_bound: float
    """The largest norm of the features. It is 1, except under log-log valuations."""
    rivals: dict[int, Bidder] = field(repr=False)
    """By seat; those left out are truthful."""
    action: str
    reward: str
    information: str
    keywords: dict[str, Any] = field(default_factory=dict, repr=False)
    """As the user gave them, for the record."""
    drift: float | None = None
    """The half-life of a buyer's present preferences, in periods."""
    residuals: Floats | None = field(default=None, repr=False)
    """(n, buyers): the noise that goes with each row of `contexts`. NaN is an absent buyer."""
    floors: Floats | None = field(default=None, repr=False)
    """The least reserve in an auction: (n,), for each row of `contexts`, or 0-d for all."""
    caught_reacting: str | None = None
    """The name of a rival who was seen to react, against his promise."""

    @functools.cached_property
    def schedule(self) -> Schedule:
        """The seller's timetable."""
        return Schedule(self.seller, self.horizon, self.known.n_buyers, self.gamma)

    @functools.cached_property
    def benchmark(self) -> "Market":
        """The market whose revenue defines regret: the benchmark seller and truthful buyers."""
        seller = seller_for_market(self.seller.benchmark, self.known)
        return replace(self, seller=seller, rivals={})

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
            rival_reserves_matter=self.eager and self.known.n_buyers > 1,
        )

    @property
    def eager(self) -> bool:
        """Whether a bid under its own reserve is removed before the auction is cleared."""
        return self.known.clearing != "lazy"

    @property
    def censored(self) -> bool:
        """Whether the seller never sees the amount of a bid that was under its reserve."""
        return self.known.clearing == "censored"

    @functools.cached_property
    def has_absences(self) -> bool:
        """Whether a buyer ever stays away from an auction."""
        return self.residuals is not None and bool(np.isnan(self.residuals).any())

    @property
    def is_papers_auction(self) -> bool:
        """Whether the rules are those that the paper analyses, so that its bounds can apply."""
        return not self.eager and self.residuals is None and self.floors is None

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
        """How many numbers one run holds: its draws, or the seller's estimates if they are more."""
        estimates_held = len(self.schedule.windows) + 1 if self.keeps_estimates else 2
        estimate_size = self.seller.estimate_size(self.known)
        return max(self._draws_per_run, estimates_held * self.known.n_buyers * estimate_size)

    @property
    def _draws_per_run(self) -> int:
        known = self.known
        drifting_preferences = known.n_buyers * known.dim if self.drift else 0
        return self.horizon * (known.n_buyers + known.dim + drifting_preferences)

    def check_size(self, envs: int) -> None:
        """Refuse a batch of runs that would not fit in memory."""
        size = envs * self._draws_per_run
        if size > MAX_SIZE:
            per_period = "buyers + dim + buyers x dim" if self.drift else "buyers + dim"
            raise InputError(
                f"envs x horizon x ({per_period}) is {size:,}, past the limit of {MAX_SIZE:,}. "
                "Lower one of them."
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

    @property
    def noise_varies(self) -> bool:
        """Whether the noise law changes over time."""
        return not (isinstance(self.noise_schedule, str) and self.noise_schedule == "fixed")

    def allows_negative_values(self) -> bool:
        """Whether a value can be below 0."""
        return value_range.allows_negative_values(self)

    def starves_corp(self) -> bool:
        """Whether the seller is CORP, and the best reserves are refused too rarely to teach it."""
        return value_range.starves_corp(self)

    def caveats(self) -> list[str]:
        """The sentences of `market_caveats`, as results store them."""
        return sentences(market_caveats(self))


def default_radius(noise: Noise, dim: int) -> float:
    """B_p where none is given: the least that holds all drawn preferences."""
    return noise.bound * dim**0.5 + 1


def _same_part(name: str, one: Market, other: Market) -> bool:
    """Whether two markets agree in the field of this name."""
    if name in ("seller", "rivals"):
        # Those made from one name or class are the same, whatever they have cached since.
        given = one.keywords.get(name)
        if isinstance(given, str | type) and deep_equal(given, other.keywords.get(name)):
            return True
    return deep_equal(getattr(one, name), getattr(other, name))


def _first_difference(one: Market, other: Market) -> str | None:
    """The name of a field in which two markets differ, or None if they are the same."""
    for part in fields(Knowledge):
        if not deep_equal(getattr(one.known, part.name), getattr(other.known, part.name)):
            return part.name
    for part in fields(Market):
        if part.name not in ("known", "keywords") and not _same_part(part.name, one, other):
            return part.name
    return None


def _markets_in(env: Any) -> list[Any]:
    """The attribute `market` of an environment, or of each copy in a vector environment."""
    inner = getattr(env, "unwrapped", env)
    if isinstance(inner, Market):
        return [inner]
    market = getattr(inner, "market", None)
    if market is None and hasattr(inner, "get_attr"):
        with contextlib.suppress(AttributeError):
            return list(inner.get_attr("market"))
    return [market]


def market_of(env: object) -> Market:
    """The market of an environment, however it is wrapped or vectorised."""
    markets = _markets_in(env)
    if not all(isinstance(market, Market) for market in markets):
        raise InputError(f"Expected a corp_env environment, as gym.make returns, not {env!r}.")
    first, *others = markets
    for position, other in enumerate(others, 1):
        difference = _first_difference(first, other)
        if difference:
            raise InputError(
                f"This vector environment mixes markets: environments 0 and {position} differ in "
                f"{difference}. Pass one of them at a time."
            )
    return first
