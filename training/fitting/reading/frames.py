"""Tables whose columns have types: a pandas DataFrame, and the schema of a Parquet file."""

from collections.abc import Iterator
from typing import Any, Literal

import pandas as pd

Kind = Literal["number", "category", "text"]
"""What a column's type says of it. Dates need none, since their text leaves no doubt."""


def frame_text(frame: pd.DataFrame) -> tuple[bytes, dict[str, Kind]]:
    """The frame as comma-separated text that loses no digit, and the kinds of its columns."""
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(named) if named else frame.copy(deep=False)
    frame.columns = [
        " ".join(
            (".".join(filter(None, map(str, name))) if type(name) is tuple else str(name)).split()
        )
        for name in frame.columns
    ]
    kinds: dict[str, Kind] = {}
    for place, (name, column) in enumerate(frame.infer_objects().items()):
        if column.dtype.kind == "m":
            frame.isetitem(place, column := column.dt.total_seconds())
        if isinstance(column.dtype, pd.CategoricalDtype):
            kinds[name] = "category"
        elif column.dtype.kind in "iuf":
            kinds[name] = "number"
        elif pd.api.types.infer_dtype(column) == "string":
            kinds[name] = "text"
    return frame.to_csv(index=False, lineterminator="\n").encode(errors="replace"), kinds


def parquet_kinds(schema: Any, types: Any) -> dict[str, Kind]:
    """The kinds of the columns of an Arrow schema. `types` is the module `pyarrow.types`."""

    def leaves(fields: Any, prefix: str = "") -> Iterator[tuple[str, Kind]]:
        for field in fields:
            name, kind = prefix + field.name, field.type
            if types.is_struct(kind):
                yield from leaves(kind, f"{name}.")
            elif types.is_dictionary(kind):
                yield name, "category"
            elif types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
                yield name, "number"
            elif types.is_string(kind) or types.is_large_string(kind):
                yield name, "text"

    kinds = dict(leaves(schema))
    for column in (schema.pandas_metadata or {}).get("columns", ()):
        if column.get("pandas_type") == "categorical":  # Parquet itself keeps only those of text
            kinds[column["name"]] = "category"
    return kinds
