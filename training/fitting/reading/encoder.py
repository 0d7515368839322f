"""Learning the encoding of each feature from the rows of a log that are in use."""

from collections.abc import Sequence

import numpy as np

from corp_env.arrays import Bools, Floats
from corp_env.errors import InputError
from corp_env.findings import Finding
from training.fitting.reading.calendar import calendar
from training.fitting.reading.encoding import Block, Rows, join_blocks, scaled_block, transformed
from training.fitting.reading.log import Log
from training.fitting.reading.notes import FeatureLeftOut
from training.results.encoding import (
    CategoryEncoding,
    DateEncoding,
    Encoding,
    FeatureEncoding,
    NumberEncoding,
    ScaledColumn,
    Transform,
)

MAX_FEATURES = 256
"""The most columns that the features may encode to, with the intercept."""
# A level with fewer rows than this count or this share has too few to fit a weight of its own.
_RARE_ROWS = 10
_RARE_SHARE = 0.002
_SMALL_LOG_ROWS = 100  # in a smaller log a level needs a tenth of the rows, and at least these:
_SMALL_LOG_RARE_ROWS = 3
_RARE_LEVELS_KEPT = 1000  # a column of ids must not swell the market file
_KNEE_QUANTILE = 0.05  # so that asinh is a logarithm for nearly all the numbers


def _rows_for_a_column(total_rows: int) -> float:
    """How many rows a level needs to get a column of its own."""
    if total_rows < _SMALL_LOG_ROWS:
        return max(_SMALL_LOG_RARE_ROWS, total_rows / 10)
    return max(_RARE_ROWS, _RARE_SHARE * total_rows)


def _encode_category(log: Log, name: str) -> tuple[CategoryEncoding, Block]:
    """A category's encoding, and its columns on every row of the log.

    The commonest level has no column. Rare levels share one, or join the commonest if even together
    they are rare.
    """
    codes, levels, counts = log.levels(name)
    needed = _rows_for_a_column(counts.sum())
    n_common = int(np.sum(counts >= needed))
    n_rare = int(np.count_nonzero(counts[n_common:]))
    pooled = bool(counts[n_common:].sum() >= needed)

    labels = [level or "(blank)" for level in levels[:n_common]]
    if pooled:
        labels.append(f"({n_rare} rare)")
    feature: CategoryEncoding = {
        "kind": "category",
        "column": name,
        "matching": log.matching(name),
        "number_format": log.number_formats.get(name, {}),
        "levels": levels[:n_common],
        "rare_levels": levels[n_common : n_common + min(n_rare, _RARE_LEVELS_KEPT)],
        "pooled": pooled,
        "names": [f"{name}={label}" for label in labels[1:]],
    }
    rare_column = n_common if pooled else 0
    return feature, Block(feature["names"], np.where(codes < n_common, codes, rare_column))


def _scaled_column(name: str, part: str, known_values: Floats) -> list[ScaledColumn]:
    """A list of the one column that maps these values onto [0, 1]. Empty if they are all equal.

    `part` says what the values are: "value" for a number, or a part of the calendar.
    """
    if len(known_values) == 0 or np.ptp(known_values) == 0:
        return []
    column: ScaledColumn = {
        "name": name,
        "part": part,
        "fill": float(np.median(known_values)),
        "low": float(known_values.min()),
        "spread": float(np.ptp(known_values)),
    }
    return [column]


def _missing_mark(name: str, missing: Bools) -> list[ScaledColumn]:
    """A list of the one column that marks the `missing` rows. Empty if all or none are missing."""
    if missing.all() or not missing.any():
        return []
    return [{"name": name, "part": "missing", "fill": 1.0, "low": 0.0, "spread": 1.0}]


def _extremes(values: Floats) -> tuple[float, float]:
    """The lowest and the highest value, or zeros if there is none."""
    if len(values) == 0:
        return 0.0, 0.0
    return float(values.min()), float(values.max())


def _block_within_range(feature: NumberEncoding | DateEncoding, values: Floats) -> Block:
    """A feature's columns for these values, clipped to the range of the rows that are in use."""
    columns = scaled_block(feature, np.clip(values, feature["lowest"], feature["highest"]))
    np.clip(columns.values, 0, 1, out=columns.values)
    return columns


def _encode_date(log: Log, name: str) -> tuple[DateEncoding, Block]:
    """A date's encoding, and its columns on every row of the log."""
    seconds = log.dates[name]
    missing = np.isnan(seconds)
    known = log.used & ~missing
    outputs = []
    for part, values in calendar(seconds).items():
        outputs += _scaled_column(f"{name}: {part}", part, values[known])
    outputs += _missing_mark(f"{name}=(missing)", missing[log.used])
    lowest, highest = _extremes(seconds[known])
    feature: DateEncoding = {
        "kind": "date",
        "column": name,
        "lowest": lowest,
        "highest": highest,
        "outputs": outputs,
    }
    if name in log.day_first:
        feature["day_first"] = log.day_first[name]
    return feature, _block_within_range(feature, seconds)


def _choose_transform(name: str, form: str, numbers: Floats) -> tuple[Transform, float, str]:
    """The transform for the `form` "plain", "sqrt" or "log", its knee, and its column's name.

    If some numbers are not positive, "log" becomes "asinh". That bends from a line to a logarithm
    at the knee, which the other transforms ignore.
    """
    if form == "sqrt":
        return "sqrt", 1.0, f"sqrt({name})"
    if form != "log" or len(numbers) == 0:
        return "plain", 1.0, name
    if numbers.min() > 0:
        return "log", 1.0, f"log({name})"
    knee = float(np.quantile(np.abs(numbers[numbers != 0]), _KNEE_QUANTILE))
    return "asinh", knee, f"asinh({name} / {knee:.3g})"


def _encode_number(log: Log, name: str, form: str) -> tuple[NumberEncoding, Block]:
    """A number's encoding, and its columns on every row of the log. `form` is as in `block`."""
    positive_only = form.endswith("+")
    numbers = log.numbers[name]
    if positive_only:
        numbers = np.where(numbers > 0, numbers, np.nan)
    missing = np.isnan(numbers)
    known = numbers[log.used & ~missing]

    transform, knee, label = _choose_transform(name, form.removesuffix("+"), known)
    mark = "not positive" if positive_only else "missing"
    outputs = _scaled_column(label, "value", transformed(known, transform, knee))
    outputs += _missing_mark(f"{name}=({mark})", missing[log.used])
    lowest, highest = _extremes(known)
    feature: NumberEncoding = {
        "kind": "number",
        "column": name,
        "number_format": log.number_formats.get(name, {}),
        "transform": transform,
        "knee": knee,
        "positive_only": positive_only,
        "lowest": lowest,
        "highest": highest,
        "outputs": outputs,
    }
    return feature, _block_within_range(feature, numbers)


def _encode_feature(log: Log, name: str, form: str) -> tuple[FeatureEncoding, Block]:
    """A feature's encoding, and its columns on every row of the log."""
    if name in log.dates:
        return _encode_date(log, name)
    if name in log.numbers and form != "category":
        return _encode_number(log, name, form)
    return _encode_category(log, name)


def block(log: Log, name: str, form: str = "plain") -> Block:
    """The columns of one feature. Numbers take the `form` "plain", "log", "sqrt" or "category".

    With "+" after the form, a number that is not positive stands for a missing one.
    """
    return _encode_feature(log, name, form)[1]


class Encoder:
    """Maps a log's rows to an intercept and the columns of each feature.

    `forms` gives features their form, as `block` takes it. The others are "plain".
    """

    def __init__(
        self, log: Log, features: Sequence[str], forms: dict[str, str] | None = None
    ) -> None:
        self.names = ["intercept"]
        """Of the columns."""
        self.notes: list[Finding] = []
        self._blocks: list[Block] = []
        self._features: list[FeatureEncoding] = []
        forms = forms or {}
        for name in features:
            feature, columns = _encode_feature(log, name, forms.get(name, "plain"))
            self._features.append(feature)
            self._blocks.append(columns)
            self.names += columns.names
            if not columns.names:
                self.notes.append(FeatureLeftOut(name))
            if len(self.names) > MAX_FEATURES:
                raise InputError(
                    f"With {name!r} the features encode to {len(self.names)} columns, past the "
                    f"limit of {MAX_FEATURES}. Leave out a feature with many levels."
                )

    @property
    def encoding(self) -> Encoding:
        """The same mapping as a plain value, which `encode_items` applies to new items."""
        width = len(self.names)
        return {"features": self._features, "centre": [0.0] * width, "scales": [1.0] * width}

    def __call__(self, rows: Rows) -> Floats:
        """The columns on some rows of the log, as (len(rows), len(names))."""
        return join_blocks(self._blocks, rows)

    def times(self, weights: Floats, rows: Rows) -> Floats:
        """self(rows) @ weights, without making all the columns at once."""
        total = np.full(len(rows), weights[0])
        start = 1
        for columns in self._blocks:
            end = start + len(columns.names)
            total += columns.times(weights[start:end], rows)
            start = end
        return total
