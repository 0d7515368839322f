"""Before the regression: the form in which each number enters, and the rows that are wild."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from corp_env.arrays import Floats
from training.fitting.reading.names import listing, quoted
from training.fitting.reading.rows import MAX_FEATURES, Encoder, Log, Mask, Rows, block
from training.fitting.regression import least_norm
from training.fitting.seats import Attendance

_FENCE = 2  # how many times the width of the middle 90% a wild value lies outside it
_MAX_CODES = 200
_CLEAR_LEAD = 5  # in held-out log likelihood
# As a share of the squared error.
_LEAST_GAIN = {"log": 0.005, "sqrt": 0.03, "category": 0.03, "plain+": 0.03, "log+": 0.03}
_COLUMN_PRICE = 0.003  # the same for each further column, which the seller has to learn
_CODE_NAME = re.compile(r"((?i:(^|[\W_])(id|no)|code|zip|sku)|[a-z]I[dD])$")


def _far(values: Floats, fence: float = _FENCE) -> Mask:
    """For normal values, those over 8 standard deviations out."""
    low, high = (
        np.quantile(values, 0.05, method="higher"),
        np.quantile(values, 0.95, method="lower"),
    )
    reach = fence * (high - low) if high - low > 1e-9 * max(-low, high) else np.inf
    return np.asarray((values < low - reach) | (values > high + reach))


def strays(values: Floats, among: Mask) -> Mask:
    """The values that lie far from the others, even if those are taken to have a long tail."""
    found, among = np.zeros(len(values), bool), among & ~np.isnan(values)
    if (sizes := np.abs(values[among])).any():
        tamed = np.arcsinh(values[among] / np.median(sizes[sizes > 0]))
        found[among] = _far(values[among]) & _far(tamed)
    return found


def _keep_out(log: Log, rows: Mask, size: Floats, column: str, reason: str) -> None:
    """Drop the rows, and name those of greatest `size`."""
    places = np.flatnonzero(rows)
    places = places[np.argsort(-size[places], kind="stable")]
    cells = log.cells[column].iloc[places]
    if len(places):
        named = listing([f"line {line} ({quoted(text)})" for line, text in cells.items()], 5)
        log.notes.append(f"Kept out, since {reason}: {named}.")
        log.drop(rows, reason, column)


def drop_stray_features(log: Log) -> None:
    """A few wild numbers in a feature would set its slope and squeeze all the others together."""
    for name, values in log.numbers.items():
        rows = strays(values, log.used)
        few = 0 < rows.sum() <= max(2, 0.01 * log.used.sum())
        if few and len(pd.unique(values[log.used])) > 12:  # with fewer it may be a code
            _keep_out(log, rows, np.abs(values), name, f"{name} is far from all the others")


def drop_wild_bids(
    log: Log, encode: Encoder, targets: Floats, sample: Rows, who: Attendance
) -> None:
    """Drop the bids that lie far from a median regression, which they cannot drag along.

    If many auctions lie there with all their bids, they are unusual items and not slips, and stay.
    """
    contexts, seen, weights = encode(sample), targets[sample], np.ones(len(sample))
    for _ in range(12):
        slopes = least_norm((contexts.T * weights) @ np.c_[contexts, seen])
        errors = np.abs(seen - contexts @ slopes)
        weights = 1 / np.maximum(errors, np.median(errors) + 1e-9 * (np.abs(seen).mean() or 1))
    rows = np.flatnonzero(log.used)
    residuals = targets[rows] - encode.times(slopes, rows)
    own = pd.Series(residuals).groupby(who.buyers[rows])
    residuals -= np.where(own.transform("size") >= 5, own.transform("median"), np.median(residuals))
    wild, size = np.zeros(len(targets), bool), np.zeros(len(targets))
    size[rows] = np.abs(residuals)
    # Where bids scatter widely, a nearer one is wild too if it dwarfs all but the very highest.
    bids = log.bids[rows]
    towering = bids > 10 * np.sort(bids)[-4]
    far = _far(residuals) | (towering & _far(residuals, _FENCE / 4))
    wild[rows] = far & (size[rows] > 1e-6 * np.abs(seen).mean())
    all_wild = np.bincount(who.auctions[rows], wild[rows]) == who.sizes
    whole = wild & (all_wild & (who.sizes > 1))[who.auctions]
    if len(np.unique(who.auctions[whole])) > 3 + len(who.sizes) / 100:
        wild &= ~whole
    _keep_out(log, wild, size, log.bid, f"{log.bid} is wildly off the fit")


def _forms(log: Log, name: str) -> list[str]:
    values = log.numbers.get(name, np.zeros(len(log.used)))[log.used]
    distinct = pd.unique(values[~np.isnan(values)])
    if len(distinct) <= 2:
        return ["plain"]
    codes = len(distinct) <= _MAX_CODES and not (distinct % 1).any()
    blank = np.sum(distinct <= 0) == 1 and np.sum(values <= 0) >= 10
    return ["plain", "log", "sqrt", *["category"] * codes, *["plain+", "log+"] * int(blank)]


def _looks_like_code(log: Log, name: str) -> bool:
    """Whole numbers with a name such as "site_id", or long ones that differ only at the end."""
    values = log.numbers[name][log.used]
    distinct = pd.unique(values[~np.isnan(values)])
    if len(distinct) <= 2 or (distinct % 1).any():
        return False
    return bool(_CODE_NAME.search(name) or 1e4 <= distinct.min() > 20 * np.ptp(distinct))


def choose_forms(
    log: Log, features: Sequence[str], targets: Floats, folds: list[Rows]
) -> tuple[dict[str, str], list[str]]:
    """For each feature, the form of `block` that predicts held-out bids clearly best, and notes.

    From all plain, the change that helps most is made until none helps.
    """
    sample = np.concatenate(folds)
    log, targets, rows = log.part(sample), targets[sample], np.arange(len(sample))
    columns = {
        (name, form): block(log, name, form)(rows)
        for name in features
        for form in _forms(log, name)
    }
    ends = np.cumsum([1, *(one.shape[1] for one in columns.values())])
    places = {key: np.arange(ends[i], ends[i + 1]) for i, key in enumerate(columns)}
    parts = [np.ones((len(rows), 1)), *columns.values(), targets[rows, None] - targets[rows].mean()]
    moments = []
    for fold in np.split(rows, np.cumsum([len(one) for one in folds])[:-1]):
        table = np.hstack([part[fold] for part in parts])
        moments.append(table.T @ table)

    def error(forms: dict[str, str]) -> float:
        chosen = np.concatenate([[0], *(places[key] for key in forms.items()), [-1]])
        if len(chosen) - 1 > min(MAX_FEATURES, len(rows) / 3):
            return np.inf
        own = np.array([one[np.ix_(chosen, chosen)] for one in moments])
        others = own.sum(axis=0) - own
        gram = others[:, :-1, :-1] + 1e-8 * np.eye(len(chosen) - 1)
        weights = np.c_[np.linalg.solve(gram, others[:, :-1, -1:])[..., 0], -np.ones(len(own))]
        squares = np.einsum("fi,fij,fj->", weights, own, weights)
        return float(np.log(max(squares, 1e-12 * own[:, -1, -1].sum(), 1e-300)))

    def price(name: str, form: str) -> float:
        least = max(_LEAST_GAIN.get(form, 0), 2 * _CLEAR_LEAD / len(rows))
        return 0 if form == "plain" else least + _COLUMN_PRICE * (len(places[name, form]) - 1)

    def cost(forms: dict[str, str]) -> float:
        return error(forms) + sum(price(*key) for key in forms.items())

    forms = dict.fromkeys(features, "plain")
    while (best := min([forms, *(forms | dict([key]) for key in columns)], key=cost)) != forms:
        forms = best
    notes = []
    for name in log.numbers:
        possible = (name, "category") in columns
        gain = error(forms) - error(forms | {name: "category"}) if possible else 0
        if forms[name] == "category":
            notes.append(f"{name} behaves like a code, not an amount, and was read as categories.")
        elif gain > max(0.03, 2 * _CLEAR_LEAD / len(rows)) or _looks_like_code(log, name):
            notes.append(f"{name} was read as an amount. If it is a code, pass --categorical.")
    return forms, notes
