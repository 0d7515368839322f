"""Checking the contexts that a user gives, as a table or as a sampler."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from corp_env.arrays import Floats
from corp_env.checks import matrix
from corp_env.errors import InputError
from corp_env.values.valuation import Valuation

SLACK = 1 + 1e-6
"""The factor by which a norm may pass its limit, for a unit vector that was rounded to float32."""

Sampler = Callable[[np.random.Generator, int], ArrayLike]
"""From a generator and a count to that many contexts."""


def checked_features(name: str, contexts: ArrayLike, valuation: Valuation, limit: float) -> Floats:
    """The features phi(x) of a user's contexts, whose norm may not pass `limit`."""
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
