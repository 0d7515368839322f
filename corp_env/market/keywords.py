"""Checking the environment's keywords, and building a `Market` from them."""

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.checks import check_keywords, choice, integer, matrix, number
from corp_env.errors import InputError, MarketWarning
from corp_env.findings import Finding
from corp_env.market.bidder import Bidder
from corp_env.market.caveats import NarrowNoise, NegativeValues
from corp_env.market.contexts import SLACK, Sampler, checked_features, sample_features
from corp_env.market.definition import MAX_HORIZON, Market, default_radius
from corp_env.market.tables import checked_floors, checked_residuals, with_tables_loaded
from corp_env.market.value_range import allows_negative_values, starves_corp
from corp_env.sellers.catalogue import seller_for_market
from corp_env.sellers.interface import Knowledge
from corp_env.sellers.paper import SCORP
from corp_env.values.noise import Noise, make_noise
from corp_env.values.valuation import VALUATIONS, Valuation

MAX_DIM = 512
MAX_BUYERS = 10_000
MAX_INDEX = 30
"""Of the largest bid under nonlinear valuations: B_p + B_n, unless `max_bid` is lower."""
MAX_CAPPED_INDEX = 150
"""Of B_p + B_n in that case. Reserves are tabulated to twice as far, and must stay finite."""
CLEARINGS = ("lazy", "eager", "censored")


def _agreed_size(name: str, default: int, limit: int, implied: dict[str, int | None]) -> int:
    """The size, such as `dim`, on which all the keywords that imply one agree, or `default`.

    `implied` holds each keyword's size, or None. Sizes that differ or pass `limit` are refused.
    """
    sizes = {
        key: integer(name, size, 1, limit) for key, size in implied.items() if size is not None
    }
    if len(set(sizes.values())) > 1:
        listing = ", ".join(f"{size} from {key}" for key, size in sizes.items())
        raise InputError(f"The shapes disagree on {name}: {listing}.")
    return next(iter(sizes.values()), default)


def _checked_contexts(
    given: Any, valuation: Valuation
) -> tuple[Floats | Sampler | None, int | None]:
    """The keyword `contexts` as a market holds it, and the number of features that it implies."""
    if given is None:
        return None, None
    if callable(given):
        sample = sample_features(given, np.random.default_rng(0), 2, valuation)
        return given, sample.shape[1]
    # Logarithms leave the unit ball easily. The largest bid then grows with them.
    limit = np.inf if valuation.name == "loglog" else 1
    features = checked_features("contexts", given, valuation, limit)
    return features, features.shape[1]


def _context_bound(contexts: Floats | Sampler | None, valuation: Valuation) -> float:
    """The largest norm that a context's features can have."""
    if valuation.name != "loglog" or not isinstance(contexts, np.ndarray):
        return 1.0
    return max(1.0, float(np.linalg.norm(contexts, axis=1).max()))


def _check_within_ball(preferences: Floats, radius: float) -> None:
    """Refuse preferences of which one is longer than `radius`."""
    norm = np.linalg.norm(preferences, axis=1).max()
    if norm > radius * SLACK:
        raise InputError(
            f"preferences lie outside the ball: one has norm {norm:.6g}, and preference_bound "
            f"is {radius:.6g}. Raise the bound."
        )


def _check_room_to_drift(market: Market) -> None:
    """Refuse drift where the ball would keep the given preferences all but still."""
    known = market.known
    if not market.drift or market.preferences is None or market.wander >= known.noise.bound / 100:
        return
    longest = np.linalg.norm(market.preferences, axis=1).max()
    needed = longest + known.noise.bound * known.dim**0.5
    raise InputError(
        f"drift moves the given preferences, but preference_bound {known.preference_bound:.4g} "
        f"leaves them no room. Raise it to {needed:.4g}."
    )


def _noise_range(noise: Noise, given: Any) -> tuple[float, float]:
    """The lowest and highest noise bound that the seller thinks possible."""
    if given is None:
        return noise.bound / 2, noise.bound
    if np.array(given, dtype=object).shape != (2,):
        raise InputError(f"noise_range must be a pair (lowest, highest), not {given!r}.")
    low = number("Each end of noise_range", given[0])
    high = number("Each end of noise_range", given[1])
    if not low <= noise.bound <= high:
        raise InputError(
            f"noise_range ({low:g}, {high:g}) must be ordered and hold noise_bound {noise.bound:g}."
        )
    return low, high


def _ambiguity_set(given: Any) -> tuple[Noise, ...] | None:
    """The noise laws that the keyword `ambiguity` lists."""
    if given is None:
        return None
    if not isinstance(given, list | tuple) or not given:
        raise InputError("ambiguity must be a list of SciPy distributions or (name, bound) pairs.")
    laws = []
    for entry in given:
        is_pair = isinstance(entry, list | tuple) and len(entry) == 2
        laws.append(make_noise(*entry) if is_pair else make_noise(entry))
    return tuple(laws)


def _noise_schedule(given: Any, horizon: int, known: Knowledge) -> str | Floats:
    """The keyword `noise_schedule` as a market holds it: a function becomes a table by period."""
    if not callable(given):
        return choice("noise_schedule", given, ("fixed", "random"))

    def checked_entry(period: int) -> float:
        name = f"noise_schedule({period})"
        entry = given(period)
        if known.ambiguity:
            return integer(f"{name}, a place in ambiguity,", entry, 0, len(known.ambiguity) - 1)
        return number(f"{name}, a bound in noise_range,", entry, *known.noise_range, closed=True)

    return np.array([checked_entry(period) for period in range(1, horizon + 1)], dtype=np.float64)


def rival_seats(given: object, n_buyers: int) -> dict[int, Any]:
    """What the keyword `rivals` gives for each seat that is not truthful."""
    n_rivals = n_buyers - 1
    rivals = given if isinstance(given, list | tuple) else [given] * n_rivals
    if len(rivals) != n_rivals:
        raise InputError(f"rivals must be one bidder or a list of {n_rivals}, not {len(rivals)}.")
    return {
        seat: rival
        for seat, rival in enumerate(rivals, 1)
        if rival is not None and rival != "truthful"
    }


def _checked_rivals(given: Any, n_buyers: int) -> dict[int, Bidder]:
    """The keyword `rivals` by seat. Each must be a bidder already."""
    rivals = rival_seats(given, n_buyers)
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
    max_bid: float | None = None,
    rivals: Any = None,
    action: str = "multiplier",
    reward: str = "discounted",
    information: str = "private",
    drift: float | None = None,
    clearing: str = "lazy",
    residuals: Any = None,
    floors: Any = None,
    fit: Mapping[str, Any] | None = None,
) -> Market:
    """The market of these keywords, with their defaults. `AuctionEnv` documents them."""
    if fit is not None and not isinstance(fit, Mapping):
        raise InputError(f"fit must be the table that `corp-env fit` writes, not {fit!r}.")
    model = Valuation(choice("valuation", valuation, VALUATIONS), number("unit", unit))
    implied_buyers = {"n_buyers": n_buyers}
    implied_dims = {"dim": dim}
    if preferences is not None:
        preferences = matrix("preferences", preferences, "(n_buyers, dim)")
        implied_buyers["preferences"] = preferences.shape[0]
        implied_dims["preferences"] = preferences.shape[1]
    contexts, implied_dims["contexts"] = _checked_contexts(contexts, model)
    if residuals is not None:
        residuals = checked_residuals(residuals, contexts)
        implied_buyers["residuals"] = residuals.shape[1]
        if noise_schedule != "fixed":
            raise InputError("residuals take the place of the noise, so leave out noise_schedule.")
    n_buyers = _agreed_size("n_buyers", 2, MAX_BUYERS, implied_buyers)
    dim = _agreed_size("dim", 3, MAX_DIM, implied_dims)

    law = make_noise(noise, noise_bound)
    ambiguity_set = _ambiguity_set(ambiguity)
    if ambiguity_set and noise_range is not None:
        raise InputError("Give either ambiguity or noise_range: each defines the ambiguity set.")
    noise_range = _noise_range(law, noise_range)
    if preference_bound is None:
        preference_bound = default_radius(law, dim)
    radius = number("preference_bound", preference_bound)
    if preferences is not None:
        _check_within_ball(preferences, radius)

    context_bound = _context_bound(contexts, model)
    largest_noise = max([noise_range[1], *(one.bound for one in ambiguity_set or ())])
    if residuals is not None:
        largest_noise = max(largest_noise, float(np.nanmax(residuals)))
    index_bound = context_bound * radius + largest_noise
    known = Knowledge(
        n_buyers=n_buyers,
        dim=dim,
        preference_bound=radius,
        index_bound=index_bound,
        max_bid=_largest_bid(model, index_bound, max_bid),
        valuation=model,
        noise=law,
        noise_range=noise_range,
        ambiguity=ambiguity_set,
        clearing=choice("clearing", clearing, CLEARINGS),
    )

    market = Market(
        seller=seller_for_market(seller, known),
        known=known,
        horizon=integer("horizon", horizon),
        gamma=number("gamma", gamma, 0, 1),
        noise_schedule="fixed",
        preferences=preferences,
        contexts=contexts,
        context_bound=context_bound,
        rivals=_checked_rivals(rivals, n_buyers),
        action=choice("action", action, ("multiplier", "bid", "discrete")),
        reward=choice("reward", reward, ("discounted", "undiscounted")),
        information=choice("information", information, ("private", "transparent")),
        drift=None if drift is None else number("drift", drift),
        residuals=residuals,
        floors=None if floors is None else checked_floors(floors, contexts),
    )
    _check_room_to_drift(market)
    market.check_size(1)
    if market.horizon > MAX_HORIZON:
        raise InputError(f"horizon {horizon:,} is past the limit of {MAX_HORIZON:,}. Lower it.")
    market.seller.check(known)
    return replace(market, noise_schedule=_noise_schedule(noise_schedule, market.horizon, known))


KEYWORDS = tuple(inspect.signature(_build).parameters)


def _largest_bid(model: Valuation, index_bound: float, max_bid: float | None) -> float:
    """The paper's B: `max_bid`, or else the largest value that the ball and the noise allow."""
    cap = None if max_bid is None else number("max_bid", max_bid)
    has_low_cap = cap is not None and model.index(np.array(cap), 0) <= MAX_INDEX
    limit = MAX_CAPPED_INDEX if has_low_cap else MAX_INDEX
    if not model.linear and index_bound > limit:
        other_fix = "" if has_low_cap else ", or set max_bid near the top values"
        raise InputError(
            f"{model.name} valuations of an index as large as {index_bound:.4g} lose all "
            f"precision. Keep preference_bound plus the largest noise below {limit}{other_fix}."
        )
    return cap or float(model.money(np.array(index_bound)))


def _warn_of(finding: Finding) -> None:
    # With one location for all callers, Python shows each warning once.
    warnings.warn(finding.sentence(), MarketWarning, stacklevel=1)


def make_market(**keywords: Any) -> Market:
    """Check the keywords that `AuctionEnv` documents, and build their market. Nothing is played.

    Rivals must be ready bidders, and a seller's defaults that depend on the market stay open. Most
    callers want `open_market`, which sees to both. The commands call `training`'s `build_market`,
    which also tries users' sellers and rivals, and refuses faulty ones.
    """
    check_keywords("keyword", keywords, KEYWORDS)
    keywords = with_tables_loaded(keywords)
    market = replace(_build(**keywords), keywords=keywords)
    if isinstance(market.seller, SCORP) and allows_negative_values(market):
        _warn_of(NegativeValues(biased_seller="SCORP"))
    if starves_corp(market):
        _warn_of(NarrowNoise())
    return market
