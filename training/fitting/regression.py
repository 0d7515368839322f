"""Preferences by shrunken least squares, their held-out fit, and a noise law from residuals."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.values.noise import NOISES, SKEWED_NOISES, Noise, make_noise
from training.fitting.reading.rows import Encoder, Rows
from training.results.fit import NoiseFit

FOLDS = 5
_PIECE = 2**15
_LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
_REGULAR_ROWS, _MAX_REGULARS = 10, 200  # other buyers differ from the pooled fit in level alone
_NARROWER = (1, 0.9, 0.8, 0.7, 0.6, 0.5)
_PENALTIES = np.geomspace(1e-4, 1e8, 49)


def _pieces(rows: Rows) -> Iterator[Rows]:
    return (rows[first : first + _PIECE] for first in range(0, len(rows), _PIECE))


def _moments(encode: Encoder, targets: Floats, rows: Rows) -> Floats:
    """X'X with X'y as a last column, in bounded memory."""
    total = np.zeros((len(encode.names), len(encode.names) + 1))
    for piece in _pieces(rows):
        contexts = encode(piece)
        total[:, :-1] += contexts.T @ contexts
        total[:, -1] += targets[piece] @ contexts
    return total


def least_norm(moments: Floats) -> Any:
    """The shortest solution of the normal equations, given as X'X with X'y as a last column."""
    return np.linalg.lstsq(moments[:, :-1], moments[:, -1], rcond=1e-11)[0]


def targets_of(bids: Floats, semilog: bool) -> Floats:
    """What is regressed: the bids, or their logarithms where they have one."""
    return np.log(np.where(bids > 0, bids, 1)) if semilog else bids


@dataclass(frozen=True)
class Tastes:
    """Buyer i's preferences are `pooled`, plus `levels[i]` in the intercept, plus `tilts[i]`."""

    pooled: Floats
    levels: Floats
    tilts: dict[int, Floats]
    parameters: float
    """How many were in effect fitted."""

    def blend(self, weights: Floats) -> Floats:
        """The mean preferences of the buyers, under weights that sum to 1."""
        mean = self.pooled + sum(weights[buyer] * tilt for buyer, tilt in self.tilts.items())
        mean[0] += weights @ self.levels
        return mean


def _level_penalty(residuals: Floats, buyers: Rows) -> float:
    """The noise's variance over that of the buyers' levels, by analysis of variance."""
    counts = np.bincount(buyers)
    rows, present = len(buyers), np.count_nonzero(counts)
    between = (np.bincount(buyers, residuals) ** 2 / np.maximum(counts, 1)).sum()
    if present < 2 or rows - present < _REGULAR_ROWS:
        return math.inf
    noise = (residuals @ residuals - between) / (rows - present)
    spread = (between - (present - 1) * noise) / (rows - counts @ counts / rows)
    return float(max(noise, 0) / spread) if spread > 0 else math.inf


def _tilts(
    encode: Encoder, residuals: Floats, groups: dict[int, Rows], centre: Floats, penalty: float
) -> tuple[dict[int, Floats], float]:
    """Each buyer's ridge regression of the pooled residuals, and its effective parameters.

    His level at `centre` has the given penalty. All slopes share the likeliest of `_PENALTIES`.
    """
    shift = np.eye(len(centre))
    shift[0, 1:] = -centre[1:]
    parts, left, volume = {}, np.zeros(len(_PENALTIES)), np.zeros(len(_PENALTIES))
    for buyer, rows in groups.items():
        moments = shift.T @ _moments(encode, residuals, rows)
        gram, pull = moments[:, :-1] @ shift, moments[:, -1]
        level, lean = pull[0] / (gram[0, 0] + penalty), gram[0, 1:] / (gram[0, 0] + penalty)
        sizes, axes = np.linalg.eigh(gram[1:, 1:] - np.outer(lean, gram[0, 1:]))
        sizes, along = np.maximum(sizes, 0), axes.T @ (pull[1:] - level * gram[0, 1:])
        left += residuals[rows] @ residuals[rows] - level * pull[0]
        left -= (along**2 / (sizes + _PENALTIES[:, None])).sum(axis=1)
        volume += np.log1p(sizes / _PENALTIES[:, None]).sum(axis=1)
        parts[buyer] = level, lean, sizes, axes, along
    count = sum(map(len, groups.values()))
    ridge = _PENALTIES[np.argmin(volume + count * np.log(np.maximum(left, 1e-300)))]
    tilts, parameters = {}, 0.0
    for buyer, (level, lean, sizes, axes, along) in parts.items():
        slopes = axes @ (along / (sizes + ridge))
        tilts[buyer] = shift @ np.r_[level - lean @ slopes, slopes]
        parameters += (sizes / (sizes + ridge)).sum()
    return tilts, parameters


def _grouped(rows: Rows, buyers: Rows, which: Any) -> dict[int, Rows]:
    """The places in `rows` of each of the buyers `which`."""
    own = buyers[rows]
    places = np.flatnonzero(np.isin(own, list(which)))
    places = places[np.argsort(own[places], kind="stable")]
    ends = np.searchsorted(own[places], [(one, one + 1) for one in which])
    return {int(one): places[start:end] for one, (start, end) in zip(which, ends, strict=True)}


def solve(encode: Encoder, targets: Floats, rows: Rows, buyers: Rows) -> Tastes:
    """The pooled regression of `targets[rows]`, and each buyer's departure from it.

    Departures are shrunk by empirical Bayes: the less a buyer's rows say, the nearer he stays to
    the pooled fit. `buyers` numbers each row's buyer, those with most rows first.
    """
    moments = _moments(encode, targets, rows)
    pooled, residuals = least_norm(moments), np.zeros(len(targets))
    residuals[rows] = targets[rows] - encode.times(pooled, rows)
    counts = np.bincount(buyers[rows], minlength=buyers.max() + 1)
    penalty = _level_penalty(residuals[rows], buyers[rows])
    weights = 1 / (np.maximum(counts, 1) + penalty)
    levels = np.bincount(buyers[rows], residuals[rows], len(counts)) * weights
    regulars = np.flatnonzero(counts >= _REGULAR_ROWS)[:_MAX_REGULARS]
    fitted = float(len(pooled) + counts @ weights)
    if np.count_nonzero(counts) < 2 or not len(regulars):
        return Tastes(pooled, levels, {}, fitted)
    groups = {one: rows[places] for one, places in _grouped(rows, buyers, regulars).items()}
    tilts, parameters = _tilts(encode, residuals, groups, moments[0, :-1] / len(rows), penalty)
    levels[regulars] = 0
    return Tastes(pooled, levels, tilts, fitted + parameters)


def predict(encode: Encoder, tastes: Tastes, rows: Rows, buyers: Rows) -> Floats:
    """<x, preferences> for those rows and their buyers."""
    means = encode.times(tastes.pooled, rows) + tastes.levels[buyers[rows]]
    for buyer, places in _grouped(rows, buyers, tastes.tilts).items():
        means[places] += encode.times(tastes.tilts[buyer], rows[places])
    return means


def balance(contexts: Floats, preferences: Floats) -> tuple[Floats, Floats]:
    """The same mean values with contexts in the unit ball, and the intercept weighted so that the
    preferences are shortest. A needlessly large ball would slow the seller's learning."""
    weights = np.geomspace(1, 64, 25)
    reach = np.sqrt((weights * contexts[0, 0]) ** 2 + np.square(contexts[:, 1:]).sum(axis=1).max())
    rest = np.square(preferences[:, 1:]).sum(axis=1, keepdims=True)
    best = (reach * np.sqrt((preferences[:, :1] / weights) ** 2 + rest).max(axis=0)).argmin()
    scales = np.r_[weights[best], np.ones(contexts.shape[1] - 1)] / reach[best]
    return contexts * scales, preferences / scales


@functools.cache
def unit_laws() -> dict[str, Noise]:
    """Each named law at variance 1."""
    middles = (np.arange(100_000) + 0.5) / 100_000
    return {
        name: make_noise(name, 1 / float(make_noise(name, 1.0).ppf(middles).std()))
        for name in NOISES
    }


def _distance(ordered: Floats, law: Noise) -> float:
    """Kolmogorov's, between sorted residuals and a law."""
    places = np.arange(0, len(ordered), max(1, len(ordered) // 10_000))
    return float(np.abs(1 - law.survival(ordered[places]) - (places + 0.5) / len(ordered)).max())


def near_laws(residuals: Floats, deviation: float) -> list[Noise]:
    """The laws that describe the residuals about as well as any does, the nearest first.

    A law has the residuals' standard `deviation`, so that no extreme sets its bound. To come first,
    a skewed one, or one narrowed to suit all but heavy tails, must be nearer by more than chance.
    """
    ordered, margin = np.sort(residuals), 0.005 + 0.5 / math.sqrt(len(residuals))
    scores = {}
    for name, law in unit_laws().items():
        scaled = [law.scaled(law.bound * deviation * factor) for factor in _NARROWER]
        distances = [_distance(ordered, one) + 2 * margin * (one != scaled[0]) for one in scaled]
        scores[scaled[np.argmin(distances)]] = min(distances) + margin * (name in SKEWED_NOISES)
    nearest = min(scores.values())
    return [law for law in sorted(scores, key=scores.__getitem__) if scores[law] < nearest + 0.05]


@dataclass(frozen=True)
class HeldOut:
    """How well a valuation model predicts bids that it was not fitted to."""

    r2: float
    """Of the bids, or of their logarithms."""
    r2_features: float
    """The same against each buyer's own mean, so that only the features get credit."""
    log_likelihood: Floats
    """Of each bid, as money, so that the models can be compared. NaN where it was not scored."""


def held_out(
    encode: Encoder, bids: Floats, folds: list[Rows], buyers: Rows, semilog: bool
) -> HeldOut:
    """Cross-validation: each fold is predicted from the others."""
    targets, rows = targets_of(bids, semilog), np.concatenate(folds)
    errors = []
    for fold in folds:
        tastes = solve(encode, targets, np.setdiff1d(rows, fold, assume_unique=True), buyers)
        errors.append(targets[fold] - predict(encode, tastes, fold, buyers))
    residuals, seen, counts = np.concatenate(errors), targets[rows], np.bincount(buyers[rows])
    means = np.bincount(buyers[rows], seen) / np.maximum(counts, 1)
    centred = seen - np.where(counts >= _REGULAR_ROWS, means, seen.mean())[buyers[rows]]
    if np.abs(centred).max() <= 1e-12 * np.abs(seen).max():
        raise InputError("Each buyer always bids the same, or nearly, which leaves nothing to fit.")
    error = max(float(np.mean(residuals**2)), 1e-30 * seen.var())
    law = near_laws(residuals, math.sqrt(error))[0]
    # A bid past the law's bound must not count as impossible, so a wide law takes a small share.
    z = residuals / law.bound
    inside = np.where((z > law.shape.low) & (z < law.shape.high), law.shape.cdf(z, 1), 0)
    wide = 2 / (math.pi * math.sqrt(3 * error) * (1 + residuals**2 / (3 * error)) ** 2)  # t(3)
    density = 0.95 * inside / law.bound + 0.05 * wide
    likelihood = np.full(len(bids), np.nan)
    likelihood[rows] = np.log(density) - seen * semilog  # the logarithm's Jacobian
    return HeldOut(
        float(1 - error / seen.var()), float(1 - error / np.mean(centred**2)), likelihood
    )


def fit_noise(residuals: Floats, law: Noise, semilog: bool = False) -> NoiseFit:
    """How well the law fits the residuals."""
    ordered = np.sort(residuals)
    edges = np.linspace(law.low - law.bound / 2, law.high + law.bound / 2, 49)
    counts = np.histogram(ordered.clip(edges[0], edges[-1]), edges)[0]
    return {
        "law": law.shape.name,
        "bound": law.bound,
        "distance": _distance(ordered, law),
        "outside": float(np.mean((ordered < law.low) | (ordered > law.high))),
        "scale": "logarithm of the bid" if semilog else "the log's money",
        "levels": _LEVELS.tolist(),
        "observed": np.quantile(ordered, _LEVELS).tolist(),
        "fitted": law.ppf(_LEVELS).tolist(),
        "edges": edges.tolist(),
        "histogram": (counts / len(ordered)).tolist(),
        "expected": (-np.diff(law.survival(edges))).tolist(),
    }
