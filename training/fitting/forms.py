"""Choosing the form in which each number enters the regression, by cross-validation.

The forms are those that `reading.rows.block` takes: "plain", "log", "sqrt" and "category", and
"plain+" and "log+", in which a number that is not positive stands for a missing one.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from corp_env.findings import Finding
from training.fitting.reading.rows import MAX_FEATURES, Log, Rows, block

Forms = dict[str, str]
"""The form of each feature, by its name."""

_MOST_CODES = 200
_ROWS_FOR_A_PLACEHOLDER = 10
_CLEAR_LEAD = 5
"""In held-out log likelihood: a smaller lead may be chance."""
_LEAST_GAIN = {"log": 0.005, "sqrt": 0.03, "category": 0.03, "plain+": 0.03, "log+": 0.03}
"""The share of the squared error that a form must save to replace the plain one."""
_COLUMN_PENALTY = 0.003
"""The same for each further column, which the seller has to learn."""
_CODE_NAME = re.compile(r"((?i:(^|[\W_])(id|no)|code|zip|sku)|[a-z]I[dD])$")


@dataclass(frozen=True)
class ReadAsCategories(Finding):
    """Whole numbers predict the bids clearly better as categories than as an amount."""

    feature: str

    def sentence(self) -> str:
        return f"{self.feature} behaves like a code, not an amount, and was read as categories."


@dataclass(frozen=True)
class MayBeCode(Finding):
    """Whole numbers were kept as an amount, although something suggests a code."""

    feature: str

    def sentence(self) -> str:
        return f"{self.feature} was read as an amount. If it is a code, pass --categorical."


def _distinct(numbers: Floats) -> Floats:
    return np.asarray(pd.unique(numbers[~np.isnan(numbers)]))


def _are_whole(numbers: Floats) -> bool:
    return not (numbers % 1).any()


def _possible_forms(log: Log, name: str) -> list[str]:
    """The forms worth trying for a feature. Only a number with over two values has a choice."""
    if name not in log.numbers:
        return ["plain"]
    numbers = log.numbers[name][log.used]
    distinct = _distinct(numbers)
    if len(distinct) <= 2:
        return ["plain"]
    forms = ["plain", "log", "sqrt"]
    if len(distinct) <= _MOST_CODES and _are_whole(distinct):
        forms.append("category")
    if np.sum(distinct <= 0) == 1 and np.sum(numbers <= 0) >= _ROWS_FOR_A_PLACEHOLDER:
        forms += ["plain+", "log+"]
    return forms


def _looks_like_code(log: Log, name: str) -> bool:
    """Whole numbers with a name such as "site_id", or long ones that differ only at the end."""
    distinct = _distinct(log.numbers[name][log.used])
    if len(distinct) <= 2 or not _are_whole(distinct):
        return False
    differ_only_at_the_end = distinct.min() >= 1e4 and distinct.min() > 20 * np.ptp(distinct)
    return bool(_CODE_NAME.search(name) or differ_only_at_the_end)


class _FormScorer:
    """Cross-validates any choice of forms, from cross products that are computed once.

    Args:
        sample: The rows of all folds, one fold after another.
        targets: What is regressed, for each of those rows.
        fold_sizes: The number of rows in each fold.
    """

    def __init__(
        self, sample: Log, features: Sequence[str], targets: Floats, fold_sizes: list[int]
    ) -> None:
        self._n_rows = len(targets)
        self.least_gain = 2 * _CLEAR_LEAD / self._n_rows
        """The fall in `log_error` that amounts to a clear lead in likelihood."""
        self.columns: dict[tuple[str, str], Rows] = {}
        """For each feature and possible form, its columns among the cross products."""
        rows = np.arange(self._n_rows)
        blocks = [np.ones((self._n_rows, 1))]
        width = 1
        for name in features:
            for form in _possible_forms(sample, name):
                blocks.append(block(sample, name, form)(rows))
                self.columns[name, form] = width + np.arange(blocks[-1].shape[1])
                width += blocks[-1].shape[1]
        blocks.append(targets[:, None] - targets.mean())
        self._cross_products = []
        for fold in np.split(rows, np.cumsum(fold_sizes)[:-1]):
            table = np.hstack([columns[fold] for columns in blocks])
            self._cross_products.append(table.T @ table)

    def log_error(self, forms: Forms) -> float:
        """The logarithm of the held-out sum of squares; infinite if the columns are too many."""
        feature_columns = [self.columns[name, form] for name, form in forms.items()]
        chosen = np.concatenate([[0], *feature_columns, [-1]])  # the intercept first, targets last
        n_columns = len(chosen) - 1
        if n_columns > min(MAX_FEATURES, self._n_rows / 3):
            return np.inf
        held_out = np.array([fold[np.ix_(chosen, chosen)] for fold in self._cross_products])
        training = held_out.sum(axis=0) - held_out
        grams = training[:, :-1, :-1] + 1e-8 * np.eye(n_columns)
        coefficients = np.linalg.solve(grams, training[:, :-1, -1:])[..., 0]
        residual_weights = np.c_[coefficients, -np.ones(len(held_out))]
        squares = np.einsum("fi,fij,fj->", residual_weights, held_out, residual_weights)
        rounding = 1e-12 * held_out[:, -1, -1].sum()
        return float(np.log(max(squares, rounding, 1e-300)))

    def _penalty(self, name: str, form: str) -> float:
        """How far a form must lower `log_error` to be worth it."""
        if form == "plain":
            return 0.0
        further_columns = len(self.columns[name, form]) - 1
        return max(_LEAST_GAIN[form], self.least_gain) + _COLUMN_PENALTY * further_columns

    def penalised_error(self, forms: Forms) -> float:
        """`log_error` plus the penalty of each form."""
        return self.log_error(forms) + sum(
            self._penalty(name, form) for name, form in forms.items()
        )

    def gain_as_category(self, forms: Forms, name: str) -> float:
        """How far `log_error` would fall if that feature were a category."""
        if (name, "category") not in self.columns:
            return 0.0
        return self.log_error(forms) - self.log_error(forms | {name: "category"})


def choose_forms(
    log: Log, features: Sequence[str], targets: Floats, folds: list[Rows]
) -> tuple[Forms, list[Finding]]:
    """For each feature the form that predicts held-out bids clearly best, and notes on codes.

    From all plain, the change that helps most is made until none helps.
    """
    rows = np.concatenate(folds)
    sample = log.part(rows)
    scorer = _FormScorer(sample, features, targets[rows], [len(fold) for fold in folds])
    forms = dict.fromkeys(features, "plain")
    while True:
        single_changes = [forms | {name: form} for name, form in scorer.columns]
        best = min([forms, *single_changes], key=scorer.penalised_error)
        if best == forms:
            break
        forms = best

    notes: list[Finding] = []
    notable_gain = max(_LEAST_GAIN["category"], scorer.least_gain)
    for name in sample.numbers:
        if forms[name] == "category":
            notes.append(ReadAsCategories(name))
        elif scorer.gain_as_category(forms, name) > notable_gain or _looks_like_code(sample, name):
            notes.append(MayBeCode(name))
    return forms, notes
