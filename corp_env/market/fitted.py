"""The keyword `fit`, by which a market is known to have been fitted to a log.

It holds the fit's summary and a digest of the contexts that the fit produced. With other contexts
the summary no longer describes the market, and so the market does not count as fitted.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_DIGEST_KEY = "contexts_sha256"


def _digest(contexts: ArrayLike) -> str | None:
    """The hash of an array's numbers, or None for anything that is not an array of numbers."""
    try:
        array = np.ascontiguousarray(contexts, dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return hashlib.sha256(array.tobytes()).hexdigest()


def fit_keyword(summary: Mapping[str, Any], contexts: ArrayLike) -> dict[str, Any]:
    """The value of the keyword `fit` for a market with these contexts."""
    return {**summary, _DIGEST_KEY: _digest(contexts)}


def fit_of(keywords: Mapping[str, Any]) -> Any:
    """The summary of the fit that these keywords come from, or None if they are not a fit's."""
    if keywords.get("fit") is None:
        return None
    summary = dict(keywords["fit"])
    expected = summary.pop(_DIGEST_KEY, None)
    if expected is not None and expected != _digest(keywords.get("contexts", ())):
        return None
    return summary
