"""Buyers' preferences by least squares with shrinkage, and their score on held-out bids.

Throughout, `rows` are positions in the log, and `targets` and `buyers` have an entry for every row
of the log. Buyers are numbered from 0, those with most rows first.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError
from training.fitting.noise_laws import nearest_laws
from training.fitting.reading.rows import Encoder, Rows

FOLDS = 5
_ROWS_AT_A_TIME = 2**15
_REGULAR_ROWS = 10
"""A buyer with this many rows gets slopes of his own. Others differ in their intercept alone."""
_MAX_REGULARS = 200
_RIDGE_PENALTIES = np.geomspace(1e-4, 1e8, 49)


def _normal_equations(encode: Encoder, targets: Floats, rows: Rows) -> Floats:
    """X'X with X'y as a last column, in bounded memory."""
    columns = len(encode.names)
    equations = np.zeros((columns, columns + 1))
    for start in range(0, len(rows), _ROWS_AT_A_TIME):
        chunk = rows[start : start + _ROWS_AT_A_TIME]
        contexts = encode(chunk)
        equations[:, :-1] += contexts.T @ contexts
        equations[:, -1] += targets[chunk] @ contexts
    return equations


def least_norm(equations: Floats) -> Floats:
    """The shortest solution of the normal equations, given as X'X with X'y as a last column."""
    solution = np.linalg.lstsq(equations[:, :-1], equations[:, -1], rcond=1e-11)[0]
    return np.asarray(solution, np.float64)


def targets_of(bids: Floats, semilog: bool) -> Floats:
    """What is regressed: the bids, or their logarithms where they have one."""
    if semilog:
        return np.log(np.where(bids > 0, bids, 1))
    return bids


@dataclass(frozen=True)
class BuyerPreferences:
    """Every buyer's preferences, as his departure from those fitted to all bids together."""

    pooled: Floats
    """The regression over all buyers."""
    intercept_shifts: Floats
    """By buyer, what is added to the intercept. It is 0 for a buyer in `departures`."""
    departures: dict[int, Floats]
    """For each buyer with enough rows, what is added to all coefficients."""
    parameters: float
    """The effective number of parameters, which shrinkage lowers."""

    def average(self, weights: Floats) -> Floats:
        """The mean preferences of the buyers, under weights that sum to 1."""
        weighted = (weights[buyer] * departure for buyer, departure in self.departures.items())
        mean = self.pooled + sum(weighted)
        mean[0] += weights @ self.intercept_shifts
        return mean

    def strengths(self, context: Floats) -> Floats:
        """By buyer, how far his mean target in this context lies above the pooled one."""
        strengths = self.intercept_shifts.copy()
        for buyer, departure in self.departures.items():
            strengths[buyer] += context @ departure
        return strengths


def _intercept_penalty(residuals: Floats, buyers: Rows) -> float:
    """The ridge penalty on a buyer's intercept, by one-way analysis of variance.

    It is the noise's variance over that of the buyers' intercepts, and infinite if the buyers show
    no difference. Both arguments have an entry for each row in use.
    """
    counts = np.bincount(buyers)
    n_rows = len(buyers)
    n_buyers = np.count_nonzero(counts)
    if n_buyers < 2 or n_rows - n_buyers < _REGULAR_ROWS:
        return math.inf
    squares_between = (np.bincount(buyers, residuals) ** 2 / np.maximum(counts, 1)).sum()
    noise_variance = (residuals @ residuals - squares_between) / (n_rows - n_buyers)
    excess = squares_between - (n_buyers - 1) * noise_variance
    buyer_variance = excess / (n_rows - counts @ counts / n_rows)
    if buyer_variance > 0:
        return float(max(noise_variance, 0) / buyer_variance)
    return math.inf


class _BuyerRidge:
    """One buyer's ridge regression, factored so that any penalty on his slopes is cheap to try.

    The intercept has a penalty of its own and is eliminated first. What is left of the normal
    equations is diagonalised.

    Args:
        equations: His normal equations, X'X with X'y as a last column.
        sum_of_squares: y'y.
        centring: The matrix that takes coefficients of centred columns to those of X.
        intercept_penalty: The penalty on his intercept among the centred columns.
    """

    def __init__(
        self, equations: Floats, sum_of_squares: float, centring: Floats, intercept_penalty: float
    ) -> None:
        centred = centring.T @ equations
        gram = centred[:, :-1] @ centring
        moments = centred[:, -1]
        intercept_weight = gram[0, 0] + intercept_penalty
        self._centring = centring
        self._intercept_alone = moments[0] / intercept_weight
        self._intercept_per_slope = gram[0, 1:] / intercept_weight
        slope_gram = gram[1:, 1:] - np.outer(self._intercept_per_slope, gram[0, 1:])
        slope_moments = moments[1:] - self._intercept_alone * gram[0, 1:]
        eigenvalues, self._eigenvectors = np.linalg.eigh(slope_gram)
        self._eigenvalues = np.maximum(eigenvalues, 0)
        self._rotated_moments = self._eigenvectors.T @ slope_moments
        self._squares_after_intercept = sum_of_squares - self._intercept_alone * moments[0]

    def penalised_squares(self, penalties: Floats) -> Floats:
        """The least penalised sum of squares under each of the penalties."""
        explained = self._rotated_moments**2 / (self._eigenvalues + penalties[:, None])
        return np.asarray(self._squares_after_intercept - explained.sum(axis=1))

    def log_determinants(self, penalties: Floats) -> Floats:
        """The marginal likelihood's charge for complexity, under each of the penalties."""
        return np.asarray(np.log1p(self._eigenvalues / penalties[:, None]).sum(axis=1))

    def coefficients(self, penalty: float) -> Floats:
        """The solution, for the columns as they were given."""
        slopes = self._eigenvectors @ (self._rotated_moments / (self._eigenvalues + penalty))
        intercept = self._intercept_alone - self._intercept_per_slope @ slopes
        return np.asarray(self._centring @ np.r_[intercept, slopes])

    def effective_slopes(self, penalty: float) -> float:
        """The degrees of freedom that his slopes use."""
        return float((self._eigenvalues / (self._eigenvalues + penalty)).sum())


def _likeliest_penalty(ridges: Iterable[_BuyerRidge], n_rows: int) -> float:
    """The one penalty on all buyers' slopes that maximises the marginal likelihood."""
    squares = np.zeros(len(_RIDGE_PENALTIES))
    log_determinants = np.zeros(len(_RIDGE_PENALTIES))
    for ridge in ridges:
        squares += ridge.penalised_squares(_RIDGE_PENALTIES)
        log_determinants += ridge.log_determinants(_RIDGE_PENALTIES)
    deviances = log_determinants + n_rows * np.log(np.maximum(squares, 1e-300))
    return float(_RIDGE_PENALTIES[np.argmin(deviances)])


def _positions_by_buyer(row_buyers: Rows, wanted: list[int]) -> dict[int, Rows]:
    """For each of the `wanted` buyers, the positions in `row_buyers` that hold him."""
    positions = np.flatnonzero(np.isin(row_buyers, wanted))
    positions = positions[np.argsort(row_buyers[positions], kind="stable")]
    sorted_buyers = row_buyers[positions]
    groups = {}
    for buyer in wanted:
        start, end = np.searchsorted(sorted_buyers, [buyer, buyer + 1])
        groups[buyer] = positions[start:end]
    return groups


def solve(encode: Encoder, targets: Floats, rows: Rows, buyers: Rows) -> BuyerPreferences:
    """The pooled regression of `targets[rows]`, and each buyer's departure from it.

    Departures are shrunk by empirical Bayes: the less a buyer's rows say, the nearer he stays to
    the pooled fit.
    """
    equations = _normal_equations(encode, targets, rows)
    pooled = least_norm(equations)
    residuals = np.zeros(len(targets))
    residuals[rows] = targets[rows] - encode.times(pooled, rows)

    row_buyers = buyers[rows]
    counts = np.bincount(row_buyers, minlength=buyers.max() + 1)
    intercept_penalty = _intercept_penalty(residuals[rows], row_buyers)
    weights = 1 / (np.maximum(counts, 1) + intercept_penalty)
    intercept_shifts = np.bincount(row_buyers, residuals[rows], len(counts)) * weights
    parameters = float(len(pooled) + counts @ weights)

    regulars = np.flatnonzero(counts >= _REGULAR_ROWS)[:_MAX_REGULARS]
    if np.count_nonzero(counts) < 2 or not len(regulars):
        return BuyerPreferences(pooled, intercept_shifts, {}, parameters)

    column_means = equations[0, :-1] / len(rows)
    centring = np.eye(len(pooled))
    centring[0, 1:] = -column_means[1:]
    ridges = {}
    for buyer, positions in _positions_by_buyer(row_buyers, regulars.tolist()).items():
        own_rows = rows[positions]
        own_equations = _normal_equations(encode, residuals, own_rows)
        sum_of_squares = float(residuals[own_rows] @ residuals[own_rows])
        ridges[buyer] = _BuyerRidge(own_equations, sum_of_squares, centring, intercept_penalty)
    penalty = _likeliest_penalty(ridges.values(), int(counts[regulars].sum()))
    departures = {buyer: ridge.coefficients(penalty) for buyer, ridge in ridges.items()}
    parameters += sum(ridge.effective_slopes(penalty) for ridge in ridges.values())
    intercept_shifts[regulars] = 0
    return BuyerPreferences(pooled, intercept_shifts, departures, parameters)


def predict(encode: Encoder, preferences: BuyerPreferences, rows: Rows, buyers: Rows) -> Floats:
    """The mean target of each of the rows, under the preferences of its own buyer."""
    row_buyers = buyers[rows]
    means = encode.times(preferences.pooled, rows) + preferences.intercept_shifts[row_buyers]
    for buyer, positions in _positions_by_buyer(row_buyers, list(preferences.departures)).items():
        means[positions] += encode.times(preferences.departures[buyer], rows[positions])
    return means


@dataclass(frozen=True)
class HeldOut:
    """How well a valuation model predicts bids that it was not fitted to."""

    r2: float
    """Of the bids, or of their logarithms."""
    r2_features: float
    """The same against each buyer's own mean, so that only the features get credit."""
    log_likelihood: Floats
    """Of each bid, as money, so that the models can be compared. NaN where it was not scored."""


def _less_buyer_means(targets: Floats, buyers: Rows) -> Floats:
    """Each target less its buyer's mean, or less the overall mean if he has few rows."""
    counts = np.bincount(buyers)
    own_means = np.bincount(buyers, targets) / np.maximum(counts, 1)
    means = np.where(counts >= _REGULAR_ROWS, own_means, targets.mean())
    return np.asarray(targets - means[buyers])


def _log_density(residuals: Floats, variance: float) -> Floats:
    """The log density of each residual under the named law nearest to them, at that variance.

    A residual past the law's bound must not count as impossible, so Student's t with three degrees
    of freedom takes a twentieth of the weight.
    """
    law = nearest_laws(residuals, math.sqrt(variance))[0]
    scaled = residuals / law.bound
    within_bounds = (scaled > law.shape.low) & (scaled < law.shape.high)
    law_density = np.where(within_bounds, law.shape.cdf(scaled, 1), 0)  # the cdf's first derivative
    t_density = 2 / (math.pi * math.sqrt(3 * variance) * (1 + residuals**2 / (3 * variance)) ** 2)
    return np.asarray(np.log(0.95 * law_density / law.bound + 0.05 * t_density))


def held_out(
    encode: Encoder, bids: Floats, folds: list[Rows], buyers: Rows, semilog: bool
) -> HeldOut:
    """Score a valuation model by cross-validation: each fold is predicted from the others."""
    targets = targets_of(bids, semilog)
    rows = np.concatenate(folds)
    fold_residuals = []
    for fold in folds:
        training_rows = np.setdiff1d(rows, fold, assume_unique=True)
        preferences = solve(encode, targets, training_rows, buyers)
        fold_residuals.append(targets[fold] - predict(encode, preferences, fold, buyers))
    residuals = np.concatenate(fold_residuals)

    scored = targets[rows]
    within_buyer = _less_buyer_means(scored, buyers[rows])
    if np.abs(within_buyer).max() <= 1e-12 * np.abs(scored).max():
        raise InputError("Each buyer always bids the same, or nearly, which leaves nothing to fit.")
    mean_square = max(float(np.mean(residuals**2)), 1e-30 * scored.var())

    log_likelihood = np.full(len(bids), np.nan)
    log_likelihood[rows] = _log_density(residuals, mean_square)
    if semilog:
        log_likelihood[rows] -= scored  # the Jacobian of the logarithm
    return HeldOut(
        r2=float(1 - mean_square / scored.var()),
        r2_features=float(1 - mean_square / np.mean(within_buyer**2)),
        log_likelihood=log_likelihood,
    )
