"""The environment's keywords, checked and frozen into one `Market`."""

import contextlib
import functools
import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from corp_env.errors import (
    Floats,
    InputError,
    MarketWarning,
    check_keywords,
    choice,
    integer,
    matrix,
    number,
)
from corp_env.noise import Noise, make_noise
from corp_env.plugins import make_seller
from corp_env.schedule import Schedule
from corp_env.seller import Knowledge, Seller
from corp_env.sellers import CORP, CORP2, SCORP, Clairvoyant, Naive, seller_name
from corp_env.valuation import VALUATIONS, Valuation

MAX_SIZE = 2**28
"""The limit on envs x horizon x (buyers + dim)."""
MAX_HORIZON = 2**24
MAX_DIM = 512
MAX_BUYERS = 10_000
MAX_INDEX = 30
"""Of B_p + B_n under nonlinear valuations."""
_SLACK = 1 + 1e-6  # lets through a unit vector that was rounded to float32

Sampler = Callable[[np.random.Generator, int], Any]


class Bidder(Protocol):
    """Anything with Stable-Baselines3's `predict`, on one observation or a batch."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The action for each observation, and the state to pass back next period."""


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

    @functools.cached_property
    def schedule(self) -> Schedule:
        """The seller's timetable."""
        return Schedule(self.seller, self.horizon, self.known.n_buyers, self.gamma)

    @functools.cached_property
    def benchmark(self) -> "Market":
        """The market whose revenue defines regret: the benchmark seller and truthful buyers."""
        return replace(self, seller=make_seller(self.seller.benchmark), rivals={})

    @property
    def size(self) -> int:
        """horizon x (buyers + dim): what the memory of one run is proportional to."""
        return self.horizon * (self.known.n_buyers + self.known.dim)

    def check_size(self, envs: int) -> None:
        """Refuse a batch of runs that would not fit in memory."""
        if envs * self.size > MAX_SIZE:
            raise InputError(
                f"envs x horizon x (buyers + dim) is {envs * self.size:,}, past the limit of "
                f"{MAX_SIZE:,}. Lower one of them."
            )

    @property
    def preference_shrink(self) -> float:
        """The factor that fits drawn preferences into a ball smaller than the default."""
        known = self.known
        return min(1.0, known.preference_bound / _default_radius(known.noise, known.dim))

    def allows_negative_values(self) -> bool:
        """Whether a value can be below 0. None can be above B, which the bounds rule out."""
        known, contexts = self.known, self.contexts
        if not known.valuation.linear:
            return False
        if callable(contexts):
            contexts = sample_features(contexts, np.random.default_rng(0), 1000, known.valuation)
        if contexts is None and self.preferences is not None:  # any non-negative unit vector
            below = np.linalg.norm(np.minimum(self.preferences, 0), axis=1).max()
            mean = -below if below > 0 else self.preferences.min()
        elif contexts is None:
            mean = self.preference_shrink * known.noise.bound
        elif self.preferences is not None:
            mean = min((contexts @ beta).min() for beta in self.preferences)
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

    def caveats(self) -> list[str]:
        """The assumptions of the seller's analysis that this market breaks, in plain words."""
        known, name, found = self.known, seller_name(self.seller), []
        if self.allows_negative_values():
            scorp = isinstance(self.seller, SCORP)
            effect = "which biases SCORP's estimates" if scorp else "where even a truthful bid is 0"
            found.append(f"Values can fall below 0 in this market, {effect}.")
        if self.noise_varies and isinstance(self.seller, CORP | CORP2 | Naive | Clairvoyant):
            found.append(f"The noise varies over time, but {name} and its benchmark fix one law.")
        if known.ambiguity and not self.noise_varies and known.noise not in known.ambiguity:
            found.append("The noise law is not in the seller's ambiguity set.")
        if not known.noise.shape.log_concave:
            found.append("The noise law is not log-concave, as the paper's proofs require.")
        contexts = self.contexts
        if isinstance(contexts, np.ndarray) and np.linalg.matrix_rank(contexts) < known.dim:
            found.append("The contexts are collinear, so preferences cannot be identified.")
        if self.gamma == 1:
            found.append("The buyer does not discount, and the paper's guarantees need him to.")
        return found


def _default_radius(noise: Noise, dim: int) -> float:
    return noise.bound * dim**0.5 + 1


def _features(name: str, contexts: Any, valuation: Valuation, limit: float) -> Floats:
    features = valuation.features(matrix(name, contexts, "(n, dim)"))
    if not np.isfinite(features).all():
        raise InputError(f"{name} must be positive under loglog valuations, which take their log.")
    norm = np.linalg.norm(features, axis=1).max()
    if norm > limit * _SLACK:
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
    features = _features("the sampler's contexts", contexts, valuation, 1.0)
    if len(features) != count:
        raise InputError(f"contexts(rng, {count}) must return {count} rows, not {len(features)}.")
    return features


def _agreed(name: str, default: int, limit: int, sizes: dict[str, Any]) -> int:
    """The size that all the keywords which imply one agree on."""
    given = {key: integer(name, size, 1, limit) for key, size in sizes.items() if size is not None}
    if len(set(given.values())) > 1:
        listing = ", ".join(f"{size} from {key}" for key, size in given.items())
        raise InputError(f"The shapes disagree on {name}: {listing}.")
    return next(iter(given.values()), default)


def _noise_range(noise: Noise, given: Any) -> tuple[float, float]:
    if given is None:
        return noise.bound / 2, noise.bound
    if np.shape(given) != (2,):
        raise InputError(f"noise_range must be a pair (lowest, highest), not {given!r}.")
    low, high = (number("Each end of noise_range", end) for end in given)
    if not low <= noise.bound <= high:
        raise InputError(
            f"noise_range ({low:g}, {high:g}) must be ordered and hold noise_bound {noise.bound:g}."
        )
    return low, high


def _ambiguity(given: Any) -> tuple[Noise, ...] | None:
    if given is None:
        return None
    if not isinstance(given, list | tuple) or not given:
        raise InputError("ambiguity must be a list of SciPy distributions or (name, bound) pairs.")
    pairs = (law if isinstance(law, list | tuple) and len(law) == 2 else [law] for law in given)
    return tuple(make_noise(*pair) for pair in pairs)


def _noise_schedule(given: Any, horizon: int, known: Knowledge) -> str | Floats:
    if not callable(given):
        return choice("noise_schedule", given, ("fixed", "random"))

    def at(period: int) -> float:
        name = f"noise_schedule({period})"
        if known.ambiguity:
            return integer(
                f"{name}, a place in ambiguity,", given(period), 0, len(known.ambiguity) - 1
            )
        return number(
            f"{name}, a bound in noise_range,", given(period), *known.noise_range, closed=True
        )

    return np.array([at(period) for period in range(1, horizon + 1)], dtype=np.float64)


def _rivals(given: Any, n_buyers: int) -> dict[int, Bidder]:
    each = given if isinstance(given, list | tuple) else [given] * (n_buyers - 1)
    if len(each) != n_buyers - 1:
        raise InputError(f"rivals must be one bidder or a list of {n_buyers - 1}, not {len(each)}.")
    rivals = {seat: r for seat, r in enumerate(each, 1) if r is not None and r != "truthful"}
    for rival in rivals.values():
        if not callable(getattr(rival, "predict", None)):
            raise InputError(
                f"A rival must be 'truthful' or have a predict method, not {rival!r}. "
                "baselines.make(name, env) builds one."
            )
    return rivals


def _build(
    *,
    seller: Any = "corp",
    horizon: int = 511,
    gamma: float = 0.99,
    n_buyers: int | None = None,
    dim: int | None = None,
    noise: Any = "logistic",
    noise_bound: float | None = None,
    noise_range: Any = None,
    noise_schedule: Any = "fixed",
    ambiguity: Any = None,
    preference_bound: float | None = None,
    preferences: Any = None,
    contexts: Any = None,
    valuation: str = "linear",
    unit: float = 1.0,
    rivals: Any = None,
    action: str = "multiplier",
    reward: str = "discounted",
    information: str = "private",
) -> Market:
    model = Valuation(choice("valuation", valuation, VALUATIONS), number("unit", unit))
    dims, buyers, context_bound = {"dim": dim}, {"n_buyers": n_buyers}, 1.0
    if preferences is not None:
        preferences = matrix("preferences", preferences, "(n_buyers, dim)")
        buyers["preferences"], dims["preferences"] = preferences.shape
    if callable(contexts):
        dims["contexts"] = sample_features(contexts, np.random.default_rng(0), 2, model).shape[1]
    elif contexts is not None:
        # Logarithms leave the unit ball easily; B then grows with them.
        contexts = _features("contexts", contexts, model, np.inf if valuation == "loglog" else 1)
        dims["contexts"] = contexts.shape[1]
        if valuation == "loglog":
            context_bound = max(1.0, float(np.linalg.norm(contexts, axis=1).max()))
    n_buyers, dim = _agreed("n_buyers", 2, MAX_BUYERS, buyers), _agreed("dim", 3, MAX_DIM, dims)

    law, laws = make_noise(noise, noise_bound), _ambiguity(ambiguity)
    if laws and noise_range is not None:
        raise InputError("Give either ambiguity or noise_range: each defines the ambiguity set.")
    bounds = _noise_range(law, noise_range)
    if preference_bound is None:
        preference_bound = _default_radius(law, dim)
    radius = number("preference_bound", preference_bound)
    if preferences is not None:
        norm = np.linalg.norm(preferences, axis=1).max()
        if norm > radius * _SLACK:
            raise InputError(
                f"preferences lie outside the ball: one has norm {norm:.6g}, and preference_bound "
                f"is {radius:.6g}. Raise the bound."
            )
    index_bound = context_bound * radius + max([bounds[1], *(one.bound for one in laws or ())])
    if not model.linear and index_bound > MAX_INDEX:
        raise InputError(
            f"{valuation} valuations of an index as large as {index_bound:.4g} lose all precision. "
            f"Keep preference_bound plus the noise bound below {MAX_INDEX}."
        )
    max_bid = float(model.money(np.array(index_bound)))
    known = Knowledge(n_buyers, dim, radius, index_bound, max_bid, model, law, bounds, laws)

    market = Market(
        seller=make_seller(seller),
        known=known,
        horizon=integer("horizon", horizon),
        gamma=number("gamma", gamma, 0, 1),
        noise_schedule="fixed",
        preferences=preferences,
        contexts=contexts,
        context_bound=context_bound,
        rivals=_rivals(rivals, n_buyers),
        action=choice("action", action, ("multiplier", "bid", "discrete")),
        reward=choice("reward", reward, ("discounted", "undiscounted")),
        information=choice("information", information, ("private", "transparent")),
    )
    market.check_size(1)
    if market.horizon > MAX_HORIZON:
        raise InputError(f"horizon {horizon:,} is past the limit of {MAX_HORIZON:,}. Lower it.")
    market.seller.check(known)
    return replace(market, noise_schedule=_noise_schedule(noise_schedule, market.horizon, known))


KEYWORDS = tuple(inspect.signature(_build).parameters)


def make_market(**keywords: Any) -> Market:
    """Check the keywords that `AuctionEnv` documents."""
    check_keywords("keyword", keywords, KEYWORDS)
    market = replace(_build(**keywords), keywords=keywords)
    if isinstance(market.seller, SCORP) and market.allows_negative_values():
        warnings.warn(
            "Values can fall below 0 in this market, which biases SCORP's estimates.",
            MarketWarning,
            stacklevel=1,  # one location, so that Python shows it once
        )
    return market


def market_of(env: Any) -> Market:
    """The market of an environment, however it is wrapped or vectorised."""
    inner = getattr(env, "unwrapped", env)
    market = inner if isinstance(inner, Market) else getattr(inner, "market", None)
    if market is None and hasattr(inner, "get_attr"):
        with contextlib.suppress(AttributeError):
            market = inner.get_attr("market")[0]
    if not isinstance(market, Market):
        raise InputError(f"Expected a corp_env environment, as gym.make returns, not {env!r}.")
    return market
