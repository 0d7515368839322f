"""Reading a table whose columns have types: a DataFrame, or a Parquet file loaded as one.

Each column is taken as its type says. No row is a header or a total, and no category is changed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from corp_env.arrays import Bools, Floats
from training.fitting.reading.cells import (
    Kind,
    LogTable,
    names_currencies,
    places_named_as_floor,
    spaced_sample,
    tidy,
)
from training.fitting.reading.dates import seconds_since_1970
from training.fitting.reading.header import Header
from training.fitting.reading.names import column_name

_KINDS_OF_OBJECTS: dict[str, Kind] = {
    "string": "text",
    "integer": "number",
    "floating": "number",
    "mixed-integer-float": "number",
    "decimal": "number",
}
"""By what pandas infers of a column's values."""


class _TypedColumn(NamedTuple):
    kind: Kind | None
    """None if the type says nothing, as for mixed objects. The text is then read as a file's."""
    texts: pd.Series
    values: Floats | None = None


def widen(numbers: NDArray[np.floating]) -> Floats:
    """Narrow floats as the decimals that they print as: a float32 8.1 gives 8.1, not 8.10000038."""
    distinct, places = np.unique(numbers, return_inverse=True)
    return distinct.astype(str).astype(float)[places]


def _is_categorical(column: pd.Series) -> bool:
    arrow_type = getattr(column.dtype, "pyarrow_dtype", None)
    is_arrow_dictionary = hasattr(arrow_type, "index_type")
    return is_arrow_dictionary or isinstance(column.dtype, pd.CategoricalDtype)


def _encodable(text: str) -> str:
    """The text with "?" for any lone surrogate, which no file could hold."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _texts(column: pd.Series) -> pd.Series:
    """Each cell as text, and a blank for a missing one."""
    if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
        cells = column.tolist()  # they may be lists, which cannot be factorized
        column = pd.Series(list(map(str, cells)), column.index, object).mask(column.isna())
    codes, distinct = pd.factorize(column)
    texts = [_encodable(str(value)) for value in distinct.tolist()]
    texts.append("")  # for the code -1 of a missing cell
    return pd.Series(np.array(texts, object)[codes], column.index, object)


def _number_column(column: pd.Series) -> _TypedColumn:
    """The column as numbers and as text. An infinity becomes NaN, but its text is not blank."""
    values = column.to_numpy(float, na_value=np.nan)
    if column.dtype.kind == "f":
        stored_as = np.dtype(getattr(column.dtype, "numpy_dtype", column.dtype))
        if stored_as.itemsize < values.itemsize:
            values = widen(values.astype(stored_as))
        column = pd.Series(values, column.index)
    return _TypedColumn("number", _texts(column), np.where(np.isinf(values), np.nan, values))


def _date_column(column: pd.Series) -> _TypedColumn:
    """The column as seconds since 1970 and as text, by its own clock and without its zone."""
    if getattr(getattr(column.dtype, "pyarrow_dtype", column.dtype), "tz", None) is not None:
        column = column.dt.tz_localize(None)
    times = column.astype("datetime64[us]")
    seconds = seconds_since_1970(times.dt.tz_localize("UTC"))
    texts = times.astype(str).astype(object).where(times.notna(), "")
    return _TypedColumn("date", texts, seconds)


def _read_column(column: pd.Series) -> _TypedColumn:
    """A column's kind, as its type says, its text, and its values if it has numbers or dates."""
    if _is_categorical(column):
        return _TypedColumn("category", _texts(column))
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    column = column.infer_objects()
    if column.dtype.kind == "M":
        return _date_column(column)
    if column.dtype.kind == "m":
        return _number_column(column.dt.total_seconds())
    if column.dtype.kind in "iuf":
        return _number_column(column)
    objects = column.astype(object)
    kind = _KINDS_OF_OBJECTS.get(pd.api.types.infer_dtype(objects.dropna()))
    if kind == "number":
        return _number_column(objects)
    return _TypedColumn(kind, tidy(_texts(objects)))


class FrameReader:
    """Reads columns from a DataFrame, which it leaves as it is. Rows are numbered from 1.

    The named levels of its index count as columns.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        levels = [name for name in frame.index.names if name is not None and name not in frame]
        if levels:
            frame = frame.reset_index(levels)
        self._frame = frame.copy(deep=False)
        self._frame.index = pd.RangeIndex(1, len(frame) + 1)
        names = [" ".join(_encodable(column_name(label)).split()) for label in frame.columns]
        self.header = Header(names, separator=",", line=1, offset=0)

    def _column(self, place: int, rows: Bools | slice = slice(None)) -> pd.Series:
        return self._frame.iloc[:, place][rows]

    def _table(self, places: Sequence[int], wanted: Sequence[str], rows: Bools) -> LogTable:
        """The columns at `places` on these rows, under the `wanted` names."""
        texts = {}
        kinds = {}
        typed_values = {}
        for name, place in zip(wanted, places, strict=True):
            column = _read_column(self._column(place, rows))
            texts[name] = column.texts
            if column.kind is not None:
                kinds[name] = column.kind
            if column.values is not None:
                typed_values[name] = column.values
        cells = pd.DataFrame(texts, index=self._frame.index[rows])
        no_rows = np.zeros(len(cells), bool)
        return LogTable(cells, "", [], no_rows, kinds=kinds, typed_values=typed_values)

    def read_items(self, places: Sequence[int], wanted: Sequence[str]) -> LogTable:
        """The columns at `places`, under the `wanted` names, with every row."""
        return self._table(places, wanted, np.ones(len(self._frame), bool))

    def read_bids(self, places: Sequence[int], wanted: Sequence[str]) -> LogTable:
        """The columns at `places`, the bids first, under the `wanted` names, less empty rows.

        The table also gets any columns that name currencies or are named like a floor.
        """
        rows = self._frame.notna().any(axis=1).to_numpy(bool)
        table = self._table(places, wanted, rows)
        names = self.header.names
        for place, name in enumerate(names):
            sample = _read_column(spaced_sample(self._column(place)))
            if names_currencies(name, sample.texts):
                table.currency_columns[name] = _read_column(self._column(place, rows)).texts
        for place in places_named_as_floor(names, bid_place=places[0]):
            table.floor_columns[names[place]] = _read_column(self._column(place, rows)).texts
        return table
