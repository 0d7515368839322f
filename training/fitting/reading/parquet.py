"""Loading a Parquet file as a DataFrame with Arrow's types, within a limit on its size."""

import io
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from corp_env.files import PathLike
from training.fitting.reading.refusals import check_size, damaged, import_reader

if TYPE_CHECKING:  # pyarrow is optional, so each function imports it for itself
    import pyarrow as pa

_BATCH_ROWS = 2**14


def _flattened(table: "pa.Table") -> "pa.Table":
    """The table with each field of a struct as a column of its own, named like `lot.size`."""
    import pyarrow as pa

    while any(pa.types.is_struct(column_type) for column_type in table.schema.types):
        table = table.flatten()
    return table


def _categorical_columns(schema: "pa.Schema") -> set[str]:
    """The columns that were stored as categories."""
    import pyarrow as pa

    flat_schema = _flattened(schema.empty_table()).schema
    names = {field.name for field in flat_schema if pa.types.is_dictionary(field.type)}
    # Parquet itself keeps only the categories of text. pandas notes the others.
    for column in (schema.pandas_metadata or {}).get("columns", ()):
        if column.get("pandas_type") == "categorical":
            names.add(column["name"])
    return names


def _dictionary_as_text(column: "pa.ChunkedArray", limit: int, path: PathLike) -> "pa.ChunkedArray":
    """A column that was read as a dictionary, as plain text. Bytes that are no text are missing.

    It is measured first, since one long text may fill every row.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        encoded = column.combine_chunks()
        lengths = pc.binary_length(encoded.dictionary.cast(pa.large_string()))
        check_size(pc.sum(lengths.take(encoded.indices)).as_py() or 0, limit, path)
        return column.cast(pa.large_string())
    except pa.ArrowException:
        return pa.chunked_array([pa.nulls(len(column), pa.large_string())])


def _batches(data: bytes, limit: int, path: PathLike) -> Iterator["pa.Table"]:
    """The rows a batch at a time, without the columns of lists."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    metadata = pq.read_metadata(io.BytesIO(data))
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    check_size(sum(group.total_byte_size for group in groups), limit, path)
    check_size(metadata.num_rows * metadata.num_columns, limit, path)
    texts = [column.path for column in metadata.schema if column.physical_type == "BYTE_ARRAY"]
    not_lists = [column.path for column in metadata.schema if not column.max_repetition_level]

    file = pq.ParquetFile(io.BytesIO(data), read_dictionary=texts)
    size = 0
    for batch in file.iter_batches(_BATCH_ROWS, columns=not_lists):
        table = _flattened(pa.Table.from_batches([batch]))
        columns = []
        for column in table.columns:
            if pa.types.is_dictionary(column.type):
                column = _dictionary_as_text(column, limit, path)
            size += column.nbytes
            check_size(size, limit, path)
            columns.append(column)
        yield pa.table(columns, table.column_names)


def load_parquet(data: bytes, limit: int, path: PathLike) -> pd.DataFrame:
    """The content of a Parquet file. `limit` is in bytes, and `path` names it in messages."""
    pa = import_reader("pyarrow", "parquet", path)
    pq = import_reader("pyarrow.parquet", "parquet", path)
    try:
        schema = pq.read_schema(io.BytesIO(data))
        batches = list(_batches(data, limit, path))
        table = pa.concat_tables(batches) if batches else _flattened(schema.empty_table())
        categorical = _categorical_columns(schema)
        for place, name in enumerate(table.column_names):
            if name in categorical:
                table = table.set_column(place, name, table.column(place).dictionary_encode())
        return table.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
    except (pa.ArrowException, OSError) as error:
        raise damaged(path, "Parquet", error) from error
