"""Applying an encoding: the arithmetic that a fit's own rows and new items share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from corp_env.arrays import Floats
from training.fitting.reading.calendar import calendar_part
from training.results.encoding import DateEncoding, Encoding, NumberEncoding, Transform

Rows = NDArray[np.int64]


@dataclass(frozen=True)
class Block:
    """The columns that stand for one feature, on every row of a table."""

    names: list[str]
    values: NDArray
    """The columns, as (rows, columns). For a category it is each row's column, as (rows,),
    counted from 1; the level that has no column is 0."""

    @property
    def is_category(self) -> bool:
        """Whether `values` holds a number for each row's level, in place of columns."""
        return self.values.ndim == 1

    def __call__(self, rows: Rows) -> NDArray:
        """The columns on some rows, as (len(rows), len(names))."""
        if self.is_category:
            return self.values[rows, None] == np.arange(1, len(self.names) + 1)
        return self.values[rows]

    def times(self, weights: Floats, rows: Rows) -> Floats:
        """self(rows) @ weights, without making a column for each level."""
        if self.is_category:
            return np.r_[0, weights][self.values[rows]]
        return self.values[rows] @ weights


def join_blocks(blocks: Sequence[Block], rows: Rows) -> Floats:
    """A column of ones and then the columns of each block, on some rows."""
    width = 1 + sum(len(block.names) for block in blocks)
    columns = np.zeros((len(rows), width))
    columns[:, 0] = 1
    start = 1
    for block in blocks:
        values = block.values[rows]
        if block.is_category:
            has_column = np.flatnonzero(values)
            columns[has_column, start - 1 + values[has_column]] = 1
        else:
            columns[:, start : start + len(block.names)] = values
        start += len(block.names)
    return columns


def transformed(numbers: Floats, transform: Transform, knee: float) -> Floats:
    """The numbers under a transform. "asinh" is straight near 0, and a logarithm past `knee`."""
    if transform == "sqrt":
        return np.sign(numbers) * np.sqrt(np.abs(numbers))
    if transform == "log":
        return np.log(numbers)
    if transform == "asinh":
        return np.arcsinh(numbers / knee)
    return numbers


def scaled_block(feature: NumberEncoding | DateEncoding, values: Floats) -> Block:
    """The columns that a feature's encoding makes of these values, one for each of its outputs.

    The values are numbers, or dates in seconds since 1970. NaN is a missing one.
    """
    missing = np.isnan(values)
    outputs = feature["outputs"]
    columns = np.empty((len(outputs), len(values)))
    for place, output in enumerate(outputs):
        if output["part"] == "missing":
            unscaled = missing.astype(float)
        elif feature["kind"] == "date":
            unscaled = calendar_part(output["part"], values)
        else:
            unscaled = transformed(values, feature["transform"], feature["knee"])
        filled = np.where(missing, output["fill"], unscaled)
        columns[place] = (filled - output["low"]) / output["spread"]
    return Block([output["name"] for output in outputs], columns.T)


def rescaled(encoding: Encoding, scales: ArrayLike, centres: ArrayLike = 0.0) -> Encoding:
    """The encoding that gives (contexts - centres) * scales where this one gives contexts."""
    old_scales = np.array(encoding["scales"])
    centre = np.array(encoding["centre"]) + np.asarray(centres) / old_scales
    return {
        "features": encoding["features"],
        "centre": centre.tolist(),
        "scales": (old_scales * np.asarray(scales)).tolist(),
    }
