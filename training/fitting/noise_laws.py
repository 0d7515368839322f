"""Choosing the named noise law that describes a regression's residuals."""

import functools
import math

import numpy as np

from corp_env.arrays import Floats
from corp_env.values.noise import NOISES, SKEWED_NOISES, Noise, make_noise
from training.results.fit import NoiseFit

_QUANTILE_LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
_HISTOGRAM_BINS = 48
_NARROWING_FACTORS = (1, 0.9, 0.8, 0.7, 0.6, 0.5)
"""Heavy tails inflate the variance, so a narrower law may suit the bulk of the residuals better."""
_NEARLY_AS_CLOSE = 0.05
"""In Kolmogorov distance: a law within this of the nearest one is worth trying too."""
_LEAST_SAMPLING_MARGIN = 0.005
"""In Kolmogorov distance: a smaller lead does not count, however many residuals there are."""
_LARGEST_CDF_DEVIATION = 0.5
"""Over the root of a sample's size, the largest standard error of its distribution function."""
_INTEGRATION_POINTS = 100_000
_DISTANCE_POINTS = 10_000


@functools.cache
def unit_laws() -> dict[str, Noise]:
    """Each named law, scaled to variance 1."""
    midpoints = (np.arange(_INTEGRATION_POINTS) + 0.5) / _INTEGRATION_POINTS
    laws = {}
    for name in NOISES:
        deviation = float(make_noise(name, 1.0).ppf(midpoints).std())
        laws[name] = make_noise(name, 1 / deviation)
    return laws


def _kolmogorov_distance(sorted_residuals: Floats, law: Noise) -> float:
    """The largest gap between the residuals' distribution function and the law's."""
    count = len(sorted_residuals)
    ranks = np.arange(0, count, max(1, count // _DISTANCE_POINTS))
    expected = 1 - law.survival(sorted_residuals[ranks])
    observed = (ranks + 0.5) / count
    return float(np.abs(expected - observed).max())


def nearest_laws(residuals: Floats, deviation: float) -> list[Noise]:
    """The laws that describe the residuals about as well as any does, the nearest first.

    Each named law is tried at the residuals' standard `deviation` and at narrower widths, and is
    scored by its Kolmogorov distance at its best width. A skewed or a narrowed law has a margin for
    sampling error added to its distance, so that it comes first only if it is clearly nearer.
    """
    sorted_residuals = np.sort(residuals)
    sampling_margin = _LEAST_SAMPLING_MARGIN + _LARGEST_CDF_DEVIATION / math.sqrt(len(residuals))
    scores: dict[Noise, float] = {}
    for name, unit_law in unit_laws().items():
        distances = {}
        for factor in _NARROWING_FACTORS:
            law = unit_law.scaled(bound=unit_law.bound * deviation * factor)
            distances[law] = _kolmogorov_distance(sorted_residuals, law)
            if factor < 1:
                distances[law] += 2 * sampling_margin
        law_at_best_width = min(distances, key=distances.__getitem__)
        scores[law_at_best_width] = distances[law_at_best_width]
        if name in SKEWED_NOISES:
            scores[law_at_best_width] += sampling_margin
    limit = min(scores.values()) + _NEARLY_AS_CLOSE
    return [law for law in sorted(scores, key=scores.__getitem__) if scores[law] < limit]


def fit_noise(residuals: Floats, law: Noise, semilog: bool = False) -> NoiseFit:
    """The summary of how well the law fits the residuals, with their quantiles and histogram."""
    ordered = np.sort(residuals)
    edges = np.linspace(law.low - law.bound / 2, law.high + law.bound / 2, _HISTOGRAM_BINS + 1)
    counts, _ = np.histogram(ordered.clip(edges[0], edges[-1]), edges)
    return {
        "law": law.shape.name,
        "bound": law.bound,
        "distance": _kolmogorov_distance(ordered, law),
        "outside": float(np.mean((ordered < law.low) | (ordered > law.high))),
        "scale": "logarithm of the bid" if semilog else "the log's money",
        "levels": _QUANTILE_LEVELS.tolist(),
        "observed": np.quantile(ordered, _QUANTILE_LEVELS).tolist(),
        "fitted": law.ppf(_QUANTILE_LEVELS).tolist(),
        "edges": edges.tolist(),
        "histogram": (counts / len(ordered)).tolist(),
        "expected": (-np.diff(law.survival(edges))).tolist(),
    }
