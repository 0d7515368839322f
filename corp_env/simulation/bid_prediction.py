"""Predicting each buyer's bid from the item's features, as the first step in fitting `static`.

A prediction is a row of weights, one for each feature and then a constant, on the index scale.
"""

import numpy as np

from corp_env.arrays import Bools, Floats

_PENALTIES = np.logspace(-6, 3, 37)  # of the ridge, over the largest eigenvalue of the features
_OUTLIER_SHARE = 0.01  # of the targets or residuals at each end, which are cut back


def predict(contexts: Floats, weights: Floats) -> Floats:
    """The indices that one row of weights gives, or with several rows a column for each."""
    return contexts @ weights[..., :-1].T + weights[..., -1]


def _ridge(contexts: Floats, targets: Floats) -> Floats:
    """(dim + 1,): the weights of a ridge regression with a constant, which is not penalised.

    The penalty is the one with the least score in generalised cross-validation: the sum of squared
    errors over the square of the degrees of freedom_left that the fit leaves.
    """
    n_targets = len(targets)
    centre = contexts.mean(axis=0)
    centred = contexts - centre
    deviations = targets - targets.mean()
    eigenvalues, axes = np.linalg.eigh(centred.T @ centred)
    slopes = np.zeros(contexts.shape[1])
    if eigenvalues[-1] > 1e-12 * n_targets:  # else the contexts are all the same
        projections = axes.T @ (centred.T @ deviations)
        inverses = 1 / (eigenvalues + eigenvalues[-1] * _PENALTIES[:, None])
        explained = (projections**2 * inverses * (2 - eigenvalues * inverses)).sum(axis=1)
        squared_errors = np.maximum(deviations @ deviations - explained, 0)
        freedom_left = n_targets - 1 - (eigenvalues * inverses).sum(axis=1)
        scores = np.where(
            freedom_left > 1, squared_errors / np.maximum(freedom_left, 1) ** 2, np.inf
        )
        if np.isfinite(scores).any():
            slopes = axes @ (projections * inverses[scores.argmin()])
    return np.append(slopes, targets.mean() - centre @ slopes)


def without_extremes(numbers: Floats) -> Floats:
    """The numbers, with the lowest and highest few moved in to the nearest of the rest."""
    low = np.quantile(numbers, _OUTLIER_SHARE, method="higher")
    high = np.quantile(numbers, 1 - _OUTLIER_SHARE, method="lower")
    return numbers.clip(min(low, high), max(low, high))


def robust_regression(contexts: Floats, targets: Floats) -> Floats:
    """(dim + 1,): the weights of a regression that a few wild targets cannot steer.

    A first fit cuts back the extreme targets, and a second the extreme errors of the first.
    """
    rough = _ridge(contexts, without_extremes(targets))
    predicted = predict(contexts, rough)
    return _ridge(contexts, predicted + without_extremes(targets - predicted))


def regression_by_group(contexts: Floats, indices: Floats, usable: Bools, groups: Bools) -> Floats:
    """(groups, dim + 1): weights for each group of buyers, shrunk towards those of all buyers.

    Args:
        contexts: (auctions, dim).
        indices: (auctions, buyers): the bids on the index scale.
        usable: (auctions, buyers): which of those to learn from.
        groups: (groups, buyers): who belongs to each group.
    """
    auctions, buyers = np.nonzero(usable)
    targets = indices[auctions, buyers]
    pooled = robust_regression(contexts[auctions], targets)
    residuals = targets - predict(contexts, pooled)[auctions]
    weights = np.tile(pooled, (len(groups), 1))
    for number, members in enumerate(groups):
        own = members[buyers]
        if own.any():
            weights[number] += robust_regression(contexts[auctions[own]], residuals[own])
    return weights
